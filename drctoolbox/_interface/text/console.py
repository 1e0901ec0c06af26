"""Matrices as MATLAB's console prints them: perhaps with a common factor, and in blocks of columns."""

from __future__ import annotations

import re

from .script import script_rows
from .source import NUMBER, PastedText, to_float

_FACTOR = re.compile(rf"\s*({NUMBER})[ \t]*\*[ \t]*\n")
_NAMES = re.compile(r"\s*(?:[xu]\d+[ \t]*)+\n")
_ROW_NAME = re.compile(r"^[ \t]*[xy]\d+", re.MULTILINE)
_BLOCK = re.compile(r"^[ \t]*Columns? (\d+)(?: (?:through|and) (\d+))?:?[ \t]*$", re.MULTILINE)


def console_rows(source: PastedText) -> list[list[complex]] | None:
    """None if the text has no factor, blocks or names."""
    if names := _NAMES.match(source.text):  # a matrix of an ss model, with the names of its columns and rows
        blanked = _ROW_NAME.sub(lambda found: " " * len(found[0]), source.text)
        return _between(source._replace(text=blanked), names.end(), len(blanked))
    factor, heads = _FACTOR.match(source.text), list(_BLOCK.finditer(source.text))
    start = factor.end() if factor else 0
    if not heads:
        rows = _between(source, start, len(source.text)) if factor else None
    elif source.text[start : heads[0].start()].strip():
        raise source.error(heads[0].start(), "the numbers before this heading belong to no block of columns")
    else:
        rows = _joined(source, heads)
    scale = to_float(factor[1]) if factor else 1.0
    return rows and [[scale * number for number in row] for row in rows]


def _joined(source: PastedText, heads: list[re.Match[str]]) -> list[list[complex]]:
    rows: list[list[complex]] = []
    for head, end in zip(heads, [head.start() for head in heads[1:]] + [len(source.text)]):
        block, done = _between(source, head.end(), end), len(rows[0]) if rows else 0
        if not block or (int(head[1]), int(head[2] or head[1])) != (done + 1, done + len(block[0])):
            raise source.error(head.start(), f"this block does not hold these columns, or not from {done + 1} on")
        if rows and len(block) != len(rows):
            raise source.error(head.start(), f"this block has {len(block)} rows, the first has {len(rows)}")
        rows = [left + right for left, right in zip(rows, block)] if rows else block
    return rows


def _between(source: PastedText, start: int, end: int) -> list[list[complex]]:
    return script_rows(source._replace(text=re.sub(r"[^\n]", " ", source.text[:start]) + source.text[start:end]))
