"""The least multiple of a given weight that some controller keeps T*T below. For I this is the gamma iteration.

The multiple is called the level. A level that passes the oracle's test is an upper bound. Every trial, passed or not,
also yields a disturbance whose ratio of output energy to weighted input energy no controller can lower. That ratio is
a lower bound, and like a Rayleigh quotient it becomes exact much faster than the trials do. So the trials approach it
from above, and bisection is needed only where a Riccati equation has no solution.

No trial comes closer to the lower bound than tol, which backs the result off the optimum. The search ends when such a
trial passes, and after `_MAX_TRIALS` at the latest.
"""

from __future__ import annotations

import numpy as np

from ...._ambiguity.sets import Multiplier
from ...._interface.progress import Progress
from ...._linalg.arrays import Array
from .oracle import Bracket, Oracle, Verdict

_MAX_TRIALS = 60
# Bisections of a closed bracket, only to prove its lower end.
_MAX_EXTRA_TRIALS = 6
# A bracket is closed within so many times tol. A trial lies tol above the lower bound, and the rest is for rounding.
_CLOSED = 1.01
# A lower bound within so many times tol is not worth any extra trials.
_CLOSE_ENOUGH = 1.5
# A level that is to be good enough lies this fraction below that mark, so that rounding does not take it above.
_BELOW_ENOUGH = 1e-6
# Until a level has passed, each trial is so many times higher than the last.
_GROWTH = 4
# A level this far below the typical one is zero.
_ZERO_LEVEL = 1e-12
# If a level this far above the typical one fails, all will.
_HOPELESS_LEVEL = 1e30
# The lower end of the bracket counts as at least this fraction of the upper, since 0 has no logarithm.
_WIDEST_BRACKET = 1e-4

# The next trial lies at a position between 0, the bracket's lower end, and 1, its upper end, on a logarithmic scale.
_FIRST_POSITION = 0.3
_MIDDLE = 0.5
# A trial that passes divides the position by this factor, and one that fails multiplies it.
_POSITION_FACTOR = 10
_MIN_POSITION_AFTER_FAILURE = 0.05


def least_level(
    oracle: Oracle, shape: Multiplier, tol: float, progress: Progress, guess: float | None, enough: float
) -> Bracket:
    """No cost below `enough` is tried. Raises LinAlgError if no level passes."""
    search = _LevelSearch(oracle, shape, tol, guess, enough)
    search.run(progress)
    return search.bracket()


