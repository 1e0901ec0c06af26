import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import P_DISCRETE

from drctoolbox import DrcError, drsweep, ss


def test_closed_form_plot_and_progress(capsys):
    radii = np.array([0, 0.5, 2])
    result = drsweep(ss([[1, 1], [0, 1], [1, 0]], Ts=1), 1, 1, radii, display=True)
    for worst in (result.worst_cost, result.h2_worst_cost):
        np.testing.assert_allclose(worst, 0.5 * (1 + radii) ** 2, rtol=1e-4)
    np.testing.assert_allclose([result.nominal_cost, result.h2_nominal_cost], 0.5, rtol=1e-4)
    np.testing.assert_array_equal(plt.gca().lines[1].get_ydata(), result.worst_cost)
    assert "3/3" in capsys.readouterr().out


@pytest.mark.slow
def test_a_process_pool_gives_the_same_result():
    serial = drsweep(P_DISCRETE, 1, 1, [0.1, 1], plot=False)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        pooled = drsweep(P_DISCRETE, 1, 1, [0.1, 1], executor=pool, plot=False)
    np.testing.assert_allclose(pooled[:5], serial[:5])
    assert (serial.nominal_cost > 15.326238).all() and (serial.worst_cost < serial.h2_worst_cost).all()


@pytest.mark.parametrize("options", [{"radii": []}, {"radii": [1, -1]}, {}, {"radii": [1], "executor": 4}])
def test_bad_arguments(options):
    with pytest.raises(DrcError, match="radii|executor"):
        drsweep(P_DISCRETE, 1, 1, **options)
