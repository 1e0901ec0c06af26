"""drsweep."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from .._ambiguity.spectral_fit import SpectralFit
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_flag, as_vector
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Autocorrelation, Axes, LoopPart, Matrix, Seed, System
from .._linalg.arrays import Array
from .._synthesis.full_order.choice import objective_for, options_for
from .._synthesis.full_order.objective import Objective
from .._synthesis.optimal import Search, checked_job, require_word_on_uncertainty
from .._synthesis.sweep.designs import DesignRules, SweepTask
from .._synthesis.sweep.result import Sweep
from .._synthesis.sweep.run import SweepPlan, swept
from .._synthesis.sweep.selection import Selection, overall, relative_change, worst_fifth
from .._synthesis.tuner.executors import checked_executor
from .._synthesis.tuner.requirements import Request, takes_requirements
from .._worst_case.arguments import checked_disturbances
from .._worst_case.replay import Replay
from .._worst_case.sources import Source, are_sources, as_sources, source
from .canvas import avoid_magnifying_rounding, canvas
from .panels import GUIDE

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The shares of the radius that are tried unless the user gives some. The best is usually a small one.
_SHARES = (0, 0.0625, 0.125, 0.25, 0.5, 0.75, 1)
# The plot shows at least this many percent, so that a change of nothing looks like nothing.
_LEAST_SPAN = 4.0
_HEADROOM = 1.1


@takes_pairs()
@takes_requirements
def drsweep(
    P: System | Sequence[System],
    nmeas: int | None = None,
    ncon: int | None = None,
    radii: Matrix | None = None,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
    display: bool | None = None,
    autocorr: Autocorrelation | None = None,
    sources: SpectralFit | Source | Sequence[Source] | None = None,
    records: Mapping[str, Matrix]
    | Mapping[int, Matrix]
    | Mapping[tuple[int | str, ...], Matrix]
    | Matrix
    | None = None,
    executor: Executor | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    order: int | None = None,
    rng: Seed = None,
    robust: bool | None = None,
    minimize: LoopPart | None = None,
    max_time: float | None = None,
    **request: Unpack[Request],
) -> Sweep:
    """Design with `drh2syn` for several radii, and plot what robustness costs and what it gains.

    Call it as::

        sweep = drsweep(P, nmeas, ncon, radii)
        sweep = drsweep(P, nmeas, ncon, sources=w)
        K, CL, gam, info = sweep.best  # if there are records

    Each design is compared with the H2 (LQG) design, in the nominal case and in the worst case. The nominal case is
    white noise of the covariance `cov`, or the nominal spectra of the sources. For a continuous loop that feeds white
    noise straight through, the nominal cost is inf.

    With `sources`, the designs are for fractions of the sources' radii, from 0, which gives LQG, to 1. If a source
    comes from ``drfit(records, order=...)``, its records are replayed through each closed loop, and sources without
    records add their nominal cost. The best design is the one with the least mean RMS over the worst fifth of the
    records.

    If you give no `radii`, no `order` and no further requirement such as `limits`, the sweep also tries LQG with noise
    filters of higher order, fitted to the same records. If one of these is clearly the best, it is added as a second
    design at the fraction 0.

    :param P: As in `drh2syn`.
    :param nmeas: As in `drh2syn`.
    :param ncon: As in `drh2syn`.
    :param radii: The radii, with one design for each. With `sources` they are fractions of the sources' radii, and may
        be left out.
    :param cov: As in `drh2syn`.
    :param ambiguity: As in `drh2syn`.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: The accuracy of each design, as the relative gap between its cost and its lower bound. The default is
        1e-4, or 0.01 for the spectral set and for coloured sources.
    :param display: True prints a line per radius, and False prints nothing. By default, only a long sweep reports its
        progress.
    :param autocorr: As in `drh2syn`.
    :param sources: A list of results of `source`, which describes the disturbances in place of `cov`.
    :param records: Further records that were not used for the fit, and by which the best design is then chosen. Pass a
        dict from the channels of a source to its records, in any form that `drfit` takes. The mean of the source's fit
        is subtracted, and each record is simulated from rest.
    :param executor: A process pool, a Dask client or any object with a ``submit`` method, on which the designs run in
        parallel.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param order: As in `drh2syn`.
    :param rng: As in `drh2syn`.
    :param limits: Upper limits on the worst-case RMS of single outputs of z, as in ``{"u": 0.8}``. Each design meets
        them at its own radius.
    :param robust: True designs for all values of the uncertain blocks in the plant. The records are then replayed on a
        sample of the plants.
    :param minimize: As in `drh2syn`.
    :param max_time: A time limit in seconds for all searches together. Each search gets an equal part of it.
    :returns: A result with one entry per radius in each field. ``radii`` has the radii, and ``K`` the robust
        controllers. ``nominal_cost`` and ``worst_cost`` are the mean squares of z under these controllers, and
        ``h2_nominal_cost`` and ``h2_worst_cost`` those under the H2 design. With records there are four more
        attributes. ``best`` is ``(K, CL, gam, info)`` of the best design, and ``share`` is its fraction of the radius.
        ``replayed`` has the RMS of z, with a row per radius and a column per record. ``bound`` is the RMS that a new
        record of the same kind stays below, at the confidence of the fit. If there are too few records for that
        confidence, it is the bound of `drwcgain` at the full radius.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)
    >>> result = drsweep(P, 1, 1, [0.1, 1], plot=False)
    >>> bool((result.worst_cost < result.h2_worst_cost).all())
    True
    >>> gusts = lsim(tf(1, [1, -0.8], 0.1), np.random.default_rng(0).normal(size=20000), plot=False).y
    >>> sweep = drsweep(P, 1, 1, sources=[source(0, drfit(gusts, order=1)), source(1)], plot=False)
    >>> bool(sweep.bound == sweep.best.info.replayed.max())
    True
    """
    if are_sources(radii) or isinstance(radii, SpectralFit) or are_sources(cov):
        raise DrcTypeError("pass the sources by keyword, as in drsweep(P, nmeas, ncon, sources=w)")
    listed = _checked_sources(sources)
    tried = _checked_radii(radii, listed)
    draws = as_flag(plot, "plot")
    require_word_on_uncertainty(P, robust)
    job = checked_job(P, nmeas, ncon, robust, request, minimize)
    problem = job.problem
    search = Search.checked(job, order, rng, None, Progress.of_design(display, max_time))

    def objective_at(radius: float) -> Objective:
        scaled = [one._replace(radius=radius * one.radius) for one in listed] if listed else radius
        return objective_for(*checked_disturbances(problem.model, problem.nw, scaled, cov, ambiguity, autocorr))

    tasks = []
    for radius in tried:
        objective = objective_at(radius)
        tasks.append(SweepTask(float(radius), objective, options_for(objective, method, solver, tol)))
    replay = None if records is None else Replay(records, listed or [source(slice(None))], problem.model, problem.nw)
    time_each = math.inf if max_time is None else float(max_time) / len(tasks)
    plan = SweepPlan(
        DesignRules(job, search.order, search.effort, time_each),
        tasks,
        objective_at(1.0 if listed else tried.max()),
        replay,
        has_sources=bool(listed),
        chooses_radii=radii is None,
    )
    sweep = swept(plan, checked_executor(executor), search.progress)
    if draws:
        label = "Share of the sources' radii" if listed else "Radius"
        if sweep._selection:
            _draw_records(ax, sweep, sweep._selection, label)
        else:
            _draw_costs(ax, sweep, label)
    return sweep


def _checked_sources(sources: SpectralFit | Source | Sequence[Source] | None) -> list[Source] | None:
    if isinstance(sources, SpectralFit):
        return [source(slice(None), sources)]
    return None if sources is None else as_sources(sources)


def _checked_radii(radii: Matrix | None, sources: list[Source] | None) -> Array:
    if radii is None:
        if not sources:
            raise DrcTypeError(
                "radii are needed, as in drsweep(P, nmeas, ncon, [0, 0.5, 1]), unless there are sources="
            )
        return np.array(_SHARES, float) if any(one.radius for one in sources) else np.zeros(1)
    given = as_vector(radii, "radii")
    if len(given) == 0 or given.min() < 0:
        raise DrcValueError("radii must be one or more numbers, none negative")
    return given


def _draw_costs(ax: Axes | None, sweep: Sweep, xlabel: str) -> None:
    rising = np.argsort(sweep.radii)
    with canvas(ax, 1, 1, "Nominal and worst-case cost") as board:
        for cost, style, label in (
            (sweep.h2_worst_cost, "C0o-", "H2, worst case"),
            (sweep.worst_cost, "C1o-", "DR, worst case"),
            (sweep.h2_nominal_cost, "C0--", "H2, nominal"),
            (sweep.nominal_cost, "C1.--", "DR, nominal"),
        ):
            board.axes[0, 0].plot(sweep.radii[rising], cost[rising], style, label=label, gid=label)
        board.axes[0, 0].set_ylim(bottom=0)
        board.finish(xlabel, ["Mean square of z"], [])


def _draw_records(ax: Axes | None, sweep: Sweep, selection: Selection, xlabel: str) -> None:
    """Above, the records beside what is promised. Below, each design against LQG, which shows the small gains."""
    assert sweep.replayed is not None
    rising = np.argsort(sweep.radii)
    if selection.finer_order:  # that design is not on the curves
        rising = rising[rising != selection.row]
    radii = sweep.radii[rising]
    replayed = sweep.replayed[rising]
    with canvas(ax, 2, 1, selection.headline()) as board:
        top, bottom = board.axes[:, 0]
        top.plot(np.repeat(radii, replayed.shape[1]), replayed.ravel(), "C7.", alpha=0.3, gid="each record")
        top.plot(radii, np.sqrt(sweep.worst_cost[rising]), "k^--", gid="gam, the worst case")
        for summary, style, label in ((worst_fifth, "C3o-", "worst fifth"), (overall, "C0o-", "all records")):
            top.plot(radii, summary(replayed), style, gid=label)
            bottom.plot(radii, 100 * relative_change(summary(replayed), summary(selection.baseline)), style)
        top.plot(sweep.share, selection.bound, "C2_", markersize=18, markeredgewidth=3, gid="best, bound")
        top.plot(sweep.share, worst_fifth(selection.replayed), "C2*", markersize=13, gid="best, worst fifth")
        bottom.plot(sweep.share, -100 * selection.gain, "C2*", markersize=13)
        bottom.axhline(0, **GUIDE)
        avoid_magnifying_rounding(bottom, _LEAST_SPAN)
        top.set_ylim(0, _HEADROOM * top.dataLim.y1)
        board.finish(xlabel, ["RMS of z", f"Change in % from\n{selection.baseline_name}"], [])
