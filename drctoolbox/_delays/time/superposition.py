"""The response to a sampled input, from the step response S: y(t) is the integral of S(t - tau) du(tau).

That is Duhamel's principle. The step response is found once, with as few steps as it needs, however many samples the
input has. On an even grid the integral is a convolution.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..._interface.errors import warn
from ..._linalg.arrays import Array
from .collocation import TOLERANCE, Piecewise
from .shifting import HeldInput

# Times are even if they miss an even grid by less than this fraction of its step.
_EVEN = 1e-7
# Up to so many uneven times, the integral is summed for each of them.
_MAX_SUMMED = 400
# Over less than this fraction of the span, the mean of S is its value in the middle. A difference would lose digits.
_BRIEF = 1e-7
# More uneven times go on an even grid, which is refined until the response changes by this fraction of its peak.
_ACCURACY = 2e-5
_MAX_GRID = 2_000_000


def superposed(steps: Piecewise, t: Array, u: Array, is_linear: bool) -> Array:
    """With a row per time. `steps` has a run per input, `t` starts at 0, and `u` has the shape (times, inputs)."""
    even = np.linspace(0, t[-1], len(t))
    if abs(t - even).max() <= _EVEN * t[-1] / len(t):
        return _on_even_grid(steps, even, u, is_linear)
    if len(t) <= _MAX_SUMMED:
        return _summed(steps, t, u, is_linear)
    return _through_even_grid(steps, t, u, is_linear)


def _on_even_grid(steps: Piecewise, t: Array, u: Array, is_linear: bool) -> Array:
    """A linear input spreads each change over a sample, so its response is the mean of S over one."""
    S = steps.at(t)
    y = S @ u[0]
    if len(t) > 1:
        kernel = np.diff(steps.integral().at(t), axis=0) / t[1] if is_linear else S[:-1]
        y[1:] += _convolved(kernel, np.diff(u, axis=0))
    return y


def _convolved(kernel: Array, changes: Array) -> Array:
    """By the fast Fourier transform, whose errors are relative to the largest value. So growth is taken out first."""
    count = len(kernel)
    half, three_quarters, whole = (abs(kernel[: count * k // 4]).max(initial=0) for k in (2, 3, 4))
    growth = 4 * np.log(min(three_quarters / half, whole / three_quarters)) if half else 0.0
    weights = np.exp(-min(growth, 600) * np.arange(count) / count)[:, None]
    size = scipy.fft.next_fast_len(2 * count, real=True)
    of_kernel = scipy.fft.rfft(kernel * weights[:, :, None], size, axis=0)
    of_changes = scipy.fft.rfft(changes * weights, size, axis=0)
    y = scipy.fft.irfft((of_kernel * of_changes[:, None]).sum(axis=2), size, axis=0)[:count] / weights
    # Until the first change has arrived the response is exactly zero.
    y[: kernel.any(axis=(1, 2)).argmax() + changes.any(axis=1).argmax()] = 0
    return y


def _summed(steps: Piecewise, t: Array, u: Array, is_linear: bool) -> Array:
    y, ramps = steps.at(t) @ u[0], steps.integral()
    for k in np.flatnonzero(np.diff(u, axis=0).any(axis=1)) + 1:
        since, duration = t[k:] - t[k], t[k] - t[k - 1]
        if not is_linear:
            kernel = steps.at(since)
        elif duration < _BRIEF * t[-1]:
            kernel = steps.at(since + duration / 2)
        else:
            kernel = (ramps.at(since + duration) - ramps.at(since)) / duration
        y[k:] += kernel @ (u[k] - u[k - 1])
    return y


def _through_even_grid(steps: Piecewise, t: Array, u: Array, is_linear: bool) -> Array:
    """Each jump of S passes the input on as it is. The rest of S smooths it, and gets its means over an even grid."""
    jumps = steps.jumps()
    jumps[abs(jumps) <= 100 * TOLERANCE * abs(steps.series).max(axis=(0, 1))] = 0
    signal, passed = HeldInput(t, u[:, :, None], is_linear), np.zeros((len(t), jumps.shape[1]))
    for k in np.flatnonzero(jumps.any(axis=(1, 2))):
        passed += signal.at(t - steps.edges[k])[:, :, 0] @ jumps[k].T
    smooth = Piecewise(steps.edges, steps.series.copy())
    smooth.series[:, 0] -= np.cumsum(jumps, axis=0)
    count, before = len(t), None
    while True:
        grid = np.linspace(0, t[-1], count + 1)
        means = np.diff(_integral(signal, grid), axis=0) / grid[1]
        on_grid = _on_even_grid(smooth, grid, np.vstack([means, means[-1:]]), is_linear=False)
        y = passed + np.transpose([np.interp(t, grid, column) for column in on_grid.T])
        peaks = np.maximum(abs(y).max(axis=0), TOLERANCE * abs(y).max()) + 1e-300
        change = np.inf if before is None else (abs(y - before) / peaks).max()
        if change <= _ACCURACY:
            return y
        count, before = 3 * count, y
        if count > _MAX_GRID and change < np.inf:
            warn(f"the response is only accurate to {change:.0e} of its peak; give the input at evenly spaced times")
            return y


def _integral(signal: HeldInput, times: Array) -> Array:
    """Of the input, from 0 to each of the times."""
    t, u = signal.t, signal.u[:, :, 0]
    means = (u[:-1] + u[1:]) / 2 if signal.is_linear else u[:-1]
    at_samples = np.vstack([0 * u[:1], np.cumsum(means * np.diff(t)[:, None], axis=0)])
    k = np.searchsorted(t, times, "right") - 1
    return at_samples[k] + (times - t[k])[:, None] * signal.at((times + t[k]) / 2)[:, :, 0]
