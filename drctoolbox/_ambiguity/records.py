"""Recorded disturbances as people have them: arrays, lists of them, and tables with times."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, as_count, shape_text
from .._linalg.arrays import Array

if TYPE_CHECKING:
    import pandas

# A column with such a name holds the times. Its unit may follow in brackets or after an underscore.
_TIME = re.compile(r"(?:t|time|times|timestamp|date|datetime|seconds)(?:[ _]*[\[(]|[ _]|$) *(\w*)[\])]?", re.I)
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}
# Loggers round their times. Steps within the first share of each other are even, and sample times within the second
# are the same.
_JITTER, _SAME = 0.05, 1e-3
# A list of lists no longer than this, all alike, is one record, typed row by row.
_MOST_CHANNELS = 16


class Records(NamedTuple):
    samples: list[Array]  # each with a row per time
    Ts: float  # -1 if nothing tells it

    def cut(self, segment: int) -> Records:
        """Into pieces of this many rows. What is left of a record joins its last piece."""
        rows = as_count(segment, "segment", 1)
        if rows > (longest := max(map(len, self.samples))):
            raise DrcValueError(f"segment counts rows, but {rows} is more than the longest record has, {longest}")
        pieces = [piece for X in self.samples for piece in np.split(X, range(rows, len(X) - rows + 1, rows))]
        return self._replace(samples=pieces)


def checked_records(value: object, name: str, Ts: float = -1.0) -> Records:
    several = _several(value)
    found = [_record(one, f"{name}[{k}]" if several else name) for k, one in enumerate(several or [value])]
    for k, (X, own, columns) in enumerate(found):
        if X.shape[1] != found[0][0].shape[1] or (columns and found[0][2] and columns != found[0][2]):
            channels = (found[0][2], columns) if columns and found[0][2] else (found[0][0].shape[1], X.shape[1])
            raise DrcValueError(f"{name}[0] has the channels {channels[0]}, but {name}[{k}] has {channels[1]}")
        if own > 0 and Ts > 0 and abs(own / Ts - 1) > _SAME:
            raise DrcValueError(
                f"the times of {name}{f'[{k}]' * bool(several)} are {own:g} s apart, but Ts = {Ts:g} is needed; "
                "resample the record, for instance by scipy.signal.resample_poly"
            )
        Ts = Ts if Ts > 0 else own
    return Records([X for X, _, _ in found], Ts)


def require_sample_time(name: str, own: float, Ts: float) -> None:
    """`Ts` is the plant's."""
    if (own == 0) != (Ts == 0) or (own > 0 and Ts > 0 and abs(own / Ts - 1) > _SAME):
        if own and Ts:
            remedy = f"sample the plant at {own:g} with c2d, or resample the records"
        else:
            remedy = f"sample the {'plant' if own else 'filter'} with c2d"
        raise DrcValueError(f"{name} has the sample time Ts = {own:g}, but the plant has Ts = {Ts:g}; {remedy}")


def without_times(value: object) -> object:
    """A table without its column of times, and anything else as it is."""
    if not hasattr(value, "columns"):
        return value
    table = cast("pandas.DataFrame", value)
    return table if (key := _time_column(table)) is None else table.drop(columns=[key])


def _several(value: object) -> Sequence[object] | None:
    if isinstance(value, np.ndarray):
        return (
            list(value) if value.ndim == 3 or value.dtype == object and value.size and np.ndim(value.flat[0]) else None
        )
    if not isinstance(value, (list, tuple)) or not value or not hasattr(value[0], "__len__"):
        return None
    shapes = {np.shape(one) if len(one) <= _MOST_CHANNELS else () for one in value if hasattr(one, "__len__")}
    return None if shapes == {(len(value[0]),)} and len(value) > len(value[0]) else value


