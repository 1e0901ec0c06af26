"""What a loop does under the records that its sources were fitted to."""

from __future__ import annotations

import numpy as np
import scipy

from .._ambiguity.kept_records import KeptRecords
from .._ambiguity.sets import AmbiguitySet
from .._interface.errors import warn
from .._linalg.arrays import Array
from .._linalg.enclosure import white_noise_weight
from .._linalg.realization import product
from .._models.lti import StateSpace
from .sources import Group, Sources

# A bound misses clearly too many records if a true one would miss as many less often than this.
_FALSE_ALARMS = 0.01
# Records are replayed to about this accuracy, so a smaller excess is no miss.
_REPLAY_TOL = 1e-3


def kept_records(disturbances: AmbiguitySet | None) -> list[KeptRecords]:
    """Of each source that comes from a fit."""
    return [group.records for group in _groups(disturbances) if group.records]


def _groups(disturbances: AmbiguitySet | None) -> list[Group]:
    return disturbances.groups if isinstance(disturbances, Sources) else []


def replay_own_records(loop: StateSpace | None, disturbances: AmbiguitySet | None) -> Array | None:
    """The RMS of z under each record, or None without a fit. No `loop` stands for one whose cost is infinite.

    Sources without records add their nominal cost. Several fits are replayed side by side, record k with record k, and
    one with fewer records starts again.
    """
    count = max((records.size for records in kept_records(disturbances)), default=0)
    if count == 0:
        return None
    if loop is None:
        return np.full(count, np.inf)
    squares = np.zeros(count)
    for group in _groups(disturbances):
        T = loop._matrices.select(inputs=group.columns)
        if group.records:
            squares += np.resize(group.records.mean_squares(T), count)
        elif group.set.ball.factor.size:
            squares += np.trace(white_noise_weight(product(T, group.set.ball.nominal), discrete=True))
    return np.sqrt(squares)


def allowed_misses(disturbances: AmbiguitySet | None) -> float | None:
    """The fraction of records that the worst case may miss. None unless the fits' own radii promise to cover them."""
    confidences = [group.confidence for group in _groups(disturbances) if group.records]
    if not confidences or not all(confidences):
        return None
    return min(sum(1 - confidence for confidence in confidences), 1)


def count_misses(replayed: Array, bound: float) -> int:
    return int((replayed > bound * (1 + _REPLAY_TOL)).sum())


def warn_of_misses(replayed: Array, gam: float, allowed: float) -> None:
    missed = count_misses(replayed, gam)
    if missed and scipy.special.bdtrc(missed - 1, len(replayed), allowed) < _FALSE_ALARMS:
        warn(
            f"{missed} of the fit's own {len(replayed)} records give an RMS above {gam:.4g}, up to "
            f"{replayed.max():.4g}, though its confidence allows only {allowed:.0%} of them to. So the radius is too "
            "small for this loop. Raise it or the fit's order, or take the design and its bound from "
            "drsweep(P, nmeas, ncon, sources=w)"
        )
