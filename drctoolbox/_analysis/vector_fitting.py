"""fitfrd: a model with the gain and the phase of data, by vector fitting (Gustavsen and Semlyen, 1999).

With trial poles, the data G fit  sigma G = N  linearly, where sigma and N have those poles and sigma tends to 1. The
zeros of sigma are the next poles. Unstable ones stay where they are. A search on the poles ends it.
"""

from __future__ import annotations

import contextlib

import numpy as np
import scipy

from .._blocks.frd import FrequencyResponse
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_count
from .._interface.types import System
from .._linalg.arrays import Array, block_diagonal, column_sizes
from .._linalg.realization import Realization, balanced
from .._models.evaluation import on_boundary
from .._models.lti import StateSpace
from .fitting import magnitudes

_RELOCATIONS, _EVALUATIONS = 30, 60
# The first poles are spread over the band, with this damping.
_DAMPING = 0.05


def _modal(reals: Array, pairs: Array) -> tuple[Array, Array]:
    A = block_diagonal(np.diag(reals), *(np.array([[s.real, s.imag], [-s.imag, s.real]]) for s in pairs))
    return A, np.append(np.ones(len(reals)), np.tile([2.0, 0.0], len(pairs)))


def _basis(reals: Array, pairs: Array, points: Array) -> Array:
    """(s I - A)^-1 b for the `_modal` form, a row per point."""
    upper, lower = (1 / (points[:, None] - poles) for poles in (pairs, pairs.conj()))
    both = np.stack([upper + lower, 1j * (upper - lower)], axis=2).reshape(len(points), -1)
    return np.hstack([1 / (points[:, None] - reals), both])


def _solved(M: Array, right: Array) -> Array:
    """The real least squares solution."""
    M, right = (np.concatenate([X.real, X.imag]) for X in (M, right))
    return (np.linalg.lstsq(M / column_sizes(M), right, rcond=None)[0].T / column_sizes(M)).T


class _Fit:
    """`values` has a column per channel."""

    def __init__(self, points: Array, values: Array, weights: Array, excess: int):
        self._points, self._weights, self._values, self._excess = (
            points,
            weights[:, None],
            values * weights[:, None],
            excess,
        )

    def _numerators(self, reals: Array, pairs: Array) -> tuple[Array, Array]:
        """The weighted basis, and the map from its coefficients to [C, D]. The first Markov parameters vanish."""
        (A, b), free = _modal(reals, pairs), np.eye(len(reals) + 2 * len(pairs) + 1)
        if self._excess:
            markov = np.array(
                [np.append(np.linalg.matrix_power(A, k) @ b, 0) for k in range(self._excess - 1)] + [free[-1]]
            )
            free = scipy.linalg.null_space(markov / np.linalg.norm(markov, axis=1, keepdims=True))
        return np.column_stack(
            [_basis(reals, pairs, self._points), np.ones(len(self._points))]
        ) @ free * self._weights, free

    def relocated(self, reals: Array, pairs: Array) -> tuple[Array, Array]:
        (A, b), basis, own = _modal(reals, pairs), _basis(reals, pairs, self._points), self._numerators(reals, pairs)[0]
        rows = [np.column_stack([basis * channel[:, None], -channel]) for channel in self._values.T]
        rest = np.vstack([M - own @ _solved(own, M) for M in rows])
        poles = np.linalg.eigvals(A - np.outer(b, _solved(rest[:, :-1], rest[:, -1]))).astype(complex)
        return poles[poles.imag == 0].real, poles[poles.imag > 0]

    def errors(self, reals: Array, pairs: Array) -> Array:
        own = self._numerators(reals, pairs)[0]
        return (own @ _solved(own, self._values) - self._values).ravel().view(float)

    def refined(self, reals: Array, pairs: Array) -> tuple[Array, Array]:
        def moved(x: Array) -> tuple[Array, Array]:
            return reals + x[: len(reals)] * abs(reals), pairs + x[len(reals) :].copy().view(complex) * abs(pairs)

        start, unit = np.zeros(len(reals) + 2 * len(pairs)), np.linalg.norm(self._values)
        return moved(
            scipy.optimize.least_squares(lambda x: self.errors(*moved(x)) / unit, start, max_nfev=_EVALUATIONS).x
        )

    def model(self, reals: Array, pairs: Array) -> Realization:
        (A, b), (own, free) = _modal(reals, pairs), self._numerators(reals, pairs)
        CD = (free @ _solved(own, self._values)).T
        return Realization(A, b[:, None], CD[:, :-1], CD[:, -1:] * (not self._excess))


def fitfrd(data: System, order: int, reldeg: int | None = None, weight: System | None = None) -> StateSpace:
    """A model that fits the gain and the phase of `frd` data by least squares. It may be unstable or non-minimum phase.

    :param data: With one input, or with one output.
    :param order: The model's number of states.
    :param reldeg: How many more poles than zeros it has at least; 0 by default.
    :param weight: Of the error at each frequency: data, a model or a vector. ``1 / data`` fits the relative error.
    :returns: The model, in the data's time base.

    >>> G = fitfrd(frd(tf([1, -2], [1, -1, 5]), np.logspace(-1, 2, 40)), 2, 1)
    >>> zero(G).round(6), isstable(G)
    (array([2.]), False)
    """
    if not isinstance(data, FrequencyResponse) or min(data.shape) != 1:
        raise DrcTypeError("data must come from frd, and have one input or one output; fit a matrix column by column")
    order, excess = as_count(order, "order"), 0 if reldeg is None or not np.size(reldeg) else as_count(reldeg, "reldeg")
    weights, w = magnitudes(weight, data, "weight", 1.0), data.Frequency
    if not excess <= order < np.count_nonzero(weights) or not data.ResponseData.any():
        raise DrcValueError(
            "the data must not be zero, and order must lie between reldeg and their number of frequencies"
        )
    fit = _Fit(on_boundary(data, w), data.ResponseData.reshape(-1, len(w)).T, weights, excess)
    band = w[w > 0] if w.any() else np.ones(1)
    spread = np.geomspace(band[0], band[-1], order // 2 + 2)
    poles = -np.sqrt(band[:1] * band[-1:])[: order % 2], (1j - _DAMPING) * spread[1:-1]
    tried = [(np.exp(poles[0] * abs(data.Ts)), np.exp(poles[1] * abs(data.Ts))) if data.Ts else poles]
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError, ValueError):  # a pole has met a point
        for _ in range(_RELOCATIONS * bool(order)):
            moved = fit.relocated(*tried[-1])
            tried += [moved] * bool(np.isfinite(fit.errors(*moved)).all())
        tried += [fit.refined(*min(tried, key=lambda one: np.linalg.norm(fit.errors(*one))))] if order else []
    G = balanced(fit.model(*min(tried, key=lambda one: np.linalg.norm(fit.errors(*one)))))
    return StateSpace(G if data.shape[1] == 1 else G.T, data._labels._replace(name=""))
