"""Matrices as people paste them. Only numbers are read, and nothing is evaluated.

First the wrapping around the matrix is blanked out. Then the text is read in the first of three formats that it fits:
the output of MATLAB's console, the cells of a spreadsheet, or MATLAB's syntax.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from .errors import DrcValueError

NUMBER = r"(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
# A minus sign, an en dash, and the fullwidth forms of East Asian keyboards.
_PLAIN = {0x2212: "-", 0x2013: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
# An error shows this many characters before its place, and this many after it.
_SHOWN_BEFORE = 60
_SHOWN_AFTER = 30


def parse_matrix(text: str, name: str) -> Sequence[Sequence[complex]]:
    """Return the rows of the matrix in `text`. An error points at the first place that is not understood."""
    source, transpose_mark = _unwrap(_PastedText.cleaned(text, name))
    rows: Sequence[Sequence[complex]] = _console_rows(source) or _table_rows(source) or _script_rows(source)
    if not transpose_mark:
        return rows
    if transpose_mark.startswith("."):  # MATLAB's .' does not conjugate
        return [list(column) for column in zip(*rows)]
    return [[entry.conjugate() for entry in column] for column in zip(*rows)]


def to_float(number: str) -> float:
    """Fortran's exponent letter is d."""
    return float(number.lower().replace("d", "e"))


class _PastedText(NamedTuple):
    """The text of an argument, which can build errors that point into it."""

    text: str
    name: str  # of the argument

    @classmethod
    def cleaned(cls, text: str, name: str) -> _PastedText:
        """Remove what a PDF or a Windows file brings along."""
        return cls(text.lstrip("\ufeff").translate(_PLAIN).replace("\r\n", "\n").replace("\r", "\n"), name)

    def error(self, place: int, problem: str) -> DrcValueError:
        start = self.text.rfind("\n", 0, place) + 1
        column = place - start
        number = self.text.count("\n", 0, place) + 1
        shown = max(column - _SHOWN_BEFORE, 0)
        line = self.text[start:].split("\n")[0].replace("\t", " ")[shown : column + _SHOWN_AFTER]
        return DrcValueError(
            f"{self.name}, line {number}, column {column + 1}: {problem}\n    {line}\n    {' ' * (column - shown)}^"
        )

    def not_a_number(self, place: int, word: str) -> DrcValueError:
        return self.error(place, f"'{word}' is not a plain number (expressions are not evaluated)")

    def ragged(self, place: int, count: int, wanted: int) -> DrcValueError:
        return self.error(place, f"this row has {count} entries, the first has {wanted}")


# What surrounds the matrix. It is overwritten with spaces, so that errors still point at the right place.

_NAME = r"[A-Za-z_][\w.]*"
_WRAPPINGS = (
    r"(?m)^[ \t]*```\w*[ \t]*$",  # a Markdown fence
    r"(?m)^[ \t]*#(?: [^\n]*)?$",  # a comment, unlike a spreadsheet's #N/A
    r"\A\s*(?!(?i:nan|inf))[^\W\d_]{3,}[^\n=\[,;\t]*[,;\t]*\n[ ,;\t]*\n",  # a title above an empty row
    r"\A\s*\"?sep=.\"?\n",  # a spreadsheet's hint
    rf"\A\s*>>[ \t]*{_NAME}[ \t]*\n",  # the command that printed it
    r"(?m)^>>[ \t]*\Z",
    rf"\A(?:\s*%[^\n]*\n)*\s*(?:>>[ \t]*)?{_NAME}[ \t]*=(?:[ \t]*\d+[x×]\d+[ \t]*\n)?",
)
_CALL = re.compile(r"\s*(?:np\.|numpy\.)?(?:array|matrix)\(\s*(\[.*\])(?:,\s*dtype=[\w.]+)?\s*\)\s*", re.DOTALL)
# Rows in brackets of their own. With only spaces between them, MATLAB would put them side by side instead.
_NESTED = re.compile(r"\s*\[\s*\[[^\[\];%]*\](?:[ \t]*[,;\n]\s*\[[^\[\];%]*\])*\s*,?\s*\]\s*;?\s*")
_TRANSPOSE = re.compile(r"(?<=\])(\.?['\u2019])(?=[ \t]*;?\s*(?:%[^\n]*\s*)?\Z)")


def _unwrap(source: _PastedText) -> tuple[_PastedText, str]:
    """Return the matrix alone, and the transpose mark that followed it, if any."""
    text = source.text
    for pattern in _WRAPPINGS:
        text = re.sub(pattern, lambda found: _blank(found[0]), text)
    mark = _TRANSPOSE.search(text)
    if mark:
        text = text[: mark.start()] + _blank(mark[0]) + text[mark.end() :]
    if call := _CALL.fullmatch(text):
        text = _blank(text[: call.start(1)]) + call[1].replace("\n", " ")
    if call or _NESTED.fullmatch(text):
        if "..." in text:
            raise source.error(text.index("..."), "numpy has left out entries here; print the whole array")
        text = _with_semicolons(text)
    return source._replace(text=text), mark[0] if mark else ""


