"""Scale a plant, and check that it can be stabilised."""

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

# Hautus' test: a mode is hidden beyond doubt below the first, and may explain a failed design below the second.
HIDDEN, NEARLY_HIDDEN = 1e-13, 1e-7
# A pole this far below the loop's time scale is an integrator in effect, and one as far above it a constant.
SLOW = 1e-3
# A sum this far below its terms is a zero with rounding errors.
DEAD = 1e-12
# A gain that falls to this share within a decade falls faster than three integrators make it.
_STEEP = 5e-4


_OF_A_WEIGHT = "If the mode belongs to a weight, move it slightly into the stable region"
_STANDS_TWICE = (
    "P has this mode more than once, as when a model G stands twice in block([[W, W*G], [1, G]]). Build P so that it "
    "stands once, with connect or augw, or as block([[W], [1]]) * block([[1, G]])"
)


class _Sizes(NamedTuple):
    states: Array
    z: float
    u: Array  # how strongly each control acts, relative to w
    y: Array


class Conditioned:
    """The plant in balanced states and in units of u and y that make each about as strong as w and z.

    w is replaced by `spread` times a disturbance of unit size. Everything else scales by powers of two, exactly.
    `rate` is the time scale of the loop, in rad/s or rad/sample.
    """

    def __init__(self, plant: Plant, spread: Array, by_gains: bool = True):
        plant = plant.after(spread)
        self.poles = np.linalg.eigvals(plant.A)
        loop_rate = _loop_rate(plant, self.poles) if by_gains else None
        self.by_gains = loop_rate is not None
        self.rate = loop_rate or (1.0 if plant.discrete else central_frequency(plant.A, self.poles))
        self.continuous_rate = self.rate * (not plant.discrete)
        sizes = (_sizes_by_gains if loop_rate else _sizes_by_matrices)(plant, self.rate)
        self.states, self.z_size = sizes.states, sizes.z
        self.u_unit, self.y_unit = 1 / power_of_two(sizes.u), power_of_two(sizes.y)[:, None]
        self.plant = self.scaled(plant)

    def scaled(self, plant: Plant) -> Plant:
        plant, u, y = _in_states(plant, self.states), self.u_unit, self.y_unit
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
        plant = self.plant
        if instability(self.poles, plant.discrete).max(initial=-np.inf) < -DEAD * self.rate:
            return
        for side, problem in ((plant, "stabilised: u cannot reach"), (plant.T, "detected: y does not see")):
            B = side.B2 / power_of_two(np.linalg.norm(side.B2, axis=0))
            for mode, _ in unreachable_modes(side.A, B, plant.discrete, tol):
                raise DrcValueError(
                    f"P cannot be {problem} its mode at {mode_text(mode, self.rate)}, which is not stable. "
                    + (_STANDS_TWICE if _repeats(self.poles, mode, plant.discrete, self.rate) else _OF_A_WEIGHT)
                )


def _repeats(poles: Array, mode: complex, discrete: bool, rate: float) -> bool:
    """Integrators may well be those of a plant and of a weight, so they do not count."""
    return abs(mode - discrete) > SLOW * rate and int((abs(poles - mode) <= 1e-6 * abs(mode)).sum()) > 1


def _in_states(plant: Plant, states: Array) -> Plant:
    return split(rescaled(plant.whole(), states), *plant.counts, plant.discrete)[0]


def _sizes_by_matrices(plant: Plant, rate: float) -> _Sizes:
    B = np.column_stack([np.linalg.norm(plant.B1, axis=1), plant.B2])
    C = np.vstack([np.linalg.norm(plant.C1, axis=0), plant.C2])
    states = equilibrated(Realization(plant.A, B, C, np.zeros((len(C), B.shape[1]))), float(plant.discrete))[1]
    states = states * power_of_two(magnitude(plant.B1 / states[:, None]) / rate)
    plant = _in_states(plant, states)
    z = float(np.hypot(magnitude(plant.C1), magnitude(plant.D11))) or 1.0
    u = np.linalg.norm(np.vstack([plant.B2 / rate, plant.D12 / z]), axis=0)
    return _Sizes(states, z, u, np.linalg.norm(np.hstack([plant.C2, plant.D21]), axis=1))


