"""The roots of a polynomial, each to its own relative accuracy, however they are spread or crowded."""

from __future__ import annotations

import math

import numpy as np

from .arrays import EPS, Array, components
from .exact import Exact, exactly, whole_numbers
from .fidelity import boundary_distance
from .polynomials import conjugate_pairs, real_if_possible

# A k-fold root gains about 16 / k digits a step, so this is enough for multiplicities far beyond 100.
_MAX_STEPS = 300
# Nodes this close, relatively, have arrived at one root. Closer ones could no longer be kept apart as floats.
_ARRIVED = 1e-13
# The rounding errors that a product of polynomials, or a change of coordinates, leaves in a coefficient.
_COEFFICIENT_NOISE = 200 * EPS
# Merging a cluster may change the polynomial's values on the stability boundary by this fraction.
_HARMLESS = 1e-9


def roots_of(coefficients: Array | Exact) -> Array:
    """The roots for the coefficients exactly as given, whether as floats or as Fractions.

    For distinct nodes z, p(s) = p0 prod(s - z_i) (1 + sum_i w_i / (s - z_i)) with w_i = p(z_i) / (p0 prod(z_i - z_j)).
    So the roots are the eigenvalues of diag(z) - w 1', which become the next nodes (Fortune, 2002). Only p(z_i) needs
    more than floats. Nodes whose Gershgorin discs overlap are solved together, around their own centre.
    """
    whole = whole_numbers(coefficients if coefficients.dtype == object else exactly(coefficients))[0].tolist()
    nonzero = [k for k, c in enumerate(whole) if c]
    if not nonzero:
        return np.zeros(0)
    at_origin = np.zeros(len(whole) - 1 - nonzero[-1])
    whole = whole[nonzero[0] : nonzero[-1] + 1]
    if len(whole) == 1:
        return at_origin
    with np.errstate(all="ignore"):
        found = conjugate_pairs(_iterate_nodes(whole))
    if found is None:
        raise np.linalg.LinAlgError("the roots did not converge")
    return np.append(found, at_origin)


def _iterate_nodes(whole: list[int]) -> Array:
    """Move the nodes z until each has arrived at a root of the polynomial with these whole coefficients."""
    z = _first_nodes(whole)
    n = len(z)
    for _ in range(_MAX_STEPS):
        is_repeated = np.tril(z[:, None] - z == 0, -1).any(axis=1)
        for i in np.flatnonzero(is_repeated):
            z[i] *= 1 + 0.1 * _ARRIVED * np.exp(1j * i)
        differences = z[:, None] - z + np.eye(n)  # the ones on the diagonal drop out of the products
        w = np.exp(_log_values(whole, z) - np.log(differences).sum(axis=1))
        if not np.isfinite(w).all():
            raise np.linalg.LinAlgError("the roots overflow")
        radii = abs(w)
        overlaps = abs(differences - np.eye(n)) <= n * np.add.outer(radii, radii)
        if overlaps.sum() > n:
            next_nodes, roots, errors = _step_in_clusters(z, w, overlaps)
        else:  # each disc holds one root, and the error after the step is quadratic in the radii
            next_nodes = roots = _mirrored(z - w, z)
            errors = radii * (radii / abs(differences) * (1 - np.eye(n))).sum(axis=1) * (_ARRIVED / EPS)
        if (errors <= _ARRIVED * abs(roots)).all():
            return roots
        z = np.where(next_nodes == 0, EPS * z, next_nodes)
    raise np.linalg.LinAlgError("the roots did not converge")


def _step_in_clusters(z: Array, w: Array, overlaps: Array) -> tuple[Array, Array, Array]:
    """The next nodes, the estimates of the roots, and their errors. A cluster counts as a multiple root at its mean."""
    next_nodes = z - w
    roots = next_nodes.copy()
    errors = abs(w)
    for cluster in components(overlaps):
        if len(cluster) > 1:
            centre = next_nodes[cluster].mean()
            offsets = np.linalg.eigvals(np.diag(z[cluster] - centre) - w[cluster, None])
            roots[cluster] = centre
            next_nodes[cluster] = centre + offsets
            errors[cluster] = max(abs(offsets).max(), errors[cluster].max() / len(z))
    return next_nodes, roots, errors


def _mirrored(next_nodes: Array, z: Array) -> Array:
    """Give the next nodes the symmetry to the real axis that the nodes z have, if they have it."""
    are_conjugates = z[:, None] == z.conj()
    if not are_conjugates.any(axis=1).all():
        return next_nodes
    return (next_nodes + next_nodes[are_conjugates.argmax(axis=1)].conj()) / 2


