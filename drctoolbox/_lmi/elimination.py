"""The theorem "Robust synthesis 1" with the controller eliminated by the projection lemma (Gahinet and Apkarian, 1994).

For a discrete plant, (K, L, M, N) exist exactly if

    diag(X, W) - [A Bw]' X [A Bw] - [Cz Dzw]' [Cz Dzw]  >= 0    on the kernel of [Cy Dyw],

    [ W                                                     ]
    [ [Bw; Dzw]     diag(Y, I) - [A; Cz] Y [A; Cz]'         ]  >= 0    on the kernel of [Bu' Dzu'],

    [ X     ]
    [ I   Y ]  >= 0.

This has a third of the unknowns and much smaller blocks. With a history h of w, the variable V = [[Y, G], [G', H]]
takes Y's place. Every term is a product L' V R with a symmetric variable V, so the inequalities are kept as lists of
those factors. `require_eliminated` hands them to PICOS, and `complete` then recovers the controller's variables.
`cheapest_weight` solves them by our own interior-point method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._ambiguity.sets import AmbiguitySet, Multiplier, delay_line
from .._linalg.arrays import Array, block_diagonal, column_sizes, hermitian, whitener
from .._linalg.interior_point import KroneckerTerm, LmiBlocks, minimise, to_vector
from .._linalg.plant import Plant
from .change_of_variables import ClosedLoop, ClosedLoopWithHistory
from .coordinates import Coordinates
from .multiplier_space import MultiplierSpace
from .solver import Expression, Program, assign, constant, value
from .weight import Weight, history_forms


class MatrixTerm(NamedTuple):
    """The symmetric part of factor L' variable R."""

    variable: str  # "X", "V", or "W" for the weight's quadratic form
    factor: float
    L: Array
    R: Array


class Inequality(NamedTuple):
    """constant + terms >= 0"""

    constant: Array
    terms: list[MatrixTerm]


def require_eliminated(program: Program, coordinates: Coordinates, weight: Weight) -> tuple[Expression, Expression]:
    """Add the inequalities to a PICOS program, and return its new variables X and V."""
    size = len(coordinates.x.A)
    X = program.symmetric("X", size)
    V = program.symmetric("V", size)
    variables = {"X": X, "V": V, "W": weight.form}
    for known, terms in _inequalities(coordinates):
        products = (constant(factor * L.T) * variables[name] * constant(R) for name, factor, L, R in terms)
        program.require_psd(sum(products, constant(known)))
    return X, V


def cheapest_weight(plant: Plant, ambiguity: AmbiguitySet, rough: Multiplier, noise: float, gap: float) -> Multiplier:
    """Solve the inequalities by our own interior-point method. The result is still to be tested.

    A general solver spends nearly all its time on the Newton system, at a cost of unknowns^2 times entries. From the
    factors of each term, the same system takes a few Kronecker products and one Cholesky factorisation.

    The plant's w is `ambiguity.spread`^-1 times the user's. `rough` and `noise` are as in `SynthesisLmi`.
    """
    space = MultiplierSpace(ambiguity, rough)
    plant = plant.after(np.linalg.solve(ambiguity.spread, space.T))
    coordinates = Coordinates.of_rough_design(plant, noise, ambiguity.lags, white=False)
    cost, weight_blocks = space.objective()
    # X and V follow the weight's unknowns. They start at I, and cost nothing.
    I = to_vector(np.eye(len(coordinates.x.A)))
    X = slice(len(cost), len(cost) + len(I))
    V = slice(X.stop, X.stop + len(I))
    places = {"X": X, "V": V, "W": space.W}
    start = np.concatenate([space.start(), I, I])
    cost = np.append(cost, np.zeros(2 * len(I)))
    blocks = [_as_blocks(inequality, space, places) for inequality in _inequalities(coordinates)]
    return space.multiplier(minimise(cost, None, blocks + weight_blocks, start, gap).x)


def _as_blocks(inequality: Inequality, space: MultiplierSpace, places: dict[str, slice]) -> LmiBlocks:
    """An inequality in the form that the interior-point method takes. `places` locates the variables in its vector."""
    terms = []
    of_mu = np.zeros((len(space.M), 1, *inequality.constant.shape))
    for name, factor, L, R in inequality.terms:
        if name == "W":  # in the weight's form, mu acts on all of [history; w], and W on w alone
            of_mu[:, 0] += factor * L.T @ history_forms(space.T.T @ space.M @ space.T) @ R
            L = R = L[-space.ambiguity.size :]
        left = L[None]
        right = left if R is L else R[None]  # the method saves work where both are the same object
        terms.append(KroneckerTerm(places[name], left, right, factor))
    return LmiBlocks(inequality.constant[None], space.mu, of_mu, tuple(terms))


def _inequalities(coordinates: Coordinates) -> list[Inequality]:
    """The three inequalities, without those that are empty and the terms that are zero."""
    found = []
    for known, terms in (_on_kernel_of_y(coordinates), _on_kernel_of_u(coordinates), _coupling(coordinates)):
        if known.size:
            found.append(Inequality(known, [term for term in terms if term.L.any() and term.R.any()]))
    return found


def _on_kernel_of_y(coordinates: Coordinates) -> Inequality:
    A, Bw, _, Cz, Cy, Dzw, _, Dyw, _ = coordinates.x
    N = _kernel(np.hstack([Cy, Dyw]))
    state = N[: len(A)]
    next_state = np.hstack([A, Bw]) @ N
    z = np.hstack([Cz, Dzw]) @ N
    history_and_w = N[len(coordinates.plant.A) :]
    terms = [_square("W", 1, history_and_w), _square("X", 1, state), _square("X", -1, next_state)]
    return Inequality(-z.T @ z, terms)


