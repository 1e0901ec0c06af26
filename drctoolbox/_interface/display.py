"""How results print at a prompt and in a notebook.

A result is a named tuple, so that it unpacks as in MATLAB. Its length must never change, so whatever else it knows
is an attribute. But ``NamedTuple`` allows no other base classes, no ``__new__`` or ``_replace`` of one's own, and no
attributes on an instance. A result that needs any of these is therefore a pair of classes: a private
``class _XFields(NamedTuple)`` that only lists the tuple's fields, and an ordinary subclass that adds the rest.
"""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .errors import DrcTypeError

_Value = TypeVar("_Value")
_Class = TypeVar("_Class", bound=type)
Rows: TypeAlias = Sequence[Sequence[str]]

_TEXT_WIDTH = 100
# A larger array or list is only described.
_MAX_ENTRIES = 9
_MAX_ITEMS = 4


class Report(NamedTuple):
    """The printed form of a result. Its parts appear in this order."""

    title: str
    fields: Rows = ()  # each is a name, its meaning with the unit, and its value
    remarks: Sequence[str] = ()  # whole sentences
    tables: Sequence[Rows] = ()  # each has its headings in the first row

    def as_text(self) -> str:
        lines = _aligned(self.fields, str.ljust)
        for remark in self.remarks:
            lines += textwrap.wrap(remark, _TEXT_WIDTH)
        for table in self.tables:
            lines += _aligned(table, str.rjust)
        return "\n  ".join([self.title, *lines])

    def as_html(self) -> str:
        def table(rows: Rows, align: str) -> str:
            return html_table([[escaped(cell) for cell in row] for row in rows], align) if rows else ""

        remarks = "".join(f"<p>{escaped(remark)}</p>" for remark in self.remarks)
        tables = "".join(table(rows, "right") for rows in self.tables)
        return html_panel(self.title, table(self.fields, "left") + remarks + tables)


def _aligned(rows: Rows, justify: Callable[[str, int], str]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(justify, row, widths)).rstrip() for row in rows]


def prints_its_report(result_class: _Class) -> _Class:
    """Let a result print what its method ``_report`` returns, as text and as HTML."""
    for name, method in (("__repr__", _as_text), ("_repr_html_", _as_html)):
        setattr(result_class, name, method)
    return result_class


def _as_text(result: Any) -> str:
    return result._report().as_text()


def _as_html(result: Any) -> str:
    return result._report().as_html()


def readable(title: str, /, **meanings: str) -> Callable[[_Class], _Class]:
    """Let a result print this title, and a line for each of these attributes."""

    def decorate(result_class: _Class) -> _Class:
        result_class._report = lambda result: Report(title, fields_of(result, **meanings))  # type: ignore[attr-defined]
        return prints_its_report(result_class)

    return decorate


def fields_of(result: object, /, **meanings: str) -> list[list[str]]:
    """Return the name, the meaning and the value of each attribute, unless it is None."""
    values = {name: getattr(result, name) for name in meanings}
    return [[name, meanings[name], brief(value)] for name, value in values.items() if value is not None]


def brief(value: Any) -> str:
    """Describe any field of a result in one line."""
    if hasattr(value, "_brief"):
        return value._brief()
    if hasattr(value, "_headline"):
        return value._headline()
    if isinstance(value, (float, complex)):
        return number_text(value)
    if isinstance(value, np.ndarray):
        return _brief_array(value)
    if isinstance(value, slice) and value == slice(None):
        return "all"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {brief(entry)}" for key, entry in value.items()) or "none"
    if hasattr(value, "_fields"):
        return brief(value._asdict())
    if isinstance(value, list):
        return _brief_list(value)
    return str(value)


def _brief_array(array: np.ndarray) -> str:
    if array.size > _MAX_ENTRIES or array.ndim > 2:
        return f"array of shape {array.shape}"
    return _nested_text(array.tolist())


def _brief_list(items: list[object]) -> str:
    is_short = len(items) <= _MAX_ITEMS and all(isinstance(item, (int, float, str)) for item in items)
    return _nested_text(items) if is_short else f"list of {len(items)}"


def _nested_text(value: object) -> str:
    return f"[{', '.join(map(_nested_text, value))}]" if isinstance(value, list) else brief(value)


def number_text(value: complex) -> str:
    """Write a number with four digits. Adding 0 turns -0 into 0."""
    real = f"{value.real + 0:.4g}"
    return f"{real}{value.imag:+.4g}j" if value.imag else real


def counted(count: int, noun: str) -> str:
    """Return "1 state" or "2 states"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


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
