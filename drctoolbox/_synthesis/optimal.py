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
    """Design the controller that minimises the worst-case RMS of z when the disturbance w is known only roughly.

    Call it as::

        K, CL, gam, info = drh2syn(P, nmeas, ncon, radius)
        K, CL, gam, info = drh2syn(P, nmeas, ncon, radius, cov, ambiguity="spectral")
        K, CL, gam, info = drh2syn(P, nmeas, ncon, [source("wind", 0.5), source("noise")])

    The generalised plant P has the inputs [w; u] and the outputs [z; y]: the disturbances w, the controls u, the
    outputs z that should stay small, and the measurements y. The loop is u = K y, without a minus sign.

    The nominal disturbance is Gaussian white noise with the covariance `cov`. The true one may be any disturbance
    within the Wasserstein distance `radius` of it. For one channel, the radius is how far the standard deviation may be
    off. By default the disturbance may also be correlated in time in any way, so even the radius 0 does not give the H2
    design. `ambiguity` chooses a smaller set of disturbances.

    If a source comes from `drfit`, ``info.replayed`` has the RMS of z under each of its records, and a warning says if
    clearly too many of them exceed `gam`. The design for the full radius is often not the best on those records.
    `drsweep` finds the one that is.

    If no controller is found, `DesignError` is raised. If `limits`, `peaks`, `region` or `disk_margin` cannot be met,
    `LimitsError` is raised. The manual's page :doc:`troubleshooting` says what to do then.

    :param P: The generalised plant, with the inputs [w; u] and the outputs [z; y]. With a list of plants, one
        controller is designed for the worst of them.
    :param nmeas: The number of measurements y, which are the last outputs of P. Leave it out if P comes from `augw`.
    :param ncon: The number of controls u, which are the last inputs of P. Leave it out if P comes from `augw`.
    :param radius: How far the disturbance w may be from the nominal one, as a Wasserstein distance in the units of w.
        It may be 0. To give groups of channels their own radius and covariance, pass a list of results of `source`.
    :param cov: The nominal covariance of w: a matrix, which may be singular; a vector, for a diagonal matrix; or a
        number, for a multiple of the identity. The default is the identity.
    :param ambiguity: Which disturbances count as possible. With ``"correlated"``, the default, w may have any spectrum,
        so even the radius 0 does not give the H2 cost. With ``"independent"``, w is white noise. With ``"spectral"``,
        w may be coloured, but colour uses up the radius.
    :param method: ``"riccati"`` solves Riccati equations, and ``"lmi"`` solves linear matrix inequalities (LMIs). The
        default, ``"auto"``, starts with Riccati equations, and tries the LMIs if the result misses `tol`.
    :param solver: The solver for the LMIs: ``"cvxopt"``, ``"mosek"`` or another that PICOS knows. Naming one selects
        ``method="lmi"``.
    :param tol: The accuracy to aim for, as the relative gap between ``info.cost`` and ``info.lower_bound``. A wider gap
        gives a warning. The default is 1e-4. For the spectral set and for coloured sources it is 0.01, and a smaller
        value may add states to K.
    :param display: True prints every step, and False prints nothing. By default, only a long computation reports its
        progress.
    :param autocorr: Bounds on the autocorrelation of w in discrete time, usually from `autocorr_bounds`. They are a
        list of pairs (M, bound), each of which means ``sum_k tr(E[w(t-k) w(t)'] M[k]) <= bound``.
    :param limits: Upper limits on the worst-case RMS of single outputs of z, by name or by index from 0. For example,
        ``{"u": 0.8}`` keeps the RMS of the output "u" below 0.8.
    :param order: The largest number of states that K may have. The order 0 gives a static gain. K then comes from a
        local search. The lower bound holds for controllers of any order, so a wide gap gives no warning.
    :param rng: A seed or a numpy Generator that gives the local search other random starting points. It applies only if
        there is such a search, as with `order`, `robust` or `peaks`.
    :param executor: A process pool, or any object with a ``submit`` method, on which the local search runs its starting
        points in parallel.
    :param robust: True designs for all values of the uncertain blocks in the plant, and the result and its limits then
        hold for all of them. False designs for the nominal plant. For an uncertain plant `drh2syn` needs one of the
        two, while `h2syn`, `hinfsyn` and `mixsyn` take the nominal plant by default.
    :param minimize: The part of the closed loop whose cost is minimised, as in
        ``dict(outputs=["error"], inputs=["wind"])``. Channels are given by name or by index from 0. The default is the
        loop from all of w to all of z.
    :param max_time: A time limit in seconds. When it is reached, the best design so far is verified and returned, with
        a warning.
    :returns: ``K``, the controller. ``CL``, the closed loop ``lft(P, K)`` from w to z. ``gam``, the worst-case RMS of
        z, which K is proven to achieve on P. ``info``, the details: ``info.cost`` is the square of gam, no controller
        has a cost below ``info.lower_bound``, and ``info.gap`` is the relative gap between these two.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)   # [wind; noise; u] -> [x; u; x + noise]
    >>> K, CL, gam, info = drh2syn(P, 1, 1, radius=0.5)
    >>> isstable(CL), info.gap <= 1e-4
    (True, True)
    >>> gam < drwcgain(h2syn(P, 1, 1).CL, 0.5).wcg.LowerBound               # the H2 design has a worse worst case
    True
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
    """Design the controller that minimises the H2 norm of the closed loop from w to z.

    Call it as::

        K, CL, gam, info = h2syn(P, nmeas, ncon)
        K, CL, gam, info = h2syn(P, nmeas, ncon, order=2)  # with at most two states
        K, CL, gam, info = h2syn(P)                        # if P comes from augw

    The H2 norm is the RMS of z when w is white noise of unit covariance, so this is the LQG controller. The loop is u =
    K y, without a minus sign. In discrete time, K uses the current measurement.

    The plant may be singular, which means for example that a control costs nothing or that a measurement has no noise.
    A small cost or noise is then added for the design, and the result is verified on the plant as you gave it.

    :param P: As in `drh2syn`.
    :param nmeas: As in `drh2syn`.
    :param ncon: As in `drh2syn`.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: The accuracy to aim for, as the relative gap between ``info.cost`` and ``info.lower_bound``. A wider gap
        gives a warning.
    :param display: As in `drh2syn`.
    :param order: As in `drh2syn`.
    :param rng: As in `drh2syn`.
    :param executor: As in `drh2syn`.
    :param limits: Upper limits on the H2 norm from w to single outputs of z, by name or by index from 0, as in
        ``{"u": 0.8}``.
    :param robust: As in `drh2syn`.
    :param minimize: As in `drh2syn`.
    :param max_time: As in `drh2syn`.
    :returns: ``K``, the controller. ``CL``, the closed loop ``lft(P, K)``. ``gam``, the H2 norm of CL. ``info``, the
        details: ``info.cost`` is the square of gam, and no controller has a cost below ``info.lower_bound``.

    >>> P = ss(2, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 1)       # [wind; noise; u] -> [x; u; x + noise]
    >>> K, CL, gam, info = h2syn(P, 1, 1)
    >>> round(gam**2, 6)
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
    """Design a controller that minimises the H-infinity norm of the closed loop from w to z.

    Call it as::

        K, CL, gam, info = hinfsyn(P, nmeas, ncon)
        K, CL, gam, info = hinfsyn(P, nmeas, ncon, gamma)         # meet a target
        K, CL, gam, info = hinfsyn(P, nmeas, ncon, [gmin, gmax])  # search within a range
        K, CL, gam, info = hinfsyn(P)                             # if P comes from augw

    The H-infinity norm is the peak gain over all frequencies. The loop is u = K y, without a minus sign. If the target
    or the upper end of the range is not reached, `DesignError` is raised.

    MATLAB's ``RelTol=``, ``method="ric"`` and the old form ``hinfsyn(P, nmeas, ncon, gmin, gmax, tol)`` work too.

    :param P: As in `drh2syn`.
    :param nmeas: As in `drh2syn`.
    :param ncon: As in `drh2syn`.
    :param gamma: A target for the norm, or a range (low, high). The search does not go below the low end. By default
        the norm is made as small as possible.
    :param gmax: The high end of the range, as a separate argument.
    :param gmin: The low end of the range, as a separate argument.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: The fraction by which gam may exceed the least possible norm. A wider gap gives a warning.
    :param display: As in `drh2syn`.
    :param order: As in `drh2syn`.
    :param rng: As in `drh2syn`.
    :param executor: As in `drh2syn`.
    :param limits: Upper limits on the peak gain from w to single outputs of z, by name or by index from 0, as in
        ``{1: 0.8}``.
    :param robust: As in `drh2syn`.
    :param minimize: As in `drh2syn`.
    :param max_time: As in `drh2syn`.
    :returns: ``K``, the controller. ``CL``, the closed loop ``lft(P, K)``. ``gam``, the H-infinity norm of CL.
        ``info``, the details: ``info.cost`` is the square of gam, and no controller has a cost below
        ``info.lower_bound``.

    >>> P = ss(0, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]")          # [wind; noise; u] -> [x; u; x + noise]
    >>> K, CL, gam, info = hinfsyn(P, 1, 1, tol=1e-4)
    >>> round(gam, 3)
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
    """Design a mixed-sensitivity controller, which minimises the peak gain of ``[W1 S; W2 K S; W3 T]``.

    Call it as::

        K, CL, gam, info = mixsyn(G, W1, W2, W3)
        K, CL, gam, info = mixsyn(G, W1, None, W3)  # without a weight on K S

    Here ``S = (I + G K)^-1`` is the sensitivity, and T = I - S is the complementary sensitivity. K is for negative
    feedback, so close the loop with ``feedback(G * K, 1)``. If gam is below 1, each of S, K S and T stays below the
    inverse of its weight. The design is that of `hinfsyn` for the plant ``augw(G, W1, W2, W3)``.

    The weights must be stable. In place of an integrator 1 / s, write 1 / (s + 0.001), or use `makeweight`.

    :param G: The plant from u to y. With a list of plants, one controller is designed for the worst of them.
    :param W1: As in `augw`.
    :param W2: As in `augw`.
    :param W3: As in `augw`.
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
    :returns: ``K``, the controller. ``CL``, the weighted closed loop ``[W1 S; W2 K S; W3 T]``. ``gam``, the H-infinity
        norm of CL. ``info``, the details: ``info.cost`` is the square of gam, and no controller has a cost below
        ``info.lower_bound``.

    >>> s = tf("s")
    >>> G = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
    >>> K, CL, gam, info = mixsyn(G, (s / 1.5 + 10) / (s + 0.001), 1, tol=1e-4)
    >>> round(gam, 3), isstable(feedback(G * K, 1))
    (1.366, True)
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