def _with_semicolons(text: str) -> str:
    """Rewrite [[1, 2], [3, 4]] as [1, 2; 3, 4], with every number in the same place."""
    start = text.index("[") + 1
    end = text.rindex("]")
    rows = text[start:end].replace("\n", " ")
    rows = re.sub(r"\](\s*,)?", lambda found: ";" + _blank(found[0][1:]), rows)
    return text[:start] + rows.replace("[", " ") + text[end:]


def _blank(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


# MATLAB's console, which may print a common factor, blocks of columns, or the names of rows and columns.

_FACTOR = re.compile(rf"\s*({NUMBER})[ \t]*\*[ \t]*\n")
_COLUMN_NAMES = re.compile(r"\s*(?:[xu]\d+[ \t]*)+\n")
_ROW_NAME = re.compile(r"^[ \t]*[xy]\d+", re.MULTILINE)
_BLOCK_HEADING = re.compile(r"^[ \t]*Columns? (\d+)(?: (?:through|and) (\d+))?:?[ \t]*$", re.MULTILINE)


def _console_rows(source: _PastedText) -> list[list[complex]] | None:
    """None if the text has no factor, blocks or names."""
    if names := _COLUMN_NAMES.match(source.text):  # a matrix of an ss model, with the names of its columns and rows
        blanked = _ROW_NAME.sub(lambda found: " " * len(found[0]), source.text)
        return _rows_between(source._replace(text=blanked), names.end(), len(blanked))
    factor = _FACTOR.match(source.text)
    headings = list(_BLOCK_HEADING.finditer(source.text))
    if not factor and not headings:
        return None
    start = factor.end() if factor else 0
    if not headings:
        rows = _rows_between(source, start, len(source.text))
    elif source.text[start : headings[0].start()].strip():
        raise source.error(headings[0].start(), "the numbers before this heading belong to no block of columns")
    else:
        rows = _join_blocks(source, headings)
    scale = to_float(factor[1]) if factor else 1.0
    return [[scale * number for number in row] for row in rows]


def _join_blocks(source: _PastedText, headings: list[re.Match[str]]) -> list[list[complex]]:
    rows: list[list[complex]] = []
    ends = [heading.start() for heading in headings[1:]] + [len(source.text)]
    for heading, end in zip(headings, ends):
        block = _rows_between(source, heading.end(), end)
        done = len(rows[0]) if rows else 0
        first = int(heading[1])
        last = int(heading[2] or heading[1])
        if not block or first != done + 1 or last != done + len(block[0]):
            raise source.error(heading.start(), f"this block does not hold these columns, or not from {done + 1} on")
        if rows and len(block) != len(rows):
            raise source.error(heading.start(), f"this block has {len(block)} rows, the first has {len(rows)}")
        rows = [left + right for left, right in zip(rows, block)] if rows else block
    return rows


def _rows_between(source: _PastedText, start: int, end: int) -> list[list[complex]]:
    return _script_rows(source._replace(text=_blank(source.text[:start]) + source.text[start:end]))


# Cells from a spreadsheet or a CSV file: a line per row, with tabs, semicolons or commas between the cells.

# Numbers with thousands marks, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,\u00a0\u202f]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.\u00a0\u202f]\d{3})+(?:,\d*)?"),
}


class _Cell(NamedTuple):
    place: int
    text: str


def _table_rows(source: _PastedText) -> list[list[float]] | None:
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
        _check_row(source, row, len(rows[0]), separator)
    marks = _certain_decimal_marks(rows)
    return [[_cell_value(source, cell, marks) for cell in row] for row in rows]


def _check_row(source: _PastedText, row: list[_Cell], length: int, separator: str) -> None:
    for cell in row:
        if not cell.text:
            raise source.error(cell.place, "this cell is blank; write 0 if it is zero")
    if len(row) != length:
        raise source.ragged(row[0].place, len(row), length)
    if separator == "," and len(row) == 2 and re.fullmatch(r"[+-]?\d+,0\d+", f"{row[0].text},{row[1].text}"):
        raise source.error(row[0].place, "this looks like a decimal comma; write it as a point")


def _certain_decimal_marks(rows: list[list[_Cell]]) -> set[str]:
    """Collect the decimal marks of the cells that can be read in only one way."""
    marks: set[str] = set()
    for row in rows:
        for cell in row:
            readings = _readings(cell.text)
            if len(readings) == 1:
                marks.update(readings)
    return marks


