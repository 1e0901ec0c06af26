"""`musyn` and its result. The searches behind it are in `dk`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blocks.model import Generalized
from .._blocks.normal_form import uncertain_model
from .._blocks.uncertain import Value
from .._interface.display import Named, Report, fields_of, number_text, prints_its_report
from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_count, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import Seed, System
from .._models.arrays import members
from .._models.labels import Labels
from .._models.lti import StateSpace
from .._mu.loop import in_rad_per_s
from .dk.design import SAME_MU, MuDesign, VerifiedController
from .full_order.margin import MarginAtControls
from .full_order.results import controlled_part
from .tuner.block_design import BlockTask
from .tuner.job import Request
from .tuner.search import Effort

# Each scaling adds twice its order to the plant, so D-K iteration takes minutes well before this order.
_MAX_SCALING_ORDER = 100


class _MuFields(NamedTuple):
    lower_bound: float  # on this loop's mu, attained by wcu
    frequency: float
    wcu: Named[Value]
    history: list[float]  # the peak of mu, per iteration


@prints_its_report
class MuSynthesisInfo(MarginAtControls, _MuFields):
    _remedy = "model more uncertainty at the controls, or use hinfsyn with disk_margin=0.5"

    def _report(self) -> Report:
        fields = fields_of(
            self,
            lower_bound="mu that wcu attains",
            frequency="where it does, in rad/s",
            wcu="worst case found",
            history="mu in each iteration",
        )
        return Report("Details of the mu synthesis", fields, self._remarks_on_margin())


@not_a_matrix("K = musyn(...).K")
@prints_its_report
class MuSynthesis(NamedTuple):
    K: StateSpace
    CLperf: float
    info: MuSynthesisInfo

    def _report(self) -> Report:
        fields = fields_of(self, K="controller", CLperf="peak of mu, proven")
        meaning = (
            f"The loop is stable, with a gain below {number_text(self.CLperf)}, "
            f"for up to {number_text(1 / self.CLperf if self.CLperf else np.inf)} times the modelled uncertainty."
        )
        return Report("Mu synthesis", fields, [meaning, *self.info._remarks_on_margin()])


@takes_pairs(MaxIter="iterations", FitOrder="fit_order", TargetPerf="target")
def musyn(
    P: System,
    nmeas: int | None = None,
    ncon: int | None = None,
    *,
    iterations: int = 12,
    fit_order: int = 4,
    target: float = 0,
    display: bool | None = None,
    order: int | None = None,
    rng: Seed = None,
    max_time: float | None = None,
) -> MuSynthesis:
    """Design a controller for an uncertain plant by mu synthesis.

    Call it as::

        K, CLperf, info = musyn(P, nmeas, ncon)
        K, CLperf, info = musyn(P)            # if P comes from augw
        CL, CLperf, info = musyn(lft(P, C0))  # tune the blocks in C0

    The design minimises the robust performance `CLperf`, which is the peak of the structured singular value mu. For up
    to 1 / CLperf times the modelled uncertainty, the loop ``lft(P, K)`` is stable and its peak gain is at most CLperf.
    So a value below 1 means success. This is proven for the returned loop at every frequency, with real parameters
    treated as real. The loop is u = K y, without a minus sign.

    For complex blocks the method is D-K iteration, followed by a reduction of the controller. For real parameters, a
    given `order` or tunable blocks, it is the search that ``hinfsyn(..., robust=True)`` uses. With both real and
    complex blocks, that search follows if D-K iteration misses the `target`, or 1 if there is no target. Both methods
    are local, so a better controller may exist.

    :param P: The uncertain generalised plant, with the inputs [w; u] and the outputs [z; y].
    :param nmeas: As in `drh2syn`.
    :param ncon: As in `drh2syn`.
    :param iterations: The largest number of iterations.
    :param fit_order: The order of each scaling D in the D-K iteration, at most 100.
    :param target: The search stops as soon as CLperf is this small.
    :param display: As in `drh2syn`.
    :param order: The largest number of states that K may have. By default, K keeps the states that lower CLperf
        noticeably.
    :param rng: As in `hinfstruct`.
    :param max_time: As in `drh2syn`.
    :returns: ``K``, the controller. ``CLperf``, the proven upper bound on the peak of mu. ``info``, the details:
        ``lower_bound`` is a lower bound on mu for this loop, which the values ``wcu`` of the uncertain blocks attain at
        ``frequency``, and ``history`` has mu for each iteration.

    >>> G = tf(1, [1, -1]) * (1 + makeweight(0.2, 10, 2) * ultidyn("Delta"))
    >>> K, CLperf, info = musyn(augw(G, makeweight(100, 0.3, 0.3)))
    >>> CLperf < 1, robstab(feedback(G * K, 1)).stabmarg.LowerBound > 1
    (True, True)
    """
    if members(P):
        raise DrcTypeError(
            "musyn takes one uncertain plant, but P is a list. For the worst of several plants, use "
            "hinfsyn(P, robust=True); or make one uncertain plant of them with ucover"
        )
    iterations = as_count(iterations, "iterations", 1)
    fit_order = as_count(fit_order, "fit_order", most=_MAX_SCALING_ORDER)
    target = as_positive(target, "target", allow_zero=True)
    progress = Progress.of_design(display, max_time)
    if order is not None:
        order = as_count(order, "order")
    effort = Effort.checked(rng, None)

    if isinstance(P, Generalized) and _has_blocks_of_both_kinds(P) and nmeas is None and ncon is None:
        if order is not None:
            raise DrcValueError("the tunable blocks fix the order of the controller, so order cannot be given too")
        return _tune_blocks(P, iterations, target, effort, progress)

    design = MuDesign(uncertain_model(P, "P"), nmeas, ncon, iterations, target, progress)
    with np.errstate(all="ignore"):
        design.search_controller(order, fit_order, effort)
    return _make_result(design, design.best())


def _has_blocks_of_both_kinds(P: Generalized) -> bool:
    """Whether some of its blocks are uncertain and some are not."""
    return 0 < len(P.Uncertainty) < len(P.Blocks)


def _tune_blocks(loop: Generalized, iterations: int, target: float, effort: Effort, progress: Progress) -> MuSynthesis:
    """In this result, the loop with its blocks tuned takes the place of K."""
    task = BlockTask(loop, None, robust=True, request=Request())
    _, nmeas, ncon = task.job.whole
    design = MuDesign(task.job.plants[0], nmeas, ncon, iterations, target, progress)
    with np.errstate(all="ignore"):
        tuner = design.search_blocks(task, effort)
    best = design.best()
    assert best.candidate
    task.warn_of_dropped_terms(tuner, best.candidate)
    _, CLperf, info = _make_result(design, best)
    return MuSynthesis(task.retuned(best.candidate), CLperf, info._of_blocks())  # type: ignore[arg-type]


def _make_result(design: MuDesign, best: VerifiedController) -> MuSynthesis:
    upper, worst = best.mu
    design.progress.note(f"verified at every frequency: {upper:.5g}")
    design.progress.warn_if_stopped()
    history = design.history
    has_gained_nothing = len(history) > 2 and upper > max(1, (1 - SAME_MU) * history[0])
    if has_gained_nothing and best.candidate is None:
        warn(
            f"the iterations gained nothing: mu stays at {upper:.4g}, and robust performance needs a mu below 1. Try "
            "order= for a different search, another fit_order, or less demanding weights"
        )

    plant, nominal = design.plant, design.nominal
    measurements = nominal.model.OutputName[nominal.nz :]
    controls = nominal.model.InputName[nominal.nw :]
    K = StateSpace(best.K, Labels(plant.Ts, measurements, controls))
    wcu = plant.values(worst, 1 / worst.value) if worst.value else plant.values(None)
    info = MuSynthesisInfo(worst.value, in_rad_per_s(worst.frequency, plant.Ts), wcu, history)
    return MuSynthesis(K, upper, info._with_feedback(K, [controlled_part(nominal)], is_nominal=True))
