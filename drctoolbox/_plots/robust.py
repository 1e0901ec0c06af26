"""Plots of distributionally robust results."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._analysis.diagrams import sigma_data
from .._analysis.grids import plotting_grids
from .._display import readable
from .._errors import DrcTypeError, DrcValueError
from .._inputs import as_flag
from .._linalg.arrays import Array
from .._models.convert import as_model
from .._pairs import takes_pairs
from .._robust.disturbance import Disturbance
from .._robust.options import Options
from .._synthesis.problem import Problem
from .._synthesis.sweep import Sweep, sweep
from .canvas import avoid_magnifying_rounding, canvas, decibels, frequency_axis
from .frequency import FREQUENCY

# Lines with less than this share of the power are the solver's residue, and are not drawn.
_FAINT = 1e-4


@takes_pairs()
def drsweep(
    P: Any,
    nmeas: Any = None,
    ncon: Any = None,
    radii: Any = None,
    cov: Any = None,
    *,
    ambiguity: str = "correlated",
    method: str = "auto",
    solver: str | None = None,
    tol: Any = 1e-4,
    display: bool = False,
    autocorr: Any = None,
    executor: Any = None,
    plot: bool = True,
    ax: Any = None,
) -> Sweep:
    """Run `drh2syn` for each of the `radii`, and draw what robustness costs nominally and gains in the worst case.

    The result holds mean square values per radius, for the robust designs ``K`` and for the H2 design.
    The nominal cost is under white noise of covariance `cov`; a continuous loop with a feedthrough has inf there.
    `display` prints a line per radius. `executor` is anything with ``submit``: a process pool, or a Dask client.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)
    >>> result = drsweep(P, 1, 1, [0.1, 1], plot=False)
    >>> bool((result.worst_cost < result.h2_worst_cost).all())
    True
    """
    if radii is None:
        raise DrcTypeError("radii are needed, as in drsweep(P, nmeas, ncon, [0, 0.5, 1])")
    problem, options = Problem.checked(P, nmeas, ncon), Options.checked(method, solver, tol)
    result = sweep(problem, radii, cov, ambiguity, autocorr, options, executor, display)
    if as_flag(plot, "plot"):
        order = np.argsort(result.radii)
        with canvas(ax, 1, 1, "Nominal and worst-case cost") as board:
            for cost, style, label in (
                (result.h2_worst_cost, "C0o-", "H2, worst case"),
                (result.worst_cost, "C1o-", "DR, worst case"),
                (result.h2_nominal_cost, "C0--", "H2, nominal"),
                (result.nominal_cost, "C1.--", "DR, nominal"),
            ):
                board.axes[0, 0].plot(result.radii[order], cost[order], style, label=label, gid=label)
            board.axes[0, 0].set_ylim(bottom=0)
            board.finish("Radius", ["Mean square of z"], [])
    return result


@readable
class Spectrum(NamedTuple):
    frequencies: Array
    power: Array


def drspectrum(CL: Any, wcu: Any, *, plot: bool = True, ax: Any = None) -> Spectrum:
    """Draw the spectrum of the disturbance `wcu` from `drwcgain` above the largest gain of the loop CL.

    It returns ``(frequencies, power)``: each sinusoid's frequency in rad/s and its variance, summed over the channels.
    White noise gives a grid, and its flat density there.

    >>> T = tf(1, [1, 0.5], 1)                     # its gain peaks at pi
    >>> w, power = drspectrum(T, drwcgain(T, 0.5).wcu, plot=False)
    >>> w[power.argmax()].round(3).item()
    3.142
    """
    model = as_model(CL, "CL")
    if not isinstance(wcu, Disturbance):
        raise DrcTypeError("wcu must be the second result of drwcgain; a loop with infinite gain has none")
    if len(wcu.cov) != model.shape[1]:
        raise DrcValueError(f"wcu has {len(wcu.cov)} channels, but CL has {model.shape[1]} inputs")
    grid = plotting_grids([model], None)[0]
    if wcu.frequencies is None or wcu.powers is None:
        result = Spectrum(grid, np.full(len(grid), np.trace(wcu.cov)))
    else:
        result = Spectrum(np.array(wcu.frequencies), np.trace(wcu.powers, axis1=1, axis2=2).real)
    if as_flag(plot, "plot"):
        with canvas(ax, 2, 1, "Worst-case disturbance") as board:
            top, bottom = board.axes[:, 0]
            bottom.plot(grid, decibels(sigma_data(model, grid).sv[0]))
            if wcu.frequencies is None:
                top.plot(*result, "C3")
            else:
                _draw_lines(top, bottom, result, grid)
            for axis in (top, bottom):
                frequency_axis(axis)
                axis.set_xlim(grid[0] / 1.3, grid[-1] * 1.3)
            top.set_ylim(0, 1.25 * top.dataLim.y1)
            avoid_magnifying_rounding(bottom, 2.0)
            board.finish(
                FREQUENCY, ["Density of w" if wcu.frequencies is None else "Variance of w", "Loop gain (dB)"], []
            )
    return result


def _draw_lines(top: Any, bottom: Any, spectrum: Spectrum, grid: Array) -> None:
    """Lines that would overlap are added up. Those beyond the axis, as at frequency 0, are arrows at its ends."""
    shown = np.clip(spectrum.frequencies, grid[0], grid[-1])
    groups = np.cumsum(np.append(0, np.diff(np.log(shown)) > 0.005 * np.log(grid[-1] / grid[0])))
    for group in np.unique(groups):
        members = groups == group
        k, power = np.argmax(spectrum.power * members), spectrum.power[members].sum()
        if power > _FAINT * spectrum.power.sum():
            marker = (
                "<" if spectrum.frequencies[k] < grid[0] else ">" if spectrum.frequencies[k] > 1.01 * grid[-1] else "o"
            )
            top.plot([shown[k]] * 2, [0, power], "C3", marker=marker, markevery=[1])
            bottom.axvline(shown[k], color="C3", alpha=0.4, linewidth=0.8)