def _log_values(whole: list[int], z: Array) -> Array:
    """log(p(z) / p0) at each node. A conjugate pair is evaluated once."""
    upper = (z.real + 1j * abs(z.imag)).tolist()
    known = {node: _log_monic(whole, node) for node in set(upper)}
    values = np.array([known[node] for node in upper])
    return np.where(z.imag < 0, values.conj(), values)


def _first_nodes(whole: list[int]) -> Array:
    """numpy's roots if floats can hold the polynomial, or else points on circles of about the right sizes."""
    n = len(whole) - 1
    logs = np.array([math.log2(abs(c)) if c else -np.inf for c in whole])
    if np.ptp(logs[np.isfinite(logs)]) < 900:
        z = np.roots([c / whole[0] for c in whole]).astype(complex)
        if z.all():
            return z
    sizes: list[float] = []
    while len(sizes) < n:  # the slopes of the Newton polygon are the logarithms of the sizes
        k = len(sizes)
        slopes = (logs[k + 1 :] - logs[k]) / np.arange(1, n - k + 1)
        sizes += [slopes.max()] * (int(slopes.argmax()) + 1)
    return np.exp2(sizes) * np.exp(2.4j * np.arange(1, n + 1))  # the golden angle keeps them apart


def _log_monic(whole: list[int], z: complex) -> complex:
    """log(p(z) / p0), by Horner's scheme in Gaussian integers."""
    x, x_denominator = z.real.as_integer_ratio()
    y, y_denominator = z.imag.as_integer_ratio()
    # With a common denominator, z = (x + j y) / 2^bits.
    denominator = max(x_denominator, y_denominator)
    x *= denominator // x_denominator
    y *= denominator // y_denominator
    bits = denominator.bit_length() - 1
    real = imaginary = 0
    for k, c in enumerate(whole):
        if y:
            real, imaginary = real * x - imaginary * y, real * y + imaginary * x
        else:
            real *= x
        real += c << bits * k
    if not (real or imaginary):
        return complex(-np.inf)
    # The powers of two are kept apart, since the numbers may be far beyond the range of floats.
    value_bits = max(real.bit_length(), imaginary.bit_length())
    lead_bits = whole[0].bit_length()
    mantissa = complex(real / (1 << value_bits), imaginary / (1 << value_bits)) / (whole[0] / (1 << lead_bits))
    exponent = value_bits - lead_bits - bits * (len(whole) - 1)
    return complex(np.log(mantissa)) + exponent * math.log(2)


def merge_split_roots(roots: Array, discrete: bool, harmless: float = _HARMLESS) -> Array:
    """Merge the clusters into which rounding has split multiple roots. A k-fold root spreads by EPS^(1/k).

    Roots are linked at ever larger relative distances, and each connected group is tested.
    """
    roots = roots.astype(complex)
    merged = roots.copy()
    sizes = np.maximum.outer(abs(roots), abs(roots))
    distances = abs(roots[:, None] - roots) / np.where(sizes > 0, sizes, 1)
    links_tested = np.count_nonzero(distances == 0)
    for max_distance in 10.0 ** np.arange(-7, 0.1, 0.5):
        links = distances <= max_distance
        if links.sum() > links_tested:
            links_tested = links.sum()
            for group in components(links):
                if len(group) > 1 and _is_one_root(roots, group, discrete, harmless):
                    merged[group] = roots[group].mean()
    paired = conjugate_pairs(merged)
    return real_if_possible(roots) if paired is None else paired


def _is_one_root(roots: Array, group: Array, discrete: bool, harmless: float) -> bool:
    """Whether the group's polynomial differs from (s - centre)^k by rounding only, and harmlessly on the boundary."""
    cluster = roots[group]
    k = len(group)
    centre = cluster.sum() / k
    # By Fujiwara's bound on the roots, a wider cluster cannot pass the test below.
    if centre == 0 or abs(cluster - centre).max() > 2 * harmless ** (1 / k) * max(abs(centre), discrete):
        return False
    others = np.delete(roots, group)
    # The difference has these coefficients, in powers of (s - centre) / |centre|.
    excess = abs(np.poly((cluster - centre) / abs(centre))[2:])
    with np.errstate(all="ignore"):
        noise = _COEFFICIENT_NOISE * 2.0**k * np.prod((abs(centre) + abs(others)) / abs(centre - others))
        nearness = abs(centre) / boundary_distance(np.array([centre]), others, discrete)[0]
        change_on_boundary = excess @ nearness ** np.arange(2, k + 1)
    return bool(excess.max() <= noise and change_on_boundary <= harmless)
