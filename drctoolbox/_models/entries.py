"""Scalar rational functions, the entries of `tf` and `zpk` models. Arithmetic cancels nothing."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._errors import DrcValueError
from .._linalg.arrays import EPS, Array, frozen, magnitude
from .._linalg.polynomials import conjugate_pairs, from_roots, polynomial_sum, real_factors, roots_of, tidy, trimmed
from .._linalg.realization import Realization, balanced, product, static
from .._linalg.structure import invariant_zeros

# Poles and zeros this close, relatively, cancel in `minreal`: the square root of EPS, as in MATLAB.
CANCELLATION = EPS**0.5


@dataclass(frozen=True, eq=False)
class Ratio:
    """num / den."""

    num: Array
    den: Array

    def __post_init__(self) -> None:
        if not self.den.any():
            raise DrcValueError("the denominator is zero")
        _require_finite(self.num, self.den)
        object.__setattr__(self, "num", frozen(trimmed(self.num)))
        object.__setattr__(self, "den", frozen(trimmed(self.den)))

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        return Ratio, (self.num, self.den)

    @classmethod
    def constant(cls, gain: float) -> Ratio:
        return cls(np.array([gain], float), np.ones(1))

    @property
    def degrees(self) -> tuple[int, int]:
        return len(self.num) - 1, len(self.den) - 1

    @property
    def is_zero(self) -> bool:
        return not self.num.any()

    def __mul__(self, other: Ratio) -> Ratio:
        if self.is_zero or other.is_zero:
            return Ratio.constant(0)
        return Ratio(np.convolve(self.num, other.num), np.convolve(self.den, other.den))

    def __add__(self, other: Ratio) -> Ratio:
        if np.array_equal(self.den, other.den):
            return Ratio(polynomial_sum(self.num, other.num), self.den)
        num = polynomial_sum(np.convolve(self.num, other.den), np.convolve(other.num, self.den))
        return Ratio(num, np.convolve(self.den, other.den))

    def inverse(self) -> Ratio:
        return Ratio(self.den, self.num)

    def fed_back(self, other: Ratio) -> Ratio:
        """self / (1 + self other), with the poles of the loop and no others."""
        den = polynomial_sum(np.convolve(self.den, other.den), np.convolve(self.num, other.num))
        if not den.any():
            raise DrcValueError("the loop is ill posed: its loop gain is -1 at every frequency")
        return Ratio(np.convolve(self.num, other.den), den)

    def at(self, points: Array) -> Array:
        """In 1/s outside the unit disc, so that high powers do not overflow."""
        large = abs(points) > 1
        x = np.where(large, 1 / np.where(large, points, 1), points)
        outside = np.polyval(self.num[::-1], x) / np.polyval(self.den[::-1], x) * x ** (len(self.den) - len(self.num))
        return np.where(large, outside, np.polyval(self.num, x) / np.polyval(self.den, x))

    def ratio(self) -> Ratio:
        return self

    def factored(self) -> Factored:
        return Factored(roots_of(self.num), roots_of(self.den), float(self.num[0] / self.den[0]))

    def realized(self) -> Realization:
        """The controller canonical form, balanced."""
        n = len(self.den) - 1
        den, num = self.den / self.den[0], np.pad(self.num, (n + 1 - len(self.num), 0)) / self.den[0]
        A = np.eye(n, k=-1)
        A[:1] = -den[1:]
        return balanced(Realization(A, np.eye(n, 1), (num[1:] - num[0] * den[1:])[None], num[None, :1]))


@dataclass(frozen=True, eq=False)
class Factored:
    """gain (s - zeros) / (s - poles)."""

    zeros: Array
    poles: Array
    gain: float

    def __post_init__(self) -> None:
        _require_finite(self.zeros, self.poles, np.array(self.gain))
        for name, roots in (("zeros", self.zeros if self.gain else self.zeros[:0]), ("poles", self.poles)):
            paired = conjugate_pairs(roots)
            if paired is None:
                raise DrcValueError(f"complex {name} must come in conjugate pairs")
            object.__setattr__(self, name, frozen(paired))

    def __reduce__(self) -> tuple[type, tuple[Array, Array, float]]:
        return Factored, (self.zeros, self.poles, self.gain)

    @classmethod
    def constant(cls, gain: float) -> Factored:
        return cls(np.zeros(0), np.zeros(0), float(gain))

    @classmethod
    def of(cls, G: Realization) -> Factored:
        """Of a realization with one input and one output. Hidden modes are both poles and zeros."""
        A, B, C, D = G = balanced(G)
        poles, (zeros, rank) = np.linalg.eigvals(A), invariant_zeros(G)
        poles[abs(poles) < 4 * EPS * magnitude(A)] = 0
        excess = len(poles) - len(zeros)
        gain = D if excess == 0 else C @ np.linalg.matrix_power(A, excess - 1) @ B
        return cls(zeros, poles, float(gain.item()) * rank)

    @property
    def degrees(self) -> tuple[int, int]:
        return len(self.zeros), len(self.poles)

    @property
    def is_zero(self) -> bool:
        return self.gain == 0

    def __mul__(self, other: Factored) -> Factored:
        if self.is_zero or other.is_zero:
            return Factored.constant(0)
        return Factored(np.append(self.zeros, other.zeros), np.append(self.poles, other.poles), self.gain * other.gain)

    def __add__(self, other: Factored) -> Factored:
        if np.array_equal(np.sort(self.poles), np.sort(other.poles)):
            return _sum_over(self.zeros, self.gain, other.zeros, other.gain, self.poles)
        left, right = np.append(self.zeros, other.poles), np.append(other.zeros, self.poles)
        return _sum_over(left, self.gain, right, other.gain, np.append(self.poles, other.poles))

    def inverse(self) -> Factored:
        return Factored(self.poles, self.zeros, 1 / self.gain)

    def fed_back(self, other: Factored) -> Factored:
        loop_poles, loop_zeros = np.append(self.poles, other.poles), np.append(self.zeros, other.zeros)
        reciprocal = _sum_over(loop_poles, 1.0, loop_zeros, self.gain * other.gain, np.append(self.zeros, other.poles))
        if reciprocal.is_zero:
            raise DrcValueError("the loop is ill posed: its loop gain is -1 at every frequency")
        return Factored(reciprocal.poles, reciprocal.zeros, self.gain / reciprocal.gain)

    def at(self, points: Array) -> Array:
        """Zeros and poles are taken in pairs, so that long products do not overflow."""
        k, s = min(self.degrees), points[:, None]
        pairs = ((s - self.zeros[:k]) / (s - self.poles[:k])).prod(axis=1)
        return self.gain * pairs * (s - self.zeros[k:]).prod(axis=1) / (s - self.poles[k:]).prod(axis=1)

    def ratio(self) -> Ratio:
        return Ratio(self.gain * from_roots(self.zeros), from_roots(self.poles))

    def factored(self) -> Factored:
        return self

    def realized(self) -> Realization:
        """A chain of sections of order two or less, which keeps the poles as accurate as they were given."""
        dens, nums = _sections(self.poles), _sections(self.zeros)
        parts = [Ratio(nums[k] if k < len(nums) else np.ones(1), den).realized() for k, den in enumerate(dens)]
        return balanced(reduce(product, parts, static(np.array([[self.gain]]))))

    def cancelled(self, tol: float = CANCELLATION) -> Factored:
        zeros, poles = [], list(self.poles)
        for zero in self.zeros:
            # A real root never cancels half of a pair.
            partners = [k for k, pole in enumerate(poles) if np.sign(pole.imag) == np.sign(zero.imag)]
            k = min(partners, key=lambda k: abs(poles[k] - zero), default=None)
            if k is not None and abs(poles[k] - zero) <= tol * max(abs(zero), abs(poles[k])):
                del poles[k]
            else:
                zeros.append(zero)
        return Factored(np.array(zeros), np.array(poles if self.gain else []), self.gain)


Entry = Ratio | Factored


def _sections(roots: Array) -> list[Array]:
    """Real factors of degree 2, and last at most one of degree 1."""
    factors = real_factors(roots[np.argsort(abs(roots))])
    linear = [factor for factor in factors if len(factor) == 2]
    joined = [reduce(np.convolve, linear[k : k + 2]) for k in range(0, len(linear), 2)]
    return [factor for factor in factors if len(factor) == 3] + joined


def _sum_over(roots1: Array, gain1: float, roots2: Array, gain2: float, poles: Array) -> Factored:
    """(gain1 (s - roots1) + gain2 (s - roots2)) / (s - poles). Shared roots stay exact."""
    if gain1 == 0 or gain2 == 0:
        return Factored(roots1 if gain1 else roots2, poles, gain1 + gain2)
    shared, only1, only2 = [], [], list(roots2)
    for root in roots1:
        if root in only2:
            only2.remove(root)
            shared.append(root)
        else:
            only1.append(root)
    # Roots of finely sampled systems crowd around 1, where coefficients in z would lose them.
    together = np.array(only1 + only2)
    shift = float(len(together) > 0 and np.median(abs(together - 1)) < 0.1)
    total = polynomial_sum(gain1 * from_roots(np.array(only1) - shift), gain2 * from_roots(np.array(only2) - shift))
    return Factored(tidy(np.append(shared, roots_of(total) + shift)), poles, float(total[0]))


def _require_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise DrcValueError("the coefficients overflow; work with ss models, or rescale time")
