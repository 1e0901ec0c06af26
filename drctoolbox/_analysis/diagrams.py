"""The data of Bode, Nyquist and singular-value diagrams."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._delays.frequency.phase import continuous_delayed_phase
from .._delays.model import Delayed
from .._interface.display import readable
from .._linalg.arrays import Array
from .._models.convert import factored_entries
from .._models.entries import Factored
from .frequency import AT_ORIGIN, freqresp
from .grids import Drawable

# The first slope of data is taken over this factor in frequency.
_SLOPE_BAND = 3.0
# The phase of data moves by a turn if it differs from what that slope implies by a turn, less at most so many degrees.
# So a negative gain, which is half a turn either way, does not move it.
_TURN_TOLERANCE = 135.0
# A root with less negative damping than this is undamped, and turns the phase as a stable one does.
_ON_BOUNDARY = 1e-9
# Rounding moves a sum of roots by up to this fraction of the fastest pole.
_ROUNDED = 1e-14


def continuous_phase(entry: Factored, w: Array, values: Array, Ts: float) -> Array:
    """The phase of `values` in degrees, on the branch that the roots give, so that it does not depend on the grid.

    At low frequency it is -90 per integrator. A negative gain adds -180 if the system is unstable, else 180.
    """
    origin = float(Ts != 0)
    poles, zeros = (_without_split_integrators(roots, entry.poles, origin) for roots in (entry.poles, entry.zeros))
    guide = _turn_of_roots(zeros, w, Ts) - _turn_of_roots(poles, w, Ts)
    others = np.append(poles[poles != origin], zeros[zeros != origin])
    if entry.gain * np.prod((origin - others) / abs(origin - others)).real < 0:
        is_unstable = ((abs(poles) if Ts else poles.real) > origin + _ON_BOUNDARY * abs(poles - origin)).any()
        guide += -np.pi if is_unstable else np.pi
    phase = np.where(np.isfinite(values) & (values != 0), np.angle(values), guide)
    return np.degrees(phase + 2 * np.pi * np.round((guide - phase) / (2 * np.pi)))


def _without_split_integrators(roots: Array, poles: Array, origin: float) -> Array:
    """Rounding spreads k integrators evenly around the origin, so that their sum stays near 0. Slow lags all lie on
    one side, and keep their places however fast the other poles are."""
    offsets = roots.astype(complex) - origin
    fastest = abs(np.append(poles - origin, origin)).max()
    for count in range(len(roots), 0, -1):
        nearest = np.argsort(abs(offsets))[:count]
        if abs(offsets[nearest]).max() <= AT_ORIGIN * fastest and abs(offsets[nearest].sum()) <= _ROUNDED * fastest:
            offsets[nearest] = 0
            break
    return origin + offsets


def _turn_of_roots(roots: Array, w: Array, Ts: float) -> Array:
    """By how much the phase of the product of (s - root) has risen since frequency 0; 90 degrees for each at 0."""
    origin, angles = float(Ts != 0), w[:, None] * abs(Ts)
    r = roots[roots != origin]
    if Ts:
        # The factor z - r is z (1 - r / z) inside the circle, and -r (1 - z / r) outside. Neither bracket winds.
        outside = abs(r) > 1 + _ON_BOUNDARY * abs(r - 1)
        q = np.where(outside, 1 / np.where(outside, r, 1), r * (1 - 2 * _ON_BOUNDARY * abs(r - 1)))
        spin = np.where(outside, 1j, -1j)
        turns = np.where(outside, 0, angles) + np.angle(1 - q * np.exp(spin * angles)) - np.angle(1 - q)
    else:
        turns = np.angle(1 - 1j * w[:, None] / (r - _ON_BOUNDARY * abs(r)))
    return turns.sum(axis=1) + (len(roots) - len(r)) * (np.pi + angles[:, 0]) / 2


@readable(
    "Frequency response, indexed [output, input, frequency]",
    mag="gain, not in dB",
    phase="phase in degrees",
    w="frequencies in rad/s",
)
class Bode(NamedTuple):
    mag: Array
    phase: Array
    w: Array


@readable("Singular values, a column per frequency", sv="gains, not in dB", w="frequencies in rad/s")
class SingularValues(NamedTuple):
    sv: Array
    w: Array


@readable(
    "Frequency response, indexed [output, input, frequency]",
    re="real part",
    im="imaginary part",
    w="frequencies in rad/s",
)
class Nyquist(NamedTuple):
    re: Array
    im: Array
    w: Array


def bode_data(model: Drawable, w: Array) -> Bode:
    values = freqresp(model, w)
    if isinstance(model, FrequencyResponse):
        return Bode(abs(values), _phase_of_data(model, w, values), w)
    if isinstance(model, Delayed):
        parts = model._parts
        if parts is None:
            return Bode(abs(values), continuous_delayed_phase(model, w, values), w)
        lag = np.degrees(parts.total[..., None] * model._time_unit * w)
        return Bode(abs(values), bode_data(parts.rational, w).phase - lag, w)
    phase = [
        [continuous_phase(entry, w, channel, model.Ts) for entry, channel in zip(*rows)]
        for rows in zip(factored_entries(model, faithful=False, rough=True), values)
    ]
    return Bode(abs(values), np.array(phase).reshape(values.shape), w)


def _phase_of_data(data: FrequencyResponse, w: Array, values: Array) -> Array:
    """On a model's branch, as far as data show it: a slope of -20 dB a decade at their start stands for -90 degrees."""
    own_w = data.Frequency
    own_phase = np.degrees(np.unwrap(np.angle(data.ResponseData)))
    first = _first_points(data)
    phase = np.degrees(np.angle(values))
    for i, j in np.ndindex(data.shape):
        gains = abs(data.ResponseData[i, j, first])
        if len(first) > 1 and gains.all():
            slope = np.polyfit(np.log(own_w[first]), np.log(gains), 1)[0]
            excess = 90 * slope - own_phase[i, j, first[0]]
            own_phase[i, j] += 360 * np.sign(excess) * ((abs(excess) + _TURN_TOLERANCE) // 360)
        phase[i, j] += 360 * np.round((np.interp(w, own_w, own_phase[i, j]) - phase[i, j]) / 360)
    return phase


def _first_points(data: FrequencyResponse) -> Array:
    """The indices of the points that give the first slope. They are at least two, if the data have two."""
    usable = np.flatnonzero((data.Frequency > 0) & data.ResponseData.any(axis=(0, 1)))
    if len(usable) == 0:
        return usable
    w = data.Frequency[usable]
    return usable[: max(np.count_nonzero(w <= _SLOPE_BAND * w[0]), 2)]


def bode_beside(model: Drawable, w: Array, leader: Bode) -> Bode:
    """For a sample that is only drawn: its phase starts on the branch of the leader's, which needs no roots."""
    values = freqresp(model, w)
    phase = np.degrees(np.unwrap(np.angle(values)))
    return Bode(abs(values), phase + 360 * np.round((leader.phase[..., :1] - phase[..., :1]) / 360), w)


def sigma_data(model: Drawable, w: Array) -> SingularValues:
    values = np.moveaxis(freqresp(model, w), -1, 0)
    finite = np.isfinite(values).all(axis=(1, 2))
    sv = np.full((len(w), min(model.shape)), np.inf)
    sv[finite] = np.linalg.svd(values[finite], compute_uv=False)
    return SingularValues(sv.T, w)


def nyquist_data(model: Drawable, w: Array) -> Nyquist:
    values = freqresp(model, w)
    return Nyquist(values.real, values.imag, w)
