"""The spectra of records, kept in a size that does not grow with their length.

A spectrum S is kept as its power near each of a few thousand angles between 0 and pi. The power near an angle is the
integral of S against the hat function that is 1 at that angle and 0 at its neighbours. So no power is lost, and a
line keeps its mean frequency.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from .._interface.errors import warn
from .._linalg.arrays import Array, adjoint
from .._linalg.realization import Realization
from .._linalg.response import ModalResponse

# With this many angles, neighbours differ by less than 0.3% even for a record of ten million rows.
_MAX_ANGLES = 4096
# Very many records or channels get fewer angles, so that all spectra together have about this many entries.
_MAX_ENTRIES = 16_000_000
_MIN_ANGLES = 256
# A record is padded with as many zeros as it has rows, up to this limit, so that its response can ring out.
_MAX_PADDING = 4096
# Records are transformed in batches of about this many samples, which stay in the processor's cache.
_BATCH_SAMPLES = 250_000
# But the FFT does this many records in the time of one or two.
_MIN_BATCH = 4
# A measured spectrum gets this many angles in its band, and half as many on each of two scales for the whole axis.
_BAND_ANGLES = 400
_LOWEST_ANGLE = 1e-5
# A resonance is sharp if its pole is closer to the unit circle than this many steps between the angles.
_SHARP_STEPS = 1.5
# Around a sharp resonance, points are added out to this many steps, each 5% further out than the last.
_REFINED_STEPS = 20
_REFINED_GROWTH = 0.05
# A line is what stands above the median of so many angles.
_LINE_ANGLES = 9
# The user is told if the thinning of the angles may change a mean square by this fraction.
_NOTICED_ERROR = 0.03


class Spectra(NamedTuple):
    angles: Array  # in rad/sample, from 0 to pi
    powers: Array  # by record, angle and two channels. The real part of its sum over the angles is the covariance.
    rows: Array | None  # the length of each record, or None for measured spectra

    @property
    def widths(self) -> Array:
        """The fraction of the frequency axis that belongs to each angle."""
        return _trapezoid_weights(self.angles)

    def averaged(self, function: Callable[[Array], Array], poles: Array) -> Array:
        """The mean of a matrix function of the angle under each hat. It has resonances only at these poles."""
        points = np.union1d(self.angles, _near_sharp_poles(self.angles, poles))
        values = function(points)
        if len(points) == len(self.angles):
            return values
        integrals = _hats(self.angles, points) @ (_trapezoid_weights(points)[:, None] * values.reshape(len(points), -1))
        return (integrals / self.widths[:, None]).reshape(-1, *values.shape[1:])

    def mean_squares(self, loop: Realization) -> Array:
        """Of the output of a stable loop T under each record: the mean of tr(T* T S) over the unit circle."""
        response = ModalResponse(loop, discrete=True)

        def squared_gain(angles: Array) -> Array:
            T = response(angles)
            return adjoint(T) @ T

        weight = self.averaged(squared_gain, response.poles).conj()
        if not np.iscomplexobj(self.powers):
            weight = weight.real
        self._warn_if_too_coarse(weight)
        return np.maximum((self.powers.reshape(len(self.powers), -1) @ weight.ravel()).real, 0)

    def _warn_if_too_coarse(self, weight: Array) -> None:
        """Power between two angles meets the loop's gain as interpolated, which errs by its second difference / 8.

        For a smooth spectrum those errors cancel. For lines and for the scatter of a periodogram they do not.
        """
        if self.rows is None:
            return
        gains = np.einsum("aii->ai", weight).real
        powers = np.einsum("aii->ai", self.pooled().powers[0]).real
        widths = self.widths[:, None]
        ordinates = widths * self.rows.max() / 2
        smooth = widths * scipy.ndimage.median_filter(powers / widths, (_LINE_ANGLES, 1))
        rough = np.maximum(powers - smooth, 0) + smooth / np.sqrt(ordinates)
        rough[ordinates[:, 0] <= 1] = 0  # there the whole periodogram is kept
        errors = rough[1:-1] * abs(np.diff(gains, 2, axis=0)) / 8
        if errors.sum() > _NOTICED_ERROR * (powers * gains).sum():
            angle = self.angles[1 + errors.sum(axis=1).argmax()]
            warn(
                f"near {angle:.2g} rad/sample the loop has a peak that is sharper than the spectra of the fit can "
                "resolve. So the RMS that is computed for its records may be off by several percent or more. Pass "
                "them to drsweep as records=, which simulates them"
            )

    def autocovariances(self, lags: int) -> Array:
        """E w(t) w(t-k)' of each record, for k from 0 to `lags`."""
        count, _, channels, _ = self.powers.shape
        phases = np.outer(np.arange(lags + 1), self.angles)
        powers = self.powers.reshape(count, len(self.angles), -1).swapaxes(1, 2)
        R = powers.real @ np.cos(phases).T
        if np.iscomplexobj(powers):
            R -= powers.imag @ np.sin(phases).T
        return R.swapaxes(1, 2).reshape(count, lags + 1, channels, channels)

    def pooled(self) -> Spectra:
        """The mean spectrum, in which a record counts by its length."""
        weights = np.ones(len(self.powers)) if self.rows is None else self.rows
        mean = np.tensordot(weights / weights.sum(), self.powers, 1)
        return Spectra(self.angles, mean[None], None if self.rows is None else self.rows.sum(keepdims=True))


