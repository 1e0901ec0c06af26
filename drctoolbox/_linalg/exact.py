"""The polynomials of a realization, without rounding.

Floats are whole numbers times a power of two, so Python's integers can compute determinants exactly. No rank has to be
decided, and a coefficient that should vanish does. The price is O(n^4) operations on long integers.
"""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from math import lcm

import numpy as np

from .arrays import Array
from .realization import Realization

# Coefficients from the highest power down, as an array of Fractions.
Exact = Array
_LARGEST = int(np.finfo(float).max)


def exactly(coefficients: Iterable[float | Decimal]) -> Exact:
    return np.array([Fraction(c) for c in coefficients], object)


def rounded(coefficients: Exact) -> Array:
    """As floats, with inf where they overflow."""
    return np.array([float(c) if abs(c) < _LARGEST else np.inf for c in coefficients])


def whole_numbers(M: Array) -> tuple[Array, int]:
    """Integers N and d with M = N / d, for floats or Fractions."""
    ratios = [x.as_integer_ratio() for x in M.ravel().tolist()]
    d = lcm(*(below for _, below in ratios))
    return np.array([above * (d // below) for above, below in ratios], object).reshape(M.shape), d


def exact_from_roots(roots: Array, gain: float = 1.0) -> Exact:
    """gain prod(s - roots), where the complex roots come in conjugate pairs."""
    (real, imaginary), d = whole_numbers(np.array([roots.real, roots.imag]))
    product = np.ones(1, object)
    for a, b in zip(real, imaginary):
        if b >= 0:
            product = np.convolve(product, np.array([1, -2 * a, a * a + b * b] if b else [1, -a], object))
    return _unscaled(product, d) * Fraction(gain)


def characteristic(A: Array) -> Exact:
    """det(s I - A)"""
    N, d = whole_numbers(A)
    return _unscaled(_berkowitz(N), d)


def _unscaled(coefficients: Array, d: int, lead: int = 1) -> Exact:
    """From the variable d s back to s."""
    return np.array([Fraction(c, lead * d**k) for k, c in enumerate(coefficients)], object)


def _berkowitz(A: Array) -> Array:
    """The characteristic polynomial without a division (Berkowitz, 1984).

    Bordering M by a row r, a column c and a corner a multiplies det(s I - M) by s - a - sum_k r M^k c / s^(k+1).
    """
    coefficients = np.ones(1, object)
    for k in range(len(A)):
        series, column = [1, -A[k, k]], A[:k, k]
        if A[k, :k].any() and column.any():
            for _ in range(k):
                series.append(-(A[k, :k] @ column))
                column = A[:k, :k] @ column
        coefficients = np.convolve(coefficients, np.array(series, object))[: k + 2]
    return coefficients


def zero_polynomial(G: Realization, denominator: Exact) -> Exact:
    """det G(s) det(s I - A) for a square G, whose roots are the invariant zeros; for one channel, the numerator.

    `denominator` is det(s I - A). The first n + 1 terms of G = D + sum_k C A^k B / s^(k+1) determine the product.
    """
    # Each matrix becomes a whole one over a divisor. The series is that of b c d G, in powers of 1 / (a s).
    (A, a), (B, b), (C, c), (D, d) = map(whole_numbers, G)
    series = [D * (b * c)]
    for _ in range(len(A)):
        series.append(C @ B * (a * d))
        B = A @ B
    below = np.array([int(x * a**k) for k, x in enumerate(denominator)], object)
    product = np.convolve(_determinant(np.array(series, object)), below)[: len(below)]
    return _unscaled(product, a, (b * c * d) ** len(D))


def _determinant(G: Array) -> Array:
    """The determinant of a power series of integer matrices, to as many terms (Faddeev and LeVerrier's recursion)."""
    m = G.shape[1]
    M, I = G, np.eye(m, dtype=int).astype(object)
    for k in range(1, m):
        M = M - (M.trace(axis1=1, axis2=2) // k)[:, None, None] * I
        M = np.array([sum(G[i] @ M[j - i] for i in range(j + 1)) for j in range(len(G))], object)
    return M[:, 0, 0] * (-1) ** (m - 1)
