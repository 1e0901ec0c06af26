"""A first controller against coloured disturbances: the best on the way from LQG to H-infinity."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._linalg.lqg import Lqg
from ...._linalg.peak import sampled_peak
from ...._linalg.plant import Plant
from ...._linalg.realization import Realization
from ..correlated.game import central_controller

_MAX_LEVELS = 8
# A trial lies this far into the wider side of the bracket, as in a golden section search.
_SECTION = 0.4


def best_central(plant: Plant, cost: Callable[[Realization], float], tol: float) -> tuple[Realization, float]:
    """Among the central H-infinity controllers, which are LQG at an infinite level. The plant's w has unit size.

    The search runs over x = (the LQG loop's peak gain / level)^2. Raises LinAlgError if LQG fails.
    """
    K = Lqg(plant).design(np.eye(plant.B1.shape[1])).K
    tried, unit, x = {0.0: (K, cost(K))}, sampled_peak(plant.closed(K), plant.discrete)[0], 1.0
    if tried[0.0][1] == np.inf:
        raise np.linalg.LinAlgError("the LQG loop is not stable")
    for _ in range(_MAX_LEVELS if 0 < unit < np.inf else 0):
        central = central_controller(plant.T.after(np.eye(len(plant.C1)) * x**0.5 / unit).T)
        tried[x] = (central, cost(central)) if central else (K, np.inf)
        points = sorted(tried)
        costs = [tried[point][1] for point in points]
        k = int(np.argmin(costs))
        if k == len(points) - 1:
            x = 2 * points[k]
        elif max(costs[max(k - 1, 0) : k + 2]) <= costs[k] * (1 + tol):
            break
        else:
            x = points[k] + _SECTION * max(points[k + 1] - points[k], points[max(k - 1, 0)] - points[k], key=abs)
    return min(tried.values(), key=lambda pair: pair[1])
