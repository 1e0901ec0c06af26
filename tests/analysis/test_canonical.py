"""Canonical forms, judged by their definitions on systems whose structure is planted."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from reference import seeds

from drctoolbox import DrcError, DrcWarning, canon, ctrbf, db2mag, drss, gensig, mag2db, obsvf, rss, ss, ss2ss, tf

s = tf("s")


def assert_similar(G, form):
    H, T = form
    assert H.Ts == G.Ts
    for left, right in ((H.A @ T, T @ G.A), (H.B, T @ G.B), (H.C @ T, G.C), (H.D, G.D)):
        assert left == pytest.approx(right, abs=1e-8 * abs(right).max())


def scrambled(A, rng, Ts=0):
    G = ss(A, rng.normal(size=(len(A), 2)), rng.normal(size=(3, len(A))), 0, Ts)
    rotation = np.linalg.qr(rng.normal(size=A.shape))[0]
    return ss2ss(G, 10 ** rng.uniform(-3, 3, (len(A), 1)) * rotation @ np.diag(rng.uniform(0.5, 2, len(A))))


@given(seeds)
def test_the_modal_form_finds_planted_modes_in_any_states(seed):
    A = scipy.linalg.block_diag(0, [[-0.1, 1], [-1, -0.1]], 2, [[-3, 4], [-4, -3]], -700)
    G = scrambled(A, np.random.default_rng(seed))
    form = canon(G)
    assert pytest.approx(A, abs=1e-8) == form.csys.A
    assert np.count_nonzero(form.csys.A[1:, 1:]) == 10
    assert_similar(G, form)


def test_in_discrete_time_the_slowest_mode_is_the_nearest_to_one():
    A = scipy.linalg.block_diag(0.9, [[0.5, 0.3], [-0.3, 0.5]], -0.2)
    assert pytest.approx(A, abs=1e-9) == canon(scrambled(A, np.random.default_rng(0), 0.1)).csys.A


@pytest.mark.parametrize(
    ("G", "size"), [(1 / (s + 1) ** 2, 2), (1 / (s + 1) ** 3, 3), (1 / (s**2 + s + 1) ** 2, 4), (1 / s**2, 2)]
)
def test_repeated_poles_share_a_block(G, size):
    G = ss2ss(ss(G / (s + 5)), np.linalg.qr(np.random.default_rng(1).normal(size=(size + 1, size + 1)))[0])
    form = canon(G)
    assert form.csys.A[size, size] == pytest.approx(-5)
    assert not form.csys.A[:size, size].any() and not form.csys.A[size, :size].any()
    assert np.linalg.cond(form.T) < 1e3
    assert_similar(G, form)


@pytest.mark.parametrize("G", [rss(4, 2, 3, rng=1), drss(4, 2, 3, Ts=0.1, rng=2)])
def test_the_companion_form(G):
    form = canon(G, "companion")
    assert form.csys.A[:, :-1].tolist() == np.eye(4, 3, -1).tolist()
    assert form.csys.B[:, 0].tolist() == [1, 0, 0, 0]
    assert_similar(G, form)


def test_a_companion_form_that_loses_the_response_says_so():
    G = ss(np.diag(-np.geomspace(1, 3, 25)), np.ones(25), np.ones(25), 0)
    with pytest.raises((DrcError, DrcWarning), match='use the form "modal"'):
        canon(G, "companion")


@given(seeds)
def test_the_staircases_find_planted_hidden_modes(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(7, 7)), rng.normal(size=(7, 2)), rng.normal(size=(3, 7))
    A[:2], B[:2] = np.diag([-1.0, 3]) @ np.eye(2, 7), 0
    Q = np.linalg.qr(rng.normal(size=(7, 7)))[0]
    A, B = Q @ A @ Q.T, 10 ** rng.uniform(-8, 8) * Q @ B
    Abar, Bbar, Cbar, T, k = ctrbf(A, B, C)
    assert k.tolist() == [2, 2, 1, 0, 0, 0, 0]
    assert np.sort(np.linalg.eigvals(Abar[:2, :2])) == pytest.approx([-1, 3])
    assert not Abar[:2, 2:].any() and not Bbar[:5].any()
    assert pytest.approx(np.eye(7), abs=1e-12) == T @ T.T
    assert_similar(ss(A, B, C, 0), (ss(Abar, Bbar, Cbar, 0), T))

    Abar, Bbar, Cbar, T, k = obsvf(A.T, C.T, B.T)
    assert k.sum() == 5
    assert not Abar[2:, :2].any() and not Cbar[:, :5].any()
    assert_similar(ss(A.T, C.T, B.T, 0), (ss(Abar, Bbar, Cbar, 0), T))


def test_a_staircase_that_bad_units_mislead_warns():
    with pytest.warns(DrcWarning, match="finds 2"):
        ctrbf([[-1, 1e14], [1e-14, -3]], [1, 0], [0, 1])
    assert ctrbf([[-1, 1e14], [1e-14, -3]], [1, 0], [0, 1], tol=0).k.sum() == 2


def test_periodic_signals():
    u, t = gensig("sine", 2)
    assert t == pytest.approx(np.linspace(0, 10, 321))
    assert u == pytest.approx(np.sin(np.pi * t))
    # 0.6 / 0.1 is no whole number in floats, yet every period must look the same.
    assert gensig("square", 0.6, 60, 0.1).u.tolist() == [0, 0, 0, 1, 1, 1] * 100 + [0]
    assert gensig("pulse", 0.3, 30, 0.1).u.tolist() == [1, 0, 0] * 100 + [1]


def test_decibels():
    assert mag2db([[0, 0.1], [10, np.inf]]).tolist() == [[-np.inf, -20], [20, np.inf]]
    assert db2mag([-np.inf, 20 * np.log10(3)]) == pytest.approx([0, 3])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: canon(1 / s, "jordan"), "form must be one of"),
        (lambda: canon(s), "improper"),
        (lambda: canon(ss(np.diag([-1, -2]), np.eye(2), np.eye(2), 0), "companion"), "first input"),
        (lambda: ctrbf(np.eye(2), np.ones((3, 1)), [1, 0]), "B must have 2 rows"),
        (lambda: obsvf(np.eye(2), [1, 0], [1, 0], -1), "tol must be"),
        (lambda: gensig("saw", 1), "kind must be one of"),
        (lambda: gensig("sine", 0), "tau must be positive"),
        (lambda: gensig("sine", 1, 10, 2), "too long"),
        (lambda: gensig("sine", 1, 1e12), "the limit"),
        (lambda: mag2db(-1), r"mag2db\(abs\(mag\)\)"),
        (lambda: mag2db(1j), r"mag2db\(abs\(mag\)\)"),
        (lambda: db2mag(np.nan), "NaN"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(DrcError, match=cause):
        call()
