"""The variables of a level 5 .mat file (-v6 and -v7).

MathWorks documents the format in "MAT-File Format". A file is a header and a row of elements. Each element is a tag,
with its data type and its length, and then its bytes. An array is an element that holds further ones: its flags, its
shape, its name and its content.

scipy's compiled reader is not used, because it trusts the sizes in a file and can crash on a corrupt one.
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

from .values import Opaque, Value, Variable, cell_of

HEADER = 128  # bytes before the first variable

# The data types of elements.
INT8 = 1
INT32 = 5
UINT32 = 6
DOUBLE = 9
MATRIX = 14
COMPRESSED = 15
UTF8 = 16
UTF16 = 17
_UTF32 = 18
# For each data type, the numpy type of its items.
_ITEM_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ITEM_TYPES |= {UTF8: "u1", UTF16: "u2", _UTF32: "u4"}

# The classes of arrays. Those from DOUBLE_CLASS to _LAST_NUMERIC hold plain numbers.
CELL = 1
STRUCT = 2
_OBJECT = 3
CHAR = 4
_SPARSE = 5
DOUBLE_CLASS = 6
_LAST_NUMERIC = 15
_OPAQUE = 17

# The bits of an array's flags. The lowest byte is its class.
_CLASS_BITS = 0xFF
_LOGICAL = 0x200
COMPLEX = 0x800

_MAX_DEPTH = 40
# Only empty and sparse arrays can be longer than their bytes, and the empty ones not by much.
_MAX_EMPTY = 100_000
# So many bytes of each variable are read to find its name. That also verifies the checksum of a small one.
_PEEK = 4096
# At this byte, the header says where in the file the store begins.
_STORE_OFFSET = 116

_Element = tuple[int, memoryview]  # its data type and its bytes


class _Place(NamedTuple):
    """Where a variable lies in the file."""

    start: int  # after its tag
    length: int
    compressed: bool
    unpacked: int  # its length without compression


class Level5:
    def __init__(self, path: Path, header: bytes):
        self._path = path
        self._order = "<" if header[126:128] == b"IM" else ">"
        self._header = header[:HEADER]
        self._places: dict[str, _Place] = {}  # of the last variable of each name

    def variables(self) -> Iterator[Variable]:
        """Yield the variables without unpacking them. The unnamed one is the store of all objects' content."""
        end = self._path.stat().st_size
        with self._path.open("rb") as file:
            place = HEADER
            while place < end:
                file.seek(place)
                tag = file.read(8)
                kind, length = struct.unpack(self._order + "II", tag)
                if place + 8 + length > end:
                    raise ValueError("an entry is longer than what is left")
                compressed = kind == COMPRESSED
                head = file.read(min(length, _PEEK))
                head = zlib.decompressobj().decompress(head, _PEEK) if compressed else tag + head
                kind, unpacked = struct.unpack_from(self._order + "II", head)
                if kind != MATRIX:
                    raise ValueError("an entry is not an array")
                parts = list(islice(self._elements(memoryview(head)[8:]), 3))
                array_class = self._flags(parts) & _CLASS_BITS
                where = _Place(place + 8, length, compressed, unpacked)
                is_container = array_class in (CELL, STRUCT, _OBJECT, _OPAQUE)
                name = self._name(parts)
                self._places[name] = where
                yield Variable(name, unpacked, is_container, partial(self._unpack, where))
                padding = 0 if compressed else -length % 8
                place += 8 + length + padding

    def excerpt(self, name: str) -> bytes:
        """Return a .mat file with only this variable and the store."""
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
            start = place + 8
            end = start + size + -size % 8
            if kind >> 16:  # a small element shares its eight bytes with its tag
                size = kind >> 16
                kind &= 0xFFFF
                start = place + 4
                end = place + 8
            if start + size > min(len(data), end):
                raise ValueError("an entry is longer than what is left")
            yield kind, data[start : start + size]
            place = end

    def _numbers(self, kind: int, body: memoryview) -> np.ndarray:
        return np.frombuffer(body, self._order + _ITEM_TYPES[kind])

    def _flags(self, parts: list[_Element]) -> int:
        return int(self._numbers(*parts[0])[0])

    def _name(self, parts: list[_Element]) -> str:
        has_shape = self._flags(parts) & _CLASS_BITS != _OPAQUE
        _, name = parts[2 if has_shape else 1]
        return bytes(name).decode()

    def _matrix(self, kind: int, body: memoryview, depth: int) -> Value:
        """Read an array of any class. `depth` counts the cells and structs around it."""
        if kind != MATRIX or depth > _MAX_DEPTH:
            raise ValueError("an entry is not an array")
        if not body:
            return np.zeros((0, 0))
        elements = self._elements(body)
        parts = list(islice(elements, 3))
        flags = self._flags(parts)
        array_class = flags & _CLASS_BITS
        if array_class == _OBJECT:
            return self._old_object(parts[1:], elements, depth)
        content = list(elements)
        if array_class > _LAST_NUMERIC:
            self._matrix(*content[-1], depth + 1)  # as a check only
            if array_class == _OPAQUE:
                return Opaque(bytes(content[0][1]).decode())
            return Opaque("function_handle", in_store=False)
        shape = tuple(map(int, self._numbers(*parts[1])))
        if min(shape) < 0 or (array_class != _SPARSE and max(shape) > max(len(body), _MAX_EMPTY)):
            raise ValueError("an array has an impossible size")
        return self._content(content, shape, flags, depth)

    def _content(self, parts: list[_Element], shape: tuple[int, ...], flags: int, depth: int) -> Value:
        """Read the elements that follow an array's name."""
        array_class = flags & _CLASS_BITS
        if array_class == CHAR:
            return self._text(*parts[0], shape) if parts else []
        if array_class == CELL:
            return cell_of([self._matrix(*part, depth + 1) for part in parts], shape)
        if array_class == STRUCT:
            return self._records(parts, shape, depth)
        if array_class == _SPARSE:
            return self._sparse(parts, shape, flags)
        arrays = [self._numbers(*part) for part in parts]
        is_complex = flags & COMPLEX
        if len(arrays) != (2 if is_complex else 1) or array_class < DOUBLE_CLASS:
            raise ValueError("an array has the wrong parts")
        numbers = arrays[0] + 1j * arrays[1] if is_complex else arrays[0]
        return numbers.reshape(shape, order="F")

    def _old_object(self, shape_and_name: list[_Element], content: Iterator[_Element], depth: int) -> Opaque:
        """An object of Octave or an old MATLAB is the name of its class, and then a struct."""
        classname = bytes(list(islice(content, 1))[0][1]).decode()
        records = []
        with contextlib.suppress(ValueError):  # Octave's are malformed, and get a refusal of their own
            parts = list(content)
            records = self._records(parts, tuple(self._numbers(*shape_and_name[0])), depth)
        return Opaque(classname, in_store=False, properties=records[0] if records else {})

    def _sparse(self, parts: list[_Element], shape: tuple[int, ...], flags: int) -> Value:
        from scipy.sparse import csc_matrix

        rows, starts = (self._numbers(*part).astype(int) for part in parts[:2])
        count = int(starts[-1])
        if flags & _LOGICAL:  # MATLAB labels these bytes as doubles
            numbers = np.ones(len(rows))
        else:
            numbers = self._numbers(*parts[2]).astype(float)
            numbers = numbers + 1j * self._numbers(*parts[3]) if flags & COMPLEX else numbers
        sparse = csc_matrix((numbers[:count], rows[:count], starts), shape)
        sparse.check_format(full_check=True)
        return sparse

    def _text(self, kind: int, body: memoryview, shape: tuple[int, ...]) -> list[str]:
        """The shape counts UTF-16 units in MATLAB's files, characters in scipy's, and bytes in Octave's UTF-8."""
        units = self._numbers(kind, body)
        rows = shape[0]
        if not len(units):
            return []
        if kind == UTF8 and len(units) != np.prod(shape):
            units = np.frombuffer(bytes(body).decode().encode("utf-32-le"), "<u4")
        if len(units) != np.prod(shape):
            raise ValueError("a text has the wrong length")
        return [_decoded(units[row::rows]) for row in range(rows)]

    def _records(self, parts: list[_Element], shape: tuple[int, ...], depth: int) -> list[dict[str, Value]]:
        """A struct is the width of its field names, those names padded to that width, and then the values."""
        values = [self._matrix(*part, depth + 1) for part in parts[2:]]
        width = int(self._numbers(*parts[0])[0])
        packed = bytes(parts[1][1])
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
