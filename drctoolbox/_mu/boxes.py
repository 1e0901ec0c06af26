"""Boxes of the real parameters, the loop within a box, and branch and bound over boxes."""

from __future__ import annotations

import heapq
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import count, product
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, block_diagonal
from .._linalg.realization import Realization, wired
from .covering import WHOLE_AXIS, Band
from .local_search import Perturbation
from .structure import DeltaStructure

_MAX_CORNERS = 32
# When a side is chosen for splitting, each parameter's effect counts with this fraction of the largest added.
_MIN_EFFECT = 0.1
# The work of branch and bound is limited by a count of boxes, so that results do not depend on the machine.
_MAX_BOXES = 150
_MIN_BOXES = 8
# Fewer boxes are affordable once the number of scalings times the number of channels exceeds this.
_CHEAP_WORK = 150


class Box(NamedTuple):
    """A centre and a half-width for each block. A complex block fills a disc around 0, whose radius is its `half`."""

    centre: Array
    half: Array

    @classmethod
    def whole(cls, structure: DeltaStructure, size: float = 1.0) -> Box:
        return cls(np.zeros(len(structure.parts)), np.full(len(structure.parts), size))

    @property
    def distance(self) -> float:
        """The size of the smallest perturbation in the box."""
        return float(np.maximum(abs(self.centre) - self.half, 0).max())

    def halves(self, side: int) -> list[Box]:
        step = np.zeros(len(self.half))
        step[side] = self.half[side] / 2
        return [Box(self.centre - step, self.half - step), Box(self.centre + step, self.half - step)]

    def within(self, size: float) -> Box:
        """The part of the box in which no block is larger than `size`."""
        low = np.clip(self.centre - self.half, -size, size)
        high = np.clip(self.centre + self.half, -size, size)
        return Box((low + high) / 2, (high - low) / 2)

    def corners(self, structure: DeltaStructure) -> Array:
        """A row for each corner, or for a fixed sample of them if they are too many. The complex blocks are 0."""
        is_real = structure.real_mask
        reals = int(is_real.sum())
        signs = np.zeros((min(2**reals, _MAX_CORNERS), len(is_real)))
        if 2**reals <= _MAX_CORNERS:
            signs[:, is_real] = list(product((-1, 1), repeat=reals))
        else:
            signs[:, is_real] = np.random.default_rng(0).choice([-1, 1], (_MAX_CORNERS, reals))
        return self.centre + self.half * signs

    def original_blocks(self, inner: Perturbation, factor: float = 1.0) -> list[Array]:
        """Convert a multiple of a perturbation of the recentred loop into blocks of the original loop."""
        return [centre + factor * half * block for centre, half, block in zip(self.centre, self.half, inner.blocks)]


def as_blocks(structure: DeltaStructure, points: Array) -> list[Array]:
    """The blocks at a point, which has an entry for each part, or at a stack of points. The complex blocks are 0."""
    blocks = []
    for k, part in enumerate(structure.parts):
        unit = np.ones((1, 1), complex) if part.real else np.zeros((part.rows, part.columns), complex)
        blocks.append(points[..., k, None, None] * unit)
    return blocks


def real_delta(structure: DeltaStructure, points: Array) -> Array:
    """The Delta that consists of `as_blocks`."""
    return structure.assemble(as_blocks(structure, points)).real


def recentre(M: Realization, structure: DeltaStructure, box: Box) -> Realization:
    """The M whose blocks of size 1 span the box. Raises DrcValueError if the loop is ill posed at its centre."""
    other_outputs = M.D.shape[0] - structure.p
    other_inputs = M.D.shape[1] - structure.m
    if box.centre.any():
        M = wired(M, block_diagonal(real_delta(structure, box.centre), np.zeros((other_inputs, other_outputs))))
    # Each block's input and its output are both scaled by the root of its half-width.
    roots = np.repeat(box.half, [part.copies for part in structure.parts]) ** 0.5
    of_z, of_w = structure.groups
    output_scales = np.append(roots @ of_z, np.ones(other_outputs))
    input_scales = np.append(roots @ of_w, np.ones(other_inputs))
    return M.before(np.diag(output_scales)).after(np.diag(input_scales))


def side_to_split(values: Array, structure: DeltaStructure, box: Box) -> int:
    """The real parameter with the most effect in the `values` of the recentred M.

    A parameter acts through its own loop, and through the path from the performance inputs over it to the performance
    outputs. That path is measured by the product of its two legs, which is the same for all scalings. No side gets far
    longer than the others, so that every box shrinks to a point.
    """
    p, m = structure.p, structure.m
    sizes = np.nan_to_num(abs(values), posinf=0)
    nominal = sizes[:, p:, m:].sum(axis=(1, 2))
    effects = np.zeros(len(structure.parts))
    for k in np.flatnonzero(structure.real_mask):
        z, w = structure.z[k].ravel(), structure.w[k].ravel()
        own_loop = sizes[:, z][:, :, w].sum(axis=(1, 2))
        leg_in = sizes[:, z, m:].sum(axis=(1, 2))
        leg_out = sizes[:, p:, w].sum(axis=(1, 2))
        effects[k] = (own_loop + leg_in * leg_out / (nominal + 1e-300)).max() + 1e-300
    weights = np.where(effects > 0, effects / effects.max() + _MIN_EFFECT, 0)
    return int(np.argmax(weights * box.half**0.5))


def affordable_boxes(structure: DeltaStructure) -> int:
    work = len(structure.scalings.identity) * structure.m
    return max(int(_MAX_BOXES * min(1, _CHEAP_WORK / work) ** 0.5), _MIN_BOXES)


class OpenBox(NamedTuple):
    """A box that is not settled yet in these bands of frequency."""

    priority: float  # the least comes first
    arrival: int  # decides between equal priorities
    box: Box
    bands: Sequence[Band]


class BranchAndBound(ABC):
    """Best-first branch and bound. The boxes in `queue` cover all that is still open, and `queue[0]` comes next.

    A subclass says how a box is bounded, and which comes first. The search ends when the bounds are close enough, when
    no box is left, or after a given number of boxes.
    """

    def __init__(self) -> None:
        self.queue: list[OpenBox] = []
        self._arrivals = count()

    def push(self, priority: float, box: Box, bands: Sequence[Band] = (WHOLE_AXIS,)) -> None:
        heapq.heappush(self.queue, OpenBox(priority, next(self._arrivals), box, bands))

    def run(self, max_boxes: int) -> None:
        for _ in range(max_boxes):
            if self.is_close_enough() or not self.queue:
                break
            self.visit(heapq.heappop(self.queue))

    @abstractmethod
    def is_close_enough(self) -> bool:
        """Whether the bounds so far answer the question."""

    @abstractmethod
    def visit(self, entry: OpenBox) -> None:
        """Settle this box, or else push its halves. It has already left the queue."""
