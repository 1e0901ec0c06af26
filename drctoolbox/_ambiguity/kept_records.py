"""What a fit keeps of its records, and the mean square that a loop gives under each.

By Parseval's theorem, a record's periodogram gives the energy of a loop's whole response. That includes the ringing
after the record's abrupt end, which no real disturbance has. So the last rows of each record are kept too, and the
ringing that they cause is taken off. What remains is the result of a simulation from rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._interface.errors import warn
from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .._models.labels import Names
from .spectra import Spectra

# So many rows are kept, and the ringing is followed for as many. What a slower loop rings beyond them still counts.
_END_ROWS = 1024
# The user is told if that may be this fraction of the mean square.
_NOTICED_RINGING = 0.03
# Beats between modes can fake any decay, so its estimate is kept within this range.
_DECAYS = (0.8, 0.99)
# So many records are simulated at once.
_BATCH = 64
# Two fits are compared on at most so many records.
_COMPARED_RECORDS = 100
# A correlation between them counts as real if uncorrelated records would show it less often than this.
_FALSE_ALARMS = 1e-4
# It matters from this size on.
_NOTICED_CORRELATION = 0.1


class KeptRecords(NamedTuple):
    spectra: Spectra  # of the records less their mean
    ends: Array | None  # by record, row and channel, with zeros before a short record. Measured spectra have none.
    floor: Array  # the covariance of the white noise that a filter is fitted with
    mean: Array
    columns: Names
    confidence: float
    radius: float

    @property
    def size(self) -> int:
        """The number of records."""
        return len(self.spectra.powers)

    def mean_squares(self, loop: Realization) -> Array:
        """Of the output of a stable discrete loop, under each record."""
        with_ringing = self.spectra.mean_squares(loop)
        rows = self.spectra.rows
        if self.ends is None or rows is None:
            return with_ringing
        squares = _squared_responses(loop, self.ends)
        during, ringing = np.split(squares / rows[:, None], 2, axis=1)
        is_kept_whole = rows <= _END_ROWS
        is_doubtful = _later_ringing(ringing) > _NOTICED_RINGING * with_ringing
        if (is_doubtful & ~is_kept_whole).any():
            warn(
                f"the loop rings for more than {_END_ROWS} samples, which is long beside the records. So their replay "
                "may be off by several percent or more. Use longer records, or pass them to drsweep as records=, "
                "which simulates them"
            )
        return np.where(is_kept_whole, during.sum(axis=1), np.maximum(with_ringing - ringing.sum(axis=1), 0))


def _later_ringing(ringing: Array) -> Array:
    """Per record, an estimate of the energy after these samples, from the decay between their last two quarters."""
    *_, third, last = (quarter.sum(axis=1) for quarter in np.array_split(ringing, 4, axis=1))
    decay = np.clip(last.sum() / (third.sum() or 1.0), *_DECAYS)
    return last * decay / (1 - decay)


def clear_correlation(first: KeptRecords, second: KeptRecords) -> float:
    """The largest correlation between the records of two fits, at any lag, if it is real and matters. Otherwise 0.

    It is real if it has the same sign in record after record, by Student's test. Only records that may have been
    logged side by side are compared. One fit that serves two sources stands for two disturbances of one kind.
    """
    if first.ends is None or second.ends is None or first.size < 3:
        return 0.0
    are_alike = np.array_equal(np.asarray(first.spectra.rows), np.asarray(second.spectra.rows))
    if not are_alike or np.array_equal(first.ends, second.ends):
        return 0.0
    size = 2 * first.ends.shape[1]
    X, Y = (_unit_transforms(ends[:_COMPARED_RECORDS], size) for ends in (first.ends, second.ends))
    count = len(X)
    lags_and_channels = size * X.shape[2] * Y.shape[2]
    critical = -scipy.special.stdtrit(count - 1, _FALSE_ALARMS / (2 * lags_and_channels))
    largest = 0.0
    for channel in range(X.shape[2]):
        correlations = scipy.fft.irfft(X[:, :, [channel]] * Y.conj(), size, axis=1)
        means = abs(correlations.mean(axis=0))
        is_real = means * count**0.5 > critical * correlations.std(axis=0, ddof=1)
        largest = means[is_real].max(initial=largest)
    return float(largest) if largest > _NOTICED_CORRELATION else 0.0


def _unit_transforms(ends: Array, size: int) -> Array:
    """Of each record and channel, scaled to the energy 1."""
    norms = np.linalg.norm(ends, axis=1, keepdims=True)
    return scipy.fft.rfft(ends / np.where(norms > 0, norms, 1), size, axis=1)


def ends_of(records: list[Array]) -> Array:
    rows = min(max(map(len, records)), _END_ROWS)
    ends = np.zeros((len(records), rows, records[0].shape[1]))
    for end, X in zip(ends, records):
        end[-len(X) :] = X[-rows:]
    return ends


def _squared_responses(loop: Realization, inputs: Array) -> Array:
    """|z(t)|^2 from rest, by input and time: while the input lasts, and for as many samples after it."""
    rows = inputs.shape[1]
    size = scipy.fft.next_fast_len(3 * rows, real=True)
    T = scipy.fft.rfft(_impulse_response(loop, 2 * rows), size)
    squares = []
    for first in range(0, len(inputs), _BATCH):
        W = scipy.fft.rfft(inputs[first : first + _BATCH].swapaxes(1, 2), size)
        z = scipy.fft.irfft(np.einsum("ijf,rjf->rif", T, W), size)
        squares.append((z[..., : 2 * rows] ** 2).sum(axis=1))
    return np.concatenate(squares)


def _impulse_response(loop: Realization, samples: int) -> Array:
    """By output, input and time."""
    A, B, C, D = loop
    response = [D]
    states = B
    for _ in range(samples - 1):
        response.append(C @ states)
        states = A @ states
    return np.stack(response, axis=2)
