"""For type checkers: the kind of model that an operation gives, for the kinds that it gets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeAlias, TypeVar, cast, overload

from .._interface.types import AnyModel, ForeignSystem, Numbers, System
from .lti import LTI, Kind, Leader, Lower, Model, TransferFunction

_P = ParamSpec("_P")
_Result = TypeVar("_Result", covariant=True)
Same = TypeVar("Same", bound=LTI)


class Outer(AnyModel, Protocol[_Result]):
    """A model that is not LTI. Any connection with it gives this result."""

    def _as_result(self) -> _Result: ...


Ordinary: TypeAlias = LTI | ForeignSystem | Numbers
Operand: TypeAlias = Ordinary | Outer[Kind]


class Joining(Protocol[_P]):
    """A connection of two systems, such as `series`. Its result has the kind of the one that leads."""

    @overload
    def __call__(self, a: Leader[Kind, Lower], b: Lower = ..., /, *rest: _P.args, **options: _P.kwargs) -> Kind: ...
    @overload
    def __call__(self, a: Lower, b: Leader[Kind, Lower], /, *rest: _P.args, **options: _P.kwargs) -> Kind: ...
    @overload
    def __call__(self, a: Ordinary, b: Ordinary = ..., /, *rest: _P.args, **options: _P.kwargs) -> LTI: ...
    @overload
    def __call__(self, *operands: System, **named: System) -> Model: ...


class Keeping(Protocol[_P]):
    """A function of one system, such as `c2d`, whose result has the kind of that system."""

    @overload
    def __call__(self, sys: TransferFunction, *rest: _P.args, **options: _P.kwargs) -> TransferFunction: ...
    @overload
    def __call__(self, sys: Same, *rest: _P.args, **options: _P.kwargs) -> Same: ...
    @overload
    def __call__(self, sys: Ordinary, *rest: _P.args, **options: _P.kwargs) -> LTI: ...
    @overload
    def __call__(self, sys: System, *rest: _P.args, **options: _P.kwargs) -> Model: ...


def joins(function: Callable[Concatenate[System, System, _P], Model]) -> Joining[_P]:
    """Declare a function to be `Joining`. Nothing changes at run time."""
    return cast("Joining[_P]", function)


def keeps_kind(function: Callable[Concatenate[System, _P], Model]) -> Keeping[_P]:
    """Declare a function to be `Keeping`. Nothing changes at run time."""
    return cast("Keeping[_P]", function)
