"""What each kind of source costs in a given loop, with the gradient that the descent needs.

A term is called with its own columns of the loop and its own parameters. It raises LinAlgError if the loop is unstable.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._ambiguity.ball import Ball, aligned_roots
from ..._ambiguity.sets import AmbiguitySet, Multiplier
from ..._ambiguity.sources import Group
from ..._interface.progress import Progress
from ..._linalg.arrays import Array, hermitian, whitener
from ..._linalg.autoregression import Autoregression
from ..._linalg.lyapunov import Gramians, gramians_of
from ..._linalg.peak import peak_gain
from ..._linalg.realization import Realization, are_stable, product, stacked, static, system_matrix, to_axis, to_circle
from ..._linalg.response import ModalResponse, covering_grid
from ..._linalg.sensitivity import from_circle, line_gradient, white_gradient
from ..._worst_case.exchange import Lines, spread_lines, worst_lines
from ..._worst_case.spectral import WorstSpectrum, is_zero, worst_spectrum

# How closely a search meets the radius. The cost errs by the square of this, and the gradient in proportion.
_RADIUS_ACCURACY = 1e-4
# The gaps to which the worst correlated disturbance is found: for a first weight, and for a gradient.
_ROUGH_TOL, _FINE_TOL = 0.03, 1e-4
# The points of the grid for a smoothed spectrum, and the states of the filter that imitates it.
_LINES, _AUTOREGRESSION = 120, 40
# A disturbance is in the set if it exceeds no bound by more than this share of the bound's terms.
_INSIDE = 1e-6
_NONE = np.zeros(0)


class Evaluation(NamedTuple):
    cost: float
    gradient: Array  # for the matrix [[A, B], [C, D]]
    own_gradient: Array = _NONE


class CostTerm:
    """`inputs` leads from the source to the loop's inputs. `rate` is the time scale of a continuous loop, or 0."""

    is_noise = True  # in continuous time it must not feed through
    smoothing = 0.0

    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float):
        self.inputs, self.ambiguity, self.ball, self.rate, self.discrete = (
            inputs,
            ambiguity,
            ambiguity.ball,
            rate,
            not rate,
        )

    def start(self, T: Realization) -> Array:
        """Its own parameters, for this loop."""
        return _NONE

    def typical(self) -> Realization:
        """From unit white noise to a typical disturbance."""
        return static(self.ambiguity.spread)

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        raise NotImplementedError

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        """The filter from unit white noise to a disturbance in the set that is nearly the worst."""
        raise NotImplementedError


class WhiteTerm(CostTerm):
    def _worst(self, T: Realization) -> tuple[float, Array, Array, Gramians]:
        gramians = gramians_of(T.A, self.discrete)
        observed = gramians.seen(T.C)
        cost, _, factor = self.ball.support(T.B.T @ observed @ T.B + self.discrete * T.D.T @ T.D)
        return cost, factor, observed, gramians

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        cost, factor, observed, gramians = self._worst(T)
        return Evaluation(
            cost, white_gradient(T, self.discrete, observed, gramians.driven(T.B @ factor), factor @ factor.T)
        )

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        return static(self._worst(T)[1])


class SpectralTerm(CostTerm):
    _clearance = 1.0

    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float):
        super().__init__(inputs, ambiguity, rate)
        self.is_noise = self.discrete or self.ball.has_white_part

    def typical(self) -> Realization:
        """A coloured nominal, beside white noise as large as the radius."""
        if (F := self.ball.filter) is None or not self.ball.radius:
            return F or super().typical()
        I = np.eye(self.ball.size)
        return stacked(F, static(self.ball.radius / (len(I) * (self.rate or 1.0)) ** 0.5 * I)).before(np.hstack([I, I]))

    def worst(self, T: Realization) -> WorstSpectrum:
        found = worst_spectrum(T, self.discrete, self.ball, _RADIUS_ACCURACY, self._clearance)
        self._clearance = found.clearance
        return found

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        if is_zero(T):
            return Evaluation(0.0, 0 * system_matrix(T))
        worst = self.worst(T)
        return Evaluation(worst.cost, worst.gradient(T, self.discrete))

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        if is_zero(T) or not self.ball.radius:
            return self.ball.nominal
        return self.worst(T).stretch.transport().reduced(accuracy).at_distance(self.ball.radius).causal()


