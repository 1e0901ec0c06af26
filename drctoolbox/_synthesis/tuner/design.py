"""From a job to its result: the routes that go before the tuner, the proof after it, and the errors."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from ..._interface.display import brief
from ..._interface.errors import DesignError, DrcValueError, LimitsError, SolverError
from ..._interface.progress import Progress, relative_gap
from ..._linalg.hautus import mode_text
from ..._linalg.minimal import minimal
from ..._linalg.realization import Realization, instability
from ..._models.connections import lft
from ..._models.lti import StateSpace
from ..._mu.loop import DEFAULT_GAP
from ..._worst_case.certificate import WorstPlant
from ..._worst_case.options import Options
from ..full_order.best import best_outcome
from ..full_order.choice import options_for
from ..full_order.limits import within_limits
from ..full_order.lmi_route import verify_tuned
from ..full_order.objective import Objective
from ..full_order.pipeline import Outcome, synthesise
from ..full_order.problem import Problem
from ..full_order.results import Synthesis, SynthesisInfo, controlled_part, package_result, warn_of_repair
from .candidates import Candidate
from .job import Job, Scenario
from .ladder import Ladder, climb
from .orders import LOSSLESS, STEPWISE, FreeOrders
from .search import Effort, Tuner
from .verdict import Findings

# The gap to which a lower bound is found. It only says what the structure or the demands cost.
_BOUND_TOL = 1e-3
# A mild guide is designed with this much regularisation, and to this gap.
_MILD_EPSILON = 0.01
_MILD_TOL = 0.1
# The search goes on at most so often after a proof that has found a worse plant, or has needed more room.
_MAX_PROOFS = 6
# A demand that the proof misses by less than this factor is tightened.
_NEAR_MISS = 1.3
# It is tightened by this much more than it was missed, so that the next proof has room.
_EXTRA_ROOM = 5e-4
# A plant from the proof matters if it is worse than the search knew by this much.
_NEWS = 2e-3
# So many earlier controllers are tried if rounding keeps the verifier from confirming the best.
_MAX_FALLBACKS = 6
# The margin in an error message is the best of the last so many controllers.
_LAST_TRIED = 3

_Result = TypeVar("_Result")


class Tuned(NamedTuple):
    candidate: Candidate
    findings: Findings


def full_order(problem: Problem, objective: Objective, progress: Progress) -> Outcome | None:
    """The best controller without demands, as a start and for its lower bound."""
    options = options_for(objective, "riccati", None, None)
    with contextlib.suppress(DesignError, SolverError):
        return synthesise(problem, objective, options._replace(tol=max(options.tol, _BOUND_TOL)), progress.of_part())
    return None


def guides_from(full: Outcome | None) -> list[Realization]:
    """The optimum of a singular plant has extreme gains, which a descent hardly leaves. So a milder one follows."""
    if full is None:
        return []
    plant, guides = full.plant, [full.design.K]
    if plant.regulariser.defects:
        with contextlib.suppress(DrcValueError, np.linalg.LinAlgError):
            attempt = plant.objective.attempter(plant.regulariser, _MILD_TOL, Progress(display=False), None)(
                _MILD_EPSILON
            )
            guides += [plant.for_user(K) for K, _ in islice(attempt.candidates, 1)]
    return guides


def log_gam(cost: float) -> float:
    return float(np.log(cost) / 2) if cost > 0 else -np.inf


def of_order(job: Job, full: Outcome, order: int, effort: Effort, progress: Progress) -> Outcome:
    """For one plant and no demands. The lower bound stays the full order's, so the gap is what the order costs."""
    cost = full.design.proof.cost
    states = min(order, len(full.design.K.A))
    is_full = states == len(full.design.K.A)
    is_rough = bool(full.design.proof.parts) and relative_gap(full.lower, cost) > LOSSLESS
    if is_full and not is_rough and not 0 < states <= STEPWISE:
        return full._replace(converged=True)
    objective = full.plant.given_objective
    reachable = full.lower if is_full and is_rough else cost
    with np.errstate(all="ignore"):
        tuner = Tuner(job, objective, effort, progress, frees_loop=True)
        orders = FreeOrders(tuner, guides_from(full))
        ladder = orders.ladder(states, log_gam(max(objective.enough, reachable * (1 + LOSSLESS))))
        if is_full:
            ladder = _beside_full_order(ladder, is_rough)
        found = proven(tuner, climb(tuner, ladder))
        design = found.findings.design if found else None
        if is_full and (design is None or cost <= design.proof.cost):
            return full._replace(converged=True)
        if design is None:
            raise failure(tuner, found)
        if len(design.K.A) < states:  # idle states change no transfer function
            idle = verify_tuned(full.plant, orders.of(states).padded(design.K))
            design = idle._replace(proof=design.proof) if idle else design
    lower = full.lower if full.lower <= design.proof.cost else 0.0
    return Outcome(design, lower, converged=True, plant=full.plant, iterations=progress.iterations)


