"""The option ``order=``: controllers whose every entry is free."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
import scipy

from ..._blocks.tunable import typical_entries
from ..._linalg.arrays import Array
from ..._linalg.plant import absorb_feedthrough, split
from ..._linalg.realization import (
    Realization,
    balanced,
    first_states,
    partitioned,
    residualised,
    static,
    system_matrix,
    total,
)
from ..descent.free import Free, balanced_in_loop, harmless_feedthrough
from .candidates import Candidate
from .ladder import Ladder
from .placement import placing
from .search import Tuner
from .structure import GriddedLoop, Structure

# A controller within this fraction of the full order's cost has lost nothing. For an order to be no worse than the one
# below by more than that, the full order's own tol must be as small.
LOSSLESS = 4e-4
# Where no order is given, states are added while each lowers gam by this fraction.
_STATE_PAYS = 0.004
# No controller gets more than so many states beyond those of its guides.
SPARE_STATES = 3
# Up to this order, every lower one is searched too. Above it, a reduction that has lost nothing skips that.
STEPWISE = 4
# A reduced controller is of use up to this multiple of the whole one's gam.
_USEFUL = 2.0
# The sizes of random starts scatter by this factor around the typical ones.
SCATTER = 6.0
# A lead compensator starts with its zero at these multiples of the loop's rate.
_LEAD_CORNERS = np.array([0.3, 1.0, 3.0])
# Its pole is so many times faster, which makes it nearly a PD controller.
_LEAD_RATIO = 1000.0
# A static gain for a single loop starts at these multiples of its typical size, with either sign.
_GAIN_FACTORS = (1.0, 10.0, 100.0)


class FreeOrders:
    """The structures of all orders for one tuner. The `guides` are good controllers for related problems."""

    def __init__(self, tuner: Tuner, guides: Sequence[Realization]):
        self.tuner = tuner
        self.discrete = tuner.job.whole.discrete
        problem = tuner.prepared.problem
        plant = split(problem.model._matrices, problem.nmeas, problem.ncon, self.discrete)[0]
        self.direct = harmless_feedthrough(plant, tuner.prepared.noise)
        self.guides = [self._sorted_by_effect(K) for K in guides]

    def _sorted_by_effect(self, K: Realization) -> Realization:
        plant = self.tuner.prepared
        with contextlib.suppress(np.linalg.LinAlgError):
            K = plant.for_user(balanced_in_loop(plant.conditioned.plant, plant.from_user(K)))
        return absorb_feedthrough(K, -self.tuner.shift)

    def of(self, order: int) -> FreeOrder:
        return FreeOrder(self, order)

    def ladder(self, order: int | None, enough: float) -> Ladder:
        """With no order, it starts from the fewest states that keep a guide of use, and goes on while that pays."""
        full = max((len(K.A) for K in self.guides), default=len(self.tuner.job.whole.model.A))
        job = self.tuner.job
        if order is None:
            lowest = len(self.guides[0].A) if self.guides and job.has_one_plant else self._lowest_of_use(full)
            rungs = [self.of(k) for k in range(lowest, full + SPARE_STATES + 1)]
            return Ladder(rungs, min_gain=_STATE_PAYS, stops_early=True, enough=enough)
        highest = min(order, full + SPARE_STATES)
        if highest > STEPWISE and self._least_rank(highest) <= (0.0, enough):
            return Ladder([self.of(highest)], enough=enough)
        lowest = 0 if job.is_plain else max(highest - STEPWISE, 0)
        # With one plant and no demands a descent is cheap, and free entries have many local minima.
        return Ladder([self.of(k) for k in range(lowest, highest + 1)], enough=enough, is_thorough=job.is_plain)

    def _least_rank(self, order: int) -> tuple[float, float]:
        """Of the guides' reductions to this order."""
        structure = self.of(order)
        starts = [Candidate(structure, point) for group in structure.starts() for point in group]
        return min((self.tuner.rounds.check(one, is_rough=True).rank() for one in starts), default=(np.inf, np.inf))

    def _lowest_of_use(self, full: int) -> int:
        whole = self._least_rank(full)[1] + np.log(_USEFUL)
        return next((k for k in range(2, full) if self._least_rank(k)[1] <= whole), full) if full > 2 else full


