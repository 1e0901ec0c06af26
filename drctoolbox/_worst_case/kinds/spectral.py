"""The spectral set: processes whose spectrum as a whole lies within the radius of the nominal one.

The equations are in ``_worst_case/worst_spectrum.py``.
"""

from __future__ import annotations

import copy

import numpy as np

from ..._ambiguity.ball import Ball
from ..._ambiguity.sets import AmbiguitySet
from ..._interface.errors import SolverError
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._linalg.realization import Realization, stacked, static
from ..._models.lti import StateSpace
from ..._mu.structure import DeltaStructure
from ..disturbance import ShapedDisturbance
from ..envelope import Envelope, spectral_envelope
from ..options import Options
from ..verify import Proof
from ..worst_spectrum import SEARCH_ACCURACY, SpectrumSearch, is_zero, prove_spectral, worst_spectrum
from .correlated import CORRELATED
from .independent import INDEPENDENT
from .kind import CostTerm, Evaluation, Finding, SetKind

# More accuracy costs only one more Riccati equation, so a proof always meets the radius at least this closely.
_PROOF_ACCURACY = 1e-7


class SpectralSet(SetKind):
    """A source that does not reach z has no worst spectrum, and is analysed as white noise instead."""

    name = "spectral"
    description = "noise of any colour"
    takes_filter = True

    def prove(self, T: Realization, discrete: bool, ambiguity: AmbiguitySet) -> Proof:
        if is_zero(T):
            return INDEPENDENT.prove(T, discrete, ambiguity)
        return prove_spectral(T, discrete, ambiguity.ball, _PROOF_ACCURACY)[0]

    def analyse(self, loop: StateSpace, ambiguity: AmbiguitySet, options: Options, progress: Progress) -> Finding:
        T = loop._matrices
        ball = ambiguity.ball
        discrete = loop.Ts != 0
        if is_zero(T):
            idle = INDEPENDENT.analyse(loop, ambiguity, options, progress)
            return idle._replace(disturbance=ShapedDisturbance(loop, ball.cov, ball.filter)) if ball.filter else idle
        try:
            with np.errstate(all="ignore"):
                proof, worst = prove_spectral(T, discrete, ball, min(options.tol / 10, _PROOF_ACCURACY))
                G, sinusoid = worst.process(T, discrete, loop._time_unit)
        except np.linalg.LinAlgError as error:
            raise SolverError(f"the worst case of CL could not be computed: {error}") from None
        lower = max(worst.attained(with_sinusoid=bool(sinusoid)) - proof.doubt, 0.0)
        progress.cost_bounds(lower, proof.cost)
        return Finding(proof, lower, ShapedDisturbance(loop, ball.cov, G, *sinusoid))

    def term(self, inputs: Array, ambiguity: AmbiguitySet, rate: float) -> CostTerm:
        return SpectralTerm(inputs, ambiguity, rate)

    def simplest(self, ball: Ball) -> SetKind:
        """At its two ends it is one of the paper's sets, whose methods are exact."""
        if ball.filter:
            return self
        if ball.radius == 0:
            return INDEPENDENT
        if ball.factor.size == 0:  # around no noise at all, only the power is bounded
            return CORRELATED
        return self

    def sinusoid_power(self, ball: Ball) -> float:
        return ball.radius**2

    def rough_cost(self, T: Realization, discrete: bool, ambiguity: AmbiguitySet) -> float:
        if is_zero(T):
            return 0.0
        return worst_spectrum(T, discrete, ambiguity.ball, SEARCH_ACCURACY).cost

    def envelope(
        self, M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet, typical: float
    ) -> Envelope:
        return spectral_envelope(M, Ts, structure, ambiguity, typical)

    def text(self, ambiguity: AmbiguitySet) -> str:
        return "noise of a known spectrum" if ambiguity.ball.radius == 0 else super().text(ambiguity)


SPECTRAL = SpectralSet()


class SpectralTerm(CostTerm):
    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float):
        super().__init__(inputs, ambiguity, rate)
        self.is_noise = self.discrete or self.ball.has_white_part
        self._search = SpectrumSearch(self.ball, self.discrete)

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        return Evaluation(*self._search.cost_and_gradient(T))

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        return self._search.worst_filter(T, accuracy)

    def copy(self) -> SpectralTerm:
        other = copy.copy(self)
        other._search = copy.copy(self._search)
        return other

    def typical(self) -> Realization:
        """A coloured nominal, beside white noise as large as the radius."""
        nominal = self.ball.filter
        if nominal is None:
            return super().typical()
        if self.ball.radius == 0:
            return nominal
        I = np.eye(self.ball.size)
        white = static(self.ball.radius / (len(I) * (self.rate or 1.0)) ** 0.5 * I)
        return stacked(nominal, white).before(np.hstack([I, I]))
