"""The zeros, poles and gain of a realization.

A small system is factored exactly: its two polynomials are computed in whole numbers, and then their roots. A large one
is factored in floats, and the factors are compared with its frequency response. If they miss it, exact arithmetic
follows where that is affordable. Either way, roots that only rounding has moved are put back in the end.
"""

from __future__ import annotations

from functools import reduce
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import scipy

from .arrays import EPS, Array, magnitude
from .exact import exactly, rounded, zero_polynomial
from .fidelity import CheckGrid, Deviation, corners
from .polynomials import match_roots
from .realization import Realization, balanced, equilibrated
from .response import Response
from .roots import merge_split_roots, roots_of
from .spectrum import (
    ENTRY_NOISE,
    EXACT_ORDER,
    are_finite_zeros,
    determinant_noise,
    diagonal_blocks,
    eigenvalues_with_exact_integrators,
    exact_spectrum,
    snap_poles,
    snap_roots,
)

# Where floats have failed, exact arithmetic may take the few seconds that it needs at this order.
_MAX_EXACT_ORDER = 72
# The zeros of m channels cost about (m^2 n)^2 exact products. This limit on m^2 n allows about a second.
_MAX_EXACT_WORK = 1200
# Floats have done well enough if the factors give the response to this relative error.
_ACCURACY = 1e-8
# For a plot, this error is small enough.
_ROUGH_ACCURACY = 1e-2
# Up to this order exact arithmetic is as quick as floats, so it serves for a plot too.
_QUICK_EXACT_ORDER = 8
# A system with more square subsystems than this is left to floats.
_MAX_MINORS = 20
# Subsystems have a zero in common if theirs agree to this fraction of its size, or of the slowest pole's.
_SAME_ZERO = 1e-8


class Factors(NamedTuple):
    """det G(s) = gain prod(s - zeros) / prod(s - poles). Hidden modes are both poles and zeros."""

    zeros: Array
    poles: Array
    gain: float
    deviation: Deviation = Deviation(0.0, 0.0)  # measured only where floats had to serve


def factors(G: Realization, discrete: bool, faithful: bool, rough: bool = False) -> Factors:
    """Factor a square realization. With `rough`, the roots need only be good enough for a plot.

    Dense matrices cannot hold an integrator or a relative degree exactly. Roots that rounding explains are put back
    at the origin or at infinity; if `faithful`, only where that leaves the response of the matrices as it is.
    """
    G = balanced(G)
    n = len(G.A)
    accuracy = _ROUGH_ACCURACY if rough else _ACCURACY
    quick_order = _QUICK_EXACT_ORDER if rough else EXACT_ORDER
    is_exact_affordable = n <= _MAX_EXACT_ORDER and len(G.D) ** 2 * n <= _MAX_EXACT_WORK
    if is_exact_affordable and n <= quick_order:
        found = _factor_exactly(G)
    else:
        found = _factor_in_floats(G, discrete)
        if is_exact_affordable and not found.deviation.size <= accuracy:
            found = _factor_exactly(G)
    return _undo_rounding(found, G, discrete, faithful)


def _factor_exactly(G: Realization) -> Factors:
    spectra = [exact_spectrum(block) for block in diagonal_blocks(G.A)]
    denominator = reduce(np.convolve, [polynomial for polynomial, _ in spectra], exactly([1]))
    poles = np.concatenate([np.zeros(0), *(roots for _, roots in spectra)])
    numerator = zero_polynomial(G, denominator)
    coefficients = numerator[np.flatnonzero(numerator)]
    gain = float(rounded(coefficients[:1])[0]) if len(coefficients) else 0.0
    return Factors(roots_of(numerator), poles, gain)


