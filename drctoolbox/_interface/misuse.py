"""MATLAB gives ``K = lqr(...)`` the first result alone. Here K is the whole tuple, and its use says what to write."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn, TypeVar

import numpy as np

from .errors import DrcTypeError

_Class = TypeVar("_Class", bound=type)
# The operators that a tuple does not have.
_ARITHMETIC = ("neg", "sub", "rsub", "truediv", "rtruediv", "pow", "float")


def _refusal(fields: tuple[str, ...], line: str) -> Callable[..., NoReturn]:
    """Return a method that raises an error, which tells the user to write this line."""

    def refuse(*_: object) -> NoReturn:
        raise DrcTypeError(f"this is the whole result ({', '.join(fields)}); write {line}, or unpack it")

    return refuse


def not_a_matrix(line: str) -> Callable[[_Class], _Class]:
    """Let a result refuse arithmetic and conversion to an array of numbers. `line` is what to write instead."""

    def decorate(result: _Class) -> _Class:
        refuse = _refusal(vars(result)["_fields"], line)

        def to_array(self: tuple[object, ...], dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
            if dtype != np.dtype(object):
                refuse()
            return np.fromiter(self, object)

        result.__array__ = to_array  # type: ignore[attr-defined]
        for name in _ARITHMETIC:
            setattr(result, f"__{name}__", refuse)
        return result

    return decorate


def not_a_number(line: str) -> Callable[[_Class], _Class]:
    """Let a result refuse arithmetic and comparison with a number. `line` is what to write instead."""

    def decorate(result: _Class) -> _Class:
        refuse = _refusal(vars(result)["_fields"], line)

        def comparison(name: str) -> Callable[[tuple[float, ...], object], bool]:
            def compare(self: tuple[float, ...], other: object) -> bool:
                if not isinstance(other, tuple):
                    refuse()
                return getattr(tuple, name)(self, other)

            return compare

        for name in ("__lt__", "__le__", "__gt__", "__ge__"):
            setattr(result, name, comparison(name))
        for name in _ARITHMETIC:
            setattr(result, f"__{name}__", refuse)
        return result

    return decorate
