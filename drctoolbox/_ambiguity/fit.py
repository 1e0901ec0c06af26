"""drfit: an ambiguity set from recorded disturbances."""

from __future__ import annotations

from typing import NamedTuple, overload

import numpy as np
import scipy

from .._interface.display import Report, fields_of, prints_its_report
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import MAX_ORDER, as_choice, as_count, as_fraction, as_positive, as_scalar, shape_text
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix
from .._linalg.arrays import Array, column_sizes, hermitian
from .._models.labels import Names
from .autocorrelation import correlation_bounds, require_room_for_bounds
from .ball import Ball
from .records import Records, checked_records, checked_samples
from .screening import refuse_times, warn_of_mixed_units, warn_of_outliers
from .spectral_fit import SpectralFit, fit_to_densities, fit_to_records

_DRAWS = 2000
# Bounds on more lags than this make a slow design that a filter does better.
_FEW_LAGS = 30
# A mean or a correlation counts as real if data without it would show it less often than this.
_FALSE_ALARMS = 1e-3
# This many lags after the user's are tested.
_TESTED_LAGS = 5
# Dependence is harmless if it inflates the variance of cov less than this.
_HARMLESS_INFLATION = 1.2


class _NamedCovariance(np.ndarray):
    """How the names of a table's columns get through ``**fit``, which passes only the fields."""

    columns: Names | None = None


def columns_behind(cov: object) -> Names | None:
    """The names of its channels, if `cov` comes from a fit to a table."""
    return cov.columns if isinstance(cov, _NamedCovariance) else None


class _WhiteFields(NamedTuple):
    radius: float
    cov: Array
    autocorr: list[tuple[Array, float]] | None


@prints_its_report
class Fit(_WhiteFields):
    """Its fields are named as the arguments of `drh2syn` and `drwcgain`, so ``**fit`` passes them."""

    _columns: Names = ()

    def keys(self) -> tuple[str, ...]:
        return self._fields

    def __getitem__(self, key):  # type: ignore[no-untyped-def]
        if not isinstance(key, str):
            return tuple.__getitem__(self, key)
        if key == "cov" and len(self._columns) > 1 and any(self._columns):
            cov = np.asarray(self.cov).view(_NamedCovariance)
            cov.columns = self._columns
            return cov
        return getattr(self, key)

    def _replace(self, /, **changes: object) -> Fit:
        changed = super()._replace(**changes)  # type: ignore[arg-type]
        changed._columns = self._columns
        return changed

    def _report(self) -> Report:
        fields = fields_of(
            self,
            radius="in the units of the samples",
            cov="nominal covariance",
            autocorr="bounds on the autocorrelation",
        )
        remarks = [f"The channels are {', '.join(self._columns)}."] if any(self._columns) else []
        return Report("Wasserstein ball around the samples", fields, remarks)


