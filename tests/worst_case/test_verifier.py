"""No rounding can make a cost look lower than it is in 1000-bit arithmetic."""

import numpy as np
import pytest
from precise import _matrix, points, watched
from routes import Exact

import drctoolbox as drc
from drctoolbox._linalg import lyapunov
from drctoolbox._linalg.precise import closed_loop


def treacherous(seed, Ts=0):
    """Moderate entries, and slow poles that are far from normal: the Schur method keeps two or three digits."""
    rng = np.random.default_rng(seed)
    A = np.diag([-1e-4, -2e-4, -3e-4, -1, -5]) + np.triu(rng.normal(size=(5, 5)), 1) * [0, 0.3, 0.3, 3, 10]
    Q = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    return drc.ss(Q @ (np.eye(5) + Ts * A if Ts else A) @ Q.T, rng.normal(size=5), rng.normal(size=5), 0, Ts)


def exact(G):
    return Exact(*map(_matrix, drc.ssdata(G)))


def white_bounds(T):
    """The bounds on the H2 norm, and whether they came with a warning."""
    return watched(lambda: drc.drwcgain(T, 0, ambiguity="independent", method="riccati").wcg)


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_the_upper_bound_is_rarely_loose(Ts):
    """For the worst of these models, the last bits decide whether the proof is tight."""
    models = [treacherous(seed, Ts) for seed in range(8)]
    loose = [white_bounds(T)[0].UpperBound > 1.001 * exact(T).h2(Ts) for T in models]
    assert sum(loose) <= 1


# Whether the error estimates raise an alarm depends on the last bits. The numbers must be right regardless.
@pytest.mark.filterwarnings("ignore:the gain lies between", "ignore:the .* may be off")
@pytest.mark.parametrize("Ts", [0, 0.1])
@pytest.mark.parametrize("seed", range(8))
def test_bounds_enclose_the_true_cost(seed, Ts):
    T = treacherous(seed, Ts)
    true = exact(T).h2(Ts)
    (lower, upper), warned = white_bounds(T)
    assert lower <= true <= upper
    assert upper <= 1.001 * true or warned
    assert (drc.norm(T), drc.covar(T, 1).P.item()) == pytest.approx((true, true**2), rel=1e-9)
    P = (drc.dlyap if Ts else drc.lyap)(T.A, T.B @ T.B.T)
    assert (T.C @ P @ T.C.T).item() == pytest.approx(true**2, rel=1e-7)
    np.testing.assert_allclose(drc.gram(T, "c"), P, rtol=1e-7)
    peak = abs(exact(T).at(points(np.append(0, np.geomspace(1e-6, 1e-2, 30)), Ts))).max()
    assert peak <= drc.drwcgain(T, 0, method="riccati").wcg.UpperBound <= 1.2 * peak


@pytest.mark.parametrize("ambiguity", ["independent", "spectral"])
@pytest.mark.filterwarnings("ignore:the gain lies between")
@pytest.mark.parametrize("Ts", [0, 1])
def test_a_solver_that_always_errs_the_same_way_fools_nothing(ambiguity, Ts, monkeypatch):
    T = drc.tf(1, [1, -0.5 if Ts else 1], Ts)
    true = drc.drwcgain(T, 0.5, ambiguity=ambiguity).wcg.LowerBound
    for kind, name in ((lyapunov.SmithGramians, "solve"), (lyapunov.SchurGramians, "_solve_in_schur_basis")):
        given = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *a, given=given, **k: 0.99 * given(*a, **k))
    assert drc.drwcgain(T, 0.5, ambiguity=ambiguity, method="riccati").wcg.UpperBound >= true


def test_an_equation_beyond_floats_warns():
    A = np.diag([-1e-5] * 6) + np.eye(6, k=1) * 0.3
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    assert watched(lambda: drc.lyap(Q @ A @ Q.T, np.eye(6)))[1]


def test_a_loop_is_closed_without_cancellation():
    # A + B K (1 - D K)^-1 C, where the two terms agree to nine digits.
    P = drc.ss(-1e9 / 0.9 - 1, [[0, 1]], [[0], [1e9]], [[0, 0], [0, 0.1]])
    true = exact(P[1, 1]).feedback(exact(drc.ss(-1, 0, 0, -1))).A[0, 0]
    assert closed_loop(P._matrices, drc.ss(1)._matrices)[0].A.item() == pytest.approx(
        float(true.real), rel=1e-14, abs=0
    )
