"""The smooth function that one round of the search minimises, over a fixed grid and a fixed set of plants.

With the sharpness p, each figure is smoothed over the frequencies and the plants to c for the cost, and to g for a
demand. While a demand is not met, the function is the smoothed largest g, and the cost does not count. After that it is

    c + sum price / p * exp(p g),

the exponential method of multipliers (Bertsekas, Constrained Optimization and Lagrange Multiplier Methods, 5.1).
At its minimum, price * exp(p g) is a demand's Lagrange multiplier. So a price above that keeps the demand met.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.realization import instability
from ..._linalg.response import ModalResponse, distinct
from ..descent.steps import Effect, StepUnits
from .batch import Batch, ClosedBatch, alike, balanced_loop, hidden_resonance, movable_loops, quadrature, search_grid
from .goals import Goals, Shapes
from .poles import LoopPoles, region_pairs
from .samples import Sample
from .sizes import PartSize, SourceCost, WeightedPeak
from .structure import Structure

# Some optima are only approached as a gain grows without bound, or as a pole nears the boundary of stability.
# A penalty on the logarithms of both gives up about this fraction of the cost to keep clear of that.
_RESTRAINT = 3.5e-4
# It sets in at this multiple of the parameters' typical sizes.
LARGE_GAIN = 20.0
# For a pole, it sets in at a rate of decay of this fraction of the plant's rate.
_SLOW_DECAY = 1e-4
# The worst pole is smoothed with this width, over the sharpness.
_POLE_WIDTH = 0.25
# Far from the region, the width is this fraction of the way that the pole has to go.
_POLE_WIDTH_PER_EXCESS = 0.1
# A descent ends where the grid hides a resonance by this much.
_LEAVING_GRID = 0.7
# A step that hides one by this much is refused, since the grid would no longer see its peak.
_OFF_GRID = 1.5


class Smoothing(NamedTuple):
    sharpness: float
    pole_width: float


class Figure(NamedTuple):
    value: float
    gradient: Array  # for the entries of the controller's matrix, and then for the sizes' own variables


class Landscape:
    """The figures as functions of the structure's parameters, followed by the own variables of the sizes.

    The grid resolves the loops with the parameters `start`, and has the frequencies `peaks` too.
    """

    def __init__(self, goals: Goals, samples: Sequence[Sample], structure: Structure, start: Array, peaks: Array):
        self._goals = goals
        self.structure = structure
        self._groups = alike(samples)
        self._loops = movable_loops(samples, structure.order)
        K, order = structure.matrix(start), structure.order
        responses = [
            [ModalResponse(balanced_loop(sample, K, order)[0], goals.discrete) for sample in group]
            for group in self._groups
        ]
        poles = np.concatenate([response.poles for group in responses for response in group])
        movable = np.concatenate([loops.poles(K, with_vectors=False).values.ravel() for loops in self._loops])
        self.grid = distinct(np.append(search_grid(poles, movable, goals.discrete), peaks))
        self._batches = [Batch(*pair, K, order, self.grid) for pair in zip(self._groups, responses)]
        self._sizes: list[list[list[tuple[PartSize, slice]]]] = []  # by measure, batch and source
        self.measure_count = len(goals.measures)
        self.own_count = 0

    def _closed(self, K: Array) -> list[ClosedBatch]:
        return [ClosedBatch(batch, K, self.structure.order) for batch in self._batches]

    def stable_poles(self, K: Array) -> list[LoopPoles]:
        """Raises LinAlgError unless all loops are stable."""
        found = [loops.poles(K, with_vectors=bool(self._goals.region)) for loops in self._loops]
        if not all((instability(poles.values, self._goals.discrete) < 0).all() for poles in found):
            raise np.linalg.LinAlgError("a loop is not stable")
        return found

    def start(self, parameters: Array, shapes: Shapes, cost: float, is_rough: bool) -> None:
        """Chooses the sizes' own variables for this controller."""
        closed = self._closed(self.structure.matrix(parameters))
        self._sizes = [[[] for _ in closed] for _ in self._goals.measures]
        self.own_count = 0
        for index, by_batch in enumerate(self._sizes):
            for loops, sizes in zip(closed, by_batch):
                for size in self._goals.sizes(index, loops.samples, shapes, cost):
                    count = len(loops.samples) * size.prepare(loops, is_rough)
                    sizes.append((size, slice(self.own_count, self.own_count + count)))
                    self.own_count += count

    def hidden_resonance(self, poles: list[LoopPoles]) -> float:
        if not self._goals.has_peaks:
            return 0.0
        return max(hidden_resonance(one.values, self.grid, self._goals.discrete) for one in poles)

    def figures(
        self, K: Array, poles: list[LoopPoles], own: Array, smoothing: Smoothing, with_cost: bool
    ) -> list[Figure]:
        sharpness = smoothing.sharpness
        measures = range(0 if with_cost else 1, len(self._sizes))
        closed = self._closed(K) if measures else []
        found = [self._measure(index, closed, own, sharpness, K.size) for index in measures]
        if self._goals.region:
            by_batch = [region_pairs(self._goals.region, one.values) for one in poles]
            for pairs in zip(*by_batch):
                values, slopes = zip(*(one.smoothed(smoothing.pole_width) for one in pairs))
                value, weights = soft_maximum(np.array(values), sharpness)
                gradient = sum(one.gradient(weight * slope) for one, weight, slope in zip(poles, weights, slopes))
                found.append(Figure(value, np.append(gradient, np.zeros(len(own)))))
        return found

    def _measure(self, index: int, closed: list[ClosedBatch], own: Array, sharpness: float, entries: int) -> Figure:
        """The root of the sum of squares over the sources, and then the smoothed maximum over the samples."""
        values: list[Array] = []
        parts = []
        for loops, sizes in zip(closed, self._sizes[index]):
            if sizes:
                count = len(loops.samples)
                found = [size.smooth(loops, own[place].reshape(count, -1), sharpness) for size, place in sizes]
                total = np.logaddexp.reduce([2 * one.values for one in found]) / 2
                first = sum(map(len, values))
                parts += [(one, place, first, total) for one, (_, place) in zip(found, sizes)]
                values.append(total)
        value, weights = soft_maximum(np.concatenate(values), sharpness)
        gradient = np.zeros(entries + len(own))
        for smooth, place, first, total in parts:
            factors = weights[first : first + len(total)] * np.exp(2 * (smooth.values - total))
            gradient[:entries] += factors @ smooth.gradients.reshape(len(total), -1)
            gradient[entries:][place] = (factors[:, None] * smooth.own_gradients).ravel()
        return Figure(value - self._goals.log_bounds[index], gradient)

    def slowness(self, all_poles: list[LoopPoles]) -> Figure:
        """A penalty on the poles that hardly decay."""
        value, gradient = 0.0, np.zeros(1)
        slow = _SLOW_DECAY * self.structure.rate
        for poles in all_poles:
            if instability(poles.values, self._goals.discrete).max(initial=-slow) > -slow:
                poles = poles.with_vectors()
                decays = -instability(poles.values, self._goals.discrete)
                logs = np.log(np.maximum(slow / decays, 1))
                outwards = np.exp(-1j * np.angle(poles.values)) if self._goals.discrete else 1.0
                value += (logs**2).sum() / (2 * len(logs))
                gradient = gradient + poles.gradient(logs / decays * outwards / len(logs)).ravel()
        return Figure(value, gradient)

    def sensitivity(self, parameters: Array) -> Array:
        """On the grid, of the first plant's loop at each control."""
        closed = self._closed(self.structure.matrix(parameters))[0]
        return 1 + (closed.controller.values @ closed.paths.around[0]).diagonal(0, 1, 2)

    def shapes_at(self, own: Array) -> Shapes:
        found: dict[tuple[int, int, Hashable], Array] = {}
        for index, by_batch in enumerate(self._sizes):
            for samples, sizes in zip(self._groups, by_batch):
                for source, (size, place) in enumerate(sizes):
                    if isinstance(size, WeightedPeak):
                        for sample, V in zip(samples, size.shapes_at(own[place].reshape(len(samples), -1))):
                            found[index, source, sample.key] = found[index, source, None] = V
        return found

    def step_units(self, parameters: Array, figures: Array) -> StepUnits:
        """A step of length 1 changes the cost by about its size, or another measure by about its bound."""
        closed = self._closed(self.structure.matrix(parameters))
        effects = []
        for index, by_batch in enumerate(self._sizes):
            importance = np.exp(2 * min(figures[index], 0)) if index else 1.0
            for loops, sizes in zip(closed, by_batch):
                effects += self._effects(loops, [size for size, _ in sizes], importance / len(closed))
        jacobian = self.structure.jacobian(parameters)
        return StepUnits(effects, closed[0].loop_gains(), self.structure.order, jacobian)

    def _effects(self, loops: ClosedBatch, sizes: list[PartSize], importance: float) -> list[Effect]:
        effects, energy = [], 0.0
        for size in sizes:
            outputs, inputs = size.weights()
            left = outputs @ loops.paths.left[:, :, size.rows] @ loops.controller.left
            right = loops.controller.right @ loops.paths.right[..., size.columns] @ inputs
            values = outputs @ loops.part(size.rows, size.columns) @ inputs
            # Noise counts by bandwidth. A peak can be anywhere, so there every point counts alike.
            if isinstance(size, SourceCost) and size.is_noise:
                weights = quadrature(self.grid, self._goals.discrete)
            else:
                weights = np.full(len(self.grid), 1 / len(self.grid))
            weights = np.tile(weights, len(left))
            energy += weights @ (abs(values) ** 2).sum(axis=(2, 3)).ravel()
            effects.append(Effect(left.reshape(-1, *left.shape[2:]), right.reshape(-1, *right.shape[2:]), weights))
        return [effect._replace(weights=importance / (energy or 1.0) * effect.weights) for effect in effects]


