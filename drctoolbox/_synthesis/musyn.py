"""musyn."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._blocks.model import Generalized
from .._blocks.normal_form import uncertain_model
from .._blocks.uncertain import Value
from .._blocks.values import uscale
from .._interface.display import Named, readable
from .._interface.errors import DesignError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_count, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Seed, System
from .._linalg.arrays import Array
from .._linalg.enclosure import is_proven_stable
from .._linalg.realization import Realization
from .._models.arrays import members
from .._models.labels import Labels
from .._models.lti import Model, StateSpace
from .._mu.branching import stability_peak
from .._mu.local_search import Perturbation
from .._mu.loop import APART, UncertainLoop, in_rad_per_s
from .._mu.peaks import PeakBounds
from .._mu.structure import Part
from .demands.design import full_order
from .demands.job import Job
from .demands.tuner import Tuned, Tuner
from .dk.iteration import closed_axis, iterates, reduced
from .full_order.choice import peak_objective
from .full_order.problem import Problem
from .tuner.search import Effort
from .tuning import TuningTask

# Figures of mu within this share of each other count as the same.
_CONFIRMED = 0.01
# The tuner tries at most so many sizes of the uncertainty, and divides by this one where it finds nothing stable.
_SIZES, _RETREAT = 4, 3.0
# A size within this share of 1 / mu leaves little to gain.
_SETTLED = 0.1
# Each scaling adds twice its order to the plant, so D-K iteration takes minutes well before this order.
_MAX_SCALING_ORDER = 100


@readable
class MuSynthesisInfo(NamedTuple):
    lower_bound: float  # on this loop's mu, attained by wcu
    frequency: float
    wcu: Named[Value]
    history: list[float]  # the peak of mu, per iteration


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
    order: int | None = None,
    rng: Seed = None,
) -> MuSynthesis:
    """``(K, CLperf, info)``: a controller u = K y for the uncertain plant P, with a small robust performance `CLperf`.

    For up to 1 / CLperf times the modelled uncertainty, ``lft(P, K)`` is stable with a peak gain of at most CLperf.
    That is the peak of mu. It is proven on the returned loop at every frequency, with real blocks as real. Complex
    blocks get D-K iteration, whose controller is then reduced. Real parameters, a given `order` and tunable blocks get
    the tuner of ``robust=True``. With blocks of both kinds, it goes on if D-K iteration misses the `target`, or else 1.
    Both are local. ``musyn(lft(P, C0))`` returns that loop with its blocks tuned.

    :param P: The uncertain generalized plant, with the inputs [w; u] and the outputs [z; y].
    :param nmeas: The size of y. A plant from `augw` knows it.
    :param ncon: The size of u, likewise.
    :param iterations: The most iterations.
    :param fit_order: The order of each scaling in D-K iteration, at most 100.
    :param target: A robust performance that need not be improved on.
    :param display: Print a line per iteration.
    :param order: The most states that K may have. By default it has those that pay.
    :param rng: A seed or a numpy Generator for other random starts than the usual ones.
    :returns: ``K``; ``CLperf``; and ``info``, with a ``lower_bound`` on this loop's mu, the ``wcu`` that attains it at
        ``frequency``, and the ``history`` of the iteration.

    >>> G = tf(1, [1, -1]) * (1 + makeweight(0.2, 10, 2) * ultidyn("Delta"))
    >>> K, CLperf, info = musyn(augw(G, makeweight(100, 0.3, 0.3)))
    >>> CLperf < 1, robstab(feedback(G * K, 1)).stabmarg.LowerBound > 1
    (True, True)
    """
    if members(P):
        raise DrcTypeError(
            "musyn takes one uncertain plant, but P is a list. For the worst of several plants, use "
            "hinfsyn(P, robust=True); or make one uncertain plant of them with ucover"
        )
    count, fitted = as_count(iterations, "iterations", 1), as_count(fit_order, "fit_order", most=_MAX_SCALING_ORDER)
    enough, progress = as_positive(target, "target", allow_zero=True), Progress(display)
    states, effort = None if order is None else as_count(order, "order"), Effort.checked(rng, None)
    if isinstance(P, Generalized) and P.Uncertainty and len(P.Blocks) > len(P.Uncertainty) and nmeas is ncon is None:
        if order is not None:
            raise DrcValueError("the tunable blocks fix the order of the controller, so order cannot be given too")
        task = TuningTask(P, None, True)
        design = _Design(task.job.plants[0], *task.problem[1:], progress)
        parameters = design.by_tuning(
            lambda tuner, before: _tuned_blocks(task, tuner, before, effort), count, enough, effort
        )
        _, CLperf, info = design.result()
        return MuSynthesis(task.retuned(parameters), CLperf, info)  # type: ignore[arg-type]
    design = _Design(uncertain_model(P, "P"), nmeas, ncon, progress)
    if states is None and not design.plant.structure.is_real:
        design.by_iteration(fitted, count, enough)
    if states is not None or (design.plant.structure.has_real and min(design.history, default=np.inf) >= (enough or 1)):
        free = full_order(design.given, peak_objective(np.eye(design.given.nw)))
        guides = [K for _, K in design.found] + ([free.design.K] if free else [])

        def tuned(tuner: Tuner, before: Tuned | None) -> Tuned:
            return tuner.continued(before) if before else tuner.of_order(states, guides, prove=False)

        design.by_tuning(tuned, count, enough, effort)
    return design.result()


def _tuned_blocks(task: TuningTask, tuner: Tuner, before: Tuned | None, effort: Effort) -> Tuned:
    if before:
        return tuner.continued(before)
    return task.robustly(tuner, full_order(task.problem, tuner.prepared.given_objective), effort, False)


class _Design:
    """`found` has each candidate with its verified mu."""

    def __init__(self, P: Model, nmeas: int | None, ncon: int | None, progress: Progress):
        self._P, self.plant, self._progress = P, UncertainLoop(P, "P"), progress
        self.given = Problem.checked(self.plant.at(self.plant.values(None)), nmeas, ncon)
        self._whole = self.plant.structure.beside(Part(False, self.given.nw, self.given.nz)).checked()
        self.history: list[float] = []
        self.found: list[tuple[PeakBounds, Realization]] = []
        self._start = time.perf_counter()
        progress.note(f"{'iter':>5} {'peak of mu':>12} {'order':>6} {'seconds':>8}")

    def _note(self, mu: float, K: Realization) -> None:
        self.history.append(mu)
        self._progress.note(f"{len(self.history):5} {mu:12.5g} {len(K.A):6} {time.perf_counter() - self._start:8.2f}")

    def _verified(self, K: Realization) -> PeakBounds:
        axis = closed_axis(self.plant.M, K, self.given)
        if is_proven_stable(axis.system.A, False):
            self.found.append((stability_peak(axis, self._whole, APART / 2, Progress(False)), K))
            return self.found[-1][0]
        return PeakBounds(np.inf, Perturbation(0.0, 0.0, []))

    def by_iteration(self, fit_order: int, count: int, enough: float) -> None:
        problem, tried = self.given._replace(model=self.plant.M), []
        with np.errstate(all="ignore"):
            for mu, K in iterates(problem, self._whole, fit_order):
                tried.append((mu, K))
                self._note(mu, K)
                if len(tried) == count or mu < enough:
                    break
            mu, K = min(tried, key=lambda pair: pair[0])
            if self._verified(reduced(problem, self._whole, K, mu)).upper > mu * (1 + _CONFIRMED):
                self._verified(K)

    def by_tuning(
        self, tune: Callable[[Tuner, Tuned | None], Tuned], count: int, enough: float, effort: Effort
    ) -> Array:
        """The least worst gain over 1 / mu times the uncertainty gives a lower mu, and so on. The best parameters."""
        objective, size, before = peak_objective(np.eye(self.given.nw)), 1.0, None
        best: tuple[float, Array] = (np.inf, np.zeros(0))
        for _ in range(min(count, _SIZES)):
            try:
                with np.errstate(all="ignore"):
                    job = Job.checked([uscale(self._P, size)], *self.given[1:])
                    before = tune(Tuner(job, objective, effort, Progress(False)), before)
            except (DesignError, DrcValueError):  # nothing was found to bear this much, or a range has become infinite
                if before:
                    break
                size /= _RETREAT
                continue
            self._note(mu := self._verified(before.K).upper, before.K)
            gains, best = mu < (1 - _CONFIRMED) * best[0], min(best, (mu, before.parameters), key=lambda pair: pair[0])
            if mu < enough or not gains or abs(mu * size - 1) < _SETTLED:
                break
            size = 1 / mu
        return best[1]

    def result(self) -> MuSynthesis:
        least = min((peak.upper for peak, _ in self.found), default=np.inf)
        if least == np.inf:
            raise DesignError("no controller was found whose mu could be verified; try more states, or other starts")
        close = [pair for pair in self.found if pair[0].upper <= least * (1 + _CONFIRMED)]
        (upper, worst), K = min(close, key=lambda pair: (len(pair[1].A), pair[0].upper))
        self._progress.note(f"verified at every frequency: {upper:.5g}")
        if len(self.history) > 2 and upper > 1 and least > (1 - _CONFIRMED) * self.history[0]:
            warn(f"the iterations gained nothing: mu stays at {upper:.4g}. Try order=, or another fit_order")
        plant, given = self.plant, self.given
        labels = Labels(plant.Ts, given.model.OutputName[given.nz :], given.model.InputName[given.nw :])
        wcu = plant.values(worst, 1 / worst.value) if worst.value else plant.values(None)
        info = MuSynthesisInfo(worst.value, in_rad_per_s(worst.frequency, plant.Ts), wcu, self.history)
        return MuSynthesis(StateSpace(K, labels), upper, info)
