"""The warning for an operation that should have kept the response and did not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._interface.errors import warn
from .._linalg.fidelity import CheckGrid, Deviation, corners
from .entries import Entry, Ratio

# Results are right to 1e-6. The check samples the frequencies and has rounding errors itself, so it asks for more.
KEPT = 3e-7
# Below its slowest pole, a sampled high-pass falls into the rounding of its zeros. Less than this share is no gain.
_STOPBAND = 1e-4


def warn_unless_kept(deviation: Deviation, Ts: float, operation: str, advice: str) -> None:
    if deviation.size > KEPT:
        amount = f"by {deviation.size:.0e} of its size" if deviation.size < 1 else "entirely"
        frequency = deviation.frequency / (abs(Ts) or 1)
        warn(f"{operation} changes the response {amount} near {frequency:.3g} rad/s: {advice}")


def entry_deviation(found: Entry, true: Entry, discrete: bool) -> Deviation:
    sweep = CheckGrid(true.rough_roots(discrete), discrete)
    with np.errstate(all="ignore"):
        after, values = (entry.at(sweep.points)[:, None, None] for entry in (found, true))
    slow = sweep.frequencies <= abs(corners(true.as_given.poles, discrete)).min(initial=np.pi) * discrete
    floor = _STOPBAND * abs(values[slow]).max(initial=0) * slow[:, None, None] * (1 not in true.as_given.poles)
    return sweep.deviation(after, values, np.maximum(sweep.scale(values), floor))


def warn_unless_coefficients_hold(entries: Sequence[Sequence[Ratio]], Ts: float) -> None:
    """For coefficients that leave the package, and so part from the factors that they were computed from."""
    computed = [entry for row in entries for entry in row if max(entry.degrees) > 1 and not entry.is_rounded]
    deviations = (entry_deviation(Ratio(entry.num, entry.den), entry, Ts != 0) for entry in computed)
    crowded = "this close to z = 1" if Ts else "this close to each other"
    advice = f"polynomial coefficients cannot hold poles or zeros {crowded}; take the data of ss(sys) or zpk(sys)"
    warn_unless_kept(max(deviations, default=Deviation(0.0, 0.0)), Ts, "rounding the coefficients", advice)
