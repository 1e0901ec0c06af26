"""Plots over frequency."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._analysis.diagrams import Bode, Nyquist, SingularValues, bode_beside, bode_data, nyquist_data, sigma_data
from .._analysis.frequency import freqresp
from .._analysis.grids import Drawable, grid_beside, plotting_grids
from .._analysis.margins import Margins, least_margins
from .._blocks.frd import FrequencyResponse, frd, rad_per_s
from .._blocks.nominal import on_nominal
from .._interface.errors import DrcTypeError
from .._interface.inputs import as_choice, as_flag
from .._interface.types import Axes, Matrix, PlotArgument, SignalNames, System
from .._models.convert import require_siso
from .arguments import Curve, as_drawable, common_shape, one_or_all, parse, plots, signal_titles
from .canvas import GUIDE, UNLISTED, Canvas, avoid_magnifying_rounding, canvas, decibels, frame, frequency_axis
from .panels import set_heading

FREQUENCY = "Frequency (rad/s)"
_DEGREE_STEPS = [1, 1.5, 1.8, 3, 4.5, 9, 10]
_Data = TypeVar("_Data")


class _Units(NamedTuple):
    """Of what is drawn."""

    frequency: str = "rad/s"
    in_dB: bool = True
    wraps: bool = False

    @classmethod
    def checked(cls, frequency: str, magnitude: str, wrapping: bool | str = False) -> _Units:
        rad_per_s(frequency, "FreqUnits")
        return cls(
            frequency, as_choice(magnitude, "MagUnits", ("db", "abs")) == "db", as_flag(wrapping, "PhaseWrapping")
        )

    def x(self, w: np.ndarray | float) -> np.ndarray:
        return np.divide(w, rad_per_s(self.frequency))

    def gain(self, values: np.ndarray) -> np.ndarray:
        return decibels(values) if self.in_dB else values

    def phase(self, degrees: np.ndarray) -> np.ndarray:
        return (degrees + 180) % 360 - 180 if self.wraps else degrees

    def labels(self, quantity: str) -> tuple[str, str]:
        return f"Frequency ({self.frequency})", quantity + " (dB)" * self.in_dB


def _computed(
    function: Any, arguments: tuple[Any, ...], labels: Any, plot: bool, w: Any
) -> tuple[list[Curve], list[Any]]:
    curves, (w,) = parse(arguments, labels, plot, w=w)
    return curves, _on_grids(function, curves, w)


def _on_grids(function: Callable[[Drawable, np.ndarray], _Data], curves: list[Curve], w: Matrix | None) -> list[_Data]:
    """Samples come last, and lean on their leaders, since roots of their own would take most of the time."""
    leaders = [curve for curve in curves if curve.leader is None]
    grids = dict(zip(map(id, leaders), plotting_grids([curve.model for curve in leaders], w)))
    data = {id(curve): function(curve.model, grids[id(curve)]) for curve in leaders}
    for sample in curves[len(leaders) :]:
        grid, beside = grids[id(sample.leader)], data[id(sample.leader)]
        grid = grid_beside(sample.model, grid) if w is None or isinstance(w, tuple) else grid
        own = bode_beside(sample.model, grid, beside) if isinstance(beside, Bode) else function(sample.model, grid)
        data[id(sample)] = cast(_Data, own)
    return list(data.values())


def _label_channels(board: Canvas, curves: list[Curve], x: str, *quantities: str) -> None:
    """Each output has a row of panels per quantity, and each input a column."""
    outputs, inputs = signal_titles(curves)
    rows = [f"To {name}\n{quantity}" if name else quantity for name in outputs for quantity in quantities]
    board.finish(x, rows, [name and f"From {name}" for name in inputs])


@plots
def bode(
    *systems: PlotArgument,
    w: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
    FreqUnits: str = "rad/s",
    MagUnits: str = "dB",
    PhaseWrapping: bool | str = False,
) -> Bode | list[Bode]:
    """Draw the Bode diagram and return ``(mag, phase, w)``, or a list of those for several systems.

    Call it as ``bode(G1, "r--", G2, w)``. `w` is a list or array of frequencies in rad/s, or a tuple (low, high).
    `mag` is absolute and `phase` in degrees, both of shape (outputs, inputs, frequencies). The phase is continuous
    from frequency 0 on, whatever `w` is. ``plot=False`` only computes, `ax` gives the axes, `labels` the legend.

    :param systems: The systems, each with an optional style such as "r--". The data may follow by position.
    :param w: The frequencies in rad/s, or a tuple (low, high).
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :param labels: The legend, a name per system.
    :param FreqUnits: Of the drawn axis, such as ``"Hz"``. `w` and the results stay in rad/s, as in MATLAB.
    :param MagUnits: Of the drawn gain: ``"dB"`` or ``"abs"``.
    :param PhaseWrapping: Draw the phase between -180 and 180 degrees.
    :returns: ``mag``, absolute; ``phase``, in degrees; and ``w``. A list for several systems.

    >>> bode(tf(1, [1, 1]) ** 4, [3**0.5], plot=False).phase.round(6)
    array([[[-240.]]])
    """
    units = _Units.checked(FreqUnits, MagUnits, PhaseWrapping)
    curves, data = _computed(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_bode(curves, data, ax, 2, "Bode diagram", units)
    return one_or_all(data, curves)


@plots
def bodemag(
    *systems: PlotArgument,
    w: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
    FreqUnits: str = "rad/s",
    MagUnits: str = "dB",
) -> Bode | list[Bode]:
    """As `bode`, and with the same result, but it draws the magnitude only.

    :param systems: The systems, each with an optional style such as "r--". The data may follow by position.
    :param w: The frequencies in rad/s, or a tuple (low, high).
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :param labels: The legend, a name per system.
    :param FreqUnits: Of the drawn axis, such as ``"Hz"``. `w` and the results stay in rad/s, as in MATLAB.
    :param MagUnits: Of the drawn gain: ``"dB"`` or ``"abs"``.
    :returns: ``mag``, absolute; ``phase``, in degrees; and ``w``. A list for several systems.

    >>> bodemag(tf(2, [1, 1]), [0], plot=False).mag
    array([[[2.]]])
    """
    units = _Units.checked(FreqUnits, MagUnits)
    curves, data = _computed(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_bode(curves, data, ax, 1, "Bode magnitude", units)
    return one_or_all(data, curves)


def _draw_bode(curves: list[Curve], data: list[Bode], ax: Any, parts: int, title: str, units: _Units) -> Canvas:
    p, m = common_shape(curves)
    with canvas(ax, parts * p, m, title) as board:
        for curve, (mag, phase, w) in zip(curves, data):
            for i, j, part in np.ndindex(*curve.model.shape, parts):
                axis = board.axes[parts * i + part, j]
                board.draw(axis, curve, units.x(w), units.phase(phase[i, j]) if part else units.gain(mag[i, j]))
                if curve.model.Ts and w.max(initial=0) > 0.99 * np.pi / abs(curve.model.Ts):
                    axis.axvline(units.x(np.pi / abs(curve.model.Ts)), **GUIDE)
        for axis in board.axes.flat:
            frequency_axis(axis)
            avoid_magnifying_rounding(axis, 2.0 if units.in_dB else 1e-6 * axis.get_ylim()[1])
        for axis in board.axes[1::2].flat if parts == 2 else ():
            axis.locator_params(axis="y", steps=_DEGREE_STEPS)
        _label_channels(board, curves, *[*units.labels("Magnitude"), "Phase (deg)"][: 1 + parts])
    return board


@plots
def sigma(
    *systems: PlotArgument,
    w: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
    FreqUnits: str = "rad/s",
    MagUnits: str = "dB",
) -> SingularValues | list[SingularValues]:
    """Draw the singular values over frequency and return ``(sv, w)``, a column per frequency, largest first.

    The arguments are those of `bode`.

    :param systems: The systems, each with an optional style such as "r--". The data may follow by position.
    :param w: The frequencies in rad/s, or a tuple (low, high).
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :param labels: The legend, a name per system.
    :param FreqUnits: Of the drawn axis, such as ``"Hz"``. `w` and the results stay in rad/s, as in MATLAB.
    :param MagUnits: Of the drawn gain: ``"dB"`` or ``"abs"``.
    :returns: ``sv`` and ``w``. A list for several systems.

    >>> sigma(ss([[3, 0], [0, 4]]), [1], plot=False).sv
    array([[4.],
           [3.]])
    """
    units = _Units.checked(FreqUnits, MagUnits)
    curves, data = _computed(sigma_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        with canvas(ax, 1, 1, "Singular values") as board:
            for curve, (sv, grid) in zip(curves, data):
                for row in sv:  # values that are zero but for rounding would fill the plot with noise
                    board.draw(
                        board.axes[0, 0], curve, units.x(grid), units.gain(np.where(row >= 1e-14 * sv[0], row, 0))
                    )
            frequency_axis(board.axes[0, 0])
            avoid_magnifying_rounding(board.axes[0, 0], 2.0 * units.in_dB)
            x, y = units.labels("Singular values")
            board.finish(x, [y], [])
    return one_or_all(data, curves)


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
    curves, (w,) = parse(systems, labels, plot, w=w)
    data = _on_grids(nyquist_data, curves, w)
    if as_flag(plot, "plot"):
        starts = [
            freqresp(c.model, [0.0])[..., 0]
            if w is None and not isinstance(c.model, FrequencyResponse)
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
            _label_channels(board, curves, "Real", "Imaginary")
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
        path = np.cumsum(np.where(seen[1:] & seen[:-1], abs(np.diff(np.where(seen, L, 0))), 0))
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
    curves, data = _computed(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        with canvas(ax, *common_shape(curves), "Nichols chart", shared=False) as board:
            for curve, (mag, phase, _) in zip(curves, data):
                for i, j in np.ndindex(curve.model.shape):
                    board.draw(board.axes[i, j], curve, phase[i, j], decibels(mag[i, j]))
                    critical = np.unique(360 * np.floor(phase[i, j] / 360 - 1e-9)) + 180
                    board.axes[i, j].plot(critical, 0 * critical, "r+", markersize=10, label=UNLISTED)
                    board.axes[i, j].locator_params(axis="x", steps=_DEGREE_STEPS)
            _label_channels(board, curves, "Phase (deg)", "Gain (dB)")
    return one_or_all(data, curves)


@on_nominal
def margin(
    sys: System, phase: Matrix | None = None, w: Matrix | None = None, *, plot: bool = True, ax: Axes | None = None
) -> Margins:
    """``(Gm, Pm, Wcg, Wcp)``: the margins of the loop `sys` nearest to instability, marked on its Bode diagram.

    Gm is a ratio, taken at the frequency Wcg; Pm is in degrees, at Wcp. With no such crossover, the margin is inf
    and its frequency NaN, as in MATLAB. `allmargin` gives all of them.

    :param sys: The open loop, with one channel.
    :param phase: With `w`, as from `bode`: `sys` is then the magnitude, and this the phase in degrees.
    :param w: Their frequencies in rad/s.
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :returns: ``Gm``, ``Pm``, ``Wcg`` and ``Wcp``.

    >>> Gm, Pm, Wcg, Wcp = margin(16 / tf([1, 1], 1) ** 4, plot=False)
    >>> round(Gm, 6), round(Pm, 6)
    (0.25, -60.0)
    """
    if (phase is None) != (w is None):
        raise DrcTypeError("margin takes a system, or the magnitude, the phase in degrees and the frequencies")
    require_siso(model := as_drawable(sys) if w is None else frd(sys, w, Phase=phase))
    Gm, Pm, Wcg, Wcp = result = least_margins(model)
    if as_flag(plot, "plot"):
        grid, marked = plotting_grids([model], None)[0], [at for at in (Wcg, Wcp) if 0 < at < np.inf]
        span = min([grid[0]] + [at / 10 for at in marked]), max([grid[-1]] + [at * 10 for at in marked])
        data = bode_data(model, plotting_grids([model], span)[0])
        top, bottom = _draw_bode([Curve(model, "", model.Name)], [data], ax, 2, "Stability margins", _Units()).axes[
            :, 0
        ]
        top.axhline(0, **GUIDE)
        if 0 < Wcg < np.inf:
            top.plot([Wcg, Wcg], [0, -decibels(np.array(Gm))], "k", label=UNLISTED)
        if 0 < Wcp < np.inf:
            angle = bode_data(model, np.array([Wcp])).phase.item()
            bottom.axhline(angle - Pm, **GUIDE)
            bottom.plot([Wcp, Wcp], [angle - Pm, angle], "k", label=UNLISTED)
        for crossover in marked:
            for axis in (top, bottom):
                axis.axvline(crossover, **GUIDE)
        at = ["" if np.isnan(w) else f" at {w:.3g} rad/s" for w in (Wcg, Wcp)]
        set_heading(top, f"Gm = {20 * np.log10(Gm):.3g} dB{at[0]},  Pm = {Pm:.3g} deg{at[1]}")
    return result
