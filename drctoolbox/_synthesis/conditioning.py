"""Scale a plant, check that it can be stabilised, and regularise it where it is singular."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from .._errors import DrcValueError
from .._linalg.arrays import Array, block_diagonal, magnitude, padded, power_of_two
from .._linalg.realization import Realization, central_frequency, equilibrated, instability, rescaled
from .._linalg.structure import mode_text, unreachable_modes
from .plant import Plant, split

# Hautus' test: a mode is hidden beyond doubt below the first, and may explain a failed design below the second.
HIDDEN, NEARLY_HIDDEN = 1e-13, 1e-7
# Rounding spreads a double mode about this far, so modes this close to the boundary may be on it.
_BOUNDARY_BAND = 1e-8


class Conditioned:
    """The plant in balanced states and in units of u and y that make each about as strong as w and z.

    w is replaced by `spread` times a disturbance of unit size. Everything else scales by powers of two, exactly.
    """

    def __init__(self, plant: Plant, spread: Array):
        plant = plant.after(spread)
        self.poles = np.linalg.eigvals(plant.A)
        self.rate = 1.0 if plant.discrete else central_frequency(plant.A, self.poles)
        B = np.column_stack([np.linalg.norm(plant.B1, axis=1), plant.B2])
        C = np.vstack([np.linalg.norm(plant.C1, axis=0), plant.C2])
        states = equilibrated(Realization(plant.A, B, C, np.zeros((len(C), B.shape[1]))), float(plant.discrete))[1]
        states = states * power_of_two(magnitude(plant.B1 / states[:, None]) / self.rate)
        plant = split(rescaled(plant.whole(), states), *plant.counts, plant.discrete)[0]
        self.z_size = float(np.hypot(magnitude(plant.C1), magnitude(plant.D11))) or 1.0
        self.u_unit = 1 / power_of_two(
            np.linalg.norm(np.vstack([plant.B2 / self.rate, plant.D12 / self.z_size]), axis=0)
        )
        self.y_unit = power_of_two(np.linalg.norm(np.hstack([plant.C2, plant.D21]), axis=1))[:, None]
        self.states = states
        self.plant = plant._replace(
            B2=plant.B2 * self.u_unit,
            D12=plant.D12 * self.u_unit,
            C2=plant.C2 / self.y_unit,
            D21=plant.D21 / self.y_unit,
        )

    def restored(self, K: Realization) -> Realization:
        """A controller for the scaled plant, in the user's units."""
        return K.after(np.diag(1 / self.y_unit[:, 0])).before(np.diag(self.u_unit))

    def require_stabilisable(self, tol: float) -> None:
        plant = self.plant
        if instability(self.poles, plant.discrete).max(initial=-np.inf) < -1e-12 * self.rate:
            return
        for side, problem in ((plant, "stabilised: u cannot reach"), (plant.T, "detected: y does not see")):
            B = side.B2 / power_of_two(np.linalg.norm(side.B2, axis=0))
            for mode, _ in unreachable_modes(side.A, B, plant.discrete, tol):
                raise DrcValueError(
                    f"P cannot be {problem} its mode at {mode_text(mode, self.rate)}, which is not stable. "
                    "If the mode belongs to a weight, move it slightly into the stable region"
                )

    def may_be_regular(self) -> bool:
        """False if the plant is evidently singular: a rank defect where it is easiest to test, or a hidden mode."""
        for side, size in ((self.plant, self.z_size), (self.plant.T, 1.0)):
            A, B, C, D = side.A / self.rate, side.B2 / self.rate, side.C1 / size, side.D12 / size
            pencils = [
                np.block([[A - point * np.eye(len(A)), B], [C, D]]) for point in ((1, -1) if side.discrete else (0,))
            ]
            tests = [(pencil, 1e-14) for pencil in pencils] + [(D, 1e-9)] * (not side.discrete)
            if len(D) < D.shape[1] or any(np.linalg.svd(M, compute_uv=False)[-1] < tol for M, tol in tests):
                return False
        return not any(basis.size for basis in self._boundary_directions)

    def regularised(self, epsilon: float) -> Plant:
        """With noise on y and a penalty on u, and both on boundary modes that w or z miss. They come after w and z."""
        if epsilon == 0:
            return self.plant
        driven, seen = self._boundary_directions
        noisy = _with_noise(self.plant, epsilon, epsilon * self.rate * driven)
        return _with_noise(noisy.T, epsilon * self.z_size, epsilon * self.z_size * seen).T

    @cached_property
    def _boundary_directions(self) -> list[Array]:
        if abs(instability(self.poles, self.plant.discrete)).min(initial=np.inf) > _BOUNDARY_BAND * self.rate:
            return [self.plant.B1[:, :0]] * 2
        bases = []
        for side in (self.plant, self.plant.T):
            B = side.B1 / (magnitude(side.B1) or 1.0)
            found = unreachable_modes(side.A, B, side.discrete, NEARLY_HIDDEN, _BOUNDARY_BAND)
            directions = [vectors for _, vectors in found]
            bases.append(scipy.linalg.orth(np.hstack(directions), 1e-6) if found else B[:, :0])
        return bases


def _with_noise(plant: Plant, on_y: float, on_x: Array) -> Plant:
    ny, extra = len(plant.C2), on_x.shape[1]
    return plant._replace(
        B1=np.hstack([plant.B1, on_x, np.zeros((len(on_x), ny))]),
        D11=padded(plant.D11, 0, extra + ny),
        D21=np.hstack([plant.D21, block_diagonal(on_x[:0], on_y * np.eye(ny))]),
    )
