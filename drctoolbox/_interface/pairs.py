"""MATLAB's name and value pairs, as in ``stepinfo(G, "SettlingTimeThreshold", 0.05)``."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

from .errors import DrcTypeError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def takes_pairs(
    **synonyms: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Let trailing positional pairs name any optional parameter, in any case. Other names are refused.

    `synonyms` maps MATLAB's names to ours. They work as keywords too.
    """

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        parameters = inspect.signature(function).parameters.values()
        positional = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        options = {p.name: p.name for p in parameters if p.default is not p.empty} | synonyms
        known = {name.lower(): target for name, target in options.items()} | {p.name: p.name for p in parameters}

        def starts_a_pair(k: int, value: object) -> bool:
            if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z]\w*", value):
                return False
            return value.lower() in known or k >= len(positional) or not isinstance(positional[k].default, str)

        def refusal(problem: str) -> DrcTypeError:
            return DrcTypeError(f"{function.__name__} {problem}; its options are {', '.join(options)}")

        @functools.wraps(function)
        def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            start = next((k for k in range(1, len(args)) if starts_a_pair(k, args[k])), len(args))
            if start > len(positional):
                raise refusal(f"takes at most {len(positional)} arguments before its options")
            named: dict[str, object] = {p.name: value for p, value in zip(positional, args[:start])}
            for name, value in [*zip(args[start::2], [*args[start + 1 :: 2], refusal]), *kwargs.items()]:
                target = known.get(name) or known.get(name.lower()) if isinstance(name, str) else None
                if target is None:
                    raise refusal(f"has no option {name!r}")
                if value is refusal or target in named:
                    raise refusal(f"got {'no value' if value is refusal else 'two values'} for {name!r}")
                named[target] = value
            return cast(Callable[..., _Result], function)(**named)

        return call

    return decorate
