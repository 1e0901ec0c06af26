"""A controller on its way through the search, and how two of them are compared."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from .batch import ControllerResponse
from .goals import Shapes
from .samples import Sample
from .structure import Structure

# Two controllers belong to the same minimum if the logarithms of their costs are this close.
_SAME_COST = 2e-3
# They also do if their responses differ by less than this fraction, at these multiples of the loop's rate.
_SAME_RESPONSE = 0.3
_COMPARED_FREQUENCIES = np.geomspace(0.03, 3, 5)


class Stage(NamedTuple):
    """A descent ends after `max_steps`, or once `window` steps together gain less than `min_gain`."""

    sharpness: float
    max_steps: int
    window: int
    min_gain: float
    is_rough: bool = False  # quick scalings and a coarse check will do

    @property
    def slack(self) -> float:
        """A demand that is missed by less than this is within the reach of its penalty."""
        return 2 / self.sharpness


TRIAL = Stage(sharpness=16, max_steps=12, window=4, min_gain=1e-2, is_rough=True)
ROUGH = Stage(sharpness=48, max_steps=60, window=8, min_gain=2e-3, is_rough=True)
FINE = Stage(sharpness=256, max_steps=200, window=12, min_gain=3e-4)
FINAL = Stage(sharpness=4096, max_steps=300, window=15, min_gain=2e-5)

# The stages after the rough one seldom lower the logarithm of the cost by more than this.
POLISHING_GAIN = 0.03


class Candidate(NamedTuple):
    """A controller, with its figures as in `Goals` and what its next round needs."""

    structure: Structure
    parameters: Array
    figures: Array = np.full(1, np.inf)
    peaks: Array = np.zeros(0)
    shapes: Shapes = {}
    prices: Array | None = None
    missed: float = 0.0
    steps: int = 0
    is_unfinished: bool = False  # its round was cut short, by a resonance that has moved or by a new bound
    checked_on: Sequence[Sample] | None = None  # the plants for which the figures hold, unless they are rough

    @property
    def is_stable(self) -> bool:
        return bool((self.figures < np.inf).any())

    @property
    def cost(self) -> float:
        """The logarithm of gam."""
        return float(self.figures[0])

    @property
    def excess(self) -> float:
        """The logarithm of the factor by which the worst demand is missed, or 0."""
        return float(self.figures[1:].max(initial=0)) if self.is_stable else np.inf

    def rank(self, slack: float = 0.0) -> tuple[float, float]:
        """Demands come before the cost."""
        return self.excess if self.excess > slack else 0.0, self.cost

    def reaches(self, cost: float) -> bool:
        """Whether it meets the demands, at no more than this cost."""
        return self.rank() <= (0.0, cost)

    def is_as_good_as(self, other: Candidate, tolerance: float) -> bool:
        """Within the slack of a rough descent, and but for this tolerance."""
        excess = self.rank(ROUGH.slack)[0]
        other_excess = other.rank(ROUGH.slack)[0]
        if other_excess:
            return self.is_stable and excess <= other_excess + tolerance
        return excess == 0 and self.cost <= other.cost + tolerance


def distinct_minima(candidates: Iterable[Candidate], slack: float = ROUGH.slack) -> list[Candidate]:
    """The stable ones, the best first, and each minimum once."""
    stable = [one for one in candidates if one.is_stable]
    kept: list[Candidate] = []
    for one in sorted(stable, key=lambda one: one.rank(slack)):
        if not any(_are_alike(one, other, slack) for other in kept):
            kept.append(one)
    return kept


def best_of(candidates: Iterable[Candidate]) -> Candidate | None:
    """None unless one is stable."""
    stable = [one for one in candidates if one.is_stable]
    return min(stable, key=lambda one: one.rank(ROUGH.slack), default=None)


def _are_alike(one: Candidate, other: Candidate, slack: float) -> bool:
    if np.allclose(one.rank(slack), other.rank(slack), rtol=0, atol=_SAME_COST):
        return True
    reference = _response(other)
    difference = abs(_response(one) - reference).max(axis=(1, 2))
    return bool((difference < _SAME_RESPONSE * abs(reference).max(axis=(1, 2))).all())


def _response(candidate: Candidate) -> Array:
    """Around the loop's time scale, in the units of the controller's typical gains."""
    structure = candidate.structure
    points = 1j * structure.rate * _COMPARED_FREQUENCIES
    if structure.discrete:
        points = np.exp(points)
    K = structure.matrix(candidate.parameters)
    return ControllerResponse(K, structure.order, points).values / structure.gains
