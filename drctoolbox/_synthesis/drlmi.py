"""drlmi: the paper's synthesis LMIs, to print, extend and solve."""

from __future__ import annotations

import numpy as np

from .._interface.errors import DesignError, DrcTypeError, DrcValueError, SolverError, warn
from .._interface.progress import Progress
from .._interface.types import Autocorrelation, Matrix, System
from .._lmi.solver import Expression, InfeasibleError, LmiReport, chosen_solver, constant
from .._lmi.synthesis import LmiSolution, SynthesisLmi
from .._worst_case.arguments import checked_disturbances
from .._worst_case.sources import Radius
from .full_order.choice import objective_for
from .full_order.conditioning import HIDDEN
from .full_order.lmi_route import COST_OF_MOVING_INSIDE, scaling_error, task_for, tighten_proof, verify_solution
from .full_order.objective import EXACT_TOL, ROUGH_NOISES, Objective
from .full_order.pipeline import Outcome
from .full_order.preparation import Prepared
from .full_order.problem import Problem
from .full_order.results import Synthesis, package_result
from .full_order.riccati_route import Record, run_riccati_route

# Where the solver does not claim an optimum, its last point counts if it misses no constraint by more than this.
_FEASIBLE = 1e-5
# Without additions, a solver that ends this fraction above the optimum has failed.
_MAX_EXCESS = 0.01


class OpenLmi:
    """What `drlmi` returns."""

    def __init__(self, problem: Problem, objective: Objective):
        with np.errstate(all="ignore"):
            # The default tol of drh2syn sets the accuracy of the verification and of the lower bound.
            self._plant = plant = Prepared(problem, objective, EXACT_TOL)
            plant.conditioned.require_stabilisable(HIDDEN)
            task = task_for(plant, region=None, as_printed=True)
            task.size().require_fit("mosek")  # the solver is not known yet, and this one has the widest limits
            try:
                rough = plant.objective.rough_weight(plant.regulariser)
                self._lmi = lmi = SynthesisLmi(task, rough, ROUGH_NOISES[0])
            except np.linalg.LinAlgError as error:
                raise scaling_error(error) from None
        self.problem = lmi.program.problem
        self.cost = (lmi.weight.scale * lmi.weight.cost).renamed("cost")
        self.problem.set_objective("min", self.cost)
        self._as_built = len(self.problem.constraints), self.cost.string
        B, D = self._inputs_in_users_units()
        self.P = lmi.loop.P.renamed("P")
        self.A = lmi.loop.A.renamed("A")
        self.B = B.renamed("B")
        self.C = lmi.loop.C.renamed("C")
        self.D = D.renamed("D")

    def _inputs_in_users_units(self) -> tuple[Expression, Expression]:
        """The loop's B and D for the user's w, which the LMIs have confined and scaled."""
        plant, loop = self._plant, self._lmi.loop
        reach = plant.reach
        to_scaled = constant(np.linalg.solve(self._lmi.weight.T, reach.T))
        B, D = loop.B * to_scaled, loop.D * to_scaled
        if reach.shape[1] == len(reach):
            return B, D
        # The cost does not see directions without a disturbance, but the user's own constraints may.
        undisturbed = np.eye(len(reach)) - reach @ reach.T
        more_B, more_D = loop.inputs(plant.conditioned.scaled(plant.unconfined.after(undisturbed)))
        return B + more_B, D + more_D

    def solve(self, solver: str | None = None) -> Synthesis:
        """Solve ``problem`` as it stands, and verify the controller on the plant.

        :param solver: As in `drh2syn`.
        :returns: ``(K, CL, gam, info)``, as from `drh2syn`. The lower bound is that of the problem without additions.
        """
        plant, lmi = self._plant, self._lmi
        solver = chosen_solver(solver)
        progress = Progress(display=False)
        lmi.task.size().require_fit(solver)
        with np.errstate(all="ignore"):
            solution = self._solution(solver)
            design = verify_solution(plant, lmi.task, solution, solver)
            if design is None:
                raise DesignError(
                    f"the LMI's own controller could not be verified ({solver} says: {solution.status}). "
                    "The added constraints may be infeasible, or only just feasible"
                )
            design = tighten_proof(plant, design)
            record = Record()
            record.offer(design)
            run_riccati_route(plant, record, progress)
        report = LmiReport(solution.value, solution.status, own_controller=True)
        outcome = Outcome(design, record.lower, converged=True, plant=plant, iterations=progress.iterations, lmi=report)
        result = package_result(plant.problem, outcome)
        is_as_built = self._as_built == (len(self.problem.constraints), self.problem.objective.function.string)
        if is_as_built and record.upper * (1 + _MAX_EXCESS) < design.proof.cost:
            warn(f"{solver}'s controller costs {design.proof.cost:.7g}, but drh2syn finds one for {record.upper:.7g}")
        return result

    def _solution(self, solver: str) -> LmiSolution:
        """The objective is the user's, but the solver sees it in units of a rough cost."""
        lmi = self._lmi
        direction, objective = self.problem.objective
        if objective is None:
            raise DrcTypeError("the problem has no objective; lmi.problem.set_objective('min', lmi.cost) restores it")
        sign = -1 if direction == "max" else 1
        try:
            solution = lmi.solve(solver, gap=0.0, objective=objective * (sign / lmi.weight.scale))
            if solution.status == "inaccurate":
                raise SolverError(f"{solver} claims an optimum, but its point is far outside the constraints")
            if lmi.program.slacks().min() < 0:
                solution = lmi.strictly_feasible(solution, solver, COST_OF_MOVING_INSIDE * EXACT_TOL)
        except InfeasibleError as error:
            raise DesignError(
                f"{error}: no controller meets the added constraints with the same Lyapunov matrix P as the cost. "
                "Relax the constraints"
            ) from None
        finally:
            self.problem.set_objective(direction, objective)
        if solution.status != "optimal" and not lmi.program.slacks().min() >= -_FEASIBLE:
            raise DesignError(f"{solver} found no point that meets the constraints, which are probably infeasible")
        return solution

    def __repr__(self) -> str:
        return str(self.problem)


