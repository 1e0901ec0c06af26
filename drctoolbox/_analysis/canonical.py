"""Canonical forms of a state-space model: the modal form, the companion form and the two staircase forms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._interface.display import readable
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_choice, as_matrix, as_positive, as_square
from .._interface.misuse import not_a_matrix
from .._interface.types import Matrix, System
from .._linalg.arrays import Array, block_diagonal, is_singular, magnitude
from .._linalg.fidelity import CheckGrid
from .._linalg.minimal import minimal
from .._linalg.realization import Realization, matrix_scales
from .._linalg.response import Response
from .._linalg.spectrum import snap_poles
from .._models.convert import as_fixed, as_state_space
from .._models.entries import warn_unless_kept
from .._models.lti import StateSpace
from .equations import ctrb

# A coupling below this fraction of its matrix is the rounding of the rotations, and ends the staircase.
_NEGLIGIBLE_COUPLING = 1e-12
# Modes cancel where the gain is small, so six digits are asked of their sum only above this fraction of the peak.
_RESPONSE_FLOOR = 1e-5


@not_a_matrix("csys = canon(...).csys")
@readable("Canonical form, in the state T x", csys="model in that form", T="transformation")
class CanonicalForm(NamedTuple):
    csys: StateSpace
    T: Array


@readable(
    "Staircase form, in the state T x",
    Abar="T A T'",
    Bbar="T B",
    Cbar="C T'",
    T="orthogonal transformation",
    k="states that each step finds",
)
class Staircase(NamedTuple):
    Abar: Array
    Bbar: Array
    Cbar: Array
    T: Array
    k: Array


def canon(sys: System, form: str = "modal", condt: float = 1e8) -> CanonicalForm:
    """Transform a system to the modal or the companion canonical form.

    Call it as::

        csys, T = canon(sys, "modal")
        csys, T = canon(sys, "companion")

    In the modal form, A is block diagonal. A real pole stands on the diagonal, and the pair a + bj, a - bj gives the
    block ``[[a, b], [-b, a]]``. The slowest modes come first. Poles that are too close to be separated share a
    triangular block.

    In the companion form, the last column of A holds the characteristic polynomial, and the first column of B is [1; 0;
    ...]. The system must be controllable from its first input. This form is ill conditioned at high order, and a
    warning says if that changes the response. For the controller canonical form, use `tf2ss`.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param form: Which form to compute: ``"modal"`` or ``"companion"``.
    :param condt: For the modal form, the largest condition number of a transformation that separates two blocks.
    :returns: ``csys``, the state-space model in that form. ``T``, the transformation: the state of csys is T x.

    >>> canon(tf(1, [1, 3, 2])).csys.A.round(9)
    array([[-1.,  0.],
           [ 0., -2.]])
    >>> canon(tf(1, [1, 3, 2]), "companion").csys.A.round(9)
    array([[ 0., -2.],
           [ 1., -3.]])
    """
    model = as_state_space(as_fixed(sys, "canon"))
    form = as_choice(form, "form", ("modal", "companion"))
    largest_coupling = as_positive(condt, "condt") ** 0.5
    G, discrete = model._matrices, model.Ts != 0
    if len(G.A) == 0:
        return CanonicalForm(model, np.eye(0))
    if form == "modal":
        result, T = _modal_form(G, discrete, largest_coupling)
        advice = "its modes are hard to separate; a smaller condt keeps more of them together"
    else:
        result, T = _companion_form(G, discrete)
        advice = 'it is ill conditioned for this model; use "modal"'
    if G.D.size:
        grid = CheckGrid(snap_poles(np.linalg.eigvals(G.A), G.A, discrete), discrete)
        before, after = (Response(system, discrete).at(grid.points) for system in (G, result))
        deviation = grid.deviation(after, before, grid.scale(before, _RESPONSE_FLOOR, absolute=True))
        warn_unless_kept(deviation, model.Ts, f"the {form} form", advice)
    return CanonicalForm(StateSpace(result, model._labels), T)


def _companion_form(G: Realization, discrete: bool) -> tuple[Realization, Array]:
    """In the basis b, A b, A^2 b, ..., A shifts each vector to the next (Kailath, Linear Systems, section 2.3)."""
    n = len(G.A)
    first_input = G.B[:, :1]
    if _reached_states(G.A, first_input, discrete) < n:
        raise DrcValueError(
            "the companion form needs a first input that reaches every state; reorder the inputs, or use minreal"
        )
    basis = ctrb(G.A, first_input)
    if is_singular(basis):
        raise DrcValueError('rounding errors destroy the companion form of this model; use the form "modal"')
    T = np.linalg.inv(basis)
    A = np.eye(n, k=-1)
    A[:, -1] = 0.0 - np.poly(G.A).real[:0:-1]
    B = np.hstack([np.eye(n, 1), T @ G.B[:, 1:]])
    return Realization(A, B, G.C @ basis, G.D), T


def _reached_states(A: Array, B: Array, discrete: bool) -> int:
    """The dimension of the controllable subspace, by a test that does not depend on the units of the states."""
    return len(minimal(Realization(A, B, np.eye(len(A)), np.zeros(B.shape)), discrete).A)


def _modal_form(G: Realization, discrete: bool, largest_coupling: float) -> tuple[Realization, Array]:
    """Block diagonalisation of the Schur form (Bavely and Stewart, SIAM J. Numer. Anal. 16, 1979).

    If S11 X - X S22 = -S12, then [[I, X], [0, I]] removes S12 from [[S11, S12], [0, S22]]. The columns of `basis` are
    the new states' directions, and `T` is its inverse.
    """
    scales = matrix_scales(G.A)
    S, Q = scipy.linalg.schur(G.A * scales / scales[:, None])
    basis = scales[:, None] * Q
    T = Q.T / scales
    blocks = []
    done = 0
    while len(S):
        S, Q, X = _first_block_in_front(S, discrete, largest_coupling)
        size = len(X)
        own, rest = slice(done, done + size), slice(done + size, None)
        basis[:, done:] = basis[:, done:] @ Q
        T[done:] = Q.T @ T[done:]
        basis[:, rest] += basis[:, own] @ X
        T[own] -= X @ T[rest]
        block, stretch = _with_equal_rotation(S[:size, :size], largest_coupling)
        basis[:, own] *= stretch
        T[own] /= stretch[:, None]
        blocks.append(block)
        S = S[size:, size:]
        done += size
    return Realization(block_diagonal(*blocks) + 0.0, T @ G.B, G.C @ basis, G.D), T


def _first_block_in_front(S: Array, discrete: bool, largest_coupling: float) -> tuple[Array, Array, Array]:
    """Q' S Q, Q and X. The block starts with the slowest pole, and takes in its neighbours until X is small enough."""
    n = len(S)
    poles = _diagonal_poles(S)
    origin = 1.0 if discrete else 0.0
    slowest = poles[abs(poles - origin).argmin()]
    nearest_first = np.argsort(abs(poles - slowest), kind="stable")
    for count in range(1, n):
        chosen = np.isin(np.arange(n), nearest_first[:count])
        ordered, Q, _, _, size, _, _, failed = scipy.linalg.lapack.dtrsen(chosen, S, np.eye(n), job="N")
        if failed or size == n:
            continue
        S11, S12, S22 = ordered[:size, :size], ordered[:size, size:], ordered[size:, size:]
        X, scale, _ = scipy.linalg.lapack.dtrsyl(S11, S22, -S12, isgn=-1)
        if abs(X).max() <= scale * largest_coupling:
            return ordered, Q, X / scale
    return S, np.eye(n), np.zeros((n, 0))


