"""State-space forms of rational functions and of matrices of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.fidelity import FLOOR, CheckGrid, Deviation, corners
from .._linalg.minimal import minimal
from .._linalg.polynomials import match_roots
from .._linalg.realization import Realization, balanced, product, stacked, static
from .._linalg.response import Response
from .._linalg.roots import merge_split_roots
from .entries import Entry, Factored, Ratio, warn_unless_kept, zero_frequency
from .modal import modal_form

# A form that holds the response this well is taken without trying another.
_ACCURATE = 1e-9
# Sections with poles this close to z = 1 are written in z - 1, where their coefficients keep the digits that count.
_NEAR_ONE = 0.01
# With more states than this, it pays to reduce each column on its own first.
_MANY_STATES = 150
# Up to this many in all the entries, it is quick to reduce their own forms, which keep zeros and roll-off exact.
_FEW_STATES = 20
# The companion form must give poles that are known otherwise to within this fraction.
_SAME_POLE = 1e-9
# Below this fraction of its slowest pole, a band-pass is deep in its stopband.
_STOPBAND = 1e-4


def realized(entries: Sequence[Sequence[Entry]], shape: tuple[int, int], Ts: float) -> Realization:
    """A transfer matrix gets a minimal realization, since its entries repeat the same poles; a scalar one keeps all."""
    p, m = shape
    discrete = Ts != 0
    if p * m == 0:
        return static(np.zeros(shape))
    states = sum(entry.degrees[1] for row in entries for entry in row)
    if p * m > 1 and states > _FEW_STATES:
        modal = modal_form(entries, discrete)
        if modal is not None:
            return modal
    forms = [[_best_form(entry, discrete) for entry in row] for row in entries]
    worst = max(form.deviation for row in forms for form in row)
    warn_unless_kept(worst, Ts, "realizing the model", "the matrices cannot hold these poles and zeros as tf or zpk do")
    if p * m == 1:
        return forms[0][0].G
    return _minimal_join([[form.G for form in row] for row in forms], discrete)


def _minimal_join(entries: list[list[Realization]], discrete: bool) -> Realization:
    """The entries of a column share their input, and the outputs of the columns add."""
    p = len(entries)
    columns = [stacked(*column).after(np.ones((p, 1))) for column in zip(*entries)]
    if sum(len(G.A) for G in columns) > _MANY_STATES:
        columns = [minimal(G, discrete) for G in columns]
    return minimal(stacked(*columns).before(np.tile(np.eye(p), len(columns))), discrete)


class _CheckedForm(NamedTuple):
    G: Realization
    deviation: Deviation  # of its response from the entry's


def _best_form(entry: Entry, discrete: bool) -> _CheckedForm:
    """Try the forms in turn, until one holds the response.

    Each form has its weak spot: poles that crowd in the companion form, zeros far below the poles in a chain.
    """
    if _is_realized_exactly(entry, discrete):
        return _CheckedForm(next(_forms(entry, discrete)), Deviation(0.0, 0.0))
    grid = CheckGrid(entry.rough_roots(discrete), discrete)
    with np.errstate(all="ignore"):
        values = entry.at(grid.points)[:, None, None]
    scale = grid.scale(values)

    def check(G: Realization, scale: Array) -> _CheckedForm:
        return _CheckedForm(G, grid.deviation(Response(G, discrete).at(grid.points), values, scale))

    tried = []
    for G in _forms(entry, discrete):
        tried.append(check(G, scale))
        if tried[-1].deviation.size <= _ACCURATE:
            break
    best = min(tried, key=lambda form: form.deviation)
    if discrete and best.deviation.size > _ACCURATE:
        floor = _stopband_floor(entry, grid.frequencies, values[:, 0, 0])
        return check(best.G, np.maximum(scale, floor[:, None, None]))
    return best


def _is_realized_exactly(entry: Entry, discrete: bool) -> bool:
    """Whether the matrices of its first form are the entry's own numbers, so that they need no check."""
    zeros, poles = entry.degrees
    if poles == 0 or entry.is_zero:
        return True
    return isinstance(entry, Ratio) and not discrete and zeros < poles and (entry.is_rounded or poles <= 2)


