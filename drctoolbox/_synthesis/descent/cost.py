"""The cost as a function of a controller's parameters, and a run of BFGS on it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from ..._linalg.arrays import Array, is_singular
from ..._linalg.precise import around_gain
from ..._linalg.realization import Realization, partitioned, product, system_matrix
from ..._linalg.response import ModalResponse, Response, covering_grid
from ..._worst_case.kinds.kind import CostTerm, joint_filter
from .bfgs import descend
from .steps import Effect, StepUnits

# The units of the steps come from so many frequencies.
_GRID_POINTS = 40
# The response around a large controller has many entries, so it is evaluated at only so many frequencies at once.
_POINTS_AT_ONCE = 30
# A step costs the cube of the loop's order. Beyond this order the steps are rationed.
_CHEAP_STATES = 80
_FEWEST_STEPS = 10


class ControllerStructure(Protocol):
    """A family of controllers of one order."""

    order: int

    def matrix(self, parameters: Array) -> Array:
        """[[A, B], [C, D]] of the controller."""
        ...

    def jacobian(self, parameters: Array) -> Array | scipy.sparse.csr_array:
        """Of that matrix's entries, row by row."""
        ...


class Run(NamedTuple):
    parameters: Array
    own: list[Array]  # the parameters of each term
    cost: float


class Loop:
    """A plant in feedback with any controller of one order, which is a static gain on the plant with more states."""

    def __init__(self, P: Realization, nmeas: int, ncon: int, order: int, discrete: bool):
        self.discrete = discrete
        self.states = len(P.A) + order
        self.open, self.left, self.right, self.inner = around_gain(P, nmeas, ncon, order)

    def closed(self, K: Array) -> tuple[Realization, Array, Array]:
        """The loop, and the factors by which a change dK changes its matrix: left dK right."""
        left = self.left
        right = self.right
        if self.inner.any():
            return_difference = np.eye(len(K.T)) - self.inner @ K
            if is_singular(return_difference):
                raise np.linalg.LinAlgError("the loop is ill posed")
            right = np.linalg.solve(return_difference, right)
            left = left + left @ K @ np.linalg.solve(return_difference, self.inner)
        return partitioned(self.open + self.left @ K @ right, self.states), left, right

    def paths(self, K: Array, G: Realization) -> tuple[Realization, Realization, Realization]:
        """From a signal added to K's outputs to z, from w = G v to K's inputs, and from the first to the last.

        K's states count among its inputs, and their updates among its outputs.
        """
        T, left, right = self.closed(K)
        n = self.states
        to_z = Realization(T.A, left[:n], T.C, left[n:])
        from_v = product(Realization(T.A, T.B, right[:, :n], right[:, n:]), G)
        direct = np.linalg.solve(np.eye(len(K.T)) - self.inner @ K, self.inner)
        around = Realization(T.A, left[:n], right[:, :n], direct)
        return to_z, from_v, around


