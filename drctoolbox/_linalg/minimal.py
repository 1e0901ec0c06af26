"""Minimal realizations, by eliminating the states that are combinations of others.

A combination of states is out of the input's reach exactly if it vanishes in x(s) = (s I - A)^-1 B for all s. So x(s)
is sampled beside every pole, each sample is scaled to the same size, and a state whose samples are a fixed combination
of the other states' is replaced by that combination. The dual step removes what no output sees. Every mode is thus
judged on its own time scale, and the states that stay keep their meaning. A smaller realization is accepted only if it
keeps the frequency response on a grid through every resonance, and if each of its poles lies near an old one. There is
one pass, so the result is always faithful, but a doubtful state stays.
"""

from __future__ import annotations

import numpy as np
import scipy

from .arrays import EPS, Array, column_sizes, magnitude
from .enclosure import bounded_response
from .fidelity import CheckGrid
from .realization import Realization, balanced, perturb_last_bits
from .response import Response
from .spectrum import ENTRY_NOISE, balanced_size, eigenvalues_with_exact_integrators

# A state depends on the others if they give it to this relative error. Products of models lose digits, hence not EPS.
MINIMAL_TOLERANCE = 1e-10
# Rounding leaves this relative error in a state that depends on the others exactly.
_ROUNDING = 4 * EPS
# An elimination is accepted if it changes the response by at most this many times the tolerance.
_RESPONSE_SLACK = 300.0
# Beyond this order the states are sampled accurately as a whole only, which is n times cheaper than one by one.
_MAX_ENTRYWISE_ORDER = 150
# Poles closer than this, relatively, are one pole, since rounding splits a double one by EPS^0.5.
_SAME_POLE = 1e-6
# The samples around a pole lie at this fraction of its distance from the origin, and from the nearest other pole.
_SAMPLE_RADIUS = 0.35
# Successive samples are turned by the golden angle, which keeps those around a multiple pole apart.
_GOLDEN_ANGLE = 2.4
# A state this far below the largest in a sample may be a zero with rounding errors, and gets no more weight in a fit.
_FAINTEST = EPS**0.5


def minimal(G: Realization, discrete: bool, tol: float = MINIMAL_TOLERANCE) -> Realization:
    """G without its uncontrollable and unobservable states. A state stays if removing it would change the response."""
    G = connected(G)
    if len(G.A) == 0:
        return G
    with np.errstate(all="ignore"):
        reduced = balanced(G)
        if _is_clearly_minimal(reduced, discrete, tol):
            return G
        reducer = _StateReducer(reduced, discrete, tol)
        reduced = reducer.remove_idle_states(reduced)
        reduced = reducer.remove_dependent_states(reduced, is_dual=False)
        reduced = reducer.remove_dependent_states(reduced.T, is_dual=True).T
    return reduced if len(reduced.A) < len(G.A) else G


def connected(G: Realization) -> Realization:
    """G without the states that the pattern of zeros cuts off from all inputs or all outputs. This is exact."""
    return _with_states(G, is_connected(G))


def is_connected(G: Realization) -> Array:
    """For each state, whether some input reaches it and some output sees it, by the pattern of zeros."""
    is_driven = _reachable(G.A != 0, np.asarray(G.B.any(axis=1)))
    is_seen = _reachable(G.A.T != 0, np.asarray(G.C.any(axis=0)))
    return is_driven & is_seen


def _reachable(links: Array, start: Array) -> Array:
    """The states to which a path leads from those marked in `start`, if links[i, j] leads from j to i."""
    reached = newest = start
    while newest.any():
        newest = links[:, newest].any(axis=1) & ~reached
        reached = reached | newest
    return reached


def _with_states(G: Realization, keep: Array) -> Realization:
    return Realization(G.A[keep][:, keep], G.B[keep], G.C[:, keep], G.D)


def _is_clearly_minimal(G: Realization, discrete: bool, tol: float) -> bool:
    """Hautus' test on the eigenvectors: the poles are distinct, and each is driven and seen far above the noise."""
    poles, left, right = scipy.linalg.eig(G.A, left=True, check_finite=False)
    distances = abs(poles[:, None] - poles)
    np.fill_diagonal(distances, np.inf)
    gaps = distances.min(axis=1)
    # Rounding moves an eigenvector by the error of its eigenvalue, divided by the gap to the next one.
    cosines = abs((left.conj() * right).sum(axis=0))
    noise = ENTRY_NOISE * EPS * magnitude(G.A) / cosines / gaps
    driven = abs(left.T @ (G.B / column_sizes(G.B))).max(axis=1, initial=0)
    seen = abs(right.T @ (G.C.T / column_sizes(G.C.T))).max(axis=1, initial=0)
    origin = 1.0 if discrete else 0.0
    # Two poles that are closer than the tolerance on the response could be merged without changing it.
    is_distinct = gaps > _RESPONSE_SLACK * tol * abs(poles - origin)
    is_above_noise = np.minimum(driven, seen) > noise
    is_in_response = driven * seen > _RESPONSE_SLACK * tol
    return bool((is_distinct & is_above_noise & is_in_response).all())


