"""The eliminated synthesis LMIs, solved by our own interior-point method.

A general solver spends nearly all its time on the Newton system, at a cost of unknowns^2 times entries. From the
factors of each term, the same system takes a few Kronecker products and one Cholesky factorisation.
"""

from __future__ import annotations

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.interior_point import KroneckerTerm, LmiBlocks, minimise, to_vector
from .._linalg.plant import Plant
from .coordinates import Coordinates
from .elimination import Inequality, eliminated
from .multiplier_space import MultiplierSpace
from .weight import history_forms


def cheapest_weight(plant: Plant, ambiguity: AmbiguitySet, rough: Multiplier, level: float, gap: float) -> Multiplier:
    """For a discrete plant whose w is `ambiguity.spread`^-1 times the user's. The result is still to be tested."""
    space = MultiplierSpace(ambiguity, rough)
    plant = plant.after(np.linalg.solve(ambiguity.spread, space.T))
    coordinates = Coordinates.of_rough_design(plant, False, level, ambiguity.lags)
    c, own = space.objective()
    unit = to_vector(np.eye(len(coordinates.x.A)))
    places = {name: slice(len(c) + k * len(unit), len(c) + (k + 1) * len(unit)) for k, name in enumerate("XV")}
    groups = [_as_blocks(inequality, space, places) for inequality in eliminated(coordinates)]
    start = np.concatenate([space.start(), unit, unit])
    return space.multiplier(minimise(np.append(c, [0 * unit] * 2), None, groups + own, start, gap).x)


def _as_blocks(inequality: Inequality, space: MultiplierSpace, places: dict[str, slice]) -> LmiBlocks:
    terms, dense = [], np.zeros((len(space.M), 1, *inequality.constant.shape))
    for name, factor, L, R in inequality.products:
        if name == "W":
            dense[:, 0] += factor * L.T @ history_forms(space.T.T @ space.M @ space.T) @ R
            L = R = L[-space.ambiguity.size :]
        left = L[None]
        terms.append(KroneckerTerm(places.get(name, space.W), left, left if R is L else R[None], factor))
    return LmiBlocks(inequality.constant[None], space.mu, dense, tuple(terms))
