"""Upper bounds on a source's cost over all plants: a weight W with T(Delta)* T(Delta) <= W for every Delta.

For a correlated source W is constant. For noise it may vary with frequency and its mean counts, as if each frequency
could have a plant of its own. That is conservative (Paganini, 1999), most of all where a parameter moves a resonance.

M is the loop with the blocks' channels in front of w and z. All the work is done on the imaginary axis, to which a
discrete loop is brought by the bilinear map.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet, Multiplier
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

# These three are fractions of the cost. The first is the gap to which each weight is found.
_WEIGHT_GAP = 1e-3
# The room that the proof gets above those weights.
_PROOF_MARGIN = 3e-3
# What is added to every weight, so that it is positive definite.
_WEIGHT_FLOOR = 2e-4
# An interval is split while the weight's change across it is worth this fraction of the cost...
_COARSE_INTERVAL = 1e-3
# ...but at most so many times.
_MAX_SPLITS = 8
_MAX_PLANTS = 8
# The quadrature of a spectrum is cut at these multiples of each resonance's width, and on a grid of so many points.
_RESONANCE_WIDTHS = 2.0 ** np.arange(-1, 12)
_SPECTRUM_POINTS = 100
# Each piece between two cuts gets so many of Gauss's nodes.
_GAUSS_NODES = 6
# The logarithm of the fraction by which the best lambda exceeds the peak is sought between these.
_LOG_CLEARANCES = (-20, 30)


class Envelope(NamedTuple):
    proof: Proof
    bad_plants: Sequence[Perturbation] = ()  # those that were met on the way


class _TriedWeight(NamedTuple):
    cost: float  # of the multiplier, once it is scaled to cover the worst plant found for it
    multiplier: Multiplier
    weighted: Axis  # the loop, divided by that weight


def constant_envelope(M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet) -> Envelope:
    """For a correlated source, by an exchange method over the plants.

    Each round finds the cheapest weight above the plants so far, and adds the plant that exceeds it most. It ends when
    none exceeds it. The best weight is then scaled until mu proves it for all plants.
    """
    M = on_axis(M, Ts)
    axis = Axis(M)
    has_one_shape = ambiguity.size == 1 and not len(ambiguity.bounds)
    multiplier = ambiguity.neutral
    cuts = None
    plants = []
    trials = []
    for _ in range(_MAX_PLANTS):
        weighted = Axis(_with_filtered_w(M, to_axis(ambiguity.whitening_filter(multiplier), 1.0), structure))
        plant = gain_perturbation(weighted, structure)
        load = plant.value**2  # above 1, this plant exceeds the weight
        plants.append(plant)
        trials.append(_TriedWeight(ambiguity.cost(multiplier) * load, multiplier, weighted))
        if has_one_shape or load == 0 or (cuts is not None and load <= 1 + _PROOF_MARGIN):
            break
        new_cuts = _cuts_of(plant, axis, structure)
        cuts = new_cuts if cuts is None else cuts.joined(new_cuts)
        cost = abs(trials[-1].cost)
        multiplier = solve_master(ambiguity, multiplier.scaled(load), [cuts], [], _WEIGHT_GAP * cost).multiplier
        multiplier = multiplier.raised(_PROOF_MARGIN * cost * ambiguity.margin(multiplier))
    best = min(trials, key=lambda trial: trial.cost)
    peak, plant = gain_peak(best.weighted, structure)
    plants.append(plant)
    if peak == np.inf:
        return Envelope(unproven(ambiguity.size), plants)
    multiplier = best.multiplier.scaled(peak**2)
    return Envelope(Proof(ambiguity.cost(multiplier), multiplier), plants)


def _cuts_of(plant: Perturbation, axis: Axis, structure: DeltaStructure) -> FrequencyCuts:
    """A complex block may have the same value at all frequencies, since some system of that size takes it at each."""
    w = np.append(axis.grid(), plant.frequency)
    T = closed_values(axis(w), structure.assemble(plant.blocks))
    return FrequencyCuts.of_gains(2 * np.arctan(w), T)


def _with_filtered_w(M: Realization, G: Realization, structure: DeltaStructure) -> Realization:
    return product(M, stacked(static(np.eye(structure.m)), G))


class _VaryingWeight(NamedTuple):
    """A weight that is linear in the frequency on each interval. The last interval reaches to infinity."""

    frequencies: Array
    ends: Array  # its values, by lower or upper end and by interval
    rate: float  # the frequency that the bilinear map sends to a quarter of the circle


def white_envelope(
    M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet, typical: float
) -> Envelope:
    """For white noise, which sees only the mean of the weight. The cost is about `typical`."""
    weight = _varying_weight(M, Ts, structure, ambiguity, typical)
    if weight is None:
        return Envelope(unproven(ambiguity.size))
    mean = hermitian(np.tensordot(_quadrature(weight.frequencies / weight.rate), weight.ends, 2).real)
    return Envelope(Proof(ambiguity.ball.support(mean).value, Multiplier(mean)))


def spectral_envelope(
    M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet, typical: float
) -> Envelope:
    """For the spectral set. Its cost rises with T*T and is convex in it, so the ends of each interval bound it."""
    weight = _varying_weight(M, Ts, structure, ambiguity, typical)
    if weight is None:
        return Envelope(unproven(ambiguity.size))
    w, ends, rate = weight
    spectrum = _spectrum_at_ends(ambiguity.ball, Ts, rate, w / rate)
    values, vectors = np.linalg.eigh(ends)
    nominal_costs = (vectors.conj() * (spectrum @ vectors)).sum(axis=-2).real * values
    X = values  # bounds on the eigenvalues of T*T
    if not Ts:  # the weight is that of the flattened loop, and on each interval the factor is largest at the lower end
        X = values * (2 * rate / (rate**2 + w[:-1] ** 2))[:, None]

    def price(log_clearance: float) -> float:
        return X.max() * (1 + np.exp(log_clearance))

    def bound(log_clearance: float) -> float:
        lam = price(log_clearance)
        return float(lam * ambiguity.ball.radius**2 + (nominal_costs / (1 - X / lam)).sum())

    best = scipy.optimize.minimize_scalar(bound, bounds=_LOG_CLEARANCES, method="bounded")
    return Envelope(Proof(float(best.fun), Multiplier(price(best.x) * np.eye(ambiguity.size))))


def _varying_weight(
    M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet, typical: float
) -> _VaryingWeight | None:
    """The weight of least trace at each frequency, by D and G scalings, and proven between them. None if that fails."""
    nw = ambiguity.size
    rate = 1.0 if Ts else central_frequency(M.A)
    M = _with_filtered_w(M, static(ambiguity.spread), structure)
    flat = on_axis(M, Ts) if Ts else _flattened(M, structure, rate)
    if flat is None:
        return None

    def solve(values: Array, _: float) -> Bounds:
        found = gain_bounds(values, structure, _WEIGHT_GAP, typical, weight=True)
        holds = np.isfinite(found.least)
        W = found.scaled * np.where(holds, found.least, 0)[:, None, None]
        W[:, -nw:, -nw:] += _WEIGHT_FLOOR * typical / nw * np.eye(nw)
        return found._replace(scaled=W, least=np.where(holds, 1.0, np.inf))

    axis = Axis(flat)
    covering = Covering(axis, solve, axis.grid(), 1.0)
    for _ in range(_MAX_SPLITS):
        traces = np.trace(covering.bounds.scaled, axis1=1, axis2=2).real
        quadrature = _quadrature(covering.frequencies / rate)
        mean = (quadrature * [traces[:-1], traces[1:]]).sum()
        is_coarse = quadrature.sum(axis=0) * abs(np.diff(traces)) > _COARSE_INTERVAL * mean
        covering.split(np.flatnonzero(is_coarse), 1.0)
    level = covering.proven_level(1 + _PROOF_MARGIN, _PROOF_MARGIN)
    if level == np.inf:
        return None
    W = level * ambiguity.normaliser.T @ covering.bounds.scaled[:, -nw:, -nw:] @ ambiguity.normaliser
    return _VaryingWeight(covering.frequencies, np.array([W[:-1], W[1:]]), rate)


def _flattened(M: Realization, structure: DeltaStructure, a: float) -> Realization | None:
    """T (s + a) / (2 a)^0.5, whose mean over the circle is T's integral. None unless w or z has no feedthrough."""
    if not M.D[:, structure.m :].any():
        return _with_lead(M, structure.m, a)
    if not M.D[structure.p :].any():
        return _with_lead(M.T, structure.p, a).T
    return None


