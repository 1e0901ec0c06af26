"""Matrices written in MATLAB's syntax."""

import re

from ..errors import DrcValueError
from .source import NUMBER, PastedText, to_float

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


def script_rows(source: PastedText) -> list[list[complex]]:
    rows: list[list[complex]] = []
    row: list[complex] = []
    row_start, after_number = 0, False
    for place, token in [*_inside_brackets(source), (len(source.text), ";")]:
        if token in (";", "\n"):
            if row and rows and len(row) != len(rows[0]):
                raise source.ragged(row_start, len(row), len(rows[0]))
            rows += [row] if row else []
            row, after_number = [], False
        elif token == "," and after_number:
            after_number = False
        elif token in ("[", "]", ","):
            raise source.error(place, f"expected a number, found '{token}'")
        else:
            row_start = row_start if row else place
            row.append(_value(source, place, token))
            after_number = True
    return rows


def _value(source: PastedText, place: int, entry: str) -> complex:
    if entry[-1] in "ij":
        return complex(entry[:-1].replace(" ", "").lower().replace("d", "e") + "j")
    top, _, bottom = entry.partition("/")
    if bottom and not to_float(bottom):
        raise source.error(place, "this divides by zero")
    return to_float(top) / to_float(bottom or "1")


def _inside_brackets(source: PastedText) -> list[tuple[int, str]]:
    (text, name), tokens, place = source, [], 0
    while place < len(text):
        match = _TOKEN.match(text, place)
        if match is None:
            word = re.split(r"[\s,;\]]", text[place : place + 20])[0]
            raise source.not_a_number(place, word)
        if match.lastgroup != "skip":
            tokens.append((place, match.group()))
        place = match.end()
    content = [k for k, (_, token) in enumerate(tokens) if token not in (";", "\n")]
    if not content:
        raise DrcValueError(f"{name} is a string without numbers; write '[]' for an empty matrix")
    first, last = content[0], content[-1]
    if tokens[first][1] != "[":
        if doubtful := _DECIMAL_COMMA.search(re.sub(r"%.*", lambda comment: "%" * len(comment[0]), text)):
            raise source.error(doubtful.start(), "is this a decimal comma? Write a point, or add brackets")
        return tokens
    closing = next((k for k in content if tokens[k][1] == "]"), None)
    if closing is None:
        raise source.error(tokens[first][0], "this bracket is never closed")
    return tokens[first + 1 : last] if tokens[last][1] == "]" else tokens[first + 1 :]
