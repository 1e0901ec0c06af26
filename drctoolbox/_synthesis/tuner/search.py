"""The one search over a structure: a short descent from every start, and a long one from the best few."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DesignError
from ..._interface.inputs import as_count, as_generator
from ..._interface.progress import Progress
from ..._interface.types import Seed
from ..._linalg.arrays import Array
from ..._linalg.realization import instability
from ..._linalg.structure import mode_text
from ..descent.bfgs import Function
from ..descent.cost import LoopCost, Run, stalled
from ..full_order.preparation import Design
from .executors import checked_executor, in_order
from .stabilise import stabilised

# Each random start is the best of so many draws, whose sizes scatter by this factor around the typical ones.
RANDOM_STARTS, _DRAWS, _SCATTER = 4, 8, 6.0
# If no start leads to a stable loop, there are so many more rounds of them.
_MORE_ROUNDS = 4
# All starts get a glance, so many go on to a short descent, and so many of those to a long one.
_GLANCE, _PURSUED, _POLISHED = (10, 5, 1e-2), 3, 2
# A start within this share of a better one has found the same minimum.
_SAME = 1e-3
# The gains are rescaled by this factor, at most so many times, while each gains this share.
_LOUDER, _RESCALINGS, _RESCALING_GAIN = 3.0, 20, 0.02
# (most steps, window, share): a descent ends once the steps in the window together gain less than that share.
_SHORT, _LONG = (60, 10, 3e-3), (400, 15, 2e-6)
# Kinks are rounded off this much first, where the weight has parameters too. There, a share below this is too slow.
_SMOOTHINGS, _SMOOTHED = (0.1, 0.02, 0.004), (200, 10, 1e-4)
# A point this share dearer than the best replaces it if its gains or poles are this many times smaller.
_NOT_WORTH, _SMALLER = 1e-3, 3.0
# Beyond this many times their typical size, such a point is looked for. Where the cost falls like 1 / gain, the
# penalty then gives up its own share of it.
_LARGE, _RESTRAINT, _RETREAT = 20.0, 7e-4, (150, 15, 2e-5)
# The verifier confirms a point if it finds at most this share more than the search did.
_CONFIRMED = 1e-3
# So many starts take minutes for a single gain, and hours for a real problem.
_MAX_STARTS = 10_000


class Effort(NamedTuple):
    seed: int
    executor: Executor | None
    starts: int = RANDOM_STARTS

    @classmethod
    def checked(cls, rng: Seed, executor: Executor | None, starts: int = RANDOM_STARTS) -> Effort:
        seed = 0 if rng is None else int(as_generator(rng).integers(2**32))
        return cls(seed, checked_executor(executor), as_count(starts, "starts", most=_MAX_STARTS))


class TuningProblem(NamedTuple):
    """`typical` holds the parameters' likely sizes, and `rate` the loop's. A cost of `enough` ends a descent."""

    loop_cost: LoopCost
    typical: Array
    rate: float
    enough: float

    @property
    def is_smoothed(self) -> bool:
        return self.loop_cost.is_smoothed

    def descended(self, run: Run, steps: int, window: int, share: float, penalty: Function | None = None) -> Run:
        def is_enough(costs: list[float]) -> bool:
            return costs[-1] <= self.enough or stalled(costs, window, share)

        return self.loop_cost.descended(run, self.loop_cost.affordable(steps), is_enough, penalty)

    def rescaled(self, run: Run) -> Run:
        """With the gains multiplied or divided as long as that pays. BFGS crosses decades only slowly."""
        for factor in (_LOUDER, 1 / _LOUDER):
            for _ in range(_RESCALINGS if run.cost < np.inf and len(run.parameters) else 0):
                tried = [
                    (self.loop_cost.evaluate(x, run.own)[0], x)
                    for x in self.loop_cost.structure.louder(run.parameters, factor)
                ]
                cost, x = min(tried, key=lambda pair: pair[0])
                if not cost < (1 - _RESCALING_GAIN) * run.cost:
                    break
                run = run._replace(parameters=x, cost=cost)
        return run

    def restraint(self, parameters: Array) -> tuple[float, Array]:
        """A penalty that grows with the logarithm of the parameters' size, and its gradient."""
        x = parameters / self.typical
        return _RESTRAINT / 2 * float(np.log1p(x @ x)), _RESTRAINT * x / self.typical / (1 + x @ x)

    def size(self, parameters: Array) -> float:
        """What makes a controller hard to implement: large gains, and fast poles."""
        poles = np.linalg.eigvals(self.loop_cost.closed(parameters).A) * (not self.loop_cost.loop.discrete)
        return max(abs(parameters / self.typical).max(initial=1.0), abs(poles).max(initial=0) / self.rate)


class Candidate(NamedTuple):
    parameters: Array
    cost: float
    steps: int
    pole: complex = np.inf  # the worst, if the loop is not stable


def _explored(tuning: TuningProblem, draws: Sequence[Array], limits: tuple[int, int, float]) -> Candidate:
    """At module level, and with terms of its own, so that it gives the same in any thread or process."""
    tuning = copy.deepcopy(tuning)
    loop_cost = tuning.loop_cost
    with np.errstate(all="ignore"):
        run = min(map(loop_cost.run_at, draws), key=lambda run: run.cost)
        if run.cost == np.inf:
            reached, pole = stabilised(loop_cost, run.parameters, tuning.typical, tuning.rate)
            if (run := loop_cost.run_at(reached)).cost == np.inf:
                return Candidate(reached, np.inf, 0, pole)
        loop_cost.smooth(_SMOOTHINGS[0] * tuning.is_smoothed)
        run = tuning.descended(tuning.rescaled(run._replace(cost=loop_cost.evaluate(*run[:2])[0])), *limits)
        loop_cost.smooth(0.0)
        return Candidate(run.parameters, loop_cost.run_at(run.parameters).cost, run.steps)


