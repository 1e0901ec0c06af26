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
# A point is clear of the poles if rounding changes det(s I - A) there by less than this share.
_REGULAR = 1e-9
# Elsewhere on the boundary, computed roots this close to a point, relatively, are on it.
_SAME_ROOT = 1e-12


@on_nominal
def freqresp(sys: System, w: Matrix) -> Array:
    """The complex response at the frequencies `w` in rad/s, of shape (outputs, inputs, frequencies).

    That is the transfer matrix at s = j w, or at z = exp(j w Ts); an unspecified Ts counts as 1. At a pole it is inf.
    Data from `frd` are interpolated linearly.

    :param sys: The system.
    :param w: The frequencies in rad/s.
    :returns: The complex values.

    >>> freqresp(tf(1, [1, 1]), [1])
    array([[[0.5-0.5j]]])
    """
    if isinstance(sys, FrequencyResponse):
        return sys._at(as_vector(w, "w"))
    model = as_model_with_delays(sys)
    return values_at(model, on_boundary(model, as_vector(w, "w")))


@on_nominal
def evalfr(sys: System, s: complex) -> complex | Array:
    """The transfer matrix at one complex point s (or z); a number for one channel.

    :param sys: The system.
    :param s: The point.
    :returns: A number, or a matrix.

    >>> evalfr(tf(1, [1, 1]), 1j)
    (0.5-0.5j)
    """
    point = as_vector(s, "s", 1, allow_complex=True).astype(complex)
    value = values_at(as_model_with_delays(sys), point)[:, :, 0]
    return complex(value.item()) if value.size == 1 else value


def values_at(model: LTI | Delayed, points: Array) -> Array:
    """At complex points s or z, with the shape (outputs, inputs, points)."""
    if isinstance(model, Delayed):
        values, at_rest = delayed_values(model, points), points == (model.Ts != 0)
        if at_rest.any():
            values[:, :, at_rest] = np.reshape(dcgain(model), (*model.shape, 1))
        return values
    values = evaluator(model)(points)
    for k in np.flatnonzero(~np.isfinite(values).all(axis=(0, 1))):
        values[:, :, k] = _limits(model, points[k])
    return values


@on_nominal
def dcgain(sys: System) -> float | Array:
    """The gain as s tends to 0 (z to 1) from above: infinite for an integrator, finite where one cancels.

    One channel gives a number, several a matrix.

    :param sys: The system.
    :returns: A number, or a matrix.

    >>> dcgain(tf([2, 0], [1, 4, 0]))
    0.5
    """
    model = as_model_with_delays(sys)
    if not isinstance(model, Delayed):
        gain = _limits(model, float(model.Ts != 0)).real
    elif model._parts:
        gain = _limits(model._parts.rational, float(model.Ts != 0)).real
    else:
        gain = model._equations.dcgain()
    return float(gain.item()) if gain.size == 1 else gain


def _limits(model: LTI, point: complex) -> Array:
    """The values at a point that may be a pole, perhaps of some channels only, perhaps a hidden one."""
    if not isinstance(model := as_computed(model), StateSpace):
        return np.array([[_limit(entry, point) for entry in row] for row in entries_of(model)])

    G, (p, m) = balanced(model._matrices), model.shape

    def is_regular(A: Array) -> bool:
        return determinant_noise(A, len(A))(point) < _REGULAR

    def value(G: Realization) -> Array:
        return Response(G, model.Ts != 0).at(np.array([point], complex))[0]

    def channel(G: Realization) -> complex:
        if is_regular(G.A):
            return value(G).item()
        found = factors(G, model.Ts != 0, faithful=False)
        return _limit(Factored(*found[:3]), point, _SAME_ROOT * abs(point) * (point != (model.Ts != 0)))

    if is_regular(G.A):
        return value(G)
    return np.array([[channel(connected(G.select([i], [j]))) for j in range(m)] for i in range(p)])


def _limit(entry: Entry, point: complex, reach: float = 0.0) -> complex:
    """Count how often the point is a root above and below, and divide those out. Roots within `reach` count."""
    if entry.is_zero:
        return 0.0
    if isinstance(entry, Ratio):
        (above, top), (below, bottom) = _deflated(entry.num, point), _deflated(entry.den, point)
        if above == below == 0:
            return entry.at(np.array([point], complex)).item()
        if point and not entry.is_rounded:  # the coefficients may only seem to vanish
            return _limit(entry.factored(point in (1, -1), faithful=False), point)
    else:
        near = reach + 4 * EPS * abs(point)
        zeros, poles = (roots[abs(roots - point) > near] for roots in (entry.zeros, entry.poles))
        above, below = len(entry.zeros) - len(zeros), len(entry.poles) - len(poles)
        top, bottom = entry.gain * np.prod(point - zeros).item(), np.prod(point - poles).item()
    value = top / bottom
    return value if above == below else 0.0 if above > below else np.copysign(np.inf, np.real(value))


def _deflated(coefficients: Array, point: complex) -> tuple[int, complex]:
    count = 0
    while abs(np.polyval(coefficients, point)) <= 2 * EPS * np.polyval(abs(coefficients), abs(point)):
        coefficients, count = np.polyder(coefficients) / (count + 1), count + 1
    return count, np.polyval(coefficients, point).item()
