"""The poles of a scalar loop as its gain varies."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._interface.display import readable
from .._interface.inputs import as_vector
from .._interface.types import Matrix
from .._linalg.arrays import Array
from .._models.algebra import inv
from .._models.convert import as_state_space, factored_entries
from .._models.entries import Factored
from .._models.lti import LTI

# The first gains are spread logarithmically, and are this many.
_FIRST_GAINS = 34
# The refinement ends after so many rounds, or beyond so many gains.
_MAX_ROUNDS = 12
_MAX_GAINS = 1500
# A step along a branch may be this fraction of its distance from the origin, or somewhat more near the origin.
_MAX_STEP = 0.02
# A branch is out of view beyond this multiple of the largest open-loop root.
_VIEW = 4


@readable("Root locus, a row per branch and a column per gain", r="closed-loop poles", k="gains")
class RootLocus(NamedTuple):
    r: Array
    k: Array


@readable("Poles and zeros", p="poles", z="zeros")
class PolesZeros(NamedTuple):
    p: Array
    z: Array


def root_locus(model: LTI, gains: Matrix | None) -> RootLocus:
    """Without `gains`, they are refined until every branch is smooth and has run to its zero or out of view."""
    entry = factored_entries(model, faithful=False)[0][0]
    A, B, C, D = as_state_space(model if model._is_proper else inv(model))._matrices

    def roots(k: float) -> Array:
        """1 + k G = 0, which for an improper G is k + G^-1 = 0."""
        numerator, denominator = (k, 1 + k * D.item()) if model._is_proper else (1, k + D.item())
        if denominator == 0:  # the loop is ill posed, and some of its poles are at infinity
            finite = entry.poles if k == 0 else (entry * entry.constant(k) + entry.constant(1)).zeros
            return np.append(finite, np.full(len(A) - len(finite), np.inf)).astype(complex)
        return np.linalg.eigvals(A - numerator / denominator * B @ C).astype(complex)

    if gains is not None:
        k = as_vector(gains, "k")
    elif len(A) == 0 or entry.is_zero:
        k = np.zeros(1)
    else:
        return _smooth_locus(roots, entry, len(A), model.Ts != 0)
    return RootLocus(_as_branches([roots(gain) for gain in k], len(A)), k)


def _smooth_locus(roots: Callable[[float], Array], entry: Factored, order: int, discrete: bool) -> RootLocus:
    """Put a gain between any two neighbours at which a visible branch takes too long a step, and repeat."""
    unit_circle = 1.0 if discrete else 0.0
    size = abs(np.concatenate([entry.poles, entry.zeros, [unit_circle]])).max() or 1.0
    # At this gain, the branches that run to infinity are about three times as far out as the open loop's roots.
    far_gain = 1 / abs(entry.at(np.array([3 * size * np.exp(1j)]))[0])
    last_factor = 1e3 if len(entry.zeros) else 1  # a branch needs more gain than that to reach a zero
    first_gains = np.append(0, far_gain * np.geomspace(1e-8, last_factor, _FIRST_GAINS))
    roots_by_gain = {gain: roots(gain) for gain in first_gains}
    for _ in range(_MAX_ROUNDS):
        k = np.array(sorted(roots_by_gain))
        branches = _as_branches([roots_by_gain[gain] for gain in k], order)
        with np.errstate(invalid="ignore"):
            distances = np.minimum(abs(branches[:, 1:]), abs(branches[:, :-1]))
            is_long = abs(np.diff(branches)) > _MAX_STEP * (0.3 * size + distances)
            is_coarse = (is_long & (distances < _VIEW * size)).any(axis=0)
        if not is_coarse.any() or len(k) > _MAX_GAINS:
            break
        between = np.where(k[:-1] > 0, np.sqrt(k[:-1] * k[1:]), k[1:] / 30)
        roots_by_gain |= {gain: roots(gain) for gain in between[is_coarse]}
    return RootLocus(branches, k)


def _as_branches(columns: list[Array], count: int) -> Array:
    """Order each set of roots so that it continues the one before, with the least total distance."""
    from scipy.optimize import linear_sum_assignment

    branches = np.empty((count, len(columns)), complex)
    for j, roots in enumerate(columns):
        previous = branches[:, j - 1] if j else roots
        distances = abs(np.nan_to_num(previous, posinf=1e100)[:, None] - np.nan_to_num(roots, posinf=1e100))
        _, order = linear_sum_assignment(distances)
        branches[:, j] = roots[order]
    return branches
