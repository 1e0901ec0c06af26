"""Rise time, settling time and overshoot.

The step response is simulated on a grid that resolves its modes. Each feature is first bracketed between two samples,
and then read from a finer simulation between them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._blocks.nominal import on_nominal
from .._delays.frequency.stability import settles
from .._delays.model import Delayed
from .._delays.time.collocation import Piecewise
from .._delays.time.simulation import DelayedExperiment
from .._interface.display import readable
from .._interface.errors import DrcValueError
from .._interface.inputs import as_array, as_fraction, as_matrix, as_positive, as_scalar, as_vector
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix, System
from .._linalg.arrays import Array
from .._linalg.minimal import minimal
from .._models.convert import as_state_space, is_system
from .._models.lti import StateSpace
from .._models.time_response import HIDDEN_MODE_TOLERANCE, Experiment, in_safe_states, responses, simulate
from .frequency import dcgain
from .poles import isstable

# A mode is over after this many time constants.
_LIFETIME = 20.0
# While a mode lasts, it gets so many points for each radian that it turns through, or each time constant.
_POINTS_PER_RADIAN = 10
# Each stretch of equal steps has between so many points.
_LEAST_POINTS = 50
_MAX_POINTS = 200_000
# A rational model is simulated again on so many points between the samples that bracket a feature.
_FINE_POINTS = 2001
# A final value below this fraction of the peak is zero, but for rounding.
_ZERO_FINAL = 1e-12
# An overshoot or an undershoot below this fraction of the peak is a rounding error.
_NEGLIGIBLE_OVERSHOOT = 1e-9
# A response with delays is followed until it stays within this fraction of its peak from the final value.
_AT_REST = 1e-5
# The errors of that simulation are below this fraction of the peak.
_SIMULATION_NOISE = 1e-7
# Values that differ by less than this fraction differ by rounding only.
_LEVEL = 1e-12
# Each step of a simulation with delays gets so many points.
_POINTS_PER_STEP = 40
# So many more are put between two of those where a feature lies.
_ZOOMED_POINTS = 300
# A zero far beyond the poles acts within the first step. After this many halvings its dip is below 1e-9 of the peak.
_HALVINGS = 14

# From the indices of two samples, to finer times and values from the first to the last.
Zoom = Callable[[int, int], tuple[Array, Array]]


class _Thresholds(NamedTuple):
    """These are fractions of the final value."""

    settling_band: float
    rise_start: float
    rise_end: float


@readable(
    "Step response figures",
    RiseTime="in seconds",
    SettlingTime="in seconds",
    SettlingMin="least value after the rise",
    SettlingMax="largest value after the rise",
    Overshoot="in percent",
    Undershoot="in percent",
    Peak="largest magnitude",
    PeakTime="in seconds",
)
class StepInfo(NamedTuple):
    RiseTime: float
    SettlingTime: float
    SettlingMin: float
    SettlingMax: float
    Overshoot: float
    Undershoot: float
    Peak: float
    PeakTime: float


@on_nominal
@takes_pairs()
def stepinfo(
    sys: System,
    t: Matrix | None = None,
    yfinal: Matrix | None = None,
    *,
    SettlingTimeThreshold: float = 0.02,
    RiseTimeLimits: Matrix = (0.1, 0.9),
) -> StepInfo | list[list[StepInfo]]:
    """Compute the rise time, the settling time, the overshoot and other figures of a step response.

    Call it as::

        info = stepinfo(sys)
        info = stepinfo(y, t, yfinal)  # of a recorded response

    For a system, the figures are computed from the model itself, so they do not depend on a grid of times. The system
    must be stable, or it has no final value. A time that is never reached is inf.

    :param sys: A stable system, or the values y of a recorded step response.
    :param t: The times of the recorded response. For a system, these times or this final time limit the search.
    :param yfinal: The final value of the response. For a system, the default is the DC gain.
    :param SettlingTimeThreshold: The response has settled once it stays this close to the final value, as a fraction of
        that value.
    :param RiseTimeLimits: The two fractions of the final value between which the rise time is measured.
    :returns: ``RiseTime`` and ``SettlingTime``, in seconds. ``SettlingMin`` and ``SettlingMax``, the least and the
        largest value after the rise. ``Overshoot`` and ``Undershoot``, in percent. ``Peak``, the largest absolute
        value, and ``PeakTime``, when it occurs. With several channels, the result is a nested list, indexed
        [output][input].

    >>> round(stepinfo(tf(1, [1, 1])).RiseTime, 4)
    2.1972
    """
    band = as_fraction(SettlingTimeThreshold, "SettlingTimeThreshold")
    limits = as_vector(RiseTimeLimits, "RiseTimeLimits", 2)
    if not 0 <= limits[0] < limits[1] <= 1:
        raise DrcValueError("RiseTimeLimits must be two rising fractions of the final value, such as (0.1, 0.9)")
    thresholds = _Thresholds(band, *limits)
    if not is_system(sys):
        return _of_record(as_vector(sys, "y"), t, yfinal, thresholds)
    model = sys if isinstance(sys, Delayed) else as_state_space(sys)
    p, m = model.shape
    finals = None if yfinal is None else np.broadcast_to(_final_values(yfinal, p, m), (p, m))

    def of_channel(i: int, j: int) -> StepInfo:
        final = None if finals is None else float(finals[i, j])
        channel = model[i, j]
        if isinstance(channel, Delayed):
            return _of_delayed_model(channel, t, final, thresholds)
        return _of_rational_model(channel, t, final, thresholds)

    return of_channel(0, 0) if p * m == 1 else [[of_channel(i, j) for j in range(m)] for i in range(p)]


def _final_values(yfinal: Matrix, p: int, m: int) -> Array:
    values = as_array(yfinal, "yfinal")
    return values.ravel() if values.size == 1 else as_matrix(values, "yfinal", p, m)


def _of_record(y: Array, times: Matrix | None, yfinal: Matrix | None, thresholds: _Thresholds) -> StepInfo:
    t = np.arange(len(y), dtype=float) if times is None else as_vector(times, "t", len(y))
    if (np.diff(t) < 0).any():
        raise DrcValueError("t must be rising times; for MATLAB's (num, den), pass tf(num, den)")
    if len(y) < 2:
        raise DrcValueError("y must be a system or a recorded response")
    final = y[-1] if yfinal is None else as_scalar(yfinal, "yfinal")
    return _read_features(_straight_curve(t, y), final, thresholds)


def _of_rational_model(
    model: StateSpace, times: Matrix | None, final: float | None, thresholds: _Thresholds
) -> StepInfo:
    if not isstable(model):  # the unstable modes may be hidden from this channel
        model = StateSpace(minimal(model._matrices, model.Ts != 0, HIDDEN_MODE_TOLERANCE), model._labels)
    gain = float(dcgain(model))
    if not (isstable(model) and np.isfinite(gain)):  # rounding may have moved an integrator to the stable side
        raise DrcValueError("sys is not stable, so its step response has no final value")
    final = gain if final is None else final
    modes = Experiment.step(model).modes()
    lifetimes = _lifetimes(modes)
    model = in_safe_states(model, lifetimes.max(initial=0))[0]
    experiment = Experiment.step(model)
    has_even_steps = model.Ts != 0 or len(modes) == 0
    if times is not None and (has_even_steps or as_array(times, "t").ndim):
        t = responses([experiment], times)[0].t
    elif has_even_steps:  # each pole at z = 0 takes one more sample
        t = experiment.grid(lifetimes.max(initial=0) + model._time_unit * (len(model.A) + 1))
    else:
        t = _graded_times(modes, lifetimes)
        if times is not None:
            end = as_positive(times, "t")
            t = np.append(t[t < end], end)
    outputs, states = experiment.run(t)
    y = outputs[:, 0, 0]

    def zoom(first: int, last: int) -> tuple[Array, Array]:
        elapsed = np.linspace(0, t[last] - t[first], _FINE_POINTS)
        values = simulate(model, elapsed, np.ones((_FINE_POINTS, 1, 1)), states[first])[0]
        return t[first] + elapsed, values[:, 0, 0]

    return _read_features(_held_curve(t, y) if model.Ts else _StepCurve(t, y, zoom), final, thresholds)


def _lifetimes(modes: Array) -> Array:
    """The time after which each mode has died out. A k-fold pole lasts about 2 k time constants longer."""
    decay_rates = -modes.real
    multiplicities = (abs(modes[:, None] - modes) < decay_rates).sum(axis=1)
    return (_LIFETIME + 2 * multiplicities) / decay_rates


def _graded_times(modes: Array, lifetimes: Array) -> Array:
    """Stretches of equal steps that resolve the fastest mode still alive, so that stiff systems need few points."""
    longest = lifetimes.max()
    # The stretches end at the lifetimes, rounded up to the longest one over a power of 4.
    ends = np.unique(4.0 ** np.ceil(np.log(lifetimes / longest) / np.log(4))) * longest
    stretches = []
    start = 0.0
    for end in ends:
        fastest = abs(modes[lifetimes > start]).max()
        count = np.clip(_POINTS_PER_RADIAN * (end - start) * fastest, _LEAST_POINTS, _MAX_POINTS)
        stretches.append(np.linspace(start, end, int(count))[1:])
        start = end
    within_first_step = stretches[0][0] / 2.0 ** np.arange(_HALVINGS, 0, -1)
    return np.concatenate([[0.0], within_first_step, *stretches])


def _of_delayed_model(model: Delayed, times: Matrix | None, final: float | None, thresholds: _Thresholds) -> StepInfo:
    model._require_causal()
    if model._parts and times is None:  # a dead time only shifts the response
        info = _of_rational_model(as_state_space(model._parts.rational), None, final, thresholds)
        dead_time = model._parts.total.item() * model._time_unit
        return info._replace(SettlingTime=info.SettlingTime + dead_time, PeakTime=info.PeakTime + dead_time)
    experiment = DelayedExperiment(model, "step")
    if not settles(model):
        raise DrcValueError("sys is not stable, so its step response has no final value")
    gain = float(dcgain(model))
    final = gain if final is None else final
    if times is not None and as_array(times, "t").ndim:
        y, t, _ = experiment.response(times)
        return _read_features(_held_curve(t, y) if model.Ts else _straight_curve(t, y), final, thresholds)
    if times is None:
        end = np.inf
        response = experiment.until_settled(min(_AT_REST, thresholds.settling_band / 10))
    else:
        end = as_positive(times, "t")
        response = experiment.until(end)
    if model.Ts:
        return _read_features(_held_curve(response.edges[:-1], response.series[:, 0, 0, 0]), final, thresholds)
    return _read_features(_piecewise_curve(response, end, gain), final, thresholds)


class _StepCurve(NamedTuple):
    """A response at the sample times t, with a way to look between them."""

    t: Array
    y: Array
    zoom: Zoom

    def crossing_time(self, excess: Callable[[Array], Array], for_good: bool = False) -> float:
        """When `excess` of the response first reaches 0, or when it does so `for_good`. It is inf if that is never."""
        k = _crossing_index(excess(self.y), for_good)
        if k == 0:
            return float(self.t[0])
        if k == len(self.y):
            return np.inf
        times, values = self.zoom(k - 1, k)
        excesses = excess(values)
        k = min(max(_crossing_index(excesses, for_good), 1), len(times) - 1)
        return float(np.interp(0, excesses[k - 1 : k + 1], times[k - 1 : k + 1]))

    def extreme(self, sign: float, start: int = 0) -> tuple[float, float]:
        """The time and the value of the maximum from the sample `start` on, or with the sign -1 of the minimum."""
        k = start + int(np.argmax(sign * self.y[start:]))
        if not start < k < len(self.y) - 1:
            return float(self.t[k]), float(self.y[k])
        times, values = self.zoom(k - 1, k + 1)
        k = int(np.argmax(sign * values))
        return float(times[k]), float(values[k])


def _crossing_index(excesses: Array, for_good: bool) -> int:
    """The index of the first value that is not negative, or of the first after the last negative one."""
    is_negative = excesses < 0
    if for_good:
        return int(np.flatnonzero(is_negative)[-1]) + 1 if is_negative.any() else 0
    return len(excesses) if is_negative.all() else int(np.argmin(is_negative))


def _straight_curve(t: Array, y: Array) -> _StepCurve:
    """A recorded response is straight between its samples."""

    def zoom(first: int, last: int) -> tuple[Array, Array]:
        return t[first : last + 1], y[first : last + 1]

    return _StepCurve(t, y, zoom)


def _held_curve(t: Array, y: Array) -> _StepCurve:
    """A discrete response holds its value between its samples."""

    def zoom(first: int, last: int) -> tuple[Array, Array]:
        return np.repeat(t[first : last + 1], 2)[1:], np.repeat(y[first : last + 1], 2)[:-1]

    return _StepCurve(t, y, zoom)


def _piecewise_curve(response: Piecewise, end: float, gain: float) -> _StepCurve:
    """The simulated response of a continuous model with delays and this DC gain, up to the time `end`."""
    t, values = response.sampled(_POINTS_PER_STEP)
    y = values[t < end, 0, 0]
    if t[-1] >= end:
        t = np.append(t[t < end], end)
        y = np.append(y, response.at(np.array([end])))
    # The errors of the simulation are no overshoot, and no undershoot.
    noise = _SIMULATION_NOISE * abs(y).max()
    y = np.select([abs(y - gain) < noise, abs(y) < noise], [gain, 0], y)
    # The peak of a staircase is a level stretch, and its time is where that begins.
    for top in (y.min(), y.max()):
        y = np.where(abs(y - top) <= _LEVEL * abs(top), top, y)

    def zoom(first: int, last: int) -> tuple[Array, Array]:
        """A row per interval. The samples keep their values, since at a jump the same time has two."""
        times = np.linspace(t[first:last], t[first + 1 : last + 1], _ZOOMED_POINTS, endpoint=False).T
        values = response.at(times.ravel()).reshape(times.shape)
        starts = y[first:last, None]
        is_level_interval = (np.diff(y[first : last + 1]) == 0)[:, None]
        is_like_start = (times == times[:, :1]) | (abs(values - starts) < 2 * noise)
        values = np.where(is_level_interval & is_like_start, starts, values)
        values[:, 0] = y[first:last]
        return np.append(times, t[last]), np.append(values, y[last])

    return _StepCurve(t, y, zoom)


def _read_features(curve: _StepCurve, final: float, thresholds: _Thresholds) -> StepInfo:
    largest = abs(curve.y).max()
    sign = 1.0 if final >= 0 else -1.0
    size = abs(final) if abs(final) > _ZERO_FINAL * largest else 0.0

    rise_start = curve.crossing_time(lambda y: sign * y - thresholds.rise_start * size)
    rise_end = curve.crossing_time(lambda y: sign * y - thresholds.rise_end * size)
    band = thresholds.settling_band * (size or largest)
    settling_time = curve.crossing_time(lambda y: band - abs(y - final), for_good=True)
    low, high = _range_after_rise(curve, rise_end, level=sign * thresholds.rise_end * size)

    peak_sign = np.sign(curve.y[np.argmax(abs(curve.y))]) or 1.0
    peak_time, peak = curve.extreme(peak_sign)
    _, furthest_forward = curve.extreme(sign)
    _, furthest_back = curve.extreme(-sign)

    def in_percent(amount: float) -> float:
        if not amount > _NEGLIGIBLE_OVERSHOOT * abs(peak):
            return 0.0
        return 100 * amount / size if size else np.inf

    return StepInfo(
        RiseTime=rise_end - rise_start if rise_end < np.inf else np.inf,
        SettlingTime=settling_time,
        SettlingMin=low,
        SettlingMax=high,
        Overshoot=in_percent(sign * furthest_forward - size),
        Undershoot=in_percent(-sign * furthest_back),
        Peak=abs(peak),
        PeakTime=peak_time,
    )


def _range_after_rise(curve: _StepCurve, rise_end: float, level: float) -> tuple[float, float]:
    """The least and the largest value from the time `rise_end` on, at which the response crosses the `level`."""
    t = curve.t
    first = min(int(np.searchsorted(t, rise_end)), len(t) - 1)
    first = int(np.searchsorted(t, t[first], "right")) - 1  # past a jump at that time
    is_between_samples = first > 0 and rise_end < t[first]
    at_rise_end = level if is_between_samples else curve.y[first]
    _, least = curve.extreme(-1, first)
    _, largest = curve.extreme(1, first)
    return float(min(least, at_rise_end)), float(max(largest, at_rise_end))
