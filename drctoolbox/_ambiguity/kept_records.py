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
        if _later_ringing(ringing[~is_kept_whole]) > _NOTICED_RINGING * with_ringing.sum():
            warn(
                f"the loop rings for more than {_END_ROWS} samples, which is long beside the records. So their replay "
                "may be several percent or more above a simulation from rest. Use longer records, or pass them to "
                "drsweep as records=, which simulates them"
            )
        return np.where(is_kept_whole, during.sum(axis=1), np.maximum(with_ringing - ringing.sum(axis=1), 0))


def _later_ringing(ringing: Array) -> float:
    """An estimate of the energy after these samples, from the decay between their last two quarters."""
    *_, third, last = (quarter.sum() for quarter in np.array_split(ringing, 4, axis=1))
    if last == 0:
        return 0.0
    decay = np.clip(last / max(third, last), *_DECAYS)
    return float(last * decay / (1 - decay))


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
