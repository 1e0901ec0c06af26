"""The worst correlated disturbance, by an exchange method for semi-infinite programs.

The weight must stay above T*T at every frequency. Each round finds the cheapest weight that does so at a few
frequencies. The dual of that problem is a disturbance with sinusoids at those frequencies, which gives a lower bound.
The weight, raised until it holds everywhere, gives an upper bound. The frequencies at which it is violated most join
the next round, and those that carry no power leave. The search ends when the two bounds meet, or after a fixed
number of rounds.

The weight Pi is a polynomial in z^-1, whose coefficients are its *taps*. A `Multiplier` has the unknowns that give
them. Without bounds on the autocorrelation there is one tap, W. The *load* at a frequency is the least l for which T*T
<= Pi + (l - 1) taps[0], so the weight is violated where the load is above 1. The *neutral* weight treats all directions
of a typical disturbance alike.
"""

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
from .._linalg.response import Response
from .cuts import FrequencyCuts, Scan
from .master import Master, affordable_rounds, smoothed_master, solve_master

_MAX_ROUNDS = 60
# So many peaks of the load give the first frequencies, and at least so many are looked at in each round.
_FIRST_PEAKS = 3
_PEAKS = 4
# The next four are fractions of tol. The first is the accuracy of the last rounds' problems.
_MASTER_ACCURACY = 0.05
# The margin that each round's weight gets, which keeps it positive definite.
_ROUND_MARGIN = 0.3
# The bounds have met when they are this close.
_CLOSED_GAP = 0.8
# The margin that the final weight gets for its test at all frequencies.
_FINAL_MARGIN = 0.1
# Earlier rounds need only this fraction of the gap that is still open.
_GAP_FRACTION = 0.003
# The duals meet bounds on the autocorrelation only as well as the problem is solved, so it is then this much finer.
_FINER_WITH_BOUNDS = 30
# A frequency leaves if it carries less than this fraction of tol of the cost.
_IDLE = 1e-3
# A cost below this fraction of the first bound counts as zero.
_ZERO_COST = 1e-9
# A weight that is exceeded by more than this factor is too poor to scale the next round.
_FAR_OFF = 2.0


class Lines(NamedTuple):
    """Sinusoids in the ball, and their cost. They meet any bounds as well as the master problem was solved."""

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
    search = _Exchange(T, ambiguity, tol, start)
    for _ in range(rounds):
        is_done = search.round()
        progress.cost_bounds(search.lines.cost, search.upper)
        if is_done:
            break
    return search.lines, search.multiplier


