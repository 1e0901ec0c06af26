"""nyquist and nichols: a frequency response as a curve that passes the critical point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._analysis.diagrams import Bode, Nyquist, bode_data, nyquist_data
from .._analysis.frequency import freqresp
from .._analysis.grids import Drawable
from .._blocks.frd import FrequencyResponse
from .._interface.inputs import as_flag
from .._interface.types import Axes, Matrix, PlotArgument, SignalNames
from .arguments import Curve, common_shape, one_or_all, plots
from .canvas import Canvas, canvas, decibels, frame, with_room
from .frequency import DEGREE_STEPS, first_turn, frequency_data, label_channels
from .panels import UNLISTED

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.lines

# A Nichols chart opens on the gains within so many dB of 1.
_NICHOLS_DB = 40.0
# Two neighbours of at least this gain, on opposite sides of the origin, have a pole between them.
_GAIN_AT_POLE = 1e3
# A curve runs off to infinity if at one end its gain is above the first figure and still grows by the second.
_GAIN_AT_OPEN_END = 3
_GROWTH_AT_OPEN_END = 1.02
# Such a curve is shown at least to this distance from the origin.
_LEAST_RADIUS = 4
# It is also shown to this multiple of where it crosses the negative real axis, unless that is beyond the last figure.
_BEYOND_CROSSING = 1.5
_MAX_CROSSING = 100
_ARROW = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 14}


@plots
def nyquist(
    *systems: PlotArgument,
    w: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> Nyquist | list[Nyquist]:
    """Draw the Nyquist diagram of one system or several.

    Call it as::

        nyquist(sys)
        nyquist(sys1, "r--", sys2, w)
        re, im, w = nyquist(sys, plot=False)

    The curve is drawn for positive and negative frequencies, and arrows point towards rising frequency. If a pole on
    the imaginary axis sends the curve far out, the view stays near the point -1.

    :param systems: As in `bode`.
    :param w: As in `bode`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``re`` and ``im``, the real and the imaginary part of the response, both of shape (outputs, inputs,
        frequencies). ``w``, the frequencies in rad/s. Several systems give a list of such results.

    >>> nyquist(tf(1, [1, 1]), [1], plot=False).im
    array([[[-0.5]]])
    """
    curves, data, is_automatic = frequency_data(nyquist_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_nyquist(curves, data, ax, is_automatic)
    return one_or_all(data, curves)


def _draw_nyquist(curves: list[Curve], data: list[Nyquist], ax: Axes | None, is_automatic: bool) -> None:
    starts = [_start(curve.model, is_automatic) for curve in curves]
    with canvas(ax, *common_shape(curves), "Nyquist diagram", shared=False) as board:
        for (i, j), axis in np.ndenumerate(board.axes):
            view = [np.array([-1, 0])]
            for curve, values, start in zip(curves, data, starts):
                if i < curve.model.shape[0] and j < curve.model.shape[1]:
                    L = values.re[i, j] + 1j * values.im[i, j]
                    shown = _draw_locus(board, axis, curve, L, complex(start[i, j]))
                    view += [shown, shown.conj()]
            axis.plot(-1, 0, "r+", markersize=10, label=UNLISTED)
            frame(axis, np.concatenate(view))
        label_channels(board, curves, "Real", "Imaginary")


def _start(model: Drawable, is_automatic: bool) -> np.ndarray:
    """Return the response at frequency 0, where a curve joins its mirror image. It is NaN if they are not to join."""
    if is_automatic and not isinstance(model, FrequencyResponse):
        return freqresp(model, [0.0])[..., 0]
    return np.full(model.shape, np.nan)


def _draw_locus(board: Canvas, axis: matplotlib.axes.Axes, curve: Curve, L: np.ndarray, start: complex) -> np.ndarray:
    """Draw one channel's values L with their mirror image, and return those that the view must show."""
    # Across a pole on the axis the curve jumps through infinity, where no line belongs.
    is_large = np.minimum(abs(L[1:]), abs(L[:-1])) > _GAIN_AT_POLE
    is_reversed = (L[1:] * L[:-1].conj()).real < 0
    jumps = 1 + np.flatnonzero(is_large & is_reversed)
    points = np.insert(L, jumps, np.nan)
    if len(L) and abs(start) < 2 * abs(L[0]):  # not so with an integrator
        points = np.append(start, points)
    line = board.draw(axis, curve, points.real, points.imag)
    board.draw(axis, curve, points.real, -points.imag, alpha=0.45)

    is_shown = np.isfinite(L)
    if len(jumps) or _has_open_end(L):
        is_shown &= abs(L) <= _radius_of_view(L)
    if not curve.leader:
        _draw_arrows(axis, L, is_shown, line)
    return L[is_shown]


