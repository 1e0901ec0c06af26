"""The peak gain over frequency, by level sets (Boyd and Balakrishnan; Bruinsma and Steinbuch).

A level is a singular value of G at some frequency exactly if a Hamiltonian pencil has an eigenvalue there. `peak_gain`
refines the highest point of a grid, and then looks for crossings of a level just above it. If there are none, the peak
is proven. Otherwise a higher point lies between two of them, and the search goes on from there. Each round raises the
level, and the convergence is quadratic.

The package has three searches for a peak, which differ in what they need and what they prove.

- `peak_gain` needs a rational G, and proves its result.
- `local_maxima` refines several peaks of any function that can be sampled, and proves nothing. `sampled_peak` applies
  it to a gain, for the inner loop of a design, where the pencil would cost too much.
- A model with delays has no finite pencil. So `_delays.frequency.peaks` proves its peak by branch and bound, and
  leaves the refinement to `local_maxima`.
"""

from collections.abc import Callable

import numpy as np
import scipy

from .arrays import Array, adjoint, magnitude
from .fidelity import as_continuous
from .realization import Realization, are_stable, central_frequency
from .response import ModalResponse, Response, covering_grid, distinct

# The level that is proven free of crossings lies this far above the peak found, relatively.
PEAK_ACCURACY = 1e-9
# One level is usually enough. This limit only guards against rounding.
_MAX_LEVELS = 50
# `_refine_highest` samples the bracket of a peak at these fractions of the way to either end.
_FINE_ZOOM = np.linspace(-1, 1, 33)
_FINE_ZOOMS = 2
# `local_maxima` has several brackets and dearer functions, so it takes fewer samples on each side.
_COARSE_ZOOM = np.array([1, 0.6, 0.3, 0.1])
# Rounding moves eigenvalues off the axis, so all that lie within this angle of it are tried.
_NEAR_AXIS = 0.05
# Beyond this size of the pencil, the QR algorithm replaces QZ, which is several times slower.
_MAX_QZ_SIZE = 50
# The input is eliminated from a large pencil if D'JD - I has no eigenvalue smaller than this.
_INVERTIBLE = 1e-3
# The shift of shift-and-invert is not a round number, so that it is unlikely to be an eigenvalue.
_SHIFT = 0.618


def peak_gain(response: Response, grid_points: int = 30) -> tuple[float, float]:
    """The largest singular value over all frequencies, and where it occurs. No pole may lie on the boundary."""
    G, discrete = response.system, response.discrete

    def gains(frequencies: Array) -> Array:
        return largest_gains(response(frequencies))

    peak, where = _refine_highest(gains, covering_grid(response.poles, discrete, grid_points))
    at_infinity = _gain_at_infinity(G, discrete)
    if at_infinity > peak:
        peak, where = at_infinity, np.inf
    if len(G.A) == 0 or not 0 < peak < np.inf:
        return peak, where
    for _ in range(_MAX_LEVELS):
        level = peak * (1 + PEAK_ACCURACY)
        normalised = Realization(G.A, G.B, G.C / level, G.D / level)
        grid = crossings(normalised, discrete, maximisers=G.D.shape[1])
        if len(grid) == 0 or gains(grid).max() <= level:
            break
        peak, where = _refine_highest(gains, distinct(grid))
    return peak, where


def _gain_at_infinity(G: Realization, discrete: bool) -> float:
    if discrete or not G.D.any():
        return 0.0
    return float(largest_gains(G.D[None])[0])


def _refine_highest(function: Callable[[Array], Array], grid: Array) -> tuple[float, float]:
    """The value and the place of the peak beside the highest point of a grid.

    Unlike `local_maxima`, this ends with a parabola, which needs a smooth function. Three calls of the function then
    give the peak to well within PEAK_ACCURACY, so that one level set usually suffices to confirm it.
    """
    values = function(grid)
    for _ in range(_FINE_ZOOMS):
        k = int(values.argmax())
        left = grid[max(k - 1, 0)]
        middle = grid[k]
        right = grid[min(k + 1, len(grid) - 1)]
        if left == middle or middle == right:
            return float(values[k]), float(middle)
        grid = middle + _FINE_ZOOM * np.where(_FINE_ZOOM < 0, middle - left, right - middle)
        values = function(grid)
    k = min(max(int(values.argmax()), 1), len(grid) - 2)
    vertex = _parabola_vertex(grid[k - 1 : k + 2], values[k - 1 : k + 2])
    on_grid = (float(values.max()), float(grid[values.argmax()]))
    at_vertex = (float(function(np.array([vertex]))[0]), vertex)
    return max(on_grid, at_vertex)


