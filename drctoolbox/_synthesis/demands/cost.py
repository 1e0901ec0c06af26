"""One smooth function for the worst cost over some plants, and for all the demands on them.

With the temperature t, the logarithms c of the costs, and the share g by which each demand is missed,

    log F = t log sum exp(c / t) + rho t sum log(1 + exp(g / t)).

As t falls this tends to the worst cost plus an exact penalty (Nocedal and Wright, Numerical Optimization, 17.2).
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..._linalg.arrays import Array
from ..._linalg.realization import Realization, system_matrix
from ..._lmi.regions import Region
from ..descent.cost import Loop, LoopCost, Run
from ..descent.terms import CostTerm, PeakTerm

# The penalty rho is exact while a demand's price, in percent of the cost per percent, is below half of it.
_PENALTY = 10.0
# The temperature is this share of the smoothing, and never below the second.
_HEAT, _COLDEST = 0.2, 3e-4
_FAR = 200.0


class Target(NamedTuple):
    """The sum of the terms on these outputs. With a `bound` it is a demand, and otherwise the cost."""

    rows: Array
    terms: list[CostTerm]
    bound: float


class DemandCost(LoopCost):
    """`plain` is the cost of the first plant without demands, which scales the steps."""

    is_smoothed = True

    def __init__(self, plain: LoopCost, loops: Sequence[Loop], targets: Sequence[Target], region: Region | None):
        super().__init__(plain.loop, plain.structure, plain.terms)
        self.loops, self._region, self._temperature = list(loops), region, _COLDEST
        self._targets = [copy.deepcopy(list(targets)) for _ in loops]

    def _all_terms(self) -> Iterator[tuple[int, Array, CostTerm]]:
        return ((k, one.rows, term) for k, targets in enumerate(self._targets) for one in targets for term in one.terms)

    def smooth(self, smoothing: float) -> None:
        self._temperature = max(_HEAT * smoothing, _COLDEST)
        for _, _, term in self._all_terms():
            term.smoothing = smoothing * (isinstance(term, PeakTerm) and term.has_weight)

    def run_at(self, parameters: Array) -> Run:
        with contextlib.suppress(np.linalg.LinAlgError):
            T = [loop.closed(self.structure.matrix(parameters))[0] for loop in self.loops]
            own = [term.start(T[k].select(rows).after(term.inputs)) for k, rows, term in self._all_terms()]
            return Run(parameters, own, self.evaluate(parameters, own)[0])
        return Run(parameters, [], np.inf)

    def evaluate(self, parameters: Array, own: list[Array]) -> tuple[float, Array]:
        with contextlib.suppress(np.linalg.LinAlgError):
            values, is_cost, slopes = self.parts(parameters, own)
            t = self._temperature
            weights = np.where(is_cost, 0, _PENALTY * scipy.special.expit(values / t))
            weights[is_cost] = scipy.special.softmax(values[is_cost] / t)
            log = t * (
                np.logaddexp.reduce(values[is_cost] / t) + _PENALTY * np.logaddexp(0, values[~is_cost] / t).sum()
            )
            # Far outside, the logarithm grows more slowly, so that F stays within the range of floats.
            log, slope = (log, 1.0) if log < _FAR else (_FAR * (1 + np.log(log / _FAR) / 10), _FAR / 10 / log)
            gradient = np.exp(log) * slope * weights @ slopes
            if np.isfinite(log) and np.isfinite(gradient).all():
                return float(np.exp(log)), gradient
        return np.inf, np.zeros(len(parameters) + sum(map(len, own)))

    def parts(self, parameters: Array, own: list[Array]) -> tuple[Array, Array, Array]:
        """Each c or g, whether it is a c, and its gradient. Raises LinAlgError if a loop is not stable."""
        K, J = self.structure.matrix(parameters), self.structure.jacobian(parameters)
        ends, found = len(parameters) + np.cumsum([0, *map(len, own)]), []
        places = iter(zip(own, ends))
        for loop, targets in zip(self.loops, self._targets):
            T, left, right = loop.closed(K)
            if not np.isfinite(system_matrix(T)).all():
                raise np.linalg.LinAlgError("the loop has overflowed")
            n = len(T.A)
            for rows, terms, bound in targets:
                cost, gradient, slope = 1e-300, np.zeros((n + len(rows), len(right.T))), np.zeros(ends[-1])
                for term, (mine, at) in zip(terms, places):
                    part = term(T.select(rows).after(term.inputs), mine)
                    gradient += np.hstack([part.gradient[:, :n], part.gradient[:, n:] @ term.inputs.T])
                    cost, slope[at : at + len(mine)] = cost + part.cost, part.own_gradient
                slope[: len(parameters)] = (left[np.r_[:n, n + rows]].T @ gradient @ right.T).ravel() @ J
                found.append((np.log(cost / (bound or 1.0)), not bound, slope / cost))
            if self._region and n:
                values, changes = _outside(self._region, T, left, right)
                found += zip(
                    values, [False] * len(values), np.pad(changes @ J, ((0, 0), (0, ends[-1] - len(parameters))))
                )
        values, is_cost, slopes = map(np.array, zip(*found))
        return values, is_cost, slopes


def _outside(region: Region, T: Realization, left: Array, right: Array) -> tuple[Array, Array]:
    """`Region.excesses` with their gradients for K, from the left and right eigenvectors."""
    (poles, V), n = np.linalg.eig(T.A), len(T.A)
    changes = (np.linalg.solve(V, left[:n])[:, :, None] * (right[:, :n] @ V).T[:, None, :]).reshape(n, -1)
    values, slopes = region.excesses(poles)
    return values.ravel(), np.nan_to_num((slopes[:, :, None] * changes).real.reshape(values.size, -1))
