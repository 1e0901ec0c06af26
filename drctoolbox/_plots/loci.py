"""nyquist and nichols: a frequency response as a curve that passes the critical point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.diagrams import Bode, Nyquist, bode_data, nyquist_data
from .._analysis.frequency import freqresp
from .._blocks.frd import FrequencyResponse
from .._interface.inputs import as_flag
from .._interface.types import Axes, Matrix, PlotArgument, SignalNames
from .arguments import Curve, common_shape, one_or_all, plots
from .canvas import Canvas, canvas, decibels, frame, with_room
from .frequency import DEGREE_STEPS, computed, first_turn, label_channels
from .panels import UNLISTED

if TYPE_CHECKING:
    import matplotlib.axes

# A Nichols chart opens on the gains within so many dB of 1.
_NICHOLS_DB = 40.0


@plots
def nyquist(
    *systems: PlotArgument,
    w: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> Nyquist | list[Nyquist]:
    """Draw the Nyquist curve with its mirror image and return ``(re, im, w)``, shaped as in `bode`.

    Arrows show rising frequency. Where a pole on the axis sends the curve far out, the view stays near the point -1.

    :param systems: The systems, each with an optional style such as "r--". The data may follow by position.
    :param w: The frequencies in rad/s, or a tuple (low, high).
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :param labels: The legend, a name per system.
    :returns: ``re``, ``im`` and ``w``. A list for several systems.

    >>> nyquist(tf(1, [1, 1]), [1], plot=False).im
    array([[[-0.5]]])
    """
    curves, data, is_automatic = computed(nyquist_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        starts = [
            freqresp(c.model, [0.0])[..., 0]
            if is_automatic and not isinstance(c.model, FrequencyResponse)
            else np.full(c.model.shape, np.nan)
            for c in curves
        ]
        with canvas(ax, *common_shape(curves), "Nyquist diagram", shared=False) as board:
            for i, j in np.ndindex(board.axes.shape):
                channels = [
                    (curve, values.re[i, j] + 1j * values.im[i, j], complex(start.item(i, j)))
                    for curve, values, start in zip(curves, data, starts)
                    if i < curve.model.shape[0] and j < curve.model.shape[1]
                ]
                _draw_nyquist(board, board.axes[i, j], channels)
            label_channels(board, curves, "Real", "Imaginary")
    return one_or_all(data, curves)


def _draw_nyquist(board: Canvas, axis: Any, curves: list[tuple[Curve, np.ndarray, complex]]) -> None:
    """Each curve comes with its values, and the one at frequency 0, where it joins its mirror image."""
    view = [np.array([-1, 0])]
    for curve, L, start in curves:
        # Across a pole on the axis the curve jumps through infinity, where no line belongs.
        jumps = 1 + np.flatnonzero((np.minimum(abs(L[1:]), abs(L[:-1])) > 1e3) & ((L[1:] * L[:-1].conj()).real < 0))
        unbounded = len(jumps) or (
            len(L) > 1 and any(abs(L[a]) > max(1.02 * abs(L[b]), 3) for a, b in ((0, 1), (-1, -2)))
        )
        crossings = abs(L[1:][(L.imag[1:] * L.imag[:-1] < 0) & (L.real[1:] < 0)])
        seen = np.isfinite(L) & (
            abs(L) <= (max(4, 1.5 * crossings[crossings < 100].max(initial=0)) if unbounded else np.inf)
        )
        broken = np.insert(L, jumps, np.nan)
        if len(L) and abs(start) < 2 * abs(L[0]):  # not so with an integrator
            broken = np.append(start, broken)
        colour = board.draw(axis, curve, broken.real, broken.imag).get_color()
        board.draw(axis, curve, broken.real, -broken.imag, alpha=0.45)
        view += [L[seen], L[seen].conj()]
        # The arrow belongs on the first turn, and not in the spiral of a delay.
        angles = np.unwrap(np.angle(np.where(seen, L, 1)))
        is_early = abs(angles[1:] - angles[:1]) < 2 * np.pi
        path = np.cumsum(np.where(is_early & seen[1:] & seen[:-1], abs(np.diff(np.where(seen, L, 0))), 0))
        if len(path) and path[-1] > 0 and not curve.leader:
            k = int(np.searchsorted(path, path[-1] / 2))
            for tail, head in ((L[k], L[k + 1]), (L[k + 1].conj(), L[k].conj())):
                style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 14}
                axis.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=style)
    axis.plot(-1, 0, "r+", markersize=10, label=UNLISTED)
    frame(axis, np.concatenate(view))


@plots
def nichols(
    *systems: PlotArgument,
    w: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> Bode | list[Bode]:
    """Draw the gain in dB over the phase, with the critical points marked, and return ``(mag, phase, w)`` as `bode`.

    :param systems: The systems, each with an optional style such as "r--". The data may follow by position.
    :param w: The frequencies in rad/s, or a tuple (low, high).
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :param labels: The legend, a name per system.
    :returns: ``mag``, absolute; ``phase``, in degrees; and ``w``. A list for several systems.

    >>> nichols(tf(1, [1, 1]), [1], plot=False).phase
    array([[[-45.]]])
    """
    curves, data, is_automatic = computed(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        with canvas(ax, *common_shape(curves), "Nichols chart", shared=False) as board:
            for curve, (mag, phase, grid) in zip(curves, data):
                for i, j in np.ndindex(curve.model.shape):
                    gain = decibels(mag[i, j])
                    board.draw(board.axes[i, j], curve, phase[i, j], gain)
                    is_shown = np.isfinite(gain)
                    if is_automatic:
                        is_shown = _near_critical_points(gain, grid <= first_turn(curve.model, i, j))
                    _frame_nichols(board.axes[i, j], phase[i, j][is_shown], gain[is_shown])
            label_channels(board, curves, "Phase (deg)", "Gain (dB)")
    return one_or_all(data, curves)


def _near_critical_points(gain: np.ndarray, is_in_first_turn: np.ndarray) -> np.ndarray:
    """The part of a Nichols curve that bears on the margins; or all of it, if it is far from 0 dB throughout."""
    is_early = np.isfinite(gain) & is_in_first_turn
    near = is_early & (abs(gain) <= _NICHOLS_DB)
    return near if np.count_nonzero(near) > 1 else is_early


def _frame_nichols(axis: matplotlib.axes.Axes, phase: np.ndarray, gain: np.ndarray) -> None:
    """Show these points with their critical ones, and what earlier curves have shown."""
    if len(phase) == 0:
        return
    critical = np.unique(360 * np.floor(phase / 360 - 1e-9)) + 180
    (crosses,) = axis.plot(critical, 0 * critical, "r+", markersize=10, label=UNLISTED)
    vars(crosses)["_framed"] = np.append(phase + 1j * gain, critical)
    points = np.concatenate([getattr(line, "_framed", []) for line in axis.lines])
    axis.set_xlim(with_room(points.real))
    axis.set_ylim(with_room(points.imag))
    axis.locator_params(axis="x", steps=DEGREE_STEPS)
