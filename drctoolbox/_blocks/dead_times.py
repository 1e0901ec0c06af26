"""The two forms of a model with delays: one delay per channel, and delays as blocks in a loop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.realization import product, stacked, static
from .._models.convert import as_state_space
from .._models.labels import unnamed
from .._models.lti import LTI, StateSpace
from .lft import Lft

# Sums of delays that differ by less than this share are the same.
SAME_DELAY = 1e-12


class Delay(NamedTuple):
    length: float  # in seconds, or in samples

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 1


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
        return cls(rational, inputs, outputs, np.where(rest > SAME_DELAY * np.max(total, initial=0), rest, 0))

    @property
    def total(self) -> Array:
        return self.inputs + self.outputs[:, None] + self.entries


def _line(lengths: Array, Ts: float) -> Lft[Delay]:
    """Channels side by side, each with its delay."""
    labels = unnamed(Ts, (1, 1))
    wire = Lft[Delay].of(StateSpace(static(np.eye(1)), labels))
    channels = [Lft.around(Delay(float(length)), labels) if length else wire for length in lengths]
    return Lft.connected(stacked, channels, unnamed(Ts, (len(lengths),) * 2))


def as_loop(parts: DeadTimes) -> Lft[Delay]:
    G, (p, m) = parts.rational, parts.rational.shape
    core = Lft[Delay].of(as_state_space(G))
    if parts.entries.any():  # each channel needs states of its own
        channels = [Lft[Delay].of(as_state_space(G[i, j])) for i, j in np.ndindex(p, m)]
        fan_out, fan_in = np.tile(np.eye(m), (p, 1)), np.kron(np.eye(p), np.ones(m))
        core = Lft.connected(
            lambda *all: product(stacked(*all[:-1]), all[-1]).after(fan_out).before(fan_in),
            [*channels, _line(parts.entries.ravel(), G.Ts)],
            G._labels,
        )
    chain = [_line(parts.outputs, G.Ts), core, _line(parts.inputs, G.Ts)]
    return Lft.connected(lambda a, b, c: product(a, product(b, c)), chain, G._labels)


def as_parts(loop: Lft[Delay]) -> DeadTimes | None:
    """By the shortest and the longest path from each input to each output."""
    (A, B, C, D), lengths = loop.folded(), [block.length for block in loop.blocks]
    costs, extremes = np.append(np.zeros(len(loop.states)), lengths)[:, None], []
    for sign in (1, -1):

        def onward(links: Array, direct: Array, reached: Array) -> Array:
            through = np.where(links[:, :, None] != 0, reached, np.inf).min(axis=1, initial=np.inf)
            return np.minimum(through, np.where(direct != 0, 0, np.inf))

        reached, before = np.full(B.shape, np.inf), None
        while before is None or (reached != before).any():
            before, reached = reached, onward(A, B, reached) + sign * costs
            if reached.min() < -2 * sum(lengths):
                return None
        extremes.append(sign * onward(C, D, reached))
    is_felt = np.isfinite(extremes[0])
    shortest, longest = (np.where(is_felt, T, 0) for T in extremes)
    if (longest - shortest > SAME_DELAY * longest).any():
        return None
    return DeadTimes.of(loop.closed(lambda _: static(np.eye(1))).opened(), shortest, is_felt)
