"""What a kind of ambiguity set provides: the worst case of a given loop, and that cost's gradient for a design."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._ambiguity.ball import Ball
from ..._ambiguity.sets import AmbiguitySet
from ..._interface.errors import DrcValueError
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._linalg.realization import Realization, stacked, static
from ..._lmi.solver import LmiReport
from ..._models.lti import StateSpace
from ..._mu.structure import DeltaStructure
from ..disturbance import Disturbance
from ..envelope import Envelope
from ..options import Options
from ..verify import Proof

NO_PARAMETERS = np.zeros(0)


class Finding(NamedTuple):
    """The worst case of one source: an upper bound with its proof, and a disturbance that attains `lower`."""

    proof: Proof
    lower: float
    disturbance: Disturbance
    solver: str | None = None  # if the proof comes from the LMIs
    lmi: LmiReport | None = None


class SetKind:
    """A subclass sets the two names and writes the first three methods. The rest is optional.

    Its methods get only those columns of the loop that the source enters. The `ambiguity` has the nominal covariance
    and the radius, and the kind decides which disturbances those stand for.
    """

    name: str  # what the user passes as ambiguity=
    description: str  # it completes "The disturbances are ..."

    def prove(self, T: Realization, discrete: bool, ambiguity: AmbiguitySet) -> Proof:
        """An upper bound on the mean square of z, as ``Proof(cost, Multiplier(W))``, or an infinite one or LinAlgError.

        W is a square matrix with a row per channel. The user sees it as ``info.multiplier``, and nothing else depends
        on it, so a set that has no such weight may give zeros.
        """
        raise NotImplementedError

    def analyse(self, loop: StateSpace, ambiguity: AmbiguitySet, options: Options, progress: Progress) -> Finding:
        """For `drwcgain`. The loop is stable, and does not feed white noise through."""
        raise NotImplementedError

    def term(self, inputs: Array, ambiguity: AmbiguitySet, rate: float) -> CostTerm:
        """For the designs, which descend along its gradient."""
        raise NotImplementedError

    is_noise = True  # in continuous time it has a white part, and so must not feed through to z
    takes_filter = False  # its nominal disturbance may be coloured
    without_autocorr: str | None = "are bounded by the radius alone"  # why it refuses autocorr=, if it does

    def simplest(self, ball: Ball) -> SetKind:
        """Another kind, if for this ball that is the same set and has better methods."""
        return self

    def sinusoid_power(self, ball: Ball) -> float:
        """The power of a sinusoid that the set holds at any frequency, beside the nominal disturbance."""
        return 0.0

    def rough_cost(self, T: Realization, discrete: bool, ambiguity: AmbiguitySet) -> float:
        """Good enough to compare plants, without a proof. Raises LinAlgError."""
        return self.prove(T, discrete, ambiguity).cost

    def envelope(
        self, M: Realization, Ts: float, structure: DeltaStructure, ambiguity: AmbiguitySet, typical: float
    ) -> Envelope:
        """A bound for all loops that the blocks of `structure` make of M. Their cost is about `typical`."""
        raise DrcValueError(f"the {self.name} set has no bound for uncertain plants")

    def text(self, ambiguity: AmbiguitySet) -> str:
        """The set in words, for a printed result."""
        if ambiguity.ball.radius == 0:
            return f"{self.description}, with a known covariance"
        return f"{self.description}, within the radius {ambiguity.ball.radius:.4g}"


class Evaluation(NamedTuple):
    cost: float
    gradient: Array  # for the loop's matrix [[A, B], [C, D]]
    own_gradient: Array = NO_PARAMETERS


class CostTerm:
    """One source's cost as a function of the loop. A subclass writes ``__call__`` and `worst_filter`.

    `inputs` leads from the source to the loop's inputs. `rate` is the time scale of a continuous loop, and 0 for a
    discrete one. Some costs are a minimum over parameters of their `own`, which a descent moves with the controller.
    """

    is_noise = True  # in continuous time it must not feed through
    smoothing = 0.0  # how far the kinks of the cost are rounded off

    def __init__(self, inputs: Array, ambiguity: AmbiguitySet, rate: float):
        self.inputs = inputs
        self.ambiguity = ambiguity
        self.ball = ambiguity.ball
        self.rate = rate
        self.discrete = rate == 0

    def __call__(self, T: Realization, own: Array) -> Evaluation:
        """T has the source's columns of the loop. Raises LinAlgError if it is unstable."""
        raise NotImplementedError

    def worst_filter(self, T: Realization, own: Array, accuracy: float) -> Realization:
        """From unit white noise to a disturbance that is nearly the worst.

        LQG for it is the lower bound of a design. So it must lie in the set, and nothing can check that it does.
        """
        raise NotImplementedError

    def start(self, T: Realization) -> Array:
        """Its own parameters, for this loop."""
        return NO_PARAMETERS

    def typical(self) -> Realization:
        """From unit white noise to a typical disturbance."""
        return static(self.ambiguity.spread)

    def copy(self) -> CostTerm:
        """For another loop. Whatever it remembers from call to call is then its own."""
        return copy.copy(self)


def joint_filter(terms: Sequence[CostTerm], filters: Iterable[Realization]) -> Realization:
    """From unit white noise to the loop's inputs, through a filter per term."""
    return stacked(*filters).before(np.hstack([term.inputs for term in terms]))
