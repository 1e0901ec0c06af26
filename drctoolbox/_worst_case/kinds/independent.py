"""The independent set: white noise whose covariance lies in the ball.

With the observability Gramian P of the loop, the cost is sigma(B'P B + D'D), the largest tr(W Sigma) over the ball.
"""

from __future__ import annotations

import numpy as np

from ..._ambiguity.sets import AmbiguitySet
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._linalg.enclosure import white_noise_weight
from ..._linalg.lyapunov import gramians_of
from ..._linalg.realization import Realization, static
from ..._linalg.sensitivity import white_gradient
from ..._lmi.analysis import analyse
from ..._mu.structure import DeltaStructure
from ..envelope import Envelope, white_envelope
from ..verify import Proof, prove_white
from .kind import CostTerm, Evaluation
from .paper import Analysis, PaperKind, Route

# The weight that scales the LMI gets a margin worth this fraction of the cost, so that it can be inverted.
_ROUGH_MARGIN = 0.01


class IndependentSet(PaperKind):
    name = "independent"
    description = "white noise"
    is_white = True
    without_autocorr = "have no autocorrelation"

    def prove(self, T: Realization, discrete: bool, ambiguity: AmbiguitySet) -> Proof:
        return prove_white(T, discrete, ambiguity.ball)

    def by_route(
        self, T: Realization, discrete: bool, ambiguity: AmbiguitySet, tol: float, progress: Progress, route: Route
    ) -> Analysis:
        """The Lyapunov equation gives the exact weight. The LMI route takes its disturbance from the LMI's weight."""
        proof = self.prove(T, discrete, ambiguity)
        if proof.cost == np.inf:
            raise np.linalg.LinAlgError("the loop is too close to instability")
        W = proof.multiplier.W
        report = None
        if route.solver and proof.cost:
            rough = W + _ROUGH_MARGIN * proof.cost * ambiguity.margin(ambiguity.neutral)
            solved, report = analyse(T, ambiguity, rough, route.solver, route.floor, discrete=discrete, white=True)
            W = solved.W
        factor = ambiguity.ball.support(W).factor
        lower = float(np.vdot(factor, proof.multiplier.W @ factor)) - 2 * proof.doubt
        progress.cost_bounds(lower, proof.cost)
        return Analysis(proof, lower, factor @ factor.T, lmi=report)

    def term(self, inputs: Array, ambiguity: AmbiguitySet, rate: float) -> CostTerm:
        return WhiteTerm(inputs, ambiguity, rate)

    def rough_cost(self, T: Realization, discrete: bool, ambiguity: AmbiguitySet) -> float:
        return ambiguity.ball.support(white_noise_weight(T, discrete)).value

    def envelope(
        self, M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet, typical: float
    ) -> Envelope:
        return white_envelope(M, Ts, structure, ambiguity, typical)


INDEPENDENT = IndependentSet()


class WhiteTerm(CostTerm):
    def __call__(self, T: Realization, own: Array) -> Evaluation:
        """The gradient is that of the H2 cost under the worst covariance (Danskin's theorem)."""
        gramians = gramians_of(T.A, self.discrete)
        observability = gramians.observability(T.C)
        cost, _, factor = self.ball.support(self._weight(T, observability))
        state_cov = gramians.controllability(T.B @ factor)
        return Evaluation(cost, white_gradient(T, self.discrete, observability, state_cov, factor @ factor.T))

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        observability = gramians_of(T.A, self.discrete).observability(T.C)
        return static(self.ball.support(self._weight(T, observability)).factor)

    def _weight(self, T: Realization, observability: Array) -> Array:
        W = T.B.T @ observability @ T.B
        return W + T.D.T @ T.D if self.discrete else W
