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
_BLOCK = 32
_MODAL_CONDITION = 100
_ENTRIES_AT_ONCE = 2_000_000
# Fewer, since a compensated product keeps some twenty copies of its factor.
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
        self.system, self.discrete, self._entrywise = balanced(G), discrete, entrywise
        self._transposed = G.D.shape[1] > G.D.shape[0]
        A, B, C, D = self._given = self.system.T if self._transposed else self.system
        if len(A) > _LU_ORDER:
            T, self._U = scipy.linalg.rsf2csf(*scipy.linalg.schur(A, check_finite=False), check_finite=False)
            self._schur = Realization(np.ascontiguousarray(T), adjoint(self._U) @ B, C @ self._U, D)
            self._row_sizes = np.linalg.norm(C, axis=1)[:, None]
        self.poles = np.diag(self._schur.A) if len(A) > _LU_ORDER else np.linalg.eigvals(A)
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
        step = max(1, _ENTRIES_AT_ONCE // max(B.size, _LU_ORDER**2))
        with np.errstate(all="ignore"):
            for k in range(0, len(points) if D.size else 0, step):
                values[k : k + step] = solve(points[k : k + step])
        values[~np.isfinite(values)] = np.inf
        return values.swapaxes(1, 2) if self._transposed else values

    def _by_lu(self, points: Array) -> Array:
        A, B, C, D = self._given
        if len(points) == 1 or len(points) * A.size <= _ENTRIES_AT_ONCE:
            with contextlib.suppress(np.linalg.LinAlgError):
                shifted = points[:, None, None] * np.eye(len(A)) - A
                X = np.linalg.solve(shifted, B[None])
                values = C @ X + D
                slow = abs(points[:, None] - self.poles).min(axis=1, initial=np.inf) < EPS / _ACCURACY * self._size
                if slow.any():
                    columns = X[slow].transpose(1, 2, 0).reshape(len(A), -1)
                    residual, values[slow] = self._residual(points[slow], columns)
                    values[slow] += C @ np.linalg.solve(shifted[slow], _per_point(residual, int(slow.sum())))
                return values
        if len(points) == 1:
            return np.full((1, *D.shape), np.inf)
        return np.concatenate([self._by_lu(half) for half in np.array_split(points, 2)])

    def _by_schur(self, points: Array) -> Array:
        """The error is at most EPS |C| |x| (1 + |A| |R|), with the resolvent R."""
        T, B, C, D = self._schur
        pivots = 1 / (points - np.diag(T)[:, None])
        X = self._substituted(np.repeat(B, len(points), axis=1), pivots)
        values = _per_point(C @ X, len(points)) + D
        amplification = EPS + EPS * self._size * self._non_normality * _column_lengths(pivots)
        bounds = self._row_sizes * (_column_lengths(X).reshape(-1, len(points)) * amplification).T[:, None]
        doubtful = self._exceeds(bounds, _ACCURACY, values)
        by_input, step = X.reshape(len(X), -1, len(points)), max(1, _REFINED_AT_ONCE // B.size)
        for k in range(0, int(doubtful.sum()), step):
            some = np.flatnonzero(doubtful)[k : k + step]
            values[some] = self._refined(
                points[some], self._U @ by_input[:, :, some].reshape(len(X), -1), pivots[:, some]
            )
        return values

    @cached_property
    def _non_normality(self) -> float:
        """By how much the resolvent's norm exceeds that of its diagonal, from its effect on an irregular vector."""
        poles = np.diag(self._schur.A)
        pivots = 1 / (CheckGrid(poles, self.discrete).points - poles[:, None])
        probe = np.exp(1j * np.arange(len(poles))[:, None] ** 2)
        images = self._substituted(np.repeat(probe, pivots.shape[1], axis=1), pivots)
        return float(np.nanmax(_column_lengths(images) / _column_lengths(pivots), initial=1))

    def _refined(self, points: Array, X: Array, pivots: Array) -> Array:
        residual, values = self._residual(points, X)
        correction = _per_point(self._schur.C @ self._substituted(adjoint(self._U) @ residual, pivots), len(points))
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

    def _exceeds(self, errors: Array, share: float, values: Array) -> Array:
        sizes = abs(values) if self._entrywise else abs(values).max(axis=(1, 2), keepdims=True)
        return np.asarray(~(errors <= share * sizes).all(axis=(1, 2)))

    def _substituted(self, X: Array, pivots: Array) -> Array:
        """Back substitution in place, for all points together, in blocks so that BLAS does the work."""
        T, by_input = self._schur.A, X.reshape(len(X), -1, pivots.shape[1])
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
        A, B, C, D = self.system = balanced(G)
        self.discrete, self._residues = discrete, None
        if 0 < len(A) * D.size <= _ENTRIES_AT_ONCE:
            self.poles, V = np.linalg.eig(A)
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                inverse = np.linalg.inv(V)
                condition, margin = abs(inverse).max(), abs(instability(self.poles, discrete)).min()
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
    """Frequencies that hit every resonance and span the poles' range with `points` more."""
    s = as_continuous(poles, discrete)
    sizes = abs(s[s != 0]) if s.any() else np.ones(1)
    top = np.pi if discrete else 100 * sizes.max()
    spread = top * max(min(sizes.min() / top, 1) / 30, 1e-14) ** (np.arange(points) / (points - 1))
    even = np.linspace(0, np.pi, points // 3 + 2) if discrete else np.zeros(1)
    return distinct(np.minimum(np.concatenate([even, spread, abs(s.imag)]), top))


def distinct(frequencies: Array) -> Array:
    """Sorted, without twins that differ by rounding only: they would make a bracket of no width."""
    frequencies = np.sort(frequencies)
    return frequencies[np.concatenate([frequencies[:-1] < (1 - 1e-12) * frequencies[1:], [True]])]
