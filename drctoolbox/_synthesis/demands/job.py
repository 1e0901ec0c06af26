"""The plants of a design, and what is asked of it beside a low cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._blocks.model import Generalized
from ..._blocks.nominal import nominal
from ..._blocks.uncertain import Value
from ..._blocks.values import usubs
from ..._interface.errors import DrcTypeError, DrcValueError, warn
from ..._interface.inputs import as_flag, as_positive, shape_text
from ..._interface.types import System
from ..._linalg.arrays import Array
from ..._lmi.regions import Region
from ..._models.algebra import add, multiply
from ..._models.convert import as_state_space, is_system
from ..._models.lti import Model, StateSpace
from ..full_order.limits import Limit, checked_limits
from ..full_order.problem import Problem


class Scenario(NamedTuple):
    """One of the given plants, at these values of its uncertain blocks."""

    plant: int
    values: Mapping[str, Value] | None = None


class Measure(NamedTuple):
    """The cost, a limit or the margin: the worst case of some outputs of the `probed` plant."""

    name: str
    rows: Array
    bound: float = 0.0  # on the square; the cost has none

    @property
    def is_margin(self) -> bool:
        return self.name == "disk_margin"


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
    problem: Problem  # of the first plant, at its nominal values
    limits: list[Limit]
    region: Region | None
    disk_margin: float | None

    @classmethod
    def checked(
        cls,
        plants: list[Model],
        nmeas: int | None,
        ncon: int | None,
        limits: Mapping[int | str, float] | None = None,
        region: Mapping[str, float] | None = None,
        disk_margin: float | None = None,
    ) -> Job:
        problem = Problem.checked(nominal(plants[0]), nmeas, ncon)
        for k, G in enumerate(plants):
            if G.shape != problem.model.shape or G.Ts != problem.model.Ts:
                raise DrcValueError(
                    f"the plants must be alike, but plant 0 is {shape_text(problem.model)} with Ts = "
                    f"{problem.model.Ts:g}, and plant {k} is {shape_text(G)} with Ts = {G.Ts:g}"
                )
            if region and isinstance(G, Generalized) and not all(b._is_number for b in G.Uncertainty.values()):
                raise DrcTypeError(
                    "an ultidyn block has poles anywhere, so no region holds for it; leave one of them out"
                )
        margin = None if disk_margin is None else as_positive(disk_margin, "disk_margin")
        if margin and margin >= 2:
            raise DrcValueError(f"disk_margin must be below 2, the margin of an open loop, but is {margin:g}")
        return cls(plants, problem, checked_limits(limits, problem), Region.checked(region, problem.model.Ts), margin)

    @property
    def has_one_plant(self) -> bool:
        return len(self.plants) == 1 and not is_uncertain(self.plants[0])

    @property
    def has_demands(self) -> bool:
        return bool(self.limits or self.region or self.disk_margin)

    @property
    def is_plain(self) -> bool:
        return self.has_one_plant and not self.has_demands

    def measures(self) -> list[Measure]:
        nz = self.problem.nz
        found = [Measure("cost", np.arange(nz))]
        found += [Measure(f"limit on {limit.key!r}", np.array([limit.row]), limit.rms**2) for limit in self.limits]
        if self.disk_margin:
            found.append(Measure("disk_margin", nz + np.arange(self.problem.ncon), self.disk_margin**-2))
        return found

    def at(self, scenario: Scenario) -> StateSpace:
        plant = self.plants[scenario.plant]
        return as_state_space(usubs(plant, scenario.values) if scenario.values else nominal(plant))

    def probed(self, plant: Model, units: Array) -> Model:
        """With the inputs [w; d; u] and the outputs [z; e; y], if a margin is asked for.

        d is added to u, and e = u + d / 2, both in these units. The loop from d to e is S - I / 2, and the disk margin
        is at least the reciprocal of its peak (Seiler, Packard and Gahinet, 2020).
        """
        if not self.disk_margin:
            return plant
        nz, nw, k = self.problem.nz, self.problem.nw, len(units)
        w, d, u = np.split(np.eye(nw + 2 * k), [nw, nw + k])
        outputs = np.eye(plant.shape[0] + k)
        e, others = outputs[:, nz : nz + k], np.delete(outputs, slice(nz, nz + k), axis=1)
        through = multiply(multiply(others, plant), np.vstack([w, u + units[:, None] * d]))
        return add(through, e @ (u / units[:, None] + d / 2))