@overload
def drfit(samples: Matrix, confidence: float = ..., *, lags: int = ...) -> Fit: ...
@overload
def drfit(
    samples: Matrix,
    confidence: float = ...,
    *,
    order: int | str,
    Ts: float | None = ...,
    segment: int | None = ...,
    frequencies: Matrix | None = ...,
) -> SpectralFit: ...
@takes_pairs()
def drfit(
    samples: Matrix,
    confidence: float = 0.95,
    *,
    lags: int = 0,
    order: int | str | None = None,
    Ts: float | None = None,
    segment: int | None = None,
    frequencies: Matrix | None = None,
) -> Fit | SpectralFit:
    """Estimate the nominal disturbance and the radius from recorded disturbances.

    Call it as::

        fit = drfit(records, order="auto", Ts=0.1)  # coloured noise: filter, radius, mean
        fit = drfit(samples)                        # white noise: radius, cov, autocorr
        w = source("wind", fit)

    With `order`, an autoregressive filter is fitted to all records, after their mean is subtracted. The radius is
    chosen so that the spectrum of a new record of the same kind and length lies within it, with the probability
    `confidence`. At 0.95 that needs 19 records, and fewer give a warning. No radius covers conditions that were never
    recorded. The fit also keeps the spectrum of each record, so that `drsweep` and ``info.replayed`` can try a design
    on the records.

    A record may be a pandas table. Its times then give the sample time, and its other columns are the channels. Gaps,
    text and a channel that rises steadily are errors. Outliers such as -9999, a trend, and channels of very different
    size give warnings.

    Without `order`, the samples are taken to be independent and Gaussian with zero mean. The radius then covers the
    error in the estimated covariance, but not heavy tails or drift. It is the `confidence` quantile of the distance to
    the covariances that could have produced the samples, which are drawn from the inverse Wishart distribution with a
    fixed seed. With `lags`, the correlations up to that lag are bounded from both sides, and the radius allows for that
    dependence. A clearly nonzero mean, or clear dependence beyond `lags`, gives a warning.

    :param samples: The recorded disturbance, as an array or a pandas table with a row per time and a column per
        channel. With `order`, it may also be a list of such records, of any lengths.
    :param confidence: The probability that the true distribution, or with `order` the spectrum of a new record, lies
        within the radius.
    :param lags: The last lag at which the correlations are bounded. For nw channels, ``lags nw^2`` may be at most 7000.
    :param order: The number of past samples that the filter uses, at most 1000. ``"auto"`` chooses it, with up to 64
        states.
    :param Ts: The sample time in seconds, if the records have no times of their own.
    :param segment: Cut the records into shorter ones of this many rows. By default, a single record is cut into as many
        as the confidence needs.
    :param frequencies: Frequencies in Hz, if `samples` holds spectra instead of signals. Each row is then the one-sided
        spectral density of one record of one channel, per Hz.
    :returns: The fit, which `source` takes. With `order` its fields are ``filter``, which turns white noise of unit
        covariance into the nominal disturbance; ``radius``; and the ``mean`` that was subtracted. Without `order` they
        are ``radius``; ``cov``, the second moment about zero; and ``autocorr``, the bounds on the correlations. In that
        case ``drh2syn(P, nmeas, ncon, **fit)`` works too.

    >>> fit = drfit(np.random.default_rng(0).normal(size=(200, 1)))
    >>> round(fit.radius, 1), drwcgain(tf(1, [1, 0], 1), **fit).wcg.UpperBound < 1.2
    (0.1, True)
    >>> gusts = lsim(tf(1, [1, -0.9], 0.1), np.random.default_rng(0).normal(size=20000), plot=False).y
    >>> pole(drfit(gusts, order="auto", Ts=0.1).filter).round(1)
    array([0.9])
    """
    confidence, lags = as_fraction(confidence, "confidence"), as_count(lags, "lags")
    if order is None:
        for name, given in (("Ts", Ts), ("segment", segment), ("frequencies", frequencies)):
            if given is not None:
                raise DrcValueError(
                    f'{name} is used only when a filter is fitted, so it needs order= too, such as order="auto"'
                )
        if isinstance(samples, (list, tuple)) and len({np.size(one) for one in samples}) > 1:
            raise DrcValueError('the rows of samples differ in length; a list of records needs order=, such as "auto"')
        return _white_fit(checked_samples(samples, "samples"), confidence, lags)
    if lags:
        raise DrcValueError(
            "lags cannot be combined with order. Pass order to fit a filter for coloured noise, or lags to bound the "
            "correlations"
        )
    is_auto = isinstance(order, str) and as_choice(order, "order", ["auto"])
    states = None if is_auto else as_count(order, "order", most=MAX_ORDER)
    period = -1.0 if Ts is None or as_scalar(Ts, "Ts") == -1 else as_positive(Ts, "Ts")
    if frequencies is not None:
        if segment is not None:
            raise DrcValueError(
                "segment cuts records in time, but with frequencies the samples are spectra; leave segment out"
            )
        return fit_to_densities(samples, frequencies, period, states, confidence)
    return fit_to_records(checked_records(samples, "samples", period), segment, states, confidence)