def soft_maximum(values: Array, sharpness: float) -> tuple[float, Array]:
    """log(sum exp(p values)) / p, and its gradient."""
    top = values.max()
    powers = np.exp(sharpness * (values - top))
    total = powers.sum()
    return top + np.log(total) / sharpness, powers / total


class RoundCost:
    """The function of the steps from one controller, whose `exact` figures are known. They include the `room`."""

    def __init__(
        self,
        landscape: Landscape,
        structure: Structure,
        start: Array,
        exact: Array,
        room: Array,
        prices: Array,
        sharpness: float,
        seeks_demands: bool,
    ):
        self._landscape = landscape
        self._structure = structure
        self._start = start
        self._prices = prices
        self._hidden = 0.0
        self._seeks_demands = seeks_demands
        self._units = landscape.step_units(start, exact)
        self.origin = np.zeros(len(start) + landscape.own_count)
        excess = min(exact[1:].max(), 1.0) if seeks_demands else 0.0
        self._smoothing = Smoothing(sharpness, max(_POLE_WIDTH / sharpness, _POLE_WIDTH_PER_EXCESS * excess))
        self._shifts = np.zeros(len(prices))
        if len(prices):
            self._calibrate(exact[1:], room[1:])

    def _calibrate(self, exact: Array, room: Array) -> None:
        """Smoothing raises a figure and a grid lowers it, so each is shifted to its exact value at the start.

        Poles that lie together raise theirs far more than the same poles do apart, and a shift would let them leave the
        region. So they get less smoothing instead.
        """
        shifts = np.nan_to_num(exact - self.demands(self.origin), posinf=0)
        of_poles = slice(self._landscape.measure_count - 1, None)
        if not self._seeks_demands and len(shifts[of_poles]):
            sharpness, width = self._smoothing
            allowed = np.maximum(-exact[of_poles], 0) + 1 / sharpness
            factor = min((allowed / np.maximum(-shifts[of_poles], allowed)).min(), 1.0)
            self._smoothing = Smoothing(sharpness, factor * width)
            shifts[of_poles] = room[of_poles]
        self._shifts = shifts

    def split(self, step: Array) -> tuple[Array, Array]:
        """The parameters, and the sizes' own variables."""
        count = len(self._start)
        return self._start + self._units.change(step[:count]), step[count:]

    def demands(self, step: Array) -> Array:
        parameters, own = self.split(step)
        K = self._structure.matrix(parameters)
        figures = self._landscape.figures(K, self._landscape.stable_poles(K), own, self._smoothing, with_cost=False)
        return np.array([figure.value for figure in figures]) + self._shifts

    def multipliers(self, step: Array) -> Array:
        return self._prices * np.exp(self._smoothing.sharpness * self.demands(step))

    @property
    def has_left_grid(self) -> bool:
        """Whether the last point had a resonance that calls for a new grid."""
        return self._hidden > _LEAVING_GRID

    def __call__(self, step: Array) -> tuple[float, Array]:
        with contextlib.suppress(np.linalg.LinAlgError):
            value, gradient = self._evaluated(*self.split(step))
            if np.isfinite(value) and np.isfinite(gradient).all():
                return value, gradient
        return np.inf, self.origin

    def _evaluated(self, parameters: Array, own: Array) -> tuple[float, Array]:
        K, p = self._structure.matrix(parameters), self._smoothing.sharpness
        poles = self._landscape.stable_poles(K)
        self._hidden = self._landscape.hidden_resonance(poles)
        if self._hidden > _OFF_GRID:
            return np.inf, self.origin
        figures = self._landscape.figures(K, poles, own, self._smoothing, with_cost=not self._seeks_demands)
        slowness = self._landscape.slowness(poles)
        values = np.array([figure.value for figure in figures])
        if self._seeks_demands:
            value, weights = soft_maximum(values + self._shifts, p)
        else:
            multipliers = self._prices * np.exp(p * (values[1:] + self._shifts))
            value, weights = values[0] + multipliers.sum() / p, np.append(1, multipliers)
        gradient = weights @ np.array([figure.gradient for figure in figures])
        slope = (gradient[: K.size] + _RESTRAINT * slowness.gradient) @ self._structure.jacobian(parameters)
        ratios, rates = self._structure.relative_sizes(parameters)
        total = LARGE_GAIN**2 + ratios @ ratios
        value += _RESTRAINT * (slowness.value + np.log(total) / 2)
        slope += _RESTRAINT * ratios * rates / total
        return value, np.append(self._units.slope(slope), gradient[K.size :])
