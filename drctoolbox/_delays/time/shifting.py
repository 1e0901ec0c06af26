"""Responses in which a delay only shifts a signal: those of discrete models, and of one delay per channel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._interface.errors import DrcValueError
from ..._interface.inputs import as_array, as_vector
from ..._linalg.arrays import Array
from ..._linalg.realization import system_matrix
from ..._models.convert import as_state_space
from ..._models.time_response import simulate
from ..dead_times import DeadTimes
from ..loop import DelayLoop, node_delays

# Times within this fraction of the horizon are the same.
_SAME_TIME = 1e-11
# The samples inside discrete delays are returned with the states, unless that takes more than this many numbers.
_MAX_STORED = 20_000_000


class HeldInput(NamedTuple):
    """Samples of shape (times, inputs, runs), zero before the first and constant after the last."""

    t: Array
    u: Array
    is_linear: bool

    def at(self, times: Array) -> Array:
        """The limits from the right."""
        k = np.searchsorted(self.t, times + _SAME_TIME * abs(times).max(initial=0), "right") - 1
        values = self.u[k.clip(0)]
        if self.is_linear and len(self.t) > 1:
            j = k.clip(0, len(self.t) - 2)
            fraction = ((times - self.t[j]) / (self.t[j + 1] - self.t[j])).clip(0, 1)[:, None, None]
            values = self.u[j] + fraction * (self.u[j + 1] - self.u[j])
        return values * (k >= 0)[:, None, None]


def shifted_response(parts: DeadTimes, signal: HeldInput, t: Array, is_impulse: bool = False) -> Array:
    """y of a continuous model: each channel of the rational part is simulated at its own, earlier times."""
    G = as_state_space(parts.rational)
    y = np.zeros((len(t), len(parts.total), signal.u.shape[2]))
    for j, length in {(j, length) for row in parts.total for j, length in enumerate(row)}:
        own = t - length
        has_started = own >= signal.t[0] - _SAME_TIME * abs(t).max()
        if not has_started.any():
            continue
        rows = np.flatnonzero(parts.total[:, j] == length)
        part = G[rows, [j]]
        mesh = np.sort(np.append(signal.t, own[has_started]))
        mesh = mesh[(np.diff(mesh, prepend=-np.inf) > 4 * _SAME_TIME * abs(mesh).max())]
        u = signal.at(mesh)[:, [j]]
        if is_impulse:
            found = simulate(part, mesh, 0 * u, part.B * u[0])[0]
        else:
            found = simulate(part, mesh, u, 0 * part.B * u[0], signal.is_linear)[0]
        y[np.ix_(has_started, rows)] += found[np.searchsorted((mesh[1:] + mesh[:-1]) / 2, own[has_started])]
    return y


def checked_start(loop: DelayLoop, x0: object) -> Array:
    """As a column. In discrete time the samples inside the delays may follow the states."""
    with_samples = len(loop.states) + int(node_delays(loop).sum())
    is_whole = loop.labels.Ts != 0 and as_array(x0, "x0").size == with_samples
    return as_vector(x0, "x0", with_samples if is_whole else len(loop.states))[:, None]


def sampled_response(
    loop: DelayLoop, u: Array, x0: Array | None = None, with_samples: bool = True
) -> tuple[Array, Array]:
    """y and x of a discrete loop, for u of shape (times, inputs, runs).

    A row of the table holds [x+; z; y; u] at one time. Each sample gathers x from the row before, and each w from the
    row that lies its delay back. So the work does not grow with the delays.
    """
    count, m, runs = u.shape
    n, M = len(loop.states), system_matrix(loop.M)
    lengths = [int(block.length) for block in loop.blocks]
    has_samples = x0 is not None and len(x0) > n
    with_samples = with_samples and count * sum(lengths) * runs <= _MAX_STORED
    # A delay that is longer than the run gives zeros throughout, as one of just that length does.
    lags = np.array(
        [1] * n + [length if has_samples or with_samples else min(length, count) for length in lengths], int
    )
    past, width = int(lags.max(initial=0)), len(M) + m
    table = np.zeros((past + count, width, runs))
    table[past:, len(M) :] = u
    if x0 is not None and len(x0):
        table[past - 1, :n] = x0[:n]
        for node, samples in enumerate(np.split(x0[n:], np.cumsum(lengths)[:-1]), n):
            table[past - len(samples) : past, node] = samples[::-1]
    places = np.append((past - lags) * width + np.arange(len(lags)), past * width + len(M) + np.arange(m))
    flat = table.reshape(-1, runs)
    with np.errstate(all="ignore"):
        for start, row in zip(range(0, count * width, width), table[past:, : len(M)]):
            M.dot(flat[start:].take(places, axis=0), out=row)
    if not np.isfinite(table).all():
        raise DrcValueError("the response of the unstable system overflows; choose a shorter time")
    x = [table[past - 1 : -1, :n]]
    for node, length in enumerate(lengths if with_samples else [], n):
        windows = np.lib.stride_tricks.sliding_window_view(table[past - length : -1, node], length, axis=0)
        x.append(windows.swapaxes(1, 2)[:, ::-1])
    return table[past:, len(lags) : len(M)], np.concatenate(x, axis=1)
