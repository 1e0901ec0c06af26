"""An uncertain model, taken apart for analysis."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from .._blocks.normal_form import normal_form, uncertain_model
from .._blocks.uncertain import Value
from .._interface.display import Named
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array
from .._interface.progress import Progress
from .._interface.types import Matrix, System
from .._linalg.arrays import Array
from .._linalg.realization import Realization, are_stable, to_axis
from .._linalg.spectrum import eigenvalues
from .._models.lti import StateSpace
from .boxes import Box, as_blocks, recentred
from .branching import stability_peak
from .covering import WHOLE_AXIS, Axis, Band
from .local_search import Perturbation
from .structure import DeltaStructure, Part

# Bounds further apart than this warn.
APART = 0.02
# Sizes of a perturbation that differ by less than this fraction are the same.
_SAME_SIZE = 1e-6


def on_axis(M: Realization, Ts: float) -> Realization:
    return to_axis(M, 1.0) if Ts else M


def in_rad_per_s(frequency: float, Ts: float) -> float:
    """Of a point on the axis of `on_axis`."""
    return float(2 * np.arctan(frequency) / abs(Ts) if Ts else frequency)


class UncertainLoop:
    band: Band = WHOLE_AXIS
    is_robustly_stable = False  # until `destabilised` has proven it

    def __init__(self, sys: System, name: str):
        self.model = uncertain_model(sys, name)
        self.M, self._blocks, copies = normal_form(self.model)
        parts = [Part(block._is_real, *block.shape, count) for block, count in zip(self._blocks, copies)]
        self.structure, self.Ts = DeltaStructure(parts).checked(), self.M.Ts
        self.sizes = np.ones(len(parts))  # of the blocks, in units of the modelled ones
        self.counts = {block.Name: count for block, count in zip(self._blocks, copies)}
        self.is_stable = are_stable(eigenvalues(self.M.A, self.Ts != 0), self.Ts != 0)

    def values(self, perturbation: Perturbation | None, size: float = 1.0) -> Named[Value]:
        """As the user's blocks take them. With no perturbation they are nominal."""
        frequency = perturbation.frequency if perturbation else 0.0
        blocks = perturbation.blocks if perturbation else [np.zeros(block.shape) for block in self._blocks]
        return Named(
            (own.Name, own._value(size * factor * block, frequency, self.Ts))
            for own, block, factor in zip(self._blocks, blocks, self.sizes)
        )

    def values_at(self, point: Array) -> Named[Value]:
        """At a point of the box from -1 to 1, with an entry per block. The complex blocks are 0."""
        return self.values(Perturbation(0.0, 1.0, as_blocks(self.structure, point)))

    def real_point(self, values: Mapping[str, Value]) -> Array:
        """The normalised real blocks that have these values. Those that are not named are nominal."""
        reals = [block for block in self._blocks if block._is_real]
        return np.array([one._in_loop(values.get(one.Name, one.NominalValue), False).D.item() for one in reals])

    def infinite_at(self, size: float) -> list[str]:
        """The parameters whose range is not symmetric, and has its infinite end at this size."""
        skews = {block.Name: abs(block._map[2]) for block in self._blocks}
        return [name for name, skew in skews.items() if skew and abs(size * skew - 1) < _SAME_SIZE]

    def at(self, values: Named[Value]) -> StateSpace:
        between = {block.Name: block._in_loop(values[block.Name], False) for block in self._blocks}
        return self.model._lft.closed(lambda block: between[block.Name]).opened()

    def scaled(self, sizes: Array | float) -> UncertainLoop:
        """With each block this many times as large."""
        other, box = copy.copy(self), Box(0 * self.sizes, sizes * np.ones(len(self.sizes)))
        other.M = StateSpace(recentred(self.M._matrices, self.structure, box), self.M._labels)
        other.sizes = self.sizes * box.half
        return other

    def restrict(self, w: Matrix | None) -> Array | None:
        """To a band (low, high), or to the span of a grid, which is returned. Both are in rad/s."""
        if w is None:
            return None
        given = as_array(list(w) if isinstance(w, set) else w, "w", allow_inf=True).ravel()
        if len(given) < 2 or not 0 <= given.min() < given.max() or given.min() * abs(self.Ts) >= np.pi:
            raise DrcValueError("w must be a band (low, high) or a grid in rad/s, from 0 up to the Nyquist frequency")
        low, high = self.points(np.array([given.min(), given.max()]))
        self.band = (float(low), float(high))
        return np.sort(given) if len(given) > 2 else None

    def points(self, w: Array) -> Array:
        """On the axis, from rad/s."""
        angles = np.minimum(w * (abs(self.Ts) or 1) / 2, np.pi / 2)
        return np.where(angles < np.pi / 2, np.tan(angles), np.inf) if self.Ts else w

    def axis(self, performance: bool) -> Axis:
        M = (
            self.M._matrices
            if performance
            else self.M._matrices.select(slice(self.structure.p), slice(self.structure.m))
        )
        return Axis(on_axis(M, self.Ts), self.band)

    def instability(self) -> tuple[Perturbation | None, bool]:
        """One within the set, at any frequency; and whether there is proven to be none."""
        axis = self.axis(False)
        axis.band = WHOLE_AXIS
        mu, perturbation = stability_peak(axis, self.structure, APART, Progress(False), 1.0)
        return perturbation if perturbation.value >= 1 else None, mu <= 1


def destabilised(loop: UncertainLoop) -> tuple[Named[Value], float] | None:
    """Values in the set that make the loop unstable, and the frequency at which they do. It warns if there are any."""
    if not loop.is_stable:
        warn("the model is not stable at its nominal values, so its gain is infinite")
        return loop.values(None), np.nan
    if loop.is_robustly_stable:
        return None
    perturbation, loop.is_robustly_stable = loop.instability()
    if perturbation is None:
        return None
    warn(f"the gain is infinite: {1 / perturbation.value:.4g} times the modelled uncertainty makes the model unstable")
    return loop.values(perturbation, 1 / perturbation.value), in_rad_per_s(perturbation.frequency, loop.Ts)