def _separator(text: str, lines: list[str]) -> str | None:
    """Return the character between the cells, or None if the text is not a table."""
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
    """Drop the blank columns at either side. In rows of unequal length, blanks there are indentation."""
    filled = [[k for k, cell in enumerate(row) if cell.text] or [0] for row in rows]
    if len({len(row) for row in rows}) == 1:
        filled = [[k for used in filled for k in used]] * len(rows)
    return [row[min(used) : max(used) + 1] for row, used in zip(rows, filled)]


def _readings(text: str) -> dict[str, float]:
    """Return the cell's value for each decimal mark that it can have."""
    found = {}
    text = f"-{text[:-1]}" if text.endswith("-") else text  # as accounting programs export it
    for decimal_mark, thousands_mark in ((".", ","), (",", ".")):
        plain = text
        if _GROUPED[decimal_mark].fullmatch(text):
            plain = re.sub(rf"[{thousands_mark}\u00a0\u202f]", "", text)
        with_point = plain.replace(",", ".")
        if thousands_mark not in plain and re.fullmatch(rf"[+-]?{NUMBER}", with_point):
            found[decimal_mark] = to_float(with_point)
    return found


def _cell_value(source: _PastedText, cell: _Cell, marks: set[str]) -> float:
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


# MATLAB's syntax.

# As in MATLAB, "1 + 2i" and "1+2i" are one entry, and "1 +2i" is two.
_ENTRY = rf"[+-]?{NUMBER}(?:[ij]|/{NUMBER}|(?:[+-]|[ ]+[+-][ ]+)(?:{NUMBER})?[ij])?"
_TOKEN = re.compile(
    rf"""(?P<skip>%[^\n]*|\.\.\.[^\n]*\n?|[^\S\n])
       | (?P<number>{_ENTRY})(?=[\s,;\]%]|\.\.\.|\Z)
       | (?P<mark>[\[\],;\n])""",
    re.VERBOSE,
)
# Outside brackets, "0,5 1,25" is more likely two numbers than four.
_DECIMAL_COMMA = re.compile(r"\d,\d+[^\S\n]+[+-]?\d|\d[^\S\n]+[+-]?\d+,\d")


def _script_rows(source: _PastedText) -> list[list[complex]]:
    rows: list[list[complex]] = []
    row: list[complex] = []
    row_start = 0
    after_number = False
    for place, token in [*_inside_brackets(source), (len(source.text), ";")]:
        if token in (";", "\n"):
            if row and rows and len(row) != len(rows[0]):
                raise source.ragged(row_start, len(row), len(rows[0]))
            if row:
                rows.append(row)
            row = []
            after_number = False
        elif token == "," and after_number:
            after_number = False
        elif token in ("[", "]", ","):
            raise source.error(place, f"expected a number, found '{token}'")
        else:
            if not row:
                row_start = place
            row.append(_entry_value(source, place, token))
            after_number = True
    return rows


def _entry_value(source: _PastedText, place: int, entry: str) -> complex:
    if entry[-1] in "ij":
        return complex(entry[:-1].replace(" ", "").lower().replace("d", "e") + "j")
    top, _, bottom = entry.partition("/")
    if bottom and not to_float(bottom):
        raise source.error(place, "this divides by zero")
    return to_float(top) / to_float(bottom or "1")


def _inside_brackets(source: _PastedText) -> list[tuple[int, str]]:
    """Return the tokens with their places in the text, without the outer brackets."""
    text, name = source
    tokens = _tokens(source)
    content = [k for k, (_, token) in enumerate(tokens) if token not in (";", "\n")]
    if not content:
        raise DrcValueError(f"{name} is a string without numbers; write '[]' for an empty matrix")
    first, last = content[0], content[-1]
    if tokens[first][1] != "[":
        without_comments = re.sub(r"%.*", lambda comment: "%" * len(comment[0]), text)
        if doubtful := _DECIMAL_COMMA.search(without_comments):
            raise source.error(doubtful.start(), "is this a decimal comma? Write a point, or add brackets")
        return tokens
    if not any(token == "]" for _, token in tokens):
        raise source.error(tokens[first][0], "this bracket is never closed")
    return tokens[first + 1 : last] if tokens[last][1] == "]" else tokens[first + 1 :]


def _tokens(source: _PastedText) -> list[tuple[int, str]]:
    """Split the text into numbers and marks. Spaces, comments and continued lines are skipped."""
    tokens = []
    place = 0
    while place < len(source.text):
        match = _TOKEN.match(source.text, place)
        if match is None:
            word = re.split(r"[\s,;\]]", source.text[place : place + 20])[0]
            raise source.not_a_number(place, word)
        if match.lastgroup != "skip":
            tokens.append((place, match.group()))
        place = match.end()
    return tokens
