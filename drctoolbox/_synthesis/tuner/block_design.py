"""Designs with tunable blocks: the plant around them, their starts, and the terms of a PID that do not pay."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import scipy

from ..._blocks.model import Generalized
from ..._blocks.nominal import nominal, on_nominal
from ..._blocks.tunable import SS, TF, Tunable
from ..._blocks.values import opened_at
from ..._interface.errors import DesignError, DrcTypeError, DrcValueError, warn
from ..._interface.inputs import as_flag
from ..._interface.types import LoopPart, System
from ..._linalg.arrays import Array
from ..._linalg.plant import split
from ..._linalg.realization import Realization, balanced
from ..._models.connections import append, lft
from ..._models.convert import as_state_space
from ..._models.lti import Model
from ..descent.cost import Loop
from ..full_order.pipeline import Outcome
from ..full_order.problem import Problem
from .blocks import Blocks
from .candidates import POLISHING_GAIN, ROUGH, Candidate
from .design import guides_from, log_gam
from .imitation import Imitation
from .job import Job, as_list, warn_of_ignored_uncertainty
from .ladder import Ladder, climb
from .orders import LOSSLESS, FreeOrders
from .requirements import Request
from .search import Tuner

# An integral or derivative term must lower gam by this fraction.
_TERM_PAYS = 0.002
# A direct term below this fraction of the plant's own is a zero with rounding errors.
_NO_FEEDTHROUGH = 1e-12

_ADVICE = {
    "Ki": "the integral term of {name} does not lower the cost, so Ki is fixed at 0 and a constant disturbance leaves "
    "an offset. To keep the integrator, weight low frequencies more, or bound {name}.Ki away from 0 by its Minimum",
    "Kd": "the derivative term of {name} does not lower the cost, so Kd is fixed at 0. Leave the term out of the "
    "block; or, to keep it, bound {name}.Kd away from 0 by its Minimum",
}
_UNSTABLE_INTEGRATOR = (
    "no stable loop was found with the integrator of {name}, so Ki is fixed at 0. One cause is a copy of the block "
    "outside the feedback loop, whose integrator nothing stabilises: in place of C * feedback(1, G * C), write "
    "feedback(C, G)"
)


class BlockTask:
    """The loop as a plant around a block diagonal controller."""

    def __init__(
        self,
        P: System,
        C0: Generalized | Sequence[Generalized] | None,
        robust: bool | None,
        request: Request,
        minimize: LoopPart | None = None,
    ):
        self._given = P if C0 is None else C0
        loops = as_list(P)
        controller = append(*C0) if isinstance(C0, (list, tuple)) and C0 else C0
        if not all(isinstance(one, Generalized) for one in (loops if C0 is None else [controller])):
            raise DrcTypeError(
                "there is nothing to tune: pass a block such as tunablePID(...), or a loop with one in it"
            )
        if isinstance(controller, Generalized):
            loops = [_closed(plant, controller) for plant in loops]
        warn_of_ignored_uncertainty(loops, robust)
        opened = [_opened_at_tunables(loop if as_flag(robust, "robust") else nominal(loop)) for loop in loops]
        if len({tuple(block.Name for block in blocks) for _, blocks in opened}) > 1:
            raise DrcValueError("the loops must have the same tunable blocks, each as often")
        self._diagonal = opened[0][1]
        ncon, nmeas = np.sum([block.shape for block in self._diagonal], axis=0)
        self.job = Job.checked([plant for plant, _ in opened], nmeas, ncon, request, minimize)
        self._terms: list[tuple[str, str]] = []  # those that may be dropped

    def tuned(self, tuner: Tuner, full: Outcome | None, enough: float) -> Candidate | None:
        """`full` is the best controller of any structure, and `enough` a squared cost that need not be improved on."""
        blocks = _without_noise_through(Blocks(self._diagonal, tuner.gains, tuner.rate, self.job.whole.discrete), tuner)
        if full and tuner.effort.starts:
            with contextlib.suppress(np.linalg.LinAlgError):
                blocks.imitation = Imitation(self.job.problem, full.design.K)
            blocks.given_starts = _from_free_controller(blocks, tuner, full)
        integrals, derivatives = ([(name, gain) for name in blocks.droppable(gain)] for gain in ("Ki", "Kd"))
        self._terms = integrals + derivatives
        if enough:
            found = climb(tuner, Ladder([blocks], enough=log_gam(enough)))
            if not self._terms or (found and found.reaches(log_gam(enough))):
                return found
        dropped = dict.fromkeys(map(tuple, (self._terms, derivatives, integrals)))  # a tie goes to the first
        poorer = [blocks.without(terms) for terms in dropped if terms]
        found = climb(tuner, Ladder([*(one for one in poorer if one.free.any()), blocks], _TERM_PAYS))
        if found and max(len(integrals), len(derivatives)) > 1:
            return self._pruned(tuner, found)
        return found

    def _pruned(self, tuner: Tuner, best: Candidate) -> Candidate:
        """The ladder drops a kind of term from all blocks at once. This tries each term that is left by itself."""
        for name, gain in self._terms:
            blocks = cast(Blocks, best.structure)
            if name in blocks.droppable(gain) and not tuner.progress.is_out_of_time():
                poorer = blocks.without([(name, gain)])
                start = Candidate(poorer, poorer.parameters(blocks.entries(best.parameters)), shapes=best.shapes)
                found = tuner.refine(tuner.recheck(start), [ROUGH])
                if found.is_as_good_as(best, POLISHING_GAIN):
                    found, best = tuner.polish(found), tuner.recheck(best)
                    if tuner.recheck(found).rank() <= (best.excess, best.cost + _TERM_PAYS):
                        best = found
        return best

    def warn_of_dropped_terms(self, tuner: Tuner, candidate: Candidate) -> None:
        stabilising = [cast(Blocks, one.structure) for one in tuner.history]
        for name, gain in self._terms:
            if name in cast(Blocks, candidate.structure).droppable(gain):
                continue
            if gain == "Ki" and not any(name in blocks.droppable(gain) for blocks in stabilising):
                warn(_UNSTABLE_INTEGRATOR.format(name=name))
            else:
                warn(_ADVICE[gain].format(name=name))

    def retuned(self, candidate: Candidate) -> object:
        """A copy of what the user gave, with the blocks of this controller."""
        structure = cast(Blocks, candidate.structure)
        blocks = structure.at(structure.entries(candidate.parameters))
        if isinstance(self._given, (list, tuple)):
            return [_retuned(model, blocks) for model in self._given]
        return _retuned(self._given, blocks)


def _opened_at_tunables(loop: object) -> tuple[Model, list[Tunable]]:
    """The plant that these blocks close from below. It keeps the uncertain ones."""
    names = [name for name, block in getattr(loop, "Blocks", {}).items() if isinstance(block, Tunable)]
    if not (isinstance(loop, Generalized) and names):
        raise DrcTypeError("there is nothing to tune: the model has no tunable block")
    plant, blocks = opened_at(loop, names)
    rows, columns = (np.roll(np.arange(size), own) for size, own in zip(plant.shape, loop.shape))
    return plant[rows, columns], cast(list[Tunable], blocks)


def _closed(P: System, controller: Generalized) -> System:
    plant = P if isinstance(P, Generalized) else as_state_space(P, "P")
    Problem.checked(on_nominal(as_state_space)(plant), *controller.shape[::-1])
    if not (plant._is_static or controller._is_static) and (plant.Ts == 0) != (controller.Ts == 0):
        raise DrcValueError(
            f"P has Ts = {plant.Ts:g} but C0 has Ts = {controller.Ts:g}; give the blocks the plant's Ts"
        )
    return lft(plant, controller)


def _retuned(model: object, tuned: dict[str, Tunable]) -> object:
    if isinstance(model, Tunable) or not isinstance(model, Generalized):
        return tuned[model.Name] if isinstance(model, Tunable) else model
    return Generalized(replace(model._lft, blocks=tuple(tuned.get(block.Name, block) for block in model._lft.blocks)))


def _without_noise_through(blocks: Blocks, tuner: Tuner) -> Blocks:
    """With those parameters held at zero that would pass continuous white noise straight to z."""
    (model, nmeas, ncon), noise = tuner.prepared.problem, tuner.prepared.noise
    plant = split(model._matrices, nmeas, ncon, discrete=False)[0]

    def leaks(blocks: Blocks) -> bool:
        loop = Loop(model._matrices, nmeas, ncon, blocks.order, discrete=False)
        closed = loop.closed(blocks.matrix(blocks.generic()))[0]
        return bool(abs(closed.D @ noise).max(initial=0) > _NO_FEEDTHROUGH * abs(plant.D11).max(initial=0))

    if model.Ts or not noise.size or not leaks(blocks):
        return blocks
    held = blocks.passing((plant.D12 != 0).any(axis=0), (plant.D21 @ noise != 0).any(axis=1))
    quiet = Blocks(blocks.diagonal, tuner.gains, tuner.rate, discrete=False, held=held)
    if leaks(quiet) or not quiet.free.any():
        raise DrcValueError(
            "the cost is infinite: this controller passes white noise straight through to z. Filter the measurement, "
            'sample the plant with c2d, or use ambiguity="correlated"'
        )
    if surprising := [name for name in held if not name.endswith(".D")]:
        warn(
            f"{', '.join(surprising)} would pass white noise straight through to z, and stay at 0, since the cost "
            "would be infinite otherwise. To tune them too, sample the plant with c2d"
        )
    return quiet


def _from_free_controller(blocks: Blocks, tuner: Tuner, full: Outcome) -> list[Array]:
    """A single tunableSS or tunableTF holds the controllers of its order, so it starts from what ``order=`` finds."""
    (block, *others), order = blocks.diagonal, blocks.order
    if others or not isinstance(block, (SS, TF)):
        return []
    with contextlib.suppress(DesignError, DrcValueError, np.linalg.LinAlgError):
        free = tuner.for_free_controllers()
        orders = FreeOrders(free, guides_from(full))
        if found := climb(free, orders.ladder(order, log_gam(full.design.proof.cost * (1 + LOSSLESS)))):
            K = orders.of(order).padded(found.structure.controller(found.parameters))
            return [_modal_entries(K) if isinstance(block, SS) else _coefficients(K, len(block.Numerator.Value))]
    return []


def _modal_entries(K: Realization) -> Array:
    """With blocks of size 1 and 2 on the diagonal of A, which fits a tridiagonal structure."""
    A, V = scipy.linalg.cdf2rdf(*np.linalg.eig(K.A))
    modal = balanced(Realization(A, np.linalg.solve(V, K.B), K.C @ V, K.D))
    return np.concatenate([M.ravel() for M in modal])


def _coefficients(K: Realization, count: int) -> Array:
    """The last `count` of the numerator, and the denominator: det(s I - A + B C) = det(s I - A) (1 + K(s) - D)."""
    den, closed = (np.atleast_1d(np.poly(np.linalg.eigvals(A))) for A in (K.A, K.A - K.B @ K.C))
    return np.append((closed + (K.D.item() - 1) * den)[-count:], den).real
