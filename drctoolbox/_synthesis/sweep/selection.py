"""Choosing among designs by what they do under recorded disturbances, and saying what that gains over LQG."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DesignError
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._worst_case.certificate import Provenance
from ..._worst_case.own_records import replay_own_records
from ..._worst_case.sources import Sources
from ..full_order.choice import objective_for, options_for
from ..full_order.pipeline import synthesise
from ..full_order.problem import Problem
from ..full_order.results import Synthesis, package_result

# Designs are compared on this fraction of the records, the worst. The single worst one would be mostly luck.
_WORST_FRACTION = 0.2
# A smaller change of the RMS is called none. The designs themselves are only optimal to about this much.
_NEGLIGIBLE = 0.005
# A printed design says so if it is worse than LQG by this much on the worst records.
_CLEARLY_WORSE = 0.03


def worst_fifth(replayed: Array) -> Array:
    """The mean RMS of the worst fifth of the records, which lie along the last axis."""
    count = math.ceil(round(_WORST_FRACTION * replayed.shape[-1], 9))
    return np.sort(replayed)[..., -count:].mean(axis=-1)


def overall(replayed: Array) -> Array:
    """The RMS over all records."""
    return np.sqrt((replayed**2).mean(axis=-1))


def relative_change(values: Array, reference: Array) -> Array:
    return values / reference - 1 if reference else np.zeros_like(values)


def _change_text(change: Array) -> str:
    if abs(change) < _NEGLIGIBLE:
        return "the same"
    return f"{abs(change):.1%} {'lower' if change < 0 else 'higher'}"


def _comparison(replayed: Array, baseline: Array) -> str:
    at_worst = _change_text(relative_change(worst_fifth(replayed), worst_fifth(baseline)))
    in_all = _change_text(relative_change(overall(replayed), overall(baseline)))
    return f"its RMS is {at_worst} over the worst fifth of the {len(replayed)} records, and {in_all} over all"


class BrokenLimit(NamedTuple):
    """A limit on the RMS of an output, which some records exceed."""

    output: int | str
    limit: float
    misses: int
    largest: float

    def sentence(self) -> str:
        return (
            f"Under {self.misses} of the records, sweep.best exceeds the limit of {self.limit:g} on the output "
            f"{self.output!r}, with an RMS of up to {self.largest:.3g}. A design keeps its limits only within its own "
            "radius, so if this one must hold, take the design for a larger radius."
        )


class Selection(NamedTuple):
    """The design of a sweep that does best on the records."""

    row: int
    design: Synthesis
    name: str
    finer_order: int | None  # of its filter, if that is not the user's
    replayed: Array
    baseline: Array  # the same for the design that is not robust
    baseline_name: str
    bound: float
    confidence: float | None  # None if the records are too few, so that the bound is the proven one
    has_uncertain_plants: bool = False
    broken_limits: Sequence[BrokenLimit] = ()

    @property
    def gain(self) -> float:
        """The fraction by which it lowers the RMS of the worst fifth."""
        return -float(relative_change(worst_fifth(self.replayed), worst_fifth(self.baseline)))

    def headline(self) -> str:
        if self.gain <= -_NEGLIGIBLE:
            return f"None of these designs is as good as {self.baseline_name}"
        if self.gain < _NEGLIGIBLE:
            return f"Robustness gains nothing over {self.baseline_name} here"
        return f"Use {self.name}:\n{self.gain:.1%} lower RMS on the worst fifth of the records"

    def sentences(self) -> list[str]:
        is_baseline = np.array_equal(self.replayed, self.baseline)
        advice = f"Use sweep.best, {self.baseline_name + ' itself' if is_baseline else self.name}."
        rival = self.baseline_name
        if self.finer_order:
            advice += f" Its K has {len(self.design.K.A)} states. That gains more than any share of the radius."
            rival = "LQG with the fit's own filter"
        if self.gain <= -_NEGLIGIBLE:
            advice = f"{self.headline()}. The best of them, sweep.best, is {self.name}."
        elif self.gain < _NEGLIGIBLE:
            tie = advice if is_baseline else f"{self.name[0].upper()}{self.name[1:]}, sweep.best, is only as good."
            advice = f"{self.headline()}. {tie}"
        sentences = [advice]
        if not is_baseline:
            sentences.append(f"Beside {rival}, {_comparison(self.replayed, self.baseline)}.")
        sentences.append(self._promise())
        if self.has_uncertain_plants:
            sentences.append(
                "The records were replayed on a grid of the real parameters and on the worst plants found. That is no "
                "proof for other plants; drwcgain(sweep.best.CL, w) gives one."
            )
        return sentences + [limit.sentence() for limit in self.broken_limits]

    def _promise(self) -> str:
        if self.confidence is None:
            return (
                f"The records are too few for a bound of their own. So sweep.bound = {self.bound:.4g} is the RMS "
                "that is proven for every disturbance within the full radius."
            )
        return (
            f"A new record of the same kind gives an RMS below sweep.bound = {self.bound:.4g}, with "
            f"{100 * self.confidence:g}% confidence."
        )


def remarks_on_lqg(problem: Problem, provenance: Provenance) -> list[str]:
    """For a printed design of full order: whether LQG does clearly better on the records of its fit."""
    assert isinstance(provenance.ambiguity, Sources)
    nominal = provenance.ambiguity.nominal()
    objective = objective_for(nominal, nominal.white)
    options = options_for(objective, "riccati", None, None)
    try:
        lqg = package_result(problem, synthesise(problem, objective, options, Progress(display=False)))
    except DesignError:  # there is nothing to compare with
        return []
    own = replay_own_records(provenance.loop, provenance.ambiguity)
    rival = lqg.info.replayed
    assert own is not None and rival is not None
    if relative_change(worst_fifth(own), worst_fifth(rival)) < _CLEARLY_WORSE:
        return []
    advice = "Let the records choose, by drsweep(P, nmeas, ncon, sources=w)"
    return [f"LQG is better on the records. This design is worse: {_comparison(own, rival)}. {advice}."]
