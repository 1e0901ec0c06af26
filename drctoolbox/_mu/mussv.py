"""mussv: the structured singular value of matrices, and over given frequencies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._analysis.grids import plotting_grids
from .._blocks.frd import FrequencyResponse, frd
from .._blocks.values import BlockInfo
from .._interface.display import Report, number_text, prints_its_report, readable
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array
from .._interface.misuse import not_a_matrix
from .._interface.types import Matrix, System
from .._linalg.arrays import Array, power_of_two
from .._models.convert import as_model, is_system
from .._models.labels import unnamed
from .lower import Attained, attained, through
from .peaks import FINE_GAP, guarded
from .structure import DeltaStructure, Part
from .upper import mu_bounds

# Where the lower bound stays this far below the upper, it gets so many more starts.
_APART, _RESTARTS = 0.01, 2


@readable(
    "What proves the bounds on mu",
    Delta="perturbation for the lower bound",
    Dleft="scaling for the upper bound",
    Dright="likewise",
    G="likewise, for real blocks",
)
class MuInfo(NamedTuple):
    """Each has the frequency as its last axis, if M has one."""

    Delta: Array  # of size 1 / lower, with I - M Delta singular; zero where the lower bound is
    Dleft: Array  # M* Dleft M + j (G M - M* G*) <= upper^2 Dright
    Dright: Array
    G: Array


@not_a_matrix("bounds = mussv(...).bounds")
@prints_its_report
class Mu(NamedTuple):
    bounds: Array | FrequencyResponse
    muinfo: MuInfo

    def _report(self) -> Report:
        bounds = self.bounds.ResponseData.real if isinstance(self.bounds, FrequencyResponse) else self.bounds
        upper, lower = np.reshape(bounds, (2, -1))
        text = f"{number_text(upper.max())} and {number_text(lower.max())}"
        meaning = "upper and lower bound" if len(upper) == 1 else "peaks of the upper and lower bound"
        return Report("Structured singular value", [["bounds", meaning, text]])


def mussv(M: System, BlockStructure: Matrix | Sequence[BlockInfo], options: str = "") -> Mu:
    """``(bounds, muinfo)``: an upper and a lower bound on the structured singular value of M.

    That is 1 over the size of the smallest Delta with this structure that makes I - M Delta singular. Real mu can jump
    between two frequencies, so for a peak over frequency use `robstab`.

    :param M: A complex matrix; a stack of shape (rows, columns, count); `frd` data; or a model, on its plotting grid.
    :param BlockStructure: A row per block of Delta: ``[-r, 0]`` is a real scalar r times, ``[r, 0]`` a complex one, and
        ``[r, c]`` a full complex block. Or the ``Blkstruct`` of `lftdata`.
    :param options: MATLAB's letters are accepted. Only ``"U"`` counts: it skips the lower bound.
    :returns: ``bounds``, [upper, lower], for a stack of shape (1, 2, count), and for a system a 1x2 `frd`. ``muinfo``
        holds the ``Delta`` that attains the lower bound, and the scalings that prove the upper one:
        ``M* Dleft M + j (G M - M* G*) <= upper^2 Dright``.

    >>> mussv([[0, 9], [1, 0]], [[1, 0], [1, 0]]).bounds.round(3)
    array([3., 3.])
    """
    if not isinstance(options, str):
        raise DrcTypeError(f"options must be a string of letters, but is {options!r}")
    data = (
        M
        if isinstance(M, FrequencyResponse)
        else frd(M, plotting_grids([as_model(M, "M")], None)[0])
        if is_system(M)
        else None
    )
    values = data.ResponseData if data else as_array(M, "M", allow_complex=True)
    if values.ndim > 3 or values.size == 0:
        raise DrcValueError("M must be a matrix, or a stack of them of shape (rows, columns, count)")
    stack = (np.moveaxis(values, -1, 0) if values.ndim == 3 else np.atleast_2d(values)[None]) + 0j
    structure = _checked_structure(BlockStructure, *stack.shape[1:])
    unit = power_of_two(abs(stack).max(axis=(1, 2)))[:, None, None]
    stack = stack / unit
    with guarded():
        scalings = mu_bounds(stack, structure, FINE_GAP)
        upper, p = np.where(stack.any(axis=(1, 2)), np.sqrt(scalings.least), 0), structure.p
        lower, delta = 0 * upper, np.zeros(stack.shape, complex).swapaxes(1, 2)
        if "U" not in options:
            lower, blocks = _lower(stack, structure, scalings.critical, upper)
            delta = structure.assembled(blocks) / np.where(lower > 0, lower, np.inf)[:, None, None]
    info = delta / unit, -scalings.fixed[:, :p, :p], scalings.scaled[:, p:, p:], 1j * unit * scalings.fixed[:, p:, :p]
    bounds = np.array([[np.maximum(upper, lower), lower]]) * unit.ravel()
    if values.ndim < 3:
        return Mu(bounds.ravel(), MuInfo(*(part[0] for part in info)))
    muinfo = MuInfo(*(np.moveaxis(part, 0, -1) for part in info))
    return Mu(FrequencyResponse(bounds, data.Frequency, unnamed(data.Ts, (1, 2))) if data else bounds, muinfo)


def _lower(M: Array, structure: DeltaStructure, w: Array, upper: Array) -> Attained:
    rng, short = np.random.default_rng(0), np.arange(len(M))
    best = Attained(0 * upper, [np.zeros((len(M), part.rows, part.columns), complex) for part in structure.parts])
    for _ in range(1 + _RESTARTS):
        first = through(structure, (M[short] @ w[..., None])[..., 0], w * upper[short, None])
        found = attained(M[short], structure, first, upper[short])
        better = found.value > best.value[short]
        for old, new in zip((best.value, *best.blocks), (found.value, *found.blocks)):
            old[short[better]] = new[better]
        stays = best.value[short] < (1 - _APART) * upper[short]
        short, w = short[stays], w[stays] * (rng.normal(size=(*w[stays].shape, 2)) @ [1, 1j])
        if len(short) == 0:
            break
    return best


def _checked_structure(given: Matrix | Sequence[BlockInfo], rows: int, columns: int) -> DeltaStructure:
    if isinstance(given, (list, tuple)) and any(isinstance(entry, BlockInfo) for entry in given):
        parts = [
            Part(entry.Type == "ureal", *entry.Size, entry.Occurrences)
            if isinstance(entry, BlockInfo)
            else _part(entry)
            for entry in given
        ]
    else:
        parts = list(map(_part, np.atleast_2d(as_array(given, "BlockStructure"))))
    m, p = (sum(part[axis] * part.copies for part in parts) for axis in (1, 2))
    if (p, m) != (rows, columns):
        raise DrcValueError(f"BlockStructure makes Delta {m}x{p}, so M must be {p}x{m}, but it is {rows}x{columns}")
    return DeltaStructure(parts).checked()


def _part(row: object) -> Part:
    sizes = as_array(row, "BlockStructure").ravel()
    if (
        len(sizes) != 2
        or (sizes % 1).any()
        or sizes[0] == 0
        or not (sizes[1] == 0 or sizes.min() > 0 or abs(sizes).max() == 1)
    ):
        raise DrcValueError(
            f"each row of BlockStructure must be [-r, 0], [r, 0] or [r, c], but one is {sizes.tolist()}"
        )
    r, c = map(int, sizes)
    return Part(False, r, c) if r > 0 and c > 0 else Part(r < 0, 1, 1, abs(r))
