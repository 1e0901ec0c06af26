"""Plots in the complex plane."""

from __future__ import annotations

import numpy as np

from .._analysis.poles import pole, zero
from .._analysis.root_locus import PolesZeros, RootLocus, root_locus
from .._blocks.nominal import on_nominal
from .._interface.inputs import as_flag
from .._interface.types import Axes, Matrix, PlotArgument, SignalNames
from .._linalg.arrays import Array
from .._models.convert import as_siso
from .arguments import Curve, one_or_all, parse, plots
from .canvas import Canvas, canvas, frame
from .panels import GUIDE, UNLISTED

# A continuous locus is shown up to this multiple of its largest pole or zero.
_REACH = 2.5
# A discrete one is shown up to this radius, so that the unit circle stays large.
_DISCRETE_REACH = 1.5


@plots
def pzmap(
    *systems: PlotArgument, plot: bool = True, ax: Axes | None = None, labels: SignalNames | None = None
) -> PolesZeros | list[PolesZeros]:
    """Draw the poles and zeros of one system or several in the complex plane.

    Call it as::

        pzmap(sys)
        pzmap(sys1, "r", sys2)
        p, z = pzmap(sys, plot=False)

    Poles are marked by x and zeros by o. `sgrid` and `zgrid` add lines of constant damping.

    :param systems: As in `bode`.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``p``, the poles. ``z``, the zeros. Several systems give a list of such results.

    >>> pzmap(tf([1, 3], [1, 2]), plot=False).z
    array([-3.])
    """
    curves, _ = parse(systems, labels, plot)
    data = [PolesZeros(pole(curve.model), zero(curve.model)) for curve in curves]
    if as_flag(plot, "plot"):
        with canvas(ax, 1, 1, "Poles and zeros") as board:
            _finish(board, curves, [_mark(board, curve, *roots) for curve, roots in zip(curves, data)])
    return one_or_all(data, curves)


@plots
@on_nominal
def rlocus(
    *systems: PlotArgument,
    k: Matrix | None = None,
    plot: bool = True,
    ax: Axes | None = None,
    labels: SignalNames | None = None,
) -> RootLocus | list[RootLocus]:
    """Draw the root locus, which shows how the poles of ``feedback(k * sys, 1)`` move with the gain k.

    Call it as::

        rlocus(sys)
        rlocus(sys1, "r", sys2, k)
        r, k = rlocus(sys, plot=False)

    `sgrid` and `zgrid` add lines of constant damping.

    :param systems: As in `bode`.
    :param k: The gains at which the poles are computed. By default they are chosen from 0 upwards.
    :param plot: As in `bode`.
    :param ax: As in `bode`.
    :param labels: As in `bode`.
    :returns: ``r``, the closed-loop poles, with a row per branch and a column per gain. ``k``, the gains. Several
        systems give a list of such results.

    >>> rlocus(tf(1, [1, 1]), [0, 2], plot=False).r.real
    array([[-1., -3.]])
    """
    curves, (k,) = parse(systems, labels, plot, k=k)
    data = [root_locus(as_siso(curve.model), k) for curve in curves]
    if as_flag(plot, "plot"):
        with canvas(ax, 1, 1, "Root locus") as board:
            view = []
            for curve, (branches, _) in zip(curves, data):
                _draw_branches(board, curve, branches, is_alone=len(curves) == 1 and not board.joins_a_plot)
                poles = pole(curve.model)
                marks = _mark(board, curve, poles, zero(curve.model))
                points = np.append(marks, branches)
                reach = _reach(curve, marks) if k is None else np.inf
                view += [poles, points[abs(points) < reach]]
            _finish(board, curves, view)
    return one_or_all(data, curves)


def _reach(curve: Curve, marks: Array) -> float:
    """How far from the origin the view follows a locus."""
    if curve.model.Ts:
        return _DISCRETE_REACH
    return _REACH * (abs(marks).max(initial=0) or 1.0)


def _draw_branches(board: Canvas, curve: Curve, branches: Array, is_alone: bool) -> None:
    """Colours tell the branches apart, unless they have to tell systems apart."""
    axis = board.axes[0, 0]
    for k, branch in enumerate(branches):
        if k > 0 and is_alone and not curve.style:
            axis.plot(branch.real, branch.imag, label=UNLISTED)
        else:
            board.draw(axis, curve, branch.real, branch.imag)


def _mark(board: Canvas, curve: Curve, poles: Array, zeros: Array) -> Array:
    for roots, marker in ((poles, "x"), (zeros, "o")):
        board.draw(board.axes[0, 0], curve, roots.real, roots.imag, marker=marker, linestyle="none", fillstyle="none")
    return np.append(poles, zeros)


def _finish(board: Canvas, curves: list[Curve], view: list[Array]) -> None:
    axis = board.axes[0, 0]
    if any(curve.model.Ts for curve in curves):
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 201))
        axis.plot(circle.real, circle.imag, **GUIDE)
        axis.set_aspect("equal")
        view = [*view, circle]
    frame(axis, np.concatenate([*view, [0]]))
    board.finish("Real", ["Imaginary"], [])
