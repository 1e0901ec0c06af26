"""Plots over frequency."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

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
from .canvas import Canvas, avoid_magnifying_rounding, canvas, column_headings, decibels, frequency_axis, with_room
from .panels import GUIDE, UNLISTED, curves_in, set_heading

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.lines

FREQUENCY = "Frequency (rad/s)"
DEGREE_STEPS = [1, 1.5, 1.8, 3, 4.5, 9, 10]
# A singular value below this fraction of the largest is rounding.
_ROUNDING = 1e-14
# The plot of margins reaches between these factors beyond the crossovers.
_LEAST_BEYOND = 10.0
_MOST_BEYOND = 100.0
# A flat gain is shown on an axis of at least so many dB.
LEAST_SPAN_DB = 2.0
# The Nyquist frequency is marked if the curve reaches this fraction of it.
_NEAR_NYQUIST = 0.99
_Data = TypeVar("_Data")
_Trace = tuple[np.ndarray, np.ndarray]


class _Units(NamedTuple):
    """The units in which a response is drawn."""

    frequency: str = "rad/s"
    in_dB: bool = True
    wraps: bool = False

    @classmethod
    def checked(cls, frequency: str, magnitude: str, wrapping: bool | str = False) -> _Units:
        rad_per_s(frequency, "FreqUnits")  # only as a check
        in_dB = as_choice(magnitude, "MagUnits", ("db", "abs")) == "db"
        return cls(frequency, in_dB, wraps=as_flag(wrapping, "PhaseWrapping"))

    def x(self, w: np.ndarray | float) -> np.ndarray:
        return np.divide(w, rad_per_s(self.frequency))

    def gain(self, values: np.ndarray) -> np.ndarray:
        return decibels(values) if self.in_dB else values

    def phase(self, degrees: np.ndarray) -> np.ndarray:
        return (degrees + 180) % 360 - 180 if self.wraps else degrees

    @property
    def x_label(self) -> str:
        return f"Frequency ({self.frequency})"

    def gain_label(self, quantity: str) -> str:
        return f"{quantity} (dB)" if self.in_dB else quantity


def frequency_data(
    function: Callable[[Drawable, np.ndarray], _Data],
    arguments: Sequence[PlotArgument],
    labels: SignalNames | None,
    plot: bool,
    w: Matrix | None,
) -> tuple[list[Curve], list[_Data], bool]:
    """Read a plot's arguments. Return the curves, their data, and whether the frequencies were chosen automatically."""
    curves, (w,) = parse(arguments, labels, plot, w=w)
    return curves, _on_grids(function, curves, w), w is None


def _on_grids(function: Callable[[Drawable, np.ndarray], _Data], curves: list[Curve], w: Matrix | None) -> list[_Data]:
    """Evaluate each curve. A sample starts from its leader's grid, since finding its own roots would be slow."""
    leaders = [curve for curve in curves if curve.leader is None]
    grids = dict(zip(map(id, leaders), plotting_grids([curve.model for curve in leaders], w)))
    data = {id(curve): function(curve.model, grids[id(curve)]) for curve in leaders}
    for sample in curves[len(leaders) :]:
        grid = grids[id(sample.leader)]
        if w is None or isinstance(w, tuple):
            grid = grid_beside(sample.model, grid)
        leading = data[id(sample.leader)]
        if isinstance(leading, Bode):
            data[id(sample)] = cast(_Data, bode_beside(sample.model, grid, leading))
        else:
            data[id(sample)] = function(sample.model, grid)
    return list(data.values())


