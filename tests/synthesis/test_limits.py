import pickle

import numpy as np
import pytest
from reference import SETS

from drctoolbox import DrcError, LimitsError, drh2syn, drwcgain, ss

pytestmark = pytest.mark.filterwarnings("ignore:K is verified")
# z = (w + u, u) and y = w. With u = -k y and a deviation of 1.5, the RMS values are 1.5 (1 - k) and 1.5 k.
TRADE = ss([[1, 1], [0, 1], [1, 0]], Ts=1, OutputName=["error", "effort", "y"])


@pytest.mark.parametrize("ambiguity", SETS)
def test_an_active_limit_costs_what_the_closed_form_says(ambiguity):
    _, CL, gam, info = drh2syn(TRADE, 1, 1, 0.5, ambiguity=ambiguity, limits={"error": 0.3})
    exact = 0.3**2 + 1.2**2
    assert info.lower_bound <= exact <= gam**2 <= exact * 1.001
    assert info.limits["error"] <= 0.3 and drwcgain(CL["error", :], 0.5, ambiguity=ambiguity).wcg.UpperBound <= 0.3


def test_a_slack_limit_changes_nothing():
    assert drh2syn(TRADE, 1, 1, 0.5, limits={1: 5}).gam == drh2syn(TRADE, 1, 1, 0.5).gam


def test_impossible_alone():
    # Nothing acts on the newest w, so the first output keeps an RMS of 1.5.
    P = ss(0, [[1, 0]], [[2], [0], [1]], [[1, 1], [0, 1], [0, 0]], 1)
    with pytest.raises(
        LimitsError, match=r"impossible, as no controller gets below 1\.[45].*\n.*output 1.*: met"
    ) as caught:
        drh2syn(P, 1, 1, 0.5, limits={0: 1, 1: 9})
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.impossible and error.reached[0] == pytest.approx(1.5, rel=0.05)


def test_impossible_together():
    with pytest.raises(LimitsError, match="together these limits are impossible") as caught:
        drh2syn(TRADE, 1, 1, 0.5, limits={0: 0.5, 1: 0.5})
    assert caught.value.impossible


def test_running_out_of_designs_is_not_called_impossible(monkeypatch):
    monkeypatch.setattr("drctoolbox._synthesis.full_order.limits._MAX_DESIGNS", 0)
    with pytest.raises(LimitsError, match="reached 0.75.*not met") as caught:
        drh2syn(TRADE, 1, 1, 0.5, limits={0: 0.3}, solver="cvxopt")
    assert not caught.value.impossible and "impossible" not in str(caught.value)


@pytest.mark.parametrize("limits", [{"y": 1}, {2: 1}, {0: -1}, {0: np.nan}, {0: 1, "error": 2}, [1, 2]])
def test_bad_limits(limits):
    with pytest.raises(DrcError, match="limits"):
        drh2syn(TRADE, 1, 1, 0.5, limits=limits)
