"""Can some controller keep T*T below a given weight? The answer comes with the cuts that say why not."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._ambiguity.sets import AmbiguitySet, Multiplier
from ...._interface.errors import DrcValueError
from ...._linalg.arrays import block_diagonal, padded
from ...._linalg.lqg import Lqg, regulator
from ...._linalg.peak import crossings
from ...._linalg.plant import Plant, absorb_feedthrough, split
from ...._linalg.realization import Realization, jiggled, stacked, static, to_axis, typical_frequency
from ...._linalg.response import covering_grid
from ...._worst_case.cuts import Scan, SignalCut
from ..conditioning import SLOW
from .game import Game, central_controllers, game_at, play
from .parrott import Parrott
from .signals import Signals

# Loop poles this close to the unit circle make the Riccati solutions lose half their digits or more.
_STIFF = 1e-5


class Verdict(NamedTuple):
    feasible: bool
    signals: Signals | None  # None where a Riccati equation has no solution
    filter: Realization  # from the normalised disturbance to w
    plant: Plant  # normalised by that filter and the level


class Bracket(NamedTuple):
    """Where a search with the oracle ended."""

    multiplier: Multiplier  # passed the test
    level: float  # the weight of the inputs that regularisation added
    lower: float  # a proven bound on the cost
    share: float  # the part of `lower` that is due to regularisation

    @property
    def shape(self) -> Multiplier:
        """The multiplier as the oracle takes it, with the level split off."""
        return self.multiplier.scaled(1 / self.level)


def _loop_frequency(plant: Plant, rate: float) -> float:
    """Regularisation makes the loop far faster than the plant, and the bilinear map must resolve the loop."""
    try:
        poles = np.concatenate([np.linalg.eigvals(regulator(side).closed) for side in (plant, plant.T)])
    except np.linalg.LinAlgError:
        return rate
    # Slow weights and cancelled integrators are poles of the loop too, but far below them the plant's gain is huge.
    poles = poles[np.abs(poles) > SLOW * rate]
    return typical_frequency(poles, np.linalg.eigvals(plant.A)) if len(poles) else rate


class Oracle:
    """Tests weights on one regularised plant; a continuous one through its bilinear image.

    A weight is diag(level Pi, level I), where Pi acts on w and I on the inputs that regularisation added.
    """

    def __init__(self, plant: Plant, rate: float, ambiguity: AmbiguitySet, nz: int):
        self.ambiguity, self._original, self._nz = ambiguity, plant, nz
        self._rate = rate if plant.discrete else _loop_frequency(plant, rate)
        self.plant, self._D22 = plant.on_circle(self._rate)
        lqg = Lqg(self.plant)
        design = lqg.design(np.eye(plant.B1.shape[1]))
        self.white_weight, self._X, self._Y = design.W, lqg.control.X, design.filter.X
        parrott = Parrott(self.plant, lqg.control, design.filter, ambiguity.spread, nz)
        self.is_stiff = bool(np.abs(parrott.poles).max(initial=0) > 1 - _STIFF)
        grid = covering_grid(parrott.poles, True, 60 + 8 * ambiguity.lags)
        self.scans = [Scan(family, grid) for family in parrott.families]

    def test(self, multiplier: Multiplier, level: float, count: int, persist: bool = False) -> Verdict:
        """Solve both equations, and find the `count` signals that load the weight most."""
        plant, G, control, filter = self._games(multiplier, level, persist)
        if control is None or filter is None:
            return Verdict(False, None, G, plant)
        signals = Signals(plant, control, filter, count)
        if len(signals.loads) == 0:
            return Verdict(False, None, G, plant)
        feasible = signals.coupling < 1 and signals.loads[0] < 1 and control.is_won(plant) and filter.is_won(plant.T)
        return Verdict(feasible, signals, G, plant)

    def noise(self, multiplier: Multiplier, level: float) -> float:
        """How much rounding moves the highest load, and so the cuts, just inside this multiplier."""
        loads = []
        for seed in range(2):
            other = copy.copy(self)
            other.plant = split(jiggled(self.plant.whole(), seed), *self.plant.counts, True)[0]
            signals = other.test(multiplier, 1.01 * level, 1, persist=True).signals
            loads += [signals.loads[0]] if signals else []
        return float(np.ptp(loads)) if len(loads) == 2 else 1.0

    def refine_scans(self, multiplier: Multiplier, level: float) -> None:
        """Add the frequencies at which an equation fails, which the grids had missed."""
        plant = self._normalised(self.plant, multiplier, level)[0]
        for scan, side in zip(self.scans, (plant, plant.T)):
            scan.extend(np.append(crossings(side.to_z(), True, side.B1.shape[1]), 0))

    def cut(self, verdict: Verdict, multiplier: Multiplier, level: float, count: int) -> SignalCut:
        """The cut on Pi from a verdict's signals, padded to `count` rows."""
        assert verdict.signals is not None
        G, loads, plant = verdict.filter, verdict.signals.loads, self.plant
        (n, inputs), nu, nw, lags = plant.B1.shape, plant.B2.shape[1], self.ambiguity.size, len(G.A)
        # Rows: w now and at each lag, then the inputs and outputs that regularisation added.
        rows = np.hstack(
            [np.zeros((inputs, n)), block_diagonal(np.hstack([G.C, G.D]), np.eye(inputs - nw)), np.zeros((inputs, nu))]
        )
        extra_z = verdict.plant.to_z().select(slice(self._nz, None))
        probe = np.vstack([rows[:nw], np.eye(lags, rows.shape[1], n), rows[nw:], np.hstack([extra_z.C, extra_z.D])])
        found = verdict.signals.moments(probe)
        k, own = len(loads), nw + lags
        moments = np.zeros((count, count, lags // nw + 1, nw, nw))
        moments[:k, :k] = found[:, :, :nw, :own].reshape(k, k, nw, -1, nw).swapaxes(2, 3)
        constant = np.diag(1 - np.pad(loads, (0, count - k))) - np.tensordot(
            moments, self.ambiguity.taps(multiplier), 3
        )
        return SignalCut(
            moments / level, constant, padded(np.trace(found[:, :, own:, own:], axis1=2, axis2=3), count - k, count - k)
        )

    def controllers(self, multiplier: Multiplier, level: float) -> Iterator[Realization]:
        """Central controllers; for a continuous plant also those of its image, which may be better conditioned."""
        with contextlib.suppress(np.linalg.LinAlgError):
            plant, G, control, filter = self._games(multiplier, level, persist=True)
            if control is None or filter is None:
                return
            if not self._original.discrete:
                with contextlib.suppress(np.linalg.LinAlgError):
                    native = self._normalised(self._original, multiplier, level)[0]
                    yield from central_controllers(native, game_at(native, control.solution.X), filter.solution.X)
            for K in central_controllers(plant, control, filter.solution.X):
                with contextlib.suppress(DrcValueError):
                    yield K if self._original.discrete else to_axis(absorb_feedthrough(K, self._D22), self._rate)

    def _games(
        self, multiplier: Multiplier, level: float, persist: bool
    ) -> tuple[Plant, Realization, Game | None, Game | None]:
        """The recursions start at the H2 solutions, from which they rise to the games'."""
        plant, G = self._normalised(self.plant, multiplier, level)
        control = play(plant, padded(self._X, *G.A.shape) / level, persist)
        return plant, G, control, play(plant.T, padded(self._Y, *G.A.shape), persist) if control else None

    def _normalised(self, plant: Plant, multiplier: Multiplier, level: float) -> tuple[Plant, Realization]:
        G = self.ambiguity.whitening_filter(multiplier)
        extra = static(np.eye(plant.B1.shape[1] - self.ambiguity.size))
        plant = plant.filtered(stacked(G.before(self.ambiguity.normaliser), extra))
        return plant.T.after(np.eye(len(plant.C1)) / level**0.5).T, G
