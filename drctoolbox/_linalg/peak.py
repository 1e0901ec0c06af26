"""The peak gain over frequency, by level sets (Boyd and Balakrishnan; Bruinsma and Steinbuch)."""

from collections.abc import Callable

import numpy as np
import scipy

from .arrays import Array, adjoint, magnitude
from .fidelity import as_continuous
from .realization import Realization, are_stable, central_frequency
from .response import ModalResponse, Response, covering_grid, distinct

# The level that is proven free of crossings lies this far above the peak found.
PEAK_ACCURACY = 1e-9
# Rounding moves eigenvalues off the axis, so all that lie within this angle of it are tried.
_NEAR_AXIS = 0.05
# Beyond this size, shift-and-invert with the QR algorithm replaces QZ, which is several times slower.
_QZ_SIZE = 50
_ZOOM = np.linspace(-1, 1, 33)


def largest_gains(values: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if min(values.shape[1:]) <= 1:
        return np.sqrt((abs(values) ** 2).sum(axis=(1, 2)))
    if not np.isfinite(values).all():
        finite = np.asarray(np.isfinite(values).all(axis=(1, 2)))
        return np.where(finite, largest_gains(np.where(finite[:, None, None], values, 0)), np.inf)
    if values.shape[1] < values.shape[2]:
        values = values.swapaxes(1, 2)
    if values.shape[2] > 2:
        return np.sqrt(np.linalg.eigvalsh(adjoint(values) @ values)[:, -1])
    (a, c), b = (abs(values) ** 2).sum(axis=1).T, abs((values[:, :, 0] * values[:, :, 1].conj()).sum(axis=1))
    return np.sqrt((a + c) / 2 + np.hypot((a - c) / 2, b))


def highest_maxima(values: Array, count: int) -> Array:
    """The indices of the highest local maxima."""
    edged = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values >= edged[:-2]) & (values > edged[2:]))
    return tops[np.argsort(-values[tops], kind="stable")[:count]]


def local_maxima(
    function: Callable[[Array], Array], grid: Array, values: Array, count: int, zooms: int = 3
) -> tuple[Array, Array]:
    """The `count` highest local maxima of a function sampled on a sorted grid, each refined by zooming in."""
    tops = highest_maxima(values, count)
    left, middle, right = grid[np.maximum(tops - 1, 0)], grid[tops], grid[np.minimum(tops + 1, len(grid) - 1)]
    best, rows, steps = values[tops], np.arange(len(tops)), np.array([1, 0.6, 0.3, 0.1])
    for _ in range(zooms):
        centre = middle[:, None]
        points = np.hstack(
            [centre + (left[:, None] - centre) * steps, centre, centre + (right[:, None] - centre) * steps[::-1]]
        )
        found = function(points[:, 1:-1].ravel()).reshape(len(tops), -1)
        k = found.argmax(axis=1)
        best, middle = found[rows, k], points[rows, k + 1]
        left = np.where(points < middle[:, None], points, points[:, :1]).max(axis=1)
        right = np.where(points > middle[:, None], points, points[:, -1:]).min(axis=1)
    return middle, best


def sampled_peak(G: Realization, discrete: bool) -> tuple[float, float]:
    """`peak_gain` without its proof, for a search: from a grid that hits every resonance. inf if G is not stable."""
    response = ModalResponse(G, discrete)
    if not are_stable(response.poles, discrete):
        return np.inf, 0.0
    grid = covering_grid(response.poles, discrete, 40)
    where, gains = local_maxima(lambda w: largest_gains(response(w)), grid, largest_gains(response(grid)), 3, zooms=4)
    at_infinity = (0.0 if discrete else float(largest_gains(G.D[None])[0]), np.inf)
    found = (float(gains.max()), float(where[gains.argmax()])) if len(gains) else (np.inf, 0.0)
    return max(found, at_infinity, key=lambda peak: peak[0])


