"""Between continuous and discrete time."""

from __future__ import annotations

from collections.abc import Callable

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
from .._linalg.realization import (
    Realization,
    matrix_scales,
    perturb_last_bits,
    rescaled,
    state_scales,
    to_axis,
    to_circle,
)
from .._linalg.response import Response
from .._linalg.roots import merge_split_roots, roots_of
from .._linalg.spectrum import ENTRY_NOISE, are_finite_zeros, eigenvalues_with_exact_integrators, snap_roots
from .arrays import over_arrays
from .convert import as_computed, as_fixed, as_kind, as_siso, factored_entries, require_proper
from .entries import Factored, entry_deviation, warn_unless_kept
from .kinds import keeps_kind
from .lti import LTI, Model, StateSpace, ZerosPolesGain

_METHODS = ("zoh", "foh", "tustin", "matched")
# How many integrators each hold puts in front of the model.
_HOLD_INTEGRATORS = {"zoh": 1, "foh": 2}
# The relative error that rounded zeros leave near the Nyquist frequency, where the sampled response cancels most.
_D2C_NOISE = 1e-12
# A root's image under Tustin's map is infinite if the denominator of that image cancels to this fraction.
_INFINITE_IMAGE = 1e-12
# Zeros this close to z = -1 are the images of zeros at infinity. Rounding splits a multiple zero that far.
_AT_NYQUIST = 1e-4
_UNDETERMINED = "the samples do not determine its fastest or slowest modes"
_TOO_FINE = "floats cannot hold its slow modes beside the fast ones, or this close to z = 1"


@keeps_kind
@over_arrays
@takes_pairs(PrewarpFrequency="prewarp")
def c2d(sys: System, Ts: float, method: str = "zoh", prewarp: float | None = None) -> Model:
    """Convert a continuous system to discrete time.

    Call it as::

        sysd = c2d(sys, Ts)  # by a zero-order hold
        sysd = c2d(sys, Ts, method)
        sysd = c2d(sys, Ts, "tustin", prewarp)

    The states are the same as in MATLAB. A zero-order hold keeps the state x, and Tustin's method has the state
    ``(I - A Ts/2) x - B u Ts/2``. With `prewarp`, ``tan(prewarp Ts/2) / prewarp`` takes the place of Ts/2.

    Tustin's method keeps the uncertain blocks of a model. A zero-order hold keeps only parameters that lie in no
    feedback loop, such as a gain at the input.

    :param sys: The continuous system, or a list of them.
    :param Ts: The sample time in seconds.
    :param method: ``"zoh"`` takes the input to be constant between samples, and ``"foh"`` takes it to be linear.
        ``"tustin"`` is the bilinear transformation. ``"matched"``, for one channel only, maps poles and zeros by z =
        exp(s Ts) and keeps the gain at low frequency.
    :param prewarp: For ``"tustin"``, the frequency in rad/s at which the continuous and the discrete response agree
        exactly.
    :returns: The discrete model, which is ss, tf or zpk as `sys` is.

    >>> c2d(ss(0, 1, 1, 0), 0.1).B
    array([[0.1]])
    """
    Ts = as_positive(Ts, "Ts")
    if isinstance(sys, Model):
        method, _ = _checked(method, prewarp, Ts)
        # A model with blocks or delays converts itself. Any other answers None.
        with_blocks = sys._sampled(Ts, method, lambda M: c2d(M, Ts, method, prewarp))
        if with_blocks is not None:
            return with_blocks
    model = as_fixed(sys, "c2d")
    if model.Ts and not model._is_static:
        raise DrcValueError(f"sys is discrete already (Ts = {model.Ts:g})")
    method, a = _checked(method, prewarp, Ts)
    if method == "tustin":
        return _convert(model, Ts, lambda G: _c2d_tustin(G, a), lambda entry: _moebius(entry, a, -a, 1, 1))
    if method == "matched":
        return _convert(as_siso(model), Ts, None, lambda entry: _c2d_matched(entry, Ts))
    require_proper(model)
    return _convert(model, Ts, lambda G: _c2d_hold(G, Ts, method), lambda entry: _c2d_hold_entry(entry, Ts, method))


