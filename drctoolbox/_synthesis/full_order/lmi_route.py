"""The LMI route: solve the paper's synthesis LMIs, and verify the controller that their variables give."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DrcValueError, SolverError
from ..._interface.progress import Progress
from ..._linalg.plant import absorb_feedthrough
from ..._linalg.realization import Realization, to_axis
from ..._linalg.spectrum import eigenvalues
from ..._lmi.regions import Region
from ..._lmi.synthesis import LmiSolution, SynthesisLmi, Task
from ..._worst_case.kinds.correlated import CORRELATED
from ..._worst_case.kinds.paper import Route
from .objective import ROUGH_NOISES
from .preparation import Design, Prepared

# Above this Size.work, about four seconds of CVXOPT, a correlated design eliminates the controller.
_ELIMINATED_WORK = 3e9
# The solver stops at a gap of this fraction of tol.
_SOLVER_GAP = 0.02
# A weight is raised by this fraction of tol before it is verified.
_MARGIN = 0.05
# This fraction of tol is paid to move a solution strictly inside its constraints.
COST_OF_MOVING_INSIDE = 0.2
# A solution's weight is blended with this fraction of the rough one, to serve as the next rough weight.
_BLEND = 1e-3
# The LMIs of a target stop this fraction below it, so that the verified cost meets it.
_BELOW_TARGET = 1e-3


class LmiResult(NamedTuple):
    solution: LmiSolution
    design: Design | None  # of the solution's own controller, if the verifier confirms it

    @property
    def cost(self) -> float:
        return _cost(self.design)

    def with_tight_proof(self, plant: Prepared) -> LmiResult:
        return self._replace(design=tighten_proof(plant, self.design)) if self.design else self


def task_for(plant: Prepared, region: Region | None, *, as_printed: bool = False) -> Task:
    """Unless the time base matters, a correlated design works on the bilinear image, whose variables stay bounded."""
    objective, conditioned = plant.objective, plant.conditioned
    enough = objective.enough * (1 - _BELOW_TARGET)
    task = Task(conditioned.plant, objective.ambiguity, objective.white, objective.scalar, enough, region)
    if objective.white or region or as_printed:
        return task
    image, _ = conditioned.plant.on_circle(conditioned.rate)
    task = task._replace(plant=image)
    return task._replace(eliminate=task.size().work > _ELIMINATED_WORK)


def solve_lmis(plant: Prepared, task: Task, solver: str, progress: Progress) -> Iterator[LmiResult | SolverError]:
    """Solve the same LMIs in other coordinates each time, for as long as the caller wants a better result.

    Each rough design gives two sets of coordinates: its own, and those in which the solution found there is I.
    """
    try:
        rough = plant.objective.rough_weight(plant.regulariser)
    except np.linalg.LinAlgError as error:
        yield scaling_error(error)
        return
    for noise in ROUGH_NOISES:
        weight = rough
        lmi = None
        for _ in range(2):
            progress.note(f"solving the LMIs with {solver}")
            try:
                lmi = SynthesisLmi(task, weight, noise, earlier=lmi)
                solution = lmi.solve(solver, _SOLVER_GAP * plant.tol)
            except (SolverError, np.linalg.LinAlgError) as error:
                progress.note(f"failed: {error}")
                yield error if isinstance(error, SolverError) else scaling_error(error)
                break
            result = LmiResult(solution, _best_design(plant, lmi, solution, solver))
            claimed, verified = np.sqrt(np.maximum([solution.value, result.cost], 0))
            progress.note(f"its optimum is gam = {claimed:.7g}; verified on the given plant: {verified:.7g}")
            yield result
            weight = task.ambiguity.taps(solution.multiplier)[0] + _BLEND * rough


def scaling_error(cause: np.linalg.LinAlgError) -> SolverError:
    return SolverError(f"the LMI could not be scaled ({cause})")


def _best_design(plant: Prepared, lmi: SynthesisLmi, solution: LmiSolution, solver: str) -> Design | None:
    """The solution's controller. If that misses the solver's value, a strictly feasible point may give a better one."""
    design = verify_solution(plant, lmi.task, solution, solver)
    if design and design.proof.cost <= solution.value * (1 + plant.tol / 2):
        return design
    inside = lmi.strictly_feasible(solution, solver, COST_OF_MOVING_INSIDE * plant.tol)
    return min(design, verify_solution(plant, lmi.task, inside, solver), key=_cost)


def _cost(design: Design | None) -> float:
    return design.proof.cost if design else np.inf


def verify_solution(plant: Prepared, task: Task, solution: LmiSolution, solver: str) -> Design | None:
    """None if the solution's controller is missing, cannot be verified, or misses the region."""
    K = solution.K
    if K is None:
        return None
    discrete = plant.problem.discrete
    try:
        if task.plant.discrete and not discrete:  # K is for the bilinear image
            rate = plant.conditioned.rate
            _, D22 = plant.conditioned.plant.on_circle(rate)
            K = to_axis(absorb_feedthrough(K, D22), rate)
        margin = _MARGIN * plant.tol * abs(solution.value) * task.ambiguity.margin(solution.multiplier)
    except (DrcValueError, np.linalg.LinAlgError):
        return None
    design = plant.verify_conditioned(K, solution.multiplier.raised(margin), epsilon=0.0)
    if design is None:
        return None
    if task.region and not task.region.holds(eigenvalues(design.loop.A, discrete)):
        return None
    return design._replace(method="lmi", solver=solver)


def verify_tuned(plant: Prepared, K: Realization) -> Design | None:
    """Verify a controller from the descent, which comes with no multiplier."""
    design = plant.verify(K, plant.objective.ambiguity.neutral, epsilon=0.0)
    if design is None:
        return None
    return tighten_proof(plant, design)._replace(method="descent")


def tighten_proof(plant: Prepared, design: Design) -> Design:
    """Analyse the loop's own worst case. The LMI's weight is too high where P serves other constraints too."""
    objective = plant.objective
    if objective.white or objective.scalar or design.proof.parts:  # these proofs do not depend on the LMI's weight
        return design
    try:
        loop = design.loop.after(plant.reach)
        silent = Progress(display=False)
        analysis = CORRELATED.by_route(
            loop, plant.problem.discrete, objective.ambiguity, plant.tol / 4, silent, Route()
        )
        proof = plant.lift(analysis.proof, design.loop)
    except np.linalg.LinAlgError:
        return design
    return design._replace(proof=proof) if proof.cost < design.proof.cost else design
