"""Lower bounds over all frequencies: local searches over the perturbation and the frequency together."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from .._linalg.arrays import Array, adjoint
from .covering import Axis
from .lower import aligned
from .structure import DeltaStructure

# The search turns the complex blocks as a whole. Between so many rounds of it, they are aligned afresh.
_ROUNDS, _STEPS = 3, 60
# In the logarithm of the frequency: the step of the difference quotient, and how far one round may go.
_STEP, _REACH = 1e-7, 3.0
_REAL = 1e-9


class Perturbation(NamedTuple):
    """Blocks of size at most 1, and what they attain at that frequency."""

    value: float
    frequency: float
    blocks: list[Array]


# From M and Delta to a value, and the z and a with which it changes by a* dDelta z.
Measure = Callable[[Array, Array], tuple[complex, Array, Array]]


def gain(M: Array, delta: Array) -> tuple[complex, Array, Array]:
    """The largest singular value of the loop closed by Delta."""
    m, p = delta.shape
    inverse = np.linalg.inv(np.eye(p) - M[:p, :m] @ delta)
    into, out = inverse @ M[:p, m:], M[p:, :m] + M[p:, :m] @ delta @ inverse @ M[:p, :m]
    U, sizes, V = np.linalg.svd(M[p:, m:] + M[p:, :m] @ delta @ into, full_matrices=False)
    return sizes[0], into @ V[0].conj(), adjoint(out) @ U[:, 0]


class _Eigenvalue:
    """That of M Delta which is nearest to the last."""

    def __init__(self, near: complex):
        self._near = near

    def __call__(self, M: Array, delta: Array) -> tuple[complex, Array, Array]:
        values, left, right = scipy.linalg.eig(M @ delta, left=True, check_finite=False)
        k = abs(values - self._near).argmin()
        self._near = values[k]
        return values[k], right[:, k], adjoint(M) @ left[:, k] / (np.vdot(right[:, k], left[:, k]) + 1e-300)


def maximised_gain(axis: Axis, structure: DeltaStructure, start: Perturbation) -> Perturbation:
    found = start._replace(value=gain(axis(np.array([start.frequency]))[0], structure.assembled(start.blocks))[0].real)
    for _ in range(_ROUNDS):
        start = _maximised(axis, structure, start, gain, False)[0]
        found = max(found, start, key=lambda perturbation: perturbation.value)
        start = _realigned(axis, structure, start, gain)
    return found


def maximised_eigenvalue(axis: Axis, structure: DeltaStructure, start: Perturbation) -> Perturbation:
    """`start.value` is the eigenvalue expected. That of the result is real, or else the result's is 0."""
    found = start._replace(value=0.0)
    for _ in range(_ROUNDS):
        start, error = _maximised(axis, structure, start, _Eigenvalue(start.value), True)
        size = max(np.linalg.norm(block) for block in start.blocks)
        if abs(error) <= _REAL * start.value and start.value > found.value * size:
            found = Perturbation(start.value / size, start.frequency, [block / size for block in start.blocks])
        if all(part.rows * part.columns == 1 for part in structure.parts):
            break
        start = _realigned(axis, structure, start, _Eigenvalue(start.value))
    return found


def _realigned(axis: Axis, structure: DeltaStructure, perturbation: Perturbation, measure: Measure) -> Perturbation:
    """Each complex block keeps the phase of its contribution, and gets the directions that make it largest."""
    slopes = structure.slopes(
        *measure(axis(np.array([perturbation.frequency]))[0], structure.assembled(perturbation.blocks))[1:]
    )
    blocks = [
        block if part.real else aligned(slope)[0] * np.exp(1j * np.angle(np.trace(slope @ block)))
        for part, block, slope in zip(structure.parts, perturbation.blocks, slopes)
    ]
    return perturbation._replace(blocks=blocks)


def moved(structure: DeltaStructure, start: Perturbation, x: Array) -> Perturbation:
    """x holds the real blocks, the angles by which the others turn, and the logarithm of a factor on the frequency."""
    blocks = [
        np.array([[value + 0j]]) if part.real else block * np.exp(1j * value)
        for value, part, block in zip(x, structure.parts, start.blocks)
    ]
    return start._replace(frequency=start.frequency * np.exp(x[-1]), blocks=blocks)


def _maximised(
    axis: Axis, structure: DeltaStructure, start: Perturbation, measure: Measure, real: bool
) -> tuple[Perturbation, float]:
    """Maximise the measure's real part over the real blocks, the others' phases and the frequency, by SLSQP.

    With `real` its imaginary part must vanish, and what is left of that is returned too.
    """
    reals, unit = [part.real for part in structure.parts], abs(start.value) or 1.0
    is_inside = 0 < start.frequency < np.inf  # at the ends of the axis, a real system has no phase to turn
    known: dict[bytes, tuple[complex, Array]] = {}

    def measured(x: Array) -> tuple[complex, Array]:
        if x.tobytes() not in known:
            _, frequency, blocks = moved(structure, start, x)
            (beside, M), delta = axis(frequency * np.array([1 + _STEP, 1])), structure.assembled(blocks)
            value, z, a = measure(M, delta)
            slopes = zip(structure.slopes(z, a), blocks, reals)
            rates = [slope.item() if is_real else 1j * np.trace(slope @ block) for slope, block, is_real in slopes]
            known[x.tobytes()] = value / unit, np.array([*rates, (measure(beside, delta)[0] - value) / _STEP]) / unit
        return known[x.tobytes()]

    x = np.array(
        [np.clip(block.real.item(), -1, 1) if is_real else 0.0 for block, is_real in zip(start.blocks, reals)] + [0.0]
    )
    turn = 2 * np.pi * is_inside
    reach = np.log(np.divide(axis.band, start.frequency).clip(np.exp(-_REACH), np.exp(_REACH))) if is_inside else (0, 0)
    bounds = [(-1.0, 1.0) if is_real else (-turn, turn) for is_real in reals] + [tuple(reach)]
    constraints = {"type": "eq", "fun": lambda x: measured(x)[0].imag, "jac": lambda x: np.array(measured(x)[1].imag)}
    if is_inside or any(reals):
        x = scipy.optimize.minimize(
            lambda x: -measured(x)[0].real,
            x,
            jac=lambda x: -measured(x)[1].real,
            method="SLSQP",
            bounds=bounds,
            constraints=[constraints] * (real and bool(is_inside or measured(x)[0].imag)),
            options={"maxiter": _STEPS, "ftol": 1e-11},
        ).x
    x = np.clip(np.nan_to_num(x), *np.transpose(bounds))
    return moved(structure, start, x)._replace(value=float(unit * measured(x)[0].real)), float(
        unit * measured(x)[0].imag
    )
