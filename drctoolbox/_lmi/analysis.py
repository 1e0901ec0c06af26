"""The paper's two theorems on robust performance analysis, which give the worst-case cost of a stable loop."""

from __future__ import annotations

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array, magnitude
from .._linalg.realization import Realization
from .coordinates import in_gramian_states, with_a_state, with_history
from .solver import LmiReport, Program, Size, congruence, constant
from .weight import Weight, weight_size


def analyse(
    T: Realization, ambiguity: AmbiguitySet, rough: Array, solver: str, floor: float, *, discrete: bool, white: bool
) -> tuple[Multiplier, LmiReport]:
    """Solve the LMIs of a stable loop, whose weight is about `rough`.

    The loop must be discrete unless the disturbance is `white`. `floor` is as in `in_gramian_states`.
    """
    program = Program()
    weight = Weight(program, ambiguity, rough)
    loop = in_gramian_states(with_a_state(T, discrete).after(weight.T), discrete, floor)
    if white:
        _require_independent_analysis(program, loop, weight, discrete)
    else:
        _require_correlated_analysis(program, with_history(loop, ambiguity.lags), weight)
    status = program.minimise(weight.cost, solver)
    return weight.multiplier(), LmiReport(weight.solved_cost(), status, own_controller=None)


def _require_correlated_analysis(program: Program, loop: Realization, weight: Weight) -> None:
    """The paper's theorem on robust performance analysis for correlated disturbances.

    The worst-case cost of the stable discrete loop (A, B, C, D) is the least cost of a weight W for which some P has

        [ P   0 ]   [ A  B ]' [ P  0 ] [ A  B ]
        [ 0   W ] - [ C  D ]  [ 0  I ] [ C  D ]  >= 0.

    With bounds on the autocorrelation, the loop's last states are w's history, which W weighs too.
    """
    A, B, C, D = loop
    n, m = B.shape
    weighed = weight.form.shape[0]  # so many last entries of [x; w]
    P = program.symmetric("P", n)
    supply = congruence(P, np.eye(n, n + m)) + congruence(weight.form, np.eye(weighed, n + m, n + m - weighed))
    AB, CD = np.hstack([A, B]), np.hstack([C, D])
    program.require_psd(supply - congruence(P, AB) - constant(CD.T @ CD))


def _require_independent_analysis(program: Program, loop: Realization, weight: Weight, discrete: bool) -> None:
    """The paper's theorem on robust performance analysis for independent disturbances.

    The worst-case cost of the stable loop (A, B, C, D) is the least cost of a weight W for which some P has

        P - A'P A - C'C >= 0,        W - B'P B - D'D >= 0.

    In continuous time the first inequality is -A'P - P A - C'C >= 0, and D = 0.
    """
    A, B, C, D = loop
    P = program.symmetric("P", len(A))
    if discrete:
        program.require_psd(P - congruence(P, A) - constant(C.T @ C))
    else:
        program.require_psd((-constant(A.T) * P - P * constant(A) - constant(C.T @ C)) / magnitude(A))
    program.require_psd(weight.W - congruence(P, B) - constant(D.T @ D))


def analysis_size(states: int, ambiguity: AmbiguitySet) -> Size:
    n = states + ambiguity.size * ambiguity.lags
    of_weight = weight_size(ambiguity)
    return Size(of_weight.unknowns + n * (n + 1) // 2, of_weight.entries + (n + ambiguity.size) ** 2)
