"""Between continuous and discrete time."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .._errors import DrcValueError
from .._inputs import as_choice, as_positive
from .._linalg.arrays import Array, is_singular
from .._linalg.realization import Realization, matrix_scales, rescaled, state_scales, to_axis, to_circle
from .convert import as_kind, as_model, as_siso, as_state_space, entries_of
from .entries import Factored
from .lti import LTI, StateSpace, ZerosPolesGain

_METHODS = ("zoh", "foh", "tustin", "matched")


def c2d(sys: Any, Ts: Any, method: str = "zoh", prewarp: Any = None) -> Any:
    """Sample a continuous system with the period `Ts`. The result is of the same kind.

    `method` is "zoh" or "foh" (input held constant or linear), "tustin" (exact at the frequency `prewarp`, if given),
    or "matched" (one channel; roots map to exp(s Ts), and the low-frequency gain is kept).

    >>> c2d(ss(0, 1, 1, 0), 0.1).B
    array([[0.1]])
    """
    model, Ts = as_model(sys), as_positive(Ts, "Ts")
    if model.Ts and not model._is_static:
        raise DrcValueError(f"sys is discrete already (Ts = {model.Ts:g})")
    method, a = _checked(method, prewarp, Ts)
    if method == "tustin":
        return _mapped(model, Ts, lambda G: _bilinear(G, a, to_circle, a), lambda e: _moebius(e, a, -a, 1, 1))
    if method == "matched":
        return _mapped(as_siso(model), Ts, None, lambda entry: _matched(entry, Ts))
    as_state_space(model)  # refuses an improper system
    return _mapped(model, Ts, lambda G: _held(G, Ts, method), None)


def d2c(sys: Any, method: str = "zoh", prewarp: Any = None) -> Any:
    """The continuous system that `c2d` with this `method` would turn into `sys`.

    Except under "tustin", poles at 0 or on the negative real axis have no continuous counterpart and are refused.

    >>> d2c(c2d(ss(-2, 1, 1, 0), 0.1)).A.round(9)
    array([[-2.]])
    """
    model = as_model(sys)
    if model._is_static:
        return model._relabelled(model._labels._replace(Ts=0.0))
    if model.Ts <= 0:
        raise DrcValueError("sys must be discrete with a known sample time")
    Ts = model.Ts
    method, a = _checked(method, prewarp, Ts)
    if method == "tustin":
        return _mapped(model, 0.0, lambda G: _bilinear(G, -1, to_axis, a), lambda e: _moebius(e, 1, a, -1, a))
    if method == "matched":
        return _mapped(as_siso(model), 0.0, None, lambda entry: _unmatched(entry, Ts))
    as_state_space(model)
    return _mapped(model, 0.0, lambda G: _unheld(G, Ts, method), None)


def _checked(method: Any, prewarp: Any, Ts: float) -> tuple[str, float]:
    """The method, and the a of Tustin's s = a (z - 1) / (z + 1)."""
    method = as_choice(method, "method", _METHODS)
    if prewarp is None:
        return method, 2 / Ts
    w = as_positive(prewarp, "prewarp")
    if method != "tustin" or w >= np.pi / Ts:
        raise DrcValueError(f'prewarp needs method="tustin" and a frequency below pi/Ts = {np.pi / Ts:g}')
    return method, w / np.tan(w * Ts / 2)


def _mapped(
    model: LTI,
    Ts: float,
    on_matrices: Callable[[Realization], Realization] | None,
    on_entry: Callable[[Factored], Factored] | None,
) -> LTI:
    """Each kind takes the map that suits it, where both exist."""
    labels = model._labels._replace(Ts=Ts)
    if model._is_static:
        return model._relabelled(labels)
    if isinstance(model, StateSpace) and on_matrices:
        return StateSpace(on_matrices(model._matrices), labels, model.StateName)

    def mapped(entry: Factored) -> Factored:
        if on_entry:
            return on_entry(entry)
        assert on_matrices
        return Factored.of(on_matrices(entry.realized())) if len(entry.poles) else entry

    entries = [[mapped(entry.factored()) for entry in row] for row in entries_of(model)]
    return as_kind(ZerosPolesGain(entries, labels), type(model))


