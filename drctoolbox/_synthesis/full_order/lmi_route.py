"""The LMI route: solve the paper's synthesis LMIs, and verify the controller that their variables give."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DrcValueError, SolverError
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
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
# The share of tol at which the solver stops, and the share that a weight is raised by before it is verified.
_SOLVER_GAP, _MARGIN = 0.02, 0.05
# The share of tol that is paid to move a solution strictly inside its constraints.
INSIDE = 0.2
# A solution's weight is blended with this share of the rough one, to serve as the next rough weight.
_BLEND = 1e-3
# The LMIs of a target stop this share below it, so that the verified cost meets it.
_BELOW_TARGET = 1e-3


class Try(NamedTuple):
    solution: LmiSolution
    design: Design | None  # of the solution's own controller, if that holds


def task_for(plant: Prepared, region: Region | None, as_printed: bool = False) -> Task:
    """Unless the time base matters, a correlated design works on the bilinear image, whose variables stay bounded."""
    objective, conditioned = plant.objective, plant.conditioned
    free = not (objective.white or region or as_printed)
    task = Task(
        conditioned.plant.on_circle(conditioned.rate)[0] if free else conditioned.plant,
        objective.ambiguity,
        objective.white,
        objective.scalar,
        objective.enough * (1 - _BELOW_TARGET),
        region,
    )
    return task._replace(eliminate=free and task.size().work > _ELIMINATED_WORK)


def tries(plant: Prepared, task: Task, solver: str, progress: Progress) -> Iterator[Try | SolverError]:
    """The same LMIs in other coordinates each time: those of a rough design, then those of the solution found there."""
    try:
        rough = plant.objective.rough_weight(plant.regulariser)
    except np.linalg.LinAlgError as error:
        yield SolverError(f"the LMI could not be scaled ({error})")
        return
    for level in ROUGH_NOISES:
        weight: Array = rough
        lmi = None
        for _ in ("rough", "centred"):
            progress.note(f"solving the LMIs with {solver}")
            try:
                lmi = SynthesisLmi(task, weight, level, lmi)
                solution = lmi.solve(solver, _SOLVER_GAP * plant.tol)
            except (SolverError, np.linalg.LinAlgError) as error:
                progress.note(f"failed: {error}")
                yield error if isinstance(error, SolverError) else SolverError(f"the LMI could not be scaled ({error})")
                break
            design = own_design(plant, task, solution, solver)
            if design is None or design.proof.cost > solution.value * (1 + plant.tol / 2):
                inside = own_design(plant, task, lmi.strictly_feasible(solution, solver, INSIDE * plant.tol), solver)
                design = min(filter(None, (design, inside)), key=lambda one: one.proof.cost, default=None)
            claimed, verified = np.sqrt(np.maximum([solution.value, design.proof.cost if design else np.inf], 0))
            progress.note(f"its optimum is gam = {claimed:.7g}; verified on the given plant: {verified:.7g}")
            yield Try(solution, design)
            weight = task.ambiguity.taps(solution.multiplier)[0] + _BLEND * rough


def own_design(plant: Prepared, task: Task, solution: LmiSolution, solver: str) -> Design | None:
    """None if the controller is missing, cannot be verified, or misses the region."""
    K, ambiguity, discrete = solution.K, task.ambiguity, plant.problem.discrete
    if K is None:
        return None
    try:
        if task.plant.discrete and not discrete:
            rate = plant.conditioned.rate
            K = to_axis(absorb_feedthrough(K, plant.conditioned.plant.on_circle(rate)[1]), rate)
        margin = _MARGIN * plant.tol * abs(solution.value) * ambiguity.margin(solution.multiplier)
    except (DrcValueError, np.linalg.LinAlgError):
        return None
    design = plant.verified(K, solution.multiplier.raised(margin), 0.0)
    if design is None or (task.region and not task.region.holds(eigenvalues(design.loop.A, discrete))):
        return None
    return design._replace(method="lmi", solver=solver)


def tuned_design(plant: Prepared, K: Realization) -> Design | None:
    """Of a controller from the descent, which comes with no multiplier."""
    design = plant.proven(K, plant.objective.ambiguity.neutral, 0.0)
    return design and tightened(plant, design)._replace(method="descent")


def tightened(plant: Prepared, design: Design) -> Design:
    """With the loop's own worst case. The LMI's weight is too high where P serves other constraints too."""
    objective = plant.objective
    if not (objective.white or objective.scalar or design.proof.parts):
        with contextlib.suppress(np.linalg.LinAlgError):
            loop, discrete = design.loop.after(plant.reach), plant.problem.discrete
            analysis = CORRELATED.by_route(
                loop, discrete, objective.ambiguity, plant.tol / 4, Progress(display=False), Route()
            )
            proof = plant.lifted(analysis.proof, design.loop)
            return design._replace(proof=proof) if proof.cost < design.proof.cost else design
    return design
