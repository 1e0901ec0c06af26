"""musyn: D-K iteration (Doyle, 1985; Skogestad and Postlethwaite, Multivariable Feedback Control, section 8.12)."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._blocks.uncertain import Value
from .._interface.display import Named, readable
from .._interface.errors import DesignError, DrcError
from .._interface.inputs import as_count, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import System
from .._linalg.plant import split
from .._linalg.realization import Realization, star
from .._models.labels import Labels
from .._models.lti import StateSpace
from .._mu.covering import Axis
from .._mu.loop import UncertainLoop, in_rad_per_s, on_axis
from .._mu.peaks import mu_peak
from .._mu.structure import DeltaStructure, Part
from .._mu.upper import mu_bounds
from .._worst_case.options import Options
from .dk.refinement import WEIGHTS, Refinement
from .dk.scalings import DScalings
from .full_order.choice import peak_objective
from .full_order.pipeline import synthesise
from .full_order.problem import Problem

# The gap in gamma^2 of each K step. A finer one gains little, and makes K's gains large.
_K_GAP = 4e-3
_GRID_POINTS = 120
# Plain iterations end once one gains less than this share, or after so many.
_SLOW, _PLAIN = 0.03, 8
_VERIFIED = 2


@readable
class MuSynthesisInfo(NamedTuple):
    lower_bound: float  # on this loop's mu, attained by wcu
    frequency: float
    wcu: Named[Value]
    history: list[float]  # the peak of mu on a grid, per iteration


@not_a_matrix("K = musyn(...).K")
@readable
class MuSynthesis(NamedTuple):
    K: StateSpace
    CLperf: float
    info: MuSynthesisInfo


@takes_pairs(MaxIter="iterations", FitOrder="fit_order", TargetPerf="target")
def musyn(
    P: System,
    nmeas: int | None = None,
    ncon: int | None = None,
    *,
    iterations: int = 12,
    fit_order: int = 4,
    target: float = 0,
    display: bool = False,
) -> MuSynthesis:
    """``(K, CLperf, info)``: a controller u = K y for the uncertain plant P, with a small robust performance `CLperf`.

    For up to 1 / CLperf times the modelled uncertainty, ``lft(P, K)`` is stable with a peak gain of at most CLperf.
    That is the peak of mu. It is proven on the returned loop at every frequency, with real blocks as real. The D-K
    iteration ends with a descent on the scalings. It is local, and treats every occurrence of a block as a complex
    block of its own.

    :param P: The uncertain generalized plant, with the inputs [w; u] and the outputs [z; y].
    :param nmeas: The size of y. A plant from `augw` knows it.
    :param ncon: The size of u, likewise.
    :param iterations: The most D-K iterations.
    :param fit_order: The order of each scaling. K has twice as many more states per channel of uncertainty.
    :param target: A robust performance that need not be improved on.
    :param display: Print a line per iteration.
    :returns: ``K``; ``CLperf``; and ``info``, with a ``lower_bound`` on this loop's mu, the ``wcu`` that attains it at
        ``frequency``, and the ``history`` of the iteration.

    >>> G = tf(1, [1, -1]) * (1 + makeweight(0.2, 10, 2) * ultidyn("Delta"))
    >>> K, CLperf, info = musyn(augw(G, makeweight(100, 0.3, 0.3)))
    >>> CLperf < 1, robstab(feedback(G * K, 1)).stabmarg.LowerBound > 1
    (True, True)
    """
    plant, progress = UncertainLoop(P, "P"), Progress(display)
    given = Problem.checked(plant.at(plant.values(None)), nmeas, ncon)
    count, order = as_count(iterations, "iterations", 1), as_count(fit_order, "fit_order")
    enough = as_positive(target, "target", allow_zero=True)
    performance, start = Part(False, given.nw, given.nz), time.perf_counter()
    whole = plant.structure.beside(performance).checked()
    progress.note(f"{'iter':>5} {'peak of mu':>12} {'order':>6} {'seconds':>8}")
    found: list[tuple[float, Realization]] = []
    with np.errstate(all="ignore"):
        for mu, K in _iterates(given._replace(model=plant.M), whole, order):
            found.append((mu, K))
            progress.note(f"{len(found):5} {mu:12.5g} {len(K.A):6} {time.perf_counter() - start:8.2f}")
            if len(found) == count or mu < enough:
                break
    history = [mu for mu, _ in found]
    peaks = []
    for _, K in sorted(found, key=lambda pair: pair[0])[:_VERIFIED]:
        peaks.append((mu_peak(_closed(plant.M, K, given), whole), K))
        if peaks[-1][0].upper <= min(history) * (1 + _K_GAP):
            break
    (upper, perturbation), K = min(peaks, key=lambda pair: pair[0].upper)
    if upper == np.inf:
        raise DesignError("no controller could be verified: the loop's mu is at the mercy of rounding")
    progress.note(f"verified at every frequency: {upper:.5g}")
    labels = Labels(plant.Ts, given.model.OutputName[given.nz :], given.model.InputName[given.nw :])
    wcu = plant.values(perturbation, 1 / perturbation.value) if perturbation.value else plant.values(None)
    info = MuSynthesisInfo(perturbation.value, in_rad_per_s(perturbation.frequency, plant.Ts), wcu, history)
    return MuSynthesis(StateSpace(K, labels), upper, info)


def _closed(M: StateSpace, K: Realization, problem: Problem) -> Axis:
    return Axis(on_axis(star(M._matrices, K, problem.ncon, problem.nmeas), M.Ts))


def _iterates(problem: Problem, whole: DeltaStructure, order: int) -> Iterator[tuple[float, Realization]]:
    """Controllers, each with the peak of its mu on a grid. A failure after the first ends them."""
    M = problem.model
    separate = DeltaStructure(
        [Part(False, part.rows, part.columns) for part in whole.parts for _ in range(part.copies)]
    )
    K, gain = _best_for(problem, M._matrices)
    grid = _closed(M, K, problem).grid(_GRID_POINTS)[1:-1]
    scalings = DScalings(separate, grid, order)

    def measured(K: Realization) -> tuple[float, Realization]:
        axis = _closed(M, K, problem)
        return float(mu_bounds(axis(axis.grid()), whole, _K_GAP / 4).least.max()) ** 0.5, K

    def k_step() -> tuple[Realization, float]:
        return _best_for(problem, scalings.applied(M._matrices, float(problem.discrete), scalings.parameters()))

    yield measured(K)
    with contextlib.suppress(DrcError, np.linalg.LinAlgError):
        for _ in range(_PLAIN):
            scalings.fit(_closed(M, K, problem)(grid))
            before, (K, gain) = gain, k_step()
            yield measured(K)
            if gain > (1 - _SLOW) * before:
                break
        refinement = Refinement(split(M._matrices, *problem[1:], problem.discrete)[0], scalings)
        for weight in WEIGHTS:
            refinement.run(gain, weight)
            K, gain = k_step()
            yield measured(K)


def _best_for(problem: Problem, P: Realization) -> tuple[Realization, float]:
    """The H-infinity controller, and its gain."""
    scaled, options = problem._replace(model=StateSpace(P, problem.model._labels)), Options("riccati", None, _K_GAP)
    design = synthesise(scaled, peak_objective(np.eye(scaled.nw)), options, Progress(False)).design
    return design.K, design.proof.cost**0.5
