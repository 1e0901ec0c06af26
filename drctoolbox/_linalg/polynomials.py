"""Real polynomials, as coefficients from the highest power down, and their roots."""

import numpy as np

from .arrays import EPS, Array

# Neighbours of a multiple root move with it, so merging it alone changes the coefficients by more than rounding.
_CLUSTER_SLACK = 50


def trimmed(coefficients: Array) -> Array:
    """Without leading zeros; the zero polynomial is [0]."""
    nonzero = np.flatnonzero(coefficients)
    return coefficients[nonzero[0] :] if len(nonzero) else np.zeros(1)


def from_roots(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real


def polynomial_sum(a: Array, b: Array) -> Array:
    """Coefficients that cancel down to rounding become zero, or they would raise the degree."""
    total = np.polyadd(a, b)
    return trimmed(np.where(abs(total) <= 8 * EPS * np.polyadd(abs(a), abs(b)), 0, total))


def tidy(roots: Array) -> Array:
    """A real array if all roots are real."""
    return roots if np.iscomplexobj(roots) and roots.imag.any() else roots.real.astype(float)


def roots_of(coefficients: Array) -> Array:
    """Rounding spreads a k-fold root by EPS^(1/k). A cluster is reunited if the coefficients allow it."""
    roots = np.roots(coefficients).astype(complex)
    if len(roots) < 2:
        return tidy(roots)
    monic, slack = from_roots(roots), 20 * len(roots) * EPS * from_roots(-abs(roots))
    distances = abs(roots[:, None] - roots) / np.maximum(np.maximum.outer(abs(roots), abs(roots)), 1e-300)
    best = roots
    for reach in 10.0 ** np.arange(-7, -0.9):
        linked = distances <= reach
        if linked.sum() == len(roots):
            continue
        for _ in range(len(roots).bit_length()):
            linked = linked @ linked
        for cluster in np.unique(linked[linked.sum(axis=1) > 1], axis=0):
            merged = _merged(best, roots, cluster, monic)
            if (abs(from_roots(merged) - monic) <= slack * _CLUSTER_SLACK).all():
                best = merged
    return tidy(best)


def _merged(current: Array, roots: Array, cluster: Array, monic: Array) -> Array:
    """With one cluster and its mirror image replaced by their centres."""
    centre, count = roots[cluster].mean(), int(cluster.sum())
    centre = centre.real if abs(centre.imag) <= abs(roots[cluster] - centre).max() else centre
    # A k-fold root is a simple root of the (k-1)-th derivative, where Newton's method is accurate.
    derivative = np.polyder(monic, count - 1)
    slope = np.polyval(np.polyder(derivative), centre)
    centre -= np.polyval(derivative, centre) / slope if slope else 0
    merged = current.copy()
    merged[np.isin(roots, roots[cluster].conj())] = np.conj(centre)
    merged[cluster] = centre
    return merged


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
    return None if lower else tidy(roots)
