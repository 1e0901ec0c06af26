"""The best controller of any order: the pipeline, and what is tried if its gap stays open."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from ..._interface.errors import DesignError, SolverError
from ..._interface.progress import Progress, relative_gap
from ..._worst_case.options import Options
from .choice import peak_objective
from .objective import Objective
from .pipeline import Outcome, synthesise
from .problem import Problem

# The tolerances at which a search that leaves its gap open is repeated.
_LOOSER_TOLS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
# A search ends at least this fraction of its tol above the optimum, so it cannot improve on a smaller gap than that.
_MIN_BACK_OFF = 0.1


def best_outcome(
    problem: Problem, objective: Objective, options: Options, progress: Progress, cost_gap: Callable[[float], float]
) -> Outcome:
    """A search that misses its tol may have gone astray, so it is repeated as a looser tol would run it.

    A smaller tol then never gives a worse controller. The LMIs hardly depend on tol, and a descent only goes on
    for longer, so neither is repeated. `cost_gap` turns a user's tol into a relative gap in the cost.
    """
    wanted = cost_gap(options.tol)
    outcome = synthesise(problem, objective, options._replace(tol=wanted), progress)
    if not objective.has_lmi:  # the design is from a descent
        if outcome.converged or progress.was_stopped:
            return outcome
        return outcome.with_bound(_sinusoid_bound(problem, objective, options), wanted)
    if options.solver:
        return outcome
    for looser in map(cost_gap, _LOOSER_TOLS):
        if outcome.converged:
            break
        gap = relative_gap(outcome.lower, outcome.design.proof.cost)
        may_improve = wanted < looser < gap / _MIN_BACK_OFF
        if may_improve and not progress.is_out_of_time():
            with contextlib.suppress(DesignError, SolverError):
                repeated = synthesise(problem, objective, options._replace(tol=looser), progress)
                outcome = outcome.with_best_of(repeated, wanted)
    return outcome


def squared_gap(tol: float) -> float:
    """The relative gap in gam^2 when gam is 1 + tol times its lower bound."""
    return 1 - (1 + tol) ** -2


def _sinusoid_bound(problem: Problem, objective: Objective, options: Options) -> float:
    """A lower bound on the cost, from the least H-infinity norm that each coloured source can be given.

    Each such source may spend its radius on one sinusoid. On narrow resonances that is all that counts.
    """
    finer = options._replace(tol=options.tol / 2)
    bound = 0.0
    for inputs, power in objective.sinusoids():
        with contextlib.suppress(DesignError):
            peak = synthesise(problem, peak_objective(inputs), finer, Progress(display=False))
            bound += power * peak.lower
    return bound
