"""Lower bounds at single frequencies: a Delta of size 1 for which M Delta has a large real eigenvalue.

An eigenvalue of M Delta is homogeneous in Delta, so it equals its own linearisation, the sum of tr(slope_k block_k).
With the eigenvectors x and y, scaled to y* x = 1, slope_k is the diagonal block of x y* M that faces block k. Each step
maximises the real part of that sum, under the condition that its imaginary part is zero. For complex blocks this is the
power iteration of Packard, Fan and Doyle (1988). With real blocks the steps are damped, as in the method of Frank and
Wolfe, and a few Newton steps then make the eigenvalue real.

The iteration need not converge. So it takes a fixed number of steps, and keeps the best point at which the eigenvalue
was real. M and every block are stacks, with an entry for each frequency.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, adjoint
from .structure import DeltaStructure

_POWER_STEPS = 12
_DAMPED_STEPS = 16
# So many damped steps go all the way. Step k after those goes the fraction _FULL_STEPS / k.
_FULL_STEPS = 3
_NEWTON_STEPS = 5
# A Newton step moves no real block, and turns no complex one, by more than this.
_MAX_NEWTON_MOVE = 0.5
# A real block at its bound takes part in a Newton step with these weights, if it would move inwards or outwards.
_INWARD_WEIGHT = 0.02
_OUTWARD_WEIGHT = 1e-4
_INVERSE_ITERATIONS = 2
# Inverse iteration shifts by the expected eigenvalue plus this multiple of the matrix's norm, to avoid a zero pivot.
_SHIFT_OFFSET = 1e-13 + 1e-13j
# An eigenvalue counts as real, and a vector as its eigenvector, to within this relative tolerance.
_EIGENPAIR_TOLERANCE = 1e-10
# This is added to a divisor that may be zero.
_TINY = 1e-300


class Attained(NamedTuple):
    """At each frequency I - M Delta / value is singular, unless the value is 0."""

    value: Array
    blocks: list[Array]


class _Eigenpair(NamedTuple):
    value: Array
    right: Array
    left: Array
    is_accurate: Array


def power_iteration(M: Array, structure: DeltaStructure, blocks: list[Array], level: Array) -> Attained:
    """Improve these blocks. With real blocks among them, it follows the eigenvalue nearest to the expected `level`."""
    if structure.has_real:
        ascent_steps, final_steps = _DAMPED_STEPS, _NEWTON_STEPS
    else:
        ascent_steps, final_steps = _POWER_STEPS, 1
    value, right = _first_eigenpair(M, structure, blocks, level)
    left = right
    best = Attained(np.zeros(len(M)), blocks)

    for step in range(ascent_steps + final_steps + 1):
        value, right, left, is_accurate = _inverse_iteration(M @ structure.assemble(blocks), value, right, left)
        if not structure.has_real:
            # Complex blocks can all be turned together, which makes the eigenvalue real and positive.
            turn = np.exp(-1j * np.angle(value))[:, None, None]
            blocks = [block * turn for block in blocks]
            value = abs(value) + 0j
        best = _keep_better(best, blocks, value, is_accurate)

        overlap = (right.conj() * left).sum(axis=1, keepdims=True) + _TINY
        slopes = structure.slopes(right, _times(adjoint(M), left) / overlap)
        if step < ascent_steps:
            blocks = _ascent_step(structure, blocks, slopes, step)
        elif structure.has_real:
            blocks = _newton_step(structure, blocks, slopes, value.imag)
        # The linearisation predicts the next eigenvalue.
        value = np.sum([_trace(slope @ block) for slope, block in zip(slopes, blocks)], axis=0)
    return best


def starting_blocks(M: Array, structure: DeltaStructure, w: Array, level: Array) -> list[Array]:
    """Blocks of size at most 1 for which Delta M w comes near to level * w."""
    z = _times(M, w)
    slopes = structure.slopes(z, w * level[:, None])
    blocks = []
    for part, slope, channels in zip(structure.parts, slopes, structure.z):
        if part.real:
            least_squares = slope.real / ((abs(z[..., channels]) ** 2).sum(axis=-2, keepdims=True) + _TINY)
            blocks.append(np.clip(least_squares, -1, 1) + 0j)
        else:
            blocks.append(best_complex_block(slope)[0])
    return blocks


def best_complex_block(slope: Array) -> tuple[Array, Array]:
    """The block of size 1 and rank 1 that makes tr(slope block) largest, and that trace."""
    if slope.shape[-2:] == (1, 1):
        return np.exp(-1j * np.angle(slope)), abs(slope[..., 0, 0])
    U, sizes, V = np.linalg.svd(slope, full_matrices=False)
    return adjoint(U[..., :1] @ V[..., :1, :]), sizes[..., 0]


def _first_eigenpair(M: Array, structure: DeltaStructure, blocks: list[Array], level: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eig(M @ structure.assemble(blocks))
    chosen = abs(values - level[:, None]).argmin(axis=1) if structure.has_real else abs(values).argmax(axis=1)
    each = np.arange(len(M))
    return values[each, chosen], vectors[each, :, chosen]


def _inverse_iteration(A: Array, value: Array, right: Array, left: Array) -> _Eigenpair:
    """The eigenvalue of A near `value`, with its right and left eigenvectors, from guesses of all three."""
    I = np.eye(A.shape[1])
    size = np.linalg.norm(A, axis=(1, 2))
    shift = value + _SHIFT_OFFSET * size + 1e-100
    shifted = A - shift[:, None, None] * I
    # Beside a defective eigenvalue, a small shift can leave a pivot that is exactly zero. The guesses then stay as
    # they are, and the residual decides whether they are good.
    shifted[np.linalg.slogdet(shifted)[0] == 0] = I
    inverse = np.linalg.inv(shifted) * abs(shift)[:, None, None]
    for _ in range(_INVERSE_ITERATIONS):
        right = _normalise(_times(inverse, right))
        left = _normalise((left.conj()[:, None] @ inverse)[:, 0].conj())

    image = _times(A, right)
    value = (left.conj() * image).sum(axis=1) / ((left.conj() * right).sum(axis=1) + _TINY)
    # No eigenvalue exceeds the norm. A quotient far above it comes from vectors that are nearly orthogonal.
    value = np.where(abs(value) <= 2 * size, value, 0)
    residual = np.linalg.norm(image - value[:, None] * right, axis=1)
    return _Eigenpair(value, right, left, residual <= _EIGENPAIR_TOLERANCE * abs(value))


def _keep_better(best: Attained, blocks: list[Array], eigenvalue: Array, is_accurate: Array) -> Attained:
    """Take these blocks, scaled to the size 1, wherever their eigenvalue is real and beats the best so far."""
    # The Frobenius norm is never below the largest singular value, and equals it for our blocks, which have rank 1.
    size = np.max([np.linalg.norm(block, axis=(1, 2)) for block in blocks], axis=0) + _TINY
    is_real = abs(eigenvalue.imag) <= _EIGENPAIR_TOLERANCE * abs(eigenvalue)
    value = np.where(is_accurate & is_real, eigenvalue.real / size, 0)
    is_better = (abs(value) > best.value)[:, None, None]
    signed_size = np.where(value < 0, -size, size)[:, None, None]
    kept = [np.where(is_better, new / signed_size, old) for new, old in zip(blocks, best.blocks)]
    return Attained(np.maximum(abs(value), best.value), kept)


def _ascent_step(structure: DeltaStructure, blocks: list[Array], slopes: list[Array], step: int) -> list[Array]:
    """Move towards the blocks that are best for the linearised eigenvalue."""
    if not structure.has_real:
        return [best_complex_block(slope)[0] for slope in slopes]
    fraction = min(1.0, _FULL_STEPS / (step + 1))
    moved = []
    for part, old, target in zip(structure.parts, blocks, _best_mixed_blocks(structure, slopes)):
        blend = old + fraction * (target - old)
        if part.real:
            moved.append(blend)
        elif fraction == 1:
            moved.append(target)
        else:
            # This is the block of size 1 and rank 1 that is nearest to the blend.
            moved.append(best_complex_block(adjoint(blend))[0])
    return moved


def _best_mixed_blocks(structure: DeltaStructure, slopes: list[Array]) -> list[Array]:
    """The blocks that maximise the real part of the sum of tr(slope block), while its imaginary part is zero.

    By duality there is an angle theta for which each block alone maximises Re exp(-j theta) tr(slope block). So a real
    block is the sign of Re exp(-j theta) slope, and a complex block is the one for theta = 0, turned by theta.
    """
    real_slopes = np.column_stack([slope[:, 0, 0] for part, slope in zip(structure.parts, slopes) if part.real])
    unturned = [best_complex_block(slope) for part, slope in zip(structure.parts, slopes) if not part.real]
    complex_total = np.sum([trace for _, trace in unturned] + [np.zeros(len(real_slopes))], axis=0)
    theta, values = _solve_dual(real_slopes, complex_total)
    real_blocks = (value[:, None, None] + 0j for value in values.T)
    complex_blocks = (block * np.exp(1j * theta)[:, None, None] for block, _ in unturned)
    return [next(real_blocks) if part.real else next(complex_blocks) for part in structure.parts]


def _solve_dual(slopes: Array, complex_total: Array) -> tuple[Array, Array]:
    """The angle theta, and the values d of the real blocks, that solve Im(slopes) d + complex_total sin(theta) = 0.

    The angles at which a real block changes its sign cut [-pi/2, pi/2] into sectors. The left side rises with theta,
    and jumps at the edge of each sector. So the root lies within one sector, or at the jump before it. At a jump, the
    block that changes its sign there takes the value between -1 and 1 that solves the equation.
    """
    count, reals = slopes.shape
    each = np.arange(count)
    switches = np.sort(np.mod(np.angle(slopes), np.pi), axis=1)
    edges = np.pad(switches, ((0, 0), (1, 1)), constant_values=(0, np.pi)) - np.pi / 2
    starts, ends = edges[:, :-1], edges[:, 1:]

    # The axes of `signs` are the frequency, the sector and the block.
    turn_to_middle = np.exp(-0.5j * (ends + starts))
    signs = np.where((turn_to_middle[:, :, None] * slopes[:, None]).real < 0, -1.0, 1.0)
    real_total = (signs @ slopes.imag[:, :, None])[..., 0]

    is_past_root = real_total + complex_total[:, None] * np.sin(ends) >= 0
    sector = np.where(is_past_root.any(axis=1), is_past_root.argmax(axis=1), reals)
    sine = np.clip(-real_total[each, sector] / (complex_total + _TINY), -1, 1)
    theta = np.clip(np.arcsin(sine), starts[each, sector], ends[each, sector])

    # If the left side is still positive, theta is at the start of its sector, and a part of the jump is undone.
    excess = real_total[each, sector] + complex_total * np.sin(theta)
    previous = np.maximum(sector - 1, 0)
    jump = real_total[each, sector] - real_total[each, previous]
    undone = np.clip(excess / (jump + _TINY), 0, 1)[:, None]
    return theta, signs[each, sector] + undone * (signs[each, previous] - signs[each, sector])


def _newton_step(structure: DeltaStructure, blocks: list[Array], slopes: list[Array], error: Array) -> list[Array]:
    """The shortest step, in a weighted norm, that removes the imaginary part `error` of the linearised eigenvalue.

    It turns the complex blocks and moves the real ones. Among those, it prefers the ones that are far from their
    bounds.
    """
    rates = []  # of the imaginary part, for a move of each block
    weights = []
    for part, block, slope in zip(structure.parts, blocks, slopes):
        if part.real:
            rate = slope[:, 0, 0].imag
            moves_inwards = rate * error * block[:, 0, 0].real > 0
            room = np.maximum(1 - abs(block[:, 0, 0]), 0)
            rates.append(rate)
            weights.append(room + np.where(moves_inwards, _INWARD_WEIGHT, _OUTWARD_WEIGHT))
        else:
            rates.append(_trace(slope @ block).real)
            weights.append(np.ones(len(error)))
    moves = np.multiply(weights, rates) * -error / (np.multiply(weights, np.square(rates)).sum(axis=0) + _TINY)
    moves = moves / np.maximum(abs(moves).max(axis=0) / _MAX_NEWTON_MOVE, 1)
    # A real block may end beyond 1. `_keep_better` scales all blocks back.
    return [
        block + move if part.real else block * np.exp(1j * move)
        for part, block, move in zip(structure.parts, blocks, moves[:, :, None, None])
    ]


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _trace(matrices: Array) -> Array:
    return np.trace(matrices, axis1=1, axis2=2)


def _normalise(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