def _parabola_vertex(x: Array, y: Array) -> float:
    """Where the parabola through three points peaks. It is the middle point unless they bracket a peak."""
    x0, x1, x2 = x.tolist()
    y0, y1, y2 = y.tolist()
    p = (x1 - x0) * (y1 - y2)
    q = (x2 - x1) * (y1 - y0)
    if min(p, q) >= 0 and 0 < p + q < np.inf:
        return x1 + ((x2 - x1) * q - (x1 - x0) * p) / (2 * (p + q))
    return x1


def crossings(G: Realization, discrete: bool, maximisers: int, signs: Array | None = None) -> Array:
    """Frequencies where G*JG - diag(I, 0) may be singular, with I of size `maximisers`, and the points between them.

    J is diagonal, with one of the `signs` for each output. By default it is the identity.
    """
    M, N = _hamiltonian_pencil(G, discrete, maximisers, signs)
    s = as_continuous(_pencil_eigenvalues(M, N, G.A, discrete), discrete)
    is_near_axis = abs(s.real) <= _NEAR_AXIS * abs(s)
    found = np.sort(s.imag[is_near_axis & (s.imag >= 0)])
    if len(found) == 0:
        return found
    last_edge = np.pi if discrete else 2 * found[-1]
    edges = np.concatenate([[0], found, [last_edge]])
    arithmetic_means = (edges[1:] + edges[:-1]) / 2
    geometric_means = np.sqrt(edges[1:] * edges[:-1])
    return np.concatenate([edges, arithmetic_means, geometric_means])


def _hamiltonian_pencil(G: Realization, discrete: bool, maximisers: int, signs: Array | None) -> tuple[Array, Array]:
    """The pencil M - s N in the state x, the costate p and the input u. With y = C x + D u, its rows are

    s x = A x + B u,     s p = -A'p - C'J y,       0 = B'p + D'J y - diag(I, 0) u       in continuous time,
    z x = A x + B u,     p = z A'p + C'J y,        0 = z B'p + D'J y - diag(I, 0) u     in discrete time.
    """
    A, B, C, D = G
    n, m = B.shape
    balance = (magnitude(C) / (magnitude(B) or np.inf)) ** 0.5 or 1.0  # makes B and C equally large
    B = B * balance
    C = C / balance
    JC = C if signs is None else signs[:, None] * C
    JD = D if signs is None else signs[:, None] * D
    I = np.eye(n)
    x = slice(n)
    p = slice(n, 2 * n)
    u = slice(2 * n, None)
    M, N = np.zeros((2, 2 * n + m, 2 * n + m))
    N[x, x] = I
    M[x, x] = A
    M[x, u] = B
    M[p, x] = -C.T @ JC
    M[p, u] = -C.T @ JD
    M[u, x] = D.T @ JC
    M[u, u] = D.T @ JD - np.diag(np.arange(m) < maximisers)
    if discrete:
        M[p, p] = I
        N[p, p] = A.T
        N[u, p] = -B.T
    else:
        N[p, p] = I
        M[p, p] = -A.T
        M[u, p] = B.T
    return M, N


def _pencil_eigenvalues(M: Array, N: Array, A: Array, discrete: bool) -> Array:
    """The finite eigenvalues of the Hamiltonian pencil of a system with the state matrix A, by the quickest method."""
    if len(M) <= _MAX_QZ_SIZE:
        return _qz_eigenvalues(M, N)
    states = slice(2 * len(A))
    u = slice(2 * len(A), None)
    if not discrete and abs(np.linalg.eigvalsh(M[u, u])).min() > _INVERTIBLE:
        hamiltonian = M[states, states] - M[states, u] @ np.linalg.solve(M[u, u], M[u, states])
        return np.linalg.eigvals(hamiltonian)
    shift = -_SHIFT if discrete else _SHIFT * central_frequency(A)
    try:
        with np.errstate(all="ignore"):
            values = shift + 1 / np.linalg.eigvals(np.linalg.solve(M - shift * N, N))
    except np.linalg.LinAlgError:
        return _qz_eigenvalues(M, N)
    return values[np.isfinite(values)]


