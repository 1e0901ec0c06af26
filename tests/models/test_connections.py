import numpy as np
import pytest
from hypothesis import given
from reference import seeds, value_at

import drctoolbox as drc
from drctoolbox import DrcError, evalfr, rss, ss, tf, zpk

S = 0.2 + 1.1j
s = tf("s")
inverse = np.linalg.inv


def check(model, expected):
    np.testing.assert_allclose(np.squeeze(evalfr(model, S)), np.squeeze(expected), rtol=1e-7, atol=1e-10)


@given(seeds)
def test_connections_against_matrix_formulas(seed):
    G, H = rss(3, 2, 3, rng=seed), rss(2, 3, 2, rng=seed + 1)
    g, h = value_at(G, S), value_at(H, S)
    check(drc.series(G, H), h @ g)
    check(drc.parallel(G, H.T), g + h.T)
    check(drc.feedback(G, H), inverse(np.eye(2) + g @ h) @ g)
    check(drc.feedback(G, H, +1), inverse(np.eye(2) - g @ h) @ g)
    check(drc.feedback(G, H[0, 0], [2], [1]), g - np.outer(g[:, 2], g[1]) * h[0, 0] / (1 + h[0, 0] * g[1, 2]))
    check(drc.block([[G, 0], [np.eye(3), H]]), np.block([[g, np.zeros((2, 2))], [np.eye(3), h]]))
    check(drc.append(G, 2), np.block([[g, np.zeros((2, 1))], [np.zeros((1, 3)), 2]]))
    k = h[:2, :1]
    check(drc.lft(G, H[:2, 0]), g[:1, :1] + g[:1, 1:] @ k @ inverse(1 - g[1:, 1:] @ k) @ g[1:, :1])
    check(drc.lft(H[:2, 0], G), g[1:, 2:] + g[1:, :2] @ k @ inverse(1 - g[:1, :2] @ k) @ g[:1, 2:])


@pytest.mark.parametrize("kind", [tf, zpk, ss])
def test_feedback_keeps_the_kind_and_the_order(kind):
    T = drc.feedback(kind(2 / (s * (s + 3))), 1)
    assert type(T) is type(kind(1))
    np.testing.assert_allclose(np.sort(drc.pole(T)), [-2, -1])


def test_feedback_with_improper_controllers():
    C, c = drc.pid(1, 2, 3), 1 + 2 / S + 3 * S
    check(drc.feedback(ss(1 / (s + 1) ** 2), C), 1 / ((S + 1) ** 2 + c))
    g = np.array([[1, 2], [0, 1]]) / (S + 1) ** 2
    check(drc.feedback(np.array([[1, 2], [0, 1]]) / (s + 1) ** 2, C * np.eye(2)), inverse(np.eye(2) + c * g) @ g)


def test_only_a_singular_loop_is_ill_posed():
    assert drc.lft([[0, 1], [1, 0]], 1e8).D.item() == 1e8
    for call in (
        lambda: drc.lft([[0, 1], [1, 0.1]], 10),
        lambda: drc.feedback(tf(1), -1),
        lambda: drc.feedback(zpk(1), -1),
    ):
        with pytest.raises(DrcError, match="ill posed"):
            call()


def test_connect_by_names():
    G, K = (ss(rss(2, 2, 2, rng=k), InputName=i, OutputName=o) for k, i, o in ((0, "u", "y"), (1, "e", "u")))
    g, k = value_at(G, S), value_at(K, S)
    So = inverse(np.eye(2) + 2 * g @ k)
    loop = drc.connect(G, K, drc.sumblk("e = r - 2*y", 2), "r", ["y", "u(2)", "r(1)"])
    check(loop, np.vstack([g @ k @ So, (k @ So)[1], [1, 0]]))
    assert loop.OutputName == ("y(1)", "y(2)", "u(2)", "r(1)")


@pytest.mark.parametrize(
    "blocks, words",
    [
        (["e = r - yy"], "nothing drives the input 'yy'"),
        (["e = r", "e = y"], "two blocks"),
        (["e = q"], "no block has"),
    ],
)
def test_wiring_slips_are_named(blocks, words):
    with pytest.raises(DrcError, match=words):
        drc.connect(tf(1, [1, 1], InputName="e", OutputName="y"), *map(drc.sumblk, blocks), "r", "y")


@pytest.mark.parametrize("formula", ["e r", "e = ", "e = r y", "e = r -", "= r", "e = r = y"])
def test_bad_formulas(formula):
    with pytest.raises(DrcError, match="formula"):
        drc.sumblk(formula)


def test_augw_and_loopsens():
    G, K, W1 = rss(3, 2, 1, rng=0), rss(2, 1, 2, rng=1), 1 / (s + 1)
    g, k = value_at(G, S), value_at(K, S)
    So, Si, P = inverse(np.eye(2) + g @ k), inverse(1 + k @ g), drc.augw(G, W1, 0.3, np.diag([1, 2]))
    check(drc.lft(P, K), np.vstack([So / (S + 1), 0.3 * k @ So, np.diag([1, 2]) @ g @ k @ So]))
    assert len(P.A) == 3 + 2 and drc.augw(G, W1, [], None).shape == (4, 3)
    for model, expected in zip(drc.loopsens(G, K), (Si, 1 - Si, k @ g, So, np.eye(2) - So, g @ k, g @ Si, k @ So)):
        check(model, expected)


def test_loopsens_sees_a_cancelled_unstable_pole():
    assert not drc.loopsens(1 / (s - 1), (s - 1) / (s + 1)).Stable


@pytest.mark.parametrize("Ts", [0, 0.1])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("low, high", [(100, 0.1), (0, 20), (10, 0), (-5, -0.2)])
def test_makeweight(low, high, order, Ts):
    W = drc.makeweight(low, [3, 2], high, Ts, order)
    found = drc.dcgain(W), abs(drc.freqresp(W, 3).item()), abs(evalfr(W, -1) if Ts else W.D.item())
    np.testing.assert_allclose(found, [low, 2, abs(high)], atol=1e-8)
    assert drc.isstable(W) and len(W.A) == order


def test_pade_and_pid():
    np.testing.assert_allclose(drc.tfdata(drc.pade(0.5, 2)), [[1, -12, 48], [1, 12, 48]])
    check(drc.pid(1, 2, 3, 0.1), 1 + 2 / S + 3 * S / (0.1 * S + 1))
    check(drc.pid(1, 2, Ts=0.5), 1 + 2 * 0.5 / (S - 1))