@keeps_kind
@over_arrays
@takes_pairs(PrewarpFrequency="prewarp")
def d2c(sys: System, method: str = "zoh", prewarp: float | None = None) -> Model:
    """Convert a discrete system to continuous time.

    Call it as::

        sysc = d2c(sys)  # by a zero-order hold
        sysc = d2c(sys, method)

    The result is the system that `c2d` with the same method would turn into `sys`. Poles at z = 0 or on the negative
    real axis have no continuous counterpart, and are an error unless the method is ``"tustin"``. With ``"matched"``,
    zeros in those places are an error too, except for zeros at z = -1, which stand for zeros at infinity.

    :param sys: The discrete system, with a known sample time, or a list of them.
    :param method: As in `c2d`.
    :param prewarp: As in `c2d`.
    :returns: The continuous model, which is ss, tf or zpk as `sys` is.

    >>> d2c(c2d(ss(-2, 1, 1, 0), 0.1)).A.round(9)
    array([[-2.]])
    """
    if isinstance(sys, Model):
        method = as_choice(method, "method", _METHODS)
        with_blocks = sys._sampled(0.0, method, lambda M: d2c(M, method, prewarp))  # Ts = 0 is continuous time
        if with_blocks is not None:
            return with_blocks
    model = as_fixed(sys, "d2c")
    method = as_choice(method, "method", _METHODS)
    if model._is_static:
        return model._relabelled(model._labels._replace(Ts=0.0))
    if model.Ts <= 0:
        raise DrcValueError("sys must be discrete with a known sample time")
    Ts = model.Ts
    method, a = _checked(method, prewarp, Ts)
    if method == "tustin":
        return _convert(model, 0.0, lambda G: _d2c_tustin(G, a), lambda entry: _moebius(entry, 1, a, -1, a))
    if method == "matched":
        return _convert(as_siso(model), 0.0, None, lambda entry: _d2c_matched(entry, Ts))
    require_proper(model)
    return _convert(model, 0.0, lambda G: _d2c_hold(G, Ts, method), lambda entry: _d2c_hold_entry(entry, Ts, method))


def _checked(method: str, prewarp: float | None, Ts: float) -> tuple[str, float]:
    """Return the method, and the a of Tustin's s = a (z - 1) / (z + 1)."""
    method = as_choice(method, "method", _METHODS)
    if prewarp is None:
        return method, 2 / Ts
    w = as_positive(prewarp, "prewarp")
    if method != "tustin" or w >= np.pi / Ts:
        raise DrcValueError(f'prewarp needs method="tustin" and a frequency below pi/Ts = {np.pi / Ts:g}')
    return method, w / np.tan(w * Ts / 2)


def _convert(
    model: LTI,
    Ts: float,
    on_matrices: Callable[[Realization], Realization] | None,
    on_entry: Callable[[Factored], Factored],
) -> LTI:
    """Convert a realization by its matrices, if the method can, and any other model entry by entry."""
    labels = model._labels._replace(Ts=Ts)
    if model._is_static:
        return model._relabelled(labels)
    G = as_computed(model)
    if isinstance(G, StateSpace) and on_matrices:
        result = StateSpace(on_matrices(G._matrices), labels, G.StateName)
        perturbed = perturb_last_bits(on_matrices(perturb_last_bits(G._matrices)), seed=1)
        _warn_of_rounding(G, result, perturbed)
        return as_kind(result, type(model))
    entries = [[on_entry(entry) for entry in row] for row in factored_entries(model)]
    return as_kind(ZerosPolesGain(entries, labels), type(model))


def _warn_of_rounding(given: StateSpace, result: StateSpace, perturbed: Realization) -> None:
    """`perturbed` was computed from matrices changed in their last bits. Its difference shows what rounding decides."""
    discrete = result.Ts != 0
    if discrete:
        poles = eigenvalues_with_exact_integrators(result.A, discrete=True)
    else:
        sampled_poles = eigenvalues_with_exact_integrators(given.A, discrete=True)
        poles = corners(sampled_poles, discrete=True) / given.Ts
    grid = CheckGrid(poles, discrete)
    values = Response(result._matrices, discrete).at(grid.points)
    perturbed_values = Response(perturbed, discrete).at(grid.points)
    deviation = grid.deviation(perturbed_values, values, grid.scale(values, absolute=True))
    if discrete:
        warn_unless_kept(deviation, result.Ts, "rounding in c2d", _TOO_FINE)
    else:
        warn_unless_kept(deviation, result.Ts, "d2c", _UNDETERMINED)


