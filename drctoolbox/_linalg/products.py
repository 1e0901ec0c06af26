"""Polynomials as products of factors that are known exactly.

Rounded coefficients cannot hold roots that crowd, as those of a finely sampled system do at z = 1. A product keeps its
factors, and a sum is formed without rounding, so the roots stay as accurate as those of the operands.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .arrays import EPS, Array, frozen
from .exact import Exact, exact_from_roots, exactly, rounded, whole_numbers
from .polynomials import polynomial_sum, trimmed
from .roots import merge_split_roots, roots_of
from .spectrum import snap_roots

# A sum keeps this many bits per degree, and for one more: enough for roots that differ in their last bit only.
_BITS = 64
# What cancels to this fraction of its terms in powers of z - 1 too is a rounding error.
_CANCELLED = 1e-12


class Factor:
    """A polynomial of degree 1 or more. `is_rounded` says that its coefficients are a user's floats."""

    def __init__(self, coefficients: Exact, is_rounded: bool = False):
        self.coefficients, self.is_rounded = coefficients, is_rounded
        self._cleaned: dict[tuple[bool, float, bool], Array] = {}

    @cached_property
    def roots(self) -> Array:
        """Raises LinAlgError if they overflow."""
        return frozen(roots_of(self.coefficients))

    def cleaned_roots(self, discrete: bool, reach: float, faithful: bool) -> Array:
        """Those that rounding has split, or moved off z = 1 or z = -1, are put back; see `snap_roots`."""
        key = (True, reach, faithful) if discrete else (False, 0.0, False)  # continuous time uses neither setting
        if key not in self._cleaned:
            roots = self.roots
            if discrete:
                roots = snap_roots(roots, 1.0, reach, self._noise, faithful)
                roots = snap_roots(roots, -1.0, 1.0, self._noise, faithful)
            self._cleaned[key] = merge_split_roots(roots, discrete)
        return self._cleaned[key]

    def _noise(self, point: complex) -> float:
        """The relative change at a point that rounding makes: in the coefficients, or else in a root near 1 or -1."""
        if not self.is_rounded:
            return EPS / abs(point - np.sign(point.real))
        sizes = abs(rounded(self.coefficients))
        with np.errstate(all="ignore"):
            return float(EPS * np.polyval(sizes, abs(point)) / abs(sizes[0] * np.prod(point - self.roots)))


class _Roots(Factor):
    """A monic factor that is given by its roots."""

    def __init__(self, roots: Array):
        super().__init__(exact_from_roots(roots))
        self.roots = roots

    def cleaned_roots(self, discrete: bool, reach: float, faithful: bool) -> Array:
        return self.roots


@lru_cache(maxsize=256)  # the entries of a transfer matrix share their denominators, and so their roots
def _rounded_factor(data: bytes) -> Factor:
    return Factor(exactly(np.frombuffer(data)), is_rounded=True)


class Product(NamedTuple):
    scale: float
    factors: tuple[Factor, ...] = ()

    @classmethod
    def of(cls, coefficients: Array) -> Product:
        """Of floats, without leading zeros."""
        if len(coefficients) == 1:
            return cls(float(coefficients[0]))
        return cls(1.0, (_rounded_factor(coefficients.astype(float).tobytes()),))

    @classmethod
    def with_roots(cls, roots: Array, gain: float) -> Product:
        return cls(float(gain), (_Roots(roots),) if len(roots) else ())

    @property
    def is_rounded(self) -> bool:
        """Whether its coefficients in floats say all that is known of it."""
        return not self.factors or (len(self.factors) == 1 and self.factors[0].is_rounded and abs(self.scale) == 1)

    def times(self, other: Product) -> Product:
        return Product(self.scale * other.scale, self.factors + other.factors)

    def plus(self, other: Product) -> Product:
        """Factors that both have stay as they are."""
        if not (self.scale and other.scale):
            return self if self.scale else other
        shared = []
        own = []
        others = list(other.factors)
        for factor in self.factors:
            if factor in others:
                shared.append(factor)
                others.remove(factor)
            else:
                own.append(factor)
        total = _sum(Product(self.scale, tuple(own)).expanded(), Product(other.scale, tuple(others)).expanded())
        if not total.any():
            return Product(0.0)
        floats = rounded(total)
        fits = len(total) == 1 or (np.isfinite(floats).all() and (exactly(floats) == total).all())
        rest = Product.of(floats) if fits else Product(1.0, (Factor(_shortened(total)),))
        return rest.times(Product(1.0, tuple(shared)))

    def expanded(self) -> Exact:
        parts = [whole_numbers(factor.coefficients) for factor in self.factors]
        scale_numerator, scale_denominator = self.scale.as_integer_ratio()
        numerators = reduce(np.convolve, [numbers for numbers, _ in parts], np.array([scale_numerator], object))
        denominator = scale_denominator * math.prod(divisor for _, divisor in parts)
        return np.array([Fraction(numerator, denominator) for numerator in numerators], object)

    def roots(self) -> Array:
        return np.concatenate([np.zeros(0), *(factor.roots for factor in self.factors)])

    def cleaned_roots(self, discrete: bool, reach: float, faithful: bool) -> Array:
        return np.concatenate([np.zeros(0), *(own.cleaned_roots(discrete, reach, faithful) for own in self.factors)])


def _sum(a: Exact, b: Exact) -> Exact:
    """Coefficients that cancel down to rounding become zero, unless they still count near z = 1."""
    total, cleaned = trimmed(np.polyadd(a, b)), polynomial_sum(a, b)
    if len(total) == len(cleaned) and (total == cleaned).all():
        return total
    terms = np.polyadd(abs(_around_one(a)), abs(_around_one(b)))
    dropped = np.polyadd(0 * terms, abs(_around_one(np.polysub(total, exactly(cleaned)))))
    return cleaned if ((dropped <= Fraction(_CANCELLED) * terms) | (terms == 0)).all() else total


def _around_one(coefficients: Exact) -> Exact:
    """In powers of z - 1, by repeated synthetic division."""
    shifted = np.array(coefficients, object)
    for end in range(len(shifted), 1, -1):
        shifted[:end] = np.cumsum(shifted[:end])
    return shifted


def _shortened(coefficients: Exact) -> Exact:
    """Drop the last bits of long numerators. Otherwise a loop that adds and scales would make them ever longer."""

    def short(c: Fraction) -> Fraction:
        excess = max(c.numerator.bit_length() - _BITS * (len(coefficients) + 1), 0)
        return Fraction(c.numerator >> excess << excess, c.denominator) if excess else c

    return np.array([short(Fraction(c)) for c in coefficients], object)
