"""The correlated set: at each instant the covariance lies in the ball, and the correlation in time is free.

The cost is the least sigma(W) over the weights W that stay above T*T at every frequency. Bounds on the
autocorrelation let that weight vary with frequency. The worst disturbance is a sum of sinusoids, or *lines*.
"""

from __future__ import annotations

import copy

import numpy as np

from ..._ambiguity.ball import Ball, aligned_roots
from ..._ambiguity.sets import AmbiguitySet, Multiplier
from ..._interface.progress import Progress
from ..._linalg.arrays import Array, hermitian, whitener
from ..._linalg.autoregression import Autoregression
from ..._linalg.lyapunov import gramians_of
from ..._linalg.peak import peak_gain
from ..._linalg.realization import Realization, are_stable, central_frequency, product, static, to_axis, to_circle
from ..._linalg.response import ModalResponse, covering_grid
from ..._linalg.sensitivity import from_circle, line_gradient
from ..._lmi.analysis import analyse
from ..._mu.structure import DeltaStructure
from ..envelope import Envelope, constant_envelope
from ..exchange import Lines, spread_lines, worst_lines
from ..verify import Proof, prove_correlated, proven_peak, unproven
from ..worst_spectrum import SpectrumSearch, is_zero
from .kind import CostTerm, Evaluation
from .paper import Analysis, PaperKind, Route

# The gap to which a source of a design is verified. It is a fraction of drwcgain's default.
_PROOF_GAP = 2e-5
# The gaps to which the worst disturbance is found: to scale an LMI, for a first weight, and for a gradient.
_SCALING_GAP = 0.3
_ROUGH_GAP = 0.03
_GRADIENT_GAP = 1e-4
# The margins that a multiplier may get before it can be verified, in multiples of tol. The first is the caller's.
_LATER_MARGINS = (0.6, 3.0, 30.0)
# An LMI solver's multiplier always needs some margin.
_SOLVER_MARGIN = 0.2
# A line with less than this fraction of the strongest one's power is rounding.
_FAINTEST_LINE = 1e-14
# A peak at infinite frequency is reported at this multiple of the loop's own rate, which attains it to rounding.
_HIGHEST_FREQUENCY = 1e12
# A smoothed spectrum has so many lines, and so many more for each lag of the bounds.
_GRID_POINTS = 120
_POINTS_PER_LAG = 8
# The filter that imitates such a spectrum has about so many states.
_AUTOREGRESSION_STATES = 40
# A disturbance is in the set if it exceeds no bound by more than this fraction of the bound's terms.
_INSIDE = 1e-6


class CorrelatedSet(PaperKind):
    name = "correlated"
    description = "correlated in any way"
    is_noise = False
    without_autocorr = None

    def prove(self, T: Realization, discrete: bool, ambiguity: AmbiguitySet) -> Proof:
        if proven_peak(T, discrete) == np.inf:
            return unproven(ambiguity.size)
        return self.by_route(T, discrete, ambiguity, _PROOF_GAP, Progress(display=False), Route()).proof

    def by_route(
        self, T: Realization, discrete: bool, ambiguity: AmbiguitySet, tol: float, progress: Progress, route: Route
    ) -> Analysis:
        """The LMI route takes its upper bound from the LMI's multiplier, and finds the disturbance from there.

        A continuous loop is mapped to the unit circle first, which keeps its gains.
        """
        rate = 1.0 if discrete else central_frequency(T.A)
        image = T if discrete else to_circle(T, rate)
        report = None
        if route.solver and proven_peak(image.after(ambiguity.spread), discrete=True):
            _, rough = worst_lines(image, AmbiguitySet(ambiguity.ball), _SCALING_GAP, Progress(display=False))
            multiplier, report = analyse(
                image, ambiguity, rough.W, route.solver, route.floor, discrete=True, white=False
            )
            proof = _prove_near(T, discrete, ambiguity, multiplier, tol, first_margin=_SOLVER_MARGIN)
            lines, _ = worst_lines(image, ambiguity, tol / 2, progress, proof.multiplier)
        else:
            lines, multiplier = worst_lines(image, ambiguity, tol, progress)
            proof = _prove_near(T, discrete, ambiguity, multiplier, tol, first_margin=0.0)
        frequencies, powers = _lines_with_power(lines, ambiguity)
        if not discrete:
            frequencies = np.minimum(rate * np.tan(frequencies / 2), _HIGHEST_FREQUENCY * rate)
        return Analysis(proof, lines.cost, hermitian(powers.sum(axis=0).real), frequencies, powers, report)

    def term(self, inputs: Array, ambiguity: AmbiguitySet, rate: float) -> CostTerm:
        if len(ambiguity.bounds):
            return LinesTerm(inputs, ambiguity, rate)
        return PeakTerm(inputs, ambiguity, rate)

    def envelope(
        self, M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet, typical: float
    ) -> Envelope:
        return constant_envelope(M, Ts, structure, ambiguity)

    def text(self, ambiguity: AmbiguitySet) -> str:
        radius = ambiguity.ball.radius
        if radius and len(ambiguity.bounds):
            return f"correlated within the bounds of autocorr, within the radius {radius:.4g}"
        return super().text(ambiguity)


