"""pidtune: a PID controller for a crossover frequency and a phase margin.

The controller's phase at the crossover fixes its shape, and its gain there the rest. A PID has an integral time of
four derivative times, and a filter of a tenth of one (Astrom and Hagglund, PID Controllers, 1995, section 4.4).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._analysis.diagrams import bode_data
from .._analysis.frequency import freqresp
from .._analysis.grids import Drawable, features, nyquist_frequency
from .._analysis.margins import allmargin
from .._blocks.delay import is_delayed
from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import on_nominal
from .._interface.display import readable
from .._interface.errors import DesignError, DrcValueError, warn
from .._interface.inputs import as_choice, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.types import System
from .._linalg.arrays import Array
from .._models.catalogue import pid
from .._models.convert import as_model, require_siso
from .._models.lti import TransferFunction

# Per kind, the controller's phase in degrees: the least, that at which it is best used, and the most.
_PHASES = {"p": (0, 0, 0), "i": (-90, -90, -90), "pi": (-85, -30, -8), "pd": (5, 35, 80), "pdf": (5, 30, 72)}
_PHASES |= {"pid": (-80, 10, 75), "pidf": (-80, 5, 70)}
# Beyond a lead of so many degrees, the filter must be the faster one.
_INTEGRAL_TIMES, _FILTERS, _MUCH_LEAD = 4.0, (0.1, 0.02), 45.0
# A plant that starts with more lag than is best gets its crossover where it has so many degrees more.
_FELT = 10.0
# A crossover that is chosen must keep the peak of the sensitivity below this, if any can.
_SENSITIVITY = 2.0
# Of so many crossovers the best few are tried, and at most so many loops analysed.
_CANDIDATES, _TRIED, _CHECKS = 120, 25, 30
# A margin within so many degrees of the target has met it.
_MET = 0.5


@readable
class PidInfo(NamedTuple):
    Stable: bool | None
    CrossoverFrequency: float
    PhaseMargin: float
    Kp: float
    Ki: float
    Kd: float
    Tf: float


@not_a_matrix("C = pidtune(...).C")
@readable
class PidTuning(NamedTuple):
    C: TransferFunction
    info: PidInfo


@on_nominal
@takes_pairs()
def pidtune(sys: System, kind: str = "pi", wc: float | None = None, *, PhaseMargin: float = 60) -> PidTuning:
    """``(C, info)``: a PID controller for the loop ``feedback(C * sys)``, which is verified to be stable.

    Without `wc`, the crossover is near where the plant's lag suits the kind, and keeps the sensitivity below 2 if it
    can. If the phase margin is out of reach it warns, and if no stable loop is found it raises `DesignError`.

    :param sys: A plant with one input and one output, with or without delays. For data from `frd`, stability is
        taken for granted.
    :param kind: ``"p"``, ``"i"``, ``"pi"``, ``"pd"``, ``"pdf"``, ``"pid"`` or ``"pidf"``; f filters the derivative.
    :param wc: The crossover frequency in rad/s.
    :param PhaseMargin: The least margin to aim for, in degrees.
    :returns: ``C``, as from `pid`; and ``info``, with the loop's own least ``PhaseMargin``, its ``CrossoverFrequency``,
        ``Stable``, and the gains.

    >>> C, info = pidtune(tf(1, [4, 1], InputDelay=2.5), "pi")
    >>> info.Stable, round(info.PhaseMargin)
    (True, 60)
    """
    G = sys if is_delayed(sys) or isinstance(sys, FrequencyResponse) else as_model(sys)
    require_siso(G)
    kind, target = as_choice(kind, "kind", list(_PHASES)), as_positive(PhaseMargin, "PhaseMargin")
    if target >= 180 or G.Ts < 0:
        raise DrcValueError("PhaseMargin must be below 180 degrees" if G.Ts >= 0 else "sys needs a known sample time")
    if wc is not None and as_positive(wc, "wc") >= nyquist_frequency(G):
        raise DrcValueError(f"wc must be below the Nyquist frequency, {nyquist_frequency(G):.4g} rad/s")
    grid, found = _grid(G), list[tuple[float, bool, PidTuning]]()
    values, checks = freqresp(G, grid)[0, 0], 0
    for w, sign in _crossovers(G, kind, target, grid, wc):
        gains = _gains(kind, complex(sign * freqresp(G, [w]).item()), w, target, G.Ts) * [sign, sign, sign, 1]
        C = pid(float(gains[0]), float(gains[1]), float(gains[2]), float(gains[3]), G.Ts)
        peak = abs(1 / (1 + values * freqresp(C, grid)[0, 0])).max()
        if (peak <= _SENSITIVITY or len(found) < 3) and (checks := checks + 1) <= _CHECKS:
            margins = allmargin(C * G)
            if margins.Stable is not False and len(margins.PhaseMargin):
                k = abs(margins.PhaseMargin).argmin()
                info = PidInfo(
                    margins.Stable, float(margins.PMFrequency[k]), float(margins.PhaseMargin[k]), *gains.tolist()
                )
                found.append((max(target - _MET - abs(info.PhaseMargin), 0), peak > _SENSITIVITY, PidTuning(C, info)))
                if found[-1][:2] == (0, False):
                    break
    if not found:
        where = "at any crossover tried" if wc is None else f"with the crossover at {wc:g} rad/s"
        raise DesignError(
            f"no {kind.upper()} controller stabilises the loop {where}; try another kind or wc, or hinfstruct"
        )
    shortfall, _, best = min(found, key=lambda entry: entry[:2])
    if shortfall:
        warn(f"the phase margin is {best.info.PhaseMargin:.3g} degrees, not {target:g}; try another kind or wc")
    return best


def _grid(G: Drawable) -> Array:
    if isinstance(G, FrequencyResponse):
        return G.Frequency[G.Frequency > 0]
    sizes = abs(features(G)) if len(features(G)) else np.ones(1) / (10 * G.Ts or 1)
    top = min(30 * sizes.max(), 0.9 * nyquist_frequency(G))
    return np.geomspace(min(sizes.min(), top) / 100, top, 10 * _CANDIDATES)


def _crossovers(G: Drawable, kind: str, target: float, grid: Array, wc: float | None) -> Iterator[tuple[float, int]]:
    """With the sign of the gains. Those come first where the margin can be had, and the nearest to the ideal one."""
    if wc is not None:
        yield from (
            (float(wc), sign)
            for sign in sorted((1, -1), key=lambda sign: -(sign * freqresp(G, grid[:1]).item() * 1j**0.5).real)
        )
        return
    w, (_, best, most), ranked = grid[:: max(len(grid) // _CANDIDATES, 1)], _PHASES[kind], []
    own = abs(features(G)) if not isinstance(G, FrequencyResponse) else w[-1:]
    for sign in (1, -1):
        phase = bode_data(sign * G, w).phase[0, 0]
        needed = target - 180 - (phase - 360 * np.ceil((phase[0] - 45) / 360))
        # Where the plant never lags enough, twice its fastest corner is as good a choice as any.
        lagging = w[needed >= max(best, needed[0] + _FELT)]
        ideal = lagging[0] if len(lagging) else 2 * own.max() if len(own) else 0.1 / (G.Ts or 0.1)
        distance = abs(np.log(w / ideal)) + np.maximum(needed - most, 0) / 5
        order = np.argsort(distance)
        ranked += [(distance[k], w[k], sign) for k in np.append(order[:_TRIED:2], order[_TRIED::8])]
    yield from ((float(frequency), sign) for _, frequency, sign in sorted(ranked))


def _gains(kind: str, value: complex, w: float, target: float, Ts: float) -> Array:
    """Kp, Ki, Kd and Tf for a plant with this value at the crossover w."""
    s, (least, _, most) = (np.exp(1j * w * Ts) - 1) / Ts if Ts else 1j * w, _PHASES[kind]
    needed = np.clip((target - 180 - np.degrees(np.angle(value)) + 180) % 360 - 180, least, most)

    share = _FILTERS[int(needed > _MUCH_LEAD)]

    def shapes(times: Array) -> tuple[Array, Array]:
        Kd, Tf = times * ("d" in kind), np.maximum(share * times, Ts) * ("f" in kind)
        Ki = ("i" in kind) / times / (_INTEGRAL_TIMES if "d" in kind else 1)
        gains = np.array([0 * times + ("p" in kind), Ki, Kd, Tf])
        return gains, gains[0] + Ki / s + Kd * s / (Tf * s + 1)

    times = np.geomspace(1e-3, share**-0.5 if "f" in kind else 1e3, 4000) / w
    phases = np.maximum.accumulate(np.degrees(np.angle(shapes(times)[1])))
    gains, own = shapes(np.interp([needed], phases, times))
    return gains[:, 0] / np.append(np.full(3, abs(own[0] * value)), 1)
