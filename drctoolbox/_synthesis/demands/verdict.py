"""What a controller does on all the plants of a job: a quick search for bad plants, and the proof."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DrcValueError, SolverError
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._linalg.enclosure import is_proven_stable
from ..._linalg.realization import Realization
from ..._linalg.spectrum import eigenvalues
from ..._models.connections import lft
from ..._models.convert import as_state_space
from ..._models.labels import unnamed
from ..._models.lti import Model, StateSpace
from ..._mu.boxes import Box, as_blocks
from ..._mu.branching import at_point, largest_gain, stability_peak, worst_gain_peak
from ..._mu.local_search import Perturbation
from ..._mu.loop import APART, UncertainLoop
from ..._mu.peaks import PeakSearch, guarded
from ..._mu.rays import Poles
from ..._worst_case.certificate import Demand
from ..._worst_case.gain import worst_case
from ..._worst_case.options import Options
from ..._worst_case.uncertain import PlantSearch, uncertain_worst_case
from ..._worst_case.verify import proven_peak
from ..full_order.objective import EXACT_TOL, Objective
from .job import Job, Measure, Scenario, is_uncertain

# The poles of an uncertain loop are checked at the corners and at so many points within.
_POLE_SAMPLES = 200
_QUIET = Progress(False)


class Figures(NamedTuple):
    cost: float  # proven, over all plants
    worst: Scenario
    demands: tuple[Demand, ...]
    met: list[Scenario]  # the worst for each measure

    @property
    def excess(self) -> float:
        return max([1.0] + [demand.excess for demand in self.demands]) if self.cost < np.inf else np.inf


class Judge:
    def __init__(self, job: Job, objective: Objective, units: Array):
        self._job, self._objective = job, objective
        self._probed = [job.probed(plant, units) for plant in job.plants]

    def _loops(self, K: Realization) -> list[Model]:
        controller = StateSpace(K, unnamed(self._job.problem.model.Ts, K.D.shape))
        return [lft(plant, controller) for plant in self._probed]  # type: ignore[call-overload]

    def _part(self, loop: Model, measure: Measure) -> Model:
        nw = self._job.problem.nw
        return loop[list(measure.rows), slice(nw, None) if measure.is_margin else slice(nw)]

    def _is_peak(self, measure: Measure) -> bool:
        return measure.is_margin or self._objective.is_norm

    def bad_plants(self, K: Realization) -> Iterator[Scenario]:
        """By local searches. K must stabilise the nominal plants."""
        for k, closed in enumerate(self._loops(K)):
            if not is_uncertain(closed):
                continue
            with guarded():
                loop = UncertainLoop(closed, "P")
                if unstable := _unstable(loop):
                    yield Scenario(k, loop.values(unstable))
                    continue
                yield from (Scenario(k, loop.values(one)) for one in self._poles(loop)[1])
                for measure in self._job.measures():
                    own = UncertainLoop(self._part(closed, measure), "P")
                    with contextlib.suppress(SolverError, np.linalg.LinAlgError):  # the proof will fail too
                        yield Scenario(k, own.values(self._worst(own, measure)))

    def _worst(self, loop: UncertainLoop, measure: Measure) -> Perturbation | None:
        if self._is_peak(measure):
            search = PeakSearch(loop.axis(True), loop.structure, True)
            if loop.structure.has_real:
                largest_gain(search)
            return search.lower()
        plants = PlantSearch(loop, self._objective.ambiguity, self._objective.white)
        plants.search()
        return plants.worst

    def _poles(self, loop: UncertainLoop) -> tuple[Array, list[Perturbation]]:
        """Of many plants, and the plant that is worst for each bound of the region."""
        if not (region := self._job.region):
            return np.zeros(0), []
        corners, rng = Box.whole(loop.structure).corners(loop.structure), np.random.default_rng(0)
        points = np.vstack(
            [corners, abs(corners[0]) * rng.uniform(-1.3, 1.3, (_POLE_SAMPLES, len(corners.T))).clip(-1, 1)]
        )
        poles = np.array([np.linalg.eigvals(at_point(loop.M._matrices, loop.structure, point).A) for point in points])
        worst = region.excesses(poles)[0].max(axis=2, initial=-np.inf).argmax(axis=1)
        return poles.ravel(), [Perturbation(0.0, 1.0, as_blocks(loop.structure, points[k])) for k in set(worst)]

    def margin(self, K: Realization) -> tuple[float, Scenario]:
        """The least robust stability margin of the plants, and the plant that defeats K."""
        found = []
        for k, closed in enumerate(self._loops(K)):
            if is_uncertain(closed) and (loop := UncertainLoop(closed, "P")).is_stable:
                worst = stability_peak(loop.axis(False), loop.structure, APART, _QUIET).perturbation
                size = 1 / worst.value if worst.value else np.inf
                found.append((size, Scenario(k, loop.values(worst, min(size, 1.0)))))
        return min(found, key=lambda pair: pair[0], default=(0.0, Scenario(0)))

    def verdict(self, K: Realization) -> Figures:
        job, found, poles = self._job, [], []
        for k, closed in enumerate(self._loops(K)):
            if is_uncertain(closed):
                loop = UncertainLoop(closed, "P")
                unstable, is_stable = loop.instability() if loop.is_stable else (None, False)
                scenario = Scenario(k, loop.values(unstable, min(1.0, 1.001 / unstable.value)) if unstable else None)
                poles.append(self._poles(loop)[0] if is_stable else np.zeros(0))
            else:
                A, scenario = as_state_space(closed).A, Scenario(k)
                is_stable = is_proven_stable(A, job.problem.discrete)
                poles.append(eigenvalues(A, job.problem.discrete))
            if not is_stable:
                return Figures(np.inf, scenario, (), [scenario])
            found.append([self._proven(k, self._part(closed, measure), measure) for measure in job.measures()])
        worst = [max(column, key=lambda entry: entry[0]) for column in zip(*found)]
        demands = [
            Demand(measure.name, measure.bound**power, float(np.float64(cost) ** power))
            for measure, (cost, _, _) in zip(job.measures()[1:], worst[1:])
            for power in [-0.5 if measure.is_margin else 0.5]
        ]
        if job.region:
            demands += [
                Demand(name, job.region.asked[name], x) for name, x in job.region.reached(np.concatenate(poles)).items()
            ]
        attained = max((row[0] for row in found), key=lambda entry: entry[1])[2]
        return Figures(worst[0][0], attained, tuple(demands), [entry[2] for row in found for entry in row])

    def _proven(self, k: int, part: Model, measure: Measure) -> tuple[float, float, Scenario]:
        """The bound on the square, what a plant attains, and that plant."""
        options, objective = Options("riccati", None, EXACT_TOL), self._objective
        with contextlib.suppress(SolverError, DrcValueError, np.linalg.LinAlgError):
            if not is_uncertain(part):
                T = as_state_space(part)
                if self._is_peak(measure):
                    cost = proven_peak(T._matrices, T.Ts != 0) ** 2
                else:
                    cost = worst_case(T, objective.ambiguity, objective.white, options, _QUIET).info.cost
                return cost, cost, Scenario(k)
            loop = UncertainLoop(part, "P")
            loop.is_robustly_stable = True
            if self._is_peak(measure):
                upper, worst = worst_gain_peak(loop.axis(True), loop.structure, APART / 2, _QUIET)
                return upper**2, worst.value**2, Scenario(k, loop.values(worst))
            info = uncertain_worst_case(loop, objective.ambiguity, objective.white, options, _QUIET, APART / 2).info
            values = info.worst_plant if isinstance(info.worst_plant, Mapping) else None
            return info.cost, info.lower_bound, Scenario(k, values)
        return np.inf, np.inf, Scenario(k)


def _unstable(loop: UncertainLoop) -> Perturbation | None:
    """A plant that is well beyond the boundary teaches a search more than one that is on it."""
    structure, axis = loop.structure, loop.axis(False)
    if structure.has_real:
        poles = Poles(axis.system, structure)
        if poles.instability((point := poles.least_stable(Box.whole(structure)))[None])[0] >= 0:
            return Perturbation(1.0, 1.0, as_blocks(structure, point))
    found = None if structure.is_real else PeakSearch(axis, structure, False).lower()
    return found if found and found.value >= 1 else None
