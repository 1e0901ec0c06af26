import numpy as np
import pytest

from drctoolbox.examples import (
    coupled_tanks,
    first_design,
    from_samples,
    lqg_pendulum,
    mixed_sensitivity,
    smith_predictor,
    three_designs,
    turbine_gusts,
    turbine_orders,
    turbine_robust,
    wood_berry,
)


def test_mixed_sensitivity_meets_its_weights():
    figures = mixed_sensitivity.main()
    assert figures["gamma"] < 1 and figures["phase margin (deg)"] > 45


def test_the_pendulum_is_balanced():
    figures = lqg_pendulum.main()
    assert figures["LQG loop"] < 0 < figures["open loop"]


def test_the_tanks_track_as_the_weight_demands():
    figures = coupled_tanks.main()
    assert figures["steady-state error"] <= figures["gamma"] / 100 < 0.01


def test_the_first_design_loses_to_lqg_at_radius_0_and_wins_at_its_own():
    worst = first_design.main()
    lqg, robust = worst["LQG"], worst["robust"]
    assert 1.08 < robust[0] / lqg[0] < 1.1 and 0.91 < robust[4] / lqg[4] < 0.93  # as the README says


def test_each_design_wins_by_its_own_cost():
    assert np.argmin(list(three_designs.main().values()), axis=0).tolist() == [0, 1, 2]


@pytest.mark.slow
def test_the_fitted_radius_keeps_its_promise_on_unseen_seas_and_lowers_the_worst():
    table = from_samples.main()
    assert table[0]["covered"] < 0.8 and table[1]["covered"] >= 0.93
    assert table[0.5]["worst"] < table[0]["worst"]


@pytest.mark.slow
def test_the_spectral_turbine_wins_at_the_resonance_and_pays_less_than_the_correlated_one():
    table = turbine_gusts.main()
    assert table["at the flap"]["spectral"] < table["at the flap"]["H2"]
    assert table["none"]["H2"] < table["none"]["spectral"] < table["none"]["correlated"]


@pytest.mark.slow
def test_one_state_does_nearly_everything_on_the_turbine():
    costs = list(turbine_orders.main().values())
    assert costs[0] > 1.2 * costs[1] and costs[1] < 1.01 * costs[-1]
    assert (np.diff(costs) <= 1e-3 * costs[-1]).all()


@pytest.mark.slow
def test_only_the_robust_turbine_keeps_its_pitch_limit_over_the_range():
    nominal, robust = (values[:, 1].max() for values in turbine_robust.main().values())
    assert robust <= turbine_robust.PITCH < nominal


def test_the_smith_predictor_beats_a_pi_and_the_column_follows_its_reference():
    settling = smith_predictor.main()
    assert settling["Smith predictor"] < 0.7 * settling["PI"]
    assert wood_berry.main()[100, :, 0] == pytest.approx([0.945139, 0.231061], abs=1e-4)
