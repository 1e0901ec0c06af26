"""A primal-dual interior-point method for SDPs whose terms are products with a symmetric matrix variable.

    minimise c'x + x'Hx / 2   subject to   constant + F(x) >= 0 for every block

The cuts of a design, and its eliminated LMIs, consist of blocks P* V R in a few symmetric matrices V.
A general solver spends most of its time rediscovering that. The direction is HKM, with Mehrotra's corrector.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from .arrays import Array, adjoint, hermitian, magnitude

_MAX_ITERATIONS = 60
# A point of the central path is found to this accuracy.
_CENTRED = 1e-7


@cache
def _triangle(n: int) -> tuple[Array, Array, Array]:
    i, j = np.triu_indices(n)
    return i, j, np.where(i == j, 0.5, 0.5**0.5)


def to_vector(M: Array) -> Array:
    """Coordinates of the symmetric part of M in an orthonormal basis."""
    i, j, weights = _triangle(M.shape[-1])
    n = M.shape[-1]
    flat = M.reshape(*M.shape[:-2], n * n)
    return (flat.take(i * n + j, axis=-1) + flat.take(j * n + i, axis=-1)) * weights


def to_matrix(x: Array, n: int) -> Array:
    i, j, weights = _triangle(n)
    M = np.zeros((*x.shape[:-1], n, n))
    M[..., i, j] = x * weights
    return M + M.swapaxes(-1, -2)


class KroneckerTerm(NamedTuple):
    """The Hermitian part of factor P* V R, where x[where] holds the symmetric matrix V."""

    where: slice
    P: Array
    R: Array
    factor: float = 1.0

    def orders(self) -> list[tuple[Array, Array]]:
        P, R, factor = self[1:]
        return [(factor * P, R)] if P is R else [(factor / 2 * P, R), (factor / 2 * R, P)]


@dataclass
class LmiBlocks:
    """A stack of equal-sized Hermitian blocks: constant + sum_j x[where][j] dense[j] + terms."""

    constant: Array
    where: slice
    dense: Array
    terms: tuple[KroneckerTerm, ...] = ()

    def __post_init__(self) -> None:
        self._rows = np.ascontiguousarray(self.dense).reshape(len(self.dense), self.constant.size)
        places = {term.where.start: term.where for term in self.terms}.values()
        self._by_variable = [
            (where, [o for t in self.terms if t.where == where for o in t.orders()]) for where in places
        ]

    def apply(self, x: Array) -> Array:
        value = (x[self.where] @ self._rows).reshape(self.constant.shape)
        for where, P, R, factor in self.terms:
            value = value + adjoint(P) @ to_matrix(factor * x[where], P.shape[1]) @ R
        return hermitian(value)

    def add_adjoint(self, Z: Array, total: Array) -> None:
        total[self.where] += (self._rows @ Z.ravel().conj()).real
        for where, P, R, factor in self.terms:
            total[where] += factor * to_vector((R @ Z @ adjoint(P)).real.sum(axis=0))

    def add_schur(self, Z: Array, inverse: Array, total: Array) -> None:
        """Add tr(F_a Z F_b inverse) for all pairs of variables."""
        if len(self.dense):
            images = hermitian(Z @ self.dense @ inverse)
            total[self.where, self.where] += (self._rows @ images.reshape(self._rows.shape).conj().T).real
            for where, P, R, factor in self.terms:
                cross = factor * to_vector((R @ images @ adjoint(P)).real.sum(axis=1))
                total[self.where, where] += cross
                total[where, self.where] += cross.T
        for k, (one, orders) in enumerate(self._by_variable):
            for other, other_orders in self._by_variable[k:]:
                pairs = [(a, b) for a in orders for b in other_orders]
                block = _kronecker_sum(
                    np.concatenate([R1 @ Z @ adjoint(P2) for (_, R1), (P2, _) in pairs]),
                    np.concatenate([R2 @ inverse @ adjoint(P1) for (P1, _), (_, R2) in pairs]),
                )
                total[one, other] += block
                if other != one:
                    total[other, one] += block.T


def _kronecker_sum(A: Array, B: Array) -> Array:
    """Re sum_f tr(E_a A_f E_b B_f) over the bases E of two symmetric matrices."""
    A, B = A.transpose(1, 2, 0), B.transpose(2, 0, 1)
    if A.dtype.kind == "c":
        A, B = np.concatenate([A.real, -A.imag], axis=2), np.concatenate([B.real, B.imag], axis=1)
    i, j, weights = _triangle(len(A))
    return to_vector(np.concatenate([A[j], A[i]], axis=2) @ np.concatenate([B[i], B[j]], axis=1)) * weights[:, None]


class Optimum(NamedTuple):
    x: Array
    duals: list[Array]
    bound: float  # the dual value, less what its residual could be worth; meaningful for H = 0
    error: float


def minimise(c: Array, H: Array | None, groups: list[LmiBlocks], x: Array, gap: float) -> Optimum:
    """Start from x, which need not be feasible. The data must be scaled to about 1. Returns the best iterate."""
    H = np.zeros((len(c), len(c))) if H is None else H
    # The method jams if it starts with too small a duality gap, and is slow if with too large a one.
    found = _follow_path(c, H, groups, x, gap, 100.0)
    if found.error > max(100 * gap, 1e-5):
        found = min(found, _follow_path(c, H, groups, x, gap, 1e5), key=lambda optimum: optimum.error)
    return found


def central_point(c: Array, groups: list[LmiBlocks], x: Array, gap: float) -> Optimum:
    """The point of the central path with this duality gap. Its `bound` is the barrier's value, smooth in the data."""
    found = _follow_path(c, np.zeros((len(c), len(c))), groups, x, _CENTRED, 100.0, gap)
    logs = np.concatenate([np.log(np.linalg.eigvalsh(g.constant + g.apply(found.x))).ravel() for g in groups])
    return found._replace(bound=float(c @ found.x - gap * logs.mean()))


