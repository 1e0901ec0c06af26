"""The cheapest weight that some controller keeps T*T below, by a proximal bundle method with matrix cuts."""

from __future__ import annotations

import numpy as np

from ...._ambiguity.sets import Multiplier
from ...._interface.progress import Progress
from ...._worst_case.cuts import FrequencyCuts, SignalCut
from ...._worst_case.master import Master, solve_master
from ..objective import ALLOWANCE
from .oracle import Bracket, Oracle

_MAX_ROUNDS = 120
# Signals per cut. More save few rounds and make each slower.
_SIGNALS = 5
# Up to this many unknowns, plain cutting planes converge as fast and need one SDP a round, not two.
_FEW_UNKNOWNS = 6
# The range of the share of the promised gain that is given up to land inside the feasible set.
_CAUTION = (0.35, 0.55)
# A cut that carries less than this share of the cost is idle, and is dropped once it has been for so many rounds.
_IDLE, _PATIENCE = 1e-5, 4
# A frequency with this share of the weight's load may soon bind, so its cut is added early.
_LOADED = 0.7
# Bisections between an infeasible point and the centre, in search of a cut.
_BISECTIONS = 10
# The proximal term's first weight. It softens after a feasible trial, stiffens after a cut, and much after neither.
_FIRST_STIFFNESS, _SOFTER, _STIFFER, _MUCH_STIFFER = 0.3, 1.3, 1.25, 4.0
# The caution grows by this factor after a cut.
_WARIER = 1.5
# Each SDP is solved to the first share of tol, or of the second share of the gap that is left: more would be wasted.
_SDP_ACCURACY, _OF_GAP = 0.03, 0.1
# A gap below this share of regularisation's allowance is not worth closing.
_OF_ALLOWANCE = 0.1
# The bound costs a second SDP, so it waits until the promised gain is below so many times tol, or the last rounds.
_NEARLY_DONE, _LAST_ROUNDS = 10.0, 3
# How far trials move towards the bound's own multiplier, and the share of the gap that they stay inside.
_TOWARDS_BOUND = 0.3
# The search ends after so many trials without a verdict, or so many rounds that leave this share of the gap.
_MAX_FAILURES, _MAX_IDLE_ROUNDS, _PROGRESS = 6, 15, 0.98


class _Bundle:
    """The cuts found so far. `level` is the weight of the inputs that regularisation added."""

    def __init__(self, oracle: Oracle, level: float):
        self.oracle, self.level, ambiguity = oracle, level, oracle.ambiguity
        self.count = min(ambiguity.size, _SIGNALS) + ambiguity.lags
        spaced = np.linspace(0, np.pi, 2 * ambiguity.lags + 2)
        self.families = [self._weighted(scan.family(spaced)) for scan in oracle.scans]
        self.signals: list[SignalCut] = []
        self._idle = [np.full(len(spaced), -_MAX_ROUNDS) for _ in oracle.scans] + [np.zeros(0, int)]

    def _weighted(self, cuts: FrequencyCuts) -> FrequencyCuts:
        return cuts._replace(
            fixed=self.level * cuts.fixed, regularisation=cuts.regularisation + (self.level - 1) * cuts.fixed
        )

    def examine(self, multiplier: Multiplier) -> tuple[bool, bool]:
        """Add the cuts at a multiplier. Returns whether it is feasible, and whether a new cut excludes it."""
        shape = multiplier.scaled(1 / self.level)
        if self._add_frequencies(shape):
            return False, True
        try:
            verdict = self.oracle.test(shape, self.level, self.count)
            if verdict.signals is None:
                self.oracle.refine_scans(shape, self.level)
                if self._add_frequencies(shape):
                    return False, True
                verdict = self.oracle.test(shape, self.level, self.count, persist=True)
        except np.linalg.LinAlgError:
            return False, False
        if verdict.signals is None:
            return False, False
        self.signals.append(self.oracle.cut(verdict, shape, self.level, self.count))
        self._idle[-1] = np.append(self._idle[-1], 0)
        return verdict.feasible, verdict.signals.loads[0] > 1

    def separate(self, outside: Multiplier, inside: Multiplier) -> bool:
        """Far outside, the Riccati solutions may give no cut that excludes a point. Nearer the boundary they do."""
        taps = self.oracle.ambiguity.taps(outside)
        for _ in range(_BISECTIONS):
            middle = inside.towards(outside, 0.5)
            feasible, excluded = self.examine(middle)
            if excluded or (feasible and self.signals[-1].excludes(taps)):
                return True
            inside, outside = (middle, outside) if feasible else (inside, middle)
        return False

    def _add_frequencies(self, shape: Multiplier) -> bool:
        taps, violated = self.oracle.ambiguity.taps(shape), False
        for k, scan in enumerate(self.oracle.scans):
            where, loads = scan.peaks(taps, 4 + 2 * len(taps), level=self.level)
            violated |= bool(loads.max() >= 1)
            where = where[(loads > _LOADED) & ~np.isin(where, self.families[k].frequency)]
            if len(where):
                self.families[k] = self.families[k].joined(self._weighted(scan.family(where)))
                self._idle[k] = np.append(self._idle[k], np.zeros(len(where), int))
        return violated

    def solve(self, centre: Multiplier, accuracy: float, stiffness: float) -> Master:
        return solve_master(self.oracle.ambiguity, centre, self.families, self.signals, accuracy, stiffness)

    def prune(self, master: Master) -> None:
        for k, usage in enumerate(master.usage):
            idle = np.where(usage < _IDLE, self._idle[k] + 1, np.minimum(self._idle[k], 0))
            kept = np.flatnonzero(idle <= _PATIENCE)
            self._idle[k] = idle[kept]
            if k < len(self.families):
                self.families[k] = self.families[k].take(kept)
            else:
                self.signals = [self.signals[i] for i in kept]


