"""Where a plot goes: the given axes, a held or empty current one, or a new figure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_flag
from .._interface.types import Axes

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure
    import matplotlib.lines
    import matplotlib.text

# plt.legend(["a", "b"]) passes over lines with this label, and so finds one line per system.
UNLISTED = "_nolegend_"
GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "linestyle": ":", "zorder": 1, "label": UNLISTED}
# More panels than this are unreadable, and take minutes to lay out.
_MAX_PANELS = 200
# When an axes is subdivided, this fraction of a panel's width is left free before it, except in the first column.
_COLUMN_GAP = 0.15
# Each panel then fills this fraction of its row.
_PANEL_HEIGHT = 0.92
_Shape = tuple[int, int]


@dataclass
class Panels:
    """The axes of one plot. Each of them carries this record, so that a later plot finds the others."""

    axes: np.ndarray
    front: matplotlib.axes.Axes  # carries the title and the legend
    fills_figure: bool = False
    held: bool = False

    def __post_init__(self) -> None:
        for axis in (self.front, *self.axes.flat):
            vars(axis).setdefault("_drc_panels", self)

    def make_current(self, title: str) -> None:
        """Give it a title, and let ``plt.title`` and ``plt.legend`` replace the title and the legend."""
        import matplotlib.pyplot as plt

        if self.front in plt.gcf().axes:
            plt.sca(self.front)
        if not self.front.get_title():
            if "set_title" not in vars(self.front):
                is_above_headings = self.front.child_axes and self.axes[0, 0].get_title()
                self.front.set_title(title, pad=22 if is_above_headings else None)
        elif self.fills_figure and self.front.get_title() != title and not self.held:
            # The panel's own title names its input, so the plot's title is the figure's.
            self.front.figure.suptitle(title)
            vars(self.front)["set_title"] = partial(_set_figure_title, self.front)


def _set_figure_title(axis: matplotlib.axes.Axes, label: str, **options: object) -> matplotlib.text.Text:
    kept = {name: value for name, value in options.items() if value is not None and name not in ("loc", "pad")}
    return axis.figure.suptitle(label, **kept)


def curves_in(axis: matplotlib.axes.Axes) -> list[matplotlib.lines.Line2D]:
    """Its lines, without the guides behind them."""
    return [line for line in axis.lines if line.get_zorder() > GUIDE["zorder"]]


def set_heading(axis: matplotlib.axes.Axes, text: str) -> None:
    """The title of one panel."""
    type(axis).set_title(axis, text, parse_math=False, fontsize="medium")


def hold(state: bool | str = "on") -> None:
    """Add the following plots to the current one, as MATLAB's ``hold on`` does.

    Call it as::

        hold("on")
        hold("off")

    Plots are added until you call ``hold("off")``, or until another figure or subplot becomes the current one.

    :param state: ``"on"`` or True starts adding plots, and ``"off"`` or False stops it.
    :returns: Nothing.

    >>> first = step(tf(1, [1, 1]))
    >>> hold("on")
    >>> second = step(tf(1, [1, 2]))
    >>> hold("off")
    """
    import matplotlib.pyplot as plt

    held = as_flag(state, "state")
    if held or (plt.get_fignums() and plt.gcf().axes):
        _panels_of(plt.gca()).held = held


def panels_for(ax: Axes | None, shape: _Shape, title: str, shared: bool) -> Panels:
    import matplotlib.pyplot as plt

    rows, columns = shape
    if rows * columns > _MAX_PANELS:
        raise DrcValueError(f"the plot would have {rows * columns} panels; select channels, or use plot=False")
    if ax is not None:
        given = np.array(ax, dtype=object)
        if given.size not in (1, rows * columns) or not all(isinstance(axis, plt.Axes) for axis in given.flat):
            raise DrcTypeError(f"ax must be one matplotlib axes, or {rows}x{columns} of them")
        if given.size == rows * columns and not given.flat[0].child_axes:
            return Panels(given.reshape(shape), given.flat[0])
        return _within(given.flat[0], shape, title)
    figure = plt.gcf() if plt.get_fignums() else None
    if figure and figure.axes and (_panels_of(plt.gca()).held or _is_empty(plt.gca())):
        make_room_for_labels(figure)
        return _within(plt.gca(), shape, title)
    if figure is None or figure.axes:
        figure = plt.figure(figsize=(max(6.4, 3.0 * columns), max(4.4, 1.7 * rows + 0.8)))
    figure.set_layout_engine("constrained")
    axes = figure.subplots(rows, columns, squeeze=False, sharex=shared)
    return Panels(axes, axes[0, 0], fills_figure=True)


def make_room_for_labels(figure: matplotlib.figure.Figure) -> None:
    """matplotlib's default spacing lets one subplot's title cover another's label. The user's own layout is kept."""
    from matplotlib.figure import SubplotParams

    is_default = figure.get_layout_engine() is None and vars(figure.subplotpars) == vars(SubplotParams())
    if is_default and all(axis.get_subplotspec() for axis in figure.axes):
        figure.set_layout_engine("tight")


def _panels_of(axis: matplotlib.axes.Axes) -> Panels:
    return vars(axis).get("_drc_panels") or Panels(np.array([[axis]], dtype=object), axis)


def _is_empty(axis: matplotlib.axes.Axes) -> bool:
    return axis.name == "rectilinear" and axis.axison and not (axis.has_data() or axis.child_axes or axis.texts)


def _within(axis: matplotlib.axes.Axes, shape: _Shape, title: str) -> Panels:
    """The panels of the plot that the axes belongs to. An axes without one is subdivided if need be."""
    old = _panels_of(axis)
    if _is_empty(axis) and old.axes.size > 1:  # it was cleared
        del vars(axis)["_drc_panels"]
        old = _panels_of(axis)
    if old.axes.shape == shape:
        return old
    if title == "Bode magnitude" and old.axes.shape == (2 * shape[0], shape[1]):
        return Panels(old.axes[::2], old.front, held=old.held)
    if old.axes.size > 1 or (old.held and not _is_empty(axis)):
        have, need = ("{}x{}".format(*size) for size in (old.axes.shape, shape))
        raise DrcValueError(
            f'this plot needs {need} panels, but the held plot that it would be added to has {have}; call hold("off")'
        )
    old.axes = _subdivide(axis, shape)
    return old


def _subdivide(axis: matplotlib.axes.Axes, shape: _Shape) -> np.ndarray:
    """Hide the axes, and return a grid of panels in its place."""
    axis.set_axis_off()
    rows, columns = shape
    panels = np.empty(shape, object)
    for i, j in np.ndindex(shape):
        gap = _COLUMN_GAP if j > 0 else 0.0
        left = (j + gap) / columns
        bottom = 1 - (i + 1) / rows
        panel = axis.inset_axes((left, bottom, (1 - gap) / columns, _PANEL_HEIGHT / rows))
        panel.tick_params(labelbottom=i == rows - 1)
        panels[i, j] = panel
    return panels
