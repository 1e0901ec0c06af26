"""robstab, wcgain and robgain."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.norms import hinfnorm
from .._blocks.frd import UncertainResponse
from .._blocks.uncertain import Value
from .._interface.display import Named, Report, brief, fields_of, prints_its_report, readable
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_flag, as_fraction, as_positive
from .._interface.progress import Progress, relative_gap
from .._interface.types import Matrix, System
from .._linalg.arrays import Array
from .._linalg.peak import largest_gains
from .branching import stability_peak, worst_gain_peak
from .covering import WHOLE_AXIS, Axis
from .curves import bounds_over_frequency
from .local_search import Perturbation
from .loop import APART, UncertainLoop, destabilised, in_rad_per_s, on_axis
from .on_data import bounds_on_data
from .peaks import NEGLIGIBLE, guarded

REASON = "Scalings are conservative for many complex blocks, and the work of splitting real ones is bounded"
# As in MATLAB, a sensitivity is measured by making one block this much larger.
_WIDER = 0.25
# robgain tries so many sizes, and looks no further than this one.
_SIZES, _HUGE = 12, 1e6
_CURVE_POINTS = 40
_MULTIPLES = "The bounds are multiples of the modelled uncertainty, so a LowerBound above 1 is enough."
_OF_DATA = (
    "This holds only at the frequencies of the data, and only if the nominal loop is stable. "
    "The worst case of a real parameter usually lies between them, so pass the model if you have it."
)


@readable("Bounds on the result", LowerBound="at least", UpperBound="at most", CriticalFrequency="in rad/s")
class Range(NamedTuple):
    LowerBound: float
    UpperBound: float
    CriticalFrequency: float


class _Question(NamedTuple):
    """Of a margin, `gamma` is inf for stability. Of the worst gain it is None."""

    loop: UncertainLoop
    gamma: float | None
    grid: Array | None = None

    def answer(self, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
        if self.gamma is None:
            return _worst_gain(self.loop, tol, progress)
        return (
            _stability(self.loop, tol, progress)
            if self.gamma == np.inf
            else _performance(self.loop, self.gamma, tol, progress)
        )

    def attained(self, sizes: Array | float, progress: Progress) -> float:
        """The bound that a perturbation attains, with the blocks scaled."""
        loop = self.loop.scaled(sizes)
        if self.gamma is None and loop.instability()[0]:
            return np.inf
        return self._replace(loop=loop).answer(APART, progress)[0][self.gamma is not None]


class _RobustFields(NamedTuple):
    gap: float
    blocks: dict[str, int]  # how often each occurs


@prints_its_report
class RobustInfo(_RobustFields):
    """The attributes that are named as MATLAB's are computed on first use."""

    _question: _Question
    _attained: float
    _is_silent = False
    _caveats: tuple[str, ...] = ()  # sentences for the printed result

    def _progress(self) -> Progress:
        return Progress.of_analysis(False if self._is_silent else None)

    @cached_property
    def Sensitivity(self) -> Named[float]:
        """Per block, by how many percent the result gets worse if that block grows by 100%, measured over 25%.

        It is inf if that step makes the gain infinite, and 0 if the result is 0 or infinite already.
        """
        question, now, found = self._question, self._attained, Named[float]()
        progress = self._progress()
        for name, wider in zip(self.blocks, 1 + _WIDER * np.eye(len(self.blocks))):
            step = progress.of_step(f"sensitivity to {name}, block {len(found) + 1} of {len(self.blocks)}")
            then = question.attained(wider, step) if 0 < now < np.inf else now
            worse = 0.0 if then == now else then / now - 1 if question.gamma is None else now / then - 1
            found[name] = round(max(100 * worse / _WIDER, 0.0), 1)
        return found

    @cached_property
    def Frequency(self) -> Array:
        """In rad/s: the grid that was given, or one that has the critical frequency in it."""
        loop, _, grid = self._question
        if grid is not None:
            return grid
        own = [in_rad_per_s(point, loop.Ts) for point in loop.axis(False).grid(_CURVE_POINTS)]
        return np.unique(own + [self._critical] * bool(self._critical >= 0))

    _critical: float

    @cached_property
    def Bounds(self) -> Array:
        """A row (lower, upper) per frequency, from scalings without any splitting, so they can be wider."""
        loop, gamma, _ = self._question
        with guarded():
            return bounds_over_frequency(loop, gamma, loop.points(self.Frequency), self._progress())

    def _report(self) -> Report:
        fields = fields_of(self, gap="relative gap between the bounds", blocks="how often each block occurs")
        return Report("Details of the analysis", fields, ["Sensitivity, Frequency and Bounds are computed on request."])


