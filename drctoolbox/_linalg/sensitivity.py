"""Gradients of a loop's mean square output with respect to its matrix [[A, B], [C, D]], for a fixed disturbance.

With the costate p, for which p(t) = A' p(t+1) + C' z(t), each is 2 E [p(t+1); z] [x; w]' (Bryson and Ho, Applied
Optimal Control, chapter 2). By Danskin's theorem, the gradient of a worst case is that at the worst disturbance.
"""

from __future__ import annotations

import numpy as np

from .arrays import Array, adjoint, block_diagonal
from .realization import Realization, system_matrix


def white_gradient(T: Realization, discrete: bool, observed: Array, driven: Array, cov: Array) -> Array:
    """The gradient for white noise of covariance `cov`, from T's Gramians. In continuous time D counts as fixed."""
    A, B, C, D = T
    if discrete:
        return 2 * system_matrix(Realization(observed @ A @ driven, observed @ B @ cov, C @ driven, D @ cov))
    return 2 * system_matrix(Realization(observed @ driven, observed @ B @ cov, C @ driven, 0 * D))


def line_signals(T: Realization, discrete: bool, frequency: float) -> tuple[Array, Array]:
    """[R* C'; I] and [R B; I], with the resolvent R. A change dM of T's matrix changes T by left* dM right."""
    A, B, C, D = T
    if frequency == np.inf:
        costate, state = 0 * C.T, 0 * B
    else:
        shifted = (np.exp(1j * frequency) if discrete else 1j * frequency) * np.eye(len(A)) - A
        costate, state = np.linalg.solve(adjoint(shifted), C.T), np.linalg.solve(shifted, B)
    return np.concatenate([costate, np.eye(len(D))]), np.concatenate([state, np.eye(D.shape[1])])


def line_gradient(T: Realization, discrete: bool, frequency: float, power: Array | None = None) -> Array:
    """The gradient for a sinusoid with this power matrix, by default that of the `strongest_input`."""
    left, right = line_signals(T, discrete, frequency)
    value = np.concatenate([T.C, T.D], axis=1) @ right
    return 2 * (left @ value @ (strongest_input(value) if power is None else power) @ adjoint(right)).real


def strongest_input(value: Array) -> Array:
    """The power matrix of trace 1 that this gain amplifies most."""
    direction = np.linalg.svd(value, full_matrices=False)[2][:1]
    return adjoint(direction) @ direction


def from_circle(gradient: Array, T: Realization, a: float) -> Array:
    """The gradient for T, from that for ``to_circle(T, a)``, by the chain rule."""
    n = len(T.A)
    M = np.linalg.inv(a * np.eye(n) - T.A)
    left, right = (block_diagonal((2 * a) ** 0.5 * M, np.eye(size)) for size in T.D.shape)
    left[n:, :n], right[:n, n:] = T.C @ M, M @ T.B
    return left.T @ gradient @ right.T
