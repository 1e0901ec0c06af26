"""Can some controller keep T*T below a given weight Pi? The answer comes with the cuts that say why not.

With w = G v, where G* Pi G = I, the question is whether some controller makes the gain from v to z less than 1.
That is the H-infinity problem, which two Riccati equations and their coupling condition decide (see `game`).

A cut is a linear matrix inequality that every feasible weight obeys. It comes from a disturbance whose effect no
controller can reduce: a sinusoid (`_Parrott`), or one that y does not see until it is too late (`signals`).
The load of such a disturbance is the energy of z divided by the weighted energy of w. A load above 1 violates the cut.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._ambiguity.sets import AmbiguitySet, Multiplier
from ...._interface.errors import DrcValueError
from ...._linalg.arrays import Array, adjoint, block_diagonal, padded
from ...._linalg.lqg import Lqg, regulator
from ...._linalg.peak import crossings
from ...._linalg.plant import Plant, absorb_feedthrough, split
from ...._linalg.realization import Realization, perturb_last_bits, stacked, static, to_axis, typical_frequency
from ...._linalg.response import Response
from ...._linalg.riccati import StabilisingSolution
from ...._worst_case.cuts import FrequencyCuts, Scan, SignalCut
from ..conditioning import SLOW
from .game import Game, central_controllers, game_at, solve_game
from .signals import Signals

# Loop poles this close to the unit circle make the Riccati solutions lose half their digits or more.
_STIFF = 1e-5
# Rounding is measured at this multiple of a feasible level, where the equations still hold for a perturbed plant.
_JUST_INSIDE = 1.01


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
    regularisation: float  # the part of `lower` that is due to regularisation

    @property
    def shape(self) -> Multiplier:
        """The multiplier as the oracle takes it, with the level split off."""
        return self.multiplier.scaled(1 / self.level)


class Oracle:
    """Tests weights on one regularised plant, or on its bilinear image if it is continuous.

    A weight is given by a shape Pi and a level. It is diag(level Pi, level I), where Pi acts on w and I on the inputs
    that regularisation added. The plant's first `nz` outputs are the user's z.
    """

    def __init__(self, plant: Plant, rate: float, ambiguity: AmbiguitySet, nz: int):
        self.ambiguity = ambiguity
        self._original = plant
        self._nz = nz
        self._rate = rate if plant.discrete else _loop_frequency(plant, rate)
        self._plant, self._D22 = plant.on_circle(self._rate)

        lqg = Lqg(self._plant)
        design = lqg.design(np.eye(plant.B1.shape[1]))
        self.white_weight = design.W  # the H2 loop costs tr(W cov) for white noise
        self._h2_control = lqg.control.X
        self._h2_filter = design.filter.X

        parrott = _Parrott(self._plant, lqg.control, design.filter, ambiguity.spread, nz)
        self.is_stiff = bool(np.abs(parrott.poles).max(initial=0) > 1 - _STIFF)
        grid = ambiguity.grid(parrott.poles)
        self.scans = [Scan(family, grid) for family in parrott.families]

    def test(self, shape: Multiplier, level: float, count: int, *, persist: bool = False) -> Verdict:
        """Solve both Riccati equations, and find the `count` signals that load the weight most.

        With `persist`, slower methods are tried on an equation that the quick one does not solve.
        """
        plant, G = self._normalise(self._plant, shape, level)
        unsolved = Verdict(feasible=False, signals=None, filter=G, plant=plant)
        games = self._solve_games(plant, G, level, persist=persist)
        if games is None:
            return unsolved
        control, filter = games
        signals = Signals(plant, control, filter, count)
        if len(signals.loads) == 0:
            return unsolved
        feasible = signals.coupling < 1 and signals.loads[0] < 1 and control.is_won(plant) and filter.is_won(plant.T)
        return Verdict(feasible, signals, G, plant)

    def cut(self, verdict: Verdict, shape: Multiplier, level: float, count: int) -> SignalCut:
        """The cut from a verdict's signals, padded to `count` rows.

        For these signals, the weighted energy of w minus the energy of z is affine in the weight's taps, with the
        autocorrelations of w as coefficients. At the weight that was tested it is diag(1 - loads).
        """
        assert verdict.signals is not None
        loads = verdict.signals.loads
        found = len(loads)
        missing = count - found
        nw = self.ambiguity.size
        history = len(verdict.filter.A)
        own = nw + history  # the probe's rows for w and its history; those for regularisation follow

        products = verdict.signals.moments(self._probe(verdict))
        autocorrelations = np.zeros((count, count, history // nw + 1, nw, nw))
        autocorrelations[:found, :found] = products[:, :, :nw, :own].reshape(found, found, nw, -1, nw).swapaxes(2, 3)
        slack = np.diag(1 - np.pad(loads, (0, missing)))
        constant = slack - np.tensordot(autocorrelations, self.ambiguity.taps(shape), 3)
        regularisation = np.trace(products[:, :, own:, own:], axis1=2, axis2=3)
        return SignalCut(autocorrelations / level, constant, padded(regularisation, missing, missing))

    def refine_scans(self, shape: Multiplier, level: float) -> None:
        """Add the frequencies at which an equation fails, which the grids had missed."""
        plant, _ = self._normalise(self._plant, shape, level)
        for scan, side in zip(self.scans, (plant, plant.T)):
            frequencies = crossings(side.to_z(), discrete=True, maximisers=side.B1.shape[1])
            scan.extend(np.append(frequencies, 0))

    def rounding_error(self, shape: Multiplier, level: float) -> float:
        """How much the highest load, and so a cut, differs between two plants that differ in their last bits."""
        loads = []
        for seed in range(2):
            perturbed = copy.copy(self)
            perturbed._plant, _ = split(
                perturb_last_bits(self._plant.whole(), seed), *self._plant.counts, discrete=True
            )
            signals = perturbed.test(shape, _JUST_INSIDE * level, count=1, persist=True).signals
            if signals is None:
                return 1.0
            loads.append(signals.loads[0])
        return float(np.ptp(loads))

    def controllers(self, shape: Multiplier, level: float) -> Iterator[Realization]:
        """Central controllers. For a continuous plant those of its image follow, which may be better conditioned."""
        with contextlib.suppress(np.linalg.LinAlgError):
            plant, G = self._normalise(self._plant, shape, level)
            games = self._solve_games(plant, G, level, persist=True)
            if games is None:
                return
            control, filter = games
            Y = filter.solution.X
            if self._original.discrete:
                yield from central_controllers(plant, control, Y)
                return
            with contextlib.suppress(np.linalg.LinAlgError):
                continuous, _ = self._normalise(self._original, shape, level)
                yield from central_controllers(continuous, game_at(continuous, control.solution.X), Y)
            for K in central_controllers(plant, control, Y):
                with contextlib.suppress(DrcValueError):
                    yield to_axis(absorb_feedthrough(K, self._D22), self._rate)

    def _normalise(self, plant: Plant, shape: Multiplier, level: float) -> tuple[Plant, Realization]:
        """The plant for which the weight is I, and the filter G in front of it, whose states follow the plant's."""
        G = self.ambiguity.whitening_filter(shape)
        added_inputs = static(np.eye(plant.B1.shape[1] - self.ambiguity.size))
        plant = plant.filtered(stacked(G.before(self.ambiguity.normaliser), added_inputs))
        z_scale = np.eye(len(plant.C1)) / level**0.5
        return plant.T.after(z_scale).T, G

    def _solve_games(self, plant: Plant, G: Realization, level: float, *, persist: bool) -> tuple[Game, Game] | None:
        """The control game and the filter game. The recursions start at the H2 solutions, from which they rise."""
        control = solve_game(plant, padded(self._h2_control, *G.A.shape) / level, persist=persist)
        if control is None:
            return None
        filter = solve_game(plant.T, padded(self._h2_filter, *G.A.shape), persist=persist)
        if filter is None:
            return None
        return control, filter

    def _probe(self, verdict: Verdict) -> Array:
        """The map from the normalised plant's [state; disturbance; u] to the signals that a cut needs.

        These are w, its history, which is the filter's state, and the inputs and outputs that regularisation added.
        """
        G = verdict.filter
        n, inputs = self._plant.B1.shape
        nu = self._plant.B2.shape[1]
        nw = self.ambiguity.size
        through_filter = block_diagonal(np.hstack([G.C, G.D]), np.eye(inputs - nw))
        to_inputs = np.hstack([np.zeros((inputs, n)), through_filter, np.zeros((inputs, nu))])
        to_history = np.eye(len(G.A), to_inputs.shape[1], n)
        added_outputs = verdict.plant.to_z().select(slice(self._nz, None))
        return np.vstack([to_inputs[:nw], to_history, to_inputs[nw:], np.hstack([added_outputs.C, added_outputs.D])])


