"""A nominal spectrum and a radius around it, from records or from their measured spectra.

The nominal is the autoregressive model of the pooled records. Each record has a distance from it, and the radius is
the distance that a new record of the same kind stays within at the given confidence.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._interface.display import Report, fields_of, prints_its_report
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array, as_vector, shape_text
from .._linalg.arrays import Array
from .._linalg.autoregression import Autoregression
from .._models.labels import Labels
from .._models.lti import StateSpace
from .conformal import conformal_bound, records_needed
from .distance import distances
from .filter_order import ROWS_PER_COEFFICIENT, FilterOrders, typical_length
from .kept_records import KeptRecords, ends_of
from .records import Records
from .screening import screen_densities, screen_records, warn_of_mixed_units
from .spectra import Spectra, measured_spectra, periodograms

# Up to this many records, each is measured against the fit to the others, as a new one would be.
_MAX_LEFT_OUT = 50
# A measured spectrum is zero outside its band. Unless this fraction of the peak is added, the order is spent there.
_DENSITY_FLOOR = 1e-4
# A record may be calm throughout. It gets this fraction of the variance, so that a filter fits it.
_CALM = 1e-12
# A record is a stub if the typical one is this many times as long.
_STUB_RATIO = 10
# The user is told if stubs make the radius larger by this factor.
_NOTICED_GROWTH = 1.5


class _SpectralFields(NamedTuple):
    filter: StateSpace
    radius: float
    mean: Array


@prints_its_report
class SpectralFit(_SpectralFields):
    """What `drfit` returns with an order. `distances` has that of each record from the nominal spectrum."""

    distances: Array
    confidence: float
    _records: KeptRecords | None = None

    def keys(self) -> tuple[str, ...]:
        """So that ``source("wind", **fit)`` works."""
        return "radius", "filter"

    def __getitem__(self, key):  # type: ignore[no-untyped-def]
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)

    def __setstate__(self, attributes: dict[str, object]) -> None:
        """The filter carries the records too, since ``**fit`` passes only the filter and the radius."""
        vars(self).update(attributes)
        vars(self.filter)["_records"] = self._records

    def _replace(self, /, **changes: object) -> SpectralFit:
        changed = super()._replace(**changes)  # type: ignore[arg-type]
        vars(changed).update(vars(self))
        return changed

    def _report(self) -> Report:
        fields = fields_of(
            self, filter="shapes white noise", radius="in the units of the records", mean="was subtracted"
        )
        remarks = []
        if self._records is not None:
            count = len(self.distances)
            cover = min(self.confidence, count / (count + 1))
            remarks.append(f"The radius rests on {count} records, and covers up to {cover:.0%} of new ones like them.")
            if any(self._records.columns):
                remarks.append(f"The channels are {', '.join(self._records.columns)}.")
        return Report("Wasserstein ball around the spectrum of the records", fields, remarks)


def records_behind(filter: StateSpace) -> KeptRecords | None:
    """If the filter is that of a fit."""
    return vars(filter).get("_records")


def fit_to_records(records: Records, segment: int | None, order: int | None, confidence: float) -> SpectralFit:
    """With `order` None it is chosen. A single record is cut into as many as the confidence needs."""
    channels = len(records.columns)
    pieces = _pieces(records, segment, ROWS_PER_COEFFICIENT * channels * (order or 1), confidence)
    screen_records(records)
    rows = np.array([len(X) for X in pieces])
    mean = np.sum([X.sum(axis=0) for X in records.samples], axis=0) / rows.sum()
    centred = [X - mean for X in pieces]
    deviations = np.sqrt(np.sum([np.einsum("ti,ti->i", X, X) for X in centred], axis=0) / rows.sum())
    spectra = periodograms(centred, deviations)
    floor = _CALM * np.diag(deviations**2)
    if order is None:
        order = FilterOrders(spectra, floor).for_robust_design()
    R = np.array([_autocovariances(X, order) for X in centred])
    R[:, 0] += floor
    model, found = _model_and_distances(spectra, R, rows)
    radius = _radius(found, confidence)
    _warn_of_stubs(rows, found, radius, confidence)
    warn_of_mixed_units(deviations, radius, records.columns)
    kept = KeptRecords(spectra, ends_of(centred), floor, mean, records.columns, confidence, radius)
    return _packaged(model, records.Ts, found, kept)


def _pieces(records: Records, segment: int | None, least_rows: int, confidence: float) -> list[Array]:
    if segment is not None:
        records = records.cut(segment)
    if len(records.samples) == 1:
        rows = len(records.samples[0])
        if rows < 2 * least_rows:
            raise DrcValueError(
                f"the record has {rows} rows, but needs {2 * least_rows} for this order; lower the order, or use a "
                "longer record"
            )
        records = records.cut(max(rows // (records_needed(confidence) + 1), least_rows))
    typical = typical_length(np.array([len(X) for X in records.samples]))
    if typical < least_rows:
        raise DrcValueError(
            f"a typical record has {typical} rows, but needs {least_rows} for this order; "
            "lower the order, or use longer records"
        )
    return records.samples


def _autocovariances(X: Array, lags: int) -> Array:
    """Each divided by the whole length, which makes them those of a process."""
    return np.array([X[k:].T @ X[: max(len(X) - k, 0)] for k in range(lags + 1)]) / len(X)


def fit_to_densities(densities: object, hertz: object, Ts: float, order: int | None, confidence: float) -> SpectralFit:
    """One-sided and per Hz, linear between the frequencies and zero outside them."""
    S = np.atleast_2d(as_array(densities, "the densities"))
    f = as_vector(hertz, "frequencies")
    _require_densities(S, f, Ts)
    screen_densities(S)
    spectra = measured_spectra(2 * np.pi * Ts * f, S / (2 * Ts))
    floor = _DENSITY_FLOOR * S.mean(axis=0).max() / (2 * Ts) * np.eye(1)
    if order is None:
        order = FilterOrders(spectra, floor).for_robust_design()
    R = spectra.autocovariances(order)
    R[:, 0] += floor
    model, found = _model_and_distances(spectra, R, np.ones(len(S)))
    records = KeptRecords(spectra, None, floor, np.zeros(1), ("",), confidence, _radius(found, confidence))
    return _packaged(model, Ts, found, records)


def _require_densities(S: Array, f: Array, Ts: float) -> None:
    if Ts <= 0:
        raise DrcValueError("with frequencies, Ts is needed: the sample time of the plant")
    if S.ndim != 2 or S.shape[1] != len(f) or len(f) < 2:
        raise DrcValueError(f"the densities are {shape_text(S)}, but need a row per record and {len(f)} columns")
    if f[0] < 0 or (np.diff(f) <= 0).any():
        raise DrcValueError("frequencies must rise from 0 or above; a two-sided spectrum must be folded first")
    if S.min() < 0 or not S.any():
        raise DrcValueError("the densities must be powers per Hz, none negative and not all zero; convert any decibels")
    nyquist = 0.5 / Ts
    too_high = f[(f > nyquist * (1 + 1e-9)) & S.any(axis=0)]
    if len(too_high):
        raise DrcValueError(
            f"the densities have power at {too_high[-1]:g} Hz, above the Nyquist frequency {nyquist:g} Hz of "
            f"Ts = {Ts:g}; sample faster, or cut them off there"
        )


def _model_and_distances(spectra: Spectra, R: Array, weights: Array) -> tuple[Autoregression, Array]:
    """R has the autocovariances of each record, and `weights` says how much each counts."""

    def fitted_to(chosen: Array) -> Autoregression:
        return Autoregression.matching(np.average(R[chosen], axis=0, weights=weights[chosen]))

    everything = np.arange(len(R))
    model = fitted_to(everything)
    if not 1 < len(R) <= _MAX_LEFT_OUT:
        return model, distances(spectra, model, everything)
    found = [distances(spectra, fitted_to(np.delete(everything, k)), everything[[k]]) for k in everything]
    return model, np.concatenate(found)


def _radius(found: Array, confidence: float) -> float:
    count = len(found)
    if count >= records_needed(confidence):
        return conformal_bound(found, confidence)
    warn(
        f"{count} records are too few for a confidence of {confidence:g}: the radius covers at most "
        f"{count / (count + 1):.0%} of new ones. Bring {records_needed(confidence)}, cut them with segment=, "
        "or lower the confidence"
    )
    return float(np.quantile(found, confidence))


def _warn_of_stubs(rows: Array, found: Array, radius: float, confidence: float) -> None:
    typical = typical_length(rows)
    is_stub = _STUB_RATIO * rows < typical
    without = conformal_bound(found[~is_stub], confidence)
    if is_stub.any() and radius > _NOTICED_GROWTH * without:
        warn(
            f"the shortest records scatter most, and raise the radius from {without:.3g} to {radius:.3g}. Record "
            f"{rows.argmin()} has {rows.min()} rows, where a typical one has {typical}. Leave out those with fewer "
            f"than {typical // _STUB_RATIO} rows, or cut all to one length with segment="
        )


def _packaged(model: Autoregression, Ts: float, found: Array, records: KeptRecords) -> SpectralFit:
    unnamed = ("",) * len(records.columns)
    fit = SpectralFit(StateSpace(model.realization(), Labels(Ts, unnamed, unnamed)), records.radius, records.mean)
    fit.__setstate__({"distances": found, "confidence": records.confidence, "_records": records})
    return fit
