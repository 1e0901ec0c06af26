"""musyn."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._blocks.model import Generalized
from .._blocks.normal_form import uncertain_model
from .._blocks.uncertain import Value
from .._interface.display import Named, Report, fields_of, number_text, prints_its_report
from .._interface.errors import DesignError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_count, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Seed, System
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
from .dk.iteration import closed_axis, iterates, reduced
from .full_order.choice import peak_objective
from .full_order.margin import MarginAtControls
from .full_order.problem import Problem
from .full_order.results import controlled_part
from .tuner.block_design import BlockTask
from .tuner.candidates import Candidate
from .tuner.design import full_order, guides_from, log_gam
from .tuner.job import Job, Request, Scenario
from .tuner.ladder import climb
from .tuner.orders import FreeOrders
from .tuner.search import Effort, Tuner

# Figures of mu within this fraction of each other count as the same.
_CONFIRMED = 0.01
# Where the tuner finds nothing stable, it divides the size of the real parameters by this.
_RETREAT = 3.0
_MAX_RETREATS = 4
# That size is right once it is within this fraction of 1 / mu.
_SETTLED = 0.004
# The logarithm of mu times the size is taken to grow with that of the size at this slope, until it has been measured.
_FIRST_SLOPE = 1.7
_SLOPE_RANGE = (1.0, 20.0)
# A design of a given order starts from so many steps of D-K iteration.
_GUIDE_ITERATIONS = 4
# Each scaling adds twice its order to the plant, so D-K iteration takes minutes well before this order.
_MAX_SCALING_ORDER = 100


class _MuFields(NamedTuple):
    lower_bound: float  # on this loop's mu, attained by wcu
    frequency: float
    wcu: Named[Value]
    history: list[float]  # the peak of mu, per iteration


@prints_its_report
class MuSynthesisInfo(MarginAtControls, _MuFields):
    _remedy = "model more uncertainty at the controls, or use hinfsyn with disk_margin=0.5"

    def _report(self) -> Report:
        fields = fields_of(
            self,
            lower_bound="mu that wcu attains",
            frequency="where it does, in rad/s",
            wcu="worst case found",
            history="mu in each iteration",
        )
        return Report("Details of the mu synthesis", fields, self._remarks_on_margin())


@not_a_matrix("K = musyn(...).K")
@prints_its_report
class MuSynthesis(NamedTuple):
    K: StateSpace
    CLperf: float
    info: MuSynthesisInfo

    def _report(self) -> Report:
        fields = fields_of(self, K="controller", CLperf="peak of mu, proven")
        meaning = (
            f"The loop is stable, with a gain below {number_text(self.CLperf)}, "
            f"for up to {number_text(1 / self.CLperf if self.CLperf else np.inf)} times the modelled uncertainty."
        )
        return Report("Mu synthesis", fields, [meaning, *self.info._remarks_on_margin()])


@takes_pairs(MaxIter="iterations", FitOrder="fit_order", TargetPerf="target")
def musyn(
    P: System,
    nmeas: int | None = None,
    ncon: int | None = None,
    *,
    iterations: int = 12,
    fit_order: int = 4,
    target: float = 0,
    display: bool | None = None,
    order: int | None = None,
    rng: Seed = None,
    max_time: float | None = None,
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
    :param display: True prints every step, and False nothing. By default a long design reports now and then.
    :param order: The most states that K may have. By default it has those that pay.
    :param rng: A seed or a numpy Generator for other random starts than the usual ones.
    :param max_time: The seconds after which the search stops. Its best design is then verified, with a warning.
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
    enough, progress = as_positive(target, "target", allow_zero=True), Progress.of_design(display, max_time)
    states, effort = None if order is None else as_count(order, "order"), Effort.checked(rng, None)
    if isinstance(P, Generalized) and P.Uncertainty and len(P.Blocks) > len(P.Uncertainty) and nmeas is ncon is None:
        if order is not None:
            raise DrcValueError("the tunable blocks fix the order of the controller, so order cannot be given too")
        return _with_blocks(BlockTask(P, None, robust=True, request=Request()), count, enough, effort, progress)
    design = _MuDesign(uncertain_model(P, "P"), nmeas, ncon, count, enough, progress)
    structure, guides = design.plant.structure, []
    with np.errstate(all="ignore"):
        if not structure.is_real:
            guides = [design.by_iteration(fitted) if states is None else design.guide(fitted)]
        is_unfinished = structure.has_real and min(design.history, default=np.inf) >= (enough or 1)
        if states is not None or (is_unfinished and not (design.found and progress.is_out_of_time())):
            nominal = full_order(design.given, peak_objective(np.eye(design.given.nw)), progress)
            guides += guides_from(nominal)

            def search(tuner: Tuner) -> Candidate | None:
                return climb(tuner, FreeOrders(tuner, guides).ladder(states, log_gam(enough**2)))

            design.by_tuning(design.tuner(effort, frees_loop=True), search, nominal.lower if nominal else 0.0)
    return design.result(design.best())


def _with_blocks(task: BlockTask, count: int, enough: float, effort: Effort, progress: Progress) -> MuSynthesis:
    _, nmeas, ncon = task.job.whole
    design = _MuDesign(task.job.plants[0], nmeas, ncon, count, enough, progress)
    with np.errstate(all="ignore"):
        nominal = full_order(design.given, peak_objective(np.eye(design.given.nw)), progress)
        tuner = design.tuner(effort, frees_loop=False)
        design.by_tuning(tuner, lambda tuner: task.tuned(tuner, nominal, enough**2), nominal.lower if nominal else 0.0)
    best = design.best()
    assert best.candidate
    task.warn_of_dropped_terms(tuner, best.candidate)
    _, CLperf, info = design.result(best)
    return MuSynthesis(task.retuned(best.candidate), CLperf, info._of_blocks())  # type: ignore[arg-type]


class _Verified(NamedTuple):
    mu: PeakBounds
    K: Realization
    candidate: Candidate | None


class _MuDesign:
    """It makes at most `count` iterations of either kind, and stops at a mu below `enough`."""

    def __init__(self, P: Model, nmeas: int | None, ncon: int | None, count: int, enough: float, progress: Progress):
        self._P = P
        self._count = count
        self._enough = enough
        self._progress = progress
        self.plant = UncertainLoop(P, "P")
        self.given = Problem.checked(self.plant.at(self.plant.values(None)), nmeas, ncon)
        self._whole = self.plant.structure.beside(Part(False, self.given.nw, self.given.nz)).checked()
        self.history: list[float] = []
        self.found: list[_Verified] = []
        progress.note(f"{'iter':>5} {'peak of mu':>12} {'order':>6} {'seconds':>8}")

    def _note(self, mu: float, K: Realization) -> None:
        self.history.append(mu)
        self._progress.note(f"{len(self.history):5} {mu:12.5g} {len(K.A):6} {self._progress.seconds:8.2f}")
        self._progress.remind(f"iteration {len(self.history)}: mu = {mu:.5g} at order {len(K.A)}")

    def _verified(self, K: Realization, candidate: Candidate | None = None) -> PeakBounds:
        self._progress.remind(f"verifying order {len(K.A)}")
        axis = closed_axis(self.plant.M, K, self.given)
        if not is_proven_stable(axis.system.A, False):
            return PeakBounds(np.inf, Perturbation(0.0, 0.0, []))
        self.found.append(
            _Verified(stability_peak(axis, self._whole, APART / 2, Progress(display=False)), K, candidate)
        )
        return self.found[-1].mu

    def _iterates(self, fit_order: int, count: int) -> Iterator[tuple[float, Realization]]:
        for mu, K in islice(
            iterates(self.given._replace(model=self.plant.M), self._whole, fit_order, self._progress), count
        ):
            yield mu, K
            if mu < self._enough or self._progress.is_out_of_time():
                break

    def guide(self, fit_order: int) -> Realization:
        """From a few steps of D-K iteration."""
        return min(self._iterates(fit_order, _GUIDE_ITERATIONS), key=lambda pair: pair[0])[1]

    def by_iteration(self, fit_order: int) -> Realization:
        """The best controller of D-K iteration, with the states that pay."""
        tried = []
        for mu, K in self._iterates(fit_order, self._count):
            tried.append((mu, K))
            self._note(mu, K)
        mu, K = min(tried, key=lambda pair: pair[0])
        smaller = K
        if not self._progress.was_stopped:
            smaller = reduced(self.given._replace(model=self.plant.M), self._whole, K, mu)
        if self._verified(smaller).upper <= mu * (1 + _CONFIRMED) or smaller is K:
            return smaller
        self._verified(K)
        return K

    def tuner(self, effort: Effort, frees_loop: bool) -> Tuner:
        job = Job.checked([self._P], self.given.nmeas, self.given.ncon, Request())
        return Tuner(job, peak_objective(np.eye(self.given.nw)), effort, self._progress, frees_loop, is_mu=True)

    def by_tuning(self, tuner: Tuner, search: Callable[[Tuner], Candidate | None], nominal_cost: float) -> None:
        """The tuner minimises mu for the complex blocks, at the worst point of a box of the real parameters.

        If that is g for a box of the size r, the whole mu is at most max(g, 1 / r). The secant method solves g r = 1.
        """
        has_real = self.plant.structure.has_real
        size, candidate = 1 / max(nominal_cost**0.5, 1.0), None
        for _ in range(1 + _MAX_RETREATS if has_real else 1):
            with contextlib.suppress(DrcValueError):  # the plant has no value at a corner of this box
                tuner.resize(size)
                candidate = search(tuner)
            if (candidate and candidate.cost < np.inf) or self._progress.is_out_of_time():
                break
            size /= _RETREAT
        if candidate is None:
            return
        sizes = _SizeSearch(size)
        tried: list[tuple[float, Realization, Candidate]] = []
        while candidate.cost < np.inf and len(tried) < self._count:
            K = candidate.structure.controller(candidate.parameters)
            mu = np.exp(candidate.cost)
            if has_real:
                mu = max(mu, 1 / sizes.size)
            self._note(mu, K)
            tried.append((mu, K, candidate))
            if mu < self._enough or self._progress.is_out_of_time():
                break
            if not has_real or sizes.is_right(candidate.cost):
                worst = self._verified(K, candidate).perturbation
                if worst.value <= mu * (1 + _CONFIRMED) or not self._added(tuner, worst, candidate):
                    return
                candidate = tuner.polish(candidate)
            else:
                candidate = sizes.next(tuner, candidate, log_gam(self._enough**2))
        if tried:
            self._verified(*min(tried, key=lambda entry: entry[0])[1:])

    def _added(self, tuner: Tuner, worst: Perturbation, candidate: Candidate) -> bool:
        """Whether the real parameters of this perturbation are a new plant for the tuner."""
        values = self.plant.values(worst, 1 / worst.value)
        return tuner.add_plants([tuner.sampler.at_real_values(Scenario(0, values))], candidate)

    def best(self) -> _Verified:
        """Of those with nearly the least mu, the one with the fewest states."""
        least = min((one.mu.upper for one in self.found), default=np.inf)
        if least == np.inf:
            advice = (
                self._progress.time_limit_text if self._progress.was_stopped else "try more states, or other starts"
            )
            raise DesignError(f"no controller was found whose mu could be verified; {advice}")
        close = [one for one in self.found if one.mu.upper <= least * (1 + _CONFIRMED)]
        return min(close, key=lambda one: (len(one.K.A), one.mu.upper))

    def result(self, best: _Verified) -> MuSynthesis:
        (upper, worst), plant, given = best.mu, self.plant, self.given
        self._progress.note(f"verified at every frequency: {upper:.5g}")
        self._progress.warn_if_stopped()
        is_stuck = len(self.history) > 2 and upper > max(1, (1 - _CONFIRMED) * self.history[0])
        if is_stuck and best.candidate is None:
            warn(f"the iterations gained nothing: mu stays at {upper:.4g}. Try order=, or another fit_order")
        K = StateSpace(best.K, Labels(plant.Ts, given.model.OutputName[given.nz :], given.model.InputName[given.nw :]))
        wcu = plant.values(worst, 1 / worst.value) if worst.value else plant.values(None)
        info = MuSynthesisInfo(worst.value, in_rad_per_s(worst.frequency, plant.Ts), wcu, self.history)
        return MuSynthesis(K, upper, info._with_feedback(K, [controlled_part(given)], is_nominal=True))


class _SizeSearch:
    """The secant method for log(g r) = 0 over log(r), which rises with a slope of at least 1."""

    def __init__(self, size: float):
        self.size = size
        self._before: tuple[float, float] | None = None

    def is_right(self, log_mu: float) -> bool:
        return abs(log_mu + np.log(self.size)) < _SETTLED

    def next(self, tuner: Tuner, candidate: Candidate, enough: float) -> Candidate:
        """The controller for the next size. Where none is stable, the step is shortened."""
        x, slope = np.log(self.size), _FIRST_SLOPE
        error = candidate.cost + x
        if self._before and self._before[0] != x:
            slope = np.clip((error - self._before[1]) / (x - self._before[0]), *_SLOPE_RANGE)
        self._before = x, error
        step = np.clip(-error / slope, -np.log(_RETREAT), np.log(_RETREAT))
        found = candidate._replace(figures=np.full(1, np.inf))
        for _ in range(_MAX_RETREATS):
            self.size = np.exp(x + step)
            with contextlib.suppress(DrcValueError):  # the plant has no value at a corner of this box
                tuner.resize(self.size)
                found = tuner.polish(candidate, enough)
            if found.cost < np.inf:
                break
            step /= _RETREAT
        return found
