"""`mussv`: the structured singular value of matrices, and of a system at given frequencies."""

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
from .lower import Attained, power_iteration, starting_blocks
from .peaks import FINE_GAP, reporting_failures
from .structure import DeltaStructure, Part
from .upper import mu_bounds

# Where the lower bound stays more than this fraction below the upper, the power iteration is restarted.
_RESTART_GAP = 0.01
_MAX_RESTARTS = 2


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
    """Compute an upper and a lower bound on the structured singular value mu of a matrix or a frequency response.

    Call it as::

        bounds, muinfo = mussv(M, BlockStructure)
        bounds, muinfo = mussv(M, BlockStructure, "U")  # only the upper bound

    Mu is 1 over the size of the smallest Delta of the given structure that makes I - M Delta singular. With real
    blocks, mu can jump between two frequencies of a grid. So use `robstab` to find its peak over frequency.

    :param M: A complex matrix, an array of shape (rows, columns, count), data from `frd`, or a model. A model is
        evaluated at the frequencies that its plots use.
    :param BlockStructure: A row for each block of Delta. ``[-r, 0]`` is a real scalar that is repeated r times,
        ``[r, 0]`` is a complex one, and ``[r, c]`` is a full complex block. The ``Blkstruct`` of `lftdata` works too.
    :param options: MATLAB's option letters. ``"U"`` skips the lower bound, and the others have no effect.
    :returns: ``bounds``, the pair [upper, lower]. For an array of matrices it has the shape (1, 2, count), and for a
        system it is a 1x2 `frd`. ``muinfo``, with the ``Delta`` that attains the lower bound, and the scalings that
        prove the upper one by ``M* Dleft M + j (G M - M* G*) <= upper^2 Dright``.

    >>> mussv([[0, 9], [1, 0]], [[1, 0], [1, 0]]).bounds.round(3)
    array([3., 3.])
    """
    if not isinstance(options, str):
        raise DrcTypeError(f"options must be a string of letters, but is {options!r}")
    data = _as_frequency_response(M)
    values = data.ResponseData if data else as_array(M, "M", allow_complex=True)
    if values.ndim > 3 or values.size == 0:
        raise DrcValueError("M must be a matrix, or a stack of them of shape (rows, columns, count)")
    stack = np.moveaxis(values, -1, 0) if values.ndim == 3 else np.atleast_2d(values)[None]
    structure = _checked_structure(BlockStructure, *stack.shape[1:])

    bounds, muinfo = _bound_stack(stack + 0j, structure, wants_lower_bound="U" not in options)

    if values.ndim < 3:
        return Mu(bounds.ravel(), MuInfo(*(field[0] for field in muinfo)))
    muinfo = MuInfo(*(np.moveaxis(field, 0, -1) for field in muinfo))
    if data:
        return Mu(FrequencyResponse(bounds, data.Frequency, unnamed(data.Ts, (1, 2))), muinfo)
    return Mu(bounds, muinfo)


def _as_frequency_response(M: System) -> FrequencyResponse | None:
    """None if M is a plain array."""
    if isinstance(M, FrequencyResponse):
        return M
    if is_system(M):
        return frd(M, plotting_grids([as_model(M, "M")], None)[0])
    return None


def _bound_stack(M: Array, structure: DeltaStructure, wants_lower_bound: bool) -> tuple[Array, MuInfo]:
    """The bounds have the shape (1, 2, count). In M and in the fields of MuInfo, the count comes first."""
    # A power of two brings the entries near 1 without any rounding.
    unit = power_of_two(abs(M).max(axis=(1, 2)))[:, None, None]
    M = M / unit
    with reporting_failures():
        scalings = mu_bounds(M, structure, FINE_GAP)
        upper = np.where(M.any(axis=(1, 2)), np.sqrt(scalings.least), 0)
        if wants_lower_bound:
            lower, blocks = _lower_bounds(M, structure, scalings.critical, upper)
            delta = structure.assemble(blocks) / np.where(lower > 0, lower, np.inf)[:, None, None]
        else:
            lower = np.zeros(len(M))
            delta = np.zeros((len(M), structure.m, structure.p), complex)
    p = structure.p
    muinfo = MuInfo(
        Delta=delta / unit,
        Dleft=-scalings.fixed[:, :p, :p],
        Dright=scalings.scaled[:, p:, p:],
        G=1j * unit * scalings.fixed[:, p:, :p],
    )
    return np.array([[np.maximum(upper, lower), lower]]) * unit.ravel(), muinfo


def _lower_bounds(M: Array, structure: DeltaStructure, w: Array, upper: Array) -> Attained:
    """Power iteration from the directions w. Where it falls short, their entries get random factors."""
    rng = np.random.default_rng(0)
    zeros = [np.zeros((len(M), part.rows, part.columns), complex) for part in structure.parts]
    best = Attained(np.zeros(len(M)), zeros)
    pending = np.arange(len(M))
    for _ in range(1 + _MAX_RESTARTS):
        start = starting_blocks(M[pending], structure, w, upper[pending])
        found = power_iteration(M[pending], structure, start, upper[pending])
        is_better = found.value > best.value[pending]
        best.value[pending[is_better]] = found.value[is_better]
        for old, new in zip(best.blocks, found.blocks):
            old[pending[is_better]] = new[is_better]

        falls_short = best.value[pending] < (1 - _RESTART_GAP) * upper[pending]
        if not falls_short.any():
            break
        pending = pending[falls_short]
        w = w[falls_short]
        w = w * (rng.normal(size=(*w.shape, 2)) @ [1, 1j])
    return best


def _checked_structure(given: Matrix | Sequence[BlockInfo], rows: int, columns: int) -> DeltaStructure:
    if isinstance(given, (list, tuple)) and any(isinstance(entry, BlockInfo) for entry in given):
        parts = [_as_part(entry) for entry in given]
    else:
        parts = [_as_part(row) for row in np.atleast_2d(as_array(given, "BlockStructure"))]
    m = sum(part.rows * part.copies for part in parts)
    p = sum(part.columns * part.copies for part in parts)
    if (p, m) != (rows, columns):
        raise DrcValueError(f"BlockStructure makes Delta {m}x{p}, so M must be {p}x{m}, but it is {rows}x{columns}")
    return DeltaStructure(parts).checked()


def _as_part(entry: object) -> Part:
    """Read one entry of BlockStructure."""
    if isinstance(entry, BlockInfo):
        return Part(entry.Type == "ureal", *entry.Size, entry.Occurrences)
    sizes = as_array(entry, "BlockStructure").ravel()
    if len(sizes) == 2 and not (sizes % 1).any():
        r, c = map(int, sizes)
        if r > 0 and c > 0:
            return Part(real=False, rows=r, columns=c)
        # A single scalar may also be written with a second size, as in [-1, 1].
        if r != 0 and (c == 0 or abs(r) == abs(c) == 1):
            return Part(real=r < 0, rows=1, columns=1, copies=abs(r))
    raise DrcValueError(f"each row of BlockStructure must be [-r, 0], [r, 0] or [r, c], but one is {sizes.tolist()}")
