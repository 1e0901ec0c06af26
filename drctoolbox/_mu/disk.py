"""diskmargin (Seiler, Packard and Gahinet, An introduction to disk margins, 2020)."""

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
from .._models.connections import assembled, feedback
from .._models.constructors import transfer_function
from .._models.convert import as_state_space, is_system
from .._models.labels import unnamed
from .._models.lti import Model, StateSpace
from .covering import Axis
from .local_search import Perturbation
from .loop import APART, in_rad_per_s, on_axis
from .lower import attained, through
from .margins import REASON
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
_ONE = 1 - 1e-12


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
    """``(DM, MM)``: how much gain and phase may vary together in the negative feedback loop around L.

    The loop stays stable with any factor ``(1 + (1 - skew) d / 2) / (1 - (1 + skew) d / 2)`` whose ``|d|`` is below the
    disk margin. ``diskmargin(P, C)`` puts such factors at both the inputs and the outputs of the plant. Data from `frd`
    cannot show whether the loop is stable, so that is taken for granted.

    :param L: The open loop; or the plant.
    :param rest: The controller, if the first is a plant; and the skew.
    :param skew: 0, the default, weighs an increase and a decrease of the gain alike.
    :returns: ``DM``, for one loop at a time, a list if there are several; and ``MM``, for all at once. Each has the
        ranges ``GainMargin`` and ``PhaseMargin`` (degrees); ``DiskMargin``, which is its proven ``LowerBound``; and
        the ``WorstPerturbation``, a factor of the size ``UpperBound`` that makes the loop oscillate at ``Frequency``.
        An unstable loop has the margin 0.

    >>> DM, MM = diskmargin(tf(25, [1, 10, 10, 10]))
    >>> round(DM.DiskMargin, 4), DM.GainMargin.round(2)
    (0.4581, array([0.63, 1.59]))
    """
    loop, others = _operand(L, "L"), list(rest)
    if 0 in loop.shape:
        raise DrcValueError(f"L is empty ({shape_text(loop)}), so there is no loop that could have a margin")
    if others and (is_system(others[0]) or as_array(others[0], "skew").size > 1):
        C = _operand(others.pop(0), "C")
        if C.shape != loop.shape[::-1]:
            raise DrcValueError(f"C must be {loop.shape[1]}x{loop.shape[0]} to fit the plant, but is {shape_text(C)}")
        loop = _broken_at_both_ends(loop, C)
    if len(others) + (skew is not None) > 1 or loop.shape[0] != loop.shape[1]:
        raise DrcValueError("diskmargin takes a square loop, or a plant and a controller, and then one skew")
    skew, count = as_scalar(others[0] if others else skew or 0, "skew"), loop.shape[0]
    M = _shifted_sensitivity(_realized(loop, "L"), skew)
    if isinstance(M, FrequencyResponse) or isstable(M):
        single = [_margin(M[k, k], skew) for k in range(count)]
        together = _margin(M, skew) if count > 1 else single[0]
    else:
        together = DiskMargin(np.ones(2), np.zeros(2), 0.0, 0.0, 0.0, np.nan, None)
        single = [together] * count
    return DiskMargins(single if count > 1 else together, together)


def _operand(value: object, name: str) -> Model:
    return value if isinstance(value, FrequencyResponse) else as_model_with_delays(value, name)


def _realized(model: Model, name: str) -> Model:
    return model if isinstance(model, (Delayed, FrequencyResponse)) else as_state_space(model, name)


def _shifted_sensitivity(L: Model, skew: float) -> Model:
    """S + (skew - 1) / 2, which is the loop that the perturbations d see."""
    I = np.eye(L.shape[0])
    return feedback(I, L) + (skew - 1) / 2 * I


def _broken_at_both_ends(P: Model, C: Model) -> Model:
    """A scalar factor commutes with the perturbations, so an ideal derivative can move from C into the plant."""
    lead = transfer_function([1, 1], 1)
    for _ in range(_MAX_DERIVATIVES):
        if not (C._is_proper or C.Ts):
            P, C = P * lead, C / lead
    p, m = P.shape
    return _operand(assembled([[np.zeros((m, m)), _realized(C, "C")], [-_realized(P, "L"), np.zeros((p, p))]]), "L")


def _of_data(M: FrequencyResponse, skew: float) -> DiskMargin:
    values = np.moveaxis(M.ResponseData, -1, 0)
    if M.shape == (1, 1):
        mu = abs(values[:, 0, 0])
    else:
        mu = mu_bounds(values, complex_scalars(M.shape[0]), LMI_GAP).least ** 0.5
    k = int(mu.argmax())
    return _at_peak(values[k], float(M.Frequency[k]), float(mu[k]), skew, M.Ts)


