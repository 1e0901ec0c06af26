"""Upper bounds on a source's cost over all plants: a weight W with T(Delta)* T(Delta) <= W for every Delta.

For a correlated source W is constant. For noise it may vary with frequency and its mean counts, as if each frequency
could have a plant of its own. That is conservative (Paganini, 1999), most of all where a parameter moves a resonance.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._ambiguity.sources import Group
from .._linalg.arrays import Array, adjoint, hermitian
from .._linalg.realization import Realization, central_frequency, product, stacked, static, to_axis, to_circle
from .._linalg.response import Response, covering_grid
from .._models.lft import closed_values
from .._mu.covering import Axis, Covering
from .._mu.local_search import Perturbation
from .._mu.loop import on_axis
from .._mu.peaks import gain_peak, gain_perturbation
from .._mu.structure import DeltaStructure
from .._mu.upper import Bounds, gain_bounds
from .cuts import FrequencyCuts
from .master import solve_master
from .verify import Proof, unproven

# Shares of the cost: the gap of each weight, the room that the proof gets, and what is added to every weight.
_GAP, _MARGIN, _FLOOR = 1e-3, 3e-3, 2e-4
# An interval is split, at most so many times, while the weight's change across it is worth this share of the cost.
_SPLITS, _COARSE = 8, 1e-3
_MAX_PLANTS = 8
# The quadrature of a spectrum is cut at these multiples of each resonance's width.
_WIDTHS = 2.0 ** np.arange(-1, 12)


def _after(M: Realization, G: Realization, structure: DeltaStructure) -> Realization:
    return product(M, stacked(static(np.eye(structure.m)), G))


def constant_envelope(
    M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet
) -> tuple[Proof, list[Perturbation]]:
    """The cheapest weight above some plants, to which the one that exceeds it most is added. With those plants."""
    M, perturbations, found = on_axis(M, Ts), [], []
    axis, cuts, multiplier = Axis(M), None, ambiguity.neutral
    for _ in range(_MAX_PLANTS):
        weighted = Axis(_after(M, to_axis(ambiguity.whitening_filter(multiplier), 1.0), structure))
        perturbations.append(perturbation := gain_perturbation(weighted, structure))
        found.append((ambiguity.cost(multiplier) * perturbation.value**2, multiplier, weighted))
        is_scalar = ambiguity.size == 1 and not len(ambiguity.bounds)
        if is_scalar or not perturbation.value or (cuts is not None and perturbation.value**2 <= 1 + _MARGIN):
            break
        w = np.append(axis.grid(), perturbation.frequency)
        # At the other frequencies a complex block may be the same, since some system of that size interpolates it.
        T = closed_values(axis(w), structure.assembled(perturbation.blocks))
        new = FrequencyCuts.of_gains(2 * np.arctan(w), T)
        cuts, cost = new if cuts is None else cuts.joined(new), abs(found[-1][0])
        multiplier = solve_master(
            ambiguity, multiplier.scaled(perturbation.value**2), [cuts], [], _GAP * cost
        ).multiplier
        multiplier = multiplier.raised(_MARGIN * cost * ambiguity.margin(multiplier))
    _, multiplier, weighted = min(found, key=lambda entry: entry[0])
    upper, perturbation = gain_peak(weighted, structure)
    if upper == np.inf:
        return unproven(ambiguity.size), [*perturbations, perturbation]
    multiplier = multiplier.scaled(upper**2)
    return Proof(ambiguity.cost(multiplier), multiplier), [*perturbations, perturbation]


def mean_envelope(M: Realization, Ts: float, structure: DeltaStructure, group: Group, typical: float) -> Proof:
    """For a white or spectral source, whose cost is about `typical`."""
    nw, rate = group.set.size, 1.0 if Ts else central_frequency(M.A)
    M = _after(M, static(group.set.spread), structure)
    flat = on_axis(M, Ts) if Ts else _flattened(M, structure, rate)
    if flat is None:
        return unproven(nw)

    def solve(values: Array, _: float) -> Bounds:
        found = gain_bounds(values, structure, _GAP, typical, weight=True)
        holds = np.isfinite(found.least)
        W = found.scaled * np.where(holds, found.least, 0)[:, None, None]
        W[:, -nw:, -nw:] += _FLOOR * typical / nw * np.eye(nw)
        return found._replace(scaled=W, least=np.where(holds, 1.0, np.inf))

    axis = Axis(flat)
    covering = Covering(axis, solve, axis.grid(), 1.0)
    for _ in range(_SPLITS):
        sizes, shares = np.trace(covering.bounds.scaled, axis1=1, axis2=2).real, _shares(covering.frequencies / rate)
        coarse = shares.sum(axis=0) * abs(np.diff(sizes)) > _COARSE * (shares * [sizes[:-1], sizes[1:]]).sum()
        covering.split(np.flatnonzero(coarse), 1.0)
    if (level := covering.proven_level(1 + _MARGIN, _MARGIN)) == np.inf:
        return unproven(nw)
    back, w = group.set.normaliser, covering.frequencies
    W, shares = level * back.T @ covering.bounds.scaled[:, -nw:, -nw:] @ back, _shares(w / rate)
    ends = np.array([W[:-1], W[1:]])
    if group.kind == "independent":
        mean = hermitian(np.tensordot(shares, ends, 2).real)
        return Proof(group.set.ball.support(mean).value, Multiplier(mean))
    densities = np.ones(len(w) - 1) if Ts else 2 * rate / (rate**2 + w[:-1] ** 2)
    return _spectral_bound(ends, _shared_spectrum(group.set.ball, Ts, rate, w / rate), densities, group)


def _flattened(M: Realization, structure: DeltaStructure, a: float) -> Realization | None:
    """T (s + a) / (2 a)^0.5, whose mean over the circle is T's integral. None unless w or z has no feedthrough."""
    for G, own, is_given in ((M, structure.m, True), (M.T, structure.p, False)):
        if not G.D[:, own:].any():
            B = G.B[:, own:] / (2 * a) ** 0.5
            G = G._replace(B=np.hstack([G.B[:, :own], G.A @ B + a * B]), D=np.hstack([G.D[:, :own], G.C @ B]))
            return G if is_given else G.T
    return None


