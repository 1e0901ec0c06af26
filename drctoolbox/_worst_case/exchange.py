"""The worst correlated disturbance: optimise over a few frequencies, add the most violated, repeat."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import aligned_roots
from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._interface.errors import DrcValueError
from .._interface.progress import Progress
from .._linalg.arrays import Array, hermitian, magnitude
from .._linalg.peak import peak_gain
from .._linalg.realization import Realization, product, static
from .._linalg.response import Response, covering_grid
from .cuts import FrequencyCuts, Scan
from .master import affordable_rounds, smoothed_master, solve_master

_MAX_ROUNDS = 60


class Lines(NamedTuple):
    """A disturbance in the set, made of sinusoids, and its cost."""

    cost: float
    frequencies: Array
    powers: Array

    def autocovariances(self, lags: int) -> Array:
        """E w(t) w(t-k)' for k from 0."""
        return np.tensordot(np.exp(1j * np.outer(np.arange(lags + 1), self.frequencies)), self.powers, 1).real


def worst_lines(
    T: Realization, ambiguity: AmbiguitySet, tol: float, progress: Progress, start: Multiplier | None = None
) -> tuple[Lines, Multiplier]:
    """The disturbance, and a multiplier that costs about `tol` more. The multiplier is still to be verified."""
    rounds = min(affordable_rounds(ambiguity), _MAX_ROUNDS)
    response, m = Response(T, True, entrywise=False), ambiguity.size

    def family(frequencies: Array) -> FrequencyCuts:
        return FrequencyCuts.of_gains(frequencies, response(frequencies))

    scan = Scan(family, covering_grid(response.poles, True, 60 + 8 * ambiguity.lags))
    where, loads = scan.peaks(ambiguity.taps(ambiguity.neutral), 3)
    best = centre = ambiguity.neutral.scaled(loads.max() or 1.0)
    upper = ambiguity.cost(best)
    if start is not None:
        centre = start
        where = np.append(where, scan.peaks(ambiguity.taps(start), 4 + 2 * ambiguity.lags)[0])
    cuts = family(np.unique(np.append(where, np.linspace(0, np.pi, 2 * ambiguity.lags + 2))))
    lines, scale, gap, kept = Lines(-np.inf, cuts.frequency, cuts.energy), upper, upper, 2 * ambiguity.lags + 2
    floor = 1e-9 * upper
    for _ in range(rounds):
        accuracy = max(0.05 * tol * scale, 0.003 * gap if len(ambiguity.bounds) == 0 else 0)
        master = solve_master(ambiguity, centre, [cuts], [], accuracy if len(ambiguity.bounds) == 0 else accuracy / 30)
        lines = max(lines, _into_ball(cuts, master.spectra[0], ambiguity), key=lambda found: found.cost)
        scale = max(abs(ambiguity.cost(master.multiplier)), floor)
        centre = master.multiplier.raised(0.3 * tol * scale * ambiguity.margin(master.multiplier))
        taps = ambiguity.taps(centre)
        where, loads = scan.peaks(taps, 4 + 2 * ambiguity.lags + m // 2)
        # Raising W by the excess load times the mean weight covers every frequency.
        covering = centre.raised(max(loads.max() - 1, 0) * taps[0])
        cost = ambiguity.cost(covering)
        if cost - lines.cost <= 0.8 * tol * scale or cost < 0:
            missed = _missed_frequency(T, ambiguity, covering.raised(0.1 * tol * scale * ambiguity.margin(covering)))
            if missed is None:
                progress.cost_bounds(lines.cost, cost)
                return lines, covering.raised(0.1 * tol * scale * ambiguity.margin(covering))
            scan.extend(missed)
            where, loads = np.append(where, missed), np.append(loads, np.full(len(missed), np.inf))
        elif cost < upper:
            best, upper = covering, cost
        gap = upper - lines.cost
        progress.cost_bounds(lines.cost, upper)
        new = _with_neighbours(where[loads > 1 - tol], cuts.frequency)
        used = (
            (master.usage[0] > 1e-3 * tol)
            | (len(cuts.frequency) < 6 * kept + 2 * m)
            | np.isin(cuts.frequency, (0, np.pi))
        )
        cuts = cuts.take(np.flatnonzero(used)).joined(family(new)) if len(new) else cuts
        gap = gap if len(new) else 0.0
        centre = covering if loads.max() > 2 else centre
    return lines, best


def spread_lines(
    T: Realization, ambiguity: AmbiguitySet, grid: Array, centre: Multiplier, smoothing: float
) -> tuple[float, Lines]:
    """A smooth stand-in for the cost, and its disturbance, which has some power at every frequency of the grid."""
    cuts = FrequencyCuts.of_gains(grid, Response(T, True, entrywise=False)(grid))
    cost, powers = smoothed_master(ambiguity, centre, cuts, smoothing)
    return cost, _into_ball(cuts, powers, ambiguity)


def _with_neighbours(peaks: Array, present: Array) -> Array:
    """A peak moves as the weight changes, mostly towards the cut next to it, so the point half way is added too."""
    nearest = present[abs(peaks[:, None] - present).argmin(axis=1)]
    return np.setdiff1d(np.append(peaks, (peaks + nearest) / 2), present)


def _missed_frequency(T: Realization, ambiguity: AmbiguitySet, multiplier: Multiplier) -> Array | None:
    """Where the level-set test finds the weight violated, if anywhere."""
    try:
        peak, where = peak_gain(Response(product(T, ambiguity.whitening_filter(multiplier)), True, entrywise=False))
    except np.linalg.LinAlgError:  # the weight itself is not positive somewhere between the grid's points
        return np.linspace(0, np.pi, 50 * ambiguity.lags + 3)
    return np.array([where]) if peak > 1 else None


def _into_ball(cuts: FrequencyCuts, powers: Array, ambiguity: AmbiguitySet) -> Lines:
    """The duals meet the ball only to the solver's accuracy; the geodesic to the nominal leads into it."""
    ball = ambiguity.ball
    root, nominal = aligned_roots(powers.sum(axis=0).real, ball.cov)
    distance = magnitude(root - nominal)
    if distance > ball.radius:
        move = np.eye(ball.size) + (1 - ball.radius / distance) * (nominal - root) @ np.linalg.pinv(root, 1e-9)
        powers = move @ powers @ move.T
    return Lines(float(np.vdot(cuts.energy, powers).real), cuts.frequency, hermitian(powers))


def require_nonempty(ambiguity: AmbiguitySet) -> None:
    """A multiplier that proves a negative cost proves that no disturbance meets the bounds."""
    if len(ambiguity.bounds):
        multiplier = worst_lines(static(ambiguity.normaliser), ambiguity, 0.1, Progress(False))[1]
        if ambiguity.cost(multiplier) < 0:
            culprits = np.flatnonzero(multiplier.mu > 1e-3 * multiplier.mu.max()).tolist()
            raise DrcValueError(f"no disturbance in the ball meets the bounds in autocorr (see those at {culprits})")
