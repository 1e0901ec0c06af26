"""Stability of a model with delays, by the argument principle (Stepan, Retarded Dynamical Systems, 1989).

With n states and Z unstable poles, the phase of det Q turns by (n / 2 - Z) pi from frequency 0 to infinity, or in
discrete time by (n - Z) pi up to the Nyquist frequency. The search finds bands in which it cannot turn unseen.
"""

from __future__ import annotations

import numpy as np

from ..._interface.errors import DrcValueError, warn
from ..._linalg.arrays import Array, solve_each
from ..equations import DelayEquations
from ..loop import behind_lags, derivatives_of
from ..model import Delayed
from .search import first_edges, search
from .tubes import BandBounds, Bands

# The phase may turn by this much to either side of a band's middle, so that the ends differ by less than half a turn.
_MAX_TURN = 1.4
# A neutral loop is tried with so many combinations of its delays' phases.
_PHASE_TRIALS = 200
# A gain this close to 1 is 1.
_ROUNDING = 1e-12
# A pole that a delay cancels shows again once that delay has any other gain, such as this one.
_OTHER_GAIN = 0.9


def is_stable_loop(model: Delayed) -> bool:
    """Whether every pole is stable, hidden or not. One at s = 0 that only delays cancel, as in a hold, is none."""
    if (equations := _proper_equations(model)) is None:
        return False
    if equations.has_root_at_origin and not _is_like_a_hold(equations):
        is_stable = False
    else:
        is_stable = _is_stable_off_origin(equations)
    if not is_stable:
        _warn_of_cancelled_pole(equations)
    return is_stable


def settles(model: Delayed, but_for_integrators: bool = False) -> bool:
    """Whether the step response has a final value. Hidden poles at s = 0 do not keep it from one."""
    if (equations := _proper_equations(model)) is None:
        return False
    if equations.has_root_at_origin and equations.series.has_pole and not but_for_integrators:
        return False
    return _is_stable_off_origin(equations)


def _proper_equations(model: Delayed) -> DelayEquations | None:
    """Equations with the model's poles, and no derivative. None if infinitely many of those poles are not stable."""
    model._require_causal()
    if not model._is_proper:
        model = Delayed(behind_lags(model._loop)[0])
    if derivatives_of(model._loop):
        return None
    count = len(model._loop.blocks)
    if model.Ts or _damps_high_frequencies(model._loop.M.D[:count, :count]):
        return model._equations
    return None


def _damps_high_frequencies(links: Array) -> bool:
    """Whether the delays' direct links to each other have a gain below 1, whatever their phases are.

    Otherwise the least change of the delays brings a chain of unstable poles (Hale and Verduyn Lunel, Strong
    stabilization of neutral functional differential equations, 2002).
    """
    if _spectral_radius(abs(links)) < 1 - _ROUNDING:
        return True
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASE_TRIALS, 1, len(links))))
    if max(_spectral_radius(links), _spectral_radius(links * phases)) >= 1 - _ROUNDING:
        return False
    raise DrcValueError(
        "the stability of this loop cannot be decided. It is of neutral type: its delays feed straight back into each "
        "other, with gains near 1. Add a low-pass filter to the loop, sample it with c2d, or approximate it with pade"
    )


def _spectral_radius(M: Array) -> float:
    return float(abs(np.linalg.eigvals(M)).max(initial=0))


def _is_like_a_hold(equations: DelayEquations) -> bool:
    """Whether the pole at s = 0 cancels, and only because each delay has the gain 1 there."""
    if equations.series.has_pole:
        return False
    other = equations.with_delays_scaled(_OTHER_GAIN)
    return not other.has_root_at_origin or other.series.has_pole


def _warn_of_cancelled_pole(equations: DelayEquations) -> None:
    for pole in (series.centre for series in equations.cancelled_poles):
        if pole == 0 and _is_like_a_hold(equations):
            continue
        where = equations.point(np.array(pole if pole.imag else pole.real))
        warn(
            f"the model counts as not stable, since it has a pole at {'z' if equations.Ts else 's'} = {where:.4g} that "
            "cancels. If that comes from how it was written, use feedback or minreal; if not, change the controller"
        )
        return


class _Winding:
    """Collects bands across which the turn of det Q follows from its values at their ends."""

    def __init__(self, equations: DelayEquations):
        self.cutoff = 1.0
        self.is_unstable = False
        self._equations = equations
        self._settled: list[Bands] = []
        self._is_free: list[Array] = []

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        is_settled = (bounds.turn_bound < _MAX_TURN) & np.isfinite(bounds.tube.radius).all(axis=(1, 2))
        self._settled.append(bands.take(is_settled))
        self._is_free.append(bounds.is_free[is_settled])
        # Each stable pole makes the phase rise, so it cannot fall faster than half the total delay explains (Hermite
        # and Biehler). This spares a loop with a high gain its thousands of turns.
        steepest = -0.51 * self._equations.total_delay * bands.half_width
        if (bounds.turn_rate < steepest)[bounds.is_exact & is_settled].any():
            self.is_unstable = True
            self.cutoff = 0.0
        return is_settled.astype(float)

    def total_turn(self) -> float:
        bands, is_free = Bands.joined(self._settled), np.concatenate(self._is_free)
        is_last = bands.high == np.inf
        start, start_of_free = self._phases(bands.low, is_free)
        end, end_of_free = self._phases(np.where(is_last, bands.low, bands.high), is_free)
        # Far out det Q is s^n, and the free delays' phase returns to 0 along the arc that closes the contour.
        end[is_last] = 1j ** self._equations.is_state.sum()
        end_of_free[is_last] = 0
        return float(np.sum(np.angle(end / start) + end_of_free - start_of_free))

    def _phases(self, w: Array, is_free: Array) -> tuple[Array, Array]:
        """The direction of det Q with the free delays cut; and the phase of det(I - loop) around those delays.

        The eigenvalues of that loop are smaller than 1, so the sum of their principal angles is continuous.
        """
        equations = self._equations
        A, is_delay = equations.system.A, equations.delays != 0
        num, den = equations.gains(equations.point(1j * w))
        Q = equations.characteristic(np.where(is_free, 0, num), den)
        some = is_free.any(axis=1)
        injected = np.eye(len(A))[:, is_delay] * (num * is_free)[some][:, None, is_delay]
        phases = np.zeros(len(w))
        phases[some] = np.angle(1 - np.linalg.eigvals(A[is_delay] @ solve_each(Q[some], injected))).sum(axis=1)
        return np.linalg.slogdet(Q)[0], phases


def _is_stable_off_origin(equations: DelayEquations) -> bool:
    """The contour passes any roots at s = 0 on a small quarter circle."""
    start, turn = 0.0, 0.0
    if equations.has_root_at_origin:
        start, turn = equations.series.radius, equations.series.quarter_turn
    winding = _Winding(equations)
    unsettled = search(equations, winding, first_edges(equations, start))
    if unsettled.is_out_of_work:
        raise DrcValueError(
            "the stability of this loop cannot be decided: its gain stays near 1 or above up to frequencies at which "
            "the delays have turned the phase very many times. Let the controller roll off sooner, or approximate the "
            "delays with pade"
        )
    if winding.is_unstable or len(unsettled.ranks):
        return False
    states = equations.is_state.sum()
    expected = states * np.pi if equations.Ts else states * np.pi / 2
    return bool(abs(turn + winding.total_turn() - expected) < np.pi / 2)
