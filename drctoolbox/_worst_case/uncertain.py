"""The worst case over the plant and the disturbance together.

The lower bound is the worst case over the disturbances for one plant, which local searches choose. The upper bound is
an *envelope*, a weight above T*T for all plants, which scalings prove. If the two are too far apart, branch and bound
splits the range of the real parameters, until they are close enough or a fixed number of boxes has been split.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
import scipy

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._blocks.uncertain import Value
from .._interface.display import Named
from .._interface.errors import SolverError
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array, block_diagonal
from .._linalg.realization import Realization
from .._mu.boxes import Box, BranchAndBound, OpenBox, affordable_boxes, as_blocks, recentre, side_to_split
from .._mu.branching import AIMED_FRACTION
from .._mu.covering import Axis
from .._mu.local_search import Perturbation, move_perturbation
from .._mu.loop import DEFAULT_GAP, UncertainLoop, find_instability, on_axis
from .._mu.peaks import gain_perturbation
from .._mu.structure import DeltaStructure
from .certificate import Provenance
from .envelope import Envelope
from .expansion import expansion_bound
from .gain import AnalysisInfo, GainBounds, WorstCase, infinite, worst_case
from .options import Options
from .sources import Group, Sources, groups_of
from .verify import Proof, summed

# Plants are compared by costs with this relative gap.
_COMPARISON_GAP = 1e-3
# The search against noise goes on from so many of its starts.
_LOCAL_SEARCHES = 2
_LBFGS_OPTIONS = {"maxfun": 250, "eps": 1e-5}
# It may change the logarithm of an all-pass's frequency by this much.
_MAX_LOG_MOVE = 8.0
# Up to so many real parameters, and no other blocks, a box is bounded by its expansion.
_MAX_EXPANDED_PARAMETERS = 4
# The number of splits is then this, divided by the number of costs that one expansion needs.
_EXPANSIONS = 1500
# With envelopes, one split is as much work as so many boxes of `wcgain`.
_BOXES_PER_ENVELOPE = 12
# The side to split is chosen on a grid of so many points.
_SPLIT_GRID_POINTS = 10


def uncertain_worst_case(
    loop: UncertainLoop,
    disturbances: AmbiguitySet,
    white: bool,
    options: Options,
    progress: Progress,
    tol: float = DEFAULT_GAP,
    known: Perturbation | None = None,
) -> WorstCase:
    """`tol` is the relative gap between the bounds on the RMS. `known` is as in `PlantSearch.search`."""
    options.refuse_lmis("an uncertain loop")
    if instability := find_instability(loop):
        return infinite(disturbances, instability[0])
    try:
        with np.errstate(all="ignore"):
            search = PlantSearch(loop, disturbances, white)
            if search.lower < np.inf:
                search.search(known)
            if search.lower == np.inf:
                return infinite(disturbances, loop.values(search.worst))
            proof = search.envelope()
            upper = _CostBranching(search, AIMED_FRACTION * tol, progress).proven_cost(proof.cost)
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the worst case of CL could not be computed: {error}") from None
    case = search.analyse(search.worst, options.tol)
    if upper < proof.cost:
        proof = _proof_over_boxes(upper, proof, case.info)
    result = _with_upper_bound(case, proof, loop.values(search.worst), search.sources)
    progress.cost_bounds(result.info.lower_bound, result.info.cost)
    return result


def _proof_over_boxes(upper: float, envelope: Proof, of_worst_plant: AnalysisInfo) -> Proof:
    """No one weight holds for all boxes, so the worst plant's weight and its costs of each source stand in."""
    costs = of_worst_plant._provenance.costs or (upper,)
    multiplier = Multiplier(of_worst_plant.multiplier, of_worst_plant.autocorr_multipliers)
    return Proof(upper, multiplier, parts=tuple(Proof(cost, envelope.multiplier) for cost in costs))


def _with_upper_bound(case: WorstCase, proof: Proof, plant: Named[Value], sources: Sources) -> WorstCase:
    """The worst case of one plant, with the upper bound for all plants."""
    lower = case.info.lower_bound
    upper = max(proof.cost, lower)
    if upper == np.inf:
        info = infinite(sources, plant).info._replace(lower_bound=lower, gap=1.0)
    else:
        costs = tuple(part.cost for part in proof.parts)
        provenance = Provenance(case.info._provenance.loop, sources, sources.white, costs, worst_plant=plant)
        gap = relative_gap(lower, upper)
        info = AnalysisInfo.of(provenance, upper, lower, gap, *proof.multiplier, "scalings", None, case.info.iterations)
    return WorstCase(GainBounds(lower**0.5, upper**0.5), case.wcu, info)


