"""Pasted text, and errors that point into it."""

from __future__ import annotations

from typing import NamedTuple

from ..errors import DrcValueError

NUMBER = r"(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
# A minus sign, an en dash, and the fullwidth forms of East Asian keyboards.
_PLAIN = {0x2212: "-", 0x2013: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
# The characters shown before and after the place of an error.
_BEFORE, _AFTER = 60, 30


def to_float(number: str) -> float:
    """Fortran's exponent letter is d."""
    return float(number.lower().replace("d", "e"))


class PastedText(NamedTuple):
    text: str
    name: str  # of the argument

    @classmethod
    def cleaned(cls, text: str, name: str) -> PastedText:
        """Without what a PDF or a Windows file brings along."""
        return cls(text.lstrip("\ufeff").translate(_PLAIN).replace("\r\n", "\n").replace("\r", "\n"), name)

    def error(self, place: int, problem: str) -> DrcValueError:
        start = self.text.rfind("\n", 0, place) + 1
        column, number = place - start, self.text.count("\n", 0, place) + 1
        shown = max(column - _BEFORE, 0)
        line = self.text[start:].split("\n")[0].replace("\t", " ")[shown : column + _AFTER]
        return DrcValueError(
            f"{self.name}, line {number}, column {column + 1}: {problem}\n    {line}\n    {' ' * (column - shown)}^"
        )

    def not_a_number(self, place: int, word: str) -> DrcValueError:
        return self.error(place, f"'{word}' is not a plain number (expressions are not evaluated)")

    def ragged(self, place: int, count: int, wanted: int) -> DrcValueError:
        return self.error(place, f"this row has {count} entries, the first has {wanted}")
