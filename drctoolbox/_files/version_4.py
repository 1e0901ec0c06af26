"""The variables of a level 4 .mat file: five integers, a name and the numbers, for one variable after another."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .values import Value, Variable

_ITEM_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2
_HEADER = 20


def variables(path: Path) -> Iterator[Variable]:
    end = path.stat().st_size
    with path.open("rb") as file:
        while header := file.read(_HEADER):
            # The first integer has the digits: byte order, 0, item type, kind. So it is small in the right byte order.
            order = "<" if 0 <= struct.unpack_from("<i", header)[0] < 5000 else ">"
            code, rows, columns, is_complex, length = struct.unpack(order + "5i", header)
            if min(code, rows, columns, length - 1) < 0 or code // 100 not in (0, 10) or code % 10 > _SPARSE:
                raise ValueError("a variable has an impossible header")
            item, start = np.dtype(order + _ITEM_TYPES[code // 10 % 10]), file.tell() + length
            shape = (rows, columns, 1 + bool(is_complex))
            size = rows * columns * shape[2] * item.itemsize
            if start + size > end:
                raise ValueError("an entry is longer than what is left")
            name = file.read(length).rstrip(b"\0").decode("latin-1")
            yield Variable(name, size, False, partial(_unpack, path, start, item, shape, code % 10))
            file.seek(start + size)


def _unpack(path: Path, start: int, item: np.dtype, shape: tuple[int, int, int], kind: int) -> Value:
    parts = np.fromfile(path, item, int(np.prod(shape)), offset=start).reshape(shape, order="F")
    matrix = parts[..., 0] + 1j * parts[..., 1] if shape[2] == 2 else parts[..., 0]
    if kind == _TEXT:
        return [row.astype("u1").tobytes().decode("latin-1") for row in matrix]
    if kind == _SPARSE:  # a row per entry: i, j, the real part and perhaps the imaginary; the last row is the size
        from scipy.sparse import coo_matrix

        places, values = matrix[:, :2].astype(int), matrix[:-1, 2:] @ np.array([1, 1j])[: matrix.shape[1] - 2]
        return coo_matrix((values, tuple(places[:-1].T - 1)), tuple(places[-1]))
    return matrix
