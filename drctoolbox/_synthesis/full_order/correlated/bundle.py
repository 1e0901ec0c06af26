"""The cheapest weight that some controller keeps T*T below, by a proximal bundle method with matrix cuts.

The feasible weights form a convex set, which is known only through the oracle. Every weight that the oracle tests
yields cuts: matrix inequalities that all feasible weights obey. The least cost subject to the cuts so far is an SDP,
the master problem. Its value is a lower bound on the optimum, and every feasible weight gives an upper bound.

Each round solves the master problem with a proximal term, which holds the solution near the centre, the last feasible
weight. That solution is usually just infeasible, so it is raised a little before it is tested. A feasible trial becomes
the centre, and most trials add a cut. The search ends when the bounds meet or stop approaching each other, when too
many trials stay undecided, when the time is up, and after `_MAX_ROUNDS` at the latest.

A weight that varies with frequency is a polynomial in z^-1. Its coefficients are its *taps*, and a `Multiplier` has the
unknowns that give them. The *load* of a cut is above 1 where the weight violates it. A singular plant has extra inputs,
whose weight is the fixed `level`. What they add to the cost is called the `regularisation`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._ambiguity.sets import Multiplier
from ...._interface.progress import Progress
from ...._linalg.arrays import Array
from ...._worst_case.cuts import FrequencyCuts, SignalCut
from ...._worst_case.master import Master, solve_master
from ..objective import ALLOWANCE
from .oracle import Bracket, Oracle

_MAX_ROUNDS = 120
# The search gives up after more than so many trials that are neither feasible nor excluded by a cut.
_MAX_FAILURES = 6
# A round has stalled if it leaves this fraction of the gap.
_STALLED_GAP = 0.98
_MAX_STALLED_ROUNDS = 15
# A gap below this fraction of the allowance for regularisation is not worth closing.
_GAP_WITHIN_ALLOWANCE = 0.1

# Up to this many unknowns, plain cutting planes converge as fast and need one SDP a round, not two.
_FEW_UNKNOWNS = 6
# The factor of the proximal term is its stiffness.
_FIRST_STIFFNESS = 0.3
_SOFTENING_AFTER_SUCCESS = 1.3
_STIFFENING_AFTER_CUT = 1.25
_STIFFENING_AFTER_FAILURE = 4.0
# The back-off is the fraction of the predicted improvement that is given up to land inside the feasible set.
_MIN_BACK_OFF = 0.35
# A new cut raises it up to this. Only an undecided trial raises it further.
_MAX_BACK_OFF = 0.55
_BACK_OFF_GROWTH = 1.5

# Each SDP is solved to this fraction of the gap that is aimed for. More accuracy would be wasted.
_SDP_ACCURACY = 0.03
# While the gap is still wide, that aim is this fraction of it.
_INTERIM_GAP = 0.1
# The lower bound costs a second SDP, so it waits until the predicted improvement is below so many times tol.
_NEARLY_DONE = 10.0
# It is also computed in so many last rounds, so that the rounds do not run out without one.
_LAST_ROUNDS = 3
# An extra trial lies this fraction of the way towards the multiplier that attains the lower bound.
_TOWARDS_BOUND = 0.3
# Once there is a lower bound, trials stay inside the cuts by this fraction of the gap.
_INSIDE_GAP = 0.3

# More signals in a cut save few rounds and make each slower.
_MAX_SIGNALS = 5
# A cut that carries less than this fraction of the cost is idle.
_IDLE_USAGE = 1e-5
# A cut is dropped once it has been idle for more than so many rounds.
_MAX_IDLE_ROUNDS = 4
# A frequency with this load may soon bind, so its cut is added early.
_NEARLY_BINDING = 0.7
# Bisections between an infeasible point and the centre, in search of a cut.
_MAX_BISECTIONS = 10


def cheapest_multiplier(
    oracle: Oracle, start: Bracket, tol: float, progress: Progress, rounds: int, *, is_near: bool
) -> Bracket:
    """Descend from `start` until the gap is `tol`, or small against what regularisation costs the lower bound.

    A start that `is_near` the optimum mostly needs only its lower bound, so that is tried first.
    """
    search = _BundleSearch(oracle, start, tol, progress)
    if is_near:
        search.raise_bound(search.solve(gap=0.0, stiffness=0.0))
        progress.cost_bounds(search.lower, search.upper)
    if not (is_near and search.is_closed()):
        search.run(min(rounds, _MAX_ROUNDS))
    return Bracket(search.best, start.level, min(search.lower, search.upper), search.regularisation)


class _BundleSearch:
    def __init__(self, oracle: Oracle, start: Bracket, tol: float, progress: Progress):
        ambiguity = oracle.ambiguity
        self._ambiguity = ambiguity
        self._tol = tol
        self._progress = progress
        unknowns = ambiguity.size * (ambiguity.size + 1) // 2 + len(ambiguity.bounds)
        self._is_proximal = unknowns > _FEW_UNKNOWNS

        self.best = start.multiplier
        self.upper = ambiguity.cost(self.best)
        self.lower = 0.0
        self.regularisation = 0.0  # the part of `lower` that is due to regularisation

        self._centre = start.multiplier
        self._improvement = self.upper  # on the centre, as the last master problem has predicted it
        self._stiffness = _FIRST_STIFFNESS
        self._back_off = _MIN_BACK_OFF
        self._failures = 0
        self._bundle = _Bundle(oracle, start.level)
        self._bundle.examine(self._centre)

    def run(self, rounds: int) -> None:
        stalled_rounds = 0
        for rounds_left in reversed(range(rounds)):
            gap_before = self.upper - self.lower
            master, relaxed = self._solve_masters(rounds_left)
            self._progress.cost_bounds(self.lower, self.upper)
            if self.is_closed() or self._progress.is_out_of_time():
                return
            self._bundle.prune(master)
            trial = self._backed_off(master.multiplier)
            if relaxed is not None and self._is_proximal:
                # The bound is held back by far-off multipliers, which only cuts from their direction exclude.
                self._bundle.examine(trial.towards(relaxed.multiplier, _TOWARDS_BOUND))
            is_feasible = self._try(trial)
            has_narrowed = self.upper - self.lower < _STALLED_GAP * gap_before
            # Until there is a lower bound, the gap says little, and any feasible trial counts as progress.
            if has_narrowed or (relaxed is None and is_feasible):
                stalled_rounds = 0
            else:
                stalled_rounds += 1
            if self._failures > _MAX_FAILURES or stalled_rounds > _MAX_STALLED_ROUNDS:
                return

    def is_closed(self) -> bool:
        not_worth_closing = _GAP_WITHIN_ALLOWANCE * ALLOWANCE * self.regularisation
        return self.upper - self.lower <= max(self._tol * self.upper, not_worth_closing) or self.upper <= 0

    def solve(self, gap: float, stiffness: float) -> Master:
        """Solve the master problem, as accurately as is useful while `gap` remains to be closed."""
        accuracy = _SDP_ACCURACY * max(self._tol * self.upper, _INTERIM_GAP * gap)
        return self._bundle.solve(self._centre, accuracy, stiffness)

    def raise_bound(self, relaxed: Master) -> None:
        """Only a master problem without the proximal term gives a lower bound."""
        if (relaxed.bound, relaxed.regularisation) > (self.lower, self.regularisation):
            self.lower = relaxed.bound
            self.regularisation = relaxed.regularisation

    def _solve_masters(self, rounds_left: int) -> tuple[Master, Master | None]:
        """The master problem that gives the next trial, and the one that gives the lower bound, if that is due."""
        master = self.solve(self._improvement, self._stiffness if self._is_proximal else 0.0)
        self._improvement = self._ambiguity.cost(self._centre) - self._ambiguity.cost(master.multiplier)
        is_nearly_done = self._improvement < _NEARLY_DONE * self._tol * self.upper
        if not self._is_proximal:
            relaxed = master
        elif self.lower or is_nearly_done or rounds_left < _LAST_ROUNDS:
            relaxed = self.solve(self._known_gap(), stiffness=0.0)
        else:
            return master, None
        self.raise_bound(relaxed)
        # A cut is in use if either problem needs it.
        usage = [np.maximum(*pair) for pair in zip(master.usage, relaxed.usage)]
        return master._replace(usage=usage), relaxed

    def _known_gap(self) -> float:
        """The gap between the bounds, or 0 while there is no lower bound."""
        return self.upper - self.lower if self.lower > 0 else 0.0

    def _backed_off(self, multiplier: Multiplier) -> Multiplier:
        """The cuts enclose the feasible set, so a point on them must be raised to have a chance of being feasible."""
        extra_cost = max(
            self._back_off * self._improvement, self._tol * self.upper / 2, _INSIDE_GAP * self._known_gap()
        )
        return multiplier.raised(extra_cost * self._ambiguity.margin(self._centre))

    def _try(self, trial: Multiplier) -> bool:
        """Test a multiplier, and adapt the next step to the result. Returns whether it is feasible."""
        found = self._bundle.examine(trial)
        if found.is_feasible:
            self._centre = trial
            self._stiffness /= _SOFTENING_AFTER_SUCCESS
            self._back_off = max(self._back_off / 2, _MIN_BACK_OFF)
            cost = self._ambiguity.cost(trial)
            if cost < self.upper:
                self.best = trial
                self.upper = cost
        elif found.is_excluded or self._bundle.separate(trial, self._centre):
            self._stiffness *= _STIFFENING_AFTER_CUT
            self._back_off = min(self._back_off * _BACK_OFF_GROWTH, _MAX_BACK_OFF)
        else:
            # No cut keeps the master problem from proposing the same point again, so the step must shrink.
            self._stiffness *= _STIFFENING_AFTER_FAILURE
            self._back_off = (1 + self._back_off) / 2
            self._failures += 1
        return found.is_feasible


class _Examination(NamedTuple):
    is_feasible: bool
    is_excluded: bool  # by a cut that has been added


_EXCLUDED = _Examination(is_feasible=False, is_excluded=True)
_UNDECIDED = _Examination(is_feasible=False, is_excluded=False)


class _Bundle:
    """The cuts found so far. `level` is the weight of the inputs that regularisation added."""

    def __init__(self, oracle: Oracle, level: float):
        ambiguity = oracle.ambiguity
        self._oracle = oracle
        self._level = level
        self._signals_per_cut = min(ambiguity.size, _MAX_SIGNALS) + ambiguity.lags
        frequencies = ambiguity.first_frequencies()
        self._families = [self._at_level(scan.family(frequencies)) for scan in oracle.scans]
        self._signals: list[SignalCut] = []
        # For how many rounds each cut has been idle. The first cuts keep the master problem bounded, so their count
        # starts too low for them ever to be dropped.
        self._idle_frequencies = [np.full(len(frequencies), -_MAX_ROUNDS) for _ in oracle.scans]
        self._idle_signals: Array = np.zeros(0, int)

    def solve(self, centre: Multiplier, accuracy: float, stiffness: float) -> Master:
        return solve_master(self._oracle.ambiguity, centre, self._families, self._signals, accuracy, stiffness)

    def examine(self, multiplier: Multiplier) -> _Examination:
        """Test a multiplier and add its cuts. Those at single frequencies are cheaper, so they come first."""
        oracle = self._oracle
        shape = multiplier.scaled(1 / self._level)
        if self._add_frequencies(shape):
            return _EXCLUDED
        try:
            verdict = oracle.test(shape, self._level, self._signals_per_cut)
            if verdict.signals is None:
                # A Riccati equation has failed. Either the grids have missed a violated frequency, or the solver erred.
                oracle.refine_scans(shape, self._level)
                if self._add_frequencies(shape):
                    return _EXCLUDED
                verdict = oracle.test(shape, self._level, self._signals_per_cut, persist=True)
        except np.linalg.LinAlgError:
            return _UNDECIDED
        if verdict.signals is None:
            return _UNDECIDED
        self._signals.append(oracle.cut(verdict, shape, self._level, self._signals_per_cut))
        self._idle_signals = np.append(self._idle_signals, 0)
        return _Examination(verdict.feasible, is_excluded=verdict.signals.loads[0] > 1)

    def separate(self, outside: Multiplier, inside: Multiplier) -> bool:
        """Bisect in search of a cut that excludes the point `outside`. Returns whether one was found.

        Far outside the feasible set, the Riccati solutions may give no such cut. Nearer its boundary they do.
        """
        taps = self._oracle.ambiguity.taps(outside)
        for _ in range(_MAX_BISECTIONS):
            middle = inside.towards(outside, 0.5)
            found = self.examine(middle)
            if found.is_excluded or (found.is_feasible and self._signals[-1].excludes(taps)):
                return True
            if found.is_feasible:
                inside = middle
            else:
                outside = middle
        return False

    def prune(self, master: Master) -> None:
        """Drop the cuts that have been idle for too long."""
        for k, family in enumerate(self._families):
            kept, self._idle_frequencies[k] = _count_idle_round(self._idle_frequencies[k], master.usage[k])
            self._families[k] = family.take(kept)
        if self._signals:
            kept, self._idle_signals = _count_idle_round(self._idle_signals, master.usage[-1])
            self._signals = [self._signals[i] for i in kept]

    def _add_frequencies(self, shape: Multiplier) -> bool:
        """Add the cuts at the most loaded frequencies. Returns whether one of them is violated."""
        taps = self._oracle.ambiguity.taps(shape)
        count = 4 + 2 * len(taps)  # a weight with more lags binds at more frequencies
        is_violated = False
        for k, scan in enumerate(self._oracle.scans):
            peaks, loads = scan.peaks(taps, count, level=self._level)
            if loads.max() >= 1:
                is_violated = True
            new = peaks[(loads > _NEARLY_BINDING) & ~np.isin(peaks, self._families[k].frequency)]
            if len(new):
                self._families[k] = self._families[k].joined(self._at_level(scan.family(new)))
                self._idle_frequencies[k] = np.append(self._idle_frequencies[k], np.zeros(len(new), int))
        return is_violated

    def _at_level(self, cuts: FrequencyCuts) -> FrequencyCuts:
        """The scans give regularisation's inputs the weight 1, and the master problem gives them the level."""
        regularisation = cuts.regularisation + (self._level - 1) * cuts.fixed
        return cuts._replace(fixed=self._level * cuts.fixed, regularisation=regularisation)


def _count_idle_round(idle_rounds: Array, usage: Array) -> tuple[Array, Array]:
    """The indices of the cuts to keep, and for how many rounds these have been idle."""
    idle_rounds = np.where(usage < _IDLE_USAGE, idle_rounds + 1, np.minimum(idle_rounds, 0))
    kept = np.flatnonzero(idle_rounds <= _MAX_IDLE_ROUNDS)
    return kept, idle_rounds[kept]
