"""Rise time, settling time and overshoot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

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
from .._models.time_response import CANCELS, Experiment, in_safe_states, responses, simulate
from .frequency import dcgain
from .poles import isstable

# A mode is over after this many time constants.
_LIFETIME = 20.0
_MAX_POINTS = 200_000
# A response with delays is followed until it stays within this fraction of its peak from the final value.
_AT_REST = 1e-5
# The errors of that simulation are below this fraction of the peak.
_SIMULATION_NOISE = 1e-7
# Values that differ by less than this fraction differ by rounding only.
_LEVEL = 1e-12
# Its steps get so many points each, and so many more are put between two of those where a feature lies.
_POINTS_PER_STEP = 40
_ZOOMED_POINTS = 300
# A zero far beyond the poles acts within the first step. After this many halvings its dip is below 1e-9 of the peak.
_HALVINGS = 14

Zoom = Callable[[int, int], tuple[Array, Array]]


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
    """Features of the step response, with MATLAB's field names; overshoot and undershoot are in percent.

    For a system they are computed from the model, on no fixed grid; several channels give lists [output][input].
    `t` then limits the search to those times, or to that final time, and `yfinal` replaces the DC gain.
    ``stepinfo(y, t, yfinal)`` reads recorded data. Times that are never reached are inf.
    A system that is not stable has no final value and is refused.

    :param sys: A system, or a recorded response.
    :param t: The times.
    :param yfinal: The final value.
    :param SettlingTimeThreshold: The band around it, as a share of it.
    :param RiseTimeLimits: The two shares of it between which the rise is timed.
    :returns: ``RiseTime``, ``SettlingTime``, ``SettlingMin``, ``SettlingMax``, ``Overshoot``, ``Undershoot``, ``Peak``
        and ``PeakTime``.

    >>> round(stepinfo(tf(1, [1, 1])).RiseTime, 4)
    2.1972
    """
    band, limits = (
        as_fraction(SettlingTimeThreshold, "SettlingTimeThreshold"),
        as_vector(RiseTimeLimits, "RiseTimeLimits", 2),
    )
    if not 0 <= limits[0] < limits[1] <= 1:
        raise DrcValueError("RiseTimeLimits must be two rising fractions of the final value")
    if not is_system(sys):
        y = as_vector(sys, "y")
        t = np.arange(len(y), dtype=float) if t is None else as_vector(t, "t", len(y))
        if (np.diff(t) < 0).any():
            raise DrcValueError("t must be rising times; for MATLAB's (num, den), pass tf(num, den)")
        if len(y) < 2:
            raise DrcValueError("y must be a system or a recorded response")
        return _features(t, y, y[-1] if yfinal is None else as_scalar(yfinal, "yfinal"), band, limits, _between(t, y))
    model = sys if isinstance(sys, Delayed) else as_state_space(sys)
    p, m = model.shape
    finals = None if yfinal is None else np.broadcast_to(_final_values(yfinal, p, m), (p, m))

    def channel(i: int, j: int) -> StepInfo:
        final = None if finals is None else float(finals[i, j])
        if isinstance(part := model[i, j], Delayed):
            return _with_delays(part, t, final, band, limits)
        return _of_model(part, t, final, band, limits)

    return channel(0, 0) if p * m == 1 else [[channel(i, j) for j in range(m)] for i in range(p)]


def _final_values(yfinal: Any, p: int, m: int) -> Array:
    values = as_array(yfinal, "yfinal")
    return values.ravel() if values.size == 1 else as_matrix(values, "yfinal", p, m)


def _between(t: Array, y: Array) -> Zoom:
    return lambda first, last: (t[first : last + 1], y[first : last + 1])


def _held(t: Array, y: Array) -> Zoom:
    """A discrete response holds its value between samples."""
    return lambda first, last: (np.repeat(t[first : last + 1], 2)[1:], np.repeat(y[first : last + 1], 2)[:-1])


def _of_model(model: StateSpace, times: Any, final: float | None, band: float, limits: Array) -> StepInfo:
    model = model if isstable(model) else StateSpace(minimal(model._matrices, model.Ts != 0, CANCELS), model._labels)
    gain = float(dcgain(model))
    if not (isstable(model) and np.isfinite(gain)):  # rounding may have moved an integrator to the stable side
        raise DrcValueError("sys is not stable, so its step response has no final value")
    s, final = Experiment.step(model).modes(), gain if final is None else final
    lives = _lifetimes(s)
    model = in_safe_states(model, lives.max(initial=0))[0]
    experiment = Experiment.step(model)
    if times is not None and (model.Ts or len(s) == 0 or as_array(times, "t").ndim):
        t = responses([experiment], times)[0].t
    elif model.Ts or len(s) == 0:
        t = experiment.grid(lives.max(initial=0) + model._time_unit * (len(model.A) + 1))
    else:
        t = _graded_times(s, lives)
        if times is not None:
            end = as_positive(times, "t")
            t = np.append(t[t < end], end)
    y, x = experiment.run(t)

    def zoom(first: int, last: int) -> tuple[Array, Array]:
        fine = np.linspace(0, t[last] - t[first], 2001)
        return t[first] + fine, simulate(model, fine, np.ones((len(fine), 1, 1)), x[first])[0][:, 0, 0]

    return _features(t, y[:, 0, 0], final, band, limits, _held(t, y[:, 0, 0]) if model.Ts else zoom)


def _with_delays(model: Delayed, times: Matrix | None, final: float | None, band: float, limits: Array) -> StepInfo:
    model._require_causal()
    if model._parts and times is None:
        info = _of_model(as_state_space(model._parts.rational), None, final, band, limits)
        dead_time = model._parts.total.item() * model._time_unit
        return info._replace(SettlingTime=info.SettlingTime + dead_time, PeakTime=info.PeakTime + dead_time)
    experiment = DelayedExperiment(model, "step")
    if not settles(model):
        raise DrcValueError("sys is not stable, so its step response has no final value")
    gain = float(dcgain(model))
    final = gain if final is None else final
    if times is not None and as_array(times, "t").ndim:
        y, t, _ = experiment.response(times)
        return _features(t, y, final, band, limits, _held(t, y) if model.Ts else _between(t, y))
    end = np.inf if times is None else as_positive(times, "t")
    response = experiment.until_settled(min(_AT_REST, band / 10)) if times is None else experiment.until(end)
    if model.Ts:
        t, y = response.edges[:-1], response.series[:, 0, 0, 0]
        return _features(t, y, final, band, limits, _held(t, y))
    t, values = response.sampled(_POINTS_PER_STEP)
    y = values[t < end, 0, 0]
    if t[-1] >= end:
        t, y = np.append(t[t < end], end), np.append(y, response.at(np.array([end])))
    # The errors of the simulation are no overshoot, and no undershoot.
    noise = _SIMULATION_NOISE * abs(y).max()
    y = np.select([abs(y - gain) < noise, abs(y) < noise], [gain, 0], y)
    # The peak of a staircase is a level stretch, and its time is where that begins.
    for top in (y.min(), y.max()):
        y = np.where(abs(y - top) <= _LEVEL * abs(top), top, y)
    return _features(t, y, final, band, limits, _along(response, t, y, noise))


def _along(response: Piecewise, t: Array, y: Array, noise: float) -> Zoom:
    """The given points stay, since at a jump the same time has two values."""

    def zoom(first: int, last: int) -> tuple[Array, Array]:
        times = np.linspace(t[first:last], t[first + 1 : last + 1], _ZOOMED_POINTS, endpoint=False).T
        values = response.at(times.ravel()).reshape(times.shape)
        is_flat = (times == times[:, :1]) | (abs(values - y[first:last, None]) < 2 * noise)
        values = np.where(is_flat & (np.diff(y[first : last + 1]) == 0)[:, None], y[first:last, None], values)
        values[:, 0] = y[first:last]
        return np.append(times, t[last]), np.append(values, y[last])

    return zoom


def _lifetimes(s: Array) -> Array:
    """A k-fold pole lasts about 2 k time constants longer."""
    return (_LIFETIME + 2 * (abs(s[:, None] - s) < -s.real).sum(axis=1)) / -s.real


def _graded_times(s: Array, lives: Array) -> Array:
    """Steps that resolve the fastest mode still alive, so that stiff systems need few."""
    pieces = [np.zeros(1)]
    for end in np.unique(4.0 ** np.ceil(np.log(lives / lives.max()) / np.log(4))) * lives.max():
        start = pieces[-1][-1]
        count = np.clip(10 * (end - start) * abs(s[lives > start]).max(), 50, _MAX_POINTS)
        pieces.append(np.linspace(start, end, int(count))[1:])
    return np.concatenate([pieces[0], pieces[1][0] / 2.0 ** np.arange(_HALVINGS, 0, -1), *pieces[1:]])


def _features(t: Array, y: Array, final: float, band: float, limits: Array, zoom: Zoom) -> StepInfo:
    def crossing(excess: Callable[[Array], Array], last: bool = False) -> float:
        """When `excess` first reaches 0, or with `last` when it does so for good."""

        def index(values: Array) -> int:
            short = values < 0
            return int(np.flatnonzero(np.append(True, short))[-1] if last else np.argmin(np.append(short, False)))

        k = index(excess(y))
        if k in (0, len(y)):
            return float(t[0]) if k == 0 else np.inf
        times, values = zoom(k - 1, k)
        k = min(max(index(excess(values)), 1), len(times) - 1)
        return float(np.interp(0, excess(values)[k - 1 : k + 1], times[k - 1 : k + 1]))

    def extreme(sign: float, start: int = 0) -> tuple[float, float]:
        k = start + int(np.argmax(sign * y[start:]))
        times, values = zoom(max(k - 1, start), k + 1) if k + 1 < len(y) and k > start else (t[k : k + 1], y[k : k + 1])
        return float(times[np.argmax(sign * values)]), float(sign * (sign * values).max())

    sign = 1.0 if final >= 0 else -1.0
    size = abs(final) if abs(final) > 1e-12 * abs(y).max() else 0.0
    begin, risen = crossing(lambda v: sign * v - limits[0] * size), crossing(lambda v: sign * v - limits[1] * size)
    settling = crossing(lambda v: band * (size or abs(y).max()) - abs(v - final), last=True)
    after = min(int(np.searchsorted(t, risen)), len(t) - 1)
    after = int(np.searchsorted(t, t[after], "right")) - 1  # past a jump at that time
    reached = sign * limits[1] * size if after > 0 and risen < t[after] else y[after]
    when, peak = extreme(np.sign(y[np.argmax(abs(y))]) or 1.0)
    over, under = sign * extreme(sign)[1] - size, -sign * extreme(-sign)[1]
    percent = [100 * amount / size if size else np.inf for amount in (over, under)]
    percent = [value if amount > 1e-9 * abs(peak) else 0.0 for value, amount in zip(percent, (over, under))]
    low, high = min(extreme(-1, after)[1], reached), max(extreme(1, after)[1], reached)
    return StepInfo(
        risen - begin if risen < np.inf else np.inf,
        settling,
        float(low),
        float(high),
        percent[0],
        percent[1],
        abs(peak),
        when,
    )
