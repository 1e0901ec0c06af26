"""What every synthesis returns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._display import readable
from .._errors import warn
from .._linalg.arrays import Array
from .._models.labels import Labels
from .._models.lti import StateSpace
from .._progress import relative_gap
from .pipeline import Outcome
from .problem import Problem


@readable
class Scaling(NamedTuple):
    """The units that were used inside: each signal is this factor times its scaled counterpart."""

    states: Array
    controls: Array
    measurements: Array


@readable
class SynthesisInfo(NamedTuple):
    cost: float
    lower_bound: float
    gap: float
    multiplier: Array
    autocorr_multipliers: Array
    method: str
    solver: str | None
    iterations: int
    regularization: float
    scaling: Scaling
    limits: dict[int | str, float]


@readable
class Synthesis(NamedTuple):
    K: StateSpace
    CL: StateSpace
    gam: float
    info: SynthesisInfo


def packaged(problem: Problem, outcome: Outcome) -> Synthesis:
    P, nw, nz, design, conditioned = problem.model, problem.nw, problem.nz, outcome.design, outcome.conditioned
    K = StateSpace(design.K, Labels(P.Ts, P.OutputName[nz:], P.InputName[nw:]))
    CL = StateSpace(design.loop, Labels(P.Ts, P.InputName[:nw], P.OutputName[:nz]), P.StateName + K.StateName)
    cost = max(design.proof.cost, 0.0)
    info = SynthesisInfo(
        cost,
        float(outcome.lower),
        float(relative_gap(outcome.lower, cost)),
        *design.proof.multiplier,
        "lmi" if design.solver else "riccati",
        design.solver,
        outcome.iterations,
        design.epsilon,
        Scaling(conditioned.states, conditioned.u_unit, np.ravel(conditioned.y_unit)),
        {},
    )
    return Synthesis(K, CL, cost**0.5, info)


def warn_of_gap(info: SynthesisInfo, tol: float) -> None:
    cause = " The plant is singular, so the optimum may not be attained." if info.regularization else ""
    cause = " Limits are met by weighting outputs, which need not be the cheapest way." if info.limits else cause
    warn(
        f"K is verified to achieve the cost {info.cost:.7g}, but the lower bound is {info.lower_bound:.7g}: "
        f"a gap of {info.gap:.1e}, above tol = {tol:g}.{cause}"
    )
