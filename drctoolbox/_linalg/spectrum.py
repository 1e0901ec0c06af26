"""Eigenvalues that keep their digits beside much faster ones, and roots that only rounding has moved."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from .arrays import EPS, Array, components, frozen, magnitude
from .exact import Exact, characteristic
from .fidelity import MARGIN
from .polynomials import real_if_possible
from .realization import matrix_scales
from .roots import merge_split_roots, roots_of

# Up to this order exact arithmetic takes less than 0.1 s.
EXACT_ORDER = 32
# The QR algorithm errs by EPS |A|. An eigenvalue below this fraction of |A| keeps fewer than ten digits.
STIFF = 1e-6
_POLE_ACCURACY = EPS / STIFF
# The rounding errors that a few matrix products leave in each entry.
ENTRY_NOISE = 100.0
# A faithful conversion may change the response by this fraction, to put a root where it belongs.
_HARMLESS = 1e-7
# Roots that change the response by more than this beside the next ones are no rounding errors.
_SUSPECT = 1e-3
# Noise is measured in this direction, which is clear of real roots and of stable ones.
_ASIDE = np.exp(1j)

# From a complex point to the relative change that rounding the data makes there.
Noise = Callable[[complex], float]


def balanced_size(A: Array) -> float:
    """The norm that bounds the errors of the QR algorithm."""
    d = matrix_scales(A)
    return magnitude(A / d[:, None] * d)


def eigenvalues(A: Array, discrete: bool) -> Array:
    """The eigenvalues by the QR algorithm. If a mode is too slow for that, small diagonal blocks are solved exactly."""
    values = np.linalg.eigvals(A)
    slowest = abs(values - discrete).min(initial=np.inf)
    if slowest > STIFF * magnitude(A) or slowest > STIFF * balanced_size(A):
        return values
    parts = [exact_spectrum(M)[1] if len(M) <= EXACT_ORDER else np.linalg.eigvals(M) for M in diagonal_blocks(A)]
    return real_if_possible(np.concatenate(parts))


def eigenvalue_errors(A: Array) -> tuple[Array, Array]:
    """The QR algorithm's eigenvalues, and EPS |A| times the condition number of each."""
    d = matrix_scales(A)
    A = A / d[:, None] * d
    values, left, right = scipy.linalg.eig(A, left=True, check_finite=False)
    return values, EPS * magnitude(A) / np.maximum(abs((left.conj() * right).sum(axis=0)), EPS)


def poles_of(A: Array, discrete: bool) -> Array:
    """As `eigenvalues`, but ill-conditioned ones are exact too, and a multiple one that rounding has split is whole."""

    def are_accurate(M: Array) -> bool:
        values, errors = eigenvalue_errors(M)
        return bool((errors <= _POLE_ACCURACY * abs(values - discrete)).all())

    def of_block(M: Array) -> Array:
        is_hard = 1 < len(M) <= EXACT_ORDER and not are_accurate(M)
        return merge_split_roots(exact_spectrum(M)[1], discrete) if is_hard else np.linalg.eigvals(M)

    if len(A) == 0 or are_accurate(A):
        return np.linalg.eigvals(A)
    return real_if_possible(np.concatenate([of_block(M) for M in diagonal_blocks(A)]))


def diagonal_blocks(A: Array) -> list[Array]:
    """The diagonal blocks of the block triangular form that reordering the states gives."""
    return [A[group][:, group] for group in components(A != 0)]


def exact_spectrum(A: Array) -> tuple[Exact, Array]:
    """The characteristic polynomial and its roots."""
    return _exact_spectrum(A.tobytes(), len(A))


@lru_cache(maxsize=64)  # every channel of a model asks for the same blocks
def _exact_spectrum(data: bytes, n: int) -> tuple[Exact, Array]:
    A = np.frombuffer(data).reshape(n, n)
    polynomial = frozen(characteristic(A))
    return polynomial, frozen(A[0] if n == 1 else roots_of(polynomial))


def determinant_noise(M: Array, states: int) -> Noise:
    """The relative change in det(M - s diag(I, 0)) that rounding M can make, with I of size `states`.

    By Jacobi's formula it is at most EPS sum |M_ij| |inverse_ji|, to first order.
    """
    E = np.diag(np.arange(len(M)) < states)

    def noise(point: complex) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(EPS * np.vdot(abs(M), abs(np.linalg.inv(M - point * E)).T), nan=np.inf))
        except np.linalg.LinAlgError:
            return np.inf

    return noise


def snap_roots(roots: Array, centre: float, reach: float, noise: Noise, faithful: bool) -> Array:
    """Put back on `centre` the roots that rounding has moved off it, as it moves a double integrator's by EPS^0.5.

    Moving them changes their product by prod(1 - (root - centre) / (s - centre)). That must be noise at the distance
    of the next root, or at `reach` if that is nearer. If `faithful`, it must also be harmless.
    """
    offsets = roots - centre
    for group, radius in _inner_groups(offsets, reach):
        if _is_noise(offsets[group] / radius, noise, centre + radius * _ASIDE, faithful):
            return np.where(group, centre, roots)
    return roots


def are_finite_zeros(zeros: Array, reach: float, noise: Noise, faithful: bool) -> Array:
    """Which zeros beyond `reach` are not those at infinity, moved by rounding. This is `snap_roots` in 1/s."""
    with np.errstate(all="ignore"):
        inverses = np.where(zeros == 0, np.inf, 1 / zeros)
    for group, radius in _inner_groups(inverses, 1 / reach):
        if _is_noise(inverses[group] / radius, noise, _ASIDE / radius, faithful):
            return ~group
    return np.ones(len(zeros), bool)


def _inner_groups(offsets: Array, reach: float) -> list[tuple[Array, float]]:
    """The groups of the smallest offsets, the largest group first, each with the size of the next offset."""
    sizes = abs(offsets)
    edges = np.unique(np.append(sizes[(sizes > 0) & (sizes < reach)], reach))
    groups = [(sizes <= inner, float(outer)) for inner, outer in zip(edges, edges[1:]) if outer > 2 * inner]
    return groups[::-1]


def _is_noise(offsets: Array, noise: Noise, point: complex, faithful: bool) -> bool:
    """Whether rounding explains the difference of prod(1 - offsets / s) from 1, on the circle |s| = 1."""
    terms = abs(np.poly(offsets)[1:])
    if terms.sum() > _SUSPECT:
        return False
    # A conversion is checked down to |s| = 1 / MARGIN, where the terms are larger.
    if faithful and terms @ MARGIN ** np.arange(1, len(terms) + 1) > _HARMLESS:
        return False
    return bool(terms.sum() <= ENTRY_NOISE * (EPS + noise(point)))


def snap_poles(poles: Array, A: Array, discrete: bool, faithful: bool = False) -> Array:
    """The eigenvalues of A with integrators, and in discrete time delays, exactly in their places."""
    noise = determinant_noise(A, len(A))
    if discrete:
        poles = snap_roots(poles, centre=1.0, reach=1.0, noise=noise, faithful=faithful)
        return snap_roots(poles, centre=0.0, reach=1.0, noise=noise, faithful=faithful)
    return snap_roots(poles, centre=0.0, reach=2 * balanced_size(A), noise=noise, faithful=faithful)


def eigenvalues_with_exact_integrators(A: Array, discrete: bool, faithful: bool = False) -> Array:
    return snap_poles(eigenvalues(A, discrete), A, discrete, faithful)
