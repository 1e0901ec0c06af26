"""Responses in time. A continuous system is sampled exactly, so the grid costs no accuracy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcValueError
from .._interface.inputs import as_array, as_positive, as_vector, shape_text
from .._linalg.arrays import EPS, Array
from .._linalg.compensated import Double, solved
from .._linalg.fidelity import as_continuous
from .._linalg.minimal import minimal
from .._linalg.precise import triangularised
from .._linalg.realization import Realization, rescaled, state_scales
from .._linalg.spectrum import balanced_size, eigenvalue_errors, eigenvalues
from .lti import Model, StateSpace
from .sampling import hold_matrices

# Grids that are chosen automatically stay within these; the upper one is far more than a plot can show.
_POINTS, _MAX_SAMPLES = (400, 20_000), 5_000_000
# An automatic final time comes a little after the response stays this close to its end.
SETTLING_BAND = 0.005
# Loggers round their times, so those of a discrete model may be off by this share of a sample.
_LOGGED = 0.1
# A mode with less damping than this, of either sign, neither grows nor decays.
_MARGINAL = 1e-7
# Only what cancels to within rounding counts as hidden, and it may grow by e to this power before the states overflow.
CANCELS, _MAX_GROWTH = 1e-12, 600.0


# The share by which rounding may change a mode over a whole simulation. Below the second figure times EPS |A|, the
# poles' condition numbers are not looked at.
_DRIFT, _WORST_CONDITION = 1e-8, 1e5


@readable("Time response, a row per time", y="outputs", t="times", x="states")
class TimeResponse(NamedTuple):
    y: Array
    t: Array
    x: Array


def in_safe_states(model: StateSpace, duration: float) -> tuple[StateSpace, Array | None]:
    """Where rounding would move the poles enough to show within this time: the Schur states v, and T with x = T v."""
    G, span = model._matrices, duration / model._time_unit
    if len(G.A) < 2 or EPS * balanced_size(G.A) * span * _WORST_CONDITION <= _DRIFT:
        return model, None
    if eigenvalue_errors(G.A)[1].max() * span <= _DRIFT or not np.tril(G.A, -1).any() or not np.triu(G.A, 1).any():
        return model, None
    d = state_scales(G.A, G.B, G.C)
    H, U = triangularised(rescaled(G, d))
    return StateSpace(H, model._labels), d[:, None] * U


def simulate(model: StateSpace, t: Array, u: Array, x0: Array, linear: bool = False) -> tuple[Array, Array]:
    """y and x for u of shape (times, inputs, runs) and x0 of shape (states, runs). `linear` interpolates the input."""
    safe, T = in_safe_states(model, t[-1] - t[0])
    if T is None:
        return _stepped(model, t, u, x0, linear)
    y, v = _stepped(safe, t, u, solved(Double.of(T), Double.of(x0)).high, linear)
    return y, _times(v.swapaxes(1, 2), T).swapaxes(1, 2)


def _stepped(model: StateSpace, t: Array, u: Array, x0: Array, linear: bool) -> tuple[Array, Array]:
    (A, B, C, D), (n, runs) = model._matrices, x0.shape
    steps = np.diff(t)
    if model.Ts or len(steps) == 0:
        matrices, which = [(A, B, 0 * B)], np.zeros(len(steps), int)
    else:
        # Steps that differ by rounding share one matrix exponential.
        same = np.ptp(steps) <= 1e-9 * steps[0]
        which = np.zeros(len(steps), int) if same else np.unique(np.round(np.log(steps), 9), return_inverse=True)[1]
        matrices = [hold_matrices(A, B, steps[which == k].mean()) for k in range(which.max() + 1)]
    x, u = np.empty((len(t), runs, n)), u.swapaxes(1, 2)
    x[0] = x0.T
    for k, (_, Gamma, Ramp) in enumerate(matrices):
        at = np.flatnonzero(which == k)
        x[at + 1] = _times(u[at], Gamma) + (_times(u[at + 1] - u[at], Ramp) if linear else 0)
    transitions = [np.ascontiguousarray(Phi.T) for Phi, _, _ in matrices]
    with np.errstate(all="ignore"):
        for k, now, following in zip(which.tolist(), x, x[1:]):
            following += now.dot(transitions[k])
        y = _times(x, C) + _times(u, D)
    if not np.isfinite(x[-1]).all() or not np.isfinite(y).all():
        raise DrcValueError("the response of the unstable system overflows; choose a shorter time")
    return y.swapaxes(1, 2), x.swapaxes(1, 2)


def _times(stack: Array, M: Array) -> Array:
    """M applied along the last axis, as one matrix product."""
    return (stack.reshape(stack.shape[0] * stack.shape[1], M.shape[1]) @ M.T).reshape(*stack.shape[:2], len(M))


def packed(y: Array, t: Array, x: Array) -> TimeResponse:
    """Without MATLAB's trailing dimensions of length one."""
    y, x = (y[:, :, 0], x[:, :, 0]) if y.shape[2] == 1 else (y, x)
    return TimeResponse(y[:, 0] if y.shape[1:] == (1,) else y, t, x)


