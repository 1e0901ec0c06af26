"""The package leaves the process as it found it."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxopt.solvers
from reference import P_DISCRETE

import drctoolbox as drc


def test_threads_leave_the_warning_filters_and_cvxopts_options_alone(monkeypatch):
    drc.savesys("G.mat", P_DISCRETE)
    drc.h2syn(P_DISCRETE, 1, 1, solver="cvxopt")  # imports may add filters of their own
    drc.loadsys("G.mat")
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 3)
    before = list(warnings.filters), dict(cvxopt.solvers.options)
    with ThreadPoolExecutor(4) as pool:
        drc.drsweep(P_DISCRETE, 1, 1, [0.1, 0.2, 0.4, 0.8] * 2, solver="cvxopt", executor=pool, plot=False)
        list(pool.map(drc.loadsys, ["G.mat"] * 50))
    assert (warnings.filters, cvxopt.solvers.options) == before


def test_no_module_uses_what_is_not_thread_safe_or_not_portable():
    for path in Path(drc.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert "catch_warnings" not in text and "longdouble" not in text, path
