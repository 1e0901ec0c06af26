"""A tunable parameter, as MATLAB's param.Continuous."""

from __future__ import annotations

from typing import Generic, Protocol, TypeVar

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, shape_text
from .._interface.types import Matrix
from .._linalg.arrays import Array

_FIELDS = ("Value", "Free", "Minimum", "Maximum")


_Value = TypeVar("_Value", float, Array)
_Read = TypeVar("_Read", covariant=True)


class Settable(Protocol[_Read]):
    """For type checkers: an attribute that is read as this type, and set to any numbers."""

    def __get__(self, owner: object, kind: type) -> _Read: ...

    def __set__(self, owner: object, value: Matrix) -> None: ...


class Parameter(Generic[_Value]):
    """``Value``, ``Free``, ``Minimum`` and ``Maximum``, each a number or an array, to be set whole or by entry."""

    Value: Settable[_Value]
    Free: Settable[_Value]
    Minimum: Settable[_Value]
    Maximum: Settable[_Value]

    def __init__(self, name: str, value: _Value, free: Matrix = True, minimum: float = -np.inf):
        vars(self).update(Name=name, _shape=np.shape(value))
        self.Value, self.Free, self.Minimum, self.Maximum = value, free, minimum, np.inf

    def __setattr__(self, field: str, given: Matrix) -> None:
        name, shape = f"{vars(self)['Name']}.{field}", vars(self)["_shape"]
        if field not in _FIELDS:
            raise DrcTypeError(f"{name} does not exist; a parameter has {', '.join(_FIELDS)}")
        array = as_array(given, name, allow_inf=field in _FIELDS[2:])
        if array.size != 1 and array.squeeze().shape != np.empty(shape).squeeze().shape:
            raise DrcValueError(f"{name} must be one number or of shape {shape}, but is {shape_text(array)}")
        array = (np.full(shape, array.item()) if array.size == 1 else array.reshape(shape)).astype(
            bool if field == "Free" else float
        )
        vars(self)[field] = array if shape else array.item()

    def _columns(self) -> Array:
        """The four fields, a row each."""
        return np.array([np.ravel(getattr(self, field)) for field in _FIELDS], float)

    def __repr__(self) -> str:
        return f"Parameter({', '.join(f'{field}={np.array(getattr(self, field)).tolist()}' for field in _FIELDS)})"
