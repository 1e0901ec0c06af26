"""The paper's theorem on robust performance analysis for independent disturbances.

The worst-case cost of the stable loop (A, B, C, D) is the least cost of a weight W for which some P has

    P - A'P A - C'C >= 0,        W - B'P B - D'D >= 0.

In continuous time the first inequality is -A'P - P A - C'C >= 0, and D = 0.
"""

from __future__ import annotations

from .._linalg.arrays import magnitude
from .._linalg.realization import Realization
from .solver import Program, congruence, constant
from .weight import Weight


def require_independent_analysis(program: Program, loop: Realization, weight: Weight, discrete: bool) -> None:
    A, B, C, D = loop
    P = program.symmetric("P", len(A))
    if discrete:
        program.require_psd(P - congruence(P, A) - constant(C.T @ C))
    else:
        program.require_psd((-constant(A.T) * P - P * constant(A) - constant(C.T @ C)) / magnitude(A))
    program.require_psd(weight.W - congruence(P, B) - constant(D.T @ D))
