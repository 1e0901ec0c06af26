"""What the readers deliver, whatever the format."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard, Union

import numpy as np

from .._interface.errors import DrcValueError

if TYPE_CHECKING:
    from scipy.sparse import spmatrix

# No single variable is unpacked beyond this many bytes. A dense model of 5000 states fits.
MAX_UNPACKED = 256 * 2**20

# Numbers are arrays, text is a list of rows, a cell is an array of objects, and a struct is a list of dicts.
Value: TypeAlias = Union[np.ndarray, "spmatrix", list[str], list[dict[str, "Value"]], "Opaque"]
Fields: TypeAlias = Mapping[str, Value]


@dataclass(frozen=True)
class Opaque:
    """An object or a function handle."""

    classname: str
    in_store: bool = True  # as MATLAB's objects are; Octave's are not
    properties: Fields | None = None  # once mat-io has decoded them
    elements: tuple[Value, ...] = ()  # of an array of objects


class Variable(NamedTuple):
    name: str
    size: int  # in bytes, unpacked
    is_container: bool  # a struct, a cell or an object
    unpack: Callable[[], Value]


def records(value: Value | None) -> list[dict[str, Value]]:
    """The elements of a struct; none for anything else."""
    return [record for record in value if isinstance(record, dict)] if isinstance(value, list) else []


def first_record(value: Value | None) -> dict[str, Value]:
    """The fields of a struct's first element; none for anything else."""
    return next(iter(records(value)), {})


def is_cell(value: Value | None) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype == object


def shape_of(value: Value) -> tuple[int, ...]:
    return (len(value),) if isinstance(value, list) else getattr(value, "shape", ())


def require_size(size: int, what: str) -> None:
    if size > MAX_UNPACKED:
        raise DrcValueError(
            f"{what} unpacks to {size / 2**20:.0f} MB, above the limit of {MAX_UNPACKED // 2**20} MB for one variable"
        )


def cell_of(values: list[Value], shape: tuple[int, ...]) -> np.ndarray:
    """The values run down the columns."""
    cell = np.empty(len(values), object)
    for k, value in enumerate(values):
        cell[k] = value
    return cell.reshape(shape, order="F")
