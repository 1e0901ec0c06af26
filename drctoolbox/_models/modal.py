"""Gilbert's realization of a transfer matrix whose entries have simple poles (Kailath, Linear Systems, section 6.1).

G(s) = D + sum_k R_k / (s - p_k),   R_k = C_k B_k,   with as many states for p_k as R_k has rank.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._linalg.arrays import EPS, Array, components
from .._linalg.factoring import factored_values
from .._linalg.fidelity import CheckGrid
from .._linalg.realization import Realization, balanced, static, total
from .._linalg.response import Response
from .entries import Entry, Factored, zero_frequency

# Poles that differ by less than this fraction of their size are the same pole.
_SAME = 1e-11
# Poles that differ by more than this fraction are distinct. Between the two, the modal form is not used.
_DISTINCT = 1e-6
# What elimination leaves of a residue is a rounding error if it is below this fraction of the residue,
_SMALL_BESIDE_RESIDUE = 1e-4
# and its term is also below this fraction of the response.
_SMALL_BESIDE_RESPONSE = 1e-8
# The realization must hold the response to this relative error.
_MAX_DEVIATION = 1e-7


def modal_form(entries: Sequence[Sequence[Entry]], discrete: bool) -> Realization | None:
    """Return None if poles repeat within an entry or nearly coincide, or if the partial fractions cancel."""
    rows = [[_without_cancelling_pairs(entry, discrete) for entry in row] for row in entries]
    poles = _distinct_poles(rows, discrete)
    if poles is None:
        return None
    grid = CheckGrid(poles, discrete, len(poles))
    with np.errstate(all="ignore"):
        residues = _matrices_of(rows, lambda entry: _residues(entry, poles, discrete))
        values = _matrices_of(rows, lambda entry: entry.at(grid.points))
    if not np.isfinite(residues).all():
        return None
    scale = grid.scale(values)
    G = static(np.array([[_feedthrough(entry) for entry in row] for row in rows]))
    for pole, residue in zip(poles, residues):
        if pole.imag >= 0:
            distances = abs(grid.points - pole)[:, None, None]
            negligible = _SMALL_BESIDE_RESPONSE * (scale * distances).min(axis=0)
            C, B = _rank_factors(residue, negligible)
            G = total(G, _mode(pole, C, B))
    G = balanced(G)
    found = Response(G, discrete).at(grid.points)
    return G if grid.deviation(found, values, scale).size <= _MAX_DEVIATION else None


def _without_cancelling_pairs(entry: Entry, discrete: bool) -> Factored:
    factored = entry.factored(discrete) if discrete else entry.as_given
    return factored.cancelled(discrete, _SAME)


def _matrices_of(rows: list[list[Factored]], values_of: Callable[[Factored], Array]) -> Array:
    """From a vector of values for each entry, build a stack of matrices of shape (values, outputs, inputs)."""
    return np.array([[values_of(entry) for entry in row] for row in rows]).transpose(2, 0, 1)


def _feedthrough(entry: Factored) -> float:
    return entry.gain if len(entry.zeros) == len(entry.poles) else 0.0


def _distinct_poles(rows: list[list[Factored]], discrete: bool) -> Array | None:
    """Return each pole of the transfer matrix once, or None if it is unclear whether two are the same."""
    poles = np.unique(np.concatenate([entry.poles for row in rows for entry in row]))
    distances = abs(poles[:, None] - poles)
    magnitudes = abs(poles - zero_frequency(discrete))
    sizes = np.maximum.outer(magnitudes, magnitudes)
    rounding = 4 * EPS if discrete else 0.0
    is_same = distances <= _SAME * sizes + rounding
    if (~is_same & (distances <= _DISTINCT * sizes)).any():
        return None
    return np.array([poles[group].mean() for group in components(is_same)], complex)


def _residues(entry: Factored, poles: Array, discrete: bool) -> Array:
    """Return the entry's residue at each pole of the transfer matrix. It is not finite at a multiple pole."""
    residues = np.zeros(len(poles), complex)
    for k, pole in enumerate(entry.poles):
        value = factored_values(entry.zeros, np.delete(entry.poles, k), entry.gain, np.array([pole], complex)).item()
        place = abs(poles - pole).argmin()
        is_near = abs(entry.poles - pole) <= _DISTINCT * abs(pole - zero_frequency(discrete))
        residues[place] = value if np.count_nonzero(is_near) == 1 else np.nan
    return residues


def _rank_factors(residue: Array, negligible: Array) -> tuple[Array, Array]:
    """Factor R = C B by Gaussian elimination with complete pivoting, which keeps zero rows and columns exact."""
    row_sizes = abs(residue).max(axis=1)
    column_sizes = abs(residue).max(axis=0)
    allowed = np.minimum(negligible, _SMALL_BESIDE_RESIDUE * np.minimum.outer(row_sizes, column_sizes))
    C = residue[:, :0]
    B = residue[:0]
    rest = residue
    while len(B) < min(residue.shape) and (abs(rest) > allowed).any():
        pivots = np.where(abs(rest) > allowed, abs(rest), 0)
        i, j = np.unravel_index(pivots.argmax(), rest.shape)
        C = np.column_stack([C, rest[:, j] / rest[i, j]])
        B = np.vstack([B, rest[i]])
        rest = rest - np.outer(C[:, -1], B[-1])
    return C, B


def _mode(pole: complex, C: Array, B: Array) -> Realization:
    """Realize C B / (s - pole) in real states. A complex pole brings the conjugate term with it."""
    I = np.eye(len(B))
    D = np.zeros((len(C), B.shape[1]))
    if not pole.imag:
        return Realization(pole.real * I, B.real, C.real, D)
    A = np.kron([[pole.real, -pole.imag], [pole.imag, pole.real]], I)
    return Realization(A, np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag]), D)