def _with_lead(G: Realization, first: int, a: float) -> Realization:
    """With the inputs from `first` on multiplied by (s + a) / (2 a)^0.5."""
    B = G.B[:, first:] / (2 * a) ** 0.5
    return G._replace(B=np.hstack([G.B[:, :first], G.A @ B + a * B]), D=np.hstack([G.D[:, :first], G.C @ B]))


def _quadrature(u: Array) -> Array:
    """The weights of a mean over the circle, for a function that is linear in u = tan(angle / 2) between these points.

    There is a row for the lower ends of the intervals and one for the upper ends. The last interval, which reaches to
    infinity, has the value of its upper end.
    """
    low = u[:-2]
    high = u[1:-1]
    widths = 2 / np.pi * np.append(np.arctan((high - low) / (1 + low * high)), np.arctan(1 / u[-2]))
    first_moments = np.log1p((high**2 - low**2) / (1 + low**2)) / np.pi
    upper = (first_moments - low * widths[:-1]) / (high - low)
    upper = np.append(np.clip(upper, 0, widths[:-1]), widths[-1])
    return np.array([widths - upper, upper])


def _spectrum_at_ends(ball: Ball, Ts: float, rate: float, u: Array) -> Array:
    """As `_quadrature`, weighted by the nominal spectrum. A coloured one is integrated between its resonances."""
    if ball.filter is None:
        return _quadrature(u)[..., None, None] * ball.cov
    response = Response(ball.filter if Ts else to_circle(ball.filter, rate), discrete=True)
    edges = 2 * np.arctan(u)
    s = np.log(response.poles[response.poles != 0].astype(complex))
    near_poles = abs(s.imag) + np.outer(np.append(-_RESONANCE_WIDTHS, _RESONANCE_WIDTHS), s.real)
    grid = covering_grid(response.poles, response.discrete, _SPECTRUM_POINTS)
    cuts = np.unique(np.concatenate([edges, grid, near_poles.ravel().clip(0, np.pi)]))

    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    angles = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    values = response(angles)
    power = values @ adjoint(values) * np.outer(np.diff(cuts), weights).reshape(-1, 1, 1) / (2 * np.pi)

    # The power at each node goes to the two ends of its interval, in the proportions of linear interpolation.
    last = len(u) - 2
    interval = (np.searchsorted(edges, angles) - 1).clip(0, last)
    position = (np.tan(angles / 2) - u[interval]) / (u[interval + 1] - u[interval])
    to_upper = np.where(interval < last, position, 1.0)[:, None, None]
    at_ends = np.zeros((2, len(u) - 1, *ball.cov.shape), complex)
    np.add.at(at_ends[0], interval, (1 - to_upper) * power)
    np.add.at(at_ends[1], interval, to_upper * power)
    return at_ends