def _diagonal_poles(S: Array) -> Array:
    """Those of a real Schur form, in its order. Both places of a pair get its upper member."""
    squares = -np.diag(S, 1) * np.diag(S, -1)
    return np.diag(S) + 1j * np.sqrt(np.append(squares, 0) + np.append(0, squares))


def _with_equal_rotation(block: Array, largest_stretch: float) -> tuple[Array, Array]:
    """A pair's block [[a, p], [q, a]] becomes [[a, b], [-b, a]] when its second state is stretched."""
    if len(block) != 2 or block[1, 0] == 0:
        return block, np.ones(len(block))
    (a, p), (q, _) = block
    b = np.sqrt(-p * q)
    if not 1 / largest_stretch <= abs(b / p) <= largest_stretch:  # a double pole that rounding has split
        return block, np.ones(2)
    return np.array([[a, b], [-b, a]]), np.array([1, b / p])


def ctrbf(A: Matrix, B: Matrix, C: Matrix, tol: float | None = None) -> Staircase:
    """Separate the controllable states from the uncontrollable ones, by the staircase form.

    Call it as::

        Abar, Bbar, Cbar, T, k = ctrbf(A, B, C)

    As in MATLAB, the uncontrollable states come first: ``Abar = [[Auc, 0], [A21, Ac]]`` and ``Bbar = [[0], [Bc]]``. The
    last ``sum(k)`` states are controllable.

    :param A: The state matrix.
    :param B: The input matrix.
    :param C: The output matrix.
    :param tol: Singular values up to this size count as zero. The default is 1e-12 times the size of B in the first
        step, and of A in the later steps.
    :returns: ``Abar``, ``Bbar`` and ``Cbar``, the matrices for the new state T x. ``T``, the orthogonal transformation.
        ``k``, the number of controllable states that each step of the staircase finds.

    >>> Abar, Bbar, Cbar, T, k = ctrbf([[1, 1], [4, -2]], [[1, -1], [1, -1]], np.eye(2))
    >>> k, np.diag(Abar).round(9)                  # the mode at -3 cannot be moved
    (array([1, 0]), array([-3.,  2.]))
    """
    return _staircase(*_checked_matrices(A, B, C), tol, "controllable")


