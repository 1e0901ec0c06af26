"""Lower bounds at single frequencies: a Delta of size 1 for which M Delta has a large real eigenvalue.

The eigenvalue is homogeneous in Delta, so its linearisation is exact at the current point. Each step maximises the real
part of that linearisation where its imaginary part is zero. For complex blocks this is the power iteration of Packard,
Fan and Doyle (1988); for real ones its steps are damped, as in the method of Frank and Wolfe.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, adjoint
from .structure import DeltaStructure

_POWER_STEPS, _DAMPED_STEPS, _CORRECTIONS = 12, 16, 5
# An eigenvalue counts as real, and a vector as its eigenvector, to within this share.
_EXACT = 1e-10
_TINY = 1e-300


class Attained(NamedTuple):
    """Per frequency, I - M Delta / value is singular, unless the value is 0."""

    value: Array
    blocks: list[Array]


def aligned(slope: Array) -> tuple[Array, Array]:
    """The block of size 1 and rank 1 that makes tr(slope block) largest, and that trace."""
    if slope.shape[-2:] == (1, 1):
        return np.exp(-1j * np.angle(slope)), abs(slope[..., 0, 0])
    U, sizes, V = np.linalg.svd(slope, full_matrices=False)
    return adjoint(U[..., :1] @ V[..., :1, :]), sizes[..., 0]


def through(structure: DeltaStructure, z: Array, w: Array) -> list[Array]:
    """Blocks of size at most 1 that come near to w = Delta z, in direction."""
    blocks = []
    for part, slope, own in zip(structure.parts, structure.slopes(z, w), structure.z):
        blocks.append(
            slope.real / ((abs(z[..., own]) ** 2).sum(axis=-2, keepdims=True) + _TINY)
            if part.real
            else aligned(slope)[0]
        )
    return [np.clip(block, -1, 1) + 0j if part.real else block for part, block in zip(structure.parts, blocks)]


def attained(M: Array, structure: DeltaStructure, blocks: list[Array], level: Array) -> Attained:
    """From these blocks. It follows the eigenvalue that is nearest to the `level` expected."""
    values, vectors = np.linalg.eig(M @ structure.assembled(blocks))
    k = (abs(values - level[:, None]) if structure.has_real else -abs(values)).argmin(axis=1)
    value, z = values[np.arange(len(M)), k], vectors[np.arange(len(M)), :, k]
    y, best = z, Attained(np.zeros(len(M)), blocks)
    steps = _DAMPED_STEPS if structure.has_real else _POWER_STEPS
    for step in range(steps + (_CORRECTIONS if structure.has_real else 1) + 1):
        value, z, y, is_exact = _refined(M @ structure.assembled(blocks), value, z, y)
        if not structure.has_real:
            blocks, value = [block * np.exp(-1j * np.angle(value))[:, None, None] for block in blocks], abs(value) + 0j
        size = np.max([np.linalg.norm(block, axis=(1, 2)) for block in blocks], axis=0) + _TINY  # each has rank 1
        found = np.where(is_exact & (abs(value.imag) <= _EXACT * abs(value)), value.real / size, 0)
        better = (abs(found) > best.value)[:, None, None]
        signed = (np.where(found < 0, -size, size))[:, None, None]
        best = Attained(
            np.maximum(abs(found), best.value),
            [np.where(better, new / signed, old) for new, old in zip(blocks, best.blocks)],
        )
        slopes = structure.slopes(
            z, (adjoint(M) @ y[..., None])[..., 0] / ((z.conj() * y).sum(axis=1, keepdims=True) + _TINY)
        )
        if step < steps:
            share = min(1.0, 3 / (step + 1)) if structure.has_real else 1.0
            aims = _best_linear(structure, slopes)
            blocks = [
                old + share * (aim - old) if part.real else _turned(old, aim, share)
                for part, old, aim in zip(structure.parts, blocks, aims)
            ]
        elif structure.has_real:
            blocks = _corrected(structure, blocks, slopes, value.imag)
        value = np.sum([np.trace(slope @ block, axis1=1, axis2=2) for slope, block in zip(slopes, blocks)], axis=0)
    return best


def _turned(old: Array, aim: Array, share: float) -> Array:
    """The nearest block of size 1 and rank 1 to the blend."""
    return aim if share == 1 else aligned(adjoint(old + share * (aim - old)))[0]


def _refined(A: Array, value: Array, z: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    """Inverse iteration for the right and left eigenvectors. Also whether the pair is exact."""
    size = np.linalg.norm(A, axis=(1, 2))
    shift = value + (1e-13 + 1e-13j) * size + 1e-100
    shifted = A - shift[:, None, None] * np.eye(A.shape[1])
    # Beside a defective eigenvalue, a small shift can leave a pivot that is exactly zero.
    shifted[np.linalg.slogdet(shifted)[0] == 0] = np.eye(A.shape[1])
    inverse = np.linalg.inv(shifted) * (abs(shift)[:, None, None])
    for _ in range(2):
        z, y = (inverse @ z[..., None])[..., 0], (y.conj()[:, None] @ inverse)[:, 0].conj()
        z, y = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (z, y))
    image = (A @ z[..., None])[..., 0]
    value = (y.conj() * image).sum(axis=1) / ((y.conj() * z).sum(axis=1) + _TINY)
    value = np.where(abs(value) <= 2 * size, value, 0)
    return value, z, y, np.linalg.norm(image - value[:, None] * z, axis=1) <= _EXACT * abs(value)


def _best_linear(structure: DeltaStructure, slopes: list[Array]) -> list[Array]:
    """Maximise Re sum tr(g block) where the imaginary part is zero.

    By duality each block is the best for exp(-j theta) g. The imaginary part rises with theta, and jumps where a real
    block changes sign. So the root lies within one sector of theta, or at the jump before it.
    """
    real = [part.real for part in structure.parts]
    turned = [aligned(slope) for slope, is_real in zip(slopes, real) if not is_real]
    if not structure.has_real:
        return [block for block, _ in turned]
    g = np.column_stack([slope[:, 0, 0] for slope, is_real in zip(slopes, real) if is_real])
    power, rows = np.sum([size for _, size in turned] + [0 * g.real[:, 0]], axis=0), np.arange(len(g))
    edges = (
        np.pad(np.sort(np.mod(np.angle(g), np.pi), axis=1), ((0, 0), (1, 1)), constant_values=(0, np.pi)) - np.pi / 2
    )
    signs = np.where((np.exp(-0.5j * (edges[:, 1:] + edges[:, :-1]))[:, :, None] * g[:, None]).real < 0, -1.0, 1.0)
    own = (signs @ g.imag[:, :, None])[..., 0]
    is_past = own + power[:, None] * np.sin(edges[:, 1:]) >= 0
    k = np.where(is_past.any(axis=1), is_past.argmax(axis=1), len(g.T))
    theta = np.clip(np.arcsin(np.clip(-own[rows, k] / (power + _TINY), -1, 1)), edges[rows, k], edges[rows, k + 1])
    excess, before = own[rows, k] + power * np.sin(theta), np.maximum(k - 1, 0)
    back = np.clip(excess / (own[rows, k] - own[rows, before] + _TINY), 0, 1)[:, None]
    reals = iter((signs[rows, k] + back * (signs[rows, before] - signs[rows, k])).T)
    others = (block * np.exp(1j * theta)[:, None, None] for block, _ in turned)
    return [next(reals)[:, None, None] + 0j if is_real else next(others) for is_real in real]


def _corrected(structure: DeltaStructure, blocks: list[Array], slopes: list[Array], error: Array) -> list[Array]:
    """Newton's step to a real eigenvalue. It turns the complex blocks, and prefers real ones off their bounds."""
    rates, room = [], []
    for part, block, slope in zip(structure.parts, blocks, slopes):
        rates.append(slope[:, 0, 0].imag if part.real else np.trace(slope @ block, axis1=1, axis2=2).real)
        inwards = rates[-1] * error * block[:, 0, 0].real > 0
        room.append(
            np.maximum(1 - abs(block[:, 0, 0]), 0) + np.where(inwards, 0.02, 1e-4) if part.real else 1 + 0 * error
        )
    moves = np.multiply(room, rates) * -error / ((np.multiply(room, np.square(rates))).sum(axis=0) + _TINY)
    moves = (moves / np.maximum(abs(moves).max(axis=0) / 0.5, 1))[:, :, None, None]
    return [
        block + move if part.real else block * np.exp(1j * move)
        for part, block, move in zip(structure.parts, blocks, moves)
    ]
