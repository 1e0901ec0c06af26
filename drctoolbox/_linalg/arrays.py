"""Small matrix helpers. Those that take stacks act on the last two axes."""

import numpy as np

from .._interface.types import Array

EPS = float(np.finfo(float).eps)
# `flush_tiny_entries` removes entries below this fraction of the largest. Its fourth power is still a normal float.
_TINY = 1e-70
# Up to this order, looking for such entries does not pay.
_FLUSHED_ORDER = 40


def adjoint(M: Array) -> Array:
    return M.swapaxes(-1, -2).conj() if M.dtype.kind == "c" else M.swapaxes(-1, -2)


def hermitian(M: Array) -> Array:
    return (M + adjoint(M)) / 2


def magnitude(M: Array) -> float:
    """Frobenius norm."""
    return float(np.vdot(M, M).real) ** 0.5


def column_sizes(M: Array) -> Array:
    """The columns' norms, to divide by: 1 in place of 0."""
    sizes = np.linalg.norm(M, axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _kind(blocks: tuple[Array, ...]) -> type:
    return complex if any(M.dtype.kind == "c" for M in blocks) else float


def block_diagonal(*blocks: Array) -> Array:
    result = np.zeros((sum(M.shape[0] for M in blocks), sum(M.shape[1] for M in blocks)), _kind(blocks))
    row = column = 0
    for M in blocks:
        result[row : row + M.shape[0], column : column + M.shape[1]] = M
        row, column = row + M.shape[0], column + M.shape[1]
    return result


def padded(M: Array, rows: int, columns: int) -> Array:
    """M with zero rows and columns appended."""
    return block_diagonal(M, np.zeros((rows, columns)))


def unit_diagonal(M: Array) -> tuple[Array, Array]:
    """(N, d) with M = diag(d) N diag(d) and |N_ii| = 1, so that small channels keep their digits."""
    d = np.sqrt(abs(np.diag(M)))
    d[d == 0] = 1.0
    return M / d / d[:, None], d


def psd_factor(M: Array, floor: float = 0.0) -> Array:
    """A square L with L L' = M, after raising eigenvalues to `floor` times the largest."""
    values, vectors = np.linalg.eigh(hermitian(M))
    return vectors * np.sqrt(np.maximum(values, floor * values.max(initial=0)))


def psd_root(M: Array) -> Array:
    """The symmetric square root."""
    values, vectors = np.linalg.eigh(hermitian(M))
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def whitener(M: Array) -> Array:
    """T with T* M T = I, for positive definite M or a stack of them."""
    return adjoint(np.linalg.inv(np.linalg.cholesky(hermitian(M))))


def is_positive_definite(M: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(hermitian(M))).all())
    except np.linalg.LinAlgError:
        return False


def is_singular(M: Array, size: Array | None = None) -> bool:
    """Whether rounding the entries, of magnitudes `size`, could make M singular. Units of rows and columns drop out."""
    try:
        amplification = abs(np.linalg.inv(M)) @ (abs(M) if size is None else size)
        return bool(abs(np.linalg.eigvals(amplification)).max(initial=0) * 10 * EPS > 1)
    except np.linalg.LinAlgError:
        return True


def power_of_two(x: Array | float) -> Array:
    """The nearest power of two, by which scaling is exact; 1 in place of 0."""
    x = np.asarray(x, float)
    return np.exp2(np.round(np.log2(np.where(x > 0, x, 1.0))))


def flush_tiny_entries(M: Array) -> Array:
    """Set to zero, in place, the entries whose products would be subnormal, since those slow BLAS tenfold."""
    if len(M) > _FLUSHED_ORDER:
        sizes = abs(M)
        M[sizes < _TINY * sizes.max()] = 0
    return M


def frozen(M: Array) -> Array:
    M = np.array(M)
    M.flags.writeable = False
    return M


def components(links: Array) -> list[Array]:
    """The strongly connected components of the graph in which `links[i, j]` leads from i to j.

    The matrix of paths is squared until it stays the same. Each component is then named by its first index.
    """
    reach = links | np.eye(len(links), dtype=bool)
    while not reach.all():
        steps = reach.astype(np.float32)
        further = steps @ steps > 0
        if (further == reach).all():
            break
        reach = further
    first = (reach & reach.T).argmax(axis=1) if len(reach) else np.zeros(0, int)
    return [np.flatnonzero(first == k) for k in np.flatnonzero(first == np.arange(len(first)))]


def solve_each(M: Array, right: Array) -> Array:
    """M^-1 right for two stacks of equal length, with NaN for each M that is singular or not finite."""
    try:
        return np.linalg.solve(M, right)
    except np.linalg.LinAlgError:
        is_regular = (np.linalg.slogdet(M)[0] != 0)[:, None, None]
        return np.where(is_regular, np.linalg.solve(np.where(is_regular, M, np.eye(M.shape[1])), right), np.nan)
