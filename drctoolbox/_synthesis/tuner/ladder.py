"""The entry to a search: a ladder of structures, of which each contains some of those before it.

A richer structure is started from the best controller of a poorer one, and the poorer one stays in the race. So a PID
controller is never worse than a PI, nor the order 3 than the order 2. Each rung is searched roughly, and only the
minima that could still win are polished.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.fidelity import as_continuous
from .batch import movable_loops
from .candidates import FINAL, FINE, POLISHING_GAIN, ROUGH, Candidate, best_of, distinct_minima
from .cost import LARGE_GAIN
from .multistart import KEPT_MINIMA, Groups, Multistart
from .search import Tuner
from .structure import Structure

# The minima of one structure, the best first.
_Minima: TypeAlias = list[Candidate]

# The figures below are differences between the logarithms of two costs.
# A poorer structure gets all its starts only if a quick look brings it this close to the best controller.
_COMPETITIVE = 0.1
# Its minimum is a start for the richer ones if it comes this close.
_USEFUL_START = 0.5
# The final stage seldom gains more than this.
_FINAL_GAIN = 0.008
# So much of the cost is given up for lower gains.
_PRICE_OF_GAIN = 2e-4

_MAX_POLISHED_RUNGS = 4
# Gains that cost nothing are lowered by this factor at a time.
_GAIN_STEP = 3.0
_MAX_GAIN_STEPS = 20


class Ladder(NamedTuple):
    rungs: Sequence[Structure]
    min_gain: float = 0.0  # a richer structure must lower the logarithm of the cost by this much
    stops_early: bool = False  # the climb ends at the first rung that does not
    enough: float = -np.inf  # it also ends at this logarithm of the cost
    is_thorough: bool = False  # every start is followed, and not only the most promising


def climb(tuner: Tuner, ladder: Ladder) -> Candidate | None:
    """The best controller found, which may miss the demands. None if none was stable."""
    rungs = _while_it_pays(tuner, ladder) if ladder.stops_early else _to_the_top(tuner, ladder)
    if not rungs:
        return None
    return _with_less_gain(tuner, ladder, _choose(tuner, ladder, rungs))


def _while_it_pays(tuner: Tuner, ladder: Ladder) -> list[_Minima]:
    rungs: list[_Minima] = []
    for structure in ladder.rungs:
        below = _best_of_each(tuner, rungs)
        starts = structure.starts() + _extensions(tuner, structure, below)
        is_last_chance = structure is ladder.rungs[-1] and not rungs
        found = Multistart(tuner, structure, best_of(below), ladder.is_thorough).explore(starts, is_last_chance)
        if not found:
            continue
        rungs.append(found)
        if _is_done(tuner, ladder, found) or (below and not _pays(tuner, ladder, rungs[-2], found)):
            break
    return rungs


def _pays(tuner: Tuner, ladder: Ladder, poorer: _Minima, richer: _Minima) -> bool:
    """Whether the richer structure gains enough. This may improve the best minimum of both, in place.

    Rough costs cannot tell a small gain from none, and a rough descent tends to leave a new state idle. So in a tie
    both are refined. If they still tie, the richer structure gets fresh starts near the refined poorer controller.
    """
    if not tuner.recheck(poorer[0]).is_as_good_as(richer[0], ladder.min_gain):
        return True
    if not tuner.job.has_one_plant:
        return False
    for minima in (poorer, richer):
        minima[0] = tuner.refine(minima[0], [FINE], enough=ladder.enough)
    rival = poorer[0]
    if not rival.is_as_good_as(richer[0], ladder.min_gain):
        return True

    structure = richer[0].structure
    for group in _extensions(tuner, structure, [rival]):
        if _is_done(tuner, ladder, richer):
            break
        start = Candidate(structure, group[0], peaks=rival.peaks, shapes=rival.shapes, prices=rival.prices)
        found = tuner.refine(tuner.recheck(start), [FINE], enough=ladder.enough)
        if not rival.is_as_good_as(found, ladder.min_gain):
            richer[0] = found
            return True
    return False


def _to_the_top(tuner: Tuner, ladder: Ladder) -> list[_Minima]:
    """The top rung goes first, which shows what the others must compete with. From their best it is searched again."""
    *poorer, richest = ladder.rungs
    top = Multistart(tuner, richest, None, ladder.is_thorough).explore(richest.starts(), persists=True)
    rungs: list[_Minima] = []
    for structure in poorer:
        if top and _is_done(tuner, ladder, top):
            break
        if found := _if_competitive(tuner, ladder, structure, rungs, top):
            rungs.append(found)

    below = _best_of_each(tuner, rungs)
    starts = _extensions(tuner, richest, below)
    if starts and not (top and tuner.progress.is_out_of_time()):
        found = Multistart(tuner, richest, best_of(below), ladder.is_thorough).follow(starts)[:1]
        if not tuner.job.has_one_plant:
            found = [tuner.refine(one, [ROUGH]) for one in found]
        top = distinct_minima(map(tuner.recheck, top + found))[:KEPT_MINIMA]
    return [*rungs, top] if top else rungs


def _if_competitive(tuner: Tuner, ladder: Ladder, structure: Structure, rungs: list[_Minima], top: _Minima) -> _Minima:
    """The minima of a poorer structure, unless they are far behind."""
    below = _best_of_each(tuner, rungs)
    leader = best_of([*below, *map(tuner.recheck, top[:1])])
    starts = structure.starts() + _extensions(tuner, structure, below)
    search = Multistart(tuner, structure, leader, ladder.is_thorough)
    if leader is None:
        return search.explore(starts, persists=False)
    found = search.look(starts)
    if found and found[0].is_as_good_as(leader, _COMPETITIVE):
        found = search.explore(starts, persists=False)
    return found if found and found[0].is_as_good_as(leader, _USEFUL_START) else []


def _best_of_each(tuner: Tuner, rungs: list[_Minima]) -> list[Candidate]:
    return [tuner.recheck(minima[0]) for minima in rungs]


def _is_done(tuner: Tuner, ladder: Ladder, found: _Minima) -> bool:
    return found[0].reaches(ladder.enough) or tuner.progress.is_out_of_time()


def _extensions(tuner: Tuner, structure: Structure, below: list[Candidate]) -> Groups:
    """Starts near the best of the poorer controllers that the structure contains."""
    for one in sorted(below, key=lambda one: one.rank(ROUGH.slack)):
        if one.is_stable and (found := structure.extensions(one.structure, one.parameters, _pole_sizes(tuner, one))):
            return found
    return []


def _pole_sizes(tuner: Tuner, candidate: Candidate) -> Array:
    K = candidate.structure.matrix(candidate.parameters)
    poles = movable_loops(tuner.rounds.samples[:1], candidate.structure.order)[0].poles(K).values.ravel()
    sizes = abs(as_continuous(poles, tuner.job.whole.discrete))
    return sizes if len(sizes) else np.array([tuner.rate])


def _choose(tuner: Tuner, ladder: Ladder, rungs: list[_Minima]) -> Candidate:
    """Those that could still win are polished. Of the results, it takes the poorest that is as good as the best."""
    finalists = _finalists(tuner, ladder, rungs)
    polished = [tuner.refine(tuner.recheck(one), [FINAL], enough=ladder.enough) for one in finalists]
    if min(one.excess for one in polished) > 0:
        within_demands = sorted((one for one in tuner.history if one.excess == 0), key=Candidate.rank)
        polished += [tuner.polish(one, ladder.enough) for one in within_demands[:1]]
    polished = [tuner.recheck(one) for one in polished]
    best = min(polished, key=Candidate.rank)
    close = [one for one in polished if one.rank() <= (best.excess, best.cost + ladder.min_gain)]
    poorest = close[0].structure.name
    return min((one for one in close if one.structure.name == poorest), key=Candidate.rank)


def _with_less_gain(tuner: Tuner, ladder: Ladder, best: Candidate) -> Candidate:
    """Beyond some gain the cost may be flat, and a descent then has no reason to come back.

    Other plants than the active ones might not bear the change, so this is for a single plant.
    """
    if not tuner.job.has_one_plant or best.excess > 0:
        return best
    allowed = best.cost + _PRICE_OF_GAIN
    if best.reaches(ladder.enough):
        allowed = min(allowed, ladder.enough)
    for _ in range(_MAX_GAIN_STEPS):
        if np.linalg.norm(best.structure.relative_sizes(best.parameters)[0]) < LARGE_GAIN:
            break
        lower = best.structure.rescaled(best.parameters, 1 / _GAIN_STEP)[0]
        checked = tuner.rounds.check(best._replace(parameters=lower), is_rough=False)
        if not checked.reaches(allowed):
            break
        best = checked
    return best


def _finalists(tuner: Tuner, ladder: Ladder, rungs: list[_Minima]) -> list[Candidate]:
    """After the fine stage, and the poorest first."""
    finalists: list[Candidate] = []
    contenders = _contenders([[tuner.recheck(one) for one in minima] for minima in rungs])
    for minima in reversed(contenders):
        refined = [tuner.refine(tuner.recheck(one), [FINE], enough=ladder.enough) for one in minima]
        finalists = distinct_minima(refined) + finalists
    finalists = [tuner.recheck(one) for one in finalists] or contenders[-1]
    leader = min(finalists, key=lambda one: one.rank(FINE.slack))
    return [one for one in finalists if one is leader or one.is_as_good_as(leader, _FINAL_GAIN)]


def _contenders(rungs: list[_Minima]) -> list[_Minima]:
    """The minima that polishing could still make the best, of the richest few rungs that have any."""
    leader = min((minima[0] for minima in rungs), key=lambda one: one.rank(ROUGH.slack))
    contenders = [[one for one in minima if one.is_as_good_as(leader, POLISHING_GAIN)] for minima in rungs]
    contenders = [minima for minima in contenders if minima][-_MAX_POLISHED_RUNGS:]
    if all(one is not leader for minima in contenders for one in minima):
        contenders.insert(0, [leader])
    return contenders
