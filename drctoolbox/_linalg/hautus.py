"""Modes that an input does not reach."""

import numpy as np
import scipy

from .arrays import EPS, Array, magnitude
from .realization import instability

# Each Hautus test is cubic in the number of suspect modes; this budget keeps all of them together cubic too.
_HAUTUS_WORK = 10**7


def unreachable_modes(
    A: Array, B: Array, discrete: bool, tol: float, band: float | None = None, size: float | None = None
) -> list[tuple[complex, Array]]:
    """Modes that the unit-sized B does not reach (Hautus' test), each with the directions that would reach it.

    Tested are the modes that are not stable, the worst first, or else those within a relative `band` of the boundary.
    Both tolerances are relative to `size`, which is by default A's own.
    """
    if len(A) == 0:
        return []
    origin = 1.0 if discrete else 0.0
    own_size = magnitude(A - origin * np.eye(len(A))) or 1.0
    size = size or own_size
    margin = 16 * EPS * max(own_size, origin) + (band or 0) * size
    max_instability = margin if band else np.inf

    def is_suspect(real: float, imaginary: float) -> bool:
        return bool(-margin <= instability(np.array(complex(real, imaginary)), discrete) <= max_instability)

    # The test needs only the left invariant subspace U of the suspect modes, on which A acts as T.
    try:
        T, U, count = scipy.linalg.schur(A.T, sort=is_suspect)
    except scipy.linalg.LinAlgError:  # a mode crossed the margin while being reordered
        T, U = scipy.linalg.schur(A.T)
        count = len(A)
    T = T[:count, :count].T
    U = U[:, :count]
    modes = np.array([mode for mode in np.linalg.eigvals(T) if mode.imag >= 0 and is_suspect(mode.real, mode.imag)])
    beyond_boundary = instability(modes, discrete)
    order = np.argsort(abs(beyond_boundary) if band else -beyond_boundary)
    max_tests = 10 + _HAUTUS_WORK // max(count, 1) ** 3
    found = []
    for mode in modes[order[:max_tests]]:
        hautus_matrix = np.hstack([(T - mode * np.eye(count)) / size, U.T @ B])
        left, singular_values, _ = np.linalg.svd(hautus_matrix, full_matrices=False)
        if singular_values[-1] <= tol:
            directions = U @ left[:, singular_values <= tol]
            found.append((complex(mode), np.hstack([directions.real, directions.imag])))
    return found


def mode_text(mode: complex, size: float) -> str:
    """The mode as a message shows it. A part far below `size` is a rounding error, and is shown as 0."""
    real, imaginary = (0.0 if abs(part) < 1e-7 * size else part for part in (mode.real, mode.imag))
    return f"{real:.6g}" + (f" +/- {imaginary:.6g}j" if imaginary else "")
