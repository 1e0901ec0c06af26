"""The matrix equations of control, with MATLAB's signs and orders of results."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._interface.display import readable
from .._interface.errors import DesignError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_matrix, as_square, as_symmetric
from .._interface.misuse import not_a_matrix
from .._interface.types import Matrix, System
from .._linalg import newton
from .._linalg.arrays import EPS, Array, block_diagonal, hermitian, is_singular, magnitude, power_of_two
from .._linalg.hautus import mode_text, unreachable_modes
from .._linalg.lyapunov import solve_sylvester
from .._linalg.polynomials import real_if_possible
from .._linalg.realization import instability, state_scales
from .._linalg.riccati import Equation, by_qz, solve_riccati
from .._linalg.spectrum import eigenvalues
from .._models.convert import as_state_space, is_system

# A Riccati solution with this relative residual needs no refinement.
_FINAL_RESIDUAL = 1e-13
# A solution with a larger relative error than this deserves a warning.
_INACCURATE = 1e-6
# One with a larger error than this is no solution.
_USELESS = 1e-2
# Rounding moves a double eigenvalue off the boundary by some EPS^0.5.
_ON_BOUNDARY = 1e-6


@not_a_matrix("X = care(...).X")
@readable(
    "Stabilising solution of the Riccati equation", X="solution", poles="closed-loop poles", gain="state feedback"
)
class RiccatiSolution(NamedTuple):
    X: Array
    poles: Array
    gain: Array


@not_a_matrix("X = icare(...).X")
@readable(
    "Stabilising solution of the Riccati equation", X="solution", gain="state feedback", poles="closed-loop poles"
)
class GainFirstRiccatiSolution(NamedTuple):
    X: Array
    gain: Array
    poles: Array


def ctrb(A: System, B: Matrix | None = None) -> Array:
    """Compute the controllability matrix ``[B, A B, ..., A^(n-1) B]``.

    Call it as::

        Co = ctrb(A, B)
        Co = ctrb(sys)

    The system is controllable if ``np.linalg.matrix_rank(Co)`` is the number of states n. With many states, rounding
    makes that rank unreliable, and `ctrbf` is the better test.

    :param A: The state matrix, or a system as the only argument.
    :param B: The input matrix.
    :returns: The controllability matrix, with a row per state.

    >>> ctrb([[0, 1], [0, 0]], [0, 1])
    array([[0., 1.],
           [1., 0.]])
    """
    if _is_one_system(A, B):
        A, B, _, _ = as_state_space(A)._matrices
    else:
        A = as_square(A, "A")
    return _krylov(A, as_matrix(B, "B", rows=len(A)))


def obsv(A: System, C: Matrix | None = None) -> Array:
    """Compute the observability matrix ``[C; C A; ...; C A^(n-1)]``.

    Call it as::

        Ob = obsv(A, C)
        Ob = obsv(sys)

    The system is observable if ``np.linalg.matrix_rank(Ob)`` is the number of states n. With many states, rounding
    makes that rank unreliable, and `obsvf` is the better test.

    :param A: As in `ctrb`.
    :param C: The output matrix.
    :returns: The observability matrix, with a column per state.

    >>> obsv([[0, 1], [0, 0]], [1, 0])
    array([[1., 0.],
           [0., 1.]])
    """
    if _is_one_system(A, C):
        A, _, C, _ = as_state_space(A)._matrices
    else:
        A = as_square(A, "A")
    return _krylov(A.T, as_matrix(C, "C", columns=len(A)).T).T


def _is_one_system(first: System, second: Matrix | None) -> bool:
    if is_system(first) != (second is None):
        raise DrcTypeError("give one system, or two matrices")
    return second is None


def _krylov(A: Array, B: Array) -> Array:
    blocks = [B]
    with np.errstate(all="ignore"):
        for _ in range(len(A) - 1):
            blocks.append(A @ blocks[-1])
    if not np.isfinite(blocks[-1]).all():
        raise DrcValueError(
            "the powers of A overflow, so this matrix cannot be computed; use minreal or gram to find out whether the "
            "system is controllable or observable"
        )
    return np.hstack(blocks)


def lyap(A: Matrix, Q: Matrix, C: Matrix | None = None) -> Array:
    """Solve a continuous Lyapunov equation, or a Sylvester equation.

    Call it as::

        X = lyap(A, Q)     # A X + X A' + Q = 0
        X = lyap(A, B, C)  # A X + X B + C = 0

    :param A: The square matrix A of the equation.
    :param Q: The constant term Q of the Lyapunov equation. With three arguments, it is the matrix B.
    :param C: The constant term C of the Sylvester equation.
    :returns: The solution X.

    >>> lyap(-1, 4)
    array([[2.]])
    """
    return _sylvester(A, Q, C, discrete=False)


def dlyap(A: Matrix, Q: Matrix, C: Matrix | None = None) -> Array:
    """Solve a discrete Lyapunov equation, or a discrete Sylvester equation.

    Call it as::

        X = dlyap(A, Q)     # A X A' - X + Q = 0
        X = dlyap(A, B, C)  # A X B - X + C = 0

    :param A: As in `lyap`.
    :param Q: As in `lyap`.
    :param C: As in `lyap`.
    :returns: The solution X.

    >>> dlyap(0.5, 3)
    array([[4.]])
    """
    return _sylvester(A, Q, C, discrete=True)


def _sylvester(A: Matrix, second: Matrix, third: Matrix | None, discrete: bool) -> Array:
    """The arguments are (A, Q) of Lyapunov's equation, or (A, B, C) of Sylvester's."""
    A = as_square(A, "A")
    if third is None:
        B = A.T
        C = as_square(second, "Q", len(A))
    else:
        B = as_square(second, "B")
        C = as_matrix(third, "C", len(A), len(B))
    if C.size == 0:
        return C
    try:
        X, error = solve_sylvester(A, B, C, discrete)
    except np.linalg.LinAlgError:
        relation = "multiply to 1" if discrete else "add to 0"
        raise DrcValueError(f"the solution is not unique: two eigenvalues {relation}") from None
    if error > _INACCURATE:
        warn(f"the equation is too ill conditioned for floats: its solution may be off by {error:.0e} of its size")
    return hermitian(X) if third is None and np.array_equal(C, C.T) else X


def stabilising_solution(
    A: Matrix,
    B: Matrix,
    Q: Matrix,
    R: Matrix | None,
    S: Matrix | None,
    discrete: bool,
    hidden: str = "B cannot reach",
    unseen: str = "Q does not see",
) -> RiccatiSolution:
    """Check the arguments, solve in balanced states, and explain a failure in the words `hidden` and `unseen`."""
    equation, d = _balance(_as_equation(A, B, Q, R, S, discrete))
    _require_boundary_modes_seen(equation, discrete, unseen)
    X, error = _best_solution(equation, discrete)
    if X is None or error > _USELESS:
        raise DesignError(_explain_failure(equation, discrete, hidden))
    if error > _INACCURATE:
        warn(f"the Riccati equation is ill conditioned: its solution may be off by {error:.0e} of its size")
    F, _ = equation.gain(X, discrete)
    poles = real_if_possible(eigenvalues(equation.A + equation.B @ F, discrete))
    return RiccatiSolution(X / d / d[:, None], poles, gain=-F / d)


def _as_equation(A: Matrix, B: Matrix, Q: Matrix, R: Matrix | None, S: Matrix | None, discrete: bool) -> Equation:
    A = as_square(A, "A")
    B = as_matrix(B, "B", rows=len(A))
    n, m = B.shape
    Q = as_symmetric(Q, "Q", n)
    R = as_symmetric(1 if R is None else R, "R", m)
    S = np.zeros((n, m)) if S is None or (np.isscalar(S) and S == 0) else as_matrix(S, "the cross term", n, m)
    if not discrete and is_singular(R):
        raise DrcValueError("R must be invertible")
    return Equation(A, B, Q, R, S)


def _balance(equation: Equation) -> tuple[Equation, Array]:
    """The equation in the states x / d, which the inputs drive and the cost sees about equally; and d."""
    A, B, Q, R, S = equation
    driven = B / np.sqrt(power_of_two(abs(np.diag(R))))
    seen = np.sqrt(abs(np.diag(Q)))[None]
    d = state_scales(A, driven, seen)
    return Equation(A / d[:, None] * d, B / d[:, None], Q * d * d[:, None], R, S * d[:, None]), d


def _require_boundary_modes_seen(equation: Equation, discrete: bool, unseen: str) -> None:
    """A mode on the stability boundary that the cost does not see stays a pole of the optimal loop.

    This is tested first, because the iteration would creep towards a false solution.
    """
    A, B, Q, R, S = equation
    if is_singular(R):
        return
    F = np.linalg.solve(R, S.T)  # this feedback removes the cross term
    cost = (Q - S @ F) / (magnitude(Q) or 1.0)
    modes = unreachable_modes((A - B @ F).T, cost, discrete, tol=1e-15, band=1e-14)
    if modes:
        where = mode_text(modes[0][0], magnitude(A))
        raise DesignError(f"no stabilising solution: {unseen} the mode at {where} on the stability boundary")


def _best_solution(equation: Equation, discrete: bool) -> tuple[Array | None, float]:
    """X and its relative error. An X that misses the equation but stabilises is still a start for Newton's method."""
    solution = solve_riccati(equation, discrete)
    if solution and solution.residual < _FINAL_RESIDUAL:
        return solution.X, 0.0
    with np.errstate(all="ignore"):
        start = solution.X if solution else by_qz(equation, discrete)
        if start is None:
            return None, np.inf
        X, error = newton.refined(equation, start, discrete)
    if solution and error > _USELESS:
        return solution.X, solution.residual
    return X, error


