"""Lower bounds: no controller beats LQG for any one disturbance in the set."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.balancing import truncated
from ...._linalg.lqg import LoopDesign, Lqg
from ...._linalg.lyapunov import mean_square
from ...._linalg.plant import Plant
from ...._linalg.realization import Realization, product, total
from ...._worst_case.kinds.kind import CostTerm, joint_filter

# The bound is stationary in the spectrum, so a filter may err by this times the root of tol. Its loop must be finer.
_FILTER_ACCURACY, _LOOP_ACCURACY = 0.03, 0.001
# A blended loop keeps at most so many times the plant's states, and so many more.
_ORDER_FACTOR, _SPARE_STATES = 4, 12
_FIRST_SHARE, _FITS = 0.1, 3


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

    def blend(share: float) -> Realization:
        return total(T, direction.before(share * I))

    def reduced(loop: Realization) -> Realization:
        return truncated(loop, plant.discrete, _LOOP_ACCURACY * tol**0.5, _ORDER_FACTOR * len(plant.A) + _SPARE_STATES)

    I, share, T = np.eye(len(T.C)), _FIRST_SHARE, reduced(T)
    while True:
        filters = (
            term.worst_filter(T.after(term.inputs), mine, _FILTER_ACCURACY * tol**0.5) for term, mine in zip(terms, own)
        )
        G = joint_filter(terms, filters)
        lqg = Lqg(plant.filtered(G))
        design = lqg.design(np.eye(G.D.shape[1]))
        yield (bound := Bound(float(np.trace(design.W)), G, lqg, design, here := cost(T)))
        direction = reduced(total(plant.closed(design.K), T.before(-I)))
        slope = 2 * (mean_square(product(T, G), plant.discrete) - bound.cost)
        for _ in range(_FITS):  # of a parabola along the line
            curvature, tried = (cost(blend(share)) - here + slope * share) / share**2, share
            share = float(np.clip(slope / (2 * curvature) if curvature > 0 else 1, share / 5, min(3 * share, 1)))
            if 0.6 < share / tried < 1.6:
                break
        T = reduced(blend(share))
