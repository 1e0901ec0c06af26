"""Scalar rational functions, the entries of `tf` and `zpk` models, and the check that one has kept its response.

Arithmetic cancels nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._interface.errors import DrcValueError, warn
from .._linalg.arrays import EPS, Array, frozen
from .._linalg.exact import exact_from_roots, exactly, rounded
from .._linalg.factoring import factored_values
from .._linalg.fidelity import CheckGrid, Deviation, boundary_distance, corners
from .._linalg.polynomials import conjugate_pairs, match_roots, polynomial_sum, real_if_possible, trimmed
from .._linalg.products import Product
from .._linalg.roots import roots_of

# Results are right to 1e-6. The check samples the frequencies and has rounding errors itself, so it asks for more.
_MAX_DEVIATION = 3e-7
# Below its slowest pole, a sampled high-pass falls into the rounding of its zeros. There, a gain counts as at least
# this fraction of the largest one.
_STOPBAND = 1e-4
# Poles and zeros this close, relatively, cancel in `minreal`: the square root of EPS, as in MATLAB.
CANCELLATION = EPS**0.5
# Unless the user gives a tolerance, a cancellation may change the response by at most this many times as much.
_CANCELLATION_EFFECT = 10.0
# Horner's scheme is trusted while its terms are at most this many times its result.
_HORNER_CONDITION = 1e5
# The decimal exponent that coefficients may reach, with room for the arithmetic on them.
_MAX_EXPONENT = 250
# The relative error that a coefficient may get, so that an integrator stays one.
_MAX_COEFFICIENT_ERROR = 1e-13
# Roots whose median distance from 1 is below this are those of a finely sampled system.
_CROWDED_AT_ONE = 0.1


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
        """The numerator and the denominator, each as a product of its known factors."""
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
        """a / b + c / d"""
        if self.is_zero and len(self.den) == 1 and self.den[0] == 1:
            return other
        a, b = self.parts
        c, d = other.parts
        if self._shares_denominator(other):
            num = a.plus(c)
            return Ratio(rounded(num.expanded()), self.den, (num, b))
        num = a.times(d).plus(c.times(b))
        return Ratio(rounded(num.expanded()), np.convolve(self.den, other.den), (num, b.times(d)))

    def _shares_denominator(self, other: Ratio) -> bool:
        """Equal coefficients are not enough, since different roots that crowd can round to the same coefficients."""
        if not np.array_equal(self.den, other.den):
            return False
        if self.parts[1].factors == other.parts[1].factors:
            return True
        with _finding_roots():
            poles = self.parts[1].cleaned_roots(discrete=False, reach=0, faithful=True)
            other_poles = other.parts[1].cleaned_roots(discrete=False, reach=0, faithful=True)
        # The time base is not known here, so the tolerance is relative to the distance from s = 0 and from z = 1.
        tolerance = CANCELLATION * np.minimum(abs(poles), abs(poles - 1)) + 4 * EPS * abs(poles)
        has_partner, _ = match_roots(poles, other_poles, tolerance[:, None])
        return bool(has_partner.all())

    def inverse(self) -> Ratio:
        return Ratio(self.den, self.num, self.parts[::-1])

    def fed_back(self, other: Ratio) -> Ratio:
        """self / (1 + self other), with the poles of the loop and no others."""
        a, b = self.parts
        c, d = other.parts
        den = b.times(d).plus(a.times(c))
        if not den.scale:
            raise DrcValueError("the loop is ill posed: its loop gain is -1 at every frequency")
        return Ratio(np.convolve(self.num, other.den), rounded(den.expanded()), (a.times(d), den))

    def at(self, points: Array) -> Array:
        """Evaluate by Horner's scheme, or from the roots where that loses too many digits.

        Outside the unit disc the polynomials are evaluated in 1/s, so that no power overflows.
        """
        is_outside = abs(points) > 1
        x = np.where(is_outside, 1 / np.where(is_outside, points, 1), points)
        top, top_cancels = _horner(self.num, x, backwards=is_outside)
        bottom, bottom_cancels = _horner(self.den, x, backwards=is_outside)
        values = top / bottom * np.where(is_outside, x, 1) ** (len(self.den) - len(self.num))
        cancels = top_cancels | bottom_cancels
        if cancels.any():
            values[cancels] = self.as_given.at(points[cancels])
        return values

    def ratio(self, discrete: bool = False) -> Ratio:
        return self

    @cached_property
    def as_given(self) -> Factored:
        """The factored form, with the roots just as the factors have them."""
        with _finding_roots():
            return Factored(self.parts[0].roots(), self.parts[1].roots(), float(self.num[0] / self.den[0]))

    def rough_roots(self, discrete: bool) -> Array:
        """Return zeros and poles that are good enough to say where the response changes."""
        if discrete:
            return self.factored(discrete, faithful=False).rough_roots(discrete)
        return np.append(np.roots(self.num), np.roots(self.den))

    def factored(self, discrete: bool, faithful: bool = True) -> Factored:
        """Roots that rounding has split, or moved off z = 1, are put back; if `faithful`, only where harmless."""
        with _finding_roots():
            poles = self.parts[1].cleaned_roots(discrete, 1.0, faithful)
            slowest_pole = abs(corners(poles, discrete=True)).min(initial=1.0)
            zeros = self.parts[0].cleaned_roots(discrete, slowest_pole, faithful)
        return Factored(zeros, poles, float(self.num[0] / self.den[0]))


@dataclass(frozen=True, eq=False)
class Factored:
    """gain (s - zeros) / (s - poles)."""

    zeros: Array
    poles: Array
    gain: float

    def __post_init__(self) -> None:
        _require_finite(self.zeros, self.poles, np.array(self.gain))
        zeros = self.zeros if self.gain else self.zeros[:0]
        for name, roots in (("zeros", zeros), ("poles", self.poles)):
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
        left = np.append(self.zeros, other.poles)
        right = np.append(other.zeros, self.poles)
        return _sum_over(left, self.gain, right, other.gain, np.append(self.poles, other.poles))

    def inverse(self) -> Factored:
        return Factored(self.poles, self.zeros, 1 / self.gain)

    def fed_back(self, other: Factored) -> Factored:
        """self / (1 + self other). Its reciprocal is a sum of two products over known roots."""
        loop_poles = np.append(self.poles, other.poles)
        loop_zeros = np.append(self.zeros, other.zeros)
        reciprocal = _sum_over(loop_poles, 1.0, loop_zeros, self.gain * other.gain, np.append(self.zeros, other.poles))
        if reciprocal.is_zero:
            raise DrcValueError("the loop is ill posed: its loop gain is -1 at every frequency")
        return Factored(reciprocal.poles, reciprocal.zeros, self.gain / reciprocal.gain)

    def at(self, points: Array) -> Array:
        return factored_values(self.zeros, self.poles, self.gain, points)

    def ratio(self, discrete: bool = False) -> Ratio:
        num = Product.with_roots(self.zeros, self.gain)
        den = Product.with_roots(self.poles, 1.0)
        return Ratio(_coefficients(num, discrete), _coefficients(den, discrete), (num, den))

    @property
    def as_given(self) -> Factored:
        return self

    def fits_coefficients(self, discrete: bool) -> bool:
        """Whether the polynomials in s, or in z - 1, stay within the range of floats."""
        origin = zero_frequency(discrete)
        sizes = abs(np.concatenate([self.zeros - origin, self.poles - origin, [self.gain]]))
        return bool(abs(np.log10(sizes[sizes > 0])).sum() < _MAX_EXPONENT)

    def rough_roots(self, discrete: bool) -> Array:
        return np.append(self.zeros, self.poles)

    def factored(self, discrete: bool, faithful: bool = True) -> Factored:
        return self

    def cancelled(self, discrete: bool, tol: float = CANCELLATION, faithful: bool = True) -> Factored:
        """Remove the pairs of a zero and a pole that lie within `tol` of each other, relative to their size.

        At s = 0 that size is the slowest other root's, and in the z-plane it is at least 1. If `faithful`, a pair also
        stays where it is so near the stability boundary that the response would change.
        """
        if self.is_zero:
            return Factored.constant(0)
        # These arrays have a row per zero and a column per pole.
        sizes = np.maximum(abs(self.zeros[:, None]), abs(self.poles))
        if discrete:
            sizes = np.maximum(sizes, 1)
        roots = self.rough_roots(discrete)
        if faithful:
            to_boundary = boundary_distance(self.poles, roots, discrete)
            rounding = 4 * EPS if discrete else 0.0
            tolerances = np.maximum(tol * np.minimum(sizes, _CANCELLATION_EFFECT * to_boundary), rounding)
        elif discrete:
            tolerances = tol * sizes
        else:
            next_larger = np.where(abs(roots) > sizes[:, :, None], abs(roots), np.inf).min(axis=2, initial=np.inf)
            at_origin = (self.zeros[:, None] == 0) | (self.poles == 0)
            tolerances = tol * np.where(at_origin, np.nan_to_num(next_larger, posinf=1), sizes)
        zero_cancels, pole_cancels = match_roots(self.zeros, self.poles, tolerances)
        return Factored(self.zeros[~zero_cancels], self.poles[~pole_cancels], self.gain)


Entry = Ratio | Factored


def zero_frequency(discrete: bool) -> float:
    """Return the point that stands for the frequency 0, which is s = 0 or z = 1."""
    return 1.0 if discrete else 0.0


def _horner(coefficients: Array, x: Array, backwards: Array) -> tuple[Array, Array]:
    """Return the polynomial's values, and where cancellation has cost them too many digits."""
    values = np.zeros_like(x)
    sum_of_magnitudes = np.zeros(len(x))
    for c in np.where(backwards, coefficients[::-1, None], coefficients[:, None]):
        values = values * x + c
        sum_of_magnitudes = sum_of_magnitudes * abs(x) + abs(c)
    return values, sum_of_magnitudes > _HORNER_CONDITION * abs(values)