def _polished(tuning: TuningProblem, found: Candidate) -> list[Candidate]:
    """The way to the optimum and, where that is at large gains, the way back from it under a small penalty."""
    tuning = copy.deepcopy(tuning)
    loop_cost = tuning.loop_cost
    with np.errstate(all="ignore"):
        run = tuning.rescaled(loop_cost.run_at(found.parameters))
        for smoothing in _SMOOTHINGS * tuning.is_smoothed:
            loop_cost.smooth(smoothing)
            run = tuning.descended(run, *_SMOOTHED)
        loop_cost.smooth(0.0)
        run = tuning.descended(run, *_LONG)
        path = run.path
        if path and tuning.size(run.parameters) > _LARGE:
            run = tuning.descended(run, *_RETREAT, tuning.restraint)
        return [Candidate(*point, run.steps) for point in path + run.path] or [found]


def explore(
    tuning: TuningProblem,
    starts: Sequence[Sequence[Array]],
    effort: Effort,
    progress: Progress,
    rounds: int = _MORE_ROUNDS,
) -> list[Candidate]:
    """Stable points after a short descent, the best first. Each start is the best of some points."""
    rng, typical, found = np.random.default_rng(effort.seed), tuning.typical, []

    def draws() -> list[Array]:
        return [typical * _SCATTER ** rng.normal() * rng.normal(size=len(typical)) for _ in range(_DRAWS)]

    tasks = [start for start in starts if start]
    for _ in range(1 + rounds):
        tasks += [draws() for _ in range(effort.starts if len(typical) else 0)]
        for one in in_order(_explored, [(tuning, task, _GLANCE) for task in tasks], effort.executor):
            found.append(one)
            progress.iterations += one.steps
            progress.note(f"start {len(found)}: " + (f"cost {one.cost:.7g}" if one.cost < np.inf else "not stable"))
        if stable := sorted((one for one in found if one.cost < np.inf), key=lambda one: one.cost):
            pursued = [(tuning, [one.parameters], _SHORT) for one in _distinct(stable)[:_PURSUED]]
            further = list(in_order(_explored, pursued, effort.executor))
            progress.iterations += sum(one.steps for one in further)
            return sorted(further, key=lambda one: one.cost) + stable
        tasks = []
    raise _failure(tuning, found)


def search(
    tuning: TuningProblem, starts: Sequence[Sequence[Array]], effort: Effort, progress: Progress
) -> list[Candidate]:
    """Stable points, the preferred ones first. Raises DesignError."""
    stable = explore(tuning, starts, effort, progress)
    points: list[Candidate] = []
    for path in in_order(_polished, [(tuning, one) for one in _distinct(stable[:_POLISHED])], effort.executor):
        points += path
        progress.iterations += path[-1].steps
        progress.note(f"refined: cost {path[-1].cost:.7g}")
    return _ranked(tuning, points + stable)


def _distinct(ordered: list[Candidate]) -> list[Candidate]:
    return [one for k, one in enumerate(ordered) if k == 0 or one.cost > (1 + _SAME) * ordered[k - 1].cost]


def _ranked(tuning: TuningProblem, points: list[Candidate]) -> list[Candidate]:
    """Some optima are only approached as a gain grows without bound. The last 0.1% is not worth that.

    After the choice come ever dearer points, in case rounding keeps the verifier from confirming it.
    """
    points = sorted(points, key=lambda point: point.cost)
    close = [point for point in points if point.cost <= points[0].cost * (1 + _NOT_WORTH)]
    sizes = [tuning.size(point.parameters) for point in close]
    first = int(np.argmin(sizes)) if _SMALLER * min(sizes) < sizes[0] else 0
    return [points[first], *(points[2**k] for k in range(len(points).bit_length()) if 2**k < len(points)), points[-1]]


def _failure(tuning: TuningProblem, found: list[Candidate]) -> DesignError:
    discrete = tuning.loop_cost.loop.discrete
    pole = min((one.pole for one in found), key=lambda pole: float(instability(np.array(pole), discrete)))
    reached = (
        f"at best, the loop kept a pole at {mode_text(pole, tuning.rate)}" if np.isfinite(pole) else "all ill posed"
    )
    return DesignError(
        f"no stabilising controller of this structure was found from {len(found)} starts: {reached}. The search is "
        "local, so one may still exist. Try other starts with rng=, or more states or free parameters"
    )


def confirmed(points: list[Candidate], verify: Callable[[Array], Design | None]) -> tuple[Array, Design]:
    """The first point that holds what the search saw in it, or else the one with the least verified cost."""
    designs = []
    for point in points:
        if design := verify(point.parameters):
            designs.append((point.parameters, design))
            if designs[-1][1].proof.cost <= point.cost * (1 + _CONFIRMED):
                break
    if not designs:
        raise DesignError("the search found stable loops, but none could be verified: all are at the mercy of rounding")
    return min(designs, key=lambda pair: pair[1].proof.cost)
