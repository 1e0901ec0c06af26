"""Plots over frequency."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np

from .._analysis.diagrams import Bode, SingularValues, bode_beside, bode_data, sigma_data
from .._analysis.grids import Drawable, grid_beside, plotting_grids
from .._analysis.margins import Margins, least_margins
from .._blocks.frd import frd, rad_per_s
from .._blocks.nominal import on_nominal
from .._delays.frequency.phase import longest_path
from .._delays.model import Delayed
from .._interface.errors import DrcTypeError
from .._interface.inputs import as_choice, as_flag
from .._interface.types import Axes, Matrix, PlotArgument, SignalNames, System
from .._models.convert import require_siso
from .arguments import Curve, as_drawable, common_shape, one_or_all, parse, plots, signal_titles
from .canvas import Canvas, avoid_magnifying_rounding, canvas, decibels, frequency_axis, with_room
from .panels import GUIDE, UNLISTED, curves_in, set_heading

if TYPE_CHECKING:
    import matplotlib.axes

FREQUENCY = "Frequency (rad/s)"
DEGREE_STEPS = [1, 1.5, 1.8, 3, 4.5, 9, 10]
# A singular value below this fraction of the largest is rounding.
_ROUNDING = 1e-14
# The plot of margins reaches between these factors beyond the crossovers.
_LEAST_BEYOND = 10.0
_MOST_BEYOND = 100.0
_Data = TypeVar("_Data")
_Trace = tuple[np.ndarray, np.ndarray]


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


def computed(
    function: Any, arguments: tuple[Any, ...], labels: Any, plot: bool, w: Any
) -> tuple[list[Curve], list[Any], bool]:
    """The curves, their data, and whether the range of frequencies is ours to choose."""
    curves, (w,) = parse(arguments, labels, plot, w=w)
    return curves, _on_grids(function, curves, w), w is None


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


def label_channels(board: Canvas, curves: list[Curve], x: str, *quantities: str) -> None:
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
    curves, data, is_automatic = computed(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_bode(curves, data, ax, 2, "Bode diagram", units, is_automatic)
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
    curves, data, is_automatic = computed(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_bode(curves, data, ax, 1, "Bode magnitude", units, is_automatic)
    return one_or_all(data, curves)


def _draw_bode(
    curves: list[Curve], data: list[Bode], ax: Any, parts: int, title: str, units: _Units, is_automatic: bool
) -> Canvas:
    p, m = common_shape(curves)
    with canvas(ax, parts * p, m, title) as board:
        for curve, response in zip(curves, data):
            over_range = _over_range(bode_data, curve.model, units)
            for i, j, part in np.ndindex(*curve.model.shape, parts):
                axis = board.axes[parts * i + part, j]
                trace = partial(_phase_trace if part else _gain_trace, units, i, j)
                line = board.draw(axis, curve, *trace(response))
                if is_automatic:
                    board.let_grow(line, partial(_redrawn, trace, over_range))
                    if part and not units.wraps:
                        vars(line)["_shown_up_to"] = units.x(first_turn(curve.model, i, j))
                if curve.model.Ts and response.w.max(initial=0) > 0.99 * np.pi / abs(curve.model.Ts):
                    axis.axvline(units.x(np.pi / abs(curve.model.Ts)), **GUIDE)
        board.fill_range()
        for axis in board.axes.flat:
            frequency_axis(axis)
            avoid_magnifying_rounding(axis, 2.0 if units.in_dB else 1e-6 * axis.get_ylim()[1])
        for axis in board.axes[1::2].flat if parts == 2 else ():
            axis.locator_params(axis="y", steps=DEGREE_STEPS)
            _frame_phase(axis)
        label_channels(board, curves, *[*units.labels("Magnitude"), "Phase (deg)"][: 1 + parts])
    return board


def _gain_trace(units: _Units, i: int, j: int, response: Bode) -> _Trace:
    return units.x(response.w), units.gain(response.mag[i, j])


def _phase_trace(units: _Units, i: int, j: int, response: Bode) -> _Trace:
    return units.x(response.w), units.phase(response.phase[i, j])


def _singular_value_trace(units: _Units, k: int, response: SingularValues) -> _Trace:
    """Values that are zero but for rounding would fill the plot with noise."""
    sv = response.sv
    return units.x(response.w), units.gain(np.where(sv[k] >= _ROUNDING * sv[0], sv[k], 0))


def _over_range(
    function: Callable[[Drawable, np.ndarray], _Data], model: Drawable, units: _Units
) -> Callable[[float, float], _Data]:
    """The model's data between two ends of the drawn axis. All its channels share one evaluation."""

    def evaluate(low: float, high: float) -> _Data:
        scale = rad_per_s(units.frequency)
        return function(model, plotting_grids([model], (scale * low, scale * high))[0])

    return cache(evaluate)


