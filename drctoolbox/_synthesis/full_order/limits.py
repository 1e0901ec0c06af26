"""Worst-case RMS limits on single outputs, met by searching for the weights that a designer would tune by hand.

The square of such a weight, less 1, is the Lagrange multiplier of its limit. At the optimum, every limit is either just
met or has no extra weight. A secant iteration on each log(weight^2) seeks that state, with one optimal design a step.
Weak duality turns each design's lower bound into one for all controllers that meet the limits.

The search ends when that state is reached, when the best design that meets the limits is within tol of the bound, and
after `_MAX_DESIGNS` at the latest. A limit is called impossible only if a lower bound proves it.
"""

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
from .results import Synthesis, SynthesisInfo, controlled_part, package_result, warn_of_repair

_MAX_DESIGNS = 20
# The search aims this fraction below a limit, and accepts twice that.
_MIN_ROOM = 2e-4
# If so many designs have all missed the limits, the room doubles with each further one.
_PATIENT_DESIGNS = 8
# A descent's loose tol is for its lower bound. Its designs vary by less than this fraction.
_DESCENT_ACCURACY = 5e-4
# The tol of the designs that only serve to prove a limit impossible.
_IMPOSSIBILITY_TOL = 0.01
# An RMS counts as at least this fraction of its limit, since 0 has no logarithm.
_MIN_RATIO = 1e-9

# A limit that is still missed at this log(weight^2) may be impossible.
_SUSPECT_LOG_WEIGHT = np.log(1e2)
_MAX_LOG_WEIGHT = np.log(1e12)
_MAX_STEP = 4.0
# A shorter step than this says nothing about the slope.
_MIN_STEP = 1e-9
# The first guess at the slope of log(rms) over log(weight^2) is that the RMS falls as the weight rises.
_FIRST_SLOPE = -0.5
# The other weights move too and falsify a secant, so a slope changes by at most this factor in a step.
_MAX_SLOPE_CHANGE = 4
# Stands for a lower bound that has not been computed.
_UNKNOWN = -1.0


class Limit(NamedTuple):
    key: int | str
    row: int
    rms: float


def within_limits(
    problem: Problem, objective: Objective, options: Options, limits: list[Limit], progress: Progress
) -> Synthesis:
    """The best design found that meets the limits. Raises LimitsError if there is none."""
    search = _WeightSearch(_WeightedDesigns(problem, objective, options, limits, progress))
    search.run()
    return search.result()


def checked_limits(limits: Any, problem: Problem) -> list[Limit]:
    if limits is None:
        return []
    if not isinstance(limits, Mapping):
        raise DrcTypeError(f"limits must be a dict {{output: rms}}, but is {limits!r}")
    found: list[Limit] = []
    for key, rms in limits.items():
        rows = positions(key, problem.model.OutputName[: problem.nz], "output of z in limits")
        if len(rows) != 1 or rows[0] in [limit.row for limit in found]:
            raise DrcValueError(
                f"limits: {key!r} must mean one output of z that has no other limit; give each output once, by its "
                "name or its index"
            )
        found.append(Limit(key, rows[0], as_positive(rms, f"limits[{key!r}]")))
    return found


class _Trial(NamedTuple):
    result: Synthesis
    rms: Array  # verified, per limit
    lower: float  # no controller that meets the limits has a lower cost

    @property
    def cost(self) -> float:
        return self.result.info.cost


