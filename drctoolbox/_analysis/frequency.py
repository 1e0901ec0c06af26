"""Values of the transfer matrix, also at its poles."""

from __future__ import annotations

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import on_nominal
from .._delays.model import Delayed, as_model_with_delays, delayed_values
from .._interface.inputs import as_vector
from .._interface.types import Matrix, System
from .._linalg.arrays import EPS, Array
from .._linalg.factoring import factors
from .._linalg.minimal import connected
from .._linalg.realization import Realization, balanced
from .._linalg.response import Response
from .._linalg.spectrum import determinant_noise
from .._models.convert import as_computed, entries_of
from .._models.entries import Entry, Factored, Ratio
from .._models.evaluation import evaluator, on_boundary
from .._models.lti import LTI, StateSpace

# Rounding moves a double integrator's poles by the square root of EPS, so roots this near s = 0 count as on it.
AT_ORIGIN = 1e-7
# A point is clear of the poles if rounding changes det(s I - A) there by less than this fraction.
_REGULAR = 1e-9
# Elsewhere on the boundary, computed roots this close to a point, relatively, are on it.
_SAME_ROOT = 1e-12


@on_nominal
def freqresp(sys: System, w: Matrix) -> Array:
    """Compute the complex frequency response of a system at the given frequencies.

    Call it as::

        H = freqresp(sys, w)

    The response is the transfer matrix at s = j w, or at z = exp(j w Ts). An unspecified sample time counts as 1. At a
    pole the response is inf. Data from `frd` are interpolated linearly. For a plain number at one frequency, use
    `evalfr`.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param w: The frequencies in rad/s.
    :returns: A complex array of shape (outputs, inputs, frequencies), also for a system with one channel.

    >>> freqresp(tf(1, [1, 1]), [1])
    array([[[0.5-0.5j]]])
    """
    if isinstance(sys, FrequencyResponse):
        return sys._at(as_vector(w, "w"))
    model = as_model_with_delays(sys)
    return values_at(model, on_boundary(model, as_vector(w, "w")))


@on_nominal
def evalfr(sys: System, s: complex) -> complex | Array:
    """Evaluate the transfer function of a system at one point of the complex plane.

    Call it as::

        value = evalfr(sys, s)
        gain = abs(evalfr(sys, 1j * w))  # of a continuous system, at w rad/s

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param s: The complex value of s, or of z for a discrete system.
    :returns: A complex number for a system with one input and one output, and otherwise a matrix.

    >>> evalfr(tf(1, [1, 1]), 1j)
    (0.5-0.5j)
    """
    point = as_vector(s, "s", 1, allow_complex=True).astype(complex)
    value = values_at(as_model_with_delays(sys), point)[:, :, 0]
    return complex(value.item()) if value.size == 1 else value


def values_at(model: LTI | Delayed, points: Array) -> Array:
    """At complex points s or z, with the shape (outputs, inputs, points)."""
    if isinstance(model, Delayed):
        values = delayed_values(model, points)
        at_rest = points == _dc_point(model)
        if at_rest.any():
            values[:, :, at_rest] = np.reshape(dcgain(model), (*model.shape, 1))
        return values
    values = evaluator(model)(points)
    for k in np.flatnonzero(~np.isfinite(values).all(axis=(0, 1))):
        values[:, :, k] = _limits(model, points[k])
    return values


@on_nominal
def dcgain(sys: System) -> float | Array:
    """Compute the steady-state gain of a system.

    Call it as::

        k = dcgain(sys)

    This is the limit of the transfer function as s falls to 0, or as z falls to 1. It is infinite for an integrator,
    unless a zero cancels the integrator.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: A number for a system with one input and one output, and otherwise a matrix.

    >>> dcgain(tf([2, 0], [1, 4, 0]))
    0.5
    """
    model = as_model_with_delays(sys)
    if not isinstance(model, Delayed):
        gain = _limits(model, _dc_point(model)).real
    elif model._parts:
        gain = _limits(model._parts.rational, _dc_point(model)).real
    else:
        gain = model._equations.dcgain()
    return float(gain.item()) if gain.size == 1 else gain


def _dc_point(model: LTI | Delayed) -> float:
    """z = 1, or s = 0."""
    return 1.0 if model.Ts else 0.0


def _limits(model: LTI, point: complex) -> Array:
    """The values at a point that may be a pole, perhaps of some channels only, perhaps a hidden one."""
    model = as_computed(model)
    if not isinstance(model, StateSpace):
        return np.array([[_limit(entry, point) for entry in row] for row in entries_of(model)])
    discrete = model.Ts != 0
    # Factoring puts integrators exactly in their place. Any other root is on the point only to within rounding.
    tolerance = 0.0 if point == _dc_point(model) else _SAME_ROOT * abs(point)

    def is_regular(G: Realization) -> bool:
        return determinant_noise(G.A, len(G.A))(point) < _REGULAR

    def value(G: Realization) -> Array:
        return Response(G, discrete).at(np.array([point], complex))[0]

    def channel_limit(G: Realization) -> complex:
        if is_regular(G):
            return value(G).item()
        zeros, poles, gain, _ = factors(G, discrete, faithful=False)
        return _limit(Factored(zeros, poles, gain), point, tolerance)

    G = balanced(model._matrices)
    if is_regular(G):
        return value(G)
    p, m = model.shape
    return np.array([[channel_limit(connected(G.select([i], [j]))) for j in range(m)] for i in range(p)])


def _limit(entry: Entry, point: complex, tolerance: float = 0.0) -> complex:
    """Count how often the point is a zero and a pole, and divide those out. Roots within the `tolerance` count."""
    if entry.is_zero:
        return 0.0
    if isinstance(entry, Ratio):
        zero_count, numerator = _deflate(entry.num, point)
        pole_count, denominator = _deflate(entry.den, point)
        if zero_count == pole_count == 0:
            return entry.at(np.array([point], complex)).item()
        if point and not entry.is_rounded:  # the coefficients may only seem to vanish
            return _limit(entry.factored(point in (1, -1), faithful=False), point)
    else:
        near = tolerance + 4 * EPS * abs(point)
        other_zeros = entry.zeros[abs(entry.zeros - point) > near]
        other_poles = entry.poles[abs(entry.poles - point) > near]
        zero_count = len(entry.zeros) - len(other_zeros)
        pole_count = len(entry.poles) - len(other_poles)
        numerator = entry.gain * np.prod(point - other_zeros).item()
        denominator = np.prod(point - other_poles).item()
    value = numerator / denominator
    if zero_count > pole_count:
        return 0.0
    if zero_count < pole_count:
        return np.copysign(np.inf, np.real(value))
    return value


def _deflate(coefficients: Array, point: complex) -> tuple[int, complex]:
    """The multiplicity k of the point as a root of p, to rounding, and the value of p(s) / (s - point)^k there."""
    count = 0
    while abs(np.polyval(coefficients, point)) <= 2 * EPS * np.polyval(abs(coefficients), abs(point)):
        count += 1
        coefficients = np.polyder(coefficients) / count
    return count, np.polyval(coefficients, point).item()
