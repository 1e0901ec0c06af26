"""The times in a table: which columns hold them, and the sample time that they give."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._interface.errors import DrcValueError, warn
from .._linalg.arrays import Array

if TYPE_CHECKING:
    import pandas

_DAY = 86400.0
_TIME_WORDS = {"t", "time", "times", "timestamp", "stamp", "date", "datetime", "elapsed", "epoch", "unix", "utc"}
_SECONDS_PER_UNIT = {
    word: seconds
    for seconds, words in {
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        1e-6: "us μs usec micros microsecond microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        _DAY: "d day days",
    }.items()
    for word in words.split()
}
# Unix times have been above this many seconds since 1973, and stay below a thousand times that. So the size of such a
# stamp tells its unit.
_EARLIEST_UNIX_TIME = 1e8
# In a spreadsheet these numbers are the years 1970 and 2100.
_FIRST_SPREADSHEET_DAY = 25569
_LAST_SPREADSHEET_DAY = 73051
# A sample time in seconds is usually a multiple of this.
_ROUND_STEP = 1e-4
# A column whose name leaves a doubt holds times if it falls in at most this fraction of its steps.
_RARE_FALLS = 0.02
# A logger's steps may differ from the usual one by this fraction.
_JITTER = 0.05
# A step that is this many times the usual one has lost a row.
_GAP = 1.5

_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"
_CLOCK = r"(?P<hours>\d+):(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))? ?(?P<half>[AaPp][Mm])?"
_STAMP = re.compile(rf"^(?=.)(?P<date>{_DATE})?[ ,T]*(?:{_CLOCK})?$")
_ISO_STAMP = re.compile(r"\d{4}-?\d\d-?\d\d[ T]\d\d:?\d\d")


class _Times(NamedTuple):
    labels: pandas.Index  # as the user has them
    elapsed: Array  # since the first row
    seconds_per_unit: float  # -1 if the labels only count the rows, and NaN if their unit is not known
    is_clock: bool = False  # it may start again at midnight


def holds_times(column: pandas.Index) -> bool:
    """By its type, by the look of its text, or by its name. A row counter that `to_csv` has added counts too."""
    if column.dtype.kind in "Mm":
        return True
    words = _words(column.name)
    if column.dtype.kind not in "iuf":
        first = str(column[0]).strip()
        return bool(_STAMP.match(first) or _ISO_STAMP.match(first) or _is_time_name(words))
    if _is_time_name(words) and column.name != "T":  # T may be a temperature
        return True
    has_unit_only = len(words) == 1 and len(words[0]) > 1 and words[0] in _SECONDS_PER_UNIT
    if not (_TIME_WORDS.intersection(words) or has_unit_only or words == ["unnamed"]):
        return False
    steps = np.diff(column.to_numpy(float, na_value=np.nan))
    return bool((steps > 0).any() and (steps < 0).sum() <= _RARE_FALLS * (steps > 0).sum())


def _words(name: Hashable) -> list[str]:
    """Of a name such as "time_ms", "Time [s]" or "elapsedTime"."""
    text = "" if name is None else re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(name))
    return re.findall(r"[^\W\d_]+", text.casefold())


def _is_time_name(words: list[str]) -> bool:
    if words[:1] == ["t"]:
        return words[1:] in ([], ["s"], ["ms"])  # t_min may be a least temperature
    is_known = [word in _TIME_WORDS or word in _SECONDS_PER_UNIT for word in words]
    return words == ["seconds"] or (all(is_known) and bool(_TIME_WORDS.intersection(words)))


def sample_time(columns: list[pandas.Index], index: pandas.Index, name: str) -> float:
    """In seconds, from the finest of the columns of times and the index. Uneven times are refused.

    It is -1 if the table only counts its rows, and NaN if the unit of its times is not known.
    """
    if len(index) < 2:
        return -1.0
    if index.nlevels == 1 and (index.dtype.kind in "iuf" or holds_times(index)):
        columns = [*columns, index]
    found = [_read(column, name) for column in columns]
    found = [times for times in found if times.seconds_per_unit != -1] or found
    if not found:
        return -1.0
    times = max(
        found, key=lambda times: (np.count_nonzero(np.diff(times.elapsed)), times.labels.dtype.kind not in "iuf")
    )
    if times.is_clock:
        times = times._replace(elapsed=times.elapsed + _midnights(times, found))
    _require_even(times, name)
    if times.seconds_per_unit == -1:
        return -1.0
    _warn_of_spreadsheet_dates(times, name)
    return _mean_step(times.elapsed * times.seconds_per_unit)


def _read(column: pandas.Index, name: str) -> _Times:
    if column.hasnans:
        raise DrcValueError(f"the time of row {column.isna().argmax()} of {name} is missing; fill it, or drop the row")
    if column.dtype.kind in "Mm":
        return _Times(column, (column - column[0]).total_seconds().to_numpy(), 1.0, is_clock=column.dtype.kind == "m")
    if column.dtype.kind not in "iuf":
        return _read_text(column, name)
    # Whole numbers are subtracted first, since nanoseconds since 1970 have more digits than a float.
    values = column.to_numpy(float if column.dtype.kind == "f" else np.int64)
    if np.isinf(values).any():
        raise _unreadable(column, int(np.isinf(values).argmax()), name)
    return _Times(column, (values - values[0]).astype(float), _seconds_per_unit(column))


def _seconds_per_unit(column: pandas.Index) -> float:
    words = _words(column.name)
    for word in reversed(words):
        if word in _SECONDS_PER_UNIT:
            return _SECONDS_PER_UNIT[word]
    if not _TIME_WORDS.intersection(words):
        return 1.0 if column.dtype.kind == "f" else -1.0
    if not _TIME_WORDS.issuperset(words):
        return math.nan
    for unit in (1e-9, 1e-6, 1e-3):
        if column[0] * unit > _EARLIEST_UNIX_TIME:
            return unit
    return 1.0


def _read_text(column: pandas.Index, name: str) -> _Times:
    import pandas

    text = column.astype(str).str.strip()
    if _ISO_STAMP.match(text[0]):
        stamps = pandas.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if not stamps.hasnans:
            return _Times(column, (stamps - stamps[0]).total_seconds().to_numpy(), 1.0)
    parts = text.str.extract(_STAMP)
    is_unread = parts.isna().all(axis=1).to_numpy()
    if is_unread.any():
        raise _unreadable(column, int(is_unread.argmax()), name)
    hours = parts["hours"].astype(float).fillna(0).to_numpy()
    half = parts["half"].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    minutes = parts["minutes"].astype(float).fillna(0).to_numpy()
    seconds = parts["seconds"].fillna("0").str.replace(",", ".").astype(float).to_numpy()
    elapsed = 3600 * (hours - hours[0]) + 60 * (minutes - minutes[0]) + (seconds - seconds[0])
    if parts["date"].isna().all():
        return _Times(column, elapsed, 1.0, is_clock=True)
    return _Times(column, elapsed + _elapsed_dates(parts["date"], column, name), 1.0)


def _elapsed_dates(dates: pandas.Series, column: pandas.Index, name: str) -> Array:
    """Whether the day or the month comes first is decided by which reading spans less time."""
    import pandas

    which, distinct = pandas.factorize(dates.fillna("?"))
    readings = [
        pandas.to_datetime(distinct, format="mixed", dayfirst=first, errors="coerce") for first in (False, True)
    ]
    days = min(readings, key=lambda days: days.max() - days.min())
    if days.hasnans:
        raise _unreadable(column, int(days.isna()[which].argmax()), name)
    return (days - days[0]).total_seconds().to_numpy()[which]


def _unreadable(column: pandas.Index, row: int, name: str) -> DrcValueError:
    return DrcValueError(
        f"the times of {name} cannot be read: row {row} has {column[row]!r}. Drop that row, or convert the times by "
        "pandas.to_datetime"
    )


def _midnights(clock: _Times, columns: list[_Times]) -> Array:
    """The seconds to add to a clock's times: from a column of dates, or else a day each time that it starts again."""
    for times in columns:
        if times.labels.dtype.kind not in "iuf" and not times.is_clock and not (times.elapsed % _DAY).any():
            return times.elapsed
    starts_again = np.diff(clock.elapsed, prepend=0) < -_DAY / 2
    return _DAY * np.cumsum(starts_again)


