"""hinfstruct and drh2struct."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Concatenate, Generic, NamedTuple, ParamSpec, Protocol, TypeVar, cast, overload

import numpy as np

from .._blocks.model import Generalized
from .._interface.display import Report, brief, prints_its_report
from .._interface.errors import DrcTypeError
from .._interface.inputs import as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Autocorrelation, LoopPart, Matrix, Seed, System
from .._worst_case.arguments import checked_disturbances
from .._worst_case.sources import Radius
from .full_order.choice import objective_for, peak_objective
from .full_order.objective import Objective
from .full_order.results import Synthesis, SynthesisInfo
from .tuner.block_design import BlockTask
from .tuner.candidates import Candidate
from .tuner.design import finished, full_order
from .tuner.requirements import Request, takes_requirements
from .tuner.search import RANDOM_STARTS, Effort, Tuner

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Tuned = TypeVar("_Tuned")
_P = ParamSpec("_P")
if TYPE_CHECKING:  # a named tuple cannot be generic before Python 3.11

    class Tuning(NamedTuple, Generic[_Tuned]):
        C: _Tuned
        gam: float
        info: SynthesisInfo

else:

    @not_a_matrix("C = hinfstruct(...).C")
    @prints_its_report
    class Tuning(NamedTuple):
        C: Generalized
        gam: float
        info: SynthesisInfo

        def _report(self) -> Report:
            tuned = self.C if isinstance(self.C, list) else [self.C]
            named = {name: block for model in tuned for name, block in getattr(model, "Blocks", {}).items()}
            blocks = [block for block in named.values() if not block._is_uncertain]
            return self.info._report_of_design([["C", "tuned block", brief(block)] for block in blocks])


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
@takes_requirements
def hinfstruct(
    P: System,
    C0: Generalized | Sequence[Generalized] | None = None,
    *,
    target: float = 0,
    starts: int = RANDOM_STARTS,
    rng: Seed = None,
    executor: Executor | None = None,
    display: bool | None = None,
    robust: bool | None = None,
    minimize: LoopPart | None = None,
    max_time: float | None = None,
    **request: Unpack[Request],
) -> Tuning[object]:
    """Tune a controller of a given structure, such as a PID, to minimise the H-infinity norm of the closed loop.

    Call it as::

        C, gam, info = hinfstruct(P, C0)  # tune C0 in the loop lft(P, C0)
        CL, gam, info = hinfstruct(CL0)   # tune a closed loop that contains tunable blocks

    Build C0 from `tunablePID`, `tunableGain`, `tunableTF` or `tunableSS`. The loop is u = C y, without a minus sign. In
    the second form, CL0 is a model such as ``feedback(G * C0, 1)``, and the tuned blocks are in ``CL.Blocks``.

    The search is local, so other starting points may give a better result. The lower bound in `info` holds for
    controllers of any structure, so ``info.gap`` is the most that your structure can have cost. Uncertain blocks stay
    at their nominal values, with a warning, unless you pass `robust`.

    :param P: The generalised plant, with the inputs [w; u] and the outputs [z; y], or a closed loop with tunable blocks
        in it. With a list of plants, the worst of them counts.
    :param C0: The controller to tune: a tunable block, or a model that is built from such blocks. A list of them stands
        for a block-diagonal controller.
    :param target: The search stops as soon as the norm is this small.
    :param starts: The number of random starting points, at most 10,000. With 0, the search starts only from the blocks'
        own values.
    :param rng: A seed or a numpy Generator that gives the search other random starting points.
    :param executor: As in `drh2syn`.
    :param display: As in `drh2syn`.
    :param disk_margin: The least disk margin that the loop must have at the outputs of the tunable blocks. It is a
        number below 2, as `diskmargin` computes it.
    :param robust: True tunes for all values of the uncertain blocks. False tunes for the nominal plant, without a
        warning.
    :param minimize: As in `drh2syn`.
    :param max_time: As in `drh2syn`.
    :returns: ``C``, a tuned copy of C0, or of the closed loop. ``gam``, the verified H-infinity norm of the closed
        loop. ``info``, the details: ``info.cost`` is the square of gam, and no controller of any structure has a cost
        below ``info.lower_bound``.

    >>> P = augw(tf(1, [1, 2, 1]), makeweight(100, 0.5, 0.5), 0.1)
    >>> C, gam, info = hinfstruct(P, tunablePID("C", "pi"))
    >>> round(gam, 2), isstable(lft(P, C))
    (0.74, True)
    """
    effort = Effort.checked(rng, executor, starts)
    enough = as_positive(target, "target", allow_zero=True)
    progress = Progress.of_design(display, max_time)
    task = BlockTask(P, C0, robust, request, minimize)
    return _tuned(task, peak_objective(np.eye(task.job.problem.nw), enough), effort, progress)


@_tunes
@takes_pairs(RandomStart="starts")
@takes_requirements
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
    display: bool | None = None,
    robust: bool | None = None,
    minimize: LoopPart | None = None,
    max_time: float | None = None,
    **request: Unpack[Request],
) -> Tuning[object]:
    """Tune a controller of a given structure, such as a PID, to minimise the worst-case RMS of z.

    Call it as::

        C, gam, info = drh2struct(P, C0, radius)     # tune C0 in the loop lft(P, C0)
        CL, gam, info = drh2struct(CL0, radius=0.5)  # tune a closed loop that contains tunable blocks

    The cost and the disturbances are those of `drh2syn`, and the search is the local one of `hinfstruct`. Build C0 from
    `tunablePID`, `tunableGain`, `tunableTF` or `tunableSS`. The loop is u = C y, without a minus sign.

    In continuous time, white noise that feeds straight through to z has an infinite cost. Parameters that would let it
    through are therefore held at zero.

    :param P: As in `hinfstruct`.
    :param C0: As in `hinfstruct`.
    :param radius: As in `drh2syn`.
    :param cov: As in `drh2syn`.
    :param ambiguity: As in `drh2syn`.
    :param autocorr: As in `drh2syn`.
    :param starts: As in `hinfstruct`.
    :param rng: As in `hinfstruct`.
    :param executor: As in `drh2syn`.
    :param display: As in `drh2syn`.
    :param disk_margin: As in `hinfstruct`.
    :param robust: As in `hinfstruct`.
    :param minimize: As in `drh2syn`.
    :param max_time: As in `drh2syn`.
    :returns: ``C``, a tuned copy of C0, or of the closed loop. ``gam``, the verified worst-case RMS of z. ``info``, the
        details: ``info.cost`` is the square of gam, and no controller of any structure has a cost below
        ``info.lower_bound``.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)
    >>> C, gam, info = drh2struct(P, tunableGain("k", 1, 1), 0.2, ambiguity="spectral")
    >>> round(gam, 2), round(info.lower_bound**0.5, 2)
    (1.74, 1.73)
    """
    if radius is None:
        raise DrcTypeError("radius is needed, as in drh2struct(P, C0, radius) or drh2struct(CL0, radius=0.5)")
    effort = Effort.checked(rng, executor, starts)
    progress = Progress.of_design(display, max_time)
    task = BlockTask(P, C0, robust, request, minimize)
    problem = task.job.problem
    disturbances = checked_disturbances(problem.model, problem.nw, radius, cov, ambiguity, autocorr)
    result = _tuned(task, objective_for(*disturbances), effort, progress)
    result.info._warn_of_missed_records()
    return result


def _tuned(task: BlockTask, objective: Objective, effort: Effort, progress: Progress) -> Tuning[object]:
    def returned(candidate: Candidate, result: Synthesis) -> Tuning[object]:
        if all(demand.excess <= 1 for demand in result.info.demands.values()):
            task.warn_of_dropped_terms(tuner, candidate)
        return Tuning(task.retuned(candidate), result.gam, result.info._of_blocks())

    with np.errstate(all="ignore"):
        tuner = Tuner(task.job, objective, effort, progress, frees_loop=False)
        full = full_order(task.job.problem, objective, progress)
        result = finished(tuner, task.tuned(tuner, full, objective.enough), full.lower if full else 0.0, returned)
    progress.warn_if_stopped()
    return result
