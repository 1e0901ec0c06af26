"""What a design may be asked for beside a low cost. Each requirement is a class here, and a line in `REQUIREMENTS`.

A requirement turns its argument into *measures*: norms of parts of the closed loop, each with a bound. The tuner
penalises every measure, and the verdict proves it on every plant, without knowing where it came from.
"""

from __future__ import annotations

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, ParamSpec, TypedDict, TypeVar

import numpy as np

from ..._interface.errors import DrcTypeError, DrcValueError
from ..._interface.inputs import as_positive
from ..._interface.types import LoopPart
from ..._linalg.arrays import Array
from ..._lmi.regions import Region
from ..._models.algebra import add, multiply
from ..._models.labels import positions
from ..._models.lti import Model
from ..full_order.limits import Limit, checked_limits
from ..full_order.problem import Problem

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# As wide as the other lines of a docstring, without their indentation.
_HELP_WIDTH = 116


class Measure(NamedTuple):
    """The size of a part of the closed loop: its peak gain, or else its cost under the design's disturbances."""

    name: str
    rows: Array
    columns: Array
    is_peak: bool
    bound: float = 0.0  # the cost has none
    is_margin: bool = False  # the user is told its reciprocal, and each of its channels is perturbed on its own


class Place(NamedTuple):
    """What a requirement may refer to in the closed loop, beside the user's own z and w."""

    disturbed: Array  # the inputs that the disturbances enter
    cost_is_peak: bool  # then the design has no disturbances, and every measure must be a peak
    probe_rows: Array  # the outputs and inputs that its own `probed` has added
    probe_columns: Array


class Requirement:
    """A subclass checks its argument in ``__init__``, and writes `measures`. The rest is optional."""

    help: str  # the description of its argument
    probes = 0  # how many inputs, and as many outputs, `probed` adds
    has_convex_route = False  # weights on the outputs, or LMIs, can meet it without the tuner
    asks_nothing = False  # its argument is empty

    def __init__(self, value: object, whole: Problem):
        raise NotImplementedError

    def measures(self, place: Place) -> list[Measure]:
        return []

    def probed(self, plant: Model, units: Array) -> Model:
        """The plant with more inputs just before u, and more outputs just before y, as in `probed_at_controls`.

        `units` are typical sizes of u. They serve a measure that should not depend on how the controls are scaled.
        """
        return plant


class Limits(Requirement):
    help = (
        'Upper limits on single outputs of z, by name or by index from 0, as in ``{"u": 0.8}``. Each output is '
        "measured like gam: by its peak gain in an H-infinity design, and otherwise by its worst-case RMS."
    )
    has_convex_route = True

    def __init__(self, value: Mapping[int | str, float], whole: Problem):
        self.limits: list[Limit] = checked_limits(value, whole)
        self.asks_nothing = not self.limits

    def measures(self, place: Place) -> list[Measure]:
        return [
            Measure(f"limit on {limit.key!r}", np.array([limit.row]), place.disturbed, place.cost_is_peak, limit.rms)
            for limit in self.limits
        ]


class Peaks(Requirement):
    help = (
        "Upper limits on the peak gain (the H-infinity norm) of parts of the closed loop, as in "
        '``[dict(outputs="error", inputs="wind", limit=2)]``. Channels are given by name or by index from 0. Without '
        "outputs or inputs, all of z or all of w is meant."
    )

    def __init__(self, value: LoopPart | Sequence[LoopPart], whole: Problem):
        peaks = [value] if isinstance(value, Mapping) else value
        if not isinstance(peaks, (list, tuple)):
            raise DrcTypeError(f"peaks must be a list such as [dict(outputs=0, inputs=0, limit=2)], but is {peaks!r}")
        self._measures = [_checked_peak(peak, f"peaks[{k}]", whole) for k, peak in enumerate(peaks)]
        self.asks_nothing = not peaks

    def measures(self, place: Place) -> list[Measure]:
        return self._measures


class PoleRegion(Requirement):
    """Poles are no norm, so it has no measures. The tuner and the verdict read its `region`."""

    help = (
        "Bounds on the closed-loop poles, as in ``dict(min_decay=0.1, min_damping=0.5, max_frequency=100)``. Each pole "
        "then has a real part of at most -0.1, a damping ratio of at least 0.5, and a natural frequency of at most 100 "
        "rad/s. Any of the three may be left out. A discrete pole is judged by its continuous counterpart. Poles that "
        "no controller can move, such as those of weights, are exempt."
    )
    has_convex_route = True

    def __init__(self, value: Mapping[str, float], whole: Problem):
        self.region = Region.checked(value, whole.model.Ts)
        self.asks_nothing = self.region is None