class _LevelSearch:
    def __init__(self, oracle: Oracle, shape: Multiplier, tol: float, guess: float | None, enough: float):
        self._oracle = oracle
        self._shape = shape
        self._tol = tol
        self._guess = guess
        self._taps = oracle.ambiguity.taps(shape)
        self._unit_cost = oracle.ambiguity.cost(shape)  # of the level 1
        self._enough = (1 - _BELOW_ENOUGH) * enough / self._unit_cost if enough else 0.0
        self._typical = float(np.linalg.eigvalsh(oracle.white_weight)[-1]) or 1.0

        # The proven lower bound, and the part of it that is due to regularisation.
        self._lower, self._regularisation = _frequency_bound(oracle, self._taps)
        self._witness: tuple[Verdict, float] | None = None  # the trial whose signal gave the bound, and its level
        self._failed = 0.0  # the last level that failed, which may have been due to rounding and so proves nothing
        self._passed = np.inf  # the least level that passed
        self._chosen = np.inf  # the result: as `_passed`, but without the extra trials, which are too near the optimum
        self._position = _FIRST_POSITION

    def run(self, progress: Progress) -> None:
        tol = self._tol
        level = max(self._guess or _GROWTH * self._typical, self._lower * (1 + tol))
        extra_trials = 0
        for _ in range(_MAX_TRIALS):
            self._try(max(level, self._enough))
            if extra_trials == 0:
                self._chosen = self._passed
            progress.cost_bounds(self._unit_cost * self._lower, self._unit_cost * self._chosen)
            if self._is_done() or (self._passed < np.inf and progress.is_out_of_time()):
                return
            if not self._passed <= self._lower_end * (1 + _CLOSED * tol):
                level = self._next_level()
            elif self._chosen <= self._lower * (1 + _CLOSE_ENOUGH * tol) or extra_trials == _MAX_EXTRA_TRIALS:
                return
            else:
                # The bracket is closed by a failed equation, which has no signal and proves nothing.
                # Signals from nearer the optimum raise the bound.
                level = (self._lower_end * self._passed) ** 0.5
                extra_trials += 1

    def bracket(self) -> Bracket:
        if self._passed == np.inf:
            raise np.linalg.LinAlgError("no level passes the Riccati test")
        regularisation = self._regularisation
        if self._witness:
            verdict, level = self._witness
            cut = self._oracle.cut(verdict, self._shape, level, count=1)
            regularisation = level * float(cut.regularisation[0, 0])
        lower = self._unit_cost * min(self._lower, self._passed)
        return Bracket(self._shape.scaled(self._chosen), self._chosen, lower, self._unit_cost * regularisation)

    @property
    def _lower_end(self) -> float:
        return max(self._lower, self._failed)

    def _is_done(self) -> bool:
        return (
            self._chosen <= max(self._lower * (1 + _CLOSED * self._tol), self._enough)
            or self._passed < _ZERO_LEVEL * self._typical
            or self._lower_end > _HOPELESS_LEVEL * self._typical
        )

    def _try(self, level: float) -> None:
        """Test a level, and narrow the bracket."""
        verdict = self._test(level)
        if verdict.signals:
            bound = level * verdict.signals.loads[0]
            if self._lower < bound < self._passed:
                self._lower = bound
                self._witness = verdict, level
        if verdict.feasible:
            self._passed = level
            self._position /= _POSITION_FACTOR
            return
        self._failed = level
        if self._lower > level:  # the bound explains the failure, and may be nearly exact
            self._position = min(max(_POSITION_FACTOR * self._position, _MIN_POSITION_AFTER_FAILURE), _MIDDLE)
        else:
            self._position = _MIDDLE

    def _test(self, level: float) -> Verdict:
        """Where a Riccati equation fails, either some frequency rules the level out, or the solver has erred."""
        verdict = self._oracle.test(self._shape, level, count=1)
        if verdict.signals is not None:
            return verdict
        self._oracle.refine_scans(self._shape, level)
        bound, regularisation = _frequency_bound(self._oracle, self._taps)
        if bound > self._lower:
            self._lower = bound
            self._regularisation = regularisation
            self._witness = None
        if bound < level:
            return self._oracle.test(self._shape, level, count=1, persist=True)
        return verdict

    def _next_level(self) -> float:
        if self._passed < np.inf:
            lower_end = max(self._lower_end, _WIDEST_BRACKET * self._passed)
            return lower_end * max((self._passed / lower_end) ** self._position, 1 + self._tol)
        if self._guess and self._lower > self._failed:
            # The guess was near the optimum, so the bound that it gave is nearer still, and a short step will do.
            return self._lower_end * (1 + max(self._tol, self._position / 2))
        return self._lower_end * _GROWTH


def _frequency_bound(oracle: Oracle, taps: Array) -> tuple[float, float]:
    """The least level that single frequencies allow, and the part of it that is due to regularisation.

    It is the largest generalised eigenvalue of a cut's energy and its weight. A weight with lags gives no bound.
    """
    best = (0.0, 0.0)
    if len(taps) > 1:
        return best
    for scan in oracle.scans:
        peaks, loads = scan.peaks(taps, count=3, zooms=5)
        cuts = scan.family(peaks[[loads.argmax()]])
        T = cuts.whitener(taps[0])[0]
        values, vectors = np.linalg.eigh(T.conj().T @ cuts.energy[0] @ T)
        level = values[-1]
        direction = T @ vectors[:, -1]
        regularisation = direction.conj() @ (cuts.regularisation[0] + (level - 1) * cuts.fixed[0]) @ direction
        best = max(best, (float(level), float(regularisation.real)))
    return best
