"""The variables of a level 4 .mat file: five integers, a name and the numbers, for one variable after another."""

from __future__ import annotations

import struct
from collections.abc import Iterator

import numpy as np

from .._linalg.arrays import Array

_ITEM_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2
_HEADER = 20


def variables(data: bytes) -> Iterator[tuple[str, object]]:
    place = 0
    while place < len(data):
        # The first integer has the digits: byte order, 0, item type, kind. So it is small in the right byte order.
        order = "<" if 0 <= struct.unpack_from("<i", data, place)[0] < 5000 else ">"
        code, rows, columns, is_complex, length = struct.unpack_from(order + "5i", data, place)
        if min(code, rows, columns, length - 1) < 0 or code // 100 not in (0, 10) or code % 10 > _SPARSE:
            raise ValueError("a variable has an impossible header")
        item, start = np.dtype(order + _ITEM_TYPES[code // 10 % 10]), place + _HEADER + length
        count, parts = rows * columns, 1 + bool(is_complex)
        if start + parts * count * item.itemsize > len(data):
            raise ValueError("an entry is longer than what is left")
        numbers = np.frombuffer(data, item, parts * count, start)
        matrix = (numbers[:count] + 1j * numbers[count:] if is_complex else numbers).reshape((rows, columns), order="F")
        yield data[place + _HEADER : start].rstrip(b"\0").decode("latin-1"), _value(matrix, code % 10)
        place = start + numbers.nbytes


def _value(matrix: Array, kind: int) -> object:
    if kind == _TEXT:
        return [row.astype("u1").tobytes().decode("latin-1") for row in matrix]
    if kind == _SPARSE:  # a row per entry: i, j, the real part and perhaps the imaginary; the last row is the size
        from scipy.sparse import coo_matrix

        places, values = matrix[:, :2].astype(int), matrix[:-1, 2:] @ np.array([1, 1j])[: matrix.shape[1] - 2]
        return coo_matrix((values, tuple(places[:-1].T - 1)), tuple(places[-1]))
    return matrix
