"""The worst case over the plant and the disturbance together."""

from __future__ import annotations

import contextlib
import heapq
from collections.abc import Callable
from itertools import count

import numpy as np
import scipy

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._ambiguity.sources import Group, Sources
from .._blocks.uncertain import Value
from .._interface.display import Named
from .._interface.errors import SolverError
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array, block_diagonal
from .._linalg.enclosure import white_noise_weight
from .._linalg.realization import Realization
from .._mu.boxes import Box, as_blocks, recentred, widest
from .._mu.branching import affordable_boxes
from .._mu.covering import Axis
from .._mu.local_search import Perturbation, moved
from .._mu.loop import APART, UncertainLoop, destabilised, on_axis
from .._mu.peaks import gain_perturbation
from .certificate import Provenance
from .envelope import constant_envelope, mean_envelope
from .expansion import expansion_bound
from .gain import AnalysisInfo, GainBounds, WorstCase, infinite, worst_case
from .options import Options
from .spectral import is_zero, worst_spectrum
from .verify import Proof, summed

# The search against noise starts at the corners of the parameters, goes on from the best few, and ends after so
# many evaluations each.
_SEARCHES, _EVALUATIONS = 2, 250
# Up to so many real parameters, and no other blocks, a box is bounded by its expansion. So many costs go into that.
_EXPANDED, _EXPANSIONS = 4, 1500
# Otherwise a split is as much work as so many boxes of `wcgain`. Splitting aims at this share of tol.
_ENVELOPE_WORK, _AIM = 12, 0.9
# How far the logarithm of an all-pass's frequency may move.
_LOG_REACH = 8.0
# The gap to which plants are compared.
_ROUGH = 1e-3


class PlantSearch:
    """The worst plant found so far is `worst`, and `lower` is its cost. The loop must not be known to be unstable."""

    def __init__(self, loop: UncertainLoop, disturbances: AmbiguitySet, white: bool):
        self.loop, self._disturbances, self._white = loop, disturbances, white
        whole = Group(np.arange(disturbances.size), "independent" if white else "correlated", disturbances)
        self.sources = disturbances if isinstance(disturbances, Sources) else Sources([whole])
        self._reach = reach = self.sources.reach()
        self._groups, self._M = self.sources.restricted(reach).groups, _with_inputs(loop, loop.M._matrices, reach)
        self.worst: Perturbation | None = None
        self.lower, self._peaks = -1.0, dict[int, Proof]()
        self.offer(None)

    def analysed(self, perturbation: Perturbation | None, tol: float) -> WorstCase:
        plant, options = self.loop.at(self.loop.values(perturbation)), Options("riccati", None, tol)
        return worst_case(plant, self._disturbances, self._white, options, Progress(False))

    def offer(self, perturbation: Perturbation | None) -> None:
        if self.lower < np.inf and (cost := self.analysed(perturbation, _ROUGH).info.lower_bound) > self.lower:
            self.worst, self.lower = perturbation, cost

    def _part(self, M: Realization, group: Group) -> Realization:
        return _with_inputs(self.loop, M, group.inputs(self._reach.shape[1]))

    def search(self, known: Perturbation | None = None) -> None:
        """A plant that is `known` to be about the worst spares the search against the noise."""
        loop, found = self.loop, []
        for k, group in enumerate(self._groups):
            if group.kind == "correlated":
                self._peaks[k], own = constant_envelope(self._part(self._M, group), loop.Ts, loop.structure, group.set)
                found += own
        noises = [group for group in self._groups if group.kind != "correlated"]
        for perturbation in found + ([known] if known else _against_noise(loop, noises, self._M, self._reach)):
            self.offer(perturbation)

    def envelope(self, M: Realization | None = None) -> Proof:
        """By scalings, for all the uncertainty or for a recentred M."""
        Ts, structure, proofs = self.loop.Ts, self.loop.structure, []
        for k, group in enumerate(self._groups):
            part = self._part(self._M if M is None else M, group)
            if group.kind != "correlated":
                proofs.append(mean_envelope(part, Ts, structure, group, self.lower or 1e-100))
            else:
                proofs.append(self._peaks[k] if M is None else constant_envelope(part, Ts, structure, group.set)[0])
        return summed(proofs, [self._reach[:, group.columns] for group in self._groups])

    def branched(self, upper: float, tol: float, progress: Progress) -> float:
        """Halves the box with the highest bound until that is within `tol` of the worst plant, in the RMS."""
        structure, discrete = self.loop.structure, self.loop.Ts != 0
        expands = structure.is_real and len(structure.parts) <= _EXPANDED and self.loop.is_robustly_stable
        corners = 2 ** len(structure.parts) + 2
        budget = _EXPANSIONS // corners if expands else affordable_boxes(structure) // _ENVELOPE_WORK
        queue, order = [(-upper, 0, Box.whole(structure))], count(1)
        for _ in range(budget * structure.has_real):
            progress.cost_bounds(self.lower, -queue[0][0])
            if -queue[0][0] <= (aim := self.lower / (1 - tol) ** 2):
                break
            bound, _, box = heapq.heappop(queue)
            axis = Axis(on_axis(recentred(self._M, structure, box), self.loop.Ts))
            for half in box.halves(widest(axis(axis.grid(10)), structure, box)):
                own, M = np.inf, recentred(self._M, structure, half)
                with contextlib.suppress(np.linalg.LinAlgError):
                    own = (
                        expansion_bound(M, discrete, structure, self._groups, aim) if expands else self.envelope(M).cost
                    )
                if own > aim and (own < np.inf or not expands):
                    self._offer_point(half.centre)
                heapq.heappush(queue, (max(bound, -own), next(order), half))
        return -queue[0][0]

    def _offer_point(self, point: Array) -> None:
        """With the complex blocks of the worst plant."""
        structure = self.loop.structure
        blocks, old = as_blocks(structure, point), self.worst
        if old:
            blocks = [new if part.real else kept for new, kept, part in zip(blocks, old.blocks, structure.parts)]
        self.offer(Perturbation(0.0, old.frequency if old else 1.0, blocks))


