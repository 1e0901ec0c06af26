import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from reference import seeds, value_at

from drctoolbox import DrcError, balreal, balred, c2d, dcgain, drss, hsvd, minreal, pole, rss, ss, ss2ss, tf, tzero, zpk

s = tf("s")


@pytest.mark.parametrize("kind", [tf, zpk, ss])
def test_a_triple_root_cancels(kind):
    assert pole(minreal(kind((s + 1) ** 3 / ((s + 1) ** 3 * (s + 2))))) == pytest.approx([-2])


def test_bad_scaling_is_not_mistaken_for_a_hidden_mode():
    G = minreal(ss(np.diag([-1, -2]), [1e-9, 1e9], [1e9, 1e-9], 0))
    assert len(G.A) == 2 and dcgain(G) == pytest.approx(1.5)
    assert len(minreal(c2d(ss(1 / (s + 1) ** 4), 1e-5)).A) == 4
    assert len(minreal(ss(1 / (s + 1e-6) + 1 / (s + 1e6))).A) == 2


@given(seeds)
def test_hidden_states_are_removed_in_any_coordinates(seed):
    G, rng = rss(3, 2, 2, rng=seed), np.random.default_rng(seed)
    T = np.diag(10 ** rng.uniform(-4, 4, 6)) @ np.linalg.qr(rng.normal(size=(6, 6)))[0]
    reduced = minreal(ss2ss(G + G, T))
    assert len(reduced.A) == 3
    np.testing.assert_allclose(value_at(reduced, 1j), 2 * value_at(G, 1j), rtol=1e-6)


@given(seeds)
def test_balanced_gramians_are_equal_and_diagonal(seed):
    G, g, _, _ = balreal(drss(4, 2, 2, rng=seed))
    for A, B in ((G.A, G.B), (G.A.T, G.C.T)):
        np.testing.assert_allclose(la.solve_discrete_lyapunov(A, B @ B.T), np.diag(g), atol=1e-8 * g[0])


def test_unstable_modes_are_kept():
    G = 1 / (s - 1) + 4 / (s + 1) + 1e-6 / (s + 9)
    assert hsvd(G)[:2] == pytest.approx([np.inf, 2], rel=1e-5)
    assert np.sort(pole(balred(G, 2))) == pytest.approx([-1, 1], rel=1e-4)
    with pytest.raises(DrcError, match="unstable"):
        balred(G, 0)


def test_zeros_of_tall_and_wide_systems():
    G = tf([[[1, 3]], [[2, 6]]], [1, 3, 2])
    assert tzero(G) == pytest.approx([-3]) and tzero(G.T) == pytest.approx([-3])
    assert len(tzero(rss(4, 3, 1, rng=0))) == 0
