"""A search over all PID controllers of a kind, for plants that the usual shapes do not suit.

A controller is a gain k times a shape. By Nyquist's criterion, the number of unstable poles changes with k only where
the curve of the shape times the plant crosses the negative real axis. So one frequency response per shape gives all its
stabilising gains, however narrow their range is. Among those the search takes the most integral action under a limit
on the sensitivity (Astrom, Panagopoulos and Hagglund, Design of PI controllers based on non-convex optimization, 1998).

Gains are rows (Kp, Ki, Kd, Tf). Everything here is on a grid, and only proposes: `pidtune` verifies.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, product

import numpy as np

from .._analysis.frequency import values_at
from .._analysis.grids import nyquist_frequency, refine_for_delays, resolving_grid, shaping_roots
from .._delays.frequency.phase import longest_path
from .._delays.model import Delayed
from .._interface.progress import Progress
from .._linalg.arrays import Array
from .._models.lti import LTI

# The corners 1 / Ti and 1 / Td reach these factors below and above the plant's own.
_BELOW = 1e3
_ABOVE = 30.0
# So many integral times are tried with so many derivative times.
_INTEGRAL_TIMES = 26
_DERIVATIVE_TIMES = 14
# Little integral action is the easiest to stabilise with, so that gets a finer choice of derivative times.
_FINE_DERIVATIVE_TIMES = 150
# The derivative's filter, as a fraction of the derivative time.
_FILTERS = (0.1, 0.01)
# Where a gain lies in its stable range, on a logarithmic scale. A range spans at most this factor.
_PLACES = np.array([0.05, 0.25, 0.4, 0.5, 0.6, 0.7, 0.78, 0.85, 0.91])
_WIDEST_RANGE = 300.0
# The phase of a delay is followed for so many turns. Beyond them only the gain counts, which must be below 1.
_TURNS = 6
# The contour passes undamped poles this far to the left, relatively, so that they count as unstable.
_BESIDE_AXIS = 2e-6
# It passes the origin on the right, in so many steps.
_STEPS_AROUND_ORIGIN = 12
# Where a demand is out of reach, this fraction of the best that can be had is given up for more integral action.
_CONCESSION = 0.1
_ENTRIES_AT_ONCE = 200_000


def corners_of(G: LTI | Delayed) -> Array:
    """The frequencies at which the plant's response bends."""
    sizes = abs(shaping_roots(G))
    return sizes if len(sizes) else np.ones(1) / (10 * G.Ts or 1)


def controller_values(gains: Array, s: Array) -> Array:
    """With a row per controller. In discrete time s is the forward difference."""
    Kp, Ki, Kd, Tf = gains.T[:, :, None]
    return Kp + Ki / s + Kd * s / (Tf * s + 1)


