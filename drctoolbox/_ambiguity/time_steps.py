"""Whether the times of a record are evenly spaced, and by how much."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import Array

if TYPE_CHECKING:
    import pandas

_HOUR = 3600.0
# A logger's steps may differ from the usual one by this fraction.
_JITTER = 0.05
# A step that is this many times the usual one has lost a row. A clock that ticks 2 or 3 times per step stays below it.
_GAP = 1.501
# Times go up and down if more than this fraction of their steps goes each way.
_FEW = 0.02
_DATE_AS_DIGITS = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?")


def require_even(elapsed: Array, labels: pandas.Index, name: str) -> None:
    """`labels` are the times as the user has them."""
    steps = np.diff(elapsed)
    usual = float(np.median(steps))

    def place(is_odd: Array) -> str:
        k = int(is_odd.argmax())
        return f"between rows {k} and {k + 1} ({labels[k]} and {labels[k + 1]})"

    is_odd = abs(steps - usual) >= _JITTER * usual
    if is_odd.any() and _DATE_AS_DIGITS.fullmatch(str(labels[0])):
        raise DrcValueError(
            f"the times of {name} are uneven {place(is_odd)}. If they are dates written as digits, convert them by "
            "pandas.to_datetime with a format such as '%Y%m%d'"
        )
    is_clock_change = is_odd & (abs(abs(steps - usual) - _HOUR) < _JITTER * usual)
    if labels.dtype.kind not in "iuf" and is_clock_change.any():
        raise DrcValueError(
            f"{name} has a gap or an overlap of one hour {place(is_clock_change)}. If the clocks were changed there, "
            "give the times their zone by tz_localize. Otherwise split the record there and pass a list"
        )
    if _FEW < np.mean(steps < 0) < 1 - _FEW:
        raise DrcValueError(
            f"the times of {name} do not rise but go up and down, first {place(steps < 0)}. Sort the rows, or if "
            'decimal commas have shifted the columns, read the file with sep=";", decimal=","'
        )
    if (steps < 0).any():
        raise DrcValueError(
            f"the times of {name} do not rise {place(steps < 0)}; sort the rows, or if a new record starts there, "
            "split the table and pass a list"
        )
    if usual == 0:
        raise DrcValueError(
            f"the times of {name} do not rise {place(steps == 0)}, nor in most other rows. If they are too coarse "
            "for the rate, leave them out and pass Ts"
        )
    if (steps == 0).any():
        raise DrcValueError(f"the times of {name} do not rise {place(steps == 0)}; drop the rows that are there twice")
    is_gap = steps > _GAP * usual
    if is_gap.any():
        raise DrcValueError(
            f"{name} has a gap {place(is_gap)}; split the record there and pass a list, or fill the gap"
        )
    if is_odd.any() and not _are_rounded(elapsed):
        raise DrcValueError(
            f"the times of {name} are uneven {place(is_odd)}: {steps[is_odd][0]:g} apart, where most are {usual:g}; "
            "resample the record"
        )


def _are_rounded(elapsed: Array) -> bool:
    """Whether even times were rounded to a clock's ticks, as 128 Hz gives steps of 7 and 8 ms."""
    steps = np.diff(elapsed)
    tick = np.ptp(steps)
    ticks_per_step = steps / tick
    even = np.linspace(0, elapsed[-1], len(elapsed))
    return bool(abs(ticks_per_step - np.rint(ticks_per_step)).max() < _JITTER and abs(elapsed - even).max() <= tick)


def mean_step(elapsed: Array) -> float:
    """A whole number of samples per second is taken as exact, if the scatter of the times allows it."""
    steps = np.diff(elapsed)
    step = elapsed[-1] / len(steps)
    rate = np.rint(1 / step)
    if rate >= 1 and abs(len(steps) / rate - elapsed[-1]) <= np.ptp(steps):
        return float(1 / rate)
    return float(f"{step:.9g}")
