"""Scalar rational functions, the entries of `tf` and `zpk` models. Arithmetic cancels nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import EPS, Array, frozen
from .._linalg.exact import exact_from_roots, exactly, rounded
from .._linalg.factoring import factored_values
from .._linalg.fidelity import boundary_distance, corners
from .._linalg.polynomials import conjugate_pairs, matched, polynomial_sum, tidy, trimmed
from .._linalg.products import Product
from .._linalg.roots import roots_of

# Poles and zeros this close, relatively, cancel in `minreal`: the square root of EPS, as in MATLAB.
CANCELLATION = EPS**0.5
# Unless the user gives a tolerance, a cancellation may change the response by at most this many times as much.
_CANCELLATION_EFFECT = 10.0
# Horner's scheme is trusted while its terms are at most this many times its result.
_HORNER_CONDITION = 1e5
# The decimal exponent that coefficients may reach, with room for the arithmetic on them.
_MAX_EXPONENT = 250
# The relative error that a coefficient may get, so that an integrator stays one.
_COARSEST = 1e-13


@dataclass(frozen=True, eq=False)
class Ratio:
    """num / den. A computed one keeps its `factors`, of which the coefficients are only the rounded expansion."""

    num: Array
    den: Array
    factors: tuple[Product, Product] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not self.den.any():
            raise DrcValueError("the denominator is zero")
        _require_finite(self.num, self.den)
        object.__setattr__(self, "num", frozen(trimmed(self.num)))
        object.__setattr__(self, "den", frozen(trimmed(self.den)))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Ratio, (self.num, self.den, self.factors)

    @cached_property
    def parts(self) -> tuple[Product, Product]:
        return self.factors or (Product.of(self.num), Product.of(self.den))

    @property
    def is_rounded(self) -> bool:
        """Whether the coefficients say all that is known of it."""
        return all(part.is_rounded for part in self.parts)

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
        factors = self.parts[0].times(other.parts[0]), self.parts[1].times(other.parts[1])
        return Ratio(np.convolve(self.num, other.num), np.convolve(self.den, other.den), factors)

    def __add__(self, other: Ratio) -> Ratio:
        if self.is_zero and len(self.den) == 1 == self.den[0]:
            return other
        (a, b), (c, d) = self.parts, other.parts
        if self._shares_denominator(other):
            num, den, below = a.plus(c), self.den, b
        else:
            num, den, below = a.times(d).plus(c.times(b)), np.convolve(self.den, other.den), b.times(d)
        return Ratio(rounded(num.expanded()), den, (num, below))

    def _shares_denominator(self, other: Ratio) -> bool:
        """Different roots that crowd can give the same coefficients."""
        if not np.array_equal(self.den, other.den) or self.parts[1].factors == other.parts[1].factors:
            return np.array_equal(self.den, other.den)
        with _finding_roots():
            one, another = self.parts[1].cleaned_roots(False, 0, True), other.parts[1].cleaned_roots(False, 0, True)
        reach = CANCELLATION * np.minimum(abs(one), abs(one - 1)) + 4 * EPS * abs(one)
        return bool(matched(one, another, reach[:, None])[0].all())

    def inverse(self) -> Ratio:
        return Ratio(self.den, self.num, self.parts[::-1])

    def fed_back(self, other: Ratio) -> Ratio:
        """self / (1 + self other), with the poles of the loop and no others."""
        (a, b), (c, d) = self.parts, other.parts
        den = b.times(d).plus(a.times(c))
        if not den.scale:
            raise DrcValueError("the loop is ill posed: its loop gain is -1 at every frequency")
        return Ratio(np.convolve(self.num, other.den), rounded(den.expanded()), (a.times(d), den))

    def at(self, points: Array) -> Array:
        """By Horner's scheme, in 1/s outside the unit disc so that no power overflows; from the roots if it cancels."""
        large = abs(points) > 1
        x = np.where(large, 1 / np.where(large, points, 1), points)
        (top, unsure), (bottom, also) = _horner(self.num, x, large), _horner(self.den, x, large)
        values = top / bottom * np.where(large, x, 1) ** (len(self.den) - len(self.num))
        if (unsure := unsure | also).any():
            values[unsure] = self.as_given.at(points[unsure])
        return values

    def ratio(self, discrete: bool = False) -> Ratio:
        return self

    @cached_property
    def as_given(self) -> Factored:
        with _finding_roots():
            return Factored(self.parts[0].roots(), self.parts[1].roots(), float(self.num[0] / self.den[0]))

    def rough_roots(self, discrete: bool) -> Array:
        """Good enough to say where the response changes."""
        if discrete:
            return self.factored(True, faithful=False).rough_roots(True)
        return np.append(np.roots(self.num), np.roots(self.den))

    def factored(self, discrete: bool, faithful: bool = True) -> Factored:
        """Roots that rounding has split, or moved off z = 1, are put back; if `faithful`, only where harmless."""
        with _finding_roots():
            poles = self.parts[1].cleaned_roots(discrete, 1.0, faithful)
            zeros = self.parts[0].cleaned_roots(discrete, abs(corners(poles, True)).min(initial=1.0), faithful)
        return Factored(zeros, poles, float(self.num[0] / self.den[0]))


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
        return factored_values(self.zeros, self.poles, self.gain, points)

    def ratio(self, discrete: bool = False) -> Ratio:
        num, den = Product.with_roots(self.zeros, self.gain), Product.with_roots(self.poles, 1.0)
        return Ratio(_coefficients(num, discrete), _coefficients(den, discrete), (num, den))

    @property
    def as_given(self) -> Factored:
        return self

    def fits_coefficients(self, discrete: bool) -> bool:
        """Whether the polynomials in s, or in z - 1, stay within the range of floats."""
        sizes = abs(np.concatenate([self.zeros - discrete, self.poles - discrete, [self.gain]]))
        return bool(abs(np.log10(sizes[sizes > 0])).sum() < _MAX_EXPONENT)

    def rough_roots(self, discrete: bool) -> Array:
        return np.append(self.zeros, self.poles)

    def factored(self, discrete: bool, faithful: bool = True) -> Factored:
        return self

    def cancelled(self, discrete: bool, tol: float = CANCELLATION, faithful: bool = True) -> Factored:
        """Without the pairs that lie within `tol` of each other, relative to their size.

        At s = 0 that size is the slowest other root's, and in the z-plane it is at least 1. If `faithful`, a pair also
        stays where it is so near the stability boundary that the response would change.
        """
        if self.is_zero:
            return Factored.constant(0)
        zeros, poles = self.zeros[:, None], self.poles
        sizes = np.maximum(np.maximum(abs(zeros), abs(poles)), discrete)
        if faithful:
            nearest = boundary_distance(poles, self.rough_roots(discrete), discrete)
            reach = np.maximum(tol * np.minimum(sizes, _CANCELLATION_EFFECT * nearest), 4 * EPS * discrete)
        else:
            others = abs(self.rough_roots(discrete))
            slowest = np.where(others > sizes[:, :, None], others, np.inf).min(axis=2, initial=np.inf)
            at_origin = ((zeros == 0) | (poles == 0)) & (not discrete)
            reach = tol * np.where(at_origin, np.nan_to_num(slowest, posinf=1), sizes)
        gone = matched(self.zeros, poles, reach)
        return Factored(self.zeros[~gone[0]], poles[~gone[1]], self.gain)


