"""The peaks over frequency of mu and of the worst gain: a bound for all frequencies, and a perturbation near it.

Rough scalings on a grid show where the peaks are, and local searches from there give a lower bound. A `Covering` then
proves a level just above that, or else the least level that scalings allow. If the two bounds stay apart, the local
search is repeated from the covering's nodes, and at last from random starts. Each of these stages runs at most once.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._interface.errors import SolverError
from .._linalg.arrays import Array
from .._linalg.peak import highest_maxima
from .covering import Axis, Covering
from .local_search import Perturbation, maximise_eigenvalue, maximise_gain
from .lower import power_iteration, starting_blocks
from .structure import DeltaStructure, Part
from .upper import Bounds, gain_bounds, mu_bounds

# These are the relative gaps in the squared bound, for a first look and for the scalings that count.
_ROUGH_GAP = 0.03
FINE_GAP = 1e-4
# The proven level lies this fraction above that of the highest node, which leaves room to interpolate the scalings.
MARGIN = 6e-4
# A mu below this is a margin of a million, and need not be resolved.
NEGLIGIBLE_MU = 1e-6
NEGLIGIBLE_GAIN = 1e-50
_SEARCHED_PEAKS = 3
# The lowest frequency is searched too, if its level is above this fraction of the highest.
_NEAR_PEAK = 0.8
# If the bounds then differ by more than this fraction, random starts are tried.
_RESTART_GAP = 0.01
_RANDOM_STARTS = 12
# A block whose imaginary parts are smaller than this is real.
_NEGLIGIBLE_IMAGINARY_PART = 1e-9
# A search that cannot start at 0 or at infinity starts this factor beyond the grid.
_BEYOND_GRID = 100
# A perturbation replaces the best one only if it gains this fraction.
_MIN_IMPROVEMENT = 1e-9
# Where there is no bound, this multiple of the highest finite level stands in.
_STAND_IN_FACTOR = 1e4


class PeakBounds(NamedTuple):
    upper: float
    perturbation: Perturbation  # its value is the lower bound


def mu_peak(axis: Axis, structure: DeltaStructure) -> PeakBounds:
    """I - M Delta / value is singular at the perturbation's frequency, unless its value is 0."""
    with reporting_failures():
        return PeakSearch(axis, structure, performance=False).bound_peak(NEGLIGIBLE_MU)


def gain_peak(axis: Axis, structure: DeltaStructure) -> PeakBounds:
    """The worst gain of an M that no perturbation is known to make unstable."""
    with reporting_failures():
        return PeakSearch(axis, structure, performance=True).bound_peak(NEGLIGIBLE_GAIN)


def gain_perturbation(axis: Axis, structure: DeltaStructure) -> Perturbation:
    """The perturbation of `gain_peak`, more roughly and without the bound."""
    with reporting_failures():
        search = PeakSearch(axis, structure, performance=True)
        search.search_grid()
        return search.best


