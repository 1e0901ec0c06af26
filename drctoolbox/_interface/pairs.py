"""MATLAB's name and value pairs, as in ``stepinfo(G, "SettlingTimeThreshold", 0.05)``."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import ParamSpec, TypeVar, cast

from .errors import DrcTypeError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# It stands for the value of a last name that has none, since None is a value.
_NO_VALUE = object()


def takes_pairs(
    **synonyms: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Let trailing positional pairs name any optional parameter, in any case. Other names are refused.

    `synonyms` maps MATLAB's names to ours. They work as keywords too.
    """

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        signature = _Signature(function, synonyms)

        @functools.wraps(function)
        def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            return cast(Callable[..., _Result], function)(**signature.bind(args, kwargs))

        return call

    return decorate


class _Signature:
    """The parameters of a function, and the names by which a user may give them."""

    def __init__(self, function: Callable[..., object], synonyms: dict[str, str]):
        parameters = inspect.signature(function).parameters.values()
        self._function_name = function.__name__
        self._positional = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        self._options = {p.name: p.name for p in parameters if p.default is not p.empty} | synonyms
        # An option is known in lower case, and every parameter by its exact name.
        self._known = {name.lower(): target for name, target in self._options.items()}
        self._known |= {p.name: p.name for p in parameters}

    def bind(self, args: Sequence[object], kwargs: Mapping[str, object]) -> dict[str, object]:
        """Return all arguments by the names of their parameters."""
        start = next((k for k in range(1, len(args)) if self._starts_a_pair(k, args[k])), len(args))
        if start > len(self._positional):
            raise self._refusal(f"takes at most {len(self._positional)} arguments before its options")
        named = {p.name: value for p, value in zip(self._positional, args[:start])}
        pairs = zip_longest(args[start::2], args[start + 1 :: 2], fillvalue=_NO_VALUE)
        for name, value in [*pairs, *kwargs.items()]:
            parameter = self._parameter_named(name)
            if value is _NO_VALUE:
                raise self._refusal(f"got no value for {name!r}")
            if parameter in named:
                raise self._refusal(f"got two values for {name!r}")
            named[parameter] = value
        return named

    def _starts_a_pair(self, position: int, value: object) -> bool:
        """Any word does, unless it stands where a string is expected and is not the name of an option."""
        if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z]\w*", value):
            return False
        expects_string = position < len(self._positional) and isinstance(self._positional[position].default, str)
        return value.lower() in self._known or not expects_string

    def _parameter_named(self, name: object) -> str:
        if isinstance(name, str):
            for spelling in (name, name.lower()):
                if spelling in self._known:
                    return self._known[spelling]
        raise self._refusal(f"has no option {name!r}")

    def _refusal(self, problem: str) -> DrcTypeError:
        return DrcTypeError(f"{self._function_name} {problem}; its options are {', '.join(self._options)}")
