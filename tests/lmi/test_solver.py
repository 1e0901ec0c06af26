"""The choice of solver. Without a licence, MOSEK is tested as far as the call that would solve."""

import importlib.util
import sys

import numpy as np
import pytest
from reference import P_DISCRETE

from drctoolbox import DrcError, SolverError, drh2syn, drss, drwcgain, h2syn
from drctoolbox._lmi import solver as sdp

needs_mosek = pytest.mark.skipif(importlib.util.find_spec("mosek") is None, reason="MOSEK is not installed")


@pytest.fixture
def unlicensed(monkeypatch):
    import mosek

    def refuse(*_):
        raise mosek.Error(mosek.rescode.err_missing_license_file, "License cannot be located.")

    if sdp.chosen_solver(None) == "mosek":
        monkeypatch.setattr(mosek.Task, "optimize", refuse)


@needs_mosek
def test_unlicensed_mosek_is_skipped_quietly(unlicensed, capfd):
    assert drh2syn(P_DISCRETE, 1, 1, 0.5, method="lmi").info.solver == "cvxopt"
    assert capfd.readouterr() == ("", "")


@needs_mosek
def test_unlicensed_mosek_by_name_is_an_error(unlicensed):
    with pytest.raises(SolverError, match="licence"):
        drh2syn(P_DISCRETE, 1, 1, 0.5, solver="mosek")


def test_missing_mosek_by_name_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    assert sdp.chosen_solver(None) == "cvxopt"
    with pytest.raises(SolverError, match="not installed"):
        h2syn(P_DISCRETE, 1, 1, solver="mosek")


@needs_mosek
def test_the_problem_and_our_options_reach_mosek(monkeypatch):
    import mosek

    seen = []

    def record(task, *_):
        iterations = task.getintparam(mosek.iparam.intpnt_max_iterations)
        seen.append((task.getnumbarvar(), iterations, task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap)))
        raise mosek.Error(mosek.rescode.err_missing_license_file, "stopped by the test")

    monkeypatch.setattr(sdp, "_obstacle", lambda name: None)
    monkeypatch.setattr(mosek.Task, "optimize", record)
    with pytest.raises(SolverError, match="mosek failed"):
        drh2syn(P_DISCRETE, 1, 1, 0.5, solver="mosek")
    assert seen[0] == (2, 100, pytest.approx(2e-6))  # the ball and the paper's inequality; the gap is 2% of tol


def test_a_crash_of_the_solver_does_not_leak(monkeypatch):
    import picos

    monkeypatch.setattr(picos.Problem, "solve", lambda *_, **__: 1 / 0)
    with pytest.raises(SolverError, match="ZeroDivisionError"):
        drh2syn(P_DISCRETE, 1, 1, 0.5, solver="cvxopt")
    with pytest.raises(SolverError):
        drwcgain(drss(2, rng=0), 0.5, solver="cvxopt")
    assert drh2syn(np.eye(3) * P_DISCRETE[:, [0, 0, 1, 1, 2]], 1, 1, 0.5).info.method == "riccati"


@pytest.mark.parametrize("solver", ["nonesuch", 3, "glpk"])
def test_unusable_solvers_are_named(solver):
    with pytest.raises(DrcError, match="solver"):
        h2syn(P_DISCRETE, 1, 1, solver=solver)


def test_a_huge_lmi_is_refused_with_the_limit():
    G = drss(200, 3, 3, rng=0)
    for call in (lambda: drh2syn(G, 1, 1, 0.5, solver="cvxopt"), lambda: drwcgain(G, 0.5, solver="cvxopt")):
        with pytest.raises(SolverError, match='limit is.*method="riccati"'):
            call()


def test_drwcgain_passes_on_the_solvers_words(monkeypatch):
    import picos

    monkeypatch.setattr(picos.Problem, "solve", lambda *_, **__: 1 / 0)
    with pytest.raises(SolverError, match="division by zero"):
        drwcgain(drss(2, rng=0), 0.5, solver="cvxopt")


def test_a_refusal_names_the_limit_that_binds():
    assert "operations" in sdp.Size(4000, 10_000).excess("cvxopt") and sdp.Size(4000, 10_000).excess("mosek") is None
    assert "GB" in sdp.Size(10_000, 10_000).excess("mosek")


@needs_mosek
def test_mosek_is_asked_for_no_duals_and_waits_for_no_lock(monkeypatch):
    """The mock solves nothing: it hands back zeros, so that PICOS goes on to read a solution."""
    import warnings

    import mosek

    def answer(task, *_):
        assert not sdp._GLOBAL_OPTIONS.locked()
        task.putxx(mosek.soltype.itr, [0.0] * task.getnumvar())

    monkeypatch.setattr(mosek.Task, "optimize", answer)
    monkeypatch.setattr(mosek.Task, "getbarsj", None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sdp._obstacle("mosek") is None