def _coefficients(product: Product, discrete: bool) -> Array:
    """Expand the product, if possible so that its roots at z = 1 stay exactly there.

    To that end the other factor is rounded to multiples of the last place of the largest coefficient. Its product
    with (z - 1)^k then needs no rounding.
    """
    roots = product.roots()
    coefficients = rounded(product.expanded())
    is_integrator = roots == 1
    if not (discrete and is_integrator.any() and product.scale and np.isfinite(coefficients).all()):
        return coefficients
    other_factor = rounded(exact_from_roots(roots[~is_integrator], product.scale))
    last_place = np.spacing(abs(coefficients).max())
    if abs(other_factor[other_factor != 0]).min() < last_place / _MAX_COEFFICIENT_ERROR:
        return coefficients
    coarse_factor = np.round(other_factor / last_place) * last_place
    return rounded(np.convolve(exactly(coarse_factor), exact_from_roots(roots[is_integrator])))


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
    shared = []
    only1 = []
    only2 = list(roots2)
    for root in roots1:
        if root in only2:
            only2.remove(root)
            shared.append(root)
        else:
            only1.append(root)
    # Roots of finely sampled systems crowd around 1, where coefficients in z would lose them.
    together = np.array(only1 + only2)
    is_crowded = len(together) > 0 and np.median(abs(together - 1)) < _CROWDED_AT_ONE
    shift = 1.0 if is_crowded else 0.0
    first = exact_from_roots(np.array(only1) - shift, gain1)
    second = exact_from_roots(np.array(only2) - shift, gain2)
    total = polynomial_sum(first, second)
    with _finding_roots():
        return Factored(real_if_possible(np.append(shared, roots_of(total) + shift)), poles, float(total[0]))


