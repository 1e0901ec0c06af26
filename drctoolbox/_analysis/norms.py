"""System norms, Gramians and covariances."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import on_nominal
from .._delays.frequency.peaks import LOOSE, peak_of
from .._delays.model import Delayed
from .._delays.time.simulation import impulse_energy
from .._interface.display import readable
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array, as_choice, as_covariance, as_positive
from .._interface.misuse import not_a_number
from .._interface.types import Matrix, System
from .._linalg.arrays import EPS, Array, magnitude, psd_root
from .._linalg.enclosure import Gramian, bounded_gramian
from .._linalg.fidelity import as_continuous
from .._linalg.minimal import minimal
from .._linalg.peak import largest_gains, peak_gain
from .._linalg.realization import (
    Realization,
    are_stable,
    balanced,
    boundary_tolerance,
    instability,
    rescaled,
    state_scales,
)
from .._linalg.response import ModalResponse, Response
from .._linalg.spectrum import eigenvalues
from .._models.constructors import transfer_function
from .._models.convert import as_model, as_state_space, is_system
from .poles import isstable

# A Gramian whose relative error may be larger than this deserves a warning.
_INACCURATE = 1e-6
# Up to so many samples of delay, a Gramian is quicker than the sum over the impulse response.
_FEW_SAMPLES = 100
# A direct path through the delays counts unless it cancels to this fraction of its terms.
_CANCELLED = 1e-12
# Among other poles near it, rounding can move a pole off the stability boundary by so many of the usual tolerances.
_ROUNDED_OFF_BOUNDARY = 1e5


@not_a_number("hinfnorm(G).peak")
@readable("Peak gain", peak="gain, not in dB", frequency="in rad/s")
class Peak(NamedTuple):
    peak: float
    frequency: float


@readable("Steady-state covariances", P="of the output", Q="of the state")
class Covariances(NamedTuple):
    P: Array
    Q: Array


@on_nominal
def norm(sys: System, p: float | str = 2, tol: float = 0.01) -> float:
    """Compute the H2 norm or the peak gain of a system.

    Call it as::

        n = norm(sys)          # the H2 norm
        n = norm(sys, np.inf)  # the peak gain over frequency

    The H2 norm is the RMS of the output under white noise of unit covariance. It is inf for an unstable system, and for
    a continuous one whose D is not zero. In discrete time it includes D and does not depend on Ts.

    The peak gain is the L-infinity norm, so it can be finite for an unstable system. `hinfnorm` gives inf in that case.
    For a plain matrix, the result is the matrix norm, as in MATLAB.

    :param sys: A system, or a matrix.
    :param p: Which norm to compute: 2 or ``np.inf``.
    :param tol: As in `getPeakGain`.
    :returns: The norm, as a number.

    >>> G = tf([1, 2], [1, 0], 1)
    >>> round(norm(G) ** 2, 9), round(norm(G, np.inf), 9)
    (5.0, 3.0)
    """
    as_positive(tol, "tol")
    p = np.inf if isinstance(p, str) and p.lower() == "inf" else p
    if not isinstance(p, (int, float, np.number)) or p not in (2, np.inf):
        raise DrcValueError(f"p must be 2 or inf, but is {p!r}")
    if not is_system(sys):
        return _matrix_norm(sys, float(p))
    if p == np.inf:
        return _peak(sys, need_stable=False).peak
    return _h2_norm(sys)


def _matrix_norm(given: System, p: float) -> float:
    M = np.atleast_1d(as_array(given, "sys", allow_complex=True).squeeze())
    if M.ndim > 2:
        raise DrcValueError(f"sys must be a system or a matrix, but has {M.ndim} dimensions")
    return float(np.linalg.norm(M, p)) if M.size else 0.0


def _h2_norm(sys: System) -> float:
    if isinstance(sys, Delayed) and sys._parts:  # each channel's energy is the same whenever it comes
        return _h2_norm(sys._parts.rational)
    if isinstance(sys, Delayed) and not _has_small_gramian(sys):
        is_finite = sys._is_proper and not _has_direct_path(sys) and isstable(sys)
        return impulse_energy(sys) ** 0.5 if is_finite else np.inf
    model = as_model(sys)
    if not model._is_proper:
        return np.inf
    G = balanced(as_state_space(model)._matrices)
    if model.Ts == 0 and G.D.any():
        return np.inf
    found = _gramian(G, model.Ts != 0, "the norm")
    return np.inf if found is None else max(float(np.trace(found.W)), 0.0) ** 0.5


def _has_small_gramian(model: Delayed) -> bool:
    """Whether the delays can become a few states. They cannot with a hold, whose pole would count though it cancels."""
    return model.Ts != 0 and model._lengths.sum() <= _FEW_SAMPLES and not model._equations.has_root_at_origin


def _has_direct_path(model: Delayed) -> bool:
    """Whether an impulse passes a continuous model, with or without delay. Any frequency shows that."""
    if model.Ts:
        return False
    static = model._equations.at_infinity()
    _, _, C, D = static.system
    signals = static.signals(1j * np.sqrt([2, 300]) / abs(model._lengths).min())
    return not (abs(C @ signals + D) <= _CANCELLED * (abs(C) @ abs(signals) + abs(D))).all()


def _gramian(G: Realization, discrete: bool, subject: str) -> Gramian | None:
    """The observability Gramian, or None if G is not stable. It warns unless P and B'PB are proven to six digits."""
    try:
        found = bounded_gramian(G, discrete)
    except np.linalg.LinAlgError:
        if not are_stable(eigenvalues(G.A, discrete), discrete):
            return None
        raise DrcValueError(
            "sys is too stiff for its Gramian: its poles lie so far apart that rounding hides the slowest ones. "
            "Remove the fastest modes, or move the slowest away from the stability boundary"
        ) from None
    # Where the output cancels, as for the difference of two equal systems, the terms set the scale.
    energy = max(float(np.trace(found.W)), EPS * magnitude(abs(G.B.T) @ abs(found.P) @ abs(G.B)))
    error = max(np.trace(found.error) / (energy or 1.0), found.P_error / (magnitude(found.P) or 1.0))
    if error > _INACCURATE:
        warn(f"{subject} may be off by {error:.0e} of its size: in these states, rounding blurs the slow modes of sys")
    return found


