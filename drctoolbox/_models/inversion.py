"""The inverse of an ordinary model, which may be improper."""

from __future__ import annotations

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg import realization
from .._linalg.arrays import is_singular
from .._linalg.factoring import factors
from .convert import as_kind, as_state_space, entries_of, factored_entries
from .entries import Factored
from .labels import Labels, unnamed
from .lti import LTI, Entrywise, StateSpace, ZerosPolesGain


def inverse_model(model: LTI, labels: Labels) -> LTI:
    if model.shape == (1, 1) and isinstance(model, Entrywise) and not model._entries[0][0].is_zero:
        return type(model)([[model._entries[0][0].inverse()]], labels)
    if model._is_proper and not is_singular((G := as_state_space(model)._matrices).D):
        return as_kind(StateSpace(realization.inverse(G), labels), type(model))
    result = _by_cofactors(model)._relabelled(labels)
    return as_kind(result, type(model)) if result._is_proper or not isinstance(model, StateSpace) else result


def _by_cofactors(model: LTI) -> LTI:
    """Each entry is a ratio of two determinants, whose roots are invariant zeros."""
    excess = 0 if model._is_proper else max(np.subtract(*e.degrees) for row in entries_of(model) for e in row)
    lag = Factored(np.zeros(0), np.zeros(excess), 1.0)
    delayed = [[entry * lag for entry in row] for row in factored_entries(model)] if excess else []
    G = as_state_space(ZerosPolesGain(delayed, model._labels) if excess else model)._matrices
    size, discrete = len(G.D), model.Ts != 0
    whole = factors(G, discrete, False)
    if whole.gain == 0:
        raise DrcValueError("the system is singular at every frequency, so it has no inverse")

    def entry(i: int, j: int) -> Factored:
        if size == 1:
            return Factored(whole.poles, whole.zeros, 1 / whole.gain) * lag
        minor = factors(G.select(np.arange(size) != j, np.arange(size) != i), discrete, False)
        return (Factored(minor.zeros, whole.zeros, (-1) ** (i + j) * minor.gain / whole.gain) * lag).cancelled(discrete)

    return ZerosPolesGain([[entry(i, j) for j in range(size)] for i in range(size)], unnamed(model.Ts, model.shape))
