"""Dead times: where each channel of a model has a single delay, it is a rational model with a matrix of delays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.minimal import minimal
from .._linalg.realization import product, stacked, static
from .._models.lft import Lft
from .._models.lti import LTI, Entrywise, StateSpace
from .loop import (
    SAME_DELAY,
    Delay,
    DelayLoop,
    channels_through,
    derivatives_of,
    eliminate_derivatives,
    loop_of_rational,
    node_delays,
)


class DeadTimes(NamedTuple):
    """Each channel is that of `rational`, delayed by the sum of these. It may be improper."""

    rational: LTI
    inputs: Array
    outputs: Array
    entries: Array

    @classmethod
    def of(cls, rational: LTI, total: Array, is_felt: Array | None = None) -> DeadTimes:
        """With as much as possible at the inputs, and then at the outputs. Channels that are not felt are zero."""
        rest = np.where(True if is_felt is None else is_felt, total + np.zeros(rational.shape), np.inf)
        inputs = np.nan_to_num(rest.min(axis=0, initial=np.inf), posinf=0)
        outputs = np.nan_to_num((rest - inputs).min(axis=1, initial=np.inf), posinf=0)
        rest = np.nan_to_num(rest - inputs - outputs[:, None], posinf=0)
        return cls(rational, inputs, outputs, np.where(rest > SAME_DELAY * np.max(abs(total), initial=0), rest, 0))

    @property
    def total(self) -> Array:
        return self.inputs + self.outputs[:, None] + self.entries


def as_loop(parts: DeadTimes) -> DelayLoop:
    """A transfer function has no states to keep, so its loop is the same wherever its delays were written."""
    if isinstance(parts.rational, Entrywise):
        parts = DeadTimes.of(parts.rational, parts.total)
    G = parts.rational
    p, m = G.shape

    def delays(lengths: Array) -> DelayLoop:
        return channels_through([Delay(float(length)) for length in lengths.ravel()], G.Ts)

    if parts.entries.any():  # each channel needs states of its own
        channels = [loop_of_rational(_channel(G, i, j)) for i, j in np.ndindex(p, m)]
        fan_out = np.tile(np.eye(m), (p, 1))
        fan_in = np.kron(np.eye(p), np.ones(m))
        core = Lft.connected(
            lambda *all: product(stacked(*all[:-1]), all[-1]).after(fan_out).before(fan_in),
            [*channels, delays(parts.entries)],
            G._labels,
        )
    else:
        core = loop_of_rational(G)
    chain = [delays(parts.outputs), core, delays(parts.inputs)]
    return eliminate_derivatives(Lft.connected(lambda a, b, c: product(a, product(b, c)), chain, G._labels))


def _channel(G: LTI, row: int, column: int) -> LTI:
    """With only the states that it needs."""
    channel = G[row, column]
    if isinstance(channel, StateSpace):
        return StateSpace(minimal(channel._matrices, G.Ts != 0), channel._labels)
    return channel


def as_parts(loop: DelayLoop) -> DeadTimes | None:
    """None if the loop is improper, or if some channel's shortest and longest paths differ."""
    if derivatives_of(loop):
        return None
    shortest = shortest_paths(loop, node_delays(loop))
    longest = -shortest_paths(loop, -node_delays(loop))
    is_felt = shortest < np.inf
    shortest = np.where(is_felt, shortest, 0)
    longest = np.where(is_felt, longest, 0)
    if not np.isfinite([shortest, longest]).all() or (longest - shortest > SAME_DELAY * abs(longest)).any():
        return None
    return DeadTimes.of(loop.closed(lambda _: static(np.eye(1))).opened(), shortest, is_felt)


def shortest_paths(loop: DelayLoop, lengths: Array) -> Array:
    """The least sum of the nodes' `lengths` from each input to each output, by Bellman and Ford's method.

    It is inf where there is no path, and -inf throughout if some loop has a negative length.
    """
    A, B, C, D = loop.folded()

    def onward(links: Array, direct: Array, reached: Array) -> Array:
        through = np.where(links[:, :, None] != 0, reached, np.inf).min(axis=1, initial=np.inf)
        return np.minimum(through, np.where(direct != 0, 0, np.inf))

    reached = np.full(B.shape, np.inf)
    for _ in range(len(A) + 1):
        following = onward(A, B, reached) + lengths[:, None]
        if (following == reached).all():
            return onward(C, D, reached)
        reached = following
    return np.full(D.shape, -np.inf)
