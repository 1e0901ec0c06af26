import numpy as np
import pytest
from hypothesis import given
from reference import seeds

from drctoolbox import DrcError, care, dare, dlyap, icare, idare, lyap


@given(seeds)
def test_residuals(seed):
    rng = np.random.default_rng(seed)
    A, Q, B, E, S = (rng.normal(size=shape) for shape in ((4, 4), (4, 4), (4, 2), (2, 2), (4, 2)))
    Q, R, S = Q @ Q.T + np.eye(4), E @ E.T + np.eye(2), 0.1 * S

    def vanishes(residual, X):
        assert abs(residual).max() < 1e-8 * (1 + abs(X).max())

    vanishes(A @ (X := lyap(A, Q)) + X @ A.T + Q, X)
    vanishes(A @ (X := dlyap(A, Q)) @ A.T - X + Q, X)
    vanishes(A @ (X := lyap(A, E, B)) + X @ E + B, X)
    vanishes(A @ (X := dlyap(A, E, B)) @ E - X + B, X)
    X, poles, K = care(A, B, Q, R, S)
    vanishes(A.T @ X + X @ A - K.T @ R @ K + Q, X)
    vanishes(R @ K - B.T @ X - S.T, X)
    assert poles.real.max() < 0 and np.array_equal(icare(A, B, Q, R, S)[1], K)
    X, poles, K = dare(A, B, Q, R, S)
    vanishes(A.T @ X @ A - X - K.T @ (R + B.T @ X @ B) @ K + Q, X)
    vanishes((R + B.T @ X @ B) @ K - B.T @ X @ A - S.T, X)
    assert abs(poles).max() < 1 and np.array_equal(idare(A, B, Q, R, S)[1], K)


def test_modes_that_the_cost_does_not_see():
    assert dare(2, 1, 0, 1).X.item() == pytest.approx(3)
    assert care(2, 1, 0, 1).X.item() == pytest.approx(4)
    assert dare(0.5, 1, 0, 1).X.item() == care(-1, 1, 0, 1).X.item() == 0


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: dare(1, 1, 0, 1), "mode at 1"),
        (lambda: care(0, 1, 0, 1), "mode at 0"),
        (lambda: care(np.diag([2, -1]), [0, 1], 1), "cannot reach the mode at 2"),
        (lambda: care(-1, 1, 4, -1), "Hamiltonian"),
        (lambda: care(1, 1, 1, 0), "R must be invertible"),
        (lambda: lyap(np.diag([1, -1]), np.eye(2)), "not unique"),
        (lambda: dlyap(1, 1), "not unique"),
    ],
)
def test_no_solution(call, words):
    with pytest.raises(DrcError, match=words):
        call()