def uncertain_worst_case(
    loop: UncertainLoop,
    disturbances: AmbiguitySet,
    white: bool,
    options: Options,
    progress: Progress,
    tol: float = APART,
    known: Perturbation | None = None,
) -> WorstCase:
    """`tol` is the gap between the bounds on the RMS. `known` is as in `PlantSearch.search`."""
    options.refuse_lmis("an uncertain loop")
    if unstable := destabilised(loop):
        return infinite(disturbances, unstable[0])
    try:
        with np.errstate(all="ignore"):
            search = PlantSearch(loop, disturbances, white)
            if search.lower < np.inf:
                search.search(known)
            if search.lower == np.inf:
                return infinite(disturbances, loop.values(search.worst))
            proof = search.envelope()
            upper = search.branched(proof.cost, _AIM * tol, progress)
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the worst case of CL could not be computed: {error}") from None
    case = search.analysed(search.worst, options.tol)
    if upper < proof.cost:  # no one weight holds for all boxes, so the worst plant's stand in
        parts = tuple(Proof(cost, proof.multiplier) for cost in case.info._provenance.costs)
        proof = Proof(
            upper,
            Multiplier(case.info.multiplier, case.info.autocorr_multipliers),
            parts=parts or (Proof(upper, proof.multiplier),),
        )
    result = _bounded(case, proof, loop, loop.values(search.worst), search.sources)
    progress.cost_bounds(result.info.lower_bound, result.info.cost)
    return result


def _with_inputs(loop: UncertainLoop, M: Realization, inputs: Array) -> Realization:
    return M.after(block_diagonal(np.eye(loop.structure.m), inputs))


def _bounded(case: WorstCase, proof: Proof, loop: UncertainLoop, plant: Named[Value], sources: Sources) -> WorstCase:
    """One plant's worst case, with the upper bound for all."""
    lower, upper = case.info.lower_bound, max(proof.cost, case.info.lower_bound)
    if upper == np.inf:
        info = infinite(sources, plant).info._replace(lower_bound=lower, gap=1.0)
    else:
        costs = tuple(part.cost for part in proof.parts)
        provenance = Provenance(case.info._provenance.loop, sources, sources.white, costs, worst_plant=plant)
        fields = upper, lower, relative_gap(lower, upper), *proof.multiplier, "scalings", None, case.info.iterations
        info = AnalysisInfo.of(provenance, *fields)
    return WorstCase(GainBounds(lower**0.5, upper**0.5), case.wcu, info)


def _against_noise(loop: UncertainLoop, groups: list[Group], M: Realization, reach: Array) -> list[Perturbation]:
    """Plants that are bad for the white and spectral sources. A dynamic block is a first-order all-pass."""
    if not groups:
        return []
    structure, discrete = loop.structure, loop.Ts != 0
    spread = np.hstack([group.inputs(reach.shape[1]) @ group.set.spread for group in groups])
    axis = Axis(on_axis(_with_inputs(loop, M, spread), loop.Ts))
    start, inner = gain_perturbation(axis, structure), axis.grid()[1:-1]
    start = start._replace(frequency=float(np.clip(start.frequency, inner[0], inner[-1])))

    def cost(x: Array) -> float:
        """Infinite where the plant is not stable."""
        try:
            T = loop.at(loop.values(moved(structure, start, x)))._matrices.after(reach)
            return sum(_noise_cost(T.select(inputs=group.columns), discrete, group) for group in groups)
        except np.linalg.LinAlgError:
            return np.inf

    reals = np.array([part.real for part in structure.parts])
    peak = np.append([block.real.flat[0] for block in start.blocks] * reals, 0)
    corners = Box.whole(structure).corners(structure)
    turns = [0.0] if structure.is_real else [np.pi / 2, -np.pi / 2]
    corners = np.pad(np.vstack([corners + turn * ~reals for turn in turns]), ((0, 0), (0, 1)))
    points = sorted([peak, 0 * peak, *corners], key=cost)[-_SEARCHES:]
    return [start, *(moved(structure, start, _local_maximum(cost, x, reals)) for x in points)]


def _local_maximum(cost: Callable[[Array], float], x: Array, reals: Array) -> Array:
    """By L-BFGS on the reciprocal, which is finite at an unstable plant too."""
    if not 0 < (unit := cost(x)) < np.inf:
        return x
    bounds = [(-1, 1) if real else (-2 * np.pi, 2 * np.pi) for real in reals] + [(-_LOG_REACH, _LOG_REACH)]
    options = {"maxfun": _EVALUATIONS, "eps": 1e-5}
    return scipy.optimize.minimize(
        lambda x: unit / np.float64(cost(x)), x, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def _noise_cost(T: Realization, discrete: bool, group: Group) -> float:
    if group.kind == "spectral" and not is_zero(T):
        return worst_spectrum(T, discrete, group.set.ball, 1e-4).cost
    return group.set.ball.support(white_noise_weight(T, discrete)).value
