"""The poles of a scalar loop as its gain varies."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._interface.display import readable
from .._interface.inputs import as_vector
from .._linalg.arrays import Array
from .._models.algebra import inv
from .._models.convert import as_state_space, factored_entries
from .._models.lti import LTI

_MAX_GAINS = 1500


@readable("Root locus, a row per branch and a column per gain", r="closed-loop poles", k="gains")
class RootLocus(NamedTuple):
    r: Array
    k: Array


@readable("Poles and zeros", p="poles", z="zeros")
class PolesZeros(NamedTuple):
    p: Array
    z: Array


def root_locus(model: LTI, gains: Any) -> RootLocus:
    """Without `gains`, they are refined until every branch is smooth and has run to its zero or out of view."""
    entry = factored_entries(model, faithful=False)[0][0]
    A, B, C, D = as_state_space(model if model._is_proper else inv(model))._matrices

    def roots(k: float) -> Array:
        """1 + k G = 0, which for an improper G is k + G^-1 = 0."""
        top, bottom = (k, 1 + k * D.item()) if model._is_proper else (1, k + D.item())
        if bottom == 0:
            finite = entry.poles if k == 0 else (entry * entry.constant(k) + entry.constant(1)).zeros
            return np.append(finite, np.full(len(A) - len(finite), np.inf)).astype(complex)
        return np.linalg.eigvals(A - top / bottom * B @ C).astype(complex)

    if gains is not None or len(A) == 0 or entry.is_zero:
        k = np.zeros(1) if gains is None else as_vector(gains, "k")
        return RootLocus(_as_branches([roots(gain) for gain in k], len(A)), k)
    size = abs(np.concatenate([entry.poles, entry.zeros, [model.Ts != 0]])).max() or 1.0
    far = 1 / abs(entry.at(np.array([3 * size * np.exp(1j)]))[0])
    found = {k: roots(k) for k in np.append(0, far * np.geomspace(1e-8, 1e3 if len(entry.zeros) else 1, 34))}
    for _ in range(12):
        k = np.array(sorted(found))
        branches = _as_branches([found[gain] for gain in k], len(A))
        with np.errstate(invalid="ignore"):
            near = np.minimum(abs(branches[:, 1:]), abs(branches[:, :-1]))
            coarse = ((abs(np.diff(branches)) > 0.02 * (0.3 * size + near)) & (near < 4 * size)).any(axis=0)
        if not coarse.any() or len(k) > _MAX_GAINS:
            break
        found |= {gain: roots(gain) for gain in np.where(k[:-1] > 0, np.sqrt(k[:-1] * k[1:]), k[1:] / 30)[coarse]}
    return RootLocus(branches, k)


def _as_branches(columns: list[Array], count: int) -> Array:
    """Order each set of roots so that it continues the one before."""
    from scipy.optimize import linear_sum_assignment

    branches = np.empty((count, len(columns)), complex)
    for j, roots in enumerate(columns):
        before, now = (np.nan_to_num(r, posinf=1e100) for r in (branches[:, j - 1] if j else roots, roots))
        branches[:, j] = roots[linear_sum_assignment(abs(before[:, None] - now))[1]]
    return branches
