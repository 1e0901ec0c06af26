"""The synthesis LMIs, in coordinates in which an interior-point solver can handle them.

X and Y each get state coordinates of their own, so that both are near I; the identity that couples them becomes Ty Tx.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._ambiguity.sets import AmbiguitySet, Multiplier, delay_line
from .._linalg.arrays import Array, block_diagonal, column_sizes, hermitian, magnitude, padded
from .._linalg.lqg import Lqg
from .._linalg.lyapunov import observability_gramian
from .._linalg.plant import Plant, split
from .._linalg.realization import Realization
from . import solver as sdp
from .analysis import Weight, dissipation, floored_factor, weight_size, with_a_state, with_history
from .solver import Program, Size, blocks, congruence, constant, identity, lower_blocks


class WhiteSolution(NamedTuple):
    K: Realization | None  # by the change of variables, unless that is singular
    multiplier: Multiplier
    covariance: Array  # the dual solution: the worst case


def synthesis_size(plant: Plant, ambiguity: AmbiguitySet, white: bool) -> Size:
    n, nz, m, own = len(plant.A), len(plant.C1), ambiguity.size, weight_size(ambiguity)
    if white:
        unknowns, orders = n * (2 * n + 1 + sum(plant.counts)), [4 * n + nz, 2 * n + m + nz]
    else:
        k = m * ambiguity.lags
        unknowns, orders = (n + k) * (n + k + 1) + n * k, [n + k + m, n + k + m + nz, 2 * n + k]
    return Size(own.unknowns + unknowns, own.entries + sum(order**2 for order in orders))


def _in_coordinates(plant: Plant, left: Array, right: Array) -> Plant:
    return split(plant.whole().transformed(left, right), *plant.counts, plant.discrete)[0]


def _prepared(plant: Plant, weight: Weight, ambiguity: AmbiguitySet) -> Plant:
    """In the weight's normalised disturbance. The plant's w is spread^-1 times the user's."""
    whole = with_a_state(plant.whole(), plant.discrete)
    return split(whole, *plant.counts, plant.discrete)[0].after(np.linalg.solve(ambiguity.spread, weight.T))


def _rough_lqg(plant: Plant, blur: float) -> tuple[Plant, Lqg]:
    """The LQG problem with a little noise and cost on everything, so that its Riccati solutions are definite."""
    for _ in range(2):
        size, y_sizes = magnitude(plant.B1) or 1.0, np.linalg.norm(plant.C2, axis=1)
        noise = blur * block_diagonal(
            size * np.eye(len(plant.A)), np.diag(size * y_sizes + np.linalg.norm(plant.D21, axis=1) + (y_sizes == 0))
        )
        on_x, on_y = np.vsplit(noise, [len(plant.A)])
        plant = plant._replace(
            B1=np.hstack([plant.B1, on_x]), D11=padded(plant.D11, 0, len(noise)), D21=np.hstack([plant.D21, on_y])
        ).T
    return plant, Lqg(plant)


def solve_correlated(
    plant: Plant, ambiguity: AmbiguitySet, rough: Array, scalar: bool, solver: str, blur: float
) -> Multiplier:
    """The discrete LMIs with the controller eliminated by the projection lemma.

    u cannot reach the history of w, so on those states Y is replaced by the blocks (G, H) of its inverse,
    in which everything is linear (Scherer 2000).
    """
    program = Program()
    weight = Weight(program, ambiguity, rough, scalar)
    plant = _prepared(plant, weight, ambiguity)
    blurred, lqg = _rough_lqg(plant, blur)
    Ty = floored_factor(lqg.control.X, 1e-14).T
    Tx = floored_factor(lqg.design(np.eye(blurred.B1.shape[1])).filter.X, 1e-14)
    n, m, k = len(plant.A), ambiguity.size, ambiguity.size * ambiguity.lags
    X, Y = program.symmetric("X", n + k), program.symmetric("Y", n)

    seen = _in_coordinates(plant, np.linalg.inv(Tx), Tx)
    open_loop = with_history(Realization(seen.A, seen.B1, seen.C1, seen.D11), ambiguity.lags)
    unseen = _kernel(np.hstack([padded(seen.C2, 0, k), seen.D21]))
    if unseen.size:
        program.require_psd(dissipation(open_loop, X, weight, unseen))

    A, B1, B2, C1, _, D11, D12, _, _ = _in_coordinates(plant, Ty, np.linalg.inv(Ty))
    N = _kernel(np.hstack([B2.T, D12.T]))
    Nx, Nz, now, following = N[:n], N[n:], np.eye(k, k + m), np.hstack(delay_line(m, ambiguity.lags))
    supply, coupling, X_own = weight.form, constant(Ty @ Tx), X
    if k:
        G, H = program.matrix("G", n, k), program.symmetric("H", k)
        supply = supply + congruence(H, now) - congruence(H, following)
        coupling, X_own = blocks([[coupling, -G]]), X - congruence(H, np.eye(k, n + k, n))
    if N.size:
        drive = constant(N.T @ np.vstack([B1, D11]) @ np.eye(m, k + m, k))
        if k:
            drive += constant(Nx.T @ A + Nz.T @ C1) * G * constant(now) - constant(Nx.T) * G * constant(following)
        room = congruence(Y, Nx) + constant(Nz.T @ Nz) - congruence(Y, A.T @ Nx + C1.T @ Nz)
        supply = lower_blocks([supply], [drive, room])
    program.require_psd(supply)
    program.require_psd(lower_blocks([X_own], [coupling, Y]))
    program.minimise(weight.cost, solver)
    return weight.multiplier()


