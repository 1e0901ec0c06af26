"""The paper's two theorems on robust synthesis: build and solve their LMIs, and recover the controller.

P, A, B, C and D are those of the closed loop after the change of variables. Only lower triangles are shown.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array
from .._linalg.plant import Plant
from .._linalg.realization import Realization
from .change_of_variables import ClosedLoop, ClosedLoopWithHistory
from .coordinates import Coordinates
from .elimination import complete, require_eliminated
from .regions import Region
from .solver import Expression, Program, Size, blocks, identity, lower_blocks, value
from .weight import Weight, weight_size


class Task(NamedTuple):
    """What the LMIs are to solve. The plant's w is `ambiguity.spread`^-1 times the user's."""

    plant: Plant
    ambiguity: AmbiguitySet
    white: bool
    scalar: bool  # the weight is a multiple of the rough one
    enough: float = 0.0  # a cost that is not to be improved on
    region: Region | None = None
    eliminate: bool = False  # the controller's variables, where the plant is discrete and the disturbance correlated

    def size(self) -> Size:
        n = len(self.plant.A)
        nz = len(self.plant.C1)
        nw = self.ambiguity.size
        states = n + nw * self.ambiguity.lags  # with w's history
        unknowns = states * (states + 1)  # X and Y
        if self.eliminate:
            orders = [states + nw, states + nw + nz, states + n]
        else:
            nmeas, ncon = self.plant.counts
            unknowns += (states + nmeas) * (states + ncon)  # K, L, M and N
            loop = 2 * states
            orders = [2 * loop + nz, loop + nw + nz] if self.white else [2 * loop + nw + nz]
            if self.region is not None:
                orders.append(2 * loop)
        of_weight = weight_size(self.ambiguity)
        return Size(of_weight.unknowns + unknowns, of_weight.entries + sum(order**2 for order in orders))


class LmiSolution(NamedTuple):
    K: Realization | None  # None where the change of variables cannot be undone
    multiplier: Multiplier
    value: float
    status: str


class SynthesisLmi:
    """The LMIs of a task, in coordinates that suit the solver.

    w is scaled by the `rough` weight. The states are scaled by an `earlier` solution if there is one, and otherwise by
    an LQG design with this much `noise` on everything.
    """

    def __init__(self, task: Task, rough: Array, noise: float, earlier: SynthesisLmi | None = None):
        self.task = task
        self.program = program = Program()
        self.weight = weight = Weight(program, task.ambiguity, rough, task.scalar)
        if earlier is None:
            plant = task.plant.after(np.linalg.solve(task.ambiguity.spread, weight.T))
            coordinates = Coordinates.of_rough_design(plant, noise, task.ambiguity.lags, white=task.white)
        else:
            coordinates = earlier._centred_coordinates(weight)
        self.loop = loop = self._closed_loop(coordinates)

        # The time scale of a continuous loop only scales the inequalities. That of a discrete loop is given as 0.
        rate = 0.0
        if not task.plant.discrete:
            rate = float(np.linalg.norm(coordinates.y.C1, 2)) ** 2 or 1.0
        if task.eliminate:
            self._X, self._V = require_eliminated(program, coordinates, weight)
        elif task.white:
            _require_independent_synthesis(program, loop, weight, rate)
        else:
            _require_correlated_synthesis(program, loop, weight, rate)
        if task.region:
            task.region.require(program, loop, rate)
        if task.enough:
            program.require(weight.cost >= task.enough / weight.scale)

    def solve(self, solver: str, gap: float, objective: Expression | None = None) -> LmiSolution:
        """Solve to the relative `gap`. Stopping there keeps the variables, and so K's gains, off the boundary."""
        self._objective = self.weight.cost if objective is None else objective
        status = self.program.minimise(self._objective, solver, gap)
        optimum = self.weight.solved_cost()
        return LmiSolution(self._controller(), self.weight.multiplier(), optimum, status)

    def strictly_feasible(self, optimum: LmiSolution, solver: str, fraction: float) -> LmiSolution:
        """The last solution, moved inside the constraints for about this `fraction` of its cost."""
        self.program.move_inside(self._objective, solver, fraction)
        return optimum._replace(K=self._controller(), multiplier=self.weight.multiplier())

    def _closed_loop(self, coordinates: Coordinates) -> ClosedLoop:
        task = self.task
        # An eliminated controller is no part of the solver's problem.
        owner = Program() if task.eliminate else self.program
        loop: ClosedLoop
        if task.ambiguity.lags:
            loop = ClosedLoopWithHistory(owner, coordinates)
        else:
            loop = ClosedLoop(owner, coordinates, strictly_proper=task.white and not task.plant.discrete)
        loop.name_blocks()
        return loop

    def _centred_coordinates(self, weight: Weight) -> Coordinates:
        """The coordinates in which this solution's X and Y are I, with w scaled for another weight."""
        centred = self.loop.coordinates.centred_on(value(self.loop.X), value(self.loop.Y))
        plant = centred.plant.after(np.linalg.solve(self.weight.T, weight.T))
        return Coordinates(plant, centred.Ty, centred.Tx, centred.lags)

    def _controller(self) -> Realization | None:
        try:
            if self.task.eliminate:
                complete(self.loop, value(self._X), value(self._V), self.weight.form)
            return self.loop.controller()
        except np.linalg.LinAlgError:
            return None


def _require_correlated_synthesis(program: Program, loop: ClosedLoop, weight: Weight, rate: float) -> None:
    """The paper's theorem "Robust synthesis 1", for correlated disturbances. With W = gamma^2 I it is H-infinity.

    The optimal cost is the least cost of a weight W for which

        [ P             ]                              [ -A - A'        ]
        [ 0   W         ]                              [ -B'      W     ] >= 0,   P >= 0.
        [ A   B   P     ] >= 0,   or if continuous     [  C       D   I ]
        [ C   D   0   I ]
    """
    P, A, B, C, D = loop.P, loop.A, loop.B, loop.C, loop.D
    W = weight.form
    I = identity(D.shape[0])
    if not rate:
        program.require_psd(lower_blocks([loop.supply(W)], [blocks([[A, B]]), P], [blocks([[C, D]]), 0, I]))
    else:
        A, B, C = A / rate, B / rate**0.5, C / rate**0.5
        program.require_psd(lower_blocks([-A - A.T], [-B.T, W], [C, D, I]))
        program.require_psd(P)


def _require_independent_synthesis(program: Program, loop: ClosedLoop, weight: Weight, rate: float) -> None:
    """The paper's theorem "Robust synthesis 2", for independent disturbances. At radius 0 it is H2.

    The optimal cost is the least cost of a weight W for which

        [ P         ]         [ W         ]                            [ -A - A'    ]         [ W     ]
        [ A   P     ] >= 0,   [ B   P     ] >= 0,   or if continuous   [  C       I ] >= 0,   [ B   P ] >= 0,   D = 0.
        [ C   0   I ]         [ D   0   I ]
    """
    P, A, B, C, D = loop.P, loop.A, loop.B, loop.C, loop.D
    W = weight.W
    I = identity(D.shape[0])
    if not rate:
        program.require_psd(lower_blocks([P], [A, P], [C, 0, I]))
        program.require_psd(lower_blocks([W], [B, P], [D, 0, I]))
    else:
        A, C = A / rate, C / rate**0.5
        program.require_psd(lower_blocks([-A - A.T], [C, I]))
        program.require_psd(lower_blocks([W], [B, P]))
