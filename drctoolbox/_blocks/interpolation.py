"""A stable real system that takes a given complex value at one frequency, and is nowhere larger."""

from __future__ import annotations

import numpy as np

from .._linalg.arrays import Array
from .._linalg.realization import Realization, product, stacked, static, to_circle

# A phase this close to 0 or pi is real but for rounding.
_REAL = 1e-9


def all_pass(value: Array, frequency: float, discrete: bool) -> Realization:
    """For a value of rank 1: a column of first-order all-passes times a row (Zhou, Doyle and Glover, theorem 9.1).

    A discrete system is the bilinear image, so its `frequency` is tan(angle / 2).
    """
    if abs(value.imag).max() <= _REAL * abs(value).max() or not 0 < frequency < np.inf:
        return static(value.real)
    row = value[np.linalg.norm(value, axis=1).argmax()]
    row = row / row[abs(row).argmax()]
    column = value @ row.conj() / np.vdot(row, row)
    left, right = (stacked(*(_scalar(entry, frequency) for entry in part)) for part in (column, row))
    G = product(left.after(np.ones((len(column), 1))), right.before(np.ones((1, len(row)))))
    return to_circle(G, 1.0) if discrete else G


def _scalar(value: complex, frequency: float) -> Realization:
    """gain (s - a) / (s + a), whose phase falls from pi to 0."""
    if abs(value.imag) <= _REAL * abs(value):
        return static(np.array([[value.real]]))
    gain = np.copysign(abs(value), value.imag)
    a = frequency * np.tan(np.angle(value / gain) / 2)
    return Realization(*(np.array([[entry]]) for entry in (-a, (2 * a) ** 0.5, -gain * (2 * a) ** 0.5, gain)))