def _white_fit(record: Records, confidence: float, lags: int) -> Fit:
    (X,) = record.samples
    count, size = X.shape
    needed = size + 2 + 4 * lags
    if count < needed:
        hint = "; it looks transposed, so try samples.T" if size > count + 1 else ""
        raise DrcValueError(f"samples is {shape_text(X)}, but needs at least {needed} rows, one per time{hint}")
    require_room_for_bounds(size, lags)
    if not X.any():
        raise DrcValueError("samples are all zero")
    refuse_times(record)
    warn_of_outliers(record)
    cov = hermitian(X.T @ X) / count
    deviations = np.sqrt(np.diag(cov))
    unit = X / np.where(deviations > 0, deviations, 1)
    correlations = np.array([unit[k:].T @ unit[: count - k] / count for k in range(1, lags + 1)]).reshape(
        lags, size, size
    )
    # Bartlett's formula for how much dependence inflates the variance of a second moment.
    own = np.diagonal(correlations, axis1=1, axis2=2)
    effective = max(count / (1 + 2 * (own**2).sum(axis=0).max()), size + 2)
    factor = Ball(cov, 0.0).factor
    _warn_of_mean(X, factor, count / max(1 + 2 * _warn_of_dependence(X, lags), 1 + 2 * own.sum(axis=0).max(), 1))
    radius = _radius(factor, effective, confidence)
    warn_of_mixed_units(deviations, radius, record.columns)
    autocorr = None
    if lags:
        width = -scipy.special.ndtri((1 - confidence) / (2 * correlations.size)) / effective**0.5
        autocorr = correlation_bounds(correlations - width, correlations + width, np.diag(cov))
    fit = Fit(radius, cov, autocorr)
    fit._columns = record.columns
    return fit


def _radius(factor: Array, count: float, confidence: float) -> float:
    """cov = L V L' with V Wishart, so the truth is like factor V^-1 factor'. V is drawn by Bartlett's method."""
    rng, rank = np.random.default_rng(0), factor.shape[1]
    sizes = np.linalg.svd(factor, compute_uv=False)
    distances = []
    for _ in range(_DRAWS // 100):
        root = np.tril(rng.standard_normal((100, rank, rank)), -1)
        root[:, range(rank), range(rank)] = np.sqrt(rng.chisquare(count - np.arange(rank), (100, rank)))
        truth = sizes[:, None] * np.linalg.inv(root).swapaxes(1, 2) * count**0.5
        overlap = np.linalg.svd(sizes[:, None] * truth, compute_uv=False).sum(axis=1)
        distances.append((truth**2).sum(axis=(1, 2)) + sizes @ sizes - 2 * overlap)
    return float(np.quantile(np.maximum(distances, 0), confidence) ** 0.5)


def _warn_of_dependence(X: Array, lags: int) -> float:
    """Test the next autocorrelations of each channel against Bartlett's band. Returns their largest sum, if real."""
    count, centred = len(X), X - X.mean(axis=0)
    spectrum = abs(np.fft.rfft(centred / column_sizes(centred), 2 * count, axis=0)) ** 2
    rho = np.fft.irfft(spectrum, axis=0)[1 : max(count // 4, lags + 1) + 1]
    inflation = 1 + 2 * np.cumsum(np.vstack([0 * rho[:1], rho**2]), axis=0)
    band = -scipy.special.ndtri(_FALSE_ALARMS / (2 * _TESTED_LAGS * X.shape[1])) * np.sqrt(inflation / count)
    if not (abs(rho[lags : lags + _TESTED_LAGS]) > band[lags]).any():
        return 0.0
    # The dependence ends where the correlations stay inside the narrower band of a plain test.
    inside = np.append((abs(rho) < 2 * np.sqrt(inflation[:-1] / count)).all(axis=1), [True] * _TESTED_LAGS)
    needed = next(k for k in range(lags + 1, len(inside)) if inside[k : k + _TESTED_LAGS].all())
    if (inflation[needed] > _HARMLESS_INFLATION * inflation[lags]).any():
        beyond = f" beyond lag {lags}" if lags else ""
        more_lags = f", or pass lags={needed} or more" if needed <= _FEW_LAGS else ""
        warn(
            f"samples are correlated in time{beyond}, so the ball is too small for its confidence; "
            f'fit their colour with order="auto"{more_lags}'
        )
    return float(rho[:needed].sum(axis=0).max())


def _warn_of_mean(X: Array, factor: Array, count: float) -> None:
    """Hotelling's test: for zero-mean Gaussians, the mean's fraction of the second moment has a beta distribution."""
    rank, mean = factor.shape[1], X.mean(axis=0)
    fraction = min(float((np.linalg.lstsq(factor, mean, rcond=None)[0] ** 2).sum()), 1.0)
    if scipy.special.betainc(max(count - rank, 1) / 2, rank / 2, 1 - fraction) < _FALSE_ALARMS:
        warn(f"samples have a clearly nonzero mean, {np.round(mean, 4)}; it is counted as noise unless you subtract it")
