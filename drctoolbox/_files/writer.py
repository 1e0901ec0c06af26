"""Variables into a level 5 .mat file. scipy's writer stores non-ASCII text in a form that Octave cuts short."""

from __future__ import annotations

import contextlib
import os
import shutil
import struct
import uuid
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._interface.errors import DrcFileError
from .level_5 import CELL, CHAR, COMPLEX, COMPRESSED, DOUBLE, DOUBLE_CLASS, INT8, INT32, MATRIX, STRUCT, UINT32, UTF16

# Each name of a struct's field is padded to this many bytes.
_FIELD_NAME_WIDTH = 32


def write_variables(path: Path, variables: Mapping[str, object]) -> None:
    """Write strings, dicts (as structs), nested lists (as cells) and arrays."""
    header = b"MATLAB 5.0 MAT-file, written by drctoolbox".ljust(116) + bytes(8) + b"\x00\x01IM"
    # Compression brings a checksum with it.
    bodies = [zlib.compress(_encoded(value, name)) for name, value in variables.items()]
    data = header + b"".join(struct.pack("<II", COMPRESSED, len(body)) + body for body in bodies)
    _replace_file(path, data)


def _replace_file(path: Path, data: bytes) -> None:
    """Write a temporary file and rename it, so that the old file stays whole unless all succeeds."""
    temporary = None
    try:
        target = Path(os.path.realpath(path))
        with contextlib.suppress(FileNotFoundError):
            target.stat()  # refuses a loop of links, which os.replace would overwrite
        temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except (OSError, ValueError) as error:
        raise DrcFileError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None
    finally:
        with contextlib.suppress(OSError):
            if temporary:
                temporary.unlink()


def _element(kind: int, body: bytes) -> bytes:
    """Put a tag before the bytes, and pad to a multiple of eight. Up to four bytes fit into the tag itself."""
    if 0 < len(body) <= 4:
        return struct.pack("<HH", kind, len(body)) + body.ljust(4, b"\0")
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def _encoded(value: object, name: str = "") -> bytes:
    if isinstance(value, str):  # UTF-16 is the one encoding that MATLAB and Octave both read
        text = value.encode("utf-16-le", "replace")
        rows = 1 if text else 0
        return _array(CHAR, (rows, len(text) // 2), name, _element(UTF16, text))
    if isinstance(value, dict):
        width = _element(INT32, struct.pack("<i", _FIELD_NAME_WIDTH))
        field_names = _element(INT8, b"".join(key.encode().ljust(_FIELD_NAME_WIDTH, b"\0") for key in value))
        return _array(STRUCT, (1, 1), name, width + field_names + b"".join(map(_encoded, value.values())))
    if isinstance(value, list):
        columns = list(zip(*value))
        cells = b"".join(_encoded(cell) for column in columns for cell in column)
        return _array(CELL, (len(value), len(columns)), name, cells)
    matrix = np.atleast_2d(np.asarray(value))
    if np.iscomplexobj(matrix):
        return _array(DOUBLE_CLASS | COMPLEX, matrix.shape[:2], name, _doubles(matrix.real) + _doubles(matrix.imag))
    return _array(DOUBLE_CLASS, matrix.shape[:2], name, _doubles(matrix))


def _doubles(matrix: np.ndarray) -> bytes:
    return _element(DOUBLE, matrix.astype("<f8").tobytes("F"))


def _array(flags: int, shape: tuple[int, ...], name: str, content: bytes) -> bytes:
    parts = [
        _element(UINT32, struct.pack("<II", flags, 0)),
        _element(INT32, struct.pack("<ii", *shape)),
        _element(INT8, name.encode()),
        content,
    ]
    return _element(MATRIX, b"".join(parts))
