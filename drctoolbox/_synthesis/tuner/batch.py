"""The loops of several plants at many frequencies, for any controller, in one batch of small products."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.fidelity import as_continuous
from ..._linalg.realization import Realization, partitioned, rescaled, state_scales
from ..._linalg.response import ModalResponse, distinct
from .poles import Loops
from .samples import Sample

# The grid's frequencies are whole powers of this ratio, so that the grids of several loops share their points.
_RATIO = 1.18
# Among the poles of the weights, which do not move, it has only every third of them.
_COARSE_STRIDE = 3
_MAX_FINE_POINTS = 80
# Both parts reach this factor beyond their poles.
_OVERHANG = 4.0
# Single points this far beyond all poles stand for the frequencies zero and infinity.
_FAR_FACTORS = np.array([30.0, 1e3])
# Around a resonance, the steps are halved until they are below this fraction of the pole's rate of decay.
_RESONANCE_STEP = 0.6
# So many such steps lie on each side of it.
_STEPS_AROUND = 8
# Many resonances share this number of points, but each keeps a few.
_RESONANCE_POINTS = 200
_FEWEST_STEPS_AROUND = 2
# A pole with less damping than this is resolved as if it had this much.
_UNDAMPED = 1e-9
# A discrete loop also gets so many even steps up to the Nyquist frequency.
_EVEN_STEPS = 12


def search_grid(poles: Array, movable: Array, discrete: bool) -> Array:
    """Frequencies that resolve a loop with these poles, of which the controller has placed the `movable` ones."""
    s = as_continuous(poles, discrete)
    sizes = _nonzero_sizes(s, np.ones(1))
    fine = _exponents_across(_nonzero_sizes(as_continuous(movable, discrete), sizes))
    fine = fine[:: 1 + len(fine) // _MAX_FINE_POINTS]
    coarse = _exponents_across(sizes)
    exponents = np.concatenate([fine, coarse[coarse % _COARSE_STRIDE == 0], *_exponents_at_resonances(s)])
    parts = [_RATIO ** (exponents), sizes.min() / _FAR_FACTORS, sizes.max() * _FAR_FACTORS]
    if discrete:
        return distinct(np.concatenate([*parts, np.linspace(0, np.pi, _EVEN_STEPS + 1)[1:]]).clip(max=np.pi))
    return distinct(np.concatenate(parts))


def _nonzero_sizes(s: Array, default: Array) -> Array:
    sizes = abs(s)
    sizes = sizes[sizes > 1e-14 * sizes.max(initial=0)]
    return sizes if len(sizes) else default


def _exponents_across(sizes: Array) -> Array:
    low, high = np.log([sizes.min() / _OVERHANG, sizes.max() * _OVERHANG]) / np.log(_RATIO)
    return np.arange(np.floor(low), high + 1)


def _exponents_at_resonances(s: Array) -> Array:
    s = s[s.imag > 0]
    halvings = np.ceil(np.log2(np.log(_RATIO) / (_RESONANCE_STEP * np.maximum(-s.real / s.imag, _UNDAMPED))))
    s, steps = s[halvings > 0], 0.5 ** halvings[halvings > 0]
    centres = np.round((np.log(s.imag) / np.log(_RATIO)) / steps)
    reach = int(np.clip(_RESONANCE_POINTS // (2 * len(s) + 1), _FEWEST_STEPS_AROUND, _STEPS_AROUND))
    return (centres[:, None] + np.arange(-reach, reach + 1)) * steps[:, None]


def quadrature(grid: Array, discrete: bool) -> Array:
    """Weights for the mean of an even function over the circle, or its integral over the axis divided by 2 pi.

    It is the trapezoidal rule. On the axis that is applied in the angle of a bilinear map, in which a function that
    falls like 1 / w^2 tends to a constant.
    """
    angles, stretch = grid, 1.0
    if not discrete:
        scale = grid[-1] / _FAR_FACTORS[-1]
        angles = 2 * np.arctan(grid / scale)
        stretch = (scale**2 + grid**2) / (2 * scale)
    edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])
    return np.diff(edges) * stretch / np.pi


def hidden_resonance(poles: Array, grid: Array, discrete: bool) -> float:
    """The largest distance from a resonance to the grid, over its rate of decay. At 1, the grid misses 3 dB of it."""
    s = as_continuous(poles.ravel(), discrete)
    s = s[s.imag > -s.real]
    return float((abs(s.imag[:, None] - grid).min(axis=1) / -s.real).max(initial=0))


@cache
def _identity(size: int) -> Array:
    return np.eye(size)


def _times(a: Array, b: Array) -> Array:
    """a @ b. Most loops have one control or one measurement, and an outer product is quicker by broadcasting."""
    return a * b if a.shape[-1] == 1 else a @ b


def _inverse(M: Array) -> Array:
    return 1 / M if M.shape[-1] == 1 else np.linalg.inv(M)


class ControllerResponse:
    """K(jw) on a grid. A change dK of the matrix K = [[A, B], [C, D]] changes it by left dK right."""

    def __init__(self, K: Array, order: int, points: Array):
        A, B, C, D = partitioned(K, order)
        self.resolvent = _inverse(points[:, None, None] * _identity(order) - A)
        self.left = np.empty((len(points), len(D), len(K)), complex)
        self.left[:, :, :order] = _times(C, self.resolvent)
        self.left[:, :, order:] = _identity(len(D))
        self.right = np.empty((len(points), len(K.T), len(D.T)), complex)
        self.right[:, :order] = _times(self.resolvent, B)
        self.right[:, order:] = _identity(len(D.T))
        self.values = _times(C, self.right[:, :order]) + D


class Paths(NamedTuple):
    """The axes are sample, frequency, output and input. A change of K(jw) changes the `values` by left dK right."""

    values: Array
    left: Array
    right: Array
    around: Array  # from a signal added to u, to y


class Batch:
    """Samples that have the same complex blocks, and as many movable poles.

    Each is stored as its loop with the controller whose matrix is `reference`, and another controller is a change that
    is added to that. The loop is finite where the plant has an integrator or an undamped mode, so no digits cancel.
    """

    def __init__(
        self, samples: Sequence[Sample], responses: Sequence[ModalResponse], reference: Array, order: int, grid: Array
    ):
        self.samples = samples
        self.blocks = samples[0].blocks
        self.grid = grid
        self.points = responses[0].points(grid)
        self._reference = ControllerResponse(reference, order, self.points).values
        ncon, nmeas = self._reference.shape[1:]
        values = np.array([response(grid) for response in responses])
        self._M11 = np.ascontiguousarray(values[..., :-nmeas, :-ncon])
        self._M12 = np.ascontiguousarray(values[..., :-nmeas, -ncon:])
        self._M21 = np.ascontiguousarray(values[..., -nmeas:, :-ncon])
        self._M22 = np.ascontiguousarray(values[..., -nmeas:, -ncon:])

    def paths(self, controller: ControllerResponse) -> Paths:
        change = controller.values - self._reference
        inverse = _inverse(_identity(change.shape[2]) - _times(self._M22, change))
        around = _times(inverse, self._M22)
        right = _times(inverse, self._M21)
        left = _times(self._M12, _identity(change.shape[1]) + _times(change, around))
        return Paths(self._M11 + _times(self._M12, _times(change, right)), left, right, around)


class ClosedBatch:
    """A batch with the controller whose matrix is K. Each view of it is computed when it is first needed."""

    def __init__(self, batch: Batch, K: Array, order: int):
        self.samples = batch.samples
        self.grid = batch.grid
        self._batch = batch
        self._K = K
        self._order = order

    @cached_property
    def controller(self) -> ControllerResponse:
        return ControllerResponse(self._K, self._order, self._batch.points)

    @cached_property
    def paths(self) -> Paths:
        return self._batch.paths(self.controller)

    @cached_property
    def state_space(self) -> list[tuple[Realization, Array, Array]]:
        return [balanced_loop(sample, self._K, self._order) for sample in self.samples]

    def part(self, rows: Array, columns: Array) -> Array:
        return self.paths.values.take(rows, axis=2).take(columns, axis=3)

    def gradients(self, rows: Array, columns: Array, slopes: Array) -> Array:
        """For the matrix K, of a function per sample that changes by Re sum conj(slopes) d(part)."""
        left = self.paths.left.take(rows, axis=2).swapaxes(2, 3)
        right = self.paths.right.take(columns, axis=3).swapaxes(2, 3)
        inner = _times(_times(_times(left, slopes.conj()), right), self.controller.right.swapaxes(1, 2))
        outer = self.controller.left.reshape(-1, len(self._K))
        return (outer.T @ inner.reshape(len(inner), len(outer), -1)).real

    def loop_gains(self) -> Array:
        """The peak gain from each output of the matrix K, around the first loop, to each of its inputs."""
        values = self.controller.right @ self.paths.around[0] @ self.controller.left
        values[:, : self._order, : self._order] += self.controller.resolvent
        return abs(values).max(axis=0)


def balanced_loop(sample: Sample, K: Array, order: int) -> tuple[Realization, Array, Array]:
    """As `Loop.closed`, in well-scaled states."""
    T, left, right = sample.loop(order).closed(K)
    if not np.isfinite(T.A).all():
        raise np.linalg.LinAlgError("the loop has overflowed")
    scales = state_scales(T.A, T.B, T.C)
    left, right = left.copy(), right.copy()
    left[: len(scales)] /= scales[:, None]
    right[:, : len(scales)] *= scales
    return rescaled(T, scales), left, right


def alike(samples: Sequence[Sample]) -> list[list[Sample]]:
    """In groups that can each be a batch."""
    groups: dict[object, list[Sample]] = {}
    for sample in samples:
        groups.setdefault((sample.blocks, len(sample.movable.A)), []).append(sample)
    return list(groups.values())


def movable_loops(samples: Sequence[Sample], order: int) -> list[Loops]:
    return [Loops([sample.movable_loop(order) for sample in group]) for group in alike(samples)]
