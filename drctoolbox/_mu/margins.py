"""`robstab`, `wcgain` and `robgain`, and their results. The searches behind them are in `questions`."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._blocks.frd import UncertainResponse
from .._blocks.uncertain import Value
from .._interface.display import Named, Report, brief, fields_of, prints_its_report
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_flag, as_fraction, as_positive
from .._interface.progress import Progress, relative_gap
from .._interface.types import Matrix, System
from .._linalg.arrays import Array
from .branching import HUGE_MARGIN, MIN_AIMED_GAIN
from .loop import DEFAULT_GAP, UncertainLoop, find_instability, in_rad_per_s
from .on_data import bounds_on_data
from .peaks import reporting_failures
from .questions import (
    PerformanceQuestion,
    Range,
    RobustnessQuestion,
    StabilityQuestion,
    WorstGainQuestion,
    peak_in_band,
)

REASON_FOR_GAP = (
    "Both bounds hold, but they could not be brought closer. That happens with many complex blocks, and with many or "
    "repeated real parameters. Remove the blocks that matter least, or raise tol"
)
_MARGIN_REMARK = "The bounds are multiples of the modelled uncertainty, so a LowerBound above 1 is enough."
_DATA_CAVEAT = (
    "This holds only at the frequencies of the data, and only if the nominal loop is stable. "
    "The worst case of a real parameter usually lies between them, so pass the model if you have it."
)
# As in MATLAB, a sensitivity is measured by making one block larger by this fraction.
_SENSITIVITY_STEP = 0.25
_CURVE_POINTS = 40


def robstab(
    sys: System, w: Matrix | None = None, *, tol: float = DEFAULT_GAP, display: bool | None = None
) -> RobustStability:
    """Compute the robust stability margin: how many times its modelled uncertainty a system can tolerate.

    Call it as::

        stabmarg, wcu, info = robstab(sys)
        stabmarg, wcu, info = robstab(sys, (wmin, wmax))

    A margin above 1 means that the system is stable for all of the modelled uncertainty. The lower bound is proven at
    every frequency, not only on a grid. If the nominal system is unstable, the margin is 0 and a warning says so.

    :param sys: The uncertain model, usually a closed loop.
    :param w: A band (low, high) in rad/s. Only poles that cross the stability boundary within this band count. A grid
        of frequencies stands for the band that it spans.
    :param tol: The relative gap between the two bounds to aim for. A wider gap gives a warning.
    :param display: True prints the bounds as they approach each other, and False prints nothing. By default, only a
        long computation reports its progress. That includes the attributes of ``info`` that are computed on request.
    :returns: ``stabmarg``, the bounds on the margin: the system is stable for all perturbations smaller than
        ``stabmarg.LowerBound``. ``wcu``, a dict of values for `usubs`, which has the size ``stabmarg.UpperBound`` and
        puts a pole on the stability boundary at ``stabmarg.CriticalFrequency``. ``info``, with the ``gap`` between the
        bounds, how often each block occurs, the ``Sensitivity`` of the margin to each block in percent, and the
        ``Bounds`` at each ``Frequency``.

    >>> k = ureal("k", 4, PlusMinus=2)
    >>> stabmarg, wcu, _ = robstab(feedback(k * tf(1, [1, 3, 3, 1]), 1))        # unstable from k = 8
    >>> round(stabmarg.UpperBound, 6), round(wcu["k"], 6), round(stabmarg.CriticalFrequency**2, 6)
    (2.0, 8.0, 3.0)
    """
    if isinstance(sys, UncertainResponse):
        return RobustStability(*_analyse_data(sys, w, as_fraction(tol, "tol"), performance=False))
    loop = UncertainLoop(sys, "sys")
    question = StabilityQuestion(loop, loop.restrict(w))
    tol = as_fraction(tol, "tol")
    progress = Progress.of_analysis(display)
    if loop.is_stable:
        bounds, wcu = question.answer(tol, progress)
        _warn_of_wide_margin(bounds, tol)
    else:
        warn("sys is not stable at its nominal values, so its margin is 0")
        bounds = Range(0.0, 0.0, np.nan)
        wcu = loop.values(None)
    return RobustStability(bounds, wcu, _make_info(question, bounds, display))


def wcgain(sys: System, w: Matrix | None = None, *, tol: float = DEFAULT_GAP, display: bool | None = None) -> WorstGain:
    """Compute the worst-case gain: the largest peak gain of a system over all of its modelled uncertainty.

    Call it as::

        wcg, wcu, info = wcgain(sys)
        wcg, wcu, info = wcgain(sys, (wmin, wmax))

    The upper bound is proven at every frequency, not only on a grid. If some values of the uncertain blocks make the
    system unstable, both bounds are inf, `wcu` has such values, and a warning says so.

    :param sys: The uncertain model.
    :param w: A band (low, high) in rad/s. Only the gain within this band counts. A grid of frequencies stands for the
        band that it spans.
    :param tol: As in `robstab`.
    :param display: As in `robstab`.
    :returns: ``wcg``, the bounds on the gain, not in dB: no case exceeds ``wcg.UpperBound``. ``wcu``, a dict of the
        worst values found: ``usubs(sys, wcu)`` has the gain ``wcg.LowerBound`` at ``wcg.CriticalFrequency``. ``info``,
        the details, with the same attributes as from `robstab`.

    >>> wcg, wcu, _ = wcgain(tf(1, [1, ureal("a", 2, Range=[0.5, 3])]))
    >>> round(wcg.LowerBound, 6), wcu.a
    (2.0, 0.5)
    """
    if isinstance(sys, UncertainResponse):
        return WorstGain(*_analyse_data(sys, w, as_fraction(tol, "tol"), performance=True))
    loop = UncertainLoop(sys, "sys")
    question = WorstGainQuestion(loop, loop.restrict(w))
    tol = as_fraction(tol, "tol")
    progress = Progress.of_analysis(display)
    if instability := find_instability(loop):
        wcu, frequency = instability
        bounds = Range(np.inf, np.inf, frequency)
    else:
        bounds, wcu = question.answer(tol, progress)
    if _gap(bounds) > tol and bounds.UpperBound > MIN_AIMED_GAIN:
        warn(f"the worst gain lies between {bounds.LowerBound:.4g} and {bounds.UpperBound:.4g}. {REASON_FOR_GAP}")
    return WorstGain(bounds, wcu, _make_info(question, bounds, display))


def robgain(
    sys: System, gamma: float, w: Matrix | None = None, *, tol: float = DEFAULT_GAP, display: bool | None = None
) -> RobustPerformance:
    """Compute how many times its modelled uncertainty a system can tolerate before its peak gain exceeds `gamma`.

    Call it as::

        perfmarg, wcu, info = robgain(sys, gamma)
        perfmarg, wcu, info = robgain(sys, gamma, (wmin, wmax))

    A margin above 1 means that the system is stable, with a gain below `gamma`, for all of the modelled uncertainty. If
    the nominal system is unstable or already reaches `gamma`, the margin is 0 and a warning says so.

    :param sys: The uncertain model.
    :param gamma: The limit on the peak gain, not in dB.
    :param w: As in `wcgain`.
    :param tol: As in `robstab`.
    :param display: As in `robstab`.
    :returns: ``perfmarg``, the bounds on the margin: stability and the limit are proven up to ``perfmarg.LowerBound``.
        ``wcu``, a dict of values for `usubs`, which has the size ``perfmarg.UpperBound`` and makes the system reach
        `gamma` or the stability boundary. ``info``, the details, with the same attributes as from `robstab`.

    >>> perfmarg, wcu, _ = robgain(tf(1, [1, ureal("a", 2, PlusMinus=1)]), 2)
    >>> round(perfmarg.UpperBound, 4), round(wcu.a, 4)
    (1.5, 0.5)
    """
    level = as_positive(gamma, "gamma")
    loop = UncertainLoop(sys, "sys")
    question = PerformanceQuestion(loop, loop.restrict(w), level)
    tol = as_fraction(tol, "tol")
    progress = Progress.of_analysis(display)
    nominal, frequency = peak_in_band(loop, None)
    if nominal < gamma:
        bounds, wcu = question.answer(tol, progress)
        _warn_of_wide_margin(bounds, tol)
    else:
        warn(f"the gain is {nominal:.4g} at the nominal values already, so the margin for gamma = {gamma:g} is 0")
        bounds = Range(0.0, 0.0, frequency)
        wcu = loop.values(None)
    return RobustPerformance(bounds, wcu, _make_info(question, bounds, display))


def _gap(bounds: Range) -> float:
    return relative_gap(bounds.LowerBound, bounds.UpperBound)


def _warn_of_wide_margin(bounds: Range, tol: float) -> None:
    if _gap(bounds) > tol and bounds.LowerBound < HUGE_MARGIN:
        if bounds.UpperBound < np.inf:
            upper = f"{bounds.UpperBound:.4g}"
        else:
            upper = "infinity: no destabilising perturbation was found"
        warn(f"the margin lies between {bounds.LowerBound:.4g} and {upper}. {REASON_FOR_GAP}")


def _make_info(question: RobustnessQuestion, bounds: Range, display: bool | None) -> RobustInfo:
    info = RobustInfo(_gap(bounds), question.loop.counts)
    info._question = question
    info._range = bounds
    info._is_silent = display is not None and not as_flag(display, "display")
    info._caveats = tuple(question.caveats(bounds))
    return info


def _analyse_data(
    sys: UncertainResponse, w: Matrix | None, tol: float, performance: bool
) -> tuple[Range, Named[Value], RobustInfo]:
    """Data cannot show that the nominal loop is stable, nor what happens between their frequencies."""
    if w is not None:
        raise DrcValueError("uncertain data have their own frequencies, so w cannot be given too")
    upper, attained, frequency, wcu = bounds_on_data(sys, performance)
    peak = max(upper.max(), attained)
    # At each single frequency, only the bound that the scalings prove is known.
    if performance:
        low, high = attained, peak
        curve = np.column_stack([np.zeros(len(upper)), upper])
    else:
        with np.errstate(divide="ignore"):
            low, high = 1 / np.array([peak, attained])
            curve = np.column_stack([1 / upper, np.full(len(upper), np.inf)])
    bounds = Range(float(low), float(high), frequency)
    if _gap(bounds) > tol:
        warn(
            f"the result lies between {low:.4g} and {high:.4g}. With real parameters, the bounds can be tightened only "
            "for a model and not for frd data, so pass the model if you have it"
        )

    names = [block.Name for block in sys._blocks]
    info = RobustInfo(_gap(bounds), {name: names.count(name) for name in sys.Uncertainty})
    # There is no question to ask again, so the attributes that a model computes on first use are filled in here.
    vars(info).update(Frequency=sys.Frequency, Bounds=curve, Sensitivity=Named())
    info._caveats = (_DATA_CAVEAT,)
    return bounds, wcu, info


class _RobustFields(NamedTuple):
    gap: float
    blocks: dict[str, int]  # how often each occurs


@prints_its_report
class RobustInfo(_RobustFields):
    """The attributes that are named as MATLAB's are computed on first use."""

    _question: RobustnessQuestion
    _range: Range
    _is_silent = False
    _caveats: tuple[str, ...] = ()  # sentences for the printed result

    def _progress(self) -> Progress:
        return Progress.of_analysis(False if self._is_silent else None)

    @cached_property
    def Sensitivity(self) -> Named[float]:
        """Per block, by how many percent the result gets worse if that block grows by 100%, measured over 25%.

        It is inf if that step makes the gain infinite, and 0 if the result is 0 or infinite already.
        """
        question = self._question
        before = question.attained(self._range)
        progress = self._progress()
        percents = Named[float]()
        for k, name in enumerate(self.blocks):
            step = progress.of_step(f"sensitivity to {name}, block {k + 1} of {len(self.blocks)}")
            worsening = 0.0
            if 0 < before < np.inf:
                sizes = np.ones(len(self.blocks))
                sizes[k] += _SENSITIVITY_STEP
                after = question.attained_on(question.loop.scaled(sizes), step)
                worsening = question.worsening(before, after)
            percents[name] = round(max(100 * worsening / _SENSITIVITY_STEP, 0.0), 1)
        return percents

    @cached_property
    def Frequency(self) -> Array:
        """In rad/s: the grid that was given, or one that has the critical frequency in it."""
        if self._question.grid is not None:
            return self._question.grid
        loop = self._question.loop
        frequencies = [in_rad_per_s(point, loop.Ts) for point in loop.axis(performance=False).grid(_CURVE_POINTS)]
        if not np.isnan(self._range.CriticalFrequency):
            frequencies.append(self._range.CriticalFrequency)
        return np.unique(frequencies)

    @cached_property
    def Bounds(self) -> Array:
        """A row (lower, upper) per frequency, from scalings without any splitting, so they can be wider."""
        with reporting_failures():
            return self._question.curve(self._question.loop.points(self.Frequency), self._progress())

    def _report(self) -> Report:
        fields = fields_of(self, gap="relative gap between the bounds", blocks="how often each block occurs")
        return Report("Details of the analysis", fields, ["Sensitivity, Frequency and Bounds are computed on request."])


