"""Time responses of continuous models with delays.

A single delay per channel only shifts the response, which is exact. Otherwise this is the method of steps (Bellen and
Zennaro, 2003): on a mesh that has the jumps and kinks among its points, the delayed signals count as linear, and the
states follow exactly. The mesh is halved until the response has converged.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._blocks.dead_times import DeadTimes
from .._blocks.delay import Delayed
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array, as_positive, as_vector
from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .._models.convert import as_state_space
from .._models.sampling import hold_matrices
from .delay_stability import longest_path, stand_in
from .time_response import Experiment, TimeResponse, checked_input, checked_times, packed, simulate

# Two meshes must agree to this share of each output's peak. The error of the finer one is then a third of that.
_ACCURACY = 6e-5
_FIRST_STEPS, _MAX_STEPS, _MAX_BREAKS = 400, 1_000_000, 200_000
# Times within this share of the horizon are the same.
_SAME_TIME = 1e-11


class _Input(NamedTuple):
    """Samples of shape (times, inputs, runs), zero before the first and constant after the last."""

    t: Array
    u: Array
    linear: bool

    def at(self, times: Array, side: int = 1) -> Array:
        """The limits from the right, or with side -1 from the left."""
        k = np.searchsorted(self.t, times + side * _SAME_TIME * max(abs(times).max(initial=0), 1e-300), "right") - 1
        values = self.u[k.clip(0)]
        if self.linear and len(self.t) > 1:
            j = k.clip(0, len(self.t) - 2)
            share = ((times - self.t[j]) / (self.t[j + 1] - self.t[j])).clip(0, 1)[:, None, None]
            values = self.u[j] + share * (self.u[j + 1] - self.u[j])
        return values * (k >= 0)[:, None, None]

    def jumps(self) -> Array:
        return self.t[:1] if self.linear else self.t[np.append(True, np.diff(self.u, axis=0).any(axis=(1, 2)))]


def _merged(*groups: Array) -> Array:
    times = np.sort(np.concatenate(groups))
    return times[np.append(True, np.diff(times) > 4 * _SAME_TIME * abs(times).max())]


def _nearest(mesh: Array, times: Array) -> Array:
    return np.searchsorted((mesh[1:] + mesh[:-1]) / 2, times)


def _shifted(parts: DeadTimes, signal: _Input, t: Array, impulse: bool) -> Array:
    G, y = as_state_space(parts.rational), np.zeros((len(t), len(parts.total), signal.u.shape[2]))
    for j, length in {(j, length) for row in parts.total for j, length in enumerate(row)}:
        rows, own = np.flatnonzero(parts.total[:, j] == length), t - length
        if (started := own >= signal.t[0] - _SAME_TIME * abs(t).max()).any():
            part, mesh = G[rows, [j]], _merged(signal.t, own[started])
            u = signal.at(mesh)[:, [j]]
            x0 = impulse * part.B * u[0]
            found = simulate(part, mesh, u * (not impulse), x0, signal.linear)[0]
            y[np.ix_(started, rows)] += found[_nearest(mesh, own[started])]
    return y


def _breaks(model: Delayed, signal: _Input, end: float) -> Array:
    """A jump comes back after each delay: as a jump where that feeds through, and otherwise as a kink."""
    lengths, k = model._lengths, len(model._lengths)
    links, paths = model._loop.M.D[:k, :k] != 0, np.eye(k, dtype=bool)
    found, last, smoother = signal.jumps(), signal.jumps(), 2
    while smoother and len(last) and len(found) < _MAX_BREAKS:
        last = _merged((last[:, None] + lengths).ravel())
        last = last[last < end]
        found, paths = _merged(found, last), links @ paths
        smoother -= not paths.any()
    return found


def _stepped(model: Delayed, signal: _Input, mesh: Array, x0: Array) -> tuple[Array, Array]:
    """y from the right, and x, at all points of the mesh but the last."""
    (A, B, C, D), lengths, steps = model._loop.M, model._lengths, np.diff(mesh)
    k, runs, slack = len(lengths), x0.shape[1], _SAME_TIME * abs(mesh).max()
    _, first, which = np.unique(np.round(np.log(steps), 7), return_index=True, return_inverse=True)
    Phi, Gamma, Ramp = (np.array(M) for M in zip(*(hold_matrices(A, B, steps[i]) for i in first)))
    # At the start and the end of each step: [w; u], and z after a step of zeros that stands for all the past.
    v, z = np.zeros((2, len(steps), B.shape[1], runs)), np.zeros((2, len(steps) + 1, k, runs))
    v[0, :, k:], v[1, :, k:] = signal.at(mesh[:-1]), signal.at(mesh[1:], -1)
    past = np.array([mesh[:-1], mesh[1:]])[:, :, None] - lengths
    source = np.searchsorted(mesh, past + slack * np.array([1, -1])[:, None, None], "right")
    share = ((past - mesh[(source - 1).clip(0)]) / steps[(source - 1).clip(0, len(steps) - 1)])[..., None]
    x, start, channels = np.empty((len(mesh), len(A), runs)), 0, np.arange(k)
    x[0], transitions, reach = x0, list(Phi), np.searchsorted(mesh, mesh + lengths.min() + slack, "right") - 1
    while start < len(steps):  # as far ahead as the delayed signals are known
        now = slice(start, stop := max(reach[start], start + 1))
        early, late = z[:, source[:, now], channels]
        v[:, now, :k] = early + share[:, now] * (late - early)
        x[start + 1 : stop + 1] = Gamma[which[now]] @ v[0, now] + Ramp[which[now]] @ (v[1, now] - v[0, now])
        for kind, state, following in zip(which[now].tolist(), x[now], x[start + 1 : stop + 1]):
            following += transitions[kind].dot(state)
        z[:, start + 1 : stop + 1] = C[:k] @ np.array([x[now], x[start + 1 : stop + 1]]) + D[:k] @ v[:, now]
        start = stop
    return C[k:] @ x[:-1] + D[k:] @ v[0], x[:-1]


def _converged(model: Delayed, signal: _Input, t: Array, x0: Array) -> tuple[Array, Array]:
    step = min(model._lengths.min(), max(t[-1] - signal.t[0], model._lengths.min()) / _FIRST_STEPS)
    points = _merged(signal.t[signal.t < t[-1]], t, _breaks(model, signal, t[-1]), t[-1:] + step)
    counts, before = np.ceil(np.diff(points) / step - 1e-9), None
    if counts.sum() > _MAX_STEPS / 2:
        raise DrcValueError(
            f"the time span is more than {_MAX_STEPS // 2} times the shortest delay, {model._lengths.min():g} s; "
            "approximate that with pade, or shorten the span"
        )
    while True:
        mesh = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), points)
        with np.errstate(all="ignore"):
            y, x = (values[_nearest(mesh, t)] for values in _stepped(model, signal, mesh, x0))
        if not np.isfinite(y).all():
            raise DrcValueError("the response of the unstable system overflows; choose a shorter time")
        sizes = np.maximum(abs(y).max(axis=(0, 2), keepdims=True), 1e-9 * abs(y).max()) + 1e-300
        change = np.inf if before is None else (abs(y - before) / sizes).max()
        counts, before = 2 * counts, y
        if change <= _ACCURACY:
            return y, x
        if change < np.inf and counts.sum() > _MAX_STEPS:
            warn(f"the response is only accurate to {change:.0e} of its peak; shorten the time span")
            return y, x


def _differentiated(model: Delayed) -> Delayed:
    """Its step response is the model's impulse response, less any impulses. The delays carry the rates too."""
    (A, B, C, D), k = model._loop.M, len(model._lengths)
    wide = np.hstack([B[:, :k], 0 * B[:, :k], B[:, k:]])
    rates = C @ wide
    rates[:, k : 2 * k] = D[:, :k]
    M = Realization(
        A, wide, np.vstack([C[:k], C @ A]), np.vstack([np.hstack([D[:k, :k], 0 * D[:k, :k], D[:k, k:]]), rates])
    )
    return Delayed(replace(model._loop, M=M, blocks=2 * model._loop.blocks))


