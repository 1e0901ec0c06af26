"""Sampling a rational function behind a hold, and undoing that, in as many decimal digits as it takes.

Time is counted in samples. With h = 1 for the zero-order hold and h = 2 for the first-order one,

    G(z) = (z - 1)^h / z  sum_k y(k) z^-k,   where y is the impulse response of G(s) / s^h.

y(k) is the sum of the residues of num(s) exp(k s) / m(s), m = s^h den, which is the leading coefficient of
num(s) exp(k s) modulo m. The same sum for m' gives the power sums of the sampled poles, and so their polynomial.
"""

from __future__ import annotations

import decimal
from decimal import Decimal

import numpy as np

from .arrays import Array
from .exact import Exact, exact_from_roots, exactly

# What must be left after every cancellation.
_SPARE_DIGITS = 40
# The squarings spoil so many of the last digits.
_NOISY_DIGITS = 10
# A coefficient this many digits below the largest is beyond the range of floats, so its zero could not be stored.
_FLOAT_DIGITS = 290
# The series for exp(s) is summed for roots below 2^-this, which balances its terms against the squarings.
_SHRINK = 4


class Hold:
    """The linear map from continuous numerators to discrete ones, for given poles.

    The sizes of the `zeros` that it will meet help to set the number of digits.
    """

    def __init__(self, poles: Array, zeros: Array, order: int):
        n = len(poles)
        roots = np.append(poles, zeros)
        # Each root that is far from 1 in size costs its decades, and unstable poles cost their growth over n samples.
        spread = abs(np.log10(abs(roots[roots != 0]))).sum()
        growth = n * poles.real.max(initial=0) / np.log(10)
        digits = _SPARE_DIGITS + 2 * n + int(spread + growth)
        self._context = decimal.Context(digits, Emin=-2 * digits - _FLOAT_DIGITS, Emax=decimal.MAX_EMAX, traps=[])
        with decimal.localcontext(self._context):
            self._modulus = np.append(_decimals(exact_from_roots(poles)), [Decimal(0)] * order)
            halvings = _SHRINK + int(np.log2(abs(poles).max(initial=1)))
            self._samples, self._poles = self._impulse_responses(self._exponential(halvings), n)

    def sampled(self, num: Exact) -> Exact:
        """The discrete numerator for this continuous one."""
        with decimal.localcontext(self._context):
            return self._without_noise(self._numerator(self._samples[:, -len(num) :] @ _decimals(num)))

    def unsampled(self, num: Exact) -> Exact:
        """The continuous numerator for this discrete one, by inverting the matrix of the map."""
        with decimal.localcontext(self._context):
            M = np.array([self._numerator(y) for y in self._samples.T], object).T
            # Behind a zero-order hold a strictly proper function stays so. Its leading zero is left exact.
            is_zero_order = len(M) == len(self._modulus) - 1
            size = len(M) - 1 if is_zero_order and len(num) < len(M) else len(M)
            right = np.append([Decimal(0)] * (size - len(num)), _decimals(num))
            return exactly(_solved(M[-size:, -size:], right))

    def _without_noise(self, coefficients: Array) -> Exact:
        noise = max(map(abs, coefficients)) * Decimal(10) ** -min(self._context.prec - _NOISY_DIGITS, _FLOAT_DIGITS)
        return exactly(c if abs(c) > noise else 0 for c in coefficients)

    def _times_s(self, residue: Array) -> Array:
        """s residue(s) modulo m."""
        return np.array([*residue[1:], Decimal(0)], object) - residue[0] * self._modulus[1:]

    def _multiplier(self, residue: Array) -> Array:
        """The matrix that multiplies by `residue` modulo m. Its columns belong to the powers of s, falling."""
        columns = [residue]
        for _ in residue[1:]:
            columns.append(self._times_s(columns[-1]))
        return np.array(columns[::-1], object).T

    def _exponential(self, halvings: int) -> Array:
        """The matrix that multiplies by exp(s) modulo m: Taylor's series for s / 2^halvings, and then squarings."""
        size = len(self._modulus) - 1
        total = term = np.array([Decimal(0)] * (size - 1) + [Decimal(1)], object)
        digits = np.cumsum(np.log10(np.arange(1, self._context.prec) * 2.0 ** (_SHRINK - 1)))  # that the terms gain
        for k in range(1, size + int(np.searchsorted(digits, self._context.prec)) + 2):
            term = self._times_s(term) / (k * 2**halvings)
            total = total + term
        for _ in range(halvings):
            total = self._multiplier(total) @ total
        return self._multiplier(total)

    def _numerator(self, y: Array) -> Array:
        """The numerator of G(z), which is the series of the samples y times the polynomial of the sampled poles."""
        size = len(self._poles) - 1
        return np.convolve(self._poles, y)[size - self._samples.shape[1] : size]

    def _impulse_responses(self, step: Array, n: int) -> tuple[Array, Array]:
        """Column j holds y for the numerator s^(n - j). With them comes the polynomial of the sampled poles."""
        size = len(step)
        rows = [np.array([Decimal(1)] + [Decimal(0)] * (size - 1), object)]
        for _ in range(size):
            rows.append(rows[-1] @ step)
        samples = np.array(rows, object)  # [k, j] is y(k) for the numerator s^(size - 1 - j)
        sums = samples @ (self._modulus[:-1] * np.arange(size, 0, -1).astype(object))
        poles = [Decimal(1)]  # (z - 1)^h den(z), by Newton's identities
        for k in range(1, size + 1):
            poles.append(-sum((poles[i] * sums[k - i] for i in range(k)), Decimal(0)) / k)
        return samples[:, size - n - 1 :], np.array(poles, object)


def _decimals(coefficients: Exact) -> Array:
    return np.array([Decimal(c.numerator) / Decimal(c.denominator) for c in coefficients], object)


def _solved(M: Array, right: Array) -> Array:
    """Gauss-Jordan elimination with partial pivoting."""
    M = np.column_stack([M, right])
    for k in range(len(M)):
        pivot = k + int(np.argmax(abs(M[k:, k])))
        M[[k, pivot]] = M[[pivot, k]]
        if not M[k, k]:
            raise np.linalg.LinAlgError("the hold cannot be undone")
        row = M[k] / M[k, k]
        M = M - np.outer(M[:, k], row)
        M[k] = row
    return M[:, -1]
