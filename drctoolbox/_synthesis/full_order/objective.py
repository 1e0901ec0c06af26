"""What the pipeline needs to know about a cost: how Riccati equations attempt it, and how a loop is verified."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._ambiguity.sets import AmbiguitySet, Multiplier
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._linalg.realization import Realization
from ..._worst_case.kinds.kind import CostTerm
from ..._worst_case.verify import Proof
from .regularisation import Regulariser

# Regularisation by epsilon raises the optimum by c epsilon^p, of which the added channels show the fraction p / 2.
# Taking this multiple of what they show off the lower bound covers every p down to 1/5.
ALLOWANCE = 10.0
# The optimum can also stay level over decades of epsilon and then fall. So a bound is put to the test with epsilon
# this many times smaller, or failing that, with the next factor.
_PROBES = (1e3, 30.0)
# The regularisation of the rough designs that only set the LMIs' coordinates.
ROUGH_EPSILON = 1e-3
# This fraction of a rough weight's size is added in every direction, so that it can be inverted.
ROUGH_FLOOR = 0.01
# How much noise and cost a rough design adds to everything. The next is tried while the LMI's controller falls short.
ROUGH_NOISES = (1e-3, 1e-5, 3e-2)
# The default tol where the optimum has a finite order.
EXACT_TOL = 1e-4


class Attempt(NamedTuple):
    """What the Riccati equations give at one regularisation."""

    candidates: Iterable[tuple[Realization, Multiplier]]  # for the conditioned plant, with their certificates
    lower: float  # a bound on the optimum of the regularised problem
    upper: float  # likewise
    regularisation: float  # the part of `lower` that is due to regularisation
    is_beaten: Callable[[float], bool]  # whether a far smaller epsilon evidently beats a given cost
    doubt: float = 0.0  # how much rounding may have raised `lower`
    is_stationary: bool = False  # the search has ended well, and what is left of its gap is not due to epsilon


# From epsilon to an attempt. Raises LinAlgError if the equations fail.
Attempter = Callable[[float], Attempt]


def probe_below(epsilon: float, test: Callable[[float], bool]) -> bool:
    """The answer of `test` for a far smaller epsilon, or False if its equations fail at every one that is tried."""
    for factor in _PROBES:
        with contextlib.suppress(np.linalg.LinAlgError):
            return test(epsilon / factor)
    return False


class Objective:
    """A cost of the closed loop, which a design minimises."""

    white = False  # the disturbance is white noise
    scalar = False  # the weight is a multiple of a fixed one
    is_norm = False  # the cost is the squared H-infinity norm
    enough = 0.0  # a cost that need not be improved on
    has_lmi = True  # otherwise the optimum has no finite order, and a descent approaches it
    default_tol = EXACT_TOL
    ambiguity: AmbiguitySet
    noise: Array  # a basis of the inputs that in continuous time must not feed through

    def restricted(self, basis: Array) -> Objective:
        """The same cost as a function of v, where w = `basis` v."""
        raise NotImplementedError

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        """Prove an upper bound on the cost of the loop T. The multiplier is the one that the design aimed at."""
        raise NotImplementedError

    def terms(self, inputs: Array, rate: float) -> list[CostTerm]:
        """The cost and its gradient, for a descent. `inputs` leads from w to the loop's inputs.

        `rate` is as in `CostTerm`.
        """
        raise NotImplementedError

    def sinusoids(self) -> list[tuple[Array, float]]:
        """Directions of w, each with the power of a sinusoid that it may hold at any frequency beside the others."""
        return []

    def rough_weight(self, regulariser: Regulariser) -> Array:
        """A weight near the optimal one, by which the LMIs are scaled."""
        raise NotImplementedError

    def attempter(
        self, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ) -> Attempter:
        """The function that solves the regularised problems. `start` is a multiplier near the optimum, if known."""
        raise NotImplementedError