def _with_delays(M: Delayed, skew: float) -> DiskMargin:
    count = M.shape[0]
    tolerance = _PROVEN_BY_LMI if count > 2 else PROVEN
    peak = peak_of(M._equations, mu_bounds_in if count > 1 else gain_bounds, tolerance)
    margin = _at_peak(peak.response, peak.frequency, peak.bound, skew, M.Ts)
    bounds = f"the disk margin lies between {margin.LowerBound:.4g} and {margin.UpperBound:.4g}"
    if peak.bound > peak.value * (1 + tolerance + LOOSE):
        warn(
            f"{bounds}: the loop's gain does not roll off while the delays keep it swinging. "
            "Give the controller a filter, or the plant a lag"
        )
    elif relative_gap(margin.LowerBound, margin.UpperBound) > APART:
        warn(f"{bounds}. {REASON}")
    return margin


def _at_peak(value: Array, frequency: float, mu: float, skew: float, Ts: float) -> DiskMargin:
    """From a bound on mu at all frequencies, and the value of M at the worst one."""
    M, structure = value[None], complex_scalars(len(value))
    w = mu_bounds(M, structure, _CRITICAL_GAP).critical
    found = attained(M, structure, through(structure, (M @ w[..., None])[..., 0], mu * w), np.array([mu]))
    lower = 1 / mu if mu else np.inf
    if not found.value[0]:
        return DiskMargin(*_ranges(lower, skew), lower, lower, np.inf, frequency, None)
    upper = 1 / float(found.value[0])
    point = np.tan(min(frequency * abs(Ts), np.pi) / 2) if Ts else frequency
    worst = _factor(Perturbation(1 / upper, point, [block[0] for block in found.blocks]), upper, skew, Ts)
    return DiskMargin(*_ranges(lower, skew), lower, lower, max(upper, lower), frequency, worst)


def _margin(M: Model, skew: float) -> DiskMargin:
    """M is stable, and is the loop that the perturbations d see."""
    if isinstance(M, FrequencyResponse):
        return _of_data(M, skew)
    if isinstance(M, Delayed):
        return _with_delays(M, skew)
    margin = _of_rational(as_state_space(M), skew)
    if relative_gap(margin.LowerBound, margin.UpperBound) > APART:
        warn(f"the disk margin lies between {margin.LowerBound:.4g} and {margin.UpperBound:.4g}. {REASON}")
    return margin


def proven_disk_margin(L: StateSpace) -> float:
    """For all loops at once, with the skew 0. It is the lower bound alone, so a wide gap gets no warning."""
    M = as_state_space(_shifted_sensitivity(L, 0.0))
    return _of_rational(M, 0.0).DiskMargin if isstable(M) else 0.0


def _of_rational(M: StateSpace, skew: float) -> DiskMargin:
    axis, structure = Axis(on_axis(M._matrices, M.Ts)), complex_scalars(M.shape[0])
    if M.shape == (1, 1):
        mu, frequency = hinfnorm(M)
        angle = frequency * abs(M.Ts) / 2
        frequency = (np.tan(angle) if angle < 1.57079632 else np.inf) if M.Ts else frequency
        perturbation = Perturbation(mu, frequency, [np.exp(-1j * np.angle(axis(np.array([frequency]))[0]))])
    else:
        mu, perturbation = mu_peak(axis, structure)
    lower, upper = (1 / value if value else np.inf for value in (mu, perturbation.value))
    worst = _factor(perturbation, upper, skew, M.Ts) if perturbation.value else None
    return DiskMargin(*_ranges(lower, skew), lower, lower, upper, in_rad_per_s(perturbation.frequency, M.Ts), worst)


def _ranges(size: float, skew: float) -> tuple[Array, Array]:
    """Where the disk of factors meets the real axis, and the unit circle. The gain's range ends at 0 or infinity."""
    a, b, size = (1 - skew) / 2, (1 + skew) / 2, min(size, 1e100)
    low = (1 - a * size) / (1 + b * size) if b * size > -1 and a * size < _ONE else 0.0
    high = (1 + a * size) / (1 - b * size) if b * size < _ONE else np.inf
    # |f - 1| = size |a + b f| on the unit circle
    divisor = 2 + 2 * size**2 * a * b
    cosine = (2 - size**2 * (a * a + b * b)) / divisor if divisor > 0 else -1.0
    return np.array([low, high]), np.degrees(np.arccos(np.clip(cosine, -1, 1))) * np.array([-1, 1])


def _factor(perturbation: Perturbation, size: float, skew: float, Ts: float) -> StateSpace | None:
    """1 + d / (1 - (1 + skew) d / 2). None where that is infinite."""
    d = stacked(*(all_pass(size * own, perturbation.frequency, Ts != 0) for own in perturbation.blocks))
    I = np.eye(len(d.D))
    try:
        change = as_state_space(feedback(StateSpace(d, unnamed(Ts, I.shape)), (1 + skew) / 2 * I, +1))
    except DrcValueError:
        return None
    return StateSpace(total(change._matrices, static(I)), change._labels)
