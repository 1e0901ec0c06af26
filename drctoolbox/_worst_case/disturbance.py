"""The worst-case disturbance as a stochastic process."""

from __future__ import annotations

from functools import cached_property
from typing import NoReturn

import numpy as np

from .._ambiguity.ball import aligned_roots
from .._analysis.norms import covar
from .._interface.errors import DrcValueError
from .._interface.inputs import as_count, as_generator, as_positive, require_room
from .._interface.types import Seed
from .._linalg.arrays import Array, adjoint, frozen, hermitian, padded, psd_root
from .._linalg.exponential import expm1
from .._linalg.lyapunov import gramians_of
from .._linalg.realization import Realization, system_matrix
from .._linalg.response import Response
from .._models.labels import Labels
from .._models.lti import StateSpace

# A direction of a covariance's factor below this fraction of the largest carries no noise.
_SINGULAR = 1e-7


class Disturbance:
    """A stationary Gaussian disturbance of zero mean, such as the worst case `wcu` that `drwcgain` returns.

    Its method ``sample`` draws signals for `lsim`, and `drspectrum` draws its spectrum. ``cov`` is its covariance, or
    its intensity if it is white noise in continuous time. The disturbance has one of three forms:

    - White noise has ``frequencies = None``.
    - A sum of sinusoids with Gaussian amplitudes has their ``frequencies`` in rad/s. Its autocorrelation is
      ``E w(t + tau) w(t)' = Re sum_i powers[i] exp(j frequencies[i] tau)``. Each path keeps its amplitudes for ever, so
      a simulated cost must be averaged over many paths, not along one long path.
    - Coloured noise, from the spectral set or from sources, is white noise of unit covariance through the model
      ``filter``, plus any sinusoids. In continuous time, ``cov`` is then the intensity of its white part, if it has
      one.

    >>> wcu = drwcgain(tf(1, [1, -0.5], 1), 0.5).wcu
    >>> isinstance(wcu, Disturbance), wcu.cov.round(3), wcu.sample(100, paths=8, rng=0).shape
    (True, array([[2.25]]), (8, 100, 1))
    """

    filter: StateSpace | None = None
    _nominal_filter: Realization | None = None

    def __init__(
        self,
        loop: StateSpace,
        nominal: Array,
        cov: Array,
        frequencies: Array | None = None,
        powers: Array | None = None,
    ):
        self._loop = loop
        self._nominal = nominal
        self.cov = frozen(hermitian(cov))
        self.frequencies = frequencies
        self.powers = powers

    @cached_property
    def transport(self) -> Array:
        """The optimal transport plan Delta: ``Delta w_nominal`` has the covariance ``cov``.

        Where the nominal covariance is singular, no linear map creates noise, and this covers only the rest.
        """
        nominal, worst = aligned_roots(self._nominal, self.cov)
        return frozen(np.eye(len(worst)) + (worst - nominal) @ np.linalg.pinv(nominal, _SINGULAR))

    @cached_property
    def moments(self) -> Array:
        """The second moments of (the loop's state, w, the nominal w coupled to it): the paper's Sigma."""
        states, with_w = self._state_moments()
        worst, nominal = aligned_roots(self.cov, self._nominal)
        coupling = worst @ nominal.T
        with_nominal = with_w @ np.linalg.pinv(worst, _SINGULAR) @ nominal.T
        rows = [
            [states, with_w, with_nominal],
            [with_w.T, self.cov, coupling],
            [with_nominal.T, coupling.T, self._nominal],
        ]
        return frozen(hermitian(np.block(rows)))

    def _state_moments(self) -> tuple[Array, Array]:
        """E x x' and E x w' for the loop's state x."""
        A, B, _, _ = self._loop._matrices
        n, m = B.shape
        if self.frequencies is None or self.powers is None:
            return covar(self._loop, self.cov).Q, np.zeros((n, m))
        if n == 0:
            return np.zeros((0, 0)), np.zeros((0, m))
        to_states = Response(Realization(A, B, np.eye(n), 0 * B), self._loop.Ts != 0, entrywise=False)
        X = to_states(self.frequencies * self._loop._time_unit)
        driven = X @ self.powers
        return np.tensordot(driven, X.conj(), ((0, 2), (0, 2))).real, driven.sum(axis=0).real

    def sample(self, steps: int, paths: int = 1, rng: Seed = None, *, dt: float | None = None) -> Array:
        """Independent paths, of shape (paths, steps, nw). `rng` is a seed or a numpy Generator.

        They may hold 10^8 numbers in all.
        A continuous loop needs the time step `dt`. White noise is then averaged over each step, so simulate it with
        ``lsim(..., method="zoh")``.
        """
        steps = as_count(steps, "steps", 1)
        paths = as_count(paths, "paths", 1)
        generator = as_generator(rng)
        require_room(paths * steps * len(self.cov), f"{paths} paths of {steps} steps")
        Ts = abs(self._loop.Ts)
        if (dt is None) == (Ts == 0):
            raise DrcValueError(
                "dt, the time step of the samples, must be given for a continuous loop, and left out for a discrete one"
            )
        return self._paths(steps, paths, generator, Ts or as_positive(dt, "dt"))

    def _paths(self, steps: int, paths: int, rng: np.random.Generator, dt: float) -> Array:
        m = len(self.cov)
        if self.frequencies is None or self.powers is None:
            return rng.standard_normal((paths, steps, m)) @ psd_root(self.cov if self._loop.Ts else self.cov / dt)
        values, vectors = np.linalg.eigh(self.powers)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ adjoint(vectors)
        noise = rng.standard_normal((paths, len(roots), m, 2)) @ np.array([[1], [1j]])
        return (np.exp(1j * dt * np.outer(np.arange(steps), self.frequencies)) @ (roots @ noise)[..., 0]).real

    def _size_text(self) -> str:
        channels = "1 channel" if len(self.cov) == 1 else f"{len(self.cov)} channels"
        if self._loop.Ts == 0 and self._has_white_part:  # then its RMS is infinite
            return f"{channels}, white noise of intensity {np.trace(self.cov):.4g}"
        return f"{channels}, RMS {np.trace(self.cov) ** 0.5:.4g}"

    @property
    def _has_white_part(self) -> bool:
        if self.filter:
            return bool(self.filter.D.any())
        return self.powers is None

    def _headline(self) -> str:
        size = self._size_text()
        if self.frequencies is None or self.powers is None:
            return f"White Gaussian disturbance: {size}"
        strongest = self.frequencies[np.trace(self.powers, axis1=1, axis2=2).real.argmax()]
        return f"Sinusoidal Gaussian disturbance: {size}, strongest at {strongest:.4g} rad/s"

    __repr__ = _headline