# These results are three classes because MATLAB gives their first fields three names, and a named tuple cannot inherit
# only some of its fields. All else that they have in common is in Range, RobustInfo and _printed_fields.


@prints_its_report
class RobustStability(NamedTuple):
    stabmarg: Range
    wcu: Named[Value]
    info: RobustInfo

    def _report(self) -> Report:
        fields = _printed_fields(self, lower="stable up to this", upper="not stable at this")
        return Report("Robust stability", fields, [_MARGIN_REMARK, *self.info._caveats])


@prints_its_report
class WorstGain(NamedTuple):
    wcg: Range
    wcu: Named[Value]
    info: RobustInfo

    def _report(self) -> Report:
        fields = _printed_fields(self, lower="peak gain of the worst case", upper="no case exceeds this")
        return Report("Worst-case gain over the uncertainty, not in dB", fields, self.info._caveats)


@prints_its_report
class RobustPerformance(NamedTuple):
    perfmarg: Range
    wcu: Named[Value]
    info: RobustInfo

    def _report(self) -> Report:
        question = self.info._question
        assert isinstance(question, PerformanceQuestion)
        fields = _printed_fields(self, lower=f"below gamma = {question.gamma:g} up to this", upper="not at this")
        return Report("Robust performance", fields, [_MARGIN_REMARK, *self.info._caveats])


def _printed_fields(result: RobustStability | WorstGain | RobustPerformance, lower: str, upper: str) -> list[list[str]]:
    """`lower` and `upper` say what the two bounds mean."""
    bounds, wcu, _ = result
    name = result._fields[0]
    of_bounds = fields_of(bounds, LowerBound=lower, UpperBound=upper, CriticalFrequency="in rad/s")
    fields = [[f"{name}.{field}", meaning, text] for field, meaning, text in of_bounds]
    return [*fields, ["wcu", "worst case found", brief(wcu)]]
