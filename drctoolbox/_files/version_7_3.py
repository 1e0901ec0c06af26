"""The variables of a v7.3 .mat file, which is HDF5. Objects are left to mat-io, as in the other versions."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._interface.errors import DrcValueError
from . import mat_io
from .values import Opaque, Value, Variable, cell_of

if TYPE_CHECKING:
    import h5py

_PLAIN = {"double", "single", "char", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_STORE = "#subsystem#"
# The value of MATLAB_object_decode for an object whose content lies in the store.
_IN_STORE = 3
_MAX_DEPTH = 40


def variables(path: Path) -> list[Variable]:
    """The unnamed one is the store that holds the content of all objects."""
    with mat_io.imported("h5py").File(path, "r") as file:
        _size(file, set())  # visits everything, and so refuses what leads out of the file
        found = []
        for name, node in file.items():
            if name == _STORE or not name.startswith("#"):
                own_name = "" if name == _STORE else name
                is_container = _class(node) not in _PLAIN
                found.append(Variable(own_name, _size(node, set()), is_container, partial(_read, path, name)))
        return found


def _children(group: h5py.Group) -> list[h5py.HLObject]:
    """HDF5 can take a variable's bytes from any other file, in three ways. MATLAB uses none."""
    for name in group:
        if not isinstance(group.get(name, getlink=True), mat_io.imported("h5py").HardLink):
            raise DrcValueError(f"{name!r} is a link, which could lead to another file, and those are never opened")
    return [_checked_local(node) for node in group.values()]


def _checked_local(node: h5py.HLObject) -> h5py.HLObject:
    if getattr(node, "external", None) or getattr(node, "is_virtual", False):
        raise DrcValueError(f"the data of {node.name!r} lie in another file, which is never opened")
    return node


def _class(node: h5py.HLObject) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _size(node: h5py.HLObject, seen: set[h5py.HLObject]) -> int:
    """Count the bytes of a node, with everything that it refers to."""
    if node in seen:
        return 0
    seen.add(_checked_local(node))
    if hasattr(node, "values"):
        return sum(_size(child, seen) for child in _children(node))
    if node.dtype != object:
        return int(node.nbytes)
    return sum(_size(node.file[reference], seen) for reference in np.ravel(node[()]))


def _read(path: Path, name: str) -> Value:
    with mat_io.imported("h5py").File(path, "r") as file:
        return _value(file[name], 0)


def _value(node: h5py.HLObject, depth: int) -> Value:
    """HDF5 stores MATLAB's arrays transposed, an empty one as its size, and cells and struct arrays as references."""
    kind = _class(node)
    if depth > _MAX_DEPTH:
        raise ValueError("a cell holds itself")
    if "MATLAB_object_decode" in node.attrs:
        return Opaque(kind, in_store=bool(node.attrs["MATLAB_object_decode"] == _IN_STORE))
    if node.attrs.get("MATLAB_empty", 0):
        return _empty(node, kind)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node)
    if kind == "struct":
        return _records(node, depth)
    if kind == "cell":
        return cell_of(_referred(node, depth), node.shape[::-1])
    if kind == "char":
        return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in node[()].T]
    return _numbers(node).T if kind in _PLAIN else Opaque(kind, in_store=False)


def _empty(node: h5py.Dataset, kind: str) -> Value:
    if kind == "canonical empty":
        return np.zeros((0, 0))
    shape = tuple(map(int, np.ravel(node[()])))
    if kind in ("char", "struct"):
        return []
    return np.zeros(shape if 0 in shape else (0, 0), object if kind == "cell" else float)


def _referred(node: h5py.Dataset, depth: int) -> list[Value]:
    return [_value(node.file[reference], depth + 1) for reference in np.ravel(node[()])]


def _numbers(node: h5py.Dataset) -> np.ndarray:
    array = node[()]
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _sparse(node: h5py.Group) -> Value:
    from scipy.sparse import csc_matrix

    starts = node["jc"][()].astype(int)
    numbers, rows = (_numbers(node["data"]), node["ir"][()]) if "data" in node else (np.zeros(0), np.zeros(0))
    sparse = csc_matrix((numbers, rows.astype(int), starts), (int(node.attrs["MATLAB_sparse"]), len(starts) - 1))
    sparse.check_format(full_check=True)
    return sparse


def _records(node: h5py.Group, depth: int) -> list[dict[str, Value]]:
    """A single struct holds its fields directly. In a struct array, each field is an array of references."""
    if any(_class(field) for field in node.values()):
        return [{name: _value(field, depth + 1) for name, field in node.items()}]
    return [dict(zip(node, record)) for record in zip(*(_referred(field, depth) for field in node.values()))]
