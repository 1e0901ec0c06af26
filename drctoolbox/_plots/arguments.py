"""MATLAB's plot arguments: systems, each with an optional style, and then data."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from .._errors import DrcTypeError, DrcValueError, warn
from .._models.convert import as_model, is_system
from .._models.labels import checked_names
from .._models.lti import LTI
from .old_forms import with_model_first


class Curve(NamedTuple):
    model: LTI
    style: str
    label: str


def parse(arguments: tuple[Any, ...], labels: Any, **data: Any) -> tuple[list[Curve], list[Any]]:
    """The systems, and the values of `data`, each given either after the systems or by keyword."""
    rest = list(arguments)
    if rest and isinstance(rest[0], (list, tuple)) and any(map(is_system, rest[0])):
        rest[:1] = rest[0]
    if not rest:
        raise DrcTypeError("at least one system is needed")
    rest = with_model_first(rest, [name for name, value in data.items() if value is None])
    first = rest[0]
    pairs: list[tuple[LTI, str]] = []
    while rest and (not pairs or is_system(rest[0])):
        model = as_model(rest.pop(0))
        if 0 in model.shape:
            raise DrcValueError("sys must have inputs and outputs")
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
    return [Curve(G, style, label or G.Name or name) for (G, style), label, name in zip(pairs, given, defaults)], values


def _style(text: str) -> str:
    if not re.fullmatch(r"(?:C\d+|[-.:,bgrcmykwov^<>1-48spP*hH+xXDd|_])*", text) and not _is_colour(text):
        raise DrcValueError(f"{text!r} is not a line style such as 'r--'; options are keywords here")
    return text


def _is_colour(text: str) -> bool:
    from matplotlib.colors import is_color_like

    return is_color_like(text)


def one_or_all(results: list[Any]) -> Any:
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