class ShapedDisturbance(Disturbance):
    """Unit white noise through the filter G, perhaps beside sinusoids: the worst of the spectral set, or of sources."""

    def __init__(
        self,
        loop: StateSpace,
        nominal: Array,
        G: Realization,
        frequencies: Array | None = None,
        powers: Array | None = None,
    ):
        discrete = loop.Ts != 0
        self._states = gramians_of(G.A, discrete).controllability(G.B)
        cov = G.D @ G.D.T
        if discrete or not G.D.any():  # otherwise cov is the intensity of the white part, beside which the rest is nil
            cov = cov + G.C @ self._states @ G.C.T
        if powers is not None:
            cov = cov + powers.sum(axis=0).real
        super().__init__(loop, nominal, cov, frequencies, powers)
        self.filter = StateSpace(G, Labels(loop.Ts, ("",) * G.D.shape[1], loop.InputName))

    @property
    def moments(self) -> NoReturn:
        raise DrcValueError(
            "moments exist only for the independent and the correlated set; for filtered noise, use covar(CL * "
            "wcu.filter, 1)"
        )

    def _paths(self, steps: int, paths: int, rng: np.random.Generator, dt: float) -> Array:
        """From a stationary start. In continuous time the noise is held, and w averaged, over each step."""
        assert self.filter
        if self._loop.Ts:
            G = self.filter._matrices
            covariance = self._states
        else:
            G = _averaged(self.filter._matrices, dt)
            covariance = gramians_of(G.A, discrete=True).controllability(G.B)
        x = rng.standard_normal((paths, len(G.A))) @ psd_root(covariance)
        noise = rng.standard_normal((steps, paths, G.D.shape[1]))
        w = noise @ G.D.T
        if len(G.A):
            for t in range(steps):
                w[t] += x @ G.C.T
                x = x @ G.A.T + noise[t] @ G.B.T
        w = w.swapaxes(0, 1)
        return w if self.powers is None else w + super()._paths(steps, paths, rng, dt)

    def _headline(self) -> str:
        assert self.filter
        lines = "" if self.frequencies is None else f", and sinusoids at {len(self.frequencies)} frequencies"
        order = len(self.filter.A)
        return f"Coloured Gaussian disturbance: {self._size_text()}, from a filter of order {order}{lines}"

    __repr__ = _headline


def _averaged(G: Realization, dt: float) -> Realization:
    """From unit samples to the means of w over each step."""
    n, m = G.B.shape
    M = system_matrix(G)
    # The derivatives of [x; the held noise; the integral of w].
    rates = padded(np.vstack([M[:n], np.zeros((m, n + m)), M[n:]]), 0, len(G.D))
    step = np.eye(len(rates)) + expm1(dt * rates)
    states = step[:n]
    means = step[n + m :] / dt
    return Realization(states[:, :n], states[:, n : n + m] / dt**0.5, means[:, :n], means[:, n : n + m] / dt**0.5)
