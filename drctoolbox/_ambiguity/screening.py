"""What in a record is probably no disturbance: times, a logger's marks for missing values, a trend, other units."""

from __future__ import annotations

import re

import numpy as np
import scipy

from .._interface.errors import DrcValueError, warn
from .._linalg.arrays import Array
from .._models.labels import Names
from .records import Records, channel_text

# A column that never falls counts as times if it rises this often, and is this well correlated with the row number.
_MIN_RISES = 8
_STRAIGHT = 0.99
# So does one that rises by the same step in this fraction of its rows: a counter that starts again, or has gaps.
_MOSTLY = 0.9
# Most columns show in this many rows that they are no times. As many are enough to tell the usual size of a value.
_SAMPLE_ROWS = 2000

# An outlier lies this many times as far from the median as any value that is closer.
_OUTLIER_GAP = 5
# For a value that loggers write where they have none, such as -999, this factor is enough.
_MARK_GAP = 1.5
# Any other value counts as such a mark if it occurs this often, as the zeros of a dropout do.
_MARK_REPEATS = 10
_MARK = re.compile(r"9{2,}(\.9+|\.25)?|3276[78]|65535")
# Only values are looked at that are this many times as far out as the upper quartile of the deviations.
_FAR = 6

# A trend is looked for in the means of this many blocks of a record.
_BLOCKS = 32
# It counts as real if records without one would show it less often than this.
_FALSE_ALARMS = 1e-4
# It matters if it makes up this fraction of the variance.
_NOTICED_TREND = 0.05

# A channel that varies by less than this counts as constant, since its products would underflow.
_SMALLEST = 1e-100

# Channels seem to be in different units if their deviations differ by this factor.
_MIXED_UNITS = 30


def screen_records(records: Records) -> None:
    """Before the fit of a filter."""
    refuse_times(records)
    for channel in range(len(records.columns)):
        if all(_is_constant(X[:, channel]) for X in records.samples):
            raise DrcValueError(
                f"{channel_text(records.columns, channel)} of {records.name} is constant, so it has no spectrum; "
                "leave it out"
            )
    if not warn_of_outliers(records):
        _warn_of_trends(records)


def _is_constant(x: Array) -> bool:
    """To within rounding."""
    return all(np.ptp(part) <= 8 * np.spacing(abs(x[0])) + _SMALLEST for part in (x[:_SAMPLE_ROWS], x))


def refuse_times(records: Records) -> None:
    if complaint := _complaint_of_times(records):
        raise DrcValueError(complaint)


def warn_of_times(records: Records) -> None:
    """A ramp has no spectrum to fit, but it may be replayed."""
    if complaint := _complaint_of_times(records):
        warn(complaint)


def _complaint_of_times(records: Records) -> str | None:
    """In each record of a list the times may start again, so the longest decides."""
    for channel, x in enumerate(max(records.samples, key=len).T):
        if _rises_steadily(x):
            return (
                f"{channel_text(records.columns, channel)} of {records.name} rises steadily from {x[0]:g} to "
                f"{x[-1]:g}, as times or a counter do. Leave it out, or in a table give it a name such as 'time (s)'"
            )
    return None


def _rises_steadily(x: Array) -> bool:
    if len(x) <= _MIN_RISES or (np.diff(x[:_SAMPLE_ROWS]) < 0).any():
        return False
    steps = np.diff(x)
    if steps.min() < 0 or np.count_nonzero(steps) < _MIN_RISES:
        return False
    return bool(np.corrcoef(x, np.arange(len(x)))[0, 1] > _STRAIGHT or _counts(x))


def _counts(x: Array) -> bool:
    steps = np.diff(x[:_SAMPLE_ROWS])
    usual = np.median(steps) if len(steps) >= _MIN_RISES else 0
    return bool(usual > 0 and np.mean(abs(steps - usual) < (1 - _MOSTLY) * usual) > _MOSTLY)


def warn_of_outliers(records: Records) -> bool:
    """Whether there are any. A heavy tail has no such gap between its values, and passes."""
    joined = records.samples[0] if len(records.samples) == 1 else np.concatenate(records.samples)
    ends = np.cumsum([len(X) for X in records.samples])
    has_any = False
    for channel, x in enumerate(joined.T):
        outliers = _outliers(x)
        if len(outliers) == 0:
            continue
        has_any = True
        record = int(np.searchsorted(ends, outliers[0], side="right"))
        row = outliers[0] - ends[record] + len(records.samples[record])
        others = np.delete(x, outliers)
        more = f", and {len(outliers) - 1} more like it" if len(outliers) > 1 else ""
        warn(
            f"{records.record_text(record)} has {x[outliers[0]]:g} in row {row} of "
            f"{channel_text(records.columns, channel)}{more}. All other values lie between {others.min():.3g} and "
            f"{others.max():.3g}. If it marks a missing value, interpolate there or split the record"
        )
    return has_any


