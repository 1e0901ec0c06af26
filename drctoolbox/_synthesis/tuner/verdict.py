"""What a controller is proven to do on all the plants of a job. This alone decides gam and the demands."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._blocks.model import Generalized
from ..._blocks.uncertain import Uncertain, Value
from ..._interface.errors import DrcValueError, SolverError
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._linalg.enclosure import is_proven_stable
from ..._linalg.minimal import minimal
from ..._linalg.peak import sampled_peak
from ..._linalg.precise import closed_loop
from ..._linalg.realization import Realization
from ..._linalg.spectrum import eigenvalues
from ..._lmi.regions import Region
from ..._models.connections import lft
from ..._models.convert import as_state_space
from ..._models.labels import unnamed
from ..._models.lti import Model, StateSpace
from ..._mu.boxes import Box, as_blocks
from ..._mu.branching import at_point, stability_peak, worst_gain_peak
from ..._mu.covering import Axis
from ..._mu.local_search import Perturbation
from ..._mu.loop import DEFAULT_GAP, UncertainLoop, on_axis
from ..._mu.on_tubes import complex_scalars
from ..._mu.peaks import mu_peak, reporting_failures
from ..._worst_case.certificate import Demand
from ..._worst_case.gain import worst_case
from ..._worst_case.options import Options
from ..._worst_case.uncertain import PlantSearch, uncertain_worst_case
from ..._worst_case.verify import proven_peak
from ..full_order.lmi_route import verify_tuned
from ..full_order.objective import EXACT_TOL, Objective
from ..full_order.preparation import Design, Prepared
from .job import Job, Scenario, is_uncertain
from .poles import region_pairs
from .requirements import Measure

# The poles of an uncertain loop are checked at the corners and at so many points within.
_POLE_SAMPLES = 200
# Those points are drawn from this multiple of the ranges and then clipped, so that many lie on the faces.
_POLE_OVERSHOOT = 1.3
# The gaps to which the worst case over the uncertainty is proven.
_PEAK_GAP = DEFAULT_GAP / 4
_NOISE_GAP = DEFAULT_GAP / 2
_EXACT = Options("riccati", solver=None, tol=EXACT_TOL)
_QUIET = Progress(display=False)
# A destabilising perturbation is taken this much larger, so that its loop is unstable and not just on the boundary.
_BEYOND_BOUNDARY = 1.001


class Proven(NamedTuple):
    """A norm that holds for one of the given plants, and the norm that its `worst` values attain."""

    upper: float
    attained: float
    worst: Scenario


class Findings(NamedTuple):
    gam: float  # over all plants
    worst: Scenario
    demands: tuple[Demand, ...] = ()
    plants_for_peaks: tuple[Scenario, ...] = ()  # the worst of each peak and each bound on the poles
    plants_for_noise: tuple[Scenario, ...] = ()
    design: Design | None = None  # on the worst plant
    prepared: Prepared | None = None

    @property
    def excess(self) -> float:
        return max([1.0] + [demand.excess for demand in self.demands]) if self.gam < np.inf else np.inf

    @property
    def rank(self) -> tuple[float, float]:
        """Demands come before the cost."""
        return self.excess, self.gam


class Judge:
    def __init__(self, job: Job, objective: Objective, units: Array):
        self._job = job
        self._objective = objective
        self._measures = job.measures(objective.is_norm)
        self._probed = [job.probed(plant, units) for plant in job.plants]

    def _loops(self, K: Realization) -> list[Model]:
        controller = StateSpace(K, unnamed(self._job.whole.model.Ts, K.D.shape))
        return [lft(plant, controller) for plant in self._probed]  # type: ignore[call-overload]

    def worst_all_passes(self, K: Realization) -> Iterator[Scenario]:
        """Values of the complex blocks that are bad for the noise, by a local search. Peaks have scalings instead."""
        measures = [measure for measure in self._measures if not measure.is_peak]
        for k, plant in enumerate(self._probed):
            if not (measures and _has_complex_blocks(plant)):
                continue
            closed = self._loops(K)[k]
            for measure in measures:
                # Where this fails, the proof will too.
                with contextlib.suppress(SolverError, DrcValueError), reporting_failures():
                    loop = UncertainLoop(_part(closed, measure), "P")
                    search = PlantSearch(loop, self._objective.ambiguity, self._objective.white)
                    search.search()
                    yield Scenario(k, loop.values(search.worst))

    def margin(self, K: Realization) -> tuple[float, Scenario]:
        """The least robust stability margin of the plants, and the plant that defeats K."""
        found = []
        for k, closed in enumerate(self._loops(K)):
            if not is_uncertain(closed):
                continue
            loop = UncertainLoop(closed, "P")
            if loop.is_stable:
                worst = stability_peak(loop.axis(performance=False), loop.structure, DEFAULT_GAP, _QUIET).perturbation
                size = 1 / worst.value if worst.value else np.inf
                found.append((size, Scenario(k, loop.values(worst, min(size, 1.0)))))
        return min(found, key=lambda pair: pair[0], default=(0.0, Scenario(0)))

    def findings(self, K: Realization, leads: Sequence[Scenario] = ()) -> Findings:
        """`leads` are the worst plants that a search has found for each measure. They only shorten the proofs."""
        job = self._job
        loops = [] if job.is_plain else self._loops(K)
        for k, closed in enumerate(loops):
            unstable = self._unstable_plant(k, closed)
            if unstable is not None:
                return Findings(np.inf, unstable, plants_for_peaks=(unstable,))
        by_measure = self._proofs(loops, leads)
        demands = [_demand(measure, found) for measure, found in zip(self._measures[1:], by_measure[1:])]
        for_peaks, for_noise = self._worst_plants(by_measure)
        if job.region:
            poles, plants = zip(*(self._movable_poles(k, K) for k in range(len(loops))))
            demands += _pole_demands(job.region, np.concatenate(poles))
            for_peaks += sum(plants, [])
        return self._of_cost(K, by_measure[0])._replace(
            demands=tuple(demands), plants_for_peaks=tuple(for_peaks), plants_for_noise=tuple(for_noise)
        )

    def _of_cost(self, K: Realization, costs: list[Proven]) -> Findings:
        """gam over all plants, and the design with its certificate on the worst of them."""
        job = self._job
        worst = max(costs, key=lambda one: one.attained).worst if costs else Scenario(0)
        problem = job.part(job.at(worst)._relabelled(job.whole.model._labels), job.outputs)
        prepared = Prepared(problem, self._objective, EXACT_TOL)
        design = verify_tuned(prepared, K)
        on_worst = max(design.proof.cost, 0.0) ** 0.5 if design else np.inf
        gam = max([on_worst] + [one.upper for one in costs])
        return Findings(gam, worst, design=design, prepared=prepared)

    def _worst_plants(self, by_measure: list[list[Proven]]) -> tuple[list[Scenario], list[Scenario]]:
        """Those of the measures that are peaks, and those of the others."""
        for_peaks = []
        for_noise = []
        for measure, found in zip(self._measures, by_measure):
            if not found:
                continue
            worst = max(found, key=lambda one: one.upper).worst
            if measure.is_peak:
                for_peaks.append(worst)
            else:
                for_noise.append(worst)
        return for_peaks, for_noise

    def _proofs(self, loops: list[Model], leads: Sequence[Scenario]) -> list[list[Proven]]:
        """By measure and plant. The cost of a single plant is left out, since its design gets a certificate anyway."""
        proofs = []
        for index, measure in enumerate(self._measures):
            lead = leads[index] if leads else None
            needed = [] if index == 0 and self._job.has_one_plant else loops
            proofs.append([self._proven(k, _part(one, measure), measure, lead) for k, one in enumerate(needed)])
        return proofs

    def _unstable_plant(self, k: int, closed: Model) -> Scenario | None:
        """None if all are proven to be stable."""
        if not is_uncertain(closed):
            return None if is_proven_stable(as_state_space(closed).A, self._job.whole.discrete) else Scenario(k)
        loop = UncertainLoop(closed, "P")
        if not loop.is_stable:
            return Scenario(k)
        unstable, is_stable = loop.instability()
        if unstable:
            return Scenario(k, loop.values(unstable, min(1.0, _BEYOND_BOUNDARY / unstable.value)))
        return None if is_stable else Scenario(k)

    def _movable_poles(self, k: int, K: Realization) -> tuple[Array, list[Scenario]]:
        """Of a plant, or of many values of an uncertain one, and the worst of those for each bound of the region."""
        whole = self._job.whole
        region = self._job.region
        assert region
        measured = self._job.plants[k][whole.nz :, whole.nw :]

        def poles_with(G: Realization) -> Array:
            return eigenvalues(closed_loop(minimal(G, whole.discrete), K)[0].A, whole.discrete).astype(complex)

        if not is_uncertain(measured):
            return poles_with(as_state_space(measured)._matrices), [Scenario(k)]
        loop = UncertainLoop(measured, "P")
        corners = Box.whole(loop.structure).corners(loop.structure)
        draws = np.random.default_rng(0).uniform(-_POLE_OVERSHOOT, _POLE_OVERSHOOT, (_POLE_SAMPLES, len(corners.T)))
        points = np.unique(np.vstack([corners, abs(corners[0]) * draws.clip(-1, 1)]), axis=0)
        poles = [poles_with(at_point(loop.M._matrices, loop.structure, point)) for point in points]
        excesses = np.array([[pairs.largest for pairs in region_pairs(region, own[None])] for own in poles])
        worst = points[excesses.argmax(axis=0)]
        return np.concatenate(poles), [Scenario(k, loop.values_at(point)) for point in worst]

    def _proven(self, k: int, part: Model, measure: Measure, lead: Scenario | None) -> Proven:
        with contextlib.suppress(SolverError, DrcValueError, np.linalg.LinAlgError):
            if is_uncertain(part):
                values = lead.values if lead and lead.plant == k else None
                return self._over_uncertainty(k, UncertainLoop(part, "P"), measure, values)
            norm = self._norm(as_state_space(part), measure)
            return Proven(norm, norm, Scenario(k))
        return Proven(np.inf, np.inf, Scenario(k))

    def _over_uncertainty(
        self, k: int, loop: UncertainLoop, measure: Measure, lead: Mapping[str, Value] | None
    ) -> Proven:
        loop.is_robustly_stable = True  # `findings` has proven it
        gap = proof_gap(measure)
        known = _peak_at(loop, lead) if lead else None
        if measure.is_peak:
            # A demand that has room to spare needs no tight figure.
            enough = min(measure.bound, known.value * (1 + DEFAULT_GAP / 2)) if known else 0.0
            upper, worst = worst_gain_peak(loop.axis(performance=True), loop.structure, gap, _QUIET, enough, known)
            return Proven(upper, worst.value, Scenario(k, loop.values(worst)))
        objective = self._objective
        info = uncertain_worst_case(loop, objective.ambiguity, objective.white, _EXACT, _QUIET, gap, known).info
        values = info.worst_plant if isinstance(info.worst_plant, Mapping) else None
        return Proven(info.cost**0.5, info.lower_bound**0.5, Scenario(k, values))

    def _norm(self, T: StateSpace, measure: Measure) -> float:
        if not measure.is_peak:
            return worst_case(T, self._objective.ambiguity, self._objective.white, _EXACT, _QUIET).info.cost ** 0.5
        if measure.is_margin and len(measure.rows) > 1:
            return mu_peak(Axis(on_axis(T._matrices, T.Ts)), complex_scalars(len(measure.rows))).upper
        return proven_peak(T._matrices, T.Ts != 0)


def _has_complex_blocks(plant: Model) -> bool:
    blocks = plant.Uncertainty.values() if isinstance(plant, Generalized) else ()
    return any(isinstance(block, Uncertain) and not block._is_real for block in blocks)


def _part(loop: Model, measure: Measure) -> Model:
    return loop[list(measure.rows), list(measure.columns)]


def proof_gap(measure: Measure) -> float:
    """By this fraction, a proof over the uncertainty may exceed what the worst plant attains."""
    return _PEAK_GAP if measure.is_peak else _NOISE_GAP


def _peak_at(loop: UncertainLoop, values: Mapping[str, Value]) -> Perturbation | None:
    """Of the loop at these values, if all its blocks are real."""
    if not loop.structure.is_real:
        return None
    point = loop.real_point(values)
    T = at_point(loop.axis(performance=True).system, loop.structure, point)
    return Perturbation(*sampled_peak(T, discrete=False), as_blocks(loop.structure, point))


def _demand(measure: Measure, found: list[Proven]) -> Demand:
    reached = max(one.upper for one in found)
    if measure.is_margin:
        return Demand.at_least(measure.name, 1 / measure.bound, 1 / reached)
    return Demand(measure.name, measure.bound, reached)


def _pole_demands(region: Region, poles: Array) -> list[Demand]:
    reached = region.reached(poles)
    demands = []
    for name, asked in region.asked.items():
        if name == "max_frequency":
            demands.append(Demand(name, asked, reached[name]))
        else:
            demands.append(Demand.at_least(name, asked, reached[name]))
    return demands
