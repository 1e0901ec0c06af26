"""The SDP's own value and its own controller, against closed forms and the Riccati route."""

import pickle

import numpy as np
import picos
import pytest
import reference
from marks import quick_then_slow, slow_case
from reference import P_DISCRETE, P_INTEGRATOR, SETS, assert_lmi_did_it, closed_loop, random_plant

import drctoolbox as drc
from drctoolbox import DesignError, autocorr_bounds, drh2syn, drlmi, drwcgain, h2syn, hinfsyn, ss
from drctoolbox.examples import three_designs

LAG = ss(-1, [[1, 1]], [[1], [0], [0]], [[0, 0], [0, 1], [1, 0]])
# Each is a call and its cost in closed form.
CLOSED_FORMS = [
    (lambda: h2syn(P_DISCRETE, 1, 1, solver="cvxopt"), 15.326238),
    (lambda: h2syn(P_INTEGRATOR, 1, 1, solver="cvxopt"), 2),
    (lambda: hinfsyn(P_INTEGRATOR, 1, 1, solver="cvxopt", tol=1e-4), 2),
    (lambda: drh2syn(LAG, 1, 1, 0.5, ambiguity="independent", solver="cvxopt"), 2.25 * (2**0.5 - 1)),
    (lambda: drh2syn(LAG, 1, 1, 0.5, solver="cvxopt"), 2.25 / 2),
    (lambda: drlmi(LAG, 1, 1, 0.5).solve("cvxopt"), 2.25 / 2),
    (lambda: drwcgain(drc.tf(1, [1, -0.5], 1), 0.5, solver="cvxopt"), 9),
    (lambda: drwcgain(drc.tf(1, [1, -0.5], 1), 0.5, ambiguity="independent", solver="cvxopt"), 3),
]


def check(call, cost):
    info = call().info
    assert (info.method, info.solver, info.lmi.status) == ("lmi", "cvxopt", "optimal")
    assert info.cost == pytest.approx(cost, rel=2e-4)
    assert_lmi_did_it(info, cost)


@pytest.mark.parametrize("call, cost", CLOSED_FORMS)
def test_closed_forms(call, cost):
    check(call, cost)


@pytest.fixture
def junk_solver(monkeypatch):
    class Claim:
        claimedStatus = "optimal"

    def solve(problem, **_):
        for variable in problem.variables.values():
            variable.value = 7 * np.eye(*variable.shape)
        return Claim

    monkeypatch.setattr(picos.Problem, "solve", solve)


@pytest.mark.lmi_may_fail
@pytest.mark.filterwarnings("ignore::drctoolbox.DrcWarning")
@pytest.mark.parametrize("call, cost", CLOSED_FORMS)
def test_every_one_fails_with_a_solver_that_returns_junk(call, cost, junk_solver):
    with pytest.raises((AssertionError, drc.DrcError)):
        check(call, cost)


@pytest.mark.lmi_may_fail
def test_a_repair_is_owned_up_to(junk_solver):
    with pytest.warns(drc.DrcWarning, match="K is from Riccati equations.*cvxopt"):
        _, _, gam, info = h2syn(P_DISCRETE, 1, 1, solver="cvxopt")
    assert gam**2 == pytest.approx(15.326238) and info.lmi.own_controller is False
    assert (info.method, info.solver, info.lmi.status) == ("riccati", None, "inaccurate")
    with pytest.warns(drc.DrcWarning, match="from Riccati equations"):
        drc.drsweep(P_DISCRETE, 1, 1, [0.5], ambiguity="independent", solver="cvxopt", plot=False)
    with pytest.raises(drc.SolverError, match="outside the constraints"):
        drc.drlmi(P_DISCRETE, 1, 1, 0.5).solve("cvxopt")


