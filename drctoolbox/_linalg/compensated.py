"""Matrix products in twice the precision of floats, on every platform and at the speed of BLAS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array

# Three slices cover some 70 bits below the largest entry of a row or column, so that graded matrices gain too.
_SLICES = 3
# Each correction gains the digits that the condition number leaves, so these reach twice the precision up to 1e8.
_CORRECTIONS = 4


class Double(NamedTuple):
    """The unevaluated sum high + low."""

    high: Array
    low: Array

    @classmethod
    def of(cls, M: Array) -> Double:
        return cls(M, np.zeros_like(M))

    @property
    def T(self) -> Double:
        return Double(self.high.T, self.low.T)

    def plus(self, other: Double) -> Double:
        total, error = _two_sum(self.high, other.high)
        return Double(*_two_sum(total, error + self.low + other.low))

    def minus(self, other: Double) -> Double:
        return self.plus(Double(-other.high, -other.low))

    def times(self, other: Double) -> Double:
        high, low = product(self.high, other.high)
        return Double(*_two_sum(high, low + self.high @ other.low + self.low @ other.high))


def congruent(X: Double, T: Array) -> Double:
    """T' X T"""
    return Double.of(T.T).times(X).times(Double.of(T))


def solve_refined(M: Double, right: Double) -> Double:
    """M^-1 right, by iterative refinement. Raises LinAlgError if M is singular."""
    inverse = np.linalg.inv(M.high)
    X = Double.of(np.zeros((len(M.high), right.high.shape[1])))
    for _ in range(_CORRECTIONS):
        X = X.plus(Double.of(inverse @ right.minus(M.times(X)).high))
    return X


def product(A: Array, B: Array) -> Double:
    """Of real matrices, cut into slices so short that BLAS multiplies them exactly (Ozaki, Ogita, Oishi, Rump 2012)."""
    bits = (53 - len(B).bit_length()) // 2
    left, left_rests = _sliced(A, axis=1, bits=bits)
    right, right_rests = _sliced(B, axis=0, bits=bits)
    # The small terms may be rounded, so they take one product. The large ones are exact, and are added from below.
    high = np.hstack([*left, left_rests[-1]]) @ np.vstack([*right_rests[::-1], B])
    low = np.zeros_like(high)
    for level in reversed(range(_SLICES)):
        for k in range(level + 1):
            high, error = _two_sum(high, left[k] @ right[level - k])
            low = low + error
    return Double(*_two_sum(high, low))


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """A sum and its rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _sliced(M: Array, axis: int, bits: int) -> tuple[list[Array], list[Array]]:
    """The slices, and what is left after each. Adding and subtracting a large `shift` rounds off the lower bits."""
    slices, rests = [], []
    for _ in range(_SLICES):
        exponents = np.frexp(abs(M).max(axis=axis, keepdims=True, initial=0))[1]
        shift = np.ldexp(0.75, np.minimum(exponents + 54 - bits, 1023))
        slices.append((M + shift) - shift)
        M = M - slices[-1]
        rests.append(M)
    return slices, rests
