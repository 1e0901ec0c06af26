"""An upper bound that holds at every frequency, and not only at the *nodes* where scalings were computed.

Between two nodes the scalings are interpolated linearly. Their inequality can then turn from true to false only at a
real eigenvalue of a matrix pencil, so a few test points settle a whole interval (after Lawrence, Tits and Van Dooren,
2000, who keep the scalings constant). An interval that fails is split by a new node. If it cannot be split, because it
is too narrow or the nodes are too many, the level is raised instead. The number of such rounds is bounded.

The peak searches of `_linalg.peak` cannot do this job. They bound the gain of one fixed model, whereas here the
scalings change with the frequency.

Everything here is on the imaginary axis. A discrete model comes as its bilinear image.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._linalg.arrays import Array, adjoint
from .._linalg.realization import Realization
from .._linalg.response import Response, covering_grid
from .upper import Bounds, on_graph

Band: TypeAlias = tuple[float, float]
WHOLE_AXIS = (0.0, np.inf)

_GRID_POINTS = 50
# A band with two finite, positive ends gets so many points of its own, since it may lie far from all poles.
_BAND_POINTS = 5
# Beyond this number of nodes, the margin of the level grows with the square of their number.
_MANY_NODES = 400
_MAX_NODES = 2500
_MAX_ROUNDS = 200
# A level this high counts as infinite.
_MAX_LEVEL = 1e100
# An interval is not split if the new node would be this close to its start, relatively, or outside this range.
_MIN_RELATIVE_WIDTH = 1e-9
_MIN_NODE = 1e-30
_MAX_NODE = 1e30
# An interval that reaches to 0 or to infinity is split at this factor from its other end.
_END_FACTOR = 8
# `open_bands` splits an interval at most so many times, and only so many times once the level fails at some node.
_MAX_SPLITS = 24
_MAX_SPLITS_AFTER_FAILURE = 2
# Rounding moves eigenvalues off the real line, so all are tried that lie within this fraction of an interval's width.
_NEARLY_REAL = 0.25
# The pencils of one batch take about this many complex numbers.
_ENTRIES_PER_BATCH = 2_000_000
_EQUILIBRATION_SWEEPS = 4


class Axis:
    """A model's values on the imaginary axis, infinity included. Only those in the `band` count."""

    def __init__(self, M: Realization, band: Band = WHOLE_AXIS):
        self._response = Response(M, discrete=False)
        self.system = self._response.system
        self.band = band

    def __call__(self, frequencies: Array) -> Array:
        is_finite = np.isfinite(frequencies)
        values = self._response(np.where(is_finite, frequencies, 0))
        return np.where(is_finite[:, None, None], values, self.system.D)

    def grid(self, points: int = _GRID_POINTS) -> Array:
        """The model's `covering_grid`, which hits every resonance, within the band and with both of its ends."""
        low, high = self.band
        of_poles = covering_grid(self._response.poles, discrete=False, points=points) if len(self.system.A) else [1.0]
        of_band = np.geomspace(low, high, _BAND_POINTS) if low > 0 and high < np.inf else [2 * low, high / 2]
        return np.unique(np.concatenate([of_poles, of_band, self.band]).clip(low, high))


