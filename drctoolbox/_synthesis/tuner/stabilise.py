"""Before any cost counts: move the poles until all loops are stable.

The unstable poles are mirrored into the stable region, and the others keep their places. With the characteristic
polynomials a of the loop and t of those targets, Levenberg and Marquardt's method minimises the sum of |a / t - 1|^2
along the boundary of stability. Where every term is below 1, the loop is stable by Rouche's theorem. Otherwise the
targets are chosen again (alternating projections, after Yang and Orsi, 2006), and closer to the boundary if that has
gained nothing. A descent on the worst pole itself would rather send the controller's own poles to infinity.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from ..._linalg.arrays import EPS, Array
from ..._linalg.realization import boundary_tolerance, instability
from .batch import movable_loops
from .poles import LoopPoles
from .samples import Sample
from .structure import Structure

# The targets lie at least this fraction of the plant's rate inside.
_FIRST_MARGIN = 0.1
# A fit has made no progress if it leaves this fraction of the instability.
_NO_PROGRESS = 0.9
# The margin then shrinks by this factor.
_SHRINKING = 0.5
# The search ends after so many fits in a row without progress.
_PATIENCE = 6
_MAX_FITS = 30
_MAX_STEPS = 6
# A fit ends with a step that leaves this fraction of the error.
_STALLED = 0.97
# The damping of a step changes by this factor, and rises at most so often in a row.
_DAMPING_FACTOR = 5.0
_MAX_RISES = 10
# The boundary gets so many points across the targets' range, beside those at their own frequencies.
_SPREAD_POINTS = 12
# A start is moved by this fraction of its units, since a gain of 0 may leave poles that have no derivative.
_NUDGE = 1e-3
# A pole counts as stable at this fraction of the plant's rate.
_CLEARANCE = 1e-7


class _Targets:
    """For one group of loops. The axes of its arrays are loop, point on the boundary and pole."""

    def __init__(self, poles: Array, margin: float, discrete: bool):
        s = np.log(np.where(poles == 0, EPS, poles)) if discrete else poles
        decays = np.where(s.real > -margin, margin + s.real.clip(min=0), -s.real)
        sizes = np.hypot(decays, s.imag)
        spread = np.geomspace(sizes.min(axis=1) / 2, 2 * sizes.max(axis=1), _SPREAD_POINTS).T
        frequencies = np.hstack([0 * spread[:, :1], spread, np.where(s.imag > 0, s.imag, decays - s.imag)])
        targets = 1j * s.imag - decays
        if discrete:
            self._points = np.exp(1j * np.minimum(frequencies, np.pi))[:, :, None]
            self._to_targets = self._points - np.exp(targets)[:, None]
        else:
            self._points = 1j * frequencies[:, :, None]
            self._to_targets = self._points - targets[:, None]

    def ratios(self, poles: LoopPoles) -> Array:
        return np.prod((self._points - poles.values[:, None]) / self._to_targets, axis=2)

    def jacobian(self, poles: LoopPoles) -> Array:
        """Of the ratios, for the entries of the controller's matrix."""
        changes = 1 / (poles.values[:, None] - self._points) @ poles.jacobian()
        return (self.ratios(poles)[:, :, None] * changes).reshape(-1, changes.shape[2])


class Stabiliser:
    def __init__(self, samples: Sequence[Sample], structure: Structure, discrete: bool):
        self._loops = movable_loops(samples, structure.order)
        self._structure = structure
        self._discrete = discrete

    def _poles(self, parameters: Array, with_vectors: bool = True) -> list[LoopPoles]:
        K = self._structure.matrix(parameters)
        return [poles for poles in (loops.poles(K, with_vectors) for loops in self._loops) if poles.values.size]

    def worst_pole(self, parameters: Array) -> complex:
        """inf if a loop is ill posed."""
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            poles = np.concatenate([one.values.ravel() for one in self._poles(parameters)])
            return poles[instability(poles, self._discrete).argmax()]
        return np.inf

    def excess(self, parameters: Array) -> float:
        """How far the worst pole lies beyond where it counts as stable."""
        with contextlib.suppress(np.linalg.LinAlgError):
            return self._excess(self._poles(parameters, with_vectors=False))
        return np.inf

    def _excess(self, all_poles: list[LoopPoles]) -> float:
        poles = np.concatenate([np.zeros(0), *(one.values.ravel() for one in all_poles)])
        clearance = max(_CLEARANCE * self._structure.rate, boundary_tolerance(poles, self._discrete))
        return float(instability(poles, self._discrete).max(initial=-np.inf)) + clearance

    def stabilised(self, start: Array) -> Array:
        """The first stable point, or else the least unstable one."""
        best = point = start + _NUDGE * self._structure.units(start) * np.cos(1 + np.arange(len(start)))
        least = self.excess(point)
        margin = _FIRST_MARGIN * self._structure.rate
        failures = 0
        for _ in range(_MAX_FITS if len(start) else 0):
            if not 0 < least < np.inf or failures == _PATIENCE:
                break
            with contextlib.suppress(np.linalg.LinAlgError):
                point = self._fitted(point, margin)
            excess = self.excess(point)
            if excess > _NO_PROGRESS * least:
                failures += 1
                margin *= _SHRINKING
            else:
                failures = 0
            if excess < least:
                least, best = excess, point
        return best

    def _fitted(self, point: Array, margin: float) -> Array:
        poles = self._poles(point)
        targets = [_Targets(one.values, margin, self._discrete) for one in poles]

        def errors_of(poles: list[LoopPoles]) -> Array:
            return np.concatenate([own.ratios(one).ravel() - 1 for own, one in zip(targets, poles)]).view(float)

        errors, damping = errors_of(poles), 1 / _DAMPING_FACTOR
        for _ in range(_MAX_STEPS):
            units = self._structure.units(point)
            J = np.vstack([own.jacobian(one) for own, one in zip(targets, poles)]) @ self._structure.jacobian(point)
            U, sizes, V = np.linalg.svd(np.stack([J.real, J.imag], axis=1).reshape(len(errors), -1) * units, False)
            error = errors @ errors
            for _ in range(_MAX_RISES):
                trial = point - units * (sizes * (errors @ U) / (sizes**2 + damping * error) @ V)
                poles = self._poles(trial)
                trial_errors = errors_of(poles)
                if trial_errors @ trial_errors < error:
                    break
                damping *= _DAMPING_FACTOR
            else:
                return point
            point, errors, damping = trial, trial_errors, damping / _DAMPING_FACTOR**2
            if self._excess(poles) < 0 or errors @ errors > _STALLED * error:
                break
        return point