def test_no_solver_is_named_that_did_not_run(monkeypatch):
    monkeypatch.setattr(picos.Problem, "solve", lambda *_, **__: pytest.fail("a solver ran"))
    for info in (drh2syn(random_plant(0, 6, nw=6), 1, 1, 0.5).info, drwcgain(ss(0.5, 1, 1, 0, 1), 0.5).info):
        assert (info.method, info.solver, info.lmi) == ("riccati", None, None)
    assert drwcgain(ss(0.5, 1, 0, 0, 1), 0.5, ambiguity="independent", solver="cvxopt").info.solver is None


@pytest.mark.parametrize("autocorr", [None, slow_case(autocorr_bounds(2, 2, 0.3))])
@pytest.mark.parametrize("eliminated_above", [0, np.inf])
def test_the_full_and_the_eliminated_lmi_both_give_the_controller(autocorr, eliminated_above, monkeypatch):
    monkeypatch.setattr("drctoolbox._synthesis.full_order.lmi_route._ELIMINATED_WORK", eliminated_above)
    P = random_plant(1)
    K, _, _, info = drh2syn(P, 1, 1, 0.5, autocorr=autocorr, solver="cvxopt")
    assert info.method == "lmi"
    assert_lmi_did_it(info, drh2syn(P, 1, 1, 0.5, autocorr=autocorr, method="riccati").info.cost)
    assert drwcgain(closed_loop(P, K), 0.5, autocorr=autocorr).info.lower_bound <= info.cost


@pytest.mark.parametrize("nw, autocorr", [(8, None), slow_case(3, autocorr_bounds(3, 1, 0.3))])
def test_the_structured_solver_starts_the_cuts_at_the_optimum(nw, autocorr, monkeypatch):
    from drctoolbox._synthesis.full_order.correlated import cost

    starts, solve = [], cost.cheapest_weight

    def recorded(plant, ambiguity, *rest):
        starts.append(ambiguity.cost(found := solve(plant, ambiguity, *rest)))
        return found

    monkeypatch.setattr(cost, "cheapest_weight", recorded)
    P = random_plant(0, 6, nw)
    drh2syn(P, 1, 1, 0.5, autocorr=autocorr)
    assert starts[:1] == [pytest.approx(drlmi(P, 1, 1, 0.5, autocorr=autocorr).solve().info.lmi.value, rel=1e-4)]


def paper_inequality(CL, certificate, white):
    (A, B, C, D), (P, Q, lam), (n, m) = drc.ssdata(CL), certificate, CL.B.shape
    AB, CD, x = np.hstack([A, B, 0 * B]), np.hstack([C, D, 0 * D]), np.eye(n, n + 2 * m)
    M = (AB.T @ P @ AB - x.T @ P @ x if CL.Ts else AB.T @ P @ x + x.T @ P @ AB) + CD.T @ CD
    M[n:, n:] += lam * np.kron([[-1, 1], [1, -1]], np.eye(m)) - np.kron([[0, 0], [0, 1]], Q)
    if white and CL.Ts:
        M[:n, n:], M[n:, :n] = 0, 0
    return M


@pytest.mark.parametrize("method", reference.METHODS)
@pytest.mark.parametrize("ambiguity", SETS)
@pytest.mark.parametrize("seed", quick_then_slow(range(6), quick=3))
def test_the_certificate_satisfies_the_papers_theorem(method, ambiguity, seed):
    white, cov = ambiguity == "independent", np.diag([2, seed % 3])
    P = random_plant(seed % 50, Ts=1 if white else seed % 2)
    _, CL, _, info = drh2syn(P, 1, 1, 0.5, cov, ambiguity=ambiguity, method=method, tol=1e-3)
    for found in (info, drwcgain(CL, 0.5, cov, ambiguity=ambiguity, method=method, tol=1e-3).info):
        _, Q, lam = found.certificate
        M = paper_inequality(CL, found.certificate, white)
        assert np.linalg.eigvalsh(M)[-1] <= 1e-9 * abs(M).max()
        assert lam * 0.25 + np.trace(Q @ cov) == pytest.approx(found.cost, rel=1e-5)


