"""A loop of high gain is proven stable, although floats cannot solve its Lyapunov equation in the given states."""

import numpy as np
import pytest
from precise import _matrix, points
from routes import Exact

import drctoolbox as drc
from drctoolbox._linalg.enclosure import is_proven_stable


def with_huge_transients(poles, coupling):
    """Similar to a triangular matrix with these poles, with no rounding: all entries are short binary fractions."""
    size = len(poles)
    triangular = np.diag(poles) + coupling * np.eye(size, k=1)
    mixing = np.eye(size) + np.eye(size, k=-1)
    return mixing @ triangular @ np.linalg.inv(mixing).round()


@pytest.mark.parametrize(
    ("discrete", "stable", "unstable"), [(True, [0.5, -0.25, 0.875], 1.125), (False, [-0.5, -2, -0.25], 0.125)]
)
def test_the_poles_decide_and_not_the_transients(discrete, stable, unstable):
    assert is_proven_stable(with_huge_transients(stable, 2.0**13), discrete)
    assert not is_proven_stable(with_huge_transients([*stable[:2], unstable], 2.0**13), discrete)


def test_what_rounding_took_from_the_matrix_counts():
    A, rest = with_huge_transients([0.5, -0.25, 0.875], 2.0**13), np.zeros((3, 3))
    rest[2, 0] = 2.0**-24  # it moves a pole beyond 1
    assert max(abs(pole) for pole in (_matrix(A) + _matrix(rest)).eig()) > 1
    assert not is_proven_stable(A, True, rest)


@pytest.mark.parametrize("Ts", [0.1, 0.08])
def test_a_plant_that_needs_gains_of_many_thousands(Ts):
    """The plant is NN3 of COMPleib (Leibfritz, 2004)."""
    A = [[0.5, 1, 1.5, 1], [-1, 3, 2.1, 2], [1, -1, -0.6, 1], [-2, 2, -1, 1]]
    P = drc.c2d(drc.ss(A, np.eye(4)[:, 2:], np.eye(4)[[0, 3]], 0), Ts)
    K, _, gam, info = drc.drh2syn(P, 1, 1, 0.5, ambiguity="correlated", tol=1e-3)
    # With one disturbance, the worst case is a sinusoid of RMS 1.5 at the peak of the loop.
    at = points(np.linspace(0, np.pi / Ts, 40), Ts)
    p, k = (Exact(*map(_matrix, drc.ssdata(G))).at(at) for G in (P, K))
    loop = p[:, 0, 0] + p[:, 0, 1] * k[:, 0, 0] * p[:, 1, 0] / (1 - p[:, 1, 1] * k[:, 0, 0])
    assert 1.5 * abs(loop).max() == pytest.approx(gam, rel=1e-3) and info.gap <= 1e-3
    if Ts == 0.1:
        assert gam**2 == pytest.approx(186.468, rel=1e-3)  # the optimum of the LMIs, by CVXOPT
