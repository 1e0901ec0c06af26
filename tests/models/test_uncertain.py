import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drctoolbox import (
    DrcError,
    append,
    augw,
    block,
    bode,
    c2d,
    connect,
    dcgain,
    drh2syn,
    feedback,
    freqresp,
    hinfnorm,
    inv,
    isstable,
    lft,
    lftdata,
    loopsens,
    nyquist,
    parallel,
    pid,
    pole,
    pzmap,
    savesys,
    series,
    sigma,
    ss,
    step,
    sumblk,
    sysic,
    tf,
    ucomplex,
    ultidyn,
    ureal,
    usample,
    uss,
    usubs,
)

s, W = tf("s"), [0.3, 1.7]
LAG = tf([1, 3], [1, 2])


def diagram(m, k, D):
    parts = ss(LAG * m, InputName="e", OutputName="u"), ss(k + D * LAG, InputName="u", OutputName="y")
    return connect(*parts, sumblk("e = r - y"), "r", ["y", "u"])


# Each is evaluated with blocks and then with their values, which takes the ordinary algebra.
FORMULAS = {
    "arithmetic": lambda m, k, D: (m - k / 2) ** 2 / (3 + m * k) * LAG + 1 / m - D,
    "tf": lambda m, k, D: tf([k, 1], [m, 0.5, k]),
    "tf of arrays": lambda m, k, D: tf(k, np.array([1, m, 2])),
    "ss": lambda m, k, D: ss([[0, 1], [-k / m, -1]], [[0], [1 / m]], [[1, 0]], 0),
    "discrete": lambda m, k, D: tf(1, [m, -0.5], 0.1) * k + ss(0.1 * m, 1, k, m, 0.1),
    "polynomials in s": lambda m, k, D: (s * k + 1) / (m * s**2 + 0.4 * s + k) * (1 + D),
    "improper on the right": lambda m, k, D: 1 / (s + 1) ** 2 * (m * s + 1) * (s + k),
    "unfiltered pid": lambda m, k, D: feedback(tf(1, [m, 1, k]) * pid(1, 2, 3), 1),
    "matrices": lambda m, k, D: np.array([[1.0, 2], [3, 4]]) @ block([[m, 0], [D, LAG]]) * k,
    "inverse and transpose": lambda m, k, D: inv(block([[m, LAG], [0, k]])).T,
    "feedback": lambda m, k, D: feedback(append(m * LAG, k), block([[0.1, D], [0, 0.05]]), +1),
    "lft": lambda m, k, D: lft(block([[LAG, m], [k, D]]), 0.1 * k),
    "series and parallel": lambda m, k, D: series(LAG, parallel(m, D))[0, 0],
    "connect": diagram,
    "sysic": lambda m, k, D: sysic({"G": m * LAG, "K": k + D}, "[r]", "[G; K]", {"G": "[K]", "K": "[r - G]"}),
    "augw": lambda m, k, D: augw(m * LAG * (1 + D), k / (s + 1), 0.1),
    "loopsens": lambda m, k, D: loopsens(m * LAG, k).CSo,
}


def assert_substitution_commutes(name, m, k):
    model = FORMULAS[name](ureal("m", 2, Range=[1, 4]), ureal("k", 3), ultidyn("D", Bound=0.5))
    values = {"m": m, "k": k, "D": 0.2 / (s + 1)}
    assert freqresp(usubs(model, values), W) == pytest.approx(freqresp(FORMULAS[name](**values), W))
    assert freqresp(model.NominalValue, W) == pytest.approx(freqresp(FORMULAS[name](2.0, 3.0, 0.0), W))


@pytest.mark.parametrize("name", FORMULAS)
def test_substitution_commutes_with_the_algebra(name):
    assert_substitution_commutes(name, m=3.3, k=0.7)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMULAS)
@given(st.floats(1, 4), st.floats(0.5, 9))
def test_substitution_commutes_for_any_values(name, m, k):
    assert_substitution_commutes(name, m, k)


