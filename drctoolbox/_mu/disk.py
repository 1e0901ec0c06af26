"""`diskmargin` (Seiler, Packard and Gahinet, An introduction to disk margins, 2020).

Each loop gets a factor f = (1 + (1 - skew) d / 2) / (1 - (1 + skew) d / 2), with a complex d. These d see the system

    M = S + (skew - 1) / 2 I,    where S = (I + L)^-1.

So the disk margin is 1 over the peak of mu(M), for a Delta of complex scalars.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.norms import hinfnorm
from .._analysis.poles import isstable
from .._blocks.frd import FrequencyResponse
from .._blocks.interpolation import all_pass
from .._blocks.nominal import on_nominal
from .._delays.frequency.peaks import LOOSE, PROVEN, gain_bounds, peak_of
from .._delays.model import Delayed, as_model_with_delays
from .._interface.display import Report, number_text, prints_its_report, readable
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array, as_scalar, shape_text
from .._interface.progress import relative_gap
from .._interface.types import System
from .._linalg.arrays import Array
from .._linalg.realization import stacked, static, total
from .._models.connections import assemble_blocks, feedback
from .._models.constructors import transfer_function
from .._models.convert import as_state_space, is_system
from .._models.labels import unnamed
from .._models.lti import Model, StateSpace
from .covering import Axis
from .local_search import Perturbation
from .loop import DEFAULT_GAP, in_rad_per_s, on_axis
from .lower import power_iteration, starting_blocks
from .margins import REASON_FOR_GAP
from .on_tubes import LMI_GAP, complex_scalars, mu_bounds_in
from .peaks import mu_peak
from .upper import mu_bounds

# With delays and more than two loops, the peak of mu is proven to this fraction. Each band there costs an LMI.
_PROVEN_BY_LMI = 10 * LMI_GAP
# The search for the worst perturbation starts from the input that the best scaling bounds least, found to this gap.
_CRITICAL_GAP = 1e-6
# A controller may have so many more zeros than poles.
_MAX_DERIVATIVES = 3
# Above this a number is 1 but for rounding.
_NEARLY_ONE = 1 - 1e-12
# Above this, w Ts / 2 is pi / 2 but for rounding, so w is the Nyquist frequency.
_NEARLY_RIGHT_ANGLE = 1.57079632
# An infinite disk counts as one of this size, whose square is still finite.
_LARGEST_DISK = 1e100


@readable(
    "Disk margin",
    DiskMargin="proven size of the disk",
    GainMargin="range of gains, not in dB",
    PhaseMargin="range of phases in degrees",
    Frequency="of the weakest point, in rad/s",
    UpperBound="size of WorstPerturbation",
)
class DiskMargin(NamedTuple):
    GainMargin: Array
    PhaseMargin: Array
    DiskMargin: float
    LowerBound: float
    UpperBound: float
    Frequency: float
    WorstPerturbation: StateSpace | None


@prints_its_report
class DiskMargins(NamedTuple):
    DM: DiskMargin | list[DiskMargin]
    MM: DiskMargin

    def _report(self) -> Report:
        if isinstance(self.DM, list):
            margins = {f"DM[{k}], loop {k} alone": margin for k, margin in enumerate(self.DM)}
            margins["MM, all loops at once"] = self.MM
        else:
            margins = {"DM and MM": self.MM}
        table = [["", "DiskMargin", "GainMargin", "PhaseMargin (deg)", "Frequency (rad/s)"]]
        for name, margin in margins.items():
            gains, phases = (" to ".join(map(number_text, ends)) for ends in (margin.GainMargin, margin.PhaseMargin))
            table.append([name, number_text(margin.DiskMargin), gains, phases, number_text(margin.Frequency)])
        remarks = ["The closed loop is not stable, so it has no margin."] if self.MM.UpperBound == 0 else []
        return Report("Disk margins", remarks=remarks, tables=[table])


@on_nominal
def diskmargin(L: System, *rest: System | float, skew: float | None = None) -> DiskMargins:
    """Compute the disk margins, which say how much the gain and the phase of a loop may change at the same time.

    Call it as::

        DM, MM = diskmargin(L)     # for negative feedback around L
        DM, MM = diskmargin(L, skew)
        DM, MM = diskmargin(P, C)  # with changes at both the inputs and the outputs of P

    The loop stays stable when it is multiplied by any factor ``(1 + (1 - skew) d / 2) / (1 - (1 + skew) d / 2)``, where
    d is a complex number whose size is below the disk margin. An unstable loop has the margin 0. Data from `frd` cannot
    show whether the loop is stable, so for them stability is assumed.

    :param L: The open loop, or the plant if a controller follows.
    :param rest: The controller C, if the first argument is a plant. The skew may follow.
    :param skew: The default, 0, treats an increase and a decrease of the gain alike. A positive value stresses
        increases, and a negative one decreases.
    :returns: ``DM``, the margin for one loop at a time, which is a list if there are several loops. ``MM``, the margin
        for changes in all loops at once. Each has ``DiskMargin``, which equals its proven ``LowerBound``; the range
        ``GainMargin`` of tolerated gains; the range ``PhaseMargin`` in degrees; and ``WorstPerturbation``, a factor of
        the size ``UpperBound`` that makes the loop oscillate at ``Frequency``.

    >>> DM, MM = diskmargin(tf(25, [1, 10, 10, 10]))
    >>> round(DM.DiskMargin, 4), DM.GainMargin.round(2)
    (0.4581, array([0.63, 1.59]))
    """
    loop, skew = _loop_and_skew(L, list(rest), skew)
    count = loop.shape[0]
    M = _shifted_sensitivity(_realize(loop, "L"), skew)
    if isinstance(M, FrequencyResponse) or isstable(M):
        one_at_a_time = [_margin(M[k, k], skew) for k in range(count)]
        all_at_once = _margin(M, skew) if count > 1 else one_at_a_time[0]
    else:
        all_at_once = DiskMargin(
            GainMargin=np.ones(2),
            PhaseMargin=np.zeros(2),
            DiskMargin=0.0,
            LowerBound=0.0,
            UpperBound=0.0,
            Frequency=np.nan,
            WorstPerturbation=None,
        )
        one_at_a_time = [all_at_once] * count
    return DiskMargins(one_at_a_time if count > 1 else all_at_once, all_at_once)


def proven_disk_margin(L: StateSpace) -> float:
    """The margin for all loops at once, with the skew 0. It is the lower bound alone, so a wide gap gets no warning."""
    M = as_state_space(_shifted_sensitivity(L, 0.0))
    return _margin_of_rational(M, 0.0).DiskMargin if isstable(M) else 0.0


def _loop_and_skew(L: System, rest: list[System | float], skew: float | None) -> tuple[Model, float]:
    """Read the arguments (L), (L, skew), (P, C) or (P, C, skew)."""
    loop = _as_operand(L, "L")
    if 0 in loop.shape:
        raise DrcValueError(f"L is empty ({shape_text(loop)}), so there is no loop that could have a margin")
    has_controller = rest and (is_system(rest[0]) or as_array(rest[0], "skew").size > 1)
    if has_controller:
        C = _as_operand(rest[0], "C")
        if C.shape != loop.shape[::-1]:
            raise DrcValueError(f"C must be {loop.shape[1]}x{loop.shape[0]} to fit the plant, but is {shape_text(C)}")
        loop = _break_at_both_ends(loop, C)
        rest = rest[1:]
    has_two_skews = len(rest) > 1 or (rest and skew is not None)
    if has_two_skews or loop.shape[0] != loop.shape[1]:
        raise DrcValueError("diskmargin takes a square loop, or a plant and a controller, and then one skew")
    return loop, as_scalar(rest[0] if rest else skew or 0, "skew")


def _as_operand(value: object, name: str) -> Model:
    return value if isinstance(value, FrequencyResponse) else as_model_with_delays(value, name)


def _realize(model: Model, name: str) -> Model:
    return model if isinstance(model, (Delayed, FrequencyResponse)) else as_state_space(model, name)


def _break_at_both_ends(P: Model, C: Model) -> Model:
    """The loop [0, C; -P, 0], which is open at the plant's inputs and at its outputs.

    A scalar factor commutes with the perturbations, so an ideal derivative can move from C into the plant.
    """
    lead = transfer_function([1, 1], 1)
    for _ in range(_MAX_DERIVATIVES):
        if C._is_proper or C.Ts:
            break
        P = P * lead
        C = C / lead
    p, m = P.shape
    loop = assemble_blocks([[np.zeros((m, m)), _realize(C, "C")], [-_realize(P, "L"), np.zeros((p, p))]])
    return _as_operand(loop, "L")


def _shifted_sensitivity(L: Model, skew: float) -> Model:
    """The system M that the perturbations d see."""
    I = np.eye(L.shape[0])
    return feedback(I, L) + (skew - 1) / 2 * I


def _margin(M: Model, skew: float) -> DiskMargin:
    """The margin for all loops of a stable M at once."""
    if isinstance(M, FrequencyResponse):
        return _margin_of_data(M, skew)
    if isinstance(M, Delayed):
        return _margin_with_delays(M, skew)
    margin = _margin_of_rational(as_state_space(M), skew)
    _warn_of_wide_gap(margin)
    return margin


def _margin_of_rational(M: StateSpace, skew: float) -> DiskMargin:
    axis = Axis(on_axis(M._matrices, M.Ts))
    if M.shape == (1, 1):
        # Here mu is the gain, and the worst d cancels the phase of M.
        mu, point = hinfnorm(M)
        if M.Ts:
            half_angle = point * abs(M.Ts) / 2
            point = np.tan(half_angle) if half_angle < _NEARLY_RIGHT_ANGLE else np.inf
        phase = np.angle(axis(np.array([point]))[0])
        perturbation = Perturbation(mu, point, [np.exp(-1j * phase)])
    else:
        mu, perturbation = mu_peak(axis, complex_scalars(M.shape[0]))
    upper = _reciprocal(perturbation.value)
    worst = _worst_factor(perturbation, upper, skew, M.Ts) if perturbation.value else None
    return _make_margin(_reciprocal(mu), upper, in_rad_per_s(perturbation.frequency, M.Ts), worst, skew)


def _margin_of_data(M: FrequencyResponse, skew: float) -> DiskMargin:
    values = np.moveaxis(M.ResponseData, -1, 0)
    if M.shape == (1, 1):
        mu = abs(values[:, 0, 0])
    else:
        mu = mu_bounds(values, complex_scalars(M.shape[0]), LMI_GAP).least ** 0.5
    k = int(mu.argmax())
    return _margin_at_peak(values[k], float(M.Frequency[k]), float(mu[k]), skew, M.Ts)


def _margin_with_delays(M: Delayed, skew: float) -> DiskMargin:
    count = M.shape[0]
    tolerance = _PROVEN_BY_LMI if count > 2 else PROVEN
    peak = peak_of(M._equations, mu_bounds_in if count > 1 else gain_bounds, tolerance)
    margin = _margin_at_peak(peak.response, peak.frequency, peak.bound, skew, M.Ts)
    if peak.bound > peak.value * (1 + tolerance + LOOSE):
        warn(
            f"{_bounds_text(margin)}: the loop's gain does not roll off while the delays keep it swinging. "
            "Give the controller a filter, or the plant a lag"
        )
    else:
        _warn_of_wide_gap(margin)
    return margin


def _margin_at_peak(value: Array, frequency: float, mu: float, skew: float, Ts: float) -> DiskMargin:
    """The margin from a bound on mu at all frequencies, and from the value of M at the worst one."""
    M = value[None]
    structure = complex_scalars(len(value))
    level = np.array([mu])
    critical = mu_bounds(M, structure, _CRITICAL_GAP).critical
    found = power_iteration(M, structure, starting_blocks(M, structure, critical, level), level)
    lower = _reciprocal(mu)
    if not found.value[0]:
        return _make_margin(lower, np.inf, frequency, None, skew)
    upper = 1 / float(found.value[0])
    point = np.tan(min(frequency * abs(Ts), np.pi) / 2) if Ts else frequency
    perturbation = Perturbation(1 / upper, point, [block[0] for block in found.blocks])
    return _make_margin(lower, max(upper, lower), frequency, _worst_factor(perturbation, upper, skew, Ts), skew)


def _reciprocal(mu: float) -> float:
    return 1 / mu if mu else np.inf


def _warn_of_wide_gap(margin: DiskMargin) -> None:
    if relative_gap(margin.LowerBound, margin.UpperBound) > DEFAULT_GAP:
        warn(f"{_bounds_text(margin)}. {REASON_FOR_GAP}")


def _bounds_text(margin: DiskMargin) -> str:
    return f"the disk margin lies between {margin.LowerBound:.4g} and {margin.UpperBound:.4g}"


def _make_margin(lower: float, upper: float, frequency: float, worst: StateSpace | None, skew: float) -> DiskMargin:
    """The factors (1 + a d) / (1 - b d) with |d| < lower fill a disk, which gives the ranges of gain and phase."""
    a = (1 - skew) / 2
    b = (1 + skew) / 2
    size = min(lower, _LARGEST_DISK)
    return DiskMargin(
        GainMargin=_gain_range(size, a, b),
        PhaseMargin=_phase_range(size, a, b),
        DiskMargin=lower,
        LowerBound=lower,
        UpperBound=upper,
        Frequency=frequency,
        WorstPerturbation=worst,
    )


def _gain_range(size: float, a: float, b: float) -> Array:
    """The disk meets the real axis at d = -size and d = size. The range ends at 0 or at infinity, if it gets there."""
    low = (1 - a * size) / (1 + b * size) if b * size > -1 and a * size < _NEARLY_ONE else 0.0
    high = (1 + a * size) / (1 - b * size) if b * size < _NEARLY_ONE else np.inf
    return np.array([low, high])


def _phase_range(size: float, a: float, b: float) -> Array:
    """The edge of the disk is |f - 1| = size |a + b f|. On the unit circle, that gives the cosine of the phase."""
    divisor = 2 + 2 * size**2 * a * b
    cosine = (2 - size**2 * (a * a + b * b)) / divisor if divisor > 0 else -1.0
    return np.degrees(np.arccos(np.clip(cosine, -1, 1))) * np.array([-1, 1])


def _worst_factor(perturbation: Perturbation, size: float, skew: float, Ts: float) -> StateSpace | None:
    """The system f = 1 + d / (1 - (1 + skew) d / 2), where d is an all-pass. It is None where that is infinite."""
    d = stacked(*(all_pass(size * block, perturbation.frequency, discrete=Ts != 0) for block in perturbation.blocks))
    I = np.eye(len(d.D))
    try:
        change = as_state_space(feedback(StateSpace(d, unnamed(Ts, I.shape)), (1 + skew) / 2 * I, +1))
    except DrcValueError:
        return None
    return StateSpace(total(change._matrices, static(I)), change._labels)
