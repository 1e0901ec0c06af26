"""drsweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._ambiguity.sources import Source, are_sources, as_sources, source
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_flag, as_vector
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Autocorrelation, Axes, Matrix, System
from .._linalg.arrays import Array
from .._synthesis.full_order.choice import objective_for, options_for
from .._synthesis.full_order.problem import Problem
from .._synthesis.sweep import Sweep, swept
from .._worst_case.arguments import checked_disturbances
from .._worst_case.replay import Replay
from .canvas import canvas


@takes_pairs()
def drsweep(
    P: System,
    nmeas: int | None = None,
    ncon: int | None = None,
    radii: Matrix | None = None,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
    display: bool = False,
    autocorr: Autocorrelation | None = None,
    sources: Source | Sequence[Source] | None = None,
    records: Mapping[str, Matrix]
    | Mapping[int, Matrix]
    | Mapping[tuple[int | str, ...], Matrix]
    | Matrix
    | None = None,
    executor: Executor | None = None,
    plot: bool = True,
    ax: Axes | None = None,
) -> Sweep:
    """Run `drh2syn` for each of the `radii`, and draw what robustness costs nominally and gains in the worst case.

    The result holds mean square values per radius, for the robust designs ``K`` and for the H2 design.
    The nominal cost is under white noise of covariance `cov`; a continuous loop with a feedthrough has inf there.
    With `sources` it is under their nominal spectra. With `records`, ``result.replayed`` has the RMS of z, with a row
    per radius and a column per record, and the picture sets that beside what `gam` promises.
    `display` prints a line per radius. `executor` is anything with ``submit``: a process pool, or a Dask client.

    :param P: The generalized plant, with the inputs [w; u] and the outputs [z; y].
    :param nmeas: The size of y. A plant from `augw` knows it.
    :param ncon: The size of u, likewise.
    :param radii: One design is made for each. With `sources` they are factors on those radii.
    :param cov: The nominal covariance: None (identity), a scalar, a vector (diagonal) or a matrix, perhaps singular.
    :param ambiguity: ``"correlated"``, the default, allows any spectrum, so even at radius 0 it is not H2.
        ``"independent"`` is white. ``"spectral"`` lies between them: colour uses up the radius.
    :param method: ``"riccati"``, ``"lmi"``, or ``"auto"``: the first, then the second if the gap stays open.
    :param solver: ``"cvxopt"``, ``"mosek"`` or another that PICOS knows; naming one means ``"lmi"``.
    :param tol: The relative gap between the cost and its lower bound to aim for. The default is that of `drh2syn`.
    :param display: Print a line per radius.
    :param autocorr: Pairs (M, bound) that demand ``sum_k tr(E[w(t-k) w(t)'] M[k]) <= bound``; see `autocorr_bounds`.
    :param sources: A list from `source`, in place of `cov`.
    :param records: Held-out records as `drfit` takes them, in a dict by the channels of their source. Each runs through
        the loop from rest, less the mean of the source's fit. Sources without records add their nominal cost.
    :param executor: Anything with ``submit``: a process pool, or a Dask client.
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :returns: ``radii``; ``nominal_cost`` and ``worst_cost`` of the robust designs; the same two of the H2 design; and
        ``K``, the robust controllers.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)
    >>> result = drsweep(P, 1, 1, [0.1, 1], plot=False)
    >>> bool((result.worst_cost < result.h2_worst_cost).all())
    True
    """
    if radii is None:
        raise DrcTypeError("radii are needed, as in drsweep(P, nmeas, ncon, [0, 0.5, 1])")
    problem, radii = Problem.checked(P, nmeas, ncon), as_vector(radii, "radii")
    if len(radii) == 0 or radii.min() < 0:
        raise DrcValueError("radii must be one or more numbers, none negative")
    if are_sources(cov):
        raise DrcTypeError("pass the sources by keyword, as in drsweep(P, nmeas, ncon, radii, sources=w)")
    listed = None if sources is None else as_sources(sources)
    sets = [[one._replace(radius=share * one.radius) for one in listed] if listed else share for share in radii]
    objectives = [
        objective_for(*checked_disturbances(problem.model, problem.nw, radius, cov, ambiguity, autocorr))
        for radius in sets
    ]
    replay = None if records is None else Replay(records, listed or [source(slice(None))], problem.model, problem.nw)
    designs = [(objective, options_for(objective, method, solver, tol)) for objective in objectives]
    result = swept(problem, radii, designs, executor, Progress(display), replay)
    if as_flag(plot, "plot"):
        label = "Share of the sources' radii" if listed else "Radius"
        if result.replayed is None:
            draw_sweep(ax, *result[:5], label)
        else:
            _draw_replay(ax, result, result.replayed, label)
    return result


def draw_sweep(
    ax: Any, radii: Array, nominal: Array, worst: Array, h2_nominal: Array, h2_worst: Array, xlabel: str = "Radius"
) -> None:
    order = np.argsort(radii)
    with canvas(ax, 1, 1, "Nominal and worst-case cost") as board:
        for cost, style, label in (
            (h2_worst, "C0o-", "H2, worst case"),
            (worst, "C1o-", "DR, worst case"),
            (h2_nominal, "C0--", "H2, nominal"),
            (nominal, "C1.--", "DR, nominal"),
        ):
            board.axes[0, 0].plot(radii[order], cost[order], style, label=label, gid=label)
        board.axes[0, 0].set_ylim(bottom=0)
        board.finish(xlabel, ["Mean square of z"], [])


def _draw_replay(ax: Axes | None, sweep: Sweep, replayed: Array, xlabel: str) -> None:
    """Above, the promise beside the records. Below, each design against the first, which shows the small gains."""
    order = np.argsort(sweep.radii)
    radii, replayed = sweep.radii[order], replayed[order]
    mean, worst = np.sqrt((replayed**2).mean(axis=1)), replayed.max(axis=1)
    with canvas(ax, 2, 1, "Held-out records") as board:
        top, bottom = board.axes[:, 0]
        top.plot(np.repeat(radii, replayed.shape[1]), replayed.ravel(), "C7.", alpha=0.3, gid="each record")
        top.plot(radii, np.sqrt(sweep.worst_cost[order]), "k^--", gid="gam, the promise")
        for values, style, label in ((worst, "C3o-", "worst record"), (mean, "C0o-", "mean")):
            top.plot(radii, values, style, gid=label)
            bottom.plot(radii, 100 * (values / (values[0] or 1.0) - 1), style)
        top.set_ylim(bottom=0)
        board.finish(xlabel, ["RMS of z", f"Change from {radii[0]:g} (%)"], [])