def _qz_eigenvalues(M: Array, N: Array) -> Array:
    with np.errstate(all="ignore"):
        real, imaginary, beta, *_ = scipy.linalg.lapack.dggev(M, N, compute_vl=0, compute_vr=0)
        values = (real + 1j * imaginary) / beta
    return values[np.isfinite(values)]


def sampled_peak(G: Realization, discrete: bool) -> tuple[float, float]:
    """`peak_gain` without its proof, from a grid that hits every resonance. The gain is inf if G is not stable."""
    response = ModalResponse(G, discrete)
    if not are_stable(response.poles, discrete):
        return np.inf, 0.0

    def gains(frequencies: Array) -> Array:
        return largest_gains(response(frequencies))

    grid = covering_grid(response.poles, discrete, points=40)
    places, heights = local_maxima(gains, grid, gains(grid), count=3, zooms=4)
    if len(heights) == 0:
        return np.inf, 0.0
    at_infinity = _gain_at_infinity(G, discrete)
    if at_infinity > heights.max():
        return at_infinity, np.inf
    return float(heights.max()), float(places[heights.argmax()])


def local_maxima(
    function: Callable[[Array], Array], grid: Array, values: Array, count: int, zooms: int = 3
) -> tuple[Array, Array]:
    """The places and heights of the `count` highest local maxima of a function with these `values` on a sorted grid.

    A zoom samples the brackets of all maxima in one call, and narrows each to the neighbours of its highest sample.
    """
    tops = highest_maxima(values, count)
    rows = np.arange(len(tops))
    left = grid[np.maximum(tops - 1, 0)]
    middle = grid[tops]
    right = grid[np.minimum(tops + 1, len(grid) - 1)]
    heights = values[tops]
    for _ in range(zooms):
        centre = middle[:, None]
        below = centre + (left[:, None] - centre) * _COARSE_ZOOM
        above = centre + (right[:, None] - centre) * _COARSE_ZOOM[::-1]
        points = np.hstack([below, centre, above])
        inner = points[:, 1:-1]  # the ends of a bracket are known to be lower
        found = function(inner.ravel()).reshape(len(tops), -1)
        highest = found.argmax(axis=1)
        heights = found[rows, highest]
        middle = inner[rows, highest]
        left = np.where(points < middle[:, None], points, points[:, :1]).max(axis=1)
        right = np.where(points > middle[:, None], points, points[:, -1:]).min(axis=1)
    return middle, heights


def highest_maxima(values: Array, count: int) -> Array:
    """The indices of the highest local maxima, in falling order of height."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return tops[np.argsort(-values[tops], kind="stable")[:count]]


def largest_gains(values: Array) -> Array:
    """The largest singular value of each matrix M in a stack, from the eigenvalues of M* M, which is quicker."""
    if min(values.shape[1:]) <= 1:
        return np.sqrt((abs(values) ** 2).sum(axis=(1, 2)))
    if not np.isfinite(values).all():
        finite = np.asarray(np.isfinite(values).all(axis=(1, 2)))
        return np.where(finite, largest_gains(np.where(finite[:, None, None], values, 0)), np.inf)
    if values.shape[1] < values.shape[2]:
        values = values.swapaxes(1, 2)
    if values.shape[2] > 2:
        return np.sqrt(np.linalg.eigvalsh(adjoint(values) @ values)[:, -1])
    # With two columns, M* M = [[a, b], [b*, c]] has its eigenvalues in closed form.
    a, c = (abs(values) ** 2).sum(axis=1).T
    b = abs((values[:, :, 0] * values[:, :, 1].conj()).sum(axis=1))
    return np.sqrt((a + c) / 2 + np.hypot((a - c) / 2, b))
