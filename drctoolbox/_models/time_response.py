"""Responses in time. A continuous system is sampled exactly, so the grid costs no accuracy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcValueError
from .._interface.inputs import as_array, as_positive, as_vector, shape_text
from .._linalg.arrays import EPS, Array
from .._linalg.compensated import Double, solve_refined
from .._linalg.fidelity import as_continuous
from .._linalg.minimal import minimal
from .._linalg.precise import triangularised
from .._linalg.realization import Realization, rescaled, state_scales
from .._linalg.spectrum import balanced_size, eigenvalue_errors, eigenvalues
from .lti import Model, StateSpace
from .sampling import hold_matrices

# A continuous grid that is chosen automatically has at least this many intervals.
_MIN_INTERVALS = 400
# It has at most this many, which is far more than a plot can show.
_MAX_INTERVALS = 20_000
# Between the two, it has this many points for each radian of the fastest mode.
_POINTS_PER_RADIAN = 5
# A mode that decays by e to this power within the final time is gone at once, and gets no points of its own.
_INSTANT_DECAY = 300
# No discrete response has more samples than this.
_MAX_SAMPLES = 5_000_000
# Loggers round their times, so those of a discrete model may be off by this fraction of a sample.
_TIME_JITTER = 0.1

# An automatic final time comes a little after the response stays this close to its end.
SETTLING_BAND = 0.005
# It is this multiple of the settling time.
_BEYOND_SETTLING = 1.25
# The first guess lets each stable mode decay for this many time constants.
_DECAYING_TIME_CONSTANTS = 12
# An unstable mode is shown for this many time constants.
_GROWING_TIME_CONSTANTS = 5
# An undamped mode is shown for this many radians, which is about ten periods.
_UNDAMPED_RADIANS = 60
# For a discrete model, the first guess has at most this many samples.
_MAX_GUESSED_SAMPLES = 100_000
# The guess is shortened at most this many times.
_MAX_SHORTENINGS = 6
# A mode with less damping than this, of either sign, neither grows nor decays.
_MARGINAL = 1e-7
# A mode that is slower than this fraction of the fastest counts as an integrator.
_INTEGRATOR = 1e-7
# A response that moves by less than this fraction of its size moves only by rounding.
_ROUNDING = 1e-12

# Only a mode that cancels to within this relative tolerance counts as hidden.
HIDDEN_MODE_TOLERANCE = 1e-12
# A hidden mode may grow by e to this power before the states overflow.
_MAX_GROWTH = 600.0
# Rounding may change a mode by this fraction over a whole simulation.
_MAX_DRIFT = 1e-8
# The poles' condition numbers are computed only if one of this size would cause that drift.
_WORST_CONDITION = 1e5


@readable("Time response, a row per time", y="outputs", t="times", x="states")
class TimeResponse(NamedTuple):
    y: Array
    t: Array
    x: Array


def in_safe_states(model: StateSpace, duration: float) -> tuple[StateSpace, Array | None]:
    """Change to Schur states v, if rounding would otherwise move the poles enough to show within this time.

    Return the model, and the T of x = T v. T is None if the states stay as they are.
    """
    G = model._matrices
    span = duration / model._time_unit
    if len(G.A) < 2 or EPS * balanced_size(G.A) * span * _WORST_CONDITION <= _MAX_DRIFT:
        return model, None
    is_triangular = not np.tril(G.A, -1).any() or not np.triu(G.A, 1).any()
    if is_triangular or eigenvalue_errors(G.A)[1].max() * span <= _MAX_DRIFT:
        return model, None
    d = state_scales(G.A, G.B, G.C)
    H, U = triangularised(rescaled(G, d))
    return StateSpace(H, model._labels), d[:, None] * U


def simulate(model: StateSpace, t: Array, u: Array, x0: Array, linear: bool = False) -> tuple[Array, Array]:
    """Return y and x, for u of shape (times, inputs, runs) and x0 of shape (states, runs).

    With `linear`, the input is interpolated between the times. Otherwise it is held.
    """
    safe, T = in_safe_states(model, t[-1] - t[0])
    if T is None:
        return _run_recursion(model, t, u, x0, linear)
    v0 = solve_refined(Double.of(T), Double.of(x0)).high
    y, v = _run_recursion(safe, t, u, v0, linear)
    return y, _apply(v.swapaxes(1, 2), T).swapaxes(1, 2)


def _run_recursion(model: StateSpace, t: Array, u: Array, x0: Array, linear: bool) -> tuple[Array, Array]:
    """Compute x[k + 1] = Phi x[k] + Gamma u[k] + Ramp (u[k + 1] - u[k]).

    The input terms of all steps are stored in x first, so that the loop over time has only one product.
    """
    n, runs = x0.shape
    matrices, which = _step_matrices(model, np.diff(t))
    u = u.swapaxes(1, 2)
    x = np.empty((len(t), runs, n))
    x[0] = x0.T
    for k, (_, Gamma, Ramp) in enumerate(matrices):
        at = np.flatnonzero(which == k)
        x[at + 1] = _apply(u[at], Gamma) + (_apply(u[at + 1] - u[at], Ramp) if linear else 0)
    transitions = [np.ascontiguousarray(Phi.T) for Phi, _, _ in matrices]
    with np.errstate(all="ignore"):
        for k, now, following in zip(which.tolist(), x, x[1:]):
            following += now.dot(transitions[k])
        y = _apply(x, model.C) + _apply(u, model.D)
    if not np.isfinite(x[-1]).all() or not np.isfinite(y).all():
        raise DrcValueError("the response of the unstable system overflows; choose a shorter time")
    return y.swapaxes(1, 2), x.swapaxes(1, 2)


def _step_matrices(model: StateSpace, steps: Array) -> tuple[list[tuple[Array, Array, Array]], Array]:
    """Return (Phi, Gamma, Ramp) for each distinct length of step, and for each step the index of its matrices."""
    A, B = model.A, model.B
    which = np.zeros(len(steps), int)
    if model.Ts or len(steps) == 0:
        return [(A, B, 0 * B)], which
    # Steps that agree to nine digits differ only by rounding, and have one matrix exponential in common.
    if np.ptp(steps) > 1e-9 * steps[0]:
        _, which = np.unique(np.round(np.log(steps), 9), return_inverse=True)
    return [hold_matrices(A, B, steps[which == k].mean()) for k in range(which.max() + 1)], which


def _apply(stack: Array, M: Array) -> Array:
    """Apply M along the last axis, as one matrix product."""
    return (stack.reshape(stack.shape[0] * stack.shape[1], M.shape[1]) @ M.T).reshape(*stack.shape[:2], len(M))


def squeeze_response(y: Array, t: Array, x: Array) -> TimeResponse:
    """Return the response without trailing dimensions of length one, as MATLAB does."""
    y, x = (y[:, :, 0], x[:, :, 0]) if y.shape[2] == 1 else (y, x)
    return TimeResponse(y[:, 0] if y.shape[1:] == (1,) else y, t, x)


def checked_times(model: Model, t: Any) -> Array:
    t = as_vector(_dates_in_seconds(t), "t")
    if len(t) == 0 or (np.diff(t) <= 0).any():
        place = f", but does not rise after row {np.argmax(np.diff(t) <= 0)}" if len(t) else ""
        raise DrcValueError(f"t must be a rising sequence of times{place}")
    if model.Ts > 0 and not model._is_static:
        samples = (t - t[0]) / model.Ts
        if (abs(samples - np.arange(len(t))) > _TIME_JITTER).any():
            raise DrcValueError(f"t must rise in steps of the sample time Ts = {model.Ts:g}")
    return t


def _dates_in_seconds(t: object) -> object:
    """Convert dates or durations of numpy and pandas to the seconds since the first. Leave anything else alone."""
    if not hasattr(t, "dtype"):
        return t
    # pandas gives the times of a time zone in UTC.
    dates = np.asarray(t, "datetime64[ns]") if hasattr(t.dtype, "tz") else np.asarray(t)
    if dates.dtype.kind in "Mm" and dates.size:
        return (dates - dates.flat[0]) / np.timedelta64(1, "s")
    return t


def _columns_by_name(u: Any, names: tuple[str, ...]) -> Any:
    """The columns of a table, such as a DataFrame, go to the inputs of their names."""
    columns = list(getattr(u, "columns", ()))
    if columns and all(names) and set(names) <= set(columns):
        return u[list(names)]
    for k, column in enumerate(columns):
        if column and column in names and names.index(column) != k:
            missing = [name for name in names if name not in columns]
            raise DrcValueError(
                f"the column {column!r} of u is named after an input in another position, and u has no column for "
                f"{missing}; name every column after its input"
            )
    return u


def checked_input(model: Model, u: object, t: object) -> tuple[Array, Array]:
    """Return the times, and the input with a row per time."""
    u = as_array(_columns_by_name(u, model.InputName), "u")
    m = model.shape[1]
    if t is None and model.Ts == 0 and not model._is_static:
        raise DrcValueError("t is needed for a continuous system")
    if t is None:
        t = np.arange(u.size // max(m, 1)) * model._time_unit
    t = checked_times(model, t)
    if m == 1 and u.size == len(t) == max(u.shape, default=1):
        u = u.reshape(-1, 1)
    if u.shape == (m, len(t)) and m != len(t):
        u = u.T
    if u.shape != (len(t), m):
        raise DrcValueError(f"u must be {len(t)}x{m}, a row per time and a column per input, but is {shape_text(u)}")
    return t, u


def simulate_input(model: StateSpace, u: Any, t: Any, x0: Any, linear: bool) -> TimeResponse:
    t, u = checked_input(model, u, t)
    x0 = np.zeros(len(model.A)) if x0 is None else as_vector(x0, "x0", len(model.A))
    y, x = simulate(model, t, u[:, :, None], x0[:, None], linear)
    return squeeze_response(y, t, x)


class Experiment(NamedTuple):
    """A start from x0 under a constant input u, after a `kick` in the first sample; one column per run."""

    model: StateSpace
    x0: Array
    u: Array
    kick: Array

    @classmethod
    def step(cls, model: StateSpace) -> Experiment:
        I = np.eye(model.shape[1])
        return cls(model, x0=0 * model.B, u=I, kick=0 * I)

    @classmethod
    def impulse(cls, model: StateSpace) -> Experiment:
        I = np.eye(model.shape[1])
        if model.Ts:
            return cls(model, x0=0 * model.B, u=0 * I, kick=I / abs(model.Ts))
        return cls(model, x0=model.B, u=0 * I, kick=0 * I)

    @classmethod
    def initial(cls, model: StateSpace, x0: Any) -> Experiment:
        rest = np.zeros((model.shape[1], 1))
        return cls(model, x0=as_vector(x0, "x0", len(model.A))[:, None], u=rest, kick=rest)

    def run(self, t: Array) -> tuple[Array, Array]:
        """The experiment starts at time 0, even if t starts later."""
        period = abs(self.model.Ts)
        if t[0] < 0:
            raise DrcValueError("t must not start before 0")
        if period:
            before = np.arange(sample_count(t[0], period) - 1) * period
        elif t[0] > 0:
            before = np.array([0.0])  # one exact step leads to the first time
        else:
            before = np.array([])
        u = np.repeat(self.u[None], len(before) + len(t), axis=0)
        u[0] += self.kick
        y, x = simulate(self.model, np.append(before, t), u, self.x0)
        return y[len(before) :], x[len(before) :]

    def without_hidden_growth(self) -> Experiment:
        """Remove unstable modes that cancel, as in G / (1 + G). Their rounding errors would soon swamp the output."""
        growing = _count_growing(self.modes())
        if not growing:
            return self
        A, B, C, D = self.model._matrices
        m = self.model.shape[1]
        # The initial state excites modes as a further input would.
        both = Realization(A, np.hstack([B, self.x0]), C, np.hstack([D, C @ self.x0]))
        a, b, c, _ = minimal(both, self.model.Ts != 0, HIDDEN_MODE_TOLERANCE)
        part = self._replace(model=StateSpace(Realization(a, b[:, :m], c, D), self.model._labels), x0=b[:, m:])
        return part if _count_growing(part.modes()) < growing else self

    def modes(self) -> Array:
        """Return the poles as points of the s-plane."""
        return as_continuous(eigenvalues(self.model.A, self.model.Ts != 0), self.model.Ts != 0) / self.model._time_unit

    def grid(self, final: float) -> Array:
        period = abs(self.model.Ts)
        if period:
            return np.arange(sample_count(final, period)) * period
        modes = self.modes()
        lasting = modes[-modes.real * final < _INSTANT_DECAY]
        intervals = _POINTS_PER_RADIAN * final * abs(lasting).max(initial=0)
        return np.linspace(0, final, int(np.clip(intervals, _MIN_INTERVALS, _MAX_INTERVALS)) + 1)

    def final_time(self) -> float:
        """Return a time by which the response has settled, or that shows how it grows or swings."""
        period = abs(self.model.Ts)
        order = len(self.model.A)
        shortest = period * (order + 5)  # a finite impulse response has ended by then
        modes = self.modes()
        fastest = max(abs(modes).max(initial=0), 1 / period if period else 0)
        modes = modes[abs(modes) > _INTEGRATOR * fastest]
        if len(modes) == 0:  # gains and integrators have no time scale of their own
            if period:
                return max(shortest, 10 * period)
            return 10.0 if order else 1.0
        if _count_growing(modes):
            return max(_GROWING_TIME_CONSTANTS / modes.real.max(), shortest)
        final = max(_durations(modes).max(), shortest)
        if period:
            final = min(final, period * _MAX_GUESSED_SAMPLES)
        return self._shorten_to_settling(final, shortest)

    def _shorten_to_settling(self, final: float, shortest: float) -> float:
        """Simulate, and cut off the settled part. Slow modes that the output does not show would stretch the axis.

        If less than a tenth is left, the grid was too coarse to tell, and the shorter time is simulated in turn.
        """
        for _ in range(_MAX_SHORTENINGS):
            t = self.grid(final)
            y = self.run(t)[0].reshape(len(t), -1)
            distance = abs(y - y[-1])
            band = SETTLING_BAND * distance.max(axis=0) + _ROUNDING * abs(y).max(initial=0)
            unsettled = np.flatnonzero((distance > band).any(axis=1))
            if len(unsettled) == 0:
                break
            settling_time = t[unsettled[-1] + 1]
            previous = final
            final = max(min(_BEYOND_SETTLING * settling_time, final), shortest)
            if final > 0.1 * previous:
                break
        return float(final)


def _durations(modes: Array) -> Array:
    """Return the time for which each mode is worth showing. None of them grows."""
    durations = _UNDAMPED_RADIANS / abs(modes)
    decays = -modes.real > _MARGINAL * abs(modes)
    durations[decays] = _DECAYING_TIME_CONSTANTS / -modes.real[decays]
    return durations


def _count_growing(modes: Array) -> int:
    return int((modes.real > _MARGINAL * abs(modes)).sum())


def sample_count(final: float, period: float) -> int:
    if final / period > _MAX_SAMPLES:
        raise DrcValueError(f"t = {final:g} is more than {_MAX_SAMPLES} samples of Ts = {period:g}")
    return int(final / period + 1e-6) + 1


def responses(experiments: list[Experiment], t: object) -> list[TimeResponse]:
    """Run the experiments. `t` is the times, the final time, or None for one final time that suits all.

    The outputs come from each model without its hidden unstable modes, and the states from the whole model.
    """
    visible_parts = [experiment.without_hidden_growth() for experiment in experiments]
    if t is None or as_array(t, "t").ndim == 0:
        final = _common_final_time(experiments, visible_parts) if t is None else as_positive(t, "t")
        grids = [experiment.grid(final) for experiment in experiments]
    else:
        grids = [checked_times(experiment.model, t) for experiment in experiments]
    results = []
    for whole, visible, grid in zip(experiments, visible_parts, grids):
        y, x = whole.run(grid)
        if visible is not whole:
            y, _ = visible.run(grid)
        results.append(squeeze_response(y, grid, x))
    return results


def _common_final_time(experiments: list[Experiment], visible_parts: list[Experiment]) -> float:
    """Return the longest of the final times, unless a hidden mode would overflow before it."""
    final = max(visible.final_time() for visible in visible_parts)
    for whole, visible in zip(experiments, visible_parts):
        if visible is not whole:
            final = min(final, _MAX_GROWTH / whole.modes().real.max())
    return final
