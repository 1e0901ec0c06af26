"""The quotient N / D of two models with delays, without the poles that they share.

N and D are driven by the same signal e, and e is whatever makes D's output equal to the input. Where both contain the
same part, that part is kept once, so L / (1 + L) has the very equations of ``feedback(L)``. Multiplying N by the
inverse of D would keep L's integrators and unstable poles as hidden modes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import Array, is_singular
from .._linalg.minimal import connected, minimal
from .._linalg.realization import Realization, product, stacked, static
from .._models.algebra import inverse
from .._models.constructors import transfer_function
from .._models.convert import factored_entries
from .._models.labels import Labels, unnamed
from .._models.lft import Lft
from .._models.lti import LTI, StateSpace, ZerosPolesGain
from .loop import (
    SAME_DELAY,
    Delay,
    DelayLoop,
    behind_lags,
    channels_through,
    eliminate_derivatives,
    has_delay_in_loop,
    loop_of_rational,
    merge_repeats,
    node_delays,
    with_nodes,
    without_zero_delays,
)

NO_INVERSE = (
    "the inverse of this model would predict, or be improper around a delay; "
    "write a loop with feedback, or approximate the delay with pade"
)
# Sorting a sum by its delays copies nodes. Beyond this many, finding the repeats among them would take seconds.
_MAX_COPIES = 200


def quotient(numerator: DelayLoop, denominator: DelayLoop, labels: Labels) -> DelayLoop:
    """N D^-1, for a square D with as many inputs as N."""
    size = len(denominator.labels.inputs)
    same_input = np.tile(np.eye(size), (2, 1))
    both = Lft.connected(
        lambda N, D: stacked(N, D).after(same_input),
        [numerator, denominator],
        unnamed(labels.Ts, (len(labels.outputs) + size, size)),
    )
    both = merge_repeats(both, states_too=True)
    if len(both.labels.outputs) == 2 and not has_delay_in_loop(both):
        terms = _as_sums_of_terms(both)
        if len(terms.states) < len(both.states) or not both.folded().D[1].any():
            both = terms
    if is_singular(both.folded().D[-size:]):
        raise DrcValueError(NO_INVERSE)

    def divide(G: Realization) -> Realization:
        """The last outputs become the inputs (Zhou, Doyle and Glover, section 5.4)."""
        N, D = G.select(slice(-size)), G.select(slice(-size, None))
        gain = np.linalg.inv(D.D)
        return Realization(G.A - G.B @ gain @ D.C, G.B @ gain, N.C - N.D @ gain @ D.C, N.D @ gain)

    return eliminate_derivatives(Lft.connected(divide, [both], labels))


def _as_sums_of_terms(both: DelayLoop) -> DelayLoop:
    """[N; D] times a common factor, with minimal states and an invertible feedthrough in D.

    Each is a sum of terms R(s) exp(-T s). With the delays last, all the R have one input, and `minimal` finds the poles
    that they share. The common factor makes D's earliest term undelayed, and if need be 1.
    """
    if (sorted_terms := _terms_by_delay(both)) is None:
        return both
    terms, rows, delays = sorted_terms
    if 1 not in rows:
        raise DrcValueError("the divisor is zero")
    Ts = both.labels.Ts
    earliest = min(np.flatnonzero(rows == 1), key=lambda k: delays[k])
    sums = np.array([rows == 0, rows == 1], float)
    direct = np.zeros((2, 1))
    if not terms.folded().D[earliest].any():
        factor = loop_of_rational(cast(LTI, inverse(_rational_output(terms, int(earliest)))))
        terms = eliminate_derivatives(Lft.connected(product, [terms, factor], terms.labels))
        sums[1, earliest] = 0
        direct[1] = 1
    used = np.flatnonzero(sums.any(axis=0)).tolist()
    terms = terms.selected(used, [0], unnamed(Ts, (len(used), 1)))
    M = minimal(terms.M, Ts != 0)
    terms = replace(terms, M=M, states=("",) * len(M.A))
    shifts = channels_through([Delay(float(delays[k] - delays[earliest])) for k in used], Ts)

    def add_up(shifts: Realization, terms: Realization) -> Realization:
        G = product(shifts, terms).before(sums[:, used])
        return G._replace(D=G.D + direct)

    return merge_repeats(Lft.connected(add_up, [shifts, terms], both.labels), states_too=False)


def _terms_by_delay(loop: DelayLoop) -> tuple[DelayLoop, Array, Array] | None:
    """The rational terms of a loop with one input, with the output and the delay of each. None if there are too many.

    Each node is copied once for every total delay with which the input reaches it.
    """
    A, B, C, D = loop.folded()
    lengths = node_delays(loop)
    totals = [0.0]

    def later(total: float, node: int) -> float:
        """Sums that differ by rounding are one."""
        total += lengths[node]
        totals.append(total)
        return next(known for known in totals if abs(known - total) <= SAME_DELAY * abs(lengths).max())

    copies = {(int(node), later(0.0, int(node))): k for k, node in enumerate(np.flatnonzero(B))}
    inputs = B[np.flatnonzero(B)]
    links = []
    waiting = list(copies)
    while waiting:
        source, total = copy = waiting.pop()
        for node in np.flatnonzero(A[:, source]).tolist():
            if (target := (node, later(total, node))) not in copies:
                copies[target] = len(copies)
                waiting.append(target)
            links.append((copies[target], copies[copy], A[node, source]))
        if len(copies) > _MAX_COPIES:
            return None
    graph = np.zeros((len(copies), len(copies)))
    for row, column, gain in links:
        graph[row, column] = gain
    origins = np.array([node for node, _ in copies], int)
    arrivals = np.append([total for _, total in copies], 0)
    # Each output is split into the parts that arrive with each total. The last column is the input's own.
    gains = np.hstack([C[:, origins], D])
    outputs = np.vstack([np.where(arrivals == total, gains, 0) for total in np.unique(totals)])
    used = outputs.any(axis=1)
    inputs = np.pad(inputs, ((0, len(copies) - len(inputs)), (0, 0)))
    terms = with_nodes(loop, Realization(graph, inputs, outputs[used, :-1], outputs[used, -1:]), origins)
    wires = tuple(Delay(0) if isinstance(block, Delay) else block for block in terms.blocks)
    rows = np.tile(np.arange(len(C)), len(outputs) // len(C))
    return without_zero_delays(replace(terms, blocks=wires)), rows[used], np.repeat(np.unique(totals), len(C))[used]


def _rational_output(loop: DelayLoop, row: int) -> LTI:
    """One output of a loop without delays."""
    Ts = loop.labels.Ts
    proper, lags = behind_lags(loop.selected([row], [0], unnamed(Ts, (1, 1))))
    G = StateSpace(connected(proper.closed(lambda _: static(np.zeros((1, 1)))).M), proper.labels)
    leads = factored_entries(transfer_function([1, 0] if Ts else [1, 1], 1, Ts) ** lags)[0][0]
    return ZerosPolesGain([[(factored_entries(G)[0][0] * leads).cancelled(Ts != 0)]], G._labels)
