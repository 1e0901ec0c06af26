"""The one search, for every structure, cost, demand and set of plants.

It climbs a ladder of structures, from the poorest to the one that was asked for. On each rung, every start gets a few
steps and the best ones get more. Those that could still win are then polished, with ever less smoothing. Between rounds,
the plants that are worst for the present controller join the search (Apkarian, Dao and Noll, 2015). Every loop here
has a fixed bound on its rounds, and the clock can end any of them early.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._interface.inputs import as_count, as_generator
from ..._interface.progress import Progress
from ..._interface.types import Seed
from ..._linalg.arrays import Array
from ..._linalg.fidelity import as_continuous
from ..._linalg.plant import split
from ..full_order.conditioning import HIDDEN
from ..full_order.objective import EXACT_TOL, Objective
from ..full_order.preparation import Prepared
from .batch import movable_loops
from .executors import checked_executor, in_order
from .goals import FAR_INSIDE, Goals
from .job import Job, Scenario
from .rounds import Candidate, Rounds, Stage
from .samples import Sample, Samples
from .structure import Structure
from .verdict import Judge, proof_gap

GLANCE = Stage(sharpness=16, max_steps=12, window=4, min_gain=1e-2, is_rough=True)
ROUGH = Stage(sharpness=48, max_steps=60, window=8, min_gain=2e-3, is_rough=True)
POLISH = (
    Stage(sharpness=256, max_steps=200, window=12, min_gain=3e-4),
    Stage(sharpness=4096, max_steps=300, window=15, min_gain=2e-5),
)
# A stage is repeated at most so often, and only while a round gains this multiple of its least gain.
_MAX_ROUNDS = 12
_WORTH_REPEATING = 15.0
# BFGS needs no fresh start to learn so few parameters, so there a round must gain that many times more.
_FEW_PARAMETERS = 6
# A round whose grid has missed this much of a peak is taken back, and repeated with that frequency.
_MISLED = 0.05

RANDOM_STARTS = 4
# So many starts take minutes for a single gain, and hours for a real problem.
_MAX_STARTS = 10_000
# Each random start is the best of so many draws.
_DRAWS = 4
# If no start leads to a stable loop within the demands on the last rung, so many more sets of random ones are tried.
_MORE_ATTEMPTS = 4
# The gains of a start are rescaled by this factor, at most so many times, while each gains this much.
_RESCALING = 3.0
_MAX_RESCALINGS = 20
_RESCALING_GAIN = 0.02
# At least so many starts get a glance, so many of them go on, and so many of those can be polished.
_GLANCES = 5
_PURSUED = 3
_POLISHED = 2
# Two controllers belong to the same minimum if their costs are this close, or their responses the second fraction.
_SAME_MINIMUM = 2e-3
_SAME_CONTROLLER = 0.3
# A poorer structure first gets only so many starts. It gets all if its cost then comes within the first of these
# figures of the best, and serves as a start within the second. A start is given up beyond the third.
_SCOUTS = 2
_COMPETITIVE = 0.1
_USEFUL_START = 0.5
_HOPELESS = 1.0
# A scout does not even set out from a start that is this much worse than the best.
_FAR_OFF = 2.5
# Polishing seldom gains more than this, and its last stage more than the second figure, so a controller that is further behind is left as it is.
_WITHIN_REACH = 0.03
_FINAL_REACH = 0.008
_MAX_POLISHED_RUNGS = 4

# A list of at most so many plants is searched whole from the start.
_SHORT_LIST = 4
# Beyond so many plants in the search, those that matter least make room.
_MAX_ACTIVE = 10
# A plant joins the search if it is worse than the others by this over the sharpness, and by at least the second.
_WORSE = 0.5
_LEAST_WORSE = 1e-3
# The steps by which a parameter of the two worst plants is varied, in a range of the width 2.
_PLANT_STEPS = (2.0, 0.6, 0.3, 0.1)
_PLANT_STARTS = 2
# If new plants raise the cost by this much, the other starts get another chance, at most so often.
_CHANGED_PROBLEM = 0.2
_MAX_RESTARTS = 2


class Effort(NamedTuple):
    seed: int
    executor: Executor | None
    starts: int = RANDOM_STARTS

    @classmethod
    def checked(cls, rng: Seed, executor: Executor | None, starts: int = RANDOM_STARTS) -> Effort:
        seed = 0 if rng is None else int(as_generator(rng).integers(2**32))
        return cls(seed, checked_executor(executor), as_count(starts, "starts", most=_MAX_STARTS))


class Ladder(NamedTuple):
    """Structures that each contain some of those before them, and how to choose among them."""

    rungs: Sequence[Structure]
    min_gain: float  # a richer structure must lower the logarithm of the cost by this much
    stops_early: bool = False  # the climb ends at the first rung that does not
    enough: float = -np.inf  # or at this logarithm of the cost


class Tuner:
    """With `frees_loop` it takes the plant's direct term out of the loop, which only a free controller can undo."""

    def __init__(
        self, job: Job, objective: Objective, effort: Effort, progress: Progress, frees_loop: bool, is_mu: bool = False
    ):
        self.job = job
        self.effort = effort
        self.progress = progress
        disturbed = np.union1d(job.outputs, [limit.row for limit in job.limits]).astype(int)
        self.prepared = plant = Prepared(job.part(job.whole.model, disturbed), objective, EXACT_TOL)
        plant.conditioned.require_stabilisable(HIDDEN)
        units = np.ravel(plant.conditioned.u_unit)
        self.rate = plant.conditioned.rate
        self.gains = np.outer(units, 1 / plant.conditioned.y_unit)
        direct = split(job.whole.model._matrices, *job.whole[1:], job.whole.discrete)[1]
        self.shift = direct if frees_loop else 0 * direct
        self.samples = Samples(job, units, self.shift)
        terms = None if objective.is_norm else plant.objective.terms(plant.reach, plant.conditioned.continuous_rate)
        goals = Goals(job, terms, self.samples.has_complex_blocks, is_mu)
        room = np.zeros(len(goals.names))
        if job.has_uncertain_plants:
            room[1 : len(goals.measures)] = [proof_gap(measure) + _LEAST_WORSE for measure in goals.measures[1:]]
            room[len(goals.measures) :] = 2 * _LEAST_WORSE
        first = range(len(job.plants) if len(job.plants) <= _SHORT_LIST else 1)
        self.rounds = Rounds(goals, [self.samples.nominal(k) for k in first], room, progress)
        self.judge = Judge(job, objective, units)
        self.history: list[Candidate] = []  # every stable one, as it was checked at the time
        self.failures: list[Candidate] = []  # the starts that could not be stabilised
        self._met: dict[object, Sample] = {}
        self._is_mu = is_mu

    def for_free_controllers(self) -> Tuner:
        """A new one for the same job."""
        objective, is_mu = self.prepared.given_objective, self._is_mu
        tuner = Tuner(self.job, objective, self.effort, self.progress, frees_loop=True, is_mu=is_mu)
        tuner.resize(self.samples.size)
        return tuner

    def climbed(self, ladder: Ladder) -> Candidate | None:
        """The best controller found, which may miss the demands. None if none was stable."""
        rungs = self._grown(ladder) if ladder.stops_early else self._from_top(ladder)
        return self._chosen(rungs, ladder) if rungs else None

    def _grown(self, ladder: Ladder) -> list[list[Candidate]]:
        """Up the ladder, as long as that pays."""
        rungs: list[list[Candidate]] = []
        for structure in ladder.rungs:
            below = [self.rechecked(found[0]) for found in rungs]
            starts = structure.starts() + self._extensions(structure, below)
            found = self._explored(structure, starts, below, persists=structure is ladder.rungs[-1] and not rungs)
            if found:
                rungs.append(found)
                has_paid = not (below and _is_as_good(self.rechecked(below[-1]), found[0], ladder.min_gain))
                if not has_paid or self._is_done(found, ladder):
                    break
        return rungs

    def _from_top(self, ladder: Ladder) -> list[list[Candidate]]:
        """The last rung first. Then up the others, as far as they can compete, and from their best to the last again."""
        *poorer, last = ladder.rungs
        top = self._explored(last, last.starts(), [], persists=True)
        rungs: list[list[Candidate]] = []
        for structure in poorer:
            if top and self._is_done(top, ladder):
                break
            below = [self.rechecked(found[0]) for found in rungs]
            leader = _distinct([*below, *map(self.rechecked, top[:1])])[:1]
            starts = structure.starts() + self._extensions(structure, below)
            found = self._pursued(structure, starts, leader, is_scouting=True)
            if not leader or (found and _is_as_good(found[0], leader[0], _COMPETITIVE)):
                found = self._explored(structure, starts, leader, persists=False)
            if found and not (leader and not _is_as_good(found[0], leader[0], _USEFUL_START)):
                rungs.append(found)
        below = [self.rechecked(found[0]) for found in rungs]
        if (starts := self._extensions(last, below)) and not (top and self.progress.is_out_of_time()):
            found = self._pursued(last, starts, below)[:1]
            if found and not self.job.has_one_plant:
                found = [self.refined(found[0], [ROUGH])]
            top = _distinct([self.rechecked(one) for one in top + found])[:_POLISHED]
        return [*rungs, top] if top else rungs

    def _is_done(self, found: list[Candidate], ladder: Ladder) -> bool:
        return found[0].rank() <= (0.0, ladder.enough) or self.progress.is_out_of_time()

    def _extensions(self, structure: Structure, below: list[Candidate]) -> list[list[Array]]:
        """From the best of the poorer controllers that the structure contains."""
        for one in sorted(below, key=lambda one: one.rank(ROUGH.slack)):
            if one.is_stable and (found := structure.extensions(one.structure, one.parameters, self._pole_sizes(one))):
                return found
        return []

    def _chosen(self, rungs: list[list[Candidate]], ladder: Ladder) -> Candidate:
        """Those that could still win are polished. Of the results, the poorest that is as good as the best."""
        rungs = [[self.rechecked(one) for one in found] for found in rungs]
        leader = min((found[0] for found in rungs), key=lambda one: one.rank(ROUGH.slack))
        contenders = [[one for one in found if is_within_reach(one, leader)] for found in rungs]
        contenders = [found for found in contenders if found][-_MAX_POLISHED_RUNGS:]
        if all(one is not leader for found in contenders for one in found):
            contenders.insert(0, [leader])
        finalists = []
        for found in contenders[::-1]:
            finalists[:0] = _distinct(
                [self.refined(self.rechecked(one), POLISH[:1], enough=ladder.enough) for one in found]
            )
        finalists = [self.rechecked(one) for one in finalists]
        leader = min(finalists, key=lambda one: one.rank(POLISH[0].slack), default=leader)
        finalists = [one for one in finalists if _is_as_good(one, leader, _FINAL_REACH)] or [leader]
        polished = [self.refined(self.rechecked(one), POLISH[1:], enough=ladder.enough) for one in finalists]
        if min(one.excess for one in polished) > 0:
            polished += [self.polished(one, ladder.enough) for one in self._earlier_within_demands()]
        polished = [self.rechecked(one) for one in polished]
        best = min(polished, key=Candidate.rank)
        close = [one for one in polished if one.rank() <= (best.excess, best.cost + ladder.min_gain)]
        return min((one for one in close if one.structure.name == close[0].structure.name), key=Candidate.rank)

    def _earlier_within_demands(self) -> list[Candidate]:
        return sorted((one for one in self.history if one.excess == 0), key=Candidate.rank)[:1]

    def _explored(
        self, structure: Structure, starts: list[list[Array]], known: list[Candidate], persists: bool
    ) -> list[Candidate]:
        """The best few minima that these starts and random ones lead to, roughly, and the best first."""
        rng = np.random.default_rng(self.effort.seed)
        found = self._pursued(structure, starts + self._random_groups(structure, rng), known)
        for _ in range(_MORE_ATTEMPTS if persists and self.effort.starts else 0):
            if (found and found[0].excess <= ROUGH.slack) or self.progress.is_out_of_time():
                break
            found = _distinct(found + self._pursued(structure, self._random_groups(structure, rng), known))
        for restarts_left in reversed(range(0 if self.job.has_one_plant or not found else 1 + _MAX_RESTARTS)):
            before, found[0] = found[0], self.refined(self.rechecked(found[0]), [ROUGH])
            if _is_as_good(found[0], before, _CHANGED_PROBLEM) or not restarts_left or self.progress.is_out_of_time():
                break
            again = self._pursued(structure, starts + self._random_groups(structure, rng), [], is_scouting=True)
            again += [self.refined(self.rechecked(one), [ROUGH], widens=False) for one in found[1:]]
            leader, found = found[0], _distinct([found[0], *again])
            if not found or found[0] is leader:
                break
        return _distinct([self.rechecked(one) for one in found])[:_POLISHED]

    def _random_groups(self, structure: Structure, rng: np.random.Generator) -> list[list[Array]]:
        count = 0 if self.progress.is_out_of_time() and self.history else self.effort.starts
        return [[structure.random(rng) for _ in range(_DRAWS)] for _ in range(count)]

    def _pursued(
        self, structure: Structure, groups: list[list[Array]], known: list[Candidate], is_scouting: bool = False
    ) -> list[Candidate]:
        """Each group's best start gets a glance, and the best of those get a rough descent.

        Scouting only finds out whether the structure can compete with the best of the `known` controllers.
        """
        seed = next(iter(_distinct(known)), None)
        screened = list(self._screened(structure, groups, seed))
        count = _SCOUTS if is_scouting else max(_GLANCES, self.effort.starts + 1)
        is_thorough = self.job.is_plain and not is_scouting
        screened = sorted(screened, key=lambda pair: pair[0])[: None if is_thorough else count]
        if is_scouting and seed and seed.excess <= ROUGH.slack:
            screened = [(merit, point) for merit, point in screened if not seed.cost + _FAR_OFF < merit < np.inf]
        starts = [Candidate(structure, point, shapes=seed.shapes if seed else {}) for _, point in screened]
        glanced = []
        for one in in_order(self.rounds.glanced, [(start, GLANCE) for start in starts], self.effort.executor):
            glanced.append(one)
            self.progress.iterations += one.steps
            self.progress.note(f"{structure.name}, start {len(glanced)}: {self._described(one)}")
            if not one.is_stable:
                self.failures.append(one)
            if self.progress.is_out_of_time() and any(each.is_stable for each in glanced):
                break
        best = _distinct(glanced, GLANCE.slack)[: 1 if is_scouting else None if is_thorough else _PURSUED]
        leader = _distinct([*best[:1], *known])[:1] if is_scouting else best[:1]
        hopeful = [one for one in best if _is_as_good(one, leader[0], _HOPELESS) or one.excess > ROUGH.slack]
        return _distinct([self.refined(one, [ROUGH], widens=False) for one in hopeful])

    def _screened(
        self, structure: Structure, groups: list[list[Array]], seed: Candidate | None
    ) -> Iterable[tuple[float, Array]]:
        """The merit of the best point of each group, and that point, with its gains multiplied or divided as long as that pays."""
        stabiliser = self.rounds.stabiliser(structure)

        shapes = seed.shapes if seed else {}

        def best_of(points: list[Array], least: float, best: Array) -> tuple[float, Array]:
            for point in points:
                if stabiliser.excess(point) < 0:
                    merit = self.rounds.merit(Candidate(structure, point, shapes=shapes), least)
                    if merit < least:
                        least, best = merit, point
            return least, best

        for group in filter(None, groups):
            least, best = best_of(group, np.inf, group[0])
            if least == np.inf:
                yield least, min(group, key=stabiliser.excess)
                continue
            # BFGS crosses decades only slowly.
            start = best
            for factor in (_RESCALING, 1 / _RESCALING):
                for _ in range(_MAX_RESCALINGS):
                    merit, point = best_of(structure.louder(best, factor), least - _RESCALING_GAIN, best)
                    if point is best:
                        break
                    least, best = merit, point
                if best is not start:
                    break
            yield least, best

    def polished(self, candidate: Candidate, enough: float = -np.inf) -> Candidate:
        return self.refined(self.rechecked(candidate), POLISH, enough=enough)

    def adjusted(self, candidate: Candidate) -> Candidate:
        """After a small change of the plants or the demands."""
        candidate = self.rechecked(candidate)
        return self.refined(candidate, POLISH if candidate.excess > POLISH[0].slack else POLISH[1:])

    def refined(
        self, candidate: Candidate, stages: Sequence[Stage], widens: bool = True, enough: float = -np.inf
    ) -> Candidate:
        """The best controller of some rounds. A stage is repeated until its check brings no news."""
        slack = 0.0 if stages[-1] is POLISH[-1] else stages[-1].slack
        best = current = candidate
        for stage in stages:
            for _ in range(_MAX_ROUNDS):
                before = current
                if not before.rank() <= (0.0, enough):
                    current = self._recorded(self.rounds.improved(before, stage))
                if current.missed > _MISLED:
                    best = min(best, current, key=lambda one: one.rank(slack))
                    if current.rank(stage.slack) > before.rank(stage.slack):
                        current = before._replace(peaks=current.peaks)
                    continue
                is_settled = _is_settled(before, current, stage, slack if stage is stages[-1] else stage.slack)
                if widens and self._widened(current, stage, is_thorough=is_settled):
                    best, current, is_settled = self.rechecked(best), self.rechecked(current), False
                best = min(best, current, key=lambda one: one.rank(slack))
                if is_settled or self.progress.is_out_of_time():
                    break
                if not current.is_stable and not before.is_stable:
                    return best
        return best

    def _recorded(self, candidate: Candidate) -> Candidate:
        self.progress.iterations += candidate.steps
        if candidate.is_stable:
            self.history.append(candidate)
            self.progress.status(f"{candidate.structure.name}: {self._described(candidate)}")
        return candidate

    def _described(self, candidate: Candidate) -> str:
        if not candidate.is_stable:
            return "not stable"
        text = f"{'mu' if self._is_mu else 'gam'} = {np.exp(candidate.cost):.5g}"
        if not self.job.has_one_plant:
            text += f" on {len(self.rounds.samples)} of the plants"
        if candidate.excess > 0:
            name = self.rounds.goals.names[1 + candidate.figures[1:].argmax()]
            text += f", but {name} is missed by {100 * np.expm1(candidate.excess):.2g}%"
        return text

    def rechecked(self, candidate: Candidate) -> Candidate:
        """On the plants that the search has now."""
        if candidate.checked_on is self.rounds.samples:
            return candidate
        return self.rounds.checked(candidate, is_rough=False)

    def worst_plants(self, candidate: Candidate) -> list[Scenario]:
        """For each figure, of those in the search."""
        samples = self.rounds.samples
        if not self.job.has_uncertain_plants:
            return []
        figures = np.array([self.rounds.read(candidate, sample, is_rough=True).figures for sample in samples])
        return [self.samples.scenario(samples[k]) for k in figures.argmax(axis=0)]

    def rank_of(self, structure: Structure, parameters: Array) -> tuple[float, float]:
        return self.rounds.checked(Candidate(structure, parameters), is_rough=True).rank()

    def _pole_sizes(self, candidate: Candidate) -> Array:
        K = candidate.structure.matrix(candidate.parameters)
        poles = movable_loops(self.rounds.samples[:1], candidate.structure.order)[0].poles(K).values.ravel()
        sizes = abs(as_continuous(poles, self.job.whole.discrete))
        return sizes if len(sizes) else np.array([self.rate])

    def _widened(self, candidate: Candidate, stage: Stage, is_thorough: bool) -> bool:
        """Whether worse plants have been found, and added. A thorough look also searches between those of the pool."""
        if self.job.has_one_plant or not candidate.is_stable:
            return False
        figures: dict[Sample, Array] = {}

        def read(sample: Sample) -> Array:
            if sample not in figures:
                figures[sample] = self.rounds.read(candidate, sample, is_rough=True).figures
            return figures[sample]

        known = np.max([read(sample) for sample in self.rounds.samples], axis=0)
        pool = [*self.samples.pool(), *self._met.values()]
        if unstable := [sample for sample in pool if (read(sample) == np.inf).all()]:
            return self.added([max(unstable, key=lambda one: self._instability(candidate, one))], candidate)
        if is_thorough and self.samples.has_complex_blocks and not self.progress.is_out_of_time():
            scenarios = self.judge.worst_all_passes(candidate.structure.controller(candidate.parameters))
            pool += map(self.samples.at_all_values, scenarios)
        worse = []
        for k, level in enumerate(known):
            ranked = sorted(dict.fromkeys(pool), key=lambda sample, k=k: -read(sample)[k])
            if k and read(ranked[0])[k] < -FAR_INSIDE:
                continue
            if read(ranked[0])[k] > level + max(_WORSE / stage.sharpness, _LEAST_WORSE):
                worse.append(ranked[0])
            elif is_thorough and stage is POLISH[-1]:
                worse += self._worse_between(candidate, k, ranked[:_PLANT_STARTS])
        return self.added(worse, candidate)

    def _worse_between(self, candidate: Candidate, index: int, starts: list[Sample]) -> list[Sample]:
        """By a pattern search over the real parameters, for one figure."""

        @functools.cache
        def figure(sample: Sample) -> float:
            return self.rounds.figure(candidate, sample, index)

        found = []
        for worst in starts:
            for step in _PLANT_STEPS:
                worst = max([worst, *self.samples.neighbours(worst, step)], key=figure)
            found.append(worst)
        worst = max(found, key=figure)
        return [worst] if figure(worst) > max(map(figure, self.rounds.samples)) + _LEAST_WORSE else []

    def _instability(self, candidate: Candidate, sample: Sample) -> float:
        return self.rounds._replace(samples=[sample]).stabiliser(candidate.structure).excess(candidate.parameters)

    def added(self, samples: Iterable[Sample], candidate: Candidate) -> bool:
        """Whether any is new. The plants that matter least to this controller make room."""
        active = list(self.rounds.samples)
        new = [sample for sample in dict.fromkeys(samples) if sample not in active]
        if not new:
            return False
        if len(active) + len(new) > _MAX_ACTIVE and candidate.is_stable:
            figures = np.array([self.rounds.read(candidate, sample, is_rough=True).figures for sample in active])
            levels = np.append(figures[:, 0].max(), figures[:, 1:].max(axis=0).clip(min=0))
            relevance = np.nan_to_num(figures - levels).max(axis=1)
            relevance[0] = np.inf  # the nominal plant stays
            least = np.argsort(relevance)[: len(active) + len(new) - _MAX_ACTIVE]
            active = [one for k, one in enumerate(active) if k not in least or relevance[k] > -_WITHIN_REACH]
        self._met |= {sample.key: sample for sample in new}
        self.rounds = self.rounds._replace(samples=active + new)
        return True

    def make_room(self, name: str, amount: float) -> None:
        """From now on, this demand must be met by that much more."""
        room = self.rounds.room.copy()
        room[self.rounds.goals.names.index(name)] += amount
        self.rounds = self.rounds._replace(samples=list(self.rounds.samples), room=room)

    def resize(self, size: float) -> None:
        """The real parameters span this multiple of their ranges from now on."""
        self.samples = self.samples.resized(size)
        self._met = {key: self.samples.like(sample) for key, sample in self._met.items()}
        self.rounds = self.rounds._replace(samples=[self.samples.like(sample) for sample in self.rounds.samples])


