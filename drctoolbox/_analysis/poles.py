"""Poles, zeros and stability."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._display import readable
from .._linalg.arrays import Array
from .._linalg.polynomials import tidy
from .._linalg.realization import are_stable
from .._linalg.structure import invariant_zeros
from .._models.convert import as_model, as_state_space, entries_of
from .._models.entries import Ratio
from .._models.lti import LTI, StateSpace, TransferFunction


def pole(sys: Any) -> Array:
    """The eigenvalues of A, or the roots of the denominator. A transfer matrix counts each pole by its McMillan degree.

    >>> pole(tf(1, [1, 2]) * np.ones((2, 2))).round(9)
    array([-2.])
    """
    model = as_model(sys)
    if model.shape == (1, 1) and not isinstance(model, StateSpace):
        return np.array(entries_of(model)[0][0].factored().poles)
    return tidy(np.linalg.eigvals(as_state_space(model if model._is_proper else _proper_part(model)).A))


def _proper_part(model: LTI) -> LTI:
    ratios = [[entry.ratio() for entry in row] for row in entries_of(model)]
    remainders = [
        [Ratio(np.polysub(r.num, np.polymul(np.polydiv(r.num, r.den)[0], r.den))[-len(r.den) :], r.den) for r in row]
        for row in ratios
    ]
    return TransferFunction(remainders, model._labels)


def zero(sys: Any) -> Array:
    """The roots of the numerator; for several channels, the invariant zeros as from `tzero`.

    >>> zero(tf([1, 3], [1, 2, 5]))
    array([-3.])
    """
    model = as_model(sys)
    return np.array(entries_of(model)[0][0].factored().zeros) if model.shape == (1, 1) else tzero(model)


def tzero(sys: Any) -> Array:
    """The invariant zeros: where ``[[A - s I, B], [C, D]]`` loses rank; the transmission zeros, if minimal.

    >>> tzero(append(tf([1, 3], [1, 1]), tf(1, [1, 2]))).round(9)
    array([-3.])
    """
    model = as_model(sys)
    if model.shape == (1, 1):
        return zero(model)
    return tidy(invariant_zeros(as_state_space(model)._matrices)[0])


def isstable(sys: Any) -> bool:
    """Whether every pole, hidden or not, lies in the open left half plane (inside the unit circle if discrete).

    >>> isstable(tf(1, [1, 0]))
    False
    """
    model = as_model(sys)
    return are_stable(pole(model), model.Ts != 0)


@readable
class Damping(NamedTuple):
    wn: Array
    zeta: Array
    poles: Array


def damp(sys: Any) -> Damping:
    """Natural frequencies in rad/s, damping ratios and poles, by rising frequency.

    A discrete pole counts as log(z) / Ts. As in MATLAB, a pole at s = 0 has the damping -1.

    >>> damp(tf(1, [1, 2, 4])).zeta.round(9)
    array([0.5, 0.5])
    """
    model = as_model(sys)
    poles = pole(model)
    s, deadbeat = poles.astype(complex), (poles == 0) & (model.Ts != 0)
    if model.Ts:
        s = np.log(np.where(deadbeat, 0.5, s)) / abs(model.Ts)
    wn = np.where(deadbeat, np.inf, abs(s))
    order = np.argsort(wn, kind="stable")
    return Damping(wn[order], -np.cos(np.angle(s + 0))[order], poles[order])
