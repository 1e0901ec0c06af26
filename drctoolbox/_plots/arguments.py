"""MATLAB's plot arguments: systems, each with an optional style, and then data."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar, cast, overload

from .._analysis.grids import Drawable
from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import nominal
from .._blocks.values import usample
from .._delays.model import as_model_with_delays
from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_flag
from .._models.arrays import Samples, members
from .._models.convert import is_system
from .._models.labels import checked_names
from .._models.lti import Model
from .old_forms import with_model_first

_SAMPLES = 20


_P = ParamSpec("_P")
_Data = TypeVar("_Data")


class Plot(Protocol[_P, _Data]):
    """For type checkers: several systems give a list."""

    @overload
    def __call__(self, one: Model, other: Model, /, *rest: _P.args, **options: _P.kwargs) -> list[_Data]: ...
    @overload
    def __call__(
        self, one: Model, style: str, other: Model, /, *rest: _P.args, **options: _P.kwargs
    ) -> list[_Data]: ...
    @overload
    def __call__(self, systems: Sequence[Model], /, *rest: _P.args, **options: _P.kwargs) -> list[_Data]: ...
    @overload
    def __call__(self, *arguments: _P.args, **options: _P.kwargs) -> _Data: ...


def plots(function: Callable[_P, _Data | list[_Data]]) -> Plot[_P, _Data]:
    known = [name for name in inspect.signature(function).parameters if name != "systems"]

    @wraps(function)
    def call(*args: _P.args, **options: _P.kwargs) -> _Data | list[_Data]:
        if unknown := [name for name in options if name not in known]:
            raise DrcTypeError(f"{function.__name__} has no option {unknown[0]!r}; its options are {', '.join(known)}")
        return function(*args, **options)

    return cast("Plot[_P, _Data]", call)


class Curve(NamedTuple):
    model: Drawable
    style: str
    label: str
    leader: Curve | None = None  # of a sample, which looks like that curve and returns no data
    twin: Curve | None = None  # the first of its list, which it looks like
    is_faint: bool = False
    default_label: str = ""  # for a legend that the user asks for, or that other curves bring


def parse(arguments: tuple[Any, ...], labels: Any, plot: bool, **data: Any) -> tuple[list[Curve], list[Any]]:
    """The systems, and the values of `data`, each given either after the systems or by keyword.

    The samples of uncertain models follow the systems given, if there is a plot.
    """
    rest: list[Any]
    rest, count = (
        list(arguments),
        sum(len(members(value) or [value]) for value in arguments if members(value) or is_system(value)),
    )
    if rest and isinstance(rest[0], (list, tuple)) and any(map(is_system, rest[0])):
        is_labelled = labels is not None and not isinstance(labels, str) and len(labels) == count
        rest[:1] = rest[0] if is_labelled or not members(rest[0]) else rest[:1]
    if not rest:
        raise DrcTypeError("at least one system is needed")
    rest = rest if members(rest[0]) else with_model_first(rest, [name for name, value in data.items() if value is None])
    first, pairs, groups = (members(rest[0]) or rest)[0], list[tuple[Drawable, str]](), []
    while rest and (not pairs or is_system(rest[0]) or members(rest[0])):
        given_system: Any = rest.pop(0)
        model, *others = members(given_system) or [given_system]
        if getattr(given_system, "Uncertainty", None) and as_flag(plot, "plot"):
            others = usample(given_system, _SAMPLES, rng=0).samples
        groups.append((others, given_system))
        model = as_drawable(model)
        _require_signals(model, list(data))
        pairs.append(
            (model, _style(str(rest.pop(0))) if rest and isinstance(rest[0], str) and "[" not in rest[0] else "")
        )
    if rest and len(pairs) == 1 and not is_system(first):
        warn(
            f"the first argument counts as a static gain, and what follows as {', '.join(data) or 'nothing'}. "
            "For MATLAB's (num, den), pass tf(num, den); for a gain, pass ss(gain)"
        )
    values = list(data.values())
    if len(rest) > len(values) or any(value is not None for value in values[: len(rest)]):
        raise DrcTypeError(f"after the systems and their styles come only {', '.join(data) or 'keywords'}, each once")
    values[: len(rest)] = rest
    given = checked_names([labels] if isinstance(labels, str) else labels, len(pairs), "labels")
    defaults = [f"sys{k + 1}" if len(pairs) > 1 else "" for k in range(len(pairs))]
    curves, samples = [], []
    for (G, style), label, name, (others, source) in zip(pairs, given, defaults, groups):
        is_faint = isinstance(source, Samples) and bool(others)
        first_curve = Curve(G, style, label or G.Name, is_faint=is_faint, default_label=name)
        curves.append(first_curve)
        if isinstance(source, Samples) or not members(source):
            samples += [Curve(as_drawable(other), "", "", first_curve, is_faint=True) for other in others]
        else:
            curves += [Curve(as_drawable(other), "", "", twin=first_curve) for other in others]
    return curves + samples, values


def _require_signals(model: Drawable, data: list[str]) -> None:
    """The names of a plot's `data` tell what it shows. With none it is the poles and zeros, which need no signals."""
    outputs, inputs = model.shape
    if data and not outputs:
        raise DrcValueError("sys has no outputs, so there is no response to show")
    if data and not inputs and "x0" not in data:
        raise DrcValueError("sys has no inputs, so it responds only to an initial state; use initial(sys, x0)")


def as_drawable(sys: object) -> Drawable:
    sys = nominal(sys)
    return sys if isinstance(sys, FrequencyResponse) else as_model_with_delays(sys)


def _style(text: str) -> str:
    if not re.fullmatch(r"(?:C\d+|[-.:,bgrcmykwov^<>1-48spP*hH+xXDd|_])*", text) and not _is_colour(text):
        raise DrcValueError(f"{text!r} is not a line style such as 'r--'; options are keywords here")
    return text


def _is_colour(text: str) -> bool:
    from matplotlib.colors import is_color_like

    return is_color_like(text)


def one_or_all(results: list[Any], curves: list[Curve]) -> Any:
    results = [result for result, curve in zip(results, curves) if curve.leader is None]
    return results[0] if len(results) == 1 else results


def common_shape(curves: list[Curve]) -> tuple[int, int]:
    return max(curve.model.shape[0] for curve in curves), max(curve.model.shape[1] for curve in curves)


def signal_titles(curves: list[Curve]) -> tuple[list[str], list[str]]:
    """Per output and per input, the first name given; an index where there are several signals and no name."""
    titles = []
    for axis, (count, letter) in enumerate(zip(common_shape(curves), "yu")):
        groups = [(curve.model.OutputName, curve.model.InputName)[axis] for curve in curves]
        fallback = [f"{letter}{k}" * (common_shape(curves) != (1, 1)) for k in range(count)]
        titles.append(
            [next((names[k] for names in groups if names[k : k + 1] > ("",)), fallback[k]) for k in range(count)]
        )
    return titles[0], titles[1]
