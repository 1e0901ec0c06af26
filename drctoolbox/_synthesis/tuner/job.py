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
from ..._interface.inputs import as_flag, as_positive, shape_text
from ..._interface.types import LoopPart, System
from ..._linalg.arrays import Array
from ..._lmi.regions import Region
from ..._models.algebra import add, multiply
from ..._models.convert import as_state_space, is_system
from ..._models.labels import positions
from ..._models.lti import Model, StateSpace
from ..full_order.limits import Limit, checked_limits
from ..full_order.problem import Problem

DISK_MARGIN = "disk_margin"


class Request(NamedTuple):
    """The arguments that every design takes, as the user gave them."""

    minimize: LoopPart | None = None
    limits: Mapping[int | str, float] | None = None
    peaks: LoopPart | Sequence[LoopPart] | None = None
    region: Mapping[str, float] | None = None
    disk_margin: float | None = None


class Scenario(NamedTuple):
    """One of the given plants, at these values of its uncertain blocks."""

    plant: int
    values: Mapping[str, Value] | None = None


class Measure(NamedTuple):
    """The size of a part of the `probed` loop: its peak gain, or else its cost under the design's disturbances."""

    name: str
    rows: Array
    columns: Array
    is_peak: bool
    bound: float = 0.0  # the cost has none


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
    limits: list[Limit]
    peaks: list[Measure]
    region: Region | None
    disk_margin: float | None

    @classmethod
    def checked(cls, plants: list[Model], nmeas: int | None, ncon: int | None, request: Request) -> Job:
        whole = Problem.checked(nominal(plants[0]), nmeas, ncon)
        _require_alike(plants, whole.model)
        if request.region and any(map(_has_dynamic_blocks, plants)):
            raise DrcTypeError("an ultidyn block has poles anywhere, so no region holds for it; leave one of them out")
        outputs, inputs = _checked_part({} if request.minimize is None else request.minimize, "minimize", whole)
        return cls(
            plants,
            whole,
            outputs,
            inputs,
            checked_limits(request.limits, whole),
            _checked_peaks(request.peaks, whole),
            Region.checked(request.region, whole.model.Ts),
            _checked_margin(request.disk_margin),
        )

    @property
    def has_uncertain_plants(self) -> bool:
        return any(map(is_uncertain, self.plants))

    @property
    def has_one_plant(self) -> bool:
        return len(self.plants) == 1 and not self.has_uncertain_plants

    @property
    def has_demands(self) -> bool:
        return bool(self.limits or self.peaks or self.region or self.disk_margin)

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
        """The cost comes first."""
        found = [Measure("cost", self.outputs, self.inputs, cost_is_peak)]
        for limit in self.limits:
            found.append(
                Measure(f"limit on {limit.key!r}", np.array([limit.row]), self.inputs, cost_is_peak, limit.rms)
            )
        found += self.peaks
        if self.disk_margin:
            probes = np.arange(self.whole.ncon)
            rows = self.whole.nz + probes
            columns = self.whole.nw + probes
            found.append(Measure(DISK_MARGIN, rows, columns, is_peak=True, bound=1 / self.disk_margin))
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
        nz, nw, k = self.whole.nz, self.whole.nw, len(units)
        w, d, u = np.split(np.eye(nw + 2 * k), [nw, nw + k])
        outputs = np.eye(plant.shape[0] + k)
        e, others = outputs[:, nz : nz + k], np.delete(outputs, slice(nz, nz + k), axis=1)
        through = multiply(multiply(others, plant), np.vstack([w, u + units[:, None] * d]))
        return add(through, e @ (u / units[:, None] + d / 2))


def _require_alike(plants: list[Model], first: StateSpace) -> None:
    for k, G in enumerate(plants):
        if G.shape != first.shape or G.Ts != first.Ts:
            raise DrcValueError(
                f"the plants must be alike, but plant 0 is {shape_text(first)} with Ts = "
                f"{first.Ts:g}, and plant {k} is {shape_text(G)} with Ts = {G.Ts:g}"
            )


def _has_dynamic_blocks(plant: Model) -> bool:
    return isinstance(plant, Generalized) and not all(block._is_number for block in plant.Uncertainty.values())


def _checked_margin(disk_margin: float | None) -> float | None:
    if disk_margin is None:
        return None
    margin = as_positive(disk_margin, "disk_margin")
    if margin >= 2:
        raise DrcValueError(f"disk_margin must be below 2, the margin of an open loop, but is {margin:g}")
    return margin


def _checked_part(part: LoopPart, name: str, whole: Problem, more_keys: Sequence[str] = ()) -> tuple[Array, Array]:
    """The positions of its outputs in z, and of its inputs in w."""
    keys = ["outputs", "inputs", *more_keys]
    if not isinstance(part, Mapping):
        raise DrcTypeError(f"{name} must be a dict with the keys {', '.join(keys)}, but is {part!r}")
    for key in part:
        if key not in keys:
            raise DrcValueError(f"{name} has no key {key!r}; its keys are {', '.join(keys)}")

    def chosen(key: str, names: Sequence[str], what: str) -> Array:
        given = part.get(key)
        found = positions(slice(None) if given is None else given, tuple(names), f"{what} in {name}")
        if len(found) == 0 or len(set(found)) < len(found):
            raise DrcValueError(f"the {key} of {name} must name at least one {what}, and none twice")
        return np.array(found)

    outputs = chosen("outputs", whole.model.OutputName[: whole.nz], "output of z")
    return outputs, chosen("inputs", whole.model.InputName[: whole.nw], "input of w")


def _checked_peaks(peaks: LoopPart | Sequence[LoopPart] | None, whole: Problem) -> list[Measure]:
    if peaks is None:
        return []
    if isinstance(peaks, Mapping):
        peaks = [peaks]
    if not isinstance(peaks, (list, tuple)):
        raise DrcTypeError(f"peaks must be a list such as [dict(outputs=0, inputs=0, limit=2)], but is {peaks!r}")
    found = []
    for k, peak in enumerate(peaks):
        name = f"peaks[{k}]"
        rows, columns = _checked_part(peak, name, whole, ["limit"])
        if "limit" not in peak:
            raise DrcValueError(f"{name} needs a limit on its peak gain, as in dict(outputs=0, inputs=0, limit=2)")
        limit = as_positive(peak["limit"], f"the limit of {name}")
        found.append(Measure(name, rows, columns, is_peak=True, bound=limit))
    return found
