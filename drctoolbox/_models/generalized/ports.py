"""The pseudo-states by which a state-space model stands for a linear fractional transformation; see `guests`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from ..._errors import DrcValueError
from ..._linalg.arrays import Array
from ..._linalg.realization import Realization, partitioned, stacked, star, system_matrix
from ..labels import Labels, Names
from ..lti import StateSpace


class Block(Protocol):
    @property
    def Name(self) -> str: ...

    @property
    def shape(self) -> tuple[int, int]: ...


class Port(str):
    """The name of a pseudo-state. A block with p outputs and m inputs takes max(p, m) of them in a row."""

    block: Block
    place: int

    @classmethod
    def of(cls, block: Block) -> Names:
        ports = tuple(cls(block.Name) for _ in range(max(block.shape)))
        for place, port in enumerate(ports):
            port.block, port.place = block, place
        return ports


def through_ports(block: Block, labels: Labels, offset: Array | None = None, gain: float = 1.0) -> StateSpace:
    """offset + gain times the block."""
    (p, m), size, root = block.shape, max(block.shape), gain**0.5
    D = np.zeros((p, m)) if offset is None else offset
    G = Realization(np.zeros((size, size)), root * np.eye(size, m), root * np.eye(p, size), D)
    return StateSpace(G, labels, Port.of(block))


def occurrences(G: StateSpace) -> list[tuple[int, Block]]:
    """Each block as often as it occurs, with its first port."""
    return [(k, port.block) for k, port in enumerate(G.StateName) if isinstance(port, Port) and port.place == 0]


def true_states(G: StateSpace) -> list[int]:
    return [k for k, name in enumerate(G.StateName) if not isinstance(name, Port)]


def opened(G: StateSpace, chosen: list[tuple[int, Block]]) -> StateSpace:
    """The model M around these blocks: its first outputs go to them, and its first inputs come from them."""
    n, M = len(G.A), system_matrix(G._matrices)
    ports = {k + i for k, block in chosen for i in range(max(block.shape))}
    rest = [k for k in range(n) if k not in ports]
    rows, columns = ([k + i for k, block in chosen for i in range(block.shape[axis])] for axis in (1, 0))
    M = M[rest + rows + list(range(n, len(M)))][:, rest + columns + list(range(n, M.shape[1]))]
    labels = G._labels._replace(inputs=("",) * len(columns) + G.InputName, outputs=("",) * len(rows) + G.OutputName)
    return StateSpace(partitioned(M, len(rest)), labels, tuple(G.StateName[k] for k in rest))


def substituted(G: StateSpace, value_of: Callable[[Block], Realization | None]) -> StateSpace:
    """With those blocks closed that have a value."""
    values = [(k, block, value) for k, block in occurrences(G) if (value := value_of(block)) is not None]
    if not values:
        return G
    M, delta = opened(G, [(k, block) for k, block, _ in values]), stacked(*(value for *_, value in values))
    if any(np.iscomplexobj(part) for *_, value in values for part in value):
        raise DrcValueError("a complex value cannot stand in a model, which is real; use an ultidyn block there")
    closed = star(delta, M._matrices, *delta.D.T.shape)
    order = np.roll(np.eye(len(closed.A)), -len(delta.A), axis=0)  # the blocks' states come last
    return StateSpace(closed.transformed(order, order.T), G._labels, M.StateName + ("",) * len(delta.A))


def with_blocks(G: StateSpace, blocks: Mapping[str, Block]) -> StateSpace:
    """With these blocks in place of those of the same name and size."""
    names = (
        Port.of(blocks[name])[name.place] if isinstance(name, Port) and name in blocks else name for name in G.StateName
    )
    return StateSpace(G._matrices, G._labels, tuple(names))


def closed_values(M: Array, delta: Array) -> Array:
    """M22 + M21 delta (I - M11 delta)^-1 M12, for matrices or stacks of them. Raises LinAlgError if it is ill posed."""
    p, m = delta.shape[-2:]
    loop = np.eye(m) - M[..., :m, :p] @ delta
    # numpy 1 would read a right side with one dimension less as a stack of vectors.
    inner = np.linalg.solve(loop, np.broadcast_to(M[..., :m, p:], (*loop.shape[:-1], M.shape[-1] - p)))
    return M[..., m:, p:] + M[..., m:, :p] @ delta @ inner