def test_the_certificate_at_radius_zero_and_with_autocorrelation_bounds():
    P, Q, lam = drwcgain(ss(0.5, 1, 1, 0, 1), 0, ambiguity="independent").info.certificate
    assert (P.item(), Q.item(), lam) == pytest.approx((4 / 3, 4 / 3, np.inf))
    # z = w(t) + w(t-1) with the state w(t-1), and then the history w(t-1) once more.
    bounds = autocorr_bounds(1, 1, 0.5)
    info = drwcgain(ss(0, 1, 1, 1, 1), 0, autocorr=bounds).info
    (P, Q, _), taps = info.certificate, sum(mu * M.ravel() for mu, (M, _) in zip(info.autocorr_multipliers, bounds))
    weight = np.array([[0, 0, 0], [0, 0, taps[1] / 2], [0, taps[1] / 2, Q.item() + taps[0]]])
    now, following, z = np.eye(2, 3), np.array([[0, 0, 1], [0, 0, 1]]), np.array([[1, 0, 1]])
    assert np.linalg.eigvalsh(following.T @ P @ following - now.T @ P @ now + z.T @ z - weight)[-1] < 1e-9
    assert drwcgain(ss(2, 1, 1, 0, 1), 0.5).info.certificate is None


def test_results_keep_their_length_and_their_attributes_survive_pickling():
    result = pickle.loads(pickle.dumps(h2syn(P_DISCRETE, 1, 1, solver="cvxopt")))
    assert (len(result), len(result.info), len(drwcgain(result.CL, 1).info)) == (4, 11, 8)
    assert result.info.lmi.own_controller and np.trace(result.info.certificate.Q) == pytest.approx(result.info.cost)
    assert "own_controller = True" in repr(result.info) and "fastest pole" in repr(result)


@pytest.mark.parametrize("cov, radius", [([4e4, 1e-2], 0.5), ([9, 0], 0)])
def test_an_added_h_infinity_bound_is_in_the_users_units(cov, radius):
    P = np.diag([100, 100, 1]) * three_designs.plant()
    free, least = drc.hinfnorm(drh2syn(P, 1, 1, radius, cov, ambiguity="independent").CL).peak, hinfsyn(P, 1, 1).gam
    lmi, gamma = drlmi(P, 1, 1, radius, cov, ambiguity="independent"), (free * least) ** 0.5
    rows = [  # the bounded real lemma for T / gamma
        [lmi.P, 0, lmi.A.T, lmi.C.T],
        [0, np.eye(2), lmi.B.T / gamma, lmi.D.T / gamma],
        [lmi.A, lmi.B / gamma, lmi.P, 0],
        [lmi.C, lmi.D / gamma, 0, np.eye(2)],
    ]
    lmi.problem.add_constraint(picos.block(rows) >> 0)
    K, _, _, info = lmi.solve()
    assert free > 1.1 * gamma > 1.1 * drc.hinfnorm(closed_loop(P, K)).peak
    assert info.lower_bound <= info.cost <= lmi.cost.value * (1 + 1e-5)
    assert lmi.cost.value == pytest.approx(info.lmi.value, rel=1e-4)


def test_the_problem_prints_and_solves_in_picos_itself():
    lmi = drlmi(LAG, 1, 1, 0.5, ambiguity="independent")
    assert "Semidefinite Program" in repr(lmi) and "[W, Bᵀ; B, P]" in repr(lmi)
    assert lmi.problem.solve(solver="cvxopt").value == pytest.approx(2.25 * (2**0.5 - 1), rel=1e-5)


@pytest.mark.parametrize("extra", [lambda lmi: lmi.cost <= 1, lambda lmi: lmi.P << 0])
def test_an_infeasible_extension_is_an_error(extra):
    lmi = drlmi(P_DISCRETE, 1, 1, 0.5)
    lmi.problem.add_constraint(extra(lmi))
    with pytest.raises(DesignError, match="infeasible"):
        lmi.solve()
