"""How results print at a prompt and in a notebook."""

from __future__ import annotations

import html
from typing import Any, TypeVar

import numpy as np

from .errors import DrcTypeError

_Value = TypeVar("_Value")
_Class = TypeVar("_Class", bound=type)


def brief(value: Any) -> str:
    """One line about any field of a result."""
    if hasattr(value, "_headline"):
        return value._headline()
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        if value.size > 9 or value.ndim > 2:
            return f"array of shape {value.shape}"
        return " ".join(np.array2string(value, precision=4, separator=", ").split())
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {brief(entry)}" for key, entry in value.items()) + "}"
    if hasattr(value, "_fields"):
        return ", ".join(f"{name}={brief(entry)}" for name, entry in zip(value._fields, value))
    if isinstance(value, list) and (len(value) > 4 or any(hasattr(entry, "_headline") for entry in value)):
        return f"list of {len(value)}"
    return repr(value)


def _rows(result: Any, indent: str = "") -> list[tuple[str, str]]:
    rows = []
    for name, value in zip(result._fields, result):
        nested = hasattr(value, "_fields")
        rows += [(indent + name, "" if nested else brief(value))] + (_rows(value, indent + "  ") if nested else [])
    return rows + [(indent + name, text) for name, text in getattr(result, "_notes", list)()]


def table_as_text(rows: list[list[str]]) -> list[str]:
    """A line per row, with the columns aligned on the right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]


def fields_as_text(result: Any) -> str:
    rows = _rows(result)
    width = max(len(name) for name, _ in rows)
    return "\n".join([type(result).__name__] + [f"  {name:{width}}  {text}".rstrip() for name, text in rows])


def fields_as_html(result: Any) -> str:
    rows = [[escaped(name).replace(" ", "&nbsp;"), escaped(text)] for name, text in _rows(result)]
    return html_panel(type(result).__name__, html_table(rows, "left"))


def readable(result_class: _Class) -> _Class:
    """Give a named tuple one line per field, in text and in HTML."""
    for name, method in (("__repr__", fields_as_text), ("_repr_html_", fields_as_html)):
        setattr(result_class, name, method)
    return result_class


def escaped(text: str) -> str:
    """Plain text in HTML. Each dollar gets an element of its own, so that no notebook pairs two into a formula."""
    return html.escape(text).replace("$", "<span>$</span>")


def html_table(rows: list[list[str]], align: str = "right") -> str:
    """The cells are HTML already."""
    body = "".join(
        "<tr>" + "".join(f'<td style="text-align:{align}">{cell}</td>' for cell in row) + "</tr>" for row in rows
    )
    return f'<table style="display:inline-table;vertical-align:top;margin-right:2em">{body}</table>'


def html_panel(title: str, body: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escaped(title)}</b></p>{body}</div>'


class Named(dict[str, _Value]):
    """A dict that also works as MATLAB's struct does, with a dot."""

    def __getattr__(self, name: str) -> _Value:
        if name not in self:
            raise _NoFieldError(f"there is no {name!r}, only {', '.join(self) or 'nothing'}")
        return self[name]


class _NoFieldError(DrcTypeError, AttributeError):
    pass
