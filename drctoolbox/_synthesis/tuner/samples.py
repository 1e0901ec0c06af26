"""The single plants that a search works on: those of a list, and an uncertain one at points of its real parameters."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import product

import numpy as np

from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array
from ..._linalg.minimal import minimal
from ..._linalg.realization import Realization, balanced
from ..._models.convert import as_state_space
from ..._mu.boxes import Box, recentre
from ..._mu.loop import UncertainLoop
from ..._mu.structure import DeltaStructure, Part
from ..descent.cost import Loop
from .job import Job, Scenario, is_uncertain

# The pool has so many even levels of one, two and three real parameters. Of more parameters it has the corners.
_POOL_LEVELS = {1: 9, 2: 5, 3: 3}


class Sample:
    """A plant with the inputs [v; w; d; u] and the outputs [q; z; e; y], whose complex `blocks` lead from q to v.

    `key` is the index of the given plant, with the point of its real parameters in the box from -1 to 1, if any.
    """

    def __init__(self, key: tuple[int, Hashable], P: Realization, blocks: tuple[Part, ...], job: Job):
        self.key = key
        self.blocks = blocks
        self._job = job
        self._matrices = balanced(P)
        self._loops: dict[int, Loop] = {}
        self._movable_loops: dict[int, Loop] = {}

    @cached_property
    def movable(self) -> Realization:
        """From u to y, with only the poles that a controller can move, and so none of a weight."""
        _, nmeas, ncon = self._job.whole
        return minimal(self._matrices.select(slice(-nmeas, None), slice(-ncon, None)), self._job.whole.discrete)

    def loop(self, order: int) -> Loop:
        """Its last inputs are added to u, and its last outputs are y."""
        if order not in self._loops:
            _, nmeas, ncon = self._job.whole
            p, m = self._matrices.D.shape
            twice = self._matrices.select([*range(p), *range(p - nmeas, p)], [*range(m), *range(m - ncon, m)])
            self._loops[order] = Loop(twice, nmeas, ncon, order, self._job.whole.discrete)
        return self._loops[order]

    def movable_loop(self, order: int) -> Loop:
        if order not in self._movable_loops:
            _, nmeas, ncon = self._job.whole
            self._movable_loops[order] = Loop(self.movable, nmeas, ncon, order, self._job.whole.discrete)
        return self._movable_loops[order]


class Sampler:
    """`shift` is taken off the direct term from u to y. The real parameters span `size` times their ranges."""

    def __init__(self, job: Job, units: Array, shift: Array, size: float = 1.0):
        self._job = job
        self._units = units
        self._shift = shift
        self.size = size
        self._plants = [job.probed(plant, units) for plant in job.plants]
        self._uncertain = [UncertainLoop(P, "P") if is_uncertain(P) else None for P in self._plants]
        self._known: dict[tuple[int, Hashable], Sample] = {}
        structures = [loop.structure for loop in self._uncertain if loop]
        self.has_real_blocks = any(structure.has_real for structure in structures)
        self.has_complex_blocks = not all(structure.is_real for structure in structures)

    def resized(self, size: float) -> Sampler:
        return Sampler(self._job, self._units, self._shift, size)

    def _reals(self, k: int) -> Array:
        loop = self._uncertain[k]
        return np.array([part.real for part in loop.structure.parts] if loop else [], bool)

    def nominal(self, k: int) -> Sample:
        return self.at(k, np.zeros(self._reals(k).sum()))

    def at(self, k: int, point: Array) -> Sample:
        """The complex blocks stay open."""
        key = k, tuple(point)
        if key not in self._known:
            if loop := self._uncertain[k]:
                self._known[key] = self._sample(key, *_with_reals_closed(loop, self.size * point))
            else:
                self._known[key] = self._sample(key, as_state_space(self._plants[k])._matrices, ())
        return self._known[key]

    def scenario(self, sample: Sample) -> Scenario:
        """With the values of the real parameters alone."""
        k, point = sample.key
        loop, reals = self._uncertain[k], self._reals(k)
        if not (loop and isinstance(point, tuple) and reals.all()):
            return Scenario(k)
        return Scenario(k, loop.values_at(self.size * np.array(point)))

    def like(self, sample: Sample) -> Sample:
        """At the same point, which for another size is another plant."""
        k, point = sample.key
        return self.at(k, np.array(point))

    def _sample(self, key: tuple[int, Hashable], P: Realization, blocks: tuple[Part, ...]) -> Sample:
        D = P.D.copy()
        D[-len(self._shift) :, -len(self._shift.T) :] -= self._shift
        return Sample(key, P._replace(D=D), blocks, self._job)

    def at_real_values(self, scenario: Scenario) -> Sample:
        loop = self._uncertain[scenario.plant]
        if loop is None or scenario.values is None:
            return self.nominal(scenario.plant)
        return self.at(scenario.plant, (loop.real_point(scenario.values) / self.size).clip(-1, 1))

    def at_all_values(self, scenario: Scenario) -> Sample:
        """The complex blocks are closed too, by the all-passes that they stand for."""
        if self._reals(scenario.plant).all() or scenario.values is None:
            return self.at_real_values(scenario)
        key = scenario.plant, len(self._known)
        plant = as_state_space(self._job.probed(self._job.at(scenario), self._units))
        self._known[key] = self._sample(key, plant._matrices, ())
        return self._known[key]

    def pool(self) -> Iterator[Sample]:
        """Every given plant, each at points that are spread over its real parameters."""
        for k, loop in enumerate(self._uncertain):
            yield self.nominal(k)
            if loop:
                yield from (self.at(k, point[self._reals(k)]) for point in _spread_points(loop.structure))

    def neighbours(self, sample: Sample, step: float) -> list[Sample]:
        """With one real parameter moved by this step, in a range of the width 2."""
        k, point = sample.key
        if not isinstance(point, tuple):
            return []
        moves = step * np.vstack([np.eye(len(point)), -np.eye(len(point))])
        return [self.at(k, moved) for moved in (point + moves).clip(-1, 1) if tuple(moved) != point]


def spread_scenarios(job: Job) -> Iterator[Scenario]:
    """The plants of `Sampler.pool`, with their complex blocks at 0."""
    for k, plant in enumerate(job.plants):
        yield Scenario(k)
        if is_uncertain(plant):
            loop = UncertainLoop(plant, "P")
            for point in _spread_points(loop.structure):
                yield Scenario(k, loop.values_at(point))


def _spread_points(structure: DeltaStructure) -> Array:
    """A row per point, without the nominal one, and a column per block. The complex blocks are 0."""
    reals = np.array([part.real for part in structure.parts])
    count = int(reals.sum())
    if count in _POOL_LEVELS:
        levels = np.linspace(-1, 1, _POOL_LEVELS[count])
        points = np.zeros((len(levels) ** count, len(reals)))
        points[:, reals] = list(product(levels, repeat=count))
    else:
        points = Box.whole(structure).corners(structure)
    return points[points.any(axis=1)]


def _with_reals_closed(loop: UncertainLoop, point: Array) -> tuple[Realization, tuple[Part, ...]]:
    """The plant at this point, and its complex blocks. Each copy of one counts as a block of its own."""
    structure = loop.structure
    reals = np.array([part.real for part in structure.parts])
    centre = np.zeros(len(reals))
    centre[reals] = point
    try:
        M = recentre(loop.M._matrices, structure, Box(centre, 1.0 - reals))
    except DrcValueError:
        raise DrcValueError(
            "P divides by zero at a corner of its uncertainty; narrow the range of the parameter that it divides by"
        ) from None
    rows, columns = (
        np.delete(np.arange(size), [i for own, real in zip(channels, reals) if real for i in own.ravel()])
        for size, channels in zip(M.D.shape, (structure.z, structure.w))
    )
    blocks = tuple(part._replace(copies=1) for part in structure.parts if not part.real for _ in range(part.copies))
    return M.select(rows, columns), blocks
