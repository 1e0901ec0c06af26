"""The paper's theorem "Robust synthesis 2", for independent disturbances. At radius 0 it is H2.

The optimal cost is the least cost of a weight W for which the transformed loop has (lower triangles)

    [ P         ]          [ W         ]                              [ -A - A'    ]          [ W     ]
    [ A   P     ] >= 0,    [ B   P     ] >= 0,   or if continuous     [  C       I ] >= 0,    [ B   P ] >= 0,   D = 0.
    [ C   0   I ]          [ D   0   I ]
"""

from __future__ import annotations

from .change_of_variables import ClosedLoop
from .solver import Program, identity, lower_blocks
from .weight import Weight


def require_independent_synthesis(program: Program, loop: ClosedLoop, weight: Weight, rate: float) -> None:
    """`rate` is the time scale of a continuous loop, which only scales the inequality, or 0 for a discrete one."""
    P, A, B, C, D, W, I = loop.P, loop.A, loop.B, loop.C, loop.D, weight.W, identity(loop.D.shape[0])
    if not rate:
        program.require_psd(lower_blocks([P], [A, P], [C, 0, I]))
        program.require_psd(lower_blocks([W], [B, P], [D, 0, I]))
    else:
        A, C = A / rate, C / rate**0.5
        program.require_psd(lower_blocks([-A - A.T], [C, I]))
        program.require_psd(lower_blocks([W], [B, P]))
