"""Small noises and penalties that make a singular plant regular.

The filter equation needs noise on every y and on every mode on the stability boundary. The control equation needs the
same of the dual plant, which means a penalty on every u and on those modes. Only what is missing is added: with a
weight of 1e8 at low frequency, even a trace of needless sensor noise would decide the cost.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, column_sizes, magnitude, padded
from ..._linalg.hautus import mode_text, unreachable_modes
from ..._linalg.plant import Plant
from ..._linalg.realization import Realization, instability
from .conditioning import NEARLY_HIDDEN, ROUNDED_ZERO, SLOW, Conditioned, integrator_pole, typical_gains, value_beside

# Rounding spreads a double mode about this far, so modes this close to the boundary may be on it.
_BOUNDARY_BAND = 1e-8
# A filter pole this close to the boundary spoils the controller's digits, although the plant is regular.
_SLOW_BAND = 1e-5
# Singular values of the system's pencil, scaled to unit columns, count as zero below this.
_PENCIL_RANK = 1e-14
# Singular values of the scaled feedthrough count as zero below this.
_FEEDTHROUGH_RANK = 1e-9
# A direction that is this close to those of the earlier modes needs no noise of its own.
_SAME_DIRECTION = 10 * NEARLY_HIDDEN
# Measurements whose noise stays above this fraction of its typical size, in every direction, are left alone.
_AMPLE_NOISE = 1e-5
# A mode need not be moved less far from the boundary than this times tol, where it costs nothing that counts.
_MIN_DISTANCE = 1e-5


class _UnexcitedMode(NamedTuple):
    pole: complex
    directions: Array  # orthonormal columns of B that would reach it


class _MissingNoise(NamedTuple):
    on_modes: list[_UnexcitedMode]
    on_y: bool


class Regulariser:
    """Regularises a conditioned plant. The inputs that it adds follow w, and the outputs follow z."""

    def __init__(self, conditioned: Conditioned, tol: float):
        self.plant = conditioned.plant
        self.rate = conditioned.rate
        self.continuous_rate = conditioned.continuous_rate
        self._min_distance = _MIN_DISTANCE * tol
        self._filter = _FilterProblem(self.plant, conditioned.poles, self.rate, size=1.0)
        self._control = _FilterProblem(self.plant.T, conditioned.poles, self.rate, size=conditioned.z_size)

    def regularised(self, epsilon: float) -> Plant:
        if not epsilon:
            return self.plant
        for_filter, for_control = self._missing
        distance = max(epsilon, self._min_distance)
        with_noise = self._filter.add_noise(self.plant, for_filter, epsilon, distance)
        return self._control.add_noise(with_noise.T, for_control, epsilon, distance).T

    @property
    def defects(self) -> list[str]:
        """What evidently makes the plant singular, in the user's terms."""
        found = []
        if self._filter.lacks_noise:
            found.append("some measurement is free of noise")
        if self._control.lacks_noise:
            found.append("some control is free of cost")
        for side, verb in ((self._filter, "w does not excite"), (self._control, "z does not see")):
            if side.boundary_modes:
                found.append(f"{verb} the mode at {mode_text(side.boundary_modes[0].pole, self.rate)}")
        return found

    @cached_property
    def _missing(self) -> list[_MissingNoise]:
        """For the filter and for the control. Where nothing is evidently missing, all of y and u is regularised."""
        missing = [self._filter.missing_noise(), self._control.missing_noise()]
        if any(side.on_modes or side.on_y for side in missing):
            return missing
        return [_MissingNoise(on_modes=[], on_y=True)] * 2