@contextlib.contextmanager
def reporting_failures() -> Iterator[None]:
    """Silence numpy's warnings, and turn a failure of the linear algebra into an error for the user."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the bounds could not be computed ({error}); the model is too badly conditioned") from None


class PeakSearch:
    """`best` is the worst perturbation found so far.

    With `performance` it seeks the worst gain from M's last inputs to its last outputs, and otherwise mu.
    """

    def __init__(self, axis: Axis, structure: DeltaStructure, *, performance: bool):
        self.axis = axis
        self.structure = structure
        self.performance = performance
        zeros = [np.zeros((part.rows, part.columns), complex) for part in structure.parts]
        self.best = Perturbation(value=0.0, frequency=1.0, blocks=zeros)

    def bound_peak(self, floor: float) -> PeakBounds:
        """Run all stages. A peak below `floor` need not be resolved."""
        self.search_grid()
        upper, covering = self.prove(floor)
        if upper > self.best.value * (1 + MARGIN):
            self.search_peaks(covering.frequencies, covering.bounds)
        if upper > max(self.best.value, floor) * (1 + _RESTART_GAP):
            self._search_at_random(covering.frequencies, covering.bounds.least)
        return PeakBounds(max(upper, self.best.value), self.best)

    def prove(self, floor: float) -> tuple[float, Covering]:
        """An upper bound for all frequencies, of at least `floor`. No perturbation is sought."""
        level = max(self.best.value, floor) ** 2
        grid = np.append(self.axis.grid(), np.clip(self.best.frequency, *self.axis.band))
        covering = Covering(self.axis, self.bounds, grid, level)
        return covering.proven_level(level * (1 + MARGIN), MARGIN) ** 0.5, covering

    def bounds(self, values: Array, enough: float, gap: float = FINE_GAP) -> Bounds:
        """The scalings for a stack of M's values."""
        if self.performance:
            return gain_bounds(values, self.structure, gap, enough)
        return mu_bounds(values, self.structure, gap, enough)

    def search_grid(self) -> None:
        grid = self.axis.grid()
        self.search_peaks(grid, self.bounds(self.axis(grid), enough=0.0, gap=_ROUGH_GAP))

    def search_peaks(self, frequencies: Array, bounds: Bounds, peaks: int = _SEARCHED_PEAKS) -> None:
        """Search from the highest peaks of the bounds, and from the lowest frequency if that is nearly as high."""
        levels = _with_finite_stand_ins(bounds.least)
        chosen = highest_maxima(levels, peaks)
        if levels[0] > _NEAR_PEAK * levels.max():
            chosen = np.append(chosen, 0)
        chosen = np.unique(chosen)
        frequencies = frequencies[chosen]
        for start in self.starts(self.axis(frequencies), frequencies, bounds.critical[chosen], levels[chosen]):
            self.search_from(start)

    def search_from(self, start: Perturbation) -> None:
        """Run a local search, and keep its result if that is the worst so far."""
        start = start._replace(frequency=self._starting_frequency(start))
        maximise = maximise_gain if self.performance else maximise_eigenvalue
        with contextlib.suppress(np.linalg.LinAlgError):
            found = maximise(self.axis, self.structure, start)
            if np.isfinite(found.value) and found.value > self.best.value * (1 + _MIN_IMPROVEMENT):
                self.best = found._replace(value=float(found.value))

    def _starting_frequency(self, start: Perturbation) -> float:
        """At the ends of the axis a real system is real, so a complex block there is moved slightly inside."""
        frequency = start.frequency
        is_complex = any(abs(block.imag).max() > _NEGLIGIBLE_IMAGINARY_PART for block in start.blocks)
        if frequency in (0, np.inf) and is_complex:
            interior = self.axis.grid()[1:-1]
            if len(interior):  # otherwise the band is that end alone, which stands for the limit towards it
                frequency = interior[0] / _BEYOND_GRID if frequency == 0 else interior[-1] * _BEYOND_GRID
        return float(np.clip(frequency, *self.axis.band))

    def starts(self, M: Array, frequencies: Array, critical: Array, least: Array) -> list[Perturbation]:
        """A start for each frequency, by power iteration from the direction in which the scalings are tight.

        The values of these perturbations are only what is expected of them.
        """
        upper = np.sqrt(_with_finite_stand_ins(least))
        w = _real_at_ends(critical, frequencies)
        structure = self.structure
        expected_mu = upper
        if self.performance:
            # By the main loop theorem, mu is 1 if the outputs are divided by the worst gain and get their own block.
            performance_block = Part(real=False, rows=M.shape[2] - structure.m, columns=M.shape[1] - structure.p)
            M = M.copy()
            M[:, structure.p :] /= upper[:, None, None] + 1e-300
            structure = structure.beside(performance_block)
            expected_mu = np.ones(len(M))
        guess = starting_blocks(M, structure, w, expected_mu)
        found = power_iteration(M, structure, guess, expected_mu)

        starts = []
        for i, frequency in enumerate(frequencies):
            stacks = found.blocks if found.value[i] else guess
            blocks = [stack[i] for stack in stacks[: len(self.structure.parts)]]
            value = found.value[i] if found.value[i] and not self.performance else upper[i]
            starts.append(Perturbation(value, frequency, blocks))
        return starts

    def _search_at_random(self, frequencies: Array, least: Array) -> None:
        """Search from random blocks of size 1, at frequencies from the third with the highest upper bounds."""
        rng = np.random.default_rng(0)
        highest_first = np.argsort(-least)
        for k in highest_first[rng.integers(len(least) // 3 + 1, size=_RANDOM_STARTS)]:
            blocks = [_random_block(rng, part) for part in self.structure.parts]
            expected = max(self.best.value, min(least[k], 1e100) ** 0.5)
            self.search_from(Perturbation(expected, frequencies[k], blocks))


def _real_at_ends(vectors: Array, frequencies: Array) -> Array:
    """Turn each vector until its largest entry is positive. At 0 and at infinity, keep only its real part."""
    largest = vectors[np.arange(len(vectors)), abs(vectors).argmax(axis=1)]
    vectors = vectors * np.exp(-1j * np.angle(largest))[:, None]
    is_end = np.isin(frequencies, (0, np.inf))
    return np.where(is_end[:, None], vectors.real + 0j, vectors)


def _with_finite_stand_ins(levels: Array) -> Array:
    is_finite = np.isfinite(levels)
    return np.where(is_finite, levels, _STAND_IN_FACTOR * levels[is_finite].max(initial=1))


def _random_block(rng: np.random.Generator, part: Part) -> Array:
    """A real block is 1 or -1. A complex one has the size 1 and the rank 1."""
    if part.real:
        return np.array([[rng.choice([-1, 1]) + 0j]])
    column = rng.normal(size=(part.rows, 2)) @ [1, 1j]
    row = rng.normal(size=(part.columns, 2)) @ [1, 1j]
    block = np.outer(column, row)
    return block / np.linalg.norm(block)
