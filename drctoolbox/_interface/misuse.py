"""MATLAB gives ``K = lqr(...)`` the first result alone. Here K is the whole tuple, and its use says what to write."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn, TypeVar

import numpy as np

from .errors import DrcTypeError

_Class = TypeVar("_Class", bound=type)
# Those that a tuple does not have.
_ARITHMETIC = ("neg", "sub", "rsub", "truediv", "rtruediv", "pow", "float")


def _refusal(fields: tuple[str, ...], line: str) -> Callable[..., NoReturn]:
    def refuse(*_: object) -> NoReturn:
        raise DrcTypeError(f"this is the whole result ({', '.join(fields)}); write {line}, or unpack it")

    return refuse


def not_a_matrix(line: str) -> Callable[[_Class], _Class]:
    def decorate(result: _Class) -> _Class:
        refuse = _refusal(vars(result)["_fields"], line)

        def to_array(self: tuple[object, ...], dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
            return np.fromiter(self, object) if dtype == np.dtype(object) else refuse()

        for name, method in {"array": to_array, **dict.fromkeys(_ARITHMETIC, refuse)}.items():
            setattr(result, f"__{name}__", method)
        return result

    return decorate


def not_a_number(line: str) -> Callable[[_Class], _Class]:
    def decorate(result: _Class) -> _Class:
        refuse = _refusal(vars(result)["_fields"], line)

        def comparison(name: str) -> Callable[[tuple[float, ...], object], bool]:
            return lambda self, other: (getattr(tuple, name) if isinstance(other, tuple) else refuse)(self, other)

        for name in ("__lt__", "__le__", "__gt__", "__ge__"):
            setattr(result, name, comparison(name))
        for name in _ARITHMETIC:
            setattr(result, f"__{name}__", refuse)
        return result

    return decorate
