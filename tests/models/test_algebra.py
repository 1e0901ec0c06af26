import itertools
import operator

import numpy as np
import pytest
from hypothesis import given
from reference import seeds, value_at

from drctoolbox import DrcError, StateSpace, TransferFunction, ZerosPolesGain, drss, evalfr, inv, pole, rss, ss, tf, zpk

S = 0.3 + 0.7j
KINDS = {tf: TransferFunction, zpk: ZerosPolesGain, ss: StateSpace}
s = tf("s")


@pytest.mark.parametrize("left, right", list(itertools.product([*KINDS, np.array], repeat=2)))
@pytest.mark.parametrize("size", [1, 2])
def test_every_pair_of_operand_types(left, right, size):
    models = [rss(2, size, size, rng=seed) + 3 * np.eye(size) for seed in (1, 2)]
    values = [G.D if kind is np.array else value_at(G, S) for G, kind in zip(models, (left, right))]
    a, b = (G.D if kind is np.array else kind(G) for G, kind in zip(models, (left, right)))
    expected_kind = next((KINDS[kind] for kind in (ss, zpk, tf) if kind in (left, right)), None)
    table = {
        operator.add: values[0] + values[1],
        operator.sub: values[0] - values[1],
        operator.matmul: values[0] @ values[1],
    }
    if expected_kind:
        table |= {operator.mul: values[0] @ values[1], operator.truediv: values[0] @ np.linalg.inv(values[1])}
    for operation, expected in table.items():
        result = operation(a, b)
        assert type(result) is (expected_kind or np.ndarray)
        np.testing.assert_allclose(evalfr(result, S), expected.squeeze(), rtol=1e-8)


@given(seeds)
def test_conversions_keep_the_response(seed):
    for G in (rss(4, 2, 3, rng=seed), drss(5, rng=seed)):
        for model in (tf(G), zpk(G), ss(tf(G)), ss(zpk(G)), tf(zpk(G))):
            np.testing.assert_allclose(evalfr(model, S), value_at(G, S).squeeze(), rtol=1e-6)


def test_scalars_broadcast_as_in_matlab():
    G, g = rss(2, 2, 3, rng=0), 1 / (s + 1)
    np.testing.assert_allclose(evalfr(G + 1, S), value_at(G, S) + 1)
    np.testing.assert_allclose(evalfr(g * G - np.float64(2) * G / 4, S), value_at(G, S) * (1 / (S + 1) - 0.5))


def test_powers():
    G = rss(2, 2, 2, rng=3) + np.eye(2)
    for k in (-2, 0, 3):
        np.testing.assert_allclose(evalfr(G**k, S), np.linalg.matrix_power(value_at(G, S), k), atol=1e-10)


def test_improper_operands_and_results():
    G = ss(1 / (s + 1) ** 2)
    assert isinstance((s + 3) * G, StateSpace) and isinstance(1 / G, ZerosPolesGain)
    np.testing.assert_allclose(evalfr((s + 3) * G, S), (S + 3) / (S + 1) ** 2)
    np.testing.assert_allclose(evalfr(1 / G, S), (S + 1) ** 2)


@given(seeds)
def test_inverse_of_a_strictly_proper_matrix_and_back(seed):
    G = rss(3, 2, 2, rng=seed)
    G = ss(G.A, G.B, G.C, 0)
    np.testing.assert_allclose(evalfr(inv(G), S), np.linalg.inv(value_at(G, S)), rtol=1e-6)
    np.testing.assert_allclose(evalfr(inv(inv(G)), S), value_at(G, S), rtol=1e-4)


def test_a_transfer_matrix_has_its_mcmillan_degree():
    assert len(pole(np.eye(2) / (s + 2))) == 2
    assert len(pole(np.ones((2, 2)) / (s + 2))) == 1
    assert len(pole(tf([[[1, 0, 0], [1]]], [1, 2]))) == 1


def test_nothing_cancels_without_minreal():
    assert len(pole((s + 1) / (s + 1))) == len(ss((s + 1) / (s + 1)).A) == 1


def test_sample_times():
    G = tf(1, [1, 2], 0.3)
    assert (G * tf(1, [1, 2], 3 * 0.1)).Ts == (G + ss(2)).Ts == (G * tf(1, [1, 2], -1)).Ts == 0.3
    for one, other in ((tf(1, [1, 2], 1e-9), 1 / s), (G, tf(1, [1, 2], 0.2))):
        with pytest.raises(DrcError, match="cannot join"):
            one * other


@pytest.mark.parametrize(
    "call", [lambda: s**0.5, lambda: 1 / tf(0), lambda: s / 0, lambda: inv(np.ones((2, 2)) / s), lambda: s + None]
)
def test_bad_operands(call):
    with pytest.raises(DrcError):
        call()
