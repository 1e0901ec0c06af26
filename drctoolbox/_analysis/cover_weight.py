"""A stable, minimum-phase weight W that lies just above a sampled error e. It solves

    minimise   mean over log w of log |W(w)|  +  2 max over w of log |W(w)|   subject to   |W(w)| >= e(w).

The mean makes W hug the error, and the maximum keeps it from a high, narrow peak that the mean would hardly notice.
The search keeps only a few of the constraints, and adds those that its result violates most (an exchange method, as in
Hettich and Kortanek, Semi-infinite programming, 1993). Each order starts from the weights of the orders below.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from .._interface.errors import DrcValueError
from .._linalg.arrays import Array
from .._linalg.peak import highest_maxima
from .._linalg.realization import Realization
from .fitting import Band, Sections, least_squares_fit

# An error below this fraction of the largest need not be followed.
_FLOOR = 1e-3
# The factor on the maximum in the cost. With 1, weights of low order peak some 20% above a resonant error.
_PEAK_FACTOR = 2.0
# The mean runs over so many frequencies of the band, and the exchange starts on about as many.
_POINTS = 60
# It also takes those at these factors outside the band, so that W does not stray there.
_OUTSIDE = np.array([3, 10, 30, 300, np.inf])
# Each round adds up to so many frequencies at which W is too low, and as many of its peaks.
_ADDED_POINTS = 10
# The exchange converges in two or three rounds, as a rule.
_MAX_ROUNDS = 8
# A round has converged if the cost on all frequencies is within this of the cost on its few: 0.1% of the gain.
_CONVERGED = 1e-3
# More states must lower the cost by this, which is 1% of the gain.
_WORTHWHILE = 1e-2
# The search ends after so many orders in a row that are not worthwhile. A resonance needs two states at once.
_PATIENCE = 2
# SLSQP's own limits. The exchange checks its result, so it need not be exact.
_SLSQP = {"maxiter": 100, "ftol": 1e-6}


class ErrorCurve:
    """The errors at the rising positive frequencies `w`. They change within the `band`, and so does the weight."""

    def __init__(self, w: Array, errors: Array, band: Band):
        self.w, self.band = w, band
        self._logs = np.log(np.maximum(errors, _FLOOR * errors.max()))
        below, above = band[0] / _OUTSIDE[::-1], band[1] * _OUTSIDE
        self.averaged = np.concatenate([below, np.geomspace(*band, _POINTS), above]).clip(w[0], w[-1])

    def at(self, w: Array) -> Array:
        """The logarithm of the error."""
        return np.interp(np.log(w), np.log(self.w), self._logs)

    def first_points(self) -> Array:
        """The largest error between any two averaged frequencies. So an error that swings is taken at its crests."""
        cells = np.searchsorted(self.averaged, self.w)
        by_size = np.argsort(-self._logs, kind="stable")
        return self.w[by_size[np.unique(cells[by_size], return_index=True)[1]]]

    def points_for(self, fit: Sections) -> Array:
        """All frequencies, with the weight's own resonances."""
        return np.union1d(self.w, fit.corners().clip(self.w[0], self.w[-1]))

    def touching(self, fit: Sections) -> Sections:
        """The weight with the least gain that covers the errors."""
        w = self.points_for(fit)
        return fit.amplified((self.at(w) - _log_gains(fit, w)).max())

    def cost(self, fit: Sections) -> float:
        mean, peak = _log_gains(fit, self.averaged).mean(), _log_gains(fit, self.points_for(fit)).max()
        return float(mean + _PEAK_FACTOR * peak)


def _log_gains(fit: Sections, w: Array) -> Array:
    return fit.on(w).log_magnitude(fit.parameters)[0]


def covering_weight(target: ErrorCurve, order: int, peak_ratio: Callable[[Realization], float]) -> Realization:
    """Of at most this order. `peak_ratio` gives the largest e / |W| over all frequencies, by which W is multiplied."""

    def proven(fit: Sections) -> Sections:
        ratio = peak_ratio(fit.realization(fit.parameters))
        if ratio == np.inf:
            raise DrcValueError("no bound on the error could be proven; give undamped poles and zeros some damping")
        return fit.amplified(np.log(ratio))

    constant = target.touching(Sections(target.first_points(), [], np.zeros(1), target.band))
    by_order = [constant]
    best, best_order = proven(constant), 0
    for states in range(1, order + 1):
        if states > best_order + _PATIENCE:
            break
        found = min((_exchanged(target, start) for start in _starts(target, by_order)), key=target.cost)
        by_order.append(found)
        to_beat = target.cost(best) - _WORTHWHILE
        if target.cost(found) >= to_beat:
            continue
        found = proven(found)
        if target.cost(found) < to_beat:
            best, best_order = found, states
    return best.realization(best.parameters)


def _starts(target: ErrorCurve, by_order: list[Sections]) -> Iterator[Sections]:
    """For the next order: a fresh fit, and the last two weights with a factor that cancels where they are loosest."""
    w = target.first_points()
    yield least_squares_fit(w, target.at(w), np.ones(len(w)), len(by_order), band=target.band)
    for degree, fit in enumerate(reversed(by_order[-2:]), start=1):
        loosest = w[(_log_gains(fit, w) - target.at(w)).argmax()]
        corner = float(np.clip(loosest, *target.band))
        yield fit.with_cancelling_pair(degree, corner)


def _exchanged(target: ErrorCurve, start: Sections) -> Sections:
    """The best weight that the exchange method finds from this start."""
    best = fit = target.touching(start)
    for _ in range(_MAX_ROUNDS):
        promised, fit = _minimised(target, fit)
        best = min(best, target.touching(fit), key=target.cost)
        if target.cost(best) <= promised + _CONVERGED:
            break
        w = target.points_for(fit)
        gains = _log_gains(fit, w)
        worst = np.append(highest_maxima(target.at(w) - gains, _ADDED_POINTS), highest_maxima(gains, _ADDED_POINTS))
        fit = target.touching(fit).on(np.union1d(fit.w, w[worst]))
    return best


def _minimised(target: ErrorCurve, fit: Sections) -> tuple[float, Sections]:
    """The least cost and its weight, with the constraints at the fit's own frequencies. x is [parameters, peak]."""
    averaged, lowest = fit.on(target.averaged), target.at(fit.w)

    def cost(x: Array) -> tuple[float, Array]:
        gains, J = averaged.log_magnitude(x[:-1])
        return gains.mean() + _PEAK_FACTOR * x[-1], np.append(J.mean(axis=0), _PEAK_FACTOR)

    def slacks(x: Array) -> Array:
        gains = fit.log_magnitude(x[:-1])[0]
        return np.append(gains - lowest, x[-1] - gains)

    def slopes(x: Array) -> Array:
        J = fit.log_magnitude(x[:-1])[1]
        return np.block([[J, np.zeros((len(J), 1))], [-J, np.ones((len(J), 1))]])

    found = scipy.optimize.minimize(
        cost,
        np.append(fit.parameters, _log_gains(fit, fit.w).max()),
        jac=True,
        method="SLSQP",
        bounds=[*fit.limits().T, (-np.inf, np.inf)],
        constraints={"type": "ineq", "fun": slacks, "jac": slopes},
        options=_SLSQP,
    )
    if not np.isfinite(found.x).all():
        return np.inf, fit
    return float(found.fun), fit.with_parameters(found.x[:-1])