def _kernel(M: Array) -> Array:
    return scipy.linalg.null_space(M / column_sizes(M.T)[:, None])


def solve_white(plant: Plant, ambiguity: AmbiguitySet, rough: Array, solver: str, blur: float) -> WhiteSolution:
    """The LMIs after the change of variables of Scherer, Gahinet and Chilali. In continuous time N = 0."""
    program = Program()
    weight = Weight(program, ambiguity, rough)
    plant = _prepared(plant, weight, ambiguity)
    blurred, lqg = _rough_lqg(plant, blur)
    n, m = len(plant.A), ambiguity.size
    loop = blurred.closed(lqg.design(np.eye(blurred.B1.shape[1])).K)
    Ty = floored_factor(lqg.control.X, 1e-14).T
    Tx = np.linalg.inv(floored_factor(observability_gramian(loop, plant.discrete)[:n, :n], 1e-14).T)
    y, x = _in_coordinates(plant, Ty, np.linalg.inv(Ty)), _in_coordinates(plant, np.linalg.inv(Tx), Tx)
    # Only independent combinations of u and y may carry variables, or the solver's equations are singular.
    U, V = _unit_basis(np.vstack([y.B2, y.D12])), _unit_basis(np.hstack([x.C2, x.D21]).T).T
    B2, D12, C2, D21 = map(constant, (y.B2 @ U, y.D12 @ U, V @ x.C2, V @ x.D21))
    X, Y, K = program.symmetric("X", n), program.symmetric("Y", n), program.matrix("K", n, n)
    L, M = program.matrix("L", n, len(V)), program.matrix("M", U.shape[1], n)
    N = program.matrix("N", U.shape[1], len(V)) if plant.discrete else constant(np.zeros((U.shape[1], len(V))))

    P = lower_blocks([Y], [constant(Tx.T @ Ty.T), X])
    A = blocks(
        [[constant(y.A) * Y + B2 * M, constant(Ty @ plant.A @ Tx) + B2 * N * C2], [K, X * constant(x.A) + L * C2]]
    )
    B = blocks([[constant(y.B1) + B2 * N * D21], [X * constant(x.B1) + L * D21]])
    C = blocks([[constant(y.C1) * Y + D12 * M, constant(x.C1) + D12 * N * C2]])
    D, I = constant(plant.D11) + D12 * N * D21, identity(len(plant.C1))
    if plant.discrete:
        program.require_psd(lower_blocks([P], [A, P], [C, 0, I]))
        gain = program.require_psd(lower_blocks([weight.W], [B, P], [D, 0, I]))
    else:
        rate = float(np.linalg.norm(y.C1, 2)) ** 2 or 1.0
        program.require_psd(lower_blocks([-(A + A.T) / rate], [C / rate**0.5, I]))
        gain = program.require_psd(lower_blocks([weight.W], [B, P]))
    program.minimise(weight.cost, solver)

    X_, Y_, K_, L_, M_, N_ = map(sdp.value, (X, Y, K, L, M, N))
    to_x, to_y = np.linalg.inv(Tx), np.linalg.inv(Ty)
    controller = _recovered(
        plant,
        to_x.T @ X_ @ to_x,
        to_y @ Y_ @ to_y.T,
        to_x.T @ K_ @ to_y.T,
        to_x.T @ L_ @ V,
        U @ M_ @ to_y.T,
        U @ N_ @ V,
    )
    dual = np.zeros((m, m)) if gain.dual is None else hermitian(sdp.value(gain.dual)[:m, :m])
    return WhiteSolution(controller, weight.multiplier(), weight.covariance(dual))


def _unit_basis(M: Array) -> Array:
    """T for which M T has orthonormal columns, at least one."""
    sizes = column_sizes(M)
    _, values, V = np.linalg.svd(M / sizes, full_matrices=False)
    rank = max(int((values > 1e-10 * values[0]).sum()), 1)
    return V[:rank].T / sizes[:, None] / np.where(values > 0, values, 1)[:rank]


def _recovered(plant: Plant, X: Array, Y: Array, K: Array, L: Array, M: Array, N: Array) -> Realization | None:
    """Undo the change of variables, with the factors U = Y^-1 - X and V = Y of I - X Y."""
    A, B, C = plant.A, plant.B2, plant.C2
    try:
        inverse = np.linalg.inv(Y)
        U, Cc = inverse - X, M @ inverse - N @ C
        Bc = np.linalg.solve(U, L - X @ B @ N)
        Ac = np.linalg.solve(U, K @ inverse - X @ (A + B @ Cc) - L @ C)
    except np.linalg.LinAlgError:
        return None
    return Realization(Ac, Bc, Cc, N)