def hold_matrices(A: Array, B: Array, step: float) -> tuple[Array, Array, Array]:
    """x(t + step) = Phi x(t) + Gamma u(t) + Ramp (u(t + step) - u(t)) for an input that is linear in between."""
    (n, m), d = B.shape, matrix_scales(A)
    size = abs(B / d[:, None]).max(initial=0) * step or 1.0
    M = np.zeros((n + 2 * m, n + 2 * m))
    M[:n, :n], M[:n, n : n + m], M[n : n + m, n + m :] = (
        step * A / d[:, None] * d,
        step / size * B / d[:, None],
        np.eye(m),
    )
    with np.errstate(all="ignore"):
        E = d[:, None] * scipy.linalg.expm(M)[:n]
    if not np.isfinite(E).all():
        raise DrcValueError(f"the unstable system overflows within one step of {step:g}")
    return E[:, :n] / d, size * E[:, n : n + m], size * E[:, n + m :]


def _held(G: Realization, Ts: float, method: str) -> Realization:
    Phi, Gamma, Ramp = hold_matrices(G.A, G.B, Ts)
    if method == "zoh":
        return Realization(Phi, Gamma, G.C, G.D)
    return Realization(Phi, Gamma + Phi @ Ramp - Ramp, G.C, G.D + G.C @ Ramp)


def _unheld(G: Realization, Ts: float, method: str) -> Realization:
    _logarithms(np.linalg.eigvals(G.A), "pole")
    d, I = state_scales(G.A, G.B, G.C), np.eye(len(G.A))
    G = rescaled(G, d)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scipy's own accuracy estimate, which is absolute
        A = scipy.linalg.logm(G.A).real / Ts
    unit = _held(Realization(A, I, G.C, 0 * G.C), Ts, method)
    B = np.linalg.solve(unit.B, G.B)
    return rescaled(Realization(A, B, G.C, G.D - unit.D @ B), 1 / d)


def _logarithms(roots: Array, what: str) -> Array:
    bad = roots[(roots.real <= 1e-14) & (abs(roots.imag) <= 1e-14)]
    if len(bad):
        raise DrcValueError(f'the {what} at z = {bad[0].real:.4g} has no continuous counterpart; try method="tustin"')
    return np.log(roots.astype(complex))


def _bilinear(
    G: Realization, point: float, transform: Callable[[Realization, float], Realization], a: float
) -> Realization:
    shift = point * np.eye(len(G.A))
    if is_singular(shift - G.A, abs(shift) + abs(G.A)):
        raise DrcValueError(f"Tustin's map sends the pole at {point:g} to infinity; convert to zpk first")
    return transform(G, a)


def _moebius(entry: Factored, a: float, b: float, c: float, d: float) -> Factored:
    """Substitute (a x + b) / (c x + d) for the variable."""
    excess, gain, mapped = len(entry.poles) - len(entry.zeros), entry.gain, []
    for roots, sign in ((entry.zeros, 1), (entry.poles, -1)):
        lead, rest = a - c * roots, b - d * roots
        finite = abs(lead) > 1e-12 * abs(a)
        gain *= np.prod(np.where(finite, lead, rest)).real ** sign
        mapped.append(np.append(-rest[finite] / lead[finite], np.full(max(sign * excess, 0), -d / c)))
    return Factored(mapped[0], mapped[1], float(gain * float(c) ** excess))


def _matching_gain(zeros: Array, poles: Array, Ts: float) -> float:
    """The gain at s -> 0 of the continuous factors over that of their images, also for roots at the origin."""
    above, below = (
        np.prod(np.where(roots == 0, Ts, np.expm1(roots * Ts) / np.where(roots == 0, 1, roots)))
        for roots in (poles, zeros)
    )
    return float((above / below).real)


def _matched(entry: Factored, Ts: float) -> Factored:
    """Zeros at infinity go to z = -1, except one, which leaves a sample for computing."""
    extra = max(len(entry.poles) - len(entry.zeros) - 1, 0)
    gain = entry.gain * _matching_gain(entry.zeros, entry.poles, Ts) / 2**extra
    return Factored(np.append(np.exp(entry.zeros * Ts), -np.ones(extra)), np.exp(entry.poles * Ts), gain)


def _unmatched(entry: Factored, Ts: float) -> Factored:
    at_nyquist = abs(entry.zeros + 1) < 1e-4
    zeros, poles = _logarithms(entry.zeros[~at_nyquist], "zero") / Ts, _logarithms(entry.poles, "pole") / Ts
    gain = entry.gain * np.prod(1 - entry.zeros[at_nyquist]).real / _matching_gain(zeros, poles, Ts)
    return Factored(zeros, poles, float(gain))
