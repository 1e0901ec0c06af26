"""Lower bounds over all frequencies, by local searches over the perturbation and the frequency together.

A round of the search gives SLSQP one unknown for each block, and one for the frequency. The unknown is the value of a
real block, or the angle by which a complex block is turned as a whole. Between rounds, the complex blocks get new
directions. The numbers of rounds and of steps are fixed, and any result is a valid lower bound.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from .._linalg.arrays import Array, adjoint
from .covering import Axis
from .lower import best_complex_block
from .structure import DeltaStructure

_ROUNDS = 3
_SLSQP_OPTIONS = {"maxiter": 60, "ftol": 1e-11}
# This is the step of the difference quotient in the logarithm of the frequency.
_FREQUENCY_STEP = 1e-7
# One round changes the logarithm of the frequency by at most this.
_MAX_LOG_MOVE = 3.0
# An eigenvalue is real if its imaginary part is below this fraction of it.
REAL_TOLERANCE = 1e-9


class Perturbation(NamedTuple):
    """Blocks of size at most 1, and the mu or the gain that they attain at that frequency."""

    value: float
    frequency: float
    blocks: list[Array]


class Linearisation(NamedTuple):
    """A function of Delta has this value, and a small dDelta changes it by a* dDelta z."""

    value: complex
    z: Array
    a: Array


# The function to maximise. Its arguments are M at one frequency, and Delta.
_Objective = Callable[[Array, Array], Linearisation]


def maximise_gain(axis: Axis, structure: DeltaStructure, start: Perturbation) -> Perturbation:
    """A local maximum of the gain of the loop that Delta closes."""
    best = start._replace(value=_linearise(closed_loop_gain, axis, structure, start).value.real)
    for _ in range(_ROUNDS):
        start, _ = _Round(closed_loop_gain, axis, structure, start).maximise(must_be_real=False)
        if start.value > best.value:
            best = start
        start = _realign(closed_loop_gain, axis, structure, start)
    return best


def maximise_eigenvalue(axis: Axis, structure: DeltaStructure, start: Perturbation) -> Perturbation:
    """A local maximum of a real eigenvalue of M Delta, or the value 0. `start.value` is the eigenvalue to expect."""
    best = start._replace(value=0.0)
    has_directions = any(part.rows * part.columns > 1 for part in structure.parts)
    for _ in range(_ROUNDS):
        eigenvalue = _TrackedEigenvalue(start.value)
        start, imaginary_part = _Round(eigenvalue, axis, structure, start).maximise(must_be_real=True)
        size = max(np.linalg.norm(block) for block in start.blocks)
        is_real = abs(imaginary_part) <= REAL_TOLERANCE * start.value
        if is_real and start.value > best.value * size:
            best = Perturbation(start.value / size, start.frequency, [block / size for block in start.blocks])
        if not has_directions:
            break
        start = _realign(_TrackedEigenvalue(start.value), axis, structure, start)
    return best


def closed_loop_gain(M: Array, delta: Array) -> Linearisation:
    """The largest singular value of M22 + M21 Delta (I - M11 Delta)^-1 M12."""
    m, p = delta.shape
    M11, M12 = M[:p, :m], M[:p, m:]
    M21, M22 = M[p:, :m], M[p:, m:]
    inverse = np.linalg.inv(np.eye(p) - M11 @ delta)
    into_delta = inverse @ M12
    out_of_delta = M21 + M21 @ delta @ inverse @ M11
    U, sizes, V = np.linalg.svd(M22 + M21 @ delta @ into_delta, full_matrices=False)
    return Linearisation(sizes[0], into_delta @ V[0].conj(), adjoint(out_of_delta) @ U[:, 0])


class _TrackedEigenvalue:
    """Each call gives the eigenvalue of M Delta that is nearest to the one of the call before."""

    def __init__(self, expected: complex):
        self._last = expected

    def __call__(self, M: Array, delta: Array) -> Linearisation:
        values, left, right = scipy.linalg.eig(M @ delta, left=True, check_finite=False)
        k = abs(values - self._last).argmin()
        self._last = values[k]
        overlap = np.vdot(right[:, k], left[:, k]) + 1e-300
        return Linearisation(values[k], right[:, k], adjoint(M) @ left[:, k] / overlap)


def move_perturbation(structure: DeltaStructure, start: Perturbation, x: Array) -> Perturbation:
    """x holds the value of each real block or the turn of each complex one, and then log(new / old frequency)."""
    blocks = [
        np.array([[value + 0j]]) if part.real else block * np.exp(1j * value)
        for value, part, block in zip(x, structure.parts, start.blocks)
    ]
    return start._replace(frequency=start.frequency * np.exp(x[-1]), blocks=blocks)


class _Round:
    """One run of SLSQP, over the x of `move_perturbation`."""

    def __init__(self, objective: _Objective, axis: Axis, structure: DeltaStructure, start: Perturbation):
        self._objective = objective
        self._axis = axis
        self._structure = structure
        self._start = start
        self._unit = abs(start.value) or 1.0
        # At the ends of the axis a real system has no phase to turn, so only the real blocks can move there.
        self._is_interior = 0 < start.frequency < np.inf
        # SLSQP asks for the objective, the constraint and their gradients at the same x, one at a time.
        self._cache: dict[bytes, tuple[complex, Array]] = {}

    def maximise(self, must_be_real: bool) -> tuple[Perturbation, float]:
        """Maximise the objective's real part. Also return what is left of its imaginary part."""
        x = self._first_point()
        bounds = self._bounds()
        if self._is_interior or self._structure.has_real:
            constraints = []
            # At an end of the axis, a real value stays real by itself.
            if must_be_real and (self._is_interior or self._objective_at(x).imag):
                constraints.append(
                    {
                        "type": "eq",
                        "fun": lambda x: self._objective_at(x).imag,
                        "jac": lambda x: np.array(self._gradient_at(x).imag),
                    }
                )
            x = scipy.optimize.minimize(
                lambda x: -self._objective_at(x).real,
                x,
                jac=lambda x: -self._gradient_at(x).real,
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options=_SLSQP_OPTIONS,
            ).x
        x = np.clip(np.nan_to_num(x), *np.transpose(bounds))
        value = self._objective_at(x)
        reached = move_perturbation(self._structure, self._start, x)
        return reached._replace(value=float(self._unit * value.real)), float(self._unit * value.imag)

    def _first_point(self) -> Array:
        x = np.zeros(len(self._structure.parts) + 1)
        for k, (part, block) in enumerate(zip(self._structure.parts, self._start.blocks)):
            if part.real:
                x[k] = np.clip(block.real.item(), -1, 1)
        return x

    def _bounds(self) -> list[tuple[float, float]]:
        if self._is_interior:
            turn = 2 * np.pi
            ratios = np.divide(self._axis.band, self._start.frequency)
            down, up = np.log(ratios.clip(np.exp(-_MAX_LOG_MOVE), np.exp(_MAX_LOG_MOVE)))
        else:
            turn = down = up = 0.0
        of_blocks = [(-1.0, 1.0) if part.real else (-turn, turn) for part in self._structure.parts]
        return [*of_blocks, (down, up)]

    def _objective_at(self, x: Array) -> complex:
        return self._evaluate(x)[0]

    def _gradient_at(self, x: Array) -> Array:
        return self._evaluate(x)[1]

    def _evaluate(self, x: Array) -> tuple[complex, Array]:
        key = x.tobytes()
        if key not in self._cache:
            _, frequency, blocks = move_perturbation(self._structure, self._start, x)
            M_beside, M = self._axis(frequency * np.array([1 + _FREQUENCY_STEP, 1]))
            delta = self._structure.assemble(blocks)
            value, z, a = self._objective(M, delta)
            gradient = [
                slope.item() if part.real else 1j * np.trace(slope @ block)
                for part, slope, block in zip(self._structure.parts, self._structure.slopes(z, a), blocks)
            ]
            gradient.append((self._objective(M_beside, delta).value - value) / _FREQUENCY_STEP)
            self._cache[key] = value / self._unit, np.array(gradient) / self._unit
        return self._cache[key]


def _linearise(objective: _Objective, axis: Axis, structure: DeltaStructure, point: Perturbation) -> Linearisation:
    M = axis(np.array([point.frequency]))[0]
    return objective(M, structure.assemble(point.blocks))


def _realign(objective: _Objective, axis: Axis, structure: DeltaStructure, point: Perturbation) -> Perturbation:
    """Give each complex block the directions that make its contribution largest, and keep the phase of that."""
    _, z, a = _linearise(objective, axis, structure, point)
    blocks = []
    for part, block, slope in zip(structure.parts, point.blocks, structure.slopes(z, a)):
        if part.real:
            blocks.append(block)
        else:
            phase = np.angle(np.trace(slope @ block))
            blocks.append(best_complex_block(slope)[0] * np.exp(1j * phase))
    return point._replace(blocks=blocks)
