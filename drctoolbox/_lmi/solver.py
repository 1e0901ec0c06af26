"""The one module that talks to PICOS, which it imports on first use.

In PICOS expressions `*` is the matrix product and `@` the Kronecker product.
"""

from __future__ import annotations

import importlib.util
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcTypeError, DrcValueError, SolverError
from .._linalg.arrays import Array

Expression = Any

# CVXOPT's own cap is a million.
_MAX_ITERATIONS = 100
# CVXOPT can crash in its last, most accurate steps and lose the iterate; stopping earlier avoids those steps.
_ACCURACIES = (1e-7, 1e-5, 1e-3)
# The point well inside the constraints may cost this fraction more than the optimum.
_ROOM = 0.1
# CVXOPT needs a few minutes at this Size.work. MOSEK is quicker, and has no such limit.
_MAX_WORK = 1e11
# PICOS may take this much memory to build the LMI, for any solver.
_MAX_BYTES = 4e9
_BYTES_PER_COEFFICIENT = 50.0
# PICOS passes its options through CVXOPT's global ones.
_GLOBAL_OPTIONS = threading.Lock()


@readable(
    "Report of the LMI solver",
    value="its optimum, the square of gam",
    status="its verdict",
    own_controller="whether K is its own",
)
class LmiReport(NamedTuple):
    value: float  # the solver's own optimum, in the units of the cost
    status: str
    own_controller: bool | None  # whether K came from the SDP's variables; None in an analysis


class InfeasibleError(SolverError):
    """The solver has found that the constraints contradict each other."""


class Size(NamedTuple):
    unknowns: int
    entries: int  # of all matrix inequalities together

    @property
    def work(self) -> float:
        """Proportional to the operations in one interior-point step."""
        return float(self.unknowns) ** 2 * self.entries

    @property
    def memory(self) -> float:
        return _BYTES_PER_COEFFICIENT * self.unknowns * self.entries

    def excess(self, solver: str | None) -> str | None:
        """The limit that is exceeded, if any."""
        if self.memory > _MAX_BYTES:
            return f"about {self.memory / 1e9:.1f} GB (the limit is {_MAX_BYTES / 1e9:.0f} GB)"
        if self.work > _MAX_WORK and solver != "mosek":
            return f"{self.work:.1e} operations a step (the limit is {_MAX_WORK:.0e})"
        return None

    def require_fit(self, solver: str) -> None:
        if excess := self.excess(solver):
            raise SolverError(
                f"the LMI is too large for {solver}: {self.unknowns} unknowns and {self.entries} entries need "
                f'{excess}. Use method="riccati"'
            )


def chosen_solver(name: Any) -> str:
    """The solver to run: the one named if it works, or else MOSEK where it is licensed and CVXOPT where not."""
    if name is None:
        return "cvxopt" if _obstacle("mosek") else "mosek"
    if not isinstance(name, str):
        raise DrcTypeError(f"solver must be a name such as 'cvxopt' or 'mosek', but is {name!r}")
    import picos

    name = name.lower()
    if name not in picos.solvers.all_solvers():
        raise DrcValueError(f"solver {name!r} is unknown; use 'cvxopt', 'mosek' or another SDP solver that PICOS knows")
    obstacle = None if name == "cvxopt" else _obstacle(name)
    if obstacle:
        raise SolverError(f"solver {name!r} {obstacle}. Leave solver out, or use solver='cvxopt'")
    return name


def _obstacle(name: str) -> str | None:
    """Why a solver cannot be used. PICOS would pick MOSEK without a licence, so a tiny SDP is really solved."""
    if name == "mosek" and importlib.util.find_spec("mosek") is None:
        return "is not installed (pip install mosek; it also needs a licence)"
    program = Program()
    X = program.symmetric("X", 2)
    program.require_psd(X - constant(np.ones((2, 2))))
    try:
        program.run(trace(X), name, _ACCURACIES[0])
    except Exception as error:  # each solver has exceptions of its own
        reason = " ".join(str(error).split())
        if "licens" in reason.lower():
            return f"has no valid licence ({reason})"
        return f"cannot solve SDPs here ({reason})"
    return None


@contextmanager
def _users_options_kept() -> Iterator[None]:
    """Restore CVXOPT's global options afterwards, and keep other threads from them meanwhile."""
    from cvxopt.solvers import options

    with _GLOBAL_OPTIONS:
        before = dict(options)
        try:
            yield
        finally:
            options.clear()
            options.update(before)


