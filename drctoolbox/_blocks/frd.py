"""Frequency-response data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import cast

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, as_choice, as_vector, shape_text
from .._interface.pairs import takes_pairs
from .._interface.types import ForeignSystem, Matrix, SignalNames, System
from .._linalg.arrays import Array, frozen
from .._models import text
from .._models.algebra import Algebra, Formula, algebra_of
from .._models.connections import assembled
from .._models.constructors import checked_labels
from .._models.convert import as_model, as_state_space, is_system
from .._models.evaluation import evaluator, on_boundary
from .._models.labels import Labels, checked_sample_time, unnamed
from .._models.lti import LTI, Model
from .lft import Lft, closed_values

# Frequencies that differ by less than this share are the same, computed in two ways.
_SAME = 1e-9
_RAD_PER_S = {"rad/s": 1.0, "rad/timeunit": 1.0, "hz": 2 * np.pi, "khz": 2e3 * np.pi, "rpm": np.pi / 30}


class FrequencyResponse(Model):
    """A response that is known at some frequencies only. Build one with `frd`.

    >>> data = 2 * frd([1, 1j], [1, 10])
    >>> data.Frequency, abs(data).ResponseData.real
    (array([ 1., 10.]), array([[[2., 2.]]]))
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

    def _as_lti(self, name: str) -> LTI:
        raise DrcTypeError(f"{name} is frequency-response data, but a model is needed here; fitmagfrd fits one")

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


class DataAlgebra(Algebra):
    """Data are blocks in the connection, and the loop around them is closed at each frequency."""

    rank, members = 2, (FrequencyResponse,)

    def __init__(self, models: Sequence[Model]):
        data = [model for model in models if isinstance(model, FrequencyResponse)]
        self._w, self._Ts = w, _ = data[0].Frequency, data[0].Ts
        if any(len(other.Frequency) != len(w) or (abs(other.Frequency - w) > _SAME * w).any() for other in data):
            raise DrcValueError(
                "the data have different frequencies; frd(data, w) interpolates one to those of the other"
            )

    def operand(self, value: object, name: str = "an operand") -> Model:
        if isinstance(value, (complex, np.ndarray)) and np.iscomplexobj(value):
            gain = np.atleast_2d(value)
            return FrequencyResponse(gain[..., None] + 0 * self._w, self._w, unnamed(self._Ts, gain.shape))
        model = assembled(value) if isinstance(value, list) and algebra_of(value).rank else value
        if isinstance(model, FrequencyResponse):
            return model
        return model if (model := as_model(model, name))._is_static else frd(model, self._w)

    def connected(self, formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
        lfts: list[Lft[FrequencyResponse]] = [
            Lft.around(part, part._labels) if isinstance(part, FrequencyResponse) else Lft.of(as_state_space(part))
            for part in parts
        ]
        lft = Lft.connected(formula, lfts, labels)
        delta, ends = (
            np.zeros((len(self._w), *lft.sizes[::-1]), complex),
            np.cumsum([own.shape for own in lft.blocks], 0),
        )
        for block, (row, column) in zip(lft.blocks, ends):
            delta[:, row - block.shape[0] : row, column - block.shape[1] : column] = block.ResponseData.transpose(
                2, 0, 1
            )
        return self._data(lambda: closed_values(lft.M.D, delta), labels)

    def inverse(self, model: Model, labels: Labels) -> Model:
        return self._data(lambda: np.linalg.inv(frd(model).ResponseData.transpose(2, 0, 1)), labels)

    def transpose(self, model: Model, labels: Labels) -> Model:
        return FrequencyResponse(frd(model).ResponseData.swapaxes(0, 1), self._w, labels)

    def _data(self, values: Callable[[], Array], labels: Labels) -> FrequencyResponse:
        try:
            return FrequencyResponse(np.moveaxis(values(), 0, 2), self._w, labels)
        except np.linalg.LinAlgError:
            raise DrcValueError("this needs an inverse that does not exist at some frequency") from None


@takes_pairs(Units="FrequencyUnit", Unit="FrequencyUnit")
def frd(
    response: System,
    frequencies: Matrix | None = None,
    Ts: float | None = None,
    *,
    FrequencyUnit: str = "rad/s",
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
) -> FrequencyResponse:
    """Frequency-response data: measured, as ``frd(response, w)``, or from a model, as ``frd(sys, w)``.

    Data mix with models in all the algebra, and work in the frequency plots, `margin`, `freqresp` and `mussv`.

    :param response: Complex values, a vector or of shape (outputs, inputs, frequencies); or a model, or other data.
    :param frequencies: One per value. They are sorted, and kept in rad/s.
    :param Ts: The sample time; 0 by default.
    :param FrequencyUnit: That of `frequencies`: ``"rad/s"``, ``"Hz"``, ``"kHz"`` or ``"rpm"``.
    :param InputName: The inputs' names.
    :param OutputName: The outputs' names.
    :param Name: The data's name.
    :returns: The data, with ``Frequency`` and ``ResponseData``.

    >>> feedback(frd(tf(1, [1, 0]), [1, 2]), 1).ResponseData
    array([[[0.5-0.5j, 0.2-0.4j]]])
    """
    if hasattr(response, "omega") and is_system(response):  # python-control's
        values, dt = getattr(response, "frdata", None), cast(ForeignSystem, response).dt
        values = attrgetter("fresp")(response) if values is None else values
        response = frd(values, response.omega, -1 if dt is True else dt or 0)
    if frequencies is None:
        if not isinstance(response, FrequencyResponse):
            raise DrcTypeError("the frequencies are needed, as in frd(response, w) or frd(sys, w)")
        w = response.Frequency
    else:
        w = (
            as_vector(frequencies, "frequencies")
            * _RAD_PER_S[as_choice(FrequencyUnit, "FrequencyUnit", list(_RAD_PER_S))]
        )
    order = np.argsort(w)
    if len(w) == 0 or w.min() < 0 or (np.diff(w[order]) == 0).any():
        raise DrcValueError("frequencies must be one or more numbers, all different and none negative")
    if isinstance(response, FrequencyResponse):
        values, labels = response._at(w), response._labels
    elif is_system(response):
        model = as_model(response, "response")
        values, labels = evaluator(model)(on_boundary(model, w)), model._labels
    else:
        values = _checked_response(as_array(response, "response", allow_complex=True), len(w))
        labels = unnamed(checked_sample_time(Ts or 0), values.shape)
    data = FrequencyResponse(values[:, :, order], w[order], labels)
    return data._relabelled(checked_labels(data, Ts, InputName, OutputName, Name))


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
