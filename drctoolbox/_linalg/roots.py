"""The roots of a polynomial, each to its own relative accuracy, however they are spread or crowded."""

from __future__ import annotations

import math

import numpy as np

from .arrays import EPS, Array, components
from .exact import Exact, exactly, whole_numbers
from .fidelity import boundary_distance
from .polynomials import conjugate_pairs, tidy

# A k-fold root gains about 16 / k digits a step, so this is enough for multiplicities far beyond 100.
_MAX_STEPS = 300
# Nodes this close, relatively, have arrived at one root. Closer ones could no longer be kept apart as floats.
_ARRIVED = 1e-13
# The rounding errors that a product of polynomials, or a change of coordinates, leaves in a coefficient.
_COEFFICIENT_NOISE = 200 * EPS
# Reuniting a cluster may change the polynomial's values on the stability boundary by this share.
_HARMLESS = 1e-9


def roots_of(coefficients: Array | Exact) -> Array:
    """Of the coefficients exactly as given, as floats or Fractions.

    For distinct nodes z, p(s) = p0 prod(s - z_i) (1 + sum_i w_i / (s - z_i)) with w_i = p(z_i) / (p0 prod(z_i - z_j)).
    So the roots are the eigenvalues of diag(z) - w 1', which become the next nodes (Fortune, 2002). Only p(z_i) needs
    more than floats. Nodes whose Gershgorin discs overlap are solved together, around their own centre.
    """
    whole = whole_numbers(coefficients if coefficients.dtype == object else exactly(coefficients))[0].tolist()
    used = [k for k, c in enumerate(whole) if c]
    if not used:
        return np.zeros(0)
    at_origin, whole = np.zeros(len(whole) - 1 - used[-1]), whole[used[0] : used[-1] + 1]
    with np.errstate(all="ignore"):
        found = conjugate_pairs(_iterated(whole)) if len(whole) > 1 else at_origin[:0]
    if found is None:
        raise np.linalg.LinAlgError("the roots did not converge")
    return np.append(found, at_origin)


def _iterated(whole: list[int]) -> Array:
    z = _first_nodes(whole)
    n = len(z)
    for _ in range(_MAX_STEPS):
        differences = z[:, None] - z
        for i in np.flatnonzero(np.tril(differences == 0, -1).any(axis=1)):
            z[i] *= 1 + 0.1 * _ARRIVED * np.exp(1j * i)
        differences = z[:, None] - z + np.eye(n)
        w = np.exp(_log_values(whole, z) - np.log(differences).sum(axis=1))
        if not np.isfinite(w).all():
            raise np.linalg.LinAlgError("the roots overflow")
        following, error = z - w, abs(w)
        centres = following.copy()
        overlap = abs(differences - np.eye(n)) <= n * np.add.outer(error, error)
        for group in components(overlap) if overlap.sum() > n else ():
            if len(group) > 1:
                centres[group] = centre = following[group].mean()
                offsets = np.linalg.eigvals(np.diag(z[group] - centre) - w[group, None])
                following[group], error[group] = centre + offsets, max(abs(offsets).max(), error[group].max() / n)
        if overlap.sum() == n:  # each disc holds one root, and the next error is quadratic in these
            error = error * (error / abs(differences) * (1 - np.eye(n))).sum(axis=1) * (_ARRIVED / EPS)
            centres = following = _mirrored(following, z)
        if (error <= _ARRIVED * abs(centres)).all():
            return centres
        z = np.where(following == 0, EPS * z, following)
    raise np.linalg.LinAlgError("the roots did not converge")


def _mirrored(following: Array, z: Array) -> Array:
    """With the symmetry to the real axis that the nodes z have."""
    partners = z[:, None] == z.conj()
    return (following + following[partners.argmax(axis=1)].conj()) / 2 if partners.any(axis=1).all() else following


def _log_values(whole: list[int], z: Array) -> Array:
    upper = (z.real + 1j * abs(z.imag)).tolist()
    known = {node: _log_monic(whole, node) for node in set(upper)}
    values = np.array([known[node] for node in upper])
    return np.where(z.imag < 0, values.conj(), values)


def _first_nodes(whole: list[int]) -> Array:
    """numpy's roots if floats can hold the polynomial, or else points on circles of about the right sizes."""
    n, logs = len(whole) - 1, np.array([math.log2(abs(c)) if c else -np.inf for c in whole])
    if np.ptp(logs[np.isfinite(logs)]) < 900:
        z = np.roots([c / whole[0] for c in whole]).astype(complex)
        if z.all():
            return z
    sizes: list[float] = []
    while (k := len(sizes)) < n:  # the slopes of the Newton polygon
        slopes = (logs[k + 1 :] - logs[k]) / np.arange(1, n - k + 1)
        sizes += [slopes.max()] * (int(slopes.argmax()) + 1)
    return np.exp2(sizes) * np.exp(2.4j * np.arange(1, n + 1))


def _log_monic(whole: list[int], z: complex) -> complex:
    """log(p(z) / p0), by Horner's scheme in Gaussian integers."""
    (x, dx), (y, dy) = z.real.as_integer_ratio(), z.imag.as_integer_ratio()
    d = max(dx, dy)
    x, y, bits = x * (d // dx), y * (d // dy), d.bit_length() - 1
    real = imaginary = 0
    for k, c in enumerate(whole):
        if y:
            real, imaginary = real * x - imaginary * y, real * y + imaginary * x
        real = (real if y else real * x) + (c << bits * k)
    if not (real or imaginary):
        return complex(-np.inf)
    above, below = max(real.bit_length(), imaginary.bit_length()), whole[0].bit_length()
    mantissa = complex(real / (1 << above), imaginary / (1 << above)) / (whole[0] / (1 << below))
    return complex(np.log(mantissa)) + (above - below - bits * (len(whole) - 1)) * math.log(2)


def reunited(roots: Array, discrete: bool, harmless: float = _HARMLESS) -> Array:
    """Rounding the coefficients spreads a k-fold root by EPS^(1/k). Such clusters return to their centres."""
    roots = roots.astype(complex)
    sizes = np.maximum.outer(abs(roots), abs(roots))
    distances, result = abs(roots[:, None] - roots) / np.where(sizes > 0, sizes, 1), roots.copy()
    tried = np.count_nonzero(distances == 0)
    for reach in 10.0 ** np.arange(-7, 0.1, 0.5):
        linked = distances <= reach
        if linked.sum() > tried:
            tried = linked.sum()
            for group in components(linked):
                if len(group) > 1 and _is_one_root(roots, group, discrete, harmless):
                    result[group] = roots[group].mean()
    paired = conjugate_pairs(result)
    return tidy(roots) if paired is None else paired


def _is_one_root(roots: Array, group: Array, discrete: bool, harmless: float) -> bool:
    cluster, k = roots[group], len(group)
    centre = cluster.sum() / k
    # By Fujiwara's bound on the roots, a wider cluster cannot pass the test below.
    if centre == 0 or abs(cluster - centre).max() > 2 * harmless ** (1 / k) * max(abs(centre), discrete):
        return False
    others = np.delete(roots, group)
    excess = abs(np.poly((cluster - centre) / abs(centre))[2:])
    with np.errstate(all="ignore"):
        noise = _COEFFICIENT_NOISE * 2.0**k * np.prod((abs(centre) + abs(others)) / abs(centre - others))
        nearness = abs(centre) / boundary_distance(np.array([centre]), others, discrete)[0]
        return bool(excess.max() <= noise and excess @ nearness ** np.arange(2, k + 1) <= harmless)
