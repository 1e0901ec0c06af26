"""In continuous time, white noise that reaches z directly has infinite cost."""

from __future__ import annotations

import numpy as np

from ..._interface.errors import DrcValueError
from ..._linalg.arrays import EPS, Array, column_sizes
from ..._linalg.plant import Plant
from ..._models.labels import described
from .problem import Problem


def cancelling_gain(plant: Plant, problem: Problem, reach: Array) -> Array:
    """The static gain that makes D11 + D12 gain D21 zero. The plant's w is `reach`' times the user's."""
    if not plant.D11.any():
        return np.zeros(plant.counts[::-1])
    gain = -_left_inverse(plant.D12) @ plant.D11 @ _left_inverse(plant.D21.T).T
    closed = plant.with_gain(gain)
    left = abs(closed.D11) > 1e3 * EPS * (abs(plant.D11) + abs(plant.D12) @ abs(gain) @ abs(plant.D21))
    left &= abs(closed.D11) > 1e3 * EPS * abs(plant.D11).max() * gain.any()
    if left.any():
        blame = abs((closed.D11 * left) @ reach.T)
        original = blame * ((plant.D11 @ reach.T) != 0)
        i, j = np.unravel_index((original if original.any() else blame).argmax(), blame.shape)
        source, target = described(problem.model.InputName)[j], described(problem.model.OutputName)[i]
        raise DrcValueError(
            f"the cost is infinite: white noise on input {source} feeds straight through to output {target}, and no "
            "controller can cancel that. Make the weight on this channel strictly proper, or use a cost that allows "
            'a feedthrough (ambiguity="correlated", or hinfsyn)'
        )
    return gain


def _left_inverse(M: Array) -> Array:
    """A pseudo-inverse whose rank does not depend on the columns' units."""
    sizes = column_sizes(M)
    return np.linalg.pinv(M / sizes, 1e-12) / sizes[:, None]
