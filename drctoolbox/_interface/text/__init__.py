"""Matrices as people paste them. Numbers only: nothing is evaluated."""

from collections.abc import Sequence

from .console import console_rows
from .script import script_rows
from .source import PastedText
from .table import table_rows
from .wrappers import unwrapped


def parse_matrix(text: str, name: str) -> Sequence[Sequence[complex]]:
    """Rows of the matrix in `text`. An error points at the first place that is not understood."""
    source, transpose = unwrapped(PastedText.cleaned(text, name))
    rows: Sequence[Sequence[complex]] = console_rows(source) or table_rows(source) or script_rows(source)
    if not transpose:
        return rows
    return [[entry if "." in transpose else entry.conjugate() for entry in column] for column in zip(*rows)]