class NyquistContour:
    """The plant's response along the upper half of Nyquist's contour, and what follows for a loop around it."""

    def __init__(self, G: LTI | Delayed, progress: Progress):
        self.plant = G
        self._progress = progress
        corners, top = corners_of(G), nyquist_frequency(G)
        low = min(corners.min(), top) / (30 * _BELOW)
        w = resolving_grid(shaping_roots(G), low, top if G.Ts else 10 * _ABOVE * corners.max(), 25)
        followed = _TURNS * 2 * np.pi / longest_path(G) if isinstance(G, Delayed) else np.inf
        w = np.append(refine_for_delays(G, w[w <= followed]), w[w > followed])
        around_origin = low * np.exp(0.5j * np.pi * np.arange(_STEPS_AROUND_ORIGIN) / _STEPS_AROUND_ORIGIN)
        s = np.append(around_origin, (1j - _BESIDE_AXIS) * w)
        points = np.exp(s * G.Ts) if G.Ts else s
        self.s = (points - 1) / G.Ts if G.Ts else s
        self.values = values_at(G, points)[0, 0]
        self.is_followed = s.imag <= followed
        self.ends_on_real_axis = top <= followed and G.Ts != 0

    def _in_batches(self, gains: Array) -> Iterator[Array]:
        """The loop's response, with a row per controller."""
        for some in np.array_split(gains, 1 + len(gains) * len(self.s) // _ENTRIES_AT_ONCE):
            yield controller_values(some, self.s) * self.values

    def sensitivity_peaks(self, gains: Array) -> Array:
        peaks = []
        for L in self._in_batches(gains):
            distances = np.hstack([abs(1 + L[:, self.is_followed]), 1 - abs(L[:, ~self.is_followed])])
            peaks.append(1 / distances.min(axis=1).clip(1e-100))
        return np.concatenate(peaks)

    def phase_margins(self, gains: Array) -> Array:
        """The least of each loop, in degrees; 180 if its gain never crosses 1."""
        return np.concatenate([self._phase_margins(L) for L in self._in_batches(gains)])

    @staticmethod
    def _phase_margins(L: Array) -> Array:
        sizes = np.log(abs(L) + 1e-300)
        rows, k = np.nonzero(np.diff(sizes > 0, axis=1))
        fraction = sizes[rows, k] / (sizes[rows, k] - sizes[rows, k + 1])
        angles = np.angle(-L[rows, k]) + fraction * np.angle(L[rows, k + 1] / L[rows, k])
        margins = np.full(len(L), 180.0)
        np.minimum.at(margins, rows, np.degrees(abs(angles)))
        return margins

    def gain_ranges(self, shapes: Array) -> Array:
        """Rows (shape, encirclements, least gain, largest gain) for the best ranges of each shape."""
        ranges = []
        ends = [0, -1] if self.ends_on_real_axis else [0]
        for k, L in enumerate(chain.from_iterable(self._in_batches(shapes))):
            self._progress.remind(f"trying all shapes of controller: {k + 1} of {len(shapes)}")
            followed = L[self.is_followed]
            turns = np.cumsum(np.angle(np.append(-L[0], followed[1:] * followed[:-1].conj()))) / (2 * np.pi)
            turns[ends] = np.round(2 * turns[ends]) / 2
            # Leaving the negative real axis, or arriving on it, counts as half a crossing.
            crossings = np.diff(np.floor(turns) + np.ceil(turns)) / 2
            at = np.flatnonzero(crossings)
            fraction = (np.round(turns[at]) - turns[at]) / (turns[at + 1] - turns[at])
            critical = abs(L[at]) ** (fraction.clip(0, 1) - 1) * abs(L[at + 1]) ** -fraction.clip(0, 1)
            order = np.argsort(critical)
            most = 1 / abs(L[~self.is_followed]).max(initial=1e-300)
            # With an integrator, a smaller gain would leave a pole uncounted inside the contour's detour.
            has_integrator = turns[_STEPS_AROUND_ORIGIN] - turns[0] < -1 / 8
            least = 3 / abs(L[0]) if has_integrator else 0
            edges = np.concatenate([[0], critical[order], [np.inf]]).clip(least, most)
            counts = np.where(edges[1:] > edges[:-1], np.append(0, np.cumsum(crossings[at][order])), -np.inf)
            ranges += [(k, counts[j], edges[j], edges[j + 1]) for j in np.flatnonzero(counts >= max(counts.max(), 0))]
        return np.array(ranges).reshape(-1, 4)


def proposals(contour: NyquistContour, kind: str, wc: float | None, margin: float, peak: float) -> Array:
    """Gains that seem to stabilise, the best first. They meet the margin and the peak, or nearly the best there is."""
    gains = _stabilising_gains(contour, _shapes(contour.plant, kind), wc)
    if not len(gains):
        return gains
    peaks = contour.sensitivity_peaks(gains)
    gains = gains[peaks <= (peak if peaks.min() <= peak else (1 + _CONCESSION) * peaks.min())]
    margins = contour.phase_margins(gains)
    gains = gains[margins >= (margin if margins.max() >= margin else (1 - _CONCESSION) * margins.max())]
    low_frequency_gains = abs(1 + controller_values(gains, contour.s[:1])[:, 0] * contour.values[0])
    return gains[np.argsort(-low_frequency_gains, kind="stable")]


def _shapes(G: LTI | Delayed, kind: str) -> Array:
    """Terms of opposite signs are among them, since a resonance behind a delay may need that."""
    corners = corners_of(G)
    slowest, fastest = corners.min(), min(_ABOVE * corners.max(), nyquist_frequency(G))
    rates = np.zeros(1)
    if "i" in kind:
        rates = np.geomspace(slowest / _BELOW, fastest, _INTEGRAL_TIMES)
    pairs = [(rate, 0.0) for rate in rates]
    if "d" in kind:
        times, fine = (
            1 / np.geomspace(slowest / _ABOVE, fastest, n) for n in (_DERIVATIVE_TIMES, _FINE_DERIVATIVE_TIMES)
        )
        pairs += [(rate, time) for rate in rates[1:] for time in times] + [(rates[0], time) for time in fine]
    shapes = set()
    for (rate, time), fraction, signs in product(pairs, _FILTERS, product((1, -1), repeat=3)):
        Kp = 1 if "p" in kind else 0
        Tf = max(fraction * time, G.Ts) if "f" in kind and time else 0
        shapes.add((signs[0] * Kp, signs[1] * rate, signs[2] * time, Tf))
    return np.array(sorted(shapes), float)


def _stabilising_gains(contour: NyquistContour, shapes: Array, wc: float | None) -> Array:
    """Each encirclement removes an unstable pole, so only the ranges with the most of them can be stable."""
    ranges = contour.gain_ranges(shapes)
    index, _, low, high = ranges[ranges[:, 1] == ranges[:, 1].max(initial=0)].T
    shapes, G = shapes[index.astype(int)], contour.plant

    def gain_for_crossover(w: float) -> Array:
        point = np.exp(np.array([1j * w * G.Ts])) if G.Ts else np.array([1j * w])
        s = (point - 1) / G.Ts if G.Ts else point
        return 1 / abs(controller_values(shapes, s)[:, 0] * values_at(G, point).item()).clip(1e-300, 1e300)

    if wc is None:
        # Without a delay the gain may have no limit. A crossover just beyond the plant's corners is then enough.
        enough = gain_for_crossover(min(2.1 * corners_of(G).max(), 0.9 * nyquist_frequency(G)))
        high = np.minimum(high, np.maximum(enough, _ABOVE * low))
        low = np.maximum(low, high / _WIDEST_RANGE)
        factors = low[:, None] * (high / low)[:, None] ** _PLACES
    else:
        factors = gain_for_crossover(wc)[:, None]
    gains = shapes[:, None] * np.where(np.arange(4) < 3, factors[:, :, None], 1)
    return gains[(low[:, None] < factors) & (factors < high[:, None])]
