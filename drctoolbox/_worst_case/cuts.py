"""Matrix inequalities that every valid multiplier obeys, and the search for frequencies that give good ones.

A regularised plant has extra inputs after w, whose weight is fixed, and extra outputs. A cut's
`regularisation` is the part of it that comes from those.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._ambiguity.sets import on_circle
from .._linalg.arrays import Array, adjoint, whitener
from .._linalg.peak import local_maxima
from .._linalg.response import distinct


class FrequencyCuts(NamedTuple):
    """N* Pi(frequency) N + fixed >= energy, stacked over the frequencies."""

    frequency: Array
    N: Array
    fixed: Array
    energy: Array
    regularisation: Array

    @classmethod
    def of_gains(cls, frequency: Array, T: Array) -> FrequencyCuts:
        """Pi >= T* T."""
        energy = adjoint(T) @ T
        return cls(frequency, 0 * energy + np.eye(T.shape[2]), 0 * energy, energy, 0 * energy)

    def take(self, index: Array) -> FrequencyCuts:
        return FrequencyCuts(*(field[index] for field in self))

    def joined(self, other: FrequencyCuts) -> FrequencyCuts:
        return FrequencyCuts(*(np.concatenate(pair) for pair in zip(self, other)))

    def whitener(self, mean_weight: Array) -> Array:
        return whitener(adjoint(self.N) @ mean_weight @ self.N + self.fixed)

    def loads(self, taps: Array, level: float = 1.0) -> Array:
        """How fully each cut uses `level` times the weight, fixed part included: above 1 it is violated."""
        T = self.whitener(taps[0])
        energy = self.energy / level
        if len(taps) > 1:
            energy = energy - adjoint(self.N) @ (on_circle(taps, self.frequency) - taps[0]) @ self.N
        return np.linalg.eigvalsh(adjoint(T) @ energy @ T)[:, -1]


class SignalCut(NamedTuple):
    """constant + <moments, taps> >= 0, for a few signals w_a.

    moments[a, b, k] is the sum over time of w_a(t) w_b(t-k)', symmetrised in a and b.
    """

    moments: Array
    constant: Array
    regularisation: Array

    def excludes(self, taps: Array) -> bool:
        return bool(np.linalg.eigvalsh(self.constant + np.tensordot(self.moments, taps, 3))[0] < 0)


class Scan:
    """A family of frequency cuts, kept on a grid, in which to look for the most loaded ones."""

    def __init__(self, family: Callable[[Array], FrequencyCuts], grid: Array):
        self.family = family
        self.grid = family(distinct(grid))

    def extend(self, frequencies: Array) -> None:
        grid = self.grid.joined(self.family(frequencies))
        order = np.argsort(grid.frequency)
        self.grid = grid.take(order[np.isin(grid.frequency[order], distinct(grid.frequency))])

    def peaks(self, taps: Array, count: int, zooms: int = 3, level: float = 1.0) -> tuple[Array, Array]:
        """The frequencies and loads of the highest local maxima."""
        return local_maxima(
            lambda frequencies: self.family(frequencies).loads(taps, level),
            self.grid.frequency,
            self.grid.loads(taps, level),
            count,
            zooms,
        )
