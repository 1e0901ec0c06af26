"""Scale a plant, and check that it can be stabilised.

The units of the states, of u and of y usually come from the sizes of the plant's matrices. With integrators, or with
weights whose poles lie far from the loop's bandwidth, those sizes mislead. The bandwidth is then estimated from the
optimal regulator's poles, and the units come from the plant's gains at that frequency.

A discrete plant counts as continuous in z - 1 here, so a pole's rate is its distance from s = 0 or from z = 1.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DrcValueError
from ..._linalg.arrays import EPS, Array, column_sizes, is_singular, magnitude, power_of_two
from ..._linalg.hautus import mode_text, unreachable_modes
from ..._linalg.plant import Plant, split
from ..._linalg.realization import (
    Realization,
    balanced,
    central_frequency,
    equilibrated,
    instability,
    rescaled,
    state_scales,
    typical_frequency,
)

# Below this tolerance of Hautus' test, a mode is uncontrollable or unobservable beyond doubt.
HIDDEN = 1e-13
# Below this one, a mode is so nearly hidden that it may explain a failed design.
NEARLY_HIDDEN = 1e-7
# A pole this far below the loop's time scale is an integrator in effect, and one as far above it a constant.
SLOW = 1e-3
# A sum this far below its terms is a zero with rounding errors.
ROUNDED_ZERO = 1e-12
# A gain that falls to this fraction within a decade falls faster than three integrators make it.
_STEEP_ROLL_OFF = 5e-4
# Poles within this relative distance of each other are one repeated pole.
_SAME_POLE = 1e-6

_ADVICE_ON_WEIGHTS = (
    "If the mode belongs to a weight, move it slightly into the stable region. Otherwise check that the controls are "
    "the last inputs of P, and the measurements its last outputs"
)
_ADVICE_ON_REPEATS = (
    "P has this mode more than once, as when a model G stands twice in block([[W, W*G], [1, G]]). Build P so that it "
    "stands once, with connect or augw, or as block([[W], [1]]) * block([[1, G]])"
)


class Conditioned:
    """The plant in balanced states and in units of u and y that make each about as strong as w and z.

    w is replaced by `spread` times a disturbance of unit size. Everything else scales by powers of two, exactly.
    `rate` is the time scale of the loop, in rad/s or rad/sample.
    """

    def __init__(self, plant: Plant, spread: Array, *, by_gains: bool = True):
        plant = plant.after(spread)
        self.poles = np.linalg.eigvals(plant.A)
        loop_rate = _loop_rate(plant, self.poles) if by_gains else None
        self.by_gains = loop_rate is not None
        if loop_rate:
            self.rate = loop_rate
            sizes = _sizes_by_gains(plant, self.rate)
        else:
            self.rate = 1.0 if plant.discrete else central_frequency(plant.A, self.poles)
            sizes = _sizes_by_matrices(plant, self.rate)
        self.continuous_rate = 0.0 if plant.discrete else self.rate
        self.states = sizes.states
        self.z_size = sizes.z
        self.u_unit = 1 / power_of_two(sizes.u)
        self.y_unit = power_of_two(sizes.y)[:, None]
        self.plant = self.scaled(plant)

    def scaled(self, plant: Plant) -> Plant:
        plant = _in_states(plant, self.states)
        u, y = self.u_unit, self.y_unit
        return plant._replace(B2=plant.B2 * u, D12=plant.D12 * u, C2=plant.C2 / y, D21=plant.D21 / y)

    def restored(self, K: Realization) -> Realization:
        """A controller for the scaled plant, in the user's units."""
        return K.after(np.diag(1 / self.y_unit[:, 0])).before(np.diag(self.u_unit))

    @cached_property
    def z_gain(self) -> float:
        """The size of z without control, where that is below what the matrices suggest."""
        open_loop = self.plant.to_z().select(inputs=slice(self.plant.B1.shape[1]))
        gains = typical_gains(open_loop, self.plant.discrete, self.poles, self.rate)
        return min(magnitude(gains) or np.inf, self.z_size)

    def require_stabilisable(self, tol: float) -> None:
        """Raise an error if an unstable mode is uncontrollable or unobservable, by Hautus' test with this tolerance."""
        plant = self.plant
        if instability(self.poles, plant.discrete).max(initial=-np.inf) < -ROUNDED_ZERO * self.rate:
            return
        for side, problem in ((plant, "stabilised: u cannot reach"), (plant.T, "detected: y does not see")):
            B = side.B2 / power_of_two(np.linalg.norm(side.B2, axis=0))
            for mode, _ in unreachable_modes(side.A, B, plant.discrete, tol):
                advice = _ADVICE_ON_REPEATS if self._is_repeated(mode) else _ADVICE_ON_WEIGHTS
                raise DrcValueError(
                    f"P cannot be {problem} its mode at {mode_text(mode, self.rate)}, which is not stable. {advice}"
                )

    def _is_repeated(self, mode: complex) -> bool:
        """Integrators may well be those of a plant and of a weight, so they do not count."""
        is_integrator = abs(mode - integrator_pole(self.plant.discrete)) <= SLOW * self.rate
        copies = int(np.count_nonzero(abs(self.poles - mode) <= _SAME_POLE * abs(mode)))
        return not is_integrator and copies > 1


class _Sizes(NamedTuple):
    states: Array
    z: float
    u: Array  # how strongly each control acts, relative to w
    y: Array