def _explain_failure(equation: Equation, discrete: bool, hidden: str) -> str:
    A, B = equation.A, equation.B
    modes = unreachable_modes(A, B / power_of_two(np.linalg.norm(B, axis=0)), discrete, tol=1e-7)
    if modes:
        return f"no stabilising solution: {hidden} the mode at {mode_text(modes[0][0], magnitude(A))}"
    if _has_boundary_eigenvalue(equation, discrete):
        return "no stabilising solution: the Hamiltonian has eigenvalues on the stability boundary"
    return "no stabilising solution was found: there is none, or it is too ill conditioned for floats"


def _has_boundary_eigenvalue(equation: Equation, discrete: bool) -> bool:
    """This tests the extended pencil M - s N in the state, the costate and the input, which does not invert R."""
    A, B, Q, R, S = equation
    I = np.eye(len(A))
    O = 0 * A
    if discrete:
        M = np.block([[A, O, B], [-Q, I, -S], [S.T, 0 * B.T, R]])
        N = np.block([[I, O, 0 * B], [O, A.T, 0 * B], [0 * B.T, -B.T, 0 * R]])
    else:
        M = np.block([[A, O, B], [-Q, -A.T, -S], [S.T, B.T, R]])
        N = block_diagonal(I, I, 0 * R)
    with np.errstate(all="ignore"):
        values = scipy.linalg.eigvals(M, N)
    values = values[np.isfinite(values)]
    sizes = np.maximum(abs(values), EPS * magnitude(A))
    return bool((abs(instability(values, discrete)) <= _ON_BOUNDARY * sizes).any())


