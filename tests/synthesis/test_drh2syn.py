import numpy as np
import pytest
import reference
from marks import quick_then_slow
from reference import METHODS, P_DISCRETE, P_UNREACHABLE, SETS, closed_loop, random_plant

import drctoolbox as drc
from drctoolbox import DrcError, DrcWarning, drh2syn, ss
from drctoolbox._interface.progress import Progress

COV = np.array([[2, 0.5], [0.5, 1]])


def assert_achieved(P, result, cov, radius, ambiguity):
    loop = closed_loop(P, result.K)
    assert reference.is_stable(loop)
    W = result.info.multiplier if ambiguity == "correlated" else reference.white_weight(loop)
    assert ambiguity == "independent" or reference.largest_load(loop, W) <= 1 + 1e-6
    assert reference.support(W, cov, radius) <= result.gam**2 * (1 + 1e-6)
    assert result.info.lower_bound <= result.info.cost == pytest.approx(result.gam**2)


@pytest.mark.parametrize("ambiguity", SETS)
@pytest.mark.parametrize("seed", quick_then_slow(range(10), quick=2))
def test_the_routes_agree_and_deliver(ambiguity, seed):
    rng = np.random.default_rng(seed)
    Ts, radius, L = seed % 2, rng.choice([0, 0.3, 3]), rng.normal(size=(2, 2))
    P = random_plant(seed, Ts=Ts, feedthrough=bool(Ts) or ambiguity == "correlated")
    results = [drh2syn(P, 1, 1, radius, L @ L.T, ambiguity=ambiguity, method=method) for method in METHODS]
    for result, other, method in zip(results, results[::-1], METHODS):
        assert_achieved(P, result, L @ L.T, radius, ambiguity)
        assert result.info.lower_bound <= other.info.cost and result.info.method == method


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ambiguity", SETS)
@pytest.mark.parametrize("cov, radius", [([1, 0], 0.5), ([1, 0], 0), ([0, 0], 1)])
def test_singular_covariances(cov, radius, ambiguity, method):
    P = random_plant(4)
    assert_achieved(
        P, drh2syn(P, 1, 1, radius, cov, ambiguity=ambiguity, method=method), np.diag(cov), radius, ambiguity
    )


@pytest.mark.parametrize("method", METHODS)
def test_closed_forms_for_one_channel(method):
    # u knows w from the next step on, so the least H2 and peak gains of z = w(t) + 2 w(t-1) + u are both 1.
    delayed = ss(0, [[1, 0]], [[2], [1]], [[1, 1], [0, 0]], 1)
    # With y = w and z = (x, u): H2^2 is the Riccati solution sqrt(2) - 1, and the peak 1 / sqrt(2) is at frequency 0.
    lag = ss(-1, [[1, 1]], [[1], [0], [0]], [[0, 0], [0, 1], [1, 0]])
    for P, gains in ((delayed, (1, 1)), (lag, ((2**0.5 - 1) ** 0.5, 0.5**0.5))):
        for ambiguity, gain in zip(SETS, gains):
            assert drh2syn(P, 1, 1, 0.5, 4, ambiguity=ambiguity, method=method).gam == pytest.approx(
                2.5 * gain, rel=1e-4
            )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ambiguity", SETS)
def test_units_do_not_matter(ambiguity, method):
    P, rng = random_plant(2, states=4), np.random.default_rng(0)
    cost = drh2syn(P, 1, 1, 0.5, COV, ambiguity=ambiguity).info.cost
    for z, y, w, u in ((1, 1e4, 1, 1e-4), (1e-4, 1e-4, 1e4, 1e4), (1e4, 1, 1e-4, 1e-4)):
        T = np.diag([1e-4, 1e4, 1, 1e2]) @ np.linalg.qr(rng.normal(size=(4, 4)))[0]
        scaled = np.diag([z, z, y]) * drc.ss2ss(P, T) * np.diag([w, w, u])
        found = drh2syn(scaled, 1, 1, 0.5 / w, COV / w**2, ambiguity=ambiguity, method=method).info.cost
        assert found == pytest.approx(z**2 * cost, rel=1e-4)


def test_continuous_time():
    P = random_plant(3, Ts=0, feedthrough=False)
    assert drh2syn(P, 1, 1, 0, ambiguity="independent").gam == pytest.approx(drc.h2syn(P, 1, 1).gam)
    image = drc.c2d(P, 0.37, "tustin")
    assert drh2syn(P, 1, 1, 0.5).gam == pytest.approx(drh2syn(image, 1, 1, 0.5).gam, rel=1e-4)


