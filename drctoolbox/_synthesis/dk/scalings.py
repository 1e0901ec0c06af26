"""The D step of D-K iteration: rational scalings that make the loop's peak gain nearly its mu."""

from __future__ import annotations

import numpy as np

from ..._analysis.fitting import Sections, least_squares_fit
from ..._linalg.arrays import Array
from ..._linalg.peak import largest_gains
from ..._linalg.realization import Realization, inverse, product, stacked, static, to_circle
from ..._mu.structure import DeltaStructure
from ..._mu.upper import mu_bounds

_GAP = 1e-3
# The fit is weighted by what an error of this size in log D does to the gain, and everywhere by at least this share.
_PROBE, _LEAST_WEIGHT = 0.2, 0.03


class DScalings:
    """One scalar per block, relative to the last, which is the performance. The blocks are complex and unrepeated."""

    def __init__(self, structure: DeltaStructure, frequencies: Array, order: int):
        self._structure, self._w, self._order = structure, frequencies, order
        self.fits = [Sections(frequencies, [], np.zeros(1)) for _ in structure.parts[:-1]]

    def _gains(self, values: Array, logs: Array) -> Array:
        z, w = (np.exp(logs.T @ group[:-1]) for group in self._structure.groups)
        return largest_gains(values * z[:, :, None] / w[:, None])

    def best(self, values: Array) -> Array:
        """The logarithms of the best scalings at each frequency, a row per block."""
        squares = -mu_bounds(values, self._structure, _GAP).fixed.diagonal(0, 1, 2).real
        logs = np.log(np.array([squares[:, z.flat[0]] for z in self._structure.z])) / 2
        return logs[:-1] - logs[-1]

    def fit(self, values: Array) -> None:
        """To the best scalings for the loop's values."""
        best = self.best(values)
        mu = self._gains(values, best)
        for k, unit in enumerate(np.eye(len(best))[:, :, None]):
            rise = sum(self._gains(values, best + h * unit) - mu for h in (_PROBE, -_PROBE)) / mu.max()
            weight = np.sqrt(np.maximum(rise, 0) + 1e-12) * mu / mu.max()
            weight = np.maximum(weight / weight.max(), _LEAST_WEIGHT)
            fresh = least_squares_fit(self._w, best[k], weight, self._order)
            fits = [fit.fitted(best[k], weight) for fit in (fresh, self.fits[k]) if fit.factors == fresh.factors]
            self.fits[k] = min(fits, key=lambda pair: pair[0])[1]

    def parameters(self) -> Array:
        return np.concatenate([fit.parameters for fit in self.fits])

    def _split(self, parameters: Array) -> list[Array]:
        return np.split(parameters, np.cumsum([len(fit.parameters) for fit in self.fits])[:-1])

    def move_to(self, parameters: Array) -> None:
        self.fits = [Sections(self._w, fit.factors, own) for fit, own in zip(self.fits, self._split(parameters))]

    def applied(self, P: Realization, rate: float, parameters: Array) -> Realization:
        """D P D^-1, with D on P's first channels. A discrete P is the bilinear image at `rate`; else that is 0."""
        pairs = [self._factors(k, rate, own) for k, own in enumerate(self._split(parameters))]
        left = [D for (D, _), z in zip(pairs, self._structure.z) for _ in range(z.size)]
        right = [D for (_, D), w in zip(pairs, self._structure.w) for _ in range(w.size)]
        outputs, inputs = (static(np.eye(size - len(own))) for size, own in zip(P.D.shape, (left, right)))
        return product(stacked(*left, outputs), product(P, stacked(*right, inputs)))

    def _factors(self, k: int, rate: float, parameters: Array) -> tuple[Realization, Realization]:
        D = self.fits[k].realization(parameters)
        D = to_circle(D, rate) if rate else D
        return D, inverse(D)
