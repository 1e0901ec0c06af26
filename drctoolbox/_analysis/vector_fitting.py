"""fitfrd: a model with the gain and the phase of data, by vector fitting (Gustavsen and Semlyen, 1999).

With trial poles, the data G fit  sigma G = N  linearly, where sigma and N have those poles and sigma tends to 1. The
zeros of sigma are the next poles. Unstable ones stay where they are. A search on the poles ends it.

Partial fractions would cancel where poles repeat or the gain rolls off steeply. So the basis is Newton's,

    1,  1 / (s - p1),  1 / ((s - p1) (s - p2)),  ...,

in Leja's order, which keeps it well conditioned (Reichel, Newton interpolation at Leja points, 1990).
Throughout, an array of poles holds only one of each complex pair.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
import scipy

from .._blocks.frd import FrequencyResponse
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_count
from .._interface.types import System
from .._linalg.arrays import Array, column_sizes
from .._linalg.realization import Realization, balanced
from .._models.evaluation import on_boundary
from .._models.lti import StateSpace
from .fitting import magnitudes

# The poles settle within some ten relocations, if they do at all.
_RELOCATIONS = 30
# The final search starts close to its end, so it needs few steps.
_EVALUATIONS = 60
# The first poles are spread over the band, with this damping.
_DAMPING = 0.05
# The search takes many minutes at this order, and grows like its fourth power.
_MAX_ORDER = 500


class _Chain(NamedTuple):
    """Sections in series, one per real pole or pair. Its k-th state has k more poles than zeros."""

    A: Array
    b: Array
    basis: Array  # 1 and the states (s I - A)^-1 b, a row per point


def _chain(poles: Array, points: Array, weights: Array) -> _Chain:
    """The chain whose basis is well conditioned at these points, with these weights."""
    order = len(poles) + np.count_nonzero(poles.imag)
    M = np.zeros((order + 1, order + 1))  # [[0, 0], [b, A]]
    columns = [np.ones(len(points), complex)]
    for pole in _in_leja_order(poles, points, weights)[::-1]:
        k = len(columns)
        source = columns[-1]  # the last state so far drives this section
        gain = np.exp(np.log(abs(points - pole)).mean())  # keeps the states of one size
        M[k, k - 1 : k + 1] = gain, pole.real
        if pole.imag:
            M[k, k + 1] = -(pole.imag**2) / gain
            M[k + 1, k : k + 2] = gain, pole.real
            filtered = gain * source / ((points - pole) * (points - pole.conjugate()))
            columns += [(points - pole.real) * filtered, gain * filtered]
        else:
            columns.append(gain * source / (points - pole))
    return _Chain(M[1:, 1:], M[1:, 0], np.column_stack(columns))


def _in_leja_order(poles: Array, points: Array, weights: Array) -> Array:
    """The poles, ordered so that each is the nearest to the peak of weights / prod(s - p) over the poles p left."""
    distances = abs(points - poles[:, None])
    log_factors = np.log(distances)
    is_pair = poles.imag != 0
    log_factors[is_pair] += np.log(abs(points - poles[is_pair].conj()[:, None]))
    log_sizes = np.log(weights) - log_factors.sum(axis=0)
    order = []
    for _ in poles:
        nearest = int(distances[:, log_sizes.argmax()].argmin())
        order.append(nearest)
        distances[nearest] = np.inf
        log_sizes += log_factors[nearest]
    return poles[order]


def _solved(M: Array, right: Array) -> Array:
    """The real x that solves the complex equations M x = right in the sense of least squares."""
    M, right = (np.concatenate([X.real, X.imag]) for X in (M, right))
    return (np.linalg.lstsq(M / column_sizes(M), right, rcond=None)[0].T / column_sizes(M)).T


class _Fit:
    """`values` has a column per channel. The model has at least `excess` more poles than zeros."""

    def __init__(self, points: Array, values: Array, weights: Array, excess: int):
        self._points = points
        self._weights = weights
        self._values = values * weights[:, None]
        self._excess = excess

    def _numerators(self, poles: Array) -> tuple[_Chain, Array]:
        """The chain for N, and the weighted part of its basis that rolls off steeply enough."""
        chain = _chain(poles, self._points, self._weights)
        return chain, chain.basis[:, self._excess :] * self._weights[:, None]

    def relocated(self, poles: Array) -> Array:
        """The zeros of sigma. Each channel's N is projected out, which leaves one problem for sigma's coefficients."""
        numerators = self._numerators(poles)[1]
        A, b, basis = _chain(poles, self._points, np.linalg.norm(self._values, axis=1))
        products = [basis * channel[:, None] for channel in self._values.T]
        rest = np.vstack([M - numerators @ _solved(numerators, M) for M in products])
        zeros = np.linalg.eigvals(A + np.outer(b, _solved(rest[:, 1:], rest[:, 0]))).astype(complex)
        return zeros[zeros.imag >= 0]

    def errors(self, poles: Array) -> Array:
        numerators = self._numerators(poles)[1]
        return (numerators @ _solved(numerators, self._values) - self._values).ravel().view(float)

    def misfit(self, poles: Array) -> float:
        return float(np.linalg.norm(self.errors(poles)))

    def refined(self, poles: Array) -> Array:
        """The poles after a least-squares search on their real parts, and on the imaginary parts of the pairs."""
        pairs = np.flatnonzero(poles.imag)
        unit = np.linalg.norm(self._values)

        def moved(x: Array) -> Array:
            steps = x[: len(poles)].astype(complex)
            steps[pairs] += 1j * x[len(poles) :]
            return poles + steps * abs(poles)

        start = np.zeros(len(poles) + len(pairs))
        found = scipy.optimize.least_squares(lambda x: self.errors(moved(x)) / unit, start, max_nfev=_EVALUATIONS)
        return moved(found.x)

    def model(self, poles: Array) -> Realization:
        chain, numerators = self._numerators(poles)
        DC = np.pad(_solved(numerators, self._values).T, ((0, 0), (self._excess, 0)))
        return Realization(chain.A, chain.b[:, None], DC[:, 1:], DC[:, :1])


def _first_poles(w: Array, order: int, Ts: float) -> Array:
    band = w[w > 0] if w.any() else np.ones(1)
    poles = (1j - _DAMPING) * np.geomspace(band[0], band[-1], order // 2 + 2)[1:-1]
    if order % 2:
        poles = np.append(poles, -np.sqrt(band[0] * band[-1]))
    return np.exp(poles * abs(Ts)) if Ts else poles


def _best_poles(fit: _Fit, first: Array) -> Array:
    """Relocation need not converge, nor lower the misfit. So the best of a fixed number of steps is refined."""
    tried = [first]
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):  # a pole has met a point
        for _ in range(_RELOCATIONS):
            moved = fit.relocated(tried[-1])
            if not np.isfinite(fit.misfit(moved)):
                break
            tried.append(moved)
        tried.append(fit.refined(min(tried, key=fit.misfit)))
    return min(tried, key=fit.misfit)


def fitfrd(data: System, order: int, reldeg: int | None = None, weight: System | None = None) -> StateSpace:
    """Fit a model to the gain and the phase of frequency-response data, by least squares.

    Call it as::

        G = fitfrd(data, order)
        G = fitfrd(data, order, reldeg, weight)

    The model may turn out unstable or non-minimum phase. To fit a stable weight to a magnitude alone, use `fitmagfrd`.

    :param data: The data from `frd`. They must have either a single input or a single output.
    :param order: The number of states of the model, at most 500.
    :param reldeg: The least relative degree, which is the number of poles minus the number of zeros; 0 by default.
    :param weight: How much the error counts at each frequency: `frd` data, a model or a vector. With ``1 / data``, the
        relative error is minimised.
    :returns: A state-space model with the sample time of the data.

    >>> G = fitfrd(frd(tf([1, -2], [1, -1, 5]), np.logspace(-1, 2, 40)), 2, 1)
    >>> zero(G).round(6), isstable(G)
    (array([2.]), False)
    """
    if not isinstance(data, FrequencyResponse) or min(data.shape) != 1:
        raise DrcTypeError("data must come from frd, and have one input or one output; fit a matrix column by column")
    order = as_count(order, "order", most=_MAX_ORDER)
    excess = 0 if reldeg is None or not np.size(reldeg) else as_count(reldeg, "reldeg")
    weights = magnitudes(weight, data, "weight", absent=1.0)
    w = data.Frequency
    if not excess <= order < np.count_nonzero(weights) or not data.ResponseData.any():
        raise DrcValueError(
            "the data must not be zero, and order must lie between reldeg and their number of frequencies"
        )
    fit = _Fit(on_boundary(data, w), data.ResponseData.reshape(-1, len(w)).T, weights, excess)
    poles = _first_poles(w, order, data.Ts)
    with np.errstate(all="ignore"):
        G = balanced(fit.model(_best_poles(fit, poles) if order else poles))
    return StateSpace(G if data.shape[1] == 1 else G.T, data._labels._replace(name=""))