def _redrawn(
    trace: Callable[[_Data], _Trace], over_range: Callable[[float, float], _Data], low: float, high: float
) -> _Trace:
    return trace(over_range(low, high))


def first_turn(model: Drawable, i: int, j: int) -> float:
    """The frequency at which a channel's delays have added a whole turn. Beyond it the phase only keeps falling."""
    channel = model[i, j] if isinstance(model, Delayed) else model
    length = longest_path(channel) if isinstance(channel, Delayed) else 0
    return 2 * np.pi / length if length else np.inf


def _frame_phase(axis: matplotlib.axes.Axes) -> None:
    """Leave the endless fall of a delay's phase out of the view. It is there for whoever zooms out."""
    shown = []
    is_cut = False
    for line in curves_in(axis):
        x, y = np.asarray(line.get_xydata()).T
        is_shown = x <= getattr(line, "_shown_up_to", np.inf)
        is_cut |= not is_shown.all()
        shown += y[is_shown & np.isfinite(y)].tolist()
    if is_cut and shown:
        axis.set_ylim(with_room(np.array(shown)), auto=None)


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
    curves, data, is_automatic = computed(sigma_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        with canvas(ax, 1, 1, "Singular values") as board:
            for curve, response in zip(curves, data):
                over_range = _over_range(sigma_data, curve.model, units)
                for k in range(len(response.sv)):
                    trace = partial(_singular_value_trace, units, k)
                    line = board.draw(board.axes[0, 0], curve, *trace(response))
                    if is_automatic:
                        board.let_grow(line, partial(_redrawn, trace, over_range))
            board.fill_range()
            frequency_axis(board.axes[0, 0])
            avoid_magnifying_rounding(board.axes[0, 0], 2.0 * units.in_dB)
            x, y = units.labels("Singular values")
            board.finish(x, [y], [])
    return one_or_all(data, curves)


@on_nominal
def margin(
    sys: System, phase: Matrix | None = None, w: Matrix | None = None, *, plot: bool = True, ax: Axes | None = None
) -> Margins:
    """``(Gm, Pm, Wcg, Wcp)``: the margins of the loop `sys` nearest to instability, marked on its Bode diagram.

    Gm is a ratio, taken at the frequency Wcg; Pm is in degrees, at Wcp. With no such crossover, the margin is inf
    and its frequency NaN, as in MATLAB. `allmargin` gives all of them, and says whether the closed loop is stable.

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
    result = least_margins(model)
    if as_flag(plot, "plot"):
        _draw_margins(model, result, ax)
    return result


def _draw_margins(model: Drawable, margins: Margins, ax: Axes | None) -> None:
    Gm, Pm, Wcg, Wcp = margins
    crossovers = [w for w in (Wcg, Wcp) if 0 < w < np.inf]
    grid = plotting_grids([model], None)[0]
    low, high = grid[0], grid[-1]
    if crossovers:
        low = np.clip(low, min(crossovers) / _MOST_BEYOND, min(crossovers) / _LEAST_BEYOND)
        high = np.clip(high, max(crossovers) * _LEAST_BEYOND, max(crossovers) * _MOST_BEYOND)
    data = bode_data(model, plotting_grids([model], (low, high))[0])
    board = _draw_bode([Curve(model, "", model.Name)], [data], ax, 2, "Stability margins", _Units(), is_automatic=True)
    top, bottom = board.axes[:, 0]
    for line in bottom.lines:
        if hasattr(line, "_shown_up_to"):
            line._shown_up_to = max([line._shown_up_to, *crossovers])
    top.axhline(0, **GUIDE)
    if 0 < Wcg < np.inf:
        top.plot([Wcg, Wcg], [0, -decibels(np.array(Gm))], "k", label=UNLISTED)
        bottom.axhline(bode_data(model, np.array([Wcg])).phase.item(), **GUIDE)
    if 0 < Wcp < np.inf:
        angle = bode_data(model, np.array([Wcp])).phase.item()
        bottom.axhline(angle - Pm, **GUIDE)
        bottom.plot([Wcp, Wcp], [angle - Pm, angle], "k", label=UNLISTED)
    for crossover in crossovers:
        for axis in (top, bottom):
            axis.axvline(crossover, **GUIDE)
    _frame_phase(bottom)
    at = ["" if np.isnan(w) else f" at {w:.3g} rad/s" for w in (Wcg, Wcp)]
    set_heading(top, f"Gm = {decibels(np.array(Gm)):.3g} dB{at[0]},  Pm = {Pm:.3g} deg{at[1]}")
