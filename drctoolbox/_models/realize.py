"""State-space forms of rational functions and of matrices of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from .._linalg.arrays import Array
from .._linalg.fidelity import FLOOR, CheckGrid, Deviation, corners
from .._linalg.minimal import minimal
from .._linalg.polynomials import matched
from .._linalg.realization import Realization, balanced, product, stacked, static
from .._linalg.response import Response
from .._linalg.roots import reunited
from .checks import warn_unless_kept
from .entries import Entry, Factored, Ratio
from .modal import modal_form

# A form that holds the response this well is taken without trying another.
_ACCURATE = 1e-9
# Sections with poles this close to z = 1 are written in z - 1, where their coefficients keep the digits that count.
_NEAR_ONE = 0.01
# With more states than this, it pays to reduce each column on its own first.
_MANY_STATES = 150
# Up to this many in all the entries, it is quick to reduce their own forms, which keep zeros and roll-off exact.
_FEW_STATES = 20
# The companion form must give poles that are known otherwise to within this share.
_SAME_POLE = 1e-9
# Below this share of its slowest pole, a band-pass is deep in its stopband.
_STOPBAND = 1e-4


def realized(entries: Sequence[Sequence[Entry]], shape: tuple[int, int], Ts: float) -> Realization:
    """A transfer matrix gets a minimal realization, since its entries repeat the same poles; a scalar one keeps all."""
    (p, m), discrete = shape, Ts != 0
    if (
        p * m > 1
        and sum(entry.degrees[1] for row in entries for entry in row) > _FEW_STATES
        and (G := modal_form(entries, discrete))
    ):
        return G
    forms = [[_best_form(entry, discrete) for entry in row] for row in entries]
    worst = max((deviation for row in forms for _, deviation in row), default=Deviation(0.0, 0.0))
    warn_unless_kept(worst, Ts, "realizing the model", "the matrices cannot hold these poles and zeros as tf or zpk do")
    if p * m <= 1:
        return forms[0][0][0] if p * m else static(np.zeros(shape))
    columns = [stacked(*(G for G, _ in column)).after(np.ones((p, 1))) for column in zip(*forms)]
    if sum(len(G.A) for G in columns) > _MANY_STATES:
        columns = [minimal(G, discrete) for G in columns]
    return minimal(stacked(*columns).before(np.tile(np.eye(p), m)), discrete)


def _best_form(entry: Entry, discrete: bool) -> tuple[Realization, Deviation]:
    """Each form has its weak spot: poles that crowd in the companion form, zeros far below the poles in a chain."""
    above, below = entry.degrees
    is_plain = isinstance(entry, Ratio) and not discrete and above < below and (entry.is_rounded or below <= 2)
    if below == 0 or entry.is_zero or is_plain:
        return next(_forms(entry, discrete)), Deviation(0.0, 0.0)  # its matrices are the entry's own numbers
    sweep = CheckGrid(entry.rough_roots(discrete), discrete)
    with np.errstate(all="ignore"):
        values = entry.at(sweep.points)[:, None, None]
    scale, tried = sweep.scale(values), []
    for G in _forms(entry, discrete):
        tried.append((G, sweep.deviation(Response(G, discrete).at(sweep.points), values, scale)))
        if tried[-1][1].size <= _ACCURATE:
            break
    G, deviation = min(tried, key=lambda pair: pair[1])
    if discrete and deviation.size > _ACCURATE:
        # Towards zeros at z = 1 the gain sinks below the rounding of the gains above it, where no signal can tell.
        above = (np.nan_to_num(abs(values[:, 0, 0]), posinf=0) * (sweep.frequencies >= sweep.frequencies[:, None])).max(
            axis=1
        )
        far_below = sweep.frequencies < _STOPBAND * abs(corners(entry.as_given.poles, True)).min(initial=np.pi)
        scale = np.maximum(scale, FLOOR * (above * far_below)[:, None, None])
        deviation = sweep.deviation(Response(G, discrete).at(sweep.points), values, scale)
    return G, deviation


def _forms(entry: Entry, discrete: bool) -> Iterator[Realization]:
    """The entry's natural form first."""
    if isinstance(entry, Ratio) and _coefficients_hold_poles(entry, discrete):
        yield _companion(entry)
    factored = entry.factored(discrete)
    yield _chain(factored, discrete)
    if factored.fits_coefficients(discrete):
        yield _shifted_companion(factored, float(discrete))


def _coefficients_hold_poles(entry: Ratio, discrete: bool) -> bool:
    if entry.parts[1].is_rounded or entry.degrees[1] <= 2:
        return True
    poles, found = entry.factored(discrete).poles, reunited(np.roots(entry.den), discrete)
    return bool(matched(poles, found, _SAME_POLE * abs(poles)[:, None])[0].all())


def controller_form(num: Array, den: Array) -> Realization:
    """The controller canonical form. `num` has a row per output, no longer than `den`."""
    n = len(den) - 1
    den, num = den / den[0], np.pad(num, ((0, 0), (n + 1 - num.shape[1], 0))) / den[0]
    A = np.eye(n, k=-1)
    A[:1] = -den[1:]
    return Realization(A, np.eye(n, 1), num[:, 1:] - num[:, :1] * den[1:], num[:, :1])


def _companion(entry: Ratio) -> Realization:
    return balanced(controller_form(entry.num[None], entry.den))


def _shifted_companion(entry: Factored, shift: float) -> Realization:
    G = _companion(Factored(entry.zeros - shift, entry.poles - shift, entry.gain).ratio())
    return G._replace(A=G.A + shift * np.eye(len(G.A)))


def _chain(entry: Factored, discrete: bool) -> Realization:
    """Sections of order two or less in series, which keeps the poles as accurate as they were given."""
    poles, zeros = _in_pairs(entry.poles, discrete), _in_pairs(entry.zeros, discrete)
    sections = [
        _shifted_companion(
            Factored(zeros[k] if k < len(zeros) else np.zeros(0), pair, 1.0),
            float(discrete and abs(pair - 1).min() < _NEAR_ONE),
        )
        for k, pair in enumerate(poles)
    ]
    return balanced(reduce(product, sections, static(np.array([[entry.gain]]))))


def _in_pairs(roots: Array, discrete: bool) -> list[Array]:
    """Complex or real pairs, the slowest first so that zeros meet poles of their size; last a single root."""
    roots = roots[np.argsort(abs(roots - discrete))]
    real = roots[roots.imag == 0]
    pairs = [np.array([root, root.conjugate()]) for root in roots[roots.imag > 0]]
    pairs += [real[k : k + 2] for k in range(0, len(real), 2)]
    return sorted(pairs, key=lambda pair: (-len(pair), abs(pair - discrete).prod()))
