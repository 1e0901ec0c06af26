"""What a loop does under the records that its sources were fitted to."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy

from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.sources import Group, Sources
from .._interface.errors import warn
from .._linalg.arrays import Array
from .._linalg.enclosure import white_noise_weight
from .._linalg.realization import Realization, product
from .._models.lti import StateSpace

# A bound misses clearly too many records if a true one would miss as many less often than this.
_FALSE_ALARMS = 0.01
# Records are replayed to about this accuracy, so a smaller excess is no miss.
_REPLAY_TOL = 1e-3


def fitted_groups(disturbances: AmbiguitySet | None) -> list[Group]:
    """The sources that have records."""
    return [group for group in disturbances.groups if group.records] if isinstance(disturbances, Sources) else []


def replay_own_records(loop: StateSpace | None, disturbances: AmbiguitySet | None) -> Array | None:
    """The RMS of z under each record, or None without a fit. No `loop` stands for one whose cost is infinite.

    Sources without records add their nominal cost. Several fits are replayed side by side, record k with record k, and
    one with fewer records starts again.
    """
    fits = [(group.columns, group.records) for group in fitted_groups(disturbances) if group.records]
    if not (fits and isinstance(disturbances, Sources)):
        return None
    count = max(records.size for _, records in fits)
    if loop is None:
        return np.full(count, np.inf)
    T = loop._matrices
    squares = sum(np.resize(records.mean_squares(T.select(inputs=columns)), count) for columns, records in fits)
    return np.sqrt(squares + nominal_cost_of(T, [group for group in disturbances.groups if not group.records]))


def nominal_cost_of(T: Realization, groups: Iterable[Group]) -> float:
    """Of a stable discrete loop, under the nominal disturbances of these sources."""
    loops = [product(T.select(inputs=group.columns), group.set.ball.nominal) for group in groups]
    return float(sum(np.trace(white_noise_weight(G, True)) for G in loops if G.D.size))


def warn_of_missed_records(loop: StateSpace | None, disturbances: AmbiguitySet | None, gam: float) -> None:
    """Only a source that takes the radius from its fit promises to cover records."""
    confidences = [group.confidence for group in fitted_groups(disturbances)]
    if not confidences or not all(confidences):
        return
    replayed = replay_own_records(loop, disturbances)
    assert replayed is not None
    allowed = min(sum(1 - confidence for confidence in confidences), 1)
    missed = int((replayed > gam * (1 + _REPLAY_TOL)).sum())
    if missed and scipy.special.bdtrc(missed - 1, len(replayed), allowed) < _FALSE_ALARMS:
        warn(
            f"{missed} of the fit's own {len(replayed)} records give an RMS above {gam:.4g}, up to "
            f"{replayed.max():.4g}, though its confidence allows only {allowed:.0%} of them to. So the radius is too "
            "small for this loop. Raise it or the fit's order, or take the design and its bound from "
            "drsweep(P, nmeas, ncon, sources=w)"
        )