def care(A: Matrix, B: Matrix, Q: Matrix, R: Matrix | None = None, S: Matrix | None = None) -> RiccatiSolution:
    """Solve the continuous algebraic Riccati equation.

    Call it as::

        X, poles, gain = care(A, B, Q)
        X, poles, gain = care(A, B, Q, R, S)

    The equation is ``A'X + X A - (X B + S) R^-1 (X B + S)' + Q = 0``. If it has no stabilising solution, `DesignError`
    is raised.

    :param A: The state matrix.
    :param B: The input matrix.
    :param Q: The weighting matrix Q of the state.
    :param R: The weighting matrix R of the input; the identity by default.
    :param S: The weighting matrix S of the product of state and input; 0 by default.
    :returns: ``X``, the stabilising solution. ``poles``, the eigenvalues of A - B K. ``gain``, the state feedback
        ``K = R^-1 (X B + S)'``.

    >>> care(0, 1, 4).X.round(9)
    array([[2.]])
    """
    return stabilising_solution(A, B, Q, R, S, discrete=False)


def dare(A: Matrix, B: Matrix, Q: Matrix, R: Matrix | None = None, S: Matrix | None = None) -> RiccatiSolution:
    """Solve the discrete algebraic Riccati equation.

    Call it as::

        X, poles, gain = dare(A, B, Q)
        X, poles, gain = dare(A, B, Q, R, S)

    The equation is ``A'X A - X - (A'X B + S) (B'X B + R)^-1 (A'X B + S)' + Q = 0``. If it has no stabilising solution,
    `DesignError` is raised.

    :param A: The state matrix.
    :param B: The input matrix.
    :param Q: The weighting matrix Q of the state.
    :param R: As in `care`.
    :param S: As in `care`.
    :returns: ``X``, the stabilising solution. ``poles``, the eigenvalues of A - B K. ``gain``, the state feedback
        ``K = (B'X B + R)^-1 (A'X B + S)'``.

    >>> dare(2, 1, 0, 1).X.round(9)
    array([[3.]])
    """
    return stabilising_solution(A, B, Q, R, S, discrete=True)


