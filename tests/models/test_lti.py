import copy
import pickle

import numpy as np
import pytest

from drctoolbox import DrcError, augw, h2syn, ss, ssdata, tf, tfdata, zpk, zpkdata

NAMED = ss(-np.eye(2), np.eye(2), [[1, 2], [3, 4]], 0, InputName="wind", OutputName=["h", "phi"], Name="blade")


def test_models_are_immutable_and_own_their_data():
    A = np.array([[-1.0]])
    G = ss(A, 1, 1, 0)
    A[0, 0] = ssdata(G)[0][0, 0] = 5
    assert G.A[0, 0] == -1
    with pytest.raises(ValueError, match="read-only"):
        G.A[0, 0] = 1
    with pytest.raises(DrcError, match="immutable"):
        G.Ts = 1


def test_indexing_by_position_and_name():
    assert NAMED["phi", "wind(1)"].C.tolist() == [[3, 4]]
    assert NAMED[-1, "wind"].InputName == ("wind(1)", "wind(2)")
    assert NAMED[["phi", 0], 1:].OutputName == ("phi", "h")
    assert tfdata(tf([[[1], [2]]], [1, 3])[0, 1])[0].tolist() == [0, 2]


@pytest.mark.parametrize("key", [(2, 0), ("x", 0), 0, (0.5, 0)])
def test_bad_indices(key):
    with pytest.raises(DrcError):
        NAMED[key]


@pytest.mark.parametrize("kind", [ss, tf, zpk])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda G: pickle.loads(pickle.dumps(G))])
def test_copies_are_equal_and_immutable(kind, clone):
    G = clone(kind(NAMED))
    assert repr(G) == repr(kind(NAMED))
    assert not {ss: lambda: G.A, tf: lambda: G.Numerator[0][0], zpk: lambda: G.P[0][0]}[kind]().flags.writeable


def test_results_pickle_and_read_well():
    result = h2syn(augw(tf(1, [1, 1]), tf(1, [1, 0.1]), 1))
    assert pickle.loads(pickle.dumps(result)).gam == result.gam
    assert f"{result.gam:.4g}" in repr(result) and "riccati" in result.info._repr_html_()


def test_text():
    assert repr(tf([-1, 0, 2.5], [1, -1], 0.1)).split("\n")[2:] == ["  -z^2 + 2.5", "  ----------", "    z - 1"]
    assert "(s^2 + 2 s + 2)" in repr(zpk([], [-1 + 1j, -1 - 1j], 1))
    assert "'blade'" in repr(NAMED) and "wind(2)" in repr(NAMED)
    assert len(repr(ss(-np.eye(300), np.ones(300), np.ones(300), 0))) < 300


@pytest.mark.parametrize("kind", [ss, tf, zpk])
def test_names_stay_plain_text_in_html(kind):
    page = kind(tf(1, [1, 1]), InputName="<b>$x$", Name="<script>")._repr_html_()
    assert "&lt;b&gt;<span>$</span>x" in page and "<script>" not in page


def test_tiny_coefficients_survive_a_round_trip():
    num, den = tfdata(ss(tf([1e-15, 1e-15], [1, 3, 2])))
    np.testing.assert_allclose(num, [0, 1e-15, 1e-15], rtol=1e-12)
    np.testing.assert_allclose(den, [1, 3, 2], rtol=1e-12)


def test_no_integer_arithmetic():
    assert tfdata(tf(1, [1, 100000]) ** 4)[1][-1] == 1e20


def test_multiple_roots_are_found_as_such():
    zeros, poles, gain = zpkdata(tf(3 * np.poly([-2] * 4), np.poly([-1 + 1j, -1 - 1j] * 2 + [-5])))
    np.testing.assert_allclose(zeros, [-2] * 4, rtol=1e-12)
    np.testing.assert_allclose(np.sort(poles), [-5, -1 - 1j, -1 - 1j, -1 + 1j, -1 + 1j], rtol=1e-12)
    assert gain == 3


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: tf(1, 0), "denominator"),
        (lambda: tf([], 1), "empty"),
        (lambda: tf("s", 0.1), "variable"),
        (lambda: tf([[[1], [1]]], [[[1]], [[1]]]), "sizes differ"),
        (lambda: zpk([1j], [], 1), "conjugate"),
        (lambda: ss(tf("s")), "improper"),
        (lambda: ss(NAMED, Ts=0.1), "c2d"),
        (lambda: ss(NAMED, InputName=["a"]), "2 names"),
    ],
)
def test_bad_models(call, words):
    with pytest.raises(DrcError, match=words):
        call()
