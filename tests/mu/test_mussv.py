import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import seeds

from drctoolbox import DrcError, feedback, frd, lftdata, mussv, tf, ultidyn

ROWS = st.lists(st.sampled_from([[-1, 0], [-2, 0], [1, 0], [3, 0], [2, 2], [1, 2]]), min_size=1, max_size=4)


def random_matrix(seed, rows):
    sizes = np.sum([[abs(r), c or abs(r)] for r, c in rows], axis=0)
    return np.random.default_rng(seed).normal(size=(sizes[1], sizes[0], 2)) @ [1, 1j]


@given(seeds, ROWS)
def test_the_scalings_prove_the_upper_bound_and_delta_attains_the_lower(seed, rows):
    M = random_matrix(seed, rows)
    (upper, lower), (Delta, left, right, G) = mussv(M, rows)
    slack = upper**2 * right - M.conj().T @ left @ M - 1j * (G @ M - M.conj().T @ G.conj().T)
    assert np.linalg.eigvalsh(slack)[0] > -1e-9 and np.linalg.eigvalsh(right)[0] > 0 and lower <= upper
    all_real = all(size < 0 for size, _ in rows)
    if lower or not all_real:  # one complex block can always make I - M Delta singular
        assert lower > 0
        assert right @ Delta == pytest.approx(Delta @ left, abs=1e-9 * abs(right).max() / lower)
        assert (
            np.linalg.norm(Delta, 2) == pytest.approx(1 / lower) and abs(np.linalg.eigvals(M @ Delta) - 1).min() < 1e-7
        )
        assert rows[0][0] > 0 or Delta[0, 0].imag == 0


@given(seeds)
def test_closed_forms(seed):
    M = random_matrix(seed, [[3, 3]])
    assert mussv(M, [3, 3]).bounds == pytest.approx([np.linalg.norm(M, 2)] * 2)
    assert mussv(M, [3, 0]).bounds == pytest.approx([abs(np.linalg.eigvals(M)).max()] * 2, rel=1e-3)
    assert mussv(np.outer(M[0], M[1]), [[1, 0]] * 3).bounds == pytest.approx([abs(M[0] * M[1]).sum()] * 2, rel=1e-3)
    real = np.outer(M[0].real, M[1].real)
    assert mussv(real, [[-1, 0]] * 3).bounds == pytest.approx([abs(np.diag(real)).sum()] * 2, rel=1e-3)


@given(seeds, st.lists(st.sampled_from([(1, 1), (1, 2), (2, 2)]), min_size=2, max_size=5))
def test_no_higher_than_slicot(seed, blocks):
    ab13md = pytest.importorskip("slycot").ab13md
    rows = [[-1, 0] if kind == 1 else [size, size] for size, kind in [*blocks, (1, 2)]]
    M = random_matrix(seed, rows)
    assert mussv(M, rows).bounds[0] <= 1.001 * ab13md(M, *np.array([*blocks, (1, 2)]).T)[0]


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_any_scale(size):
    assert mussv(size * np.array([[0, 9], [1, 0]]), [[1, 0], [1, 0]]).bounds / size == pytest.approx([3, 3], rel=1e-3)


def test_systems_and_stacks():
    M, _, structure, _ = lftdata(feedback(tf(1, [1, 1]) * (1 + 0.5 * ultidyn("D")), 1))
    data = mussv(frd(M[0, 0], [1, 2]), structure).bounds
    assert data.ResponseData[0].real == pytest.approx(np.tile(0.5 / np.hypot(2, [1, 2]), (2, 1)))
    assert mussv(np.zeros((2, 2, 3)), [[1, 0], [-1, 0]]).bounds.tolist() == [[[0] * 3] * 2]


@pytest.mark.parametrize(
    ("size", "rows", "cause"),
    [
        (3, [[1, 0], [1, 0]], "M must be 2x2"),
        (2, [[-2, 2]], "each row"),
        (33, [[33, 33]], "too large"),
        (15, [[15, 0]], "too large"),
    ],
)
def test_bad_structures_are_named(size, rows, cause):
    with pytest.raises(DrcError, match=cause):
        mussv(np.eye(size), rows)
