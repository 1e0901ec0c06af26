"""Gilbert's realization of a transfer matrix whose entries have simple poles (Kailath, Linear Systems, section 6.1).

G(s) = D + sum_k R_k / (s - p_k),   R_k = C_k B_k,   with as many states for p_k as R_k has rank.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._linalg.arrays import EPS, Array, components
from .._linalg.factoring import factored_values
from .._linalg.fidelity import CheckGrid
from .._linalg.realization import Realization, balanced, static, total
from .._linalg.response import Response
from .entries import Entry, Factored

# Poles are the same within the first share of their size, and distinct beyond the second. Between, it is undecided.
_SAME, _DISTINCT = 1e-11, 1e-6
# What is left of a residue is a rounding error if it is below the first share of it, and the second of the response.
_SMALL, _NEGLIGIBLE = 1e-4, 1e-8
_ACCURATE = 1e-7


def modal_form(entries: Sequence[Sequence[Entry]], discrete: bool) -> Realization | None:
    """None if poles repeat within an entry or nearly coincide, or if the partial fractions cancel."""
    rows = [[entry.factored(True) if discrete else entry.as_given for entry in row] for row in entries]
    rows = [[entry.cancelled(discrete, _SAME) for entry in row] for row in rows]
    poles = _distinct(np.unique(np.concatenate([entry.poles for row in rows for entry in row])), discrete)
    if poles is None:
        return None
    sweep = CheckGrid(poles, discrete, len(poles))
    with np.errstate(all="ignore"):
        residues = np.array([[_residues(entry, poles, discrete) for entry in row] for row in rows]).transpose(2, 0, 1)
        values = np.array([[entry.at(sweep.points) for entry in row] for row in rows]).transpose(2, 0, 1)
    if not np.isfinite(residues).all():
        return None
    scale = sweep.scale(values)
    G = static(np.array([[entry.gain * (len(entry.zeros) == len(entry.poles)) for entry in row] for row in rows]))
    for pole, residue in zip(poles, residues):
        if pole.imag >= 0:
            negligible = _NEGLIGIBLE * (scale * abs(sweep.points - pole)[:, None, None]).min(axis=0)
            G = total(G, _mode(pole, *_rank_factors(residue, negligible)))
    G = balanced(G)
    found = Response(G, discrete).at(sweep.points)
    return G if sweep.deviation(found, values, scale).size <= _ACCURATE else None


def _distinct(poles: Array, discrete: bool) -> Array | None:
    distances = abs(poles[:, None] - poles)
    sizes = np.maximum.outer(abs(poles - discrete), abs(poles - discrete))
    same = distances <= _SAME * sizes + 4 * EPS * discrete
    if (~same & (distances <= _DISTINCT * sizes)).any():
        return None
    return np.array([poles[group].mean() for group in components(same)], complex)


def _residues(entry: Factored, poles: Array, discrete: bool) -> Array:
    """At each of all the poles; not finite at a multiple one."""
    found = np.zeros(len(poles), complex)
    for k, pole in enumerate(entry.poles):
        value = factored_values(entry.zeros, np.delete(entry.poles, k), entry.gain, np.array([pole], complex)).item()
        place = abs(poles - pole).argmin()
        is_simple = np.count_nonzero(abs(entry.poles - pole) <= _DISTINCT * abs(pole - discrete)) == 1
        found[place] = value if is_simple else np.nan
    return found


def _rank_factors(residue: Array, negligible: Array) -> tuple[Array, Array]:
    """C and B, by Gaussian elimination with complete pivoting, which keeps zero rows and columns exact."""
    rest, C, B = residue, residue[:, :0], residue[:0]
    allowed = np.minimum(negligible, _SMALL * np.minimum.outer(abs(residue).max(axis=1), abs(residue).max(axis=0)))
    while len(B) < min(residue.shape) and (abs(rest) > allowed).any():
        i, j = np.unravel_index((abs(rest) * (abs(rest) > allowed)).argmax(), rest.shape)
        C, B = np.column_stack([C, rest[:, j] / rest[i, j]]), np.vstack([B, rest[i]])
        rest = rest - np.outer(C[:, -1], B[-1])
    return C, B


def _mode(pole: complex, C: Array, B: Array) -> Realization:
    """With its conjugate, in real states."""
    I, D = np.eye(len(B)), np.zeros((len(C), B.shape[1]))
    if not pole.imag:
        return Realization(pole.real * I, B.real, C.real, D)
    A = np.kron([[pole.real, -pole.imag], [pole.imag, pole.real]], I)
    return Realization(A, np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag]), D)
