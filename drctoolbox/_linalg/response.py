"""Values of a transfer matrix at many points at once."""

import contextlib

import numpy as np
import scipy

from .arrays import Array
from .realization import Realization, balanced

# Up to this order one LU factorisation per point is quick, and it keeps the zeros of companion forms exact.
_LU_ORDER = 16
_BLOCK = 32
_MODAL_CONDITION = 100
_ENTRIES_AT_ONCE = 2_000_000


class Response:
    """Calling it with frequencies (rad/s, or rad/sample if discrete) gives an array (frequencies, outputs, inputs)."""

    def __init__(self, G: Realization, discrete: bool):
        self.system, self.discrete = balanced(G), discrete
        self._transposed = G.D.shape[1] > G.D.shape[0]
        A, B, C, D = self._form = self.system.T if self._transposed else self.system
        if len(A) > _LU_ORDER:
            T, U = scipy.linalg.rsf2csf(*scipy.linalg.schur(A, check_finite=False), check_finite=False)
            self._form = Realization(np.ascontiguousarray(T), U.conj().T @ B, C @ U, D)
        self.poles = np.diag(self._form.A) if len(A) > _LU_ORDER else np.linalg.eigvals(A)

    def __call__(self, frequencies: Array) -> Array:
        if not self.discrete:
            return self.at(1j * frequencies)
        return self.at(np.where(frequencies == np.pi, -1, np.exp(1j * frequencies)))

    def at(self, points: Array) -> Array:
        """C (s I - A)^-1 B + D at complex points s; inf at a pole."""
        A, B, C, D = self._form
        solve = self._by_lu if len(A) <= _LU_ORDER else self._by_substitution
        values = np.empty((len(points), *D.shape), complex)
        step = max(1, _ENTRIES_AT_ONCE // max(B.size, _LU_ORDER**2))
        with np.errstate(all="ignore"):
            for k in range(0, len(points), step):
                values[k : k + step] = solve(points[k : k + step]) + D
        values[~np.isfinite(values)] = np.inf
        return values.swapaxes(1, 2) if self._transposed else values

    def _by_lu(self, points: Array) -> Array:
        A, B, C, D = self._form
        try:
            return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None])
        except np.linalg.LinAlgError:
            if len(points) == 1:
                return np.full((1, *D.shape), np.inf)
            return np.concatenate([self._by_lu(half) for half in np.array_split(points, 2)])

    def _by_substitution(self, points: Array) -> Array:
        """Back substitution in the Schur form for all points together, in blocks so that BLAS does the work."""
        T, B, C, D = self._form
        X = np.tile(B, len(points))
        pivots = np.repeat(1 / (points - self.poles[:, None]), B.shape[1], axis=1)
        for end in range(len(T), 0, -_BLOCK):
            start = max(end - _BLOCK, 0)
            X[start:end] += T[start:end, end:] @ X[end:]
            for i in range(end - 1, start - 1, -1):
                X[i] = (X[i] + T[i, i + 1 : end] @ X[i + 1 : end]) * pivots[i]
        return (C @ X).reshape(len(C), len(points), -1).swapaxes(0, 1)


class ModalResponse(Response):
    """A sum over the modes: far quicker, but accurate only where the response is not much below its peak.

    It falls back on the careful methods if the eigenvectors are ill conditioned.
    """

    def __init__(self, G: Realization, discrete: bool):
        A, B, C, D = self.system = balanced(G)
        self.discrete, self._residues = discrete, None
        if 0 < len(A) * D.size <= _ENTRIES_AT_ONCE:
            self.poles, V = np.linalg.eig(A)
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                inverse = np.linalg.inv(V)
                if abs(inverse).max() < _MODAL_CONDITION:
                    self._residues = ((C @ V).T[:, :, None] * (inverse @ B)[:, None, :]).reshape(len(A), -1)
        if self._residues is None:
            super().__init__(G, discrete)

    def at(self, points: Array) -> Array:
        if self._residues is None:
            return super().at(points)
        return (1 / (points[:, None] - self.poles) @ self._residues).reshape(-1, *self.system.D.shape) + self.system.D


def as_continuous(roots: Array, discrete: bool) -> Array:
    """The s with z = exp(s) for discrete roots, leaving out z = 0."""
    return np.log(roots[abs(roots) > 1e-12].astype(complex)) if discrete else roots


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
