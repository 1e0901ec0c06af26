"""Worst-case RMS limits on single outputs, met by searching for the weights that a designer would tune by hand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._interface.errors import DesignError, DrcTypeError, DrcValueError, LimitsError, SolverError
from ..._interface.inputs import as_positive
from ..._interface.progress import Progress, relative_gap
from ..._linalg.arrays import Array
from ..._models.connections import lft
from ..._models.convert import as_state_space
from ..._models.labels import positions
from ..._models.lti import StateSpace
from ..._worst_case.gain import WorstCase, worst_case
from ..._worst_case.options import Options
from .objective import Objective
from .pipeline import synthesise
from .problem import Problem
from .results import Synthesis, SynthesisInfo, controlled_part, packaged, warn_of_repair

_MAX_DESIGNS = 20
# In log(weight^2): where a limit starts to look impossible, where the search gives up, and the longest step.
_SUSPECT, _HOPELESS, _LONGEST = np.log(1e2), np.log(1e12), 4.0
# The search aims this far below a limit in relative RMS, and accepts twice that.
_AIM = 2e-4
_DESCENT_ACCURACY = 5e-4


class Limit(NamedTuple):
    key: int | str
    row: int
    rms: float


def checked_limits(limits: Any, problem: Problem) -> list[Limit]:
    if limits is None:
        return []
    if not isinstance(limits, Mapping):
        raise DrcTypeError(f"limits must be a dict {{output: rms}}, but is {limits!r}")
    found: list[Limit] = []
    for key, rms in limits.items():
        rows = positions(key, problem.model.OutputName[: problem.nz], "output of z in limits")
        if len(rows) != 1 or rows[0] in [limit.row for limit in found]:
            raise DrcValueError(f"limits: {key!r} must mean one output of z that has no other limit")
        found.append(Limit(key, rows[0], as_positive(rms, f"limits[{key!r}]")))
    return found


class _Trial(NamedTuple):
    result: Synthesis
    rms: Array  # verified, per limit


class _WeightSearch:
    def __init__(
        self, problem: Problem, objective: Objective, options: Options, limits: list[Limit], progress: Progress
    ):
        self.problem, self.objective, self.options, self.limits = problem, objective, options, limits
        self.rows, self.rms = [limit.row for limit in limits], np.array([limit.rms for limit in limits])
        self.progress, self.lower = progress, 0.0
        # A descent's loose tol is for its lower bound. Its designs vary far less than that.
        self.accuracy = options.tol if objective.has_lmi else min(options.tol, _DESCENT_ACCURACY)

    def design(self, weights: Array, tol: float) -> Synthesis:
        """For the outputs of z with these weights; those with weight 0 are left out."""
        P = self.problem.model
        gain = np.diag(np.append(weights, np.ones(self.problem.nmeas)))
        weighted = self.problem._replace(model=as_state_space(gain[gain.any(axis=1)] @ P))
        outcome = synthesise(weighted, self.objective, self.options._replace(tol=tol), self.progress.of_part())
        warn_of_repair(outcome)
        return packaged(weighted, outcome)

    def analyse(self, loop: StateSpace) -> WorstCase:
        options = Options("riccati", None, self.accuracy / 2)
        return worst_case(loop, self.objective.ambiguity, self.objective.white, options, Progress(False))

    def trial(self, logs: Array) -> _Trial:
        """Design with the extra weights exp(logs), then measure the loop without them."""
        weights = np.ones(self.problem.nz)
        weights[self.rows] = np.exp(logs / 2)
        K, weighted, _, info = self.design(weights, self.options.tol)
        CL = lft(self.problem.model, K)
        CL = StateSpace(CL._matrices._replace(D=weighted.D / weights[:, None]), CL._labels, CL.StateName)
        # A controller that meets the limits pays at most this much for the extra weights.
        self.lower = max(self.lower, info.lower_bound - np.expm1(logs) @ self.rms**2)
        if logs.any():
            own = self.analyse(CL).info
            fields = info._replace(
                cost=own.cost, multiplier=own.multiplier, autocorr_multipliers=own.autocorr_multipliers
            )
            info = SynthesisInfo.of(own._provenance._replace(lmi=info.lmi), *fields)
        info = info._with_feedback(K, [controlled_part(self.problem)])
        rms = np.array([self.analyse(CL[row, :]).wcg.UpperBound for row in self.rows])
        info = info._replace(limits={limit.key: float(value) for limit, value in zip(self.limits, rms)})
        self.progress.status(f"gam = {info.cost**0.5:.5g}, with the limited outputs at {np.round(rms, 6)}")
        return _Trial(Synthesis(K, CL, info.cost**0.5, info), rms)

    def is_met(self, trial: _Trial) -> bool:
        """With room for the tolerance of the user's own call to drwcgain."""
        return bool((trial.rms * (1 + self.accuracy / 2) <= self.rms).all())

    def least_ratio(self, shares: Array) -> float:
        """A lower bound on the `shares`-weighted mean of (rms / limit)^2 over all controllers."""
        weights = np.zeros(self.problem.nz)
        weights[self.rows] = np.sqrt(shares / shares.sum()) / self.rms
        try:
            return self.design(weights, 0.01).info.lower_bound
        except (DesignError, SolverError):
            return 0.0