class FreeOrder:
    """A `Structure`. Its matrix acts on the plant without the nominal direct term from u to y."""

    def __init__(self, family: FreeOrders, order: int):
        tuner = family.tuner
        self.order = order
        self.name = f"order {order}"
        self.rate = tuner.rate
        self._guides = family.guides
        self.discrete = family.discrete
        self.gains = tuner.gains
        self._shift = tuner.shift
        self._region = tuner.job.region
        self._plant = tuner.sampler.nominal(0).movable
        self._seed = tuner.effort.seed
        ncon, nmeas = tuner.shift.shape
        self._free = Free(order, ncon, nmeas, family.direct)
        self._is_single_loop_with_direct_term = self.gains.size == 1 and family.direct.size > 0
        sizes = typical_entries(order, self.gains, self.rate, self.discrete)
        self._offset = np.zeros(system_matrix(sizes).shape)
        self._offset[order:, order:] = tuner.prepared.direct_gain
        self._typical = np.sqrt(system_matrix(sizes).ravel() ** 2 @ self._free.jacobian(self._offset) ** 2)

    def matrix(self, parameters: Array) -> Array:
        return self._free.matrix(parameters) + self._offset

    def jacobian(self, parameters: Array) -> Array | scipy.sparse.csr_array:
        return self._free.jacobian(parameters)

    def _inner(self, parameters: Array) -> Realization:
        return partitioned(self.matrix(parameters), self.order)

    def controller(self, parameters: Array) -> Realization:
        return balanced(absorb_feedthrough(self._inner(parameters), self._shift))

    def _parameters(self, K: Realization) -> Array:
        """In states that are driven and seen about as a typical controller's are."""
        inputs, outputs = self.gains[0] / self.gains[0, 0] * self.rate, self.gains[:, 0]
        B, C = np.linalg.norm(K.B / inputs, axis=1), np.linalg.norm(K.C / outputs[:, None], axis=0)
        scale = (B.sum() / C.sum()) ** 0.5 if B.any() and C.any() else 1.0
        return self._free.parameters(
            K._replace(B=K.B / scale, C=K.C * scale, D=K.D - self._offset[self.order :, self.order :])
        )

    def units(self, parameters: Array) -> Array:
        return np.maximum(self._typical, abs(parameters))

    def relative_sizes(self, parameters: Array) -> tuple[Array, Array]:
        return parameters / self._typical, 1 / self._typical

    def random(self, rng: np.random.Generator) -> Array:
        K = self._free.controller(self._typical * SCATTER ** rng.normal() * rng.normal(size=len(self._typical)))
        return self._free.parameters(self._faster(K, SCATTER ** rng.normal()))

    def _faster(self, K: Realization, factor: float) -> Realization:
        return K if self.discrete else K._replace(A=factor * K.A, B=factor * K.B)

    def rescaled(self, parameters: Array, factor: float) -> list[Array]:
        K = self._free.controller(parameters)
        K = Realization(K.A, factor**0.5 * K.B, factor**0.5 * K.C, factor * K.D)
        return [
            self._free.parameters(one)
            for one in ([K, self._faster(K, factor)] if self.order and not self.discrete else [K])
        ]

    def starts(self) -> list[list[Array]]:
        """Each guide without its least important states, and with those at rest. For a region, pole placement too."""
        found = []
        for K in self._guides:
            if len(K.A) <= self.order:
                found.append(self.padded(K))
                continue
            found.append(first_states(K, self.order))
            with contextlib.suppress(np.linalg.LinAlgError):
                found.append(residualised(K, self.order, self.discrete))
        groups = [[self._parameters(K)] for K in found]
        if self._region:
            rng = np.random.default_rng(self._seed)
            placed = [self._parameters(K) for K in placing(self._plant, self.order, self._region, self.gains, rng)]
            groups += [placed[::2], placed[1::2]]
        return [*groups, self._leads(), *self._scalar_gains()]

    def _scalar_gains(self) -> list[list[Array]]:
        """The gains that stabilise a single loop may form several intervals, and no descent leaves its own."""
        if self.order or not self._is_single_loop_with_direct_term:
            return []
        return [[self._parameters(static(sign * factor * self.gains))] for factor in _GAIN_FACTORS for sign in (1, -1)]

    def _leads(self) -> list[Array]:
        """Lead compensators for a single loop. A descent from a lag seldom finds these, with their high gains."""
        if not self.order or not self._is_single_loop_with_direct_term:
            return []
        found = []
        for corner in self.rate * _LEAD_CORNERS:
            zero, pole = -corner, -corner * _LEAD_RATIO
            if self.discrete:
                zero, pole = np.exp(zero), np.exp(pole)
            at_rest = 1.0 if self.discrete else 0.0
            gain = self.gains.item() * (at_rest - pole) / (at_rest - zero)
            lead = Realization(*np.reshape([pole, pole - zero, gain, gain], (4, 1, 1)))
            found += [self._parameters(self.padded(lead.before(sign * np.eye(1)))) for sign in (1, -1)]
        return found

    def extensions(self, poorer: Structure, parameters: Array, rates: Array) -> list[list[Array]]:
        """The new states are as slow as the loop, in its middle, or faster. They do not act yet."""
        K = partitioned(poorer.matrix(parameters), poorer.order)
        middle = np.exp(np.log(rates).mean())
        return [[self._parameters(self.padded(K, rate))] for rate in (rates.min() / 2, 1.1 * middle, 2 * rates.max())]

    def padded(self, K: Realization, rate: float | None = None) -> Realization:
        """With states that the measurements drive, but that no control sees."""
        added = self.order - len(K.A)
        rates = (rate or self.rate) * np.geomspace(1, 3, added)
        sizes = typical_entries(
            added, self.gains, min(rate or self.rate, 1.0 if self.discrete else np.inf), self.discrete
        )
        B = sizes.B * np.random.default_rng([self._seed, self.order]).normal(size=sizes.B.shape)
        return total(K, Realization(np.diag(np.exp(-rates) if self.discrete else -rates), B, 0 * sizes.C, 0 * K.D))

    def amended(self, parameters: Array, loop: GriddedLoop) -> tuple[Structure, Array]:
        return self, parameters
