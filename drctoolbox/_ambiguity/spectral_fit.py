"""A nominal spectrum and a radius around it, from records or from their measured spectra.

The nominal is the autoregressive model of the pooled records. Each record has a distance from it: that between the
square roots of the two spectra. The radius is the order statistic of those distances that a new record of the same
kind stays within at the given confidence (conformal prediction; Vovk, Gammerman and Shafer, 2005).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array, as_vector, shape_text
from .._linalg.arrays import Array, adjoint
from .._linalg.autoregression import Autoregression
from .._linalg.response import covering_grid
from .._models.labels import Labels
from .._models.lti import StateSpace
from .records import Records

# A record's own spectrum is an autoregression of twice the order and at least this one, so that it shows peaks which
# the nominal lacks. But it needs so many rows per coefficient.
_OWN_ORDER, _ROWS_PER_COEFFICIENT = 8, 10
# order="auto" takes the least order, up to the first figure, whose mean square distance to the records is within
# the second of the best. It looks at no more records than the third.
_MOST_ORDER, _GOOD_ENOUGH, _JUDGED = 16, 0.1, 100
# Up to this many records, each is measured against the fit to the others, as a new one would be.
_FEW = 50
# A measured spectrum is zero outside its band. The fit adds this share of the peak, or it would spend its order there.
_FLOOR = 1e-4
_GRID_POINTS, _BATCH = 600, 200


class _SpectralFields(NamedTuple):
    filter: StateSpace
    radius: float
    mean: Array


@readable
class SpectralFit(_SpectralFields):
    """What `drfit` returns with an order. `distances` has that of each record from the nominal spectrum."""

    distances: Array
    confidence: float

    def keys(self) -> tuple[str, ...]:
        """So that ``source("wind", **fit)`` works."""
        return "radius", "filter"

    def __getitem__(self, key):  # type: ignore[no-untyped-def]
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)

    def _notes(self) -> list[tuple[str, str]]:
        if not hasattr(self, "distances"):
            return []
        count = len(self.distances)
        cover = min(self.confidence, count / (count + 1))
        return [("records", f"{count} stand behind the radius, which covers up to {cover:.0%} of new ones like them")]


class _Spectra(NamedTuple):
    """Per record: the autocovariances, its weight in the pool, and a factor of its own spectrum at given angles."""

    R: Array
    weights: Array
    factors: Callable[[Array, Array], Array]
    angles: Array  # those that resolve the records' own spectra
    floor: float = 0.0

    def model(self, order: int, without: int | None = None) -> Autoregression:
        weights = self.weights * (np.arange(len(self.R)) != without)
        R = np.tensordot(weights / weights.sum(), self.R[:, : order + 1], 1)
        R[0] += self.floor * np.eye(R.shape[1])
        return Autoregression.matching(R)

    def distances(self, model: Autoregression, chosen: Array) -> Array:
        """Gelbrich's at each frequency, in the mean square over the circle."""
        poles = np.linalg.eigvals(model.realization().A)
        angles = np.union1d(self.angles, covering_grid(poles, True, _GRID_POINTS // 3))
        weights, F, found = _trapezoid(angles) / np.pi, model.values(angles), []
        for part in np.array_split(chosen, 1 + len(chosen) // _BATCH):
            own = self.factors(part, angles)
            cross = adjoint(own) @ F if F.shape[1] > 1 else own * F
            overlap = abs(cross[..., 0]) if F.shape[1] == 1 else np.linalg.svd(cross, compute_uv=False)
            power = (abs(own) ** 2).sum(axis=(2, 3))
            # A peak of a record's own that the grid misses counts in full.
            missed = np.maximum(np.trace(self.R[part, 0], axis1=1, axis2=2) - power @ weights, 0)
            found.append((power + (abs(F) ** 2).sum(axis=(1, 2)) - 2 * overlap.sum(axis=2)) @ weights + missed)
        return np.maximum(np.concatenate(found), 0) ** 0.5


def _trapezoid(points: Array) -> Array:
    return np.convolve(np.diff(points), [0.5, 0.5])


def _needed(confidence: float) -> int:
    """The fewest records whose largest distance a new one stays within at this confidence."""
    return math.ceil(confidence / (1 - confidence) - 1e-9)


def fit_to_records(records: Records, order: int | None, confidence: float) -> SpectralFit:
    """A single record is cut into as many as the confidence needs."""
    m = records.samples[0].shape[1]
    least = _ROWS_PER_COEFFICIENT * m * max(order or 0, 1)
    if len(records.samples) == 1:
        rows = len(records.samples[0])
        if rows < 2 * least:
            raise DrcValueError(f"the record has {rows} rows, but needs {2 * least} for this order")
        records = records.cut(max(rows // (_needed(confidence) + 1), least))
    lengths = np.array([len(X) for X in records.samples])
    if lengths.min() < least:
        raise DrcValueError(
            f"record {lengths.argmin()} has {lengths.min()} rows, but each needs {least} for this order; "
            "lower the order, or use longer records"
        )
    mean = np.sum([X.sum(axis=0) for X in records.samples], axis=0) / lengths.sum()
    wanted = _MOST_ORDER if order is None else max(2 * order, _OWN_ORDER)
    own_order = max(min(wanted, lengths.min() // (_ROWS_PER_COEFFICIENT * m)), order or 0)
    R = np.array([_autocovariances(X - mean, own_order) for X in records.samples])
    variances = np.diagonal(np.tensordot(lengths / lengths.sum(), R[:, 0], 1))
    if len(constant := np.flatnonzero(variances <= (1e-14 * mean) ** 2)):
        raise DrcValueError(f"channel {constant[0]} of the records is constant, so it has no spectrum; leave it out")
    R[:, 0] += 1e-12 * np.diag(variances)  # a record may be calm throughout

    def factors(chosen: Array, angles: Array) -> Array:
        return Autoregression.matching(R[chosen]).values(angles)

    return _fitted(
        _Spectra(R, lengths, factors, np.linspace(0, np.pi, _GRID_POINTS)), order, confidence, records.Ts, mean
    )


def _autocovariances(X: Array, lags: int) -> Array:
    """Each divided by the whole length, which makes them those of a process."""
    return np.array([X[k:].T @ X[: len(X) - k] for k in range(lags + 1)]) / len(X)


def fit_to_densities(densities: object, hertz: object, Ts: float, order: int | None, confidence: float) -> SpectralFit:
    """One-sided and per Hz, linear between the frequencies and zero outside them."""
    S, f = np.atleast_2d(as_array(densities, "the densities")), as_vector(hertz, "frequencies")
    if Ts <= 0:
        raise DrcValueError("with frequencies, Ts is needed: the sample time of the plant")
    if S.ndim != 2 or S.shape[1] != len(f) or len(f) < 2:
        raise DrcValueError(f"the densities are {shape_text(S)}, but need a row per record and {len(f)} columns")
    if f[0] < 0 or (np.diff(f) <= 0).any():
        raise DrcValueError("frequencies must rise from 0 or above; a two-sided spectrum must be folded first")
    if S.min() < 0 or not S.any():
        raise DrcValueError("the densities must be powers per Hz, none negative and not all zero; convert any decibels")
    given = 2 * np.pi * Ts * f
    if len(beyond := np.flatnonzero((given > np.pi * (1 + 1e-9)) & S.any(axis=0))):
        raise DrcValueError(
            f"the densities have power at {f[beyond[-1]]:g} Hz, above the Nyquist frequency {0.5 / Ts:g} Hz of "
            f"Ts = {Ts:g}; sample faster, or cut them off there"
        )

    def on_circle(chosen: Array, angles: Array) -> Array:
        return np.array([np.interp(angles, given, row, left=0, right=0) for row in S[chosen]]) / (2 * Ts)

    edges = np.nextafter(given[[0, -1]], [-np.inf, np.inf])
    angles = np.unique(np.concatenate([np.linspace(0, np.pi, _GRID_POINTS), given, edges]).clip(0, np.pi))
    values, lags = on_circle(np.arange(len(S)), angles), np.arange((_MOST_ORDER if order is None else order) + 1)
    R = values @ (_trapezoid(angles)[:, None] * np.cos(np.outer(angles, lags))) / np.pi

    def factors(chosen: Array, angles: Array) -> Array:
        return on_circle(chosen, angles)[..., None, None] ** 0.5

    spectra = _Spectra(R[..., None, None], np.ones(len(S)), factors, angles, _FLOOR * values.mean(axis=0).max())
    return _fitted(spectra, order, confidence, Ts, np.zeros(1))


def _fitted(spectra: _Spectra, order: int | None, confidence: float, Ts: float, mean: Array) -> SpectralFit:
    count = len(spectra.R)
    if order is None:
        judged, most = np.arange(0, count, 1 + count // _JUDGED), min(spectra.R.shape[1] - 1, _MOST_ORDER)
        misfits = np.array([(spectra.distances(spectra.model(p), judged) ** 2).mean() for p in range(most + 1)])
        order = int(np.argmax(misfits <= (1 + _GOOD_ENOUGH) * misfits.min()))
    model = spectra.model(order)
    if 1 < count <= _FEW:
        distances = np.concatenate([spectra.distances(spectra.model(order, k), np.array([k])) for k in range(count)])
    else:
        distances = spectra.distances(model, np.arange(count))
    if count < _needed(confidence):
        warn(
            f"{count} records are too few for a confidence of {confidence:g}: the radius covers at most "
            f"{count / (count + 1):.0%} of new ones. Bring {_needed(confidence)}, cut them with segment=, "
            "or lower the confidence"
        )
    rank, names = math.ceil((count + 1) * confidence - 1e-9), ("",) * len(mean)
    radius = np.sort(distances)[rank - 1] if rank <= count else np.quantile(distances, confidence)
    fit = SpectralFit(StateSpace(model.realization(), Labels(Ts, names, names)), float(radius), mean)
    fit.distances, fit.confidence = distances, confidence
    return fit
