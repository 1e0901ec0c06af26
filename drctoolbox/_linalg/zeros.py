"""Invariant zeros in floats, for systems that are not square or too large for exact arithmetic."""

import numpy as np
import scipy

from .arrays import EPS, Array, magnitude
from .realization import Realization, equilibrated


def invariant_zeros(G: Realization) -> tuple[Array, int]:
    """The finite zeros of the system pencil and the normal rank, by the reduction of Emami-Naeini and Van Dooren."""
    shift = float(_is_near_identity(G.A))
    G = equilibrated(G._replace(A=G.A - shift * np.eye(len(G.A))))[0]
    rate = magnitude(G.A) / max(len(G.A), 1) ** 0.5 or 1.0
    G = Realization(G.A / rate, G.B, G.C, G.D * rate)
    # A large feedthrough is scaled down too, or it would set the tolerance for everything else.
    rows = np.maximum(np.linalg.norm(G.D, axis=1), 1.0)
    G = G.before(np.diag(1 / rows))
    tol = 100 * (len(G.A) + max(G.D.shape)) * EPS
    A, B, C, D = _with_full_row_rank(_with_full_row_rank(G, tol).T, tol)
    if len(A) == 0:
        return np.zeros(0), min(D.shape)
    null = np.linalg.svd(np.hstack([C, D]))[2][len(D) :].T if D.size else np.eye(len(A) + B.shape[1], len(A))
    zeros = scipy.linalg.eigvals(np.hstack([A, B]) @ null, null[: len(A)])
    zeros = zeros[np.isfinite(zeros)]
    zeros[abs(zeros) < tol / 10] = 0
    return rate * zeros + shift, min(D.shape)


def _with_full_row_rank(G: Realization, tol: float) -> Realization:
    """A smaller system with the same zeros whose D has full row rank."""
    A, B, C, D = G
    while len(D):
        U, sizes, _ = np.linalg.svd(D) if D.size else (np.eye(len(D)), np.zeros(0), None)
        rank = int((sizes > tol).sum())
        C, D = U.T @ C, U.T @ D
        constraint, C, D = C[rank:], C[:rank], D[:rank]
        if constraint.size == 0:
            break
        _, sizes, V = np.linalg.svd(constraint)
        fixed, free = np.vsplit(V, [int((sizes > tol).sum())])
        if len(fixed) == 0:
            break
        A, B, C, D = free @ A @ free.T, free @ B, np.vstack([fixed @ A, C]) @ free.T, np.vstack([fixed @ B, D])
    return Realization(A, B, C, D)


def _is_near_identity(A: Array) -> bool:
    """Finely sampled systems keep their dynamics in A - I."""
    return 1e-6 * len(A) ** 0.5 < magnitude(A - np.eye(len(A))) < 0.1
