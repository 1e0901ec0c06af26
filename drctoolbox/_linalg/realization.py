"""The matrices (A, B, C, D) of a system, and the formulas that connect and transform them.

The formulas for connections also take an A that is not square.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from .._interface.errors import DrcValueError
from .arrays import EPS, Array, block_diagonal, is_singular, magnitude, power_of_two


class Realization(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array

    @property
    def T(self) -> Realization:
        return Realization(self.A.T, self.C.T, self.B.T, self.D.T)

    def select(self, outputs: Any = slice(None), inputs: Any = slice(None)) -> Realization:
        return Realization(self.A, self.B[:, inputs], self.C[outputs], self.D[outputs][:, inputs])

    def after(self, gain: Array) -> Realization:
        """The system with a static gain at its input."""
        return Realization(self.A, self.B @ gain, self.C, self.D @ gain)

    def before(self, gain: Array) -> Realization:
        """The system with a static gain at its output."""
        return Realization(self.A, self.B, gain @ self.C, gain @ self.D)

    def transformed(self, left: Array, right: Array) -> Realization:
        """The system in the state `left` x, where left right = I."""
        return Realization(left @ self.A @ right, left @ self.B, self.C @ right, self.D)


def system_matrix(G: Realization) -> Array:
    """[[A, B], [C, D]]."""
    return np.concatenate([np.concatenate([G.A, G.B], axis=1), np.concatenate([G.C, G.D], axis=1)])


def partitioned(M: Array, states: int) -> Realization:
    """The inverse of `system_matrix`."""
    return Realization(M[:states, :states], M[:states, states:], M[states:, :states], M[states:, states:])


def static(D: Array) -> Realization:
    return Realization(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)


def stacked(*systems: Realization) -> Realization:
    """The systems side by side, unconnected."""
    return Realization(*(block_diagonal(*matrices) for matrices in zip(*systems)))


def product(G: Realization, H: Realization) -> Realization:
    """G H: the signal passes H first. G's states come first."""
    A = block_diagonal(G.A, H.A)
    A[: len(G.A), G.A.shape[1] :] = G.B @ H.C
    return Realization(A, np.vstack([G.B @ H.D, H.B]), np.hstack([G.C, G.D @ H.C]), G.D @ H.D)


def total(G: Realization, H: Realization) -> Realization:
    return Realization(block_diagonal(G.A, H.A), np.vstack([G.B, H.B]), np.hstack([G.C, H.C]), G.D + H.D)


def inverse(G: Realization) -> Realization:
    """The inverse of a system with an invertible D."""
    D = np.linalg.inv(G.D)
    return Realization(G.A - G.B @ D @ G.C, G.B @ D, -D @ G.C, D)


def wired(G: Realization, gain: Array) -> Realization:
    """The loop in which G's input is r + `gain` times its output, from r to that output."""
    I = np.eye(len(G.D))
    loop = I - G.D @ gain
    if is_singular(loop, I + abs(G.D) @ abs(gain)):
        raise DrcValueError(
            "the loop is ill posed: its direct feedthroughs form an algebraic loop with gain 1. Check the sign of the "
            "feedback, or add a fast pole to one of the systems"
        )
    C, D = np.hsplit(np.linalg.solve(loop, np.hstack([G.C, G.D])), [G.A.shape[1]])
    return Realization(G.A + G.B @ (gain @ C), G.B + G.B @ (gain @ D), C, D)


def interconnected(G: Realization, internal: Array, external: Array, seen: Array, passed: Array) -> Realization:
    """G's input is internal y + external r, and the result's output is seen y + passed r."""
    result = wired(G, internal).after(external).before(seen)
    return result._replace(D=result.D + passed)


def star(P: Realization, K: Realization, nu: int, ny: int) -> Realization:
    """Redheffer's star product: P's last ny outputs feed K's first inputs, and K's first nu outputs return."""
    (p, m), both = P.D.shape, stacked(P, K)
    gain = np.zeros(both.D.T.shape)
    gain[m - nu : m, p : p + nu], gain[m : m + ny, p - ny : p] = np.eye(nu), np.eye(ny)
    return wired(both, gain).select(np.r_[: p - ny, p + nu : len(both.D)], np.r_[: m - nu, m + ny : len(gain)])


def first_states(G: Realization, k: int) -> Realization:
    return Realization(G.A[:k, :k], G.B[:k], G.C[:, :k], G.D)


def residualised(G: Realization, k: int, discrete: bool) -> Realization:
    """With the states after the first k at rest, which keeps the DC gain. Raises LinAlgError if they have no rest."""
    A, B, C, _ = G
    rest = np.linalg.solve(discrete * np.eye(len(A) - k) - A[k:, k:], np.hstack([A[k:, :k], B[k:]]))
    return partitioned(system_matrix(first_states(G, k)) + np.vstack([A[:k, k:], C[:, k:]]) @ rest, k)