@prints_its_report
class RobustStability(NamedTuple):
    stabmarg: Range
    wcu: Named[Value]
    info: RobustInfo

    def _report(self) -> Report:
        fields = _range_fields("stabmarg", self.stabmarg, "stable up to this", "not stable at this", self.wcu)
        return Report("Robust stability", fields, [_MULTIPLES, *self.info._caveats])


@prints_its_report
class WorstGain(NamedTuple):
    wcg: Range
    wcu: Named[Value]
    info: RobustInfo

    def _report(self) -> Report:
        fields = _range_fields("wcg", self.wcg, "peak gain of the worst case", "no case exceeds this", self.wcu)
        return Report("Worst-case gain over the uncertainty, not in dB", fields, self.info._caveats)


@prints_its_report
class RobustPerformance(NamedTuple):
    perfmarg: Range
    wcu: Named[Value]
    info: RobustInfo

    def _report(self) -> Report:
        lower = f"below gamma = {self.info._question.gamma:g} up to this"
        fields = _range_fields("perfmarg", self.perfmarg, lower, "not at this", self.wcu)
        return Report("Robust performance", fields, [_MULTIPLES, *self.info._caveats])


def _range_fields(name: str, bounds: Range, lower: str, upper: str, wcu: Named[Value]) -> list[list[str]]:
    fields = fields_of(bounds, LowerBound=lower, UpperBound=upper, CriticalFrequency="in rad/s")
    return [[f"{name}.{field}", *rest] for field, *rest in fields] + [["wcu", "worst case found", brief(wcu)]]


def _asked(sys: System, gamma: float | None, w: Matrix | None) -> _Question:
    loop = UncertainLoop(sys, "sys")
    return _Question(loop, gamma, loop.restrict(w))


def _info(question: _Question, bounds: Range, display: bool | None) -> RobustInfo:
    info = RobustInfo(relative_gap(*bounds[:2]), question.loop.counts)
    info._question, info._attained, info._critical = question, bounds[question.gamma is not None], bounds[2]
    info._is_silent = display is not None and not as_flag(display, "display")
    info._caveats = tuple(_caveats(question, bounds))
    return info


def _caveats(question: _Question, bounds: Range) -> Iterator[str]:
    loop, gamma, _ = question
    if loop.band != WHOLE_AXIS:
        low, high = (in_rad_per_s(end, loop.Ts) for end in loop.band)
        subject = "poles that cross" if gamma == np.inf else "the gain"
        yield f"This result considers only {subject} between {low:.4g} and {high:.4g} rad/s."
    if gamma is not None:
        for name in loop.infinite_at(bounds.UpperBound):
            yield (
                f"The range of {name} is not symmetric, and becomes infinite at UpperBound. "
                "The margin ends there even if the model stays stable."
            )


def _of_data(
    sys: UncertainResponse, w: Matrix | None, performance: bool, tol: float
) -> tuple[Range, Named[Value], RobustInfo]:
    """Data cannot show that the nominal loop is stable, nor what happens between their frequencies."""
    if w is not None:
        raise DrcValueError("uncertain data have their own frequencies, so w cannot be given too")
    upper, attained, frequency, wcu = bounds_on_data(sys, performance)
    with np.errstate(divide="ignore"):
        curve, pair = (
            (upper, (attained, max(upper.max(), attained)))
            if performance
            else (1 / upper, 1 / np.array([max(upper.max(), attained), attained]))
        )
    bounds, names = Range(float(pair[0]), float(pair[1]), frequency), [block.Name for block in sys._blocks]
    if relative_gap(*bounds[:2]) > tol:
        warn(f"the result lies between {bounds[0]:.4g} and {bounds[1]:.4g}: real parameters are split only in a model")
    info = RobustInfo(relative_gap(*bounds[:2]), {name: names.count(name) for name in sys.Uncertainty})
    open_end = np.zeros(len(curve)) if performance else np.full(len(curve), np.inf)
    vars(info).update(Frequency=sys.Frequency, Bounds=np.sort(np.column_stack([curve, open_end])), Sensitivity=Named())
    info._caveats = (_OF_DATA,)
    return bounds, wcu, info


