"""Minimal realizations, by eliminating the states that repeat others.

A combination of states is out of the input's reach exactly if it vanishes in x(s) = (s I - A)^-1 B for all s. So x(s)
is sampled beside every pole, each sample is scaled to the same size, and a state whose samples are a fixed combination
of the other states' is replaced by that combination. The dual step removes what no output sees. Every mode is thus
judged on its own time scale, and the states that stay keep their meaning.
"""

from __future__ import annotations

import numpy as np
import scipy

from .arrays import EPS, Array, column_sizes, magnitude
from .enclosure import bounded_response
from .fidelity import CheckGrid
from .realization import Realization, balanced, jiggled
from .response import Response
from .spectrum import ENTRY_NOISE, balanced_size, snapped_eigenvalues

# A state repeats the others if they give it to within this share. Products of models lose digits, hence not EPS.
MINIMAL_TOLERANCE = 1e-10
# What a state that repeats the others exactly still differs from them by.
_ROUNDING = 4 * EPS
# An elimination is accepted if it changes the response by at most this many times the tolerance.
_ACCEPTED = 300.0
# Beyond this order the states are sampled accurately as a whole only, which is n times cheaper than one by one.
_ENTRYWISE_ORDER = 150
# Poles closer than this, relatively, are one pole: a double one is spread by EPS^0.5.
_SAME_POLE = 1e-6
# The samples lie this share of the way from a pole to the origin, and to the nearest other pole.
_BESIDE = 0.35
# A state this far below the largest in a sample may be a zero with rounding errors, and gets no more weight in a fit.
_FAINTEST = EPS**0.5


def connected(G: Realization) -> Realization:
    """Without the states that the pattern of zeros cuts off from all inputs or all outputs. This is exact."""
    return _only(G, is_connected(G))


def is_connected(G: Realization) -> Array:
    """For each state, whether some input reaches it and some output sees it, by the pattern of zeros."""
    keep = np.ones(len(G.A), bool)
    for links, marked in ((G.A != 0, G.B.any(axis=1)), (G.A.T != 0, G.C.any(axis=0))):
        fresh = marked
        while fresh.any():
            fresh = links[:, fresh].any(axis=1) & ~marked
            marked = marked | fresh
        keep &= marked
    return keep


def _only(G: Realization, keep: Array) -> Realization:
    return Realization(G.A[keep][:, keep], G.B[keep], G.C[:, keep], G.D)


def minimal(G: Realization, discrete: bool, tol: float = MINIMAL_TOLERANCE) -> Realization:
    """Without unreachable and unobservable states. One stays if removing it would change the response."""
    G = connected(G)
    if len(G.A) == 0:
        return G
    with np.errstate(all="ignore"):
        H = balanced(G)
        if _is_clearly_minimal(H, discrete, tol):
            return G
        judge = _Judge(H, discrete, tol)
        H = judge.without_repeats(judge.without_idle_states(H), False)
        H = judge.without_repeats(H.T, True).T
    return H if len(H.A) < len(G.A) else G


def _is_clearly_minimal(G: Realization, discrete: bool, tol: float) -> bool:
    """Hautus' test on the eigenvectors: the poles are distinct, and each is driven and seen far above the noise."""
    poles, left, right = scipy.linalg.eig(G.A, left=True, check_finite=False)
    gaps = (abs(poles[:, None] - poles) + np.diag(np.full(len(poles), np.inf))).min(axis=1)
    noise = ENTRY_NOISE * EPS * magnitude(G.A) / abs((left.conj() * right).sum(axis=0)) / gaps
    driven, seen = (abs(V.T @ (M / column_sizes(M))).max(axis=1, initial=0) for V, M in ((left, G.B), (right, G.C.T)))
    are_apart = gaps > _ACCEPTED * tol * abs(poles - discrete)
    return bool((are_apart & (np.minimum(driven, seen) > noise) & (driven * seen > _ACCEPTED * tol)).all())