def _beside_full_order(ladder: Ladder, is_rough: bool) -> Ladder:
    """What is left to search, if the order asked for is the full one and its design is known."""
    if not is_rough:  # one of the lower orders may still do a little better
        return ladder._replace(rungs=ladder.rungs[:-1])
    if ladder.rungs[-1].order > STEPWISE:  # that design is a better start than any other, and only needs a descent
        return ladder._replace(rungs=ladder.rungs[-1:], is_thorough=False)
    return ladder


def with_demands(
    job: Job, objective: Objective, options: Options, order: int | None, effort: Effort, progress: Progress
) -> Synthesis:
    """Weights or LMIs go first where they can meet the demands. The tuner starts from there, and the better wins."""
    if options.solver and job.region and not job.region.is_convex:
        raise DrcValueError(
            "in discrete time only min_decay is a convex region, which LMIs can express. For min_damping or "
            "max_frequency, leave out solver= and method="
        )
    is_convex = order is None and _suits_convex_route(job, objective, options, progress)
    first = None
    if is_convex:
        first = _by_convex_route(job, objective, options, progress)
    elif options.solver:  # the LMIs give the start
        first = _without_demands(job, objective, options, progress)
    with np.errstate(all="ignore"):
        tuner = Tuner(job, objective, effort, progress, frees_loop=True)
        if first and is_convex:
            return _improved(tuner, first, options)
        free = full_order(job.problem, objective, progress)
        guides = [first.K._matrices] if first else []
        guides += guides_from(free)
        lower = free.lower if free else 0.0
        ladder = FreeOrders(tuner, guides).ladder(order, log_gam(max(objective.enough, lower * (1 + _BOUND_TOL))))
        return finished(tuner, climb(tuner, ladder), lower, lambda _, result: result)


def _suits_convex_route(job: Job, objective: Objective, options: Options, progress: Progress) -> bool:
    """Whether weights on the outputs, and the LMIs of a region, can give all that is asked."""
    if not (job.has_one_plant and job.minimizes_all):
        return False
    if not all(requirement.has_convex_route for requirement in job.requirements):
        return False
    if job.limits and objective.is_norm:
        return False
    if job.region and progress.has_time_limit and not options.solver:
        return False  # a solver of LMIs cannot be interrupted
    if job.region:
        return job.region.is_convex and objective.has_lmi and options.method != "riccati" and _holds_fixed_poles(job)
    return True


def _holds_fixed_poles(job: Job) -> bool:
    """The LMIs put every pole into the region, so those that no controller moves must lie there already."""
    assert job.region
    measured = controlled_part(job.whole)._matrices
    poles = list(np.linalg.eigvals(measured.A))
    for movable in np.linalg.eigvals(minimal(measured, job.whole.discrete).A):
        poles.pop(int(abs(np.array(poles) - movable).argmin()))
    return job.region.holds(np.array(poles))


def _without_demands(job: Job, objective: Objective, options: Options, progress: Progress) -> Synthesis:
    outcome = best_outcome(job.problem, objective, options, progress, lambda tol: tol)
    warn_of_repair(outcome)
    return package_result(job.problem, outcome)


def _by_convex_route(job: Job, objective: Objective, options: Options, progress: Progress) -> Synthesis | None:
    """None if it fails where the tuner may still succeed."""
    options = options._replace(region=job.region)
    try:
        if job.limits:
            return within_limits(job.problem, objective, options, job.limits, progress)
        return _without_demands(job, objective, options, progress)
    except DesignError as error:
        if options.solver or (isinstance(error, LimitsError) and error.impossible):
            raise
    return None


def _improved(tuner: Tuner, first: Synthesis, options: Options) -> Synthesis:
    """From a design that meets the demands."""
    job, K, lower = tuner.job, first.K._matrices, first.info.lower_bound
    first = _with_findings(job, first, tuner.judge.findings(K)._replace(gam=first.gam), lower)
    if options.solver or first.info.gap <= options.tol:
        return first
    tuner.effort = tuner.effort._replace(starts=0)
    found = proven(tuner, climb(tuner, FreeOrders(tuner, [K]).ladder(None, log_gam(lower * (1 + options.tol)))))
    if found and found.findings.rank < (1.0, first.gam):
        return _result(tuner, found.findings, lower)
    return first


