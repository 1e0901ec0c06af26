"""The variables of a .mat file.

Level 5 is read here, because scipy's compiled reader trusts the sizes in a file and can crash on a corrupt one.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import DrcFileError
from . import version_4
from .codes import (
    CELL,
    CHAR,
    COMPLEX,
    COMPRESSED,
    ITEM_TYPES,
    LAST_NUMERIC,
    MATRIX,
    OBJECT,
    OPAQUE,
    SPARSE,
    STRUCT,
    UTF8,
)

_HEADER = 128
_MAX_DEPTH = 20
# Only empty and sparse arrays can be longer than their bytes, and those not by much.
_MAX_EMPTY = 100_000


class Opaque:
    """Stands for a MATLAB object or function handle, whose content only MATLAB can read."""


def read_variables(path: Path) -> dict[str, Any]:
    """Numbers come as arrays, text as a list of rows, cells as object arrays, structs as lists of dicts."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        raise DrcFileError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    _refuse_other_formats(path, data)
    try:
        with np.errstate(all="raise"):
            pairs = list(version_4.variables(data) if 0 in data[:4] else _Reader(data).variables())
    except (
        ValueError,
        IndexError,
        KeyError,
        TypeError,
        OSError,
        struct.error,
        zlib.error,
        MemoryError,
        ArithmeticError,
    ) as error:
        raise DrcFileError(f"{path} is cut short or corrupt ({error})") from None
    if len(dict(pairs)) < len(pairs):
        raise DrcFileError(f"{path} is ambiguous: it holds two variables of the same name")
    return dict(pairs)


def _refuse_other_formats(path: Path, data: bytes) -> None:
    resave = "s = load('{}'); save('-v7', 'model.mat', '-struct', 's')".format(path.name.replace("'", "''"))
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise DrcFileError(f"{path} is a v7.3 (HDF5) file. In MATLAB or Octave, run: {resave}")
    if data.startswith((b"Octave-1-", b"\x1f\x8b")) or b"# name:" in data[:2000].replace(b"\0", b""):
        raise DrcFileError(f"{path} is in Octave's own text or binary format. In Octave, run: {resave}")
    if len(data) < _HEADER and (data.startswith(b"MATLAB") or len(data) < 20):
        raise DrcFileError(f"{path} is {'cut short' if data else 'empty'}")
    if 0 not in data[:4] and data[126:128] not in (b"IM", b"MI"):
        raise DrcFileError(f"{path} is not a .mat file, or its header is corrupt")


class _Reader:
    def __init__(self, data: bytes):
        self._data, self._order = data, "<" if data[126:128] == b"IM" else ">"

    def variables(self) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(self._data[_HEADER:]):
            if kind == COMPRESSED:
                # The checksum vouches for the length, which Octave states wrongly for objects.
                whole = zlib.decompress(body)
                kind, body = struct.unpack_from(self._order + "I", whole)[0], whole[8:]
            name, value = self._matrix(kind, body, 0)
            if name:  # the unnamed one is MATLAB's workspace for objects
                yield name, value

    def _elements(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        place = 0
        while place < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, place)
            start, end = place + 8, place + 8 + size + (0 if kind == COMPRESSED else -size % 8)
            if kind >> 16:  # a small element shares its eight bytes with its tag
                kind, size, start, end = kind & 0xFFFF, kind >> 16, place + 4, place + 8
            if start + size > min(len(data), end):
                raise ValueError("an entry is longer than what is left")
            yield kind, data[start : start + size]
            place = end

    def _numbers(self, kind: int, body: bytes) -> np.ndarray:
        return np.frombuffer(body, self._order + ITEM_TYPES[kind])

    def _matrix(self, kind: int, body: bytes, depth: int) -> tuple[str, Any]:
        if kind != MATRIX or depth > _MAX_DEPTH:
            raise ValueError("an entry is not an array")
        if not body:
            return "", np.zeros((0, 0))
        elements = self._elements(body)
        parts = list(islice(elements, 3))
        flags = int(self._numbers(*parts[0])[0])
        sort, is_complex = flags & 0xFF, bool(flags & COMPLEX)
        if sort == OBJECT or sort > LAST_NUMERIC:
            return parts[1 if sort == OPAQUE else 2][1].decode(), Opaque()
        shape, name, rest = tuple(map(int, self._numbers(*parts[1]))), parts[2][1].decode(), list(elements)
        if min(shape) < 0 or max(shape) > max(len(body), _MAX_EMPTY):
            raise ValueError("an array has an impossible size")
        if sort == CHAR:
            return name, self._text(*rest[0], shape) if rest else []
        if sort in (CELL, STRUCT):
            values = [self._matrix(*part, depth + 1)[1] for part in rest[2 * (sort == STRUCT) :]]
            return name, _cell(values, shape) if sort == CELL else self._records(rest, values)
        arrays = [self._numbers(*part) for part in rest]
        numbers = arrays[-2] + 1j * arrays[-1] if is_complex else arrays[-1]
        if sort != SPARSE:
            return name, numbers.reshape(shape, order="F")
        from scipy.sparse import csc_matrix

        count = int(arrays[1][-1])
        sparse = csc_matrix(
            (
                numbers[:count].astype(complex if is_complex else float),
                arrays[0][:count].astype(int),
                arrays[1].astype(int),
            ),
            shape,
        )
        sparse.check_format(full_check=True)
        return name, sparse

    def _text(self, kind: int, body: bytes, shape: tuple[int, ...]) -> list[str]:
        """The shape counts UTF-16 units in MATLAB's files, characters in scipy's, and bytes in Octave's UTF-8."""
        units, rows = self._numbers(kind, body), shape[0]
        if kind == UTF8 and len(units) != np.prod(shape):
            units = np.frombuffer(body.decode().encode("utf-32-le"), "<u4")
        if len(units) != np.prod(shape):
            raise ValueError("a text has the wrong length")
        encoding = {1: "utf-8", 2: "utf-16-le", 4: "utf-32-le"}[units.itemsize]
        return [
            units[row::rows].astype(f"<u{units.itemsize}").tobytes().decode(encoding)
            for row in range(rows if len(units) else 0)
        ]

    def _records(self, parts: list[tuple[int, bytes]], values: list[Any]) -> list[dict[str, Any]]:
        width, packed = int(self._numbers(*parts[0])[0]), parts[1][1]
        fields = [packed[k : k + width].split(b"\0")[0].decode() for k in range(0, len(packed), max(width, 1))]
        if fields and len(values) % len(fields):
            raise ValueError("a struct lacks a field")
        return [dict(zip(fields, values[k:])) for k in range(0, len(values), max(len(fields), 1))]


def _cell(values: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    cell = np.empty(len(values), object)
    for k, value in enumerate(values):
        cell[k] = value
    return cell.reshape(shape, order="F")
