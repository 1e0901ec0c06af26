"""Axes, lines and legends. Users' text is always drawn as it is, never as a formula."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from .._interface.errors import DrcError, DrcValueError
from .._linalg.arrays import Array
from .arguments import Curve
from .panels import GUIDE, UNLISTED, Panels, curves_in, make_room_for_labels, panels_for, set_heading

if TYPE_CHECKING:
    import matplotlib.artist
    import matplotlib.axes
    import matplotlib.legend
    import matplotlib.lines
    import matplotlib.transforms

_FAINT = {"alpha": 0.3, "linewidth": 0.7, "zorder": 1.5}
# A view that we set reaches this fraction beyond what it shows.
_ROOM = 0.05
# A view of the complex plane reaches this multiple of its points' extent to either side of their middle.
_HALF_VIEW = 0.56
# Its shorter side is at least this fraction of the longer, or the second if both have the same scale.
_LEAST_SIDE = 0.3
_LEAST_SIDE_AT_EQUAL_SCALES = 0.75
# The layout is settled only when the figure is drawn, so a legend must be clear of the curves at this size.
_CLEARANCE = 1.1
# A key is drawn at full strength, even if its curves are faint.
_LEAST_KEY_WIDTH = 1.5

# From the ends of a wider range to a line's data over it; None if the line should stay as it is.
Redraw: TypeAlias = Callable[[float, float], "tuple[Array, Array] | None"]
# The lines whose range was not given by the user. They grow with the axes when a plot is held.
_REDRAWS: WeakKeyDictionary[matplotlib.lines.Line2D, Redraw] = WeakKeyDictionary()


class Canvas:
    """A grid of axes, in which each curve keeps one colour."""

    def __init__(self, panels: Panels):
        self.axes: Any = panels.axes
        self._panels = panels
        self._front = panels.front
        self.joins_a_plot = any(curves_in(axis) for axis in self.axes.flat)
        self._lines: dict[int, Any] = {}

    def draw(self, axis: Any, curve: Curve, x: Array, y: Array, **options: Any) -> Any:
        """Draw a line of the curve. Its first line sets the look of all later ones, and stands in the legend."""
        first = self._lines.get(id(curve.leader or curve.twin or curve))
        if curve.is_faint:
            options |= _FAINT
        if first is not None:
            look = {"color": first.get_color(), "linestyle": first.get_linestyle(), "marker": first.get_marker()}
            return axis.plot(x, y, label=UNLISTED, **(look | options))[0]
        try:
            (line,) = axis.plot(x, y, curve.style)
        except ValueError:
            raise DrcValueError(f"{curve.style!r} is not a line style such as 'r--'") from None
        line.set(label=curve.label or curve.default_label or "_", gid=curve.label, **options)
        self._lines[id(curve)] = line
        if self._front is not axis:  # it needs a line of its own for its legend
            (stand_in,) = self._front.plot([], [], gid=curve.label)
            stand_in.update_from(line)
        return line

    def let_grow(self, line: matplotlib.lines.Line2D, redraw: Redraw) -> None:
        """Let `fill_range` redraw this line when a later plot widens the axes."""
        _REDRAWS[line] = redraw

    def fill_range(self) -> None:
        """Continue the curves of plots that share these axes, so that none stops in the middle."""
        if not self.joins_a_plot:
            return
        for axis in self.axes.flat:
            low, high = axis.dataLim.intervalx
            for line in axis.lines:
                x = np.asarray(line.get_xdata())
                if line in _REDRAWS and len(x) and (low < x.min() or high > x.max()):
                    with suppress(DrcError):  # the wider range may be beyond a limit
                        line.set_data(_REDRAWS[line](low, high) or line.get_data())
            axis.relim()
            axis.autoscale_view()

    def finish(self, x: str, rows: list[str], columns: list[str]) -> None:
        """Label the axes, with a label for each row and a heading for each column, and add the grid and the legend."""
        for axis in self.axes[-1]:
            axis.set_xlabel(x)
        for axis, text in zip(self.axes[:, 0], rows):
            axis.set_ylabel(text, parse_math=False)
        for axis, text in zip(self.axes[0], columns):
            if text:
                set_heading(axis, text)
        for axis in self.axes.flat:
            axis.grid(visible=True, alpha=0.3)
            if self.axes.shape[1] > 1 and axis.get_xscale() == "log":  # within a decade, narrow panels have no room
                axis.tick_params(axis="x", which="minor", labelsize="xx-small", labelrotation=45)
        # A script's plt.grid() and plt.legend() reach these two instead of matplotlib's methods.
        vars(self._front)["grid"] = partial(_grid, self._front)
        vars(self._front)["legend"] = partial(_draw_legend, self._panels)
        if any(line.get_gid() for line in self._front.lines):
            self._draw_own_legend()

    def _draw_own_legend(self) -> None:
        """A label is kept as its line's gid too, because matplotlib hides labels that start with an underscore."""
        listed, _ = self._front.get_legend_handles_labels()
        handles: list[matplotlib.artist.Artist] = [
            line for line in self._front.lines if line.get_gid() or line in listed
        ]
        handles += [handle for handle in listed if handle not in handles]
        labels = [handle.get_gid() or str(handle.get_label()) for handle in handles]
        # matplotlib would drop a leading underscore and read dollars as a formula, so the texts are set afterwards.
        stand_ins = [label.replace("_", "-").replace("$", "S") for label in labels]
        legend = _draw_legend(self._panels, handles, stand_ins, fontsize="small")
        for entry, handle, label in zip(legend.get_texts(), handles, labels):
            entry.set(text=label, parse_math=not handle.get_gid())


