"""An upper bound that holds at every frequency, and not only where scalings were computed.

Between two frequencies the scalings are interpolated linearly. The inequality then holds throughout unless a matrix
pencil has an eigenvalue in that interval (after Lawrence, Tits and Van Dooren, 2000, who keep the scalings constant).
An interval that fails is split. Everything here is on the imaginary axis; a discrete model comes as its bilinear image.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._linalg.arrays import Array, adjoint
from .._linalg.realization import Realization
from .._linalg.response import Response, covering_grid
from .upper import Bounds, on_graph

_GRID_POINTS, _MANY_NODES, _MAX_NODES, _MAX_ROUNDS = 50, 400, 2500, 200
# An interval this narrow, relatively, is not split.
_NARROWEST = 1e-9
# Rounding moves eigenvalues off the real line, so all that lie within this share of the interval's width are tried.
_NEAR = 0.25
_ENTRIES_AT_ONCE = 2_000_000
# Where a level may fail, an interval is split at most so many times: if it fails at one end, and if it holds at both.
_EDGE_SPLITS, _GAP_SPLITS = 2, 24

Band: TypeAlias = tuple[float, float]
WHOLE_AXIS = (0.0, np.inf)


class Axis:
    """A model's values on the imaginary axis, infinity included. Only those in the `band` count."""

    def __init__(self, M: Realization, band: Band = WHOLE_AXIS):
        self._response, self.band = Response(M, False), band
        self.system = self._response.system

    def __call__(self, frequencies: Array) -> Array:
        finite = np.isfinite(frequencies)
        return np.where(finite[:, None, None], self._response(np.where(finite, frequencies, 0)), self.system.D)

    def grid(self, points: int = _GRID_POINTS) -> Array:
        inner = covering_grid(self._response.poles, False, points) if len(self.system.A) else [1.0]
        low, high = self.band
        inner = np.append(inner, np.geomspace(low, high, 5) if low > 0 and high < np.inf else [2 * low, high / 2])
        return np.unique(np.append(inner, self.band).clip(low, high))


