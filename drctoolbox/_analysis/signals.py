"""Test signals, and gains in decibels."""

from __future__ import annotations

from typing import NamedTuple, overload

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcValueError
from .._interface.inputs import MAX_ENTRIES, as_array, as_choice, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.types import Matrix
from .._linalg.arrays import Array

# MATLAB's defaults.
_PERIODS = 5
_SAMPLES_PER_PERIOD = 64
# A sample that lies this fraction of a step before an edge lies on it, but for rounding.
_ON_EDGE = 1e-6


@not_a_matrix("u = gensig(...).u")
@readable("Periodic signal", u="values", t="times in seconds")
class PeriodicSignal(NamedTuple):
    u: Array
    t: Array


def gensig(kind: str, tau: float, Tf: float | None = None, Ts: float | None = None) -> PeriodicSignal:
    """Generate a periodic test signal of height 1 for `lsim`.

    Call it as::

        u, t = gensig(kind, tau)
        u, t = gensig(kind, tau, Tf, Ts)

    A square wave is 0 in the first half of each period and 1 in the second. A pulse is 1 for the first sample of each
    period. `lsim` joins the samples by straight lines, so pass it ``method="zoh"`` to keep the edges sharp.

    :param kind: The shape of the signal: ``"sine"`` or ``"sin"``, ``"cos"``, ``"square"`` or ``"pulse"``.
    :param tau: The period in seconds.
    :param Tf: The final time; five periods by default.
    :param Ts: The time between samples; a 64th of the period by default.
    :returns: ``u``, the values of the signal. ``t``, their times in seconds.

    >>> gensig("square", 2, 3, 0.5).u
    array([0., 0., 1., 1., 0., 0., 1.])
    """
    kind = as_choice(kind, "kind", ("sine", "sin", "cos", "square", "pulse"))
    period = as_positive(tau, "tau")
    final = _PERIODS * period if Tf is None else as_positive(Tf, "Tf")
    step = period / _SAMPLES_PER_PERIOD if Ts is None else as_positive(Ts, "Ts")
    if step > period / 2:
        raise DrcValueError(f"Ts = {step:g} is too long to show the period tau = {period:g}; it may be half of that")
    if final / step > MAX_ENTRIES:
        raise DrcValueError(f"Tf / Ts gives more than {MAX_ENTRIES:,} samples, which is the limit")
    t = step * np.arange(int(final / step + _ON_EDGE) + 1)
    time_in_period = (t + _ON_EDGE * step) % period
    if kind == "square":
        return PeriodicSignal((time_in_period >= period / 2).astype(float), t)
    if kind == "pulse":
        return PeriodicSignal((time_in_period < step).astype(float), t)
    wave = np.cos if kind == "cos" else np.sin
    return PeriodicSignal(wave(2 * np.pi * t / period), t)


@overload
def db2mag(db: float) -> float: ...
@overload
def db2mag(db: Matrix) -> Array: ...
def db2mag(db: Matrix) -> float | Array:
    """Convert decibels to a gain, by ``10 ** (db / 20)``.

    Call it as::

        mag = db2mag(db)

    :param db: A number or an array, in dB.
    :returns: The gains, in the shape of `db`.

    >>> db2mag(40)
    100.0
    """
    with np.errstate(over="ignore"):
        gain = 10 ** (as_array(db, "db", allow_inf=True) / 20)
    return gain if gain.ndim else float(gain)


@overload
def mag2db(mag: float) -> float: ...
@overload
def mag2db(mag: Matrix) -> Array: ...
def mag2db(mag: Matrix) -> float | Array:
    """Convert a gain to decibels, by ``20 log10(mag)``.

    Call it as::

        db = mag2db(mag)

    :param mag: A number or an array of gains, which must be real and not negative.
    :returns: The gains in dB, in the shape of `mag`. The gain 0 gives -inf.

    >>> mag2db([0.1, 100])
    array([-20.,  40.])
    """
    gain = as_array(mag, "mag", allow_complex=True, allow_inf=True)
    if np.iscomplexobj(gain) or (gain < 0).any():
        raise DrcValueError("mag must be a magnitude, which is neither negative nor complex; write mag2db(abs(mag))")
    with np.errstate(divide="ignore"):
        db = 20 * np.log10(gain)
    return db if db.ndim else float(db)