class _WeightSearch:
    def __init__(self, designs: _WeightedDesigns):
        self._designs = designs
        count = len(designs.limits)
        self._log_weights = np.zeros(count)  # of the squared weights
        self._slopes = np.full(count, _FIRST_SLOPE)
        self._previous: tuple[Array, Array] | None = None  # the log weights and log(rms / limit) of the step before
        self._least_ratios = np.full(count, _UNKNOWN)  # lower bounds on (rms / limit)^2; above 1 a limit is impossible
        self._trials = [designs.trial(self._log_weights)]

    def run(self) -> None:
        designs = self._designs
        for step in range(_MAX_DESIGNS):
            met = self._met_with_room()
            room = max(_MIN_ROOM, 2 * designs.accuracy)
            if not met:  # aiming lower as the designs run out makes the search end on the safe side
                room *= 2 ** max(step - _PATIENT_DESIGNS, 0)
            # By how much each log(rms) lies above its aim.
            excess = np.log(np.maximum(self._trials[-1].rms / designs.allowed, _MIN_RATIO)) + room
            is_missed = excess > room
            if not met:
                self._bound_suspects(is_missed)

            is_possible = self._least_ratios <= 1
            is_binding = (self._log_weights > 0) | is_missed
            can_move = (self._log_weights < _MAX_LOG_WEIGHT) | (excess < 0)
            is_active = is_possible & is_binding & can_move
            upper = min((trial.cost for trial in met), default=np.inf)
            if (abs(excess[is_active]) <= room).all() or relative_gap(self._lower, upper) <= designs.options.tol:
                return
            if designs.progress.is_out_of_time():
                return

            self._update_slopes(excess - room)
            change = np.where(is_active, np.clip(-excess / self._slopes, -_MAX_STEP, _MAX_STEP), 0.0)
            self._log_weights = np.clip(self._log_weights + change, 0, _MAX_LOG_WEIGHT)
            self._log_weights[~is_possible] = 0  # so that the closest design still meets the other limits
            try:
                self._trials.append(designs.trial(self._log_weights))
            except (DesignError, SolverError):
                return

    def result(self) -> Synthesis:
        met = self._met_with_room()
        if not met:  # a solver's noise can keep every design from having the room, although some meet the limits
            met = [trial for trial in self._trials if (trial.rms <= self._designs.allowed).all()]
        if not met:
            raise self._error()
        best = min(met, key=lambda trial: trial.cost)
        lower = float(min(self._lower, best.cost))
        info = best.result.info._replace(lower_bound=lower, gap=relative_gap(lower, best.cost))
        return best.result._replace(info=info)

    @property
    def _lower(self) -> float:
        return max(0.0, *(trial.lower for trial in self._trials))

    def _met_with_room(self) -> list[_Trial]:
        """The trials that meet the limits with room for the tolerance of the user's own call to drwcgain."""
        factor = 1 + self._designs.accuracy / 2
        return [trial for trial in self._trials if (trial.rms * factor <= self._designs.allowed).all()]

    def _bound_suspects(self, is_missed: Array) -> None:
        """For each limit that is missed in spite of a large weight, find out how low its output can be made."""
        is_suspect = is_missed & (self._log_weights >= _SUSPECT_LOG_WEIGHT) & (self._least_ratios < 0)
        for k in np.flatnonzero(is_suspect):
            alone = np.eye(len(is_suspect))[k]
            self._least_ratios[k] = self._designs.least_ratio(alone)

    def _update_slopes(self, log_ratios: Array) -> None:
        if self._previous is not None:
            old_weights, old_ratios = self._previous
            step = self._log_weights - old_weights
            has_moved = abs(step) > _MIN_STEP
            secants = (log_ratios - old_ratios) / np.where(has_moved, step, 1)
            secants = np.clip(secants, _MAX_SLOPE_CHANGE * self._slopes, self._slopes / _MAX_SLOPE_CHANGE)
            self._slopes = np.where(has_moved, secants, self._slopes)
        self._previous = self._log_weights, log_ratios

    def _are_impossible_together(self) -> bool:
        """Whether the sum of the outputs, weighted by the last Lagrange multipliers, cannot be made small enough."""
        proportions = np.expm1(self._log_weights) * self._designs.allowed**2
        if np.count_nonzero(proportions) < 2:
            return False
        return self._designs.least_ratio(proportions) > 1

    def _error(self) -> LimitsError:
        designs = self._designs

        def shortfall(trial: _Trial) -> tuple[int, float]:
            return int((trial.rms > designs.allowed).sum()), float((trial.rms / designs.allowed).max())

        closest = min(self._trials, key=shortfall)
        lines = ["the limits could not all be met. The closest design found has these worst-case RMS values:"]
        for limit, reached, least_ratio in zip(designs.limits, closest.rms, self._least_ratios):
            verdict = "met" if reached <= limit.rms else "not met"
            if least_ratio > 1:
                verdict = f"impossible, as no controller gets below {limit.rms * least_ratio**0.5:.5g}"
            lines.append(f"  output {limit.key!r}: limit {limit.rms:g}, reached {reached:.5g}: {verdict}")
        is_impossible = bool(self._least_ratios.max() > 1)
        if not is_impossible and self._are_impossible_together():
            is_impossible = True
            lines.append(
                "  together these limits are impossible: a weighted sum of the outputs cannot be made that small"
            )
        if designs.progress.was_stopped:
            lines.append(f"More time may help, since {designs.progress.time_limit_text}.")
        lines.append("That design is in the attribute closest of this error.")
        return LimitsError("\n".join(lines), closest.result.info.limits, is_impossible, closest.result)


