from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat
from hypothesis import given
from precise import random_roots
from reference import seeds

from drctoolbox._linalg.compensated import product
from drctoolbox._linalg.exact import characteristic, exact_from_roots
from drctoolbox._linalg.roots import merge_split_roots, roots_of


def rational(M):
    return fmpq_mat(*M.shape, [fmpq(*x.as_integer_ratio()) for x in M.ravel().tolist()])


@given(seeds)
def test_the_characteristic_polynomial_is_exact(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(6, 6)) * 10.0 ** rng.integers(-9, 9, (6, 6)) * (rng.random((6, 6)) < 0.6)
    assert list(characteristic(A)[::-1]) == [Fraction(int(c.p), int(c.q)) for c in rational(A).charpoly().coeffs()]


@given(seeds)
def test_roots_keep_their_relative_accuracy(seed):
    rng = np.random.default_rng(seed)
    roots = random_roots(rng, rng.integers(1, 21), rng.choice([1, 10, 40]))
    roots = np.exp(1e-4 * roots / abs(roots).max()) if seed % 3 == 0 else roots
    distances = abs(roots_of(exact_from_roots(roots))[:, None] / roots - 1)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-12


def test_only_rounding_is_undone_in_a_cluster():
    np.testing.assert_allclose(
        np.sort(merge_split_roots(roots_of(np.poly([-0.1] * 8 + [-2.3])), False))[1:], -0.1, rtol=1e-12
    )
    assert np.ptp(merge_split_roots(np.array([-1, -1.00001]), False)) > 9e-6


@given(seeds)
def test_products_have_twice_the_digits(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(5, 30)), rng.normal(size=(30, 4)) * 10.0 ** rng.integers(-3, 3, (30, 1))
    high, low = product(A, B)
    error = rational(A) * rational(B) - rational(high) - rational(low)
    assert max(abs(float(entry)) for entry in error.entries()) < 1e-29 * abs(B).max()
