"""All-pass interpolation, which turns a complex perturbation at one frequency into a real system."""

from __future__ import annotations

import numpy as np

from .._linalg.arrays import Array
from .._linalg.realization import Realization, product, stacked, static, to_circle

# A phase this close to 0 or pi is real but for rounding.
_REAL_PHASE = 1e-9


def all_pass(value: Array, frequency: float, discrete: bool) -> Realization:
    """A stable real system that has this complex value, of rank 1, at one frequency, and is nowhere larger.

    It is a column of first-order all-passes times a row of them (Zhou, Doyle and Glover, theorem 9.1). A discrete
    system is the bilinear image, so its `frequency` is tan(angle / 2).
    """
    if abs(value.imag).max() <= _REAL_PHASE * abs(value).max() or not 0 < frequency < np.inf:
        return static(value.real)
    row = value[np.linalg.norm(value, axis=1).argmax()]
    row = row / row[abs(row).argmax()]
    column = value @ row.conj() / np.vdot(row, row)
    left = stacked(*(_scalar_all_pass(entry, frequency) for entry in column)).after(np.ones((len(column), 1)))
    right = stacked(*(_scalar_all_pass(entry, frequency) for entry in row)).before(np.ones((1, len(row))))
    G = product(left, right)
    return to_circle(G, 1.0) if discrete else G


def _scalar_all_pass(value: complex, frequency: float) -> Realization:
    """gain (s - a) / (s + a), whose phase falls from pi to 0."""
    if abs(value.imag) <= _REAL_PHASE * abs(value):
        return static(np.array([[value.real]]))
    gain = np.copysign(abs(value), value.imag)
    a = frequency * np.tan(np.angle(value / gain) / 2)
    root = (2 * a) ** 0.5
    return Realization(np.array([[-a]]), np.array([[root]]), np.array([[-gain * root]]), np.array([[gain]]))
