"""The one form of a model with delays: an ordinary model in feedback with delays and derivatives.

    [z; y] = M [w; u],   w_i = exp(-T_i s) z_i   or   w_i = s z_i.

A derivative stays only while the model is improper, as an ideal PID controller is. The states and the blocks together
are the *nodes* of a signal flow graph, whose matrices are `Lft.folded`. The functions here rearrange that graph, and
keep its transfer matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._linalg.arrays import EPS, Array, components
from .._linalg.realization import Realization, partitioned, product, stacked, static, system_matrix, total
from .._models.convert import as_state_space, split_into_powers
from .._models.labels import unnamed
from .._models.lft import Lft
from .._models.lti import LTI, StateSpace

# Sums of delays that differ by less than this fraction are the same.
SAME_DELAY = 1e-12
# A sum that is this much smaller than its terms is a zero with rounding errors.
_CANCELLED = 100 * EPS


@dataclass(frozen=True)
class Delay:
    """A negative length is a prediction, which only a quotient of two delayed models has."""

    length: float  # in seconds, or in samples
    shape = (1, 1)


@dataclass(frozen=True)
class Derivative:
    """s, or z in discrete time."""

    length = 0.0
    shape = (1, 1)


DelayLoop: TypeAlias = Lft[Delay | Derivative]


def node_delays(loop: DelayLoop) -> Array:
    """The delay of each node, which is 0 for states and derivatives."""
    return np.append(np.zeros(len(loop.states)), [block.length for block in loop.blocks])


def derivatives_of(loop: DelayLoop) -> list[int]:
    """Their places among the blocks."""
    return [k for k, block in enumerate(loop.blocks) if isinstance(block, Derivative)]


def channels_through(blocks: list[Delay | Derivative], Ts: float) -> DelayLoop:
    """Channels side by side, each through its block."""
    I = np.eye(len(blocks))
    M = static(np.block([[0 * I, I], [I, 0 * I]]))
    return without_zero_delays(Lft(M, tuple(blocks), unnamed(Ts, I.shape), ()))


def without_zero_delays(loop: DelayLoop) -> DelayLoop:
    return loop.closed(lambda block: static(np.eye(1)) if block == Delay(0) else None)


def loop_of_rational(model: LTI) -> DelayLoop:
    """An improper model is its proper part plus (P_1 + (P_2 + ...) s) s, with constant matrices P_k."""
    if model._is_proper:
        return Lft.of(as_state_space(model))
    p, m = model.shape
    entries = {(i, j): split_into_powers(model[i, j]) for i, j in np.ndindex(p, m)}
    coefficients = np.zeros((max(map(len, entries.values())), p, m))
    for (i, j), terms in entries.items():
        coefficients[1 : len(terms), i, j] = [as_state_space(term).D.item() for term in terms[1:]]
    remainders = stacked(*(as_state_space(terms[0])._matrices for terms in entries.values()))
    proper = remainders.after(np.tile(np.eye(m), (p, 1))).before(np.kron(np.eye(p), np.ones(m)))

    def as_loop(G: Realization) -> DelayLoop:
        return Lft.of(StateSpace(G, model._labels))

    def horner(lower: Realization, higher: Realization, rates: Realization) -> Realization:
        return total(lower, product(higher, rates))

    derivatives = channels_through([Derivative()] * m, model.Ts)
    loop = as_loop(static(coefficients[-1]))
    for term in [*map(static, coefficients[-2:0:-1]), proper]:
        loop = Lft.connected(horner, [as_loop(term), loop, derivatives], model._labels)
    return _without_idle_blocks(loop)


def transposed(loop: DelayLoop) -> DelayLoop:
    labels = loop.labels._replace(inputs=loop.labels.outputs, outputs=loop.labels.inputs)
    return replace(loop, M=loop.M.T, labels=labels)


def with_nodes(loop: DelayLoop, G: Realization, origins: Array) -> DelayLoop:
    """The loop whose graph is G, where node i is of the kind of this loop's node `origins[i]`."""
    n = len(loop.states)
    order = np.argsort(origins >= n, kind="stable")
    M = system_matrix(Realization(G.A[order][:, order], G.B[order], G.C[:, order], G.D))
    states = tuple(loop.states[node] for node in origins[order] if node < n)
    blocks = tuple(loop.blocks[node - n] for node in origins[order] if node >= n)
    labels = loop.labels if G.D.shape == loop.folded().D.shape else unnamed(loop.labels.Ts, G.D.shape)
    return Lft(partitioned(M, len(states)), blocks, labels, states)


