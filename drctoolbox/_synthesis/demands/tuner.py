"""Tune for a few plants, find the worst one for that controller, add it, and repeat (Apkarian, Dao and Noll, 2015)."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._ambiguity.ball import Ball
from ..._ambiguity.sets import AmbiguitySet
from ..._blocks.tunable import typical_entries
from ..._interface.display import brief
from ..._interface.errors import DesignError, LimitsError
from ..._interface.progress import Progress
from ..._linalg.arrays import Array, padded
from ..._linalg.plant import split
from ..._linalg.realization import Realization, balanced, first_states, partitioned, residualised, total
from ..._lmi.regions import Region
from ..._models.convert import as_state_space
from ..descent.cost import ControllerStructure, Loop, LoopCost
from ..descent.free import Free, balanced_in_loop, harmless_feedthrough
from ..descent.terms import PeakTerm
from ..full_order.conditioning import HIDDEN
from ..full_order.objective import EXACT_TOL, Objective
from ..full_order.preparation import Prepared
from ..tuner.search import Effort, TuningProblem, explore
from ..tuner.stabilise import stabilised
from .cost import DemandCost, Target
from .job import Job, Scenario, is_uncertain
from .verdict import Figures, Judge

# Per smoothing: the most steps, and a window of them that must gain this share.
_SCHEDULE = ((0.1, 40, 8, 3e-3), (0.02, 120, 12, 5e-4), (0.004, 200, 15, 1e-4))
# The same where a weight has parameters of its own, and there is a design already.
_BRIEF = ((0.02, 60, 8, 2e-3), (0.004, 60, 8, 1e-3))
# A plant is added if it raises the cost by this share. There are at most so many rounds, and plants at a time.
_WORSE, _ROUNDS, _ACTIVE = 6e-3, 20, 10
# With more plants than this, an order above 2 starts only from the one below.
_FEW_PLANTS = 3
# A demand that is missed by less than the first factor is tightened, by the second more than it was missed, so often.
_NEAR_MISS, _ROOM, _TIGHTENINGS = 1.3, 1.001, 4
# Where no order is given, states are added while they gain this share of the cost, up to so many more than the plant's.
_PAYS, _SPARE_STATES = 0.01, 2
# Poles that are too slow to be verified are moved to this share of the plant's rate.
_SLOWEST = 1e-3
# A reduced controller is of use up to this multiple of the whole one's cost.
_USEFUL = 4.0
# An added state is coupled this weakly. Zero would be a saddle point.
_NUDGE = 0.03


class Tuned(NamedTuple):
    parameters: Array
    K: Realization
    cost: float  # with the penalties, on the plants met
    tuning: TuningProblem
    verdict: Figures | None = None


class Tuner:
    def __init__(self, job: Job, objective: Objective, effort: Effort, progress: Progress):
        self.job, self._effort, self._progress = job, effort, progress
        self.prepared = plant = Prepared(job.problem, objective, EXACT_TOL)
        plant.conditioned.require_stabilisable(HIDDEN)
        self._units, self.rate = np.ravel(plant.conditioned.u_unit), plant.conditioned.rate
        self.gains = np.outer(self._units, 1 / plant.conditioned.y_unit)
        self.judge, self._region = Judge(job, objective, self._units), job.region
        self._bounds = {measure.name: measure.bound for measure in job.measures()}
        self.active = [(one, self._realized(one)) for one in map(Scenario, range(len(job.plants)))]
        self._defeated: list[Realization] = []

    def _realized(self, scenario: Scenario) -> Realization:
        return balanced(as_state_space(self.job.probed(self.job.at(scenario), self._units))._matrices)

    def _tuning(self, structure: ControllerStructure, typical: Array, plants: Sequence[Realization]) -> TuningProblem:
        problem, plant, rate = self.job.problem, self.prepared, self.prepared.conditioned.continuous_rate
        added, targets = problem.ncon * bool(self.job.disk_margin), []
        for measure in self.job.measures():
            terms = plant.objective.terms(padded(plant.reach, added, 0), rate)
            if measure.is_margin:
                peak = AmbiguitySet(Ball(np.eye(added) / added, 0.0))
                terms = [PeakTerm(np.eye(problem.nw + added)[:, problem.nw :], peak, rate, True)]
            targets.append(Target(measure.rows, terms, self._bounds[measure.name]))
        first, *loops = (
            Loop(P, *problem[1:], structure.order, problem.discrete)
            for P in (balanced(problem.model._matrices), *plants)
        )
        plain = LoopCost(first, structure, plant.objective.terms(plant.reach, rate))
        return TuningProblem(DemandCost(plain, loops, targets, self._region), typical, self.rate, 0.0)

    def _polished(
        self, tuning: TuningProblem, start: Array, schedule: Sequence[tuple[float, int, int, float]]
    ) -> Tuned:
        cost = tuning.loop_cost
        if (run := cost.run_at(start)).cost == np.inf:
            run = cost.run_at(stabilised(cost, start, tuning.typical, self.rate)[0])
        for smoothing, steps, window, share in schedule:
            cost.smooth(smoothing)
            run = tuning.descended(run, steps, window, share)
        cost.smooth(0.0)
        self._progress.iterations += run.steps
        K = partitioned(cost.structure.matrix(run.parameters), cost.structure.order)
        return Tuned(run.parameters, K, cost.run_at(run.parameters).cost, tuning)

    def searched(
        self, structure: ControllerStructure, typical: Array, starts: Sequence[Sequence[Array]], random: bool
    ) -> Tuned:
        """For the plants met so far. Raises DesignError."""
        tuning = self._tuning(structure, typical, [P for _, P in self.active])
        effort = self._effort if random else self._effort._replace(starts=0)
        best = explore(tuning, starts, effort, self._progress, 1)[0]
        return self._polished(tuning, best.parameters, _SCHEDULE[1:])

    def _added(
        self, structure: ControllerStructure, typical: Array, found: Tuned, scenarios: Sequence[Scenario]
    ) -> bool:
        """Whether any of these plants is worse than those met. The least bad of those make room."""

        def cost(P: Realization) -> float:
            return self._tuning(structure, typical, [P]).loop_cost.run_at(found.parameters).cost

        plants = [(one, self._realized(one)) for one in scenarios if one.values]
        costs = [cost(P) for _, P in self.active] if plants else []
        worse = [pair for pair in plants if cost(pair[1]) > max(costs) * (1 + _WORSE)]
        given = len(self.job.plants)
        kept = given + np.sort(np.argsort(costs[given:])[-_ACTIVE:])
        if worse:
            self.active = self.active[:given] + [self.active[k] for k in kept] + worse
        return bool(worse)

    def robust(self, structure: ControllerStructure, typical: Array, found: Tuned, prove: bool) -> Tuned:
        """Goes on from a controller until no worse plant is found. Raises DesignError."""
        tightenings, best = 0, None
        for round in range(_ROUNDS + _TIGHTENINGS):
            if round >= _ROUNDS or not self._added(structure, typical, found, list(self.judge.bad_plants(found.K))):
                if not prove:
                    break
                found = found._replace(verdict=(verdict := self.judge.verdict(found.K)))
                best = min(best or found, found, key=rank)
                if not self._added(structure, typical, found, verdict.met):
                    is_near = 1 < verdict.excess < _NEAR_MISS or (verdict.cost == np.inf and not self._region)
                    if not is_near or (tightenings := tightenings + 1) > _TIGHTENINGS:
                        break
                    self._tighten(verdict)
            tuning, before = self._tuning(structure, typical, [P for _, P in self.active]), found
            found = self._polished(tuning, found.parameters, _SCHEDULE)
            if found.cost == np.inf:
                self._defeated.append(before.K)
                found = self.searched(structure, typical, [], True)
            self._progress.note(f"{len(self.active)} plants: cost {found.cost:.7g}")
        return best or found

    def continued(self, before: Tuned) -> Tuned:
        """From the result for a similar job."""
        return self.robust(before.tuning.loop_cost.structure, before.tuning.typical, before, False)

    def _tighten(self, verdict: Figures) -> None:
        """A proof's bound lies above what the plants attain, and a penalty may be too weak."""
        if verdict.cost == np.inf:  # a pole that costs nothing, such as a needless integrator's, is on the boundary
            model = self.job.problem.model
            self._region = Region(abs(model.Ts), min_decay=_SLOWEST * self.rate / model._time_unit)
        for demand in (demand for demand in verdict.demands if demand.excess > 1):
            factor = _ROOM * demand.excess
            if demand.name in self._bounds:
                self._bounds[demand.name] /= factor**2
            elif self._region:
                bound = getattr(self._region, demand.name) * factor ** (1 if demand.name.startswith("min") else -1)
                self._region = self._region._replace(**{demand.name: bound})

    def of_order(self, order: int | None, guides: Sequence[Realization], prove: bool = True) -> Tuned:
        """With every entry free. The `guides` are good controllers for related problems. Raises DesignError.

        Each order starts from the one below, and from the guides' reductions. With no order, it is chosen.
        """
        full = max([len(K.A) for K in guides] or [len(self.job.problem.model.A)])
        if order is not None:
            orders = (
                range(max(order - 2, 0), order + 1)
                if order <= full + _SPARE_STATES
                else range(full, full + _SPARE_STATES + 1)
            )
        else:
            orders = range(full if self.job.has_one_plant else self._lowest(guides, full), full + _SPARE_STATES + 1)
        found: list[tuple[Free, Array, Tuned]] = []
        for k in orders:
            free, typical = self._free(k)
            is_dear = bool(found) and k > 2 and len(self.active) > _FEW_PLANTS
            starts = [[free.parameters(K) for K in self._reductions(guide, k)] for guide in guides if not is_dear]
            starts += [[free.parameters(self._extended(last.K, k, _NUDGE))] for _, _, last in found[-1:]]
            try:
                self._progress.note(f"order {k}")
                tuned = self.searched(free, typical, starts, random=not found or k <= 2)
                found.append((free, typical, self.robust(free, typical, tuned, False)))
            except DesignError:
                if k == orders[-1] and not found:
                    raise
            if order is None and len(found) > 1 and found[-1][2].cost > (1 - _PAYS) * found[-2][2].cost:
                if not self.job.has_one_plant:
                    found.pop()
                break
        plants = [P for _, P in self.active]
        best = min(found, key=lambda one: self._tuning(one[0], one[1], plants).loop_cost.run_at(one[2].parameters).cost)
        return self.robust(*best, True) if prove else best[2]

    def improved(self, K: Realization, cost: float) -> Tuned | None:
        """From a controller that meets the demands at this cost, with more states as long as they pay."""
        best, states = None, len(K.A)
        for order in range(states, states + _SPARE_STATES + 1):
            free, typical = self._free(order)
            tuning = self._tuning(free, typical, [P for _, P in self.active])
            is_dear = any(isinstance(term, PeakTerm) and term.has_weight for term in tuning.loop_cost.terms)
            found = self._polished(
                tuning, free.parameters(self._extended(K, order, _NUDGE)), _BRIEF if is_dear else _SCHEDULE
            )
            pays = found.cost < (1 - _PAYS) * cost
            if found.cost < cost:
                best, K, cost = found, found.K, found.cost
            if is_dear or not pays:
                break
        return best and self.robust(best.tuning.loop_cost.structure, best.tuning.typical, best, True)

    def _lowest(self, guides: Sequence[Realization], full: int) -> int:
        """The least order from 2 at which the first guide's reduction is still of use, on the nominal plant."""

        def cost(K: Realization) -> float:
            free, typical = self._free(len(K.A))
            return self._tuning(free, typical, [self.active[0][1]]).loop_cost.run_at(free.parameters(K)).cost

        for K in guides[:1]:
            useful = (k for k in range(2, len(K.A)) if min(map(cost, self._reductions(K, k))) <= _USEFUL * cost(K))
            return next(useful, len(K.A))
        return min(full, 2)

    def _free(self, order: int) -> tuple[Free, Array]:
        problem = self.job.problem
        plant = split(problem.model._matrices, *problem[1:], problem.discrete)[0]
        free = Free(order, *plant.counts, harmless_feedthrough(plant, self.prepared.noise))
        typical = abs(free.parameters(typical_entries(order, self.gains, self.rate, problem.discrete)))
        return free, np.where(typical > 0, typical, self.gains.mean())

    def _reductions(self, K: Realization, order: int) -> list[Realization]:
        if len(K.A) <= order:
            return [self._extended(K, order, _NUDGE)]
        with contextlib.suppress(np.linalg.LinAlgError):
            K = self.prepared.for_user(balanced_in_loop(self.prepared.conditioned.plant, self.prepared.from_user(K)))
        found = [first_states(K, order)]
        with contextlib.suppress(np.linalg.LinAlgError):
            found.append(residualised(K, order, self.job.problem.discrete))
        return found

    def _extended(self, K: Realization, order: int, coupling: float) -> Realization:
        added, rng = order - len(K.A), np.random.default_rng(self._effort.seed)
        rates: Array = self.rate * np.geomspace(1, 3, added)
        sizes = typical_entries(added, self.gains, self.rate, self.job.problem.discrete)
        B, C = (M * rng.normal(size=M.shape) for M in (sizes.B, coupling * sizes.C))
        return total(K, Realization(np.diag(np.exp(-rates) if self.job.problem.discrete else -rates), B, C, 0 * K.D))

    def failure(self, error: DesignError | None, found: Tuned | None) -> DesignError:
        """Why there is no design, from the search's own error or from its best controller."""
        if found and found.verdict and found.verdict.cost < np.inf:
            return unmet(self.job, found.verdict)
        tried = self._defeated[-3:] + ([found.K] if found else [])
        if not (tried and any(map(is_uncertain, self.job.plants))):
            return error or DesignError("the search found stable loops, but none could be verified")
        margin, (k, values) = max(map(self.judge.margin, tried), key=lambda pair: pair[0])
        if margin >= 1:
            return DesignError("the best controller found seems robustly stable, but its cost could not be bounded")
        return DesignError(
            f"no robustly stabilising controller was found. The best bears {margin:.4g} times the uncertainty, and is "
            f"defeated by {f'plant {k} at ' * (len(self.job.plants) > 1)}{brief(dict(values or {}))}. The search is "
            "local: try more states, other starts with rng=, or less uncertainty by uscale"
        )


def rank(found: Tuned) -> tuple[float, float]:
    """Demands come before the cost."""
    return (found.verdict.excess, found.verdict.cost) if found.verdict else (np.inf, np.inf)


def unmet(job: Job, verdict: Figures) -> LimitsError:
    lines = [f"  {demand.name}: {demand}" for demand in verdict.demands]
    keys = [limit.key for limit in job.limits] + [demand.name for demand in verdict.demands[len(job.limits) :]]
    hint = ["Modes that u cannot reach or y does not see, such as those of weights, are poles of CL too"] * bool(
        job.region
    )
    headline = f"the demands could not all be met. The closest design found has gam = {verdict.cost**0.5:.5g}, and:"
    return LimitsError(
        "\n".join([headline, *lines, *hint]), dict(zip(keys, (demand.reached for demand in verdict.demands)))
    )
