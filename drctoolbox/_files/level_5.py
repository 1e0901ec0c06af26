"""The variables of a level 5 .mat file (-v6 and -v7).

They are read here, because scipy's compiled reader trusts the sizes in a file and can crash on a corrupt one.
"""

from __future__ import annotations

import contextlib
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .codes import (
    CELL,
    CHAR,
    COMPLEX,
    COMPRESSED,
    HEADER,
    ITEM_TYPES,
    LAST_NUMERIC,
    LOGICAL,
    MATRIX,
    OBJECT,
    OPAQUE,
    SPARSE,
    STRUCT,
    UTF8,
)
from .values import Opaque, Value, Variable, cell_of

_MAX_DEPTH = 40
# Only empty and sparse arrays can be longer than their bytes, and the empty ones not by much.
_MAX_EMPTY = 100_000
# So many bytes of each variable are read to find its name. That also verifies the checksum of a small one.
_PEEK = 4096
# At this byte, the header says where in the file the store begins.
_STORE_OFFSET = 116

_Element = tuple[int, memoryview]


class _Place(NamedTuple):
    start: int
    length: int
    compressed: bool
    unpacked: int


class Level5:
    def __init__(self, path: Path, header: bytes):
        self._path, self._order = path, "<" if header[126:128] == b"IM" else ">"
        self._header = header[:HEADER]
        self._places: dict[str, _Place] = {}  # of the last variable of each name

    def variables(self) -> Iterator[Variable]:
        """The unnamed one is the store that holds the content of all objects."""
        end = self._path.stat().st_size
        with self._path.open("rb") as file:
            place = HEADER
            while place < end:
                file.seek(place)
                tag = file.read(8)
                kind, length = struct.unpack(self._order + "II", tag)
                if place + 8 + length > end:
                    raise ValueError("an entry is longer than what is left")
                head, compressed = file.read(min(length, _PEEK)), kind == COMPRESSED
                head = zlib.decompressobj().decompress(head, _PEEK) if compressed else tag + head
                kind, unpacked = struct.unpack_from(self._order + "II", head)
                if kind != MATRIX:
                    raise ValueError("an entry is not an array")
                parts = list(islice(self._elements(memoryview(head)[8:]), 3))
                sort = self._flags(parts) & 0xFF
                where = _Place(place + 8, length, compressed, unpacked)
                is_container = sort in (CELL, STRUCT, OBJECT, OPAQUE)
                name = self._name(parts)
                self._places[name] = where
                yield Variable(name, unpacked, is_container, partial(self._unpack, where))
                place += 8 + length + (0 if compressed else -length % 8)

    def excerpt(self, name: str) -> bytes:
        """A .mat file with only this variable and the store."""
        variable, store = self._entry(name), self._entry("")
        header = bytearray(self._header)
        struct.pack_into(self._order + "Q", header, _STORE_OFFSET, HEADER + len(variable))
        return bytes(header) + variable + store

    def _entry(self, name: str) -> bytes:
        place = self._places[name]
        with self._path.open("rb") as file:
            file.seek(place.start - 8)
            return file.read(8 + place.length)

    def check_store(self, store: Value) -> None:
        """The store is a small .mat file inside a byte array. Raises if any of its sizes or types is impossible."""
        for kind, body in self._elements(memoryview(np.asarray(store, "u1").tobytes())[8:]):
            self._matrix(kind, body, 0)

    def _unpack(self, place: _Place) -> Value:
        with self._path.open("rb") as file:
            file.seek(place.start)
            body = memoryview(file.read(place.length))
        if place.compressed:
            # The checksum vouches for the length, which Octave states too low for objects.
            stream = zlib.decompressobj()
            body = memoryview(stream.decompress(body, 2 * place.unpacked + _PEEK))[8:]
            if not stream.eof:
                raise ValueError("a compressed entry does not end")
        return self._matrix(MATRIX, body, 0)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        place = 0
        while place < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, place)
            start, end = place + 8, place + 8 + size + -size % 8
            if kind >> 16:  # a small element shares its eight bytes with its tag
                kind, size, start, end = kind & 0xFFFF, kind >> 16, place + 4, place + 8
            if start + size > min(len(data), end):
                raise ValueError("an entry is longer than what is left")
            yield kind, data[start : start + size]
            place = end

    def _numbers(self, kind: int, body: memoryview) -> np.ndarray:
        return np.frombuffer(body, self._order + ITEM_TYPES[kind])

    def _flags(self, parts: list[_Element]) -> int:
        return int(self._numbers(*parts[0])[0])

    def _name(self, parts: list[_Element]) -> str:
        return bytes(parts[1 if self._flags(parts) & 0xFF == OPAQUE else 2][1]).decode()

    def _matrix(self, kind: int, body: memoryview, depth: int) -> Value:
        if kind != MATRIX or depth > _MAX_DEPTH:
            raise ValueError("an entry is not an array")
        if not body:
            return np.zeros((0, 0))
        elements = self._elements(body)
        parts = list(islice(elements, 3))
        flags = self._flags(parts)
        sort = flags & 0xFF
        if sort == OBJECT:
            name, fields = bytes(list(islice(elements, 1))[0][1]).decode(), []
            with contextlib.suppress(ValueError):  # Octave's are malformed, and get a refusal of their own
                rest, shape = list(elements), tuple(self._numbers(*parts[1]))
                fields = self._records(rest, [self._matrix(*part, depth + 1) for part in rest[2:]], shape)
            return Opaque(name, in_store=False, properties=fields[0] if fields else {})
        rest = list(elements)
        if sort > LAST_NUMERIC:
            self._matrix(*rest[-1], depth + 1)  # as a check only
            return Opaque(bytes(rest[0][1]).decode()) if sort == OPAQUE else Opaque("function_handle", in_store=False)
        shape = tuple(map(int, self._numbers(*parts[1])))
        if min(shape) < 0 or (sort != SPARSE and max(shape) > max(len(body), _MAX_EMPTY)):
            raise ValueError("an array has an impossible size")
        if sort == CHAR:
            return self._text(*rest[0], shape) if rest else []
        if sort in (CELL, STRUCT):
            values = [self._matrix(*part, depth + 1) for part in rest[2 * (sort == STRUCT) :]]
            return cell_of(values, shape) if sort == CELL else self._records(rest, values, shape)
        if sort == SPARSE:
            return self._sparse(rest, shape, flags)
        arrays = [self._numbers(*part) for part in rest]
        if len(arrays) != 1 + bool(flags & COMPLEX) or sort < SPARSE:
            raise ValueError("an array has the wrong parts")
        return (arrays[0] + 1j * arrays[1] if flags & COMPLEX else arrays[0]).reshape(shape, order="F")

    def _sparse(self, parts: list[_Element], shape: tuple[int, ...], flags: int) -> Value:
        from scipy.sparse import csc_matrix

        rows, starts = (self._numbers(*part).astype(int) for part in parts[:2])
        count = int(starts[-1])
        if flags & LOGICAL:  # MATLAB labels these bytes as doubles
            numbers = np.ones(len(rows))
        else:
            numbers = self._numbers(*parts[2]).astype(float)
            numbers = numbers + 1j * self._numbers(*parts[3]) if flags & COMPLEX else numbers
        sparse = csc_matrix((numbers[:count], rows[:count], starts), shape)
        sparse.check_format(full_check=True)
        return sparse

    def _text(self, kind: int, body: memoryview, shape: tuple[int, ...]) -> list[str]:
        """The shape counts UTF-16 units in MATLAB's files, characters in scipy's, and bytes in Octave's UTF-8."""
        units, rows = self._numbers(kind, body), shape[0]
        if not len(units):
            return []
        if kind == UTF8 and len(units) != np.prod(shape):
            units = np.frombuffer(bytes(body).decode().encode("utf-32-le"), "<u4")
        if len(units) != np.prod(shape):
            raise ValueError("a text has the wrong length")
        return [_decoded(units[row::rows]) for row in range(rows)]

    def _records(self, parts: list[_Element], values: list[Value], shape: tuple[int, ...]) -> list[dict[str, Value]]:
        width, packed = int(self._numbers(*parts[0])[0]), bytes(parts[1][1])
        fields = [packed[k : k + width].split(b"\0")[0].decode() for k in range(0, len(packed), max(width, 1))]
        if len(values) != len(fields) * np.prod(shape):
            raise ValueError("a struct lacks a field")
        count = len(fields)
        return [dict(zip(fields, values[k : k + count])) for k in range(0, len(values), max(count, 1))]


def _decoded(units: np.ndarray) -> str:
    raw = units.astype(f"<u{units.itemsize}").tobytes()
    if units.itemsize > 1:
        return raw.decode({2: "utf-16-le", 4: "utf-32-le"}[units.itemsize], "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