def _require_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise DrcValueError("the coefficients overflow; work with ss models, or rescale time")


def warn_unless_kept(deviation: Deviation, Ts: float, operation: str, advice: str) -> None:
    """Warn if the operation has changed the frequency response by more than rounding may."""
    if deviation.size > _MAX_DEVIATION:
        amount = f"by {deviation.size:.0e} of its size" if deviation.size < 1 else "entirely"
        frequency = deviation.frequency / (abs(Ts) or 1)
        warn(f"{operation} changes the response {amount} near {frequency:.3g} rad/s: {advice}")


def entry_deviation(found: Entry, true: Entry, discrete: bool) -> Deviation:
    """Return the largest relative difference between the frequency responses of two rational functions."""
    grid = CheckGrid(true.rough_roots(discrete), discrete)
    with np.errstate(all="ignore"):
        found_values = found.at(grid.points)[:, None, None]
        true_values = true.at(grid.points)[:, None, None]
    poles = true.as_given.poles
    floor = np.zeros(true_values.shape)
    if discrete and 1 not in poles:
        slowest_pole = abs(corners(poles, discrete)).min(initial=np.pi)
        is_slow = grid.frequencies <= slowest_pole
        floor[is_slow] = _STOPBAND * abs(true_values[is_slow]).max(initial=0)
    return grid.deviation(found_values, true_values, np.maximum(grid.scale(true_values), floor))


def warn_unless_coefficients_hold(entries: Sequence[Sequence[Ratio]], Ts: float) -> None:
    """Check coefficients that leave the package, and so part from the factors that they were computed from."""
    computed = [entry for row in entries for entry in row if max(entry.degrees) > 1 and not entry.is_rounded]
    deviations = (entry_deviation(Ratio(entry.num, entry.den), entry, Ts != 0) for entry in computed)
    worst = max(deviations, default=Deviation(0.0, 0.0))
    crowded = "this close to z = 1" if Ts else "this close to each other"
    advice = f"polynomial coefficients cannot hold poles or zeros {crowded}; take the data of ss(sys) or zpk(sys)"
    warn_unless_kept(worst, Ts, "rounding the coefficients", advice)