def _outliers(x: Array) -> Array:
    """The rows of the values that a gap sets apart from all others."""
    sample = np.unique(x[:: 1 + len(x) // _SAMPLE_ROWS])  # a mark counts once, however often it stands there
    centre = np.median(sample)
    far = _FAR * np.quantile(abs(sample - centre), 0.75, method="lower")
    if len(sample) < _MIN_RISES or max(x.max() - centre, centre - x.min()) <= far:
        return np.zeros(0, int)
    deviations = abs(x - centre)
    is_far = deviations > far
    tail = np.unique(x[is_far])
    tail = tail[np.argsort(abs(tail - centre))]
    reach = abs(tail - centre)
    gaps = reach / np.append(deviations[~is_far].max(), reach[:-1])
    for k in np.flatnonzero(gaps > _MARK_GAP):
        if gaps[k] > _OUTLIER_GAP or _is_mark(tail[k]) or (x == tail[k]).sum() >= _MARK_REPEATS:
            return np.flatnonzero(deviations >= reach[k])
    return np.zeros(0, int)


def _is_mark(value: float) -> bool:
    return bool(_MARK.fullmatch(f"{abs(value):.7g}"))


def screen_densities(S: Array) -> None:
    """A spectrum has sharp peaks, so only a known mark counts as an outlier."""
    marked = np.flatnonzero((S.max() == S).any(axis=1))
    if _is_mark(S.max()) and S.max() > _MARK_GAP * S[S.max() > S].max(initial=0) > 0:
        warn(
            f"{len(marked)} of the spectra have the value {S.max():g}, first row {marked[0]}. If it marks a missing "
            "value, leave those rows out"
        )


def _warn_of_trends(records: Records) -> None:
    """In each record, and then over all of them in their order."""
    for channel, x in enumerate(max(records.samples, key=len).T):
        if _counts(x):
            warn(
                f"{channel_text(records.columns, channel)} of {records.name} rises in equal steps and then starts "
                "again. If it holds times or a counter, leave it out"
            )
            return
    long_enough = [k for k, X in enumerate(records.samples) if len(X) >= 2 * _BLOCKS]
    if not long_enough:
        return
    means = np.array([_block_means(records.samples[k]) for k in long_enough])
    stride = 1 + len(long_enough) // _SAMPLE_ROWS
    variances = np.concatenate(
        [records.samples[k][:: 1 + len(records.samples[k]) // _SAMPLE_ROWS] for k in long_enough[::stride]]
    ).var(axis=0)
    places = [records.record_text(k) for k in long_enough]
    if len(means) > 1:
        means = np.concatenate([means, _block_means(means.reshape(-1, means.shape[2]))[None]])
        places.append(f"{records.name}, from the first record to the last,")
    rises, chances = _trends(means)
    matters = (chances < _FALSE_ALARMS / chances.size) & (rises**2 / 12 > _NOTICED_TREND * variances)
    if matters.any():
        record, channel = np.argwhere(matters)[0]
        warn(
            f"{channel_text(records.columns, channel)} of {places[record]} has a trend: it drifts by "
            f"{rises[record, channel]:.3g}. That is fitted as a slow disturbance, and widens the radius. If it comes "
            "from the sensor, remove it by scipy.signal.detrend"
        )


def _block_means(X: Array) -> Array:
    edges = np.arange(_BLOCKS + 1) * len(X) // _BLOCKS
    return np.add.reduceat(X, edges[:-1]) / np.diff(edges)[:, None]


def _trends(means: Array) -> tuple[Array, Array]:
    """Per record and channel, the rise of the regression line through the block means, and its chance without a trend.

    That is Student's test, with the number of blocks discounted for the correlation of neighbouring residuals.
    """
    t = (np.arange(_BLOCKS) + 0.5) / _BLOCKS - 0.5
    centred = (means - means.mean(axis=1, keepdims=True)).swapaxes(1, 2)
    rises = centred @ t / (t @ t)
    residuals = centred - rises[..., None] * t
    scatter = (residuals**2).sum(axis=2) + np.finfo(float).tiny ** 0.5
    correlation = np.maximum((residuals[..., 1:] * residuals[..., :-1]).sum(axis=2) / scatter, 0)
    independent = (_BLOCKS - 2) * (1 - correlation) / (1 + correlation)
    student = abs(rises) * np.sqrt(independent * (t @ t) / scatter)
    return rises, 2 * scipy.special.stdtr(independent, -student)


def warn_of_mixed_units(deviations: Array, radius: float, columns: Names) -> None:
    """One radius serves all channels, so that of a large one swamps a small one."""
    large = int(deviations.argmax())
    small = int(np.where(deviations > 0, deviations, np.inf).argmin())
    if deviations[large] > _MIXED_UNITS * deviations[small] and radius > deviations[small]:
        warn(
            f"the channels differ in scale: {channel_text(columns, large)} has the standard deviation "
            f"{deviations[large]:.3g}, and {channel_text(columns, small)} {deviations[small]:.3g}. The one radius, "
            f"{radius:.3g}, is far too large for the second. Bring them to like units, in the records and in the "
            "plant, or if they are uncorrelated, fit each as a source of its own"
        )
