"""The size of one part of a loop: smooth and quick on a batch for the descent, and accurate on one loop for the check.

A *sample* is one plant, and a batch has the loops of several on one grid of frequencies. The `exact` form of a size
refines the peaks between the points of a finer grid. A *rough* check leaves that out, and balances the scalings of mu
without optimising them. Neither is a proof, which only `verdict` gives.

Every size is the logarithm of a norm. A peak gain is smoothed to the p-norm of all singular values at all points of the
grid, where p is the *sharpness*. Some sizes are a minimum over variables of their own, which the descent then moves
along with the controller.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..._ambiguity.ball import secular_root
from ..._linalg.arrays import Array, adjoint
from ..._linalg.peak import highest_maxima, largest_gains, local_maxima
from ..._linalg.realization import Realization, are_stable
from ..._linalg.response import ModalResponse, Response, covering_grid, distinct
from ..._mu.structure import DeltaStructure, Part
from ..._mu.upper import gain_bounds, mu_bounds, osborne_scales
from ..._worst_case.kinds.correlated import PeakTerm
from ..._worst_case.kinds.kind import CostTerm
from .batch import ClosedBatch, quadrature

# A check looks at so many frequencies across the loop's poles.
_CHECK_POINTS = 60
# The lowest is this fraction of the next, and stands for 0.
_NEAR_ZERO = 1e-2
# It refines so many local maxima, each by so many finer grids.
_MAX_PEAKS = 8
_ZOOMS = 3
# Those that reach this fraction of the highest join the search's grid.
_RELEVANT = 0.9
# A peak on the grid that reaches this fraction may reach that one once it is refined.
_WORTH_REFINING = _RELEVANT**2
# The gap to which the best scalings are found.
_SCALING_GAP = 5e-4
# A rough worst gain takes so many steps.
_SECANT_STEPS = 3
# Near instability, mu hardly falls with the level. The secant's slope is kept above this, or its step would be wild.
_LEAST_SLOPE = 0.03
# A singular value whose p-th power is below the exponential of minus this does not count.
_NEGLIGIBLE_POWER = 25.0
# Each frequency carries only a small part of the cost, so its scalings may take steps this much longer.
_SCALING_STEP = 5.0
# The smoothing of a cost with bounds on the autocorrelation is this over the sharpness.
_ENTROPY_WEIGHT = 1.6
# With less than this, its own Newton steps become slow.
_LEAST_ENTROPY_WEIGHT = 0.004
_ROUGH_SHARPNESS = 1e4
_TINY = 1e-300


class Smooth(NamedTuple):
    """With an entry per sample."""

    values: Array
    gradients: Array  # for the controller's matrix
    own_gradients: Array


class Exact(NamedTuple):
    value: float
    peaks: Array = np.zeros(0)  # the frequencies at which it is reached, or nearly
    missed: float = 0.0  # the logarithm of the factor by which the last search's grid falls short of it


class CheckedLoop:
    """A loop with its values on a fine grid. That has the points of the last search, `searched`, and those between.

    Its views raise LinAlgError unless the loop is stable.
    """

    def __init__(self, T: Realization, discrete: bool, searched: Array, is_rough: bool):
        self.T = T
        self.is_rough = is_rough
        self._discrete = discrete
        self._searched = searched

    @cached_property
    def response(self) -> ModalResponse:
        response = ModalResponse(self.T, self._discrete)
        if not are_stable(response.poles, self._discrete):
            raise np.linalg.LinAlgError("the loop is not stable")
        return response

    @cached_property
    def grid(self) -> Array:
        own = covering_grid(self.response.poles, self._discrete, _CHECK_POINTS)
        own[0] = _NEAR_ZERO * own[1]
        return distinct(np.concatenate([own, self._searched, np.sqrt(self._searched[1:] * self._searched[:-1])]))

    @cached_property
    def values(self) -> Array:
        return self.response(self.grid)

    def peak(self, gains_of: Callable[[Array], Array], zooms: int) -> Exact:
        """`gains_of` takes the values of the whole loop at some frequencies."""
        gains = gains_of(self.values)
        if not 0 < gains.max() < np.inf:
            return Exact(np.log(_TINY) if gains.max() == 0 else np.inf)
        tops = highest_maxima(gains, _MAX_PEAKS)
        where, heights = self.grid[tops], gains[tops]
        if zooms:
            count = int((heights >= _WORTH_REFINING * heights[0]).sum())
            where, heights = local_maxima(lambda w: gains_of(self.response(w)), self.grid, gains, count, zooms)
        seen = gains[self.grid.searchsorted(self._searched)].max(initial=0) or heights.max()
        return Exact(np.log(heights.max()), where[heights >= _RELEVANT * heights.max()], np.log(heights.max() / seen))


class PartSize(Protocol):
    rows: Array
    columns: Array

    def prepare(self, closed: ClosedBatch, is_rough: bool) -> int:
        """For a descent from these loops. Each sample gets so many variables of its own, which start at 0."""

    def smooth(self, closed: ClosedBatch, own: Array, sharpness: float) -> Smooth: ...

    def exact(self, loop: CheckedLoop) -> Exact: ...

    def weights(self) -> tuple[Array, Array]:
        """The matrices, or stacks, that multiply the part on both sides. They set the units of the steps."""


def soft_peak(T: Array, sharpness: float) -> tuple[Array, Array]:
    """Per sample, the logarithm of the p-norm, and the slopes S by which that changes by Re sum conj(S) dT."""
    if T.shape[2] < T.shape[3]:
        values, slopes = soft_peak(adjoint(T), sharpness)
        return values, adjoint(slopes)
    energies = (T.real**2 + T.imag**2).sum(axis=(2, 3)) + _TINY
    if T.shape[3] == 1:
        values, weights = _soft_root(energies[..., None], sharpness)
        return values, T * weights[..., None]
    # The energy bounds the largest singular value from both sides, which spares most of the decompositions.
    least = energies.max(axis=1, keepdims=True) / T.shape[3] * np.exp(-2 * _NEGLIGIBLE_POWER / sharpness)
    counts = energies >= least
    kept = T[counts]
    squares = np.full((*energies.shape, T.shape[3]), _TINY)
    squares[counts], V = np.linalg.eigh(adjoint(kept) @ kept)
    values, weights = _soft_root(np.maximum(squares, _TINY), sharpness)
    slopes = np.zeros_like(T)
    slopes[counts] = kept @ (V * weights[counts][:, None]) @ adjoint(V)
    return values, slopes


def _soft_root(squares: Array, sharpness: float) -> tuple[Array, Array]:
    """From the squared singular values: the logarithm of the p-norm, and twice its derivative for each."""
    top = squares.max(axis=(1, 2), keepdims=True)
    powers = (squares / top) ** (sharpness / 2)
    total = powers.sum(axis=(1, 2), keepdims=True)
    return (np.log(top) / 2 + np.log(total) / sharpness).ravel(), powers / total / squares


def _part(values: Array, rows: Array, columns: Array) -> Array:
    return values[:, rows[:, None], columns]


class PeakGain:
    """The H-infinity norm."""

    def __init__(self, rows: Array, columns: Array):
        self.rows = rows
        self.columns = columns

    def prepare(self, closed: ClosedBatch, is_rough: bool) -> int:
        return 0

    def smooth(self, closed: ClosedBatch, own: Array, sharpness: float) -> Smooth:
        values, slopes = soft_peak(closed.part(self.rows, self.columns), sharpness)
        return Smooth(values, closed.gradients(self.rows, self.columns, slopes), own)

    def exact(self, loop: CheckedLoop) -> Exact:
        zooms = 0 if loop.is_rough else _ZOOMS
        return loop.peak(lambda values: largest_gains(_part(values, self.rows, self.columns)), zooms)

    def weights(self) -> tuple[Array, Array]:
        return np.eye(len(self.rows)), np.eye(len(self.columns))


class PeakOfMu:
    """The peak of mu for complex blocks, by its upper bound: the least largest singular value of D M D^-1.

    The logarithms of D are its own variables, one per block and frequency. The rows of the last block are divided by
    `level`, and the result is multiplied by it. So the result is at most that level just if the worst gain of those
    rows is, over the other blocks (the main loop theorem; Packard and Doyle, 1993).
    """

    def __init__(self, rows: Array, columns: Array, blocks: Sequence[Part], level: float):
        self.rows = rows
        self.columns = columns
        self._structure = DeltaStructure(blocks)
        self._level = level
        self._row_factors = np.where(self._structure.groups[0][-1], 1 / level, 1.0)[:, None]
        self._start = np.zeros(0)

    def prepare(self, closed: ClosedBatch, is_rough: bool) -> int:
        M = self._row_factors * closed.part(self.rows, self.columns)
        flat = M.reshape(-1, *M.shape[2:])
        if is_rough:
            scales = osborne_scales(flat, self._structure, 0.0)[0]
        else:
            form = mu_bounds(flat, self._structure, _SCALING_GAP).fixed  # its leading block is -D^2
            scales = np.sqrt(-form.diagonal(0, 1, 2).real.clip(max=0))
        logs = np.log(scales[:, [z.flat[0] for z in self._structure.z]])
        self._start = logs.reshape(*M.shape[:2], -1)
        return self._start[0].size

    def _factors(self, logs: Array) -> tuple[Array, Array]:
        of_rows, of_columns = self._structure.groups
        return np.exp(logs @ of_rows)[..., None] * self._row_factors, np.exp(-logs @ of_columns)[..., None, :]

    def smooth(self, closed: ClosedBatch, own: Array, sharpness: float) -> Smooth:
        left, right = self._factors(self._start + _SCALING_STEP * own.reshape(self._start.shape))
        factors = left * right
        scaled = factors * closed.part(self.rows, self.columns)
        values, slopes = soft_peak(scaled, sharpness)
        changes = (slopes.conj() * scaled).real
        of_rows, of_columns = self._structure.groups
        for_logs = changes.sum(axis=3) @ of_rows.T - changes.sum(axis=2) @ of_columns.T
        gradients = closed.gradients(self.rows, self.columns, slopes * factors)
        return Smooth(values + np.log(self._level), gradients, _SCALING_STEP * for_logs.reshape(own.shape))

    def exact(self, loop: CheckedLoop) -> Exact:
        def gains(values: Array) -> Array:
            M = self._row_factors * _part(values, self.rows, self.columns)
            bounds = _balanced_gains(M, self._structure)
            if not loop.is_rough:
                high = bounds >= _WORTH_REFINING * bounds.max()
                bounds[high] = np.sqrt(mu_bounds(M[high], self._structure, _SCALING_GAP).least)
            return self._level * bounds

        return loop.peak(gains, zooms=0 if loop.is_rough else 1)

    def weights(self) -> tuple[Array, Array]:
        left, right = self._factors(self._start)
        return self._level * left * np.eye(len(self.rows)), right * np.eye(len(self.columns))


class WorstPeakGain(PeakOfMu):
    """The worst peak gain of the last block's channels over the other blocks. `level` should be near it."""

    def exact(self, loop: CheckedLoop) -> Exact:
        uncertainty = DeltaStructure(self._structure.parts[:-1])

        def gains(values: Array) -> Array:
            M = _part(values, self.rows, self.columns)
            found = self._rough_gains(M, uncertainty)
            if not loop.is_rough:
                high = found >= _WORTH_REFINING * found[found < np.inf].max(initial=0)
                found[high] = np.sqrt(gain_bounds(M[high], uncertainty, _SCALING_GAP).least)
            return found

        return loop.peak(gains, zooms=0)

    def _rough_gains(self, M: Array, uncertainty: DeltaStructure) -> Array:
        """The levels at which mu is 1, by the secant method on their logarithms."""
        p, m = uncertainty.p, uncertainty.m
        is_last = self._structure.groups[0][-1]

        def log_mu(logs: Array) -> Array:
            return np.log(_balanced_gains(M * np.exp(-logs[:, None] * is_last)[..., None], self._structure))

        logs = np.log(largest_gains(M[:, p:]) + _TINY**0.25)
        errors, slopes = log_mu(logs), 1.0
        for _ in range(_SECANT_STEPS):
            steps = errors / slopes
            logs, before = logs + steps, errors
            errors = log_mu(logs)
            slopes = np.nan_to_num((before - errors) / steps, nan=1).clip(_LEAST_SLOPE, 1)
        return np.where(_balanced_gains(M[:, :p, :m], uncertainty) < 1, np.exp(logs + errors / slopes), np.inf)


