"""Time responses of models with delays: which method serves which model, and how long an experiment runs."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np

from ..._interface.errors import DrcValueError
from ..._interface.inputs import as_array, as_positive
from ..._linalg.arrays import Array
from ..._linalg.response import distinct
from ..._models.convert import as_state_space
from ..._models.time_response import (
    SETTLING_BAND,
    Experiment,
    TimeResponse,
    checked_input,
    checked_times,
    sample_count,
    squeeze_response,
)
from ..frequency.stability import settles
from ..loop import differentiate
from ..model import Delayed
from .collocation import DEGREE, TOLERANCE, Piecewise, Trajectory
from .shifting import HeldInput, checked_start, sampled_response, shifted_response
from .superposition import superposed

Stimulus = Literal["step", "impulse", "initial"]
# A run is lengthened by this factor until it has settled, at most so often.
_LENGTHENING = 1.5
_MAX_LENGTHENINGS = 80
# A response that has not settled after so many steps, or samples, has already taken seconds.
_MAX_SETTLING_STEPS = 15_000
_MAX_SETTLING_SAMPLES = 1_000_000
# The first run lasts so many time constants of the slowest mode, and so many times the sum of the delays.
_FIRST_RUN = 3.0
# It has at most so many samples, since a slow mode of the open loop need not be one of the closed loop.
_FIRST_SAMPLES = 10_000
# A response that grows by this factor in one lengthening, and faster than before, has shown that it is unstable.
_GROWING = 8.0
# One that neither settles nor grows is shown for so many first runs.
_UNSETTLED_RUNS = 5.0
# An automatic grid has so many points per step of the simulation, within these limits.
_POINTS_PER_STEP = 20
_POINTS = (400, 4000)
# If even points miss a peak by this fraction, as beside a slow tail, the short steps add their own.
_VISIBLE = 0.02
# The energy of a response is complete, to the square of this, once the response stays within this fraction of its end.
_SPENT = 1e-4
# No pole lies within the radius of the series about s = 0. So this over that radius outlasts every slow mode.
_TIME_CONSTANTS = 10.0


class DelayedExperiment:
    """The response to a step, to an impulse, or from an initial state."""

    def __init__(self, model: Delayed, stimulus: Stimulus, x0: object = None):
        self.model = model
        self._stimulus = stimulus
        self._loop = model._causal_loop()
        m = model.shape[1]
        if stimulus == "initial":
            self._x0, self._u = checked_start(self._loop, x0), np.zeros((m, 1))
        else:
            self._x0, self._u = np.zeros((len(self._loop.states), m)), np.eye(m)
        # Only the states of the loop can be given a start, so x0 needs it even with one delay per channel.
        self._parts = None if stimulus == "initial" else model._parts
        self._trajectory: Trajectory | None = None

    def response(self, t: object) -> TimeResponse:
        """`t` is the times, or the final time. With one delay per channel, a continuous model has no x to show."""
        times = self._grid(as_positive(t, "t")) if as_array(t, "t").ndim == 0 else checked_times(self.model, t)
        if times[0] < 0:
            raise DrcValueError("t must not start before 0")
        if self.model.Ts:
            skipped = sample_count(times[0], abs(self.model.Ts)) - 1
            y, x = sampled_response(self._loop, self._sampled_input(skipped + len(times)), self._x0)
            return squeeze_response(y[skipped:], times, x[skipped:])
        if self._parts:
            signal = HeldInput(np.zeros(1), self._u[None], is_linear=False)
            y = shifted_response(self._parts, signal, times, is_impulse=self._stimulus == "impulse")
            return squeeze_response(y, times, y[:, :0])
        trajectory = self._advanced(times[-1])
        y = trajectory.outputs().at(times)
        return squeeze_response(y, times, y[:, :0] if self._stimulus == "impulse" else trajectory.states().at(times))

    def until(self, end: float) -> Piecewise:
        """The outputs, at least up to this time."""
        if not self.model.Ts:
            return self._advanced(end).outputs()
        period = abs(self.model.Ts)
        y = sampled_response(self._loop, self._sampled_input(sample_count(end, period)), self._x0, with_samples=False)[
            0
        ]
        return Piecewise(period * np.arange(len(y) + 1), y[:, None])

    def until_settled(self, band: float, at_least: float = 0.0) -> Piecewise:
        """Until the last third of the run lies within this fraction of each peak from the final value."""
        end = self._first_run
        for _ in range(_MAX_LENGTHENINGS):
            y = self.until(end)
            distances = abs(y.series[:, 0] - self._final_value) + abs(y.series[:, 1:]).sum(axis=1)
            allowed = band * distances.max(axis=0) + 10 * TOLERANCE * abs(y.series).max()
            if end >= at_least and (distances[y.edges[1:] > end / _LENGTHENING] <= allowed).all():
                return y
            if len(y.series) > (_MAX_SETTLING_SAMPLES if self.model.Ts else _MAX_SETTLING_STEPS):
                break
            end *= _LENGTHENING
        raise DrcValueError(
            f"the response has not settled at t = {end:.3g} s, after {len(y.series)} steps: the loop is barely stable, "
            "or far slower than its sample time. Check its margins, or give stepinfo a final time"
        )

    def final_time(self) -> float:
        """Until the response settles; if it does not, long enough to show how it grows or swings."""
        if self._parts:
            return Experiment.step(as_state_space(self._parts.rational)).final_time() + self._longest_dead_time
        try:
            response = self.until_settled(SETTLING_BAND) if settles(self.model) else None
        except DrcValueError:  # a plot can show a loop that is too near to instability for a verdict
            response = None
        if response is None:
            return self._time_to_grow()
        t, y = response.sampled(2 if self.model.Ts else DEGREE)
        distances = abs(y - self._final_value)
        is_moving = (distances > SETTLING_BAND * distances.max(axis=0) + 10 * TOLERANCE * abs(y).max()).any(axis=(1, 2))
        last = min(np.flatnonzero(is_moving).max(initial=0) + 1, len(t) - 1)
        return max(1.25 * float(t[last]), 2 * self.model._equations.total_delay)

    def _time_to_grow(self) -> float:
        end, peak, growth = 2 * self.model._equations.total_delay, 0.0, np.inf
        while end < _UNSETTLED_RUNS * self._first_run:
            t, y = self.until(end).sampled(2 if self.model.Ts else DEGREE)
            before, peak = peak, float(abs(y[t <= end]).max())
            growth_before, growth = growth, peak / before if before else np.inf
            if growth > max(_GROWING, growth_before):
                break
            end *= _LENGTHENING
        return end

    @property
    def _longest_dead_time(self) -> float:
        assert self._parts
        return float(self._parts.total.max()) * self.model._time_unit

    @cached_property
    def _first_run(self) -> float:
        equations = self.model._equations
        slowest = 1 / abs(equations.rough_poles).min(initial=np.inf)
        if equations.Ts:
            slowest = min(slowest + equations.Ts * len(self._loop.states), _FIRST_SAMPLES * equations.Ts)
        return _FIRST_RUN * max(slowest, equations.total_delay, equations.Ts) or 1.0

    @cached_property
    def _final_value(self) -> Array:
        """Of a model that settles. From an initial state, a hidden integrator may leave an offset."""
        equations = self.model._equations
        if self._stimulus == "step":
            return equations.dcgain()
        if self._stimulus == "initial" and equations.has_root_at_origin:
            return self.until(_TIME_CONSTANTS / equations.series.radius).series[-1].sum(axis=0)
        return np.zeros((self.model.shape[0], self._u.shape[1]))

    def _grid(self, end: float) -> Array:
        if self.model.Ts:
            return abs(self.model.Ts) * np.arange(sample_count(end, abs(self.model.Ts)))
        if self._parts:
            return Experiment.step(as_state_space(self._parts.rational)).grid(end)
        response = self.until(end)
        steps = np.searchsorted(response.edges, end)
        even = np.linspace(0, end, int(np.clip(_POINTS_PER_STEP * steps, *_POINTS)) + 1)
        t, y = response.sampled(DEGREE)
        t, y = t[t < end], y[t < end]
        shown = response.at(even)
        missed = np.maximum(y.max(axis=0) - shown.max(axis=0), shown.min(axis=0) - y.min(axis=0))
        if (missed <= _VISIBLE * np.ptp(y, axis=0) + 10 * TOLERANCE * abs(y).max()).all():
            return even
        return distinct(np.append(even, t[np.diff(t, append=np.inf) < even[1]]))

    def _sampled_input(self, count: int) -> Array:
        u = np.repeat(self._u[None], count, axis=0)
        if self._stimulus == "impulse":
            u[0] /= abs(self.model.Ts)
            u[1:] = 0
        return u

    def _advanced(self, end: float) -> Trajectory:
        """The impulse response, less any impulses in it, is the rate of the step response."""
        if self._trajectory is None:
            loop = self._loop
            if self._stimulus == "impulse":
                loop = differentiate(loop, list(range(len(loop.blocks), len(loop.M.C))))
            self._trajectory = Trajectory(loop, self._x0, self._u, end or self._first_run)
        self._trajectory.advance(end)
        return self._trajectory


def forced_response(model: Delayed, u: object, t: object, x0: object, is_linear: bool) -> TimeResponse:
    times, values = checked_input(model, u, t)
    loop, elapsed = model._causal_loop(), times - times[0]
    start = None if x0 is None else checked_start(loop, x0)
    if model.Ts:
        y, x = sampled_response(loop, values[:, :, None], start)
        return squeeze_response(y, times, x)
    if model._parts and start is None:
        y = shifted_response(model._parts, HeldInput(elapsed, values[:, :, None], is_linear), elapsed)
        return squeeze_response(y, times, y[:, :0])
    steps = DelayedExperiment(model, "step")._advanced(elapsed[-1])
    both = Piecewise(steps.outputs().edges, np.concatenate([steps.outputs().series, steps.states().series], axis=2))
    y, x = np.split(superposed(both, elapsed, values, is_linear)[:, :, None], [model.shape[0]], axis=1)
    if start is not None and start.any():
        free = DelayedExperiment(model, "initial", x0)._advanced(elapsed[-1])
        y, x = y + free.outputs().at(elapsed), x + free.states().at(elapsed)
    return squeeze_response(y, times, x)


def impulse_energy(model: Delayed) -> float:
    """The squared H2 norm of a stable model whose impulse response has no impulse in it, by Parseval's theorem.

    The impulse response is taken as the rate of the step response, whose known final value shows any slow tail.
    """
    experiment, end = DelayedExperiment(model, "step"), 0.0
    while True:
        y = experiment.until_settled(_SPENT, at_least=_LENGTHENING * end)
        end = y.edges[-1]
        if model.Ts:
            energies = (np.diff(y.series[:, 0], axis=0, prepend=0) ** 2).sum(axis=(1, 2))
        else:
            energies = y.energies_of_rate()
        # A fast mode can hold much of the energy and hardly show in the step response.
        if energies[y.edges[:-1] > end / _LENGTHENING].sum() <= _SPENT**2 * energies.sum():
            return float(energies.sum())