def _shares(u: Array) -> Array:
    """Of the mean over the circle, per interval for its two ends, if a function is linear in u = tan(angle / 2).

    The last interval, which reaches to infinity, has the value of its end.
    """
    low, high = u[:-2], u[1:-1]
    whole = 2 / np.pi * np.append(np.arctan((high - low) / (1 + low * high)), np.arctan(1 / u[-2]))
    upper = (np.log1p((high**2 - low**2) / (1 + low**2)) / np.pi - low * whole[:-1]) / (high - low)
    upper = np.append(np.clip(upper, 0, whole[:-1]), whole[-1])
    return np.array([whole - upper, upper])


def _shared_spectrum(ball: Ball, Ts: float, rate: float, u: Array) -> Array:
    """As `_shares`, for the nominal spectrum. A coloured one needs Gauss's quadrature, between its resonances."""
    if ball.filter is None:
        return _shares(u)[..., None, None] * ball.cov
    response, edges = Response(ball.filter if Ts else to_circle(ball.filter, rate), True), 2 * np.arctan(u)
    s = np.log(response.poles[response.poles != 0].astype(complex))
    around = abs(s.imag) + np.outer(np.append(-_WIDTHS, _WIDTHS), s.real)
    cuts = np.unique(np.concatenate([edges, covering_grid(response.poles, True, 100), around.ravel().clip(0, np.pi)]))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    angles = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    values, k = response(angles), np.minimum(np.searchsorted(edges, angles) - 1, len(u) - 2).clip(0)
    power = values @ adjoint(values) * np.outer(np.diff(cuts), weights).reshape(-1, 1, 1) / (2 * np.pi)
    upper = np.where(k < len(u) - 2, (np.tan(angles / 2) - u[k]) / (u[k + 1] - u[k]), 1.0)[:, None, None]
    shared = np.zeros((2, len(u) - 1, *ball.cov.shape), complex)
    np.add.at(shared[0], k, (1 - upper) * power)
    np.add.at(shared[1], k, upper * power)
    return shared


def _spectral_bound(W: Array, spectrum: Array, densities: Array, group: Group) -> Proof:
    """The spectral cost rises with T*T and is convex in it, so the ends of each interval bound it.

    `densities` bound the factor between T*T and its flattened form there.
    """
    values, vectors = np.linalg.eigh(W)
    loads = (vectors.conj() * (spectrum @ vectors)).sum(axis=-2).real * values
    X = values * densities[:, None]

    def bound(log_clearance: float) -> float:
        price = X.max() * (1 + np.exp(log_clearance))
        return float(price * group.set.ball.radius**2 + (loads / (1 - X / price)).sum())

    best = scipy.optimize.minimize_scalar(bound, bounds=(-20, 30), method="bounded")
    return Proof(float(best.fun), Multiplier(X.max() * (1 + np.exp(best.x)) * np.eye(group.set.size)))
