"""Real polynomials, as coefficients from the highest power down, and their roots."""

import numpy as np

from .arrays import Array

# 1 / (8 EPS), as a whole number so that exact coefficients of any size can be compared.
_ROUNDINGS = 2**49


def trimmed(coefficients: Array) -> Array:
    """Without leading zeros; the zero polynomial is [0]."""
    nonzero = np.flatnonzero(coefficients)
    return coefficients[nonzero[0] :] if len(nonzero) else np.zeros(1)


def from_roots(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real


def polynomial_sum(a: Array, b: Array) -> Array:
    """Coefficients that cancel down to rounding become zero, or they would raise the degree."""
    total = np.polyadd(a, b)
    return trimmed(np.where(abs(total) * _ROUNDINGS <= np.polyadd(abs(a), abs(b)), 0, total))


def real_if_possible(roots: Array) -> Array:
    """A real array if all roots are real."""
    return roots if np.iscomplexobj(roots) and roots.imag.any() else roots.real.astype(float)


def real_factors(roots: Array) -> list[Array]:
    """The monic real factors of degree 2 (complex pairs), then those of degree 1."""
    roots = roots.astype(complex)
    pairs = [np.array([1, -2 * root.real, abs(root) ** 2]) for root in roots[roots.imag > 0]]
    return pairs + [np.array([1, -root.real]) for root in roots[roots.imag == 0]]


def conjugate_pairs(roots: Array) -> Array | None:
    """The roots with exact conjugates, or None if they are not those of a real polynomial."""
    roots = roots.astype(complex)
    roots = np.where(abs(roots.imag) <= 1e-12 * abs(roots), roots.real, roots)
    lower = list(np.flatnonzero(roots.imag < 0))
    for root in roots[roots.imag > 0]:
        partner = min(lower, key=lambda k: abs(roots[k] - root.conjugate()), default=None)
        if partner is None or abs(roots[partner] - root.conjugate()) > 1e-8 * abs(root):
            return None
        roots[partner] = root.conjugate()
        lower.remove(partner)
    return None if lower else real_if_possible(roots)


def match_roots(one: Array, other: Array, reach: Array) -> tuple[Array, Array]:
    """Which roots of each list have a partner in the other, within `reach[i, j]`. The closest are paired first.

    A real root never takes half of a complex pair.
    """
    distances = abs(one[:, None] - other)
    close = np.argwhere((distances <= reach) & (np.sign(one.imag)[:, None] == np.sign(other.imag)))
    first, second = np.zeros(len(one), bool), np.zeros(len(other), bool)
    for i, j in sorted(close.tolist(), key=lambda pair: distances[pair[0], pair[1]]):
        if not first[i] and not second[j]:
            first[i] = second[j] = True
    return first, second