def cheapest_multiplier(
    oracle: Oracle, start: Bracket, tol: float, progress: Progress, rounds: int, near: bool
) -> Bracket:
    """Descend from `start` until the gap is `tol`, or small against what regularisation costs the lower bound.

    Each round solves the cuts near the centre, steps back inside by a share of the promised gain, and tests that point.
    A start that is `near` the optimum mostly needs only its bound, so that is tried first.
    """
    ambiguity, bundle = oracle.ambiguity, _Bundle(oracle, start.level)
    best = centre = start.multiplier
    upper = gain = ambiguity.cost(centre)
    lower = share = 0.0
    stiffness, caution, failures, idle_rounds = _FIRST_STIFFNESS, _CAUTION[0], 0, 0
    few = ambiguity.size * (ambiguity.size + 1) // 2 + len(ambiguity.bounds) <= _FEW_UNKNOWNS

    def solved(gap: float, stiffness: float) -> Master:
        return bundle.solve(centre, _SDP_ACCURACY * max(tol * upper, _OF_GAP * gap), stiffness)

    def is_closed() -> bool:
        return upper - lower <= max(tol * upper, _OF_ALLOWANCE * ALLOWANCE * share) or upper <= 0

    bundle.examine(centre)
    if near:
        bound = solved(0.0, 0.0)
        lower, share = max((lower, share), (bound.bound, bound.regularisation))
        progress.cost_bounds(lower, upper)
    for rounds_left in reversed(range(0 if near and is_closed() else min(rounds, _MAX_ROUNDS))):
        before = upper - lower
        master = solved(gain, 0.0 if few else stiffness)
        gain = ambiguity.cost(centre) - ambiguity.cost(master.multiplier)
        relaxed = master if few else None
        if not few and (lower or gain < _NEARLY_DONE * tol * upper or rounds_left < _LAST_ROUNDS):
            relaxed = solved((upper - lower) * (lower > 0), 0.0)
        if relaxed:
            lower, share = max((lower, share), (relaxed.bound, relaxed.regularisation))
            master = master._replace(usage=[np.maximum(*pair) for pair in zip(master.usage, relaxed.usage)])
        progress.cost_bounds(lower, upper)
        if is_closed() or progress.is_out_of_time():
            break
        bundle.prune(master)
        step_back = max(caution * gain, tol * upper / 2, _TOWARDS_BOUND * (upper - lower) * (lower > 0))
        trial = master.multiplier.raised(step_back * ambiguity.margin(centre))
        if relaxed and not few:
            # The bound is held back by far-off multipliers, which only cuts from their direction exclude.
            bundle.examine(trial.towards(relaxed.multiplier, _TOWARDS_BOUND))
        feasible, excluded = bundle.examine(trial)
        if feasible:
            centre, stiffness, caution = trial, stiffness / _SOFTER, max(caution / 2, _CAUTION[0])
            if ambiguity.cost(trial) < upper:
                best, upper = trial, ambiguity.cost(trial)
        elif excluded or bundle.separate(trial, centre):
            stiffness, caution = stiffness * _STIFFER, min(caution * _WARIER, _CAUTION[1])
        else:
            stiffness, caution, failures = stiffness * _MUCH_STIFFER, (1 + caution) / 2, failures + 1
        idle_rounds = 0 if upper - lower < _PROGRESS * before or not relaxed and feasible else idle_rounds + 1
        if failures > _MAX_FAILURES or idle_rounds > _MAX_IDLE_ROUNDS:
            break
    return Bracket(best, start.level, min(lower, upper), share)