def _loop_frequency(plant: Plant, rate: float) -> float:
    """The frequency for the bilinear map, which must resolve the loop. Regularisation makes that far faster than P."""
    try:
        poles = np.concatenate([np.linalg.eigvals(regulator(side).closed) for side in (plant, plant.T)])
    except np.linalg.LinAlgError:
        return rate
    # Slow weights and cancelled integrators are poles of the loop too, but far below them the plant's gain is huge.
    poles = poles[np.abs(poles) > SLOW * rate]
    return typical_frequency(poles, np.linalg.eigvals(plant.A)) if len(poles) else rate


class _Parrott:
    """The cuts at single frequencies, from the two conditions of Parrott's theorem.

    No controller changes the part of z that u cannot reach, or the response to a w that y does not see.
    Feedback changes neither condition, so each is evaluated on a stabilised plant, which has no pole on the circle.
    The plant is discrete. Its first inputs are `spread`^-1 w, and its first `nz` outputs are z.
    """

    def __init__(self, plant: Plant, control: StabilisingSolution, filter: StabilisingSolution, spread: Array, nz: int):
        self._plant = plant
        self._spread = spread
        self._nz = nz
        self._with_regulator = _stabilised_response(plant, control)
        self._dual_with_filter = _stabilised_response(plant.T, filter)
        self.poles = np.concatenate([self._with_regulator.poles, self._dual_with_filter.poles])

        inputs = plant.B1.shape[1]
        # The sensor noise that regularisation adds does not act on z without a controller, so it is left out.
        acts_on_z = np.vstack([plant.B1, plant.D11]).any(axis=0)
        belongs_to_w = np.arange(inputs) < len(spread)
        self._acting = np.flatnonzero(acts_on_z | belongs_to_w)
        self.families = [self._unreachable]
        if inputs > len(plant.C2):  # otherwise y sees every disturbance
            self.families.append(self._unseen)

    def _unreachable(self, frequencies: Array) -> FrequencyCuts:
        inputs = self._plant.B1.shape[1]
        response = self._with_regulator(frequencies)
        T = response[:, :, self._acting]
        reached, _ = np.linalg.qr(response[:, :, inputs:])
        beyond_reach = T - reached @ (adjoint(reached) @ T)
        N = np.eye(inputs, dtype=complex)[:, self._acting]
        return self._cuts(frequencies, np.broadcast_to(N, (len(frequencies), *N.shape)), beyond_reach)

    def _unseen(self, frequencies: Array) -> FrequencyCuts:
        response = self._dual_with_filter(frequencies).swapaxes(1, 2)
        to_z, to_y = np.split(response, [len(self._plant.C1)], axis=1)
        Q, _ = np.linalg.qr(adjoint(to_y), mode="complete")
        kernel = Q[:, :, to_y.shape[1] :]
        return self._cuts(frequencies, kernel, to_z @ kernel)

    def _cuts(self, frequencies: Array, N: Array, T: Array) -> FrequencyCuts:
        """The cuts which say that the disturbances N cause at least the outputs T."""
        nw = len(self._spread)
        added_inputs = N[:, nw:]
        added_outputs = T[:, self._nz :]
        fixed = adjoint(added_inputs) @ added_inputs
        regularisation = fixed + adjoint(added_outputs) @ added_outputs
        return FrequencyCuts(frequencies, self._spread @ N[:, :nw], fixed, adjoint(T) @ T, regularisation)


def _stabilised_response(plant: Plant, solution: StabilisingSolution) -> Response:
    """From [w; u] to z, under the state feedback of this Riccati solution."""
    G = plant.to_z()
    stabilised = Realization(solution.closed, G.B, G.C + plant.D12 @ solution.F, G.D)
    return Response(stabilised, discrete=True, entrywise=False)
