"""MATLAB's plot arguments: systems, each with an optional style, and then data.

Every plot function calls `parse`, which turns its arguments into curves, and ends with `one_or_all`.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from functools import wraps
from itertools import takewhile, zip_longest
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar, cast, overload

import numpy as np

from .._analysis.grids import Drawable
from .._blocks.constructors import tf
from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import nominal
from .._blocks.values import usample
from .._delays.model import as_model_with_delays
from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_array, as_flag
from .._interface.types import PlotArgument, SignalNames
from .._models.arrays import Samples, members
from .._models.constructors import state_space
from .._models.convert import is_system
from .._models.labels import Names, checked_names
from .._models.lti import Model
from .._models.text import shown_names

# An uncertain model is drawn with this many random samples.
_SAMPLES = 20
# Rising coefficients beyond this many are no denominator that anybody types.
_MAX_COEFFICIENTS = 10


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
    """Let a plot function refuse an unknown option with a list of those that it has."""
    known = [name for name in inspect.signature(function).parameters if name != "systems"]

    @wraps(function)
    def call(*args: _P.args, **options: _P.kwargs) -> _Data | list[_Data]:
        if unknown := [name for name in options if name not in known]:
            raise DrcTypeError(f"{function.__name__} has no option {unknown[0]!r}; its options are {', '.join(known)}")
        return function(*args, **options)

    return cast("Plot[_P, _Data]", call)


class Curve(NamedTuple):
    """A model, and how it is drawn."""

    model: Drawable
    style: str = ""
    label: str = ""
    leader: Curve | None = None  # a sample looks like this curve, and returns no data
    twin: Curve | None = None  # a later member of a list looks like this one, the first
    is_faint: bool = False
    default_label: str = ""  # for a legend that the user asks for, or that other curves bring


class _GivenSystem(NamedTuple):
    """One argument that stands for a system, or for an array of them."""

    model: Drawable  # the nominal model, or the first of the array
    style: str
    others: list[Model]  # the samples of an uncertain model, or the rest of the array
    is_list: bool  # the others are models in their own right, and not samples
    is_faint: bool  # the first model is itself only a sample


def parse(
    arguments: Sequence[PlotArgument], labels: SignalNames | None, plot: bool, **data: object
) -> tuple[list[Curve], list[Any]]:
    """Return the curves, and the values of `data`, each of which is given after the systems or by keyword.

    The samples of uncertain models come last among the curves. They are drawn only if there is a plot.
    """
    rest = _with_first_list_unpacked(arguments, labels)
    if not rest:
        raise DrcTypeError("at least one system is needed")
    if not members(rest[0]):
        rest = _with_model_first(rest, missing=[name for name, value in data.items() if value is None])
    starts_with_gain = not _is_systems(rest[0])
    systems = [_pop_system(rest, plot, list(data))]
    while rest and _is_systems(rest[0]):
        systems.append(_pop_system(rest, plot, list(data)))
    if starts_with_gain and len(systems) == 1 and rest:
        warn(
            f"the first argument counts as a static gain, and what follows as {', '.join(data) or 'nothing'}. "
            "For MATLAB's (num, den), pass tf(num, den); for a gain, pass ss(gain)"
        )
    values = _data_values(rest, data)
    return _curves(systems, labels), values


def _is_systems(value: object) -> bool:
    """Whether it is a system or an array of them."""
    return is_system(value) or members(value) is not None


def _with_first_list_unpacked(arguments: Sequence[PlotArgument], labels: SignalNames | None) -> list[PlotArgument]:
    """A leading list stands for its entries if it holds more than systems, or if each system has its own label."""
    if not arguments or not isinstance(arguments[0], (list, tuple)) or not any(map(is_system, arguments[0])):
        return list(arguments)
    count = sum(len(members(value) or [value]) for value in arguments if _is_systems(value))
    has_own_labels = labels is not None and not isinstance(labels, str) and len(labels) == count
    if has_own_labels or not members(arguments[0]):
        return [*arguments[0], *arguments[1:]]
    return list(arguments)


def _pop_system(arguments: list[PlotArgument], plot: bool, data: list[str]) -> _GivenSystem:
    """Remove the first argument from the list, and the style that may follow it."""
    given = arguments.pop(0)
    array = members(given)
    others = array[1:] if array else []
    if getattr(given, "Uncertainty", None) and as_flag(plot, "plot"):
        others = usample(cast(Model, given), _SAMPLES, rng=0).samples
    model = as_drawable(array[0] if array else given)
    _require_signals(model, data)
    style = ""
    if arguments and isinstance(arguments[0], str) and "[" not in arguments[0]:  # with a bracket it is a matrix
        style = _style(str(arguments.pop(0)))
    are_samples = isinstance(given, Samples)
    is_list = array is not None and not are_samples
    return _GivenSystem(model, style, others, is_list, is_faint=are_samples and len(others) > 0)


def _data_values(positional: list[PlotArgument], keywords: dict[str, object]) -> list[object]:
    """The positional values take the places of the first keywords."""
    values = list(keywords.values())
    if len(positional) > len(values) or any(value is not None for value in values[: len(positional)]):
        names = ", ".join(keywords) or "keywords"
        raise DrcTypeError(f"after the systems and their styles come only {names}, each once")
    return [*positional, *values[len(positional) :]]


def _curves(systems: list[_GivenSystem], labels: SignalNames | None) -> list[Curve]:
    names = checked_names([labels] if isinstance(labels, str) else labels, len(systems), "labels")
    curves = []
    samples = []
    for k, (given, name) in enumerate(zip(systems, names)):
        default = f"sys{k + 1}" if len(systems) > 1 else ""
        label = name or given.model.Name
        first = Curve(given.model, given.style, label, is_faint=given.is_faint, default_label=default)
        curves.append(first)
        for other in map(as_drawable, given.others):
            if given.is_list:
                curves.append(Curve(other, twin=first))
            else:
                samples.append(Curve(other, leader=first, is_faint=True))
    return curves + samples


def _with_model_first(arguments: list[PlotArgument], missing: list[str]) -> list[PlotArgument]:
    """Make one model of the matrices in MATLAB's older calls, ``step(num, den, t)`` and ``bode(A, B, C, D)``.

    `missing` names the data that were not given by keyword.
    """
    arrays = [as_array(value, "each argument") for value in takewhile(_is_numeric, arguments[:6])]
    if len(arrays) < 2 or any(map(is_system, arguments)):
        return arguments
    needed = _count_needed_data(missing)
    if len(arrays) >= 4 + needed:
        A, B, C, D = arrays[:4]
        model = state_space(A, B, C, D)
        has_input_number = not needed and len(arrays) > 4 and arrays[4].ndim == 0
        if not has_input_number:
            return [model, *arguments[4:]]
        if model.shape[1] > 1 or arrays[4] != 1:
            raise DrcTypeError("to choose an input or a final time, write step(ss(A, B, C, D)[:, 0], t)")
        return [model, *arguments[5:]]
    num, den = arrays[:2]
    if len(arrays) < 2 + needed or not _can_be_coefficients(num, den):
        return arguments
    if len(arrays) == 2 and missing and _is_gain_with_grid(arguments[0], den.ravel()):
        return arguments
    return [tf(num.ravel(), den.ravel()), *arguments[2:]]


def _is_numeric(value: PlotArgument) -> bool:
    if isinstance(value, str):
        return "[" in value
    return isinstance(value, (int, float, np.number, np.ndarray, list))


def _count_needed_data(missing: list[str]) -> int:
    """Count the arrays that must follow the model: u and t for `lsim`, and x0 for `initial`."""
    if "u" in missing:
        return 2 if "t" in missing else 1
    return 1 if "x0" in missing and "t" in missing else 0


def _can_be_coefficients(num: np.ndarray, den: np.ndarray) -> bool:
    return den.size >= 2 and num.squeeze().ndim <= 1 and den.squeeze().ndim <= 1


def _is_gain_with_grid(first: PlotArgument, second: np.ndarray) -> bool:
    """A rising vector is times or frequencies after a number or a matrix, or if it cannot well be a denominator."""
    if not (np.diff(second) > 0).all():
        return False
    is_flat = isinstance(first, str) or as_array(first, "num").ndim == 1
    return not is_flat or second[0] == 0 or len(second) > _MAX_COEFFICIENTS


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


def one_or_all(results: list[_Data], curves: list[Curve]) -> _Data | list[_Data]:
    """Return the results without those of samples, and without a list around a single one."""
    results = [result for result, curve in zip(results, curves) if curve.leader is None]
    return results[0] if len(results) == 1 else results


def common_shape(curves: list[Curve]) -> tuple[int, int]:
    return max(curve.model.shape[0] for curve in curves), max(curve.model.shape[1] for curve in curves)


def signal_titles(curves: list[Curve]) -> tuple[list[str], list[str]]:
    """Return the first name that any curve gives to each output and input. With several channels, each gets a title."""
    outputs = _first_names([curve.model.OutputName for curve in curves])
    inputs = _first_names([curve.model.InputName for curve in curves])
    if common_shape(curves) == (1, 1):
        return list(outputs), list(inputs)
    return shown_names(outputs, "y"), shown_names(inputs, "u")


def _first_names(groups: list[Names]) -> Names:
    return tuple(next(filter(None, names), "") for names in zip_longest(*groups, fillvalue=""))