def _balanced_gains(M: Array, structure: DeltaStructure) -> Array:
    """A quick upper bound on mu."""
    of_rows, of_columns = osborne_scales(M, structure, 0.0)
    return largest_gains(M * of_rows[:, :, None] / of_columns[:, None])


class WeightedPeak:
    """The cost of a correlated source: the least sigma(W) |T V|inf^2 over V, where W = (V V')^-1.

    sigma(W) is the largest tr(W Sigma) over the ball.
    `shapes` has a V for each sample, and its own variables are a lower triangular change of that.
    """

    def __init__(self, rows: Array, columns: Array, term: PeakTerm, shapes: Array):
        self.rows = rows
        self.columns = columns
        self._term = term
        self._shapes = shapes
        self._free = np.tril_indices(shapes.shape[1] if term.has_weight else 0)

    def prepare(self, closed: ClosedBatch, is_rough: bool) -> int:
        return len(self._free[0])

    def shapes_at(self, own: Array) -> Array:
        change = np.zeros_like(self._shapes)
        change[:, self._free[0], self._free[1]] = own
        return self._shapes + self._shapes @ change

    def smooth(self, closed: ClosedBatch, own: Array, sharpness: float) -> Smooth:
        V = self.shapes_at(own)
        T = closed.part(self.rows, self.columns) @ self._term.inputs
        values, slopes = soft_peak(T @ V[:, None], sharpness)
        for_V = (adjoint(T) @ slopes).real.sum(axis=1)
        for k, shape in enumerate(V):
            weight, slope, _ = self._term.weight(shape)
            values[k] += np.log(weight) / 2
            for_V[k] += slope / (2 * weight)
        gradients = closed.gradients(self.rows, self.columns, slopes @ adjoint(self._term.inputs @ V)[:, None])
        return Smooth(values, gradients, (adjoint(self._shapes) @ for_V)[:, self._free[0], self._free[1]])

    def _inputs(self, V: Array) -> Array:
        return self._term.inputs @ V * self._term.weight(V)[0] ** 0.5

    def exact(self, loop: CheckedLoop) -> Exact:
        inputs = self._inputs(self._shapes[0])
        zooms = 0 if loop.is_rough else _ZOOMS
        return loop.peak(lambda values: largest_gains(_part(values, self.rows, self.columns) @ inputs), zooms)

    def weights(self) -> tuple[Array, Array]:
        return np.eye(len(self.rows)), np.array([self._inputs(V) for V in self._shapes])[:, None]


