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

# The tolerances at which an open search is repeated. Each ends at least _BACKED_OFF of its tol above the optimum,
# so it cannot improve on a smaller gap than that.
_LOOSER, _BACKED_OFF = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2), 0.1


def best_outcome(
    problem: Problem, objective: Objective, options: Options, progress: Progress, cost_gap: Callable[[float], float]
) -> Outcome:
    """A search that misses its tol may have gone astray, so it is repeated as a looser tol would run it.

    A smaller tol then never gives a worse controller. The LMIs hardly depend on tol, and a descent only goes on
    for longer, so neither is repeated.
    `cost_gap` turns a user's tol into a gap in the cost.
    """
    wanted = cost_gap(options.tol)
    outcome = synthesise(problem, objective, options._replace(tol=wanted), progress)
    if not objective.has_lmi:
        if outcome.converged or progress.was_stopped:
            return outcome
        return outcome.with_bound(_peak_bound(problem, objective, options), wanted)
    for tol in map(cost_gap, _LOOSER):
        gap = relative_gap(outcome.lower, outcome.design.proof.cost)
        if (
            not (outcome.converged or options.solver)
            and wanted < tol < gap / _BACKED_OFF
            and not progress.is_out_of_time()
        ):
            with contextlib.suppress(DesignError, SolverError):
                looser = synthesise(problem, objective, options._replace(tol=tol), progress)
                outcome = outcome.with_best_of(looser, wanted)
    return outcome


def _peak_bound(problem: Problem, objective: Objective, options: Options) -> float:
    """Each coloured source may spend its radius on one sinusoid. On narrow resonances that is all that counts."""
    bound = 0.0
    for inputs, power in objective.sinusoids():
        with contextlib.suppress(DesignError):
            finer = options._replace(tol=options.tol / 2)
            bound += power * synthesise(problem, peak_objective(inputs), finer, Progress(False)).lower
    return bound


def squared_gap(tol: float) -> float:
    """The gap in gam^2 when gam is 1 + tol times its lower bound."""
    return 1 - (1 + tol) ** -2