class _WeightedDesigns:
    """Optimal designs for the plant with weights on its outputs z."""

    def __init__(
        self, problem: Problem, objective: Objective, options: Options, limits: list[Limit], progress: Progress
    ):
        self._problem = problem
        self._objective = objective
        self._rows = [limit.row for limit in limits]
        self.options = options
        self.limits = limits
        self.progress = progress
        self.allowed = np.array([limit.rms for limit in limits])
        self.accuracy = options.tol if objective.has_lmi else min(options.tol, _DESCENT_ACCURACY)

    def trial(self, log_weights: Array) -> _Trial:
        """Design with the squared weights exp(log_weights), and then measure the loop without them."""
        weights = np.ones(self._problem.nz)
        weights[self._rows] = np.exp(log_weights / 2)
        K, weighted, _, info = self._design(weights, self.options.tol)
        CL = lft(self._problem.model, K)
        # The design has set a feedthrough that cancels to exactly zero, which lft would not.
        CL = StateSpace(CL._matrices._replace(D=weighted.D / weights[:, None]), CL._labels, CL.StateName)
        # A controller that meets the limits pays at most this much for the extra weights.
        penalty = np.expm1(log_weights) @ self.allowed**2
        lower = info.lower_bound - penalty
        if log_weights.any():
            info = self._with_cost_of(CL, info)
        info = info._with_feedback(K, [controlled_part(self._problem)])
        rms = np.array([self._analyse(CL[row, :]).wcg.UpperBound for row in self._rows])
        info = info._replace(limits={limit.key: float(value) for limit, value in zip(self.limits, rms)})
        self.progress.status(f"gam = {info.cost**0.5:.5g}, with the limited outputs at {np.round(rms, 6)}")
        return _Trial(Synthesis(K, CL, info.cost**0.5, info), rms, lower)

    def least_ratio(self, proportions: Array) -> float:
        """A lower bound over all controllers on the mean of (rms / limit)^2, taken in these proportions."""
        weights = np.zeros(self._problem.nz)
        weights[self._rows] = np.sqrt(proportions / proportions.sum()) / self.allowed
        try:
            return self._design(weights, _IMPOSSIBILITY_TOL).info.lower_bound
        except (DesignError, SolverError):
            return 0.0

    def _design(self, weights: Array, tol: float) -> Synthesis:
        """The outputs with the weight 0 are left out."""
        gain = np.diag(np.append(weights, np.ones(self._problem.nmeas)))
        model = as_state_space(gain[gain.any(axis=1)] @ self._problem.model)
        weighted = self._problem._replace(model=model)
        outcome = synthesise(weighted, self._objective, self.options._replace(tol=tol), self.progress.of_part())
        warn_of_repair(outcome)
        return package_result(weighted, outcome)

    def _with_cost_of(self, CL: StateSpace, info: SynthesisInfo) -> SynthesisInfo:
        """The info of a weighted design, with the cost and the proof of the loop without the weights."""
        own = self._analyse(CL).info
        fields = info._replace(cost=own.cost, multiplier=own.multiplier, autocorr_multipliers=own.autocorr_multipliers)
        return SynthesisInfo.of(own._provenance._replace(lmi=info.lmi), *fields)

    def _analyse(self, loop: StateSpace) -> WorstCase:
        options = Options("riccati", None, self.accuracy / 2)
        return worst_case(loop, self._objective.ambiguity, self._objective.white, options, Progress(display=False))
