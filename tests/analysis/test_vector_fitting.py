"""fitfrd recovers a model whose partial fractions would cancel."""

import numpy as np
import pytest

from drctoolbox import fitfrd, frd, freqresp

W = np.logspace(-2, 2, 200)
S, Z = 1j * W, np.exp(0.03j * W)


@pytest.mark.parametrize(
    ("values", "Ts", "reldeg"),
    [
        (1 / (S + 1) ** 8, 0, None),
        (1 / (S + 1) ** 8, 0, 8),
        ((S - 2) / (S * S + 0.1 * S + 1) ** 4, 0, None),
        ((0.03 / (Z - 0.97)) ** 8, 0.03, None),
    ],
)
def test_repeated_poles_and_a_steep_roll_off_are_fitted_exactly(values, Ts, reldeg):
    model = fitfrd(frd(values, W, Ts), 8, reldeg, 1 / values)
    assert abs(freqresp(model, W)[0, 0] / values - 1).max() < 1e-7


def test_many_close_resonances_are_fitted_exactly_too():
    w = np.linspace(0.3, 15, 300)
    values = sum(mode / (mode**2 + 0.02j * mode * w - w * w) for mode in range(1, 13))
    assert abs(freqresp(fitfrd(frd(values, w), 24), w)[0, 0] / values - 1).max() < 1e-7
