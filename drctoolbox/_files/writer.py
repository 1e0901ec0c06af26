"""Variables into a level 5 .mat file. scipy's writer stores non-ASCII text in a form that Octave cuts short."""

from __future__ import annotations

import contextlib
import os
import shutil
import struct
import uuid
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._interface.errors import DrcFileError
from .codes import CELL, CHAR, COMPLEX, COMPRESSED, DOUBLE, DOUBLE_CLASS, INT8, INT32, MATRIX, STRUCT, UINT32, UTF16


def write_variables(path: Path, variables: dict[str, Any]) -> None:
    """Strings, dicts (structs), nested lists (cells) and real arrays. The old file stays whole unless all succeeds."""
    header = b"MATLAB 5.0 MAT-file, written by drctoolbox".ljust(116) + bytes(8) + b"\x00\x01IM"
    # Compression brings a checksum with it.
    bodies = [zlib.compress(_encoded(value, name)) for name, value in variables.items()]
    data = header + b"".join(struct.pack("<II", COMPRESSED, len(body)) + body for body in bodies)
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
    if 0 < len(body) <= 4:
        return struct.pack("<HH", kind, len(body)) + body.ljust(4, b"\0")
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def _encoded(value: Any, name: str = "") -> bytes:
    flags: int
    if isinstance(value, str):  # UTF-16 is the one encoding that MATLAB and Octave both read
        text = value.encode("utf-16-le", "replace")
        flags, shape, body = CHAR, (int(bool(text)), len(text) // 2), _element(UTF16, text)
    elif isinstance(value, dict):
        names = _element(INT32, struct.pack("<i", 32)) + _element(
            INT8, b"".join(key.encode().ljust(32, b"\0") for key in value)
        )
        flags, shape, body = STRUCT, (1, 1), names + b"".join(map(_encoded, value.values()))
    elif isinstance(value, list):
        columns = list(zip(*value))
        flags, shape, body = (
            CELL,
            (len(value), len(columns)),
            b"".join(_encoded(x) for column in columns for x in column),
        )
    else:
        array = np.atleast_2d(value)
        parts = (array.real, array.imag) if np.iscomplexobj(array) else (array,)
        flags, shape = DOUBLE_CLASS | COMPLEX * (len(parts) - 1), (array.shape[0], array.shape[1])
        body = b"".join(_element(DOUBLE, part.astype("<f8").tobytes("F")) for part in parts)
    head = (
        _element(UINT32, struct.pack("<II", flags, 0))
        + _element(INT32, struct.pack("<ii", *shape))
        + _element(INT8, name.encode())
    )
    return _element(MATRIX, head + body)
