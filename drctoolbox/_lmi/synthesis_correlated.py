"""The paper's theorem "Robust synthesis 1", for correlated disturbances. With W = gamma^2 I it is H-infinity.

The optimal cost is the least cost of a weight W for which the transformed loop has (lower triangles)

    [ P             ]                              [ -A - A'        ]
    [ 0   W         ]                              [ -B'      W     ] >= 0,   P >= 0.
    [ A   B   P     ] >= 0,   or if continuous     [  C       D   I ]
    [ C   D   0   I ]
"""

from __future__ import annotations

from .change_of_variables import ClosedLoop
from .solver import Program, blocks, identity, lower_blocks
from .weight import Weight


def require_correlated_synthesis(program: Program, loop: ClosedLoop, weight: Weight, rate: float) -> None:
    """`rate` is the time scale of a continuous loop, which only scales the inequality, or 0 for a discrete one."""
    P, A, B, C, D, W, I = loop.P, loop.A, loop.B, loop.C, loop.D, weight.form, identity(loop.D.shape[0])
    if not rate:
        program.require_psd(lower_blocks([loop.supply(W)], [blocks([[A, B]]), P], [blocks([[C, D]]), 0, I]))
    else:
        A, B, C = A / rate, B / rate**0.5, C / rate**0.5
        program.require_psd(lower_blocks([-A - A.T], [-B.T, W], [C, D, I]))
        program.require_psd(P)
