"""The equations of a model with delays in the frequency domain, and their series about a point.

Each node of the loop has a signal v_i, and its own equation

    den_i(s) v_i = num_i(s) (A v + B u)_i,     y = C v + D u,

where num / den is 1 / s for a state, exp(-T s) for a delay, and s for a derivative. With the *characteristic matrix*
Q(s) = diag(den) - diag(num) A, the transfer matrix is C Q^-1 diag(num) B + D, and the poles are the zeros of det Q.
In discrete time z = exp(s Ts) takes the place of s in the states and derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from .._linalg.arrays import EPS, Array, components, is_singular, solve_each
from .._linalg.fidelity import as_continuous
from .._linalg.minimal import is_connected
from .._linalg.realization import Realization, matrix_scales, rescaled
from .._linalg.spectrum import snap_poles
from .loop import DelayLoop, derivatives_of, node_delays

_ENTRIES_AT_ONCE = 2_000_000
# Entries that come from products of models are taken to be this many times less accurate than typed ones.
_ROUNDING = 100
# The links fix only the ratios of the nodes' scales. This weight ties the scales to 1 besides.
_ANCHOR = 1e-9
# A matrix is dense if more than this fraction of its entries is not zero, which a companion form never is.
_DENSE = 0.75
# A series comes from so many values on a circle.
_CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)
# The powers of a series: up to a pole of order 12, and as far as counts within half the radius.
_POWERS = np.arange(-12, 32)
# Roots within this fraction of the circle's radius are at its centre.
_AT_CENTRE = 1e-8
# A circle shrinks by this factor until it is clear of roots, at most so often.
_SHRINKING = 4.0
_MAX_SHRINKINGS = 24
# Rounding can give a triple integrator poles of this size, relative to the fastest.
_NEAR_ORIGIN = 1e-4
# Poles that differ by less than this fraction are one, which rounding has split.
_SAME_POLE = 1e-7
# A pole with less damping than this, of either sign, lies on the axis.
_UNDAMPED = 1e-9
# A coefficient counts if it exceeds the rounding errors of the others by this factor.
_SIGNIFICANT = 1e3


class Series(NamedTuple):
    """The Laurent series G(s) = sum of coefficients[k] ((s - centre) / radius)^powers[k].

    Within twice the radius, det Q has `roots` roots at the centre and no others. Coefficients that are only rounding
    errors are zero.
    """

    centre: complex
    radius: float
    roots: int
    quarter_turn: float  # of det Q, from centre + radius to centre + j radius
    powers: Array
    coefficients: Array

    @property
    def has_pole(self) -> bool:
        return bool(self.coefficients[self.powers < 0].any())

    def leading_terms(self) -> tuple[Array, Array]:
        """Per channel, the lowest power that occurs, and its coefficient."""
        first = (self.coefficients != 0).argmax(axis=0)
        return self.powers[first], np.take_along_axis(self.coefficients, first[None], 0)[0]


@dataclass(frozen=True, eq=False)
class DelayEquations:
    system: Realization  # a row and a column of A per node
    is_state: Array
    is_derivative: Array
    delays: Array  # per node, in seconds
    Ts: float  # 0, or the sample time; 1 if that is unspecified

    @classmethod
    def of(cls, loop: DelayLoop) -> DelayEquations:
        Ts, n = abs(loop.labels.Ts), len(loop.states)
        nodes = np.arange(n + len(loop.blocks))
        is_derivative = np.isin(nodes - n, derivatives_of(loop))
        return cls(loop.folded(), nodes < n, is_derivative, node_delays(loop) * (Ts or 1), Ts)._balanced()

    def _balanced(self) -> DelayEquations:
        """With links between the nodes that are about as strong as the model's own rates.

        Balancing alone works node by node, and can leave the ends of a long chain a hundred decades apart. So it starts
        from the scales that bring the links' logarithms nearest to zero (Ward, Balancing the generalized eigenvalue
        problem, 1981).
        """
        sizes = abs(self.open_poles[self.open_poles != 0])
        rate = (np.median(sizes) if len(sizes) else 1 / (self.total_delay or 1)) * (self.Ts or 1)
        links = abs(self.system.A) / np.where(self.is_state, rate, 1)[:, None]
        np.fill_diagonal(links, 0)
        is_linked = (links != 0).astype(float)
        logarithms = np.log2(np.where(links != 0, links, 1))
        laplacian = np.diag(is_linked.sum(axis=0) + is_linked.sum(axis=1) + _ANCHOR) - is_linked - is_linked.T
        exponents = np.linalg.solve(laplacian, logarithms.sum(axis=1) - logarithms.sum(axis=0))
        scales = np.exp2(np.round(exponents))
        scales *= matrix_scales(links / scales[:, None] * scales)
        return replace(self, system=rescaled(self.system, scales))

    @property
    def nyquist_frequency(self) -> float:
        return np.pi / self.Ts if self.Ts else np.inf

    @property
    def total_delay(self) -> float:
        """No term of the transfer matrix or of det Q turns faster with the frequency than this delay does."""
        return float(abs(self.delays).sum())

    def at_infinity(self) -> DelayEquations:
        """What is left of a proper continuous model at high frequency: the delays on paths without a state."""
        A, B, C, D = self.system
        kept = np.flatnonzero(~self.is_state)
        kept = kept[is_connected(Realization(A[kept][:, kept], B[kept], C[:, kept], D))]
        system = Realization(A[kept][:, kept], B[kept], C[:, kept], D)
        return DelayEquations(system, self.is_state[kept], self.is_derivative[kept], self.delays[kept], self.Ts)

    def with_delays_scaled(self, gain: float) -> DelayEquations:
        """With gain exp(-T s) in the place of each delay."""
        rows = np.where(self.delays != 0, gain, 1)[:, None]
        A, B, C, D = self.system
        return replace(self, system=Realization(rows * A, rows * B, C, D))

    @cached_property
    def open_poles(self) -> Array:
        """Those of the states while all blocks are cut, as values of s."""
        return self._poles_of(self.system.A[self.is_state][:, self.is_state])

    @cached_property
    def rough_poles(self) -> Array:
        """Values of s that show the model's time scales: the open poles, and those without the delays. None is 0."""
        A, is_delay, is_state = self.system.A, self.delays != 0, self.is_state
        wires = np.eye(is_delay.sum()) - A[is_delay][:, is_delay]
        poles = self.open_poles
        if len(wires) and not is_singular(wires):
            own, into_states = A[is_state][:, is_state], A[is_state][:, is_delay]
            signals = np.linalg.solve(wires, A[is_delay][:, is_state])
            closed = own + into_states @ signals
            # What cancels but for rounding, as in a hold, would look like a very slow pole.
            terms = abs(own) + abs(into_states) @ abs(np.linalg.inv(wires)) @ abs(A[is_delay][:, is_state])
            closed[abs(closed) <= _ROUNDING * EPS * terms] = 0
            poles = np.append(poles, self._poles_of(closed))
        if self.total_delay:
            poles = np.append(poles, -1 / self.total_delay)
        return poles[poles != 0]

    @cached_property
    def basis_for_bounds(self) -> Array:
        """Orthogonal, and the identity for the blocks. All states have the same gain, so a bound may take any basis.

        Bounds by absolute values are poor where entries cancel: in a dense matrix, and wherever poles crowd around
        z = 1. There it takes Schur's basis. Sparse continuous forms are kept, since they hold a steep roll-off exactly.
        """
        U, states = np.eye(len(self.delays)), np.flatnonzero(self.is_state)
        for group in components(self.system.A[np.ix_(states, states)] != 0):
            block = np.ix_(states[group], states[group])
            if self.Ts or (self.system.A[block] != 0).mean() > _DENSE:
                U[block] = scipy.linalg.schur(self.system.A[block])[1]
        return U

    def _poles_of(self, A: Array) -> Array:
        """With the integrators at 0 that rounding has moved."""
        poles, is_discrete = np.linalg.eigvals(A), self.Ts != 0
        distances = abs(poles - is_discrete)
        if ((distances > 0) & (distances < _NEAR_ORIGIN * max(distances.max(initial=0), is_discrete))).any():
            poles = snap_poles(poles, A, is_discrete)
        return as_continuous(poles, is_discrete) / (self.Ts or 1)

    def point(self, s: Array) -> Array:
        """s itself, or z."""
        return np.exp(s * self.Ts) if self.Ts else s

    def gains(self, points: Array) -> tuple[Array, Array]:
        """num and den, with a row per point s or z."""
        x = points[:, None]
        with np.errstate(all="ignore"):
            shifts = x ** -np.round(self.delays / self.Ts) if self.Ts else np.exp(-self.delays * x)
        return np.where(self.is_derivative, x, shifts), np.where(self.is_state, x, 1)

    def characteristic(self, num: Array, den: Array) -> Array:
        return den[:, :, None] * np.eye(den.shape[1]) - num[:, :, None] * self.system.A

    def signals(self, points: Array) -> Array:
        """v for each input, with the shape (points, nodes, inputs). It is not finite at a pole."""
        found = []
        for some in np.array_split(points, 1 + len(points) * self.system.A.size // _ENTRIES_AT_ONCE):
            num, den = self.gains(some)
            with np.errstate(all="ignore"):
                found.append(solve_each(self.characteristic(num, den), num[:, :, None] * self.system.B))
        return np.concatenate(found)

    def values(self, points: Array) -> Array:
        """The transfer matrix, with the shape (points, outputs, inputs); inf at a pole.

        Near a pole on the axis that cancels, the equations are nearly singular, and the series takes their place.
        """
        with np.errstate(all="ignore"):
            values = self.system.C @ self.signals(points + 0j) + self.system.D
            for series in self.cancelled_on_axis:
                s = np.log(points + 0j) / self.Ts if self.Ts else points
                offsets = (s - series.centre) / series.radius
                near = abs(offsets) < 1 / 2
                values[near] = np.tensordot(offsets[near, None] ** series.powers.clip(0), series.coefficients, 1)
        return np.where(np.isfinite(values), values, np.inf)

    def response(self, w: Array) -> Array:
        """The `values` at frequencies in rad/s."""
        return self.values(self.point(1j * w))

    @cached_property
    def cancelled_poles(self) -> list[Series]:
        """The series about those open poles that are not stable and are roots of det Q, but do not show."""
        poles = self.open_poles
        poles = poles[(poles.imag >= 0) & (poles.real >= -_UNDAMPED * abs(poles))]
        found = [self.series] if self.has_root_at_origin else []
        found += [self.series_about(pole) for pole in poles if pole and self.has_root_at(pole)]
        return [series for series in found if not series.has_pole]

    @property
    def cancelled_on_axis(self) -> list[Series]:
        return [series for series in self.cancelled_poles if series.centre.real <= _UNDAMPED * abs(series.centre)]

    @cached_property
    def has_root_at_origin(self) -> bool:
        return self.has_root_at(0.0)

    def has_root_at(self, s: complex) -> bool:
        num, den = self.gains(self.point(np.array([s])))
        sizes = np.diag(abs(den[0])) + abs(num[0, :, None] * self.system.A)
        return bool(len(sizes)) and is_singular(self.characteristic(num, den)[0], _ROUNDING * sizes)

    def dcgain(self) -> Array:
        """The limit as s tends to 0 from above."""
        if not self.has_root_at_origin:
            return self.values(self.point(np.zeros(1)))[0].real
        powers, leading = self.series.leading_terms()
        infinite = np.where(leading == 0, 0, np.copysign(np.inf, leading.real))
        return np.select([powers < 0, powers == 0], [infinite, leading.real], 0.0)

    @cached_property
    def series(self) -> Series:
        """About s = 0."""
        return self.series_about(0.0)

    def series_about(self, centre: complex) -> Series:
        """By Cauchy's integral formula, which on a circle is a Fourier transform (Lyness and Moler, 1967)."""
        radius, roots, phases = self._clear_circle(centre)
        signals = self.signals(self.point(centre + radius * _CIRCLE))
        _, _, C, D = self.system
        spectrum = np.fft.fft(C @ signals + D, axis=0) / len(_CIRCLE)
        # The powers just below the lowest one are absent, so their coefficients show the rounding errors.
        noise = abs(spectrum[_POWERS[0] - 8 : _POWERS[0]]).max(axis=0) + EPS * (abs(C) @ abs(signals)).max(axis=0)
        coefficients = spectrum[_POWERS]
        coefficients[(abs(coefficients) <= _SIGNIFICANT * noise) | (-roots > _POWERS)[:, None, None]] = 0
        return Series(centre, radius, roots, float(phases[len(_CIRCLE) // 4] - phases[0]), _POWERS, coefficients)

    def _clear_circle(self, centre: complex) -> tuple[float, int, Array]:
        """A radius such that only the centre is a root, the order of that root, and det Q's phase around the circle.

        On the circle, the Fourier coefficient of log det Q with the index -k is minus the sum of (root / radius)^k / k
        over the roots inside (Delves and Lyness, 1967). So all of those must vanish.
        """
        distances = abs(np.append(self.rough_poles, np.pi / self.Ts if self.Ts else []) - centre)
        is_root = self.has_root_at(centre)
        if is_root:  # rounding may have moved its own poles
            distances = distances[distances > max(_SAME_POLE * abs(centre), _ROUNDING * EPS * distances.max(initial=0))]
        radius = min(distances.min(initial=1e100), 1 / (self.total_delay or 1e-100)) / _SHRINKING
        tried: list[tuple[float, float, int, Array]] = []
        for _ in range(_MAX_SHRINKINGS):
            signs, sizes = np.linalg.slogdet(self.characteristic(*self.gains(self.point(centre + radius * _CIRCLE))))
            phases = np.unwrap(np.angle(np.append(signs, signs[0])))
            roots = round((phases[-1] - phases[0]) / (2 * np.pi))
            if is_root and roots == 0 and tried:  # rounding has spread a multiple root further than this
                break
            if signs.all() and (is_root or roots == 0):
                logarithms = sizes + 1j * (phases[:-1] - roots * np.unwrap(np.angle(_CIRCLE)))
                offset = abs(np.fft.fft(logarithms)[len(_CIRCLE) // 2 :]).max() / len(_CIRCLE)
                tried.append((offset, radius, roots, phases))
                if offset < _AT_CENTRE:
                    break
            radius /= _SHRINKING
        # Beside a multiple root, rounding may keep every offset above the threshold.
        return min(tried, key=lambda circle: circle[0], default=(0, radius, roots, phases))[1:]
