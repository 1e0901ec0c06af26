import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from reference import seeds, support

from drctoolbox import DrcError, gelbrich
from drctoolbox._ambiguity.ball import Ball


@given(seeds)
def test_gelbrich_against_the_trace_formula(seed):
    rng = np.random.default_rng(seed)
    (S1, S2), mean = (M @ M.T for M in rng.normal(size=(2, 3, 5))), rng.normal(size=3)
    root = la.sqrtm(S1)
    expected = mean @ mean + np.trace(S1 + S2 - 2 * la.sqrtm(root @ S2 @ root)).real
    assert gelbrich(S1, S2, mean) ** 2 == pytest.approx(expected)
    assert gelbrich(S1, S1 * (1 + 2e-9)) == pytest.approx(1e-9 * np.trace(S1) ** 0.5, rel=1e-3)


def test_gelbrich_of_singular_covariances():
    assert gelbrich([1, 0], [0, 4]) == pytest.approx(5**0.5)
    with pytest.raises(DrcError, match="cov2"):
        gelbrich(np.eye(3), np.eye(2))


@given(seeds)
def test_support_is_attained_inside_the_ball(seed):
    rng = np.random.default_rng(seed)
    L, M, radius = rng.normal(size=(3, rng.integers(0, 4))), rng.normal(size=(3, 3)), rng.uniform(0.01, 3)
    value, _, factor = Ball(L @ L.T, radius).support(M @ M.T)
    assert value == pytest.approx(support(M @ M.T, L @ L.T, radius), rel=1e-7)
    assert np.trace(M @ M.T @ factor @ factor.T) == pytest.approx(value)
    assert gelbrich(factor @ factor.T, L @ L.T) <= radius * (1 + 1e-5)


def test_hard_case():
    # lambda = 2 stretches the first deviation to 2, and the other 3 of the squared radius go to the second channel.
    assert Ball(np.diag([1.0, 0]), 2).support(np.diag([1.0, 2])).value == pytest.approx(4 + 2 * 3)
