"""How far the members G of a family lie from the nominal model G0, and the peak of that error over a weight W.

With the error on the output side, G = (I + W Delta) G0, a member is covered at the level gamma where

    (G - G0)* (G - G0) <= gamma^2 (W G0)* (W G0).

For rational models, the frequencies at which this turns into an equation are eigenvalues of a pencil. So the peak comes
from level sets (Bruinsma and Steinbuch, 1990), and G0 is never inverted. The input side is the transpose of this, and
the additive error has I in place of G0 on the right.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._delays.frequency.peaks import peak_of
from .._delays.model import Delayed, is_delayed
from .._linalg.arrays import Array
from .._linalg.peak import crossings, largest_gains, local_maxima
from .._linalg.realization import Realization, balanced, product, stacked, static, total
from .._models.algebra import divide, inverse, multiply, subtract
from .._models.convert import as_state_space
from .._models.labels import unnamed
from .._models.lti import LTI, Model, StateSpace
from .frequency import freqresp
from .grids import Drawable, nyquist_frequency, refine_for_delays, root_range, shaping_roots, spanning_grid

# This factor beyond the models' poles and zeros, the error has reached its limit at 0 or at infinity.
_SETTLED = 1e5
# The weight's corners are sought up to this factor beyond the models' poles and zeros.
_MARGIN = 30.0
# The grid only has to shape the weight, since the peak is found without it.
_POINTS_PER_DECADE = 60
# So many peaks on the grid are refined. Those of a delay are all of nearly one height.
_PEAKS = 2000
# Each zoom narrows a peak by a factor of three to ten.
_ZOOMS = 8
# The level that is proven free of crossings lies this far above the peak found.
_ACCURACY = 1e-6
# Level sets converge quadratically, in a few steps.
_MAX_LEVELS = 30
# A pole or zero with less damping than this counts as undamped.
_UNDAMPED = 1e-7
# The error is compared at two relative distances from such a root. At a pole it grows at least as fast as they shrink.
_NEAR = 1e-6
_FAR = 1e-3


class FamilyError:
    """`kind` is "inputmult", "outputmult" or "additive". If there are data, only their frequencies count."""

    def __init__(self, nominal: Drawable, members: list[Drawable], kind: str):
        self._nominal = nominal
        self._members = members
        self._kind = kind
        data = [G for G in (nominal, *members) if isinstance(G, FrequencyResponse)]
        self.is_data = bool(data)
        if data:
            self.grid = data[0].Frequency
            self.band = self.grid[0], self.grid[-1]
        else:
            self.grid, self.band = _grid_and_band([nominal, *members])
        self.errors = self.at(self.grid)

    def unbounded_at(self) -> Array:
        """The frequencies of the undamped poles and zeros at which the error has a pole."""
        models = [self._nominal, *self._members]
        if _is_realizable(self._nominal):
            models.append(as_state_space(self._nominal))  # for the zeros of a transfer matrix
        roots = np.concatenate([shaping_roots(G) for G in models])
        w = roots.imag[abs(roots.real) < _UNDAMPED * roots.imag]
        if len(w) == 0:
            return w
        return w[self.at(w * (1 - _NEAR)) > (_FAR / _NEAR) ** 0.5 * self.at(w * (1 - _FAR))]

    def add_peaks(self, Ts: float) -> None:
        """Add each rational member's peak to the grid. A wide or tall model can have one far from any pole or zero."""
        one = StateSpace(static(np.ones((1, 1))), unnamed(Ts, (1, 1)))
        peaks = [self._by_level_sets(G, one, self.grid)[1] for G in self._members if self._has_level_sets(G)]
        self.grid = np.union1d(self.grid, peaks)
        self.errors = self.at(self.grid)

    def at(self, w: Array) -> Array:
        """The largest error of any member: the least gain that a weight needs."""
        nominal = _responses(self._nominal, w)
        return np.max([self._error(_responses(G, w), nominal) for G in self._members], axis=0)

    def _error(self, member: Array, nominal: Array) -> Array:
        """From stacks of responses. It is NaN at a pole, and inf where the nominal response vanishes."""
        errors = np.full(len(nominal), np.nan)
        usable = np.isfinite(member).all(axis=(1, 2)) & np.isfinite(nominal).all(axis=(1, 2))
        nominal, difference = nominal[usable], member[usable] - nominal[usable]
        if self._kind == "additive":
            errors[usable] = largest_gains(difference)
            return errors
        inverses = np.linalg.pinv(nominal, 0)
        relative = inverses @ difference if self._kind == "inputmult" else difference @ inverses
        errors[usable] = np.where(nominal.any(axis=(1, 2)), largest_gains(relative), np.inf)
        return errors

    def peak_over(self, W: StateSpace) -> float:
        """An upper bound on error / |W| over all frequencies."""
        if self.is_data:
            return (1 + _ACCURACY) * float((self.errors / _gains(W, self.grid)).max())
        grid = np.union1d(self.grid, _grid_and_band([W])[0])
        return (1 + _ACCURACY) * max(self._member_peak(G, W, grid) for G in self._members)

    def _member_peak(self, G: Drawable, W: StateSpace, grid: Array) -> float:
        if self._has_level_sets(G):
            return self._by_level_sets(G, W, grid)[0]
        outputs, inputs = G.shape
        if is_delayed(G) and (self._kind == "additive" or outputs == inputs):
            error = multiply(inverse(W), self._error_model(G))
            if isinstance(error, Delayed) and error._is_proper:
                return peak_of(error._equations).bound
        # An improper model has no pencil, and a delayed one whose nominal has no inverse has no error as a model.
        return self._sampled_peak(G, W, grid)

    def _has_level_sets(self, G: Drawable) -> bool:
        return _is_realizable(G) and _is_realizable(self._nominal)

    def _ratios(self, G: Drawable, W: StateSpace, w: Array) -> Array:
        """A member's error over |W|. Beyond the grid the error is at its limit, and rounding would only spoil it."""
        settled = w.clip(self.grid[0], self.grid[-1])
        errors = self._error(_responses(G, settled), _responses(self._nominal, settled))
        return np.where(np.isfinite(errors), errors, 0) / _gains(W, w)

    def _sampled_peak(self, G: Drawable, W: StateSpace, grid: Array) -> float:
        ratios = partial(self._ratios, G, W)
        return float(local_maxima(ratios, grid, ratios(grid), _PEAKS, _ZOOMS)[1].max())

    def _by_level_sets(self, G: Drawable, W: StateSpace, grid: Array) -> tuple[float, float]:
        """The peak of a member's error over |W|, and its frequency.

        This is the iteration of `peak_gain`, with the same pencil. That function cannot serve here, because the ratio
        is the gain of no proper model when G0 is strictly proper or not square.
        """
        difference, allowance = self._sides(G, W)
        signs = np.append(np.ones(len(difference.D)), -np.ones(len(allowance.D)))
        inputs = np.eye(difference.D.shape[1])
        peak, where = 0.0, grid[0]
        w = grid
        for _ in range(_MAX_LEVELS):
            ratios = self._ratios(G, W, w)
            if ratios.max() <= peak * (1 + _ACCURACY):
                break
            peak, where = float(ratios.max()), w[ratios.argmax()]
            level = peak * (1 + _ACCURACY)
            both = stacked(difference, allowance.after(level * inputs)).after(np.vstack([inputs, inputs]))
            found = crossings(balanced(both), W.Ts != 0, maximisers=0, signs=signs)
            w = np.append(where, found / W._time_unit)
        return peak, float(np.clip(where, grid[0], grid[-1]))

    def _sides(self, G: Drawable, W: StateSpace) -> tuple[Realization, Realization]:
        """G - G0 and W G0 of the inequality above."""
        member, nominal = as_state_space(G)._matrices, as_state_space(self._nominal)._matrices
        if self._kind == "inputmult":
            member, nominal = member.T, nominal.T
        inputs = np.eye(nominal.D.shape[1])
        reference = static(inputs) if self._kind == "additive" else nominal
        return total(member, nominal.after(-inputs)), product(reference, stacked(*[W._matrices] * len(inputs)))

    def _error_model(self, G: Drawable) -> Model:
        difference = subtract(G, self._nominal)
        if self._kind == "additive":
            return difference
        if self._kind == "inputmult":
            return multiply(inverse(self._nominal), difference)
        return divide(difference, self._nominal)


def _responses(G: Drawable, w: Array) -> Array:
    return np.moveaxis(freqresp(G, w), -1, 0)


def _gains(W: StateSpace, w: Array) -> Array:
    return abs(freqresp(W, w)[0, 0])


def _is_realizable(G: Drawable) -> bool:
    return isinstance(G, LTI) and G._is_proper


def _grid_and_band(models: list[Drawable]) -> tuple[Array, tuple[float, float]]:
    """A grid that resolves all the responses, and the band in which they change."""
    roots = np.concatenate([shaping_roots(G) for G in models])
    top = min(map(nyquist_frequency, models))
    low, high = root_range(roots, top)
    grid = spanning_grid(roots, top, _SETTLED, _POINTS_PER_DECADE)
    for G in models:
        grid = refine_for_delays(G, grid)
    return grid, (low / _MARGIN, min(high * _MARGIN, top))
