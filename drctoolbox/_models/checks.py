"""The warning for an operation that should have kept the response and did not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._interface.errors import warn
from .._linalg.fidelity import CheckGrid, Deviation, corners
from .entries import Entry, Ratio

# Results are right to 1e-6. The check samples the frequencies and has rounding errors itself, so it asks for more.
_MAX_DEVIATION = 3e-7
# Below its slowest pole, a sampled high-pass falls into the rounding of its zeros. There, a gain counts as at least
# this fraction of the largest one.
_STOPBAND = 1e-4


def warn_unless_kept(deviation: Deviation, Ts: float, operation: str, advice: str) -> None:
    """Warn if the operation has changed the frequency response by more than rounding may."""
    if deviation.size > _MAX_DEVIATION:
        amount = f"by {deviation.size:.0e} of its size" if deviation.size < 1 else "entirely"
        frequency = deviation.frequency / (abs(Ts) or 1)
        warn(f"{operation} changes the response {amount} near {frequency:.3g} rad/s: {advice}")


def entry_deviation(found: Entry, true: Entry, discrete: bool) -> Deviation:
    """Return the largest relative difference between the frequency responses of two rational functions."""
    grid = CheckGrid(true.rough_roots(discrete), discrete)
    with np.errstate(all="ignore"):
        found_values = found.at(grid.points)[:, None, None]
        true_values = true.at(grid.points)[:, None, None]
    poles = true.as_given.poles
    floor = np.zeros(true_values.shape)
    if discrete and 1 not in poles:
        slowest_pole = abs(corners(poles, discrete)).min(initial=np.pi)
        is_slow = grid.frequencies <= slowest_pole
        floor[is_slow] = _STOPBAND * abs(true_values[is_slow]).max(initial=0)
    return grid.deviation(found_values, true_values, np.maximum(grid.scale(true_values), floor))


def warn_unless_coefficients_hold(entries: Sequence[Sequence[Ratio]], Ts: float) -> None:
    """Check coefficients that leave the package, and so part from the factors that they were computed from."""
    computed = [entry for row in entries for entry in row if max(entry.degrees) > 1 and not entry.is_rounded]
    deviations = (entry_deviation(Ratio(entry.num, entry.den), entry, Ts != 0) for entry in computed)
    worst = max(deviations, default=Deviation(0.0, 0.0))
    crowded = "this close to z = 1" if Ts else "this close to each other"
    advice = f"polynomial coefficients cannot hold poles or zeros {crowded}; take the data of ss(sys) or zpk(sys)"
    warn_unless_kept(worst, Ts, "rounding the coefficients", advice)
