"""The one driver, for every structure, cost, demand and set of plants.

It improves a controller in rounds. A round descends on a smooth cost over some frequencies and plants, and checks the
result exactly. The frequencies and the plants that the check finds to be worst join the next round (Apkarian, Dao and
Noll, 2015). A stage ends when a round brings no news, after a fixed number of rounds, or when the time is up.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._interface.inputs import as_count, as_generator
from ..._interface.progress import Progress
from ..._interface.types import Seed
from ..._linalg.arrays import Array
from ..._linalg.plant import split
from ..full_order.conditioning import HIDDEN
from ..full_order.objective import EXACT_TOL, Objective
from ..full_order.preparation import Prepared
from .candidates import FINAL, FINE, Candidate, Stage
from .executors import checked_executor
from .goals import Goals
from .job import Job, Scenario
from .rounds import Rounds
from .samples import Sample, Sampler
from .verdict import Judge, proof_gap
from .worst_plants import LEAST_WORSE, PlantComparison

RANDOM_STARTS = 4
# So many starts take minutes for a single gain, and hours for a real problem.
_MAX_STARTS = 10_000
_MAX_ROUNDS = 12
# A stage is repeated only while a round gains this multiple of the stage's least gain.
_WORTH_REPEATING = 15.0
# BFGS needs no fresh start to learn so few parameters, so there a round must gain that many times more.
_FEW_PARAMETERS = 6
# A round whose grid has missed this much of a peak is taken back, and repeated with that frequency.
_MAX_MISSED = 0.05
# A list of at most so many plants is searched whole from the start.
_SHORT_LIST = 4


class Effort(NamedTuple):
    seed: int
    executor: Executor | None
    starts: int = RANDOM_STARTS

    @classmethod
    def checked(cls, rng: Seed, executor: Executor | None, starts: int = RANDOM_STARTS) -> Effort:
        seed = 0 if rng is None else int(as_generator(rng).integers(2**32))
        return cls(seed, checked_executor(executor), as_count(starts, "starts", most=_MAX_STARTS))


class Tuner:
    """With `frees_loop` it takes the plant's direct term out of the loop, which only a free controller can undo."""

    def __init__(
        self, job: Job, objective: Objective, effort: Effort, progress: Progress, frees_loop: bool, is_mu: bool = False
    ):
        self.job = job
        self.effort = effort
        self.progress = progress
        self._is_mu = is_mu

        disturbed = np.union1d(job.outputs, [limit.row for limit in job.limits]).astype(int)
        self.prepared = Prepared(job.part(job.whole.model, disturbed), objective, EXACT_TOL)
        conditioned = self.prepared.conditioned
        conditioned.require_stabilisable(HIDDEN)
        units = np.ravel(conditioned.u_unit)
        self.rate = conditioned.rate
        self.gains = np.outer(units, 1 / conditioned.y_unit)
        direct = split(job.whole.model._matrices, *job.whole[1:], job.whole.discrete)[1]
        self.shift = direct if frees_loop else np.zeros_like(direct)
        self.sampler = Sampler(job, units, self.shift)
        self.judge = Judge(job, objective, units)

        terms = None
        if not objective.is_norm:
            terms = self.prepared.objective.terms(self.prepared.reach, conditioned.continuous_rate)
        goals = Goals(job, terms, self.sampler.has_complex_blocks, is_mu)
        count = len(job.plants) if len(job.plants) <= _SHORT_LIST else 1
        first_plants = [self.sampler.nominal(k) for k in range(count)]
        self.rounds = Rounds(goals, first_plants, _room_for_proofs(job, goals), progress)

        self.history: list[Candidate] = []  # every stable one, as it was checked at the time
        self.failures: list[Candidate] = []  # the starts that could not be stabilised
        self._once_active: dict[object, Sample] = {}

    def for_free_controllers(self) -> Tuner:
        """A new one for the same job."""
        objective = self.prepared.given_objective
        tuner = Tuner(self.job, objective, self.effort, self.progress, frees_loop=True, is_mu=self._is_mu)
        tuner.resize(self.sampler.size)
        return tuner

    def polish(self, candidate: Candidate, enough: float = -np.inf) -> Candidate:
        return self.refine(self.recheck(candidate), [FINE, FINAL], enough=enough)

    def adjust(self, candidate: Candidate) -> Candidate:
        """After a small change of the plants or the demands."""
        candidate = self.recheck(candidate)
        return self.refine(candidate, [FINE, FINAL] if candidate.excess > FINE.slack else [FINAL])

    def refine(
        self, candidate: Candidate, stages: Sequence[Stage], adds_plants: bool = True, enough: float = -np.inf
    ) -> Candidate:
        """The best controller of these stages. One that reaches the cost `enough` is only checked."""
        last_slack = 0.0 if stages[-1] is FINAL else stages[-1].slack

        def better(one: Candidate, other: Candidate) -> Candidate:
            return one if one.rank(last_slack) <= other.rank(last_slack) else other

        best = current = candidate
        for stage in stages:
            slack = last_slack if stage is stages[-1] else stage.slack
            for _ in range(_MAX_ROUNDS):
                before = current
                if not before.reaches(enough):
                    current = self.rounds.improve(before, stage)
                    self._record(current)
                if current.missed > _MAX_MISSED:
                    best = better(best, current)
                    if current.rank(stage.slack) > before.rank(stage.slack):
                        current = before._replace(peaks=current.peaks)
                    continue
                is_settled = _is_settled(before, current, stage, slack)
                if adds_plants and self._add_worse_plants(current, stage, is_thorough=is_settled):
                    best = self.recheck(best)
                    current = self.recheck(current)
                    is_settled = False
                best = better(best, current)
                if is_settled or self.progress.is_out_of_time():
                    break
                if not current.is_stable and not before.is_stable:
                    return best
        return best

    def recheck(self, candidate: Candidate) -> Candidate:
        """With its exact figures on the plants that the search has now."""
        if candidate.checked_on is self.rounds.samples:
            return candidate
        return self.rounds.check(candidate, is_rough=False)

    def _record(self, candidate: Candidate) -> None:
        self.progress.iterations += candidate.steps
        if candidate.is_stable:
            self.history.append(candidate)
            self.progress.status(f"{candidate.structure.name}: {self.describe(candidate)}")

    def describe(self, candidate: Candidate) -> str:
        if not candidate.is_stable:
            return "not stable"
        text = f"{'mu' if self._is_mu else 'gam'} = {np.exp(candidate.cost):.5g}"
        if not self.job.has_one_plant:
            text += f" on {len(self.rounds.samples)} of the plants"
        if candidate.excess > 0:
            name = self.rounds.goals.names[1 + candidate.figures[1:].argmax()]
            percent = np.format_float_positional(100 * np.expm1(candidate.excess), 2, fractional=False, trim="-")
            text += f", but {name} is missed by {percent}%"
        return text

    def worst_plants(self, candidate: Candidate) -> list[Scenario]:
        """For each figure, of those in the search."""
        if not self.job.has_uncertain_plants:
            return []
        return [self.sampler.scenario(sample) for sample in PlantComparison(self.rounds, candidate).worst_active()]

    def _add_worse_plants(self, candidate: Candidate, stage: Stage, is_thorough: bool) -> bool:
        """Whether any have been found. A thorough look goes beyond the pool, by local searches."""
        if self.job.has_one_plant or not candidate.is_stable:
            return False
        comparison = PlantComparison(self.rounds, candidate)
        pool = [*self.sampler.pool(), *self._once_active.values()]
        if unstable := comparison.most_unstable(pool):
            return self.add_plants([unstable], candidate)
        if is_thorough and self.sampler.has_complex_blocks and not self.progress.is_out_of_time():
            scenarios = self.judge.worst_all_passes(candidate.structure.controller(candidate.parameters))
            pool += map(self.sampler.at_all_values, scenarios)
        sampler = self.sampler if is_thorough and stage is FINAL else None
        return self.add_plants(comparison.worse_than_active(pool, stage.sharpness, sampler), candidate)

    def add_plants(self, samples: Iterable[Sample], candidate: Candidate) -> bool:
        """Whether any is new. The plants that matter least to this controller make room."""
        new = [sample for sample in dict.fromkeys(samples) if sample not in self.rounds.samples]
        if not new:
            return False
        kept = PlantComparison(self.rounds, candidate).worth_keeping(len(new))
        self._once_active |= {sample.key: sample for sample in new}
        self.rounds = self.rounds._replace(samples=kept + new)
        return True

    def tighten(self, name: str, amount: float) -> None:
        """From now on, this demand must be met by that much more."""
        room = self.rounds.room.copy()
        room[self.rounds.goals.names.index(name)] += amount
        # A new list makes every candidate's figures out of date.
        self.rounds = self.rounds._replace(samples=list(self.rounds.samples), room=room)

    def resize(self, size: float) -> None:
        """The real parameters span this multiple of their ranges from now on."""
        self.sampler = self.sampler.resized(size)
        self._once_active = {key: self.sampler.like(sample) for key, sample in self._once_active.items()}
        self.rounds = self.rounds._replace(samples=[self.sampler.like(sample) for sample in self.rounds.samples])


def _room_for_proofs(job: Job, goals: Goals) -> Array:
    """A proof over the uncertainty exceeds what the plants attain, so the search must meet each demand by this much."""
    room = np.zeros(len(goals.names))
    if job.has_uncertain_plants:
        count = len(goals.measures)
        room[1:count] = [proof_gap(measure) + LEAST_WORSE for measure in goals.measures[1:]]
        room[count:] = 2 * LEAST_WORSE
    return room


def _is_settled(before: Candidate, after: Candidate, stage: Stage, slack: float) -> bool:
    """Whether another round of this stage would bring nothing new."""
    worth = _WORTH_REPEATING * stage.min_gain
    if after is before:
        return True
    if not (before.is_stable and after.is_stable) or after.missed > 1 / stage.sharpness:
        return False
    if after.is_unfinished and (not after.steps or after.rank(stage.slack) < before.rank(stage.slack)):
        return False
    if before.excess > stage.slack:
        return after.excess > max(stage.slack, before.excess - worth)
    if len(after.parameters) <= _FEW_PARAMETERS:
        worth *= _FEW_PARAMETERS
    return after.excess <= slack and not after.cost < before.cost - worth