class Covering:
    """`solve` gives the bounds for a stack of values, and need not go below the level that it is given."""

    def __init__(self, axis: Axis, solve: Callable[[Array, float], Bounds], frequencies: Array, level: float):
        self._axis, self._solve, self.frequencies = axis, solve, np.unique(frequencies)
        self.bounds = solve(axis(self.frequencies), level)

    def proven_level(self, level: float, margin: float) -> float:
        """One that holds everywhere: at least `level`, and about the share `margin` above the highest node."""
        is_open, forced = np.ones(len(self.frequencies) - 1, bool), margin
        for _ in range(_MAX_ROUNDS):
            # Where the bound is flat over decades, many intervals are needed, and a wider margin saves most of them.
            wider = margin * max((len(self.frequencies) / _MANY_NODES) ** 2, 1)
            level = max(level, self.bounds.least.max() * (1 + wider))
            if not level < 1e100:
                break
            is_open[is_open] = ~self._hold(np.flatnonzero(is_open), level)
            k = np.flatnonzero(is_open)
            if len(k) == 0:
                return float(level)
            if self.split(k, level):
                is_open = np.insert(is_open, k, True)
            else:
                level, forced = level * (1 + forced), 2 * forced
        return np.inf

    def open_bands(self, level: float, bands: Sequence[Band]) -> list[Band]:
        """The parts of these bands, whose ends are nodes, where the level could not be proven."""
        middle = self.frequencies[:-1]
        is_open = np.any([(low <= middle) & (middle < high) for low, high in bands], axis=0)
        for depth in range(_GAP_SPLITS):
            fails = ~(self.bounds.least < level)
            count = fails[:-1].astype(int) + fails[1:]
            if (tested := is_open & (count == 0)).any():
                is_open[tested] = ~self._hold(np.flatnonzero(tested), level)
            # Once a node fails, the box is split anyway, and that is the quicker way to settle the rest.
            late = depth >= _EDGE_SPLITS and (is_open & (count > 0)).any()
            k = np.flatnonzero(is_open & (count < 2))
            if late or not self.split(k, level):
                break
            is_open = np.insert(is_open, k, True)
        edges = np.flatnonzero(np.diff(np.concatenate([[0], is_open, [0]]).astype(int)))
        return [(float(low), float(high)) for low, high in self.frequencies[edges].reshape(-1, 2)]

    def split(self, k: Array, level: float) -> bool:
        """The intervals after these nodes, unless one is too narrow or they are too many."""
        low, high = self.frequencies[k], self.frequencies[k + 1]
        with np.errstate(invalid="ignore"):
            middle = np.where(low == 0, high / 8, np.where(high == np.inf, 8 * low, np.sqrt(low * high)))
        wide = (middle > low * (1 + _NARROWEST)) & (middle > 1e-30) & (middle < 1e30)
        if not (len(k) and wide.all()) or len(self.frequencies) + len(k) > _MAX_NODES:
            return False
        order = np.argsort(np.append(self.frequencies, middle))
        self.bounds = Bounds.joined([self.bounds, self._solve(self._axis(middle), level)]).take(order)
        self.frequencies = np.append(self.frequencies, middle)[order]
        return True

    def _hold(self, k: Array, level: float) -> Array:
        """For the intervals after these nodes. The last one has the scalings of infinity throughout."""
        forms = self.bounds.fixed + level * self.bounds.scaled
        low, high = self.frequencies[k], self.frequencies[k + 1]
        last = high == np.inf
        width, first = np.where(last, low, high - low), forms[k + last]
        change = forms[k + 1] - first

        def are_positive(which: Array, t: Array) -> Array:
            S = on_graph(first[which] + t[:, None, None] * change[which], self._axis(low[which] + t * width[which]))
            sizes = np.sqrt(abs(S.diagonal(0, 1, 2))) + 1e-300
            failed = ~(np.linalg.eigvalsh(S / sizes[:, None] / sizes[:, :, None])[:, 0] > 0)
            return np.bincount(which, failed, len(k)) == 0

        holds = are_positive(np.repeat(np.arange(len(k)), 3), np.tile([0, 0.5, 1], len(k)))
        step = max(_ENTRIES_AT_ONCE // (2 * len(self._axis.system.A) + forms.shape[1]) ** 2, 1)
        for some in np.array_split(np.flatnonzero(holds), 1 + holds.sum() // step) if holds.any() else ():
            t = _crossings(self._axis.system, low[some], width[some], first[some], change[some])
            rows, t = _test_points(t, last[some])
            holds &= are_positive(some[rows], t)
        return holds


def _test_points(roots: Array, unbounded: Array) -> tuple[Array, Array]:
    """Per interval, the nearly real roots within it and the points between them, each with its interval."""
    is_real = abs(roots.imag) < _NEAR * np.maximum(roots.real, 1)
    inside = np.where(is_real & (roots.real > 0) & ((roots.real < 1) | unbounded[:, None]), roots.real, np.nan)
    ends = np.where(unbounded, 2 * np.nanmax(inside, axis=1, initial=1), 1)
    edges = np.sort(np.column_stack([inside, 0 * ends, ends]), axis=1)
    points = np.hstack([edges[:, 1:], (edges[:, 1:] + edges[:, :-1]) / 2])
    rows, columns = np.nonzero(np.isfinite(points))
    return rows, points[rows, columns]


def _crossings(M: Realization, low: Array, width: Array, first: Array, change: Array) -> Array:
    """The t at which the form `first + t change` is singular on M's graph at the frequency `low + t width`.

    The Hermitian pencil over (costate, state, w) is inverted at t = 1/2, which makes the t that matter its largest
    eigenvalues. So they keep their digits however stiff M is.
    """
    A, B, C, D = M
    n, m = B.shape
    E = np.block([[C, D], [np.zeros((m, n)), np.eye(m)]])
    middle, slope = np.zeros((2, len(low), 2 * n + m, 2 * n + m), complex)
    middle[:, n:, n:], slope[:, n:, n:] = E.T @ (first + change / 2) @ E, E.T @ change @ E
    middle[:, :n, n:] = np.hstack([A, B]) - 1j * (low + width / 2)[:, None, None] * np.eye(n, n + m)
    slope[:, :n, n:] = -1j * width[:, None, None] * np.eye(n, n + m)
    for pencil in (middle, slope):
        pencil[:, n:, :n] = adjoint(pencil[:, :n, n:])
    scales = np.ones(middle.shape[:2])
    for _ in range(4):
        scales /= np.sqrt((abs(middle) * scales[:, None] * scales[:, :, None]).max(axis=2) + 1e-300)
    both = scales[:, None] * scales[:, :, None]
    return 0.5 - 1 / (np.linalg.eigvals(np.linalg.solve(middle * both, slope * both)) + 1e-300)
