"""The variables of a level 4 .mat file: five integers, a name and the numbers, for one variable after another."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .values import Value, Variable

_HEADER = 20  # bytes, for the five integers
# The first integer is a code with the decimal digits: byte order, 0, item type, kind.
_ITEM_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
# These are the kinds beside plain numbers, which are 0.
_TEXT = 1
_SPARSE = 2
# The code is below this number if it is read in the right byte order.
_MAX_CODE = 5000


def variables(path: Path) -> Iterator[Variable]:
    """Yield the variables without unpacking them."""
    end = path.stat().st_size
    with path.open("rb") as file:
        while header := file.read(_HEADER):
            order = "<" if 0 <= struct.unpack_from("<i", header)[0] < _MAX_CODE else ">"
            code, rows, columns, is_complex, name_length = struct.unpack(order + "5i", header)
            kind = code % 10
            if min(code, rows, columns) < 0 or name_length < 1 or code // 100 not in (0, 10) or kind > _SPARSE:
                raise ValueError("a variable has an impossible header")
            item = np.dtype(order + _ITEM_TYPES[code // 10 % 10])
            start = file.tell() + name_length
            shape = (rows, columns, 2 if is_complex else 1)
            size = math.prod(shape) * item.itemsize
            if start + size > end:
                raise ValueError("an entry is longer than what is left")
            name = file.read(name_length).rstrip(b"\0").decode("latin-1")
            yield Variable(name, size, is_container=False, unpack=partial(_unpack, path, start, item, shape, kind))
            file.seek(start + size)


def _unpack(path: Path, start: int, item: np.dtype, shape: tuple[int, int, int], kind: int) -> Value:
    """The last axis of `shape` is that of the real and the imaginary part."""
    parts = np.fromfile(path, item, math.prod(shape), offset=start).reshape(shape, order="F")
    matrix = parts[..., 0] + 1j * parts[..., 1] if shape[2] == 2 else parts[..., 0]
    if kind == _TEXT:
        return [row.astype("u1").tobytes().decode("latin-1") for row in matrix]
    if kind == _SPARSE:
        return _sparse(matrix)
    return matrix


def _sparse(table: np.ndarray) -> Value:
    """The table has a row per entry: i, j, the real part and perhaps the imaginary. Its last row is the shape."""
    from scipy.sparse import coo_matrix

    places = table[:, :2].astype(int)
    units = np.array([1, 1j])[: table.shape[1] - 2]
    values = table[:-1, 2:] @ units
    return coo_matrix((values, tuple(places[:-1].T - 1)), tuple(places[-1]))
