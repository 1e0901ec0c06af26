import numpy as np
from hypothesis import given
from reference import seeds

from drctoolbox._linalg.interior_point import KroneckerTerm, LmiBlocks, minimise, to_matrix, to_vector


def above(M):
    """V >= M, for a symmetric 3x3 variable V."""
    I = np.eye(3, dtype=M.dtype)[None]
    return LmiBlocks(-M[None], slice(0, 0), np.zeros((0, 1, 3, 3)), (KroneckerTerm(slice(0, 6), I, I),))


@given(seeds)
def test_least_trace_above_a_hermitian_matrix(seed):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    M += M.conj().T
    expected = np.trace(M).real + np.linalg.svd(M.imag, compute_uv=False).sum()
    optimum = minimise(to_vector(np.eye(3)), None, [above(M)], np.zeros(6), 1e-8)
    assert expected - 1e-6 <= optimum.bound <= expected + 1e-9


@given(seeds)
def test_projection_onto_the_semidefinite_cone(seed):
    M = np.random.default_rng(seed).normal(size=(3, 3))
    values, vectors = np.linalg.eigh(M + M.T)
    optimum = minimise(-to_vector(M + M.T), np.eye(6), [above(np.zeros((3, 3)))], np.zeros(6), 1e-10)
    np.testing.assert_allclose(to_matrix(optimum.x, 3), vectors * np.maximum(values, 0) @ vectors.T, atol=1e-4)