def _warn_of_spreadsheet_dates(times: _Times, name: str) -> None:
    """Those count days. They could also be the seconds since midnight, but seconds come in round steps."""
    words = _words(times.labels.name)
    if (
        times.labels.dtype.kind not in "iuf"
        or not _TIME_WORDS.intersection(words)
        or set(words) & set(_SECONDS_PER_UNIT)
    ):
        return
    ticks = times.elapsed[-1] / (len(times.elapsed) - 1) / _ROUND_STEP
    is_round = ticks > 0.5 and abs(ticks - round(ticks)) < _JITTER
    if _FIRST_SPREADSHEET_DAY < times.labels[0] < _LAST_SPREADSHEET_DAY and ("date" in words or not is_round):
        warn(
            f"the times of {name} start at {times.labels[0]:.7g}, as a spreadsheet's dates do, but are taken as "
            "seconds. Name their unit, as in 'time (days)' or 'time (s)'"
        )


def _require_even(times: _Times, name: str) -> None:
    steps = np.diff(times.elapsed)
    usual = float(np.median(steps))

    def place(is_odd: Array) -> str:
        k = int(is_odd.argmax())
        return f"between rows {k} and {k + 1} ({times.labels[k]} and {times.labels[k + 1]})"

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
    is_gap = steps > _GAP * usual * (1 + 1e-6)
    if is_gap.any():
        raise DrcValueError(
            f"{name} has a gap {place(is_gap)}; split the record there and pass a list, or fill the gap"
        )
    is_odd = abs(steps - usual) >= _JITTER * usual
    if is_odd.any() and not _are_rounded(times.elapsed):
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


def _mean_step(elapsed: Array) -> float:
    """A whole number of samples per second is taken as exact, if the scatter of the times allows it."""
    steps = np.diff(elapsed)
    step = elapsed[-1] / len(steps)
    rate = np.rint(1 / step)
    if rate >= 1 and abs(len(steps) / rate - elapsed[-1]) <= np.ptp(steps):
        return float(1 / rate)
    return float(f"{step:.9g}")