def hold_matrices(A: Array, B: Array, step: float) -> tuple[Array, Array, Array]:
    """Return Phi, Gamma and Ramp, for an input that is linear within the step.

        x(t + step) = Phi x(t) + Gamma u(t) + Ramp (u(t + step) - u(t))

    They are the first block row of the exponential of [[A step, B step, 0], [0, 0, I], [0, 0, 0]] (Van Loan, 1978).
    For the exponential, A is balanced by the scales d, and B step is scaled to the norm 1.
    """
    n, m = B.shape
    d = matrix_scales(A)
    size = abs(B / d[:, None]).sum(axis=0).max(initial=0) * step or 1.0
    M = np.zeros((n + 2 * m, n + 2 * m))
    M[:n, :n] = step * A / d[:, None] * d
    M[:n, n : n + m] = step / size * B / d[:, None]
    M[n : n + m, n + m :] = np.eye(m)
    with np.errstate(all="ignore"):
        E = d[:, None] * expm1(M)[:n]
    if not np.isfinite(E).all():
        raise _overflow(step)
    Phi = np.eye(n) + E[:, :n] / d
    Gamma = size * E[:, n : n + m]
    Ramp = size * E[:, n + m :]
    return Phi, Gamma, Ramp


def _overflow(step: float) -> DrcValueError:
    return DrcValueError(f"the unstable system overflows within one step of {step:g}; choose a shorter step")


def _c2d_hold(G: Realization, Ts: float, method: str) -> Realization:
    Phi, Gamma, Ramp = hold_matrices(G.A, G.B, Ts)
    if method == "zoh":
        return Realization(Phi, Gamma, G.C, G.D)
    # The state x - Ramp u does not depend on the next input.
    return Realization(Phi, Gamma + Phi @ Ramp - Ramp, G.C, G.D + G.C @ Ramp)


def _d2c_hold(G: Realization, Ts: float, method: str) -> Realization:
    """A is a matrix logarithm. The sampled B is linear in B, so B follows by solving a linear system."""
    poles = np.linalg.eigvals(G.A)
    _logarithms(np.where(abs(poles) > ENTRY_NOISE * EPS, poles, 0), "pole")  # only to refuse poles without one
    d = state_scales(G.A, G.B, G.C)
    I = np.eye(len(G.A))
    G = rescaled(G, d)
    try:
        with np.errstate(all="ignore"):
            A = log1p(G.A - I) / Ts
        unit = _c2d_hold(Realization(A, I, G.C, 0 * G.C), Ts, method)
        B = np.linalg.solve(unit.B, G.B)
    except (np.linalg.LinAlgError, ValueError):
        raise DrcValueError('poles this close to z = 0 have no continuous counterpart; try method="tustin"') from None
    D = _difference(G.D, unit.D @ B, terms=abs(unit.D) @ abs(B))
    return rescaled(Realization(A, B, G.C, D), 1 / d)


def _difference(one: Array, other: Array, terms: Array) -> Array:
    """A feedthrough that cancels down to the rounding of its `terms` is none."""
    return np.where(abs(one - other) <= ENTRY_NOISE * EPS * terms, 0, one - other)


def _c2d_hold_entry(entry: Factored, Ts: float, method: str) -> Factored:
    """The poles map to exp(s Ts). The numerator is found in exact arithmetic, with Ts as the unit of time."""
    with np.errstate(all="ignore"):
        zeros = entry.zeros * Ts
        poles = entry.poles * Ts
        images = np.exp(poles)
    if not np.isfinite(images).all():
        raise _overflow(Ts)
    hold = Hold(poles, zeros, _HOLD_INTEGRATORS[method])
    num = hold.sampled(exact_from_roots(zeros, entry.gain)) * exactly([Ts]) ** (len(poles) - len(zeros))
    leading = num[np.flatnonzero(num)[:1]]  # it is empty for the zero system
    return Factored(roots_of(num), images, float(rounded(leading).sum()))


def _d2c_hold_entry(entry: Factored, Ts: float, method: str) -> Factored:
    """Invert `_c2d_hold_entry`, and check the result by sampling it again."""
    poles = _logarithms(entry.poles, "pole")
    if entry.is_zero:
        return Factored(entry.zeros, poles / Ts, 0.0)
    # The zeros only set the number of digits, and z - 1 is about the size of the continuous zero.
    hold = Hold(poles, entry.zeros - 1, _HOLD_INTEGRATORS[method])
    num = hold.unsampled(exact_from_roots(entry.zeros, entry.gain))
    zeros = roots_of(num)
    leading = num[np.flatnonzero(num)[0]]

    # Rounding the discrete zeros leaves continuous ones far beyond what the samples can show. They join the gain.
    # Only zeros beyond the `reach` are suspects, and `noise` gives the relative error that rounding makes at a point.
    # `faithful` lets a zero go only if the response stays the same.
    fastest = max(np.pi, abs(poles).max(initial=0))
    is_finite = are_finite_zeros(zeros, reach=fastest, noise=lambda _: _D2C_NOISE, faithful=True)
    gain = leading * exactly([float(np.prod(-zeros[~is_finite]).real)])
    # It also moves zeros off s = 0.
    slowest = abs(poles[poles != 0]).min(initial=1.0)
    zeros = snap_roots(zeros[is_finite], centre=0.0, reach=slowest, noise=lambda s: EPS / abs(s), faithful=True)

    gain = rounded(gain / exactly([Ts]) ** (len(poles) - len(zeros)))
    result = Factored(merge_split_roots(zeros, discrete=False) / Ts, poles / Ts, float(gain[0]))
    deviation = entry_deviation(_c2d_hold_entry(result, Ts, method), entry, discrete=True)
    warn_unless_kept(deviation, Ts, "d2c", _UNDETERMINED)
    return result