def _run(model: Delayed, signal: _Input, t: Array, x0: Array | None = None, impulse: bool = False) -> TimeResponse:
    """Without a start from x0, a model with one delay per channel has no x to show."""
    if model._parts and x0 is None:
        y = _shifted(model._parts, signal, t, impulse)
        return packed(y, t, y[:, :0])
    x0 = np.zeros((len(model._loop.states), signal.u.shape[2])) if x0 is None else x0
    y, x = _converged(_differentiated(model) if impulse else model, signal, t, x0)
    return packed(y, t, x[:, :0] if impulse else x)


def final_time(model: Delayed) -> float:
    rational = model._parts.rational if model._parts else stand_in(model)
    return Experiment.step(as_state_space(rational)).final_time() + longest_path(model) * (1 + (model._parts is None))


def delayed_response(model: Delayed, kind: str, t: object, x0: object = None) -> TimeResponse:
    """`kind` is "step", "impulse" or "initial". `t` is the times, or the final time."""
    if as_array(t, "t").ndim == 0:
        end, rational = as_positive(t, "t"), model._parts.rational if model._parts else stand_in(model)
        t = Experiment.step(as_state_space(rational)).grid(end)
        t = np.linspace(0, end, min(len(t) - 1, 10 * _FIRST_STEPS) + 1) if not model._parts else t
    times, m = checked_times(model, t), model.shape[1]
    if times[0] < 0:
        raise DrcValueError("t must not start before 0")
    if kind == "initial":
        start = as_vector(x0, "x0", len(model._loop.states))[:, None]
        return _run(model, _Input(np.zeros(1), np.zeros((1, m, 1)), False), times, start)
    return _run(model, _Input(np.zeros(1), np.eye(m)[None], False), times, impulse=kind == "impulse")


def delayed_forced(model: Delayed, u: object, t: object, x0: object, linear: bool) -> TimeResponse:
    times, values = checked_input(model, u, t)
    start = None if x0 is None else as_vector(x0, "x0", len(model._loop.states))[:, None]
    response = _run(model, _Input(times - times[0], values[:, :, None], linear), times - times[0], start)
    return response._replace(t=times)
