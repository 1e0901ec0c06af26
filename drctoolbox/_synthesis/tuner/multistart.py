"""The rough minima of one structure, from many starts.

The starts come in groups. The best points of the best groups are rescaled and get a short trial descent, and the best
of those a rough one. So most of the time goes to the few starts that can win.
"""

from __future__ import annotations

from operator import attrgetter
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._linalg.arrays import Array
from .candidates import ROUGH, TRIAL, Candidate, best_of, distinct_minima
from .executors import in_order
from .goals import Shapes
from .search import Tuner
from .structure import Structure

Groups: TypeAlias = list[list[Array]]

# Each random start is the best of so many draws.
_DRAWS = 4
# BFGS crosses decades only slowly, so the gains of a start are first multiplied or divided by this factor.
_RESCALING = 3.0
_MAX_RESCALINGS = 20
# That is repeated while it lowers the logarithm of the cost by this much.
_RESCALING_GAIN = 0.02
# At least so many starts get a trial, and so many of them a rough descent.
_TRIALS = 5
_DESCENTS = 3
# So many of their minima are kept.
KEPT_MINIMA = 2
# A quick look at a structure gives only so many starts a trial.
_QUICK_TRIALS = 2
# It skips a start whose cost has a logarithm this far above that of the best controller known.
_FAR_OFF = 2.5
# A start is given up if its trial ends this far above the best one.
_HOPELESS = 1.0
# While no start leads to a stable loop within the demands, up to so many more sets of random ones are tried.
_MORE_ATTEMPTS = 4
# If new plants raise the logarithm of the cost by this much, the other starts get another chance.
_CHANGED_PROBLEM = 0.2
_MAX_RESTARTS = 2


class _Start(NamedTuple):
    merit: float  # inf if its loop is not stable
    point: Array


_merit = attrgetter("merit")


