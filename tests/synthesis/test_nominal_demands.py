"""A demand on an uncertain plant holds only for the nominal one, and the design says so."""

import pytest

from drctoolbox import DrcWarning, augw, h2syn, makeweight, mixsyn, tf, ureal

G = tf(2, [1, ureal("a", 1, Range=[-1, 3])])
WEIGHT = makeweight(20, 0.1, 0.5)


def test_a_disk_margin_for_the_nominal_plant_warns():
    with pytest.warns(DrcWarning, match="only the nominal plant.*other values of a"):
        mixsyn(G, WEIGHT, 1, order=1, disk_margin=1)


def test_only_a_demand_warns_and_only_if_robust_is_left_open():
    P = augw(G, tf(1, [1, 1]), 1)
    with pytest.warns(DrcWarning, match="only the nominal plant"):
        h2syn(P, region={"min_decay": 0.01})
    h2syn(P, region={"min_decay": 0.01}, robust=False)
    mixsyn(G, WEIGHT, 1)
