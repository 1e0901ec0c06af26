"""What no controller can change at a single frequency (Parrott's two conditions).

The part of z that u cannot reach stays as it is, and so does the response to a w that y does not see.
"""

from __future__ import annotations

import numpy as np

from ...._linalg.arrays import Array, adjoint
from ...._linalg.plant import Plant
from ...._linalg.realization import Realization
from ...._linalg.response import Response
from ...._linalg.riccati import StabilisingSolution
from ...._worst_case.cuts import FrequencyCuts


class Parrott:
    """Both families of cuts for a discrete plant whose first inputs are `spread`^-1 w and whose first nz outputs are z.

    Feedback changes neither condition, so each is evaluated on a stabilised plant, which has no pole on the circle.
    """

    def __init__(self, plant: Plant, control: StabilisingSolution, filter: StabilisingSolution, spread: Array, nz: int):
        self._spread, self._nz, self._plant = spread, nz, plant
        self._responses = [
            Response(Realization(side.closed, G.B, G.C + P.D12 @ side.F, G.D), True, entrywise=False)
            for P, side, G in ((plant, control, plant.to_z()), (plant.T, filter, plant.T.to_z()))
        ]
        self.poles = np.concatenate([response.poles for response in self._responses])
        self._acting = np.flatnonzero(
            np.vstack([plant.B1, plant.D11]).any(axis=0) | (np.arange(plant.B1.shape[1]) < len(spread))
        )
        self.families = [self.unreachable, self.unseen] if plant.B1.shape[1] > len(plant.C2) else [self.unreachable]

    def unreachable(self, frequencies: Array) -> FrequencyCuts:
        values, nw = self._responses[0](frequencies), self._plant.B1.shape[1]
        Q, T = np.linalg.qr(values[:, :, nw:])[0], values[:, :, self._acting]
        N = np.eye(nw, dtype=complex)[:, self._acting]
        return self._cuts(frequencies, np.broadcast_to(N, (len(frequencies), *N.shape)), T - Q @ (adjoint(Q) @ T))

    def unseen(self, frequencies: Array) -> FrequencyCuts:
        to_z, to_y = np.split(self._responses[1](frequencies).swapaxes(1, 2), [len(self._plant.C1)], axis=1)
        N = np.linalg.qr(adjoint(to_y), mode="complete")[0][:, :, to_y.shape[1] :]
        return self._cuts(frequencies, N, to_z @ N)

    def _cuts(self, frequencies: Array, N: Array, T: Array) -> FrequencyCuts:
        nw, extra = len(self._spread), T[:, self._nz :]
        fixed = adjoint(N[:, nw:]) @ N[:, nw:]
        return FrequencyCuts(
            frequencies, self._spread @ N[:, :nw], fixed, adjoint(T) @ T, fixed + adjoint(extra) @ extra
        )