def _has_open_end(L: np.ndarray) -> bool:
    if len(L) < 2:
        return False
    ends = ((L[0], L[1]), (L[-1], L[-2]))
    return any(abs(end) > max(_GROWTH_AT_OPEN_END * abs(neighbour), _GAIN_AT_OPEN_END) for end, neighbour in ends)


def _radius_of_view(L: np.ndarray) -> float:
    """An unbounded curve is shown far enough to see where it crosses the negative real axis."""
    crosses = (L.imag[1:] * L.imag[:-1] < 0) & (L.real[1:] < 0)
    gains = abs(L[1:][crosses])
    return max(_LEAST_RADIUS, _BEYOND_CROSSING * gains[gains < _MAX_CROSSING].max(initial=0))


def _draw_arrows(
    axis: matplotlib.axes.Axes, L: np.ndarray, is_shown: np.ndarray, line: matplotlib.lines.Line2D
) -> None:
    """Put an arrow halfway along the visible part of the first turn, and so not in the spiral of a delay."""
    angles = np.unwrap(np.angle(np.where(is_shown, L, 1)))
    is_in_first_turn = abs(angles[1:] - angles[:1]) < 2 * np.pi
    step_lengths = abs(np.diff(np.where(is_shown, L, 0)))
    arc_length = np.cumsum(np.where(is_in_first_turn & is_shown[1:] & is_shown[:-1], step_lengths, 0))
    if len(arc_length) and arc_length[-1] > 0:
        k = int(np.searchsorted(arc_length, arc_length[-1] / 2))
        for tail, head in ((L[k], L[k + 1]), (L[k + 1].conj(), L[k].conj())):
            style = {**_ARROW, "color": line.get_color()}
            axis.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=style)


@plots
def nichols(
    *systems: PlotArgument,
    w: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> Bode | list[Bode]:
    """Draw the Nichols chart of one system or several, which shows the gain in dB over the phase.

    Call it as::

        nichols(sys)
        nichols(sys1, "r--", sys2, w)
        mag, phase, w = nichols(sys, plot=False)

    The critical points, where the response is -1, are marked.

    :param systems: As in `bode`.
    :param w: As in `bode`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``mag``, the gain, not in dB, and ``phase``, in degrees, both of shape (outputs, inputs, frequencies).
        ``w``, the frequencies in rad/s. Several systems give a list of such results.

    >>> nichols(tf(1, [1, 1]), [1], plot=False).phase
    array([[[-45.]]])
    """
    curves, data, is_automatic = frequency_data(bode_data, systems, labels, plot, w)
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
    # The critical point of each turn that the curve visits is the odd multiple of 180 degrees within it.
    critical = np.unique(360 * np.floor(phase / 360 - 1e-9)) + 180
    (crosses,) = axis.plot(critical, 0 * critical, "r+", markersize=10, label=UNLISTED)
    vars(crosses)["_framed"] = np.append(phase + 1j * gain, critical)
    points = np.concatenate([getattr(line, "_framed", []) for line in axis.lines])
    axis.set_xlim(with_room(points.real))
    axis.set_ylim(with_room(points.imag))
    axis.locator_params(axis="x", steps=DEGREE_STEPS)