class _StateReducer:
    """Removes states, and holds the response and the poles that every smaller realization must keep."""

    def __init__(self, G: Realization, discrete: bool, tol: float):
        self.discrete = discrete
        self.tol = tol
        self.poles = eigenvalues_with_exact_integrators(G.A, discrete)
        self.pole_sizes = self._pole_sizes(G)
        self.grid = CheckGrid(self.poles, discrete, sharpest=len(G.A))  # with a point at every resonance
        self.sample_points = np.concatenate([self.grid.points, self._points_beside_poles()])
        self.response = Response(G, discrete).at(self.grid.points)
        self.allowed_error = self._allowed_error(G)

    def remove_idle_states(self, G: Realization) -> Realization:
        """A state whose link to the input or to the output is a rounding error depends on no other, but does nothing.

        With x = (s I - A)^-1 B and y = C (s I - A)^-1, the paths through state k add about y_k (s - A_kk) x_k to G.
        """
        n = len(G.A)
        shape = (n, len(self.sample_points), -1)
        on_grid = slice(len(self.grid.points))
        x = abs(self._sample_states(G)).reshape(shape)[:, on_grid]
        y = abs(self._sample_states(G.T)).reshape(shape)[:, on_grid]
        pivots = abs(self.grid.points - np.diag(G.A)[:, None])
        negligible = self.allowed_error / _RESPONSE_SLACK
        is_idle = np.zeros(n, bool)
        for k in range(n):
            contribution = y[k, :, :, None] * (pivots[k, :, None] * x[k])[:, None]
            is_idle[k] = (contribution <= negligible).all()
        if not is_idle.any():
            return G
        smaller = connected(_with_states(G, ~is_idle))
        return smaller if self._keeps_response(smaller) and self._keeps_poles(smaller) else G

    def remove_dependent_states(self, G: Realization, is_dual: bool) -> Realization:
        """Remove the uncontrollable states, which a pivoted QR factorisation of the samples shows to be dependent.

        If `is_dual`, G is the transpose of the system, so that they are the system's unobservable states.
        """
        if len(G.A) == 0:
            return G
        X, sizes, state_scales = self._scaled_samples(G)
        R, order = scipy.linalg.qr(X.T, mode="r", pivoting=True, check_finite=False)
        pivots = abs(np.diag(R))
        # Modes that are merely weak look dependent too. If the response needs them, the exact dependences can still go.
        ranks = {int((pivots > threshold * X.shape[1] ** 0.5).sum()) for threshold in (self.tol, _ROUNDING)}
        for rank in sorted(ranks):
            keep = np.sort(order[:rank])
            drop = order[rank:]
            if len(drop) == 0:
                continue
            weights = np.array([_fit_combination(X[keep], X[k], sizes[keep], sizes[k]) for k in drop])
            smaller = _eliminate(G, keep, drop, weights * state_scales[keep].T / state_scales[drop])
            if self._keeps_response(smaller.T if is_dual else smaller) and self._keeps_poles(smaller):
                return smaller
        return G

    def _pole_sizes(self, G: Realization) -> Array:
        """Each pole's distance from s = 0 or z = 1. An integrator gets that of the slowest other pole."""
        origin = 1.0 if self.discrete else 0.0
        sizes = abs(self.poles - origin)
        slowest = sizes[sizes > 0].min() if sizes.any() else balanced_size(G.A - origin * np.eye(len(G.A)))
        return np.where(sizes > 0, sizes, slowest or 1.0)

    def _points_beside_poles(self) -> Array:
        """A point for each pole on the scale of its size, and a nearer one if it has a close neighbour."""
        is_upper = self.poles.imag >= 0
        poles = self.poles[is_upper]
        sizes = self.pole_sizes[is_upper]
        distances = abs(poles[:, None] - self.poles)
        gaps = np.where(distances > _SAME_POLE * sizes[:, None], distances, np.inf).min(axis=1)
        offsets = _SAMPLE_RADIUS * np.exp(1j * _GOLDEN_ANGLE * np.arange(1, len(poles) + 1))
        far = poles + sizes * offsets
        near = poles + 1j * gaps * offsets
        return np.append(far, near[gaps < sizes / 2])

    def _allowed_error(self, G: Realization) -> Array:
        """How far each entry of the response may move: by the tolerance, and by what rounding G would do anyway."""
        points = self.grid.points
        noise = ENTRY_NOISE * abs(Response(perturb_last_bits(G), self.discrete).at(points) - self.response)
        # The size of each entry at each point, and its peak over all points.
        local_scale = self.grid.scale(self.response, noise=noise)
        peak_scale = self.grid.scale(self.response, floor=1.0, absolute=True, noise=noise)
        tolerance = _RESPONSE_SLACK * self.tol
        allowed = tolerance * local_scale + np.fmin(noise, tolerance * peak_scale)
        # An entry may be nothing but rounding errors, as in G - G. Then the terms that cancel set the scale.
        if (abs(self.response).max(axis=0) <= noise.max(axis=0)).any():
            errors = ENTRY_NOISE * bounded_response(G, self.discrete, points)[1]
            has_cancelled = (abs(self.response) <= errors).all(axis=0)
            allowed = np.where(has_cancelled, np.maximum(allowed, errors), allowed)
        return allowed

    def _sample_states(self, G: Realization) -> Array:
        """x(s), with a row per state and a column per point and input."""
        n = len(G.A)
        to_states = Realization(G.A, G.B, np.eye(n), 0 * G.B)
        samples = Response(to_states, self.discrete, entrywise=n <= _MAX_ENTRYWISE_ORDER).at(self.sample_points)
        return np.nan_to_num(samples, posinf=0).swapaxes(0, 1).reshape(n, -1)

    def _scaled_samples(self, G: Realization) -> tuple[Array, Array, Array]:
        """Real samples with rows and columns scaled to 1, the size that each is measured against, and the rows' scales.

        A sample is measured against itself, or against more where rounding decides its value. Its rounding error is
        divided by tol, so that an error of tol times the size is never less than what rounding does anyway.
        """
        X = self._sample_states(G)
        sizes = abs(X) + ENTRY_NOISE / self.tol * abs(self._sample_states(perturb_last_bits(G)) - X)
        column_scales = 1 / _largest_or_one(sizes, axis=0)
        row_scales = 1 / _largest_or_one(sizes * column_scales, axis=1)[:, None]
        X = X * row_scales * column_scales
        sizes = sizes * row_scales * column_scales
        return np.hstack([X.real, X.imag]), np.hstack([sizes, sizes]), row_scales

    def _keeps_response(self, G: Realization) -> bool:
        response = Response(G, self.discrete).at(self.grid.points)
        return bool((abs(response - self.response) <= self.allowed_error).all())

    def _keeps_poles(self, G: Realization) -> bool:
        """Replacing only part of a hidden chain keeps the response too, but gives the rest new poles."""
        poles = eigenvalues_with_exact_integrators(G.A, self.discrete)
        is_near = abs(poles[:, None] - self.poles) <= _SAMPLE_RADIUS * self.pole_sizes
        return bool(is_near.any(axis=1).all())


