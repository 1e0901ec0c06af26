"""The reference values come from an independent prototype of the method."""

import runpy
from pathlib import Path

import pytest
from marks import slow_case
from reference import assert_lmi_did_it

from drctoolbox import drh2syn, drwcgain, h2syn, lft
from drctoolbox._lmi.solver import chosen_solver
from drctoolbox.examples.wind_turbine import plant

OPTIMA = {"independent": (14.386066, 7.533480), "correlated": (878.573, 242.299)}
H2_ROWS = ((25.261, 21.661, 4.695e-4, 8.238), (16.755, 10.478, 4.695e-4, 45.69))
both_weightings = pytest.mark.parametrize("scaled", [slow_case(False), True])


@pytest.fixture(params=[None, "cvxopt", "mosek"])
def route(request):
    if request.param == "mosek" and chosen_solver(None) != "mosek":
        pytest.skip("MOSEK is not installed or not licensed")
    return {"solver": request.param} if request.param else {"method": "riccati"}


@both_weightings
@pytest.mark.parametrize("ambiguity", OPTIMA)
def test_optima(scaled, ambiguity, route):
    info, best = drh2syn(plant(scaled), 3, 1, 0.5, ambiguity=ambiguity, **route).info, OPTIMA[ambiguity][scaled]
    assert (
        info.lower_bound <= best and info.cost == pytest.approx(best, rel=1e-4) and info.solver == route.get("solver")
    )
    assert_lmi_did_it(info, best, 2e-5)


@both_weightings
def test_the_h2_design_and_its_worst_cases(scaled, route):
    K, CL, gam, _ = h2syn(plant(scaled), 3, 1)
    assert gam**2 == pytest.approx((6.396021, 3.350304)[scaled], rel=1e-6)
    info = drwcgain(CL, 0.5, **route).info
    assert info.cost == pytest.approx((897.35, 311.76)[scaled], rel=1e-4)
    assert info.solver == route.get("solver")
    assert_lmi_did_it(info, info.cost)
    row = [drwcgain(lft(plant(), K)[name, "wind"], 0.5, **route).info.cost for name in ("omega", "h", "phi", "u")]
    assert row == pytest.approx(H2_ROWS[scaled], rel=2e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:K is verified")
@pytest.mark.parametrize(
    "scaled, limits, most", [(True, {"h": 9.5}, 243.1), (False, {"h": 2, "phi": 0.02}, float("inf"))]
)
def test_limits(scaled, limits, most):
    K, _, gam, _ = drh2syn(plant(scaled), 3, 1, 0.5, limits=limits)
    assert gam**2 <= most
    for name, rms in limits.items():
        assert drwcgain(lft(plant(scaled), K)[name, :], 0.5).wcg.UpperBound <= rms


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("flags", [[], slow_case(["--solver", "cvxopt"])])
def test_the_command(flags, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["wind_turbine", *flags])
    runpy.run_module("drctoolbox.examples.wind_turbine", run_name="__main__")
    printed = capsys.readouterr().out
    assert all(figure in printed for figure in ("25.261", "(25.781)", "10.478", "(142.453)"))
    assert ("878.57; the DR controller is from its own variables" in printed) == bool(flags)
    assert Path("wind_turbine.png").stat().st_size > 10_000
