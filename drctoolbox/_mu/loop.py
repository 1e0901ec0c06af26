"""An uncertain model, taken apart into a known system M and a structured Delta of size at most 1.

The analysis works on the imaginary axis. A discrete M is replaced by its bilinear image, on which the frequency w in
rad/s lies at the *point* tan(w Ts / 2). For a continuous M, points are frequencies.
"""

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
from .boxes import Box, as_blocks, recentre
from .branching import stability_peak
from .covering import WHOLE_AXIS, Axis, Band
from .local_search import Perturbation
from .structure import DeltaStructure, Part

# This is the default relative gap between a lower and an upper bound. Bounds that stay further apart warn.
DEFAULT_GAP = 0.02
# Sizes of a perturbation that differ by less than this fraction are the same.
_SAME_SIZE = 1e-6


class UncertainLoop:
    """The first inputs and outputs of `M` belong to Delta, and the others are those of the user's model."""

    band: Band = WHOLE_AXIS
    is_robustly_stable = False  # until `find_instability` has proven it

    def __init__(self, sys: System, name: str):
        self.model = uncertain_model(sys, name)
        self.M, self._blocks, copies = normal_form(self.model)
        self.Ts = self.M.Ts
        parts = [Part(block._is_real, *block.shape, count) for block, count in zip(self._blocks, copies)]
        self.structure = DeltaStructure(parts).checked()
        self.sizes = np.ones(len(parts))  # of the blocks, in units of the modelled ones
        self.counts = {block.Name: count for block, count in zip(self._blocks, copies)}
        discrete = self.Ts != 0
        self.is_stable = are_stable(eigenvalues(self.M.A, discrete), discrete)

    def values(self, perturbation: Perturbation | None, size: float = 1.0) -> Named[Value]:
        """The values of the user's blocks, for `size` times the perturbation. With no perturbation they are nominal."""
        frequency = perturbation.frequency if perturbation else 0.0
        blocks = perturbation.blocks if perturbation else [np.zeros(block.shape) for block in self._blocks]
        return Named(
            (own.Name, own._value(size * factor * block, frequency, self.Ts))
            for own, block, factor in zip(self._blocks, blocks, self.sizes)
        )

    def values_at(self, point: Array) -> Named[Value]:
        """The values at a point of the box from -1 to 1, with an entry for each block. The complex blocks are 0."""
        return self.values(Perturbation(value=0.0, frequency=1.0, blocks=as_blocks(self.structure, point)))

    def real_point(self, values: Mapping[str, Value]) -> Array:
        """The normalised real blocks that have these values. Those that are not named are nominal."""
        point = []
        for block in self._blocks:
            if block._is_real:
                value = values.get(block.Name, block.NominalValue)
                point.append(block._in_loop(value, is_matrix=False).D.item())
        return np.array(point)

    def infinite_at(self, size: float) -> list[str]:
        """The parameters whose range is not symmetric, and has its infinite end at this size."""
        skews = {block.Name: abs(block._map[2]) for block in self._blocks}
        return [name for name, skew in skews.items() if skew and abs(size * skew - 1) < _SAME_SIZE]

    def at(self, values: Named[Value]) -> StateSpace:
        """The user's model, with these values in place of its blocks."""
        between = {block.Name: block._in_loop(values[block.Name], is_matrix=False) for block in self._blocks}
        return self.model._lft.closed(lambda block: between[block.Name]).opened()

    def scaled(self, sizes: Array | float) -> UncertainLoop:
        """A copy in which each block is this many times as large."""
        count = len(self.sizes)
        box = Box(np.zeros(count), sizes * np.ones(count))
        other = copy.copy(self)
        other.M = StateSpace(recentre(self.M._matrices, self.structure, box), self.M._labels)
        other.sizes = self.sizes * box.half
        return other

    def restrict(self, w: Matrix | None) -> Array | None:
        """Set `band` to the user's (low, high), or to the span of the user's grid. Return the grid, if it is one."""
        if w is None:
            return None
        given = as_array(list(w) if isinstance(w, set) else w, "w", allow_inf=True).ravel()
        if len(given) < 2 or not 0 <= given.min() < given.max() or given.min() * abs(self.Ts) >= np.pi:
            raise DrcValueError("w must be a band (low, high) or a grid in rad/s, from 0 up to the Nyquist frequency")
        low, high = self.points(np.array([given.min(), given.max()]))
        self.band = (float(low), float(high))
        return np.sort(given) if len(given) > 2 else None

    def points(self, w: Array) -> Array:
        """The points on the axis for frequencies in rad/s. From the Nyquist frequency on they are infinite."""
        if not self.Ts:
            return w
        half_angles = np.minimum(w * abs(self.Ts) / 2, np.pi / 2)
        return np.where(half_angles < np.pi / 2, np.tan(half_angles), np.inf)

    def axis(self, performance: bool) -> Axis:
        """M in the band. Without `performance`, it has only the channels of Delta."""
        M = self.M._matrices
        if not performance:
            M = M.select(slice(self.structure.p), slice(self.structure.m))
        return Axis(on_axis(M, self.Ts), self.band)

    def instability(self) -> tuple[Perturbation | None, bool]:
        """A destabilising perturbation of size at most 1, if one is found; and whether there is proven to be none.

        All frequencies count here, whatever the band.
        """
        axis = self.axis(performance=False)
        axis.band = WHOLE_AXIS
        mu, perturbation = stability_peak(axis, self.structure, DEFAULT_GAP, Progress(display=False), enough=1.0)
        return (perturbation if perturbation.value >= 1 else None), mu <= 1


def find_instability(loop: UncertainLoop) -> tuple[Named[Value], float] | None:
    """Values in the set that make the loop unstable, and the frequency at which they do. It warns if there are any."""
    if not loop.is_stable:
        warn("the model is not stable at its nominal values, so its gain is infinite")
        return loop.values(None), np.nan
    if loop.is_robustly_stable:
        return None
    perturbation, loop.is_robustly_stable = loop.instability()
    if perturbation is None:
        return None
    size = 1 / perturbation.value
    warn(f"the gain is infinite: {size:.4g} times the modelled uncertainty makes the model unstable")
    return loop.values(perturbation, size), in_rad_per_s(perturbation.frequency, loop.Ts)


def on_axis(M: Realization, Ts: float) -> Realization:
    """M itself if it is continuous, and otherwise its bilinear image."""
    return to_axis(M, 1.0) if Ts else M


def in_rad_per_s(frequency: float, Ts: float) -> float:
    """The frequency in rad/s of a point on the axis of `on_axis`."""
    return float(2 * np.arctan(frequency) / abs(Ts) if Ts else frequency)
