"""The zeros, poles and gain of a realization."""

from __future__ import annotations

from functools import reduce
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from .arrays import Array, magnitude
from .exact import exactly, rounded, zero_polynomial
from .fidelity import CheckGrid, Deviation, corners
from .polynomials import matched
from .realization import Realization, balanced
from .response import Response
from .roots import reunited, roots_of
from .spectrum import (
    ENTRY_NOISE,
    EXACT_ORDER,
    determinant_noise,
    diagonal_blocks,
    exact_spectrum,
    finite,
    snapped,
    snapped_eigenvalues,
    snapped_poles,
)
from .zeros import invariant_zeros

# Where floats have failed, exact arithmetic may take the few seconds that it needs at this order.
_LAST_EXACT_ORDER = 72
# The zeros of m channels cost about (m^2 n)^2 exact products. This allows about a second.
_EXACT_WORK = 1200
# Floats have done well enough if the response is this accurate.
_ACCURATE = 1e-8
# The same for a plot, and the order up to which exact arithmetic is as quick as floats.
_ROUGH, _QUICK_ORDER = 1e-2, 8
# A system with more square subsystems than this is left to floats.
_MAX_MINORS = 20
# Subsystems share a zero if theirs agree to this share of its size, or of the slowest pole's.
_SHARED = 1e-8


class Factors(NamedTuple):
    """det G(s) = gain prod(s - zeros) / prod(s - poles). Hidden modes are both poles and zeros."""

    zeros: Array
    poles: Array
    gain: float
    deviation: Deviation = Deviation(0.0, 0.0)  # measured only where floats had to serve


def factored_values(zeros: Array, poles: Array, gain: float, points: Array) -> Array:
    """The factors' exponents are summed apart, so that long products do not overflow."""
    k, s = min(len(zeros), len(poles)), points[:, None]
    terms = np.hstack([(s - zeros[:k]) / (s - poles[:k]), s - zeros[k:], 1 / (s - poles[k:])])
    exponents = np.frexp(abs(terms))[1]
    mantissa, exponent = np.frexp(gain)
    values, exponent = mantissa * (terms * np.exp2(-exponents)).prod(axis=1), exponent + exponents.sum(axis=1)
    return values * np.exp2(exponent // 2) * np.exp2(exponent - exponent // 2)


def factors(G: Realization, discrete: bool, faithful: bool, rough: bool = False) -> Factors:
    """Of a square realization, exactly where that is affordable, unless `rough` roots will do and floats find them.

    Dense matrices cannot hold an integrator or a relative degree exactly. Roots that rounding explains are put back
    at the origin or at infinity; if `faithful`, only where that leaves the response of the matrices as it is.
    """
    G, n = balanced(G), len(G.A)
    affordable = n <= _LAST_EXACT_ORDER and len(G.D) ** 2 * n <= _EXACT_WORK
    if n > (_QUICK_ORDER if rough else EXACT_ORDER) or not affordable:
        found = _in_floats(G, discrete)
        if found.deviation.size <= (_ROUGH if rough else _ACCURATE) or not affordable:
            return _cleaned(found, G, discrete, faithful)
    return _cleaned(_exactly(G), G, discrete, faithful)


def _exactly(G: Realization) -> Factors:
    blocks = [exact_spectrum(M) for M in diagonal_blocks(G.A)]
    numerator = zero_polynomial(G, reduce(np.convolve, [polynomial for polynomial, _ in blocks], exactly([1])))
    lead = numerator[np.flatnonzero(numerator)[:1]]
    poles = np.concatenate([np.zeros(0), *(roots for _, roots in blocks)])
    return Factors(roots_of(numerator), poles, float(rounded(lead).sum()))


def _in_floats(G: Realization, discrete: bool) -> Factors:
    """The gain comes from the response, since a Markov parameter is noise if the count of zeros is off."""
    response, (zeros, rank) = Response(G, discrete), invariant_zeros(G)
    poles = snapped_eigenvalues(G.A, discrete, True)
    zeros, poles = (np.array(sorted(roots, key=abs)) for roots in (zeros, poles))
    sweep = CheckGrid(poles, discrete)
    with np.errstate(all="ignore"):
        values = np.linalg.det(response.at(sweep.points))
        shape = factored_values(zeros, poles, 1.0, sweep.points)
        k = abs(values).argmax()
        gain = float((values[k] / shape[k]).real) if rank == len(G.D) else 0.0
        found, values = gain * shape[:, None, None], values[:, None, None]
    return Factors(zeros, poles, gain, sweep.deviation(found, values, sweep.scale(values, absolute=True)))


def _cleaned(found: Factors, G: Realization, discrete: bool, faithful: bool) -> Factors:
    zeros, gain = found.zeros, found.gain
    poles = snapped_poles(found.poles, G.A, discrete, faithful)
    noise = determinant_noise(np.block([[G.A, G.B], [G.C, G.D]]), len(G.A))
    if gain == 0 or all(ENTRY_NOISE * noise(point) > 1 for point in CheckGrid(poles, discrete).points):
        return Factors(zeros[:0], reunited(poles, discrete), 0.0)
    size = float(max(abs(poles).max(initial=0), discrete)) or magnitude(G.A) or 1.0
    if np.linalg.matrix_rank(G.D) < len(G.D):
        kept = finite(zeros, size, noise, faithful)
        zeros, gain = zeros[kept], gain * float(np.prod(-zeros[~kept]).real)
    for centre in (1.0, 0.0, -1.0) if discrete else (0.0,):
        slowest = abs(poles[poles != centre] - centre).min(initial=size)
        zeros = snapped(zeros, centre, float(slowest), noise, faithful)
    return Factors(reunited(zeros, discrete), reunited(poles, discrete), gain, found.deviation)


def system_zeros(G: Realization, discrete: bool, rough: bool = False) -> tuple[Array, bool]:
    """The invariant zeros of any system, and whether they are beyond the reach of a wrong decision on a rank.

    At full normal rank they are the zeros that all the largest square subsystems share.
    """
    G = G if len(G.D) >= G.D.shape[1] else G.T
    p, m = G.D.shape
    rows = combinations(range(p), m) if m and comb(p, m) <= (_MAX_MINORS if len(G.A) <= EXACT_ORDER else 1) else ()
    minors = [found for chosen in rows if (found := factors(G.select(list(chosen)), discrete, False, rough)).gain]
    if not minors:
        sizes = abs(corners(snapped_eigenvalues(G.A, discrete), discrete))
        return invariant_zeros(G)[0], bool(sizes.min(initial=np.inf) > _SHARED * sizes.max(initial=0))
    shared, slowest = minors[0].zeros, abs(corners(minors[0].poles, discrete)).min(initial=1.0)
    for other in minors[1:]:
        reach = _SHARED * np.maximum(abs(shared), slowest)
        shared = shared[matched(shared, other.zeros, reach[:, None])[0]]
    return shared, all(found.deviation.size <= _SHARED**0.5 for found in minors)