def _largest_or_one(sizes: Array, axis: int) -> Array:
    largest = sizes.max(axis=axis)
    return np.where(largest > 0, largest, 1.0)


def _fit_combination(others: Array, state: Array, other_sizes: Array, state_sizes: Array) -> Array:
    """The weights with which the `others` give a state, to its own relative accuracy in every sample.

    A plain least-squares fit shows how large the terms are in each sample. Two weighted fits follow.
    """
    weights = np.linalg.lstsq(others.T, state, rcond=None)[0]
    is_used = np.ones(len(others), bool)
    for _ in range(2):
        sample_scales = np.maximum(np.maximum(state_sizes, abs(weights) @ other_sizes), _FAINTEST)
        system = others[is_used].T / sample_scales[:, None]
        norms = column_sizes(system)
        found = np.linalg.lstsq(system / norms, state / sample_scales, rcond=None)[0]
        # A weight that is a rounding error would blur the structure, so the fit is repeated without it.
        is_significant = abs(found) > ENTRY_NOISE * EPS * abs(found).max(initial=0)
        weights[:] = 0
        weights[is_used] = np.where(is_significant, found, 0) / norms
        is_used = weights != 0
    return weights


def _eliminate(G: Realization, keep: Array, drop: Array, M: Array) -> Realization:
    """Substitute x[drop] = M x[keep]. Entries that cancel down to rounding become zeros, as an integrator's must."""
    rows = np.vstack([G.A[keep], G.C])
    merged = rows[:, keep] + rows[:, drop] @ M
    term_sizes = abs(rows[:, keep]) + abs(rows[:, drop]) @ abs(M)
    merged = np.where(abs(merged) > ENTRY_NOISE * EPS * term_sizes, merged, 0)
    A, C = np.vsplit(merged, [len(keep)])
    return connected(Realization(A, G.B[keep], C, G.D))