class _Judge:
    """Holds the response and the poles that every smaller realization must keep to."""

    def __init__(self, G: Realization, discrete: bool, tol: float):
        self.discrete, self.tol = discrete, tol
        self.poles = snapped_eigenvalues(G.A, discrete)
        self.sweep = sweep = CheckGrid(self.poles, discrete, len(G.A))
        self.reaches = self._reaches(G)
        self.points = np.concatenate([sweep.points, self._beside_poles()])
        self.values = Response(G, discrete).at(sweep.points)
        noise = ENTRY_NOISE * abs(Response(jiggled(G), discrete).at(sweep.points) - self.values)
        scale, overall = sweep.scale(self.values, noise=noise), sweep.scale(self.values, 1.0, True, noise)
        self.allowed = _ACCEPTED * tol * scale + np.fmin(noise, _ACCEPTED * tol * overall)
        if (abs(self.values).max(axis=0) <= noise.max(axis=0)).any():  # as in G - G, where the terms set the scale
            errors = ENTRY_NOISE * bounded_response(G, discrete, sweep.points)[1]
            self.allowed = np.where(
                (abs(self.values) <= errors).all(axis=0), np.maximum(self.allowed, errors), self.allowed
            )

    def _reaches(self, G: Realization) -> Array:
        """Each pole's distance from the origin; for an integrator, that of the slowest other pole."""
        sizes = abs(self.poles - self.discrete)
        slowest = sizes[sizes > 0].min() if sizes.any() else balanced_size(G.A - self.discrete * np.eye(len(G.A)))
        return np.where(sizes > 0, sizes, slowest or 1.0)

    def _beside_poles(self) -> Array:
        upper = self.poles.imag >= 0
        poles, reaches = self.poles[upper], self.reaches[upper]
        distances = abs(poles[:, None] - self.poles)
        gaps = np.where(distances > _SAME_POLE * reaches[:, None], distances, np.inf).min(axis=1)
        # The golden angle keeps the points around a multiple pole apart.
        turns = _BESIDE * np.exp(2.4j * np.arange(1, len(poles) + 1))
        return np.append(poles + reaches * turns, (poles + 1j * gaps * turns)[gaps < reaches / 2])

    def _states(self, G: Realization) -> Array:
        """x(s), with a row per state and a column per point and input."""
        n = len(G.A)
        response = Response(Realization(G.A, G.B, np.eye(n), 0 * G.B), self.discrete, n <= _ENTRYWISE_ORDER)
        return np.nan_to_num(response.at(self.points), posinf=0).swapaxes(0, 1).reshape(n, -1)

    def _keeps_response(self, G: Realization, dual: bool) -> bool:
        values = Response(G.T if dual else G, self.discrete).at(self.sweep.points)
        return bool((abs(values - self.values) <= self.allowed).all())

    def _keeps_poles(self, G: Realization) -> bool:
        """Replacing only part of a hidden chain keeps the response too, but gives the rest new poles."""
        poles = snapped_eigenvalues(G.A, self.discrete)
        return bool((abs(poles[:, None] - self.poles) <= _BESIDE * self.reaches).any(axis=1).all())

    def without_idle_states(self, G: Realization) -> Realization:
        """A state whose link to the input or to the output is a rounding error repeats no other, but does nothing."""
        n, count = len(G.A), len(self.sweep.points)
        x, y = (abs(self._states(side)).reshape(n, len(self.points), -1)[:, :count] for side in (G, G.T))
        own = abs(self.sweep.points - np.diag(G.A)[:, None])
        limit = self.allowed / _ACCEPTED
        idle = np.array([(y[k, :, :, None] * (own[k, :, None] * x[k])[:, None] <= limit).all() for k in range(n)])
        smaller = connected(_only(G, ~idle))
        return smaller if idle.any() and self._keeps_response(smaller, False) and self._keeps_poles(smaller) else G

    def without_repeats(self, G: Realization, dual: bool) -> Realization:
        if len(G.A) == 0:
            return G
        X = self._states(G)
        # What each sample is measured against: itself, or more where rounding decides it.
        sizes = abs(X) + ENTRY_NOISE / self.tol * abs(self._states(jiggled(G)) - X)
        columns = 1 / _largest(sizes, 0)
        rows = 1 / _largest(sizes * columns, 1)[:, None]
        X, sizes = X * rows * columns, sizes * rows * columns
        X, sizes = np.hstack([X.real, X.imag]), np.hstack([sizes, sizes])
        R, order = scipy.linalg.qr(X.T, mode="r", pivoting=True, check_finite=False)
        # Modes that are merely weak look like repeats too. If the response needs them, the true repeats can still go.
        for rank in sorted({int((abs(np.diag(R)) > cut * X.shape[1] ** 0.5).sum()) for cut in (self.tol, _ROUNDING)}):
            keep, drop = np.sort(order[:rank]), order[rank:]
            if len(drop):
                M = np.array([_combination(X[keep], X[k], sizes[keep], sizes[k]) for k in drop])
                smaller = _eliminated(G, keep, drop, M * rows[keep].T / rows[drop])
                if self._keeps_response(smaller, dual) and self._keeps_poles(smaller):
                    return smaller
        return G


def _eliminated(G: Realization, keep: Array, drop: Array, M: Array) -> Realization:
    """With x[drop] = M x[keep]. Entries that cancel down to rounding are zeros, as an integrator's is."""
    rest = np.vstack([G.A[keep], G.C])
    merged, terms = rest[:, keep] + rest[:, drop] @ M, abs(rest[:, keep]) + abs(rest[:, drop]) @ abs(M)
    A, C = np.vsplit(np.where(abs(merged) > ENTRY_NOISE * EPS * terms, merged, 0), [len(keep)])
    return connected(Realization(A, G.B[keep], C, G.D))


def _largest(sizes: Array, axis: int) -> Array:
    found = sizes.max(axis=axis)
    return np.where(found > 0, found, 1.0)


def _combination(others: Array, state: Array, their_sizes: Array, sizes: Array) -> Array:
    """The weights with which the `others` give a state, to its own relative accuracy in every sample."""
    weights = np.linalg.lstsq(others.T, state, rcond=None)[0]
    used = np.ones(len(others), bool)
    for _ in range(2):
        scale = np.maximum(np.maximum(sizes, abs(weights) @ their_sizes), _FAINTEST)
        system = others[used].T / scale[:, None]
        norms = column_sizes(system)
        found = np.linalg.lstsq(system / norms, state / scale, rcond=None)[0]
        # A weight that is a rounding error would blur the structure, so the fit is repeated without it.
        weights[:] = 0
        weights[used] = np.where(abs(found) > ENTRY_NOISE * EPS * abs(found).max(initial=0), found, 0) / norms
        used = weights != 0
    return weights
