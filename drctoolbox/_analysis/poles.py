"""Poles, zeros and stability."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blocks.nominal import on_nominal
from .._delays.frequency.stability import is_stable_loop
from .._delays.model import Delayed, is_delayed
from .._interface.display import Report, number_text, prints_its_report
from .._interface.errors import warn
from .._interface.types import System
from .._linalg.arrays import Array
from .._linalg.factoring import system_zeros
from .._linalg.polynomials import conjugate_pairs, real_if_possible
from .._linalg.realization import are_stable
from .._linalg.spectrum import poles_of, snap_poles
from .._models.convert import as_computed, as_model, as_state_space, entries_of, factored_entries
from .._models.entries import Ratio
from .._models.lti import LTI, StateSpace, TransferFunction

# A printed damping ratio is rounded, so that an undamped pole shows 0.
_DAMPING_DECIMALS = 12


def without_dead_time(sys: System) -> System:
    """Delays at the inputs and outputs move no pole and no zero."""
    parts = sys._parts if is_delayed(sys) else None
    return parts.rational if parts and (parts.entries.size == 1 or not parts.entries.any()) else sys


@on_nominal
def pole(sys: System) -> Array:
    """Compute the poles of a system.

    Call it as::

        p = pole(sys)

    The poles are the eigenvalues of A, or the roots of the denominator. For a transfer matrix, each pole is listed as
    often as a minimal realization has it.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: An array of the poles, which is real if all of them are real.

    >>> pole(tf(1, [1, 2]) * np.ones((2, 2))).round(9)
    array([-2.])
    """
    model = as_model(without_dead_time(sys))
    if model.shape == (1, 1) and not isinstance(model, StateSpace):
        return np.array(factored_entries(model, faithful=False)[0][0].poles)
    A = as_state_space(model if model._is_proper else _proper_part(model)).A
    poles = poles_of(A, model.Ts != 0)
    if as_computed(model) is not model:
        poles = snap_poles(poles, A, model.Ts != 0)
    elif not isinstance(model, StateSpace) and len(poles):
        poles = _nearest_poles_of_entries(poles, model)
    return real_if_possible(poles)


def _nearest_poles_of_entries(poles: Array, model: LTI) -> Array:
    """A realization counts the poles of a transfer matrix, but the entries know their values best."""
    known = np.concatenate([entry.poles for row in factored_entries(model, faithful=False) for entry in row])
    in_upper_half = poles.real + 1j * abs(poles.imag)
    nearest = known[abs(in_upper_half[:, None] - known).argmin(axis=1)]
    nearest = np.where(poles.imag < 0, nearest.conj(), nearest)
    return poles if conjugate_pairs(nearest) is None else nearest


def _proper_part(model: LTI) -> LTI:
    def remainder(entry: Ratio) -> Ratio:
        whole = np.polymul(np.polydiv(entry.num, entry.den)[0], entry.den)
        return Ratio(np.polysub(entry.num, whole)[-len(entry.den) :], entry.den)

    return TransferFunction([[remainder(entry.ratio()) for entry in row] for row in entries_of(model)], model._labels)


@on_nominal
def zero(sys: System) -> Array:
    """Compute the zeros of a system.

    Call it as::

        z = zero(sys)

    With one input and one output, the zeros are the roots of the numerator. Otherwise they are the invariant zeros, as
    from `tzero`.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: An array of the zeros, which is real if all of them are real.

    >>> zero(tf([1, 3], [1, 2, 5]))
    array([-3.])
    """
    model = as_model(without_dead_time(sys))
    return np.array(factored_entries(model, faithful=False)[0][0].zeros) if model.shape == (1, 1) else tzero(model)


@on_nominal
def tzero(sys: System) -> Array:
    """Compute the invariant zeros of a system with any number of inputs and outputs.

    Call it as::

        z = tzero(sys)

    These are the values of s at which ``[[A - s I, B], [C, D]]`` loses rank. For a minimal realization they are the
    transmission zeros.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: An array of the zeros, which is real if all of them are real.

    >>> tzero(append(tf([1, 3], [1, 1]), tf(1, [1, 2]))).round(9)
    array([-3.])
    """
    model = as_model(without_dead_time(sys))
    if model.shape == (1, 1) and not isinstance(model, StateSpace):
        return zero(model)
    zeros, sure = system_zeros(as_state_space(model)._matrices, model.Ts != 0)
    if not sure:
        warn(
            "some of these zeros may be wrong because of rounding: the poles of sys lie very far apart, and it is "
            "large or its transfer matrix is nearly singular. Compute the zeros of its parts or of single channels"
        )
    return real_if_possible(zeros)


@on_nominal
def isstable(sys: System) -> bool:
    """Tell whether a system is stable.

    Call it as::

        stable = isstable(sys)

    Every pole must lie strictly in the left half plane, or strictly inside the unit circle if the system is discrete.
    So an integrator is not stable. Poles that are cancelled, uncontrollable or unobservable count too. The exception is
    a pole at s = 0 that only a delay cancels, as in the hold ``(1 - np.exp(-s)) / s``.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: True if the system is stable, and otherwise False.

    >>> isstable(tf(1, [1, 0]))
    False
    """
    if isinstance(sys, Delayed):
        sys._require_causal()
        return isstable(sys._typed.rational) if sys._typed else is_stable_loop(sys)
    model = as_model(sys)
    return are_stable(pole(model), model.Ts != 0)


@prints_its_report
class Damping(NamedTuple):
    wn: Array
    zeta: Array
    poles: Array

    def _report(self) -> Report:
        table = [["poles", "damping zeta", "frequency wn (rad/s)", "time constant (s)"]]
        for wn, zeta, root in zip(self.wn, self.zeta.round(_DAMPING_DECIMALS), self.poles):
            time_constant = 1 / (zeta * wn) if zeta and wn else np.inf
            table.append([number_text(value) for value in (root, zeta, wn, time_constant)])
        return Report("Damping of the poles", tables=[table])


@on_nominal
def damp(sys: System) -> Damping:
    """Compute the natural frequency and the damping ratio of each pole of a system.

    Call it as::

        wn, zeta, poles = damp(sys)

    The result prints as a table. A discrete pole z is treated as the continuous pole log(z) / Ts. As in MATLAB, a pole
    at s = 0 has the damping ratio -1.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: ``wn``, the natural frequencies in rad/s, in rising order. ``zeta``, the damping ratios, and ``poles``,
        the poles, in the same order.

    >>> damp(tf(1, [1, 2, 4])).zeta.round(9)
    array([0.5, 0.5])
    """
    model = as_model(without_dead_time(sys))
    poles = pole(model)
    s = poles.astype(complex)
    deadbeat = (poles == 0) & (model.Ts != 0)
    if model.Ts:  # z = 0 has no logarithm, but the damping of any other pole between 0 and 1
        s = np.log(np.where(deadbeat, 0.5, s)) / abs(model.Ts)
    wn = np.where(deadbeat, np.inf, abs(s))
    order = np.argsort(wn, kind="stable")
    return Damping(wn[order], -np.cos(np.angle(s + 0))[order], poles[order])
