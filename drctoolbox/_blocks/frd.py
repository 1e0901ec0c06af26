"""Frequency-response data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import cast

import numpy as np

from .._delays.model import Delayed, delayed_values
from .._interface.display import Named
from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_array, as_choice, as_vector, shape_text
from .._interface.pairs import takes_pairs
from .._interface.types import ForeignSystem, Matrix, SignalNames, System
from .._linalg.arrays import Array, frozen
from .._linalg.realization import Realization
from .._linalg.response import Response
from .._models import text
from .._models.algebra import Algebra, Formula, algebra_of
from .._models.arrays import over_arrays
from .._models.connections import assemble_blocks
from .._models.constructors import checked_labels
from .._models.convert import as_model, as_state_space, foreign_labels, is_system
from .._models.evaluation import evaluator, on_boundary
from .._models.labels import Labels, checked_sample_time, unnamed
from .._models.lft import Block, Lft, closed_values
from .._models.lti import LTI, Model
from .model import Generalized, NamedBlock
from .normal_form import uncertain_model

# Frequencies that differ by less than this relative tolerance are the same, computed in two ways.
_SAME = 1e-9
# A real response that is negative somewhere and spans more than this looks like decibels.
_DECIBELS = 10.0
_RAD_PER_S = {"rad/s": 1.0, "rad/sec": 1.0, "rad/timeunit": 1.0, "hz": 2 * np.pi, "khz": 2e3 * np.pi, "rpm": np.pi / 30}


class FrequencyResponse(Model):
    """A frequency response that is known only at some frequencies, such as a measured one. Build one with `frd`.

    ``Frequency`` has the frequencies in rad/s. ``ResponseData`` has the complex values, in an array of shape (outputs,
    inputs, frequencies).

    >>> data = 2 * frd([1, 1j], [1, 10])
    >>> isinstance(data, FrequencyResponse), data.Frequency, abs(data).ResponseData.real
    (True, array([ 1., 10.]), array([[[2., 2.]]]))
    """

    _leads: Callable[[System], FrequencyResponse]
    _as_result: Callable[[], FrequencyResponse]
    _is_static = False
    Frequency: Array  #: In rad/s, rising.
    ResponseData: Array  #: Complex, of shape (outputs, inputs, frequencies).

    def __init__(self, response: Array, frequencies: Array, labels: Labels):
        if not np.isfinite(response).all():
            where = frequencies[~np.isfinite(response).all(axis=(0, 1))][0]
            raise DrcValueError(f"the response is not finite at {where:g} rad/s; leave that frequency out")
        vars(self).update(ResponseData=frozen(response + 0j), Frequency=frozen(frequencies), _labels=labels)

    def _constructor(self, keyword: str) -> str | None:
        return "frd" if keyword in ("InputName", "OutputName", "Name") else None

    def _as_lti(self, name: str) -> LTI:
        raise DrcTypeError(f"{name} is frequency-response data, but a model is needed here; fitfrd fits one")

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> FrequencyResponse:
        return FrequencyResponse(self.ResponseData[rows][:, columns], self.Frequency, labels)

    def __abs__(self) -> FrequencyResponse:
        return FrequencyResponse(abs(self.ResponseData), self.Frequency, self._labels)

    def _at(self, w: Array) -> Array:
        """Linear between the frequencies, as in MATLAB."""
        low, high = self.Frequency[[0, -1]]
        if len(w) and (w.min() < low * (1 - _SAME) or w.max() > high * (1 + _SAME)):
            raise DrcValueError(f"the data cover only the frequencies from {low:g} to {high:g} rad/s")
        return np.apply_along_axis(lambda channel: np.interp(w, self.Frequency, channel), 2, self.ResponseData)

    def _headline(self) -> str:
        span = f"{len(self.Frequency)} frequencies from {self.Frequency[0]:.4g} to {self.Frequency[-1]:.4g} rad/s"
        return f"{text.headline('frequency response', self._labels)}, {span}"

    __repr__ = _headline


class UncertainResponse(Model):
    """Data in feedback with uncertain blocks, whose channels are the first of `_M`. MATLAB calls it ufrd."""

    _is_static = False
    _M: FrequencyResponse
    _blocks: tuple[NamedBlock, ...]

    def __init__(self, M: FrequencyResponse, blocks: tuple[NamedBlock, ...], labels: Labels):
        vars(self).update(_M=M, _blocks=blocks, _labels=labels)

    @property
    def Frequency(self) -> Array:
        return self._M.Frequency

    @property
    def Uncertainty(self) -> Named[NamedBlock]:
        return Named(sorted({block.Name: block for block in self._blocks}.items()))

    Blocks = Uncertainty

    @property
    def NominalValue(self) -> FrequencyResponse:
        return self._at({name: block._default_in_loop() for name, block in self.Blocks.items()})

    def _at(self, values: Mapping[str, Realization]) -> FrequencyResponse:
        if missing := set(self.Blocks) - set(values):
            raise DrcValueError(f"uncertain data need a value for every block, but {missing.pop()!r} has none")
        points = on_boundary(self, self.Frequency)
        delta = _diagonal(
            [np.moveaxis(Response(values[block.Name], self.Ts != 0).at(points), 0, 2) for block in self._blocks]
        )
        closed = closed_values(np.moveaxis(self._M.ResponseData, 2, 0), delta)
        return FrequencyResponse(np.moveaxis(closed, 0, 2), self.Frequency, self._labels)

    def _as_lti(self, name: str) -> LTI:
        raise DrcTypeError(
            f"{name} is uncertain frequency-response data, but a model is needed here; see its NominalValue"
        )

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> UncertainResponse:
        nz, nw = np.subtract(self._M.shape, self.shape)
        M = self._M[[*range(nz), *(nz + np.array(rows, int))], [*range(nw), *(nw + np.array(columns, int))]]
        return UncertainResponse(M, self._blocks, labels)

    def _headline(self) -> str:
        return f"{text.headline('uncertain frequency response', self._labels)}, with {', '.join(self.Blocks)}"

    __repr__ = _headline


def _diagonal(responses: Sequence[Array]) -> Array:
    """A stack of block diagonal matrices, one per frequency."""
    ends = np.cumsum([values.shape[:2] for values in responses], axis=0)
    whole = np.zeros((responses[0].shape[2], *ends[-1]), complex)
    for values, (row, column) in zip(responses, ends):
        whole[:, row - values.shape[0] : row, column - values.shape[1] : column] = np.moveaxis(values, 2, 0)
    return whole


def _around_data(part: Model) -> Lft[Block]:
    if isinstance(part, UncertainResponse):
        inner: Lft[Block] = Lft.around(part._M, part._M._labels)
        return replace(inner, blocks=(part._M, *part._blocks), labels=part._labels)
    return Lft.around(part, part._labels) if isinstance(part, FrequencyResponse) else Lft.of(as_state_space(part))


class DataAlgebra(Algebra):
    """Data are blocks in the connection, and the loop around them is closed at each frequency."""

    rank, members = 2, (FrequencyResponse, UncertainResponse)
    reads_lists_as_matrices = True

    def __init__(self, models: Sequence[Model]):
        data = [getattr(model, "_M", model) for model in models if isinstance(model, self.members)]
        w = data[0].Frequency
        self._w = w
        self._Ts = data[0].Ts
        if any(len(other.Frequency) != len(w) or (abs(other.Frequency - w) > _SAME * w).any() for other in data):
            raise DrcValueError(
                "the data have different frequencies; frd(data, w) interpolates one to those of the other"
            )

    def operand(self, value: object, name: str = "an operand") -> Model:
        if isinstance(value, (complex, np.ndarray)) and np.iscomplexobj(value):
            gain = np.atleast_2d(value)
            return FrequencyResponse(gain[..., None] + 0 * self._w, self._w, unnamed(self._Ts, gain.shape))
        model = assemble_blocks(value) if isinstance(value, list) and algebra_of(value).rank else value
        if isinstance(model, self.members):
            return model
        if isinstance(model, Delayed) or (isinstance(model, Generalized) and model.Uncertainty):
            return frd(model, self._w)
        ordinary = as_model(model, name)
        return ordinary if ordinary._is_static else frd(ordinary, self._w)

    def connected(self, formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
        lft = Lft.connected(formula, list(map(_around_data, parts)), labels)
        lft = lft.with_first([k for k, block in enumerate(lft.blocks) if isinstance(block, FrequencyResponse)])
        data = [block.ResponseData for block in lft.blocks if isinstance(block, FrequencyResponse)]
        rest = cast("tuple[NamedBlock, ...]", lft.blocks[len(data) :])
        own = replace(lft, blocks=rest).opened_labels()
        M = self._data(lambda: closed_values(lft.M.D, _diagonal(data)), own)
        return UncertainResponse(M, rest, labels) if rest else M

    def inverse(self, model: Model, labels: Labels) -> Model:
        if isinstance(model, UncertainResponse):
            raise DrcTypeError("uncertain data cannot be inverted; write a loop with feedback")
        return self._data(lambda: np.linalg.inv(frd(model).ResponseData.transpose(2, 0, 1)), labels)

    def transpose(self, model: Model, labels: Labels) -> Model:
        return FrequencyResponse(frd(model).ResponseData.swapaxes(0, 1), self._w, labels)

    def _data(self, values: Callable[[], Array], labels: Labels) -> FrequencyResponse:
        try:
            return FrequencyResponse(np.moveaxis(values(), 0, 2), self._w, labels)
        except np.linalg.LinAlgError:
            raise DrcValueError("this needs an inverse that does not exist at some frequency") from None


def rad_per_s(unit: str, name: str = "FrequencyUnit") -> float:
    return _RAD_PER_S[as_choice(unit, name, list(_RAD_PER_S))]


@over_arrays
@takes_pairs(Units="FrequencyUnit", Unit="FrequencyUnit", FreqUnits="FrequencyUnit")
def frd(
    response: System,
    frequencies: Matrix | None = None,
    Ts: float | None = None,
    *,
    FrequencyUnit: str = "rad/s",
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
    Phase: Matrix | None = None,
    MagUnits: str = "abs",
    PhaseUnits: str = "deg",
) -> FrequencyResponse:
    """Build frequency-response data from measured values, or by evaluating a model.

    Call it as::

        data = frd(response, w)                         # from complex values
        data = frd(mag, w, Phase=phase, MagUnits="dB")  # from gain and phase
        data = frd(sys, w)                              # from a model

    Data can be added to, multiplied by and connected with models. The frequency plots and the margins accept them, and
    `fitfrd` fits a model to them. An uncertain model gives uncertain data, which `robstab` and `wcgain` analyse at
    these frequencies.

    :param response: The complex values, as a vector or as an array of shape (outputs, inputs, frequencies). Or a model,
        or other data, to evaluate at the frequencies.
    :param frequencies: The frequency of each value. The result has them sorted and in rad/s.
    :param Ts: The sample time in seconds. The default, 0, means continuous time.
    :param FrequencyUnit: The unit of `frequencies`: ``"rad/s"``, ``"Hz"``, ``"kHz"`` or ``"rpm"``.
    :param InputName: As in `ss`.
    :param OutputName: As in `ss`.
    :param Name: As in `ss`.
    :param Phase: The phase at each frequency. If it is given, `response` holds the magnitudes.
    :param MagUnits: The unit of the magnitudes: ``"abs"`` or ``"dB"``.
    :param PhaseUnits: The unit of `Phase`: ``"deg"`` or ``"rad"``.
    :returns: A `FrequencyResponse`, with the attributes ``Frequency`` and ``ResponseData``.

    >>> feedback(frd(tf(1, [1, 0]), [1, 2]), 1).ResponseData
    array([[[0.5-0.5j, 0.2-0.4j]]])
    """
    if Ts is not None and np.size(Ts) > 1:
        raise DrcTypeError(
            'the third argument is Ts; for magnitude and phase, write frd(mag, w, Phase=phase, MagUnits="dB")'
        )
    in_dB = as_choice(MagUnits, "MagUnits", ("abs", "db")) == "db"
    in_degrees = as_choice(PhaseUnits, "PhaseUnits", ("deg", "rad")) == "deg"
    if is_system(response) and (in_dB or Phase is not None):
        raise DrcTypeError("Phase and MagUnits describe measured numbers, but the response is a model")
    if is_system(response) and hasattr(response, "omega"):
        response = _from_python_control(cast(ForeignSystem, response))
    w = _checked_frequencies(frequencies, FrequencyUnit, response)
    if isinstance(response, Generalized) and response.Uncertainty:
        lft = uncertain_model(response, "response")._lft
        labels = checked_labels(response, Ts, InputName, OutputName, Name)
        return cast(FrequencyResponse, UncertainResponse(frd(lft.opened(), w, Ts), lft.blocks, labels))
    if is_system(response):
        values, labels = _values_of_model(response, w)
    else:
        values = _measured_values(response, Phase, len(w), in_dB=in_dB, in_degrees=in_degrees)
        labels = unnamed(checked_sample_time(Ts or 0), values.shape)
    order = np.argsort(w)
    data = FrequencyResponse(values[:, :, order], w[order], labels)
    return data._relabelled(checked_labels(data, Ts, InputName, OutputName, Name))


def _from_python_control(data: ForeignSystem) -> FrequencyResponse:
    values = getattr(data, "frdata", None)
    if values is None:  # older releases have another name for it
        values = attrgetter("fresp")(data)
    unlabelled = frd(values, attrgetter("omega")(data))
    return unlabelled._relabelled(foreign_labels(data, unlabelled.shape))


def _checked_frequencies(frequencies: Matrix | None, unit: str, response: System) -> Array:
    """In rad/s, and in the order given."""
    if frequencies is None:
        if not isinstance(response, FrequencyResponse):
            raise DrcTypeError("the frequencies are needed, as in frd(response, w) or frd(sys, w)")
        return response.Frequency
    w = as_vector(frequencies, "frequencies") * rad_per_s(unit)
    if len(w) == 0 or w.min() < 0 or len(np.unique(w)) < len(w):
        raise DrcValueError("frequencies must be one or more numbers, all different and none negative")
    return w


def _values_of_model(response: System, w: Array) -> tuple[Array, Labels]:
    if isinstance(response, FrequencyResponse):
        return response._at(w), response._labels
    if isinstance(response, Delayed):
        return delayed_values(response, on_boundary(response, w)), response._labels
    model = as_model(response, "response")
    return evaluator(model)(on_boundary(model, w)), model._labels


def _measured_values(response: System, phase: Matrix | None, count: int, *, in_dB: bool, in_degrees: bool) -> Array:
    """Complex values, from complex numbers or from magnitudes and phases."""
    is_magnitude = in_dB or phase is not None
    values = _checked_response(as_array(response, "response", allow_complex=not is_magnitude), count)
    is_real = not np.iscomplexobj(np.asarray(response))
    if in_dB:
        values = 10 ** (values / 20)
    elif is_real and values.min() < 0:
        if phase is not None:
            raise DrcValueError('a magnitude cannot be negative; for decibels, pass MagUnits="dB"')
        if np.ptp(values) > _DECIBELS:
            warn('the response is real and partly negative. If it is in decibels, pass MagUnits="dB", and Phase=')
    if phase is None:
        return values
    angles = _checked_response(as_array(phase, "Phase"), count)
    if angles.shape != values.shape:
        raise DrcValueError(f"Phase is {shape_text(angles)}, but the magnitude is {shape_text(values)}")
    return values * np.exp(1j * (np.radians(angles) if in_degrees else angles))


def _checked_response(values: Array, count: int) -> Array:
    if values.ndim < 3 and values.size == count and count in (1, *values.shape):
        return values.reshape(1, 1, count)
    if values.ndim == 3 and values.shape[2] == count:
        return values
    if values.size == 1 or (values.ndim == 2 and count == 1):
        return np.atleast_2d(values)[..., None] + np.zeros(count)
    raise DrcValueError(
        f"response must be {count} values, or of shape (outputs, inputs, {count}), but is {shape_text(values)}"
    )