class Multistart:
    """`known` is the best controller so far, of any structure. If `is_thorough`, every start is followed."""

    def __init__(self, tuner: Tuner, structure: Structure, known: Candidate | None, is_thorough: bool = False):
        self._tuner = tuner
        self._structure = structure
        self._known = known
        self._is_thorough = is_thorough
        self._shapes: Shapes = known.shapes if known else {}
        self._rng = np.random.default_rng(tuner.effort.seed)

    def explore(self, groups: Groups, persists: bool) -> list[Candidate]:
        """The best few minima that these starts and random ones lead to, the best first."""
        tuner = self._tuner
        found = self.follow(groups + self._random_groups())
        for _ in range(_MORE_ATTEMPTS if persists and tuner.effort.starts else 0):
            if (found and found[0].excess <= ROUGH.slack) or tuner.progress.is_out_of_time():
                break
            found = distinct_minima(found + self.follow(self._random_groups()))
        if found and not tuner.job.has_one_plant:
            found = self._on_worst_plants(found, groups)
        return distinct_minima(map(tuner.recheck, found))[:KEPT_MINIMA]

    def _on_worst_plants(self, found: list[Candidate], groups: Groups) -> list[Candidate]:
        """The best minimum gathers its worst plants. Where those change the problem, another start may be the best."""
        tuner = self._tuner
        for restarts in range(_MAX_RESTARTS + 1):
            before, *others = found
            leader = tuner.refine(tuner.recheck(before), [ROUGH])
            is_last = restarts == _MAX_RESTARTS or tuner.progress.is_out_of_time()
            if is_last or leader.is_as_good_as(before, _CHANGED_PROBLEM):
                return [leader, *others]
            again = Multistart(tuner, self._structure, None).look(groups + self._random_groups())
            again += [tuner.refine(tuner.recheck(one), [ROUGH], adds_plants=False) for one in others]
            found = distinct_minima([leader, *again])
            if not found or found[0] is leader:
                break
        return found

    def follow(self, groups: Groups) -> list[Candidate]:
        """The minima that the most promising of these starts lead to, the best first."""
        count = len(groups) if self._is_thorough else max(_TRIALS, self._tuner.effort.starts + 1)
        tried = self._try(self._screen(groups, count))
        if not self._is_thorough:
            tried = tried[:_DESCENTS]
        return self._descend(tried, tried[0]) if tried else []

    def look(self, groups: Groups) -> list[Candidate]:
        """At most one minimum, which only shows whether this structure can compete with the known controller."""
        starts = self._screen(groups, _QUICK_TRIALS)
        known = self._known
        if known and known.excess <= ROUGH.slack:
            starts = [one for one in starts if not known.cost + _FAR_OFF < one.merit < np.inf]
        tried = self._try(starts)[:1]
        leader = best_of([*tried, known] if known else tried)
        return self._descend(tried, leader) if leader else []

    def _random_groups(self) -> Groups:
        tuner = self._tuner
        if tuner.progress.is_out_of_time() and tuner.history:
            return []
        return [[self._structure.random(self._rng) for _ in range(_DRAWS)] for _ in range(tuner.effort.starts)]

    def _screen(self, groups: Groups, count: int) -> list[_Start]:
        """The best `count` starts, each from a group of its own, and the best first."""
        stabiliser = self._tuner.rounds.stabiliser(self._structure)

        def improve_on(best: _Start, points: list[Array], least_gain: float) -> _Start:
            level = best.merit - least_gain
            for point in points:
                if stabiliser.excess(point) < 0:
                    merit = self._tuner.rounds.merit(Candidate(self._structure, point, shapes=self._shapes), level)
                    if merit < level:
                        level = merit
                        best = _Start(merit, point)
            return best

        def best_in(group: list[Array]) -> _Start:
            start = improve_on(_Start(np.inf, group[0]), group, 0.0)
            return start if start.merit < np.inf else _Start(np.inf, min(group, key=stabiliser.excess))

        def rescale(start: _Start) -> _Start:
            best = start
            for factor in (_RESCALING, 1 / _RESCALING):
                for _ in range(_MAX_RESCALINGS):
                    better = improve_on(best, self._structure.rescaled(best.point, factor), _RESCALING_GAIN)
                    if better is best:
                        break
                    best = better
                if best is not start:
                    break
            return best

        progress = self._tuner.progress
        starts = []
        for group in filter(None, groups):
            starts.append(best_in(group))
            if starts[-1].merit < np.inf and progress.is_out_of_time():
                break
        starts = sorted(starts, key=_merit)[:count]
        for k, start in enumerate(starts):
            if start.merit < np.inf and not progress.is_out_of_time():
                starts[k] = rescale(start)
        return sorted(starts, key=_merit)

    def _try(self, starts: list[_Start]) -> list[Candidate]:
        """Where a few steps lead from each, the best first."""
        tuner = self._tuner
        tasks = [(Candidate(self._structure, start.point, shapes=self._shapes), TRIAL) for start in starts]
        tried = []
        for one in in_order(tuner.rounds.try_start, tasks, tuner.effort.executor):
            tried.append(one)
            tuner.progress.iterations += one.steps
            tuner.progress.note(f"{self._structure.name}, start {len(tried)}: {tuner.describe(one)}")
            if not one.is_stable:
                tuner.failures.append(one)
            else:
                tuner.progress.remind(f"{self._structure.name}: {tuner.describe(one)}")
            if tuner.progress.is_out_of_time() and any(each.is_stable for each in tried):
                break
        return distinct_minima(tried, TRIAL.slack)

    def _descend(self, tried: list[Candidate], leader: Candidate) -> list[Candidate]:
        """The cost of a start that still seeks the demands says nothing yet, so that one goes on too."""
        hopeful = [one for one in tried if one.is_as_good_as(leader, _HOPELESS) or one.excess > ROUGH.slack]
        return distinct_minima([self._tuner.refine(one, [ROUGH], adds_plants=False) for one in hopeful])
