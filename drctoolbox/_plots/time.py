"""Plots over time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from .._analysis.frequency import dcgain
from .._analysis.grids import Drawable
from .._analysis.poles import isstable
from .._delays.model import Delayed
from .._delays.time.simulation import DelayedExperiment, Stimulus, forced_response
from .._interface.errors import DrcTypeError, warn
from .._interface.inputs import as_array, as_choice, as_flag
from .._interface.types import Axes, Matrix, PlotArgument, SignalNames
from .._models.convert import as_state_space
from .._models.lti import StateSpace
from .._models.time_response import Experiment, TimeResponse, responses, simulate_input
from .arguments import Curve, one_or_all, parse, plots, signal_titles
from .canvas import Canvas, avoid_magnifying_rounding, canvas, column_headings
from .panels import GUIDE

# From a model and a final time to the same experiment's response.
_Rerun: TypeAlias = Callable[[Drawable, float], TimeResponse | None]

_TITLES = {"step": "Step response", "impulse": "Impulse response", "initial": "Response to an initial state"}
# An axis spans at least this fraction of the largest output.
_LEAST_SPAN = 1e-10


@plots
def step(
    *systems: PlotArgument,
    t: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> TimeResponse | list[TimeResponse]:
    """Draw the step response of one system or several, and return it.

    Call it as::

        step(sys)
        step(sys1, "r--", sys2, t)
        y, t, x = step(sys, plot=False)

    There are always three results, so write ``y, t, _ = step(sys)`` for MATLAB's ``[y, t] = step(sys)``. Each input
    gets a unit step in turn. `stepinfo` computes the rise time and the overshoot.

    :param systems: As in `bode`.
    :param t: The times in seconds, or one number for the final time. By default the simulation runs until the response
        has settled.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``y``, the outputs, of shape (times, outputs, inputs). Trailing dimensions of size 1 are dropped, so one
        channel gives a vector. ``t``, the times. ``x``, the states, with a row per time. Several systems give a list of
        such results.

    >>> step(tf(1, [1, 1]), [0, 1], plot=False).y.round(4)
    array([0.    , 0.6321])
    """
    curves, (t,) = parse(systems, labels, plot, t=t)
    return _run_and_draw(curves, "step", t, plot, ax)


@plots
def impulse(
    *systems: PlotArgument,
    t: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> TimeResponse | list[TimeResponse]:
    """Draw the impulse response of one system or several, and return it.

    Call it as::

        impulse(sys)
        impulse(sys1, "r--", sys2, t)
        y, t, x = impulse(sys, plot=False)

    In discrete time, the impulse is one sample of height 1 / Ts, as in MATLAB. In continuous time, the impulse that D
    passes straight to the output is left out.

    :param systems: As in `bode`.
    :param t: As in `step`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``y``, the outputs, of shape (times, outputs, inputs). Trailing dimensions of size 1 are dropped, so one
        channel gives a vector. ``t``, the times. ``x``, the states, with a row per time. Several systems give a list of
        such results.

    >>> impulse(tf(1, [1, 0], 0.5), 1, plot=False).y
    array([0., 2., 0.])
    """
    curves, (t,) = parse(systems, labels, plot, t=t)
    return _run_and_draw(curves, "impulse", t, plot, ax)


@plots
def initial(
    *systems: PlotArgument,
    x0: Matrix | None = None,
    t: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> TimeResponse | list[TimeResponse]:
    """Draw the response of a state-space model to an initial state, with the input at zero, and return it.

    Call it as::

        initial(sys, x0)
        initial(sys1, "r--", sys2, x0, t)
        y, t, x = initial(sys, x0, plot=False)

    :param systems: As in `bode`.
    :param x0: The initial state, with one entry per state.
    :param t: As in `step`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``y``, the outputs, with a row per time. ``t``, the times. ``x``, the states, with a row per time. Several
        systems give a list of such results.

    >>> initial(ss(-1, 1, 1, 0), 2, [0, 1], plot=False).y.round(4)
    array([2.    , 0.7358])
    """
    # No samples are drawn, since they may have other states.
    curves, (x0, t) = parse(systems, labels, plot=False, x0=x0, t=t)
    if x0 is None:
        raise DrcTypeError("x0, the initial state, is needed")
    return _run_and_draw(curves, "initial", t, plot, ax, x0)


@plots
def lsim(
    *systems: PlotArgument,
    u: Matrix | None = None,
    t: Matrix | None = None,
    x0: Matrix | None = None,
    method: str = "foh",
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> TimeResponse | list[TimeResponse]:
    """Simulate the response of one system or several to a given input, and draw it.

    Call it as::

        lsim(sys, u, t)
        lsim(sys1, "r--", sys2, u, t)
        y, t, x = lsim(sys, u, t, x0, plot=False)

    :param systems: As in `bode`.
    :param u: The input, with a row per time and a column per input. Its transpose is accepted too.
    :param t: The times of the input in seconds. For a continuous system they may be unevenly spaced. For a discrete
        system they may be left out.
    :param x0: The initial state; 0 by default.
    :param method: How a continuous system sees the input between its samples: ``"foh"`` joins them by straight lines,
        and ``"zoh"`` holds each one constant.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``y``, the outputs, with a row per time, or a vector if there is one output. ``t``, the times. ``x``, the
        states, with a row per time. Several systems give a list of such results.

    >>> lsim(tf(1, [1, 0]), [0, 1, 2], [0, 1, 2], plot=False).y.round(9)
    array([0. , 0.5, 2. ])
    """
    curves, (u, t, x0) = parse(systems, labels, plot, u=u, t=t, x0=x0)
    curves = [curve for curve in curves if x0 is None or not curve.leader]  # a sample may have other states
    if u is None:
        raise DrcTypeError("u, the input, is needed")
    linear = as_choice(method, "method", ("foh", "zoh")) == "foh"
    data = [
        forced_response(G, u, t, x0, linear) if isinstance(G, Delayed) else simulate_input(G, u, t, x0, linear)
        for G in _models(curves, x0)
    ]
    if as_flag(plot, "plot"):
        _draw(curves, data, ax, "Simulation", per_input=False)
    return one_or_all(data, curves)


def _run_and_draw(
    curves: list[Curve], stimulus: Stimulus, t: Matrix | None, plot: bool, ax: Axes | None, *x0: Matrix
) -> TimeResponse | list[TimeResponse]:
    """Do the work of `step`, `impulse` and `initial`. Only the last has an x0."""
    data = _responses(curves, stimulus, t, *x0)
    if as_flag(plot, "plot"):
        finals = _final_values(curves) if stimulus == "step" else []
        rerun = _rerun(stimulus, *x0) if t is None else None
        _draw(curves, data, ax, _TITLES[stimulus], per_input=stimulus != "initial", finals=finals, rerun=rerun)
    return one_or_all(data, curves)


def _final_values(curves: list[Curve]) -> list[np.ndarray]:
    """Return the steady-state gain of each stable model that is not a sample."""
    stable = [curve.model for curve in curves if not curve.leader and isstable(curve.model)]
    return [np.reshape(dcgain(model), model.shape) for model in stable]


def _responses(curves: list[Curve], stimulus: Stimulus, t: Matrix | None, *x0: Matrix) -> list[TimeResponse]:
    """Return the responses in the order of the curves. Without `t`, all end at the same time."""
    models = _models(curves, *x0)
    plain = [getattr(Experiment, stimulus)(G, *x0) for G in models if isinstance(G, StateSpace)]
    delayed = [DelayedExperiment(G, stimulus, *x0) for G in models if isinstance(G, Delayed)]
    if t is None and delayed:
        t = max(experiment.final_time() for experiment in [*plain, *delayed])
    of_plain = iter(responses(plain, t) if plain else ())
    of_delayed = (experiment.response(t) for experiment in delayed)
    return [next(of_delayed if isinstance(G, Delayed) else of_plain) for G in models]


def _models(curves: list[Curve], x0: Matrix | None = None) -> list[StateSpace | Delayed]:
    have_states = all(isinstance(curve.model, (StateSpace, Delayed)) for curve in curves)
    if x0 is not None and as_array(x0, "x0").any() and not have_states:
        warn("a tf or zpk model has no states of its own, so x0 refers to those of ss(sys)")
    return [_realized(curve.model) for curve in curves]


def _realized(model: Drawable) -> StateSpace | Delayed:
    return model if isinstance(model, Delayed) else as_state_space(model)


def _rerun(stimulus: Stimulus, *x0: Matrix) -> _Rerun:
    """An unstable response is not continued, since it would dwarf all the others."""

    def run(model: Drawable, final_time: float) -> TimeResponse | None:
        if not isstable(model):
            return None
        curve = Curve(_realized(model))  # a tf would get the warning about x0 again
        return _responses([curve], stimulus, final_time, *x0)[0]

    return cache(run)


def _by_channel(model: Drawable, response: TimeResponse) -> np.ndarray:
    return response.y.reshape(len(response.t), model.shape[0], -1)


def _continued(
    rerun: _Rerun, model: Drawable, first: TimeResponse, i: int, j: int, start: float, end: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Continue one channel's line up to `end`. The first response keeps its finer times."""
    longer = rerun(model, end)
    if longer is None:
        return None
    later = longer.t > first.t[-1]
    y = np.append(_by_channel(model, first)[:, i, j], _by_channel(model, longer)[later, i, j])
    return np.append(first.t, longer.t[later]), y