class SourceCost:
    """The cost of a source by its own equations, which for white noise are exact, smooth and cheap.

    A term keeps a warm start for its loop, so each sample has its own.
    """

    def __init__(self, rows: Array, columns: Array, terms: Sequence[CostTerm]):
        self.rows = rows
        self.columns = columns
        self._terms = terms
        self.is_noise = terms[0].is_noise

    def prepare(self, closed: ClosedBatch, is_rough: bool) -> int:
        return 0

    def smooth(self, closed: ClosedBatch, own: Array, sharpness: float) -> Smooth:
        values, gradients = [], []
        for term, (T, left, right) in zip(self._terms, closed.state_space):
            n = len(T.A)
            term.smoothing = max(_ENTROPY_WEIGHT / sharpness, _LEAST_ENTROPY_WEIGHT)
            cost, gradient, _ = term(T.select(self.rows, self.columns).after(term.inputs), np.zeros(0))
            left = np.vstack([left[:n], left[n + self.rows]])
            right = np.hstack([right[:, :n], right[:, n + self.columns] @ term.inputs])
            cost = max(cost, _TINY)
            values.append(np.log(cost) / 2)
            gradients.append(left.T @ gradient @ right.T / (2 * cost))
        return Smooth(np.array(values), np.array(gradients), own)

    def exact(self, loop: CheckedLoop) -> Exact:
        """A check builds its sizes anew, so this term has no smoothing."""
        term = self._terms[0]
        cost = term(loop.T.select(self.rows, self.columns).after(term.inputs), np.zeros(0)).cost
        return Exact(np.log(max(cost, _TINY)) / 2)

    def weights(self) -> tuple[Array, Array]:
        term = self._terms[0]
        return np.eye(len(self.rows)), term.inputs @ term.ambiguity.spread


