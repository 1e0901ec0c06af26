"""The one search over a structure: a short descent from every start, and a long one from the best few."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._errors import DesignError
from ..._inputs import as_count, as_generator
from ..._linalg.arrays import Array
from ..._linalg.realization import instability
from ..._linalg.structure import mode_text
from ..._progress import Progress
from ..._types import Seed
from ..descent.bfgs import Function
from ..descent.landscape import Landscape, Run, stalled
from ..descent.terms import PeakTerm
from ..executors import checked_executor, in_order
from ..preparation import Design
from .stabilise import stabilised

# Each random start is the best of so many draws, whose sizes scatter by this factor around the typical ones.
RANDOM_STARTS, _DRAWS, _SCATTER = 4, 8, 6.0
# If no start leads to a stable loop, there are so many more rounds of them.
_MORE_ROUNDS = 4
_POLISHED = 2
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


class Effort(NamedTuple):
    seed: int
    executor: Executor | None
    starts: int = RANDOM_STARTS

    @classmethod
    def checked(cls, rng: Seed, executor: Executor | None, starts: int = RANDOM_STARTS) -> Effort:
        seed = 0 if rng is None else int(as_generator(rng).integers(2**32))
        return cls(seed, checked_executor(executor), as_count(starts, "starts"))


class Terrain(NamedTuple):
    """`typical` holds the parameters' likely sizes, and `rate` the loop's. A cost of `enough` ends a descent."""

    landscape: Landscape
    typical: Array
    rate: float
    enough: float

    @property
    def is_smoothed(self) -> bool:
        return any(isinstance(term, PeakTerm) and term.has_weight for term in self.landscape.terms)

    def descended(self, run: Run, steps: int, window: int, share: float, penalty: Function | None = None) -> Run:
        def is_enough(costs: list[float]) -> bool:
            return costs[-1] <= self.enough or stalled(costs, window, share)

        return self.landscape.descended(run, self.landscape.affordable(steps), is_enough, penalty)

    def restraint(self, parameters: Array) -> tuple[float, Array]:
        """A penalty that grows with the logarithm of the parameters' size, and its gradient."""
        x = parameters / self.typical
        return _RESTRAINT / 2 * float(np.log1p(x @ x)), _RESTRAINT * x / self.typical / (1 + x @ x)

    def size(self, parameters: Array) -> float:
        """What makes a controller hard to implement: large gains, and fast poles."""
        poles = np.linalg.eigvals(self.landscape.closed(parameters).A) * (not self.landscape.loop.discrete)
        return max(abs(parameters / self.typical).max(initial=1.0), abs(poles).max(initial=0) / self.rate)


class Found(NamedTuple):
    parameters: Array
    cost: float
    steps: int
    pole: complex = np.inf  # the worst, if the loop is not stable


def _explored(terrain: Terrain, draws: Sequence[Array]) -> Found:
    """At module level, and with terms of its own, so that it gives the same in any thread or process."""
    terrain = copy.deepcopy(terrain)
    landscape = terrain.landscape
    with np.errstate(all="ignore"):
        run = min(map(landscape.settled, draws), key=lambda run: run.cost)
        if run.cost == np.inf:
            reached, pole = stabilised(landscape, run.parameters, terrain.typical, terrain.rate)
            if (run := landscape.settled(reached)).cost == np.inf:
                return Found(reached, np.inf, 0, pole)
        landscape.smooth(_SMOOTHINGS[0] * terrain.is_smoothed)
        for _ in ("as scaled at the start", "as scaled nearer the optimum"):
            run = terrain.descended(run, *_SHORT)
        landscape.smooth(0.0)
        return Found(run.parameters, landscape.settled(run.parameters).cost, run.steps)


def _polished(terrain: Terrain, found: Found) -> list[Found]:
    """The way to the optimum and, where that is at large gains, the way back from it under a small penalty."""
    terrain = copy.deepcopy(terrain)
    landscape = terrain.landscape
    with np.errstate(all="ignore"):
        run = landscape.settled(found.parameters)
        for smoothing in _SMOOTHINGS * terrain.is_smoothed:
            landscape.smooth(smoothing)
            run = terrain.descended(run, *_SMOOTHED)
        landscape.smooth(0.0)
        run = terrain.descended(run, *_LONG)
        path = run.path
        if path and terrain.size(run.parameters) > _LARGE:
            run = terrain.descended(run, *_RETREAT, terrain.restraint)
        return [Found(*point, run.steps) for point in path + run.path] or [found]


def search(terrain: Terrain, starts: Sequence[Sequence[Array]], effort: Effort, progress: Progress) -> list[Found]:
    """Stable points, the preferred ones first. Each start is the best of some points. Raises DesignError."""
    rng, typical, found = np.random.default_rng(effort.seed), terrain.typical, []

    def draws() -> list[Array]:
        return [typical * _SCATTER ** rng.normal() * rng.normal(size=len(typical)) for _ in range(_DRAWS)]

    tasks = [start for start in starts if start]
    for _ in range(1 + _MORE_ROUNDS):
        tasks += [draws() for _ in range(effort.starts if len(typical) else 0)]
        for one in in_order(_explored, [(terrain, task) for task in tasks], effort.executor):
            found.append(one)
            progress.note(f"start {len(found)}: " + (f"cost {one.cost:.7g}" if one.cost < np.inf else "not stable"))
        if stable := sorted((one for one in found if one.cost < np.inf), key=lambda one: one.cost):
            break
        tasks = []
    else:
        raise _failure(terrain, found)
    points: list[Found] = []
    for path in in_order(_polished, [(terrain, one) for one in stable[:_POLISHED]], effort.executor):
        points += path
        progress.iterations += path[-1].steps
        progress.note(f"refined: cost {path[-1].cost:.7g}")
    progress.iterations += sum(one.steps for one in found)
    return _ranked(terrain, points + stable)


def _ranked(terrain: Terrain, points: list[Found]) -> list[Found]:
    """Some optima are only approached as a gain grows without bound. The last 0.1% is not worth that.

    After the choice come ever dearer points, in case rounding keeps the verifier from confirming it.
    """
    points = sorted(points, key=lambda point: point.cost)
    close = [point for point in points if point.cost <= points[0].cost * (1 + _NOT_WORTH)]
    sizes = [terrain.size(point.parameters) for point in close]
    first = int(np.argmin(sizes)) if _SMALLER * min(sizes) < sizes[0] else 0
    return [points[first], *(points[2**k] for k in range(len(points).bit_length()) if 2**k < len(points)), points[-1]]


def _failure(terrain: Terrain, found: list[Found]) -> DesignError:
    discrete = terrain.landscape.loop.discrete
    pole = min((one.pole for one in found), key=lambda pole: float(instability(np.array(pole), discrete)))
    reached = (
        f"at best, the loop kept a pole at {mode_text(pole, terrain.rate)}" if np.isfinite(pole) else "all ill posed"
    )
    return DesignError(
        f"no stabilising controller of this structure was found from {len(found)} starts: {reached}. The search is "
        "local, so one may still exist. Try other starts with rng=, or more states or free parameters"
    )


def confirmed(points: list[Found], verify: Callable[[Array], Design | None]) -> tuple[Array, Design]:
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
