"""Where a scalar response crosses a level: stability margins and bandwidth.

The crossovers of a rational loop are bracketed on a grid that resolves its open and closed loop, and then bisected.
Those of a loop with delays come from the search in `_delays.frequency`, and those of data are interpolated.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import on_nominal
from .._delays.equations import DelayEquations
from .._delays.frequency.crossovers import level_crossings, phase_crossovers
from .._delays.loop import loop_of_rational
from .._delays.model import Delayed, as_model_with_delays
from .._interface.display import Report, brief, fields_of, number_text, prints_its_report
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_scalar
from .._interface.types import System
from .._linalg.arrays import Array
from .._models.connections import feedback
from .._models.convert import as_siso, as_state_space, require_siso
from .._models.evaluation import evaluator, on_boundary
from .._models.lti import LTI
from .frequency import dcgain, freqresp
from .grids import nyquist_frequency, shaping_roots, spanning_grid
from .poles import isstable

# Data reach the Nyquist frequency if they end within this fraction of it, as with pi typed to a few digits.
_AT_END = 1e-4
# A loop with internal delays can cross the gain 1 in each of their turns. The search stops at so many.
_MAX_CROSSOVERS = 2000
# The grid reaches this factor beyond the poles and zeros of the open and the closed loop.
_BEYOND_ROOTS = 1e4
_POINTS_PER_DECADE = 100
# A bisection gains one bit, and a float has so many.
_BISECTIONS = 52
# Rounding alone must not make crossings where the gain stays at 1. So points this near to it are not on either side.
_GAIN_NOISE = 1e-12
# The same holds where the phase stays at 180 degrees. This is in radians.
_PHASE_NOISE = 1e-10
# A value below this fraction of the typical gain is a zero of the loop, and gives no gain margin.
_NEGLIGIBLE_GAIN = 1e-14


@prints_its_report
class AllMargins(NamedTuple):
    GainMargin: Array
    GMFrequency: Array
    PhaseMargin: Array
    PMFrequency: Array
    DelayMargin: Array
    DMFrequency: Array
    Stable: bool | None

    def _report(self) -> Report:
        verdicts = {
            True: "The closed loop is stable.",
            False: "The closed loop is not stable.",
            None: "Data cannot show whether the closed loop is stable.",
        }
        remarks = [verdicts[self.Stable]]
        tables = []
        if len(self.GainMargin):
            with np.errstate(divide="ignore"):
                columns = zip(self.GMFrequency, self.GainMargin, 20 * np.log10(self.GainMargin))
            headings = ["GMFrequency (rad/s)", "GainMargin", "in dB"]
            tables.append([headings, *([number_text(value) for value in row] for row in columns)])
        else:
            remarks.append("The phase never crosses -180 degrees.")
        if len(self.PhaseMargin):
            columns = zip(self.PMFrequency, self.PhaseMargin, self.DelayMargin)
            headings = ["PMFrequency (rad/s)", "PhaseMargin (deg)", "DelayMargin (s, or samples)"]
            tables.append([headings, *([number_text(value) for value in row] for row in columns)])
        else:
            remarks.append("The gain never crosses 1.")
        return Report("Stability margins at the crossovers", remarks=remarks, tables=tables)


@prints_its_report
class Margins(NamedTuple):
    Gm: float
    Pm: float
    Wcg: float
    Wcp: float

    def _report(self) -> Report:
        in_dB = 20 * np.log10(self.Gm) if self.Gm else -np.inf
        fields = [["Gm", "gain margin", f"{brief(self.Gm)}, which is {in_dB:.3g} dB"]]
        fields += fields_of(
            self, Pm="phase margin in degrees", Wcg="frequency of Gm in rad/s", Wcp="frequency of Pm in rad/s"
        )
        remark = "They hold only if the closed loop is stable. allmargin tells whether it is."
        return Report("Stability margins", fields, [remark])


@on_nominal
def allmargin(sys: System) -> AllMargins:
    """Compute the gain, phase and delay margins of a loop at all of its crossover frequencies.

    Call it as::

        margins = allmargin(L)

    The margins are those of the negative feedback loop ``feedback(L, 1)``. A loop with delays has infinitely many gain
    margins, and the ten nearest to 1 are listed. A margin that is only approached as the frequency grows has the
    frequency inf. For data from `frd`, gain and phase are interpolated over the logarithm of the frequency.

    :param sys: The open loop L, with one input and one output.
    :returns: ``GainMargin``, as ratios and not in dB, at the frequencies ``GMFrequency`` in rad/s. ``PhaseMargin``, in
        degrees, at ``PMFrequency``. ``DelayMargin``, in seconds or for a discrete loop in samples, at ``DMFrequency``.
        ``Stable``, whether the closed loop is stable, or None for `frd` data.

    >>> allmargin(tf(2, [1, -1])).GainMargin
    array([0.5])
    """
    if isinstance(sys, FrequencyResponse):
        return _margins_of_data(sys)
    model = as_model_with_delays(sys)
    require_siso(model)
    Gm, Wcg, Pm, Wcp = _crossovers(model)
    try:
        closed = feedback(model)
    except DrcValueError:  # the loop is ill posed
        closed = None
    is_stable = closed is not None and isstable(closed)
    lags = np.radians(np.mod(Pm, 360) if is_stable else Pm)
    return AllMargins(Gm, Wcg, Pm, Wcp, lags / Wcp / model._time_unit, Wcp, is_stable)


class _Crossovers(NamedTuple):
    gain_margins: Array
    phase_crossovers: Array
    phase_margins: Array
    gain_crossovers: Array


def least_margins(model: LTI | Delayed | FrequencyResponse) -> Margins:
    """The gain margin nearest to 1 and the phase margin nearest to 0. These need no verdict on the closed loop."""
    found = _crossovers(model)
    gains = zip(found.gain_margins.tolist(), found.phase_crossovers.tolist())
    phases = zip(found.phase_margins.tolist(), found.gain_crossovers.tolist())
    # Of gain margins that are equal but for rounding, the first is taken.
    Gm, Wcg = min(gains, key=lambda pair: round(abs(np.log(pair[0])), 9), default=(np.inf, np.nan))
    Pm, Wcp = min(phases, key=lambda pair: abs(pair[0]), default=(np.inf, np.nan))
    return Margins(Gm, Pm, Wcg, Wcp)


def _crossovers(model: LTI | Delayed | FrequencyResponse) -> _Crossovers:
    if isinstance(model, FrequencyResponse):
        margins = _margins_of_data(model)
        return _Crossovers(margins.GainMargin, margins.GMFrequency, margins.PhaseMargin, margins.PMFrequency)
    if isinstance(model, Delayed):
        return _crossovers_with_delays(model)
    return _rational_crossovers(model)


def _rational_crossovers(model: LTI) -> _Crossovers:
    L, grid = _response_and_grid(model)
    at_unit_gain = _gain_crossovers(L, grid)
    phase_margins = np.degrees(np.angle(-L(at_unit_gain)))
    # The response is also real at both ends of the axis.
    inner = _real_axis_crossings(L, grid)
    top = nyquist_frequency(model)
    if model.Ts:
        at_top = L(np.array([top])).real
    elif model._is_proper:
        at_top = as_state_space(model).D[0]
    else:
        at_top = np.zeros(1)
    w = np.concatenate([[0], inner, [top]])
    values = np.concatenate([[dcgain(model)], L(inner).real, at_top])
    is_crossover = np.isfinite(values) & (values < -_NEGLIGIBLE_GAIN * np.median(abs(L(grid))))
    if model._is_static:  # its one margin is listed at the frequency 0 already
        is_crossover &= w < np.inf
    return _Crossovers(-1 / values[is_crossover], w[is_crossover], phase_margins, at_unit_gain)


def _response_and_grid(model: LTI) -> tuple[Callable[[Array], Array], Array]:
    """L as a function of frequency, and a grid that is fine enough to show each of its crossovers.

    The closed loop's poles lie around the crossovers, so the grid spans them too.
    """
    values = evaluator(model)
    try:
        roots = np.append(shaping_roots(model), shaping_roots(as_siso(feedback(model))))
    except DrcValueError:  # the loop is ill posed
        roots = shaping_roots(model)
    grid = spanning_grid(roots, nyquist_frequency(model), _BEYOND_ROOTS, _POINTS_PER_DECADE)
    return lambda w: values(on_boundary(model, w))[0, 0], grid


def _gain_crossovers(L: Callable[[Array], Array], grid: Array) -> Array:
    def log_gain(w: Array) -> Array:
        return np.log(abs(L(w)))

    with np.errstate(all="ignore"):
        return _bisect_sign_changes(log_gain, grid[abs(log_gain(grid)) > _GAIN_NOISE])


def _real_axis_crossings(L: Callable[[Array], Array], grid: Array) -> Array:
    def off_axis(w: Array) -> Array:
        return abs(np.sin(np.angle(L(w))))

    with np.errstate(all="ignore"):
        w = _bisect_sign_changes(lambda w: L(w).imag, grid[off_axis(grid) > _PHASE_NOISE])
        # The imaginary part also changes sign at an undamped pole or zero, but there the phase jumps.
        is_real = off_axis(w) < 1e-6
        is_continuous = abs(L(w * (1 + 1e-9)) / L(w) - 1) < 0.5
    return w[is_real & is_continuous]


def _bisect_sign_changes(function: Callable[[Array], Array], grid: Array) -> Array:
    """The roots of a function between the grid points where its sign changes, by bisection of all at once."""
    signs = np.sign(function(grid))
    grid, signs = grid[signs != 0], signs[signs != 0]
    k = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    if len(k) == 0:
        return np.zeros(0)
    left, right = grid[k], grid[k + 1]
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        is_before_root = np.sign(function(middle)) == signs[k]
        left = np.where(is_before_root, middle, left)
        right = np.where(is_before_root, right, middle)
    return (left + right) / 2


def _crossovers_with_delays(model: Delayed) -> _Crossovers:
    """A dead time leaves the gain as it is, so it is kept apart from the rest of the loop."""
    parts = model._parts
    if parts:
        equations = DelayEquations.of(loop_of_rational(parts.rational))
        dead_time = parts.total.item() * model._time_unit
        at_unit_gain = _gain_crossovers(*_response_and_grid(parts.rational))
    else:
        equations = model._equations
        dead_time = 0.0
        at_unit_gain = level_crossings(equations, 1.0, _MAX_CROSSOVERS)
    if not (dead_time or equations.total_delay):  # the delays have cancelled, or lie in other channels
        return _rational_crossovers(as_siso(parts.rational if parts else model))
    if len(at_unit_gain) == _MAX_CROSSOVERS:
        last = at_unit_gain[-1]
        warn(f"the gain crosses 1 in every turn of the delays; margins above {last:.4g} rad/s are missing")
    at_half_turn, gains = phase_crossovers(model._equations, equations, dead_time)
    phase_margins = np.degrees(np.angle(-freqresp(model, at_unit_gain)[0, 0]))
    return _Crossovers(1 / gains, at_half_turn, phase_margins, at_unit_gain)


def _margins_of_data(data: FrequencyResponse) -> AllMargins:
    """The gain and the phase of -L are straight between the points of a Bode diagram."""
    require_siso(data)
    w, L = _fill_gap_above_zero(data.Frequency, data.ResponseData[0, 0])
    has_logarithm = (w > 0) & (L != 0)
    log_w = np.log(w[has_logarithm])
    log_gain = np.log(abs(L[has_logarithm]))
    phase = np.unwrap(np.angle(-L[has_logarithm]))

    def zeros_of(values: Array) -> Array:
        k = np.flatnonzero((values[:-1] < 0) != (values[1:] < 0))
        return log_w[k] + (log_w[k + 1] - log_w[k]) * values[k] / (values[k] - values[k + 1])

    def interpolate(values: Array, places: Array) -> Array:
        return np.interp(places, log_w, values) if len(places) else places

    at_unit_gain = zeros_of(log_gain)
    Wcp = np.exp(at_unit_gain)
    lags = np.angle(np.exp(1j * interpolate(phase, at_unit_gain)))

    turns = np.unique(np.round(phase / (2 * np.pi)))
    at_half_turn = np.sort(np.concatenate([[], *(zeros_of(phase - 2 * np.pi * k) for k in turns)]))
    inner_margins = dict(zip(np.exp(at_half_turn), np.exp(-interpolate(log_gain, at_half_turn))))
    gain_margins = _with_margins_at_ends(inner_margins, data)
    Wcg, Gm = np.array(sorted(gain_margins.items())).reshape(-1, 2).T

    if data.Frequency[-1] < nyquist_frequency(data) * (1 - _AT_END) and abs(data.ResponseData[0, 0, -1]) > 1:
        warn(f"the gain is still above 1 where the data end, at {data.Frequency[-1]:.4g} rad/s: margins may be missing")
    return AllMargins(Gm, Wcg, np.degrees(lags), Wcp, lags / Wcp / data._time_unit, Wcp, Stable=None)


def _with_margins_at_ends(margins: dict[float, float], data: FrequencyResponse) -> dict[float, float]:
    """Add to the gain margins by frequency those at 0 and at the Nyquist frequency.

    There the curve meets its mirror image, so it need only touch the real axis.
    """
    top = nyquist_frequency(data)
    for frequency, value in zip(data.Frequency[[0, -1]], data.ResponseData[0, 0, [0, -1]]):
        is_end_of_axis = frequency == 0 or abs(frequency / top - 1) < _AT_END
        if is_end_of_axis and value.real < 0:
            margins = {w: margin for w, margin in margins.items() if abs(w - frequency) > _AT_END * frequency}
            margins[frequency] = -1 / value.real
    return margins


def _fill_gap_above_zero(w: Array, L: Array) -> tuple[Array, Array]:
    """Add four decades of points between the frequency 0 and the next, on a first-order lag or lead through the two."""
    if len(w) < 2 or w[0] > 0 or not L[:2].all():
        return w, L
    fractions = np.geomspace(1e-4, 1, 200)[:-1]
    power = -1 if abs(L[1]) < abs(L[0]) else 1  # for a lag 1 / L is linear in w, and for a lead L is
    between = (L[0] ** power + fractions * (L[1] ** power - L[0] ** power)) ** power
    return np.insert(w, 1, fractions * w[1]), np.insert(L, 1, between)


@on_nominal
def bandwidth(sys: System, dbdrop: float = -3) -> float:
    """Find the first frequency at which the gain of a system has dropped 3 dB below its DC gain.

    Call it as::

        wb = bandwidth(sys)
        wb = bandwidth(sys, dbdrop)

    For data from `frd`, the gain at the lowest frequency stands for the DC gain.

    :param sys: A system with one input and one output, usually a closed loop.
    :param dbdrop: The drop in dB, as a negative number.
    :returns: The frequency in rad/s, or inf if the gain never drops that far.

    >>> round(bandwidth(tf(1, [1, 1])), 4)
    0.9976
    """
    drop = as_scalar(dbdrop, "dbdrop")
    if drop >= 0:
        raise DrcValueError(f"dbdrop must be negative, but is {drop:g}")
    model = sys if isinstance(sys, FrequencyResponse) else as_model_with_delays(sys)
    require_siso(model)
    if isinstance(model, Delayed) and model._parts:
        model = model._parts.rational
    if isinstance(model, FrequencyResponse):
        return _bandwidth_of_data(model, drop)
    level = abs(float(dcgain(model))) * 10 ** (drop / 20)
    if not 0 < level < np.inf:
        raise DrcValueError("the bandwidth is undefined, because the DC gain of sys is zero or infinite")
    if isinstance(model, Delayed):
        found = level_crossings(model._equations, level, 1)
    else:
        found = _gain_crossovers(*_response_and_grid(as_siso(model / level)))
    return float(found[0]) if len(found) else np.inf


def _bandwidth_of_data(data: FrequencyResponse, drop: float) -> float:
    w = data.Frequency
    gains = abs(data.ResponseData[0, 0])
    level = gains[0] * 10 ** (drop / 20)
    below = np.flatnonzero(gains < level)
    if len(below) == 0:
        raise DrcValueError(f"the gain has not dropped by {-drop:g} dB where the data end, at {w[-1]:.4g} rad/s")
    bracket = [below[0], below[0] - 1]  # in the order of rising gain
    return float(np.interp(level, gains[bracket], w[bracket]))