class PeakTerm(CostTerm):
    """sigma(W) |T V|inf^2 with W = (V V')^-1, which at the best V is the correlated cost. V's entries are its own.

    With `smoothing` s the peak gives way to the spectral cost at radius 1 around noise of size s. That is a smooth
    upper bound, which tends to the peak with s. A `scalar` weight stays as it is.
    """

    is_noise = False

    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float, scalar: bool = False):
        super().__init__(inputs, ambiguity, rate)
        self._free = np.tril_indices(0 if scalar or ambiguity.size == 1 else ambiguity.size)
        self._V, self.has_weight = ambiguity.spread, len(self._free[0]) > 0
        self._softened: dict[float, SpectralTerm] = {}

    def _image(self, T: Realization) -> Realization:
        return T if self.discrete else to_circle(T, self.rate)

    def start(self, T: Realization) -> Array:
        if self.has_weight and not is_zero(T):
            gramians_of(T.A, self.discrete)  # raises unless T is stable
            free = AmbiguitySet(self.ball)
            found = worst_lines(self._image(T), free, _ROUGH_TOL, Progress(False))[1]
            cost = free.cost(found)
            self._V = cost**0.5 * whitener(found.W + _ROUGH_TOL * cost * free.margin(found))
        return np.zeros(len(self._free[0]))

    def typical(self) -> Realization:
        return static(self._V * (self.weight(self._V)[0] / self.ambiguity.size) ** 0.5)

    def _shape(self, own: Array) -> Array:
        change = np.eye(len(self._V))
        change[self._free] += own
        return self._V @ change

    def weight(self, V: Array) -> tuple[float, Array, Array]:
        """sigma(W), its gradient for V, and a factor of the worst covariance."""
        inverse = np.linalg.inv(V)
        value, _, factor = self.ball.support(inverse.T @ inverse)
        return value, -2 * inverse.T @ (inverse @ factor) @ (inverse @ factor).T, factor

    def _soft(self) -> SpectralTerm:
        m = self.ambiguity.size
        if self.smoothing not in self._softened:
            ball = Ball(self.smoothing**2 / m * np.eye(m), 1.0)
            self._softened[self.smoothing] = SpectralTerm(np.eye(m), AmbiguitySet(ball), 0.0)
        return self._softened[self.smoothing]

    def _peak(self, T: Realization) -> Evaluation:
        if self.smoothing:
            cost, gradient, _ = self._soft()(self._image(T), _NONE)
            return Evaluation(cost, gradient if self.discrete else from_circle(gradient, T, self.rate))
        response = ModalResponse(T, self.discrete)
        if not are_stable(response.poles, self.discrete):
            raise np.linalg.LinAlgError("the loop is not stable")
        gain, frequency = peak_gain(response)
        return Evaluation(gain**2, line_gradient(T, self.discrete, frequency))

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        V, n = self._shape(own), len(T.A)
        (weight, slope, _), (peak, gradient, _) = self.weight(V), self._peak(T.after(V))
        for_V = peak * slope + weight * np.vstack([T.B, T.D]).T @ gradient[:, n:]
        gradient[:, n:] = gradient[:, n:] @ V.T
        return Evaluation(weight * peak, weight * gradient, (self._V.T @ for_V)[self._free])

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        """The smoothed problem's spectrum, through the static gain that gives it the worst covariance."""
        V = self._shape(own)
        G = self._soft().worst_filter(self._image(T.after(V)), _NONE, accuracy)
        cov, factor = G.C @ gramians_of(G.A, True).driven(G.B) @ G.C.T + G.D @ G.D.T, self.weight(V)[2]
        have, want = aligned_roots(cov, hermitian((scaled := np.linalg.solve(V, factor)) @ scaled.T))
        G = G.before(V @ want @ np.linalg.inv(have))
        if self.discrete:
            return G
        # This lag makes up for the way in which the bilinear map stretches frequencies.
        I = np.eye(len(V))
        return product(to_axis(G, self.rate), Realization(-self.rate * I, (2 * self.rate) ** 0.5 * I, I, 0 * I))


class LinesTerm(CostTerm):
    """The correlated cost with bounds on the autocorrelation, from the worst sinusoids. The loop is discrete.

    With `smoothing`, the disturbance is also paid for its entropy, which spreads it over a fixed grid.
    """

    is_noise = False

    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float):
        super().__init__(inputs, ambiguity, rate)
        self._settings: dict[float, tuple[Array, Multiplier]] = {}

    def _setting(self, T: Realization) -> tuple[Array, Multiplier]:
        """A grid and a scale. The first loop at each smoothing fixes them, since the cost depends on both."""
        if self.smoothing not in self._settings:
            grid = covering_grid(np.linalg.eigvals(T.A), True, _LINES + 8 * self.ambiguity.lags)
            lines, found = worst_lines(T, self.ambiguity, _ROUGH_TOL, Progress(False))
            self._settings[self.smoothing] = grid, found.raised(_ROUGH_TOL * lines.cost * self.ambiguity.margin(found))
        return self._settings[self.smoothing]

    def _worst(self, T: Realization) -> tuple[float, Lines]:
        gramians_of(T.A, True)  # raises unless T is stable
        if self.smoothing:
            return spread_lines(T, self.ambiguity, *self._setting(T), self.smoothing)
        lines = worst_lines(T, self.ambiguity, _FINE_TOL, Progress(False))[0]
        return lines.cost, lines

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        cost, lines = self._worst(T)
        gradients = [line_gradient(T, True, *line) for line in zip(lines.frequencies, lines.powers)]
        return Evaluation(cost, np.sum(gradients, axis=0))

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        """An autoregression with the same first autocovariances, which are all that the set looks at."""
        M, bounds, lags = self.ambiguity.M, self.ambiguity.bounds, self.ambiguity.lags
        R = self._worst(T)[1].autocovariances(max(lags, _AUTOREGRESSION // self.ambiguity.size))
        excess = np.tensordot(M, R[: lags + 1], 3) - bounds
        if (excess > _INSIDE * np.tensordot(abs(M).sum(axis=1), np.sqrt(np.outer(*2 * [np.diag(R[0])])))).any():
            raise np.linalg.LinAlgError("the disturbance misses the bounds")
        return Autoregression.matching(R).realization()


def joint_filter(terms: Sequence[CostTerm], filters: Iterable[Realization]) -> Realization:
    """From unit white noise to the loop's inputs, through a filter per term."""
    return stacked(*filters).before(np.hstack([term.inputs for term in terms]))


def term_for(group: Group, inputs: Array, rate: float) -> CostTerm:
    correlated = LinesTerm if len(group.set.bounds) else PeakTerm
    kind = {"independent": WhiteTerm, "spectral": SpectralTerm, "correlated": correlated}[group.kind]
    return kind(inputs, group.set, rate)
