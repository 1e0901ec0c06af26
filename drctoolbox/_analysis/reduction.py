"""Changes of state coordinates, and the removal of states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast, overload

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcValueError
from .._interface.inputs import as_array, as_choice, as_count, as_fraction, as_square, as_vector
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix, System
from .._linalg.arrays import Array, is_singular
from .._linalg.balancing import Balancing, balancing
from .._linalg.fidelity import CheckGrid
from .._linalg.minimal import MINIMAL_TOLERANCE, minimal
from .._linalg.realization import Realization, first_states, residualised
from .._linalg.response import Response
from .._linalg.roots import merge_split_roots
from .._models.arrays import ModelList, over_arrays
from .._models.convert import as_fixed, as_kind, as_state_space, entries_of
from .._models.entries import CANCELLATION, Entry, Factored, Ratio, warn_unless_kept
from .._models.kinds import Same, keeps_kind
from .._models.lti import LTI, Entrywise, Model, StateSpace, TransferFunction

# Balancing resolves gains down to about 1e-12 of the peak, so six digits are asked of it only above this fraction.
_BALANCED_FLOOR = 1e-5
# Rounding splits a double root on the stability boundary so far that merging it changes the response this much.
_HARMLESS = 2e-7
_TOO_STIFF = "in these states, rounding blurs its slow modes; start from zpk, or from states that keep the modes apart"


@readable(
    "Balanced realization, in the state T x",
    sys="balanced model",
    g="Hankel singular values",
    T="transformation",
    Ti="its inverse",
)
class Balanced(NamedTuple):
    sys: StateSpace
    g: Array
    T: Array
    Ti: Array


@keeps_kind
@over_arrays
@takes_pairs()
def minreal(sys: System, tol: float | None = None) -> Model:
    """Remove the states that no input reaches or no output sees; in tf and zpk, cancel poles against zeros.

    `tol` is relative to each mode's own size, so neither the units of the states nor faster modes matter. By default,
    whatever would change the response stays.

    :param sys: The system.
    :param tol: By default 1e-10 for ss, and 1.5e-8 for tf and zpk.
    :returns: A model of the same kind.

    >>> s = tf("s")
    >>> pole(minreal((s + 1) ** 3 / ((s + 1) ** 3 * (s + 2)))).round(9)
    array([-2.])
    """
    if isinstance(sys, Model) and (kept := sys._minimal(lambda M: minreal(M, tol))):
        return kept
    model = as_fixed(sys, "minreal")
    tol = None if tol is None else as_fraction(tol, "tol")
    discrete = model.Ts != 0
    if isinstance(model, StateSpace):
        G = minimal(model._matrices, discrete, tol or MINIMAL_TOLERANCE)
        return model if len(G.A) == len(model.A) else StateSpace(G, model._labels)

    def cancelled(entry: Entry) -> Entry:
        given = entry.factored(discrete=True) if discrete else entry.as_given
        zeros, poles = (merge_split_roots(roots, discrete, _HARMLESS) for roots in (given.zeros, given.poles))
        whole = Factored(zeros, poles, given.gain)
        shorter = whole.cancelled(discrete, tol or CANCELLATION, faithful=tol is None)
        if shorter.degrees == entry.degrees:
            return entry
        return shorter.ratio(discrete) if isinstance(entry, Ratio) else shorter

    entries = [list(map(cancelled, row)) for row in entries_of(model)]
    return model if entries == entries_of(model) else type(cast(Entrywise, model))(entries, model._labels)


def ss2ss(sys: System, T: Matrix) -> StateSpace:
    """The same system in the state ``T x``.

    :param sys: The system.
    :param T: An invertible matrix.
    :returns: The transformed model.

    >>> ss2ss(ss(-1, 1, 1, 0), 2).B
    array([[2.]])
    """
    model = as_state_space(as_fixed(sys, "ss2ss"))
    T = as_square(T, "T", len(model.A))
    if is_singular(T):
        raise DrcValueError("T must be invertible")
    return StateSpace(model._matrices.transformed(T, np.linalg.inv(T)), model._labels)


def _balancing(model: StateSpace) -> Balancing:
    try:
        return balancing(model._matrices, model.Ts != 0)
    except np.linalg.LinAlgError:
        raise DrcValueError(f"sys cannot be balanced: {_TOO_STIFF}") from None


def _warn_of_change(model: StateSpace, found: Balancing, result: Realization, operation: str) -> None:
    """The states that were left out may change the response by twice the sum of their Hankel singular values."""
    discrete = model.Ts != 0
    grid = CheckGrid(found.poles, discrete)
    before = Response(model._matrices, discrete).at(grid.points)
    after = Response(result, discrete).at(grid.points)
    scale = grid.scale(before, _BALANCED_FLOOR, absolute=True)
    dropped = found.g[len(result.A) : len(found.left)]
    deviation = grid.deviation(after, before, scale, allowed=2 * dropped.sum())
    warn_unless_kept(deviation, model.Ts, f"rounding in {operation}", _TOO_STIFF)


def hsvd(sys: System) -> Array:
    """The Hankel singular values, largest first; inf for each mode that is not stable.

    :param sys: The system.
    :returns: One value per state.

    >>> hsvd(tf(4, [1, 1])).round(9)
    array([2.])
    """
    model = as_state_space(sys)
    found = _balancing(model)
    _warn_of_change(model, found, model._matrices.transformed(found.left, found.right), "hsvd")
    return found.g


def balreal(sys: System) -> Balanced:
    """``(sys, g, T, Ti)``: the realization in the state T x whose Gramians are both diag(g).

    Modes that are not stable come first, with g = inf. States whose g is lost in rounding are dropped.

    :param sys: The system.
    :returns: ``sys``, the balanced model; ``g``, the Hankel singular values; ``T``; and its inverse ``Ti``.

    >>> gram(balreal(ss(-1, 1, 4, 0)).sys, "c").round(9)
    array([[2.]])
    """
    model = as_state_space(as_fixed(sys, "balreal"))
    found = _balancing(model)
    g, left, right, _ = found
    G = model._matrices.transformed(left, right)
    _warn_of_change(model, found, G, "balreal")
    return Balanced(StateSpace(G, model._labels), g[: len(left)], left, right)


@overload
def balred(sys: TransferFunction, order: int, method: str = ...) -> TransferFunction: ...
@overload
def balred(sys: Same, order: int, method: str = ...) -> Same: ...
@overload
def balred(sys: System, order: int, method: str = ...) -> LTI: ...
@overload
def balred(sys: System, order: Sequence[int], method: str = ...) -> list[Model]: ...
@takes_pairs(StateElimMethod="method")
def balred(sys: System, order: int | Sequence[int], method: str = "matchdc") -> LTI | list[Model]:
    """A model of the given order by balanced reduction; the error is at most twice the sum of the dropped `hsvd`.

    "matchdc", MATLAB's default, keeps the DC gain; "truncate" keeps D. Unstable modes are always kept.

    :param sys: The system.
    :param order: The number of states to keep, or a list of such numbers.
    :param method: ``"matchdc"`` or ``"truncate"``.
    :returns: A model of the same kind; for several orders, a list of them.

    >>> round(dcgain(balred(tf(10, [1, 11, 10]), 1)), 9)
    1.0
    """
    given = as_fixed(sys, "balred")
    method = as_choice(method, "method", ("matchdc", "truncate"))
    has_several = as_array(order, "order").size != 1
    orders = [as_count(k, "order") for k in (as_vector(order, "order") if has_several else [order])]
    if not orders:
        raise DrcValueError("order is empty")
    model = as_state_space(given)
    found = _balancing(model)
    reduced = [as_kind(_reduced(model, found, k, method), type(given)) for k in orders]
    return ModelList(reduced) if has_several else reduced[0]


def _reduced(model: StateSpace, found: Balancing, order: int, method: str) -> StateSpace:
    unstable, states = np.isinf(found.g).sum(), len(model.A)
    if not unstable <= order <= states:
        raise DrcValueError(
            f"order must lie between the {unstable} unstable modes, which are always kept, and the {states} states of "
            "sys"
        )
    G = model._matrices.transformed(found.left, found.right)
    G = residualised(G, min(order, len(G.A)), model.Ts != 0) if method == "matchdc" else first_states(G, order)
    _warn_of_change(model, found, G, "balred")
    return StateSpace(G, model._labels)