def obsvf(A: Matrix, B: Matrix, C: Matrix, tol: float | None = None) -> Staircase:
    """Separate the observable states from the unobservable ones, by the staircase form.

    Call it as::

        Abar, Bbar, Cbar, T, k = obsvf(A, B, C)

    As in MATLAB, the unobservable states come first: ``Abar = [[Ano, A12], [0, Ao]]`` and ``Cbar = [0, Co]``. The last
    ``sum(k)`` states are observable.

    :param A: The state matrix.
    :param B: The input matrix.
    :param C: The output matrix.
    :param tol: Singular values up to this size count as zero. The default is 1e-12 times the size of C in the first
        step, and of A in the later steps.
    :returns: ``Abar``, ``Bbar`` and ``Cbar``, the matrices for the new state T x. ``T``, the orthogonal transformation.
        ``k``, the number of observable states that each step of the staircase finds.

    >>> obsvf([[-1, 0], [0, -2]], [1, 1], [0, 1]).k
    array([1, 0])
    """
    A, B, C = _checked_matrices(A, B, C)
    dual = _staircase(A.T, C.T, B.T, tol, "observable")
    return Staircase(dual.Abar.T, dual.Cbar.T, dual.Bbar.T, dual.T, dual.k)


def _checked_matrices(A: Matrix, B: Matrix, C: Matrix) -> tuple[Array, Array, Array]:
    square = as_square(A, "A")
    return square, as_matrix(B, "B", rows=len(square)), as_matrix(C, "C", columns=len(square))


def _staircase(A: Array, B: Array, C: Array, tol: float | None, quality: str) -> Staircase:
    """Each step turns the states that the last ones drive to the end of those that are left (Rosenbrock, 1970)."""
    n = len(A)
    given = None if tol is None else as_positive(tol, "tol", allow_zero=True)
    T = np.eye(n)
    k = np.zeros(n, int)
    left = n
    coupling, size = B, magnitude(B)
    for step in range(n):
        U, values, _ = np.linalg.svd(coupling)
        k[step] = np.count_nonzero(values > (_NEGLIGIBLE_COUPLING * size if given is None else given))
        if k[step] == 0:
            break
        T[:left] = U.T[::-1] @ T[:left]
        left -= k[step]
        if left == 0:
            break
        coupling, size = T[:left] @ A @ T[left : left + k[step]].T, magnitude(A)
    if given is None:
        reached = _reached_states(A, B, discrete=False)
        if reached != k.sum():
            warn(
                f"the staircase has {k.sum()} {quality} states, but a test that does not depend on their units finds "
                f"{reached}. Scale the states, or pass tol"
            )
    Abar, Bbar = T @ A @ T.T, T @ B
    Abar[:left, left:] = 0
    Bbar[: n - k[:1].sum()] = 0
    return Staircase(Abar, Bbar, C @ T.T, T, k)