def drlmi(
    P: System,
    nmeas: int | None = None,
    ncon: int | None = None,
    radius: Radius | None = None,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    autocorr: Autocorrelation | None = None,
) -> OpenLmi:
    """Build the LMIs of `drh2syn` as a PICOS problem, which you can print, extend with constraints, and solve.

    Call it as::

        lmi = drlmi(P, nmeas, ncon, radius)
        K, CL, gam, info = lmi.solve()

    The states are transformed to suit the solver, but w, z and time keep their units. So every linear matrix inequality
    (LMI) of Scherer, Gahinet and Chilali (1997) can be added as it is printed there. The example adds one that keeps
    the closed-loop poles within the radius 0.2.

    :param P: The generalised plant, with the inputs [w; u] and the outputs [z; y].
    :param nmeas: As in `drh2syn`.
    :param ncon: As in `drh2syn`.
    :param radius: As in `drh2syn`.
    :param cov: As in `drh2syn`.
    :param ambiguity: Which disturbances count as possible. With ``"correlated"``, the default, w may have any spectrum,
        so even the radius 0 does not give the H2 cost. With ``"independent"``, w is white noise.
    :param autocorr: As in `drh2syn`.
    :returns: An object whose ``problem`` is the ``picos.Problem``, and whose ``cost`` is the objective, the square of
        gam. Its ``P`` is the Lyapunov matrix and its ``A``, ``B``, ``C`` and ``D`` are the closed loop, all after the
        change of variables and as PICOS expressions. ``solve(solver=None)`` returns ``(K, CL, gam, info)`` as `drh2syn`
        does, or raises `DesignError` if the constraints cannot be met.

    >>> import picos
    >>> lmi = drlmi(ss(2, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 1), 1, 1, 0.5)
    >>> _ = lmi.problem.add_constraint(picos.block([[0.2 * lmi.P, lmi.A.T], [lmi.A, 0.2 * lmi.P]]) >> 0)
    >>> bool(abs(pole(lmi.solve().CL)).max() < 0.2)
    True
    """
    if radius is None:
        raise DrcTypeError("radius is needed, as in drlmi(P, nmeas, ncon, radius)")
    problem = Problem.checked(P, nmeas, ncon)
    objective = objective_for(*checked_disturbances(problem.model, problem.nw, radius, cov, ambiguity, autocorr))
    if not objective.has_lmi:
        raise DrcValueError("there is no LMI for the spectral set, or for several sources unless all are white")
    return OpenLmi(problem, objective)
