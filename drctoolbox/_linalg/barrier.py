"""Many small generalized eigenvalue problems at once, by a barrier method (Boyd and El Ghaoui, 1993).

Each problem minimises a level subject to a few LMIs S = sum_i x_i (A_i + level B_i) > 0, in which sum_i x_i B_i >= 0.
Damped Newton steps in x and the level together minimise

    level / mu - sum log det S + |x|^2 / 2,     with mu = weight * level held fixed during a step.

The LMIs are homogeneous in x, so without the last term the barrier would have no minimum. That term also keeps x
moderate where this costs little. At the minimum, which is called the centre, the level is within about the fraction
weight * (total size of the LMIs) of the optimum. That is the duality gap of a linear SDP, and only an estimate here.
The weight is lowered at each centre until that fraction is small enough. A problem also ends when rounding bars the
way, or after a fixed number of steps. Every iterate is feasible, so an early end only gives a looser bound.

`interior_point` is a different method for a different job. It solves one linear SDP with large matrix variables, from
an infeasible start, and gives dual variables. Here the level multiplies x, so a problem is only quasiconvex and is no
SDP; and hundreds of tiny problems, one per frequency, share each numpy call along the first axis of every array.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import EPS, Array, adjoint

_MAX_STEPS = 200
# The first centre is within this fraction of the optimum.
_FIRST_GAP = 0.3
# A point counts as a centre if its squared Newton decrement is below this.
_CENTRED_DECREMENT = 0.5
# At a centre, the weight of the barrier is multiplied by this factor.
_WEIGHT_REDUCTION = 0.2
# The path can end in a long valley, along which a light barrier only crawls. So after this many steps without reaching
# a centre, its weight rises again.
_MAX_STEPS_TO_CENTRE = 10
# A level this far below the first counts as zero.
_ZERO_LEVEL = 1e-12
# Below a level that is enough, the gap may be this fraction of the distance to it.
_GAP_BELOW_ENOUGH = 0.2
# A level below this fraction of enough needs no centre at all.
_FAR_BELOW_ENOUGH = 0.25
# The last weight aims at this fraction of the gap, so that rounding cannot leave it just outside.
_AIMED_GAP = 0.99
# This is added to the Hessian's unit diagonal, since redundant unknowns make it singular to rounding.
_REGULARISATION = 1e-14
# A step goes at most this fraction of the way to the boundary.
_BOUNDARY_FRACTION = 0.8
# A whitened LMI should then keep the least eigenvalue 1 - that fraction. Half of that is accepted.
_LEAST_MARGIN = (1 - _BOUNDARY_FRACTION) / 2
# A step is also at most this multiple of Newton's step.
_MAX_LENGTH = 2.0
# The line search compares these fractions of the longest step.
_TRIAL_FRACTIONS = np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0])
# A step that comes too near the boundary is shortened by this factor.
_BACKTRACKING = 0.6
_MAX_BACKTRACKS = 12
# A problem ends once rounding changes one of its LMIs by this fraction.
_MAX_ROUNDING_ERROR = 1e-4


class Pencil(NamedTuple):
    """One LMI of every problem, as Hermitian matrices of shape (problems, unknowns, size, size)."""

    A: Array
    B: Array

    def take(self, problems: Array) -> Pencil:
        return Pencil(self.A[problems], self.B[problems])


def least_levels(
    pencils: Sequence[Pencil], x: Array, level: Array, gap: float, enough: Array | float = 0.0
) -> tuple[Array, Array]:
    """From a strictly feasible start, find the best x of each problem, and the least level at which it is feasible.

    A problem ends within the relative `gap` of its optimum, or sooner where that is well below the level `enough`.
    A start that is not feasible raises LinAlgError, which ends the whole batch.
    """
    order = sum(pencil.A.shape[-1] for pencil in pencils)
    x = x.copy()
    x *= order**0.5 / np.linalg.norm(x, axis=1, keepdims=True)  # every centre has |x|^2 = order
    level = level.copy()
    enough = np.broadcast_to(enough, level.shape)
    low_enough = np.maximum(_ZERO_LEVEL * level, _FAR_BELOW_ENOUGH * enough)
    first_weight = _FIRST_GAP / order
    last_weight = _AIMED_GAP * gap / order
    weight = np.full(len(x), first_weight)
    steps_since_centre = np.zeros(len(x), int)
    active = np.arange(len(x))
    active_pencils = list(pencils)
    for _ in range(_MAX_STEPS):
        old_level = level[active]
        old_weight = weight[active]
        x[active], level[active], decrement = _step(active_pencils, x[active], old_level, mu=old_weight * old_level)

        is_centred = decrement < _CENTRED_DECREMENT
        allowed_gap = np.maximum(gap, _GAP_BELOW_ENOUGH * (enough[active] / old_level - 1))
        has_converged = is_centred & (old_weight * order <= allowed_gap)
        is_done = has_converged | (level[active] <= low_enough[active]) | np.isnan(decrement)

        weight[active] = np.where(is_centred, np.maximum(_WEIGHT_REDUCTION * old_weight, last_weight), old_weight)
        steps_since_centre[active] = np.where(is_centred, 0, steps_since_centre[active] + 1)
        is_crawling = steps_since_centre == _MAX_STEPS_TO_CENTRE
        weight[is_crawling] = np.minimum(weight[is_crawling] / _WEIGHT_REDUCTION, first_weight)
        steps_since_centre[is_crawling] = 0

        if is_done.all():
            break
        if is_done.any():
            active = active[~is_done]
            active_pencils = [pencil.take(~is_done) for pencil in active_pencils]
    return x, _least_feasible_level(pencils, x, level)


def linear_combination(x: Array, terms: Array) -> Array:
    """sum_i x_i terms_i, for each problem."""
    count, unknowns, *shape = terms.shape
    return (x[:, None] @ terms.reshape(count, unknowns, -1)).reshape(count, *shape)


class _WhitenedLmi(NamedTuple):
    """One LMI S at the current point, after the congruence T* S T that makes it the identity."""

    derivatives: Array  # with respect to each x_i, and last to the level
    T: Array


def _whiten(pencil: Pencil, x: Array, level: Array) -> _WhitenedLmi:
    """Raises LinAlgError if rounding has led outside the feasible set."""
    A, B = pencil
    count, unknowns, size, _ = A.shape
    derivatives = np.empty((count, unknowns + 1, size, size), A.dtype)
    np.add(A, level[:, None, None, None] * B, out=derivatives[:, :-1])
    derivatives[:, -1] = linear_combination(x, B)
    S = linear_combination(x, derivatives[:, :-1])
    T = adjoint(np.linalg.inv(np.linalg.cholesky(S)))

    def times_T(matrices: Array) -> Array:
        """The matrices of one problem are stacked, so that it takes one product."""
        return (matrices.reshape(count, -1, size) @ T).reshape(derivatives.shape)

    return _WhitenedLmi(times_T(adjoint(times_T(derivatives))), T)


def _least_feasible_level(pencils: Sequence[Pencil], x: Array, level: Array) -> Array:
    """With x fixed, lowering the level by d makes a whitened LMI I - d B, which is singular at d = 1 / max eig B."""
    largest = [np.linalg.eigvalsh(_whiten(pencil, x, level).derivatives[:, -1])[:, -1] for pencil in pencils]
    return np.maximum(level - 1 / np.max(largest, axis=0), 0.0)


def _step(pencils: Sequence[Pencil], x: Array, level: Array, mu: Array) -> tuple[Array, Array, Array]:
    """The next x and level, and the squared Newton decrement at this point. It is NaN where rounding bars the way."""
    lmis = [_whiten(pencil, x, level) for pencil in pencils]
    step, decrement = _newton_step(lmis, x, mu)
    dx, dlevel = step[:, :-1], step[:, -1]
    growth = _growth_of_B(pencils, lmis, dx)
    t = _line_search(lmis, x, level, mu, step, growth)

    errors = [_rounding_error(pencil, lmi.T, x, level) for pencil, lmi in zip(pencils, lmis)]
    is_noisy = np.max(errors, axis=0) > _MAX_ROUNDING_ERROR
    t[is_noisy] = 0
    decrement[is_noisy] = np.nan

    # B does not grow alike in all directions, so the new point is tested, and the step is shortened where it fails.
    untested = np.arange(len(x))
    for _ in range(_MAX_BACKTRACKS):
        new_x = x + t[:, None] * dx
        new_level = level + t * dlevel / (1 + t * growth)
        margins = [_margin(pencil, lmi.T, new_x, new_level, untested) for pencil, lmi in zip(pencils, lmis)]
        untested = untested[np.min(margins, axis=0) < _LEAST_MARGIN]
        if len(untested) == 0:
            return new_x, new_level, decrement
        t[untested] *= _BACKTRACKING
    new_x[untested] = x[untested]
    new_level[untested] = level[untested]
    decrement[untested] = np.nan
    return new_x, new_level, decrement


def _newton_step(lmis: list[_WhitenedLmi], x: Array, mu: Array) -> tuple[Array, Array]:
    """The step in [x, level], and its squared decrement.

    For a whitened LMI with the derivatives S_i, -log det has the gradient -tr S_i and the Hessian tr(S_i S_j). The
    second derivatives of S itself are left out, which keeps the Hessian positive definite.
    """
    count, unknowns = x.shape
    I = np.eye(unknowns + 1)
    gradient = np.column_stack([x, 1 / mu])
    hessian = np.zeros((count, 1, 1)) + np.diag(np.arange(unknowns + 1) < unknowns)  # that of |x|^2 / 2
    for lmi in lmis:
        rows = lmi.derivatives.reshape(count, unknowns + 1, -1).view(float)
        hessian += rows @ rows.swapaxes(1, 2)
        gradient -= np.trace(lmi.derivatives, axis1=2, axis2=3).real
    scales = np.sqrt(np.diagonal(hessian, axis1=1, axis2=2))
    hessian = hessian / scales[:, None] / scales[:, :, None] + _REGULARISATION * I
    unit_in_level = np.broadcast_to(I[-1], gradient.shape)
    right_sides = np.stack([-gradient / scales, unit_in_level], axis=2)
    step, along_level = np.moveaxis(np.linalg.solve(hessian, right_sides), 2, 0) / scales
    # A step that would raise the level is projected, in the Hessian's metric, on the steps that keep it.
    # At a fixed level the barrier is convex, so it has no second minimum to fall back into.
    rise = np.maximum(step[:, -1], 0)
    step -= along_level * (rise / along_level[:, -1])[:, None]
    return step, -(gradient * step).sum(axis=1)


def _growth_of_B(pencils: Sequence[Pencil], lmis: list[_WhitenedLmi], dx: Array) -> Array:
    """The fraction by which sum_i x_i B_i grows along dx, measured by its whitened trace.

    The level multiplies that sum. So the LMIs stay nearly linear in the length t of a step, if the level moves by
    t dlevel / (1 + t growth).
    """
    increases = [
        np.einsum("kij,kij->k", lmi.T.conj(), linear_combination(dx, pencil.B) @ lmi.T).real
        for pencil, lmi in zip(pencils, lmis)
    ]
    traces = [np.trace(lmi.derivatives[:, -1], axis1=1, axis2=2).real for lmi in lmis]
    return np.sum(increases, axis=0) / sum(traces)


def _line_search(lmis: list[_WhitenedLmi], x: Array, level: Array, mu: Array, step: Array, growth: Array) -> Array:
    """The best of a few lengths t. Along the step, the whitened LMIs have the eigenvalues 1 + t rates."""
    dx, dlevel = step[:, :-1], step[:, -1]
    rates = np.concatenate([np.linalg.eigvalsh(linear_combination(step, lmi.derivatives)) for lmi in lmis], axis=1)
    # B and the level stay positive, as if they were further inequalities. B changes by the factor 1 + t growth, and
    # the level by (1 + t (growth + dlevel / level)) / (1 + t growth).
    fastest_fall = np.max([-rates.min(axis=1), -growth, -growth - dlevel / level], axis=0)
    longest = np.minimum(_BOUNDARY_FRACTION / np.maximum(fastest_fall, 1e-300), _MAX_LENGTH)
    t = longest[:, None] * _TRIAL_FRACTIONS
    level_term = t * (dlevel / mu)[:, None] / (1 + t * growth[:, None])
    log_det = np.log1p(t[..., None] * rates[:, None]).sum(axis=2)
    norm_term = t * (x * dx).sum(axis=1)[:, None] + t**2 * (dx * dx).sum(axis=1)[:, None] / 2
    best = (level_term - log_det + norm_term).argmin(axis=1)
    return t[np.arange(len(x)), best]


def _rounding_error(pencil: Pencil, T: Array, x: Array, level: Array) -> Array:
    """How much rounding may change the whitened LMI, which is the identity."""
    sizes = linear_combination(abs(x), abs(pencil.A)) + level[:, None, None] * abs(linear_combination(x, pencil.B))
    return EPS * (abs(T) * (sizes @ abs(T))).sum(axis=(1, 2))


def _margin(pencil: Pencil, T: Array, x: Array, level: Array, problems: Array) -> Array:
    """The least eigenvalue of T* S T at a new point, for some of the problems."""
    if len(problems) < len(x):
        pencil = pencil.take(problems)
    T, x, level = T[problems], x[problems], level[problems]
    S = linear_combination(x, pencil.A) + level[:, None, None] * linear_combination(x, pencil.B)
    return np.linalg.eigvalsh(adjoint(T) @ S @ T)[:, 0]