def _without_idle_blocks(loop: DelayLoop) -> DelayLoop:
    """Without the blocks that get no signal, or whose signal goes nowhere."""
    while True:
        A, B, C, D = loop.folded()
        is_driven = A.any(axis=1) | B.any(axis=1)
        is_used = A.any(axis=0) | C.any(axis=0)
        kept = np.flatnonzero((is_driven & is_used) | (np.arange(len(A)) < len(loop.states)))
        if len(kept) == len(A):
            return loop
        loop = with_nodes(loop, Realization(A[kept][:, kept], B[kept], C[:, kept], D), kept)


def has_delay_in_loop(loop: DelayLoop) -> bool:
    links = loop.folded().A != 0
    is_delay = node_delays(loop) != 0
    return any(is_delay[group].any() and links[group][:, group].any() for group in components(links))


def merge_repeats(loop: DelayLoop, states_too: bool) -> DelayLoop:
    """Keep one of all the nodes of a kind that carry the same signal, as the two copies of L in L / (1 + L) do.

    The nodes start in one class per kind. Classes are split until all members of each get the same input from every
    class (Paige and Tarjan, Three partition refinement algorithms, 1987). No tolerance is involved.
    """
    A, B, C, D = loop.folded()
    n = len(loop.states)
    block_classes = [n + loop.blocks.index(block) for block in loop.blocks]
    classes = np.append(np.zeros(n) if states_too else np.arange(n), block_classes).astype(int)
    count = 0
    while count != len(set(classes)):
        count = len(set(classes))
        signatures = np.hstack([classes[:, None], _summed_by_class(A, classes), B]) + 0.0  # -0.0 is 0.0
        classes = np.unique(signatures, axis=0, return_inverse=True)[1].ravel()
    if count == len(A):
        return loop
    kept = np.sort(np.unique(classes, return_index=True)[1])
    A, C = (_summed_by_class(M, classes)[:, classes[kept]] for M in (A[kept], C))
    return _without_idle_blocks(with_nodes(loop, Realization(A, B[kept], C, D), kept))


def _summed_by_class(M: Array, classes: Array) -> Array:
    """Column by column, so that equal rows get sums with equal rounding."""
    sums = np.zeros((len(M), len(classes)))
    np.add.at(sums.T, classes, M.T)
    return sums


def eliminate_derivatives(loop: DelayLoop) -> DelayLoop:
    """Work the derivatives into the matrices, as far as the model is proper.

    In discrete time a derivative looks one sample ahead, so a delay beside it can make up for it.
    """
    loop = shortened = _eliminate_by_states(loop)
    for _ in derivatives_of(loop) if loop.labels.Ts else ():
        shortened = _eliminate_by_states(_with_last_samples_as_states(shortened))
        if not derivatives_of(shortened):
            return shortened
    return loop


def _with_last_samples_as_states(loop: DelayLoop) -> DelayLoop:
    """A delay of k samples becomes one of k - 1 samples, followed by a state."""
    is_delay = np.array([block.length > 0 for block in loop.blocks] + [False] * len(loop.labels.inputs))
    chosen = np.eye(len(is_delay))[is_delay]
    stores = Realization(np.zeros((len(chosen), len(chosen))), chosen, chosen.T, np.diag(1.0 - is_delay))
    blocks = tuple(Delay(block.length - 1) if block.length > 0 else block for block in loop.blocks)
    states = loop.states + ("",) * len(chosen)
    return without_zero_delays(Lft(product(loop.M, stores), blocks, loop.labels, states))


