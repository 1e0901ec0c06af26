"""hinfstruct and drh2struct."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Concatenate, Generic, NamedTuple, ParamSpec, Protocol, TypeVar, cast, overload

import numpy as np

from .._ambiguity.sources import Radius
from .._blocks.model import Generalized
from .._blocks.nominal import nominal, on_nominal
from .._blocks.tunable import SS, Tunable
from .._blocks.values import opened_at
from .._interface.display import readable
from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_flag, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Autocorrelation, Matrix, Seed, System
from .._linalg.arrays import Array
from .._linalg.plant import split
from .._linalg.realization import partitioned, rescaled
from .._models.connections import append, lft
from .._models.convert import as_state_space
from .._models.lti import Model
from .._worst_case.arguments import checked_disturbances
from .demands.design import full_order, result_of, tuned
from .demands.job import Job, as_list, warn_of_ignored_uncertainty
from .demands.tuner import Tuned, Tuner
from .descent.cost import Loop, LoopCost
from .full_order.choice import objective_for, peak_objective
from .full_order.conditioning import HIDDEN
from .full_order.lmi_route import tuned_design
from .full_order.objective import EXACT_TOL, Objective
from .full_order.pipeline import Outcome
from .full_order.preparation import Design, Prepared
from .full_order.problem import Problem
from .full_order.results import SynthesisInfo, packaged
from .tuner.blocks import Blocks
from .tuner.imitation import imitations
from .tuner.search import RANDOM_STARTS, Effort, TuningProblem, confirmed, search

# The fits to the optimal controller are dealt into so many starts.
_IMITATIONS = 3


_Tuned = TypeVar("_Tuned")
_P = ParamSpec("_P")
if TYPE_CHECKING:  # a named tuple cannot be generic before Python 3.11

    class Tuning(NamedTuple, Generic[_Tuned]):
        C: _Tuned
        gam: float
        info: SynthesisInfo

else:
    fields = [("C", Generalized), ("gam", float), ("info", SynthesisInfo)]
    Tuning = not_a_matrix("C = hinfstruct(...).C")(readable(NamedTuple("Tuning", fields)))


class _Tuner(Protocol[_P]):
    """For type checkers: what is tuned comes back as what it was."""

    @overload
    def __call__(self, P: System, C0: _Tuned, *rest: _P.args, **options: _P.kwargs) -> Tuning[_Tuned]: ...
    @overload
    def __call__(self, P: Generalized, *rest: _P.args, **options: _P.kwargs) -> Tuning[Generalized]: ...


def _tunes(function: Callable[Concatenate[System, Generalized, _P], object]) -> _Tuner[_P]:
    return cast("_Tuner[_P]", function)


@_tunes
@takes_pairs(RandomStart="starts", TargetGain="target")
def hinfstruct(
    P: System,
    C0: Generalized | Sequence[Generalized] | None = None,
    *,
    target: float = 0,
    starts: int = RANDOM_STARTS,
    rng: Seed = None,
    executor: Executor | None = None,
    display: bool = False,
    limits: Mapping[int | str, float] | None = None,
    region: Mapping[str, float] | None = None,
    disk_margin: float | None = None,
    robust: bool | None = None,
) -> Tuning[object]:
    """``(C, gam, info)``: tune the blocks in C0 for the least H-infinity norm `gam` of ``lft(P, C)``.

    ``hinfstruct(CL0)`` tunes a closed loop with blocks in it, such as ``feedback(G * C0, 1)``, and returns that loop;
    the blocks are in its ``Blocks``. The search is local. ``info`` is that of `hinfsyn`, and its lower bound holds for
    every controller, so ``info.gap`` is the most that the structure can cost. Unless `robust`, uncertain
    blocks count as nominal, with a warning. Of a list of plants, the worst counts.

    :param P: The generalized plant, with the inputs [w; u] and the outputs [z; y]; or the closed loop.
    :param C0: A tunable block, a model made of such, or a list of them for a block diagonal controller.
    :param target: A norm that need not be improved on.
    :param starts: The number of random starts, at most 10,000. With 0, only the blocks' own values are a start.
    :param rng: A seed or a numpy Generator for other random starts than the usual ones.
    :param executor: Anything with ``submit``, on which the starts then run.
    :param display: Print a line per start.
    :param limits: ``{output: bound}``, limits on the cost of single outputs of z, by index or name.
    :param region: Bounds on the poles of the loop, as in `drh2syn`.
    :param disk_margin: The least disk margin at the outputs of the tunable blocks.
    :param robust: True minimises the worst case over the uncertainty. False tunes the nominal plant, with no warning.
    :returns: ``C``, a tuned copy of C0 or of the loop; ``gam``, verified on the plant; and ``info``.

    >>> P = augw(tf(1, [1, 2, 1]), makeweight(100, 0.5, 0.5), 0.1)
    >>> C, gam, info = hinfstruct(P, tunablePID("C", "pi"))
    >>> round(gam, 2), isstable(lft(P, C))
    (0.74, True)
    """
    effort, enough = Effort.checked(rng, executor, starts), as_positive(target, "target", allow_zero=True)
    task = TuningTask(P, C0, robust, limits, region, disk_margin)
    return task.solved(peak_objective(np.eye(task.problem.nw), enough), effort, Progress(display))


@_tunes
@takes_pairs(RandomStart="starts")
def drh2struct(
    P: System,
    C0: Generalized | Sequence[Generalized] | None = None,
    radius: Radius | None = None,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    autocorr: Autocorrelation | None = None,
    starts: int = RANDOM_STARTS,
    rng: Seed = None,
    executor: Executor | None = None,
    display: bool = False,
    limits: Mapping[int | str, float] | None = None,
    region: Mapping[str, float] | None = None,
    disk_margin: float | None = None,
    robust: bool | None = None,
) -> Tuning[object]:
    """``(C, gam, info)``: `hinfstruct` for the cost of `drh2syn`, the worst-case RMS of z.

    In continuous time white noise must not feed through to z. Parameters that would pass it on are held at zero.

    :param P: The generalized plant; or the closed loop with blocks in it, as in ``drh2struct(CL0, radius=0.5)``.
    :param C0: A tunable block, a model made of such, or a list of them for a block diagonal controller.
    :param radius: The Wasserstein radius, or a list of sources, as in `drh2syn`.
    :param cov: The nominal covariance.
    :param ambiguity: ``"correlated"``, the default; ``"independent"`` or ``"spectral"``.
    :param autocorr: Bounds on the autocorrelation, as in `drh2syn`.
    :param starts: The number of random starts, at most 10,000. With 0, only the blocks' own values are a start.
    :param rng: A seed or a numpy Generator for other random starts than the usual ones.
    :param executor: Anything with ``submit``, on which the starts then run.
    :param display: Print a line per start.
    :param limits: ``{output: bound}``, limits on the cost of single outputs of z, by index or name.
    :param region: Bounds on the poles of the loop, as in `drh2syn`.
    :param disk_margin: The least disk margin at the outputs of the tunable blocks.
    :param robust: True minimises the worst case over the uncertainty. False tunes the nominal plant, with no warning.
    :returns: ``C``, a tuned copy of C0 or of the loop; ``gam``, verified on the plant; and ``info``.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)
    >>> C, gam, info = drh2struct(P, tunableGain("k", 1, 1), 0.2, ambiguity="spectral")
    >>> round(gam, 2), round(info.lower_bound**0.5, 2)
    (1.74, 1.73)
    """
    if radius is None:
        raise DrcTypeError("radius is needed, as in drh2struct(P, C0, radius) or drh2struct(CL0, radius=0.5)")
    effort, task = Effort.checked(rng, executor, starts), TuningTask(P, C0, robust, limits, region, disk_margin)
    disturbances = checked_disturbances(task.problem.model, task.problem.nw, radius, cov, ambiguity, autocorr)
    return task.solved(objective_for(*disturbances), effort, Progress(display))


class TuningTask:
    """The loop as a plant around a block diagonal controller."""

    def __init__(
        self,
        P: System,
        C0: Generalized | Sequence[Generalized] | None,
        robust: bool | None = None,
        limits: Mapping[int | str, float] | None = None,
        region: Mapping[str, float] | None = None,
        disk_margin: float | None = None,
    ):
        self._given, loops = P if C0 is None else C0, as_list(P)
        controller = append(*C0) if isinstance(C0, (list, tuple)) and C0 else C0
        if not all(isinstance(one, Generalized) for one in (loops if C0 is None else [controller])):
            raise DrcTypeError(
                "there is nothing to tune: pass a block such as tunablePID(...), or a loop with one in it"
            )
        if isinstance(controller, Generalized):
            loops = [_closed(plant, controller) for plant in loops]
        warn_of_ignored_uncertainty(loops, robust)
        opened = [opened_at_tunables(loop if as_flag(robust, "robust") else nominal(loop)) for loop in loops]
        if len({tuple(block.Name for block in blocks) for _, blocks in opened}) > 1:
            raise DrcValueError("the loops must have the same tunable blocks, each as often")
        self.blocks = Blocks(opened[0][1])
        ncon, nmeas = np.sum([block.shape for block in opened[0][1]], axis=0)
        self.job = Job.checked([plant for plant, _ in opened], nmeas, ncon, limits, region, disk_margin)
        self.problem = self.job.problem

    def with_demands(self, objective: Objective, effort: Effort, progress: Progress) -> Tuning[object]:
        with np.errstate(all="ignore"):
            tuner, full = Tuner(self.job, objective, effort, progress), full_order(self.problem, objective)
            found = tuned(tuner, lambda: self.robustly(tuner, full, effort, True))
            _, _, gam, info = result_of(tuner, objective, found, full.lower if full else 0.0, progress)
        return Tuning(self.retuned(found.parameters), gam, info)

    def robustly(self, tuner: Tuner, full: Outcome | None, effort: Effort, prove: bool) -> Tuned:
        typical, starts = self._starts(tuner.prepared, full, effort)
        return tuner.robust(self.blocks, typical, tuner.searched(self.blocks, typical, starts, True), prove)

    def _starts(self, plant: Prepared, full: Outcome | None, effort: Effort) -> tuple[Array, list[list[Array]]]:
        """With the typical sizes of the parameters."""
        blocks, units = self.blocks, plant.conditioned
        gains = np.outer(units.u_unit, 1 / units.y_unit)
        if not self.problem.discrete:
            _keep_noise_out(blocks, self.problem, plant.noise, blocks.typical(gains, units.rate))
        fits = imitations(full, blocks, gains, effort.seed) if full and effort.starts else []
        starts = [[blocks.values[blocks.free]], *(fits[k::_IMITATIONS] for k in range(_IMITATIONS))]
        return blocks.typical(gains, units.rate), starts

    def retuned(self, parameters: Array) -> object:
        blocks = self.blocks.tuned(parameters)
        if isinstance(self._given, (list, tuple)):
            return [_retuned(model, blocks) for model in self._given]
        return _retuned(self._given, blocks)

    def solved(self, objective: Objective, effort: Effort, progress: Progress) -> Tuning[object]:
        if not self.job.is_plain:
            return self.with_demands(objective, effort, progress)
        problem, blocks = self.problem, self.blocks
        with np.errstate(all="ignore"):
            plant = Prepared(problem, objective, EXACT_TOL)
            plant.conditioned.require_stabilisable(HIDDEN)
            units, full = plant.conditioned, full_order(problem, objective)
            typical, starts = self._starts(plant, full, effort)
            loop = Loop(rescaled(problem.model._matrices, units.states), *problem[1:], blocks.order, problem.discrete)
            loop_cost = LoopCost(loop, blocks, plant.objective.terms(plant.reach, units.continuous_rate))

            def verify(parameters: Array) -> Design | None:
                return tuned_design(plant, partitioned(blocks.matrix(parameters), blocks.order), False)

            points = search(TuningProblem(loop_cost, typical, units.rate, objective.enough), starts, effort, progress)
            parameters, design = confirmed(points, verify)
        lower = full.lower if full else 0.0
        outcome = Outcome(design, lower * (lower <= design.proof.cost), True, plant, progress.iterations)
        return Tuning(self.retuned(parameters), *packaged(problem, outcome)[2:])


def opened_at_tunables(loop: object) -> tuple[Model, list[Tunable]]:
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


def _keep_noise_out(blocks: Blocks, problem: Problem, noise: Array, typical: Array) -> None:
    """Hold those parameters at zero that would pass continuous white noise straight to z."""
    plant, n = split(problem.model._matrices, *problem[1:], False)[0], blocks.order

    def leaks(parameters: Array) -> bool:
        loop = Loop(problem.model._matrices, *problem[1:], n, False).closed(blocks.matrix(parameters))[0]
        return bool(abs(loop.D @ noise).max(initial=0) > 1e-12 * abs(plant.D11).max(initial=0))

    generic = typical * np.linspace(0.3, 0.7, len(typical))
    if not leaks(generic):
        return
    held = blocks.passing(generic, (plant.D12 != 0).any(axis=0), (plant.D21 @ noise != 0).any(axis=1))
    names = blocks.hold_at_zero(held)
    if leaks(generic[~held]) or not blocks.free.any():
        raise DrcValueError(
            "the cost is infinite: this controller passes white noise straight through to z. Filter the measurement, "
            'sample the plant with c2d, or use ambiguity="correlated"'
        )
    if surprising := [name for name in names if not isinstance(blocks.blocks[name.split(".")[0]], SS)]:
        warn(f"{', '.join(surprising)} would pass white noise straight through to z, and stay at 0. c2d avoids that")