def _stopband_floor(entry: Entry, frequencies: Array, values: Array) -> Array:
    """Return the least gain that counts at each frequency, for a discrete entry.

    Towards zeros at z = 1 the gain sinks below the rounding of the gains above it, where no signal can tell.
    """
    gains = np.nan_to_num(abs(values), posinf=0)
    largest_gain_above = np.where(frequencies >= frequencies[:, None], gains, 0).max(axis=1)
    slowest_pole = abs(corners(entry.as_given.poles, discrete=True)).min(initial=np.pi)
    return np.where(frequencies < _STOPBAND * slowest_pole, FLOOR * largest_gain_above, 0)


def _forms(entry: Entry, discrete: bool) -> Iterator[Realization]:
    """Yield realizations of the entry, with its natural form first."""
    if isinstance(entry, Ratio) and _coefficients_hold_poles(entry, discrete):
        yield _companion(entry)
    factored = entry.factored(discrete)
    yield _chain(factored, discrete)
    if factored.fits_coefficients(discrete):
        yield _shifted_companion(factored, zero_frequency(discrete))


def _coefficients_hold_poles(entry: Ratio, discrete: bool) -> bool:
    if entry.parts[1].is_rounded or entry.degrees[1] <= 2:
        return True
    poles = entry.factored(discrete).poles
    found = merge_split_roots(np.roots(entry.den), discrete)
    return bool(match_roots(poles, found, _SAME_POLE * abs(poles)[:, None])[0].all())


def controller_form(num: Array, den: Array) -> Realization:
    """The controller canonical form. `num` has a row per output, no longer than `den`."""
    n = len(den) - 1
    num = np.pad(num, ((0, 0), (n + 1 - num.shape[1], 0))) / den[0]
    den = den / den[0]
    A = np.eye(n, k=-1)
    A[:1] = -den[1:]
    return Realization(A, np.eye(n, 1), num[:, 1:] - num[:, :1] * den[1:], num[:, :1])


def _companion(entry: Ratio) -> Realization:
    return balanced(controller_form(entry.num[None], entry.den))


def _shifted_companion(entry: Factored, shift: float) -> Realization:
    """Return the companion form in the variable s - shift."""
    G = _companion(Factored(entry.zeros - shift, entry.poles - shift, entry.gain).ratio())
    return G._replace(A=G.A + shift * np.eye(len(G.A)))


def _chain(entry: Factored, discrete: bool) -> Realization:
    """Put sections of order two or less in series, which keeps the poles as accurate as they were given."""
    zero_pairs = iter(_in_pairs(entry.zeros, discrete))
    sections = []
    for poles in _in_pairs(entry.poles, discrete):
        zeros = next(zero_pairs, np.zeros(0))
        is_near_one = discrete and abs(poles - 1).min() < _NEAR_ONE
        sections.append(_shifted_companion(Factored(zeros, poles, 1.0), shift=1.0 if is_near_one else 0.0))
    return balanced(reduce(product, sections, static(np.array([[entry.gain]]))))


def _in_pairs(roots: Array, discrete: bool) -> list[Array]:
    """Group the roots in complex or real pairs, and a single root last.

    The slowest pairs come first, so that zeros meet poles of their size.
    """
    origin = zero_frequency(discrete)
    roots = roots[np.argsort(abs(roots - origin))]
    real = roots[roots.imag == 0]
    pairs = [np.array([root, root.conjugate()]) for root in roots[roots.imag > 0]]
    pairs += [real[k : k + 2] for k in range(0, len(real), 2)]
    return sorted(pairs, key=lambda pair: (-len(pair), abs(pair - origin).prod()))
