"""One round of the search: a descent on the smooth cost, and then an exact check of where it has ended."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..descent.bfgs import descend
from ..descent.cost import affordable_steps
from .candidates import Candidate, Stage
from .cost import Landscape, RoundCost
from .goals import Goals, Reading
from .samples import Sample
from .stabilise import Stabiliser
from .structure import Structure

_FIRST_PRICE = 3.0
# After a round, a demand's price is this multiple of its Lagrange multiplier, so that it stays met.
_PRICE_MARGIN = 3.0
_PRICE_RANGE = (0.3, 1e4)
# A controller remembers at most so many frequencies at which its loops have peaked.
_MAX_PEAKS = 40
_MAX_TRIAL_ROUNDS = 3
# Starts are compared with this price on the demand that is missed most.
_SCREENING_PRICE = 5.0
# A stable start whose cost is infinite ranks behind all others, but before those that are not stable.
_HOPELESS_COST = 300.0
# Starts are compared on only so many plants: the newest, which tend to be the worst.
_SCREENING_PLANTS = 2
# A descent has converged if two steps gain less than this fraction of what a whole window must.
_CONVERGED = 0.01


class Rounds(NamedTuple):
    """All that a round needs. Its methods change nothing, so they give the same in any thread or process."""

    goals: Goals
    samples: Sequence[Sample]
    room: Array  # is added to the figures, since a proof needs more than the plants attain
    progress: Progress

    def read(self, candidate: Candidate, sample: Sample, is_rough: bool, searched: Array | None = None) -> Reading:
        structure = candidate.structure
        grid = candidate.peaks if searched is None else searched
        K = structure.matrix(candidate.parameters)
        reading = self.goals.read(sample, K, structure.order, candidate.shapes, grid, is_rough)
        return reading._replace(figures=reading.figures + self.room)

    def check(self, candidate: Candidate, is_rough: bool, searched: Array | None = None) -> Candidate:
        readings = [self.read(candidate, sample, is_rough, searched) for sample in self.samples]
        worst = Reading.worst_of(readings)
        relevant = [one for one in readings if one.matters_beside(worst)] or readings
        peaks = np.concatenate([candidate.peaks, *(one.peaks for one in relevant)])[-_MAX_PEAKS:]
        missed = max(one.missed for one in relevant) if searched is not None else 0.0
        checked_on = None if is_rough else self.samples
        return candidate._replace(figures=worst.figures, peaks=peaks, missed=missed, checked_on=checked_on)

    def merit(self, candidate: Candidate, cutoff: float) -> float:
        """A rough figure by which starts are compared. It need not be finished once it exceeds the cutoff."""
        merit = -np.inf
        for sample in self.samples[::-1][:_SCREENING_PLANTS]:
            figures = self.read(candidate, sample, is_rough=True).figures
            if (figures == np.inf).all():
                return np.inf
            merit = max(merit, min(figures[0], _HOPELESS_COST) + _SCREENING_PRICE * figures[1:].max(initial=0))
            if merit > cutoff:
                break
        return merit

    def figure(self, candidate: Candidate, sample: Sample, index: int) -> float:
        """One alone, which is quicker."""
        K = candidate.structure.matrix(candidate.parameters)
        return self.goals.figure(index, sample, K, candidate.structure.order, candidate.shapes) + self.room[index]

    def stabiliser(self, structure: Structure) -> Stabiliser:
        return Stabiliser(self.samples, structure, self.goals.discrete)

    def improve(self, candidate: Candidate, stage: Stage) -> Candidate:
        """After one round. A candidate that is not stable is stabilised first, if that succeeds."""
        with np.errstate(all="ignore"):
            if not candidate.is_stable:
                parameters = self.stabiliser(candidate.structure).stabilised(candidate.parameters)
                candidate = self.check(candidate._replace(parameters=parameters), stage.is_rough)
            if candidate.is_stable and len(candidate.parameters) and not self.progress.is_out_of_time():
                # scipy raises a ValueError where rounding has overflowed
                with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                    return self._descend(candidate, stage)
            return candidate

    def try_start(self, candidate: Candidate, stage: Stage) -> Candidate:
        """The start has not been checked yet. A round that only seeks the demands, or is cut short, is repeated."""
        with np.errstate(all="ignore"):
            candidate = self.check(candidate, stage.is_rough)
        for _ in range(_MAX_TRIAL_ROUNDS):
            was_ready = candidate.excess <= stage.slack or len(self.room) == 1
            candidate = self.improve(candidate, stage)
            if not candidate.is_stable or (was_ready and not candidate.is_unfinished):
                break
        return candidate

    def _descend(self, candidate: Candidate, stage: Stage) -> Candidate:
        landscape = Landscape(self.goals, self.samples, candidate.structure, candidate.parameters, candidate.peaks)
        structure, start = candidate.structure.amended(candidate.parameters, landscape)
        if not np.array_equal(structure.matrix(start), candidate.structure.matrix(candidate.parameters)):
            return self.check(
                candidate._replace(structure=structure, parameters=start, is_unfinished=True), stage.is_rough
            )
        landscape.structure = structure
        landscape.start(start, candidate.shapes, np.exp(candidate.cost), stage.is_rough)
        prices = np.full(len(self.room) - 1, _FIRST_PRICE) if candidate.prices is None else candidate.prices
        seeks_demands = candidate.excess > stage.slack
        cost = RoundCost(
            landscape, structure, start, candidate.figures, self.room, prices, stage.sharpness, seeks_demands
        )
        states = self.samples[0].loop(structure.order).states
        values = []
        for point in descend(cost, cost.origin, affordable_steps(stage.max_steps, states)):
            values.append(point.value)
            if seeks_demands and point.value < -1 / stage.sharpness:
                break
            if _has_stalled(values, stage, len(start)) or cost.has_left_grid or self.progress.is_out_of_time():
                break
        has_left_grid = cost.has_left_grid
        if len(prices) and not seeks_demands:
            prices = np.clip(_PRICE_MARGIN * cost.multipliers(point.x), *_PRICE_RANGE)
        parameters, own = cost.split(point.x)
        structure, parameters = structure.amended(parameters, landscape)
        shapes = {**candidate.shapes, **landscape.shapes_at(own)}
        reached = Candidate(structure, parameters, peaks=candidate.peaks, shapes=shapes, prices=prices)
        return self.check(reached, stage.is_rough, landscape.grid)._replace(
            steps=len(values) - 1, is_unfinished=has_left_grid
        )


def _has_stalled(values: list[float], stage: Stage, parameters: int) -> bool:
    """Until BFGS has had a step for each parameter, a small gain may only mean that it has not learnt their scales."""
    has_learnt = len(values) > max(min(parameters, stage.window), 2)
    if has_learnt and values[-3] - values[-1] < _CONVERGED * stage.min_gain:
        return True
    return len(values) > stage.window and values[-1 - stage.window] - values[-1] < stage.min_gain