class _FilterProblem:
    """The filtering problem of a plant whose w has the size `size`. That of the dual plant is the control problem."""

    def __init__(self, plant: Plant, poles: Array, rate: float, size: float):
        self._plant = plant
        self._poles = poles
        self._rate = rate
        self._size = size
        self._to_y = Realization(plant.A, plant.B1, plant.C2, plant.D21)
        self.boundary_modes = self._unexcited_modes(_BOUNDARY_BAND)
        self.lacks_noise = self._has_rank_defect()

    def missing_noise(self) -> _MissingNoise:
        return _MissingNoise(self._unexcited_modes(_SLOW_BAND), on_y=not self._has_ample_noise())

    def add_noise(self, plant: Plant, missing: _MissingNoise, epsilon: float, distance: float) -> Plant:
        """Add inputs to this problem's plant, which may have gained outputs z. The modes are moved by `distance`."""
        on_y = epsilon * self._noise_units if missing.on_y else np.zeros(0)
        columns = [self._mode_noise(mode, distance, magnitude(on_y)) for mode in missing.on_modes]
        on_x = np.hstack([plant.B1[:, :0], *columns])
        count = on_x.shape[1]
        return plant._replace(
            B1=np.hstack([plant.B1, padded(on_x, 0, len(on_y))]),
            D11=padded(plant.D11, 0, count + len(on_y)),
            D21=np.hstack([padded(plant.D21, 0, count), np.eye(len(plant.C2), len(on_y)) * on_y]),
        )

    def _unexcited_modes(self, band: float) -> list[_UnexcitedMode]:
        """The modes that w misses, within `band` times the loop's rate of the stability boundary."""
        plant, rate = self._plant, self._rate
        if abs(instability(self._poles, plant.discrete)).min(initial=np.inf) > band * rate:
            return []
        # The sizes are capped, since a fast weight would dwarf the slow modes and their part of B.
        shifted = plant.A - integrator_pole(plant.discrete) * np.eye(len(plant.A))
        size_of_A = min(magnitude(shifted) or np.inf, rate / SLOW)
        size_of_B = min(magnitude(plant.B1) or 1.0, rate * self._size / SLOW)
        relative_band = max(band * rate / size_of_A, _BOUNDARY_BAND)
        modes = unreachable_modes(
            plant.A, plant.B1 / size_of_B, plant.discrete, NEARLY_HIDDEN, relative_band, size_of_A
        )
        found = []
        covered = plant.B1[:, :0]
        for pole, vectors in modes:
            U, sizes, _ = np.linalg.svd(vectors - covered @ (covered.T @ vectors), full_matrices=False)
            directions = U[:, sizes > _SAME_DIRECTION]
            found.append(_UnexcitedMode(pole, directions))
            covered = np.hstack([covered, directions])
        return found

    def _has_rank_defect(self) -> bool:
        """Whether some combination of y is free of noise where that is easiest to test: at the ends of the axis."""
        plant = self._plant
        # The unexcited modes count as excited, since they would lower the pencil's rank too.
        B = np.hstack([plant.B1 / self._rate / self._size, *(mode.directions for mode in self.boundary_modes)])
        D = padded(plant.D21 / self._size, 0, B.shape[1] - plant.B1.shape[1])
        if D.shape[1] < len(D):
            return True
        if not plant.discrete and _least_singular_value(D) < _FEEDTHROUGH_RANK:
            return True
        finite_ends = (1, -1) if plant.discrete else (0,)
        for point in finite_ends:
            pencil = np.block([[(plant.A - point * np.eye(len(B))) / self._rate, B], [plant.C2, D]])
            pencil /= column_sizes(pencil.T)[:, None]
            if _least_singular_value(pencil / column_sizes(pencil)) < _PENCIL_RANK:
                return True
        return False

    @cached_property
    def _noise_units(self) -> Array:
        """The typical size of w's effect on each y.

        Noise that drowns a measurement at every frequency would make the cost level off, and look like a limit.
        """
        gains = typical_gains(self._to_y, self._plant.discrete, self._poles, self._rate)
        return np.where(gains > ROUNDED_ZERO * self._size, np.minimum(gains, self._size), self._size)

    def _has_ample_noise(self) -> bool:
        """Whether w disturbs every combination of y at low frequency, at the loop's rate and at high frequency."""
        plant = self._plant
        if self.lacks_noise or plant.B1.shape[1] < len(plant.C2):
            return False
        origin = integrator_pole(plant.discrete)
        low = value_beside(self._to_y, origin, _SLOW_BAND * self._rate)
        middle = value_beside(self._to_y, origin, self._rate)
        high = value_beside(self._to_y, -1, _SLOW_BAND) if plant.discrete else plant.D21
        return min(_least_singular_value(M / self._noise_units[:, None]) for M in (low, middle, high)) > _AMPLE_NOISE

    def _mode_noise(self, mode: _UnexcitedMode, epsilon: float, on_y: float) -> Array:
        """Noise that y sees as much as w at the distance epsilon from the mode, where the filter's pole then goes.

        At the loop's own frequencies it stays epsilon times weaker than w. `on_y` is the size of the sensor noise.
        """
        plant = self._plant
        nw = plant.B1.shape[1]
        D = padded(plant.D21, 0, mode.directions.shape[1])
        G = Realization(plant.A, np.hstack([plant.B1, mode.directions]), plant.C2, D)
        outwards = mode.pole if plant.discrete else 1

        def matching_strength(distance: float, fraction: float) -> Array:
            """That at which y sees each direction as this fraction of the other noises, so far from the mode."""
            values = value_beside(G, mode.pole, distance * self._rate * outwards)
            others = np.hypot(magnitude(values[:, :nw]), on_y)
            return fraction * others / np.linalg.norm(values[:, nw:], axis=0)

        strength = np.minimum(
            matching_strength(distance=epsilon, fraction=1.0), matching_strength(distance=1.0, fraction=epsilon)
        )
        is_usable = np.isfinite(strength) & (strength > 0)
        return mode.directions * np.where(is_usable, strength, epsilon * self._rate * self._size)


def _least_singular_value(M: Array) -> float:
    return float(np.linalg.svd(M, compute_uv=False)[-1])