def _sizes_by_matrices(plant: Plant, rate: float) -> _Sizes:
    # The units of w and z are the user's, so each counts as one signal while the states are equilibrated.
    B = np.column_stack([np.linalg.norm(plant.B1, axis=1), plant.B2])
    C = np.vstack([np.linalg.norm(plant.C1, axis=0), plant.C2])
    lumped = Realization(plant.A, B, C, np.zeros((len(C), B.shape[1])))
    states = equilibrated(lumped, integrator_pole(plant.discrete))[1]
    # A common factor then makes w move the states by about 1.
    states = states * power_of_two(magnitude(plant.B1 / states[:, None]) / rate)
    plant = _in_states(plant, states)
    z = float(np.hypot(magnitude(plant.C1), magnitude(plant.D11))) or 1.0
    u = np.linalg.norm(np.vstack([plant.B2 / rate, plant.D12 / z]), axis=0)
    y = np.linalg.norm(np.hstack([plant.C2, plant.D21]), axis=1)
    return _Sizes(states, z, u, y)


def _sizes_by_gains(plant: Plant, rate: float) -> _Sizes:
    """The sizes from the gains at the loop's time scale. Where a gain is zero, the matrices decide."""
    A, B, C, D = plant.whole()
    nz, nw = plant.D11.shape
    s = _beside(integrator_pole(plant.discrete), rate)
    X = np.linalg.solve(s * np.eye(len(A)) - A, B)
    gains = abs(C @ X + D)
    gains[gains <= ROUNDED_ZERO * (abs(C) @ abs(X) + abs(D))] = 0

    by_matrices = _sizes_by_matrices(plant, rate)
    z = magnitude(gains[:nz, :nw]) or by_matrices.z
    u = np.linalg.norm(gains[:nz, nw:], axis=0) / z
    u = np.where(u > 0, u, column_sizes(by_matrices.u[None]))
    y = np.linalg.norm(gains[nz:, :nw], axis=1)
    y = np.where(y > 0, y, column_sizes(by_matrices.y[None]))

    B = B / np.append(np.ones(nw), u)
    C = C / np.append(np.full(nz, z), y)[:, None]
    return _Sizes(state_scales(A, B, rate * C), z, u, y)


def _in_states(plant: Plant, states: Array) -> Plant:
    return split(rescaled(plant.whole(), states), *plant.counts, plant.discrete)[0]


def _loop_rate(plant: Plant, poles: Array) -> float | None:
    """The time scale of the loop, if integrators or the weights' poles keep the plant's own from showing it.

    The optimal regulator's poles are the zeros of G~ G, for the path G from u to z. If that has no feedthrough, the
    path from w has its zeros where the weights level off.
    """
    origin = integrator_pole(plant.discrete)
    rates = abs(poles - origin)
    if len(rates) == 0 or (plant.discrete and rates.min() > SLOW**2):
        return None
    for B, D in ((plant.B2, plant.D12), (plant.B1, plant.D11)):
        if len(D) < D.shape[1] or is_singular(D.T @ D):
            continue
        path = Realization(plant.A - origin * np.eye(len(B)), B, plant.C1, D)
        zeros = np.sort(abs(_spectral_zeros(path)))
        fastest = 1 if plant.discrete else np.inf
        zeros = zeros[(zeros > ROUNDED_ZERO * zeros[-1]) & (zeros < fastest)]
        if len(zeros) == 0:
            continue
        median = zeros[len(zeros) // 2]
        if SLOW * median <= rates.min() and rates.max() <= median / SLOW:  # the plant's poles show this time scale
            continue
        rate = typical_frequency(np.array([median]), poles - origin)
        return rate if _feels_disturbance(plant, rate) else None
    return None


def _spectral_zeros(G: Realization) -> Array:
    """The zeros of G~ G, where D has full column rank. They are the eigenvalues of a Hamiltonian matrix."""
    A, B, C, _ = balanced(G)
    U, R = np.linalg.qr(G.D)
    B = np.linalg.solve(R.T, B.T).T
    cancelled = U.T @ C  # the part of the output that the input can cancel directly
    A = A - B @ cancelled
    C = C - U @ cancelled
    return np.linalg.eigvals(np.block([[A, -B @ B.T], [-C.T @ C, -A.T]]))


def _feels_disturbance(plant: Plant, rate: float) -> bool:
    """False if w's effect has already rolled off steeply at this rate, so that the gains there say nothing."""
    from_w = plant.whole().select(inputs=slice(plant.B1.shape[1]))
    a_decade_below = _row_gains(from_w, plant.discrete, rate / 10)
    return bool((_row_gains(from_w, plant.discrete, rate) >= _STEEP_ROLL_OFF * a_decade_below).all())


def typical_gains(G: Realization, discrete: bool, poles: Array, rate: float) -> Array:
    """Per output, the larger of its gains at the loop's time scale and at the slowest pole's."""
    slowest = abs(poles - integrator_pole(discrete)).min(initial=rate)
    slowest = max(slowest, EPS**0.5 * rate)  # an integrator has no time scale
    return np.maximum(_row_gains(G, discrete, rate), _row_gains(G, discrete, slowest))


def _row_gains(G: Realization, discrete: bool, rate: float) -> Array:
    return np.linalg.norm(value_beside(G, integrator_pole(discrete), rate), axis=1)


def integrator_pole(discrete: bool) -> float:
    return 1.0 if discrete else 0.0


def value_beside(G: Realization, point: complex, step: complex) -> Array:
    """The transfer matrix a `step` away from a point on the stability boundary."""
    return G.C @ np.linalg.solve(_beside(point, step) * np.eye(len(G.A)) - G.A, G.B) + G.D


def _beside(point: complex, step: complex) -> complex:
    """The step is turned by one radian, a direction that is clear of real poles and of stable ones."""
    return point + step * np.exp(1j)