def _draw(
    curves: list[Curve],
    data: list[TimeResponse],
    ax: Axes | None,
    title: str,
    per_input: bool,
    finals: Sequence[np.ndarray] = (),
    rerun: _Rerun | None = None,
) -> None:
    """Draw a row of panels for each output, and with `per_input` a column for each input."""
    outputs, inputs = signal_titles(curves)
    inputs = inputs if per_input else [""]
    with canvas(ax, len(outputs), len(inputs), title) as board:
        for curve, response in zip(curves, data):
            y = _by_channel(curve.model, response)
            drawstyle = "steps-post" if curve.model.Ts else "default"
            for i, j in np.ndindex(y.shape[1:]):
                line = board.draw(board.axes[i, j], curve, response.t, y[:, i, j], drawstyle=drawstyle)
                if rerun:
                    board.let_grow(line, partial(_continued, rerun, curve.model, response, i, j))
        board.fill_range()
        for final in finals:
            for i, j in np.ndindex(final.shape):
                board.axes[i, j].axhline(final[i, j], **GUIDE)
        _frame(board, largest_output=max(abs(response.y).max() for response in data))
        unit = "samples" if all(curve.model.Ts < 0 for curve in curves) else "s"
        board.finish(f"Time ({unit})", [name or "Amplitude" for name in outputs], column_headings(inputs))


def _frame(board: Canvas, largest_output: float) -> None:
    """The panels of a row have one scale, since a small coupling must look small."""
    for first, *others in board.axes:
        for axis in others:
            if len(axis.get_shared_y_axes().get_siblings(axis)) == 1:
                axis.sharey(first)
                axis.tick_params(labelleft=False)
        first.autoscale_view()
    for axis in board.axes.flat:
        axis.margins(x=0)
        avoid_magnifying_rounding(axis, _LEAST_SPAN * largest_output)
