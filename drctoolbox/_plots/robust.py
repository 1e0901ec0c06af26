"""Plots of distributionally robust results."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._analysis.diagrams import sigma_data
from .._analysis.grids import plotting_grids
from .._interface.display import readable
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_flag
from .._interface.types import Axes, System
from .._linalg.arrays import Array
from .._linalg.response import Response
from .._models.convert import as_model
from .._worst_case.disturbance import Disturbance
from .canvas import avoid_magnifying_rounding, canvas, decibels, frequency_axis
from .frequency import FREQUENCY

# Lines with less than this share of the power are the solver's residue, and are not drawn.
_FAINT = 1e-4


@readable("Spectrum of the worst disturbance", frequencies="in rad/s", power="variance, or density of noise")
class Spectrum(NamedTuple):
    frequencies: Array
    power: Array


def drspectrum(CL: System, wcu: Disturbance, *, plot: bool = True, ax: Axes | None = None) -> Spectrum:
    """Draw the spectrum of the disturbance `wcu` from `drwcgain` above the largest gain of the loop CL.

    It returns ``(frequencies, power)``: each sinusoid's frequency in rad/s and its variance, summed over the channels.
    Noise, white or coloured, gives a grid and its density there. Any sinusoids beside it, and the nominal
    spectrum of sources, are only drawn.

    :param CL: The loop.
    :param wcu: Its worst disturbance, from `drwcgain`.
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :returns: ``frequencies`` in rad/s, and the ``power`` at each.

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
    lines, density = None, None
    if wcu.frequencies is not None and wcu.powers is not None:
        lines = Spectrum(np.array(wcu.frequencies), np.trace(wcu.powers, axis1=1, axis2=2).real)
    if wcu.filter:
        grid = np.unique(np.concatenate(plotting_grids([model, wcu.filter], None)))
        density = Spectrum(grid, (sigma_data(wcu.filter, grid).sv ** 2).sum(axis=0))
    result = density or lines or Spectrum(grid, np.full(len(grid), np.trace(wcu.cov)))
    if as_flag(plot, "plot"):
        with canvas(ax, 2, 1, "Worst-case disturbance") as board:
            top, bottom = board.axes[:, 0]
            bottom.plot(grid, decibels(sigma_data(model, grid).sv[0]))
            if result is lines:
                _draw_lines(top, bottom, result, grid)
            else:
                top.plot(*result, "C1" if lines else "C3", label="worst", gid="worst")
                if nominal := wcu._nominal_filter:
                    values = Response(nominal, model.Ts != 0)(grid * model._time_unit)
                    top.plot(grid, (abs(values) ** 2).sum(axis=(1, 2)), "C7--", label="nominal", gid="nominal")
                if lines:
                    _draw_lines(beside := top.twinx(), bottom, lines, grid)
                    beside.set_ylabel("Variance of sinusoids", color="C3")
                    beside.set_ylim(0, 1.25 * beside.dataLim.y1)
            for axis in (top, bottom):
                frequency_axis(axis)
                axis.set_xlim(grid[0] / 1.3, grid[-1] * 1.3)
            top.set_ylim(0, 1.25 * top.dataLim.y1)
            avoid_magnifying_rounding(bottom, 2.0)
            board.finish(FREQUENCY, ["Variance of w" if result is lines else "Density of w", "Gain of CL (dB)"], [])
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