class Program:
    """A semidefinite program under construction."""

    def __init__(self) -> None:
        import picos

        self._picos = picos
        self.problem = picos.Problem()
        # PICOS's MOSEK interface calls this deprecated method, which fails where warnings are errors.
        self.problem.is_continuous = partial(getattr, self.problem, "continuous")

    def symmetric(self, name: str, size: int) -> Expression:
        return self._picos.SymmetricVariable(name, size)

    def matrix(self, name: str, rows: int, columns: int = 1) -> Expression:
        return self._picos.RealVariable(name, (rows, columns))

    def require(self, constraint: Any) -> Any:
        return self.problem.add_constraint(constraint)

    def require_psd(self, M: Expression) -> Any:
        """Require M >= 0, for a matrix that is symmetric but for rounding."""
        return self.require(((M + M.T) / 2).renamed(M.string) >> 0)

    def run(self, objective: Expression, solver: str, accuracy: float, gap: float = 0.0) -> str:
        """Returns the solver's status. `accuracy` holds for the constraints, and without a `gap` for the optimum."""
        self.problem.set_objective("min", objective)
        tolerances = ("abs_prim_fsb_tol", "rel_prim_fsb_tol", "abs_dual_fsb_tol", "rel_dual_fsb_tol")
        with _users_options_kept() if solver != "mosek" else nullcontext():
            solution = self.problem.solve(
                solver=solver,
                primals=None,
                duals=False,
                verbosity=0,
                max_iterations=_MAX_ITERATIONS,
                cvxopt_kktsolver="qr",
                rel_ipm_opt_tol=max(accuracy, gap),
                abs_ipm_opt_tol=accuracy / 100,
                **dict.fromkeys(tolerances, accuracy),
            )
        if getattr(solution, "problemStatus", "") == "infeasible":
            return "infeasible"
        return str(getattr(solution, "claimedStatus", "unknown"))

    def minimise(self, objective: Expression, solver: str, gap: float = 0.0) -> str:
        """Leave the solver's last iterate in the variables, and return its status. The caller must verify it."""
        reason = "no solution was returned"
        for variable in self.problem.variables.values():
            variable.value = None
        for accuracy in _ACCURACIES:
            try:
                status = self.run(objective, solver, accuracy, gap)
            except Exception as error:  # each solver has exceptions of its own
                reason = f"{type(error).__name__}: {error}"
                continue
            if status == "infeasible":
                raise InfeasibleError(f"{solver} finds the LMI infeasible")
            if all(x.valued and np.isfinite(value(x)).all() for x in self.problem.variables.values()):
                if status == "optimal" and not self.is_feasible():
                    return "inaccurate"
                return status
        raise SolverError(f"{solver} failed on the LMI ({reason})")

    def slacks(self) -> Array:
        """By how much the variables' values meet each inequality; negative where they miss it."""
        found = []
        for constraint in self.problem.constraints.values():
            if constraint.is_equality():
                continue
            slack = constraint.slack
            slack = np.atleast_2d(np.array(slack, float) if np.isscalar(slack) else value(slack))
            if isinstance(constraint, self._picos.constraints.LMIConstraint):
                slack = np.linalg.eigvalsh(slack)
            found.append(slack.min())
        return np.array(found)

    def is_feasible(self) -> bool:
        """Whether the variables meet the constraints about as well as the roughest accuracy asks."""
        size = max(abs(value(x)).max() for x in self.problem.variables.values())
        return bool(self.slacks().min(initial=0) >= -_ACCURACIES[-1] * max(size, 1))

    def move_inside(self, objective: Expression, solver: str, fraction: float) -> None:
        """Move from an optimum to a strictly feasible point that costs about this `fraction` more, or what it must.

        The solver's residuals leave an optimum just outside its constraints. Where the optimal P is singular, that
        is enough to ruin the controller. So a short step is taken towards a point well inside.
        """
        optimum = self._values()
        before = self.slacks()
        inside = self._point_well_inside(objective, solver) or optimum
        assign(inside)
        after = self.slacks()
        # A slack is concave along the step, so it is no longer negative where its linear interpolation is zero.
        can_be_mended = (before < 0) & (after > 0)
        needed = (-before / (after - before))[can_be_mended].max(initial=0)
        step = min(max(2 * needed, fraction / _ROOM), 1.0)
        assign({x: (1 - step) * optimum[x] + step * inside[x] for x in optimum})

    def _point_well_inside(self, objective: Expression, solver: str) -> dict[Expression, Array] | None:
        """Without an objective, an interior-point solver ends far from all constraints. One of them caps the cost."""
        cost = value(objective).item()
        cap = self.require(objective <= cost + _ROOM * max(abs(cost), _ROOM))
        try:
            self.minimise(constant(np.zeros((1, 1))), solver)
            return self._values()
        except SolverError:
            return None
        finally:
            self.problem.remove_constraint(cap)
            self.problem.set_objective("min", objective)

    def _values(self) -> dict[Expression, Array]:
        return {x: value(x) for x in self.problem.variables.values()}


def constant(M: Array, name: str | None = None) -> Expression:
    import picos

    value = np.ascontiguousarray(M, dtype=float)
    return picos.Constant(name, value) if name else picos.Constant(value)


def identity(size: int) -> Expression:
    return constant(np.eye(size), "I")


def trace(M: Expression) -> Expression:
    return M.tr


def congruence(M: Expression, T: Array) -> Expression:
    """T' M T"""
    return constant(T.T) * M * constant(T)


def blocks(rows: list[list[Expression]]) -> Expression:
    import picos

    return picos.block(rows)


def lower_blocks(*rows: list[Expression]) -> Expression:
    """The symmetric matrix with this lower triangle, in which 0 stands for a zero block."""
    sizes = [row[-1].shape[0] for row in rows]

    def block(i: int, j: int) -> Expression:
        M = rows[max(i, j)][min(i, j)]
        if isinstance(M, int):
            return constant(np.zeros((sizes[i], sizes[j])), "0")
        return M if i >= j else M.T

    return blocks([[block(i, j) for j in range(len(rows))] for i in range(len(rows))])


def value(M: Expression) -> Array:
    """The value of a variable, an expression or a dual, as a dense matrix."""
    import cvxopt

    found = getattr(M, "value_as_matrix", M)
    # A variable that drops out of every constraint, such as the gain of a dead sensor, gets no value.
    return np.zeros(M.shape) if found is None else np.array(cvxopt.matrix(found), float)


def assign(values: dict[Expression, Array]) -> None:
    for variable, M in values.items():
        variable.value = np.ascontiguousarray(M)
