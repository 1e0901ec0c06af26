"""sgrid and zgrid: lines of constant damping and natural frequency, drawn over a plot of roots."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_positive, as_vector
from .._interface.types import Axes, Matrix
from .._linalg.arrays import Array
from .canvas import GUIDE, frame
from .panels import hold

if TYPE_CHECKING:
    import matplotlib.axes

_DAMPINGS = np.arange(1, 10) / 10
# Of the sampling frequency's half, pi / Ts.
_FREQUENCY_FRACTIONS = np.arange(1, 11) / 10
_POINTS = 400
# A ray runs this many times beyond the view, so that it is still there when the user zooms out.
_RAY_LENGTH = 1e3
# A label stands at this fraction of the visible part of its line.
_DAMPING_LABEL = 0.9
_SPIRAL_LABEL = 0.45
_FREQUENCY_LABEL = 0.06
_LABEL_STYLE = {"fontsize": "x-small", "color": "0.35", "ha": "center", "va": "center", "clip_on": True}


class _GridLine(NamedTuple):
    points: Array  # its upper half
    label: str
    label_place: float


def sgrid(zeta: Matrix | None = None, wn: Matrix | None = None, *, ax: Axes | None = None) -> None:
    """Draw lines of constant damping ratio and natural frequency over the current `rlocus` or `pzmap`.

    A pole with the damping ratio zeta lies on a ray from the origin, and one with the natural frequency wn on a
    circle. Without arguments a whole grid is drawn. If there is no plot yet, the next one is drawn on the grid.

    :param zeta: The damping ratios, from 0 to 1.
    :param wn: The natural frequencies in rad/s.
    :param ax: The matplotlib axes to draw in.
    :returns: Nothing.

    >>> locus = rlocus(tf(1, [1, 6, 5, 0]))
    >>> sgrid(0.5, [1, 2])
    """
    from matplotlib.ticker import MaxNLocator

    dampings, frequencies = _checked(zeta, wn)
    axis = _plane(ax, np.array([-1 - 1j, 1j]) * (frequencies.max(initial=0) or 1.0))
    if zeta is None and wn is None:
        dampings = _DAMPINGS
        frequencies = np.asarray(MaxNLocator(8).tick_values(0, _reach(axis)))
    elif len(frequencies):
        _bring_into_view(axis, frequencies.max())
    lengths = np.append(np.linspace(0, 2, 5 * _POINTS), _RAY_LENGTH) * _reach(axis)
    angles = np.linspace(np.pi / 2, np.pi, _POINTS)
    rays = [_GridLine(lengths * _direction(damping), f"{damping:.3g}", _DAMPING_LABEL) for damping in dampings]
    arcs = [_GridLine(w * np.exp(1j * angles[::-1]), f"{w:.3g}", _FREQUENCY_LABEL) for w in frequencies if w > 0]
    _draw(axis, rays + arcs)


def zgrid(
    zeta: Matrix | None = None, wn: Matrix | None = None, Ts: float | None = None, *, ax: Axes | None = None
) -> None:
    """As `sgrid`, for a discrete system. The lines are those of the s-plane, mapped by z = exp(s Ts).

    :param zeta: The damping ratios, from 0 to 1.
    :param wn: The natural frequencies, up to pi / Ts. Without `Ts` they are in radians per sample, so up to pi.
    :param Ts: The sample time, which puts `wn` and its labels into rad/s.
    :param ax: The matplotlib axes to draw in.
    :returns: Nothing.

    >>> locus = rlocus(c2d(tf(1, [1, 1, 0]), 0.5))
    >>> zgrid(0.5, 1, 0.5)
    """
    dampings, frequencies = _checked(zeta, wn)
    period = 1.0 if Ts is None else as_positive(Ts, "Ts")
    if zeta is None and wn is None:
        dampings = _DAMPINGS
        frequencies = _FREQUENCY_FRACTIONS * np.pi / period
    if frequencies.max(initial=0) * period > np.pi * (1 + 1e-9):
        if Ts is None:
            raise DrcValueError("wn must be at most pi radians per sample; for frequencies in rad/s, pass Ts too")
        raise DrcValueError(f"wn must be at most pi / Ts = {np.pi / period:.4g} rad/s")
    angles = np.linspace(0, np.pi, _POINTS)
    lines = [_GridLine(np.exp(1j * angles), "", 0)]
    for damping in dampings:
        direction = _direction(damping)
        spiral = np.exp(angles * direction / direction.imag) if damping < 1 else 1 - angles / np.pi + 0j
        lines.append(_GridLine(spiral, f"{damping:.3g}", _SPIRAL_LABEL))
    for w in frequencies[frequencies > 0]:
        label = f"{w / np.pi:.3g}\N{GREEK SMALL LETTER PI}/Ts" if Ts is None else f"{w:.3g}"
        lines.append(_GridLine(np.exp(w * period * np.exp(0.5j * (np.pi + angles))), label, 0))
    axis = _plane(ax, np.array([-1 - 1j, 1 + 1j]))
    axis.set_aspect("equal")
    _draw(axis, lines)


def _checked(zeta: Matrix | None, wn: Matrix | None) -> tuple[Array, Array]:
    if isinstance(zeta, str) and zeta.isalpha():
        raise DrcValueError(f"there is no option {zeta!r}; for a new plot, call plt.figure() first")
    dampings = as_vector([] if zeta is None else zeta, "zeta")
    frequencies = as_vector([] if wn is None else wn, "wn")
    if ((dampings < 0) | (dampings > 1)).any():
        raise DrcValueError("each damping ratio in zeta must lie between 0 and 1")
    if (frequencies < 0).any():
        raise DrcValueError("the natural frequencies in wn must not be negative")
    return dampings, frequencies


def _direction(damping: float) -> complex:
    return complex(-damping, np.sqrt(1 - damping**2))


def _plane(ax: Axes | None, corners: Array) -> matplotlib.axes.Axes:
    """The axes to draw in. An empty one is framed around the corners, and held for the plot that will follow."""
    import matplotlib.pyplot as plt

    axis = plt.gca() if ax is None else ax
    if not isinstance(axis, plt.Axes):
        raise DrcTypeError("ax must be one matplotlib axes")
    if axis.get_xscale() != "linear" or axis.get_xlabel().startswith(("Time", "Phase")):
        raise DrcValueError("the current plot does not show the complex plane; call rlocus or pzmap first")
    if not axis.has_data():
        frame(axis, corners)
        axis.set(xlabel="Real", ylabel="Imaginary")
        if ax is None:
            hold("on")
    return axis


def _reach(axis: matplotlib.axes.Axes) -> float:
    """How far the view goes from the origin, to the left or along the imaginary axis."""
    return max(-min(axis.get_xlim()), *map(abs, axis.get_ylim()))


def _bring_into_view(axis: matplotlib.axes.Axes, radius: float) -> None:
    if radius > _reach(axis):
        frame(axis, radius * np.array([-1, 1j, -1j]))


def _draw(axis: matplotlib.axes.Axes, lines: list[_GridLine]) -> None:
    """The lines leave the view as it is. Their labels follow it when it changes."""
    from matplotlib.lines import Line2D

    for line in lines:
        for half in (line.points, line.points.conj()):
            axis.add_artist(Line2D(half.real, half.imag, **GUIDE))
    labels = [axis.text(0, 0, line.label, _LABEL_STYLE, in_layout=False) for line in lines]

    def place_labels(_: matplotlib.axes.Axes) -> None:
        (left, right), (bottom, top) = sorted(axis.get_xlim()), sorted(axis.get_ylim())
        for line, label in zip(lines, labels):
            x, y = line.points.real, line.points.imag
            visible = np.flatnonzero((left <= x) & (x <= right) & (bottom <= y) & (y <= top))
            label.set_visible(len(visible) > 0)
            if len(visible):
                k = visible[int(line.label_place * (len(visible) - 1))]
                label.set_position((x[k], y[k]))

    place_labels(axis)
    axis.callbacks.connect("xlim_changed", place_labels)
    axis.callbacks.connect("ylim_changed", place_labels)
    axis.grid(False)
