"""The worst-case disturbance as a stochastic process."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._ambiguity.ball import aligned_roots
from .._analysis.norms import covar
from .._interface.errors import DrcValueError
from .._interface.inputs import as_count, as_generator, as_positive
from .._interface.limits import require_room
from .._linalg.arrays import Array, adjoint, frozen, hermitian, psd_root
from .._linalg.realization import Realization
from .._linalg.response import Response
from .._models.lti import StateSpace


class Disturbance:
    """A stationary, zero-mean Gaussian disturbance: the `wcu` of `drwcgain`.

    ``cov`` is its covariance (for white noise in continuous time, its intensity). White noise has ``frequencies =
    None``. Otherwise it is a sum of sinusoids with Gaussian amplitudes, at ``frequencies`` in rad/s, with ``E w(t +
    tau) w(t)' = Re sum_i powers[i] exp(j frequencies[i] tau)``. Such a process is not ergodic: average over many paths,
    not along one.

    With the spectral set or sources it can be coloured: unit white noise through the model ``filter``, plus any
    sinusoids. In continuous time ``cov`` then holds the intensity of its white part, if it has one.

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
        self._loop, self._nominal = loop, nominal
        self.cov, self.frequencies, self.powers = frozen(hermitian(cov)), frequencies, powers

    @cached_property
    def transport(self) -> Array:
        """The optimal transport plan Delta: ``Delta w_nominal`` has the covariance ``cov``.

        Where the nominal covariance is singular, no linear map creates noise, and this covers only the rest.
        """
        nominal, worst = aligned_roots(self._nominal, self.cov)
        return frozen(np.eye(len(worst)) + (worst - nominal) @ np.linalg.pinv(nominal, 1e-7))

    @cached_property
    def moments(self) -> Array:
        """The second moments of (the loop's state, w, the nominal w coupled to it): the paper's Sigma."""
        A, B, _, _ = self._loop._matrices
        n, m = B.shape
        if self.frequencies is None or self.powers is None:
            states, cross = covar(self._loop, self.cov).Q, np.zeros((n, m))
        else:
            response = Response(Realization(A, B, np.eye(n), 0 * B), self._loop.Ts != 0, entrywise=False)
            X = response(self.frequencies * self._loop._time_unit) if n else np.zeros((len(self.powers), 0, m))
            states, cross = (
                np.tensordot(X @ self.powers, X.conj(), ((0, 2), (0, 2))).real,
                (X @ self.powers).sum(axis=0).real,
            )
        worst, nominal = aligned_roots(self.cov, self._nominal)
        coupling, onward = worst @ nominal.T, cross @ np.linalg.pinv(worst, 1e-7) @ nominal.T
        rows = [[states, cross, onward], [cross.T, self.cov, coupling], [onward.T, coupling.T, self._nominal]]
        return frozen(hermitian(np.block(rows)))

    def sample(self, steps: Any, paths: Any = 1, rng: Any = None, *, dt: Any = None) -> Array:
        """Independent paths, of shape (paths, steps, nw). `rng` is a seed or a numpy Generator.

        They may hold 10^8 numbers in all.
        A continuous loop needs the time step `dt`. White noise is then averaged over each step, so simulate it with
        ``lsim(..., method="zoh")``.
        """
        steps, paths, rng = as_count(steps, "steps", 1), as_count(paths, "paths", 1), as_generator(rng)
        require_room(paths * steps * len(self.cov), f"{paths} paths of {steps} steps")
        Ts = abs(self._loop.Ts)
        if (dt is None) == (Ts == 0):
            raise DrcValueError("dt, the time step of the samples, is needed for a continuous loop and only for that")
        return self._paths(steps, paths, rng, Ts or as_positive(dt, "dt"))

    def _paths(self, steps: int, paths: int, rng: np.random.Generator, dt: float) -> Array:
        Ts, m = self._loop.Ts, len(self.cov)
        if self.frequencies is None or self.powers is None:
            return rng.standard_normal((paths, steps, m)) @ psd_root(self.cov if Ts else self.cov / dt)
        values, vectors = np.linalg.eigh(self.powers)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ adjoint(vectors)
        noise = rng.standard_normal((paths, len(roots), m, 2)) @ np.array([[1], [1j]])
        return (np.exp(1j * dt * np.outer(np.arange(steps), self.frequencies)) @ (roots @ noise)[..., 0]).real

    def _size_text(self) -> str:
        return f"{len(self.cov)} channel{'s' * (len(self.cov) != 1)}, RMS {np.trace(self.cov) ** 0.5:.4g}"

    def _headline(self) -> str:
        size = self._size_text()
        if self.frequencies is None or self.powers is None:
            return f"White Gaussian disturbance: {size}"
        strongest = self.frequencies[np.trace(self.powers, axis1=1, axis2=2).real.argmax()]
        return f"Sinusoidal Gaussian disturbance: {size}, strongest at {strongest:.4g} rad/s"

    __repr__ = _headline