class LoopCost:
    """The sum of the terms, as a function of the parameters of a controller in this loop."""

    def __init__(self, loop: Loop, structure: ControllerStructure, terms: Sequence[CostTerm]):
        self.loop = loop
        self.structure = structure
        self.terms = terms

    def closed(self, parameters: Array) -> Realization:
        return self.loop.closed(self.structure.matrix(parameters))[0]

    def smooth(self, smoothing: float) -> None:
        for term in self.terms:
            term.smoothing = smoothing

    def run_at(self, parameters: Array) -> Run:
        """This controller, with the terms' own parameters chosen for it."""
        with contextlib.suppress(np.linalg.LinAlgError):
            T = self.closed(parameters)
            own = [term.start(T.after(term.inputs)) for term in self.terms]
            return Run(parameters, own, self.evaluate(parameters, own)[0])
        return Run(parameters, [], np.inf)

    def evaluate(self, parameters: Array, own: list[Array]) -> tuple[float, Array]:
        """The cost, and its gradient for the parameters and then the terms' own. inf if the loop is not stable."""
        with contextlib.suppress(np.linalg.LinAlgError):
            T, left, right = self.loop.closed(self.structure.matrix(parameters))
            n = len(T.A)
            gradient = np.zeros(self.loop.open.shape)
            if np.isfinite(system_matrix(T)).all():
                evaluations = [term(T.after(term.inputs), mine) for term, mine in zip(self.terms, own)]
                for term, part in zip(self.terms, evaluations):
                    gradient[:, :n] += part.gradient[:, :n]
                    gradient[:, n:] += part.gradient[:, n:] @ term.inputs.T
                slope = (left.T @ gradient @ right.T).ravel() @ self.structure.jacobian(parameters)
                cost = sum(part.cost for part in evaluations)
                if cost >= 0 and np.isfinite(slope).all():
                    return cost, np.concatenate([slope, *(part.own_gradient for part in evaluations)])
        return np.inf, np.zeros(len(parameters) + sum(map(len, own)))

    def step_units(self, parameters: Array) -> StepUnits:
        typical = joint_filter(self.terms, (term.typical() for term in self.terms))
        K = self.structure.matrix(parameters)
        discrete = self.loop.discrete
        to_z, from_w, around = self.loop.paths(K, typical)
        response = Response(product(self.closed(parameters), typical), discrete, entrywise=False)
        grid = covering_grid(response.poles, discrete, _GRID_POINTS)
        # Noise counts by bandwidth. A peak can be anywhere, so there every point counts alike.
        weights = np.gradient(grid) if all(term.is_noise for term in self.terms) else np.ones(len(grid))
        weights = weights / (weights @ (abs(response(grid)) ** 2).sum(axis=(1, 2)) or 1.0)
        left = Response(to_z, discrete, entrywise=False)(grid)
        right = Response(from_w, discrete, entrywise=False)(grid)
        effect = Effect(left, right, weights)
        loop_response = ModalResponse(around, discrete)
        pieces = np.array_split(grid, 1 + len(grid) // _POINTS_AT_ONCE)
        loop_gains = np.max([abs(loop_response(piece)).max(axis=0) for piece in pieces], axis=0)
        return StepUnits([effect], loop_gains, self.structure.order, self.structure.jacobian(parameters))

    def descended(self, run: Run, steps: int, enough: Callable[[list[float]], bool]) -> Run:
        """BFGS on the logarithm of the cost, until the values are `enough`."""
        start, own, _ = run
        count = len(start)
        ends_of_own = np.cumsum([len(mine) for mine in own])[:-1]
        if run.cost == np.inf:
            return run
        try:
            units = self.step_units(start)
        except (np.linalg.LinAlgError, ValueError):  # scipy raises the second where rounding has overflowed
            return run._replace(cost=self.evaluate(start, own)[0])

        def point(x: Array) -> tuple[Array, list[Array]]:
            return start + units.change(x[:count]), np.split(np.concatenate(own) + x[count:], ends_of_own)

        def function(x: Array) -> tuple[float, Array]:
            cost, gradient = self.evaluate(*point(x))
            gradient = gradient / (cost or np.inf)
            return np.log(cost), np.append(units.slope(gradient[:count]), gradient[count:])

        costs = []
        for reached in descend(function, np.zeros(count + sum(map(len, own))), steps):
            costs.append(float(np.exp(reached.value)))
            if enough(costs):
                break
        return Run(*point(reached.x), costs[-1])


def affordable_steps(steps: int, states: int) -> int:
    return max(int(steps * min(1.0, (_CHEAP_STATES / max(states, 1)) ** 3)), _FEWEST_STEPS)


def stalled(costs: list[float], window: int, improvement: float) -> bool:
    """Whether the last `window` steps together have lowered the cost by less than this fraction."""
    return len(costs) > window and costs[-1] >= (1 - improvement) * costs[-1 - window]
