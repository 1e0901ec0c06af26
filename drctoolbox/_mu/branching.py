"""Branch and bound over the real parameters (Newlin and Young, 1997).

Scalings prove a level on a box at most frequencies. The box is then halved, and its halves are tried on the other
frequencies alone (Lesprier, Roos and Biannic, 2015). Each box that fails is also searched for a worse plant.
"""

from __future__ import annotations

import contextlib
import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array
from .._linalg.peak import sampled_peak
from .._linalg.realization import Realization
from .boxes import Box, as_blocks, recentred, widest
from .covering import Axis, Band, Covering
from .local_search import Perturbation
from .peaks import MARGIN, NEGLIGIBLE, PeakBounds, PeakSearch, guarded
from .rays import Poles
from .structure import DeltaStructure

# The work is bounded by a count, so that results do not depend on the machine: so many boxes, and fewer in proportion
# where the scalings times the channels are more than the second figure.
_BOXES, _CHEAP, _FEWEST = 150, 150, 8
# A proof aims at this share of tol, and its scalings need only this gap.
_AIM, _GAP = 0.9, 2e-3
_GRID_POINTS = 24
# Without a destabilising plant to aim at, rays reach this many times beyond the proven margin.
_FAR = 30.0


def affordable_boxes(structure: DeltaStructure) -> int:
    work = len(structure.scalings.identity) * structure.m
    return max(int(_BOXES * min(1, _CHEAP / work) ** 0.5), _FEWEST)


class _Queue:
    """Boxes with the bands where they are still open, the least `key` first."""

    def __init__(self, key: Callable[[Box], float]):
        self.entries: list[tuple[float, int, Box, list[Band]]] = []
        self._key, self._order = key, count()

    def push(self, box: Box, bands: list[Band]) -> None:
        heapq.heappush(self.entries, (self._key(box), next(self._order), box, bands))

    def pop(self) -> tuple[Box, list[Band]]:
        return heapq.heappop(self.entries)[2:]


class _Tried:
    """A box, its `open` bands at this level, and the nodes in those."""

    def __init__(self, root: PeakSearch, box: Box, bands: list[Band], level: float):
        self.box, self.open, self._structure = box, bands, root.structure
        self.search, self._nodes = None, np.zeros(0, int)
        with contextlib.suppress(DrcValueError, np.linalg.LinAlgError):  # its centre is on the boundary
            axis = Axis(recentred(root.axis.system, root.structure, box), (bands[0][0], bands[-1][1]))
            search, grid = PeakSearch(axis, root.structure, root.performance), axis.grid(_GRID_POINTS)
            grid = np.append(grid[_inside(grid, bands)], [(*band, _middle(band)) for band in bands])
            self.covering = Covering(axis, lambda M, enough: search.bounds(M, enough / (1 + _GAP), _GAP), grid, level)
            self.open, self.search = self.covering.open_bands(level, bands), search
            self._nodes = np.flatnonzero(_inside(self.covering.frequencies, self.open))

    def worst(self) -> Perturbation | None:
        """In the box's own terms."""
        if self.search:
            with contextlib.suppress(np.linalg.LinAlgError):
                self.search.perturbation(
                    self.covering.frequencies[self._nodes], self.covering.bounds.take(self._nodes), 1
                )
        return self.search.best if self.search and self.search.best.value else None

    def halves(self) -> list[Box]:
        if not self.search:
            return self.box.halves(int(np.argmax(self.box.half * [part.real for part in self._structure.parts])))
        highest = self._nodes[np.argsort(-self.covering.bounds.least[self._nodes])[:3]]
        return self.box.halves(widest(self.search.axis(self.covering.frequencies[highest]), self._structure, self.box))


def _inside(frequencies: Array, bands: list[Band]) -> Array:
    return np.any([(low <= frequencies) & (frequencies <= high) for low, high in bands] or [frequencies < 0], axis=0)


def _middle(band: Band) -> float:
    low, high = band
    return (low + high) / 2 if high < np.inf else 2 * low or 1.0


def smallest_instability(search: PeakSearch, proven: float) -> None:
    """Improves the search's perturbation by rays to the corners, and takes it back to the first boundary on its own."""
    structure, low, high = search.structure, *search.axis.band
    poles, corners = Poles(search.axis.system, structure), Box.whole(structure).corners(structure)
    directions = np.vstack([corners, np.eye(len(structure.parts)), -np.eye(len(structure.parts))])
    directions *= [part.real for part in structure.parts]
    for _ in range(2):
        own = [block.real.flat[0] * part.real for block, part in zip(search.best.blocks, structure.parts)]
        reach = (1 - 1e-7) / search.best.value if search.best.value else _FAR * proven
        found = poles.first_crossing(np.vstack([directions, own]), proven, reach)
        if not (found and low <= found.frequency <= high):
            return
        search.best, directions = found, directions[:0]
        search.offer(found)