class LeastDiskMargin(Requirement):
    """The disk margin is at least the reciprocal of the peak of S - I / 2 (Seiler, Packard and Gahinet, 2020)."""

    help = (
        "The least disk margin that the loop must have at the controls u. It is a number below 2, as `diskmargin` "
        "computes it. For example, 0.5 allows gains from 0.6 to 1.67, or 28 degrees of phase."
    )

    def __init__(self, value: float, whole: Problem):
        self._margin = as_positive(value, "disk_margin")
        if self._margin >= 2:
            raise DrcValueError(f"disk_margin must be below 2, the margin of an open loop, but is {self._margin:g}")
        self._whole = whole
        self.probes = whole.ncon

    def probed(self, plant: Model, units: Array) -> Model:
        return probed_at_controls(plant, self._whole, units, feedthrough=0.5)

    def measures(self, place: Place) -> list[Measure]:
        rows = place.probe_rows
        columns = place.probe_columns
        return [Measure("disk_margin", rows, columns, is_peak=True, bound=1 / self._margin, is_margin=True)]


# By the name of their argument. The limits stay first, since a result finds them at the front of its demands.
REQUIREMENTS: dict[str, type[Requirement]] = {
    "limits": Limits,
    "peaks": Peaks,
    "region": PoleRegion,
    "disk_margin": LeastDiskMargin,
}


class Request(TypedDict, total=False):
    """Those arguments as the user gave them. Only type checkers read this."""

    limits: Mapping[int | str, float] | None
    peaks: LoopPart | Sequence[LoopPart] | None
    region: Mapping[str, float] | None
    disk_margin: float | None


def checked_requirements(request: Mapping[str, object], whole: Problem) -> list[Requirement]:
    given = [kind(request[name], whole) for name, kind in REQUIREMENTS.items() if request.get(name) is not None]
    return [requirement for requirement in given if not requirement.asks_nothing]


def takes_requirements(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Spell out a function's ``**request`` as one keyword per requirement, in its signature and in its help.

    `takes_pairs` goes on top of this, and then refuses every other keyword.
    """

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return function(*args, **kwargs)

    signature = inspect.signature(function)
    parameters = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    for name, kind in REQUIREMENTS.items():
        value, _ = inspect.signature(kind).parameters.values()
        annotation = f"{value.annotation} | None"
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
        if call.__doc__ and f":param {name}:" not in call.__doc__:
            call.__doc__ = _with_parameter(call.__doc__, name, kind.help)
    vars(call)["__signature__"] = signature.replace(parameters=parameters)
    return call


def _with_parameter(docstring: str, name: str, text: str) -> str:
    before, returns, after = docstring.partition(":returns:")
    indent = before[before.rindex("\n") :]
    lines = textwrap.wrap(f":param {name}: {text}", _HELP_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return before + indent.join([*lines, returns]) + after


def probed_at_controls(plant: Model, whole: Problem, units: Array, feedthrough: float) -> Model:
    """With an input d that is added to u, and an output e = u + feedthrough d, both in these units.

    With S the sensitivity at the plant's input, the closed loop from d to e is S - I + feedthrough I.
    """
    ncon = whole.ncon
    nz = plant.shape[0] - whole.nmeas
    nw = plant.shape[1] - ncon
    # Each of these picks its signal from the new inputs [w; d; u].
    w, d, u = np.split(np.eye(nw + 2 * ncon), [nw, nw + ncon])
    # And these put their signals among the new outputs [z; e; y].
    outputs = np.eye(plant.shape[0] + ncon)
    to_e = outputs[:, nz : nz + ncon]
    to_z_and_y = np.delete(outputs, slice(nz, nz + ncon), axis=1)
    through_plant = multiply(multiply(to_z_and_y, plant), np.vstack([w, u + units[:, None] * d]))
    return add(through_plant, to_e @ (u / units[:, None] + feedthrough * d))


def checked_part(part: LoopPart, name: str, whole: Problem, more_keys: Sequence[str] = ()) -> tuple[Array, Array]:
    """The positions of its outputs in z, and of its inputs in w."""
    keys = ["outputs", "inputs", *more_keys]
    if not isinstance(part, Mapping):
        raise DrcTypeError(f"{name} must be a dict with the keys {', '.join(keys)}, but is {part!r}")
    for key in part:
        if key not in keys:
            raise DrcValueError(f"{name} has no key {key!r}; its keys are {', '.join(keys)}")

    def chosen(key: str, names: Sequence[str], what: str) -> Array:
        given = part.get(key)
        found = positions(slice(None) if given is None else given, tuple(names), f"{what} in {name}")
        if len(found) == 0 or len(set(found)) < len(found):
            raise DrcValueError(f"the {key} of {name} must name at least one {what}, and none twice")
        return np.array(found)

    outputs = chosen("outputs", whole.model.OutputName[: whole.nz], "output of z")
    inputs = chosen("inputs", whole.model.InputName[: whole.nw], "input of w")
    return outputs, inputs


def _checked_peak(peak: LoopPart, name: str, whole: Problem) -> Measure:
    rows, columns = checked_part(peak, name, whole, ["limit"])
    if "limit" not in peak:
        raise DrcValueError(f"{name} needs a limit on its peak gain, as in dict(outputs=0, inputs=0, limit=2)")
    return Measure(name, rows, columns, is_peak=True, bound=as_positive(peak["limit"], f"the limit of {name}"))