def _record(value: object, name: str) -> tuple[Array, float, list[Hashable]]:
    """The samples, their spacing, and the names of the channels."""
    Ts, columns, labels = -1.0, [], None
    if hasattr(value, "iloc"):
        series = cast("pandas.Series", value)
        table = series.to_frame() if series.ndim == 1 else cast("pandas.DataFrame", value)
        key = None if series.ndim == 1 else _time_column(table)
        labels = table.index if key is None else table.set_index(key).index
        Ts, table = _spacing(labels, name), table if key is None else table.drop(columns=[key])
        if text := [column for column, dtype in table.dtypes.items() if getattr(dtype, "kind", "O") not in "biuf"]:
            raise DrcTypeError(f"the column {text[0]!r} of {name} does not hold numbers; drop it")
        value, columns = table.to_numpy(float, na_value=np.nan), list(table.columns) * (series.ndim == 2)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" or isinstance(value, list):
        _refuse_missing(value, name, columns, labels)
    X = as_array(value, name)
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2 or X.size == 0:
        raise DrcValueError(f"{name} must have one row per time and one column per channel")
    if X.shape[1] > len(X):
        raise DrcValueError(
            f"{name} is {shape_text(X)}, but needs a row per time. If its rows are channels, pass its transpose; "
            "if they are records, a list of them"
        )
    return X, Ts, columns


def _refuse_missing(
    value: Array | list[float], name: str, columns: list[Hashable], labels: pandas.Index | None
) -> None:
    try:
        missing = np.argwhere(np.isnan(np.asarray(value, float)))
    except (TypeError, ValueError):  # as_array names the fault
        return
    if len(missing) and missing.shape[1]:
        row, column = missing[0, 0], missing[0, -1]
        place = f"row {row}" + (f" (at {labels[row]})" if labels is not None else "")
        place += f" of column {columns[column] if columns else int(column)!r}" if missing.shape[1] > 1 else ""
        raise DrcValueError(
            f"{name} has {len(missing)} missing values (NaN), the first in {place}; interpolate short gaps, "
            "or split the record there and pass a list"
        )


def _unit(label: Hashable) -> float | None:
    """In seconds, if the label names a time."""
    found = _TIME.fullmatch(str(label).strip())
    return _SECONDS.get(found[1].lower()) if found else None


def _time_column(table: pandas.DataFrame) -> Hashable | None:
    dated = [key for key, dtype in table.dtypes.items() if getattr(dtype, "kind", "O") in "Mm"]
    if not dated and (table.index.dtype.kind in "Mm" or _unit(table.index.name)):
        return None  # then T is a temperature
    named = [key for key in table.columns if _unit(key) and (key != "T" or table[key].is_monotonic_increasing)]
    return next(iter(dated + named), None)


def _spacing(labels: pandas.Index, name: str) -> float:
    """Of the times, or -1 if the labels only count the rows. Those too show where rows were dropped."""
    import pandas

    kind, unit = labels.dtype.kind, _unit(labels.name)
    if kind not in "Mmiuf":
        if unit is None:
            return -1.0
        try:
            labels, kind = pandas.to_datetime(labels), "M"
        except (TypeError, ValueError):
            raise DrcValueError(f"the times of {name} cannot be read; convert them by pandas.to_datetime") from None
    if len(labels) < 2:
        return -1.0
    times = (labels - labels[0]).total_seconds().to_numpy() if kind in "Mm" else labels.to_numpy(float) * (unit or 1.0)
    steps = np.diff(times)
    usual = float(np.median(steps[np.isfinite(steps)])) if np.isfinite(steps).any() else 0.0
    if len(odd := np.flatnonzero(~(abs(steps - usual) < _JITTER * usual))):
        k = odd[0]
        place = f"between rows {k} and {k + 1} ({labels[k]} and {labels[k + 1]})"
        if not steps[k] > 0:
            raise DrcValueError(f"the times of {name} do not rise {place}; sort the rows and drop the doubles")
        if steps[k] > 1.5 * usual:
            raise DrcValueError(f"{name} has a gap {place}; split the record there and pass a list, or fill the gap")
        raise DrcValueError(
            f"the times of {name} are uneven {place}: {steps[k]:g} apart, where most are {usual:g}; resample the record"
        )
    return float(f"{(times[-1] - times[0]) / len(steps):.9g}") if kind in "Mmf" or unit else -1.0
