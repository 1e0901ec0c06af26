"""Values of a transfer matrix at many points at once."""

import contextlib
from functools import cached_property

import numpy as np
import scipy

from .arrays import EPS, Array, adjoint
from .compensated import product
from .fidelity import CheckGrid, as_continuous
from .realization import Realization, balanced, instability
from .spectrum import eigenvalues

# Up to this order one LU factorisation per point is quick, and it keeps the zeros of companion forms exact.
_LU_ORDER = 16
# Back substitution takes so many rows at a time.
_BLOCK = 32
# The modal form is used only if the inverse of its eigenvector matrix has no entry larger than this.
_MODAL_CONDITION = 100
# The points are taken in batches of about so many matrix entries, which limits the memory.
_ENTRIES_AT_ONCE = 2_000_000
# Refinement takes fewer, since a compensated product keeps some twenty copies of its factor.
_REFINED_AT_ONCE = 100_000
# The relative error that the Schur and modal forms may have by their bounds, which are about 30 times too high.
_ACCURACY = 1e-10
# A step of refinement squares the error, so a correction below this leaves less than _ACCURACY.
_REFINABLE = 1e-6


class Response:
    """Calling it with frequencies (rad/s, or rad/sample if discrete) gives an array (frequencies, outputs, inputs).

    The Schur form makes a point cost O(n^2), but errs by EPS |A| in every entry, which swamps slow modes and steep
    slopes. Where that may show, the solution is refined in the given states, or computed there by LU.
    Beside a slow pole LU is refined too.
    Without `entrywise`, only the largest entry at each point has to be accurate.
    """

    def __init__(self, G: Realization, discrete: bool, entrywise: bool = True):
        self.system = balanced(G)
        self.discrete = discrete
        self._entrywise = entrywise
        # Each input costs a solve, so a system with more inputs than outputs is transposed.
        self._transposed = G.D.shape[1] > G.D.shape[0]
        self._given = self.system.T if self._transposed else self.system
        A, B, C, D = self._given
        if len(A) > _LU_ORDER:
            T, self._U = scipy.linalg.rsf2csf(*scipy.linalg.schur(A, check_finite=False), check_finite=False)
            self._schur = Realization(np.ascontiguousarray(T), adjoint(self._U) @ B, C @ self._U, D)
            self._row_sizes = np.linalg.norm(C, axis=1)[:, None]
            self.poles = np.diag(self._schur.A)
        else:
            self.poles = np.linalg.eigvals(A)
        self._size = max(abs(A).max(initial=0), abs(self.poles).max(initial=0))

    def __call__(self, frequencies: Array) -> Array:
        return self.at(self.points(frequencies))

    def points(self, frequencies: Array) -> Array:
        return np.where(frequencies == np.pi, -1, np.exp(1j * frequencies)) if self.discrete else 1j * frequencies

    def at(self, points: Array) -> Array:
        """C (s I - A)^-1 B + D at complex points s; inf at a pole."""
        A, B, C, D = self._given
        solve = self._by_lu if len(A) <= _LU_ORDER else self._by_schur
        values = np.empty((len(points), *D.shape), complex)
        if D.size == 0:
            return values.swapaxes(1, 2) if self._transposed else values
        step = max(1, _ENTRIES_AT_ONCE // max(B.size, _LU_ORDER**2))
        with np.errstate(all="ignore"):
            for k in range(0, len(points), step):
                values[k : k + step] = solve(points[k : k + step])
        values[~np.isfinite(values)] = np.inf
        return values.swapaxes(1, 2) if self._transposed else values

    def _by_lu(self, points: Array) -> Array:
        """A batch that is too large, or that has a point on a pole, is halved until that point is alone."""
        A, _, _, D = self._given
        if len(points) == 1 or len(points) * A.size <= _ENTRIES_AT_ONCE:
            with contextlib.suppress(np.linalg.LinAlgError):
                return self._batch_by_lu(points)
        if len(points) == 1:
            return np.full((1, *D.shape), np.inf)
        return np.concatenate([self._by_lu(half) for half in np.array_split(points, 2)])

    def _batch_by_lu(self, points: Array) -> Array:
        A, B, C, D = self._given
        shifted = points[:, None, None] * np.eye(len(A)) - A
        X = np.linalg.solve(shifted, B[None])
        values = C @ X + D
        to_nearest_pole = abs(points[:, None] - self.poles).min(axis=1, initial=np.inf)
        near = to_nearest_pole < EPS / _ACCURACY * self._size
        if near.any():  # one step of iterative refinement
            columns = X[near].transpose(1, 2, 0).reshape(len(A), -1)
            residual, values[near] = self._residual(points[near], columns)
            values[near] += C @ np.linalg.solve(shifted[near], _per_point(residual, int(near.sum())))
        return values

    def _by_schur(self, points: Array) -> Array:
        """The error is at most EPS |C| |x| (1 + |A| |R|), with the resolvent R. Doubtful points are refined."""
        T, B, C, D = self._schur
        pivots = 1 / (points - np.diag(T)[:, None])
        X = self._back_substitute(np.repeat(B, len(points), axis=1), pivots)
        values = _per_point(C @ X, len(points)) + D
        amplification = EPS + EPS * self._size * self._non_normality * _column_lengths(pivots)
        state_errors = _column_lengths(X).reshape(-1, len(points)) * amplification
        error_bounds = self._row_sizes * state_errors.T[:, None]
        doubtful = np.flatnonzero(self._exceeds(error_bounds, _ACCURACY, values))
        by_input = X.reshape(len(X), -1, len(points))
        step = max(1, _REFINED_AT_ONCE // B.size)
        for k in range(0, len(doubtful), step):
            batch = doubtful[k : k + step]
            given_states = self._U @ by_input[:, :, batch].reshape(len(X), -1)
            values[batch] = self._refine(points[batch], given_states, pivots[:, batch])
        return values

    @cached_property
    def _non_normality(self) -> float:
        """By how much the resolvent's norm exceeds that of its diagonal, from its effect on an irregular vector."""
        poles = np.diag(self._schur.A)
        pivots = 1 / (CheckGrid(poles, self.discrete).points - poles[:, None])
        probe = np.exp(1j * np.arange(len(poles))[:, None] ** 2)
        images = self._back_substitute(np.repeat(probe, pivots.shape[1], axis=1), pivots)
        return float(np.nanmax(_column_lengths(images) / _column_lengths(pivots), initial=1))

    def _refine(self, points: Array, X: Array, pivots: Array) -> Array:
        """The values after one step of iterative refinement, or by LU where one step is not enough."""
        residual, values = self._residual(points, X)
        state_correction = self._back_substitute(adjoint(self._U) @ residual, pivots)
        correction = _per_point(self._schur.C @ state_correction, len(points))
        values += correction
        doubtful = self._exceeds(abs(correction), _REFINABLE, values)
        if doubtful.any():
            values[doubtful] = self._by_lu(points[doubtful])
        return values

    def _residual(self, points: Array, X: Array) -> tuple[Array, Array]:
        """B - (s I - A) X, and the values C X + D. Large entries cancel in both, so the products get more digits."""
        A, B, C, D = self._given
        high, low = (part.view(complex) for part in product(np.vstack([A, C]), np.ascontiguousarray(X).view(float)))
        residual, values = np.vsplit(high + np.repeat(np.vstack([B, D]), len(points), axis=1) + low, [len(A)])
        return residual - X * np.tile(points, B.shape[1]), _per_point(values, len(points))

    def _exceeds(self, errors: Array, tolerance: float, values: Array) -> Array:
        """For each point, whether an error is above the relative tolerance, or is NaN."""
        sizes = abs(values) if self._entrywise else abs(values).max(axis=(1, 2), keepdims=True)
        return np.asarray(~(errors <= tolerance * sizes).all(axis=(1, 2)))

    def _back_substitute(self, X: Array, pivots: Array) -> Array:
        """Replace X by (s I - T)^-1 X, for all points s together and in blocks, so that BLAS does the work.

        The `pivots` are 1 / (s - T_ii), with a column per point.
        """
        T = self._schur.A
        by_input = X.reshape(len(X), -1, pivots.shape[1])
        for end in range(len(T), 0, -_BLOCK):
            start = max(end - _BLOCK, 0)
            if end < len(T):
                X[start:end] += T[start:end, end:] @ X[end:]
            for i in range(end - 1, start - 1, -1):
                X[i] += T[i, i + 1 : end].dot(X[i + 1 : end])
                by_input[i] *= pivots[i]
        return X


def _per_point(columns: Array, count: int) -> Array:
    """From a column per input and point, the points running fastest, to a matrix per point."""
    return columns.reshape(len(columns), -1, count).transpose(2, 0, 1)


def _column_lengths(X: Array) -> Array:
    parts = np.ascontiguousarray(X).view(float)
    sums = np.einsum("ij,ij->j", parts, parts)
    return np.sqrt(sums[::2] + sums[1::2])


class ModalResponse(Response):
    """A sum over the modes: far quicker, but accurate only where the response is not much below its peak.

    It falls back on the careful methods if the eigenvectors are ill conditioned, or a mode is slow or barely damped.
    """

    def __init__(self, G: Realization, discrete: bool):
        self.system = balanced(G)
        self.discrete = discrete
        self._residues = None
        A, B, C, D = self.system
        if 0 < len(A) * D.size <= _ENTRIES_AT_ONCE:
            self.poles, V = np.linalg.eig(A)
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                inverse = np.linalg.inv(V)
                condition = abs(inverse).max()
                margin = abs(instability(self.poles, discrete)).min()
                if condition < _MODAL_CONDITION and EPS * condition * abs(A).max() < _ACCURACY * margin:
                    self._residues = ((C @ V).T[:, :, None] * (inverse @ B)[:, None, :]).reshape(len(A), -1)
        if self._residues is None:
            super().__init__(G, discrete, entrywise=False)
            self.poles = eigenvalues(A, discrete)

    def at(self, points: Array) -> Array:
        if self._residues is None:
            return super().at(points)
        return (1 / (points[:, None] - self.poles) @ self._residues).reshape(-1, *self.system.D.shape) + self.system.D


def covering_grid(poles: Array, discrete: bool, points: int) -> Array:
    """Frequencies that hit every resonance, and span the poles' range with `points` more.

    This is the grid from which to search for the peaks of a gain: one point on each is enough, since a search refines
    it. It includes 0. To draw a response, or to find its crossings, `_analysis.grids.resolving_grid` takes many points
    across each resonance.
    """
    s = as_continuous(poles, discrete)
    sizes = abs(s[s != 0]) if s.any() else np.ones(1)
    top = np.pi if discrete else 100 * sizes.max()
    # The grid ends a factor of 30 below the slowest pole, but spans at most 14 decades.
    bottom_fraction = max(min(sizes.min() / top, 1) / 30, 1e-14)
    logarithmic = top * bottom_fraction ** (np.arange(points) / (points - 1))
    even = np.linspace(0, np.pi, points // 3 + 2) if discrete else np.zeros(1)
    return distinct(np.minimum(np.concatenate([even, logarithmic, abs(s.imag)]), top))


def distinct(frequencies: Array) -> Array:
    """Sort, and keep one of any frequencies that differ by rounding only, since they make a bracket of no width."""
    frequencies = np.sort(frequencies)
    return frequencies[np.concatenate([frequencies[:-1] < (1 - 1e-12) * frequencies[1:], [True]])]
