"""The plants of a design, the part of them that is the cost, and what is demanded beside a low cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._blocks.model import Generalized
from ..._blocks.nominal import nominal
from ..._blocks.uncertain import Value
from ..._blocks.values import usubs
from ..._interface.errors import DrcTypeError, DrcValueError, warn
from ..._interface.inputs import as_flag, shape_text
from ..._interface.types import LoopPart, System
from ..._linalg.arrays import Array
from ..._lmi.regions import Region
from ..._models.convert import as_state_space, is_system
from ..._models.lti import Model, StateSpace
from ..full_order.limits import Limit
from ..full_order.problem import Problem
from .requirements import Limits, Measure, Place, PoleRegion, Request, Requirement, checked_part, checked_requirements


class Scenario(NamedTuple):
    """One of the given plants, at these values of its uncertain blocks."""

    plant: int
    values: Mapping[str, Value] | None = None


def is_uncertain(model: object) -> bool:
    return isinstance(model, Generalized) and bool(model.Uncertainty)


def as_list(P: System | Sequence[System]) -> list[System]:
    """A list of models is several plants, and any other list a matrix."""
    if isinstance(P, (list, tuple)) and P and all(map(is_system, P)):
        return list(P)
    return [P]


def checked_plants(P: System | Sequence[System], robust: bool | None) -> list[Model]:
    """Unless `robust`, they are nominal."""
    keeps = as_flag(robust, "robust")
    return [
        G if keeps and isinstance(G, Generalized) and G.Uncertainty else as_state_space(nominal(G), "P")
        for G in as_list(P)
    ]


def warn_of_ignored_uncertainty(plants: Sequence[System], robust: bool | None) -> None:
    """Unless the user has said whether the uncertainty counts."""
    names = dict.fromkeys(name for G in plants for name in getattr(G, "Uncertainty", ()))
    if robust is None and names:
        warn(
            f"only the nominal plant is designed for, so the result may fail at other values of {', '.join(names)}. "
            "Pass robust=True to design for all of them, or robust=False if the nominal plant is meant"
        )


class Job(NamedTuple):
    plants: list[Model]
    whole: Problem  # the first plant, at its nominal values
    outputs: Array  # those of z that are the cost
    inputs: Array  # those of w that the disturbances enter
    requirements: list[Requirement]

    @classmethod
    def checked(
        cls,
        plants: list[Model],
        nmeas: int | None,
        ncon: int | None,
        request: Request,
        minimize: LoopPart | None = None,
    ) -> Job:
        whole = Problem.checked(nominal(plants[0]), nmeas, ncon)
        _require_alike(plants, whole.model)
        if request.get("region") and any(map(_has_dynamic_blocks, plants)):
            raise DrcTypeError(
                "an ultidyn block can have poles anywhere, so no region holds for all its values; leave out either "
                "region= or the ultidyn block"
            )
        outputs, inputs = checked_part({} if minimize is None else minimize, "minimize", whole)
        return cls(plants, whole, outputs, inputs, checked_requirements(request, whole))

    @property
    def limits(self) -> list[Limit]:
        return next((one.limits for one in self.requirements if isinstance(one, Limits)), [])

    @property
    def region(self) -> Region | None:
        return next((one.region for one in self.requirements if isinstance(one, PoleRegion)), None)

    @property
    def has_uncertain_plants(self) -> bool:
        return any(map(is_uncertain, self.plants))

    @property
    def has_one_plant(self) -> bool:
        return len(self.plants) == 1 and not self.has_uncertain_plants

    @property
    def has_demands(self) -> bool:
        return bool(self.requirements)

    @property
    def is_plain(self) -> bool:
        return self.has_one_plant and not self.has_demands

    @property
    def minimizes_all(self) -> bool:
        every_output = np.array_equal(self.outputs, range(self.whole.nz))
        return every_output and np.array_equal(self.inputs, range(self.whole.nw))

    @property
    def problem(self) -> Problem:
        """The part of the first plant that the cost sees."""
        return self.part(self.whole.model, self.outputs)

    def part(self, plant: StateSpace, outputs: Array) -> Problem:
        """With only these outputs of z, and the inputs that the disturbances enter."""
        whole = self.whole
        if self.minimizes_all:
            return whole._replace(model=plant)
        rows = [*outputs, *range(whole.nz, whole.nz + whole.nmeas)]
        columns = [*self.inputs, *range(whole.nw, whole.nw + whole.ncon)]
        return whole._replace(model=plant[rows, columns])

    def measures(self, cost_is_peak: bool) -> list[Measure]:
        """The cost comes first. Their rows and columns are those of the closed loop of a `probed` plant."""
        found = [Measure("cost", self.outputs, self.inputs, cost_is_peak)]
        earlier_probes = 0
        for requirement in self.requirements:
            probes = earlier_probes + np.arange(requirement.probes)
            place = Place(self.inputs, cost_is_peak, self.whole.nz + probes, self.whole.nw + probes)
            found += requirement.measures(place)
            earlier_probes += requirement.probes
        for measure in found:
            if cost_is_peak and not measure.is_peak:
                raise DrcValueError(f"{measure.name} bounds an RMS, but an H-infinity design has no disturbances")
        return found

    def at(self, scenario: Scenario) -> StateSpace:
        plant = self.plants[scenario.plant]
        return as_state_space(usubs(plant, scenario.values) if scenario.values else nominal(plant))

    def probed(self, plant: Model, units: Array) -> Model:
        """With the extra channels that the requirements are measured on. `units` are typical sizes of u."""
        for requirement in self.requirements:
            plant = requirement.probed(plant, units)
        return plant


def _require_alike(plants: list[Model], first: StateSpace) -> None:
    for k, G in enumerate(plants):
        if G.shape != first.shape or G.Ts != first.Ts:
            raise DrcValueError(
                f"the plants must be alike, but plant 0 is {shape_text(first)} with Ts = "
                f"{first.Ts:g}, and plant {k} is {shape_text(G)} with Ts = {G.Ts:g}"
            )


def _has_dynamic_blocks(plant: Model) -> bool:
    return isinstance(plant, Generalized) and not all(block._is_number for block in plant.Uncertainty.values())
