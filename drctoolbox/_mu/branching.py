"""The peaks of mu and of the worst gain to a given tolerance, by branch and bound over the real parameters.

Scalings are conservative for real parameters, but less so on a smaller box (Newlin and Young, 1997). So each search
aims at a level just beyond the worst plant that it knows, and tries to prove that level on a box. As a rule this
succeeds at most frequencies. The box is then halved, and its halves are tried on the other frequencies alone (Lesprier,
Roos and Biannic, 2015). Each box that fails is also searched for a worse plant, which makes the aim easier to prove.

No box is tested for stability at its centre. A level on a box proves that no pole of any plant in it lies on the
boundary of stability. The proven boxes form a connected region around the nominal plant, which is stable. Poles move
continuously, so none has crossed that boundary anywhere in the region.

A search ends when no box is left, or after `affordable_boxes`. Its bounds are valid in either case.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array
from .._linalg.peak import sampled_peak
from .._linalg.realization import Realization
from .boxes import Box, BranchAndBound, OpenBox, affordable_boxes, as_blocks, recentre, side_to_split
from .covering import Axis, Band, Covering
from .local_search import Perturbation
from .peaks import MARGIN, NEGLIGIBLE_GAIN, NEGLIGIBLE_MU, PeakBounds, PeakSearch, reporting_failures
from .rays import PoleSearch
from .structure import DeltaStructure
from .upper import Bounds

# A proof aims at this fraction of the tolerance, so that its result lies safely within it.
AIMED_FRACTION = 0.9
# A proof adds a little room to the level that it starts from. So it starts at this multiple of the one that is enough.
_BELOW_ENOUGH = 1 - 2 * MARGIN
# A margin from this size on need not be resolved.
HUGE_MARGIN = 0.5 / NEGLIGIBLE_MU
# No proof aims at a smaller gain than this.
MIN_AIMED_GAIN = 1e-40
# The scalings of a box need only this relative gap, and start from a grid of so many points.
_BOX_GAP = 2e-3
_BOX_GRID_POINTS = 24
# The side to split is chosen at so many frequencies, those with the highest bounds.
_DECIDING_NODES = 3
# Without a destabilising plant to aim at, the search reaches this many times beyond the proven margin.
_BLIND_REACH = 30.0
# A ray ends this fraction short of the known instability, so that it finds only smaller ones.
_RAY_SHORTFALL = 1e-7
# A perturbation of a box is followed up if its mu is above this, so that it lies within twice the box.
_PROMISING_MU = 0.5
_SEARCHED_CORNERS = 2


def stability_peak(
    axis: Axis, structure: DeltaStructure, tol: float, progress: Progress, enough: float = np.inf
) -> PeakBounds:
    """The bounds of `mu_peak`, to within `tol`.

    If `enough` is given, the only question is whether the margin 1 / mu is above or below it.
    """
    with reporting_failures():
        search = PeakSearch(axis, structure, performance=False)
        floor = max(NEGLIGIBLE_MU, _BELOW_ENOUGH / enough)
        if enough < np.inf:
            upper, _ = search.prove(floor)
            if upper * enough <= 1:
                return PeakBounds(upper, search.best)
        margin = 1 / search.bound_peak(floor).upper
        if not structure.has_real or margin >= min(enough, HUGE_MARGIN):
            return PeakBounds(1 / margin, search.best)
        margin = _MarginBranching(search, margin, tol, progress, enough).proven_margin()
        return PeakBounds(max(1 / margin, search.best.value), search.best)


def worst_gain_peak(
    axis: Axis,
    structure: DeltaStructure,
    tol: float,
    progress: Progress,
    enough: float = 0.0,
    known: Perturbation | None = None,
) -> PeakBounds:
    """The bounds of `gain_peak`, to within `tol`. A gain below `enough` need not be resolved.

    A caller that has searched already passes the perturbation that it has found as `known`, which spares that search.
    """
    with reporting_failures():
        search = PeakSearch(axis, structure, performance=True)
        floor = max(NEGLIGIBLE_GAIN, enough * _BELOW_ENOUGH)
        if known:
            search.best = known
            upper, _ = search.prove(floor)
        else:
            upper = search.bound_peak(floor).upper
        progress.bounds(search.best.value, upper)

        branching = _GainBranching(search, upper, tol, progress, enough)
        if not structure.has_real or upper <= search.best.value / (1 - tol) or branching.is_close_enough():
            return PeakBounds(upper, search.best)
        if not known:
            _search_from_corners(search)
        upper = branching.proven_gain()
        return PeakBounds(max(upper, search.best.value), search.best)


class _MarginBranching(BranchAndBound):
    """It proves stability outwards from the nominal plant, so the nearest open box gives the margin.

    Only perturbations up to `_size` count. That size lies just below the smallest instability found, and shrinks with
    it. The complex blocks have that size in every box, since only the real ones are split.
    """

    def __init__(self, search: PeakSearch, margin: float, tol: float, progress: Progress, enough: float):
        super().__init__()
        self._search = search
        self._poles = PoleSearch(search.axis.system, search.structure)
        self._margin = margin
        self._ray_start = max(margin, NEGLIGIBLE_MU)
        self._size = np.inf
        self._tol = tol
        self._progress = progress
        self._enough = enough

    def proven_margin(self) -> float:
        self._search_rays()
        self._size = self._aimed_size()
        whole = Box.whole(self._search.structure, self._size)
        self.push(whole.distance, whole, [self._search.axis.band])
        self.run(affordable_boxes(self._search.structure))
        self._search_rays()
        return self._margin

    def is_close_enough(self) -> bool:
        mu = self._search.best.value
        unstable_size = 1 / mu if mu else np.inf
        self._progress.bounds(self._margin, unstable_size)
        if self._enough < np.inf:
            return self._margin >= self._enough or unstable_size <= self._enough
        return relative_gap(self._margin, unstable_size) <= self._tol

    def visit(self, entry: OpenBox) -> None:
        if entry.box.distance < self._size:
            trial = _BoxTrial(self._search, entry.box.within(self._size), entry.bands, level=1.0)
            if trial.open_bands:
                self._search_box(trial)
                for half in trial.halves():
                    self.push(half.distance, half, trial.open_bands)
        self._size = min(self._size, self._aimed_size())
        nearest_open = self.queue[0].box.distance if self.queue else np.inf
        self._margin = max(self._margin, min(self._size, nearest_open))

    def _aimed_size(self) -> float:
        mu = self._search.best.value
        size = (1 - AIMED_FRACTION * self._tol) / mu if mu else _BLIND_REACH * self._ray_start
        return min(size, self._enough)

    def _search_rays(self) -> None:
        """Look for a smaller instability towards the corners, along the axes, and on the way to the known one.

        A local search follows. It can end beyond the first boundary of stability, so its own ray is tried once more.
        """
        structure = self._search.structure
        axes = np.eye(len(structure.parts))
        directions = np.vstack([Box.whole(structure).corners(structure), axes, -axes]) * structure.real_mask
        if self._follow_rays(directions):
            self._follow_rays(directions[:0])

    def _follow_rays(self, directions: Array) -> bool:
        """Follow these rays and the one to the known instability. Return whether they have led to a smaller one."""
        best = self._search.best
        towards_best = np.array([block.real.flat[0] for block in best.blocks]) * self._search.structure.real_mask
        reach = (1 - _RAY_SHORTFALL) / best.value if best.value else _BLIND_REACH * self._ray_start
        crossing = self._poles.first_crossing(np.vstack([directions, towards_best]), self._ray_start, reach)
        return crossing is not None and self._accept(crossing)

    def _accept(self, crossing: Perturbation) -> bool:
        """Search on from a crossing that beats the best perturbation, unless its poles cross outside the band."""
        low, high = self._search.axis.band
        if not low <= crossing.frequency <= high:
            return False
        self._search.best = crossing
        self._search.search_from(crossing)
        return True

    def _search_box(self, trial: _BoxTrial) -> None:
        """Look for an unstable plant by the poles, and if that fails, from where the scalings are tight."""
        point = self._poles.least_stable_point(trial.box)[None]
        if self._poles.instability(point)[0] >= 0:
            crossing = self._poles.first_crossing(point, self._ray_start, abs(point).max())
            if crossing:
                if crossing.value > self._search.best.value:
                    self._accept(crossing)
                return
        inner = trial.worst_perturbation()
        if inner and inner.value > _PROMISING_MU:
            blocks = trial.box.original_blocks(inner, 1 / inner.value)
            size = max(np.linalg.norm(block) for block in blocks)
            self._search.search_from(Perturbation(1 / size, inner.frequency, [block / size for block in blocks]))


class _GainBranching(BranchAndBound):
    """It tries to prove a gain just above the worst one found, on the largest open box first.

    `_upper` holds for the whole box, and `_proven` for all that has left the queue. That is the latest aim: the aim
    never falls, and what fails it goes back into the queue.
    """

    def __init__(self, search: PeakSearch, upper: float, tol: float, progress: Progress, enough: float):
        super().__init__()
        self._search = search
        self._upper = upper
        self._proven = 0.0
        self._tol = tol
        self._progress = progress
        self._enough = enough

    def proven_gain(self) -> float:
        self._push_by_size(Box.whole(self._search.structure), [self._search.axis.band])
        self.run(affordable_boxes(self._search.structure))
        proven = self._proven
        for entry in self.queue:
            if proven < self._upper:
                proven = max(proven, self._bound_leftover(entry, proven))
        if proven == 0:  # no box was visited
            return self._upper
        return min(self._upper, proven)

    def is_close_enough(self) -> bool:
        return self._upper <= self._aimed_gain()

    def visit(self, entry: OpenBox) -> None:
        search = self._search
        self._proven = self._aimed_gain()
        trial = _BoxTrial(search, entry.box, entry.bands, level=self._proven**2)
        if trial.open_bands:
            inner = trial.worst_perturbation()
            if inner and inner.value > search.best.value:
                search.search_from(inner._replace(blocks=trial.box.original_blocks(inner)))
            for half in trial.halves():
                self._push_by_size(half, trial.open_bands)
        self._progress.bounds(search.best.value, self._upper if self.queue else self._proven)

    def _aimed_gain(self) -> float:
        return max(self._search.best.value / (1 - AIMED_FRACTION * self._tol), self._enough, MIN_AIMED_GAIN)

    def _push_by_size(self, box: Box, bands: Sequence[Band]) -> None:
        self.push(-box.half.sum(), box, bands)

    def _bound_leftover(self, entry: OpenBox, floor: float) -> float:
        """The least gain, from `floor` on, that scalings prove for a box without splitting it."""
        with contextlib.suppress(DrcValueError, np.linalg.LinAlgError):
            axis = _axis_of_box(self._search, entry.box, entry.bands)
            covering = Covering(axis, self._search.bounds, axis.grid(_BOX_GRID_POINTS), floor**2)
            return covering.proven_level(floor**2, _BOX_GAP) ** 0.5
        return np.inf


def _search_from_corners(search: PeakSearch) -> None:
    """Search for a larger gain from the corners with the highest peaks."""
    structure = search.structure
    starts = []
    for corner in Box.whole(structure).corners(structure):
        with contextlib.suppress(DrcValueError, np.linalg.LinAlgError):
            peak, frequency = sampled_peak(at_point(search.axis.system, structure, corner), discrete=False)
            starts.append(Perturbation(peak, frequency, as_blocks(structure, corner)))
    starts.sort(key=lambda start: start.value)
    for start in starts[-_SEARCHED_CORNERS:]:
        search.search_from(start)


def at_point(M: Realization, structure: DeltaStructure, point: Array) -> Realization:
    """The loop from the performance inputs to the performance outputs, at a point of the real parameters."""
    closed = recentre(M, structure, Box(point, np.zeros(len(point))))
    return closed.select(slice(structure.p, None), slice(structure.m, None))


class _BoxTrial:
    """An attempt to prove a level on a box, in some bands. It has failed in the `open_bands`."""

    def __init__(self, root: PeakSearch, box: Box, bands: Sequence[Band], level: float):
        self.box = box
        self.open_bands = bands
        self._structure = root.structure
        # This stays None if the loop is ill posed or on the boundary of stability at the box's centre.
        self._search: PeakSearch | None = None
        with contextlib.suppress(DrcValueError, np.linalg.LinAlgError):
            search = PeakSearch(_axis_of_box(root, box, bands), root.structure, performance=root.performance)
            covering = _covering_of_bands(search, bands, level)
            self.open_bands = covering.open_bands(level, bands)
            open_nodes = np.flatnonzero(_is_in_bands(covering.frequencies, self.open_bands))
            self._frequencies = covering.frequencies[open_nodes]
            self._bounds = covering.bounds.take(open_nodes)
            self._search = search

    def worst_perturbation(self) -> Perturbation | None:
        """The result of one local search from the highest open node. It perturbs the recentred loop."""
        if self._search is None:
            return None
        with contextlib.suppress(np.linalg.LinAlgError):
            self._search.search_peaks(self._frequencies, self._bounds, peaks=1)
        return self._search.best if self._search.best.value else None

    def halves(self) -> list[Box]:
        if self._search is None:
            longest_real_side = int(np.argmax(self.box.half * self._structure.real_mask))
            return self.box.halves(longest_real_side)
        highest = np.argsort(-self._bounds.least)[:_DECIDING_NODES]
        values = self._search.axis(self._frequencies[highest])
        return self.box.halves(side_to_split(values, self._structure, self.box))


def _axis_of_box(root: PeakSearch, box: Box, bands: Sequence[Band]) -> Axis:
    """The recentred loop, from the start of the first band to the end of the last."""
    return Axis(recentre(root.axis.system, root.structure, box), (bands[0][0], bands[-1][1]))


def _covering_of_bands(search: PeakSearch, bands: Sequence[Band], level: float) -> Covering:
    """Its nodes are the points of a grid that lie in the bands, and the ends and the middle of each band."""

    def solve(values: Array, level: float) -> Bounds:
        return search.bounds(values, enough=level / (1 + _BOX_GAP), gap=_BOX_GAP)

    grid = search.axis.grid(_BOX_GRID_POINTS)
    nodes = np.append(grid[_is_in_bands(grid, bands)], [(low, high, _middle(low, high)) for low, high in bands])
    return Covering(search.axis, solve, nodes, level)


def _is_in_bands(frequencies: Array, bands: Sequence[Band]) -> Array:
    is_inside = np.zeros(len(frequencies), bool)
    for low, high in bands:
        is_inside |= (low <= frequencies) & (frequencies <= high)
    return is_inside


def _middle(low: float, high: float) -> float:
    if high < np.inf:
        return (low + high) / 2
    return 2 * low if low else 1.0