class PlantSearch:
    """The worst plant found so far is `worst`, and `lower` is its cost. The loop must not be known to be unstable.

    `M` and `groups` are the loop and the sources, restricted to the directions that the disturbances can take.
    """

    def __init__(self, loop: UncertainLoop, disturbances: AmbiguitySet, white: bool):
        self.loop = loop
        self._disturbances = disturbances
        self._white = white
        self.sources = disturbances if isinstance(disturbances, Sources) else Sources(groups_of(disturbances, white))
        self._reach = self.sources.reach()
        self.groups = self.sources.restricted(self._reach).groups
        self.M = self._with_inputs(loop.M._matrices, self._reach)
        # The search finds the envelope of each correlated source on its way. The key is the index of the group.
        self._constant_envelopes: dict[int, Proof] = {}
        self.worst: Perturbation | None = None
        self.lower = -1.0
        self.try_plant(None)

    def analyse(self, perturbation: Perturbation | None, tol: float) -> WorstCase:
        """The worst case over the disturbances, for one plant."""
        plant = self.loop.at(self.loop.values(perturbation))
        options = Options("riccati", solver=None, tol=tol)
        return worst_case(plant, self._disturbances, self._white, options, Progress(display=False))

    def try_plant(self, perturbation: Perturbation | None) -> None:
        """Keep this plant if it is the worst so far. None is the nominal one."""
        if self.lower == np.inf:
            return
        cost = self.analyse(perturbation, _COMPARISON_GAP).info.lower_bound
        if cost > self.lower:
            self.worst = perturbation
            self.lower = cost

    def try_point(self, point: Array) -> None:
        """Try these real parameters, together with the complex blocks of the worst plant."""
        structure = self.loop.structure
        blocks = as_blocks(structure, point)
        frequency = 1.0
        if self.worst:
            blocks = [new if part.real else old for part, new, old in zip(structure.parts, blocks, self.worst.blocks)]
            frequency = self.worst.frequency
        self.try_plant(Perturbation(0.0, frequency, blocks))

    def search(self, known: Perturbation | None = None) -> None:
        """Try the plants that are bad for each correlated source, and those that are bad for all noises together.

        A plant that is `known` to be about the worst spares the search against the noise.
        """
        candidates: list[Perturbation] = []
        noises = []
        for k, group in enumerate(self.groups):
            if group.kind.is_noise:
                noises.append(group)
            else:
                proof, plants = self._envelope_of(group, self.M)
                self._constant_envelopes[k] = proof
                candidates += plants
        if known:
            candidates.append(known)
        elif noises:
            candidates += self._search_against_noise(noises)
        for perturbation in candidates:
            self.try_plant(perturbation)

    def envelope(self, M: Realization | None = None) -> Proof:
        """A bound by scalings, for all the uncertainty or for a recentred M. `search` must have run before."""
        proofs = []
        for k, group in enumerate(self.groups):
            if M is None and k in self._constant_envelopes:
                proofs.append(self._constant_envelopes[k])
            else:
                proofs.append(self._envelope_of(group, self.M if M is None else M).proof)
        return summed(proofs, [self._reach[:, group.columns] for group in self.groups])

    def _envelope_of(self, group: Group, M: Realization) -> Envelope:
        typical = self.lower or 1e-100
        return group.kind.envelope(self._from_source(M, group), self.loop.Ts, self.loop.structure, group.set, typical)

    def _search_against_noise(self, noises: list[Group]) -> list[Perturbation]:
        """Plants that are bad for the white and spectral sources. A dynamic block is a first-order all-pass.

        The first is the plant with the highest peak gain from a typical noise. The others are local maxima of the cost,
        over the x of `move_perturbation`.
        """
        loop, structure = self.loop, self.loop.structure
        typical_noise = np.hstack([group.inputs(self._reach.shape[1]) @ group.set.spread for group in noises])
        axis = Axis(on_axis(self._with_inputs(self.M, typical_noise), loop.Ts))
        peak = gain_perturbation(axis, structure)
        interior = axis.grid()[1:-1]
        peak = peak._replace(frequency=float(np.clip(peak.frequency, interior[0], interior[-1])))

        def cost(x: Array) -> float:
            try:
                T = loop.at(loop.values(move_perturbation(structure, peak, x)))._matrices.after(self._reach)
                parts = [(group, T.select(inputs=group.columns)) for group in noises]
                return sum(group.kind.rough_cost(part, loop.Ts != 0, group.set) for group, part in parts)
            except np.linalg.LinAlgError:  # the plant is not stable
                return np.inf

        starts = sorted(_starting_points(structure, peak), key=cost)[-_LOCAL_SEARCHES:]
        maxima = [_local_maximum(cost, x, structure) for x in starts]
        return [peak, *(move_perturbation(structure, peak, x) for x in maxima)]

    def _from_source(self, M: Realization, group: Group) -> Realization:
        """M with the inputs of Delta and of one source."""
        return self._with_inputs(M, group.inputs(self._reach.shape[1]))

    def _with_inputs(self, M: Realization, inputs: Array) -> Realization:
        """M with this matrix in front of its disturbance inputs."""
        return M.after(block_diagonal(np.eye(self.loop.structure.m), inputs))


