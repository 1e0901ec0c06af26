"""Lower bounds: no controller beats LQG for any one disturbance in the set."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.balancing import truncated
from ...._linalg.lqg import LoopDesign, Lqg
from ...._linalg.lyapunov import mean_square
from ...._linalg.plant import Plant
from ...._linalg.realization import Realization, product, total
from ...._worst_case.kinds.kind import CostTerm, joint_filter

# The bound is stationary in the spectrum, so a filter may err by this times the root of tol.
_FILTER_ACCURACY = 0.03
# The loop that the filter is found for must be finer.
_LOOP_ACCURACY = 0.001
# A blended loop keeps at most so many times the plant's states, and so many more.
_ORDER_FACTOR = 4
_SPARE_STATES = 12
# The first step goes this fraction of the way to the LQG loop.
_FIRST_STEP = 0.1
# The length of a step comes from at most so many parabolas.
_MAX_FITS = 3
# Each may shorten the step by the first factor, or lengthen it by the second.
_MAX_SHORTENING = 5
_MAX_LENGTHENING = 3
# A parabola that changes the step by a factor in this range has confirmed it.
_SETTLED = (0.6, 1.6)


class Bound(NamedTuple):
    cost: float
    filter: Realization  # from unit white noise to the disturbance
    lqg: Lqg  # of the plant behind that filter
    design: LoopDesign
    blended: float  # the worst case of the loop that the disturbance was found for


def bounds(plant: Plant, terms: Sequence[CostTerm], own: list[Array], T: Realization, tol: float) -> Iterator[Bound]:
    """First for the worst disturbance of the loop T, and then for those of ever better loops. Raises LinAlgError.

    The bound feels a loop's distance from the optimum far more than the cost does. Since closed loops form a convex
    set (Youla), T can move towards the LQG loop. That is steepest descent, with no limit on the controller's order.
    """

    def cost(loop: Realization) -> float:
        return sum(term(loop.after(term.inputs), mine).cost for term, mine in zip(terms, own))

    def reduced(loop: Realization) -> Realization:
        return truncated(loop, plant.discrete, _LOOP_ACCURACY * tol**0.5, _ORDER_FACTOR * len(plant.A) + _SPARE_STATES)

    step = _FIRST_STEP
    T = reduced(T)
    accuracy = _FILTER_ACCURACY * tol**0.5
    while True:
        G = joint_filter(
            terms, [term.worst_filter(T.after(term.inputs), mine, accuracy) for term, mine in zip(terms, own)]
        )
        lqg = Lqg(plant.filtered(G))
        design = lqg.design(np.eye(G.D.shape[1]))
        bound = Bound(float(np.trace(design.W)), G, lqg, design, blended=cost(T))
        yield bound
        direction = reduced(_moved(plant.closed(design.K), T, -1.0))
        rate_of_fall = 2 * (mean_square(product(T, G), plant.discrete) - bound.cost)
        step = _best_step(cost, T, direction, bound.blended, rate_of_fall, step)
        T = reduced(_moved(T, direction, step))


def _moved(T: Realization, direction: Realization, step: float) -> Realization:
    """T + step direction."""
    return total(T, direction.before(step * np.eye(len(T.C))))


def _best_step(
    cost: Callable[[Realization], float],
    T: Realization,
    direction: Realization,
    present: float,
    rate_of_fall: float,
    step: float,
) -> float:
    """The minimum of a parabola that has the `present` cost and its slope at T, and the true cost at the last step."""
    for _ in range(_MAX_FITS):
        tried = step
        curvature = (cost(_moved(T, direction, tried)) - present + rate_of_fall * tried) / tried**2
        step = rate_of_fall / (2 * curvature) if curvature > 0 else 1.0
        step = float(np.clip(step, tried / _MAX_SHORTENING, min(_MAX_LENGTHENING * tried, 1)))
        if _SETTLED[0] < step / tried < _SETTLED[1]:
            break
    return step
