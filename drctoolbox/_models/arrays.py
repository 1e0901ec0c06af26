"""Lists of models, which stand for MATLAB's arrays of models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
    """Return the models of an array of models, or None for anything else. A list of parameters is a matrix."""
    if isinstance(value, Samples):
        return value.samples if isinstance(value.samples, list) else [value.samples]
    is_list = isinstance(value, (list, tuple)) and not hasattr(value, "_fields")
    entries = list(cast(Sequence[Model], value)) if is_list else []
    if entries and all(is_system(entry) and not _is_parameter(entry) for entry in entries):
        return entries
    return None


def _is_parameter(value: object) -> bool:
    return isinstance(value, Model) and value._is_static and not isinstance(value, LTI)


def over_arrays(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let arrays of models among the arguments give an array of results. An array of one model is repeated."""
    plain = cast(Callable[..., _Result], function)

    @wraps(function)
    def call(*args: object, **kwargs: object) -> _Result:
        arrays = [members(given) for given in args]
        counts = {len(array) for array in arrays if array}
        if not counts:
            return plain(*args, **kwargs)
        if len(counts - {1}) > 1:
            raise DrcValueError(f"arrays of models must be equally long, but these have {sorted(counts)} members")
        results = []
        for k in range(max(counts)):
            own_args = [array[k % len(array)] if array else given for array, given in zip(arrays, args)]
            results.append(plain(*own_args, **kwargs))
        return cast(_Result, _packed_like(args, results))

    return call


def _packed_like(arguments: Sequence[object], results: Sequence[object]) -> object:
    """Return the results in the same kind of array as the arguments came in."""
    for given in arguments:
        if isinstance(given, Samples):
            return given._replace(samples=results if isinstance(given.samples, list) else results[0])
    if any(isinstance(given, ModelList) for given in arguments):
        return ModelList(cast(list[Model], results))
    return results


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
