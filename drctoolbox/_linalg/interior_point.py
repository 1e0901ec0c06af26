"""A primal-dual interior-point method for SDPs whose terms are products with a symmetric matrix variable.

    minimise c'x + x'Hx / 2   subject to   S = constant + F(x) >= 0 for every block

With a dual matrix Z for each block, the central path is given by c + H x = F*(Z) and S Z = mu I, where F* is the
adjoint of F. Each iteration takes a Newton step towards a smaller mu, in the HKM direction with Mehrotra's predictor
and corrector. It ends when the duality gap and the residuals are small, when rounding makes them grow again, or after
a fixed number of iterations.

The cuts of a design, and its eliminated LMIs, consist of terms P* V R in a few symmetric matrices V. Newton's system
is then a sum of Kronecker products. A general solver spends most of its time rediscovering that.

`barrier` is a different method for a different job. It solves hundreds of tiny generalized eigenvalue problems side by
side, which are not SDPs, and needs a feasible start. This one solves a single large problem from any start, and its
callers need the dual variables and the lower bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from .arrays import Array, adjoint, hermitian, magnitude

_MAX_ITERATIONS = 60
# The first duality gap. The method jams if it starts with too small a gap, and is slow if with too large a one.
_FIRST_GAP = 100.0
# So a run that has jammed is repeated from this gap.
_RESTART_GAP = 1e5
# A run has jammed if its error is above this, and also far above the gap that was asked for.
_JAMMED_ERROR = 1e-5
# A run ends once its error has grown to this multiple of the least so far.
_MAX_ERROR_GROWTH = 1e4
# A point of the central path is found to this accuracy.
_CENTRE_ACCURACY = 1e-7
# This is added to the unit diagonal of Newton's system, which becomes singular to rounding near the optimum.
_REGULARISATION = 1e-14


class Optimum(NamedTuple):
    x: Array
    duals: list[Array]  # Z for each group of blocks
    bound: float  # the dual value, less what its residual could be worth; meaningful for H = 0
    error: float  # the sum of the duality gap and the residuals


def minimise(c: Array, H: Array | None, groups: list[LmiBlocks], x: Array, gap: float) -> Optimum:
    """Start from x, which need not be feasible. The data must be scaled to about 1. Returns the best iterate."""
    sdp = _Sdp(c, np.zeros((len(c), len(c))) if H is None else H, groups)
    found = _follow_path(sdp, x, tolerance=gap, first_gap=_FIRST_GAP)
    if found.error > max(100 * gap, _JAMMED_ERROR):
        restarted = _follow_path(sdp, x, tolerance=gap, first_gap=_RESTART_GAP)
        if restarted.error < found.error:
            return restarted
    return found


def central_point(c: Array, groups: list[LmiBlocks], x: Array, gap: float) -> Optimum:
    """The point of the central path with this duality gap. Its `bound` is the barrier's value, smooth in the data."""
    sdp = _Sdp(c, np.zeros((len(c), len(c))), groups)
    found = _follow_path(sdp, x, tolerance=_CENTRE_ACCURACY, first_gap=_FIRST_GAP, last_gap=gap)
    logs = np.concatenate([np.log(np.linalg.eigvalsh(value)).ravel() for value in sdp.values(found.x)])
    return found._replace(bound=float(c @ found.x - gap * logs.mean()))


class _Sdp:
    """The problem. Each of the `groups` is a stack of blocks, and a list of S or Z has one stack per group."""

    def __init__(self, c: Array, H: Array, groups: list[LmiBlocks]):
        self.c = c
        self.H = H
        self.groups = groups
        # The total size of the blocks. On the central path the duality gap is order * mu.
        self.order = sum(group.constant.shape[0] * group.constant.shape[1] for group in groups)

    def values(self, x: Array) -> list[Array]:
        """constant + F(x)"""
        return [group.constant + group.apply(x) for group in self.groups]

    def adjoint(self, Z: list[Array]) -> Array:
        """F*(Z), the vector of the traces tr(F_a Z)."""
        total = np.zeros(len(self.c))
        for group, z in zip(self.groups, Z):
            group.add_adjoint(z, total)
        return total