def test_lftdata_gives_the_model_back_with_fewer_copies():
    m, k = ureal("m", 2, Range=[1, 4]), ureal("k", 3)
    model = (
        ss([[0, 1], [-k / m, -1 / m]], [[0], [1 / m]], [[1, 0]], 0)
        * block([[1, 2]])
        * (1 + ultidyn("D", [2, 3]))
        * np.diag([1, 1e3, 1e-3])
    )
    M, Delta, structure, _ = lftdata(pickle.loads(pickle.dumps(model)))
    assert [(part.Name, part.Size, part.Occurrences) for part in structure] == [
        ("D", (2, 3), 1),
        ("k", (1, 1), 1),
        ("m", (1, 1), 1),
    ]
    D = np.arange(6).reshape(2, 3) / 10
    closed = usubs(lft(Delta, M), DNormalized=D, kNormalized=-1, mNormalized=1)
    assert freqresp(closed, W) == pytest.approx(freqresp(usubs(model, D=D, k=2, m=4), W))


def test_matrices_partial_substitution_and_complex_numbers():
    a, c = ureal("a", 2, "PlusMinus", [-1, 3]), ucomplex("c", 1 + 1j, Radius=0.5)
    assert (a.Range, a.NominalValue, ureal("p", -4, Percentage=25).Range) == ((1, 5), 2, (-5, -3))
    assert list(usubs(a * c, "a", 3).Uncertainty) == ["c"]
    assert usubs(block([[a, c]]), a="nominal", c=2j) == pytest.approx(np.array([[2, 2j]]))


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_samples_lie_in_the_set(Ts):
    a, c, D = ureal("a", 2, Range=[1, 5]), ucomplex("c", 3, Radius=0.5), ultidyn("D", [2, 1], Bound=0.3)
    samples, values = usample(a * c * D * tf(1, [1, 0.5], Ts), 20, rng=1)
    assert all(1 <= own.a <= 5 and abs(own.c - 3) <= 0.5 and hinfnorm(own.D).peak <= 0.3 for own in values)
    assert len({own.a for own in values}) == 20 and all(isstable(G) and G.Ts == Ts for G in samples)


def test_functions_take_the_nominal_model_or_say_that_they_cannot():
    G = tf(1, [1, ureal("a", 2)])
    assert (pole(G).item(), dcgain(G), ss(G).A.item(), hinfnorm(G).peak) == pytest.approx((-2, 0.5, -2, 0.5))
    assert ss(G, InputName="u").Uncertainty and uss(G).Uncertainty
    for call in (
        lambda: c2d(G, 0.1),
        lambda: savesys("g.mat", G),
        lambda: drh2syn(augw(G, 1), radius=1),
    ):
        with pytest.raises(DrcError, match=r"uncertain \(a\).*NominalValue"):
            call()


@pytest.mark.parametrize("draw", [bode, sigma, step, pzmap, nyquist])
def test_plots_draw_the_nominal_model_among_samples(draw):
    import matplotlib.pyplot as plt

    G = tf(1, [1, ureal("a", 2)])
    result = draw(G)
    assert not isinstance(result, list) and sum(line.get_alpha() == 0.3 for line in plt.gcf().axes[0].lines) >= 20
    assert not isinstance(draw(usample(G, 3, rng=0)), list)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ureal("a", 1) + ureal("a", 2), "two different blocks are named 'a'"),
        (lambda: ureal("a", 1) * ultidyn("a"), "two different blocks"),
        (lambda: ureal("a", 5, Range=[1, 2]), "inside its range"),
        (lambda: ureal("a", 0, Percentage=10), "inside its range"),
        (lambda: ureal(1, 2), "name"),
        (lambda: ureal("a", 1, Range=[0, 2], PlusMinus=1), "not both"),
        (lambda: 1 / ureal("a", 0), "cannot be inverted. It must be square"),
        (lambda: usubs(ureal("a", 1), b=1), "no uncertain block 'b'"),
        (lambda: usubs(ultidyn("D", 2), D=LAG), "must be 2x2"),
        (lambda: usubs(ucomplex("c", 1) * LAG, c=1j), "complex value"),
        (lambda: feedback(ureal("a", 1) * s, 1), "proper"),
        (lambda: tf(1, [1, ureal("a", 1)]) * tf(1, [1, 0], 1), "continuous system and a discrete"),
        (lambda: usample(LAG), "no uncertainty"),
    ],
)
def test_bad_models_are_named(call, cause):
    with pytest.raises(DrcError, match=cause):
        call()