def checked_times(model: Model, t: Any) -> Array:
    if hasattr(getattr(t, "dtype", None), "tz"):  # pandas gives the times of a time zone in UTC
        t = np.asarray(t, "datetime64[ns]")
    if (dates := np.asarray(t) if hasattr(t, "dtype") else np.zeros(0)).dtype.kind in "Mm" and dates.size:
        t = (dates - dates.flat[0]) / np.timedelta64(1, "s")
    t = as_vector(t, "t")
    if len(t) == 0 or (np.diff(t) <= 0).any():
        place = f", but does not rise after row {np.argmax(np.diff(t) <= 0)}" if len(t) else ""
        raise DrcValueError(f"t must be a rising sequence of times{place}")
    if model.Ts > 0 and not model._is_static and (abs((t - t[0]) / model.Ts - np.arange(len(t))) > _LOGGED).any():
        raise DrcValueError(f"t must rise in steps of the sample time Ts = {model.Ts:g}")
    return t


def _by_name(u: Any, names: tuple[str, ...]) -> Any:
    """The columns of a table, such as a DataFrame, go to the inputs of their names."""
    columns = list(getattr(u, "columns", ()))
    if columns and all(names) and set(names) <= set(columns):
        return u[list(names)]
    for k, column in enumerate(columns):
        if column and column in names and names.index(column) != k:
            missing = [name for name in names if name not in columns]
            raise DrcValueError(f"the column {column!r} of u is out of its input's place, and u has none for {missing}")
    return u