def is_within_reach(one: Candidate, leader: Candidate) -> bool:
    """Whether polishing could still make it the better one."""
    return _is_as_good(one, leader, _WITHIN_REACH)


def _is_as_good(one: Candidate, other: Candidate, tolerance: float) -> bool:
    """Roughly, and but for this tolerance."""
    excess, other_excess = one.rank(ROUGH.slack)[0], other.rank(ROUGH.slack)[0]
    if other_excess:
        return excess <= other_excess + tolerance and one.is_stable
    return excess == 0 and one.cost <= other.cost + tolerance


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


def _distinct(candidates: list[Candidate], slack: float = ROUGH.slack) -> list[Candidate]:
    """The stable ones, the best first, and each minimum once."""
    kept: list[Candidate] = []
    for one in sorted((one for one in candidates if one.is_stable), key=lambda one: one.rank(slack)):
        if not any(_are_alike(one, other, slack) for other in kept):
            kept.append(one)
    return kept


def _are_alike(one: Candidate, other: Candidate, slack: float) -> bool:
    if np.allclose(one.rank(slack), other.rank(slack), rtol=0, atol=_SAME_MINIMUM):
        return True
    difference = abs(one.signature - other.signature).max(axis=(1, 2))
    return bool((difference < _SAME_CONTROLLER * abs(other.signature).max(axis=(1, 2))).all())
