import numpy as np
import pytest
from reference import random_plant

from drctoolbox import autocorr_bounds, h2syn, source
from drctoolbox._synthesis.descent.bfgs import descend
from drctoolbox._synthesis.descent.cost import Loop, LoopCost
from drctoolbox._synthesis.descent.free import Free
from drctoolbox._worst_case.sources import checked_groups


@pytest.mark.parametrize("Ts", [0, 1])
@pytest.mark.parametrize(
    ("kind", "smoothing"), [("independent", 0), ("spectral", 0), ("correlated", 0), ("correlated", 0.1), ("lags", 0)]
)
def test_gradients_agree_with_differences(Ts, kind, smoothing):
    options = {"autocorr": autocorr_bounds(2, 1, 0.3)} if kind == "lags" else {"ambiguity": kind}
    Ts = Ts or (kind == "lags") * 0.1
    P, rng = random_plant(4, Ts=Ts, feedthrough=Ts != 0), np.random.default_rng(0)
    (group,) = checked_groups([source([0, 1], 0.5, [1, 2], **options)], ("", ""), Ts)
    free = Free(3, 1, 1, np.eye(1)[:, : int(Ts != 0 or kind == "correlated")])
    loop_cost = LoopCost(
        Loop(P._matrices, 1, 1, 3, Ts != 0), free, [group.kind.term(np.eye(2), group.set, 2.0 * (Ts == 0))]
    )
    loop_cost.smooth(smoothing)
    x, (own,), *_ = loop_cost.run_at(1.01 * free.parameters(h2syn(P, 1, 1).K._matrices))
    own, step = own + 0.1, 1e-3 if kind == "lags" else 1e-5
    direction = rng.normal(size=len(x) + len(own)) / 10
    ends = [loop_cost.evaluate(x + h * direction[: len(x)], [own + h * direction[len(x) :]])[0] for h in (step, -step)]
    slope = loop_cost.evaluate(x, [own])[1] @ direction
    assert slope == pytest.approx((ends[0] - ends[1]) / (2 * step), rel=0.03 if kind == "lags" else 1e-3)


def test_bfgs_reaches_a_minimum_on_a_kink():
    def rosenbrock(x):
        kink = x[1] - x[0] ** 2
        return (1 - x[0]) ** 2 + 8 * abs(kink), np.array([2 * x[0] - 2, 0]) + 8 * np.sign(kink) * np.array(
            [-2 * x[0], 1]
        )

    assert list(descend(rosenbrock, np.array([-1.2, 0.3]), 500))[-1].x == pytest.approx([1, 1], abs=1e-4)