def proven(tuner: Tuner, candidate: Candidate | None) -> Tuned | None:
    """The best controller with its proof. Where the proof finds more than the search did, the search goes on."""
    tried: list[Tuned] = []
    while candidate and candidate.is_stable and len(tried) < _MAX_PROOFS:
        tried.append(_judged(tuner, candidate))
        if tuner.progress.was_stopped or not _learned(tuner, *tried[-1]):
            break
        candidate = tuner.adjust(candidate)
    if not tried:
        return None
    last = tried[-1]
    is_unconfirmed = tuner.job.has_one_plant and np.log(last.findings.gam) > last.candidate.cost + _NEWS
    if is_unconfirmed or min(one.findings.gam for one in tried) == np.inf:
        tried += _fallbacks(tuner, last.findings)
    return min(tried, key=lambda one: one.findings.rank)


def _judged(tuner: Tuner, candidate: Candidate) -> Tuned:
    text = f"verifying {candidate.structure.name}"
    if tuner.progress.has_waited:
        tuner.progress.announce(text)
    else:
        tuner.progress.note(text)
    try:
        K = candidate.structure.controller(candidate.parameters)
        return Tuned(candidate, tuner.judge.findings(K, tuner.worst_plants(candidate)))
    except DrcValueError:  # the loop is ill posed
        return Tuned(candidate, Findings(np.inf, Scenario(0)))


def _learned(tuner: Tuner, candidate: Candidate, findings: Findings) -> bool:
    """Whether the proof has given the search a worse plant, or a demand more room."""
    samples = [*map(tuner.sampler.at_real_values, findings.plants_for_peaks)]
    samples += map(tuner.sampler.at_all_values, findings.plants_for_noise)
    levels = np.append(candidate.cost + _NEWS, np.maximum(candidate.figures[1:] + _NEWS, 0))
    if tuner.job.has_uncertain_plants and findings.excess > 1:
        levels[1:] -= _NEWS
    if not tuner.job.has_one_plant:
        worse = [one for one in samples if (tuner.rounds.read(candidate, one, is_rough=False).figures > levels).any()]
        if tuner.add_plants(worse, candidate):
            return True
    if candidate.excess > 0 or not 1 < findings.excess < _NEAR_MISS:
        return False
    for demand in findings.demands:
        if demand.excess > 1:
            seen = candidate.figures[tuner.rounds.goals.names.index(demand.name)]
            tuner.tighten(demand.name, np.log(demand.excess) - seen + _EXTRA_ROOM)
    return True


def _fallbacks(tuner: Tuner, best: Findings) -> list[Tuned]:
    """Ever dearer controllers, which are less at the mercy of rounding, until one holds what the search saw in it."""
    earlier = sorted(tuner.history, key=Candidate.rank)
    tried = []
    for k in np.unique(np.geomspace(1, max(len(earlier), 1), _MAX_FALLBACKS).astype(int))[: len(earlier)]:
        candidate = tuner.recheck(earlier[k - 1])
        if candidate.is_stable and candidate.cost < np.log(best.gam):
            tried.append(_judged(tuner, candidate))
            if np.log(tried[-1].findings.gam) <= candidate.cost + _NEWS or tuner.progress.is_out_of_time():
                break
    return tried


def finished(
    tuner: Tuner, candidate: Candidate | None, lower: float, returned: Callable[[Candidate, Synthesis], _Result]
) -> _Result:
    """What the call returns for the best controller. Raises DesignError, or LimitsError with the closest design."""
    found = proven(tuner, candidate)
    if found is None or found.findings.gam == np.inf:
        raise failure(tuner, found)
    result = returned(found.candidate, _result(tuner, found.findings, lower))
    if found.findings.excess > 1:
        raise _unmet(tuner, found.findings, result)
    return result


def _result(tuner: Tuner, findings: Findings, lower: float) -> Synthesis:
    """The multiplier is that of the worst plant. No controller beats the best one for any single plant."""
    job, prepared = tuner.job, findings.prepared
    assert prepared and findings.design
    if not job.has_one_plant and not tuner.progress.was_stopped:
        own = full_order(prepared.problem, prepared.given_objective, tuner.progress)
        lower = max(lower, own.lower if own else 0.0)
    outcome = Outcome(findings.design, 0.0, converged=True, plant=prepared, iterations=tuner.progress.iterations)
    return _with_findings(job, package_result(prepared.problem, outcome), findings, lower)


