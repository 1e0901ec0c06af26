"""Where a scalar response crosses a level: stability margins and bandwidth."""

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
from .grids import features, nyquist_frequency, search_grid, sign_changes
from .poles import isstable

# Data reach the Nyquist frequency if they end within this share of it, as with pi typed to a few digits.
_AT_END = 1e-4
# A loop with internal delays can cross the gain 1 in each of their turns. The search stops at so many.
_MAX_CROSSOVERS = 2000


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
    """Every crossover of the loop `sys`: gain margins as ratios, phase margins in degrees, and delay margins.

    Delay margins are in seconds, or in samples if discrete. `Stable` refers to the loop under unit negative feedback.
    With delays, the ten gain margins nearest to 1 are listed; one that is only approached has the frequency inf.
    For data from `frd` `Stable` is None, and gain and phase are interpolated over the logarithm of the frequency.

    :param sys: The open loop, with one channel.
    :returns: ``GainMargin``, ``PhaseMargin`` and ``DelayMargin``, each with its frequencies, and ``Stable``.

    >>> allmargin(tf(2, [1, -1])).GainMargin
    array([0.5])
    """
    if isinstance(sys, FrequencyResponse):
        return _of_data(sys)
    model = as_model_with_delays(sys)
    require_siso(model)
    Gm, Wcg, Pm, Wcp = _margins_with_delays(model) if isinstance(model, Delayed) else _rational_margins(model)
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


def _rational_margins(model: LTI) -> _Crossovers:
    L, grid = _response_and_grid(model)
    unit = _gain_crossovers(L, grid)
    with np.errstate(all="ignore"):
        # Rounding alone must not make crossings where the phase stays at 180 degrees.
        real = sign_changes(lambda w: L(w).imag, grid[abs(np.sin(np.angle(L(grid)))) > 1e-10])
        real = real[(abs(np.sin(np.angle(L(real)))) < 1e-6) & (abs(L(real * (1 + 1e-9)) / L(real) - 1) < 0.5)]
    top = nyquist_frequency(model)
    at_top = L(np.array([top])).real if model.Ts else as_state_space(model).D[0] if model._is_proper else np.zeros(1)
    w, gains = np.concatenate([[0], real, [top]]), np.concatenate([[dcgain(model)], L(real).real, at_top])
    negative = np.isfinite(gains) & (gains < -1e-14 * np.median(abs(L(grid)))) & ((w < np.inf) | (not model._is_static))
    return _Crossovers(-1 / gains[negative], w[negative], np.degrees(np.angle(-L(unit))), unit)


def _response_and_grid(model: LTI) -> tuple[Callable[[Array], Array], Array]:
    """The closed loop's poles lie around the crossovers, so the grid spans them too."""
    values = evaluator(model)
    try:
        roots = np.append(features(model), features(as_siso(feedback(model))))
    except DrcValueError:  # the loop is ill posed
        roots = features(model)
    return lambda w: values(on_boundary(model, w))[0, 0], search_grid(model, roots)


def _gain_crossovers(L: Callable[[Array], Array], grid: Array) -> Array:
    with np.errstate(all="ignore"):
        # Rounding alone must not make crossings where the gain stays at 1.
        return sign_changes(lambda w: np.log(abs(L(w))), grid[abs(np.log(abs(L(grid)))) > 1e-12])


def _margins_with_delays(model: Delayed) -> _Crossovers:
    """A dead time leaves the gain as it is, so it is kept apart from the rest of the loop."""
    if parts := model._parts:
        equations = DelayEquations.of(loop_of_rational(parts.rational))
        dead_time = parts.total.item() * model._time_unit
        unit = _gain_crossovers(*_response_and_grid(parts.rational))
    else:
        equations, dead_time = model._equations, 0.0
        unit = level_crossings(equations, 1.0, _MAX_CROSSOVERS)
    if not (dead_time or equations.total_delay):  # the delays have cancelled, or lie in other channels
        return _rational_margins(as_siso(parts.rational if parts else model))
    if len(unit) == _MAX_CROSSOVERS:
        warn(f"the gain crosses 1 in every turn of the delays; margins above {unit[-1]:.4g} rad/s are missing")
    real, gains = phase_crossovers(model._equations, equations, dead_time)
    return _Crossovers(1 / gains, real, np.degrees(np.angle(-freqresp(model, unit)[0, 0])), unit)


