"""The data of Bode, Nyquist and singular-value diagrams."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._display import readable
from .._linalg.arrays import Array
from .._models.convert import factored_entries
from .._models.entries import Factored
from .._models.frd import FrequencyResponse
from .frequency import AT_ORIGIN, freqresp
from .grids import Drawable


def continuous_phase(entry: Factored, w: Array, values: Array, Ts: float) -> Array:
    """The phase of `values` in degrees, on the branch that the roots give, so that it does not depend on the grid.

    At low frequency it is -90 per integrator. A negative gain adds -180 if the system is unstable, else 180.
    """
    origin, angles = float(Ts != 0), w[:, None] * abs(Ts)
    near = AT_ORIGIN * abs(np.append(entry.poles - origin, 1e-3)).max()
    guide, sign = np.zeros(len(w)), np.sign(entry.gain)
    for roots, direction in ((entry.zeros, 1), (entry.poles, -1)):
        r = roots[abs(roots - origin) > near].astype(complex)
        sign *= np.sign(np.prod((origin - r) / abs(origin - r)).real)
        if Ts:
            outside = abs(r) > 1 + 1e-9
            q, spin = np.where(outside, 1 / np.where(outside, r, 1), r * (1 - 2e-9)), np.where(outside, 1j, -1j)
            turns = angles * ~outside + np.angle(1 - q * np.exp(spin * angles)) - np.angle(1 - q)
        else:
            turns = np.angle(1 - 1j * w[:, None] / (r - 1e-9 * abs(r)))
        guide += direction * (turns.sum(axis=1) + (len(roots) - len(r)) * (np.pi + angles[:, 0]) / 2)
    if sign < 0:
        guide += -np.pi if ((abs(entry.poles) if Ts else entry.poles.real) > origin + near).any() else np.pi
    phase = np.where(np.isfinite(values) & (values != 0), np.angle(values), guide)
    return np.degrees(phase + 2 * np.pi * np.round((guide - phase) / (2 * np.pi)))


@readable
class Bode(NamedTuple):
    mag: Array
    phase: Array
    w: Array


@readable
class SingularValues(NamedTuple):
    sv: Array
    w: Array


@readable
class Nyquist(NamedTuple):
    re: Array
    im: Array
    w: Array


def bode_data(model: Drawable, w: Array) -> Bode:
    values = freqresp(model, w)
    if isinstance(model, FrequencyResponse):
        return Bode(abs(values), np.degrees(np.unwrap(np.angle(values))), w)
    phase = [
        [continuous_phase(entry, w, channel, model.Ts) for entry, channel in zip(*rows)]
        for rows in zip(factored_entries(model, faithful=False), values)
    ]
    return Bode(abs(values), np.array(phase).reshape(values.shape), w)


def sigma_data(model: Drawable, w: Array) -> SingularValues:
    values = np.moveaxis(freqresp(model, w), -1, 0)
    finite = np.isfinite(values).all(axis=(1, 2))
    sv = np.full((len(w), min(model.shape)), np.inf)
    sv[finite] = np.linalg.svd(values[finite], compute_uv=False)
    return SingularValues(sv.T, w)


def nyquist_data(model: Drawable, w: Array) -> Nyquist:
    values = freqresp(model, w)
    return Nyquist(values.real, values.imag, w)