def periodograms(records: list[Array], deviations: Array) -> Spectra:
    """X X* / N for each record of N rows, where X is its Fourier transform.

    `deviations` are the rough sizes of the channels.
    """
    rows = np.array([len(X) for X in records])
    channels = len(deviations)
    sizes = np.array([_transform_size(length) for length in rows])
    angles = _thinned(np.linspace(0, np.pi, sizes.max() // 2 + 1), len(records) * channels**2)
    powers = np.empty((len(records), len(angles), channels, channels), float if channels == 1 else complex)
    for size in np.unique(sizes):
        to_powers = _integrator(angles, np.linspace(0, np.pi, size // 2 + 1)).astype(np.float32)
        alike = np.flatnonzero(sizes == size)
        per_batch = max(_BATCH_SAMPLES // (size * channels), _MIN_BATCH)
        for batch in np.split(alike, range(per_batch, len(alike), per_batch)):
            # Single precision is three times as fast. Its rounding is far below the leakage from a record's ends.
            padded = np.zeros((channels, len(batch), size), np.float32)
            for place, k in enumerate(batch):
                np.divide(records[k].T, deviations[:, None], out=padded[:, place, : rows[k]], casting="same_kind")
            powers[batch] = _cross_powers(scipy.fft.rfft(padded, overwrite_x=True), to_powers)
    powers *= np.outer(deviations, deviations) / rows[:, None, None, None]
    return Spectra(angles, powers, rows)


def _cross_powers(transforms: Array, to_powers: scipy.sparse.csr_array) -> Array:
    """From transforms by channel, record and frequency to powers by record, angle and two channels."""
    channels, count, _ = transforms.shape
    powers = np.empty((count, to_powers.shape[0], channels, channels), float if channels == 1 else complex)
    for i, X in enumerate(transforms):
        powers[:, :, i, i] = (to_powers @ (X.real**2 + X.imag**2).T).T
        for j in range(i):
            powers[:, :, i, j] = (to_powers @ (X * transforms[j].conj()).T).T
            powers[:, :, j, i] = powers[:, :, i, j].conj()
    return powers


def measured_spectra(given: Array, densities: Array) -> Spectra:
    """Each row is a spectrum of one channel, linear between the `given` angles and zero outside them."""
    edges = given[[0, -1]] + np.array([-1e-9, 1e-9]) * (given[-1] - given[0])
    in_band = np.linspace(given[0], given[-1], _BAND_ANGLES)
    even = np.linspace(0, np.pi, _BAND_ANGLES // 2)
    logarithmic = np.geomspace(_LOWEST_ANGLE, np.pi, _BAND_ANGLES // 2)
    angles = np.concatenate([_thinned(given, len(densities)), edges, in_band, even, logarithmic])
    angles = np.unique(angles.clip(0, np.pi))
    powers = (_integrator(angles, given) @ densities.T).T
    return Spectra(angles, np.ascontiguousarray(powers)[..., None, None], None)


def _transform_size(rows: int) -> int:
    """4, 5, 6 or 8 times a power of two. Those are fast, and records of similar length share one."""
    needed = max(rows + min(rows, _MAX_PADDING), _MIN_ANGLES)
    unit = 2 ** (int(needed).bit_length() - 3)
    return next(factor * unit for factor in (4, 5, 6, 8) if factor * unit >= needed)


def _thinned(points: Array, entries_per_angle: int) -> Array:
    """All of the lowest points, and of the higher ones so many that the relative step is constant."""
    count = int(np.clip(_MAX_ENTRIES // entries_per_angle, _MIN_ANGLES, _MAX_ANGLES))
    last = len(points) - 1
    if last < count:
        return points
    # The index is a sinh(k / a). It starts with steps of 1, and this a makes it end at the last point.
    a = scipy.optimize.brentq(lambda a: a * np.arcsinh(last / a) - (count - 1), 1, last**2)
    return points[np.unique(np.rint(a * np.sinh(np.arange(count) / a)).astype(int).clip(0, last))]


def _trapezoid_weights(angles: Array) -> Array:
    return np.convolve(np.diff(angles), [0.5, 0.5]) / np.pi


def _hats(nodes: Array, points: Array) -> scipy.sparse.csc_array:
    """The hat function of each node at each point, with a row per node. Its transpose interpolates linearly."""
    position = np.interp(points, nodes, np.arange(len(nodes)))
    below = np.minimum(position.astype(int), len(nodes) - 2)
    above = position - below
    values = np.column_stack([1 - above, above])
    values[(points < nodes[0]) | (points > nodes[-1])] = 0
    neighbours = np.column_stack([below, below + 1])
    starts = 2 * np.arange(len(points) + 1)
    return scipy.sparse.csc_array((values.ravel(), neighbours.ravel(), starts), (len(nodes), len(points)))


def _integrator(angles: Array, given: Array) -> scipy.sparse.csr_array:
    """From the values of a spectrum, which is linear between the `given` angles, to its powers near `angles`."""
    points = np.union1d(angles, given[given <= np.pi])
    integrals = _hats(angles, points)
    integrals.data *= np.repeat(_trapezoid_weights(points), 2)
    if np.array_equal(points, given):
        return integrals.tocsr()
    return (integrals @ _hats(given, points).T).tocsr()


def _near_sharp_poles(angles: Array, poles: Array) -> Array:
    """Points that resolve those resonances which the angles do not."""
    centres = abs(np.angle(poles))
    half_widths = np.maximum(1 - abs(poles), np.finfo(float).eps)
    steps = np.interp(centres, angles, scipy.ndimage.maximum_filter1d(np.gradient(angles), 5))
    is_sharp = (half_widths < _SHARP_STEPS * steps) & (poles.imag >= 0)
    points = [np.zeros(0)]
    for centre, half_width, step in zip(centres[is_sharp], half_widths[is_sharp], steps[is_sharp]):
        reach = np.arcsinh(_REFINED_STEPS * step / half_width)
        points.append(centre + half_width * np.sinh(np.arange(-reach, reach, _REFINED_GROWTH)))
    return np.concatenate(points).clip(0, np.pi)