def icare(
    A: Matrix, B: Matrix, Q: Matrix, R: Matrix | None = None, S: Matrix | None = None
) -> GainFirstRiccatiSolution:
    """Solve the continuous algebraic Riccati equation, and return the gain before the poles.

    Call it as::

        X, gain, poles = icare(A, B, Q, R, S)

    The equation is ``A'X + X A - (X B + S) R^-1 (X B + S)' + Q = 0``. Only the order of the results differs from
    `care`.

    :param A: The state matrix.
    :param B: The input matrix.
    :param Q: The weighting matrix Q of the state.
    :param R: As in `care`.
    :param S: As in `care`.
    :returns: ``X``, the stabilising solution. ``gain``, the state feedback ``K = R^-1 (X B + S)'``. ``poles``, the
        eigenvalues of A - B K.

    >>> icare(0, 1, 4).gain.round(9)
    array([[2.]])
    """
    return GainFirstRiccatiSolution(**care(A, B, Q, R, S)._asdict())


def idare(
    A: Matrix, B: Matrix, Q: Matrix, R: Matrix | None = None, S: Matrix | None = None
) -> GainFirstRiccatiSolution:
    """Solve the discrete algebraic Riccati equation, and return the gain before the poles.

    Call it as::

        X, gain, poles = idare(A, B, Q, R, S)

    The equation is ``A'X A - X - (A'X B + S) (B'X B + R)^-1 (A'X B + S)' + Q = 0``. Only the order of the results
    differs from `dare`.

    :param A: The state matrix.
    :param B: The input matrix.
    :param Q: The weighting matrix Q of the state.
    :param R: As in `care`.
    :param S: As in `care`.
    :returns: ``X``, the stabilising solution. ``gain``, the state feedback ``K = (B'X B + R)^-1 (A'X B + S)'``.
        ``poles``, the eigenvalues of A - B K.

    >>> idare(2, 1, 0, 1).poles.round(9)
    array([0.5])
    """
    return GainFirstRiccatiSolution(**dare(A, B, Q, R, S)._asdict())
