"""Frequency-response data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._errors import DrcTypeError, DrcValueError
from .._inputs import as_array, as_choice, as_vector, shape_text
from .._linalg.arrays import Array, frozen
from .._pairs import takes_pairs
from .._types import Matrix, SignalNames, System
from . import text
from .algebra import joint_sample_time
from .constructors import checked_labels
from .convert import as_model, as_state_space, is_system
from .evaluation import evaluator, on_boundary
from .generalized.ports import closed_values, occurrences, opened, through_ports
from .guests import Call, Guest
from .labels import Labels, checked_sample_time, unnamed
from .lti import LTI, Model

# Frequencies that differ by less than this share are the same, computed in two ways.
_SAME = 1e-9
_RAD_PER_S = {"rad/s": 1.0, "rad/timeunit": 1.0, "hz": 2 * np.pi, "khz": 2e3 * np.pi, "rpm": np.pi / 30}


class _Values(NamedTuple):
    """What stands between the ports of data in a connection."""

    Name: str
    shape: tuple[int, int]
    stack: Array


class FrequencyResponse(Guest):
    """A response that is known at some frequencies only. Build one with `frd`.

    >>> data = 2 * frd([1, 1j], [1, 10])
    >>> data.Frequency, abs(data).ResponseData.real
    (array([ 1., 10.]), array([[[2., 2.]]]))
    """

    _rank = 3
    Frequency: Array  #: In rad/s, rising.
    ResponseData: Array  #: Complex, of shape (outputs, inputs, frequencies).

    def __init__(self, response: Array, frequencies: Array, labels: Labels):
        if not np.isfinite(response).all():
            where = frequencies[~np.isfinite(response).all(axis=(0, 1))][0]
            raise DrcValueError(f"the response is not finite at {where:g} rad/s; leave that frequency out")
        vars(self).update(ResponseData=frozen(response + 0j), Frequency=frozen(frequencies), _labels=labels)

    @property
    def _is_static(self) -> bool:
        return False

    def _as_lti(self, name: str) -> LTI:
        raise DrcTypeError(f"{name} is frequency-response data, but a model is needed here; fitmagfrd fits one")

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> FrequencyResponse:  # type: ignore[override]
        return FrequencyResponse(self.ResponseData[rows][:, columns], self.Frequency, labels)

    def __abs__(self) -> FrequencyResponse:
        return FrequencyResponse(abs(self.ResponseData), self.Frequency, self._labels)

    def _at(self, w: Array) -> Array:
        """Linear between the frequencies, as in MATLAB."""
        low, high = self.Frequency[[0, -1]]
        if len(w) and (w.min() < low * (1 - _SAME) or w.max() > high * (1 + _SAME)):
            raise DrcValueError(f"the data cover only the frequencies from {low:g} to {high:g} rad/s")
        return np.apply_along_axis(lambda channel: np.interp(w, self.Frequency, channel), 2, self.ResponseData)

    @classmethod
    def _connected(cls, call: Call) -> FrequencyResponse:
        data = [part for part in call.operands() if isinstance(part, cls)]
        first, w = data[0], data[0].Frequency
        if any(len(other.Frequency) != len(w) or (abs(other.Frequency - w) > _SAME * w).any() for other in data):
            raise DrcValueError(
                "the data have different frequencies; frd(data, w) interpolates one to those of the other"
            )
        Ts = joint_sample_time(
            *(part if isinstance(part, Model) else as_model(part) for part in call.operands() if is_system(part))
        )
        if call.name == "transpose":
            return cls(first.ResponseData.swapaxes(0, 1), w, unnamed(Ts, first.shape[::-1]))

        def encoded(part: object) -> object:
            if isinstance(part, (complex, np.ndarray)) and np.iscomplexobj(part):
                part = cls(np.atleast_2d(part)[..., None] + 0 * w, w, unnamed(Ts, np.atleast_2d(part).shape))
            if not is_system(part):
                return part
            own = part if isinstance(part, cls) else frd(part, w)  # type: ignore[arg-type]
            return through_ports(
                _Values("", own.shape, np.moveaxis(own.ResponseData, 2, 0)), own._labels._replace(Ts=Ts)
            )

        try:
            if call.name == "inv":
                stack, labels = (
                    np.linalg.inv(np.moveaxis(first.ResponseData, 2, 0)),
                    Labels(Ts, first.OutputName, first.InputName),
                )
            else:
                G = as_state_space(call.with_operands(encoded))
                stack, labels = _closed(opened(G, occurrences(G)).D, [block for _, block in occurrences(G)]), G._labels  # type: ignore[misc]
        except np.linalg.LinAlgError:
            raise DrcValueError(f"{call.name} needs an inverse that does not exist at some frequency") from None
        return cls(np.moveaxis(stack, 0, 2), w, labels._replace(Ts=Ts))

    def _headline(self) -> str:
        span = f"{len(self.Frequency)} frequencies from {self.Frequency[0]:.4g} to {self.Frequency[-1]:.4g} rad/s"
        return f"{text.headline('frequency response', self._labels)}, {span}"

    __repr__ = _headline


def _closed(M: Array, blocks: list[_Values]) -> Array:
    ends = np.cumsum([block.shape for block in blocks], axis=0)
    delta = np.zeros((len(blocks[0].stack), *ends[-1]), complex)
    for block, (row, column) in zip(blocks, ends):
        delta[:, row - block.shape[0] : row, column - block.shape[1] : column] = block.stack
    return closed_values(M, delta)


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
        values = response.frdata if hasattr(response, "frdata") else response.fresp  # type: ignore[union-attr]
        response = frd(values, response.omega, -1 if response.dt is True else response.dt or 0)  # type: ignore[union-attr]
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
