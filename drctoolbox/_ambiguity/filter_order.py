"""How many past samples the autoregressive filter of a fit should use."""

from __future__ import annotations

import numpy as np

from .._linalg.arrays import Array
from .._linalg.autoregression import Autoregression
from .spectra import Spectra

# A typical record needs this many rows for each coefficient of the filter.
ROWS_PER_COEFFICIENT = 10
_ORDERS = (*range(17), 20, 24, 32, 40, 48, 64)
# With several channels the filter has at most so many states, but the order 2 is always tried.
_MAX_STATES = 64
_ALWAYS_TRIED = 2
# The least order is taken whose variance of the prediction error is within this fraction of the best.
_PREDICTION_TOL = 0.01
# A robust design slows down with the cube of the states. So the largest filter must lower the logarithm of that
# variance by this much, and one of half its size by an eighth of it.
_PRICE_OF_MAX_STATES = 0.4


def typical_length(rows: Array) -> int:
    """Half of all samples lie in records that are at least this long."""
    rising = np.sort(rows)
    return int(rising[np.searchsorted(np.cumsum(rising), rows.sum() / 2)])


class FilterOrders:
    """The filters of rising order for the pooled records. `floor` is the covariance of white noise that is added.

    They are judged by Schwarz's criterion (Stoica and Moses, Spectral Analysis of Signals, appendix C): the logarithm
    of the variance of the prediction error, plus log(N) / N for each coefficient, where N counts the samples.
    """

    def __init__(self, spectra: Spectra, floor: Array):
        self._channels = channels = len(floor)
        highest = max(_MAX_STATES // channels, _ALWAYS_TRIED)
        if spectra.rows is not None:
            highest = min(highest, typical_length(spectra.rows) // (ROWS_PER_COEFFICIENT * channels))
        self._orders = np.array([order for order in _ORDERS if order <= highest])
        self._R = spectra.pooled().autocovariances(self._orders[-1])[0]
        self._R[0] += floor
        self._scores = np.array([2 * np.log(np.diag(self.filter(order).L)).mean() for order in self._orders])
        if spectra.rows is not None:
            samples = spectra.rows.sum()
            self._scores += self._orders * channels * np.log(samples) / samples

    def filter(self, order: int) -> Autoregression:
        return Autoregression.matching(self._R[: order + 1])

    def for_lqg(self) -> int:
        """The order beyond which the records show nothing more."""
        return self._least_near_best(self._scores)

    def for_robust_design(self) -> int:
        """The order beyond which more states are not worth the time that they cost."""
        fraction_of_max = np.minimum(self._orders * self._channels / _MAX_STATES, 1)
        return self._least_near_best(self._scores + _PRICE_OF_MAX_STATES * fraction_of_max**3)

    def _least_near_best(self, scores: Array) -> int:
        return int(self._orders[np.argmax(scores <= scores.min() + _PREDICTION_TOL)])