def _stability(loop: UncertainLoop, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
    mu, perturbation = stability_peak(loop.axis(False), loop.structure, tol, progress)
    if not perturbation.value:
        return Range(1 / mu, np.inf, np.nan), loop.values(None)
    size = 1 / perturbation.value
    return Range(1 / mu, size, in_rad_per_s(perturbation.frequency, loop.Ts)), loop.values(perturbation, size)


def _gain(loop: UncertainLoop, perturbation: Perturbation | None, size: float = 1.0) -> tuple[float, float]:
    """The peak in the band and its frequency, on the user's model."""
    try:
        T = loop.at(loop.values(perturbation, size))
    except DrcValueError:  # it is ill posed
        return np.inf, np.inf
    peak, frequency = hinfnorm(T)
    if loop.band == WHOLE_AXIS or peak == np.inf:
        return peak, frequency
    axis = Axis(on_axis(T._matrices, loop.Ts), loop.band)
    grid = np.append(
        axis.grid(200), [perturbation.frequency if perturbation else 0, *loop.points(np.array([frequency]))]
    )
    gains = largest_gains(axis(grid := grid.clip(*loop.band)))
    return float(gains.max()), in_rad_per_s(grid[gains.argmax()], loop.Ts)


def _worst_gain(loop: UncertainLoop, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
    upper, perturbation = worst_gain_peak(loop.axis(True), loop.structure, tol, progress)
    lower, frequency = _gain(loop, perturbation)
    is_bounded = loop.is_robustly_stable or loop.band == WHOLE_AXIS  # then the bound itself shows stability
    return Range(lower, max(upper, lower) if is_bounded else np.inf, frequency), loop.values(perturbation)


def _performance(loop: UncertainLoop, gamma: float, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
    """Each worst plant is scaled until its gain is gamma, and the proof is tried just below that size."""
    whole = loop.scaled(1.0)
    whole.band = WHOLE_AXIS
    (stable, upper, frequency), wcu = _stability(whole, tol / 2, progress.of_step("finding the stability margin"))
    lower, shortfall, size = 0.0, tol / 2, min(1.0, stable / 2)
    for _ in range(_SIZES):
        own = loop.scaled(size)
        step = progress.of_step(f"the margin lies between {lower:.5g} and {upper:.5g}")
        proven, perturbation = worst_gain_peak(own.axis(True), loop.structure, tol / 10, step, gamma)
        lower = max(lower, size * (proven <= gamma))
        crossing = _size_for(loop, perturbation, gamma, min(upper, _HUGE))
        if crossing < upper * (1 - tol / 10):
            upper, frequency, wcu = (
                crossing,
                _gain(loop, perturbation, crossing)[1],
                loop.values(perturbation, crossing),
            )
        elif proven > gamma:
            shortfall = min(2 * shortfall, 0.5)
        progress.bounds(lower, upper)
        if lower >= (size := min(upper * (1 - shortfall), stable, _HUGE)) or relative_gap(lower, upper) <= tol:
            break
    return Range(lower, upper, frequency), wcu


def _size_for(loop: UncertainLoop, perturbation: Perturbation, gamma: float, most: float) -> float:
    """A multiple of the perturbation at which the gain reaches gamma, or inf."""
    sizes = most * np.append(0, np.geomspace(1e-8 if most == _HUGE else 1e-2, 1, 17))
    k = next((k for k in range(1, len(sizes)) if _gain(loop, perturbation, sizes[k])[0] >= gamma), None)
    if k is None:
        return np.inf
    low, high = sizes[k - 1 : k + 1]
    while high - low > 1e-7 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if _gain(loop, perturbation, middle)[0] >= gamma else (middle, high)
    return float(high)


def _warn_of_margin(bounds: Range, tol: float) -> None:
    if relative_gap(*bounds[:2]) > tol and bounds.LowerBound < 0.5 / NEGLIGIBLE:
        found = (
            f"{bounds.UpperBound:.4g}"
            if bounds.UpperBound < np.inf
            else "infinity: no destabilising perturbation was found"
        )
        warn(f"the margin lies between {bounds.LowerBound:.4g} and {found}. {REASON}")


def robstab(
    sys: System, w: Matrix | None = None, *, tol: float = APART, display: bool | None = None
) -> RobustStability:
    """``(stabmarg, wcu, info)``: how many times its modelled uncertainty the model can bear and stay stable.

    It is stable for all perturbations smaller than ``stabmarg.LowerBound``, which is proven at every frequency. `wcu`
    has the size ``stabmarg.UpperBound``, and puts a pole on the stability boundary at ``stabmarg.CriticalFrequency``.
    A nominally unstable model has the margin 0, and warns.

    :param sys: The uncertain model, usually a closed loop.
    :param w: A band (low, high) in rad/s, or a grid for the band that it spans. Only poles that cross there count.
    :param tol: The relative gap between the bounds to aim for. A wider one warns.
    :param display: True prints the bounds as they close, and False nothing. By default a long search reports now and
        then, and so do the attributes of ``info`` that are computed on request.
    :returns: ``stabmarg``; ``wcu``, a dict for `usubs`; and ``info``, with the ``gap``, how often each block occurs,
        each block's ``Sensitivity`` in percent, and the ``Bounds`` at each ``Frequency``.

    >>> k = ureal("k", 4, PlusMinus=2)
    >>> stabmarg, wcu, _ = robstab(feedback(k * tf(1, [1, 3, 3, 1]), 1))        # unstable from k = 8
    >>> round(stabmarg.UpperBound, 6), round(wcu["k"], 6), round(stabmarg.CriticalFrequency**2, 6)
    (2.0, 8.0, 3.0)
    """
    if isinstance(sys, UncertainResponse):
        return RobustStability(*_of_data(sys, w, False, as_fraction(tol, "tol")))
    question, tol, progress = _asked(sys, np.inf, w), as_fraction(tol, "tol"), Progress.of_analysis(display)
    if question.loop.is_stable:
        bounds, wcu = question.answer(tol, progress)
        _warn_of_margin(bounds, tol)
    else:
        warn("sys is not stable at its nominal values, so its margin is 0")
        bounds, wcu = Range(0.0, 0.0, np.nan), question.loop.values(None)
    return RobustStability(bounds, wcu, _info(question, bounds, display))


def wcgain(sys: System, w: Matrix | None = None, *, tol: float = APART, display: bool | None = None) -> WorstGain:
    """``(wcg, wcu, info)``: the largest peak gain of the model over its uncertainty.

    ``wcg.UpperBound`` is proven at every frequency. ``wcg.LowerBound`` is the peak gain of ``usubs(sys, wcu)``, at
    ``wcg.CriticalFrequency``. If some values make the model unstable, both bounds are inf, `wcu` has such values,
    and that warns.

    :param sys: The uncertain model.
    :param w: A band (low, high) in rad/s, or a grid for the band that it spans. Only the gain there counts.
    :param tol: The relative gap between the bounds to aim for. A wider one warns.
    :param display: True prints the bounds as they close, and False nothing. By default a long search reports now and
        then, and so do the attributes of ``info`` that are computed on request.
    :returns: ``wcg``; ``wcu``, a dict for `usubs`; and ``info``, as that of `robstab`.

    >>> wcg, wcu, _ = wcgain(tf(1, [1, ureal("a", 2, Range=[0.5, 3])]))
    >>> round(wcg.LowerBound, 6), wcu.a
    (2.0, 0.5)
    """
    if isinstance(sys, UncertainResponse):
        return WorstGain(*_of_data(sys, w, True, as_fraction(tol, "tol")))
    question, tol, progress = _asked(sys, None, w), as_fraction(tol, "tol"), Progress.of_analysis(display)
    if found := destabilised(question.loop):
        bounds, wcu = Range(np.inf, np.inf, found[1]), found[0]
    else:
        bounds, wcu = question.answer(tol, progress)
    if relative_gap(*bounds[:2]) > tol and bounds.UpperBound > 1e-40:
        warn(f"the worst gain lies between {bounds.LowerBound:.4g} and {bounds.UpperBound:.4g}. {REASON}")
    return WorstGain(bounds, wcu, _info(question, bounds, display))


def robgain(
    sys: System, gamma: float, w: Matrix | None = None, *, tol: float = APART, display: bool | None = None
) -> RobustPerformance:
    """``(perfmarg, wcu, info)``: how many times its modelled uncertainty keeps the model's peak gain below `gamma`.

    Up to ``perfmarg.LowerBound`` it is proven stable and below `gamma`. `wcu` has the size ``perfmarg.UpperBound``,
    and reaches `gamma` or the stability boundary. If the nominal model does that already, the margin is 0, and warns.

    :param sys: The uncertain model.
    :param gamma: The gain to stay below.
    :param w: A band (low, high) in rad/s, or a grid for the band that it spans. Only the gain there counts.
    :param tol: The relative gap between the bounds to aim for. A wider one warns.
    :param display: True prints the bounds as they close, and False nothing. By default a long search reports now and
        then, and so do the attributes of ``info`` that are computed on request.
    :returns: ``perfmarg``; ``wcu``, a dict for `usubs`; and ``info``, as that of `robstab`.

    >>> perfmarg, wcu, _ = robgain(tf(1, [1, ureal("a", 2, PlusMinus=1)]), 2)
    >>> round(perfmarg.UpperBound, 4), round(wcu.a, 4)
    (1.5, 0.5)
    """
    question, tol, progress = (
        _asked(sys, as_positive(gamma, "gamma"), w),
        as_fraction(tol, "tol"),
        Progress.of_analysis(display),
    )
    nominal, frequency = _gain(question.loop, None)
    if nominal < gamma:
        bounds, wcu = question.answer(tol, progress)
        _warn_of_margin(bounds, tol)
    else:
        warn(f"the gain is {nominal:.4g} at the nominal values already, so the margin for gamma = {gamma:g} is 0")
        bounds, wcu = Range(0.0, 0.0, frequency), question.loop.values(None)
    return RobustPerformance(bounds, wcu, _info(question, bounds, display))