def with_whole_loops(job: Job, result: Synthesis) -> Synthesis:
    """CL has every plant, and also the channels that are not in the cost."""
    if job.has_one_plant and job.minimizes_all:
        return result
    loops = [lft(P, result.K) for P in job.plants]  # type: ignore[call-overload]
    if job.has_one_plant:  # a direct term that the design cancels is exactly zero in the verified part
        D = loops[0].D.copy()
        D[np.ix_(job.outputs, job.inputs)] = result.CL.D
        loops = [StateSpace(loops[0]._matrices._replace(D=D), loops[0]._labels, loops[0].StateName)]
    return result._replace(CL=loops if len(loops) > 1 else loops[0])  # type: ignore[arg-type]


def _with_findings(job: Job, result: Synthesis, findings: Findings, lower: float) -> Synthesis:
    cost = max(findings.gam**2, result.info.cost)
    if lower > cost:  # only rounding in the Riccati equations can do that
        lower = 0.0
    k, values = findings.worst
    worst: WorstPlant = values
    if len(job.plants) > 1:
        worst = (k, values) if values else k
    limits = result.info.limits or {limit.key: demand.reached for limit, demand in zip(job.limits, findings.demands)}
    fields = result.info._replace(cost=cost, lower_bound=lower, gap=relative_gap(lower, cost), limits=limits)
    provenance = result.info._provenance._replace(worst_plant=worst, demands=findings.demands)
    if job.has_uncertain_plants and relative_gap(result.gam, findings.gam) > DEFAULT_GAP:
        provenance = provenance._replace(attained=result.gam)
    info = SynthesisInfo.of(provenance, *fields)
    plants = [controlled_part(job.whole._replace(model=job.at(Scenario(k)))) for k in range(len(job.plants))]
    info = info._with_feedback(result.K, plants, is_nominal=job.has_uncertain_plants)
    return with_whole_loops(job, result._replace(gam=cost**0.5, info=info))


def _unmet(tuner: Tuner, findings: Findings, closest: object) -> LimitsError:
    limits = tuner.job.limits
    keys = [limit.key for limit in limits] + [demand.name for demand in findings.demands[len(limits) :]]
    lines = [f"the demands could not all be met. The closest design found has gam = {findings.gam:.5g}, and:"]
    lines += [f"  {demand.name}: {demand}" for demand in findings.demands]
    if tuner.progress.was_stopped:
        lines.append(f"More time may help, since {tuner.progress.time_limit_text}.")
    lines.append("That design is in the attribute closest of this error.")
    reached = dict(zip(keys, (demand.reached for demand in findings.demands)))
    return LimitsError("\n".join(lines), reached, closest=closest)


def failure(tuner: Tuner, found: Tuned | None) -> DesignError:
    """Why there is no design."""
    if tuner.progress.was_stopped:
        return DesignError(
            f"{tuner.progress.time_limit_text}, before any controller could be verified; give it more time"
        )
    if not tuner.history:
        return _not_stabilised(tuner)
    if tuner.job.has_uncertain_plants:
        tried = tuner.history[-_LAST_TRIED:] + ([found.candidate] if found else [])
        return _not_robust(tuner, [one.structure.controller(one.parameters) for one in tried])
    if found is None:
        return _not_stabilised(tuner)
    return DesignError(
        "the search found stable loops, but none could be verified, because rounding errors make their costs "
        "unreliable. Bound the gains of the controller, or move very slow and very fast poles of P closer to the "
        "others"
    )


def _not_stabilised(tuner: Tuner) -> DesignError:
    poles = [tuner.rounds.stabiliser(one.structure).worst_pole(one.parameters) for one in tuner.failures]
    pole = min(poles, key=lambda pole: float(instability(np.array(pole), tuner.job.whole.discrete)), default=np.inf)
    reached = (
        f"at best, the loop kept a pole at {mode_text(pole, tuner.rate)}" if np.isfinite(pole) else "all ill posed"
    )
    return DesignError(
        f"no stabilising controller of this structure was found from {len(poles)} starts: {reached}. The search is "
        "local, so one may still exist. Try other starts with rng=, or more states or free parameters"
    )


def _not_robust(tuner: Tuner, tried: list[Realization]) -> DesignError:
    margin, (k, values) = max(map(tuner.judge.margin, tried), key=lambda pair: pair[0])
    if margin >= 1:
        return DesignError(
            "the best controller found seems robustly stable, but its cost could not be bounded. Try other starts "
            "with rng=, or less uncertainty by uscale"
        )
    plant = f"plant {k} at " if len(tuner.job.plants) > 1 else ""
    return DesignError(
        f"no robustly stabilising controller was found. The best one tolerates {margin:.4g} times the modelled "
        f"uncertainty, and fails for {plant}{brief(dict(values or {}))}. The search is local: try more states, other "
        "starts with rng=, or less uncertainty by uscale"
    )