CORRELATED = CorrelatedSet()


def _prove_near(
    T: Realization, discrete: bool, ambiguity: AmbiguitySet, multiplier: Multiplier, tol: float, first_margin: float
) -> Proof:
    """Scaling cannot mend a violation where the weight is nearly singular, so margins are added until it can."""
    cost = abs(ambiguity.cost(multiplier))
    unit_margin = ambiguity.margin(multiplier)
    fractions = [multiple * tol for multiple in (first_margin, *_LATER_MARGINS)] + [1.0]
    proofs = []
    for fraction in fractions:
        proofs.append(prove_correlated(T, discrete, ambiguity, multiplier.raised(fraction * cost * unit_margin)))
        if proofs[-1].cost <= cost * (1 + 2 * fraction + tol / 10):
            break
    best = min(proofs, key=lambda proof: proof.cost)
    if best.cost == np.inf:
        raise np.linalg.LinAlgError("the multiplier cannot be verified")
    return best


def _lines_with_power(lines: Lines, ambiguity: AmbiguitySet) -> tuple[Array, Array]:
    """The frequencies and powers of those that carry any power, in rising order. At least one stays."""
    sizes = np.trace(ambiguity.neutral.W @ lines.powers, axis1=1, axis2=2).real
    order = [k for k in np.argsort(lines.frequencies) if sizes[k] > _FAINTEST_LINE * sizes.max()] or [0]
    return lines.frequencies[order], lines.powers[order]


class PeakTerm(CostTerm):
    """sigma(W) |T V|inf^2 with W = (V V')^-1, which at the best V is the correlated cost.

    Its own parameters are a lower triangular change of V. A `scalar` weight has none, and stays as it is.

    With `smoothing` s the peak gives way to the spectral cost at radius 1 around noise of size s. That is a smooth
    upper bound, which tends to the peak as s falls.
    """

    is_noise = False

    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float, scalar: bool = False):
        super().__init__(inputs, ambiguity, rate)
        self.has_weight = not scalar and ambiguity.size > 1
        self._free = np.tril_indices(ambiguity.size if self.has_weight else 0)
        self._V = ambiguity.spread
        self._searches: dict[float, SpectrumSearch] = {}  # by smoothing

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        n = len(T.A)
        V = self._shape(own)
        weight, weight_gradient, _ = self.weight(V)
        peak, gradient = self._squared_peak(T.after(V))
        for_V = peak * weight_gradient + weight * np.vstack([T.B, T.D]).T @ gradient[:, n:]
        gradient[:, n:] = gradient[:, n:] @ V.T
        return Evaluation(weight * peak, weight * gradient, (self._V.T @ for_V)[self._free])

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        """The smoothed problem's spectrum, through the static gain that gives it the worst covariance."""
        V = self._shape(own)
        G = self._smooth_search().worst_filter(self._on_circle(T.after(V)), accuracy)
        cov = G.C @ gramians_of(G.A, discrete=True).controllability(G.B) @ G.C.T + G.D @ G.D.T
        worst_factor = np.linalg.solve(V, self.weight(V)[2])
        present, wanted = aligned_roots(cov, hermitian(worst_factor @ worst_factor.T))
        G = G.before(V @ wanted @ np.linalg.inv(present))
        if self.discrete:
            return G
        # This lag makes up for the way in which the bilinear map stretches frequencies.
        I = np.eye(len(V))
        lag = Realization(-self.rate * I, (2 * self.rate) ** 0.5 * I, I, 0 * I)
        return product(to_axis(G, self.rate), lag)

    def start(self, T: Realization) -> Array:
        """V starts from the loop's own weight, so its change starts at zero."""
        if self.has_weight and not is_zero(T):
            gramians_of(T.A, self.discrete)  # raises unless T is stable
            without_bounds = AmbiguitySet(self.ball)
            _, multiplier = worst_lines(self._on_circle(T), without_bounds, _ROUGH_GAP, Progress(display=False))
            cost = without_bounds.cost(multiplier)
            self._V = cost**0.5 * whitener(multiplier.W + _ROUGH_GAP * cost * without_bounds.margin(multiplier))
        return np.zeros(len(self._free[0]))

    def typical(self) -> Realization:
        return static(self._V * (self.weight(self._V)[0] / self.ambiguity.size) ** 0.5)

    def weight(self, V: Array) -> tuple[float, Array, Array]:
        """sigma(W), its gradient for V, and a factor of the worst covariance."""
        inverse = np.linalg.inv(V)
        value, _, factor = self.ball.support(inverse.T @ inverse)
        return value, -2 * inverse.T @ (inverse @ factor) @ (inverse @ factor).T, factor

    def _shape(self, own: Array) -> Array:
        change = np.eye(len(self._V))
        change[self._free] += own
        return self._V @ change

    def _on_circle(self, T: Realization) -> Realization:
        return T if self.discrete else to_circle(T, self.rate)

    def _smooth_search(self) -> SpectrumSearch:
        if self.smoothing not in self._searches:
            size = self.ambiguity.size
            ball = Ball(self.smoothing**2 / size * np.eye(size), 1.0)
            self._searches[self.smoothing] = SpectrumSearch(ball, discrete=True)
        return self._searches[self.smoothing]

    def _squared_peak(self, T: Realization) -> tuple[float, Array]:
        """With its gradient."""
        if self.smoothing:
            cost, gradient = self._smooth_search().cost_and_gradient(self._on_circle(T))
            return cost, gradient if self.discrete else from_circle(gradient, T, self.rate)
        response = ModalResponse(T, self.discrete)
        if not are_stable(response.poles, self.discrete):
            raise np.linalg.LinAlgError("the loop is not stable")
        gain, frequency = peak_gain(response)
        return gain**2, line_gradient(T, self.discrete, frequency)