def _eliminate_by_states(loop: DelayLoop) -> DelayLoop:
    for k in derivatives_of(loop):
        if loop.M.D[k, k]:
            return _eliminate_by_states(_as_state(loop, k))
        if (smaller := _differentiate_input_of(loop, k)) is not None:
            return _eliminate_by_states(smaller)
        if (smaller := _differentiate_input_of(transposed(loop), k)) is not None:
            return _eliminate_by_states(transposed(smaller))
    return loop


def _as_state(loop: DelayLoop, block: int) -> DelayLoop:
    """z = a w + rest with w = dz/dt is the state equation dz/dt = (z - rest) / a."""
    n = len(loop.states)
    M = system_matrix(loop.with_first([block]).M)
    equation = -M[n] / M[n, n]
    equation[n] = 1 / M[n, n]
    weights = M[:, n].copy()
    M[:, n] = 0
    M += np.outer(weights, equation)
    M[n] = equation
    blocks = loop.blocks[:block] + loop.blocks[block + 1 :]
    return Lft(partitioned(M, n + 1), blocks, loop.labels, (*loop.states, ""))


def _differentiate_input_of(loop: DelayLoop, block: int) -> DelayLoop | None:
    """Without this derivative. None if its input jumps with u, or comes straight from another derivative."""
    sources = _direct_sources(loop, [block])
    if set(sources) & set(derivatives_of(loop)) or loop.M.D[[block, *sources], len(loop.blocks) :].any():
        return None
    rates = differentiate(loop, [block])
    place = block + len(sources)
    if abs(1 - rates.M.D[place, place]) <= _CANCELLED:  # the highest power of s cancels in a loop
        return None
    blocks = (*rates.blocks[:place], Delay(0), *rates.blocks[place + 1 :])
    return _without_idle_blocks(without_zero_delays(replace(rates, blocks=blocks)))


def _direct_sources(loop: DelayLoop, rows: list[int]) -> list[int]:
    """The blocks whose signals reach these outputs of M without passing a state."""
    links = loop.M.D[:, : len(loop.blocks)] != 0
    found = links[rows].any(axis=0)
    for _ in loop.blocks:
        found = found | links[: len(found)][found].any(axis=0)
    return np.flatnonzero(found).tolist()


def differentiate(loop: DelayLoop, rows: list[int]) -> DelayLoop:
    """With these outputs of M replaced by their rates, less the rate of u.

    d/dt (C x + D w) = C A x + C B [w; u] + D dw/dt, and dw/dt comes from new delays, which are put first.
    """
    A, B, C, D = loop.M
    sources = _direct_sources(loop, rows)
    count = len(sources)
    dynamics = np.hstack([A, B])
    rates = C @ dynamics
    rates[abs(rates) <= _CANCELLED * (abs(C) @ abs(dynamics))] = 0
    rates = np.hstack([rates[:, : len(A)], D[:, sources], rates[:, len(A) :]])
    outputs = np.hstack([C, np.zeros((len(C), count)), D])
    outputs[rows] = rates[rows]
    M = np.vstack([np.hstack([A, np.zeros((len(A), count)), B]), rates[sources], outputs])
    return replace(loop, M=partitioned(M, len(A)), blocks=(*(loop.blocks[k] for k in sources), *loop.blocks))


def behind_lags(loop: DelayLoop) -> tuple[DelayLoop, int]:
    """The loop over (s + 1)^k or z^k, which makes it proper unless a derivative stays in a loop with a delay; and k."""
    I = np.eye(len(loop.labels.outputs))
    lag: DelayLoop = Lft.of(StateSpace(Realization(0 * I if loop.labels.Ts else -I, I, I, 0 * I), unnamed(0, I.shape)))
    count, most = 0, len(derivatives_of(loop))
    while derivatives_of(loop) and count < most:
        loop = eliminate_derivatives(Lft.connected(product, [lag, loop], loop.labels))
        count += 1
    return loop, count