def checked_input(model: Model, u: object, t: object) -> tuple[Array, Array]:
    u, m = as_array(_by_name(u, model.InputName), "u"), model.shape[1]
    if t is None and model.Ts == 0 and not model._is_static:
        raise DrcValueError("t is needed for a continuous system")
    t = checked_times(model, np.arange(u.size // max(m, 1)) * model._time_unit if t is None else t)
    if m == 1 and u.size == len(t) == max(u.shape, default=1):
        u = u.reshape(-1, 1)
    if u.shape == (m, len(t)) and m != len(t):
        u = u.T
    if u.shape != (len(t), m):
        raise DrcValueError(f"u must be {len(t)}x{m}, a row per time and a column per input, but is {shape_text(u)}")
    return t, u


def forced(model: StateSpace, u: Any, t: Any, x0: Any, linear: bool) -> TimeResponse:
    t, u = checked_input(model, u, t)
    x0 = np.zeros(len(model.A)) if x0 is None else as_vector(x0, "x0", len(model.A))
    y, x = simulate(model, t, u[:, :, None], x0[:, None], linear)
    return packed(y, t, x)


class Experiment(NamedTuple):
    """A start from x0 under a constant input u, after a `kick` in the first sample; one column per run."""

    model: StateSpace
    x0: Array
    u: Array
    kick: Array

    @classmethod
    def step(cls, model: StateSpace) -> Experiment:
        I = np.eye(model.shape[1])
        return cls(model, 0 * model.B, I, 0 * I)

    @classmethod
    def impulse(cls, model: StateSpace) -> Experiment:
        I = np.eye(model.shape[1])
        return cls(model, 0 * model.B, 0 * I, I / abs(model.Ts)) if model.Ts else cls(model, model.B, 0 * I, 0 * I)

    @classmethod
    def initial(cls, model: StateSpace, x0: Any) -> Experiment:
        rest = np.zeros((model.shape[1], 1))
        return cls(model, as_vector(x0, "x0", len(model.A))[:, None], rest, rest)

    def run(self, t: Array) -> tuple[Array, Array]:
        """The experiment starts at time 0, even if t starts later."""
        period = abs(self.model.Ts)
        if t[0] < 0:
            raise DrcValueError("t must not start before 0")
        before = np.arange(sample_count(t[0], period) - 1) * period if period else np.zeros(int(t[0] > 0))
        u = np.repeat(self.u[None], len(before) + len(t), axis=0)
        u[0] += self.kick
        y, x = simulate(self.model, np.append(before, t), u, self.x0)
        return y[len(before) :], x[len(before) :]

    def without_hidden_growth(self) -> Experiment:
        """Without unstable modes that cancel, as in G / (1 + G). Their rounding errors would soon swamp the output."""
        growing = _count_growing(self.modes())
        if not growing:
            return self
        (A, B, C, D), m = self.model._matrices, self.model.shape[1]
        both = Realization(A, np.hstack([B, self.x0]), C, np.hstack([D, C @ self.x0]))
        a, b, c, _ = minimal(both, self.model.Ts != 0, CANCELS)
        part = self._replace(model=StateSpace(Realization(a, b[:, :m], c, D), self.model._labels), x0=b[:, m:])
        return part if _count_growing(part.modes()) < growing else self

    def modes(self) -> Array:
        return as_continuous(eigenvalues(self.model.A, self.model.Ts != 0), self.model.Ts != 0) / self.model._time_unit

    def grid(self, final: float) -> Array:
        period = abs(self.model.Ts)
        if period:
            return np.arange(sample_count(final, period)) * period
        s = self.modes()
        lasting = s[-s.real * final < 300]
        return np.linspace(0, final, int(np.clip(5 * final * abs(lasting).max(initial=0), *_POINTS)) + 1)

    def final_time(self) -> float:
        """Until the response settles; if it does not, long enough to show how it grows or swings."""
        s, period = self.modes(), abs(self.model.Ts)
        shortest = period * (len(self.model.A) + 5)
        s = s[abs(s) > 1e-7 * max(abs(s).max(initial=0), 1 / period if period else 0)]
        if len(s) == 0:
            return max(shortest, 10 * period) or (10.0 if len(self.model.A) else 1.0)
        if _count_growing(s):
            return max(5 / s.real.max(), shortest)
        final = max(
            np.where(-s.real > _MARGINAL * abs(s), 12 / np.maximum(-s.real, 1e-300), 60 / abs(s)).max(), shortest
        )
        final = min(final, period * 5 * _POINTS[1]) if period else final
        for _ in range(6):  # slow modes that the output does not show would stretch the axis
            t = self.grid(final)
            y = self.run(t)[0].reshape(len(t), -1)
            distance = abs(y - y[-1])
            moving = np.flatnonzero(
                (distance > SETTLING_BAND * distance.max(axis=0) + 1e-12 * abs(y).max(initial=0)).any(axis=1)
            )
            final, before = max(min(1.25 * t[moving[-1] + 1], final), shortest) if len(moving) else final, final
            if final > 0.1 * before:
                break
        return float(final)


def _count_growing(modes: Array) -> int:
    return int((modes.real > _MARGINAL * abs(modes)).sum())


def sample_count(final: float, period: float) -> int:
    if final / period > _MAX_SAMPLES:
        raise DrcValueError(f"t = {final:g} is more than {_MAX_SAMPLES} samples of Ts = {period:g}")
    return int(final / period + 1e-6) + 1


def responses(experiments: list[Experiment], t: Any) -> list[TimeResponse]:
    """`t` is the times, the final time, or None for one final time that suits all."""
    shown = [e.without_hidden_growth() for e in experiments]
    if t is None or as_array(t, "t").ndim == 0:
        if t is None:
            limits = [_MAX_GROWTH / e.modes().real.max() for e, part in zip(experiments, shown) if part is not e]
            final = min([max(e.final_time() for e in shown), *limits])
        else:
            final = as_positive(t, "t")
        grids = [e.grid(final) for e in experiments]
    else:
        grids = [checked_times(e.model, t) for e in experiments]
    runs = [e.run(grid) for e, grid in zip(experiments, grids)]
    return [
        packed(y if part is whole else part.run(grid)[0], grid, x)
        for (y, x), grid, whole, part in zip(runs, grids, experiments, shown)
    ]
