"""Small noises and penalties that make a singular plant regular.

The filter equation needs noise on every y and on every mode on the stability boundary. The control equation needs the
same of the dual plant, which means a penalty on every u and on those modes. Only what is missing is added: with a
weight of 1e8 at low frequency, even a trace of needless sensor noise would decide the cost.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array, column_sizes, magnitude, padded
from ..._linalg.hautus import mode_text, unreachable_modes
from ..._linalg.plant import Plant
from ..._linalg.realization import Realization, instability
from .conditioning import DEAD, NEARLY_HIDDEN, SLOW, Conditioned, typical_gains, value_beside

# Rounding spreads a double mode about this far, so modes this close to the boundary may be on it.
_BOUNDARY_BAND = 1e-8
# A filter pole this close to the boundary spoils the controller's digits, although the plant is regular.
_SLOW_BAND = 1e-5
# Singular values below these count as zero: of the system's pencil with unit columns, and of the scaled feedthrough.
_PENCIL_RANK, _FEEDTHROUGH_RANK = 1e-14, 1e-9
# Measurements whose noise stays above this share of its typical size, in every direction, are left alone.
_AMPLE = 1e-5
# A mode need not be moved less far from the boundary than this times tol, where it costs nothing that counts.
_SLOWEST = 1e-5


class _Side:
    """The filtering problem of a plant whose w has the size `size`."""

    def __init__(self, plant: Plant, poles: Array, rate: float, size: float):
        self.plant, self.poles, self.rate, self.size = plant, poles, rate, size
        self.to_y = Realization(plant.A, plant.B1, plant.C2, plant.D21)
        self.modes = self.unexcited(_BOUNDARY_BAND)
        self.lacks_noise = self._has_rank_defect()

    def unexcited(self, band: float) -> list[tuple[complex, Array]]:
        """The modes within `band` of the boundary that w misses, with orthonormal directions that would reach them."""
        plant, found = self.plant, []
        if abs(instability(self.poles, plant.discrete)).min(initial=np.inf) <= band * self.rate:
            # A fast weight would dwarf the slow modes, and their share of B.
            size = min(magnitude(plant.A - plant.discrete * np.eye(len(plant.A))) or np.inf, self.rate / SLOW)
            B, basis = plant.B1 / min(magnitude(plant.B1) or 1.0, self.rate * self.size / SLOW), plant.B1[:, :0]
            band = max(band * self.rate / size, _BOUNDARY_BAND)
            for mode, vectors in unreachable_modes(plant.A, B, plant.discrete, NEARLY_HIDDEN, band, size):
                U, sizes, _ = np.linalg.svd(vectors - basis @ (basis.T @ vectors), full_matrices=False)
                found.append((mode, U[:, sizes > 10 * NEARLY_HIDDEN]))
                basis = np.hstack([basis, found[-1][1]])
        return found

    def _has_rank_defect(self) -> bool:
        """Whether some combination of y is free of noise where that is easiest to test: at the ends of the axis."""
        plant = self.plant
        B = np.hstack([plant.B1 / self.rate / self.size, *(vectors for _, vectors in self.modes)])
        D = padded(plant.D21 / self.size, 0, B.shape[1] - plant.B1.shape[1])
        if D.shape[1] < len(D) or (not plant.discrete and _least_singular_value(D) < _FEEDTHROUGH_RANK):
            return True
        for point in (1, -1) if plant.discrete else (0,):
            pencil = np.block([[(plant.A - point * np.eye(len(B))) / self.rate, B], [plant.C2, D]])
            pencil /= column_sizes(pencil.T)[:, None]
            if _least_singular_value(pencil / column_sizes(pencil)) < _PENCIL_RANK:
                return True
        return False

    @cached_property
    def noise_units(self) -> Array:
        """Noise that drowns a measurement at every frequency would make the cost level off, and look like a limit."""
        gains = typical_gains(self.to_y, self.plant.discrete, self.poles, self.rate)
        return np.where(gains > DEAD * self.size, np.minimum(gains, self.size), self.size)

    def has_ample_noise(self) -> bool:
        plant = self.plant
        if self.lacks_noise or plant.B1.shape[1] < len(plant.C2):
            return False
        values = [value_beside(self.to_y, plant.discrete, step * self.rate) for step in (_SLOW_BAND, 1.0)]
        values.append(value_beside(self.to_y, -1, _SLOW_BAND) if plant.discrete else plant.D21)
        return min(_least_singular_value(M / self.noise_units[:, None]) for M in values) > _AMPLE

    def state_noise(self, modes: list[tuple[complex, Array]], epsilon: float, on_y: float) -> Array:
        """Noise that y sees as much as w at the distance epsilon from each mode, where the filter's pole then goes.

        At the loop's own frequencies it stays epsilon times weaker than w.
        """
        plant, nw = self.plant, self.plant.B1.shape[1]
        columns = [plant.B1[:, :0]]
        for mode, vectors in modes:
            G = Realization(plant.A, np.hstack([plant.B1, vectors]), plant.C2, padded(plant.D21, 0, vectors.shape[1]))
            ratios = []
            for distance, share in ((epsilon, 1.0), (1.0, epsilon)):
                values = value_beside(G, mode, distance * self.rate * (mode if plant.discrete else 1))
                own = np.hypot(magnitude(values[:, :nw]), on_y)
                ratios.append(share * own / np.linalg.norm(values[:, nw:], axis=0))
            strength = np.min(ratios, axis=0)
            usable = np.isfinite(strength) & (strength > 0)
            columns.append(vectors * np.where(usable, strength, epsilon * self.rate * self.size))
        return np.hstack(columns)


class Regulariser:
    """Adds its channels after w and z."""

    def __init__(self, conditioned: Conditioned, tol: float):
        self._slowest, self.continuous_rate = _SLOWEST * tol, conditioned.continuous_rate
        self.plant, self.rate, sizes = conditioned.plant, conditioned.rate, (1.0, conditioned.z_size)
        self._sides = [
            _Side(plant, conditioned.poles, conditioned.rate, size)
            for plant, size in zip((self.plant, self.plant.T), sizes)
        ]

    @property
    def defects(self) -> list[str]:
        """What evidently makes the plant singular, in the user's terms."""
        filter, control = self._sides
        found = ["some measurement is free of noise"] * filter.lacks_noise
        found += ["some control is free of cost"] * control.lacks_noise
        for side, verb in ((filter, "w does not excite"), (control, "z does not see")):
            found += [f"{verb} the mode at {mode_text(mode, self.rate)}" for mode, _ in side.modes[:1]]
        return found

    @cached_property
    def _needs(self) -> list[tuple[list[tuple[complex, Array]], bool]]:
        """Per side, the modes to excite and whether y gets noise. Where nothing is evidently missing, all of y does."""
        needs = [(side.unexcited(_SLOW_BAND), not side.has_ample_noise()) for side in self._sides]
        return needs if any(modes or direct for modes, direct in needs) else [([], True)] * 2

    def regularised(self, epsilon: float) -> Plant:
        plant = self.plant
        for side, (modes, direct) in zip(self._sides, self._needs) if epsilon else ():
            on_y = epsilon * side.noise_units if direct else np.zeros(0)
            plant = _with_noise(plant, on_y, side.state_noise(modes, max(epsilon, self._slowest), magnitude(on_y))).T
        return plant


def _least_singular_value(M: Array) -> float:
    return float(np.linalg.svd(M, compute_uv=False)[-1])


def _with_noise(plant: Plant, on_y: Array, on_x: Array) -> Plant:
    extra = on_x.shape[1]
    return plant._replace(
        B1=np.hstack([plant.B1, padded(on_x, 0, len(on_y))]),
        D11=padded(plant.D11, 0, extra + len(on_y)),
        D21=np.hstack([padded(plant.D21, 0, extra), np.eye(len(plant.C2), len(on_y)) * on_y]),
    )
