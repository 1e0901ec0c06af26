"""drfit: an ambiguity set from recorded disturbances."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array, as_count, as_fraction, shape_text
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix
from .._linalg.arrays import Array, column_sizes, hermitian
from .autocorrelation import correlation_bounds
from .ball import Ball

_DRAWS = 2000
# A mean or a correlation counts as real if data without it would show it less often than this.
_FALSE_ALARMS = 1e-3
# This many lags after the user's are tested. Dependence is harmless if it inflates the variance of cov less than this.
_TESTED_LAGS, _HARMLESS_INFLATION = 5, 1.2


@readable
class Fit(NamedTuple):
    """Its fields are named as the arguments of `drh2syn` and `drwcgain`, so ``**fit`` passes them."""

    radius: float
    cov: Array
    autocorr: list[tuple[Array, float]] | None

    def keys(self) -> tuple[str, ...]:
        return self._fields

    def __getitem__(self, key: Any) -> Any:
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)


@takes_pairs()
def drfit(samples: Matrix, confidence: float = 0.95, *, lags: int = 0) -> Fit:
    """``(radius, cov, autocorr)`` from recorded disturbances: one row per time, one column per channel.

    `cov` is the second moment about zero. `radius` is the `confidence` quantile of the distance to the covariances
    that could have produced it, drawn from the inverse Wishart law with a fixed seed. With `lags`, `autocorr` bounds
    every correlation up to that lag from both sides, and the number of samples is discounted for their dependence.

    The ball holds the true distribution at about that confidence if the samples are independent, Gaussian and of
    zero mean. It is the radius of a Gaussian fit: it does not cover heavy tails, drift, or dependence beyond `lags`.
    A clear mean, or clear dependence beyond `lags`, warns.

    :param samples: A row per time and a column per channel.
    :param confidence: The probability that the ball holds the truth.
    :param lags: Up to which lag the correlations are bounded.
    :returns: ``radius``, ``cov`` and ``autocorr``, for `drh2syn`. ``**fit`` passes all three.

    >>> fit = drfit(np.random.default_rng(0).normal(size=(200, 1)))
    >>> round(fit.radius, 1), drwcgain(tf(1, [1, 0], 1), **fit).wcg.UpperBound < 1.2
    (0.1, True)
    """
    X, confidence, lags = as_array(samples, "samples"), as_fraction(confidence, "confidence"), as_count(lags, "lags")
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2 or X.size == 0:
        raise DrcValueError("samples must be a matrix with one row per time and one column per channel")
    count, size = X.shape
    needed = size + 2 + 4 * lags
    if count < needed:
        hint = "; it looks transposed, so try samples.T" if size > count + 1 else ""
        raise DrcValueError(f"samples is {shape_text(X)}, but needs at least {needed} rows, one per time{hint}")
    if not X.any():
        raise DrcValueError("samples are all zero")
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
    if lags == 0:
        return Fit(radius, cov, None)
    from scipy.special import ndtri

    width = -ndtri((1 - confidence) / (2 * correlations.size)) / effective**0.5
    return Fit(radius, cov, correlation_bounds(correlations - width, correlations + width, np.diag(cov)))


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
    from scipy.special import ndtri

    count, centred = len(X), X - X.mean(axis=0)
    spectrum = abs(np.fft.rfft(centred / column_sizes(centred), 2 * count, axis=0)) ** 2
    rho = np.fft.irfft(spectrum, axis=0)[1 : max(count // 4, lags + 1) + 1]
    inflation = 1 + 2 * np.cumsum(np.vstack([0 * rho[:1], rho**2]), axis=0)
    band = -ndtri(_FALSE_ALARMS / (2 * _TESTED_LAGS * X.shape[1])) * np.sqrt(inflation / count)
    if not (abs(rho[lags : lags + _TESTED_LAGS]) > band[lags]).any():
        return 0.0
    # The dependence ends where the correlations stay inside the narrower band of a plain test.
    inside = np.append((abs(rho) < 2 * np.sqrt(inflation[:-1] / count)).all(axis=1), [True] * _TESTED_LAGS)
    needed = next(k for k in range(lags + 1, len(inside)) if inside[k : k + _TESTED_LAGS].all())
    if (inflation[needed] > _HARMLESS_INFLATION * inflation[lags]).any():
        warn(
            f"samples are correlated in time{f' beyond lag {lags}' * bool(lags)}, so the ball is too small for its "
            f"confidence; pass lags={needed} or more"
        )
    return float(rho[:needed].sum(axis=0).max())


def _warn_of_mean(X: Array, factor: Array, count: float) -> None:
    """Hotelling's test: for zero-mean Gaussians, the mean's share of the second moment has a beta distribution."""
    from scipy.special import betainc

    rank, mean = factor.shape[1], X.mean(axis=0)
    share = min(float((np.linalg.lstsq(factor, mean, rcond=None)[0] ** 2).sum()), 1.0)
    if betainc(max(count - rank, 1) / 2, rank / 2, 1 - share) < _FALSE_ALARMS:
        warn(f"samples have a clearly nonzero mean, {np.round(mean, 4)}; it is counted as noise unless you subtract it")
