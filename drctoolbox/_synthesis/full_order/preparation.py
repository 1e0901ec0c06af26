"""From the user's plant to the one that the searches see, and from their controllers back to verified designs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._ambiguity.sets import Multiplier
from ..._interface.errors import DrcValueError
from ..._linalg.arrays import EPS
from ..._linalg.enclosure import is_proven_stable
from ..._linalg.plant import absorb_feedthrough, split
from ..._linalg.precise import closed_loop
from ..._linalg.realization import Realization, balanced, static, total
from ..._worst_case.verify import Proof, lifted
from .conditioning import Conditioned
from .feedthrough import cancelling_gain
from .objective import Objective
from .problem import Problem
from .regularisation import Regulariser

# A cost below this share of the plant's own size is zero to rounding.
_NEGLIGIBLE = 100 * EPS
# The share of tol that extending a proof to directions without any disturbance may cost.
_LIFTING = 0.05


class Design(NamedTuple):
    K: Realization
    loop: Realization
    proof: Proof
    epsilon: float  # the regularisation that it was designed with
    method: str = "riccati"  # where K comes from: that, "lmi" or "descent"
    solver: str | None = None


class Prepared:
    """The plant without D22, with w confined to where it can be nonzero, scaled, and ready to be regularised."""

    def __init__(self, problem: Problem, objective: Objective, tol: float, by_gains: bool = True):
        self.problem, self.tol, self.reach = problem, tol, objective.ambiguity.reach()
        self.given_objective, self.objective = objective, objective.restricted(self.reach)
        plant, self._D22 = split(problem.model._matrices, problem.nmeas, problem.ncon, problem.discrete)
        self.noise = self.reach @ self.objective.noise
        self._strictly_proper = self.noise.size > 0 and not problem.discrete
        confined, self.direct_gain = plant.after(self.reach), np.zeros(self._D22.T.shape)
        if self._strictly_proper:
            self.direct_gain, own = (
                cancelling_gain(plant.after(self.noise), problem, self.noise),
                self.objective.noise,
            )
            confined = confined.with_gain(self.direct_gain)
            confined = confined._replace(D11=confined.D11 - confined.D11 @ own @ own.T)
        self.unconfined = plant.with_gain(self.direct_gain)
        self.conditioned = Conditioned(confined, self.objective.ambiguity.spread, by_gains)
        self.regulariser = Regulariser(self.conditioned, tol)

    def scaled_by_matrices(self) -> Prepared:
        return Prepared(self.problem, self.given_objective, self.tol, by_gains=False)

    @property
    def negligible(self) -> float:
        """A cost that is zero to rounding."""
        rounding = _NEGLIGIBLE * (self.conditioned.rate if self._strictly_proper else 1.0)
        return rounding * min(self.conditioned.z_size, self.conditioned.z_gain) ** 2

    def verified(self, K: Realization, multiplier: Multiplier, epsilon: float) -> Design | None:
        """A controller for the conditioned plant, in the user's units, with its cost on the user's plant if finite."""
        try:
            K = balanced(self.for_user(K)) if all(np.isfinite(M).all() for M in K) else K
        except (DrcValueError, np.linalg.LinAlgError):
            return None
        return self.proven(K, multiplier, epsilon)

    def for_user(self, K: Realization) -> Realization:
        return absorb_feedthrough(total(self.conditioned.restored(K), static(self.direct_gain)), self._D22)

    def from_user(self, K: Realization) -> Realization:
        """The inverse of `for_user`."""
        K, units = total(absorb_feedthrough(K, -self._D22), static(-self.direct_gain)), self.conditioned
        return K.after(np.diag(units.y_unit[:, 0])).before(np.diag(1 / units.u_unit))

    def proven(self, K: Realization, multiplier: Multiplier, epsilon: float) -> Design | None:
        """As `verified`, for a controller in the user's units."""
        problem = self.problem
        if not all(np.isfinite(M).all() for M in K):
            return None
        try:
            loop, rest = closed_loop(problem.model._matrices, K)
            if rest.any() and not is_proven_stable(loop.A, problem.discrete, rest):
                return None
            if self._strictly_proper:  # it cancels, but for rounding
                loop = loop._replace(D=loop.D - loop.D @ self.noise @ self.noise.T)
            proof = self.objective.verify(loop.after(self.reach), problem.discrete, multiplier)
        except (DrcValueError, np.linalg.LinAlgError):
            return None
        design = Design(K, loop, self.lifted(proof, loop), float(epsilon))
        return design if design.proof.cost < np.inf else None

    def lifted(self, proof: Proof, loop: Realization) -> Proof:
        return lifted(proof, loop, self.problem.discrete, self.reach, self.objective.white, _LIFTING * self.tol)