def _logarithms(roots: Array, what: str) -> Array:
    bad = roots[(roots.real <= 0) & (abs(roots.imag) <= ENTRY_NOISE * EPS * abs(roots))]
    if len(bad):
        raise DrcValueError(f'the {what} at z = {bad[0].real:.4g} has no continuous counterpart; try method="tustin"')
    return np.log(roots.astype(complex))


def _c2d_tustin(G: Realization, a: float) -> Realization:
    _require_finite_image(G.A, a)
    return _in_units(to_circle(G, a), (a / 2) ** 0.5)


def _d2c_tustin(G: Realization, a: float) -> Realization:
    _require_finite_image(G.A, -1.0)
    H = _in_units(to_axis(G, a), (2 / a) ** 0.5)
    # H.D is G.D less a term from the states. Where the two cancel, it must be an exact zero.
    return H._replace(D=_difference(G.D, G.D - H.D, abs(H.C) @ abs(G.B) / 2))


def _in_units(G: Realization, unit: float) -> Realization:
    """Scale all states by one factor, which makes them those that MATLAB has."""
    return G._replace(B=G.B / unit, C=G.C * unit)


def _require_finite_image(A: Array, point: float) -> None:
    shift = point * np.eye(len(A))
    if is_singular(shift - A, abs(shift) + abs(A)):
        raise DrcValueError(f"Tustin's map sends the pole at {point:g} to infinity; convert to zpk first")


def _moebius(entry: Factored, a: float, b: float, c: float, d: float) -> Factored:
    """Substitute (a x + b) / (c x + d) for the variable.

    Each factor s - r becomes ((a - c r) x + (b - d r)) / (c x + d). The denominators that do not cancel between
    zeros and poles leave roots at x = -d / c.
    """

    def map_factors(roots: Array) -> tuple[Array, np.number]:
        slopes = a - c * roots
        constants = b - d * roots
        is_finite = abs(slopes) > _INFINITE_IMAGE * abs(a)
        return -constants[is_finite] / slopes[is_finite], np.prod(np.where(is_finite, slopes, constants)).real

    zeros, numerator_gain = map_factors(entry.zeros)
    poles, denominator_gain = map_factors(entry.poles)
    excess = len(entry.poles) - len(entry.zeros)
    zeros = np.append(zeros, np.full(max(excess, 0), -d / c))
    poles = np.append(poles, np.full(max(-excess, 0), -d / c))
    gain = entry.gain * numerator_gain * denominator_gain**-1 * float(c) ** excess
    return Factored(zeros, poles, float(gain))


def _matching_gain(zeros: Array, poles: Array, Ts: float) -> float:
    """The gain at s -> 0 of the continuous factors over that of their images, also for roots at the origin."""

    def product_of_ratios(roots: Array) -> np.number:
        """Each ratio is (exp(r Ts) - 1) / r, which tends to Ts at r = 0."""
        return np.prod(np.where(roots == 0, Ts, np.expm1(roots * Ts) / np.where(roots == 0, 1, roots)))

    return float((product_of_ratios(poles) / product_of_ratios(zeros)).real)


def _c2d_matched(entry: Factored, Ts: float) -> Factored:
    """Zeros at infinity go to z = -1, except one, which leaves a sample for computing."""
    extra = max(len(entry.poles) - len(entry.zeros) - 1, 0)
    gain = entry.gain * _matching_gain(entry.zeros, entry.poles, Ts) / 2**extra
    return Factored(np.append(np.exp(entry.zeros * Ts), -np.ones(extra)), np.exp(entry.poles * Ts), gain)


def _d2c_matched(entry: Factored, Ts: float) -> Factored:
    at_nyquist = abs(entry.zeros + 1) < _AT_NYQUIST
    zeros = _logarithms(entry.zeros[~at_nyquist], "zero") / Ts
    poles = _logarithms(entry.poles, "pole") / Ts
    gain = entry.gain * np.prod(1 - entry.zeros[at_nyquist]).real / _matching_gain(zeros, poles, Ts)
    return Factored(zeros, poles, float(gain))
