"""Changes of state coordinates, and the removal of states."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from .._display import readable
from .._errors import DrcValueError
from .._inputs import as_choice, as_count, as_fraction, as_square
from .._linalg.arrays import EPS, Array, is_singular, magnitude, psd_factor
from .._linalg.lyapunov import observability_gramian
from .._linalg.realization import Realization, instability, rescaled, state_scales
from .._linalg.structure import MINIMAL_TOLERANCE, minimal
from .._models.convert import as_kind, as_model, as_state_space, entries_of
from .._models.entries import CANCELLATION, Entry
from .._models.lti import StateSpace

# Modes this close to the boundary, relatively, are kept whole with the unstable ones.
_OFFSET = 1e-8


@readable
class Balanced(NamedTuple):
    sys: StateSpace
    g: Array
    T: Array
    Ti: Array


def minreal(sys: Any, tol: Any = None) -> Any:
    """Remove the states that no input reaches or no output sees; in tf and zpk, cancel poles against zeros.

    `tol` is relative, and applies after scaling, so the units of the states do not matter.

    >>> s = tf("s")
    >>> pole(minreal((s + 1) ** 3 / ((s + 1) ** 3 * (s + 2)))).round(9)
    array([-2.])
    """
    model, tol = as_model(sys), None if tol is None else as_fraction(tol, "tol")
    if isinstance(model, StateSpace):
        G = minimal(model._matrices, tol or MINIMAL_TOLERANCE)
        return model if len(G.A) == len(model.A) else StateSpace(G, model._labels)

    def cancelled(entry: Entry) -> Entry:
        shorter = entry.factored().cancelled(tol or CANCELLATION)
        return entry if shorter.degrees == entry.degrees else shorter if entry is entry.factored() else shorter.ratio()

    return type(model)([list(map(cancelled, row)) for row in entries_of(model)], model._labels)  # type: ignore[call-arg]


def ss2ss(sys: Any, T: Any) -> StateSpace:
    """The same system in the state ``T x``.

    >>> ss2ss(ss(-1, 1, 1, 0), 2).B
    array([[2.]])
    """
    model = as_state_space(sys)
    T = as_square(T, "T", len(model.A))
    if is_singular(T):
        raise DrcValueError("T must be invertible")
    return StateSpace(model._matrices.transformed(T, np.linalg.inv(T)), model._labels)


class _Balancing(NamedTuple):
    """left and right are the balancing transformation and its inverse, for the states with a nonzero value in g."""

    g: Array
    left: Array
    right: Array


def _balancing(model: StateSpace) -> _Balancing:
    """By the square-root method. Modes that are not stable are split off, come first and count as infinite."""
    G, discrete, n = model._matrices, model.Ts != 0, len(model.A)
    if n == 0:
        return _Balancing(np.zeros(0), G.A, G.A)
    d = state_scales(G.A, G.B, G.C)
    A = rescaled(G, d).A
    offset = _OFFSET * magnitude(A - discrete * np.eye(n)) / n + 16 * EPS * discrete

    def is_kept_whole(real: float, imaginary: float) -> bool:
        return bool(instability(np.array(complex(real, imaginary)), discrete) >= -offset)

    T, U, k = scipy.linalg.schur(A, sort=is_kept_whole)
    shear = np.eye(n)
    if 0 < k < n:
        shear[:k, k:] = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    left, right = (2 * np.eye(n) - shear) @ U.T / d, d[:, None] * U @ shear
    stable = G.transformed(left[k:], right[:, k:])
    R, L = (psd_factor(observability_gramian(side, discrete)) for side in (stable.T, stable))
    V, g, W = np.linalg.svd(L.T @ R) if k < n else (R, np.zeros(0), R)
    # Gramians are accurate to EPS, their factors and so these values only to its square root at worst.
    kept = g > 1e-13 * g.max(initial=0)
    root = np.sqrt(g[kept])
    left = np.vstack([left[:k], (L @ V[:, kept] / root).T @ left[k:]])
    return _Balancing(
        np.append(np.full(k, np.inf), g), left, np.hstack([right[:, :k], right[:, k:] @ R @ W[kept].T / root])
    )


def hsvd(sys: Any) -> Array:
    """The Hankel singular values, largest first; inf for each mode that is not stable.

    >>> hsvd(tf(4, [1, 1])).round(9)
    array([2.])
    """
    return _balancing(as_state_space(sys)).g


def balreal(sys: Any) -> Balanced:
    """``(sys, g, T, Ti)``: the realization in the state T x whose Gramians are both diag(g).

    Modes that are not stable come first, with g = inf. States whose g is lost in rounding are dropped.

    >>> gram(balreal(ss(-1, 1, 4, 0)).sys, "c").round(9)
    array([[2.]])
    """
    model = as_state_space(sys)
    g, left, right = _balancing(model)
    return Balanced(StateSpace(model._matrices.transformed(left, right), model._labels), g[: len(left)], left, right)


def balred(sys: Any, order: Any, method: str = "matchdc") -> Any:
    """A model of the given order by balanced reduction; the error is at most twice the sum of the dropped `hsvd`.

    "matchdc", MATLAB's default, keeps the DC gain; "truncate" keeps D. Unstable modes are always kept.

    >>> round(dcgain(balred(tf(10, [1, 11, 10]), 1)), 9)
    1.0
    """
    model, k = as_model(sys), as_count(order, "order")
    method, (full, g, _, _) = as_choice(method, "method", ("matchdc", "truncate")), balreal(model)
    unstable, states = np.isinf(g).sum(), len(as_state_space(model).A)
    if not unstable <= k <= states:
        raise DrcValueError(f"order must lie between the {unstable} unstable modes and the {states} states")
    A, B, C, D = full._matrices
    k = min(k, len(A))
    kept = np.block([[A[:k, :k], B[:k]], [C[:, :k], D]])
    if method == "matchdc":
        settled = np.linalg.solve((model.Ts != 0) * np.eye(len(A) - k) - A[k:, k:], np.hstack([A[k:, :k], B[k:]]))
        kept += np.vstack([A[:k, k:], C[:, k:]]) @ settled
    return as_kind(
        StateSpace(Realization(kept[:k, :k], kept[:k, k:], kept[k:, :k], kept[k:, k:]), model._labels), type(model)
    )