class _PrimalDual(NamedTuple):
    """An iterate, or a direction in which to move one."""

    x: Array
    S: list[Array]
    Z: list[Array]

    def moved(self, direction: _PrimalDual, length: float) -> _PrimalDual:
        S = [s + length * ds for s, ds in zip(self.S, direction.S)]
        Z = [z + length * dz for z, dz in zip(self.Z, direction.Z)]
        return _PrimalDual(self.x + length * direction.x, S, Z)

    def duality_gap(self) -> float:
        return _inner_product(self.S, self.Z)


def _follow_path(sdp: _Sdp, x: Array, tolerance: float, first_gap: float, last_gap: float = 0.0) -> Optimum:
    """Follow the central path from the duality gap `first_gap` down to `last_gap`, and return the best iterate."""
    point = _first_point(sdp, x, first_gap)
    best = Optimum(x, point.Z, bound=-np.inf, error=np.inf)
    for _ in range(_MAX_ITERATIONS):
        x, S, Z = point
        primal_residuals = [value - s for value, s in zip(sdp.values(x), S)]
        dual_residual = sdp.c + sdp.H @ x - sdp.adjoint(Z)
        bound_error = float(abs(dual_residual) @ abs(x))
        error = abs(point.duality_gap() - last_gap)
        if last_gap:  # a central point has S Z = mu I in every block, and not only on average
            error += max(abs(s @ z * sdp.order - last_gap * np.eye(s.shape[1])).max() for s, z in zip(S, Z))
        error = error + bound_error + magnitude(dual_residual) + max(map(magnitude, primal_residuals))
        if error < best.error:
            dual_value = -_inner_product([group.constant for group in sdp.groups], Z)
            best = Optimum(x, Z, dual_value - bound_error, error)
        if best.error < tolerance or not error < _MAX_ERROR_GROWTH * best.error:
            break
        try:
            system = _NewtonSystem(sdp, point, primal_residuals, dual_residual)
            point = _predict_and_correct(system, point, sdp.order, least_mu=last_gap / sdp.order)
        except np.linalg.LinAlgError:
            break
    return best


def _first_point(sdp: _Sdp, x: Array, gap: float) -> _PrimalDual:
    """S is the value at x with its eigenvalues raised well above 0, and Z = mu S^-1 gives this duality gap."""
    least_eigenvalue = (gap / _FIRST_GAP) ** 0.5
    S = []
    Z = []
    for value in sdp.values(x):
        eigenvalues, vectors = np.linalg.eigh(value)
        eigenvalues = np.maximum(eigenvalues, least_eigenvalue)[:, None]
        S.append(vectors * eigenvalues @ adjoint(vectors))
        Z.append(vectors / eigenvalues @ adjoint(vectors) * (gap / sdp.order))
    return _PrimalDual(x, S, Z)


def _predict_and_correct(system: _NewtonSystem, point: _PrimalDual, order: int, least_mu: float) -> _PrimalDual:
    """Mehrotra's step. The predictor aims at S Z = 0, and the further it gets, the smaller is the corrector's mu."""
    predictor = system.direction([np.zeros(s.shape) for s in point.S])
    length = min(system.longest_step(predictor), 1.0)
    gap = point.duality_gap()
    predicted_gap = point.moved(predictor, length).duality_gap()
    centring = max(predicted_gap / gap, 0.0) ** max(1.0, 3 * length**2)
    mu = centring * gap / order
    if mu > least_mu:  # the corrector makes up for the product dZ dS, which Newton's method leaves out
        targets = [mu * np.eye(ds.shape[1]) - dz @ ds for ds, dz in zip(predictor.S, predictor.Z)]
    else:
        targets = [least_mu * np.eye(ds.shape[1]) for ds in predictor.S]
    corrector = system.direction(targets)
    longest = system.longest_step(corrector)
    # The step goes 90% of the way to the boundary, or up to 98% if there is room for a full step.
    fraction = 0.9 + 0.08 * min(longest, 1.0)
    return point.moved(corrector, min(1.0, fraction * longest))


