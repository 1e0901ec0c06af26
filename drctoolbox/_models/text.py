"""Models as text and as HTML."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from .._interface.display import escaped, html_panel, html_table
from .._linalg.arrays import Array
from .._linalg.polynomials import real_factors
from .._linalg.realization import Realization
from .entries import Entry, Ratio
from .labels import Labels, Names

# Larger matrices are only named: nobody reads them on a screen.
_MAX_SHOWN = 14


def headline(kind: str, labels: Labels, states: int | None = None) -> str:
    counts = [(len(labels.outputs), "output"), (len(labels.inputs), "input")] + [(states or 0, "state")] * (
        states is not None
    )
    sizes = ", ".join(f"{count} {word}{'s' * (count != 1)}" for count, word in counts)
    period = "" if labels.Ts == 0 else ", unspecified Ts" if labels.Ts < 0 else f", Ts = {labels.Ts:g}"
    title = "Static gain" if states == 0 else f"{'Discrete' if labels.Ts else 'Continuous'}-time {kind}"
    return f"{title}{f' {labels.name!r}' if labels.name else ''}: {sizes}{period}"


def shown_names(names: Names, letter: str) -> list[str]:
    return [name or f"{letter}{k}" for k, name in enumerate(names)]


def _tables(G: Realization, labels: Labels, states: Names) -> Iterator[list[list[str]]]:
    x, u, y = shown_names(states, "x"), shown_names(labels.inputs, "u"), shown_names(labels.outputs, "y")
    for letter, M, rows, columns in zip("ABCD", G, (x, x, y, y), (x, u, x, u)):
        if max(M.shape) > _MAX_SHOWN:
            yield [[f"{letter} =", f"{M.shape[0]}x{M.shape[1]} matrix, see .{letter}"]]
        elif M.size:
            yield [[f"{letter} =", *columns]] + [[name, *(f"{x + 0:.4g}" for x in row)] for name, row in zip(rows, M)]


def matrices_as_text(G: Realization, labels: Labels, states: Names) -> Iterator[str]:
    for table in _tables(G, labels, states):
        widths = [max(map(len, column)) for column in zip(*table)]
        yield "\n".join("  " + "  ".join(map(str.rjust, row, widths)) for row in table)


def matrices_as_html(title: str, G: Realization, labels: Labels, states: Names) -> str:
    tables = [
        [
            [escaped(cell) if i and j else f"<b>{escaped(cell)}</b>" for j, cell in enumerate(row)]
            for i, row in enumerate(table)
        ]
        for table in _tables(G, labels, states)
    ]
    return html_panel(title, "".join(map(html_table, tables)))


def _polynomial(coefficients: Array, variable: str) -> str:
    terms = []
    for power, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients):
        if coefficient:
            size = f"{abs(coefficient):.4g}"
            symbol = "" if power == 0 else variable if power == 1 else f"{variable}^{power}"
            terms += ["-" if coefficient < 0 else "+", symbol if symbol and size == "1" else f"{size} {symbol}".strip()]
    return terms[0].strip("+") + " ".join(terms[1:]) if terms else "0"


def _product(gain: float, roots: Array, variable: str) -> str:
    texts = [_polynomial(factor, variable) for factor in real_factors(roots[np.argsort(abs(roots))])]
    parts = [] if gain == 1 and texts else [f"{gain:.4g}"]
    for factor, copies in groupby(texts):
        count = len(list(copies))
        parts.append((factor if factor == variable else f"({factor})") + (f"^{count}" if count > 1 else ""))
    return " ".join(parts)


def _fraction(entry: Entry, Ts: float) -> tuple[str, str]:
    variable = "z" if Ts else "s"
    if isinstance(entry, Ratio):
        return _polynomial(entry.num, variable), _polynomial(entry.den, variable)
    return _product(entry.gain, entry.zeros, variable), _product(1, entry.poles, variable)


def entries_as_text(
    entries: Sequence[Sequence[Entry]], labels: Labels, factors: Sequence[Sequence[str]] = ()
) -> Iterator[str]:
    """Each entry may have a factor in front."""
    titled = len(labels.inputs) * len(labels.outputs) > 1 or any(labels.inputs + labels.outputs)
    for j, source in enumerate(shown_names(labels.inputs, "u")):
        for i, (row, target) in enumerate(zip(entries, shown_names(labels.outputs, "y"))):
            top, bottom = _fraction(row[j], labels.Ts)
            width = max(len(top), len(bottom))
            lines = [top] if bottom == "1" or top == "0" else [top.center(width), "-" * width, bottom.center(width)]
            if factors and (factor := factors[i][j]) and top != "0":
                lines = [f"({top})" if " " in top else top] if len(lines) == 1 else lines
                lines = [
                    (f"{factor} * " if k == len(lines) // 2 else " " * (len(factor) + 3)) + line
                    for k, line in enumerate(lines)
                ]
            yield "\n".join([f"From {source} to {target}:"] * titled + ["  " + line.rstrip() for line in lines])


def entries_as_html(title: str, entries: Sequence[Sequence[Entry]], labels: Labels) -> str:
    def cell(entry: Entry) -> str:
        top, bottom = (re.sub(r"\^(\d+)", r"<sup>\1</sup>", part) for part in _fraction(entry, labels.Ts))
        return top if bottom == "1" else f'<div style="border-bottom:1px solid">{top}</div><div>{bottom}</div>'

    header = ["", *(f"<b>{escaped(name)}</b>" for name in shown_names(labels.inputs, "u"))]
    rows = [
        [f"<b>{escaped(name)}</b>", *map(cell, row)] for name, row in zip(shown_names(labels.outputs, "y"), entries)
    ]
    return html_panel(title, html_table([header, *rows], "center"))