def crossings(G: Realization, discrete: bool, maximisers: int, signs: Array | None = None) -> Array:
    """Frequencies where G*JG - diag(I, 0) may be singular, with I of size `maximisers`, and the points between them.

    J is diagonal, with one of the `signs` for each output. By default it is the identity.
    """
    A, B, C, D = G
    n, m = B.shape
    k = (magnitude(C) / (magnitude(B) or np.inf)) ** 0.5 or 1.0
    B, C = B * k, C / k
    x, p, u = slice(n), slice(n, 2 * n), slice(2 * n, None)
    M, N = np.zeros((2, 2 * n + m, 2 * n + m))
    JC, JD = (C, D) if signs is None else (signs[:, None] * C, signs[:, None] * D)
    M[x, x], M[x, u], M[p, x], M[p, u], M[u, x] = A, B, -C.T @ JC, -C.T @ JD, D.T @ JC
    I = np.eye(n)
    M[u, u], N[x, x] = D.T @ JD - np.diag(np.arange(m) < maximisers), I
    if discrete:
        M[p, p], N[p, p], N[u, p] = I, A.T, -B.T
    else:
        M[p, p], M[u, p], N[p, p] = -A.T, B.T, I
    if not discrete and len(M) > _QZ_SIZE and abs(np.linalg.eigvalsh(M[u, u])).min() > 1e-3:
        both = slice(2 * n)
        s = np.linalg.eigvals(M[both, both] - M[both, u] @ np.linalg.solve(M[u, u], M[u, both]))
    else:
        shift = -0.618 if discrete or len(M) <= _QZ_SIZE else 0.618 * central_frequency(A)
        s = as_continuous(_finite_eigenvalues(M, N, shift), discrete)
    found = np.sort(s.imag[(abs(s.real) <= _NEAR_AXIS * abs(s)) & (s.imag >= 0)])
    if len(found) == 0:
        return found
    edges = np.concatenate([[0], found, [np.pi] if discrete else 2 * found[-1:]])
    return np.concatenate([edges, (edges[1:] + edges[:-1]) / 2, np.sqrt(edges[1:] * edges[:-1])])


def _finite_eigenvalues(M: Array, N: Array, shift: float) -> Array:
    with np.errstate(all="ignore"):
        if len(M) > _QZ_SIZE:
            try:
                inverted = np.linalg.solve(M - shift * N, N)
                values = shift + 1 / np.linalg.eigvals(inverted)
                return values[np.isfinite(values)]
            except np.linalg.LinAlgError:
                pass
        real, imaginary, beta, *_ = scipy.linalg.lapack.dggev(M, N, compute_vl=0, compute_vr=0)
        values = (real + 1j * imaginary) / beta
    return values[np.isfinite(values)]


def peak_gain(response: Response, grid_points: int = 30) -> tuple[float, float]:
    """The largest singular value over all frequencies, and where it occurs. No pole may lie on the boundary."""
    G, discrete = response.system, response.discrete

    def gains(frequencies: Array) -> Array:
        return largest_gains(response(frequencies))

    def highest(grid: Array) -> tuple[float, float]:
        """Refined to well within PEAK_ACCURACY, so that one level set usually suffices to confirm it."""
        values = gains(grid)
        for _ in range(2):
            k = int(values.argmax())
            left, middle, right = grid[max(k - 1, 0)], grid[k], grid[min(k + 1, len(grid) - 1)]
            if left == middle or middle == right:
                return float(values[k]), float(middle)
            grid = middle + _ZOOM * np.where(_ZOOM < 0, middle - left, right - middle)
            values = gains(grid)
        k = min(max(int(values.argmax()), 1), len(grid) - 2)
        (x0, x1, x2), (y0, y1, y2) = grid[k - 1 : k + 2].tolist(), values[k - 1 : k + 2].tolist()
        p, q = (x1 - x0) * (y1 - y2), (x2 - x1) * (y1 - y0)
        vertex = x1 + ((x2 - x1) * q - (x1 - x0) * p) / (2 * (p + q)) if min(p, q) >= 0 and 0 < p + q < np.inf else x1
        return max((float(values.max()), float(grid[values.argmax()])), (float(gains(np.array([vertex]))[0]), vertex))

    peak, where = highest(covering_grid(response.poles, discrete, grid_points))
    at_infinity = 0.0 if discrete or not G.D.any() else float(largest_gains(G.D[None])[0])
    if at_infinity > peak:
        peak, where = at_infinity, np.inf
    for _ in range(50 if len(G.A) and 0 < peak < np.inf else 0):
        level = peak * (1 + PEAK_ACCURACY)
        grid = crossings(Realization(G.A, G.B, G.C / level, G.D / level), discrete, G.D.shape[1])
        if len(grid) == 0 or gains(grid).max() <= level:
            break
        peak, where = highest(distinct(grid))
    return peak, where
