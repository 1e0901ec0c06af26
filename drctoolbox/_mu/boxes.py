"""Boxes of the real parameters, and the loop at points and in boxes of them."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, block_diagonal
from .._linalg.realization import Realization, wired
from .local_search import Perturbation
from .structure import DeltaStructure

_CORNERS = 32
# A parameter counts as having at least this share of the largest effect.
_FAIR = 0.1


class Box(NamedTuple):
    """An entry per block. A complex one is a disc around 0, with its `half` as the radius."""

    centre: Array
    half: Array

    @classmethod
    def whole(cls, structure: DeltaStructure, size: float = 1.0) -> Box:
        return cls(np.zeros(len(structure.parts)), np.full(len(structure.parts), size))

    @property
    def distance(self) -> float:
        """The size of its smallest perturbation."""
        return float(np.maximum(abs(self.centre) - self.half, 0).max())

    def halves(self, k: int) -> list[Box]:
        step = np.eye(len(self.half))[k] * self.half / 2
        return [Box(self.centre + sign * step, self.half - step) for sign in (-1, 1)]

    def within(self, size: float) -> Box:
        low, high = (np.clip(self.centre + sign * self.half, -size, size) for sign in (-1, 1))
        return Box((low + high) / 2, (high - low) / 2)

    def corners(self, structure: DeltaStructure) -> Array:
        """All, or a fixed sample of them. The complex blocks are 0."""
        reals = np.array([part.real for part in structure.parts])
        count = int(reals.sum())
        signs = np.zeros((min(2**count, _CORNERS), len(reals)))
        every = 2**count <= _CORNERS
        signs[:, reals] = (
            list(product((-1, 1), repeat=count))
            if every
            else np.random.default_rng(0).choice([-1, 1], (_CORNERS, count))
        )
        return self.centre + self.half * signs

    def outside(self, inner: Perturbation, factor: float = 1.0) -> list[Array]:
        """The blocks of a perturbation of `recentred`, as those of the given loop."""
        return [c + factor * h * block for c, h, block in zip(self.centre, self.half, inner.blocks)]


def real_delta(structure: DeltaStructure, points: Array) -> Array:
    """Delta for a value per block, or a stack of them. The complex blocks are 0."""
    return structure.assembled(as_blocks(structure, points)).real


def as_blocks(structure: DeltaStructure, points: Array) -> list[Array]:
    return [
        points[..., k, None, None] * np.full((part.rows, part.columns), complex(part.real))
        for k, part in enumerate(structure.parts)
    ]


def recentred(M: Realization, structure: DeltaStructure, box: Box) -> Realization:
    """The M whose blocks of size 1 span the box. Raises DrcValueError if the loop is ill posed at its centre."""
    (rows, columns), (of_z, of_w), copies = M.D.shape, structure.groups, [part.copies for part in structure.parts]
    if box.centre.any():
        M = wired(
            M, block_diagonal(real_delta(structure, box.centre), np.zeros((columns - structure.m, rows - structure.p)))
        )
    z, w = (np.repeat(box.half, copies) ** 0.5 @ groups for groups in (of_z, of_w))
    return M.before(np.diag(np.append(z, np.ones(rows - len(z))))).after(
        np.diag(np.append(w, np.ones(columns - len(w))))
    )


def widest(values: Array, structure: DeltaStructure, box: Box) -> int:
    """The real parameter to split: that with the most effect in the `values` of the recentred M.

    A scaling that makes its inputs and outputs equally strong would show that effect, and their product is the same
    for all scalings. No side gets far longer than the others, so that every box shrinks to a point.
    """
    sizes = np.nan_to_num(abs(values), posinf=0)
    effects = np.zeros(len(structure.parts))
    for k, (part, z, w) in enumerate(zip(structure.parts, structure.z, structure.w)):
        if part.real:
            own = sizes[:, z.ravel()][:, :, w.ravel()].sum(axis=(1, 2))
            through = sizes[:, z.ravel(), structure.m :].sum(axis=(1, 2)) * sizes[:, structure.p :, w.ravel()].sum(
                axis=(1, 2)
            )
            effects[k] = (
                own + through / (sizes[:, structure.p :, structure.m :].sum(axis=(1, 2)) + 1e-300)
            ).max() + 1e-300
    return int(np.argmax((effects / effects.max() + _FAIR * (effects > 0)) * box.half**0.5))