def within_limits(
    problem: Problem, objective: Objective, options: Options, limits: list[Limit], progress: Progress
) -> Synthesis:
    """A secant iteration on each log(weight^2) drives every limit to be either just met or without weight."""
    search, count = _WeightSearch(problem, objective, options, limits, progress), len(limits)
    logs, slopes, floors = np.zeros(count), np.full(count, -0.5), np.full(count, -1.0)
    trials, before = [search.trial(logs)], None
    for attempt in range(_MAX_DESIGNS):
        met = list(filter(search.is_met, trials))
        # Aiming lower as designs run out makes the search end on the safe side.
        aim = max(_AIM, 2 * search.accuracy) * (1 if met else 2 ** max(attempt - 8, 0))
        excess = np.log(np.maximum(trials[-1].rms / search.rms, 1e-9)) + aim
        for k in np.flatnonzero((logs >= _SUSPECT) & (excess > aim) & (floors < 0) & (not met)):
            floors[k] = search.least_ratio(np.eye(count)[k])
        active = (floors <= 1) & ((logs > 0) | (excess > aim)) & ((logs < _HOPELESS) | (excess < 0))
        least = min((trial.result.info.cost for trial in met), default=np.inf)
        if (abs(excess[active]) <= aim).all() or relative_gap(search.lower, least) <= options.tol:
            break
        if progress.is_out_of_time():
            break
        if before is not None:
            moved = abs(logs - before[0]) > 1e-9
            measured = (excess - aim - before[1]) / np.where(moved, logs - before[0], 1)
            slopes = np.where(moved, np.clip(measured, 4 * slopes, slopes / 4), slopes)
        before = logs, excess - aim
        logs = np.clip(logs + active * np.clip(-excess / slopes, -_LONGEST, _LONGEST), 0, _HOPELESS) * (floors <= 1)
        try:
            trials.append(search.trial(logs))
        except (DesignError, SolverError):
            break
    # A solver's noise can keep every design from having the room, although some meet the limits.
    met = list(filter(search.is_met, trials)) or [trial for trial in trials if (trial.rms <= search.rms).all()]
    if not met:
        raise _failure(search, trials, floors, logs)
    best = min(met, key=lambda trial: trial.result.info.cost).result
    lower = float(min(search.lower, best.info.cost))
    return best._replace(info=best.info._replace(lower_bound=lower, gap=relative_gap(lower, best.info.cost)))


def _failure(search: _WeightSearch, trials: list[_Trial], floors: Array, logs: Array) -> LimitsError:
    def shortfall(trial: _Trial) -> tuple[int, float]:
        return int((trial.rms > search.rms).sum()), float((trial.rms / search.rms).max())

    closest = min(trials, key=shortfall)
    shares = np.expm1(logs) * search.rms**2
    together = floors.max() <= 1 and np.count_nonzero(shares) > 1 and search.least_ratio(shares) > 1
    lines = []
    for limit, reached, floor in zip(search.limits, closest.rms, floors):
        verdict = "met" if reached <= limit.rms else "not met"
        if floor > 1:
            verdict = f"impossible, as no controller gets below {limit.rms * floor**0.5:.5g}"
        lines.append(f"  output {limit.key!r}: limit {limit.rms:g}, reached {reached:.5g}: {verdict}")
    if together:
        lines.append("  together these limits are impossible: a weighted sum of the outputs cannot be made that small")
    if search.progress.was_stopped:
        lines.append(f"More time may help, since {search.progress.time_limit_text}.")
    lines.append("That design is in the attribute closest of this error.")
    message = "\n".join(
        ["the limits could not all be met. The closest design found has these worst-case RMS values:", *lines]
    )
    return LimitsError(message, closest.result.info.limits, bool(together or floors.max() > 1), closest.result)
