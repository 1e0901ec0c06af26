"""The times in a table: which columns hold them, and the sample time that they give."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._interface.errors import DrcValueError, warn
from .._linalg.arrays import Array
from .time_steps import mean_step, require_even

if TYPE_CHECKING:
    import pandas

_HOUR = 3600.0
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
        _HOUR: "h hr hrs hour hours",
        _DAY: "d day days",
    }.items()
    for word in words.split()
}
# Unix times lie between these numbers of seconds from 2001 to 2096. So the size of such a stamp tells its unit.
_UNIX_TIMES = (1e9, 4e9)
# No other count of seconds is this large.
_MAX_SECONDS = 1e11
# In a spreadsheet these numbers are the years 1970 and 2100.
_FIRST_SPREADSHEET_DAY = 25569
_LAST_SPREADSHEET_DAY = 73051
# A sample time in seconds is usually a multiple of this step, to within this fraction of it.
_ROUND_STEP = 1e-4
_ROUND_TOL = 0.05
# A column whose name leaves a doubt holds times if it falls in at most this fraction of its steps.
_RARE_FALLS = 0.02

_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"
_CLOCK = r"(?P<first>\d+):(?P<second>\d\d(?:[.,]\d+)?)(?::(?P<third>\d\d(?:[.,]\d+)?))? ?(?P<half>[AaPp][Mm])?"
_STAMP = re.compile(rf"^(?=.)(?:(?P<days>\d+) days?|(?P<date>{_DATE}))?[ ,T]*(?:{_CLOCK})?$")
_ISO_STAMP = re.compile(r"\d{4}-?\d\d-?\d\d[ T]\d\d:?\d\d")


class _Times(NamedTuple):
    labels: pandas.Index  # as the user has them
    elapsed: Array  # since the first row
    seconds_per_unit: float  # -1 if the labels only count the rows, and NaN if their unit is not known
    period: float = 0.0  # after so many seconds a clock starts again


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
    if times.period:
        times = times._replace(elapsed=times.elapsed + _restarts(times, found))
    require_even(times.elapsed, times.labels, name)
    if times.seconds_per_unit == -1:
        return -1.0
    _warn_of_spreadsheet_dates(times, name)
    return mean_step(times.elapsed * times.seconds_per_unit)


def _read(column: pandas.Index, name: str) -> _Times:
    if column.hasnans:
        raise DrcValueError(f"the time of row {column.isna().argmax()} of {name} is missing; fill it, or drop the row")
    if column.dtype.kind in "Mm":
        return _Times(
            column, (column - column[0]).total_seconds().to_numpy(), 1.0, _DAY if column.dtype.kind == "m" else 0
        )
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
            has_factor = re.search(rf"\d ?{word}\b", str(column.name).casefold())  # as in "time (10 ms)"
            return math.nan if has_factor else _SECONDS_PER_UNIT[word]
    if not _TIME_WORDS.intersection(words):
        return 1.0 if column.dtype.kind == "f" else -1.0
    if not _TIME_WORDS.issuperset(words):
        return math.nan
    for unit in (1e-3, 1e-6, 1e-9):
        if _UNIX_TIMES[0] < column[0] * unit < _UNIX_TIMES[1]:
            return unit
    return 1.0 if column[0] < _MAX_SECONDS else math.nan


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
    clock = _read_clock(parts, column)
    if parts["date"].isna().all():
        return clock
    return _Times(column, clock.elapsed + _elapsed_dates(parts["date"], column, name), 1.0)


def _read_clock(parts: pandas.DataFrame, column: pandas.Index) -> _Times:
    """Two fields are hours and minutes, unless the column's name or a decimal fraction says minutes and seconds."""
    days, first, second, third = (
        parts[key].fillna("0").str.replace(",", ".").astype(float).to_numpy()
        for key in ("days", "first", "second", "third")
    )
    has_two_fields = parts["third"].isna().all() and parts["date"].isna().all()
    if has_two_fields and ((second % 1).any() or re.search(r"m(in)?:s", str(column.name).casefold())):
        return _Times(column, 60 * (first - first[0]) + (second - second[0]), 1.0, _HOUR)
    half = parts["half"].fillna("").str.lower().to_numpy()
    hours = 24 * days + np.where(half == "", first, first % 12 + np.where(half == "pm", 12, 0))
    elapsed = _HOUR * (hours - hours[0]) + 60 * (second - second[0]) + (third - third[0])
    is_doubtful = has_two_fields and first.max() > 24 and "h:m" not in str(column.name).casefold()
    return _Times(column, elapsed, math.nan if is_doubtful else 1.0, _DAY)


def _elapsed_dates(dates: pandas.Series, column: pandas.Index, name: str) -> Array:
    """Whether the month, the day or the year comes first is decided by which reading spans the least time."""
    import pandas

    which, distinct = pandas.factorize(dates.fillna("?"))
    readings = [
        pandas.to_datetime(distinct, format="mixed", errors="coerce", **order)
        for order in ({}, {"dayfirst": True}, {"yearfirst": True})
    ]
    days = min(readings, key=lambda days: days.max() - days.min())
    if days.hasnans:
        raise _unreadable(column, int(days.isna()[which].argmax()), name)
    return (days - days[0]).total_seconds().to_numpy()[which]


def _unreadable(column: pandas.Index, row: int, name: str) -> DrcValueError:
    remedy = "Correct or drop that row" if row else "Convert them by pandas.to_datetime, or leave them out and pass Ts"
    return DrcValueError(f"the times of {name} cannot be read: row {row} has '{column[row]}'. {remedy}")


def _restarts(clock: _Times, columns: list[_Times]) -> Array:
    """The seconds to add to a clock's times: from a column of dates, or else a period whenever it starts again."""
    for times in columns:
        holds_dates = times.labels.dtype.kind not in "iuf" and not times.period and not (times.elapsed % _DAY).any()
        if holds_dates and clock.period == _DAY:
            return times.elapsed
    starts_again = np.diff(clock.elapsed, prepend=0) < -clock.period / 2
    return clock.period * np.cumsum(starts_again)


def _warn_of_spreadsheet_dates(times: _Times, name: str) -> None:
    """Those count days. They could also be the seconds since midnight, but seconds come in round steps."""
    words = set(_words(times.labels.name))
    has_unit = not words.isdisjoint(_SECONDS_PER_UNIT)
    if times.labels.dtype.kind not in "iuf" or has_unit or words.isdisjoint(_TIME_WORDS):
        return
    multiple = mean_step(times.elapsed) / _ROUND_STEP
    is_round = round(multiple) > 0 and abs(multiple - round(multiple)) < _ROUND_TOL
    if _FIRST_SPREADSHEET_DAY < times.labels[0] < _LAST_SPREADSHEET_DAY and ("date" in words or not is_round):
        warn(
            f"the times of {name} start at {times.labels[0]:.7g}, as a spreadsheet's dates do, but are taken as "
            "seconds. Name their unit, as in 'time (days)' or 'time (s)'"
        )
