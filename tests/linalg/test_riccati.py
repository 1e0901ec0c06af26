import numpy as np
import scipy.linalg as la
from hypothesis import given
from reference import seeds

from drctoolbox._linalg.riccati import Equation, solve_riccati


@given(seeds)
def test_agrees_with_the_qz_method(seed):
    rng = np.random.default_rng(seed)
    A, B, E = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.normal(size=(7, 6))
    cost = E.T @ E
    Q, R, S = cost[:4, :4], cost[4:, 4:], cost[:4, 4:]
    for discrete, solver in ((True, la.solve_discrete_are), (False, la.solve_continuous_are)):
        expected = solver(A, B, Q, R, s=S)
        found = solve_riccati(Equation(A, B, Q, R, S), discrete).X
        np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


def scalar(*numbers):
    return Equation(*(np.array([[float(number)]]) for number in numbers))


def test_a_slow_mode_is_summed_to_the_end():
    a = 1 - 1e-9
    np.testing.assert_allclose(solve_riccati(scalar(a, 0, 1, 1, 0), True).X, 1 / (1 - a * a), rtol=1e-6)


def test_a_free_input_gives_the_deadbeat_solution():
    np.testing.assert_allclose(solve_riccati(scalar(3, 1, 2, 0, 0), True).F, -3)


def test_a_game_below_its_value_has_no_solution():
    # The gain of 1 / (z - 0.5) is 2.
    assert solve_riccati(scalar(0.5, 1, 1, -(1.9**2), 0), True) is None
    assert solve_riccati(scalar(0.5, 1, 1, -(2.1**2), 0), True) is not None