def _follow_path(
    c: Array, H: Array, groups: list[LmiBlocks], x: Array, gap: float, first_gap: float, last_gap: float = 0.0
) -> Optimum:
    S, Z = [], []
    order = sum(g.constant.shape[0] * g.constant.shape[1] for g in groups)
    for g in groups:
        values, vectors = np.linalg.eigh(g.constant + g.apply(x))
        values = np.maximum(values, (first_gap / 100) ** 0.5)[:, None]
        S.append(vectors * values @ adjoint(vectors))
        Z.append(vectors / values @ adjoint(vectors) * (first_gap / order))
    best = Optimum(x, Z, -np.inf, np.inf)
    for _ in range(_MAX_ITERATIONS):
        primal = [g.constant + g.apply(x) - s for g, s in zip(groups, S)]
        dual = c + H @ x - _adjoint(groups, Z, len(x))
        doubt = float(abs(dual) @ abs(x))
        off_path = (
            max(abs(s @ z * order - last_gap * np.eye(s.shape[1])).max() for s, z in zip(S, Z)) if last_gap else 0
        )
        error = abs(_inner(S, Z) - last_gap) + off_path + doubt + magnitude(dual) + max(map(magnitude, primal))
        if error < best.error:
            best = Optimum(x, Z, -_inner([g.constant for g in groups], Z) - doubt, error)
        if best.error < gap or not error < 1e4 * best.error:
            break
        try:
            x, S, Z = _step(groups, H, x, S, Z, primal, dual, order, last_gap / order)
        except np.linalg.LinAlgError:
            break
    return best


def _step(
    groups: list[LmiBlocks],
    H: Array,
    x: Array,
    S: list[Array],
    Z: list[Array],
    primal: list[Array],
    dual: Array,
    order: int,
    least: float,
) -> tuple[Array, list[Array], list[Array]]:
    roots = [np.linalg.inv(np.linalg.cholesky(np.concatenate([s, z]))) for s, z in zip(S, Z)]
    inverses = [adjoint(L[: len(s)]) @ L[: len(s)] for L, s in zip(roots, S)]
    schur = H.copy()
    for g, z, inverse in zip(groups, Z, inverses):
        g.add_schur(z, inverse, schur)
    scale = 1 / np.sqrt(np.maximum(np.diag(schur), 1e-300))
    schur *= scale
    schur *= scale[:, None]
    np.fill_diagonal(schur, 1 + 1e-14)
    factor, failed = scipy.linalg.lapack.dpotrf(schur.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the Newton system is not positive definite")

    def direction(targets: list[Array]) -> tuple[Array, list[Array], list[Array], float]:
        wanted = [hermitian((t - z @ r) @ inverse) - z for t, z, r, inverse in zip(targets, Z, primal, inverses)]
        dx = (
            scale * scipy.linalg.lapack.dpotrs(factor, scale * (_adjoint(groups, wanted, len(x)) - dual), lower=True)[0]
        )
        moves = [g.apply(dx) for g in groups]
        dS = [move + r for move, r in zip(moves, primal)]
        dZ = [w - hermitian(z @ move @ inverse) for w, z, move, inverse in zip(wanted, Z, moves, inverses)]
        shrink = max(
            -np.linalg.eigvalsh(L @ np.concatenate([ds, dz]) @ adjoint(L)).min() for L, ds, dz in zip(roots, dS, dZ)
        )
        return dx, dS, dZ, 1 / max(shrink, 1e-9)

    _, dS, dZ, reach = direction([np.zeros(s.shape) for s in S])
    length, now = min(reach, 1.0), _inner(S, Z)
    then = _inner([s + length * ds for s, ds in zip(S, dS)], [z + length * dz for z, dz in zip(Z, dZ)])
    centre = max(then / now, 0.0) ** max(1.0, 3 * length**2) * now / order
    targets = [max(centre, least) * np.eye(ds.shape[1]) - (centre > least) * dz @ ds for ds, dz in zip(dS, dZ)]
    dx, dS, dZ, reach = direction(targets)
    length = min(1.0, (0.9 + 0.08 * min(reach, 1.0)) * reach)
    return x + length * dx, [s + length * ds for s, ds in zip(S, dS)], [z + length * dz for z, dz in zip(Z, dZ)]


def _adjoint(groups: list[LmiBlocks], Z: list[Array], size: int) -> Array:
    total = np.zeros(size)
    for g, z in zip(groups, Z):
        g.add_adjoint(z, total)
    return total


def _inner(S: list[Array], Z: list[Array]) -> float:
    return sum(float(np.vdot(s, z).real) for s, z in zip(S, Z))
