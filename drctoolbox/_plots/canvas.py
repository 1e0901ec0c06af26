"""Axes, lines and legends. Users' text is always drawn as it is, never as a formula."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import Array
from .arguments import Curve
from .panels import Panels, panels_for, set_heading

if TYPE_CHECKING:
    import matplotlib.axes

# plt.legend(["a", "b"]) passes over lines with this label, and so finds one line per system.
UNLISTED = "_nolegend_"
GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "linestyle": ":", "zorder": 1, "label": UNLISTED}
_FAINT = {"alpha": 0.3, "linewidth": 0.7, "zorder": 1.5}


class Canvas:
    """A grid of axes, in which each curve keeps one colour."""

    def __init__(self, panels: Panels):
        self.axes: Any = panels.axes
        self._front = panels.front
        self._lines: dict[int, Any] = {}

    def draw(self, axis: Any, curve: Curve, x: Array, y: Array, **options: Any) -> Any:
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
        line.set(label=curve.label or "_", gid=curve.label, **options)
        self._lines[id(curve)] = line
        if self._front is not axis:  # it needs a line of its own for its legend
            (stand_in,) = self._front.plot([], [], gid=curve.label)
            stand_in.update_from(line)
        return line

    def finish(self, x: str, rows: list[str], columns: list[str], legend_columns: int = 1) -> None:
        for axis in self.axes[-1]:
            axis.set_xlabel(x)
        for axis, text in zip(self.axes[:, 0], rows):
            axis.set_ylabel(text, parse_math=False)
        for axis, text in zip(self.axes[0], columns):
            if text:
                set_heading(axis, text)
        for axis in self.axes.flat:
            axis.grid(True, alpha=0.3)
            if self.axes.shape[1] > 1 and axis.get_xscale() == "log":  # within a decade, narrow panels have no room
                axis.tick_params(axis="x", which="minor", labelsize="xx-small", labelrotation=45)
        vars(self._front)["grid"] = partial(_grid, self._front)
        # The label is kept as the gid too, because matplotlib hides labels that start with an underscore.
        lines = [line for line in self._front.lines if line.get_gid()]
        if lines:
            users = [handle for handle in self._front.get_legend_handles_labels()[0] if handle not in lines]
            labels = [str(handle.get_label()) for handle in users] + ["label"] * len(lines)
            legend = self._front.legend(users + lines, labels, fontsize="small", ncols=legend_columns)
            for entry, line in zip(legend.get_texts()[len(users) :], lines):
                entry.set(text=line.get_gid(), parse_math=False)


def _grid(panel: matplotlib.axes.Axes, /, visible: bool | None = None, *args: str, **options: object) -> None:
    """A script's bare ``plt.grid()`` means "on". matplotlib would toggle the grid that is there already."""
    type(panel).grid(panel, True if visible is None else visible, *args, **options)  # type: ignore[arg-type]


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
    least = (0.3 if axis.get_aspect() == "auto" else 0.75) * max(np.ptp(points.real), np.ptp(points.imag)) or 1.0
    for set_limits, values in ((axis.set_xlim, points.real), (axis.set_ylim, points.imag)):
        middle, half = (values.max() + values.min()) / 2, 0.56 * max(np.ptp(values), least)
        set_limits(middle - half, middle + half)


def avoid_magnifying_rounding(axis: Any, least_span: float) -> None:
    low, high = axis.get_ylim()
    if high - low < least_span:
        axis.set_ylim((low + high - least_span) / 2, (low + high + least_span) / 2, auto=None)