class Covering:
    """The nodes `frequencies`, and the `bounds` at them. Interval k lies between the nodes k and k + 1.

    `solve` gives the bounds for a stack of values, and need not go below the level that it is given.
    """

    def __init__(self, axis: Axis, solve: Callable[[Array, float], Bounds], frequencies: Array, level: float):
        self._axis = axis
        self._solve = solve
        self.frequencies = np.unique(frequencies)
        self.bounds = solve(axis(self.frequencies), level)

    def proven_level(self, level: float, margin: float) -> float:
        """A level that holds everywhere, or inf. It is at least `level`, and about `margin` above the highest node."""
        is_open = np.ones(len(self.frequencies) - 1, bool)
        forced_rise = margin
        for _ in range(_MAX_ROUNDS):
            # Where the bound is flat over decades, many intervals are needed, and a wider margin saves most of them.
            wider_margin = margin * max((len(self.frequencies) / _MANY_NODES) ** 2, 1)
            level = max(level, self.bounds.least.max() * (1 + wider_margin))
            if not level < _MAX_LEVEL:
                break
            is_open[is_open] = ~self._holds(np.flatnonzero(is_open), level)
            failed = np.flatnonzero(is_open)
            if len(failed) == 0:
                return float(level)
            if self.split(failed, level):
                is_open = np.insert(is_open, failed, values=True)
            else:
                level = level * (1 + forced_rise)
                forced_rise = 2 * forced_rise
        return np.inf

    def open_bands(self, level: float, bands: Sequence[Band]) -> list[Band]:
        """The parts of these bands in which the level could not be proven. The ends of each band must be nodes."""
        starts = self.frequencies[:-1]
        is_open = np.any([(low <= starts) & (starts < high) for low, high in bands], axis=0)
        for depth in range(_MAX_SPLITS):
            node_fails = ~(self.bounds.least < level)
            one_end_fails = node_fails[:-1] | node_fails[1:]
            both_ends_fail = node_fails[:-1] & node_fails[1:]
            testable = is_open & ~one_end_fails
            if testable.any():
                is_open[testable] = ~self._holds(np.flatnonzero(testable), level)
            # Once a node fails, the caller splits its box anyway, and that is the quicker way to settle the rest.
            if depth >= _MAX_SPLITS_AFTER_FAILURE and (is_open & one_end_fails).any():
                break
            undecided = np.flatnonzero(is_open & ~both_ends_fail)
            if not self.split(undecided, level):
                break
            is_open = np.insert(is_open, undecided, values=True)
        # A band begins or ends at each node between an open interval and a closed one.
        edges = np.flatnonzero(np.diff(np.concatenate([[0], is_open, [0]])))
        return [(float(low), float(high)) for low, high in self.frequencies[edges].reshape(-1, 2)]

    def split(self, intervals: Array, level: float) -> bool:
        """Put a node into each of these intervals. Do nothing, and return False, unless all of them can be split."""
        low = self.frequencies[intervals]
        high = self.frequencies[intervals + 1]
        with np.errstate(invalid="ignore"):
            middle = np.sqrt(low * high)
        middle = np.where(high == np.inf, _END_FACTOR * low, middle)
        middle = np.where(low == 0, high / _END_FACTOR, middle)
        is_wide = (middle > low * (1 + _MIN_RELATIVE_WIDTH)) & (middle > _MIN_NODE) & (middle < _MAX_NODE)
        if len(intervals) == 0 or not is_wide.all() or len(self.frequencies) + len(intervals) > _MAX_NODES:
            return False
        frequencies = np.append(self.frequencies, middle)
        order = np.argsort(frequencies)
        self.bounds = Bounds.joined([self.bounds, self._solve(self._axis(middle), level)]).take(order)
        self.frequencies = frequencies[order]
        return True

    def _holds(self, intervals: Array, level: float) -> Array:
        """Whether the interpolated scalings prove the level throughout each of these intervals."""
        forms = self.bounds.fixed + level * self.bounds.scaled
        interpolation = _Interpolation(self._axis, self.frequencies, forms, intervals)
        # A look at the ends and the middle spares most intervals that fail the cost of an eigenvalue problem.
        each = np.arange(len(intervals))
        holds = interpolation.is_positive(np.repeat(each, 3), np.tile([0, 0.5, 1], len(intervals)))
        if not holds.any():
            return holds
        pencil_size = 2 * len(self._axis.system.A) + forms.shape[1]
        batch_size = max(_ENTRIES_PER_BATCH // pencil_size**2, 1)
        for batch in np.array_split(np.flatnonzero(holds), 1 + holds.sum() // batch_size):
            holds &= interpolation.is_positive(*interpolation.test_points(batch))
        return holds


class _Interpolation:
    """In each of some intervals, the form `first + t change` at the frequency `low + t width`, for t from 0 to 1.

    The interval that reaches to infinity has the scalings of infinity throughout, and its t has no upper limit.
    """

    def __init__(self, axis: Axis, nodes: Array, forms: Array, intervals: Array):
        self._axis = axis
        self._low = nodes[intervals]
        high = nodes[intervals + 1]
        self._is_unbounded = high == np.inf
        self._width = np.where(self._is_unbounded, self._low, high - self._low)
        self._first = forms[np.where(self._is_unbounded, intervals + 1, intervals)]
        self._change = forms[intervals + 1] - self._first

    def is_positive(self, which: Array, t: Array) -> Array:
        """For each interval, whether the form is positive at all its points. Point i is t[i] in interval which[i]."""
        M = self._axis(self._low[which] + t * self._width[which])
        form = on_graph(self._first[which] + t[:, None, None] * self._change[which], M)
        sizes = np.sqrt(abs(form.diagonal(0, 1, 2))) + 1e-300
        least_eigenvalue = np.linalg.eigvalsh(form / sizes[:, None] / sizes[:, :, None])[:, 0]
        failures = np.bincount(which, weights=~(least_eigenvalue > 0), minlength=len(self._low))
        return failures == 0

    def test_points(self, batch: Array) -> tuple[Array, Array]:
        """The arguments of `is_positive` that decide these intervals: each singular point, and one between any two."""
        roots = self._singular_points(batch)
        is_unbounded = self._is_unbounded[batch]
        is_real = abs(roots.imag) < _NEARLY_REAL * np.maximum(roots.real, 1)
        is_inside = (roots.real > 0) & ((roots.real < 1) | is_unbounded[:, None])
        # The other roots become NaN, which sorts last and is dropped below.
        inside = np.where(is_real & is_inside, roots.real, np.nan)
        ends = np.where(is_unbounded, 2 * np.nanmax(inside, axis=1, initial=1), 1)
        edges = np.sort(np.column_stack([inside, np.zeros(len(batch)), ends]), axis=1)
        points = np.hstack([edges[:, 1:], (edges[:, 1:] + edges[:, :-1]) / 2])
        rows, columns = np.nonzero(np.isfinite(points))
        return batch[rows], points[rows, columns]

    def _singular_points(self, batch: Array) -> Array:
        """The t at which the form is singular on the graph of M.

        With [z; w] = E [x; w] and L = [A - j frequency I, B], they are those at which the Hermitian matrix

            [ 0    L          ]
            [ L*   E' form E  ]

        is singular. It acts on (costate, x, w) and is affine in t. This pencil is inverted at t = 1/2, which makes the
        t that matter its largest eigenvalues. So they keep their digits however stiff M is.
        """
        A, B, C, D = self._axis.system
        n, m = B.shape
        low, width = self._low[batch], self._width[batch]
        first, change = self._first[batch], self._change[batch]
        E = np.block([[C, D], [np.zeros((m, n)), np.eye(m)]])

        at_middle, slope = np.zeros((2, len(batch), 2 * n + m, 2 * n + m), complex)
        at_middle[:, n:, n:] = E.T @ (first + change / 2) @ E
        at_middle[:, :n, n:] = np.hstack([A, B]) - 1j * (low + width / 2)[:, None, None] * np.eye(n, n + m)
        slope[:, n:, n:] = E.T @ change @ E
        slope[:, :n, n:] = -1j * width[:, None, None] * np.eye(n, n + m)
        for matrix in (at_middle, slope):
            matrix[:, n:, :n] = adjoint(matrix[:, :n, n:])

        factors = _equilibration(at_middle)
        eigenvalues = np.linalg.eigvals(np.linalg.solve(at_middle * factors, slope * factors))
        return 0.5 - 1 / (eigenvalues + 1e-300)


def _equilibration(H: Array) -> Array:
    """Factors s_i s_k for the entries of a Hermitian H, which bring the largest of each row near 1 (Ruiz, 2001)."""
    scales = np.ones(H.shape[:2])
    for _ in range(_EQUILIBRATION_SWEEPS):
        scales /= np.sqrt((abs(H) * scales[:, None] * scales[:, :, None]).max(axis=2) + 1e-300)
    return scales[:, None] * scales[:, :, None]