def _grid(panel: matplotlib.axes.Axes, /, visible: bool | None = None, *args: str, **options: object) -> None:
    """A script's bare ``plt.grid()`` means "on". matplotlib would toggle the grid that is there already."""
    type(panel).grid(panel, True if visible is None else visible, *args, **options)  # type: ignore[arg-type]


def _draw_legend(panels: Panels, /, *args: object, **options: object) -> matplotlib.legend.Legend:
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
    return _draw_legend(panels, *args, **options, loc="upper left", bbox_to_anchor=(1, 1))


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


@contextmanager
def canvas(ax: Any, rows: int, columns: int, title: str, shared: bool = True) -> Iterator[Canvas]:
    """The panels to draw in. A figure that was opened for them is closed if drawing fails."""
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    panels = panels_for(ax, (rows, columns), title, shared)
    try:
        yield Canvas(panels)
    except BaseException:
        if ax is None and plt.gcf().number not in before:
            plt.close()
        raise
    if ax is None:
        panels.make_current(title)


def column_headings(inputs: list[str]) -> list[str]:
    return [f"From {name}" if name else "" for name in inputs]


def decibels(gain: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(gain)


def frequency_axis(axis: Any) -> None:
    axis.set_xscale("log")
    axis.margins(x=0)


def frame(axis: Any, points: Array) -> None:
    """Show these points of the complex plane, and its axes. What an earlier plot has framed stays in view."""
    points = np.concatenate([points, *(getattr(line, "_framed", []) for line in axis.lines)])
    axis.axhline(0, **GUIDE)._framed = points
    axis.axvline(0, **GUIDE)
    least_fraction = _LEAST_SIDE if axis.get_aspect() == "auto" else _LEAST_SIDE_AT_EQUAL_SCALES
    least_extent = least_fraction * max(np.ptp(points.real), np.ptp(points.imag)) or 1.0
    for set_limits, values in ((axis.set_xlim, points.real), (axis.set_ylim, points.imag)):
        middle = (values.max() + values.min()) / 2
        half = _HALF_VIEW * max(np.ptp(values), least_extent)
        set_limits(middle - half, middle + half)


def with_room(values: Array) -> tuple[float, float]:
    """The limits of an axis that shows these values."""
    room = _ROOM * np.ptp(values) or 1.0
    return values.min() - room, values.max() + room


def avoid_magnifying_rounding(axis: Any, least_span: float) -> None:
    """Widen the y axis to this span, so that a constant curve looks constant."""
    low, high = axis.get_ylim()
    if high - low < least_span:
        axis.set_ylim((low + high - least_span) / 2, (low + high + least_span) / 2, auto=None)