@on_nominal
def hinfnorm(sys: System, tol: float = 0.01) -> Peak:
    """Compute the H-infinity norm of a system, which is its peak gain over frequency if it is stable.

    Call it as::

        peak, frequency = hinfnorm(sys)

    For an unstable system, the norm is inf and the frequency is NaN.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param tol: As in `getPeakGain`.
    :returns: ``peak``, the norm, not in dB. ``frequency``, where the peak occurs, in rad/s.

    >>> round(hinfnorm(tf(1, [1, 2e-4, 1])).peak, 3)
    5000.0
    """
    as_positive(tol, "tol")
    return _peak(sys, need_stable=True)


@on_nominal
def getPeakGain(sys: System, tol: float = 0.01) -> Peak:
    """Compute the largest gain of a system over all frequencies, whether it is stable or not.

    Call it as::

        peak, frequency = getPeakGain(sys)

    With several inputs and outputs, the gain is the largest singular value.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param tol: This is accepted so that MATLAB scripts run. The result has nine digits, whatever its value.
    :returns: ``peak``, the largest gain, not in dB. ``frequency``, where it occurs, in rad/s.

    >>> round(getPeakGain(tf(4, [1, -2])).peak, 9)
    2.0
    """
    as_positive(tol, "tol")
    return _peak(sys, need_stable=False)


