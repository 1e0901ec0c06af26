"""The figures by which a search judges a controller, and their exact values on single plants.

The first figure is the logarithm of the cost. Each other one belongs to a demand, and is the logarithm of what is
reached over what is allowed: the demand is met if its figure is at most 0.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._linalg.arrays import Array
from ..._mu.structure import Part
from ..._worst_case.kinds.correlated import PeakTerm
from ..._worst_case.kinds.independent import WhiteTerm
from ..._worst_case.kinds.kind import CostTerm
from ..._worst_case.kinds.spectral import SpectralTerm
from .batch import balanced_loop
from .job import Job
from .poles import Loops, region_pairs
from .requirements import Measure
from .samples import Sample
from .sizes import (
    CheckedLoop,
    Exact,
    PartSize,
    PeakGain,
    PeakOfMu,
    SourceCost,
    SpectralCost,
    WeightedPeak,
    WorstPeakGain,
)

# A figure this far below its bound, or below that of the worst plant, does not matter at present.
FAR_INSIDE = 0.1

# The V of each correlated source, by the index of the measure, that of the source, and the sample's key.
# The key None holds the V for samples that have none yet.
Shapes: TypeAlias = Mapping[tuple[int, int, Hashable], Array]


class Reading(NamedTuple):
    """What a check finds on one plant, or the worst over several."""

    figures: Array  # all are inf if a loop is not stable
    peaks: Array  # the frequencies that matter
    missed: float  # by how much the last search's grid falls short of a figure that matters

    @classmethod
    def worst_of(cls, readings: Sequence[Reading]) -> Reading:
        figures = np.max([one.figures for one in readings], axis=0)
        return cls(figures, np.concatenate([one.peaks for one in readings]), max(one.missed for one in readings))

    def matters_beside(self, worst: Reading) -> bool:
        """Whether it is nearly the worst in the cost, or in a demand that is near its bound."""
        levels = np.append(worst.figures[0], worst.figures[1:].clip(min=0))
        return bool((self.figures > levels - FAR_INSIDE).any())


class Goals:
    """`terms` are those of the disturbances, unless the cost is a peak gain. With `is_mu` it is the peak of mu."""

    def __init__(self, job: Job, terms: Sequence[CostTerm] | None, has_complex_blocks: bool, is_mu: bool):
        self.region = job.region
        self.discrete = job.whole.discrete
        self.measures = job.measures(cost_is_peak=terms is None)
        if has_complex_blocks and not is_mu:
            none = np.zeros(0, int)
            self.measures.append(Measure("robust stability", none, none, is_peak=True, bound=1.0))
        self.names = [measure.name for measure in self.measures] + list(job.region.asked if job.region else ())
        self.log_bounds = np.log([measure.bound or 1.0 for measure in self.measures])
        self._terms = [_simplest(term) for term in terms or []]
        self.has_peaks = any(one.is_peak for one in self.measures) or any(
            isinstance(one, (PeakTerm, SpectralTerm)) for one in self._terms
        )
        self._is_mu = is_mu
        self._scales_margin = job.whole.ncon > 1 and not job.has_uncertain_plants

    def sizes(self, index: int, samples: Sequence[Sample], shapes: Shapes, cost: float) -> list[PartSize]:
        """Their squares add up to that of this measure. The samples are alike, and `cost` is about the present one."""
        measure, blocks = self.measures[index], list(samples[0].blocks)
        block_rows = sum(block.columns for block in blocks)
        block_columns = sum(block.rows for block in blocks)
        rows = block_rows + measure.rows
        columns = block_columns + measure.columns
        if not measure.is_peak:
            return [self._of_source(rows, columns, (index, k), samples, shapes) for k in range(len(self._terms))]
        if measure.is_margin and self._scales_margin:
            return [PeakOfMu(rows, columns, [Part(real=False, rows=1, columns=1)] * len(rows), 1.0)]
        if len(rows):
            blocks.append(Part(real=False, rows=len(columns), columns=len(rows)))
        rows = np.append(np.arange(block_rows), rows)
        columns = np.append(np.arange(block_columns), columns)
        if len(blocks) <= 1:
            return [PeakGain(rows, columns)] if blocks else []
        if measure.bound or self._is_mu:
            return [PeakOfMu(rows, columns, blocks, measure.bound or 1.0)]
        return [WorstPeakGain(rows, columns, blocks, cost if 0 < cost < np.inf else 1.0)]

    def _of_source(
        self, rows: Array, columns: Array, key: tuple[int, int], samples: Sequence[Sample], shapes: Shapes
    ) -> PartSize:
        term = self._terms[key[1]]
        if isinstance(term, SpectralTerm):
            return SpectralCost(rows, columns, [term.copy()], self.discrete)
        if not isinstance(term, PeakTerm):
            return SourceCost(rows, columns, [term.copy() for _ in samples])
        default = shapes.get((*key, None), term.ambiguity.spread)
        return WeightedPeak(rows, columns, term, np.array([shapes.get((*key, one.key), default) for one in samples]))

    def read(self, sample: Sample, K: Array, order: int, shapes: Shapes, searched: Array, is_rough: bool) -> Reading:
        """For the controller with the matrix K. `searched` is the grid of the last search."""
        with contextlib.suppress(np.linalg.LinAlgError):
            loop = self._checked_loop(sample, K, order, searched, is_rough)
            found = [self._measured(index, loop, sample, shapes) for index in range(len(self.measures))]
            figures = np.array([one.value for one in found] + self._pole_figures(sample, K, order))
            relevant = found[:1] + [one for one in found[1:] if one.value > -FAR_INSIDE]
            return Reading(
                figures, np.concatenate([one.peaks for one in relevant]), max(one.missed for one in relevant)
            )
        return Reading(np.full(len(self.names), np.inf), np.zeros(0), 0.0)

    def figure(self, index: int, sample: Sample, K: Array, order: int, shapes: Shapes) -> float:
        """One alone, to compare plants that differ little."""
        with contextlib.suppress(np.linalg.LinAlgError):
            if index >= len(self.measures):
                return self._pole_figures(sample, K, order)[index - len(self.measures)]
            is_rough = bool(sample.blocks) or not self.measures[index].is_peak
            return self._measured(
                index, self._checked_loop(sample, K, order, np.zeros(0), is_rough), sample, shapes
            ).value
        return np.inf

    def _checked_loop(self, sample: Sample, K: Array, order: int, searched: Array, is_rough: bool) -> CheckedLoop:
        return CheckedLoop(balanced_loop(sample, K, order)[0], self.discrete, searched, is_rough)

    def _pole_figures(self, sample: Sample, K: Array, order: int) -> list[float]:
        if not self.region:
            return []
        poles = Loops([sample.movable_loop(order)]).poles(K, with_vectors=False).values
        return [max(pairs.largest, -1.0) for pairs in region_pairs(self.region, poles)]

    def _measured(self, index: int, loop: CheckedLoop, sample: Sample, shapes: Shapes) -> Exact:
        parts = [size.exact(loop) for size in self.sizes(index, [sample], shapes, 1.0)]
        if not parts:
            return Exact(-np.inf)
        figure = np.logaddexp.reduce([2 * part.value for part in parts]) / 2 - self.log_bounds[index]
        peaks = np.concatenate([part.peaks for part in parts])
        return Exact(np.inf if np.isnan(figure) else figure, peaks, max(part.missed for part in parts))


def _simplest(term: CostTerm) -> CostTerm:
    """Known white noise is the same in every set."""
    if isinstance(term, SpectralTerm) and not (term.ball.radius or term.ball.filter):
        return WhiteTerm(term.inputs, term.ambiguity, term.rate)
    return term
