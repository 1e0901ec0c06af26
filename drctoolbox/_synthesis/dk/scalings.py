"""The D step of D-K iteration: rational scalings that bring the loop's peak gain near to its mu."""

from __future__ import annotations

import numpy as np

from ..._analysis.fitting import Sections, least_squares_fit
from ..._linalg.arrays import Array
from ..._linalg.peak import largest_gains
from ..._linalg.realization import Realization, inverse, product, stacked, static, to_circle
from ..._mu.structure import DeltaStructure
from ..._mu.upper import mu_bounds

# The best scalings at each frequency are found to this relative gap.
_GAP = 1e-3
# The fit is weighted by what an error of this size in log D does to the gain.
_TYPICAL_ERROR = 0.2
# No frequency has less than this fraction of the largest weight.
_MIN_WEIGHT = 0.03


class DScalings:
    """A scalar D(s) for each block but the last, which is that of the performance and has D = 1.

    The blocks must be complex and not repeated. The frequencies are points on the axis of `on_axis`.
    """

    def __init__(self, structure: DeltaStructure, frequencies: Array, order: int):
        self._structure = structure
        self._frequencies = frequencies
        self._order = order
        self._fits = [Sections(frequencies, [], np.zeros(1)) for _ in structure.parts[:-1]]

    def fit(self, values: Array) -> None:
        """Fit each D to the best scalings for the closed loop, which has these values at the frequencies."""
        logs = self._best_logs(values)
        mu = self._scaled_gains(values, logs)
        for k, previous in enumerate(self._fits):
            weight = self._fit_weight(values, logs, mu, k)
            fresh = least_squares_fit(self._frequencies, logs[k], weight, self._order)
            # The previous fit is a second start, if it has the same form.
            starts = [fresh, previous] if previous.factors == fresh.factors else [fresh]
            errors_and_fits = [start.fitted(logs[k], weight) for start in starts]
            _, self._fits[k] = min(errors_and_fits, key=lambda pair: pair[0])

    def _best_logs(self, values: Array) -> Array:
        """The logarithms of the best scalings, with a row for each block and a column for each frequency."""
        squares = -mu_bounds(values, self._structure, _GAP).fixed.diagonal(0, 1, 2).real
        logs = np.log(np.array([squares[:, z.flat[0]] for z in self._structure.z])) / 2
        return logs[:-1] - logs[-1]

    def _scaled_gains(self, values: Array, logs: Array) -> Array:
        """The gain of D M D^-1 at each frequency."""
        of_z, of_w = self._structure.groups
        z_scales = np.exp(logs.T @ of_z[:-1])
        w_scales = np.exp(logs.T @ of_w[:-1])
        return largest_gains(values * z_scales[:, :, None] / w_scales[:, None])

    def _fit_weight(self, values: Array, logs: Array, mu: Array, k: int) -> Array:
        """The weight of each frequency for D_k. It is large where mu is near its peak, and is sensitive to D_k."""
        error = np.zeros((len(logs), 1))
        error[k] = _TYPICAL_ERROR
        rise_above = self._scaled_gains(values, logs + error) - mu
        rise_below = self._scaled_gains(values, logs - error) - mu
        curvature = (rise_above + rise_below) / mu.max()
        weight = np.sqrt(np.maximum(curvature, 0) + 1e-12) * mu / mu.max()
        return np.maximum(weight / weight.max(), _MIN_WEIGHT)

    def parameters(self) -> Array:
        """The coefficients of all scalings in one vector."""
        return np.concatenate([fit.parameters for fit in self._fits])

    def move_to(self, parameters: Array) -> None:
        self._fits = [
            Sections(self._frequencies, fit.factors, own) for fit, own in zip(self._fits, self._split(parameters))
        ]

    def _split(self, parameters: Array) -> list[Array]:
        ends = np.cumsum([len(fit.parameters) for fit in self._fits])
        return np.split(parameters, ends[:-1])

    def scale(self, P: Realization, parameters: Array, rate: float | None) -> Realization:
        """D P D^-1, with D on the first channels of P. For a discrete P, D is its bilinear image at this `rate`."""
        left = []
        right = []
        for fit, own, part in zip(self._fits, self._split(parameters), self._structure.parts):
            D = fit.realization(own)
            if rate is not None:
                D = to_circle(D, rate)
            left += [D] * part.columns
            right += [inverse(D)] * part.rows
        outputs, inputs = P.D.shape
        left.append(static(np.eye(outputs - len(left))))
        right.append(static(np.eye(inputs - len(right))))
        return product(stacked(*left), product(P, stacked(*right)))
