"""What ss and tf make of arguments with uncertain or tunable entries."""

from __future__ import annotations

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.realization import partitioned
from .._models.algebra import divide
from .._models.connections import assembled
from .._models.convert import as_state_space
from .._models.labels import unnamed
from .._models.lti import LTI, Model
from .block_algebra import as_operand, holds_blocks
from .improper import polynomial
from .lft import Lft
from .model import Generalized, lft_of, model_of


def as_coefficients(value: object, name: str) -> Model:
    """A matrix, perhaps a nested list with blocks among its entries."""
    model = as_operand(value, name)
    if not model._is_static:
        raise DrcValueError(f"the entries of {name} must be numbers or parameters, not systems")
    return model


def state_space_with_blocks(A: object, B: object, C: object, D: object, Ts: float) -> Model:
    """The matrix [[A, B], [C, D]] with its first rows and columns turned into states."""
    a, b, c, d = (as_coefficients(value, name) for value, name in zip((A, B, C, D), "ABCD"))
    n = a.shape[0]
    b = b.T if b.shape == (1, n) and n > 1 and np.ndim(np.array(B, object)) == 1 else b
    if a.shape != (n, n) or b.shape[0] != n or c.shape[1] != n:
        raise DrcValueError(f"A, B and C do not fit: they are {a.shape}, {b.shape} and {c.shape}")
    fills = isinstance(d, LTI) and d.shape == (1, 1) and not as_state_space(d).D.any()
    lft = lft_of(assembled([[a, b], [c, np.zeros((c.shape[0], b.shape[1])) if fills else d]]))
    M, (nz, nw) = lft.M.D, lft.sizes
    M = M[np.r_[nz : nz + n, :nz, nz + n : len(M)]][:, np.r_[nw : nw + n, :nw, nw + n : M.shape[1]]]
    return model_of(Lft(partitioned(M, n), lft.blocks, unnamed(Ts, (c.shape[0], b.shape[1])), ("",) * n))


def transfer_function_with_blocks(num: object, den: object, Ts: float) -> Model:
    parts = []
    for value, name in ((num, "num"), (den, "den")):
        entries = list(value) if isinstance(value, (list, tuple, np.ndarray)) and holds_blocks(value) else None
        row = as_coefficients(value, name)
        if row.shape[0] != 1:
            raise DrcValueError(f"with blocks, {name} must be one row of coefficients; join channels with block")
        if entries is None or len(entries) != row.shape[1]:
            entries = [row[0, k] for k in range(row.shape[1])]
        parts.append(polynomial([as_coefficients(entry, name) for entry in entries[::-1]], Ts))
    result = divide(*parts)
    return model_of(lft_of(result, Ts)) if isinstance(result, Generalized) else result