def _factor_in_floats(G: Realization, discrete: bool) -> Factors:
    """The gain comes from the response at its peak, since a Markov parameter is noise if the count of zeros is off."""
    response = Response(G, discrete)
    zeros, normal_rank = invariant_zeros(G)
    zeros = np.array(sorted(zeros, key=abs))
    poles = np.array(sorted(eigenvalues_with_exact_integrators(G.A, discrete, faithful=True), key=abs))
    grid = CheckGrid(poles, discrete)
    with np.errstate(all="ignore"):
        determinants = np.linalg.det(response.at(grid.points))
        monic = factored_values(zeros, poles, 1.0, grid.points)
        peak = abs(determinants).argmax()
        gain = float((determinants[peak] / monic[peak]).real) if normal_rank == len(G.D) else 0.0
        from_factors = gain * monic[:, None, None]
    values = determinants[:, None, None]
    return Factors(zeros, poles, gain, grid.deviation(from_factors, values, grid.scale(values, absolute=True)))


def _undo_rounding(found: Factors, G: Realization, discrete: bool, faithful: bool) -> Factors:
    """Put back the roots that rounding G has moved from the origin or from infinity, and merge those it has split."""
    zeros, gain = found.zeros, found.gain
    poles = snap_poles(found.poles, G.A, discrete, faithful)
    noise = determinant_noise(np.block([[G.A, G.B], [G.C, G.D]]), len(G.A))
    if gain == 0 or all(ENTRY_NOISE * noise(point) > 1 for point in CheckGrid(poles, discrete).points):
        return Factors(
            zeros[:0], merge_split_roots(poles, discrete), gain=0.0
        )  # det G is zero, or nothing but rounding errors
    least_size = 1.0 if discrete else 0.0
    size = float(max(abs(poles).max(initial=0), least_size)) or magnitude(G.A) or 1.0
    if np.linalg.matrix_rank(G.D) < len(G.D):  # only then can a zero belong at infinity
        is_finite = are_finite_zeros(zeros, size, noise, faithful)
        gain *= float(np.prod(-zeros[~is_finite]).real)
        zeros = zeros[is_finite]
    for centre in (1.0, 0.0, -1.0) if discrete else (0.0,):
        nearest_pole = abs(poles[poles != centre] - centre).min(initial=size)
        zeros = snap_roots(zeros, centre, float(nearest_pole), noise, faithful)
    return Factors(merge_split_roots(zeros, discrete), merge_split_roots(poles, discrete), gain, found.deviation)


def factored_values(zeros: Array, poles: Array, gain: float, points: Array) -> Array:
    """gain prod(s - zeros) / prod(s - poles) at the points s.

    The binary exponents of the factors are summed apart from their mantissas, so that long products do not overflow.
    """
    paired = min(len(zeros), len(poles))
    s = points[:, None]
    terms = np.hstack([(s - zeros[:paired]) / (s - poles[:paired]), s - zeros[paired:], 1 / (s - poles[paired:])])
    _, exponents = np.frexp(abs(terms))
    gain_mantissa, gain_exponent = np.frexp(gain)
    mantissa = gain_mantissa * (terms * np.exp2(-exponents)).prod(axis=1)
    exponent = gain_exponent + exponents.sum(axis=1)
    half = exponent // 2  # 2^exponent may overflow although the value does not
    return mantissa * np.exp2(half) * np.exp2(exponent - half)


def system_zeros(G: Realization, discrete: bool, rough: bool = False) -> tuple[Array, bool]:
    """The invariant zeros of any system, and whether they are safe from a wrong decision on a rank.

    At full normal rank they are the zeros that all the largest square subsystems have in common.
    """
    if len(G.D) < G.D.shape[1]:
        G = G.T
    minors = _nonzero_minors(G, discrete, rough)
    if not minors:
        # The ranks are decided in floats, which is safe unless the poles span too many decades.
        pole_sizes = abs(corners(eigenvalues_with_exact_integrators(G.A, discrete), discrete))
        is_safe = pole_sizes.min(initial=np.inf) > _SAME_ZERO * pole_sizes.max(initial=0)
        return invariant_zeros(G)[0], bool(is_safe)
    common = minors[0].zeros
    slowest_pole = abs(corners(minors[0].poles, discrete)).min(initial=1.0)
    for minor in minors[1:]:
        tolerances = _SAME_ZERO * np.maximum(abs(common), slowest_pole)
        has_partner, _ = match_roots(common, minor.zeros, tolerances[:, None])
        common = common[has_partner]
    return common, all(minor.deviation.size <= _SAME_ZERO**0.5 for minor in minors)


