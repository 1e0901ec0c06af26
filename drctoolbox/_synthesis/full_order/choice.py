"""The objective for a set of disturbances, and the options that go with it."""

from __future__ import annotations

from ..._ambiguity.ball import Ball
from ..._ambiguity.sets import AmbiguitySet
from ..._linalg.arrays import Array
from ..._worst_case.options import Options
from ..._worst_case.sources import Sources
from .coloured.cost import Coloured
from .correlated.cost import Correlated
from .objective import Objective
from .white.cost import White


def objective_for(disturbances: AmbiguitySet, white: bool) -> Objective:
    if white:
        return White(disturbances)
    return Coloured(disturbances) if isinstance(disturbances, Sources) else Correlated(disturbances)


def peak_objective(inputs: Array, enough: float = 0.0) -> Objective:
    """The squared H-infinity norm from these orthonormal directions of w, which is not lowered below `enough` squared.

    A covariance of trace 1 at radius 0 makes the cost of the weight gamma^2 I equal to gamma^2.
    """
    cov = inputs @ inputs.T / inputs.shape[1]
    objective = Correlated(AmbiguitySet(Ball(cov, 0.0)), scalar=True, enough=enough**2)
    objective.is_norm = True
    return objective


def options_for(objective: Objective, method: str, solver: str | None, tol: float | None) -> Options:
    options = Options.checked(method, solver, objective.default_tol if tol is None else tol)
    if objective.has_lmi:
        return options
    options.refuse_lmis("the spectral set, or for several sources unless all are white")
    return options._replace(method="riccati")
