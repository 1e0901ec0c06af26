"""The one verifier: what a given loop is proven to cost.

Each figure is computed twice, the second time from matrices changed in their last bits, and raised by a
multiple of the difference. A loop whose cost depends on rounding therefore cannot look good.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array, hermitian, magnitude
from .._linalg.lyapunov import doubly_summed_weight, summed_weight, white_noise_weight
from .._linalg.peak import PEAK_ACCURACY, largest_gains, peak_gain
from .._linalg.realization import Realization, are_stable, jiggled, product
from .._linalg.response import Response, covering_grid

SAFETY = 6.0
_GRID_POINTS = 200
# Up to this order, twice the precision takes a fraction of a second.
_DOUBLED_ORDER = 60


class Proof(NamedTuple):
    cost: float
    multiplier: Multiplier
    doubt: float = 0.0  # the part of the cost that is an allowance for rounding
    parts: tuple[Proof, ...] = ()  # one per source


def unproven(size: int) -> Proof:
    return Proof(np.inf, Multiplier(np.diag(np.full(size, np.inf))))


def _agree(weights: list[Array], spread: Array) -> bool:
    sizes = [spread.T @ W @ spread for W in weights]
    return bool(sizes) and magnitude(sizes[0] - sizes[1]) <= 1e-9 * magnitude(sizes[0])


def prove_white(T: Realization, discrete: bool, ball: Ball, strict: bool = False) -> Proof:
    """The worst case over white disturbances, sigma(B'PB + D'D). In continuous time D must be zero.

    Smith's iteration proves stability by converging, but loses digits to large transients, where twice the
    precision and the Schur method take over. `strict` counts that loss as doubt too:
    a designed loop should not need care to be checked.
    """
    loops, spread = (T, jiggled(T)), ball.spread()
    weights: list[Array] = []
    for summed in (summed_weight, doubly_summed_weight)[: 1 + (len(T.A) <= _DOUBLED_ORDER)] if discrete else ():
        with contextlib.suppress(np.linalg.LinAlgError):
            weights = [summed(G) for G in loops]
        if _agree(weights, spread):
            break
    if discrete and strict and not weights:
        return unproven(ball.size)
    if not _agree(weights, spread):
        try:
            weights = [white_noise_weight(G, discrete) for G in loops] + strict * weights
        except np.linalg.LinAlgError:
            return unproven(ball.size)
    W = weights[0]
    for other in weights[1:]:
        values, vectors = np.linalg.eigh(spread.T @ (weights[0] - other) @ spread)
        back = np.linalg.solve(spread.T, vectors)
        W = W + SAFETY * (back * abs(values)) @ back.T
    cost = ball.support(W).value
    if not cost >= 0:
        return unproven(ball.size)
    return Proof(cost, Multiplier(hermitian(W)), max(cost - ball.support(weights[0]).value, 0.0))


def proven_peak(T: Realization, discrete: bool) -> float:
    """An upper bound on the H-infinity norm."""
    response = Response(T, discrete, entrywise=False)
    if not are_stable(response.poles, discrete):
        return np.inf
    peak, where = peak_gain(response, _GRID_POINTS)
    other = Response(jiggled(T), discrete, entrywise=False)
    if not are_stable(other.poles, discrete) or peak == np.inf:
        return np.inf
    grid = np.append(covering_grid(response.poles, discrete, 20), where if where < np.inf else 0)
    gains = largest_gains(response(grid))
    noise = abs(largest_gains(other(grid)) - gains)
    return float(max(peak * (1 + PEAK_ACCURACY), (gains + SAFETY * noise).max()))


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
    if rank == size or proof.cost == np.inf:
        return proof if rank == size else unproven(size)
    if proof.parts:
        return proof._replace(multiplier=proof.multiplier._replace(W=reach @ proof.multiplier.W @ reach.T))
    if white:
        with contextlib.suppress(np.linalg.LinAlgError):
            return proof._replace(multiplier=Multiplier(white_noise_weight(T, discrete)))
        return unproven(size)
    # |a + b|^2 <= (1 + slack) |a|^2 + (1 + 1/slack) |b|^2
    rest = np.eye(size) - reach @ reach.T
    W, mu = proof.multiplier.scaled(1 + slack)
    W = reach @ W @ reach.T + (1 + 1 / slack) * proven_peak(T.after(rest), discrete) ** 2 * rest
    return Proof((1 + slack) * proof.cost, Multiplier(hermitian(W), mu))