class _Exchange:
    """`lines` is the worst disturbance so far. `multiplier` is the best so far, and costs about `upper`."""

    def __init__(self, T: Realization, ambiguity: AmbiguitySet, tol: float, start: Multiplier | None):
        self._T = T
        self._ambiguity = ambiguity
        self._tol = tol
        self._response = Response(T, discrete=True, entrywise=False)
        self._peak_count = _PEAKS + 2 * ambiguity.lags  # each lag lets the load rise and fall once more
        self._scan = Scan(self._cuts_at, ambiguity.grid(self._response.poles))

        frequencies, loads = self._scan.peaks(ambiguity.taps(ambiguity.neutral), _FIRST_PEAKS)
        self.multiplier = ambiguity.neutral.scaled(loads.max() or 1.0)
        self.upper = ambiguity.cost(self.multiplier)
        self._centre = self.multiplier  # each round's problem is scaled around it
        if start is not None:
            self._centre = start
            frequencies = np.append(frequencies, self._scan.peaks(ambiguity.taps(start), self._peak_count)[0])
        even = ambiguity.first_frequencies()
        self._cuts = self._cuts_at(np.unique(np.append(frequencies, even)))
        self._few_cuts = 6 * len(even) + 2 * ambiguity.size  # below so many, none is dropped

        self.lines = Lines(-np.inf, self._cuts.frequency, self._cuts.energy)
        self._scale = self.upper  # the size of the cost
        self._least_scale = _ZERO_COST * self.upper
        self._open_gap = self.upper

    def round(self) -> bool:
        """Whether the bounds have met."""
        ambiguity = self._ambiguity
        master = solve_master(ambiguity, self._centre, [self._cuts], signals=[], accuracy=self._accuracy())
        lines = _into_ball(self._cuts, master.spectra[0], ambiguity)
        if lines.cost > self.lines.cost:
            self.lines = lines
        self._scale = max(abs(ambiguity.cost(master.multiplier)), self._least_scale)

        weight = self._with_margin(master.multiplier, _ROUND_MARGIN)
        taps = ambiguity.taps(weight)
        frequencies, loads = self._scan.peaks(taps, self._peak_count + ambiguity.size // 2)
        # Raising W by the excess load times the mean weight covers every frequency.
        covering = weight.raised(max(loads.max() - 1, 0) * taps[0])
        cost = ambiguity.cost(covering)
        violated = frequencies[loads > 1 - self._tol]
        is_far_off = loads.max() > _FAR_OFF

        # A negative cost proves that no disturbance meets the bounds, so there is nothing more to find.
        if cost - self.lines.cost <= _CLOSED_GAP * self._tol * self._scale or cost < 0:
            final = self._with_margin(covering, _FINAL_MARGIN)
            missed = _missed_frequency(self._T, ambiguity, final)
            if missed is None:
                self.multiplier = final
                self.upper = cost
                return True
            self._scan.extend(missed)
            violated = np.append(violated, missed)
            is_far_off = True
        elif cost < self.upper:
            self.multiplier = covering
            self.upper = cost
        self._centre = covering if is_far_off else weight
        self._exchange(violated, master)
        return False

    def _exchange(self, violated: Array, master: Master) -> None:
        present = self._cuts.frequency
        new = _with_neighbours(violated, present)
        if len(new) == 0:  # only a finer solution can help
            self._open_gap = 0.0
            return
        self._open_gap = self.upper - self.lines.cost
        if len(present) >= self._few_cuts:
            stays = (master.usage[0] > _IDLE * self._tol) | np.isin(present, (0, np.pi))
            self._cuts = self._cuts.take(np.flatnonzero(stays))
        self._cuts = self._cuts.joined(self._cuts_at(new))

    def _accuracy(self) -> float:
        """To which the next round's problem is solved, in the units of the cost."""
        final = _MASTER_ACCURACY * self._tol * self._scale
        if len(self._ambiguity.bounds):
            return final / _FINER_WITH_BOUNDS
        return max(final, _GAP_FRACTION * self._open_gap)

    def _with_margin(self, multiplier: Multiplier, fraction: float) -> Multiplier:
        return multiplier.raised(fraction * self._tol * self._scale * self._ambiguity.margin(multiplier))

    def _cuts_at(self, frequencies: Array) -> FrequencyCuts:
        return FrequencyCuts.of_gains(frequencies, self._response(frequencies))


def spread_lines(
    T: Realization, ambiguity: AmbiguitySet, grid: Array, centre: Multiplier, smoothing: float
) -> tuple[float, Lines]:
    """A smooth stand-in for the cost, and its disturbance, which has some power at every frequency of the grid."""
    cuts = FrequencyCuts.of_gains(grid, Response(T, discrete=True, entrywise=False)(grid))
    cost, powers = smoothed_master(ambiguity, centre, cuts, smoothing)
    return cost, _into_ball(cuts, powers, ambiguity)


def _with_neighbours(peaks: Array, present: Array) -> Array:
    """A peak moves as the weight changes, mostly towards the cut next to it, so the point half way is added too."""
    nearest = present[abs(peaks[:, None] - present).argmin(axis=1)]
    return np.setdiff1d(np.append(peaks, (peaks + nearest) / 2), present)


def _missed_frequency(T: Realization, ambiguity: AmbiguitySet, multiplier: Multiplier) -> Array | None:
    """Where the level-set test finds the weight violated, if anywhere."""
    try:
        weighted = product(T, ambiguity.whitening_filter(multiplier))
        peak, where = peak_gain(Response(weighted, discrete=True, entrywise=False))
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
        multiplier = worst_lines(static(ambiguity.normaliser), ambiguity, tol=0.1, progress=Progress(display=False))[1]
        if ambiguity.cost(multiplier) < 0:
            culprits = np.flatnonzero(multiplier.mu > 1e-3 * multiplier.mu.max()).tolist()
            raise DrcValueError(f"no disturbance in the ball meets the bounds in autocorr (see those at {culprits})")
