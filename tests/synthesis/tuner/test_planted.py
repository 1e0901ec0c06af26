"""Draw a controller, read its figures off the loop, loosen them by 5% and ask for them. So a solution is known."""

from typing import NamedTuple

import numpy as np
import pytest
from reference import closed_loop

from drctoolbox import DesignError, damp, diskmargin, drh2syn, drwcgain, h2syn, hinfsyn, norm, ss

LOOSER = 1.05
RADIUS = 0.3
ROUNDING = 1 + 1e-5


def worst_rms(loop):
    return drwcgain(loop, RADIUS, ambiguity="independent").wcg.LowerBound


def peak(loop):
    return norm(loop, np.inf)


def worst_rms_design(P, nmeas, ncon, **options):
    return drh2syn(P, nmeas, ncon, RADIUS, ambiguity="independent", **options)


COSTS = [(h2syn, norm), (hinfsyn, peak), (worst_rms_design, worst_rms)]


class Figures(NamedTuple):
    cost: float
    limit: float
    peak: float
    margin: float
    decay: float
    damping: float
    frequency: float


def figures_of(P, K, cost):
    loop = closed_loop(P, K)
    wn, zeta, _ = damp(loop)
    margin = diskmargin(-K * P[2:, 2:]).MM.DiskMargin
    return Figures(cost(loop), cost(loop[1, :]), peak(loop[0, 1]), margin, (wn * zeta).min(), zeta.min(), wn.max())


def draw(seed):
    """A plant with two w and two z, which may be unstable, and a controller that stabilises it."""
    rng = np.random.default_rng(seed)
    states, order = rng.integers(2, 5), rng.integers(3)
    nmeas, ncon = rng.choice([1, 1, 2], size=2)
    Ts = rng.choice([0, 0.1])
    has_white_noise = COSTS[seed % 3][1] is not peak

    def system(n, outputs, inputs):
        A = rng.normal(size=(n, n))
        A = 0.6 * A / max(n, 1) ** 0.5 if Ts else A - np.eye(n)
        return A, rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n)), rng.normal(size=(outputs, inputs))

    while True:
        A, B, C, D = system(states, 2 + nmeas, 2 + ncon)
        Ak, Bk, Ck, Dk = system(order, ncon, nmeas)
        D[2:, 2:] = 0
        if has_white_noise and not Ts:  # it must not reach z directly
            D[:, :2] = 0
        P, K = ss(A, B, C, D, Ts), ss(Ak, Bk, Ck / 2, Dk / 2, Ts)
        poles = np.linalg.eigvals(closed_loop(P, K).A)
        if (abs(poles).max() < 0.97) if Ts else (poles.real.max() < -0.03):
            return P, K


def is_solved(seed):
    """Whether the demands are met at no higher cost than the planted one. A design that is returned must keep them."""
    design, cost = COSTS[seed % 3]
    P, planted = draw(seed)
    known = figures_of(P, planted, cost)
    demands = dict(
        limits={1: known.limit * LOOSER},
        peaks=[dict(outputs=0, inputs=1, limit=known.peak * LOOSER)],
        disk_margin=min(known.margin, 2) / LOOSER,
        region=dict(
            min_decay=known.decay / LOOSER, min_damping=known.damping / LOOSER, max_frequency=known.frequency * LOOSER
        ),
    )
    try:
        K, _, gam, info = design(P, *planted.shape[::-1], order=len(planted.A), **demands)
    except DesignError:
        return False
    found = figures_of(P, K, cost)
    assert len(K.A) <= len(planted.A)
    assert gam == pytest.approx(found.cost, rel=1e-3)
    assert info.lower_bound**0.5 <= min(found.cost, known.cost) * ROUNDING
    assert found.limit <= known.limit * LOOSER * ROUNDING
    assert found.peak <= known.peak * LOOSER * ROUNDING
    assert found.frequency <= known.frequency * LOOSER * ROUNDING
    assert found.margin * ROUNDING >= demands["disk_margin"]
    assert found.decay * ROUNDING >= known.decay / LOOSER
    assert found.damping * ROUNDING >= known.damping / LOOSER
    return gam <= known.cost


def test_most_of_a_few_planted_solutions_are_matched():
    assert sum(map(is_solved, range(3))) >= 2


@pytest.mark.slow
def test_95_of_100_planted_solutions_are_matched():
    missed = [seed for seed in range(100) if not is_solved(seed)]
    assert len(missed) <= 5, missed
