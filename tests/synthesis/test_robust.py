import numpy as np
import pytest
import scipy.linalg as la

from drctoolbox import (
    DrcError,
    augw,
    c2d,
    feedback,
    frd,
    freqresp,
    isstable,
    lft,
    lftdata,
    makeweight,
    mussv,
    musyn,
    ncfsyn,
    norm,
    ss,
    ssdata,
    tf,
    ultidyn,
    ureal,
)
from drctoolbox.examples import distillation

s = tf("s")


@pytest.mark.slow
def test_the_distillation_column():
    inverse, designed = distillation.main().values()
    known = {"stability margin": 1 / 0.524, "peak of mu": 5.7818, "worst gain": 44.9}
    assert {name: inverse[name] for name in known} == pytest.approx(known, rel=5e-3)
    assert designed["peak of mu"] < 0.99 and designed["worst gain"] < 1


@pytest.mark.parametrize("Ts", [0, 0.05])
def test_one_block_on_a_scalar_loop_has_mu_in_closed_form(Ts):
    G, Wu, Wp = (
        c2d(ss(1 / (s - 1)), Ts) if Ts else 1 / (s - 1),
        makeweight(0.2, 10, 2, Ts),
        makeweight(100, 0.3, 0.3, Ts),
    )
    K, CLperf, info = musyn(augw(G * (1 + Wu * ultidyn("D")), Wp), fit_order=2)
    w = np.geomspace(1e-5, np.pi / Ts if Ts else 1e7, 4000)
    S = 1 / (1 + freqresp(G, w) * freqresp(K, w))
    mu = (abs(freqresp(Wp, w) * S) + abs(freqresp(Wu, w) * (1 - S))).max()
    assert isstable(feedback(G * K, 1)) and mu <= CLperf < 1.01 * mu and CLperf < 0.9 * info.history[0]


@pytest.mark.slow
def test_real_blocks_are_verified_as_real(capsys):
    P = augw(ureal("k", 1, Percentage=60) / (s + 1) ** 2, makeweight(10, 0.5, 0.3), 0.1)
    K, CLperf, info = musyn(P, iterations=3, fit_order=2, display=True)
    M = frd(lftdata(lft(P, K)).M, np.append(0, np.logspace(-3, 2, 300)))
    as_real, as_complex = (norm(mussv(M, [[sign, 0], [1, 2]]).bounds[0, 0], np.inf) for sign in (-1, 1))
    assert info.lower_bound <= CLperf == pytest.approx(as_real, rel=5e-3) and CLperf < 0.98 * as_complex
    assert "verified at every frequency" in capsys.readouterr().out
    with pytest.raises(DrcError, match="no uncertainty"):
        musyn(P.NominalValue, 1, 1)


def test_loop_shaping_reaches_the_optimum_of_the_two_riccati_equations():
    G, W = 16 / (s**2 + 0.16 * s + 16), (1 + 0.8 / s) / (s / 20 + 1)
    K, _, gam, info = ncfsyn(G, W)
    A, B, C, _ = ssdata(G * W)
    X, Z = la.solve_continuous_are(A, B, C.T @ C, 1), la.solve_continuous_are(A.T, C.T, B @ B.T, 1)
    optimum = (1 + la.eigvals(X @ Z).real.max()) ** 0.5
    assert optimum == pytest.approx(1.98835, rel=1e-5) and info.gopt <= optimum <= gam <= 1.001 * optimum
    assert isstable(feedback(ss(G), K, +1)) and isstable(feedback(c2d(ss(G), 0.01), ncfsyn(c2d(G, 0.01)).K, +1))
