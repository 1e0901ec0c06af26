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
@readable("Random samples of an uncertain model", samples="models", values="values of the blocks")
class Samples(NamedTuple):
    """Arithmetic and connections apply to each sample."""

    samples: list[Any] | Any  # without a count, one of each
    values: list[Any] | Any


class ModelList(list[Model]):
    """What arithmetic on a list of models gives. Further arithmetic applies to each member too."""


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
        if drawn:
            return cast(_Result, drawn._replace(samples=results if isinstance(drawn.samples, list) else results[0]))
        if any(isinstance(given, ModelList) for given in args):
            return cast(_Result, ModelList(cast(list[Model], results)))
        return cast(_Result, results)

    return call


def _operator(name: str, reflected: bool) -> Callable[[object, object], Model]:
    apply = over_arrays(lambda left, right: OPERATORS[name](left, right))
    return lambda self, other: apply(other, self) if reflected else apply(self, other)


def _apply_arithmetic_to_members(kind: type) -> None:
    names = {"add": "add", "sub": "subtract", "mul": "multiply", "matmul": "multiply", "truediv": "divide"}
    methods: dict[str, object] = {"__neg__": lambda self: -1 * self, "__array_ufunc__": None}
    for method, name in names.items():
        methods[f"__{method}__"] = methods[f"__i{method}__"] = _operator(name, reflected=False)
        methods[f"__r{method}__"] = _operator(name, reflected=True)
    for method, function in methods.items():
        setattr(kind, method, function)


_apply_arithmetic_to_members(Samples)
_apply_arithmetic_to_members(ModelList)
