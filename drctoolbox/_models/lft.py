"""An ordinary model in feedback with blocks: a linear fractional transformation (Zhou, Doyle and Glover, chapter 10).

[z; y] = M [w; u],   w = diag(blocks) z.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import Array
from .._linalg.realization import Realization, partitioned, stacked, star, static, system_matrix
from .algebra import Formula
from .labels import Labels, Names
from .lti import StateSpace


class Block(Protocol):
    """Whatever stands in the loop. Connections need only its (outputs, inputs)."""

    @property
    def shape(self) -> tuple[int, int]: ...


AnyBlock = TypeVar("AnyBlock", bound=Block)


@dataclass(frozen=True)
class Lft(Generic[AnyBlock]):
    """M's first inputs and outputs are those of the blocks, in their order. A block may occur several times."""

    M: Realization
    blocks: tuple[AnyBlock, ...]
    labels: Labels  # of u and y
    states: Names

    @classmethod
    def of(cls, model: StateSpace) -> Lft[AnyBlock]:
        return cls(model._matrices, (), model._labels, model.StateName)

    @classmethod
    def around(
        cls, block: AnyBlock, labels: Labels, offset: float = 0, gain: float = 1, skew: float = 0
    ) -> Lft[AnyBlock]:
        """offset + gain block / (1 - skew block)"""
        (p, m), root = block.shape, gain**0.5
        M = np.block([[skew * np.eye(m, p), root * np.eye(m)], [root * np.eye(p), np.full((p, m), offset)]])
        return cls(static(M), (block,), labels, ())

    @property
    def sizes(self) -> tuple[int, int]:
        """Of z and of w."""
        return sum(block.shape[1] for block in self.blocks), sum(block.shape[0] for block in self.blocks)

    def opened(self) -> StateSpace:
        """M, as a model."""
        return StateSpace(self.M, self.opened_labels(), self.states)

    def opened_labels(self) -> Labels:
        (nz, nw), (_, inputs, outputs, *_) = self.sizes, self.labels
        return self.labels._replace(inputs=("",) * nw + inputs, outputs=("",) * nz + outputs)

    def folded(self) -> Realization:
        """From u to y, with z and w counted among the states. A connection treats every state alike."""
        M, (rows, columns) = system_matrix(self.M), np.add(self.sizes, len(self.M.A))
        return Realization(M[:rows, :columns], M[:rows, columns:], M[rows:, :columns], M[rows:, columns:])

    @classmethod
    def connected(cls, formula: Formula, parts: Sequence[Lft[AnyBlock]], labels: Labels) -> Lft[AnyBlock]:
        M = system_matrix(formula(*(part.folded() for part in parts)))
        for axis in (0, 1):
            is_state = [k < len(part.states) for part in parts for k in range(len(part.states) + part.sizes[axis])]
            M = _first(M, np.flatnonzero(is_state), axis)
        states: Names = sum((part.states for part in parts), ())
        return cls(partitioned(M, len(states)), tuple(block for part in parts for block in part.blocks), labels, states)

    def selected(self, rows: list[int], columns: list[int], labels: Labels) -> Lft[AnyBlock]:
        return Lft.connected(lambda G: G.select(rows, columns), [self], labels)

    def with_first(self, chosen: Sequence[int]) -> Lft[AnyBlock]:
        """With the blocks at these places in front."""
        M, n = system_matrix(self.M), len(self.states)
        for axis in (0, 1):
            ends = n + np.cumsum([0] + [block.shape[1 - axis] for block in self.blocks])
            M = _first(M, np.concatenate([np.arange(n), *(np.arange(ends[k], ends[k + 1]) for k in chosen)]), axis)
        order = [*chosen, *(k for k in range(len(self.blocks)) if k not in chosen)]
        return replace(self, M=partitioned(M, n), blocks=tuple(self.blocks[k] for k in order))

    def closed(self, value_of: Callable[[AnyBlock], Realization | None]) -> Lft[AnyBlock]:
        """With those blocks replaced that have a value. Their states come last."""
        values = {k: value for k, block in enumerate(self.blocks) if (value := value_of(block)) is not None}
        if not values:
            return self
        if any(np.iscomplexobj(part) for value in values.values() for part in value):
            raise DrcValueError("a complex value cannot stand in a model, which is real; use an ultidyn block there")
        first, delta = self.with_first(list(values)), stacked(*values.values())
        M = star(delta, first.M, *delta.D.T.shape)
        order = np.roll(np.eye(len(M.A)), -len(delta.A), axis=0)
        states = self.states + ("",) * len(delta.A)
        return replace(self, M=M.transformed(order, order.T), blocks=first.blocks[len(values) :], states=states)


def _first(M: Array, chosen: Array, axis: int) -> Array:
    """With these rows, or columns, in front."""
    return M.take(np.append(chosen, np.setdiff1d(np.arange(M.shape[axis]), chosen)).astype(int), axis)


def closed_values(M: Array, delta: Array) -> Array:
    """M22 + M21 delta (I - M11 delta)^-1 M12, for matrices or stacks of them. Raises LinAlgError if it is ill posed."""
    p, m = delta.shape[-2:]
    loop = np.eye(m) - M[..., :m, :p] @ delta
    # numpy 1 would read a right side with one dimension less as a stack of vectors.
    inner = np.linalg.solve(loop, np.broadcast_to(M[..., :m, p:], (*loop.shape[:-1], M.shape[-1] - p)))
    return M[..., m:, p:] + M[..., m:, :p] @ delta @ inner