class _NewtonSystem:
    """Newton's equations at one iterate, factored once for both the predictor and the corrector.

        dS = F(dx) + primal residual,     H dx - F*(dZ) = -dual residual,     dZ = herm((target - Z dS) S^-1) - Z

    Eliminating dS and dZ leaves a system for dx with the Schur complement H_ab + tr(F_a Z F_b S^-1).
    Raises LinAlgError if that matrix, S or Z is not positive definite.
    """

    def __init__(self, sdp: _Sdp, point: _PrimalDual, primal_residuals: list[Array], dual_residual: Array):
        self._sdp = sdp
        self._Z = point.Z
        self._primal_residuals = primal_residuals
        self._dual_residual = dual_residual
        # The inverse Cholesky factors of a group's S and Z lie in one stack, which saves calls.
        self._whiteners = [np.linalg.inv(np.linalg.cholesky(np.concatenate([s, z]))) for s, z in zip(point.S, point.Z)]
        self._S_inverses = [adjoint(L[: len(s)]) @ L[: len(s)] for L, s in zip(self._whiteners, point.S)]
        schur = sdp.H.copy()
        for group, z, inverse in zip(sdp.groups, point.Z, self._S_inverses):
            group.add_schur(z, inverse, schur)
        self._scale = 1 / np.sqrt(np.maximum(np.diag(schur), 1e-300))
        schur *= self._scale
        schur *= self._scale[:, None]
        np.fill_diagonal(schur, 1 + _REGULARISATION)
        self._factor, failed = scipy.linalg.lapack.dpotrf(schur.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Newton system is not positive definite")

    def direction(self, targets: list[Array]) -> _PrimalDual:
        """The Newton step towards Z S = target in every block."""
        dZ_at_fixed_x = [
            hermitian((target - z @ residual) @ inverse) - z
            for target, z, residual, inverse in zip(targets, self._Z, self._primal_residuals, self._S_inverses)
        ]
        right_side = self._sdp.adjoint(dZ_at_fixed_x) - self._dual_residual
        dx = self._scale * scipy.linalg.lapack.dpotrs(self._factor, self._scale * right_side, lower=True)[0]
        changes = [group.apply(dx) for group in self._sdp.groups]
        dS = [change + residual for change, residual in zip(changes, self._primal_residuals)]
        dZ = [
            dz - hermitian(z @ change @ inverse)
            for dz, z, change, inverse in zip(dZ_at_fixed_x, self._Z, changes, self._S_inverses)
        ]
        return _PrimalDual(dx, dS, dZ)

    def longest_step(self, direction: _PrimalDual) -> float:
        """The length at which the first S or Z becomes singular."""
        fastest_fall = max(
            -np.linalg.eigvalsh(L @ np.concatenate([ds, dz]) @ adjoint(L)).min()
            for L, ds, dz in zip(self._whiteners, direction.S, direction.Z)
        )
        return 1 / max(fastest_fall, 1e-9)


def _inner_product(S: list[Array], Z: list[Array]) -> float:
    return sum(float(np.vdot(s, z).real) for s, z in zip(S, Z))


class KroneckerTerm(NamedTuple):
    """The Hermitian part of factor P* V R, where x[where] holds the symmetric matrix V."""

    where: slice
    P: Array
    R: Array
    factor: float = 1.0

    def hermitian_pairs(self) -> list[tuple[Array, Array]]:
        """Pairs (P, R) whose products P* V R add up to this Hermitian part."""
        _, P, R, factor = self
        if P is R:
            return [(factor * P, R)]
        return [(factor / 2 * P, R), (factor / 2 * R, P)]


@dataclass
class LmiBlocks:
    """A stack of equal-sized Hermitian blocks: constant + sum_j x[where][j] dense[j] + terms."""

    constant: Array
    where: slice
    dense: Array
    terms: tuple[KroneckerTerm, ...] = ()

    def __post_init__(self) -> None:
        self._dense_rows = np.ascontiguousarray(self.dense).reshape(len(self.dense), self.constant.size)
        # Each matrix variable's place in x, with the pairs (P, R) of all its terms.
        self._variables = []
        places = {term.where.start: term.where for term in self.terms}
        for where in places.values():
            pairs = [pair for term in self.terms if term.where == where for pair in term.hermitian_pairs()]
            self._variables.append((where, pairs))

    def apply(self, x: Array) -> Array:
        """F(x), the blocks without their constant."""
        value = (x[self.where] @ self._dense_rows).reshape(self.constant.shape)
        for where, P, R, factor in self.terms:
            value = value + adjoint(P) @ to_matrix(factor * x[where], P.shape[1]) @ R
        return hermitian(value)

    def add_adjoint(self, Z: Array, total: Array) -> None:
        """Add tr(F_a Z) to total[a] for each unknown a."""
        total[self.where] += (self._dense_rows @ Z.ravel().conj()).real
        for where, P, R, factor in self.terms:
            total[where] += factor * to_vector((R @ Z @ adjoint(P)).real.sum(axis=0))

    def add_schur(self, Z: Array, inverse: Array, total: Array) -> None:
        """Add tr(F_a Z F_b inverse) to total[a, b] for each pair of unknowns."""
        if len(self.dense):
            self._add_dense_schur(Z, inverse, total)
        for k, (rows, row_pairs) in enumerate(self._variables):
            for columns, column_pairs in self._variables[k:]:
                # tr(P1* E_a R1 Z P2* E_b R2 inverse) = tr(E_a (R1 Z P2*) E_b (R2 inverse P1*))
                with_Z = [R1 @ Z @ adjoint(P2) for _, R1 in row_pairs for P2, _ in column_pairs]
                with_inverse = [R2 @ inverse @ adjoint(P1) for P1, _ in row_pairs for _, R2 in column_pairs]
                block = _kronecker_sum(np.concatenate(with_Z), np.concatenate(with_inverse))
                total[rows, columns] += block
                if columns != rows:
                    total[columns, rows] += block.T

    def _add_dense_schur(self, Z: Array, inverse: Array, total: Array) -> None:
        """This is the part of `add_schur` in which at least one of the two unknowns has a dense term."""
        images = hermitian(Z @ self.dense @ inverse)
        total[self.where, self.where] += (self._dense_rows @ images.reshape(self._dense_rows.shape).conj().T).real
        for where, P, R, factor in self.terms:
            cross = factor * to_vector((R @ images @ adjoint(P)).real.sum(axis=1))
            total[self.where, where] += cross
            total[where, self.where] += cross.T


def _kronecker_sum(A: Array, B: Array) -> Array:
    """The matrix of Re sum_f tr(E_a A_f E_b B_f), where E_a and E_b run over the bases of two symmetric variables.

    For E_a = weight (e_i e_j' + e_j e_i'), the sum over f is one product of the rows of A with the columns of B.
    """
    A = A.transpose(1, 2, 0)
    B = B.transpose(2, 0, 1)
    if A.dtype.kind == "c":  # Re(a b) = Re a Re b - Im a Im b
        A = np.concatenate([A.real, -A.imag], axis=2)
        B = np.concatenate([B.real, B.imag], axis=1)
    i, j, weights = _symmetric_basis(len(A))
    products = np.concatenate([A[j], A[i]], axis=2) @ np.concatenate([B[i], B[j]], axis=1)
    return to_vector(products) * weights[:, None]


def to_vector(M: Array) -> Array:
    """The coordinates of the symmetric part of M in an orthonormal basis."""
    n = M.shape[-1]
    i, j, weights = _symmetric_basis(n)
    flat = M.reshape(*M.shape[:-2], n * n)
    return (flat.take(i * n + j, axis=-1) + flat.take(j * n + i, axis=-1)) * weights


def to_matrix(x: Array, n: int) -> Array:
    """The symmetric n by n matrix with the coordinates x."""
    i, j, weights = _symmetric_basis(n)
    M = np.zeros((*x.shape[:-1], n, n))
    M[..., i, j] = x * weights
    return M + M.swapaxes(-1, -2)


@cache
def _symmetric_basis(n: int) -> tuple[Array, Array, Array]:
    """The i, j and weight of each matrix weight (e_i e_j' + e_j e_i') in an orthonormal basis."""
    i, j = np.triu_indices(n)
    return i, j, np.where(i == j, 0.5, 0.5**0.5)