def _peak(sys: System, need_stable: bool) -> Peak:
    if isinstance(sys, FrequencyResponse):
        gains = largest_gains(np.moveaxis(sys.ResponseData, 2, 0))
        return Peak(float(gains.max()), float(sys.Frequency[gains.argmax()]))
    if isinstance(sys, Delayed):
        return _delayed_peak(sys, need_stable)
    model = as_model(sys)
    if not model._is_proper and (model.Ts == 0 or need_stable):
        return Peak(np.inf, np.inf)
    while not model._is_proper:  # a delay does not change the gain
        model = model * transfer_function(1, [1, 0], model.Ts)
    discrete, period = model.Ts != 0, model._time_unit
    response: Response = ModalResponse(as_state_space(model)._matrices, discrete)
    is_doubtful = len(_on_boundary(response, _ROUNDED_OFF_BOUNDARY)) > 0
    is_stable = isstable(model) if is_doubtful else are_stable(response.poles, discrete)
    if need_stable and not is_stable:
        return Peak(np.inf, np.nan)
    if is_doubtful:  # a pole that cancels, as in L / (1 + L), would give 0 / 0
        response = Response(minimal(response.system, discrete), discrete)
        undamped = as_continuous(_on_boundary(response), discrete)
        if len(undamped):
            return Peak(np.inf, float(abs(undamped[0].imag)) / period)
    peak, where = peak_gain(response)
    return Peak(peak, where / period)


def _delayed_peak(model: Delayed, need_stable: bool) -> Peak:
    parts = model._parts
    if parts and (1 in model.shape or not parts.entries.any()):  # the delays turn whole rows and columns
        return _peak(parts.rational, need_stable)
    if not model._is_proper and (model.Ts == 0 or need_stable):
        return Peak(np.inf, np.inf)
    if need_stable and not isstable(model):
        return Peak(np.inf, np.nan)
    found = peak_of(model._equations)
    if found.bound > found.value * (1 + LOOSE):
        warn(
            f"the peak gain is at least {found.value:.6g}, but could only be proven below {found.bound:.6g}. "
            "Either the gain does not roll off while the delays keep it swinging, and the controller needs a filter; "
            "or an undamped pole cancels, and needs some damping"
        )
    return Peak(found.value, found.frequency)


def _on_boundary(response: Response, tolerances: float = 1.0) -> Array:
    poles, discrete = response.poles, response.discrete
    return poles[abs(instability(poles, discrete)) <= tolerances * boundary_tolerance(poles, discrete)]


def gram(sys: System, kind: str) -> Array:
    """Compute the controllability or the observability Gramian of a stable system.

    Call it as::

        Wc = gram(sys, "c")
        Wo = gram(sys, "o")

    :param sys: A stable state-space model.
    :param kind: ``"c"`` for the controllability Gramian, or ``"o"`` for the observability Gramian.
    :returns: The Gramian, a symmetric matrix with a row per state.

    >>> gram(ss(-1, 2, 1, 0), "c")
    array([[2.]])
    """
    model = as_state_space(sys)
    G = model._matrices.T if as_choice(kind, "kind", ("c", "o")) == "c" else model._matrices
    d = state_scales(G.A, G.B, G.C)
    found = _gramian(rescaled(G, d), model.Ts != 0, "the Gramian")
    if found is None:
        raise DrcValueError("sys must be stable to have a Gramian")
    return found.P / d / d[:, None]


@on_nominal
def covar(sys: System, W: Matrix) -> Covariances:
    """Compute the steady-state covariances of the output and the state of a system that white noise drives.

    Call it as::

        P, Q = covar(sys, W)

    An unstable system gives inf. In continuous time, so does each entry of P to which the noise feeds straight through.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param W: The covariance of the noise at the input. In continuous time it is the intensity.
    :returns: ``P``, the covariance of the output. ``Q``, the covariance of the state.

    >>> covar(ss(-1, 1, 3, 0), 2).P
    array([[9.]])
    """
    model = as_state_space(sys)
    W = as_covariance(W, "W", model.shape[1])
    A, _, C, D = model._matrices
    G = model._matrices.after(psd_root(W)).T
    d = state_scales(G.A, G.B, G.C)
    found = _gramian(rescaled(G, d), model.Ts != 0, "the covariance")
    if found is None:
        return Covariances(np.full((len(C), len(C)), np.inf), np.full(A.shape, np.inf))
    P = found.W
    if model.Ts == 0:  # white noise that passes straight through has an infinite variance
        direct = D @ W @ D.T
        P = np.where(direct != 0, np.copysign(np.inf, direct), P)
    return Covariances(P, found.P / d / d[:, None])
