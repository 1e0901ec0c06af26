"""The one verifier: what a given loop is proven to cost.

Each figure comes with a bound on its own error, from a residual in twice the precision, and is raised by that bound.
It is raised further by the most that rounding the loop's entries can do to first order, so that it also holds for the
loop that the plant and the controller form exactly. What cannot be bounded is unproven.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import EPS, Array, hermitian
from .._linalg.compensated import Double
from .._linalg.enclosure import Lyapunov, bounded_gramian, bounded_response, is_proven_stable
from .._linalg.peak import PEAK_ACCURACY, largest_gains, peak_gain
from .._linalg.realization import Realization, are_stable, balanced, product, system_matrix
from .._linalg.response import Response, covering_grid
from .._linalg.sensitivity import white_gradient

# The search for the peak starts from so many frequencies.
_GRID_POINTS = 200
# At so many, and at the peak, the rounding errors of the response are bounded.
_CHECKED_POINTS = 20


class Proof(NamedTuple):
    cost: float
    multiplier: Multiplier
    doubt: float = 0.0  # the part of the cost that is an allowance for rounding
    parts: tuple[Proof, ...] = ()  # one per source


def unproven(size: int) -> Proof:
    return Proof(np.inf, Multiplier(np.diag(np.full(size, np.inf))))


def summed(parts: Sequence[Proof], inputs: Sequence[Array]) -> Proof:
    """Of uncorrelated sources, each of which enters w through one of the `inputs`."""
    cost = sum(part.cost for part in parts)
    if cost == np.inf:
        return unproven(len(inputs[0]))
    W = np.sum([J @ part.multiplier.W @ J.T for J, part in zip(inputs, parts)], axis=0)
    mu = np.concatenate([part.multiplier.mu for part in parts])
    return Proof(cost, Multiplier(W, mu), sum(part.doubt for part in parts), tuple(parts))


def rounding_allowance(T: Realization, gradient: Array) -> float:
    """The most that an error in the last bit of each entry adds to a cost, to first order."""
    return EPS * float(np.vdot(abs(gradient), abs(system_matrix(T))))


def prove_white(T: Realization, discrete: bool, ball: Ball) -> Proof:
    """The worst case over white disturbances, sigma(B'PB + D'D). In continuous time D must be zero."""
    T = balanced(T)
    A, B, C, D = T
    normaliser = np.linalg.inv(ball.spread())
    neutral = normaliser.T @ normaliser
    try:
        equations = Lyapunov(Double.of(A), discrete)
        P, W, error, _ = equations.gramian(B, C)
        if discrete:
            W = W + D.T @ D
        estimate, _, factor = ball.support(W)
        gradient = white_gradient(T, discrete, P, equations.rough.controllability(B @ factor), factor @ factor.T)
        # The allowance goes into the weight, so that the weight still proves the cost.
        allowance = rounding_allowance(T, gradient) / (ball.support(neutral).value or 1.0) * neutral
        W = hermitian(W + error + allowance)
        cost = ball.support(W).value
    except np.linalg.LinAlgError:
        return unproven(ball.size)
    return Proof(cost, Multiplier(W), max(cost - estimate, 0.0)) if cost >= 0 else unproven(ball.size)


def proven_peak(T: Realization, discrete: bool) -> float:
    """An upper bound on the H-infinity norm. Level sets find where it lies, and there the values are bounded."""
    response = Response(T, discrete, entrywise=False)
    if not (are_stable(response.poles, discrete) and is_proven_stable(T.A, discrete)):
        return np.inf
    peak, where = peak_gain(response, _GRID_POINTS)
    if peak == np.inf:
        return np.inf
    grid = np.append(covering_grid(response.poles, discrete, _CHECKED_POINTS), where if where < np.inf else 0)
    values, errors = bounded_response(T, discrete, response.points(grid))
    bound = (largest_gains(values) + largest_gains(errors)).max()
    return float(max(peak * (1 + PEAK_ACCURACY), bound)) if bound < np.inf else np.inf


def prove_correlated(T: Realization, discrete: bool, ambiguity: AmbiguitySet, multiplier: Multiplier) -> Proof:
    """Scale the multiplier until T*T <= Pi just holds at every frequency."""
    try:
        peak = proven_peak(product(T, ambiguity.whitening_filter(multiplier)), discrete)
    except np.linalg.LinAlgError:
        peak = np.inf
    if peak == np.inf:
        return unproven(ambiguity.size)
    multiplier = multiplier.scaled(peak**2)
    return Proof(ambiguity.cost(multiplier), multiplier)


def lifted(proof: Proof, T: Realization, discrete: bool, reach: Array, white: bool, slack: float) -> Proof:
    """Extend a proof for T `reach` to all inputs of T. The directions added carry no disturbance, so they are free."""
    size, rank = reach.shape
    if rank == size:
        return proof
    if proof.cost == np.inf:
        return unproven(size)
    if proof.parts:
        return proof._replace(multiplier=proof.multiplier._replace(W=reach @ proof.multiplier.W @ reach.T))
    if white:
        with contextlib.suppress(np.linalg.LinAlgError):
            found = bounded_gramian(balanced(T), discrete)
            return proof._replace(multiplier=Multiplier(found.W + found.error))
        return unproven(size)
    # |a + b|^2 <= (1 + slack) |a|^2 + (1 + 1/slack) |b|^2
    rest = np.eye(size) - reach @ reach.T
    W, mu = proof.multiplier.scaled(1 + slack)
    W = reach @ W @ reach.T + (1 + 1 / slack) * proven_peak(T.after(rest), discrete) ** 2 * rest
    return Proof((1 + slack) * proof.cost, Multiplier(hermitian(W), mu))
