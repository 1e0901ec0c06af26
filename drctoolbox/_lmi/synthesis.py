"""Build and solve the synthesis LMIs of a conditioned plant, and recover the controller from their variables."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array
from .._linalg.plant import Plant
from .._linalg.realization import Realization
from .change_of_variables import ClosedLoop
from .completion import complete
from .coordinates import Coordinates
from .elimination import eliminated
from .history import ClosedLoopWithHistory
from .regions import Region
from .solver import Expression, Program, Size, constant, value
from .synthesis_correlated import require_correlated_synthesis
from .synthesis_independent import require_independent_synthesis
from .weight import Weight, weight_size


class Task(NamedTuple):
    """The plant's w is `ambiguity.spread`^-1 times the user's."""

    plant: Plant
    ambiguity: AmbiguitySet
    white: bool
    scalar: bool  # the weight is a multiple of the rough one
    enough: float = 0.0  # a cost that is not to be improved on
    region: Region | None = None
    eliminate: bool = False  # the controller, where the plant is discrete and the disturbance correlated

    def size(self) -> Size:
        plant, m, own = self.plant, self.ambiguity.size, weight_size(self.ambiguity)
        n, nz, k = len(plant.A), len(plant.C1), m * self.ambiguity.lags
        unknowns, s = (n + k) * (n + k + 1), 2 * (n + k)
        if self.eliminate:
            orders = [n + k + m, n + k + m + nz, 2 * n + k]
        else:
            unknowns += (n + k + plant.counts[0]) * (n + k + plant.counts[1])
            orders = [2 * s + nz, s + m + nz] if self.white else [2 * s + m + nz]
            orders += [2 * s] * (self.region is not None)
        return Size(own.unknowns + unknowns, own.entries + sum(order**2 for order in orders))


class LmiSolution(NamedTuple):
    K: Realization | None  # None where the change of variables cannot be undone
    multiplier: Multiplier
    value: float
    status: str


class SynthesisLmi:
    """Scaled by the `rough` weight and an LQG design with a `level`, or by an earlier solution."""

    def __init__(self, task: Task, rough: Array, level: float, earlier: SynthesisLmi | None = None):
        self.task, self.program, ambiguity = task, Program(), task.ambiguity
        self.weight = weight = Weight(self.program, ambiguity, rough, task.scalar)
        plant = task.plant.after(np.linalg.solve(ambiguity.spread, weight.T))
        if earlier is None:
            coordinates = Coordinates.of_rough_design(plant, task.white, level, ambiguity.lags)
        else:
            old = earlier.loop.coordinates
            centred = old.centred_on(value(earlier.loop.X), value(earlier.loop.Y))
            coordinates = Coordinates(
                old.plant.after(np.linalg.solve(earlier.weight.T, weight.T)), centred.Ty, centred.Tx, old.lags
            )
        # An eliminated controller is no part of the solver's problem.
        owner = Program() if task.eliminate else self.program
        self.loop: ClosedLoop = (
            ClosedLoopWithHistory(owner, coordinates)
            if ambiguity.lags
            else ClosedLoop(owner, coordinates, task.white and not plant.discrete)
        )
        self.loop.name_blocks()
        rate = 0.0 if plant.discrete else float(np.linalg.norm(coordinates.y.C1, 2)) ** 2 or 1.0
        if task.eliminate:
            self._require_eliminated(coordinates)
        elif task.white:
            require_independent_synthesis(self.program, self.loop, weight, rate)
        else:
            require_correlated_synthesis(self.program, self.loop, weight, rate)
        if task.region:
            task.region.require(self.program, self.loop, rate)
        if task.enough:
            self.program.require(weight.cost >= task.enough / weight.scale)

    def _require_eliminated(self, coordinates: Coordinates) -> None:
        size = len(coordinates.x.A)
        self._variables = {name: self.program.symmetric(name, size) for name in "XV"} | {"W": self.weight.form}
        for known, products in eliminated(coordinates):
            terms = (constant(factor * L.T) * self._variables[name] * constant(R) for name, factor, L, R in products)
            self.program.require_psd(sum(terms, constant(known)))

    def solve(self, solver: str, gap: float, objective: Expression | None = None) -> LmiSolution:
        """To the relative `gap`. Stopping there keeps the variables, and so K's gains, off the boundary."""
        self._objective = self.weight.cost if objective is None else objective
        status = self.program.minimise(self._objective, solver, gap)
        return self._recovered(self.weight.scale * value(self.weight.cost).item(), status)

    def strictly_feasible(self, optimum: LmiSolution, solver: str, share: float) -> LmiSolution:
        """The last solution, moved inside the constraints for about this `share` of its cost."""
        self.program.move_inside(self._objective, solver, share)
        return self._recovered(optimum.value, optimum.status)

    def _recovered(self, optimum: float, status: str) -> LmiSolution:
        K = None
        with contextlib.suppress(np.linalg.LinAlgError):
            if self.task.eliminate:
                complete(self.loop, value(self._variables["X"]), value(self._variables["V"]), self.weight.form)
            K = self.loop.controller()
        return LmiSolution(K, self.weight.multiplier(), optimum, status)