def label_channels(board: Canvas, curves: list[Curve], x: str, *quantities: str) -> None:
    """Each output has a row of panels per quantity, and each input a column."""
    outputs, inputs = signal_titles(curves)
    rows = [f"To {name}\n{quantity}" if name else quantity for name in outputs for quantity in quantities]
    board.finish(x, rows, column_headings(inputs))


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
    """Draw the Bode diagram of one system or several, and return the gain and the phase.

    Call it as::

        bode(sys)
        bode(sys1, "r--", sys2, w)
        mag, phase, w = bode(sys, plot=False)

    Unlike in MATLAB, the diagram is drawn even if you keep the results, unless you pass ``plot=False``. The phase is
    continuous from the frequency 0 on, whichever frequencies you ask for.

    :param systems: One system or several. Each may be followed by a line style such as "r--". Further arguments may
        follow by position, as in the calls above.
    :param w: The frequencies in rad/s, as a list or an array. A tuple (low, high) gives only their range. By default
        they are chosen from the poles and zeros.
    :param plot: False returns the results without drawing anything.
    :param ax: The matplotlib axes to draw in: a single one, or one for each panel of the plot.
    :param labels: The names for the legend, one per system.
    :param FreqUnits: The unit of the frequency axis, such as ``"Hz"``. As in MATLAB, `w` and the results stay in rad/s.
    :param MagUnits: The unit of the gain axis: ``"dB"`` or ``"abs"``. The results are never in dB.
    :param PhaseWrapping: True draws the phase between -180 and 180 degrees.
    :returns: ``mag``, the gain, not in dB, and ``phase``, in degrees. Both have the shape (outputs, inputs,
        frequencies), so ``mag[0, 0]`` is the vector for one channel. ``w``, the frequencies in rad/s. Several systems
        give a list of such results.

    >>> bode(tf(1, [1, 1]) ** 4, [3**0.5], plot=False).phase.round(6)
    array([[[-240.]]])
    """
    units = _Units.checked(FreqUnits, MagUnits, PhaseWrapping)
    curves, data, is_automatic = frequency_data(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_bode(curves, data, ax, "Bode diagram", units, is_automatic)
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
    """Draw the gain of one system or several over frequency, which is the Bode diagram without its phase.

    Call it as::

        bodemag(sys)
        bodemag(sys1, "r--", sys2, w)
        mag, phase, w = bodemag(sys, plot=False)

    :param systems: As in `bode`.
    :param w: As in `bode`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :param FreqUnits: As in `bode`.
    :param MagUnits: As in `bode`.
    :returns: ``mag``, the gain, not in dB, and ``phase``, in degrees, both of shape (outputs, inputs, frequencies).
        ``w``, the frequencies in rad/s. Several systems give a list of such results.

    >>> bodemag(tf(2, [1, 1]), [0], plot=False).mag
    array([[[2.]]])
    """
    units = _Units.checked(FreqUnits, MagUnits)
    curves, data, is_automatic = frequency_data(bode_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_bode(curves, data, ax, "Bode magnitude", units, is_automatic, with_phase=False)
    return one_or_all(data, curves)


def _draw_bode(
    curves: list[Curve],
    data: list[Bode],
    ax: Axes | None,
    title: str,
    units: _Units,
    is_automatic: bool,
    with_phase: bool = True,
) -> Canvas:
    """Each channel has a panel for its gain, and with the phase another below it."""
    quantities = [units.gain_label("Magnitude")]
    if with_phase:
        quantities.append("Phase (deg)")
    rows_per_output = len(quantities)
    p, m = common_shape(curves)
    with canvas(ax, rows_per_output * p, m, title) as board:
        for curve, response in zip(curves, data):
            over_range = _over_range(bode_data, curve.model, units) if is_automatic else None
            for i, j in np.ndindex(curve.model.shape):
                panels = board.axes[rows_per_output * i : rows_per_output * (i + 1), j]
                _draw_trace(board, panels[0], curve, partial(_gain_trace, units, i, j), response, over_range)
                if with_phase:
                    line = _draw_trace(
                        board, panels[1], curve, partial(_phase_trace, units, i, j), response, over_range
                    )
                    if is_automatic and not units.wraps:
                        vars(line)["_shown_up_to"] = units.x(first_turn(curve.model, i, j))
                _mark_nyquist_frequency(panels, curve.model, response.w, units)
        board.fill_range()
        _frame_bode(board, units, with_phase)
        label_channels(board, curves, units.x_label, *quantities)
    return board


def _draw_trace(
    board: Canvas,
    axis: matplotlib.axes.Axes,
    curve: Curve,
    trace: Callable[[_Data], _Trace],
    response: _Data,
    over_range: Callable[[float, float], _Data] | None,
) -> matplotlib.lines.Line2D:
    """Draw what `trace` takes from the response. With `over_range`, the line grows when a later plot is wider."""
    line = board.draw(axis, curve, *trace(response))
    if over_range:
        board.let_grow(line, lambda low, high: trace(over_range(low, high)))
    return line


def _mark_nyquist_frequency(panels: np.ndarray, model: Drawable, w: np.ndarray, units: _Units) -> None:
    if model.Ts and w.max(initial=0) > _NEAR_NYQUIST * np.pi / abs(model.Ts):
        for axis in panels:
            axis.axvline(units.x(np.pi / abs(model.Ts)), **GUIDE)


def _frame_bode(board: Canvas, units: _Units, with_phase: bool) -> None:
    for axis in board.axes.flat:
        frequency_axis(axis)
        avoid_magnifying_rounding(axis, LEAST_SPAN_DB if units.in_dB else 1e-6 * axis.get_ylim()[1])
    if with_phase:
        for axis in board.axes[1::2].flat:
            axis.locator_params(axis="y", steps=DEGREE_STEPS)
            _frame_phase(axis)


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


def first_turn(model: Drawable, i: int, j: int) -> float:
    """The frequency at which a channel's delays have added a whole turn. Beyond it the phase only keeps falling."""
    channel = model[i, j] if isinstance(model, Delayed) else model
    length = longest_path(channel) if isinstance(channel, Delayed) else 0
    return 2 * np.pi / length if length else np.inf


def _frame_phase(axis: matplotlib.axes.Axes, also_up_to: float = 0.0) -> None:
    """Leave the endless fall of a delay's phase out of the view. It is there for whoever zooms out.

    Each line remembers the frequency up to which it is shown, so that a later plot on these axes keeps it in view.
    `also_up_to` raises that frequency for all of them.
    """
    shown = []
    is_cut = False
    for line in curves_in(axis):
        limit = max(vars(line).get("_shown_up_to", np.inf), also_up_to)
        vars(line)["_shown_up_to"] = limit
        x, y = np.asarray(line.get_xydata()).T
        is_shown = x <= limit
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
    """Draw the singular values of the frequency response of one system or several.

    Call it as::

        sigma(sys)
        sigma(sys1, "r--", sys2, w)
        sv, w = sigma(sys, plot=False)

    The singular values are the gains of a system with several inputs and outputs, from its strongest direction to its
    weakest.

    :param systems: As in `bode`.
    :param w: As in `bode`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :param FreqUnits: As in `bode`.
    :param MagUnits: As in `bode`.
    :returns: ``sv``, the singular values, not in dB, with a column per frequency and the largest in the first row.
        ``w``, the frequencies in rad/s. Several systems give a list of such results.

    >>> sigma(ss([[3, 0], [0, 4]]), [1], plot=False).sv
    array([[4.],
           [3.]])
    """
    units = _Units.checked(FreqUnits, MagUnits)
    curves, data, is_automatic = frequency_data(sigma_data, systems, labels, plot, w)
    if as_flag(plot, "plot"):
        _draw_sigma(curves, data, ax, units, is_automatic)
    return one_or_all(data, curves)


def _draw_sigma(
    curves: list[Curve], data: list[SingularValues], ax: Axes | None, units: _Units, is_automatic: bool
) -> None:
    with canvas(ax, 1, 1, "Singular values") as board:
        axis = board.axes[0, 0]
        for curve, response in zip(curves, data):
            over_range = _over_range(sigma_data, curve.model, units) if is_automatic else None
            for k in range(len(response.sv)):
                _draw_trace(board, axis, curve, partial(_singular_value_trace, units, k), response, over_range)
        board.fill_range()
        frequency_axis(axis)
        if units.in_dB:
            avoid_magnifying_rounding(axis, LEAST_SPAN_DB)
        board.finish(units.x_label, [units.gain_label("Singular values")], [])


@on_nominal
def margin(
    sys: System, phase: Matrix | None = None, w: Matrix | None = None, *, plot: bool = True, ax: Axes | None = None
) -> Margins:
    """Compute the gain margin and the phase margin of a loop, and mark them on its Bode diagram.

    Call it as::

        Gm, Pm, Wcg, Wcp = margin(L)
        Gm, Pm, Wcg, Wcp = margin(mag, phase, w)  # from the results of bode

    The margins are those of the negative feedback loop ``feedback(L, 1)``. If there are several crossovers, the margins
    nearest to instability are returned. If there is none, the margin is inf and its frequency is NaN, as in MATLAB. The
    margins mean something only if the closed loop is stable. `allmargin` tells whether it is, and lists all crossovers.

    :param sys: The open loop L, with one input and one output. If `phase` and `w` are given, this is the gain, not in
        dB.
    :param phase: The phase in degrees, if the loop is given as data.
    :param w: The frequencies of those data in rad/s.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :returns: ``Gm``, the gain margin as a ratio, not in dB. ``Pm``, the phase margin in degrees. ``Wcg``, the frequency
        of Gm, where the phase is -180 degrees. ``Wcp``, the frequency of Pm, where the gain is 1. Both frequencies are
        in rad/s.

    >>> Gm, Pm, Wcg, Wcp = margin(16 / tf([1, 1], 1) ** 4, plot=False)
    >>> round(Gm, 6), round(Pm, 6)
    (0.25, -60.0)
    """
    if (phase is None) != (w is None):
        raise DrcTypeError("margin takes a system, or the magnitude, the phase in degrees and the frequencies")
    model = as_drawable(sys) if w is None else frd(sys, w, Phase=phase)
    require_siso(model)
    result = least_margins(model)
    if as_flag(plot, "plot"):
        _draw_margins(model, result, ax)
    return result


def _draw_margins(model: Drawable, margins: Margins, ax: Axes | None) -> None:
    Gm, Pm, Wcg, Wcp = margins
    crossovers = [w for w in (Wcg, Wcp) if 0 < w < np.inf]
    data = bode_data(model, _grid_around(crossovers, model))
    board = _draw_bode([Curve(model, label=model.Name)], [data], ax, "Stability margins", _Units(), is_automatic=True)
    top, bottom = board.axes[:, 0]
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
    _frame_phase(bottom, also_up_to=max(crossovers, default=0.0))
    set_heading(top, f"Gm = {decibels(np.array(Gm)):.3g} dB{_at(Wcg)},  Pm = {Pm:.3g} deg{_at(Wcp)}")


def _grid_around(crossovers: list[float], model: Drawable) -> np.ndarray:
    """Return the model's usual grid, with its ends moved to between one and two decades beyond the crossovers."""
    grid = plotting_grids([model], None)[0]
    low, high = grid[0], grid[-1]
    if crossovers:
        low = np.clip(low, min(crossovers) / _MOST_BEYOND, min(crossovers) / _LEAST_BEYOND)
        high = np.clip(high, max(crossovers) * _LEAST_BEYOND, max(crossovers) * _MOST_BEYOND)
    return plotting_grids([model], (low, high))[0]


def _at(w: float) -> str:
    return "" if np.isnan(w) else f" at {w:.3g} rad/s"
