"""What ss and tf make of arguments with uncertain or tunable entries."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..._errors import DrcValueError
from ..._linalg.realization import partitioned, system_matrix
from ..._types import SignalNames
from ..algebra import divide
from ..connections import block
from ..convert import as_model
from ..guests import Guest, holds_guest
from ..labels import checked_names, unnamed
from ..lti import Model, StateSpace
from .improper import polynomial
from .model import Generalized, decoded, encoded
from .ports import true_states


def as_coefficients(value: object, name: str) -> Model:
    """A matrix, perhaps a nested list with blocks among its entries."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    model = block(value) if isinstance(value, (list, tuple)) and holds_guest(value) else value
    model = model if isinstance(model, Guest) else as_model(model, name)
    if not model._is_static:
        raise DrcValueError(f"the entries of {name} must be numbers or parameters, not systems")
    return model


def state_space(A: object, B: object, C: object, D: object, Ts: float) -> Model:
    """The matrix [[A, B], [C, D]] with its first rows and columns turned into states."""
    a, b, c, d = (as_coefficients(value, name) for value, name in zip((A, B, C, D), "ABCD"))
    n = a.shape[0]
    b = b.T if b.shape == (1, n) and n > 1 and np.ndim(np.array(B, object)) == 1 else b
    if a.shape != (n, n) or b.shape[0] != n or c.shape[1] != n:
        raise DrcValueError(f"A, B and C do not fit: they are {a.shape}, {b.shape} and {c.shape}")
    fills = not isinstance(d, Guest) and d.shape == (1, 1) and not encoded(d).D.any()
    G = encoded(block([[a, b], [c, np.zeros((c.shape[0], b.shape[1])) if fills else d]]))

    whole = partitioned(system_matrix(G._matrices), len(G.A) + n)
    return decoded(StateSpace(whole, unnamed(Ts, whole.D.shape), G.StateName + ("",) * n))


def transfer_function(num: object, den: object, Ts: float) -> Model:
    parts = []
    for value, name in ((num, "num"), (den, "den")):
        entries = list(value) if isinstance(value, (list, tuple, np.ndarray)) and holds_guest(value) else None
        row = as_coefficients(value, name)
        if row.shape[0] != 1:
            raise DrcValueError(f"with blocks, {name} must be one row of coefficients; join channels with block")
        if entries is None or len(entries) != row.shape[1]:
            entries = [row[0, k] for k in range(row.shape[1])]
        parts.append(polynomial([as_coefficients(entry, name) for entry in entries[::-1]], Ts))
    result = divide(*parts)
    return decoded(encoded(result, Ts)) if isinstance(result, Generalized) else result


def with_state_names(model: StateSpace, names: SignalNames | None) -> StateSpace:
    """The model may have blocks, whose ports keep their names."""
    if names is None:
        return model
    G = encoded(model)
    given = dict(zip(true_states(G), checked_names(names, len(true_states(G)), "StateName")))
    return cast(
        StateSpace,
        decoded(StateSpace(G._matrices, G._labels, tuple(given.get(k, name) for k, name in enumerate(G.StateName)))),
    )
