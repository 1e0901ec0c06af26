"""What n values say about the next one of their kind (conformal prediction; Vovk, Gammerman and Shafer, 2005).

If the values are exchangeable, the next one is equally likely to take each of the n + 1 places among them. So it stays
below the k-th smallest with a probability of at least k / (n + 1).
"""

from __future__ import annotations

import math

import numpy as np

from .._linalg.arrays import Array

# A product such as 20 * 0.95 must not be rounded up to the next whole number.
_ROUNDING = 1e-9


def records_needed(confidence: float) -> int:
    """The fewest values whose largest is a bound at this confidence."""
    return math.ceil(confidence / (1 - confidence) - _ROUNDING)


def conformal_bound(values: Array, confidence: float) -> float:
    """There must be as many values as `records_needed` says."""
    rank = math.ceil((len(values) + 1) * confidence - _ROUNDING)
    return float(np.sort(values)[np.clip(rank, 1, len(values)) - 1])
