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
    """Remove the uncontrollable and unobservable states of a model, or cancel its poles against equal zeros.

    Call it as::

        msys = minreal(sys)
        msys = minreal(sys, tol)

    Arithmetic and connections never cancel anything by themselves. With the default tolerance, `minreal` keeps every
    state whose removal would change the response. A larger tolerance also cancels poles and zeros that are only close.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param tol: The tolerance, relative to the size of each pole, so that neither the units of the states nor faster
        poles matter. The default is 1e-10 for an ss model, and 1.5e-8 for a tf or zpk model.
    :returns: The smaller model, which is ss, tf or zpk as `sys` is.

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
    """Change the state coordinates of a model from x to T x.

    Call it as::

        sysT = ss2ss(sys, T)

    :param sys: A state-space model.
    :param T: The transformation, an invertible matrix with a row per state.
    :returns: The model with the matrices ``T A T^-1``, ``T B``, ``C T^-1`` and ``D``. It has the same transfer
        function.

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
    """Compute the Hankel singular values, which say how much each state of a balanced realization matters.

    Call it as::

        g = hsvd(sys)

    Use them to choose the order for `balred`. States with small values can be removed with little error.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: One value per state, largest first. Each mode that is not stable gives inf.

    >>> hsvd(tf(4, [1, 1])).round(9)
    array([2.])
    """
    model = as_state_space(sys)
    found = _balancing(model)
    _warn_of_change(model, found, model._matrices.transformed(found.left, found.right), "hsvd")
    return found.g


def balreal(sys: System) -> Balanced:
    """Compute the balanced realization, whose two Gramians are equal and diagonal.

    Call it as::

        sysb, g, T, Ti = balreal(sys)

    Modes that are not stable come first, with g = inf. States whose g is so small that it is lost in rounding are
    removed.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: ``sys``, the balanced model. ``g``, the Hankel singular values, which are the diagonal of both Gramians.
        ``T``, the transformation: the new state is T x. ``Ti``, the inverse transformation.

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
    """Reduce the order of a model by balanced reduction.

    Call it as::

        rsys = balred(sys, order)
        rsys = balred(sys, order, "truncate")

    The peak gain of the error is at most twice the sum of the Hankel singular values that are dropped. `hsvd` computes
    these values. Unstable modes are always kept.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param order: The number of states to keep, or a list of such numbers.
    :param method: ``"matchdc"``, the default as in MATLAB, keeps the DC gain. ``"truncate"`` keeps D, the gain at high
        frequency.
    :returns: The reduced model, which is ss, tf or zpk as `sys` is. For a list of orders, the result is a list of
        models.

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