def stability_peak(
    axis: Axis, structure: DeltaStructure, tol: float, progress: Progress, enough: float = np.inf
) -> PeakBounds:
    """As `mu_peak`, to within `tol`. A margin above `enough` need not be resolved, and neither need one below it."""
    with guarded():
        search = PeakSearch(axis, structure, False)
        floor = max(NEGLIGIBLE, (1 - 2 * MARGIN) / enough)
        if enough < np.inf and (upper := search.covered(floor)[0]) * enough <= 1:
            return PeakBounds(upper, search.best)
        margin = 1 / search.peak(floor).upper
        if not structure.has_real or margin >= min(enough, 0.5 / NEGLIGIBLE):
            return PeakBounds(1 / margin, search.best)
        poles, queue, least = Poles(axis.system, structure), _Queue(lambda box: box.distance), max(margin, NEGLIGIBLE)
        smallest_instability(search, least)

        def aim() -> float:
            return min((1 - _AIM * tol) / search.best.value if search.best.value else _FAR * least, enough)

        def is_open() -> bool:
            progress.bounds(margin, upper := 1 / search.best.value if search.best.value else np.inf)
            return margin < enough and (upper > enough if enough < np.inf else relative_gap(margin, upper) > tol)

        queue.push(Box.whole(structure, size := aim()), [axis.band])
        for _ in range(affordable_boxes(structure)):
            if not (is_open() and queue.entries):
                break
            box, bands = queue.pop()
            if box.distance < size and (tried := _Tried(search, box.within(size), bands, 1.0)).open:
                _search_box(search, poles, tried, least)
                for half in tried.halves():
                    queue.push(half, tried.open)
            size = min(size, aim())
            margin = max(margin, min([size] + [entry[0] for entry in queue.entries[:1]]))
        smallest_instability(search, least)
        return PeakBounds(max(1 / margin, search.best.value), search.best)


def _search_box(search: PeakSearch, poles: Poles, tried: _Tried, proven: float) -> None:
    point = poles.least_stable(tried.box)[None]
    if poles.instability(point)[0] >= 0 and (found := poles.first_crossing(point, proven, abs(point).max())):
        if found.value > search.best.value and search.axis.band[0] <= found.frequency <= search.axis.band[1]:
            search.best = found
            search.offer(found)
    elif (inner := tried.worst()) and inner.value > 0.5:
        blocks = tried.box.outside(inner, 1 / inner.value)
        size = max(np.linalg.norm(block) for block in blocks)
        search.offer(Perturbation(1 / size, inner.frequency, [block / size for block in blocks]))


def largest_gain(search: PeakSearch) -> None:
    """Improves the search's perturbation from the corner with the highest peak."""
    structure, found = search.structure, []
    for corner in Box.whole(structure).corners(structure):
        with contextlib.suppress(DrcValueError, np.linalg.LinAlgError):
            T = at_point(search.axis.system, structure, corner)
            found.append(Perturbation(*sampled_peak(T, False), as_blocks(structure, corner)))
    for start in sorted(found, key=lambda one: one.value)[-2:]:
        search.offer(start)


def at_point(M: Realization, structure: DeltaStructure, point: Array) -> Realization:
    return recentred(M, structure, Box(point, 0 * point)).select(slice(structure.p, None), slice(structure.m, None))


def worst_gain_peak(
    axis: Axis,
    structure: DeltaStructure,
    tol: float,
    progress: Progress,
    enough: float = 0.0,
    known: Perturbation | None = None,
) -> PeakBounds:
    """As `gain_peak`, to within `tol`. A gain below `enough` need not be resolved.

    A caller that has searched already passes the perturbation that it has found as `known`, which spares that search.
    """
    with guarded():
        search = PeakSearch(axis, structure, True)
        floor = max(1e-50, enough * (1 - 2 * MARGIN))
        search.best = known or search.best
        upper = search.covered(floor)[0] if known else search.peak(floor).upper

        def aim() -> float:
            return max(search.best.value / (1 - _AIM * tol), enough, 1e-40)

        progress.bounds(search.best.value, upper)
        if not structure.has_real or upper <= max(search.best.value / (1 - tol), aim()):
            return PeakBounds(upper, search.best)
        if not known:
            largest_gain(search)
        queue, proven = _Queue(lambda box: -box.half.sum()), 0.0
        queue.push(Box.whole(structure), [axis.band])
        for _ in range(affordable_boxes(structure)):
            if not queue.entries or upper <= aim():
                break
            tried, proven = _Tried(search, *queue.pop(), aim() ** 2), aim()
            if tried.open:
                if (inner := tried.worst()) and inner.value > search.best.value:
                    search.offer(inner._replace(blocks=tried.box.outside(inner)))
                for half in tried.halves():
                    queue.push(half, tried.open)
            progress.bounds(search.best.value, upper if queue.entries else proven)
        for _, _, box, bands in queue.entries:
            if proven < upper:
                proven = max(proven, _own_bound(search, box, bands, proven))
        return PeakBounds(max(min(upper, proven or upper), search.best.value), search.best)


def _own_bound(root: PeakSearch, box: Box, bands: list[Band], level: float) -> float:
    """Of a box that is left over."""
    with contextlib.suppress(DrcValueError, np.linalg.LinAlgError):
        axis = Axis(recentred(root.axis.system, root.structure, box), (bands[0][0], bands[-1][1]))
        return Covering(axis, root.bounds, axis.grid(_GRID_POINTS), level**2).proven_level(level**2, _GAP) ** 0.5
    return np.inf
