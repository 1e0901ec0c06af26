"""pidtune: a PID controller for a crossover frequency and a phase margin.

The controller's phase at the crossover fixes its shape, and its gain there the rest. A PID has an integral time of
four derivative times, and a filter of a tenth of one (Astrom and Hagglund, PID Controllers, 1995, section 4.4).
Where no crossover gives such a controller a sound loop, `pid_search` tries all shapes.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from .._analysis.diagrams import bode_data
from .._analysis.frequency import dcgain, freqresp
from .._analysis.grids import Drawable, nyquist_frequency, shaping_roots
from .._analysis.margins import allmargin
from .._analysis.norms import getPeakGain
from .._analysis.poles import isstable
from .._blocks.frd import FrequencyResponse
from .._blocks.model import Generalized
from .._blocks.nominal import on_nominal
from .._delays.model import as_model_with_delays
from .._interface.display import Report, brief, fields_of, prints_its_report, readable
from .._interface.errors import DesignError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_choice, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress
from .._interface.types import System
from .._linalg.arrays import Array
from .._models.connections import feedback
from .._models.convert import is_system, require_siso
from .._models.labels import common_sample_time
from .._models.lti import LTI, Model
from .._models.pid import PidController, pid, pidstd
from .._models.pid_gains import FORWARD_EULER, Formulas, StandardGains
from .pid_search import NyquistContour, controller_values, corners_of, proposals

# Per kind, the controller's phase in degrees: the least, that at which it is best used, and the most.
_PHASES = {"p": (0, 0, 0), "i": (-90, -90, -90), "pi": (-85, -30, -8), "pd": (5, 35, 80), "pdf": (5, 30, 72)}
_PHASES |= {"pid": (-80, 10, 75), "pidf": (-80, 5, 70)}
# The integral time is so many derivative times.
_INTEGRAL_TIMES = 4.0
# The filter is the first of these fractions of the derivative time, or the second beyond a lead of so many degrees.
_FILTERS = (0.1, 0.02)
_MUCH_LEAD = 45.0
# A plant that starts with more lag than is best gets its crossover where it has so many degrees more.
_FELT = 10.0
# The peak of the sensitivity should stay below this. A small phase margin PM itself makes it 1 / (2 sin(PM / 2)), and
# then allows that times the second figure.
_SENSITIVITY = 2.0
_OVER_MARGINS_PEAK = 1.3
# A grid underestimates a peak, so the search aims at this fraction of the limit.
_GRID_ALLOWANCE = 0.98
# A peak that exceeds its limit by this factor deserves a warning.
_FRAGILE = 1.5
# Of so many crossovers the best few are tried.
_CANDIDATES = 120
_TRIED = 25
# At most so many loops of the usual shape are verified, and so many from the search.
_USUAL_CHECKS = 30
_SEARCH_CHECKS = 8
# A margin within so many degrees of the target has met it.
_MET = 0.5


@readable(
    "Details of the PID design",
    Stable="whether the loop is stable",
    CrossoverFrequency="in rad/s",
    PhaseMargin="in degrees",
    Kp="proportional gain",
    Ki="integral gain",
    Kd="derivative gain",
    Tf="its filter's time constant",
)
class PidInfo(NamedTuple):
    Stable: bool | None
    CrossoverFrequency: float
    PhaseMargin: float
    Kp: float
    Ki: float
    Kd: float
    Tf: float


@not_a_matrix("C = pidtune(...).C")
@prints_its_report
class PidTuning(NamedTuple):
    C: PidController
    info: PidInfo

    def _report(self) -> Report:
        formula, *_ = self.C._lines()
        stable, crossover, margin, *_ = self.info
        remarks = [f"The phase margin is {margin:.3g} degrees, at the crossover frequency {crossover:.4g} rad/s."]
        if np.isnan(crossover):
            remarks = ["The loop's gain never crosses 1."]
        remarks.append("The loop is stable." if stable else "Data cannot show whether the loop is stable.")
        return Report("PID design", fields_of(self, C=formula), remarks)


@on_nominal
@takes_pairs()
def pidtune(
    sys: System,
    kind: str | System = "pi",
    wc: float | None = None,
    *,
    PhaseMargin: float = 60,
    display: bool | None = None,
) -> PidTuning:
    """Tune a PID controller for a plant with one input and one output.

    Call it as::

        C, info = pidtune(sys, "pi")
        C, info = pidtune(sys, "pidf", wc, PhaseMargin=45)
        C, info = pidtune(sys, C0)  # of the same form as the controller C0

    The controller is for the negative feedback loop ``feedback(C * sys, 1)``, which is verified to be stable. Without
    `wc`, the crossover frequency is chosen from the phase lag of the plant, and so that the peak of the sensitivity
    stays below 2. If the usual ratios between the gains cannot achieve that, other ratios are searched.

    A warning says if the phase margin is not reached, or if the sensitivity has a high peak. If no stable loop is
    found, `DesignError` is raised.

    :param sys: The plant, which may have delays. For data from `frd`, the stability of the loop is assumed and not
        checked.
    :param kind: The terms of the controller: ``"p"``, ``"i"``, ``"pi"``, ``"pd"``, ``"pdf"``, ``"pid"`` or ``"pidf"``,
        where f adds a filter to the derivative. Or pass a controller from `pid` or `pidstd`, and the result has the
        same terms, form, discrete formulas and names.
    :param wc: The crossover frequency in rad/s, at which the loop gain is 1. A higher one gives a faster loop.
    :param PhaseMargin: The phase margin to aim for, in degrees. The result may have more.
    :param display: True prints each controller that is checked, and False prints nothing. By default, only a long
        search reports its progress.
    :returns: ``C``, the controller, with the attributes ``Kp``, ``Ki``, ``Kd`` and ``Tf``. ``info``, with the least
        ``PhaseMargin`` of the loop in degrees, its ``CrossoverFrequency`` in rad/s, whether the loop is ``Stable``, and
        the gains.

    >>> C, info = pidtune(tf(1, [4, 1], InputDelay=2.5), "pi")
    >>> info.Stable, round(info.PhaseMargin)
    (True, 60)
    """
    G = sys if isinstance(sys, FrequencyResponse) else as_model_with_delays(sys)
    require_siso(G)
    template = None
    if is_system(kind):
        template = _checked_template(kind, G.Ts)
        kind = template._gains.parallel().kind
    kind = as_choice(kind, "kind", list(_PHASES))
    target = as_positive(PhaseMargin, "PhaseMargin")
    if target >= 180 or G.Ts < 0:
        raise DrcValueError("PhaseMargin must be below 180 degrees" if G.Ts >= 0 else "sys needs a known sample time")
    if wc is not None and as_positive(wc, "wc") >= nyquist_frequency(G):
        raise DrcValueError(f"wc must be below the Nyquist frequency, {nyquist_frequency(G):.4g} rad/s")
    wc = None if wc is None else float(wc)
    _require_controllable(G, kind)
    peak_limit = max(_SENSITIVITY, _OVER_MARGINS_PEAK / (2 * np.sin(np.radians(target) / 2)))
    designs = _designs(G, kind, wc, target, peak_limit, Progress.of_analysis(display))
    if not designs:
        where = "" if wc is None else f" with the crossover at {wc:g} rad/s"
        raise DesignError(
            f"no {kind.upper()} controller was found that stabilises the loop{where}; try another kind of controller "
            "or another crossover frequency wc, or tune one with hinfstruct"
        )
    best = min(designs, key=lambda design: (max(design.peak, peak_limit), design.shortfall(target)))
    if best.shortfall(target):
        warn(
            f"the phase margin is {best.info.PhaseMargin:.3g} degrees, not {target:g}; try another kind of controller, "
            'such as "pidf", or another crossover frequency wc'
        )
    elif best.peak > _FRAGILE * peak_limit:
        warn(
            f"the loop is fragile, since its sensitivity peaks at {best.peak:.3g}: a small error in the model can make "
            "it unstable. Try another kind of controller, or another crossover frequency wc"
        )
    C = best.C if template is None else _in_form_of(template, best.C)
    return PidTuning(C, best.info._replace(Kp=C.Kp, Tf=C.Tf))


def _require_controllable(G: Drawable, kind: str) -> None:
    if not freqresp(G, _grid(G)).any():
        raise DrcValueError("the gain of sys is zero at every frequency, so no controller can act on it")
    if kind in ("i", "pi") and not isinstance(G, FrequencyResponse) and dcgain(G) == 0:
        raise DesignError(
            f"no {kind.upper()} controller stabilises the loop, since the DC gain of sys is zero and its zero would "
            'cancel the integrator; try a kind without integral action, such as "p" or "pdf"'
        )


def _checked_template(controller: System, Ts: float) -> PidController:
    if isinstance(controller, Generalized):
        raise DrcTypeError(
            'a tunable block is no template for pidtune; pass a kind such as "pidf", or tune the block with hinfstruct'
        )
    template = controller if isinstance(controller, PidController) else pid(cast(LTI, controller))
    if not template._is_static:
        common_sample_time([template.Ts, Ts])
    # The search uses forward formulas. Others shift Kp and Tf, so the controller must have those terms.
    kind = template._gains.parallel().kind
    integral, derivative = template._formulas
    if kind == "i" and integral != FORWARD_EULER:
        raise DrcValueError("a template with an IFormula other than ForwardEuler needs a gain Kp")
    if kind in ("pd", "pid") and derivative != FORWARD_EULER:
        raise DrcValueError("a template with a DFormula other than ForwardEuler needs a filter, as in Tf=1 or N=10")
    return template


def _in_form_of(template: PidController, C: PidController) -> PidController:
    integral, derivative = template._formulas if C.Ts else Formulas()
    C = pid(C, IFormula=integral.name, DFormula=derivative.name)
    if isinstance(template._gains, StandardGains):
        try:
            C = pidstd(C)
        except DrcValueError as error:
            warn(f"C is returned in the parallel form, since {error}")
    return C._relabelled(template._labels._replace(Ts=C.Ts))


class _Tuning(NamedTuple):
    C: PidController
    info: PidInfo
    peak: float  # of the sensitivity

    def shortfall(self, target: float) -> float:
        return max(target - _MET - abs(self.info.PhaseMargin), 0)


def _designs(
    G: Drawable, kind: str, wc: float | None, target: float, peak_limit: float, progress: Progress
) -> list[_Tuning]:
    """Stable loops, up to the first that meets both demands."""
    usual = np.array([_usual_gains(G, kind, w, sign, target) for w, sign in _crossovers(G, kind, target, wc)])
    contour = None if isinstance(G, FrequencyResponse) else NyquistContour(G, progress)
    if contour and wc is None:  # the search will do better than those that already fail on a grid
        usual = usual[contour.sensitivity_peaks(usual) <= peak_limit]
        usual = usual[contour.phase_margins(usual) >= target - 2 * _MET]
    designs = []
    for design in _verified(G, usual[:_USUAL_CHECKS], progress):
        if design.peak <= peak_limit and not design.shortfall(target):
            return [design]
        designs.append(design)
    if contour and (wc is None or not designs):
        found = proposals(contour, kind, wc, target, _GRID_ALLOWANCE * peak_limit)
        designs += islice(_verified(G, found[:_SEARCH_CHECKS], progress), 1)
    return designs


def _verified(G: Drawable, candidates: Array, progress: Progress) -> Iterator[_Tuning]:
    """Those that give a stable loop, with its exact figures."""
    for Kp, Ki, Kd, Tf in candidates.tolist():
        C = pid(Kp, Ki, Kd, Tf, G.Ts)
        progress.status(f"checking {brief(C)}")
        L = C * G
        if not (isinstance(L, FrequencyResponse) or _closes_stably(L)):
            continue
        margins = allmargin(L)
        crossovers = zip(margins.PMFrequency.tolist(), margins.PhaseMargin.tolist())
        w, margin = min(crossovers, key=lambda crossover: abs(crossover[1]), default=(np.nan, np.inf))
        peak = getPeakGain(feedback(1, L)).peak
        yield _Tuning(C, PidInfo(margins.Stable, w, margin, Kp, Ki, Kd, Tf), peak)


def _closes_stably(L: Model) -> bool:
    try:
        return isstable(feedback(L))
    except DrcValueError:  # the loop is ill posed, or so near to that that its stability cannot be decided
        return False


def _grid(G: Drawable) -> Array:
    if isinstance(G, FrequencyResponse):
        return G.Frequency[G.Frequency > 0]
    corners = corners_of(G)
    top = min(30 * corners.max(), 0.9 * nyquist_frequency(G))
    return np.geomspace(min(corners.min(), top) / 100, top, 10 * _CANDIDATES)


def _crossovers(G: Drawable, kind: str, target: float, wc: float | None) -> Iterator[tuple[float, int]]:
    """With the sign of the gains. Those come first where the margin can be had, and the nearest to the ideal one."""
    grid = _grid(G)
    if wc is not None:
        yield from (
            (float(wc), sign)
            for sign in sorted((1, -1), key=lambda sign: -(sign * freqresp(G, grid[:1]).item() * 1j**0.5).real)
        )
        return
    w, (_, best, most), ranked = grid[:: max(len(grid) // _CANDIDATES, 1)], _PHASES[kind], []
    own = abs(shaping_roots(G)) if not isinstance(G, FrequencyResponse) else w[-1:]
    # Where the plant never lags enough, twice its fastest corner is as good a choice as any.
    otherwise = 2 * own.max() if len(own) else 0.1 / (G.Ts or 0.1)
    for sign in (1, -1):
        phase = bode_data(sign * G, w).phase[0, 0]
        needed = target - 180 - (phase - 360 * np.ceil((phase[0] - 45) / 360))
        lagging = w[needed >= max(best, needed[0] + _FELT)]
        ideal = lagging[0] if len(lagging) else otherwise
        distance = abs(np.log(w / ideal)) + np.maximum(needed - most, 0) / 5
        order = np.argsort(distance)
        ranked += [(distance[k], w[k], sign) for k in np.append(order[:_TRIED:2], order[_TRIED::8])]
    yield from ((float(frequency), sign) for _, frequency, sign in sorted(ranked))


def _usual_gains(G: Drawable, kind: str, w: float, sign: int, target: float) -> Array:
    """Kp, Ki, Kd and Tf for the crossover w."""
    value, Ts = sign * freqresp(G, [w]).item(), G.Ts
    s = np.array([(np.exp(1j * w * Ts) - 1) / Ts if Ts else 1j * w])
    least, _, most = _PHASES[kind]
    needed = np.clip((target - 180 - np.degrees(np.angle(value)) + 180) % 360 - 180, least, most)
    fraction = _FILTERS[1] if needed > _MUCH_LEAD else _FILTERS[0]

    def shapes(times: Array) -> Array:
        absent = np.zeros(len(times))
        Kp = absent + 1 if "p" in kind else absent
        Kd = times if "d" in kind else absent
        Tf = np.maximum(fraction * times, Ts) if "f" in kind else absent
        integral_times = _INTEGRAL_TIMES * times if "d" in kind else times
        Ki = 1 / integral_times if "i" in kind else absent
        return np.transpose([Kp, Ki, Kd, Tf])

    times = np.geomspace(1e-3, fraction**-0.5 if "f" in kind else 1e3, 4000) / w
    phases = np.maximum.accumulate(np.degrees(np.angle(controller_values(shapes(times), s)[:, 0])))
    shape = shapes(np.interp([needed], phases, times))
    gain = sign / abs(controller_values(shape, s).item() * value)
    return shape[0] * [gain, gain, gain, 1]
