"""The master problem of a cutting-plane method: the cheapest multiplier that obeys a collection of cuts.

It is a semidefinite program. Its cost is a lower bound, and its duals are a disturbance that attains that bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier, on_circle
from .._interface.errors import DrcValueError
from .._linalg.arrays import Array, adjoint, hermitian
from .._linalg.interior_point import KroneckerTerm, LmiBlocks, central_point, minimise, to_matrix, to_vector
from .._lmi.multiplier_space import MultiplierSpace
from .cuts import FrequencyCuts, SignalCut

# Beyond these a single SDP takes minutes.
_MAX_CHANNELS = 64
_MAX_BOUNDS = 1000
# A search may solve so many master problems at so many channels. Their cost grows like the fifth power of those.
_ROUNDS = 60
_AT_CHANNELS = 30
_ROUNDS_RANGE = (12, 300)
# The interior-point method cannot close its relative gap further than this.
_FINEST_GAP = 1e-10
# In the metric, directions in which the worst covariance has no power get this much of a typical one's RMS.
_METRIC_FLOOR = 0.3


class Master(NamedTuple):
    multiplier: Multiplier
    bound: float  # a lower bound on the cost, if there was no proximal term
    regularisation: float  # the part of the bound that is due to regularisation
    spectra: list[Array]  # per family of frequency cuts, the disturbance's power matrix at each frequency
    usage: list[Array]  # the fraction of the cost that each cut carries; the signal cuts come last


class _Coordinates(MultiplierSpace):
    def frequency_blocks(self, cuts: FrequencyCuts, T: Array) -> LmiBlocks:
        N = cuts.N @ T
        P = self.inverse @ N
        dense = adjoint(N) @ on_circle(self.M, cuts.frequency) @ N
        return LmiBlocks(
            hermitian(adjoint(T) @ (cuts.fixed - cuts.energy) @ T), self.mu, dense, (KroneckerTerm(self.W, P, P),)
        )

    def signal_blocks(self, cuts: list[SignalCut]) -> LmiBlocks:
        moments = np.array([cut.moments for cut in cuts])
        of_W = np.moveaxis(to_vector(self.inverse @ moments[:, :, :, 0] @ self.inverse.T), -1, 0)
        of_mu = np.tensordot(self.M, moments, ((1, 2, 3), (3, 4, 5)))
        return LmiBlocks(
            np.array([cut.constant for cut in cuts]), slice(0, self.mu.stop), np.concatenate([of_W, of_mu])
        )

    def metric(self) -> Array:
        """The mean of tr(dPi Pi^-1 dPi Sigma) over the circle: about the curvature of the set of valid multipliers."""
        directions = np.hstack([self.support.factor, _METRIC_FLOOR * self.ambiguity.spread])
        factor = self.inverse @ directions / self.support.value**0.5
        # How each unknown changes the taps of the weight. A tap with a lag counts half at that lag, and half ahead.
        changes = np.zeros((self.mu.stop, *self.M.shape[1:]))
        changes[self.W, 0] = to_matrix(np.eye(self.W.stop), self.ambiguity.size)
        changes[self.mu] = self.T.T @ self.M @ self.T
        changes[:, 1:] /= 2
        both = np.concatenate([changes, changes[:, 1:].swapaxes(2, 3)], axis=1)
        return both.reshape(len(both), -1) @ (both @ (factor @ factor.T)).reshape(len(both), -1).T


def affordable_rounds(ambiguity: AmbiguitySet) -> int:
    """How many of these SDPs a search may solve."""
    if ambiguity.size > _MAX_CHANNELS or len(ambiguity.bounds) > _MAX_BOUNDS:
        raise DrcValueError(
            f"correlated disturbances are limited to {_MAX_CHANNELS} channels and {_MAX_BOUNDS} bounds in autocorr, "
            f'but there are {ambiguity.size} and {len(ambiguity.bounds)}; try ambiguity="independent"'
        )
    return int(np.clip(_ROUNDS * (_AT_CHANNELS / ambiguity.size) ** 5, *_ROUNDS_RANGE))


def solve_master(
    ambiguity: AmbiguitySet,
    centre: Multiplier,
    families: list[FrequencyCuts],
    signals: list[SignalCut],
    accuracy: float,
    stiffness: float = 0.0,
) -> Master:
    """`accuracy` is absolute, in the cost. A positive `stiffness` holds the solution near the centre."""
    space = _Coordinates(ambiguity, centre)
    scale = space.support.value
    whiteners = [cuts.whitener(space.mean) for cuts in families]
    groups = [space.frequency_blocks(cuts, T) for cuts, T in zip(families, whiteners)]
    if signals:
        groups.append(space.signal_blocks(signals))
    c, own_groups = space.objective()
    H = None
    if stiffness:
        known = slice(0, space.mu.stop)  # W and mu, without the unknowns of the ball
        H = np.zeros((len(c), len(c)))
        H[known, known] = stiffness * space.metric()
        c = c - H[:, known] @ space.centre
    optimum = minimise(c, H, groups + own_groups, space.start(), max(accuracy / scale, _FINEST_GAP))
    duals = [scale * T @ Z @ adjoint(T) for T, Z in zip(whiteners, optimum.duals)]
    regularisation: float = sum(float(np.vdot(cuts.regularisation, Z).real) for cuts, Z in zip(families, duals))
    regularisation += scale * sum(
        np.vdot(cut.regularisation, Z) for cut, Z in zip(signals, optimum.duals[len(groups) - 1])
    )
    return Master(
        space.multiplier(optimum.x),
        scale * optimum.bound,
        float(regularisation),
        [cuts.N @ Z @ adjoint(cuts.N) for cuts, Z in zip(families, duals)],
        [np.trace(Z, axis1=1, axis2=2).real for Z in optimum.duals[: len(groups)]],
    )


def smoothed_master(
    ambiguity: AmbiguitySet, centre: Multiplier, cuts: FrequencyCuts, smoothing: float
) -> tuple[float, Array]:
    """The cost with a reward for the disturbance's entropy, worth the fraction `smoothing`, and the power per cut."""
    space = _Coordinates(ambiguity, centre)
    c, own_groups = space.objective()
    scale = space.support.value
    T = cuts.whitener(space.mean)
    optimum = central_point(c, [space.frequency_blocks(cuts, T), *own_groups], space.start(), smoothing)
    if not np.isfinite(optimum.bound):
        raise np.linalg.LinAlgError("the central path was lost")
    return scale * optimum.bound, scale * T @ optimum.duals[0] @ adjoint(T)
