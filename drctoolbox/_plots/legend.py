"""Legends that cover no curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .panels import Panels, curves_in, make_room_for_labels

if TYPE_CHECKING:
    import matplotlib.legend
    import matplotlib.lines
    import matplotlib.transforms

# The layout is settled only when the figure is drawn, so a legend must be clear of the curves at this size.
_CLEARANCE = 1.1
# A key is drawn at full strength, even if its curves are faint.
_LEAST_KEY_WIDTH = 1.5


def draw_legend(panels: Panels, /, *args: object, **options: object) -> matplotlib.legend.Legend:
    """Takes the place of the front panel's ``legend``. Unless it is told where to go, it moves aside for the curves."""
    front = panels.front
    legend = type(front).legend(front, *args, **options)
    for key in legend.get_lines():
        key.set(alpha=1, linewidth=max(key.get_linewidth(), _LEAST_KEY_WIDTH))
    if {"loc", "bbox_to_anchor"} & set(options) or not _covers_a_curve(legend, panels):
        return legend
    figure = front.figure.figure  # the whole one, if the panel lies in a subfigure
    make_room_for_labels(figure)
    if figure.get_layout_engine() is None:  # in the user's own layout it might be cut off
        return legend
    return draw_legend(panels, *args, **options, loc="upper left", bbox_to_anchor=(1, 1))


def _covers_a_curve(legend: matplotlib.legend.Legend, panels: Panels) -> bool:
    for axis in panels.axes.flat:
        axis.get_xlim()  # settles limits that are still to be computed
        axis.apply_aspect(axis.get_axes_locator()(axis, None) if axis.get_axes_locator() else None)
    box = legend.get_window_extent().expanded(_CLEARANCE, _CLEARANCE)
    own = panels.axes.flat if panels.front.child_axes else [panels.front]
    return any(_crosses(line, box) for axis in own for line in curves_in(axis))


def _crosses(line: matplotlib.lines.Line2D, box: matplotlib.transforms.Bbox) -> bool:
    from matplotlib.path import Path

    points = line.get_transform().transform(line.get_path().vertices)
    is_finite = np.isfinite(points).all(axis=1)
    if line.get_linestyle() == "None":
        return box.count_contains(points[is_finite]) > 0
    pieces = np.split(points, np.flatnonzero(np.diff(is_finite)) + 1)
    return any(
        Path(piece).intersects_bbox(box, filled=False) for piece in pieces if len(piece) and np.isfinite(piece).all()
    )