def perturb_last_bits(G: Realization, seed: int = 0) -> Realization:
    """Changed in the last bits. What that does to a result shows how far rounding can be trusted."""
    rng = np.random.default_rng(seed)
    return Realization(*(M * (1 + EPS * rng.choice([-2, -1, 1, 2], M.shape)) for M in G))


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two d such that the states x / d are driven and seen about equally."""
    n = len(A)
    if n == 0:
        return np.ones(0)
    M = np.zeros((n + 1, n + 1))
    M[:n, :n] = A
    np.fill_diagonal(M, 0)
    M[:n, n], M[n, :n] = np.hypot.reduce(B, axis=1, initial=0), np.hypot.reduce(C, axis=0, initial=0)
    scales = scipy.linalg.lapack.dgebal(M, scale=1, permute=0)[3]
    return scales[:n] / scales[n]


def matrix_scales(A: Array) -> Array:
    """As `state_scales`, for a matrix with no inputs or outputs."""
    return state_scales(A, A[:, :0], A[:0])


def rescaled(G: Realization, d: Array) -> Realization:
    return Realization(G.A / d[:, None] * d, G.B / d[:, None], G.C * d, G.D)


def balanced(G: Realization) -> Realization:
    """The same system, exactly, in well-scaled states."""
    return rescaled(G, state_scales(G.A, G.B, G.C))


def equilibrated(G: Realization, shift: float = 0.0) -> tuple[Realization, Array, Array, Array]:
    """Scale states, inputs and outputs together, whatever their units were.

    Returns the system with unit columns in B and unit rows in C, and the scales: x = states x_new,
    u = inputs u_new, y_new = outputs y. A - shift I sets how much B and C count against the dynamics.
    """
    states = np.ones(len(G.A))
    for _ in range(8):
        inputs, outputs = 1 / power_of_two(np.linalg.norm(G.B, axis=0)), 1 / power_of_two(np.linalg.norm(G.C, axis=1))
        rate = magnitude(G.A - shift * np.eye(len(G.A))) / max(len(G.A), 1) ** 0.5 or 1.0
        d = state_scales(G.A, rate * G.B * inputs, rate * outputs[:, None] * G.C)
        if d.max(initial=1) <= 2 * d.min(initial=1):
            break
        G, states = rescaled(G, d), states * d
    return G.after(np.diag(inputs)).before(np.diag(outputs)), states, inputs, outputs


def central_frequency(A: Array, poles: Array | None = None, default: float = 1.0) -> float:
    """A frequency in the middle of the poles' range and away from each of them, for the bilinear map."""
    poles = np.linalg.eigvals(A) if poles is None else poles
    d = matrix_scales(A)
    size, sizes = magnitude(A / d[:, None] * d), abs(poles)
    # Rounding gives a chain of integrators small poles, which say nothing about its time scale.
    if sizes.max(initial=0) <= 1e-4 * size:
        return size or default
    return typical_frequency(np.array([sizes[sizes > 1e-7 * sizes.max()].min(), sizes.max()]), poles)


def typical_frequency(roots: Array, avoided: Array) -> float:
    """Near the geometric mean of the sizes of some nonzero roots, and clear of the `avoided` points."""
    candidates = np.exp(np.log(abs(roots)).mean()) * np.array([1, 1.7, 0.6, 2.9, 0.35])
    clearance = (abs(candidates[:, None] - avoided) / candidates[:, None]).min(axis=1)
    return float(candidates[np.argmax(np.minimum(clearance, 0.5))])


def to_circle(G: Realization, a: float) -> Realization:
    """Substitute s = a (z - 1) / (z + 1). Gramians and Riccati solutions stay the same."""
    I = np.eye(len(G.A))
    M = np.linalg.inv(a * I - G.A)
    return Realization(I + 2 * M @ G.A, (2 * a) ** 0.5 * M @ G.B, (2 * a) ** 0.5 * G.C @ M, G.D + G.C @ M @ G.B)


def to_axis(G: Realization, a: float) -> Realization:
    """The inverse of `to_circle`."""
    I = np.eye(len(G.A))
    M = np.linalg.inv(I + G.A)
    return Realization(a * M @ (G.A - I), (2 * a) ** 0.5 * M @ G.B, (2 * a) ** 0.5 * G.C @ M, G.D - G.C @ M @ G.B)


def instability(poles: Array, discrete: bool) -> Array:
    """How far each pole lies beyond the stability boundary; negative inside."""
    return abs(poles) - 1 if discrete else poles.real


def boundary_tolerance(poles: Array, discrete: bool) -> float:
    """Poles closer than this to the stability boundary cannot be told from poles on it."""
    return 16 * EPS * (1.0 if discrete else float(abs(poles).max(initial=0)))


def are_stable(poles: Array, discrete: bool) -> bool:
    return bool((instability(poles, discrete) < -boundary_tolerance(poles, discrete)).all())