def _on_kernel_of_u(coordinates: Coordinates) -> Inequality:
    y = coordinates.y
    n = len(coordinates.plant.A)
    k = coordinates.history
    m = coordinates.plant.B1.shape[1]
    A, Bw, Bu, Cz = y.A[:n, :n], y.B1[:n], y.B2[:n], y.C1[:, :n]
    N = _kernel(np.hstack([Bu.T, y.D12.T]))
    # The inequality's rows are the history, w, and the kernel.
    history_and_w, in_kernel = np.vsplit(np.eye(k + m + N.shape[1]), [k + m])
    history, w = history_and_w[:k], history_and_w[k:]
    Nx, Nz = np.vsplit(N @ in_kernel, [n])

    to_Y, to_H = np.hsplit(np.eye(n + k), [n])  # they pick the blocks of V
    # The dual state runs backwards in time.
    dual_state = to_Y @ (A.T @ Nx + Cz.T @ Nz)
    next_dual_state = to_Y @ Nx
    this_history = to_H @ history
    next_history = to_H @ np.hstack(delay_line(m, coordinates.lags)) @ history_and_w
    terms = [
        _square("W", 1, history_and_w),
        _square("V", 1, next_dual_state),
        _square("V", -1, dual_state),
        _square("V", 1, this_history),
        _square("V", -1, next_history),
        MatrixTerm("V", 2, dual_state, this_history),
        MatrixTerm("V", -2, next_dual_state, next_history),
    ]
    return Inequality(Nz.T @ Nz + 2 * hermitian((Nx.T @ Bw + Nz.T @ y.D11) @ w), terms)


def _coupling(coordinates: Coordinates) -> Inequality:
    n = len(coordinates.plant.A)
    k = coordinates.history
    rows_of_X, rows_of_Y = np.vsplit(np.eye(2 * n + k), [n + k])
    to_Y = np.eye(n + k, n) @ rows_of_Y
    to_H = np.eye(n + k, k, -n) @ rows_of_X[n:]
    terms = [_square("X", 1, rows_of_X), _square("V", 1, to_Y), _square("V", -1, to_H), MatrixTerm("V", -2, to_Y, to_H)]
    return Inequality(2 * hermitian(rows_of_Y.T @ coordinates.coupling[:n] @ rows_of_X), terms)


def _square(variable: str, factor: float, L: Array) -> MatrixTerm:
    return MatrixTerm(variable, factor, L, L)


def _kernel(M: Array) -> Array:
    """An orthonormal basis of it, whose rank does not depend on the rows' units."""
    return scipy.linalg.null_space(M / column_sizes(M.T)[:, None])


def complete(loop: ClosedLoop, X: Array, V: Array, form: Expression) -> None:
    """Give all the loop's variables values. Raises LinAlgError unless the solution is strictly feasible.

    The LMI of "Robust synthesis 1" says that diag(P, I)^-1/2 [[A, B], [C, D]] diag(P, W)^-1/2 is a contraction.
    That matrix is affine in [[K, L], [M, N]], which Parrott's formula then gives.
    """
    y, x = loop.coordinates.y, loop.coordinates.x
    size = len(X)
    if isinstance(loop, ClosedLoopWithHistory):
        n = len(loop.coordinates.plant.A)
        Z = V[n:, n:] - np.eye(size - n)
        assign({loop.own_Y: V[:n, :n], loop.G: V[:n, n:], loop.Z: Z, loop.X: X - block_diagonal(0 * V[:n, :n], Z)})
    else:
        assign({loop.Y: V, loop.X: X})
    assign({variable: np.zeros(variable.shape) for variable in (loop.K, loop.L, loop.M, loop.N)})

    left = block_diagonal(whitener(value(loop.P)).T, np.eye(len(y.C1)))
    right = whitener(value(loop.supply(form)))
    known = left @ np.block([[value(loop.A), value(loop.B)], [value(loop.C), value(loop.D)]]) @ right
    from_u = np.vstack([y.B2, 0 * y.B2, y.D12]) @ loop.U
    to_y = loop.V @ np.hstack([x.C2, x.D21])
    before = left @ np.hstack([np.eye(len(from_u), size, -size), from_u])
    after = block_diagonal(np.eye(size), to_y) @ right

    found = _central_completion(known, before, after)
    K, L = found[:size, :size], found[:size, size:]
    M, N = found[size:, :size], found[size:, size:]
    assign({loop.K: K, loop.L: L, loop.M: M, loop.N: N})


def _central_completion(known: Array, before: Array, after: Array) -> Array:
    """The central choice of Q in Parrott's theorem, which makes known + before Q after a contraction.

    In suitable bases Q sets just one corner of that matrix F, to the value -F21 (I - F11'F11)^-1 F11'F12.
    """
    U, p = _with_complement(before)
    W, q = _with_complement(after.T)
    F = U.T @ known @ W
    F11, F12, F21 = F[p:, q:], F[p:, :q], F[:p, q:]
    corner = -F21 @ np.linalg.solve(np.eye(F11.shape[1]) - F11.T @ F11, F11.T @ F12)
    change = U[:, :p] @ (corner - F[:p, :q]) @ W[:, :q].T
    Q_after = np.linalg.lstsq(before, change, rcond=None)[0]
    return np.linalg.lstsq(after.T, Q_after.T, rcond=None)[0].T


def _with_complement(M: Array) -> tuple[Array, int]:
    """An orthogonal matrix whose first columns span those of M, and how many they are."""
    M = M[:, M.any(axis=0)]
    return np.linalg.qr(M, mode="complete")[0], M.shape[1]
