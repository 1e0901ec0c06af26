"""The one search over frequency: branch and bound on bands that cover the whole axis, from 0 to infinity.

A *question*, such as the peak gain, looks at the bounds in each band and gives it a rank. Bands whose rank reaches the
question's cutoff cannot change the answer, and are dropped. The others are split, the lowest rank first. The bounds
tighten with the square of a band's width, so the search ends unless a pole lies on the axis or the work runs out. It
then returns the bands that it could not settle.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ..._linalg.arrays import Array
from ..equations import DelayEquations
from .tubes import BandBounds, Bands, enclose

# The first bands reach this factor beyond the model's time scales, and each is this factor above the one before.
_BEYOND = 30.0
_FIRST_RATIO = 1.4
# A band is split into so many. One round costs about as much as a hundred bands, so two would be too few.
_PIECES = 6
# The pieces of a band that starts at 0 or ends at infinity differ by this factor.
_OPEN_RATIO = 3.0
# A round splits at least so many bands, or this fraction of all that were examined before.
_LEAST_SPLIT = 16
_GROWTH = 0.05
# Floats cannot split a band that is this narrow, relatively; or that lies this far beyond the first ones.
_NARROWEST = 1e-14
# So many bands take about two seconds with a few nodes. The cost of a band doubles at that number of nodes.
_MAX_BANDS = 200_000
_DOUBLING_NODES = 20
_ENTRIES_AT_ONCE = 1_000_000


class Question(Protocol):
    @property
    def cutoff(self) -> float: ...

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        """Take note of what these bands show, and rank them."""


class Unsettled(NamedTuple):
    bands: Bands
    ranks: Array
    is_out_of_work: bool  # otherwise the bands cannot be split, since each has a pole in it


def first_edges(equations: DelayEquations, start: float = 0.0, end: float = np.inf) -> Array:
    end = min(end, equations.nyquist_frequency)
    sizes = abs(equations.rough_poles) if len(equations.rough_poles) else np.ones(1)
    low = start or min(sizes.min(), end) / _BEYOND
    high = min(max(sizes.max(), start) * _BEYOND, end)
    inner = np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(_FIRST_RATIO)))
    return np.concatenate([[start], inner[(inner > start) & (inner < end)], [end]])


def search(equations: DelayEquations, question: Question, edges: Array) -> Unsettled:
    nodes = len(equations.delays)
    budget = _MAX_BANDS / (1 + (nodes / _DOUBLING_NODES) ** 2)
    most = max(_ENTRIES_AT_ONCE // (_PIECES * (nodes + 1) ** 2), 2)
    finite = edges[(edges > 0) & (edges < np.inf)]
    fresh = Bands(edges[:-1], edges[1:])
    bands = Bands(np.zeros(0), np.zeros(0))
    ranks = np.zeros(0)
    examined = 0
    while True:
        with np.errstate(all="ignore"):
            ranks = np.append(ranks, question.ranks(fresh, enclose(equations, fresh)))
        examined += len(fresh.low)
        is_open = ranks < question.cutoff
        bands, ranks = Bands.joined([bands, fresh]).take(is_open), ranks[is_open]
        can_split = bands.high - bands.low > _NARROWEST * np.maximum(bands.low, finite[0])
        candidates = np.flatnonzero(can_split & (bands.low < finite[-1] / _NARROWEST))
        if not len(candidates) or examined > budget:
            return Unsettled(bands, ranks, len(candidates) > 0)
        count = min(max(_LEAST_SPLIT, int(_GROWTH * examined)), most)
        is_chosen = np.zeros(len(ranks), bool)
        is_chosen[candidates[_most_urgent(ranks[candidates], bands.low[candidates], count)]] = True
        fresh = _split(bands.take(is_chosen))
        bands, ranks = bands.take(~is_chosen), ranks[~is_chosen]


def _most_urgent(ranks: Array, frequencies: Array, count: int) -> Array:
    """The lowest ranks. The lowest frequencies come too, or endless turns of a delay could keep them waiting."""
    by_frequency = np.argsort(frequencies)
    by_rank = by_frequency[np.argsort(ranks[by_frequency], kind="stable")]
    return np.append(by_rank[:count], by_frequency[: count // 2])


def _split(bands: Bands) -> Bands:
    low, high = bands.low[:, None], bands.high[:, None]
    steps = np.arange(1, _PIECES)
    with np.errstate(all="ignore"):
        inner = np.select(
            [low == 0, high == np.inf, high > 2 * low],
            [high / _OPEN_RATIO ** steps[::-1], low * _OPEN_RATIO**steps, low * (high / low) ** (steps / _PIECES)],
            low + (high - low) * steps / _PIECES,
        )
    return Bands(np.hstack([low, inner]).ravel(), np.hstack([inner, high]).ravel())
