"""Matrices written in MATLAB's syntax. Numbers only: nothing is evaluated."""

import re

from ._errors import DrcValueError

_TOKEN = re.compile(
    r"""(?P<skip>%[^\n]*|\.\.\.[^\n]*\n?|[^\S\n])
      | (?P<number>[+-]?(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)(?=[\s,;\]%]|\.\.\.|\Z)
      | (?P<mark>[\[\],;\n])""",
    re.VERBOSE,
)


def parse_matrix(text: str, name: str) -> list[list[float]]:
    """Rows of the matrix in `text`. An error points at the first place that is not understood."""
    # Text copied from a PDF or a Windows file brings these along.
    text = text.lstrip("\ufeff").replace("\u2212", "-").replace("\r\n", "\n").replace("\r", "\n")
    rows: list[list[float]] = []
    row: list[float] = []
    row_start, after_number = 0, False
    for place, token in [*_inside_brackets(text, name), (len(text), ";")]:
        if token in (";", "\n"):
            if row and rows and len(row) != len(rows[0]):
                raise _error(text, name, row_start, f"this row has {len(row)} entries, the first has {len(rows[0])}")
            rows += [row] if row else []
            row, after_number = [], False
        elif token == "," and after_number:
            after_number = False
        elif token in ("[", "]", ","):
            raise _error(text, name, place, f"expected a number, found '{token}'")
        else:
            row_start = row_start if row else place
            row.append(float(token.lower().replace("d", "e")))
            after_number = True
    return rows


def _inside_brackets(text: str, name: str) -> list[tuple[int, str]]:
    tokens, place = [], 0
    while place < len(text):
        match = _TOKEN.match(text, place)
        if match is None:
            word = re.split(r"[\s,;\]]", text[place : place + 20])[0]
            raise _error(text, name, place, f"'{word}' is not a plain number (expressions are not evaluated)")
        if match.lastgroup != "skip":
            tokens.append((place, match.group()))
        place = match.end()
    content = [k for k, (_, token) in enumerate(tokens) if token not in (";", "\n")]
    if not content:
        raise DrcValueError(f"{name} is a string without numbers; write '[]' for an empty matrix")
    first, last = content[0], content[-1]
    if tokens[first][1] != "[":
        return tokens
    closing = next((k for k in content if tokens[k][1] == "]"), None)
    if closing is None:
        raise _error(text, name, tokens[first][0], "this bracket is never closed")
    return tokens[first + 1 : last] if tokens[last][1] == "]" else tokens[first + 1 :]


def _error(text: str, name: str, place: int, problem: str) -> DrcValueError:
    start = text.rfind("\n", 0, place) + 1
    column, number = place - start, text.count("\n", 0, place) + 1
    shown = max(column - 60, 0)
    line = text[start:].split("\n")[0].replace("\t", " ")[shown : column + 30]
    return DrcValueError(
        f"{name}, line {number}, column {column + 1}: {problem}\n    {line}\n    {' ' * (column - shown)}^"
    )
