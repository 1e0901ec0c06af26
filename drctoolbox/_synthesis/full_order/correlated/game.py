"""The Riccati equations of "some controller makes the gain from w to z less than 1", and that controller.

This is the state-space solution of the H-infinity problem, read as two games. In the control game, w maximises and u
minimises |z|^2 - |w|^2, and u knows the state and w. The filter game is the control game of the dual plant.
A controller exists if u wins both, and their Riccati solutions X and Y give X Y a spectral radius below 1.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._linalg.arrays import Array, hermitian, is_positive_definite, whitener
from ...._linalg.lyapunov import decays
from ...._linalg.plant import Plant, observer_controller
from ...._linalg.realization import Realization
from ...._linalg.riccati import StabilisingSolution, output_cost, solve_output_cost


class Game(NamedTuple):
    """The full-information game. Its equilibrium is [w; u] = F x, with the F of the Riccati solution."""

    solution: StabilisingSolution
    reply: Array  # when w leaves its equilibrium by e, u follows with reply e
    slack: Array  # and w loses e' slack e

    def is_won(self, plant: Plant) -> bool:
        """Whether X >= 0 with the right inertia. X >= 0 is tested as stability without w, which needs no tolerance."""
        F1, F2 = np.vsplit(self.solution.F, [len(self.slack)])
        return is_positive_definite(self.slack) and decays(plant.A + plant.B2 @ (F2 - self.reply @ F1))


def central_controller(plant: Plant) -> Realization | None:
    """An unchecked controller for a search, or None where the equations have no solution."""
    with contextlib.suppress(np.linalg.LinAlgError):
        control = solve_game(plant, persist=False)
        if control is None:
            return None
        filter = solve_game(plant.T, persist=False)
        if filter is None:
            return None
        return next(central_controllers(plant, control, filter.solution.X))
    return None


def solve_game(plant: Plant, start: Array | None = None, *, persist: bool) -> Game | None:
    """None if the Riccati equation has no stabilising solution, or if the cost has no minimum in u."""
    nw = plant.B1.shape[1]
    solution = solve_output_cost(plant.to_z(), nw, plant.discrete, start, persist)
    if solution is None or not is_positive_definite(solution.R[nw:, nw:]):
        return None
    return _game(solution, nw)


def game_at(plant: Plant, X: Array) -> Game:
    """The game whose solution X is known, as a continuous plant's is from its bilinear image."""
    nw = plant.B1.shape[1]
    equation = output_cost(plant.to_z(), nw)
    F, R = equation.gain(X, plant.discrete)
    return _game(StabilisingSolution(X, F, R, plant.A + equation.B @ F, [], 0.0), nw)


def central_controllers(plant: Plant, control: Game, Y: Array) -> Iterator[Realization]:
    """The minimum-entropy controller: estimate the game's control in the presence of its worst disturbance.

    The estimator's Riccati solution is Y (I - X Y)^-1. The second controller solves for it afresh; either can be
    the more accurate, and the verifier decides. Raises LinAlgError where the game is lost.
    """
    nw = plant.B1.shape[1]
    nu = plant.B2.shape[1]
    X = control.solution.X
    F1, F2 = np.vsplit(control.solution.F, [nw])
    U = np.linalg.cholesky(control.solution.R[nw:, nw:]).T
    # The output estimation problem: its input is w's deviation from the equilibrium, and its output is u's.
    estimation = plant._replace(
        A=plant.A + plant.B1 @ F1, C1=-U @ F2, C2=plant.C2 + plant.D21 @ F1, D11=-U @ control.reply, D12=U
    ).after(whitener(control.slack))
    equation = output_cost(estimation.T.to_z(), nu)

    def controller(Z: Array) -> Realization:
        F, R = equation.gain(Z, plant.discrete)
        reply = _reply(R, nu)
        observer_gain = (reply @ F[:nu] - F[nu:]).T
        return observer_controller(estimation, F2, observer_gain, np.linalg.solve(U, reply.T))

    Z = hermitian(np.linalg.solve(np.eye(len(X)) - Y @ X, Y))
    yield controller(Z)
    refined = solve_output_cost(estimation.T.to_z(), nu, plant.discrete, Z)
    if refined:
        yield controller(refined.X)


def _game(solution: StabilisingSolution, nw: int) -> Game:
    R = solution.R
    reply = _reply(R, nw)
    return Game(solution, reply, slack=hermitian(-R[:nw, :nw] - R[:nw, nw:] @ reply))


def _reply(R: Array, maximisers: int) -> Array:
    """The map from the first inputs to the others that minimises the quadratic form R."""
    return -np.linalg.solve(R[maximisers:, maximisers:], R[maximisers:, :maximisers])
