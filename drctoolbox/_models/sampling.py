"""Between continuous and discrete time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import as_choice, as_positive
from .._interface.pairs import takes_pairs
from .._interface.types import System
from .._linalg.arrays import EPS, Array, is_singular
from .._linalg.exact import exact_from_roots, exactly, rounded
from .._linalg.exponential import expm1, log1p
from .._linalg.fidelity import CheckGrid, corners
from .._linalg.hold import Hold
from .._linalg.realization import Realization, jiggled, matrix_scales, rescaled, state_scales, to_axis, to_circle
from .._linalg.response import Response
from .._linalg.roots import reunited, roots_of
from .._linalg.spectrum import ENTRY_NOISE, finite, snapped, snapped_eigenvalues
from .arrays import over_arrays
from .checks import entry_deviation, warn_unless_kept
from .convert import as_computed, as_fixed, as_kind, as_siso, factored_entries, require_proper
from .entries import Factored
from .kinds import keeps_kind
from .lti import LTI, Model, StateSpace, ZerosPolesGain

_METHODS = ("zoh", "foh", "tustin", "matched")
_HOLD_ORDERS = {"zoh": 1, "foh": 2}
# The relative error that rounded zeros leave near the Nyquist frequency, where the sampled response cancels most.
_D2C_NOISE = 1e-12
_UNDETERMINED = "the samples do not determine its fastest or slowest modes"
_TOO_FINE = "floats cannot hold its slow modes beside the fast ones, or this close to z = 1"


@keeps_kind
@over_arrays
@takes_pairs(PrewarpFrequency="prewarp")
def c2d(sys: System, Ts: float, method: str = "zoh", prewarp: float | None = None) -> Model:
    """Sample a continuous system with the period `Ts`. The result is of the same kind.

    `method` is "zoh" or "foh" (input held constant or linear), "tustin" (exact at the frequency `prewarp`, if given),
    or "matched" (one channel; roots map to exp(s Ts), and the low-frequency gain is kept).
    The states are MATLAB's: x itself under "zoh", and ``(I - A Ts/2) x - B u Ts/2`` under "tustin".
    An uncertain model keeps its blocks under "tustin", and under "zoh" if its parameters lie outside all loops.

    :param sys: The system, or a list of them.
    :param Ts: The period.
    :param method: ``"zoh"``, ``"foh"``, ``"tustin"`` or ``"matched"``.
    :param prewarp: The frequency in rad/s at which "tustin" is exact.
    :returns: The discrete model.

    >>> c2d(ss(0, 1, 1, 0), 0.1).B
    array([[0.1]])
    """
    Ts = as_positive(Ts, "Ts")
    if isinstance(sys, Model) and (
        kept := sys._sampled(Ts, _checked(method, prewarp, Ts)[0], lambda M: c2d(M, Ts, method, prewarp))
    ):
        return kept
    model = as_fixed(sys, "c2d")
    if model.Ts and not model._is_static:
        raise DrcValueError(f"sys is discrete already (Ts = {model.Ts:g})")
    method, a = _checked(method, prewarp, Ts)
    if method == "tustin":
        return _mapped(model, Ts, lambda G: _tustin(G, a), lambda e: _moebius(e, a, -a, 1, 1))
    if method == "matched":
        return _mapped(as_siso(model), Ts, None, lambda entry: _matched(entry, Ts))
    require_proper(model)
    return _mapped(model, Ts, lambda G: _held(G, Ts, method), lambda entry: _held_entry(entry, Ts, method))


@keeps_kind
@over_arrays
@takes_pairs(PrewarpFrequency="prewarp")
def d2c(sys: System, method: str = "zoh", prewarp: float | None = None) -> Model:
    """The continuous system that `c2d` with this `method` would turn into `sys`.

    Except under "tustin", poles at 0 or on the negative real axis have no continuous counterpart and are refused.

    :param sys: The system, or a list of them.
    :param method: ``"zoh"``, ``"foh"``, ``"tustin"`` or ``"matched"``.
    :param prewarp: The frequency in rad/s at which "tustin" is exact.
    :returns: The continuous model.

    >>> d2c(c2d(ss(-2, 1, 1, 0), 0.1)).A.round(9)
    array([[-2.]])
    """
    if isinstance(sys, Model) and (
        kept := sys._sampled(0.0, as_choice(method, "method", _METHODS), lambda M: d2c(M, method, prewarp))
    ):
        return kept
    model, method = as_fixed(sys, "d2c"), as_choice(method, "method", _METHODS)
    if model._is_static:
        return model._relabelled(model._labels._replace(Ts=0.0))
    if model.Ts <= 0:
        raise DrcValueError("sys must be discrete with a known sample time")
    Ts = model.Ts
    method, a = _checked(method, prewarp, Ts)
    if method == "tustin":
        return _mapped(model, 0.0, lambda G: _untustin(G, a), lambda e: _moebius(e, 1, a, -1, a))
    if method == "matched":
        return _mapped(as_siso(model), 0.0, None, lambda entry: _unmatched(entry, Ts))
    require_proper(model)
    return _mapped(model, 0.0, lambda G: _unheld(G, Ts, method), lambda entry: _unheld_entry(entry, Ts, method))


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
    on_entry: Callable[[Factored], Factored],
) -> LTI:
    """Each kind takes the map that suits it."""
    labels = model._labels._replace(Ts=Ts)
    if model._is_static:
        return model._relabelled(labels)
    if isinstance(G := as_computed(model), StateSpace) and on_matrices:
        result = StateSpace(on_matrices(G._matrices), labels, G.StateName)
        _warn_of_rounding(G, result, jiggled(on_matrices(jiggled(G._matrices)), 1))
        return as_kind(result, type(model))
    entries = [[on_entry(entry) for entry in row] for row in factored_entries(model)]
    return as_kind(ZerosPolesGain(entries, labels), type(model))


def _warn_of_rounding(given: StateSpace, result: StateSpace, again: Realization) -> None:
    """`again` was computed from matrices changed in their last bits. Its difference shows what rounding decides."""
    discrete, sampled = result.Ts != 0, result if result.Ts else given
    poles = snapped_eigenvalues(sampled.A, True)
    sweep = CheckGrid(poles if discrete else corners(poles, True) / given.Ts, discrete)
    values, other = (Response(G, discrete).at(sweep.points) for G in (result._matrices, again))
    deviation = sweep.deviation(other, values, sweep.scale(values, absolute=True))
    warn_unless_kept(deviation, result.Ts, *(("rounding in c2d", _TOO_FINE) if discrete else ("d2c", _UNDETERMINED)))


def hold_matrices(A: Array, B: Array, step: float) -> tuple[Array, Array, Array]:
    """x(t + step) = Phi x(t) + Gamma u(t) + Ramp (u(t + step) - u(t)) for an input that is linear in between."""
    (n, m), d = B.shape, matrix_scales(A)
    size = abs(B / d[:, None]).sum(axis=0).max(initial=0) * step or 1.0
    M = np.zeros((n + 2 * m, n + 2 * m))
    M[:n, :n], M[:n, n : n + m], M[n : n + m, n + m :] = (
        step * A / d[:, None] * d,
        step / size * B / d[:, None],
        np.eye(m),
    )
    with np.errstate(all="ignore"):
        E = d[:, None] * expm1(M)[:n]
    if not np.isfinite(E).all():
        raise _overflow(step)
    return np.eye(n) + E[:, :n] / d, size * E[:, n : n + m], size * E[:, n + m :]


def _overflow(step: float) -> DrcValueError:
    return DrcValueError(f"the unstable system overflows within one step of {step:g}")


def _held(G: Realization, Ts: float, method: str) -> Realization:
    Phi, Gamma, Ramp = hold_matrices(G.A, G.B, Ts)
    if method == "zoh":
        return Realization(Phi, Gamma, G.C, G.D)
    return Realization(Phi, Gamma + Phi @ Ramp - Ramp, G.C, G.D + G.C @ Ramp)


def _unheld(G: Realization, Ts: float, method: str) -> Realization:
    poles = np.linalg.eigvals(G.A)
    _logarithms(np.where(abs(poles) > ENTRY_NOISE * EPS, poles, 0), "pole")
    d, I = state_scales(G.A, G.B, G.C), np.eye(len(G.A))
    G = rescaled(G, d)
    try:
        with np.errstate(all="ignore"):
            A = log1p(G.A - I) / Ts
        unit = _held(Realization(A, I, G.C, 0 * G.C), Ts, method)
        B = np.linalg.solve(unit.B, G.B)
    except (np.linalg.LinAlgError, ValueError):
        raise DrcValueError('poles this close to z = 0 have no continuous counterpart; try method="tustin"') from None
    return rescaled(Realization(A, B, G.C, _difference(G.D, unit.D @ B, abs(unit.D) @ abs(B))), 1 / d)


def _difference(one: Array, other: Array, terms: Array) -> Array:
    """A feedthrough that cancels down to the rounding of its `terms` is none."""
    return np.where(abs(one - other) <= ENTRY_NOISE * EPS * terms, 0, one - other)


def _held_entry(entry: Factored, Ts: float, method: str) -> Factored:
    with np.errstate(all="ignore"):
        zeros, poles, images = entry.zeros * Ts, entry.poles * Ts, np.exp(entry.poles * Ts)
    if not np.isfinite(images).all():
        raise _overflow(Ts)
    hold = Hold(poles, zeros, _HOLD_ORDERS[method])
    num = hold.sampled(exact_from_roots(zeros, entry.gain)) * exactly([Ts]) ** (len(poles) - len(zeros))
    return Factored(roots_of(num), images, float(rounded(num[np.flatnonzero(num)[:1]]).sum()))


def _unheld_entry(entry: Factored, Ts: float, method: str) -> Factored:
    poles = _logarithms(entry.poles, "pole")
    if entry.is_zero:
        return Factored(entry.zeros, poles / Ts, 0.0)
    hold = Hold(poles, entry.zeros - 1, _HOLD_ORDERS[method])
    num = hold.unsampled(exact_from_roots(entry.zeros, entry.gain))
    zeros, lead = roots_of(num), num[np.flatnonzero(num)[0]]
    # Rounding the discrete zeros leaves continuous ones far beyond what the samples can show, or next to s = 0.
    kept = finite(zeros, max(np.pi, abs(poles).max(initial=0)), lambda _: _D2C_NOISE, True)
    zeros, gain = zeros[kept], lead * exactly([float(np.prod(-zeros[~kept]).real)])
    zeros = snapped(zeros, 0.0, abs(poles[poles != 0]).min(initial=1.0), lambda s: EPS / abs(s), True)
    gain = rounded(gain / exactly([Ts]) ** (len(poles) - len(zeros)))
    result = Factored(reunited(zeros, False) / Ts, poles / Ts, float(gain[0]))
    warn_unless_kept(entry_deviation(_held_entry(result, Ts, method), entry, True), Ts, "d2c", _UNDETERMINED)
    return result


def _logarithms(roots: Array, what: str) -> Array:
    bad = roots[(roots.real <= 0) & (abs(roots.imag) <= ENTRY_NOISE * EPS * abs(roots))]
    if len(bad):
        raise DrcValueError(f'the {what} at z = {bad[0].real:.4g} has no continuous counterpart; try method="tustin"')
    return np.log(roots.astype(complex))


def _tustin(G: Realization, a: float) -> Realization:
    _require_finite_image(G.A, a)
    return _in_units(to_circle(G, a), (a / 2) ** 0.5)


def _untustin(G: Realization, a: float) -> Realization:
    _require_finite_image(G.A, -1.0)
    H = _in_units(to_axis(G, a), (2 / a) ** 0.5)
    return H._replace(D=_difference(G.D, G.D - H.D, abs(H.C) @ abs(G.B) / 2))


def _in_units(G: Realization, unit: float) -> Realization:
    return G._replace(B=G.B / unit, C=G.C * unit)


def _require_finite_image(A: Array, point: float) -> None:
    shift = point * np.eye(len(A))
    if is_singular(shift - A, abs(shift) + abs(A)):
        raise DrcValueError(f"Tustin's map sends the pole at {point:g} to infinity; convert to zpk first")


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
