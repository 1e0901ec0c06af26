"""The cheapest weight that some controller keeps T*T below, by a proximal bundle method with matrix cuts."""

from __future__ import annotations

import numpy as np

from ..._ambiguity.sets import Multiplier
from ..._progress import Progress
from ..._worst_case.cuts import FrequencyCuts, SignalCut
from ..._worst_case.master import Master, solve_master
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
        return cuts._replace(fixed=self.level * cuts.fixed, share=cuts.share + (self.level - 1) * cuts.fixed)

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
        for _ in range(10):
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
            where = where[(loads > 0.7) & ~np.isin(where, self.families[k].frequency)]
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


def cheapest_multiplier(oracle: Oracle, start: Bracket, tol: float, progress: Progress, rounds: int) -> Bracket:
    """Descend from `start` until the gap is `tol`, or small against what regularisation costs the lower bound.

    Each round solves the cuts near the centre, steps back inside by a share of the promised gain, and tests that point.
    """
    ambiguity, bundle = oracle.ambiguity, _Bundle(oracle, start.level)
    best = centre = start.multiplier
    upper = gain = ambiguity.cost(centre)
    lower = share = 0.0
    stiffness, caution, failures, idle_rounds = 0.3, _CAUTION[0], 0, 0
    few = ambiguity.size * (ambiguity.size + 1) // 2 + len(ambiguity.bounds) <= _FEW_UNKNOWNS
    bundle.examine(centre)
    for rounds_left in reversed(range(min(rounds, _MAX_ROUNDS))):
        before = upper - lower
        master = bundle.solve(centre, 0.03 * max(tol * upper, 0.1 * gain), 0.0 if few else stiffness)
        gain = ambiguity.cost(centre) - ambiguity.cost(master.multiplier)
        relaxed = master if few else None
        if not few and (lower or gain < 10 * tol * upper or rounds_left < 3):
            relaxed = bundle.solve(centre, 0.03 * max(tol * upper, 0.1 * (upper - lower) * (lower > 0)), 0.0)
        if relaxed:
            lower, share = max((lower, share), (relaxed.bound, relaxed.share))
            master = master._replace(usage=[np.maximum(*pair) for pair in zip(master.usage, relaxed.usage)])
        progress.bounds(lower, upper)
        if upper - lower <= max(tol * upper, 0.1 * ALLOWANCE * share) or upper <= 0:
            break
        bundle.prune(master)
        trial = master.multiplier.raised(
            max(caution * gain, 0.5 * tol * upper, 0.3 * (upper - lower) * (lower > 0)) * ambiguity.margin(centre)
        )
        if relaxed and not few:
            # The bound is held back by far-off multipliers, which only cuts from their direction exclude.
            bundle.examine(trial.towards(relaxed.multiplier, 0.3))
        feasible, excluded = bundle.examine(trial)
        if feasible:
            centre, stiffness, caution = trial, stiffness / 1.3, max(caution / 2, _CAUTION[0])
            if ambiguity.cost(trial) < upper:
                best, upper = trial, ambiguity.cost(trial)
        elif excluded or bundle.separate(trial, centre):
            stiffness, caution = stiffness * 1.25, min(caution * 1.5, _CAUTION[1])
        else:
            stiffness, caution, failures = stiffness * 4, (1 + caution) / 2, failures + 1
        idle_rounds = 0 if upper - lower < 0.98 * before or not relaxed and feasible else idle_rounds + 1
        if failures > 6 or idle_rounds > 15:
            break
    return Bracket(best, start.level, min(lower, upper), share)
