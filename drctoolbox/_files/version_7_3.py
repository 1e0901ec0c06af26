"""The variables of a v7.3 .mat file, which is HDF5. They are listed and measured here, and decoded by mat-io."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from . import mat_io
from .values import Variable

if TYPE_CHECKING:
    import h5py

_PLAIN = {"double", "single", "char", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_STORE = "#subsystem#"


def variables(path: Path) -> list[Variable]:
    with mat_io.imported("h5py").File(path, "r") as file:
        store = _size(file[_STORE], set()) if _STORE in file else 0  # mat-io reads it with every variable
        return [
            Variable(name, _size(node, set()) + store, _class(node) not in _PLAIN, partial(mat_io.decoded, path, name))
            for name, node in file.items()
            if not name.startswith("#")
        ]


def _class(node: h5py.HLObject) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _size(node: h5py.HLObject, seen: set[h5py.HLObject]) -> int:
    """In bytes, with everything that it refers to."""
    if node in seen:
        return 0
    seen.add(node)
    if hasattr(node, "values"):
        return sum(_size(child, seen) for child in node.values())
    if node.dtype != object:
        return int(node.nbytes)
    return sum(_size(node.file[reference], seen) for reference in np.ravel(node[()]))
