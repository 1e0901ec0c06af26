"""Matrices as people paste them. Numbers only: nothing is evaluated."""

from .script import script_rows
from .source import Source
from .table import table_rows


def parse_matrix(text: str, name: str) -> list[list[float]]:
    """Rows of the matrix in `text`. An error points at the first place that is not understood."""
    source = Source.cleaned(text, name)
    return table_rows(source) or script_rows(source)
