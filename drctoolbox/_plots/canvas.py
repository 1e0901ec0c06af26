"""Axes, lines and legends. Users' text is always drawn as it is, never as a formula."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._errors import DrcTypeError, DrcValueError
from .._linalg.arrays import Array
from .arguments import Curve

GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "linestyle": ":", "zorder": 1}
# More panels than this are unreadable, and take minutes to lay out.
_MAX_PANELS = 200


class Canvas:
    """A grid of axes, in which each curve keeps one colour."""

    def __init__(self, axes: Array):
        self.axes: Any = axes
        self._lines: dict[int, Any] = {}

    def draw(self, axis: Any, curve: Curve, x: Array, y: Array, **options: Any) -> Any:
        first = self._lines.get(id(curve))
        if first is not None:
            look = {"color": first.get_color(), "linestyle": first.get_linestyle(), "marker": first.get_marker()}
            return axis.plot(x, y, **(look | options))[0]
        try:
            (line,) = axis.plot(x, y, curve.style)
        except ValueError:
            raise DrcValueError(f"{curve.style!r} is not a line style such as 'r--'") from None
        line.set(label=curve.label or "_", gid=curve.label, **options)
        self._lines[id(curve)] = line
        return line

    def finish(self, x: str, rows: list[str], columns: list[str]) -> None:
        for axis in self.axes[-1]:
            axis.set_xlabel(x)
        for axis, text in zip(self.axes[:, 0], rows):
            axis.set_ylabel(text, parse_math=False)
        for axis, text in zip(self.axes[0], columns):
            if text:
                axis.set_title(text, parse_math=False, fontsize="medium")
        for axis in self.axes.flat:
            axis.grid(True, alpha=0.3)
        # The label is kept as the gid too, because matplotlib hides labels that start with an underscore.
        lines = [line for line in self.axes[0, 0].lines if line.get_gid()]
        if lines:
            legend = self.axes[0, 0].legend(lines, ["label"] * len(lines), fontsize="small")
            for text, line in zip(legend.get_texts(), lines):
                text.set(text=line.get_gid(), parse_math=False)


@contextmanager
def canvas(ax: Any, rows: int, columns: int, title: str, shared: bool = True) -> Iterator[Canvas]:
    """A new figure, or the user's axes. One axes is subdivided where several are needed."""
    import matplotlib.pyplot as plt

    if rows * columns > _MAX_PANELS:
        raise DrcValueError(f"the plot would have {rows * columns} panels; select channels, or use plot=False")
    if ax is not None:
        given = np.array(ax, dtype=object)
        if given.size not in (1, rows * columns) or not all(isinstance(axis, plt.Axes) for axis in given.flat):
            raise DrcTypeError(f"ax must be one matplotlib axes, or {rows}x{columns} of them")
        yield Canvas(
            given.reshape(rows, columns) if given.size == rows * columns else _split(given.item(), rows, columns)
        )
        return
    size = max(6.4, 3.0 * columns), max(4.4, 1.7 * rows + 0.8)
    figure, axes = plt.subplots(rows, columns, squeeze=False, sharex=shared, figsize=size, layout="constrained")
    figure.suptitle(title)
    try:
        yield Canvas(axes)
    except BaseException:
        plt.close(figure)
        raise


def _split(axis: Any, rows: int, columns: int) -> Array:
    if len(axis.child_axes) != rows * columns:
        axis.set_axis_off()
        for i, j in np.ndindex(rows, columns):
            box = (j + 0.15 * (j > 0)) / columns, 1 - (i + 1) / rows, (1 - 0.15 * (j > 0)) / columns, 0.92 / rows
            axis.inset_axes(box).tick_params(labelbottom=i == rows - 1)
    return np.array(axis.child_axes, dtype=object).reshape(rows, columns)


def decibels(gain: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(gain)


def frequency_axis(axis: Any) -> None:
    axis.set_xscale("log")
    axis.margins(x=0)


def frame(axis: Any, points: Array) -> None:
    """Show these points of the complex plane, and its axes."""
    axis.axhline(0, **GUIDE)
    axis.axvline(0, **GUIDE)
    least = 0.3 * max(np.ptp(points.real), np.ptp(points.imag)) or 1.0
    for set_limits, values in ((axis.set_xlim, points.real), (axis.set_ylim, points.imag)):
        middle, half = (values.max() + values.min()) / 2, 0.56 * max(np.ptp(values), least)
        set_limits(middle - half, middle + half)


def avoid_magnifying_rounding(axis: Any, least_span: float) -> None:
    low, high = axis.get_ylim()
    if high - low < least_span:
        axis.set_ylim((low + high - least_span) / 2, (low + high + least_span) / 2, auto=None)
