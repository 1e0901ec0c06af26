"""From the user's plant to the one that the searches see, and from their controllers back to verified designs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._ambiguity.sets import Multiplier
from ..._interface.errors import DrcValueError
from ..._linalg.arrays import EPS, Array, column_sizes
from ..._linalg.enclosure import is_proven_stable
from ..._linalg.plant import Plant, absorb_feedthrough, split
from ..._linalg.precise import closed_loop
from ..._linalg.realization import Realization, balanced, static, total
from ..._models.labels import described
from ..._worst_case.verify import Proof, lifted
from .conditioning import Conditioned
from .objective import Objective
from .problem import Problem
from .regularisation import Regulariser

# A cost below this fraction of the plant's own size is zero to rounding.
_NEGLIGIBLE = 100 * EPS
# Extending a proof to directions without any disturbance may cost this fraction of tol.
_COST_OF_LIFTING = 0.05
# A feedthrough this far below its terms has cancelled, but for rounding.
_CANCELLED = 1e3 * EPS
# Singular values of D12 and D21 this far below the largest count as zero.
_FEEDTHROUGH_RANK = 1e-12


class Design(NamedTuple):
    K: Realization
    loop: Realization
    proof: Proof
    epsilon: float  # the regularisation that it was designed with
    method: str = "riccati"  # where K comes from: that, "lmi" or "descent"
    solver: str | None = None


class Prepared:
    """The plant without D22, with w confined to where it can be nonzero, scaled, and ready to be regularised.

    In continuous time, white noise that reaches z directly has infinite cost. So the static `direct_gain` that cancels
    this feedthrough is closed around the plant first, and is added to every controller afterwards.
    """

    def __init__(self, problem: Problem, objective: Objective, tol: float, *, by_gains: bool = True):
        self.problem = problem
        self.tol = tol
        self.reach = objective.ambiguity.reach()
        self.given_objective = objective
        self.objective = objective.restricted(self.reach)
        self.noise = self.reach @ self.objective.noise  # the white directions of the user's w
        self._is_strictly_proper = self.noise.size > 0 and not problem.discrete

        plant, self._D22 = split(problem.model._matrices, problem.nmeas, problem.ncon, problem.discrete)
        confined = plant.after(self.reach)
        self.direct_gain = np.zeros(self._D22.T.shape)
        if self._is_strictly_proper:
            self.direct_gain = _cancelling_gain(plant.after(self.noise), problem, self.noise)
            confined = confined.with_gain(self.direct_gain)
            confined = confined._replace(D11=_without_inputs(confined.D11, self.objective.noise))
        self.unconfined = plant.with_gain(self.direct_gain)
        self.conditioned = Conditioned(confined, self.objective.ambiguity.spread, by_gains=by_gains)
        self.regulariser = Regulariser(self.conditioned, tol)

    def scaled_by_matrices(self) -> Prepared:
        return Prepared(self.problem, self.given_objective, self.tol, by_gains=False)

    @property
    def negligible(self) -> float:
        """A cost that is zero to rounding."""
        rounding = _NEGLIGIBLE
        if self._is_strictly_proper:  # the cost of continuous white noise grows with the bandwidth
            rounding *= self.conditioned.rate
        return rounding * min(self.conditioned.z_size, self.conditioned.z_gain) ** 2

    def for_user(self, K: Realization) -> Realization:
        """The controller for the user's plant, from one for the conditioned plant."""
        K = total(self.conditioned.restored(K), static(self.direct_gain))
        return absorb_feedthrough(K, self._D22)

    def from_user(self, K: Realization) -> Realization:
        """The inverse of `for_user`."""
        K = total(absorb_feedthrough(K, -self._D22), static(-self.direct_gain))
        return K.after(np.diag(self.conditioned.y_unit[:, 0])).before(np.diag(1 / self.conditioned.u_unit))

    def verify_conditioned(self, K: Realization, multiplier: Multiplier, epsilon: float) -> Design | None:
        """As `verify`, for a controller of the conditioned plant."""
        if not _is_finite(K):
            return None
        try:
            K = balanced(self.for_user(K))
        except (DrcValueError, np.linalg.LinAlgError):
            return None
        return self.verify(K, multiplier, epsilon)

    def verify(self, K: Realization, multiplier: Multiplier, epsilon: float) -> Design | None:
        """Close the loop around the user's plant, and prove its cost. None if no finite cost can be proven."""
        if not _is_finite(K):
            return None
        discrete = self.problem.discrete
        try:
            loop, rounded_off = closed_loop(self.problem.model._matrices, K)
            if rounded_off.any() and not is_proven_stable(loop.A, discrete, rounded_off):
                return None
            if self._is_strictly_proper:  # the feedthrough cancels, but for rounding
                loop = loop._replace(D=_without_inputs(loop.D, self.noise))
            proof = self.objective.verify(loop.after(self.reach), discrete, multiplier)
        except (DrcValueError, np.linalg.LinAlgError):
            return None
        design = Design(K, loop, self.lift(proof, loop), float(epsilon))
        return design if design.proof.cost < np.inf else None

    def lift(self, proof: Proof, loop: Realization) -> Proof:
        """Extend a proof from the confined w to all of the user's w."""
        return lifted(proof, loop, self.problem.discrete, self.reach, self.objective.white, _COST_OF_LIFTING * self.tol)


def _is_finite(K: Realization) -> bool:
    return all(np.isfinite(M).all() for M in K)


def _without_inputs(D: Array, basis: Array) -> Array:
    """D with these orthonormal directions of its input projected out."""
    return D - D @ basis @ basis.T


def _cancelling_gain(plant: Plant, problem: Problem, basis: Array) -> Array:
    """The static gain that makes D11 + D12 gain D21 zero. The plant's w is `basis`' times the user's."""
    if not plant.D11.any():
        return np.zeros(plant.counts[::-1])
    gain = -_left_inverse(plant.D12) @ plant.D11 @ _left_inverse(plant.D21.T).T
    residual = plant.with_gain(gain).D11
    terms = abs(plant.D11) + abs(plant.D12) @ abs(gain) @ abs(plant.D21)
    remains = abs(residual) > _CANCELLED * terms
    if gain.any():  # the rounding errors of the gain spread to all entries
        remains &= abs(residual) > _CANCELLED * abs(plant.D11).max()
    if remains.any():
        raise _feedthrough_error(problem, plant.D11 @ basis.T, (residual * remains) @ basis.T)
    return gain


def _feedthrough_error(problem: Problem, given: Array, remaining: Array) -> DrcValueError:
    """The message names the largest entry that remains, and if possible one that the given plant has too."""
    sizes = abs(remaining)
    if sizes[given != 0].any():
        sizes = np.where(given != 0, sizes, 0)
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    source = described(problem.model.InputName)[column]
    target = described(problem.model.OutputName)[row]
    return DrcValueError(
        f"the cost is infinite: white noise on input {source} feeds straight through to output {target}, and no "
        "controller can cancel that. Make the weight on this channel strictly proper, or use a cost that allows "
        'a feedthrough (ambiguity="correlated", or hinfsyn)'
    )


def _left_inverse(M: Array) -> Array:
    """A pseudo-inverse whose rank does not depend on the columns' units."""
    sizes = column_sizes(M)
    return np.linalg.pinv(M / sizes, _FEEDTHROUGH_RANK) / sizes[:, None]
