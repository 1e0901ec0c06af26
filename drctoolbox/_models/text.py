"""Models as text and as HTML."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from .._interface.display import counted, escaped, html_panel, html_table, number_text
from .._linalg.arrays import Array
from .._linalg.polynomials import real_factors
from .._linalg.realization import Realization
from .entries import Entry, Ratio
from .labels import Labels, Names

# Larger matrices are only named: nobody reads them on a screen.
_MAX_SHOWN = 14


def headline(kind: str, labels: Labels, states: int | None = None) -> str:
    """Return a line such as "Discrete-time transfer function 'G': 1 output, 2 inputs, Ts = 0.1"."""
    time_base = "Discrete" if labels.Ts else "Continuous"
    title = "Static gain" if states == 0 else f"{time_base}-time {kind}"
    if labels.name:
        title += f" {labels.name!r}"
    facts = [counted(len(labels.outputs), "output"), counted(len(labels.inputs), "input")]
    if states is not None:
        facts.append(counted(states, "state"))
    if labels.Ts < 0:
        facts.append("unspecified Ts")
    elif labels.Ts > 0:
        facts.append(f"Ts = {labels.Ts:g}")
    return f"{title}: {', '.join(facts)}"


def shown_names(names: Names, letter: str) -> list[str]:
    return [name or f"{letter}{k}" for k, name in enumerate(names)]


def _tables(G: Realization, labels: Labels, states: Names) -> Iterator[list[list[str]]]:
    """Yield the cells of A, B, C and D, with the names of their rows and columns."""
    x = shown_names(states, "x")
    u = shown_names(labels.inputs, "u")
    y = shown_names(labels.outputs, "y")
    for letter, M, rows, columns in (("A", G.A, x, x), ("B", G.B, x, u), ("C", G.C, y, x), ("D", G.D, y, u)):
        if max(M.shape) > _MAX_SHOWN:
            yield [[f"{letter} =", f"{M.shape[0]}x{M.shape[1]} matrix, see .{letter}"]]
        elif M.size:
            header = [f"{letter} =", *columns]
            yield [header] + [[name, *map(number_text, row)] for name, row in zip(rows, M)]


def matrices_as_text(G: Realization, labels: Labels, states: Names) -> Iterator[str]:
    for table in _tables(G, labels, states):
        widths = [max(map(len, column)) for column in zip(*table)]
        yield "\n".join("  " + "  ".join(map(str.rjust, row, widths)) for row in table)


def matrices_as_html(title: str, G: Realization, labels: Labels, states: Names) -> str:
    tables = []
    for header, *rows in _tables(G, labels, states):
        cells = [[_bold(name), *map(escaped, numbers)] for name, *numbers in rows]
        tables.append(html_table([list(map(_bold, header)), *cells]))
    return html_panel(title, "".join(tables))


def _bold(text: str) -> str:
    return f"<b>{escaped(text)}</b>"


def _polynomial(coefficients: Array, variable: str) -> str:
    text = ""
    for power, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients):
        if not coefficient:
            continue
        if text:
            text += " - " if coefficient < 0 else " + "
        elif coefficient < 0:
            text = "-"
        text += _term(abs(coefficient), variable, power)
    return text or "0"


def _term(coefficient: float, variable: str, power: int) -> str:
    number = f"{coefficient:.4g}"
    if power == 0:
        return number
    symbol = _power(variable, power)
    return symbol if number == "1" else f"{number} {symbol}"


def _power(base: str, exponent: int) -> str:
    return base if exponent == 1 else f"{base}^{exponent}"


def _product(gain: float, roots: Array, variable: str) -> str:
    texts = [_polynomial(factor, variable) for factor in real_factors(roots[np.argsort(abs(roots))])]
    parts = [] if gain == 1 and texts else [f"{gain:.4g}"]
    for factor, copies in groupby(texts):
        base = factor if factor == variable else f"({factor})"
        parts.append(_power(base, len(list(copies))))
    return " ".join(parts)


def _fraction(entry: Entry, Ts: float) -> tuple[str, str]:
    variable = "z" if Ts else "s"
    if isinstance(entry, Ratio):
        return _polynomial(entry.num, variable), _polynomial(entry.den, variable)
    return _product(entry.gain, entry.zeros, variable), _product(1, entry.poles, variable)


def entries_as_text(
    entries: Sequence[Sequence[Entry]], labels: Labels, factors: Sequence[Sequence[str]] = ()
) -> Iterator[str]:
    """Yield a paragraph for each entry. An entry may have a factor in front, such as that of a delay."""
    has_titles = len(labels.inputs) * len(labels.outputs) > 1 or any(labels.inputs + labels.outputs)
    for j, source in enumerate(shown_names(labels.inputs, "u")):
        for i, target in enumerate(shown_names(labels.outputs, "y")):
            top, bottom = _fraction(entries[i][j], labels.Ts)
            factor = factors[i][j] if factors else ""
            text = "\n".join("  " + line.rstrip() for line in _fraction_lines(top, bottom, factor))
            yield f"From {source} to {target}:\n{text}" if has_titles else text


def _fraction_lines(top: str, bottom: str, factor: str) -> list[str]:
    if top == "0":
        return [top]
    prefix = f"{factor} * " if factor else ""
    if bottom == "1":
        needs_parentheses = factor and " " in top
        return [f"{prefix}({top})" if needs_parentheses else prefix + top]
    width = max(len(top), len(bottom))
    indent = " " * len(prefix)
    return [indent + top.center(width), prefix + "-" * width, indent + bottom.center(width)]


def entries_as_html(title: str, entries: Sequence[Sequence[Entry]], labels: Labels) -> str:
    def cell(entry: Entry) -> str:
        top, bottom = (re.sub(r"\^(\d+)", r"<sup>\1</sup>", part) for part in _fraction(entry, labels.Ts))
        return top if bottom == "1" else f'<div style="border-bottom:1px solid">{top}</div><div>{bottom}</div>'

    header = ["", *map(_bold, shown_names(labels.inputs, "u"))]
    rows = [[_bold(name), *map(cell, row)] for name, row in zip(shown_names(labels.outputs, "y"), entries)]
    return html_panel(title, html_table([header, *rows], "center"))
