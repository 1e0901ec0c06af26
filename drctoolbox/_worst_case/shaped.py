"""Disturbances that are filtered white noise, perhaps beside sinusoids: those of the spectral set, and of sources."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from .._ambiguity.sources import Sources
from .._interface.errors import DrcValueError
from .._linalg.arrays import Array, padded, psd_root
from .._linalg.exponential import expm1
from .._linalg.lyapunov import gramians_of
from .._linalg.realization import Realization, stacked, static, system_matrix
from .._models.labels import Labels
from .._models.lti import StateSpace
from .disturbance import Disturbance


class ShapedDisturbance(Disturbance):
    def __init__(
        self,
        loop: StateSpace,
        nominal: Array,
        G: Realization,
        frequencies: Array | None = None,
        powers: Array | None = None,
    ):
        self._states = gramians_of(G.A, loop.Ts != 0).driven(G.B)
        cov = G.D @ G.D.T + (loop.Ts != 0 or not G.D.any()) * G.C @ self._states @ G.C.T
        super().__init__(loop, nominal, cov if powers is None else cov + powers.sum(axis=0).real, frequencies, powers)
        self.filter = StateSpace(G, Labels(loop.Ts, ("",) * G.D.shape[1], loop.InputName))

    @property
    def moments(self) -> NoReturn:
        raise DrcValueError(
            "moments are the paper's, for its two sets; covar(CL * wcu.filter, 1) covers filtered noise"
        )

    def _paths(self, steps: int, paths: int, rng: np.random.Generator, dt: float) -> Array:
        """From a stationary start. In continuous time the noise is held, and w averaged, over each step."""
        assert self.filter
        G = self.filter._matrices if self._loop.Ts else _averaged(self.filter._matrices, dt)
        covariance = self._states if self._loop.Ts else gramians_of(G.A, True).driven(G.B)
        x = rng.standard_normal((paths, len(G.A))) @ psd_root(covariance)
        noise = rng.standard_normal((steps, paths, G.D.shape[1]))
        w = noise @ G.D.T
        for t in range(steps if len(G.A) else 0):
            w[t] += x @ G.C.T
            x = x @ G.A.T + noise[t] @ G.B.T
        return w.swapaxes(0, 1) + (0 if self.powers is None else super()._paths(steps, paths, rng, dt))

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
    rates = padded(np.vstack([M[:n], np.zeros((m, n + m)), M[n:]]), 0, len(G.D))
    step = np.eye(len(rates)) + expm1(dt * rates)
    states, means = step[:n], step[n + m :] / dt
    return Realization(states[:, :n], states[:, n : n + m] / dt**0.5, means[:, :n], means[:, n : n + m] / dt**0.5)


def joined(loop: StateSpace, sources: Sources, parts: Sequence[tuple[Array, Disturbance]]) -> Disturbance:
    """Uncorrelated disturbances as one. Each comes with the matrix by which it enters w."""
    nominal = sources.ball.cov
    noises = [(J, part) for J, part in parts if part.filter or part.powers is None]
    lines = [(J, part.frequencies, part.powers) for J, part in parts if part.frequencies is not None]
    frequencies = np.concatenate([where for _, where, _ in lines]) if lines else None
    powers = np.concatenate([J @ power @ J.T for J, _, power in lines]) if lines else None
    if not (noises and lines) and not any(part.filter for _, part in parts):
        return Disturbance(
            loop, nominal, np.sum([J @ part.cov @ J.T for J, part in parts], axis=0), frequencies, powers
        )
    filters = (part.filter._matrices if part.filter else static(psd_root(part.cov)) for _, part in noises)
    G = stacked(*filters).before(np.hstack([J for J, _ in noises]))
    whole = ShapedDisturbance(loop, nominal, G, frequencies, powers)
    whole._nominal_filter = sources.nominal_filter()
    return whole