class LinesTerm(CostTerm):
    """The correlated cost with bounds on the autocorrelation, from the worst sinusoids. The loop is discrete.

    With `smoothing`, the disturbance is also paid for its entropy, which spreads it over a fixed grid.
    """

    is_noise = False

    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float):
        super().__init__(inputs, ambiguity, rate)
        self._settings: dict[float, tuple[Array, Multiplier]] = {}  # by smoothing

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        cost, lines = self._worst(T)
        gradients = [
            line_gradient(T, self.discrete, frequency, power)
            for frequency, power in zip(lines.frequencies, lines.powers)
        ]
        return Evaluation(cost, np.sum(gradients, axis=0))

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        """An autoregression with the same first autocovariances, which are all that the set looks at."""
        ambiguity = self.ambiguity
        _, lines = self._worst(T)
        R = lines.autocovariances(max(ambiguity.lags, _AUTOREGRESSION_STATES // ambiguity.size))
        excess = np.tensordot(ambiguity.M, R[: ambiguity.lags + 1], 3) - ambiguity.bounds
        variances = np.diag(R[0])
        size_of_terms = np.tensordot(abs(ambiguity.M).sum(axis=1), np.sqrt(np.outer(variances, variances)))
        if (excess > _INSIDE * size_of_terms).any():
            raise np.linalg.LinAlgError("the disturbance misses the bounds")
        return Autoregression.matching(R).realization()

    def copy(self) -> LinesTerm:
        other = copy.copy(self)
        other._settings = dict(self._settings)
        return other

    def _worst(self, T: Realization) -> tuple[float, Lines]:
        gramians_of(T.A, discrete=True)  # raises unless T is stable
        if self.smoothing:
            grid, centre = self._setting(T)
            return spread_lines(T, self.ambiguity, grid, centre, self.smoothing)
        lines, _ = worst_lines(T, self.ambiguity, _GRADIENT_GAP, Progress(display=False))
        return lines.cost, lines

    def _setting(self, T: Realization) -> tuple[Array, Multiplier]:
        """A grid and a scale. The first loop at each smoothing fixes them, since the cost depends on both."""
        if self.smoothing not in self._settings:
            count = _GRID_POINTS + _POINTS_PER_LAG * self.ambiguity.lags
            grid = covering_grid(np.linalg.eigvals(T.A), self.discrete, count)
            lines, multiplier = worst_lines(T, self.ambiguity, _ROUGH_GAP, Progress(display=False))
            centre = multiplier.raised(_ROUGH_GAP * lines.cost * self.ambiguity.margin(multiplier))
            self._settings[self.smoothing] = grid, centre
        return self._settings[self.smoothing]
