"""Tables from pandas: their channels apart from their times, and the traces of a file that was read wrongly."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._linalg.arrays import Array
from .._models.labels import Names
from .times import holds_times, sample_time

if TYPE_CHECKING:
    import pandas

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.I)
_NUMBER_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]+(?:e[-+]?\d+)?", re.I)
_OTHER_SEPARATORS = {";": 'sep=";", decimal="," (or decimal="." for points)', "\t": r'sep="\t"', "|": 'sep="|"'}


class Table(NamedTuple):
    values: Array  # a row per time and a column per channel
    columns: Names
    times: list[pandas.Index]
    rows: pandas.Index

    def sample_time(self, name: str) -> float:
        return sample_time(self.times, self.rows, name)

    def label(self, row: int) -> str:
        return str((self.times[0] if self.times else self.rows)[row])


def read_table(value: pandas.DataFrame | pandas.Series, name: str) -> Table:
    import pandas

    table = value.to_frame() if value.ndim == 1 else value
    if table.empty:
        raise DrcValueError(f"{name} is empty")
    _require_split_rightly(table, name)
    table = _without_margins(table, name)
    columns = [pandas.Index(column) for _, column in table.items()]
    is_time = np.array([value.ndim == 2 and holds_times(column) for column in columns])
    for column, holds_them in zip(columns, is_time):
        if column.dtype.kind not in "biufMm":
            _refuse_text(column, name, holds_them)
    if is_time.all():
        raise DrcValueError(f"{name} has only times, in {list(table.columns)}, and no channel")
    if is_time.any():  # then the times show whether an empty row is a gap
        table = table.dropna(how="all")
    _warn_of_missing_header(table, name)
    channels = table.loc[:, ~is_time]
    names = tuple(map(str, channels.columns)) if value.ndim == 2 else ("",)  # a series may be named after its run
    times = [pandas.Index(column) for _, column in table.loc[:, is_time].items()]
    return Table(channels.to_numpy(float, na_value=np.nan), names, times, table.index)


def _require_split_rightly(table: pandas.DataFrame, name: str) -> None:
    """If a file's rows have more fields than its header, `read_csv` makes an index of the first ones."""
    import pandas

    has_text = any(dtype.kind not in "biufMm" for dtype in table.dtypes)
    has_unnamed_index = not isinstance(table.index, pandas.RangeIndex) and not any(table.index.names)
    header = " ".join(map(str, table.columns))
    for separator, options in _OTHER_SEPARATORS.items():
        if separator in header and (has_text or has_unnamed_index):
            raise DrcValueError(f"the header of {name} was not split: {header!r}. Read the file with {options}")
    if has_text or not has_unnamed_index or table.index.dtype.kind in "Mm":
        return
    is_shifted = table.index.nlevels > 1 or not table.index.is_unique
    has_whole_numbers = all(dtype.kind in "iuf" for dtype in table.dtypes) and not (table % 1).any(axis=None)
    last_level = table.index.get_level_values(-1)
    counts_rows = last_level.dtype.kind in "Mm" or (
        last_level.dtype.kind == "i" and np.median(np.diff(last_level)) == 1
    )
    if is_shifted and has_whole_numbers and not counts_rows:
        raise DrcValueError(
            f"{name} holds only whole numbers under an irregular index, as when a file's decimal commas are taken "
            'for separators. Read it with sep=";", decimal=","; or if the numbers are right, reset the index'
        )


def _without_margins(table: pandas.DataFrame, name: str) -> pandas.DataFrame:
    """A spreadsheet saves the empty columns beside its data, and the empty rows around them."""
    is_filled = table.notna().to_numpy()
    is_empty = ~is_filled.any(axis=0)
    for key in table.columns[is_empty]:
        if is_empty.all() or not str(key).startswith("Unnamed: "):
            raise DrcValueError(
                f"the column {key!r} of {name} is empty; drop it. If the file's rows end with a comma that its "
                "header lacks, read it with index_col=False"
            )
    filled_rows = np.flatnonzero(is_filled.any(axis=1))
    if table.index.dtype.kind != "i":  # an empty row that has a time is a missing value
        return table.loc[:, ~is_empty]
    return table.iloc[filled_rows[0] : filled_rows[-1] + 1, ~is_empty]


def _refuse_text(column: pandas.Index, name: str, holds_times: bool) -> None:
    """Times may be text, unless they are numbers that something has kept from being read."""
    text = column.dropna().astype(str).str.strip()
    is_number = np.asarray(text.str.fullmatch(_NUMBER))
    has_comma = np.asarray(text.str.fullmatch(_NUMBER_WITH_COMMA))
    subject = f"the column {column.name!r} of {name}"
    if has_comma.any():
        raise DrcTypeError(
            f"{subject} holds text such as {text[has_comma][0]!r}. Read the file with "
            'decimal=",", or with thousands="," if the comma groups the digits'
        )
    if is_number.all():
        raise DrcTypeError(f"{subject} holds its numbers as text or as objects; convert it by pandas.to_numeric")
    if is_number.any():
        row = np.flatnonzero(column.notna())[is_number.argmin()]
        raise DrcTypeError(
            f"{subject} has the text {column[row]!r} in row {row}. Correct it, or when you read the file, skip "
            "a title, units or a total by skiprows= or skipfooter=, and name a mark for missing values by na_values="
        )
    if holds_times:
        return
    if len(text[-1].split()) > 1 and all(map(_NUMBER.fullmatch, text[-1].split())):
        raise DrcTypeError(rf'{subject} holds whole rows, such as {text[-1]!r}; read the file with sep=r"\s+"')
    raise DrcTypeError(
        f"{subject} does not hold numbers, but text such as {text[0]!r}. Drop it, or if the file has a title "
        "above its header, read it with skiprows="
    )


def _warn_of_missing_header(table: pandas.DataFrame, name: str) -> None:
    header = [str(key).strip() for key in table.columns if isinstance(key, str)]
    if all(map(_NUMBER.fullmatch, header)) and any("." in key for key in header):
        warn(f"the columns of {name} are named {header}. If that is the first row, read the file with header=None")
