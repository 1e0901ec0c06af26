"""Functions that take the nominal value of an uncertain model, as MATLAB's do. All others refuse one."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar, cast

from .._models.lti import Model
from .model import Generalized

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def nominal(value: object) -> object:
    if isinstance(value, Generalized):
        return value._nominal()
    return value.NominalValue if isinstance(value, Model) and hasattr(value, "Uncertainty") else value  # type: ignore[attr-defined]


def on_nominal(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @wraps(function)
    def call(*args: object, **kwargs: object) -> _Result:
        plain = cast(Callable[..., _Result], function)
        return plain(*map(nominal, args), **{name: nominal(value) for name, value in kwargs.items()})

    return call
