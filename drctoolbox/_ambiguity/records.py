"""Recorded disturbances as people have them: arrays, tables, and lists of either."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import as_array, as_count, shape_text
from .._linalg.arrays import Array
from .._models.labels import Names
from .tables import Table, read_table

# Sample times that differ by less than this fraction are the same.
_SAME_RATE = 1e-3
# A list of lists no longer than this, all alike, is one record, typed row by row.
_MAX_CHANNELS = 16
# Larger values can only mark a missing one, and their products would overflow.
_LARGEST = 1e100
# The largest factor that a message suggests for resampling.
_MAX_RESAMPLING = 1000
# A string that ends so is no matrix in MATLAB's syntax.
_FILE_NAME = re.compile(r"\.[A-Za-z]{3,}$")


class Records(NamedTuple):
    samples: list[Array]  # each with a row per time
    Ts: float  # -1 if nothing tells it
    columns: Names  # the name of each channel, or ""
    name: str  # for messages

    def cut(self, segment: int) -> Records:
        """Into pieces of this many rows. What is left of a record joins its last piece."""
        rows = as_count(segment, "segment", 1)
        longest = max(map(len, self.samples))
        if rows > longest:
            raise DrcValueError(f"segment counts rows, but {rows} is more than the longest record has, {longest}")
        pieces = [piece for X in self.samples for piece in np.split(X, range(rows, len(X) - rows + 1, rows))]
        return self._replace(samples=pieces)

    def record_text(self, record: int) -> str:
        return f"{self.name}[{record}]" if len(self.samples) > 1 else self.name


def channel_text(columns: Names, channel: int) -> str:
    return f"column {columns[channel] or int(channel)!r}"


def checked_records(value: object, name: str, Ts: float = -1.0) -> Records:
    several = _several(value)
    if several is None:
        found = [_record(value, name)]
    else:
        found = [_record(one, f"{name}[{k}]") for k, one in enumerate(several)]
    named = next((record for record in found if any(record.columns)), found[0])
    samples = [_in_order_of(named, record) for record in found]
    return Records(samples, _common_sample_time(found, Ts), named.columns, name)


def checked_samples(value: object, name: str) -> Records:
    """One record of independent samples. Their times do not matter, and need not be even."""
    table = read_table(value, name) if hasattr(value, "iloc") else None
    X = _finite_rows(table.values if table else as_array(value, name), name, table)
    if X.ndim != 2 or X.size == 0:
        raise DrcValueError(f"{name} must be a matrix with one row per time and one column per channel")
    return Records([X], -1.0, table.columns if table else ("",) * X.shape[1], name)


def inputs_by_name(columns: Names, inputs: Names) -> list[int]:
    """For each column of the records, the position of its input. Columns without such a name stay in their place.

    Capitals do not matter, and neither does a unit after the name, as in "wind (m/s)" or "force_kN".
    """
    bare_columns = tuple(map(_bare_name, columns))
    bare_inputs = tuple(map(_bare_name, inputs))
    stems = tuple(_stem(column, bare_inputs) for column in bare_columns)
    for given, wanted in ((columns, inputs), (stems, bare_inputs)):
        if all(given) and len(set(given)) == len(given) and set(given) == set(wanted):
            return [wanted.index(column) for column in given]
    for column, bare, own in zip(columns, bare_columns, bare_inputs):
        if bare and bare != own and bare in bare_inputs:
            missing = [name for name in inputs if _bare_name(name) not in stems]
            raise DrcValueError(
                f"the column {column!r} of the records is named after an input in another position, and there is no "
                f"column for {missing}; name every column after its input"
            )
    return list(range(len(inputs)))


def _bare_name(name: str) -> str:
    """The number in w(1) is no unit."""
    return re.sub(r"[(\[](?!\d+[)\]])[^()\[\]]*[)\]]\s*$", "", name).strip().casefold()


def _stem(column: str, inputs: Names) -> str:
    """The longest input's name that the column's begins with, as a whole word."""
    return max((name for name in inputs if re.match(re.escape(name) + r"($|[\W_])", column)), key=len, default="")


def require_sample_time(name: str, own: float, Ts: float) -> None:
    """`Ts` is the plant's."""
    if (own == 0) != (Ts == 0) or _differ(own, Ts):
        if own and Ts:
            remedy = f"sample the plant at {own:g} with c2d, or resample the records by {_resampling(own, Ts)}"
        else:
            remedy = f"sample the {'plant' if own else 'filter'} with c2d"
        raise DrcValueError(f"{name} has the sample time Ts = {own:g}, but the plant has Ts = {Ts:g}; {remedy}")


def _differ(Ts: float, other: float) -> bool:
    return Ts > 0 and other > 0 and abs(Ts / other - 1) > _SAME_RATE


