"""Lists of models, which stand for MATLAB's arrays of models."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

from .._interface.display import readable
from .._interface.errors import DrcValueError
from .._interface.misuse import not_a_matrix
from .convert import is_system
from .lti import LTI, OPERATORS, Model

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@not_a_matrix("usample(...).samples")
@readable
class Samples(NamedTuple):
    """Arithmetic and connections apply to each sample."""

    samples: list[Any] | Any  # without a count, one of each
    values: list[Any] | Any


def members(value: object) -> list[Model] | None:
    """None unless it is an array of models. A list of parameters is a matrix."""
    if isinstance(value, Samples):
        return value.samples if isinstance(value.samples, list) else [value.samples]
    if not isinstance(value, (list, tuple)) or hasattr(value, "_fields") or not value or not all(map(is_system, value)):
        return None
    return None if any(isinstance(G, Model) and G._is_static and not isinstance(G, LTI) for G in value) else list(value)


def over_arrays(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Arrays among the arguments give an array of results."""

    @wraps(function)
    def call(*args: object, **kwargs: object) -> _Result:
        plain, arrays = cast(Callable[..., _Result], function), list(map(members, args))
        if not (counts := {len(array) for array in arrays if array}):
            return plain(*args, **kwargs)
        if len(counts - {1}) > 1:
            raise DrcValueError(f"arrays of models must be equally long, but these have {sorted(counts)} members")
        rows = (
            [array[k % len(array)] if array else given for array, given in zip(arrays, args)]
            for k in range(max(counts))
        )
        results = [plain(*row, **kwargs) for row in rows]
        drawn = next((given for given in args if isinstance(given, Samples)), None)
        return cast(
            _Result,
            drawn._replace(samples=results if isinstance(drawn.samples, list) else results[0]) if drawn else results,
        )

    return call


def _operator(name: str, reflected: bool) -> Callable[[Samples, object], Model]:
    apply = over_arrays(lambda left, right: OPERATORS[name](left, right))
    return lambda self, other: apply(other, self) if reflected else apply(self, other)


for _method, _name in {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "matmul": "multiply",
    "truediv": "divide",
}.items():
    setattr(Samples, f"__{_method}__", _operator(_name, False))
    setattr(Samples, f"__r{_method}__", _operator(_name, True))
for _method, _value in {"__neg__": lambda self: -1 * self, "__array_ufunc__": None}.items():
    setattr(Samples, _method, _value)
