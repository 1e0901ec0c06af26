"""The peaks over frequency of mu and of the worst gain: a bound for all frequencies, and a perturbation near it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._interface.errors import SolverError
from .._linalg.arrays import Array
from .._linalg.peak import highest_maxima
from .covering import Axis, Covering
from .local_search import Perturbation, maximised_eigenvalue, maximised_gain
from .lower import attained, through
from .structure import DeltaStructure, Part
from .upper import Bounds, gain_bounds, mu_bounds

# Shares of the squared bound: the gap of a first look, that of the scalings that count, and the room between them.
ROUGH_GAP, FINE_GAP, MARGIN = 0.03, 1e-4, 6e-4
# So many peaks get a local search, and if the bounds then stay more than _APART apart, so many random starts too.
_PEAKS, _RANDOM_STARTS, _APART = 3, 12, 0.01
# A mu below this is a margin of a million, and need not be resolved.
NEGLIGIBLE = 1e-6


class PeakBounds(NamedTuple):
    upper: float
    perturbation: Perturbation


class PeakSearch:
    """With `performance`, M's last inputs and outputs are those of the gain."""

    def __init__(self, axis: Axis, structure: DeltaStructure, performance: bool):
        self.axis, self.structure, self.performance = axis, structure, performance
        self._bounds: Callable[..., Bounds] = gain_bounds if performance else mu_bounds
        self._maximise = maximised_gain if performance else maximised_eigenvalue
        self.best = Perturbation(0.0, 1.0, [np.zeros((part.rows, part.columns), complex) for part in structure.parts])

    def bounds(self, values: Array, enough: float, gap: float = FINE_GAP) -> Bounds:
        return self._bounds(values, self.structure, gap, enough)

    def offer(self, start: Perturbation) -> None:
        """At the ends of the axis a real system is real, so a complex block there is moved slightly inside."""
        if start.frequency in (0, np.inf) and any(abs(block.imag).max() > 1e-9 for block in start.blocks):
            inner = self.axis.grid()[1:-1]
            if len(inner):  # otherwise the band is that end alone, which stands for the limit towards it
                start = start._replace(frequency=inner[0] / 100 if start.frequency == 0 else inner[-1] * 100)
        start = start._replace(frequency=float(np.clip(start.frequency, *self.axis.band)))
        with contextlib.suppress(np.linalg.LinAlgError):
            found = self._maximise(self.axis, self.structure, start)
            if np.isfinite(found.value) and found.value > self.best.value * (1 + 1e-9):
                self.best = found._replace(value=float(found.value))

    def perturbation(self, frequencies: Array, bounds: Bounds, peaks: int = _PEAKS) -> None:
        """Search from the highest peaks of the bounds, and from frequency 0."""
        least = _finite(bounds.least)
        k = np.unique(np.append(highest_maxima(least, peaks), [0] * bool(least[0] > 0.8 * least.max()))).astype(int)
        for start in self.starts(self.axis(frequencies[k]), frequencies[k], bounds.critical[k], least[k]):
            self.offer(start)

    def starts(self, M: Array, frequencies: Array, critical: Array, least: Array) -> list[Perturbation]:
        """One per frequency, from the direction in which the scalings are tight. Their values are only expected."""
        level, whole = np.sqrt(_finite(least)), self.structure
        w = critical * np.exp(-1j * np.angle(critical[np.arange(len(M)), abs(critical).argmax(axis=1)]))[:, None]
        w = np.where(np.isin(frequencies, (0, np.inf))[:, None], w.real + 0j, w)
        expected = level
        if self.performance:
            whole = whole.beside(Part(False, M.shape[2] - whole.m, M.shape[1] - whole.p))
            M = M.copy()
            M[:, self.structure.p :] /= level[:, None, None] + 1e-300
            level = np.ones(len(M))
        first = through(whole, (M @ w[..., None])[..., 0], w * level[:, None])
        found = attained(M, whole, first, level)
        starts = []
        for i, frequency in enumerate(frequencies):
            blocks = [block[i] for block in (found.blocks if found.value[i] else first)][: len(self.structure.parts)]
            value = expected[i] if self.performance else found.value[i] or level[i]
            starts.append(Perturbation(value, frequency, blocks))
        return starts

    def scatter(self, frequencies: Array, least: Array) -> None:
        """From random corners of the real parameters, near the peaks of the upper bound."""
        rng, order = np.random.default_rng(0), np.argsort(-least)
        for k in order[rng.integers(len(order) // 3 + 1, size=_RANDOM_STARTS)]:
            blocks = [
                np.array([[rng.choice([-1, 1]) + 0j]]) if part.real else _random_block(rng, part)
                for part in self.structure.parts
            ]
            self.offer(Perturbation(max(self.best.value, min(least[k], 1e100) ** 0.5), frequencies[k], blocks))

    def lower(self) -> Perturbation:
        grid = self.axis.grid()
        self.perturbation(grid, self.bounds(self.axis(grid), 0.0, ROUGH_GAP))
        return self.best

    def peak(self, floor: float) -> PeakBounds:
        self.lower()
        upper, covering = self.covered(floor)
        if upper > self.best.value * (1 + MARGIN):
            self.perturbation(covering.frequencies, covering.bounds)
        if upper > max(self.best.value, floor) * (1 + _APART):
            self.scatter(covering.frequencies, covering.bounds.least)
        return PeakBounds(max(upper, self.best.value), self.best)

    def covered(self, floor: float) -> tuple[float, Covering]:
        """An upper bound for all frequencies, of at least `floor`, with no search for a perturbation."""
        level = max(self.best.value, floor) ** 2
        grid = np.append(self.axis.grid(), np.clip(self.best.frequency, *self.axis.band))
        covering = Covering(self.axis, self.bounds, grid, level)
        return covering.proven_level(level * (1 + MARGIN), MARGIN) ** 0.5, covering


def _finite(levels: Array) -> Array:
    """Where there is no bound, a level far above the others stands in."""
    is_finite = np.isfinite(levels)
    return np.where(is_finite, levels, 1e4 * levels[is_finite].max(initial=1))


def _random_block(rng: np.random.Generator, part: Part) -> Array:
    block = np.outer(*(rng.normal(size=(size, 2)) @ [1, 1j] for size in (part.rows, part.columns)))
    return block / np.linalg.norm(block)


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the bounds could not be computed ({error}); the model is too badly conditioned") from None


def mu_peak(axis: Axis, structure: DeltaStructure) -> PeakBounds:
    """I - M Delta / value is singular at the perturbation's frequency, unless its value is 0."""
    with guarded():
        return PeakSearch(axis, structure, False).peak(NEGLIGIBLE)


def gain_peak(axis: Axis, structure: DeltaStructure) -> PeakBounds:
    """For an M that no perturbation is known to make unstable."""
    with guarded():
        return PeakSearch(axis, structure, True).peak(1e-50)


def gain_perturbation(axis: Axis, structure: DeltaStructure) -> Perturbation:
    """The perturbation of `gain_peak`, more roughly and without the bound."""
    with guarded():
        return PeakSearch(axis, structure, True).lower()
