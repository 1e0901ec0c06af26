"""sgrid and zgrid: lines of constant damping and natural frequency, drawn over a plot of roots."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_positive, as_vector
from .._interface.types import Axes, Matrix
from .._linalg.arrays import Array
from .canvas import frame
from .panels import GUIDE, hold

if TYPE_CHECKING:
    import matplotlib.artist
    import matplotlib.axes

_DAMPINGS = np.arange(1, 10) / 10
# The frequencies of a whole z-grid, as fractions of the Nyquist frequency pi / Ts.
_FREQUENCY_FRACTIONS = np.arange(1, 11) / 10
_POINTS = 400
# About so many circles make a whole grid.
_CIRCLES = 8
# Lines that the user has asked for by value stand out from a whole grid.
_CHOSEN = {"color": "0.25", "linestyle": "--"}
# A label stands at this fraction of the visible part of its line.
_DAMPING_LABEL = 0.9
_SPIRAL_LABEL = 0.55
_FREQUENCY_LABEL = 0.06
_LABEL_STYLE = {"fontsize": "x-small", "color": "0.35", "ha": "center", "va": "center", "clip_on": True}
_LABEL_BACKGROUND = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}


class _GridLine(NamedTuple):
    points: Array  # its upper half
    label: str
    label_place: float


def sgrid(zeta: Matrix | None = None, wn: Matrix | None = None, *, ax: Axes | None = None) -> None:
    """Draw lines of constant damping ratio and natural frequency on the current `rlocus` or `pzmap` plot.

    Call it as::

        sgrid()
        sgrid(zeta, wn)

    A pole with the damping ratio zeta lies on a ray from the origin, and one with the natural frequency wn on a
    circle. Without arguments a whole grid is drawn. If there is no plot yet, the next one is drawn on the grid.

    :param zeta: The damping ratios to draw, each between 0 and 1.
    :param wn: The natural frequencies to draw, in rad/s.
    :param ax: The matplotlib axes to draw in; by default the current ones.
    :returns: Nothing.

    >>> locus = rlocus(tf(1, [1, 6, 5, 0]))
    >>> sgrid(0.5, [1, 2])
    """
    dampings, frequencies = _checked(zeta, wn)
    axis = _plane(ax, np.array([-1 - 1j, 1j]) * (frequencies.max(initial=0) or 1.0))
    if zeta is None and wn is None:
        _draw(axis, _whole_s_grid, GUIDE)
        return
    if frequencies.max(initial=0) > _reach(axis):
        frame(axis, frequencies.max() * np.array([-1, 1j, -1j]))
    _draw(axis, lambda reach: _s_lines(dampings, frequencies, reach), GUIDE | _CHOSEN)


def _whole_s_grid(reach: float) -> list[_GridLine]:
    from matplotlib.ticker import MaxNLocator

    return _s_lines(_DAMPINGS, np.asarray(MaxNLocator(_CIRCLES).tick_values(0, reach)), reach)


def _s_lines(dampings: Array, frequencies: Array, reach: float) -> list[_GridLine]:
    """The rays are long enough for the corners of the view."""
    lengths = np.linspace(0, 2 * reach, _POINTS)
    arc = np.exp(1j * np.linspace(np.pi, np.pi / 2, _POINTS))
    rays = [_GridLine(lengths * _direction(damping), f"{damping:.3g}", _DAMPING_LABEL) for damping in dampings]
    return rays + [_GridLine(w * arc, f"{w:.3g}", _FREQUENCY_LABEL) for w in frequencies if w > 0]


def zgrid(
    zeta: Matrix | None = None, wn: Matrix | None = None, Ts: float | None = None, *, ax: Axes | None = None
) -> None:
    """Draw lines of constant damping ratio and natural frequency on the `rlocus` or `pzmap` of a discrete system.

    Call it as::

        zgrid()
        zgrid(zeta, wn, Ts)

    The lines are those of `sgrid`, mapped to the z-plane by z = exp(s Ts). Without arguments, a whole grid is drawn.

    :param zeta: As in `sgrid`.
    :param wn: The natural frequencies to draw, in rad/s up to pi / Ts. Without `Ts`, they are in radians per sample, up
        to pi.
    :param Ts: The sample time in seconds. If it is given, `wn` and the labels are in rad/s.
    :param ax: As in `sgrid`.
    :returns: Nothing.

    >>> locus = rlocus(c2d(tf(1, [1, 1, 0]), 0.5))
    >>> zgrid(0.5, 1, 0.5)
    """
    dampings, frequencies = _checked(zeta, wn)
    period = 1.0 if Ts is None else as_positive(Ts, "Ts")
    is_whole = zeta is None and wn is None
    if is_whole:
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
        label = f"{w / np.pi:.3g}\N{GREEK SMALL LETTER PI}" if Ts is None else f"{w:.3g}"
        lines.append(_GridLine(np.exp(w * period * np.exp(0.5j * (np.pi + angles))), label, 0))
    axis = _plane(ax, np.array([-1 - 1j, 1 + 1j]))
    axis.set_aspect("equal")
    _draw(axis, lambda reach: lines, GUIDE if is_whole else GUIDE | _CHOSEN)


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


def _draw(axis: matplotlib.axes.Axes, lines_for: Callable[[float], list[_GridLine]], style: dict[str, Any]) -> None:
    """`lines_for` takes the reach of the view. The lines leave the view alone, and follow its changes."""
    from matplotlib.lines import Line2D

    drawn: list[matplotlib.artist.Artist] = []

    def redraw(_: matplotlib.axes.Axes) -> None:
        while drawn:
            drawn.pop().remove()
        left, right = sorted(axis.get_xlim())
        bottom, top = sorted(axis.get_ylim())
        for points, label, label_place in lines_for(_reach(axis)):
            x, y = points.real, points.imag
            drawn.extend(axis.add_artist(Line2D(x, half, **style)) for half in (y, -y))
            visible = np.flatnonzero((left <= x) & (x <= right) & (bottom <= y) & (y <= top))
            if label and len(visible):
                k = visible[int(label_place * (len(visible) - 1))]
                drawn.append(
                    axis.text(x[k], y[k], label, _LABEL_STYLE, bbox=_LABEL_BACKGROUND, zorder=1, in_layout=False)
                )

    redraw(axis)
    axis.callbacks.connect("xlim_changed", redraw)
    axis.callbacks.connect("ylim_changed", redraw)
    axis.grid(visible=False)
