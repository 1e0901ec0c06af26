"""The warning for an operation that should have kept the response and did not."""

from __future__ import annotations

import numpy as np

from .._errors import warn
from .._linalg.fidelity import Deviation, Sweep
from .entries import Entry

# Results are right to 1e-6. The check samples the frequencies and has rounding errors itself, so it asks for more.
KEPT = 3e-7


def warn_unless_kept(deviation: Deviation, Ts: float, operation: str, advice: str) -> None:
    if deviation.size > KEPT:
        amount = f"by {deviation.size:.0e} of its size" if deviation.size < 1 else "entirely"
        frequency = deviation.frequency / (abs(Ts) or 1)
        warn(f"{operation} changes the response {amount} near {frequency:.3g} rad/s: {advice}")


def entry_deviation(found: Entry, true: Entry, discrete: bool) -> Deviation:
    sweep = Sweep(true.rough_roots(discrete), discrete)
    with np.errstate(all="ignore"):
        after, values = (entry.at(sweep.points)[:, None, None] for entry in (found, true))
    return sweep.deviation(after, values, sweep.scale(values))
