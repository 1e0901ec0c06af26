"""The gradient of a round's smooth cost, against central differences, for each kind of cost and demand."""

import numpy as np
import pytest
from marks import slow_case

from drctoolbox import append, drh2syn, hinfstruct, hinfsyn, musyn, source, ss, tunablePID, ultidyn, ureal
from drctoolbox._synthesis.tuner import rounds

STEP = 1e-6
DESCENTS = 5


class Enough(Exception):
    pass


def plant(Ts):
    """Two w, two z and two loops. White noise does not feed through."""
    rng = np.random.default_rng(1)
    A = [[-0.3, 0.5, 0], [-0.5, -0.2, 0.15], [0, 0.1, -0.4]]
    return ss(A, rng.normal(size=(3, 4)), rng.normal(size=(4, 3)), np.diag([0, 0.5], 2), Ts)


def uncertain(P):
    return P * append(np.eye(2), 1 + 0.2 * ultidyn("D"), ureal("k", 1, Percentage=20))


REGION = dict(min_decay=0.1, min_damping=0.3, max_frequency=20)
DESIGNS = {
    "peak": lambda P: hinfsyn(P, 2, 2, order=1),
    "blocks": lambda P: hinfstruct(P, [tunablePID("a", "pd", P.Ts), tunablePID("b", "pd", P.Ts)]),
    "correlated": lambda P: drh2syn(P, 2, 2, 0.5, order=1, limits={1: 2}),
    "sources": lambda P: drh2syn(P, 2, 2, [source(0, 0.5), source(1, 0.5, ambiguity="independent")], order=1),
    "margin": lambda P: hinfsyn(P, 2, 2, order=1, disk_margin=1),
    "region": lambda P: hinfsyn([P, 1.2 * P], 2, 2, order=1, region=REGION),
    "worst gain": lambda P: hinfsyn(uncertain(P), 2, 2, order=1, robust=True),
    "mu": lambda P: musyn(uncertain(P), 2, 2, order=1),
}


@pytest.mark.parametrize("Ts", [slow_case(0), 1])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_gradient_agrees_with_differences(monkeypatch, name, Ts):
    descend, rng, slopes = rounds.descend, np.random.default_rng(0), []

    def spy(cost, origin, steps):
        gradient = cost(origin)[1]
        direction = rng.uniform(size=len(origin)) * gradient / max(gradient @ gradient, np.linalg.norm(gradient))
        difference = cost(origin + STEP * direction)[0] - cost(origin - STEP * direction)[0]
        slopes.append((gradient @ direction, difference / (2 * STEP)))
        if len(slopes) == DESCENTS:
            raise Enough
        return descend(cost, origin, steps)

    monkeypatch.setattr(rounds, "descend", spy)
    with pytest.raises(Enough):
        DESIGNS[name](plant(Ts))
    exact, estimated = np.transpose(slopes)
    # A start may lie on a kink, such as the bound of a parameter, or at the edge of stability.
    assert np.isclose(exact, estimated, rtol=1e-3, atol=1e-6).sum() >= DESCENTS - 2
