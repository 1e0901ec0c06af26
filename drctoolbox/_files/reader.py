"""A .mat file as a mapping whose variables are unpacked only when they are asked for."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .._interface.errors import DrcError, DrcValueError
from . import mat_io, version_4, version_7_3
from .level_5 import HEADER, Level5
from .values import Value, Variable, require_size

_HDF5 = b"\x89HDF\r\n\x1a\n"
# MATLAB puts its own header into a block of this length before the HDF5 data.
_USER_BLOCK = 512
_DAMAGE = (ValueError, LookupError, TypeError, OSError, struct.error, zlib.error, MemoryError, ArithmeticError)


@contextmanager
def _reading() -> Iterator[None]:
    """Turn whatever a damaged file makes a reader raise into one error."""
    try:
        with np.errstate(all="raise"):
            yield
    except DrcError:
        raise
    except (*_DAMAGE, RuntimeError, AttributeError) as error:  # the last two come from a damaged HDF5 tree
        raise DrcValueError(f"it is cut short or corrupt ({error})") from None


class Workspace(Mapping[str, Value]):
    def __init__(self, path: Path):
        try:
            with path.open("rb") as file:
                head = file.read(2000)
        except (OSError, ValueError) as error:
            raise DrcValueError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
        self._path = path
        self._level_5: Level5 | None = None
        self._unpacked: dict[str, Value] = {}
        with _reading():
            found = self._list_variables(head)
        # A later variable replaces an earlier one of the same name, as if they were assigned in turn.
        self.variables: dict[str, Variable] = {variable.name: variable for variable in found}
        self._has_repeats = len(self.variables) < len(found)
        self._store = self.variables.pop("", None)

    def _list_variables(self, head: bytes) -> list[Variable]:
        """Tell the format by the first bytes of the file."""
        if head[_USER_BLOCK:].startswith(_HDF5):
            return version_7_3.variables(self._path)
        _refuse_other_formats(self._path, head)
        if 0 in head[:4]:  # level 4 begins with a small integer, and level 5 with text
            return list(version_4.variables(self._path))
        self._level_5 = Level5(self._path, head)
        return list(self._level_5.variables())

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def __len__(self) -> int:
        return len(self.variables)

    def __contains__(self, name: object) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> Value:
        return self._unpack(name)

    def _unpack(self, name: str) -> Value:
        variable = self.variables[name]
        if name not in self._unpacked:
            require_size(variable.size, repr(name))
            with _reading():
                self._unpacked[name] = variable.unpack()
        return self._unpacked[name]

    def unpack_all(self) -> None:
        """For this package's own files: every checksum is verified, and no limit keeps a saved model out."""
        self.variables = {name: variable._replace(size=0) for name, variable in self.variables.items()}
        for name in self.variables:
            self._unpack(name)

    def with_objects(self, name: str, raw: bool = True) -> Value:
        """The variable with its objects decoded. mat-io sees only what has passed this package's own reader."""
        self._unpack(name)
        if self._store is None:
            raise DrcValueError("it is cut short: the content of its objects is missing")
        require_size(self._store.size, "the content of its objects")
        if self._level_5:
            with _reading():
                self._level_5.check_store(self._store.unpack())
        if not (self._level_5 and self._has_repeats):
            return mat_io.decoded(self._path, name, raw)
        with TemporaryDirectory() as folder:  # mat-io would take the first variable of that name
            excerpt = Path(folder, "excerpt.mat")
            excerpt.write_bytes(self._level_5.excerpt(name))
            return mat_io.decoded(excerpt, name, raw)


def _refuse_other_formats(path: Path, head: bytes) -> None:
    resave = "s = load('{}'); save('-v7', 'model.mat', '-struct', 's')".format(path.name.replace("'", "''"))
    if head.startswith(b"MATLAB 7.3"):
        raise DrcValueError("it is a v7.3 file that is cut short or corrupt")
    if head[126:128] in (b"IM", b"MI"):
        return
    if head.startswith((b"Octave-1-", b"\x1f\x8b", _HDF5)) or b"# name:" in head.replace(b"\0", b""):
        raise DrcValueError(f"it is in Octave's own text, binary or HDF5 format. In Octave, run: {resave}")
    if len(head) < HEADER and (head.startswith(b"MATLAB") or len(head) < 20):
        raise DrcValueError(f"it is {'cut short' if head else 'empty'}")
    if 0 not in head[:4]:
        raise DrcValueError("it is not a .mat file, or its header is corrupt")