class SpectralCost(SourceCost):
    """The cost of a spectral source. The descent replaces its integral over frequency by a sum over the grid:

        the least  lambda radius^2 + sum tr(S lambda W (lambda I - W)^-1)  over lambda I > W,

    where W = T* T, and S is the nominal spectrum times the width of the point. That is sigma of a block diagonal W.
    """

    def __init__(self, rows: Array, columns: Array, terms: Sequence[CostTerm], discrete: bool):
        super().__init__(rows, columns, terms)
        self._discrete = discrete
        self._ball = terms[0].ball
        self._nominal = np.zeros(0)

    def prepare(self, closed: ClosedBatch, is_rough: bool) -> int:
        self._nominal = self._powers(closed.grid)
        return 0

    def _powers(self, grid: Array) -> Array:
        nominal = self._ball.nominal
        F = Response(nominal, self._discrete, entrywise=False)(grid) if len(nominal.A) else nominal.D
        return quadrature(grid, self._discrete)[:, None, None] * (F @ adjoint(F))

    def _on_grid(self, T: Array, nominal: Array, sharpness: float) -> tuple[Array, Array]:
        """Per sample the squared cost, and the worst powers at each point."""
        radius, size = self._ball.radius, T.shape[3]
        W = adjoint(T) @ T
        if not radius:
            return (W * nominal.conj()).real.sum(axis=(1, 2, 3)) + _TINY, nominal
        # Without some power at every point, the worst case would jump from peak to peak.
        nominal = nominal + (radius / sharpness) ** 2 / (len(nominal) * size) * np.eye(size)
        w, V = np.linalg.eigh(W) if size > 1 else (W.real[..., 0], np.ones_like(W))
        powers = adjoint(V) @ nominal @ V
        s = powers.diagonal(0, 2, 3).real
        top = w.max(axis=(1, 2), keepdims=True) + _TINY
        w = w / top
        clearance = np.array(
            [secular_root((np.sqrt(a) * abs(b)).ravel() / radius, 1 - b.ravel()) for a, b in zip(s, w)]
        )
        price = 1 + clearance[:, None, None]
        stretch = price / (1 - w + clearance[:, None, None])
        costs = top.ravel() * (price.ravel() * radius**2 + (s * w * stretch).sum(axis=(1, 2)))
        V = V * stretch[:, :, None]
        return costs, V @ powers @ adjoint(V)

    def smooth(self, closed: ClosedBatch, own: Array, sharpness: float) -> Smooth:
        inputs = self._terms[0].inputs
        T = closed.part(self.rows, self.columns) @ inputs
        costs, worst = self._on_grid(T, self._nominal, sharpness)
        slopes = T @ worst @ inputs.T / costs[:, None, None, None]
        return Smooth(np.log(costs) / 2, closed.gradients(self.rows, self.columns, slopes), own)

    def exact(self, loop: CheckedLoop) -> Exact:
        inputs = self._terms[0].inputs
        peaks = loop.peak(lambda values: largest_gains(_part(values, self.rows, self.columns) @ inputs), 0).peaks
        if not loop.is_rough:
            return super().exact(loop)._replace(peaks=peaks)
        T = _part(loop.values, self.rows, self.columns) @ inputs
        return Exact(np.log(self._on_grid(T[None], self._powers(loop.grid), _ROUGH_SHARPNESS)[0].item()) / 2, peaks)