def _sizes_by_gains(plant: Plant, rate: float) -> _Sizes:
    """With poles far from the loop's time scale, the matrices mislead. The gains at that scale say what counts."""
    (A, B, C, D), (nz, nw), rough = plant.whole(), plant.D11.shape, _sizes_by_matrices(plant, rate)
    X = np.linalg.solve(_beside(plant.discrete, rate) * np.eye(len(A)) - A, B)
    gains = abs(C @ X + D)
    gains[gains <= DEAD * (abs(C) @ abs(X) + abs(D))] = 0
    z = magnitude(gains[:nz, :nw]) or rough.z
    u, y = np.linalg.norm(gains[:nz, nw:], axis=0) / z, np.linalg.norm(gains[nz:, :nw], axis=1)
    u, y = (np.where(own > 0, own, column_sizes(other[None])) for own, other in ((u, rough.u), (y, rough.y)))
    B, C = B / np.append(np.ones(nw), u), C / np.append(np.full(nz, z), y)[:, None]
    return _Sizes(state_scales(A, B, rate * C), z, u, y)


def _beside(point: complex, step: complex) -> complex:
    """Off a point on the stability boundary, in a direction that is clear of real poles and of stable ones."""
    return point + step * np.exp(1j)


def value_beside(G: Realization, point: complex, step: complex) -> Array:
    return G.C @ np.linalg.solve(_beside(point, step) * np.eye(len(G.A)) - G.A, G.B) + G.D


def typical_gains(G: Realization, discrete: bool, poles: Array, rate: float) -> Array:
    """Per output, the larger of its gains at the loop's time scale and at the slowest pole's."""
    slowest = max(abs(poles - discrete).min(initial=rate), EPS**0.5 * rate)
    return np.max([np.linalg.norm(value_beside(G, discrete, step), axis=1) for step in (rate, slowest)], axis=0)


def _loop_rate(plant: Plant, poles: Array) -> float | None:
    """The time scale of the loop, if integrators or the weights' poles keep the plant's from showing it.

    The optimal regulator's poles are the zeros of G~ G, for the path G from u to z. If that has no feedthrough, the
    path from w has its zeros where the weights level off. A discrete plant counts as continuous in z - 1.
    """
    shift = float(plant.discrete)
    rates = abs(poles - shift)
    if len(rates) == 0 or (shift and rates.min() > SLOW**2):
        return None
    for B, D in ((plant.B2, plant.D12), (plant.B1, plant.D11)):
        if len(D) >= D.shape[1] and not is_singular(D.T @ D):
            A, B, C, _ = balanced(Realization(plant.A - shift * np.eye(len(B)), B, plant.C1, D))
            U, R = np.linalg.qr(D)
            B, direct = np.linalg.solve(R.T, B.T).T, U.T @ C
            A, C = A - B @ direct, C - U @ direct
            sizes = np.sort(abs(np.linalg.eigvals(np.block([[A, -B @ B.T], [-C.T @ C, -A.T]]))))
            sizes = sizes[(sizes > DEAD * sizes[-1]) & (sizes < (1 if shift else np.inf))]
            middle = sizes[len(sizes) // 2 :][:1]
            if len(middle) and not SLOW * middle <= rates.min() <= rates.max() <= middle / SLOW:
                rate = typical_frequency(middle, poles - shift)
                return rate if _is_felt(plant, rate) else None
    return None


def _is_felt(plant: Plant, rate: float) -> bool:
    """False if w's effect has already rolled off steeply there, so that the gains at this rate say nothing."""
    G = plant.whole().select(inputs=slice(plant.B1.shape[1]))
    below, at = (np.linalg.norm(value_beside(G, plant.discrete, step), axis=1) for step in (rate / 10, rate))
    return bool((at >= _STEEP * below).all())
