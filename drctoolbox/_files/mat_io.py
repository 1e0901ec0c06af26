"""The optional mat-io package, which knows how MATLAB stores objects and v7.3 files."""

from __future__ import annotations

import importlib
from pathlib import Path
from types import ModuleType

import numpy as np

from .._interface.errors import DrcValueError
from .values import Opaque, Value, cell_of, first_record, is_cell

_MAX_DEPTH = 12


def imported(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DrcValueError(
            "MATLAB's objects and v7.3 files need the extra 'matlab' (Python 3.11 or later). "
            'Run: python -m pip install "drctoolbox[matlab]"'
        ) from None


def decoded(path: Path, name: str, raw: bool) -> Value:
    """A model needs no tables and dates, which are best left `raw`. But mat-io fails on some other objects that way."""
    package = imported("matio")
    try:
        with np.errstate(all="ignore"):
            return _converted(package.load_from_mat(str(path), variable_names=[name], raw_data=raw)[name])
    except Exception as error:  # it documents none, and damaged objects raise many kinds
        raise DrcValueError(f"{name!r} is damaged, or mat-io cannot decode it ({error!r})") from None


def _converted(value: object, above: tuple[int, ...] = ()) -> Value:
    """Convert from mat-io's types to those of `values`. `above` has the ids of the objects that hold this value."""
    if classname := getattr(value, "classname", None):
        return _converted_object(value, classname, above)
    if hasattr(value, "toarray"):
        return value
    if not isinstance(value, np.ndarray):
        return Opaque(type(value).__name__, in_store=False)
    if value.dtype.names:
        return [{key: _converted(record[key], above) for key in value.dtype.names} for record in value.ravel("F")]
    if value.dtype.kind in "UT":
        return [str(row) for row in value.ravel("F")]
    if value.dtype.kind == "O":
        return cell_of([_converted(entry, above) for entry in value.ravel("F")], value.shape)
    return value


def _converted_object(value: object, classname: str, above: tuple[int, ...]) -> Value:
    if id(value) in above or len(above) > _MAX_DEPTH:  # a handle may point back at an object that holds it
        return Opaque("handle")
    above += (id(value),)
    properties = getattr(value, "properties", None)
    if isinstance(properties, tuple):  # the size of an empty array of objects
        return np.zeros((0, 0))
    if isinstance(properties, dict):
        if _is_string(properties):
            return _strings(properties["any"].ravel())
        return Opaque(classname, properties={key: _converted(entry, above) for key, entry in properties.items()})
    # An old object is a struct, and so is one whose class has its own way of saving.
    inside = _converted(np.asarray(value if properties is None else properties), above)
    if is_cell(inside) and isinstance(value, np.ndarray):
        return Opaque(classname, elements=tuple(inside.ravel("F")))
    return Opaque(classname, in_store=properties is not None, properties=first_record(inside))


def _is_string(properties: dict[str, object]) -> bool:
    """Told by its content, since the name of a nested object's class can be wrong after MATLAB's save -append."""
    return list(properties) == ["any"] and getattr(properties["any"], "dtype", None) == np.uint64


def _strings(words: np.ndarray) -> Value:
    """An array of MATLAB strings, as a cell of texts. It is stored as a version, its size, the lengths and UTF-16."""
    shape = tuple(map(int, words[2 : 2 + int(words[1])]))
    lengths, text = np.split(words[2 + len(shape) :].astype("<u8"), [int(np.prod(shape))])
    # A missing string has the largest length there is.
    ends = 2 * np.cumsum(np.append(0, np.where(lengths < 2**63, lengths, 0).astype(int)))
    return cell_of([[text.tobytes()[a:b].decode("utf-16-le")] for a, b in zip(ends, ends[1:])], shape)
