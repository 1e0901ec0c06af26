"""Which plants the search should work on: the *active* ones, which are the worst for its present controller."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..._linalg.arrays import Array
from .candidates import POLISHING_GAIN, Candidate
from .goals import FAR_INSIDE
from .rounds import Rounds
from .samples import Sample, Sampler

# Beyond so many active plants, those that matter least make room.
_MAX_ACTIVE = 10
# Smoothing blurs a figure by about 1 / sharpness. A plant joins if it is worse than the others by this part of that.
_WORSE_PER_BLUR = 0.5
# However sharp the cost is, a plant must be worse by this much.
LEAST_WORSE = 1e-3
# A pattern search sets out from so many of the worst plants of the pool.
_PATTERN_STARTS = 2
# It moves one parameter at a time by these steps, in a range of the width 2.
_PATTERN_STEPS = (2.0, 0.6, 0.3, 0.1)


class PlantComparison:
    """The figures of one controller on any plants. Each plant is read once."""

    def __init__(self, rounds: Rounds, candidate: Candidate):
        self._rounds = rounds
        self._candidate = candidate
        self._active = rounds.samples
        self._known: dict[Sample, Array] = {}

    def _figures(self, sample: Sample) -> Array:
        if sample not in self._known:
            self._known[sample] = self._rounds.read(self._candidate, sample, is_rough=True).figures
        return self._known[sample]

    def _of_active(self) -> Array:
        """A row for each active plant."""
        return np.array([self._figures(sample) for sample in self._active])

    def worst_active(self) -> list[Sample]:
        """For each figure."""
        return [self._active[k] for k in self._of_active().argmax(axis=0)]

    def most_unstable(self, pool: Sequence[Sample]) -> Sample | None:
        """None if all are stable."""

        def instability(sample: Sample) -> float:
            stabiliser = self._rounds._replace(samples=[sample]).stabiliser(self._candidate.structure)
            return stabiliser.excess(self._candidate.parameters)

        unstable = [sample for sample in pool if (self._figures(sample) == np.inf).all()]
        return max(unstable, key=instability, default=None)

    def worse_than_active(self, pool: Sequence[Sample], sharpness: float, sampler: Sampler | None) -> list[Sample]:
        """At most one for each figure that matters. With a sampler, the plants between those of the pool count too."""
        margin = max(_WORSE_PER_BLUR / sharpness, LEAST_WORSE)
        pool = list(dict.fromkeys(pool))
        of_pool = np.array([self._figures(sample) for sample in pool])
        worse = []
        for index, level in enumerate(self._of_active().max(axis=0)):
            ranked = [pool[k] for k in np.argsort(-of_pool[:, index], kind="stable")]
            highest = of_pool[:, index].max()
            is_demand = index > 0
            if is_demand and highest < -FAR_INSIDE:
                continue
            if highest > level + margin:
                worse.append(ranked[0])
            elif sampler:
                worse += self._worse_nearby(index, ranked[:_PATTERN_STARTS], sampler)
        return worse

    def _worse_nearby(self, index: int, starts: list[Sample], sampler: Sampler) -> list[Sample]:
        """By a pattern search over the real parameters, for one figure."""

        @functools.cache
        def figure(sample: Sample) -> float:
            return self._rounds.figure(self._candidate, sample, index)

        found = []
        for worst in starts:
            for step in _PATTERN_STEPS:
                worst = max([worst, *sampler.neighbours(worst, step)], key=figure)
            found.append(worst)
        worst = max(found, key=figure)
        return [worst] if figure(worst) > max(map(figure, self._active)) + LEAST_WORSE else []

    def worth_keeping(self, newcomers: int) -> list[Sample]:
        """The active plants that stay when so many others join. One that is nearly the worst in anything does."""
        surplus = len(self._active) + newcomers - _MAX_ACTIVE
        if surplus <= 0 or not self._candidate.is_stable:
            return list(self._active)
        figures = self._of_active()
        levels = np.append(figures[:, 0].max(), figures[:, 1:].max(axis=0).clip(min=0))
        relevance = np.nan_to_num(figures - levels).max(axis=1)
        relevance[0] = np.inf  # the nominal plant stays
        least = np.argsort(relevance)[:surplus]
        return [one for k, one in enumerate(self._active) if k not in least or relevance[k] > -POLISHING_GAIN]