def _starting_points(structure: DeltaStructure, peak: Perturbation) -> list[Array]:
    """The peak's real parameters, the nominal ones, and the corners with the complex blocks turned either way."""
    is_real = structure.real_mask
    at_peak = np.where(is_real, [block.real.flat[0] for block in peak.blocks], 0)
    points = [at_peak, np.zeros(len(is_real))]
    corners = Box.whole(structure).corners(structure)
    turns = [0.0] if structure.is_real else [np.pi / 2, -np.pi / 2]
    for turn in turns:
        points.extend(np.where(is_real, corners, turn))
    # The last entry leaves the frequency as it is.
    return [np.append(point, 0) for point in points]


def _local_maximum(cost: Callable[[Array], float], x: Array, structure: DeltaStructure) -> Array:
    """L-BFGS minimises the reciprocal of the cost, which is finite at an unstable plant too."""
    first_cost = cost(x)
    if not 0 < first_cost < np.inf:
        return x
    bounds = [(-1, 1) if part.real else (-2 * np.pi, 2 * np.pi) for part in structure.parts]
    bounds.append((-_MAX_LOG_MOVE, _MAX_LOG_MOVE))
    return scipy.optimize.minimize(
        lambda x: first_cost / np.float64(cost(x)), x, method="L-BFGS-B", bounds=bounds, options=_LBFGS_OPTIONS
    ).x


class _CostBranching(BranchAndBound):
    """It halves the box with the highest bound, until that is within `tol` of the worst plant's RMS.

    A cost is an integral over frequency. So unlike a peak it cannot be settled band by band, and every box stays in the
    queue. A box's priority is minus its bound.
    """

    def __init__(self, search: PlantSearch, tol: float, progress: Progress):
        super().__init__()
        self._search = search
        self._tol = tol
        self._progress = progress
        self._structure = structure = search.loop.structure
        has_few_parameters = structure.is_real and len(structure.parts) <= _MAX_EXPANDED_PARAMETERS
        self._uses_expansion = has_few_parameters and search.loop.is_robustly_stable

    def proven_cost(self, upper: float) -> float:
        """Improve a bound that holds for the whole box."""
        self.push(-upper, Box.whole(self._structure))
        self.run(self._affordable_splits())
        return self._highest_bound()

    def is_close_enough(self) -> bool:
        self._progress.cost_bounds(self._search.lower, self._highest_bound())
        return self._highest_bound() <= self._aimed_cost()

    def visit(self, entry: OpenBox) -> None:
        search, structure = self._search, self._structure
        aim = self._aimed_cost()
        axis = Axis(on_axis(recentre(search.M, structure, entry.box), search.loop.Ts))
        side = side_to_split(axis(axis.grid(_SPLIT_GRID_POINTS)), structure, entry.box)
        for half in entry.box.halves(side):
            bound = self._bound(half, aim)
            # An infinite expansion only says that the box is too large, and gives no hint of a bad plant.
            is_too_large = self._uses_expansion and bound == np.inf
            if bound > aim and not is_too_large:
                search.try_point(half.centre)
            self.push(-min(-entry.priority, bound), half)

    def _bound(self, box: Box, aim: float) -> float:
        search = self._search
        M = recentre(search.M, self._structure, box)
        with contextlib.suppress(np.linalg.LinAlgError):
            if self._uses_expansion:
                return expansion_bound(M, search.loop.Ts != 0, self._structure, search.groups, aim)
            return search.envelope(M).cost
        return np.inf

    def _highest_bound(self) -> float:
        return -self.queue[0].priority

    def _aimed_cost(self) -> float:
        return self._search.lower / (1 - self._tol) ** 2

    def _affordable_splits(self) -> int:
        if not self._structure.has_real:
            return 0
        if self._uses_expansion:
            # An expansion needs the cost of each corner, and about two more for its remainder.
            return _EXPANSIONS // (2 ** len(self._structure.parts) + 2)
        return affordable_boxes(self._structure) // _BOXES_PER_ENVELOPE
