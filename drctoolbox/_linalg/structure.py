"""What inputs reach and outputs see: minimal realizations, hidden modes and zeros."""

import numpy as np
import scipy

from .arrays import EPS, Array, magnitude
from .realization import Realization, equilibrated, instability

# Couplings below this share of the scaled matrices count as zero. Staircase forms amplify rounding, hence not EPS.
MINIMAL_TOLERANCE = 1e-10
# Each Hautus test is cubic in the number of suspect modes; this budget keeps all of them together cubic too.
_HAUTUS_WORK = 10**7


def _reachable_basis(A: Array, B: Array, tol: float) -> Array:
    """An orthonormal basis of the reachable states, by block Arnoldi with reorthogonalisation."""
    A = A - np.trace(A) / max(len(A), 1) * np.eye(len(A)) if _is_near_identity(A) else A
    basis, block, threshold = np.zeros((len(A), 0)), B, tol
    while basis.shape[1] < len(A) and block.size:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, sizes, _ = np.linalg.svd(block, full_matrices=False)
        new = U[:, sizes > threshold][:, : len(A) - basis.shape[1]]
        basis, block, threshold = np.hstack([basis, new]), A @ new, max(tol * magnitude(A), 10 * EPS * tol)
    return basis


def _is_near_identity(A: Array) -> bool:
    """Finely sampled systems keep their dynamics in A - I."""
    return 1e-6 * len(A) ** 0.5 < magnitude(A - np.eye(len(A))) < 0.1


def _connected(G: Realization) -> Realization:
    """Without the states that the pattern of zeros cuts off from all inputs or all outputs. This is exact."""
    keep = np.ones(len(G.A), bool)
    for links, marked in ((G.A != 0, G.B.any(axis=1)), (G.A.T != 0, G.C.any(axis=0))):
        fresh = marked
        while fresh.any():
            fresh = links[:, fresh].any(axis=1) & ~marked
            marked = marked | fresh
        keep &= marked
    return Realization(G.A[keep][:, keep], G.B[keep], G.C[:, keep], G.D)


def minimal(G: Realization, tol: float = MINIMAL_TOLERANCE) -> Realization:
    """Without unreachable and unobservable states. A minimal system keeps its coordinates."""
    G = _connected(G)
    H, _, inputs, outputs = equilibrated(G)
    for _ in range(2):
        basis = _reachable_basis(H.A, H.B, tol)
        H = (H.transformed(basis.T, basis) if basis.shape[1] < len(H.A) else H).T
    if len(H.A) == len(G.A):
        return G
    return Realization(H.A, H.B / inputs, H.C / outputs[:, None], G.D)


def unreachable_modes(
    A: Array, B: Array, discrete: bool, tol: float, band: float | None = None
) -> list[tuple[complex, Array]]:
    """Modes that the unit-sized B does not reach (Hautus' test), each with the directions that would reach it.

    Tested are the modes that are not stable, the worst first, or else those within a relative `band` of the boundary.
    """
    size = magnitude(A - discrete * np.eye(len(A))) or 1.0
    margin = 16 * EPS * max(size, discrete) + (band or 0) * size

    def is_suspect(real: float, imaginary: float) -> bool:
        return bool(
            -margin <= instability(np.array(complex(real, imaginary)), discrete) <= (margin if band else np.inf)
        )

    if len(A) == 0:
        return []
    try:
        T, U, count = scipy.linalg.schur(A.T, sort=is_suspect)
    except scipy.linalg.LinAlgError:  # a mode crossed the margin while being reordered
        (T, U), count = scipy.linalg.schur(A.T), len(A)
    T, U = T[:count, :count].T, U[:, :count]
    modes = np.array([mode for mode in np.linalg.eigvals(T) if mode.imag >= 0 and is_suspect(mode.real, mode.imag)])
    order = np.argsort(abs(instability(modes, discrete)) if band else -instability(modes, discrete))
    found = []
    for mode in modes[order[: 10 + _HAUTUS_WORK // max(count, 1) ** 3]]:
        left, sizes, _ = np.linalg.svd(np.hstack([(T - mode * np.eye(count)) / size, U.T @ B]), full_matrices=False)
        if sizes[-1] <= tol:
            directions = U @ left[:, sizes <= tol]
            found.append((complex(mode), np.hstack([directions.real, directions.imag])))
    return found


def mode_text(mode: complex, size: float) -> str:
    real, imaginary = (0.0 if abs(part) < 1e-7 * size else part for part in (mode.real, mode.imag))
    return f"{real:.6g}" + (f" +/- {imaginary:.6g}j" if imaginary else "")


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