def _of_data(data: FrequencyResponse) -> AllMargins:
    require_siso(data)
    w, L = _down_to_zero(data.Frequency, data.ResponseData[0, 0])
    w, L = w[(w > 0) & (L != 0)], L[(w > 0) & (L != 0)]
    x, gain, phase = np.log(w), np.log(abs(L)), np.unwrap(np.angle(-L))

    def crossings(values: Array) -> Array:
        k = np.flatnonzero((values[:-1] < 0) != (values[1:] < 0))
        return x[k] + (x[k + 1] - x[k]) * values[k] / (values[k] - values[k + 1])

    turns = np.unique(np.round(phase / (2 * np.pi)))
    unit, real = crossings(gain), np.sort(np.concatenate([[], *(crossings(phase - 2 * np.pi * k) for k in turns)]))
    margins, gains = (np.interp(at, x, y) if len(at) else at for at, y in ((unit, phase), (real, gain)))
    margins, w = np.angle(np.exp(1j * margins)), np.exp(unit)
    crossovers = dict(zip(np.exp(real), np.exp(-gains)))
    # At the two ends of the axis the curve meets its mirror image, so it need only touch the real axis.
    top = nyquist_frequency(data)
    for frequency, value in zip(data.Frequency[[0, -1]], data.ResponseData[0, 0, [0, -1]]):
        if (frequency == 0 or abs(frequency / top - 1) < _AT_END) and value.real < 0:
            crossovers = {at: margin for at, margin in crossovers.items() if abs(at - frequency) > _AT_END * frequency}
            crossovers[frequency] = -1 / value.real
    if data.Frequency[-1] < top * (1 - _AT_END) and abs(data.ResponseData[0, 0, -1]) > 1:
        warn(f"the gain is still above 1 where the data end, at {data.Frequency[-1]:.4g} rad/s: margins may be missing")
    at, gains = np.array(sorted(crossovers.items())).reshape(-1, 2).T
    return AllMargins(gains, at, np.degrees(margins), w, margins / w / data._time_unit, w, None)


def _down_to_zero(w: Array, L: Array) -> tuple[Array, Array]:
    """With points between frequency 0 and the next, on a first-order lag or lead through the two."""
    if len(w) < 2 or w[0] > 0 or not L[:2].all():
        return w, L
    shares, power = np.geomspace(1e-4, 1, 200)[:-1], -1 if abs(L[1]) < abs(L[0]) else 1
    between = (L[0] ** power + shares * (L[1] ** power - L[0] ** power)) ** power
    return np.insert(w, 1, shares * w[1]), np.insert(L, 1, between)


def least_margins(model: LTI | Delayed | FrequencyResponse) -> Margins:
    """These need no verdict on the closed loop."""
    if isinstance(model, FrequencyResponse):
        every = _Crossovers(*_of_data(model)[:4])
    else:
        every = _margins_with_delays(model) if isinstance(model, Delayed) else _rational_margins(model)
    gains = zip(every.gain_margins.tolist(), every.phase_crossovers.tolist())
    phases = zip(every.phase_margins.tolist(), every.gain_crossovers.tolist())
    Gm, Wcg = min(gains, key=lambda pair: round(abs(np.log(pair[0])), 9), default=(np.inf, np.nan))
    Pm, Wcp = min(phases, key=lambda pair: abs(pair[0]), default=(np.inf, np.nan))
    return Margins(Gm, Pm, Wcg, Wcp)


@on_nominal
def bandwidth(sys: System, dbdrop: float = -3) -> float:
    """The first frequency in rad/s at which the gain is `dbdrop` decibels below the DC gain; inf if it never is.

    For data from `frd`, the gain at the lowest frequency stands for the DC gain.

    :param sys: A system with one channel.
    :param dbdrop: A negative number of decibels.
    :returns: The frequency in rad/s.

    >>> round(bandwidth(tf(1, [1, 1])), 4)
    0.9976
    """
    if (drop := as_scalar(dbdrop, "dbdrop")) >= 0:
        raise DrcValueError(f"dbdrop must be negative, but is {drop:g}")
    model = sys if isinstance(sys, FrequencyResponse) else as_model_with_delays(sys)
    require_siso(model)
    if isinstance(model, Delayed) and model._parts:
        model = model._parts.rational
    if isinstance(model, FrequencyResponse):
        w, gains = model.Frequency, abs(model.ResponseData[0, 0])
        if not len(below := np.flatnonzero(gains < (level := gains[0] * 10 ** (drop / 20)))):
            raise DrcValueError(f"the gain has not dropped by {-drop:g} dB where the data end, at {w[-1]:.4g} rad/s")
        return float(np.interp(level, gains[[below[0], below[0] - 1]], w[[below[0], below[0] - 1]]))
    if not 0 < (level := abs(float(dcgain(model))) * 10 ** (drop / 20)) < np.inf:
        raise DrcValueError("the bandwidth is undefined, because the DC gain of sys is zero or infinite")
    if isinstance(model, Delayed):
        found = level_crossings(model._equations, level, 1)
    else:
        found = _gain_crossovers(*_response_and_grid(as_siso(model / level)))
    return float(found[0]) if len(found) else np.inf