def _resampling(own: float, wanted: float) -> str:
    ratio = Fraction(min(own, wanted) / max(own, wanted)).limit_denominator(_MAX_RESAMPLING)
    if ratio == 0:
        ratio = Fraction(1, round(max(own, wanted) / min(own, wanted)))
    if own > wanted:
        ratio = 1 / ratio
    return f'scipy.signal.resample_poly(x, {ratio.numerator}, {ratio.denominator}, padtype="mean")'


def _common_sample_time(records: list[Records], given: float) -> float:
    """Where they differ the slowest is advised, since only its band is known of all records."""
    for record in records:
        if math.isnan(record.Ts) and given < 0:
            raise DrcValueError(
                f"the unit of the times of {record.name} is not known; "
                "name it, as in 'time (ms)' or 'time (mm:ss)', or pass Ts"
            )
    timed = [record for record in records if record.Ts > 0]
    if not timed:
        return given
    slowest = max(timed, key=lambda record: record.Ts)
    Ts = given if given > 0 else slowest.Ts
    for record in timed:
        if _differ(record.Ts, Ts):
            other = f"Ts = {Ts:g} is given" if given > 0 else f"those of {slowest.name} {Ts:g} s"
            raise DrcValueError(
                f"the times of {record.name} are {record.Ts:g} s apart, but {other}. If their unit is not the second, "
                f"name it, as in 'time (ms)'. Otherwise resample the values x of {record.name} by "
                f"{_resampling(record.Ts, Ts)}, and pass the array"
            )
    return Ts


def _in_order_of(first: Records, record: Records) -> Array:
    """The samples of a record, with its columns ordered as those of the first."""
    (X,) = record.samples
    if len(record.columns) != len(first.columns):
        raise DrcValueError(
            f"{first.name} has the channels {list(first.columns) if any(first.columns) else len(first.columns)}, "
            f"but {record.name} has {list(record.columns) if any(record.columns) else len(record.columns)}"
        )
    if record.columns == first.columns or not any(record.columns):
        return X
    if set(record.columns) != set(first.columns) or len(set(first.columns)) < len(first.columns):
        raise DrcValueError(
            f"{first.name} has the channels {list(first.columns)}, but {record.name} has {list(record.columns)}"
        )
    return X[:, [record.columns.index(column) for column in first.columns]]


def _several(value: object) -> Sequence[object] | None:
    """The records, if `value` is more than one."""
    if isinstance(value, np.ndarray):
        holds_arrays = value.dtype == object and value.size > 0 and np.ndim(value.flat[0]) > 0
        return list(value) if value.size and (value.ndim == 3 or holds_arrays) else None
    if not isinstance(value, (list, tuple)) or not value or not hasattr(value[0], "__len__"):
        return None
    width = len(value[0])
    if width > _MAX_CHANNELS or len(value) <= width:
        return value
    are_rows = all(np.shape(one) == (width,) for one in value if hasattr(one, "__len__"))
    return None if are_rows else value


def _record(value: object, name: str) -> Records:
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _FILE_NAME.search(value)):
        raise DrcValueError(f"{name} is the name of a file; read it first, as in pandas.read_csv({str(value)!r})")
    table = read_table(value, name) if hasattr(value, "iloc") else None
    Ts = table.sample_time(name) if table else -1.0
    X = _finite_rows(table.values if table else value, name, table)
    if X.ndim != 2 or X.size == 0:
        raise DrcValueError(f"{name} must have one row per time and one column per channel")
    if X.shape[1] > len(X):
        raise DrcValueError(
            f"{name} is {shape_text(X)}, but needs a row per time. If its rows are channels, pass its transpose; "
            "if they are records, a list of them"
        )
    return Records([X], Ts, table.columns if table else ("",) * X.shape[1], name)


def _finite_rows(value: object, name: str, table: Table | None) -> Array:
    """An array of floats is not copied, since it may be large."""
    if isinstance(value, list):
        with contextlib.suppress(ValueError):  # as_array names the fault
            value = np.asarray(value)
    if type(value) is np.ndarray and value.dtype.kind == "f":
        X = value.astype(float, copy=False)
    else:
        X = as_array(value, name)
    if X.ndim == 1:
        X = X[:, None]
    if X.ndim == 2 and X.size and not -_LARGEST < X.min() <= X.max() < _LARGEST:
        raise _bad_values(X, name, table)
    return X


def _bad_values(X: Array, name: str, table: Table | None) -> DrcValueError:
    bad = np.argwhere(~(abs(X) < _LARGEST))
    row, channel = bad[0]
    place = f"row {row}"
    if table:
        place += f" (at {table.label(row)}) of {channel_text(table.columns, channel)}"
    elif X.shape[1] > 1:
        place += f" of column {channel}"
    kind = (
        "missing values (NaN)" if np.isnan(X[row, channel]) else f"values such as {X[row, channel]:g}, too large to use"
    )
    return DrcValueError(
        f"{name} has {len(bad)} {kind}, the first in {place}; interpolate short gaps, or split the record there and "
        "pass a list"
    )