def _nonzero_minors(G: Realization, discrete: bool, rough: bool) -> list[Factors]:
    """The factors of the largest square subsystems of a tall G that are not singular, unless there are too many."""
    p, m = G.D.shape
    max_minors = _MAX_MINORS if len(G.A) <= EXACT_ORDER else 1
    if m == 0 or comb(p, m) > max_minors:
        return []
    subsystems = (G.select(list(rows)) for rows in combinations(range(p), m))
    minors = [factors(subsystem, discrete, faithful=False, rough=rough) for subsystem in subsystems]
    return [minor for minor in minors if minor.gain]


def invariant_zeros(G: Realization) -> tuple[Array, int]:
    """The finite zeros of the system pencil and the normal rank, in floats (Emami-Naeini and Van Dooren, 1982).

    The system is reduced until D is square and invertible. Its zeros are then the eigenvalues of the pencil
    [A - s I, B] on the null space of [C, D].
    """
    shift = 1.0 if _is_near_identity(G.A) else 0.0
    G = equilibrated(G._replace(A=G.A - shift * np.eye(len(G.A))))[0]
    rate = magnitude(G.A) / max(len(G.A), 1) ** 0.5 or 1.0
    G = Realization(G.A / rate, G.B, G.C, G.D * rate)
    # A large feedthrough is scaled down too, or it would set the tolerance for everything else.
    row_sizes = np.maximum(np.linalg.norm(G.D, axis=1), 1.0)
    G = G.before(np.diag(1 / row_sizes))
    tol = 100 * (len(G.A) + max(G.D.shape)) * EPS
    G = _reduce_to_full_row_rank(G, tol)
    A, B, C, D = _reduce_to_full_row_rank(G.T, tol)
    normal_rank = min(D.shape)
    if len(A) == 0:
        return np.zeros(0), normal_rank
    if D.size:
        _, _, V = np.linalg.svd(np.hstack([C, D]))
        null_space = V[len(D) :].T
    else:
        null_space = np.eye(len(A) + B.shape[1], len(A))
    zeros = scipy.linalg.eigvals(np.hstack([A, B]) @ null_space, null_space[: len(A)])
    zeros = zeros[np.isfinite(zeros)]
    zeros[abs(zeros) < tol / 10] = 0
    return rate * zeros + shift, normal_rank


def _reduce_to_full_row_rank(G: Realization, tol: float) -> Realization:
    """A smaller system with the same zeros whose D has full row rank.

    An output without feedthrough is zero only if some states are. Those states are removed, and their derivatives,
    which must be zero too, become outputs. Each round removes a state, so the loop ends.
    """
    A, B, C, D = G
    while len(D):
        if D.size:
            U, singular_values, _ = np.linalg.svd(D)
            rank = int((singular_values > tol).sum())
        else:
            U, rank = np.eye(len(D)), 0
        C, constraint = np.vsplit(U.T @ C, [rank])
        D = (U.T @ D)[:rank]
        if constraint.size == 0:
            break
        _, singular_values, V = np.linalg.svd(constraint)
        fixed, free = np.vsplit(V, [int((singular_values > tol).sum())])
        if len(fixed) == 0:
            break
        C = np.vstack([fixed @ A, C]) @ free.T
        D = np.vstack([fixed @ B, D])
        A = free @ A @ free.T
        B = free @ B
    return Realization(A, B, C, D)


def _is_near_identity(A: Array) -> bool:
    """Finely sampled systems keep their dynamics in A - I."""
    return 1e-6 * len(A) ** 0.5 < magnitude(A - np.eye(len(A))) < 0.1
