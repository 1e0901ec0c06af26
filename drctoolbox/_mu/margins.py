"""robstab and wcgain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.norms import hinfnorm
from .._blocks.normal_form import normal_form, uncertain_model
from .._blocks.uncertain import Value
from .._interface.display import Named, readable
from .._interface.errors import warn
from .._interface.progress import relative_gap
from .._interface.types import System
from .._linalg.realization import Realization, are_stable, to_axis
from .._linalg.spectrum import eigenvalues
from .._models.lti import StateSpace
from .covering import Axis
from .local_search import Perturbation
from .peaks import NEGLIGIBLE, PeakBounds, gain_peak, mu_peak
from .structure import DeltaStructure, Part

# Bounds further apart than this warn.
APART = 0.02
REASON = "Scalings are conservative for real or repeated blocks and for many complex ones, and the search is local"


@readable
class Range(NamedTuple):
    LowerBound: float
    UpperBound: float
    CriticalFrequency: float


@readable
class RobustInfo(NamedTuple):
    gap: float
    blocks: dict[str, int]  # how often each occurs


@readable
class RobustStability(NamedTuple):
    stabmarg: Range
    wcu: Named[Value]
    info: RobustInfo


@readable
class WorstGain(NamedTuple):
    wcg: Range
    wcu: Named[Value]
    info: RobustInfo


def on_axis(M: Realization, Ts: float) -> Realization:
    return to_axis(M, 1.0) if Ts else M


def in_rad_per_s(frequency: float, Ts: float) -> float:
    """Of a point on the axis of `on_axis`."""
    return float(2 * np.arctan(frequency) / abs(Ts) if Ts else frequency)


class UncertainLoop:
    """An uncertain model, taken apart for analysis."""

    def __init__(self, sys: System, name: str):
        self.model = uncertain_model(sys, name)
        self.M, self._blocks, copies = normal_form(self.model)
        parts = [Part(block._is_real, *block.shape, count) for block, count in zip(self._blocks, copies)]
        self.structure, self.Ts = DeltaStructure(parts).checked(), self.M.Ts
        self.counts = {block.Name: count for block, count in zip(self._blocks, copies)}
        self.is_stable = are_stable(eigenvalues(self.M.A, self.Ts != 0), self.Ts != 0)

    def values(self, perturbation: Perturbation | None, size: float = 1.0) -> Named[Value]:
        """As the user's blocks take them. With no perturbation they are nominal."""
        frequency = perturbation.frequency if perturbation else 0.0
        blocks = perturbation.blocks if perturbation else [np.zeros(block.shape) for block in self._blocks]
        return Named(
            (own.Name, own._value(size * block, frequency, self.Ts)) for own, block in zip(self._blocks, blocks)
        )

    def at(self, values: Named[Value]) -> StateSpace:
        between = {block.Name: block._in_loop(values[block.Name], False) for block in self._blocks}
        return self.model._lft.closed(lambda block: between[block.Name]).opened()

    def stability(self) -> PeakBounds:
        inner = self.M._matrices.select(slice(self.structure.p), slice(self.structure.m))
        return mu_peak(Axis(on_axis(inner, self.Ts)), self.structure)

    def info(self, lower: float, upper: float) -> RobustInfo:
        return RobustInfo(relative_gap(lower, upper), self.counts)


def robstab(sys: System) -> RobustStability:
    """``(stabmarg, wcu, info)``: how many times its modelled uncertainty the model can bear and stay stable.

    It is stable for all perturbations smaller than ``stabmarg.LowerBound``, which is proven at every frequency. `wcu`
    has the size ``stabmarg.UpperBound``, and puts a pole on the stability boundary at ``stabmarg.CriticalFrequency``.
    Bounds more than 2% apart warn. A nominally unstable model has the margin 0, and warns.

    :param sys: The uncertain model, usually a closed loop.
    :returns: ``stabmarg``; ``wcu``, a dict for `usubs`; and ``info``, with the ``gap`` and how often each block occurs.

    >>> k = ureal("k", 4, PlusMinus=2)
    >>> stabmarg, wcu, _ = robstab(feedback(k * tf(1, [1, 3, 3, 1]), 1))        # unstable from k = 8
    >>> round(stabmarg.UpperBound, 6), round(wcu["k"], 6), round(stabmarg.CriticalFrequency**2, 6)
    (2.0, 8.0, 3.0)
    """
    loop = UncertainLoop(sys, "sys")
    if not loop.is_stable:
        warn("sys is not stable at its nominal values, so its margin is 0")
        return RobustStability(Range(0.0, 0.0, np.nan), loop.values(None), loop.info(0, 0))
    mu, perturbation = loop.stability()
    lower, upper = 1 / mu, 1 / perturbation.value if perturbation.value else np.inf
    if relative_gap(lower, upper) > APART and mu > 2 * NEGLIGIBLE:
        found = f"{upper:.4g}" if perturbation.value else "infinity: no destabilising perturbation was found"
        warn(f"the margin lies between {lower:.4g} and {found}. {REASON}")
    if not perturbation.value:
        return RobustStability(Range(lower, np.inf, np.nan), loop.values(None), loop.info(lower, upper))
    margins = Range(lower, upper, in_rad_per_s(perturbation.frequency, loop.Ts))
    return RobustStability(margins, loop.values(perturbation, upper), loop.info(lower, upper))


def destabilised(loop: UncertainLoop) -> tuple[Named[Value], float] | None:
    """Values in the set that make the loop unstable, and the frequency at which they do. It warns if there are any."""
    if not loop.is_stable:
        warn("the model is not stable at its nominal values, so its gain is infinite")
        return loop.values(None), np.nan
    perturbation = loop.stability().perturbation
    if perturbation.value < 1:
        return None
    warn(f"the gain is infinite: {1 / perturbation.value:.4g} times the modelled uncertainty makes the model unstable")
    return loop.values(perturbation, 1 / perturbation.value), in_rad_per_s(perturbation.frequency, loop.Ts)


def wcgain(sys: System) -> WorstGain:
    """``(wcg, wcu, info)``: the largest peak gain of the model over its uncertainty.

    ``wcg.UpperBound`` is proven at every frequency. ``wcg.LowerBound`` is the H-infinity norm of ``usubs(sys, wcu)``,
    at ``wcg.CriticalFrequency``. Bounds more than 2% apart warn. If some values make the model unstable, both bounds
    are inf, `wcu` has such values, and that warns too.

    :param sys: The uncertain model.
    :returns: ``wcg``; ``wcu``, a dict for `usubs`; and ``info``, with the ``gap`` and how often each block occurs.

    >>> wcg, wcu, _ = wcgain(tf(1, [1, ureal("a", 2, Range=[0.5, 3])]))
    >>> round(wcg.LowerBound, 6), wcu.a
    (2.0, 0.5)
    """
    loop = UncertainLoop(sys, "sys")
    if found := destabilised(loop):
        return WorstGain(Range(np.inf, np.inf, found[1]), found[0], loop.info(np.inf, np.inf))
    upper, perturbation = gain_peak(Axis(on_axis(loop.M._matrices, loop.Ts)), loop.structure)
    wcu = loop.values(perturbation)
    lower, frequency = hinfnorm(loop.at(wcu))
    upper = max(upper, lower)
    if relative_gap(lower, upper) > APART and upper > 1e-40:
        warn(f"the worst gain lies between {lower:.4g} and {upper:.4g}. {REASON}")
    return WorstGain(Range(lower, upper, frequency), wcu, loop.info(lower, upper))