def test_plants_from_augw():
    G, W = drc.tf(1, [1, 1]), drc.makeweight(100, 1, 0.5)
    assert drh2syn(drc.augw(G, W, 0.1), radius=0.5).gam == pytest.approx(
        1.5 * drc.mixsyn(G, W, 0.1, tol=1e-5).gam, rel=1e-4
    )
    with pytest.raises(DrcError, match="infinite.*'w'.*'z1'"):
        drh2syn(drc.augw(G, W, 0.1), radius=0.5, ambiguity="independent")


def test_a_static_plant():
    # z = (w1 + u, u) and y = w1 + w2 give u = -y / 4.
    P = ss([[1, 0, 1], [0, 0, 1], [1, 1, 0]], Ts=1)
    for method in METHODS:
        assert drh2syn(P, 1, 1, 0, ambiguity="independent", method=method).info.cost == pytest.approx(0.75, rel=1e-4)
        assert_achieved(P, drh2syn(P, 1, 1, 0.5, method=method), np.eye(2), 0.5, "correlated")


@pytest.mark.parametrize("ambiguity", SETS)
def test_redundant_sensors_change_nothing(ambiguity):
    P = random_plant(5)
    result = drh2syn(P[[0, 1, 2, 2, 2], :], 3, 1, 0.5, ambiguity=ambiguity, method="riccati")
    assert result.info.regularization > 0
    assert result.gam == pytest.approx(drh2syn(P, 1, 1, 0.5, ambiguity=ambiguity).gam, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ambiguity, gain", [("independent", (4 / 3) ** 0.5), ("correlated", 2)])
def test_a_dead_sensor_leaves_the_open_loop(ambiguity, gain, method):
    P = ss(0.5, [[1, 1]], [[1], [0], [0]], [[0, 0], [0, 1], [0, 0]], 1)
    assert drh2syn(P, 1, 1, 0.5, ambiguity=ambiguity, method=method).gam == pytest.approx(1.5 * gain, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_controls_that_reach_everything(method):
    # Only the newest w is left in z = w + u2, since y = x has not seen it.
    P = ss(0.5, [[1, 1, 0]], [[0], [1]], [[1, 0, 1], [0, 0, 0]], 1)
    assert drh2syn(P, 1, 2, 0.5, method=method).gam == pytest.approx(1.5, rel=1e-4)


@pytest.mark.filterwarnings("ignore:K is verified")
@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_of_zero(method):
    # u = -y cancels w.
    assert drh2syn(ss(0.5, [[1, 1]], [[1], [0]], [[0, 0], [1, 0]], 1), 1, 1, 0.5, method=method).gam < 1e-5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:K is verified")
@pytest.mark.filterwarnings("ignore:K is from Riccati equations")
@pytest.mark.lmi_may_fail
@pytest.mark.parametrize("seed", [82, 1040, 1059])
def test_rounding_in_a_tight_singular_search_does_not_raise_the_lower_bound(seed):
    rng = np.random.default_rng(seed)
    n, (nw, nu, nz, ny), Ts = rng.integers(1, 5), rng.integers(1, 4, 4), int(rng.random() < 0.6)

    def sparse(rows, columns, share):
        return rng.choice([-2, -1, -0.5, 0.5, 1, 2], (rows, columns)) * (rng.random((rows, columns)) < share)

    D = sparse(nz + ny, nw + nu, 0.3)
    D[nz:, nw:] = 0
    P = ss(sparse(n, n, 0.5), sparse(n, nw + nu, 0.6), sparse(nz + ny, n, 0.6), D, Ts)
    tight = drh2syn(P, ny, nu, 0.5, method="riccati", tol=1e-6)
    assert tight.info.lower_bound <= drh2syn(P, ny, nu, 0.5, method="lmi").info.cost


def test_large_transients_do_not_inflate_the_verified_cost():
    # A noise-free sensor at the far end of five masses makes the optimal loop very far from normal.
    stiffness = 2.1 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    A = np.block([[np.zeros((5, 5)), np.eye(5)], [-stiffness, -0.02 * stiffness - 0.01 * np.eye(5)]])
    P = drc.c2d(
        ss(A, np.eye(10)[:, [9, 7, 5]], np.eye(10)[[2, 0, 0]] * [[1], [0], [1]], 0.3 * np.eye(3, k=1) * [0, 0, 1]), 0.2
    )
    K, _, gam, _ = drh2syn(P, 1, 1, 0.5, ambiguity="independent", method="riccati")
    # The energy of the impulse response, step by step, does not suffer from the transients.
    loop = closed_loop(P, K)
    W, x = loop.D.T @ loop.D, loop.B
    for _ in range(20_000):
        W, x = W + (loop.C @ x).T @ (loop.C @ x), loop.A @ x
    assert gam**2 * (1 - 1e-4) <= reference.support(W, np.eye(2), 0.5) <= gam**2


def test_a_trial_far_beyond_the_boundary_still_yields_a_cut():
    # y reveals w, so the filter solution is zero and only the control equation's pole marks the boundary.
    rng = np.random.default_rng(3)
    A, B, C = rng.normal(size=(4, 4)) / 1.5, 0.1 * rng.normal(size=(4, 5)), rng.normal(size=(1, 4))
    P = ss(A, B, np.vstack([C, np.zeros((1, 4)), np.eye(4)]), np.eye(6, 5, 3) * (np.arange(6) == 1)[:, None], 1)
    costs = [drh2syn(P, 4, 1, 0.5, method=method).info.cost for method in METHODS]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


def test_a_gap_that_stays_open_warns_and_returns_a_verified_design(monkeypatch):
    monkeypatch.setattr("drctoolbox._synthesis.full_order.correlated.bundle._MAX_ROUNDS", 1)
    monkeypatch.setattr("drctoolbox._synthesis.full_order.correlated.cost.affordable_rounds", lambda _: 5)
    P = random_plant(1)
    with pytest.warns(DrcWarning, match="gap of"):
        assert_achieved(P, drh2syn(P, 1, 1, 0.5, method="riccati"), np.eye(2), 0.5, "correlated")


def test_auto_tries_the_other_route(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("drctoolbox._synthesis.full_order.correlated.cost.Correlated.attempter", lambda *_: fail)
    with pytest.warns(DrcWarning, match="no lower bound"):  # only Riccati equations prove one
        assert drh2syn(P_DISCRETE, 1, 1, 0.5).info.method == "lmi"


def test_display_shows_the_bounds_closing(capsys):
    drh2syn(P_DISCRETE, 1, 1, 0.5)
    assert capsys.readouterr().out == ""
    drh2syn(P_DISCRETE, 1, 1, 0.5, method="riccati", display=True)
    gaps = [float(line.split()[3]) for line in capsys.readouterr().out.splitlines() if line.split()[0].isdigit()]
    assert gaps[0] > 1e-2 and gaps[-1] < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_stops_a_solve_and_leaves_nothing_behind(method, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before, state = drh2syn(P_DISCRETE, 1, 1, 0.5, method=method), np.geterr()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(*((Progress, "bounds") if method == "riccati" else ("cvxopt.solvers.conelp",)), interrupt)
        drh2syn(P_DISCRETE, 1, 1, 0.5, method=method)
    assert np.geterr() == state and np.array_equal(drh2syn(P_DISCRETE, 1, 1, 0.5, method=method).K.A, before.K.A)


@pytest.mark.parametrize(
    "design", [drc.h2syn, drc.hinfsyn, lambda *a: drh2syn(*a, 0.5), lambda *a: drh2syn(*a, 1, solver="cvxopt")]
)
@pytest.mark.parametrize(
    "arguments, words",
    [
        ((P_UNREACHABLE, 1, 1), "u cannot reach its mode at 1,"),
        ((P_UNREACHABLE.T, 1, 1), "y does not see its mode at 1,"),
        ((drc.ss2ss(P_UNREACHABLE, [[1e4, 2e4], [-3e-4, 1e-4]]), 1, 1), "mode at 1,"),
        ((ss(-1, 1, 1, 0), 1, 1), "leaves no"),
        ((P_DISCRETE, 0, 1), "nmeas"),
        ((P_DISCRETE, 1, 1.5), "ncon"),
        ((P_DISCRETE, None, None), "nmeas and ncon"),
        (("plant", 1, 1), "P"),
    ],
)
def test_bad_plants_are_explained(design, arguments, words):
    with pytest.raises(DrcError, match=words):
        design(*arguments)
