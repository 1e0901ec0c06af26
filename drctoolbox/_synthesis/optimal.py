"""drh2syn, h2syn, hinfsyn and mixsyn."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet
from .._blocks.model import Generalized
from .._interface.errors import DesignError, DrcTypeError, DrcValueError
from .._interface.inputs import as_array, as_count, as_scalar
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Autocorrelation, LoopPart, Matrix, Seed, System
from .._worst_case.arguments import checked_disturbances
from .._worst_case.options import Options
from .._worst_case.own_records import kept_records
from .._worst_case.sources import Radius
from .full_order.best import best_outcome, squared_gap
from .full_order.choice import objective_for, options_for, peak_objective
from .full_order.objective import Objective
from .full_order.pipeline import Outcome, synthesise
from .full_order.problem import Problem
from .full_order.results import Synthesis, cause_of_gap, package_result, warn_of_gap, warn_of_repair
from .full_order.white.cost import White
from .sweep.selection import remarks_on_lqg
from .tuner.design import of_order, with_demands, with_whole_loops
from .tuner.job import Job, as_list, checked_plants, warn_of_ignored_uncertainty
from .tuner.orders import LOSSLESS
from .tuner.requirements import Request, takes_requirements
from .tuner.search import Effort
from .weights import weighted_plant

if TYPE_CHECKING:
    from typing_extensions import Unpack

# A target for gamma is decided down to this gap.
_FINEST = 1e-6


@takes_pairs()
@takes_requirements
def drh2syn(
    P: System | Sequence[System],
    nmeas: int | None = None,
    ncon: int | None = None,
    radius: Radius | None = None,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
    display: bool | None = None,
    autocorr: Autocorrelation | None = None,
    order: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
    robust: bool | None = None,
    minimize: LoopPart | None = None,
    max_time: float | None = None,
    **request: Unpack[Request],
) -> Synthesis:
    """``(K, CL, gam, info)``: the controller with the least worst-case RMS of z, over disturbances near N(0, cov).

    P has the inputs [w; u] and the outputs [z; y], and the loop is u = K y. `gam` is the worst-case RMS that K is
    proven to achieve on P. ``info.cost`` is its square, and no controller beats ``info.lower_bound``.

    With a fit from `drfit`, ``info.replayed`` has the RMS under each of its records, and it warns if `gam` misses
    clearly too many. The design for the full radius is often not the best on those records; `drsweep` finds that one.

    :param P: The generalized plant, with the inputs [w; u] and the outputs [z; y]; or a list of them.
    :param nmeas: The size of y. A plant from `augw` knows it.
    :param ncon: The size of u, likewise.
    :param radius: The Wasserstein distance that w may have from the nominal Gaussian; 0 is allowed. Or a list of
        sources, each from `source`.
    :param cov: The nominal covariance: None (identity), a scalar, a vector (diagonal) or a matrix, perhaps singular.
    :param ambiguity: ``"correlated"``, the default, allows any spectrum, so even at radius 0 it is not H2.
        ``"independent"`` is white. ``"spectral"`` lies between them: colour uses up the radius.
    :param method: ``"riccati"``, ``"lmi"``, or ``"auto"``: the first, then the second if the gap stays open.
    :param solver: ``"cvxopt"``, ``"mosek"`` or another that PICOS knows; naming one means ``"lmi"``.
    :param tol: The relative gap between the cost and its lower bound to aim for. A wider one warns. The default
        is 1e-4. For the spectral set and coloured sources it is 0.01, and a smaller one may add states to K.
    :param display: True prints every step, and False nothing. By default a long design reports now and then.
    :param autocorr: Pairs (M, bound) that demand ``sum_k tr(E[w(t-k) w(t)'] M[k]) <= bound``; see `autocorr_bounds`.
    :param limits: ``{output: rms}``, worst-case RMS limits on single outputs of z, by index or name. If these or other
        demands are not met, it raises `LimitsError`.
    :param order: The most states that K may have; 0 is a static gain. K then comes from a local search, and the gap to
        the lower bound, which holds for all orders, does not warn.
    :param rng: With `order` or demands, a seed or a numpy Generator for other random starts than usual.
    :param executor: Likewise anything with ``submit``, on which the starts then run.
    :param robust: True minimises the worst case over the uncertainty. `gam` and the demands hold for all of it.
    :param minimize: ``dict(outputs=..., inputs=...)``, the part of the loop that is the cost. By default it is all.
    :param max_time: The seconds after which the search stops. Its best design is then verified, with a warning.
    :returns: ``K``, the controller; ``CL``, the closed loop; ``gam``, its worst-case RMS; and ``info``.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)
    >>> K, CL, gam, info = drh2syn(P, 1, 1, radius=0.5)
    >>> isstable(CL), info.gap <= 1e-4
    (True, True)
    """
    if radius is None:
        raise DrcTypeError("radius is needed, as in drh2syn(P, nmeas, ncon, radius) or drh2syn(P, radius=0.5)")
    require_word_on_uncertainty(P, robust)
    job = checked_job(P, nmeas, ncon, robust, request, minimize)
    search = Search.checked(job, order, rng, executor, Progress.of_design(display, max_time))
    disturbances, white = checked_disturbances(job.problem.model, job.problem.nw, radius, cov, ambiguity, autocorr)
    objective = objective_for(disturbances, white)
    result = _designed(job, objective, options_for(objective, method, solver, tol), search)
    result.info._warn_of_missed_records()
    if job.is_plain and order is None and kept_records(disturbances):
        result.info._comparison = partial(remarks_on_lqg, job.problem, result.info._provenance)
    return result


def require_word_on_uncertainty(P: System | Sequence[System], robust: bool | None) -> None:
    uncertain = [G for G in as_list(P) if isinstance(G, Generalized) and G.Uncertainty]
    if robust is None and uncertain:
        raise DrcTypeError(
            f"P is uncertain ({', '.join(uncertain[0].Uncertainty)}); pass robust=True to design for all of it, "
            "or P.NominalValue"
        )


def checked_job(
    P: System | Sequence[System],
    nmeas: int | None,
    ncon: int | None,
    robust: bool | None,
    request: Request,
    minimize: LoopPart | None,
) -> Job:
    """A plain design takes the nominal plant, as in MATLAB. A demand would look like a promise for all plants."""
    job = Job.checked(checked_plants(P, robust), nmeas, ncon, request, minimize)
    if job.has_demands:
        warn_of_ignored_uncertainty(as_list(P), robust)
    return job


class Search(NamedTuple):
    order: int | None
    effort: Effort
    progress: Progress

    @classmethod
    def checked(cls, job: Job, order: int | None, rng: Seed, executor: Executor | None, progress: Progress) -> Search:
        if order is None and job.is_plain and (rng is not None or executor is not None):
            raise DrcValueError(
                "rng and executor are used only by a local search, such as order= starts, but there is no order; "
                "leave them out"
            )
        return cls(None if order is None else as_count(order, "order"), Effort.checked(rng, executor), progress)

    def reduced(self, job: Job, full: Outcome) -> Outcome:
        warn_of_repair(full)
        return full if self.order is None else of_order(job, full, self.order, self.effort, self.progress)


def _designed(job: Job, objective: Objective, options: Options, search: Search) -> Synthesis:
    progress = search.progress
    if job.is_plain:
        outcome = search.reduced(job, best_outcome(job.problem, objective, options, progress, lambda tol: tol))
        result = _packaged(job, outcome)
        if not (outcome.converged or progress.was_stopped):
            warn_of_gap(result.info, result.info.gap, options.tol, cause_of_gap(outcome, job.whole.discrete))
    else:
        result = with_demands(job, objective, options, *search)
    progress.warn_if_stopped()
    return result


def _packaged(job: Job, outcome: Outcome) -> Synthesis:
    return with_whole_loops(job, package_result(job.problem, outcome))


@takes_pairs()
@takes_requirements
def h2syn(
    P: System | Sequence[System],
    nmeas: int | None = None,
    ncon: int | None = None,
    *,
    method: str = "auto",
    solver: str | None = None,
    tol: float = 0.0001,
    display: bool | None = None,
    order: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
    robust: bool | None = None,
    minimize: LoopPart | None = None,
    max_time: float | None = None,
    **request: Unpack[Request],
) -> Synthesis:
    """``(K, CL, gam, info)``: the controller u = K y with the least H2 norm `gam` from w to z.

    In discrete time it uses the current measurement. A singular plant is regularised, and the result is verified on
    the plant as given. The arguments and `info` are those of `drh2syn`.

    :param P: As in `drh2syn`.
    :param nmeas: As in `drh2syn`.
    :param ncon: The size of u, likewise.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: The relative gap between the cost and its lower bound to aim for. A wider one warns.
    :param display: As in `drh2syn`.
    :param order: As in `drh2syn`.
    :param rng: As in `drh2syn`.
    :param executor: As in `drh2syn`.
    :param limits: As in `hinfsyn`.
    :param robust: As in `drh2syn`.
    :param minimize: As in `drh2syn`.
    :param max_time: As in `drh2syn`.
    :returns: ``K``, the controller; ``CL``, the closed loop; ``gam``, its H2 norm; and ``info``.

    >>> P = ss(2, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 1)
    >>> round(h2syn(P, 1, 1).gam ** 2, 6)
    15.326238
    """
    job = checked_job(P, nmeas, ncon, robust, request, minimize)
    search = Search.checked(job, order, rng, executor, Progress.of_design(display, max_time))
    objective = White(AmbiguitySet(Ball(np.eye(job.problem.nw), 0.0)))
    return _designed(job, objective, Options.checked(method, solver, tol), search)


@takes_pairs(RelTol="tol", TolGam="tol")
@takes_requirements
def hinfsyn(
    P: System | Sequence[System],
    nmeas: int | None = None,
    ncon: int | None = None,
    gamma: Matrix | None = None,
    gmax: float | None = None,
    tol: float = 0.01,
    *,
    gmin: float | None = None,
    method: str = "auto",
    solver: str | None = None,
    display: bool | None = None,
    order: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
    robust: bool | None = None,
    minimize: LoopPart | None = None,
    max_time: float | None = None,
    **request: Unpack[Request],
) -> Synthesis:
    """``(K, CL, gam, info)``: a controller u = K y whose H-infinity norm `gam` is within `tol` of the least.

    `gamma` is a target to meet, or a range (low, high) that is not searched below low. If the target or the range is
    missed, it raises `DesignError`. ``info.cost`` and ``info.lower_bound`` refer to the square of `gam`.
    MATLAB's ``RelTol=``, ``method="ric"`` and the old ``hinfsyn(P, nmeas, ncon, gmin, gmax, tol)`` work too.

    :param P: As in `drh2syn`.
    :param nmeas: As in `drh2syn`.
    :param ncon: The size of u, likewise.
    :param gamma: A target to meet, or a range (low, high) that is not searched below low.
    :param gmax: The high end of the range, given by itself.
    :param gmin: Likewise the low end.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: The fraction by which gam may exceed its lower bound. A wider gap warns.
    :param display: As in `drh2syn`.
    :param order: As in `drh2syn`.
    :param rng: As in `drh2syn`.
    :param executor: As in `drh2syn`.
    :param limits: ``{output: bound}``, limits on the norm of single outputs of z, by index or name.
    :param robust: As in `drh2syn`.
    :param minimize: As in `drh2syn`.
    :param max_time: As in `drh2syn`.
    :returns: ``K``, the controller; ``CL``, the closed loop; ``gam``, its H-infinity norm; and ``info``.

    >>> P = ss(0, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]")
    >>> round(hinfsyn(P, 1, 1, tol=1e-4).gam, 3)
    1.414
    """
    job = checked_job(P, nmeas, ncon, robust, request, minimize)
    search = Search.checked(job, order, rng, executor, Progress.of_design(display, max_time))
    options = Options.checked(method, solver, tol)
    low, target = _checked_range(gamma, gmin, gmax)
    objective = peak_objective(np.eye(job.problem.nw), low)
    if not job.is_plain:
        result = with_demands(job, objective, options._replace(tol=squared_gap(options.tol)), *search)
        return _reaching(result, target, search.progress)
    if order is not None:
        options = options._replace(tol=min(options.tol, LOSSLESS / 2))
    outcome = search.reduced(job, _deciding(job.problem, objective, options, target, search.progress))
    result = _reaching(_packaged(job, outcome), target, search.progress)
    if not (outcome.converged or search.progress.was_stopped):
        gap = (result.info.cost / outcome.lower) ** 0.5 - 1 if outcome.lower else 1.0
        warn_of_gap(result.info, gap, options.tol, cause_of_gap(outcome, job.problem.discrete))
    return result


def _checked_range(gamma: Matrix | None, gmin: float | None, gmax: float | None) -> tuple[float, float]:
    """The norm below which nothing need be improved, and the norm that must be reached."""
    if gmin is not None and gamma is not None:
        raise DrcValueError("give either gamma or gmin")
    if gmin is not None or gmax is not None:
        low = gmin if gamma is None else gamma  # in the old form, gmin stands in the place of gamma
        gamma = (0.0 if low is None else as_scalar(low, "gmin"), np.inf if gmax is None else gmax)
    if gamma is None:
        return 0.0, np.inf
    ends = as_array(gamma, "gamma", allow_inf=True).ravel()
    if len(ends) not in (1, 2) or not (0 <= ends[0] <= ends[-1] and ends[0] < np.inf and ends[-1] > 0):
        raise DrcValueError(f"gamma must be a positive target or a range (low, high), but is {gamma!r}")
    return float(ends[0]), float(ends[-1])


def _deciding(problem: Problem, objective: Objective, options: Options, target: float, progress: Progress) -> Outcome:
    """The best design. While the target lies between its bounds, the search is repeated with a finer gap."""
    outcome = best_outcome(problem, objective, options, progress, squared_gap)
    wanted = squared_gap(options.tol)
    gap = wanted
    while gap > _FINEST:
        cost = outcome.design.proof.cost
        is_undecided = outcome.lower < target**2 < cost
        has_met_gap = cost <= outcome.lower / (1 - gap)
        if not (is_undecided and has_met_gap):
            break
        gap /= 10
        outcome = outcome.with_best_of(synthesise(problem, objective, options._replace(tol=gap), progress), wanted)
    return outcome


def _reaching(result: Synthesis, gamma: float, progress: Progress) -> Synthesis:
    if result.gam > gamma:
        raise DesignError(
            f"gamma = {gamma:g} was not reached: the best controller found achieves {result.gam:.6g}, "
            f"and none can beat {result.info.lower_bound**0.5:.6g}"
            + (f"; {progress.time_limit_text}" if progress.was_stopped else "")
        )
    progress.warn_if_stopped()
    return result


@takes_pairs(RelTol="tol", TolGam="tol")
@takes_requirements
def mixsyn(
    G: System | Sequence[System],
    W1: System | None = None,
    W2: System | None = None,
    W3: System | None = None,
    gamma: Matrix | None = None,
    *,
    method: str = "auto",
    solver: str | None = None,
    tol: float = 0.01,
    display: bool | None = None,
    order: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
    robust: bool | None = None,
    minimize: LoopPart | None = None,
    max_time: float | None = None,
    **request: Unpack[Request],
) -> Synthesis:
    """`hinfsyn` on ``augw(G, W1, W2, W3)``: minimise the peak of ``[W1 S; W2 K S; W3 T]``. K closes a negative loop.

    :param G: The plant, or a list of them.
    :param W1: The weight on S, or None.
    :param W2: The weight on K S, or None.
    :param W3: The weight on T, or None.
    :param gamma: As in `hinfsyn`.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: As in `hinfsyn`.
    :param display: As in `drh2syn`.
    :param order: As in `drh2syn`.
    :param rng: As in `drh2syn`.
    :param executor: As in `drh2syn`.
    :param limits: As in `hinfsyn`.
    :param robust: As in `drh2syn`.
    :param minimize: As in `drh2syn`.
    :param max_time: As in `drh2syn`.
    :returns: ``K``, the controller; ``CL``, the closed loop; ``gam``, its H-infinity norm; and ``info``.

    >>> s = tf("s")
    >>> G = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
    >>> round(mixsyn(G, (s / 1.5 + 10) / (s + 0.001), 1, tol=1e-4).gam, 3)
    1.366
    """
    P = [weighted_plant(plant, W1, W2, W3) for plant in as_list(G)]
    return hinfsyn(
        P,
        gamma=gamma,
        method=method,
        solver=solver,
        tol=tol,
        display=display,
        order=order,
        rng=rng,
        executor=executor,
        robust=robust,
        minimize=minimize,
        max_time=max_time,
        **request,
    )