Entry = Ratio | Factored


def _horner(coefficients: Array, x: Array, backwards: Array) -> tuple[Array, Array]:
    """The values, and where cancellation has cost them too many digits."""
    values, terms = np.zeros_like(x), np.zeros(len(x))
    for c in np.where(backwards, coefficients[::-1, None], coefficients[:, None]):
        values, terms = values * x + c, terms * abs(x) + abs(c)
    return values, terms > _HORNER_CONDITION * abs(values)


def _coefficients(product: Product, discrete: bool) -> Array:
    """Roots at z = 1 stay there if the other factor is rounded so coarsely that the product is exact."""
    roots, gain = product.roots(), product.scale
    whole, integrators = rounded(product.expanded()), (roots == 1) & discrete
    if not integrators.any() or not gain or not np.isfinite(whole).all():
        return whole
    rest, step = rounded(exact_from_roots(roots[~integrators], gain)), np.spacing(abs(whole).max())
    if abs(rest[rest != 0]).min() < step / _COARSEST:
        return whole
    return rounded(np.convolve(exactly(np.round(rest / step) * step), exact_from_roots(roots[integrators])))


@contextmanager
def _finding_roots() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise DrcValueError("the roots overflow; work with ss models, or rescale time") from None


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
    terms = [exact_from_roots(np.array(only) - shift, gain) for gain, only in ((gain1, only1), (gain2, only2))]
    total = polynomial_sum(*terms)
    with _finding_roots():
        return Factored(tidy(np.append(shared, roots_of(total) + shift)), poles, float(total[0]))


def _require_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise DrcValueError("the coefficients overflow; work with ss models, or rescale time")
