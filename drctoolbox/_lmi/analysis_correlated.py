"""The paper's theorem on robust performance analysis for correlated disturbances.

The worst-case cost of the stable loop (A, B, C, D) is the least cost of a weight W for which some P has

    [ P   0 ]   [ A  B ]' [ P  0 ] [ A  B ]
    [ 0   W ] - [ C  D ]  [ 0  I ] [ C  D ]  >= 0.
"""

from __future__ import annotations

import numpy as np

from .._linalg.realization import Realization
from .solver import Program, congruence, constant
from .weight import Weight


def require_correlated_analysis(program: Program, loop: Realization, weight: Weight) -> None:
    """`loop` is discrete. With bounds on the autocorrelation its last states are w's history, which W weighs too."""
    (A, B, C, D), (n, m), weighed = loop, loop.B.shape, weight.form.shape[0]
    P = program.symmetric("P", n)
    supply = congruence(P, np.eye(n, n + m)) + congruence(weight.form, np.eye(weighed, n + m, n + m - weighed))
    AB, CD = np.hstack([A, B]), np.hstack([C, D])
    program.require_psd(supply - congruence(P, AB) - constant(CD.T @ CD))
