"""Models that are no LTI objects but share their algebra: uncertain and tunable models, and frequency-response data.

A connection treats every state alike, whatever operator stands behind it. So a guest passes the signals around its
blocks off as states, called ports, and the ordinary connections carry them along with the states' names.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import ParamSpec, TypeVar

import numpy as np

from .._errors import DrcTypeError
from .lti import LTI, Model

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_TAKE_COLLECTIONS = ("block", "connect", "sysic")


class Guest(Model):
    """Where guests of several kinds meet, the one of the highest `_rank` does the work."""

    _rank: int

    @classmethod
    def _connected(cls, call: Call) -> object:
        raise NotImplementedError

    def _as_lti(self, name: str) -> LTI:
        """For a function that needs an ordinary model. Raises a DrcError if there is none."""
        raise NotImplementedError

    def _nominal(self) -> Model | np.ndarray | complex:
        return self


class Call:
    """A call of a connection, whose operands may sit in lists and dicts."""

    def __init__(self, function: Callable[..., object], args: tuple[object, ...], kwargs: Mapping[str, object]):
        self.function, self.name, self._args, self._kwargs = function, function.__name__, args, kwargs

    def operands(self) -> Iterator[object]:
        return leaves((self._args, self._kwargs))

    def positional(self) -> list[object]:
        return [*self._args, *self._kwargs.values()]

    def with_operands(self, convert: Callable[[object], object]) -> object:
        """The result, after converting every operand."""
        args = (_mapped(convert, value) for value in self._args)
        return self.function(*args, **{name: _mapped(convert, value) for name, value in self._kwargs.items()})


def leaves(value: object) -> Iterator[object]:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if type(value) in (list, tuple) or isinstance(value, Mapping):
        for part in value.values() if isinstance(value, Mapping) else value:  # type: ignore[attr-defined]
            if not isinstance(part, (int, float)):
                yield from leaves(part)
    else:
        yield value


def _mapped(convert: Callable[[object], object], value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _mapped(convert, part) for name, part in value.items()}
    if type(value) is list or type(value) is tuple:
        return [_mapped(convert, part) for part in value]
    return convert(value)


def holds_guest(value: object) -> bool:
    return any(isinstance(part, Guest) for part in leaves(value))


def _joined(operand: object) -> object:
    """A nested list with guests among its entries is a matrix."""
    from .connections import block  # it is a host itself

    is_matrix = isinstance(operand, (list, np.ndarray)) and holds_guest(operand)
    return block(_mapped(lambda entry: entry, operand)) if is_matrix else operand  # type: ignore[arg-type]


def hosts(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a connection take guests. Its result is then a guest too."""

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        guests = [part for part in leaves((args, kwargs)) if isinstance(part, Guest)]
        if not guests:
            return function(*args, **kwargs)
        if function.__name__ not in _TAKE_COLLECTIONS:
            args = tuple(map(_joined, args))  # type: ignore[assignment]
        return max(guests, key=lambda guest: guest._rank)._connected(Call(function, args, kwargs))  # type: ignore[return-value]

    return call


def on_nominal(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Give a function the nominal value of an uncertain model, as MATLAB does."""

    def nominal(value: object) -> object:
        return value._nominal() if isinstance(value, Guest) else value

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return function(*map(nominal, args), **{name: nominal(value) for name, value in kwargs.items()})  # type: ignore[arg-type]

    return call


class Named(dict[str, _Result]):
    """A dict that also works as MATLAB's struct does, with a dot."""

    def __getattr__(self, name: str) -> _Result:
        if name not in self:
            raise _NoFieldError(f"there is no {name!r}, only {', '.join(self) or 'nothing'}")
        return self[name]


class _NoFieldError(DrcTypeError, AttributeError):
    pass
