"""Plots of distributionally robust results."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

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
from .._models.lti import LTI
from .._worst_case.disturbance import Disturbance
from .canvas import avoid_magnifying_rounding, canvas, decibels, frequency_axis
from .frequency import FREQUENCY, LEAST_SPAN_DB

if TYPE_CHECKING:
    import matplotlib.axes

# Lines with less than this fraction of the power are the solver's residue, and are not drawn.
_FAINT = 1e-4
# Lines that lie closer together than this fraction of the axis would overlap.
_OVERLAP = 0.005
# The axes reach these factors beyond the frequencies and beyond the largest power.
_FREQUENCY_ROOM = 1.3
_POWER_ROOM = 1.25


@readable("Spectrum of the worst disturbance", frequencies="in rad/s", power="variance, or density of noise")
class Spectrum(NamedTuple):
    frequencies: Array
    power: Array


def drspectrum(CL: System, wcu: Disturbance, *, plot: bool = True, ax: Axes | None = None) -> Spectrum:
    """Plot the spectrum of a worst-case disturbance above the gain of the loop that it acts on.

    Call it as::

        frequencies, power = drspectrum(CL, wcu)

    The plot shows at which frequencies the worst disturbance puts its power. If the disturbance consists of sinusoids,
    their frequencies and variances are returned. If it is white or coloured noise, a grid of frequencies and the
    spectral density are returned. Sinusoids beside such noise, and the nominal spectrum of sources, are drawn but not
    returned.

    :param CL: The closed loop from w to z.
    :param wcu: The worst disturbance for this loop, which is the second result of `drwcgain`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :returns: ``frequencies``, in rad/s. ``power``, the variance or the density at each frequency, summed over the
        channels.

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
    lines = None
    density = None
    if wcu.frequencies is not None and wcu.powers is not None:
        lines = Spectrum(np.array(wcu.frequencies), np.trace(wcu.powers, axis1=1, axis2=2).real)
    if wcu.filter:
        grid = np.unique(np.concatenate(plotting_grids([model, wcu.filter], None)))
        density = Spectrum(grid, (sigma_data(wcu.filter, grid).sv ** 2).sum(axis=0))
    elif lines is None:  # white noise
        density = Spectrum(grid, np.full(len(grid), np.trace(wcu.cov)))
    if as_flag(plot, "plot"):
        _draw_spectrum(model, wcu, density, lines, grid, ax)
    result = density or lines
    assert result is not None
    return result


def _draw_spectrum(
    model: LTI, wcu: Disturbance, density: Spectrum | None, lines: Spectrum | None, grid: Array, ax: Axes | None
) -> None:
    with canvas(ax, 2, 1, "Worst-case disturbance") as board:
        top, bottom = board.axes[:, 0]
        bottom.plot(grid, decibels(sigma_data(model, grid).sv[0]))
        if density:
            top.plot(*density, "C1" if lines else "C3", label="worst", gid="worst")
            if nominal := wcu._nominal_filter:
                values = Response(nominal, model.Ts != 0)(grid * model._time_unit)
                top.plot(grid, (abs(values) ** 2).sum(axis=(1, 2)), "C7--", label="nominal", gid="nominal")
        if density and lines:  # a variance and a density need separate scales
            beside = top.twinx()
            _draw_lines(beside, bottom, lines, grid)
            beside.set_ylabel("Variance of sinusoids", color="C3")
            beside.set_ylim(0, _POWER_ROOM * beside.dataLim.y1)
        elif lines:
            _draw_lines(top, bottom, lines, grid)
        for axis in (top, bottom):
            frequency_axis(axis)
            axis.set_xlim(grid[0] / _FREQUENCY_ROOM, grid[-1] * _FREQUENCY_ROOM)
        top.set_ylim(0, _POWER_ROOM * top.dataLim.y1)
        avoid_magnifying_rounding(bottom, LEAST_SPAN_DB)
        board.finish(FREQUENCY, ["Density of w" if density else "Variance of w", "Gain of CL (dB)"], [])


def _draw_lines(top: matplotlib.axes.Axes, bottom: matplotlib.axes.Axes, spectrum: Spectrum, grid: Array) -> None:
    """Lines that would overlap are added up, and drawn at the frequency of the strongest."""
    shown = np.clip(spectrum.frequencies, grid[0], grid[-1])
    starts_a_group = np.diff(np.log(shown)) > _OVERLAP * np.log(grid[-1] / grid[0])
    groups = np.cumsum(np.append(0, starts_a_group))
    for group in np.unique(groups):
        is_member = groups == group
        power = spectrum.power[is_member].sum()
        if power > _FAINT * spectrum.power.sum():
            k = np.argmax(np.where(is_member, spectrum.power, 0))
            top.plot([shown[k]] * 2, [0, power], "C3", marker=_marker(spectrum.frequencies[k], grid), markevery=[1])
            bottom.axvline(shown[k], color="C3", alpha=0.4, linewidth=0.8)


def _marker(frequency: float, grid: Array) -> str:
    """A line beyond the axis, as at frequency 0, is an arrow at its end."""
    if frequency < grid[0]:
        return "<"
    return ">" if frequency > 1.01 * grid[-1] else "o"
