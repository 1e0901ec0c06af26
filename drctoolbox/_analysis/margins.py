"""Where a scalar response crosses a level: stability margins and bandwidth."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.delay import Delayed, is_delayed
from .._blocks.delay_response import delayed_values
from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import on_nominal
from .._interface.display import readable
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_scalar
from .._interface.types import System
from .._linalg.arrays import Array
from .._models.connections import feedback
from .._models.convert import as_model, as_siso, as_state_space, require_siso
from .._models.evaluation import evaluator, on_boundary
from .delay_frequency import delay_grid
from .frequency import dcgain, freqresp
from .grids import features, nyquist_frequency, search_grid, sign_changes
from .poles import isstable

# Data reach the Nyquist frequency if they end within this share of it, as with pi typed to a few digits.
_AT_END = 1e-4
_LISTED = 10


@readable
class AllMargins(NamedTuple):
    GainMargin: Array
    GMFrequency: Array
    PhaseMargin: Array
    PMFrequency: Array
    DelayMargin: Array
    DMFrequency: Array
    Stable: bool | None


@readable
class Margins(NamedTuple):
    Gm: float
    Pm: float
    Wcg: float
    Wcp: float


@on_nominal
def allmargin(sys: System) -> AllMargins:
    """Every crossover of the loop `sys`: gain margins as ratios, phase margins in degrees, and delay margins.

    Delay margins are in seconds, or in samples if discrete. `Stable` refers to the loop under unit negative feedback.
    With delays, the ten gain margins nearest to 1 are listed. For data from `frd` `Stable` is None, and gain and
    phase are interpolated over the logarithm of the frequency.

    :param sys: The open loop, with one channel.
    :returns: ``GainMargin``, ``PhaseMargin`` and ``DelayMargin``, each with its frequencies, and ``Stable``.

    >>> allmargin(tf(2, [1, -1])).GainMargin
    array([0.5])
    """
    if isinstance(sys, FrequencyResponse):
        return _of_data(sys)
    if is_delayed(sys):
        return _with_delays(sys)
    model = as_siso(sys)
    values = evaluator(model)

    def L(w: Array) -> Array:
        return values(on_boundary(model, w))[0, 0]

    try:
        closed = feedback(model)
        roots, stable = np.append(features(model), features(closed)), isstable(closed)
    except DrcValueError:  # the loop is ill posed
        roots, stable = features(model), False
    grid = search_grid(model, roots)
    unit, real = _crossovers(L, grid)
    top = nyquist_frequency(model)
    at_top = L(np.array([top])).real if model.Ts else as_state_space(model).D[0] if model._is_proper else np.zeros(1)
    w, gains = np.concatenate([[0], real, [top]]), np.concatenate([[dcgain(model)], L(real).real, at_top])
    negative = np.isfinite(gains) & (gains < -1e-14 * np.median(abs(L(grid)))) & ((w < np.inf) | (not model._is_static))
    phase = np.angle(-L(unit))
    delay = np.mod(phase, 2 * np.pi) if stable else phase
    return AllMargins(
        -1 / gains[negative], w[negative], np.degrees(phase), unit, delay / unit / model._time_unit, unit, stable
    )


def _crossovers(L: Callable[[Array], Array], grid: Array) -> tuple[Array, Array]:
    """Where the gain is 1, and where the response is real."""
    with np.errstate(all="ignore"):
        # Rounding alone must not make crossings where the gain stays at 1, or the phase at 180 degrees.
        unit = sign_changes(lambda w: np.log(abs(L(w))), grid[abs(np.log(abs(L(grid)))) > 1e-12])
        real = sign_changes(lambda w: L(w).imag, grid[abs(np.sin(np.angle(L(grid)))) > 1e-10])
        return unit, real[(abs(np.sin(np.angle(L(real)))) < 1e-6) & (abs(L(real * (1 + 1e-9)) / L(real) - 1) < 0.5)]


def _with_delays(model: Delayed) -> AllMargins:
    """The phase crosses over without end, so only the gain margins nearest to 1 are listed."""

    def L(w: Array) -> Array:
        return freqresp(model, w)[0, 0]

    require_siso(model)
    unit, real = _crossovers(L, delay_grid(model)[1:])
    w, gains = np.append(0, real), np.append(dcgain(model), L(real).real)
    negative = np.flatnonzero(np.isfinite(gains) & (gains < 0))
    kept = np.sort(negative[np.argsort(abs(np.log(-gains[negative])).round(9), kind="stable")[:_LISTED]])
    stable, phase = model._is_proper and isstable(feedback(model)), np.angle(-L(unit))
    delay = np.mod(phase, 2 * np.pi) if stable else phase
    return AllMargins(-1 / gains[kept], w[kept], np.degrees(phase), unit, delay / unit, unit, stable)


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


def least_margins(sys: Any) -> Margins:
    every = allmargin(sys)
    gains = zip(every.GainMargin.tolist(), every.GMFrequency.tolist())
    phases = zip(every.PhaseMargin.tolist(), every.PMFrequency.tolist())
    Gm, Wcg = min(gains, key=lambda pair: abs(np.log(pair[0])), default=(np.inf, np.nan))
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
    model = sys if is_delayed(sys) or isinstance(sys, FrequencyResponse) else as_model(sys)
    require_siso(model)
    if isinstance(model, FrequencyResponse):
        w, gains = model.Frequency, abs(model.ResponseData[0, 0])
        if not len(below := np.flatnonzero(gains < (level := gains[0] * 10 ** (drop / 20)))):
            raise DrcValueError(f"the gain has not dropped by {-drop:g} dB where the data end, at {w[-1]:.4g} rad/s")
        return float(np.interp(level, gains[[below[0], below[0] - 1]], w[[below[0], below[0] - 1]]))
    if not 0 < (level := abs(float(dcgain(model))) * 10 ** (drop / 20)) < np.inf:
        raise DrcValueError("the bandwidth is undefined, because the DC gain of sys is zero or infinite")
    if isinstance(model, Delayed):
        values, grid = partial(delayed_values, model), delay_grid(model)[1:]
    else:
        values, grid = partial(evaluator(model)), search_grid(model, features(model))
    found = sign_changes(lambda w: abs(values(on_boundary(model, w))[0, 0]) - level, grid)
    return float(found[0]) if len(found) else np.inf
