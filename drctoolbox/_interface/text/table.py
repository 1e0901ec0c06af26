"""Cells copied from a spreadsheet or a CSV file: a line per row, with tabs, semicolons or commas between the cells."""

from __future__ import annotations

import re
from typing import NamedTuple

from .source import NUMBER, PastedText, to_float

# Numbers with thousands marks, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,\u00a0\u202f]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.\u00a0\u202f]\d{3})+(?:,\d*)?"),
}


class _Cell(NamedTuple):
    place: int
    text: str


def table_rows(source: PastedText) -> list[list[float]] | None:
    """None if the text is in MATLAB's syntax instead."""
    lines = [line for line in re.finditer(r"[^\n]+", source.text) if line[0].strip(" \t,;")]
    separator = _separator(source.text, [line[0] for line in lines])
    if separator is None:
        return None
    rows = [_cells(line[0], line.start(), separator) for line in lines]
    if any(re.search(r"[ ;\t]|,$", cell.text) for row in rows for cell in row):
        return None
    rows = _without_margins(rows)
    for row in rows:
        for cell in row:
            if not cell.text:
                raise source.error(cell.place, "this cell is blank; write 0 if it is zero")
        if len(row) != len(rows[0]):
            raise source.ragged(row[0].place, len(row), len(rows[0]))
        if separator == "," and len(row) == 2 and re.fullmatch(r"[+-]?\d+,0\d+", f"{row[0].text},{row[1].text}"):
            raise source.error(row[0].place, "this looks like a decimal comma; write it as a point")
    marks = {min(found) for row in rows for cell in row if len(found := _readings(cell.text)) == 1}
    return [[_value(source, cell, marks) for cell in row] for row in rows]


def _separator(text: str, lines: list[str]) -> str | None:
    if not lines or re.search(r"[\[\]%]|\.\.\.|\d[ij]\b", text):
        return None
    if any("\t" in line.strip() for line in lines):
        return "\t"
    if len(lines) > 1 and all(";" in line.rstrip(" ;") for line in lines):
        return ";"
    return "," if "," in text else None


def _cells(line: str, start: int, separator: str) -> list[_Cell]:
    found = re.finditer(rf'(?:^|(?<={separator})) *(?:"([^"]*)" *(?={separator}|$)|([^{separator}]*))', line)
    cells = {cell.start(): (cell[2] if cell[1] is None else cell[1]).strip() for cell in found}
    return [_Cell(start + place, text) for place, text in cells.items()]


def _without_margins(rows: list[list[_Cell]]) -> list[list[_Cell]]:
    """Blank columns at either side go. In rows of unequal length, blanks there are indentation."""
    filled = [[k for k, cell in enumerate(row) if cell.text] or [0] for row in rows]
    if len({len(row) for row in rows}) == 1:
        filled = [[k for used in filled for k in used]] * len(rows)
    return [row[min(used) : max(used) + 1] for row, used in zip(rows, filled)]


def _readings(text: str) -> dict[str, float]:
    """The cell's value for each decimal mark that it can have."""
    found = {}
    text = f"-{text[:-1]}" if text.endswith("-") else text  # as accounting programs export it
    for mark, other in (".,", ",."):
        plain = re.sub(rf"[{other}\u00a0\u202f]", "", text) if _GROUPED[mark].fullmatch(text) else text
        if other not in plain and re.fullmatch(rf"[+-]?{NUMBER}", plain := plain.replace(",", ".")):
            found[mark] = to_float(plain)
    return found


def _value(source: PastedText, cell: _Cell, marks: set[str]) -> float:
    """`marks` are the decimal marks that other cells leave no doubt about."""
    readings = _readings(cell.text)
    if not readings:
        raise source.not_a_number(cell.place, cell.text)
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if "." in cell.text and "," not in marks:
        return readings["."]
    if "," in cell.text and len(marks) == 1:
        return readings[min(marks)]
    raise source.error(
        cell.place,
        f"'{cell.text}' may be {min(readings.values()):g} or {max(readings.values()):g}; "
        "write it with a decimal point and no thousands mark",
    )
