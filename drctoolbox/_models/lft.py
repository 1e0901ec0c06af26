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
        """Return the model offset + gain block / (1 - skew block)."""
        p, m = block.shape
        root = gain**0.5
        M = np.block([[skew * np.eye(m, p), root * np.eye(m)], [root * np.eye(p), np.full((p, m), offset)]])
        return cls(static(M), (block,), labels, ())

    @property
    def sizes(self) -> tuple[int, int]:
        """The lengths of z and of w."""
        return sum(block.shape[1] for block in self.blocks), sum(block.shape[0] for block in self.blocks)

    def opened(self) -> StateSpace:
        """Return M as a model."""
        return StateSpace(self.M, self.opened_labels(), self.states)

    def opened_labels(self) -> Labels:
        nz, nw = self.sizes
        return self.labels._replace(inputs=("",) * nw + self.labels.inputs, outputs=("",) * nz + self.labels.outputs)

    def folded(self) -> Realization:
        """Return the system from u to y, with z and w counted as states. A connection treats every state alike."""
        M = system_matrix(self.M)
        rows, columns = np.add(self.sizes, len(self.M.A))
        return Realization(M[:rows, :columns], M[:rows, columns:], M[rows:, :columns], M[rows:, columns:])

    @classmethod
    def connected(cls, formula: Formula, parts: Sequence[Lft[AnyBlock]], labels: Labels) -> Lft[AnyBlock]:
        """Apply a formula for state-space matrices to the folded parts, and then sort the states to the front."""
        M = system_matrix(formula(*(part.folded() for part in parts)))
        for axis in (0, 1):
            is_state = [k < len(part.states) for part in parts for k in range(len(part.states) + part.sizes[axis])]
            M = _move_to_front(M, np.flatnonzero(is_state), axis)
        states: Names = sum((part.states for part in parts), ())
        return cls(partitioned(M, len(states)), tuple(block for part in parts for block in part.blocks), labels, states)

    def selected(self, rows: list[int], columns: list[int], labels: Labels) -> Lft[AnyBlock]:
        return Lft.connected(lambda G: G.select(rows, columns), [self], labels)

    def with_first(self, chosen: Sequence[int]) -> Lft[AnyBlock]:
        """Move the blocks at these places to the front."""
        M = system_matrix(self.M)
        n = len(self.states)
        for axis in (0, 1):
            ends = n + np.cumsum([0] + [block.shape[1 - axis] for block in self.blocks])
            signals = [np.arange(ends[k], ends[k + 1]) for k in chosen]
            M = _move_to_front(M, np.concatenate([np.arange(n), *signals]), axis)
        order = [*chosen, *(k for k in range(len(self.blocks)) if k not in chosen)]
        return replace(self, M=partitioned(M, n), blocks=tuple(self.blocks[k] for k in order))

    def closed(self, value_of: Callable[[AnyBlock], Realization | None]) -> Lft[AnyBlock]:
        """Replace each block that has a value by that value. The states of the values come last."""
        values = {k: value for k, block in enumerate(self.blocks) if (value := value_of(block)) is not None}
        if not values:
            return self
        if any(np.iscomplexobj(part) for value in values.values() for part in value):
            raise DrcValueError("a complex value cannot stand in a model, which is real; use an ultidyn block there")
        first = self.with_first(list(values))
        delta = stacked(*values.values())
        M = star(delta, first.M, *delta.D.T.shape)
        # The star product has put the states of delta first.
        order = np.roll(np.eye(len(M.A)), -len(delta.A), axis=0)
        states = self.states + ("",) * len(delta.A)
        return replace(self, M=M.transformed(order, order.T), blocks=first.blocks[len(values) :], states=states)


def _move_to_front(M: Array, chosen: Array, axis: int) -> Array:
    """Move these rows (axis 0) or columns (axis 1) to the front."""
    return M.take(np.append(chosen, np.setdiff1d(np.arange(M.shape[axis]), chosen)).astype(int), axis)


def closed_values(M: Array, delta: Array) -> Array:
    """M22 + M21 delta (I - M11 delta)^-1 M12, for matrices or stacks of them. Raises LinAlgError if it is ill posed."""
    p, m = delta.shape[-2:]
    loop = np.eye(m) - M[..., :m, :p] @ delta
    # numpy 1 would read a right side with one dimension less as a stack of vectors.
    inner = np.linalg.solve(loop, np.broadcast_to(M[..., :m, p:], (*loop.shape[:-1], M.shape[-1] - p)))
    return M[..., m:, p:] + M[..., m:, :p] @ delta @ inner
