"""Where a file leaves the model or its time base in doubt, loadsys says so."""

import numpy as np
import pytest
from scipy.io import savemat

from drctoolbox import DrcWarning, loadsys

PORTS = {"B": np.ones((2, 1)), "C": np.ones((1, 2))}


@pytest.mark.parametrize("A", [[[1, 0.1], [0, -0.3]], [[1, 0.1], [0, 1]], [[0.9, 0.1], [0, 0.8]]])
def test_poles_that_look_discrete(A):
    savemat("m.mat", {"A": A, **PORTS})
    with pytest.warns(DrcWarning, match="looks discrete"):
        loadsys("m.mat")
    assert loadsys("m.mat", Ts=0).Ts == 0


@pytest.mark.parametrize("A", [[[0, 1], [1, 0]], [[0, 1], [0, 0]], [[0.2, 0], [0, -0.5]]])
def test_unstable_continuous_plants_raise_no_alarm(A):
    savemat("m.mat", {"A": A, **PORTS})
    assert loadsys("m.mat").Ts == 0


def test_a_lesser_model_is_named():
    lesser = {"Ag": -1, "Bg": 1, "Cg": 1}
    savemat(
        "m.mat", {"A": -np.eye(2), "B1": PORTS["B"], "B2": PORTS["B"], "C1": PORTS["C"], "C2": PORTS["C"], **lesser}
    )
    with pytest.warns(DrcWarning, match="taken from 'Ag, Bg, Cg'"):
        loadsys("m.mat")
    savemat("m.mat", {"study": {"settings": {"filter": {"num": 1, "den": [1, 1]}}}})
    with pytest.warns(DrcWarning, match="'study.settings.filter', deep"):
        loadsys("m.mat")
    assert loadsys("m.mat", "study.settings.filter").shape == (1, 1)


def test_a_descriptor_matrix_is_divided_out():
    for E in (np.diag([2.0, 1e-9]), np.array([[2.0, 1], [1e-9, 3e-9]])):
        savemat("m.mat", {"A": -np.eye(2), "E": E, **PORTS})
        np.testing.assert_allclose(loadsys("m.mat").A, -np.linalg.inv(E))
