"""The cheapest multiplier that obeys a collection of cuts. Its cost is a lower bound, and its duals a disturbance."""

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
_MAX_CHANNELS, _MAX_BOUNDS = 64, 1000


class Master(NamedTuple):
    multiplier: Multiplier
    bound: float  # a lower bound on the cost, if there was no proximal term
    share: float  # the part of the bound that is due to regularisation
    spectra: list[Array]  # per family of frequency cuts, the disturbance's power matrix at each frequency
    usage: list[Array]  # the share of the cost that each cut carries; the signal cuts come last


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
        m, entries = self.ambiguity.size, self.W.stop
        factor = self.inverse @ np.hstack([self.support.factor, 0.3 * self.ambiguity.spread]) / self.support.value**0.5
        changes = np.zeros((self.mu.stop, *self.M.shape[1:]))
        changes[self.W, 0], changes[self.mu] = to_matrix(np.eye(entries), m), self.T.T @ self.M @ self.T
        changes[:, 1:] /= 2
        both = np.concatenate([changes, changes[:, 1:].swapaxes(2, 3)], axis=1)
        return both.reshape(len(both), -1) @ (both @ (factor @ factor.T)).reshape(len(both), -1).T


def affordable_rounds(ambiguity: AmbiguitySet) -> int:
    """How many of these SDPs a search may solve. Their cost grows like the fifth power of the channels."""
    if ambiguity.size > _MAX_CHANNELS or len(ambiguity.bounds) > _MAX_BOUNDS:
        raise DrcValueError(
            f"correlated disturbances are limited to {_MAX_CHANNELS} channels and {_MAX_BOUNDS} bounds in autocorr, "
            f'but there are {ambiguity.size} and {len(ambiguity.bounds)}; try ambiguity="independent"'
        )
    return int(np.clip(60 * (30 / ambiguity.size) ** 5, 12, 300))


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
    scale, known = space.support.value, slice(0, space.mu.stop)
    whiteners = [cuts.whitener(space.mean) for cuts in families]
    groups = [space.frequency_blocks(cuts, T) for cuts, T in zip(families, whiteners)]
    groups += [space.signal_blocks(signals)] if signals else []
    c, own_groups = space.objective()
    H = None
    if stiffness:
        H = np.zeros((len(c), len(c)))
        H[known, known] = stiffness * space.metric()
        c = c - H[:, known] @ space.centre
    optimum = minimise(c, H, groups + own_groups, space.start(), max(accuracy / scale, 1e-10))
    duals = [scale * T @ Z @ adjoint(T) for T, Z in zip(whiteners, optimum.duals)]
    share: float = sum(float(np.vdot(cuts.share, Z).real) for cuts, Z in zip(families, duals))
    share += scale * sum(np.vdot(cut.share, Z) for cut, Z in zip(signals, optimum.duals[len(groups) - 1]))
    return Master(
        space.multiplier(optimum.x),
        scale * optimum.bound,
        float(share),
        [cuts.N @ Z @ adjoint(cuts.N) for cuts, Z in zip(families, duals)],
        [np.trace(Z, axis1=1, axis2=2).real for Z in optimum.duals[: len(groups)]],
    )


def smoothed_master(
    ambiguity: AmbiguitySet, centre: Multiplier, cuts: FrequencyCuts, smoothing: float
) -> tuple[float, Array]:
    """The cost with a reward for the disturbance's entropy, worth the share `smoothing`, and the power at each cut."""
    space = _Coordinates(ambiguity, centre)
    (c, own_groups), scale, T = space.objective(), space.support.value, cuts.whitener(space.mean)
    optimum = central_point(c, [space.frequency_blocks(cuts, T), *own_groups], space.start(), smoothing)
    if not np.isfinite(optimum.bound):
        raise np.linalg.LinAlgError("the central path was lost")
    return scale * optimum.bound, scale * T @ optimum.duals[0] @ adjoint(T)
