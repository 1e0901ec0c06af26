"""The gains of a PID controller in its two forms, and how to find them from a transfer function.

    parallel:  Kp + Ki / s + Kd s / (Tf s + 1)
    standard:  Kp (1 + 1 / (Ti s) + Td s / (Td / N s + 1))

See Astrom and Hagglund, PID Controllers, 1995, chapter 3. In discrete time an integrator's formula takes the place
of 1 / s. Each formula is the forward one, Ts / (z - 1), plus a constant. So every discrete controller is one with
forward formulas, whose Kp and Tf are shifted.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import as_choice
from .convert import factored_entries
from .entries import CANCELLATION
from .lti import LTI

# A difference that is smaller than this fraction of its terms is their rounding, and counts as zero.
_ROUNDING = 1e-10


class IntegratorFormula(NamedTuple):
    """Ts / (z - 1) + offset Ts."""

    name: str
    offset: float
    text: str


FORWARD_EULER = IntegratorFormula("ForwardEuler", 0.0, "Ts / (z - 1)")
FORMULAS = (
    FORWARD_EULER,
    IntegratorFormula("BackwardEuler", 1.0, "Ts z / (z - 1)"),
    IntegratorFormula("Trapezoidal", 0.5, "Ts (z + 1) / (2 (z - 1))"),
)


class Formulas(NamedTuple):
    """Those of the integral term, and of the derivative's filter."""

    integral: IntegratorFormula = FORWARD_EULER
    derivative: IntegratorFormula = FORWARD_EULER

    def changed_to(self, IFormula: str | None, DFormula: str | None) -> Formulas:
        integral = self.integral if IFormula is None else _formula(IFormula, "IFormula")
        derivative = self.derivative if DFormula is None else _formula(DFormula, "DFormula")
        return Formulas(integral, derivative)


def _formula(given: str, name: str) -> IntegratorFormula:
    known = {formula.name.lower(): formula for formula in FORMULAS}
    return known[as_choice(given, name, list(known))]


class _NoStandardFormError(DrcValueError, AttributeError):
    pass


class ParallelGains(NamedTuple):
    Kp: float
    Ki: float
    Kd: float
    Tf: float

    @property
    def kind(self) -> str:
        """The letters of its terms, as `pidtune` takes them. I stands alone, but D always comes with P."""
        if self.Ki and not (self.Kp or self.Kd):
            return "i"
        letters = "pi" if self.Ki else "p"
        if self.Kd:
            letters += "df" if self.Tf else "d"
        return letters

    def parallel(self) -> ParallelGains:
        return self

    def standard(self) -> StandardGains:
        Kp, Ki, Kd, Tf = self
        if (Ki or Kd) and (Kp == 0 or Ki / Kp < 0 or Kd / Kp < 0):
            raise _NoStandardFormError(
                "the standard form needs a Kp that is not 0 and has the sign of Ki and Kd, but this controller has "
                f"Kp = {Kp:.4g}, Ki = {Ki:.4g} and Kd = {Kd:.4g}; keep it in the parallel form of pid"
            )
        Ti = Kp / Ki if Ki else math.inf
        Td = Kd / Kp if Kd else 0.0
        N = Td / Tf if Td and Tf else math.inf
        return StandardGains(Kp, Ti, Td, N)

    def terms(self, is_discrete: bool) -> tuple[str, list[str]]:
        """The sum in symbols, and the names of the gains in it."""
        terms = []
        names = []
        if self.Kp or not (self.Ki or self.Kd):
            terms.append("Kp")
            names.append("Kp")
        if self.Ki:
            terms.append("Ki I(z)" if is_discrete else "Ki / s")
            names.append("Ki")
        if self.Kd and self.Tf:
            terms.append("Kd / (Tf + D(z))" if is_discrete else "Kd s / (Tf s + 1)")
            names += ["Kd", "Tf"]
        elif self.Kd:
            terms.append("Kd / D(z)" if is_discrete else "Kd s")
            names.append("Kd")
        return " + ".join(terms), names


class StandardGains(NamedTuple):
    Kp: float
    Ti: float
    Td: float
    N: float

    def parallel(self) -> ParallelGains:
        Kp, Ti, Td, N = self
        return ParallelGains(Kp, Kp / Ti + 0.0, Kp * Td + 0.0, Td / N)  # adding 0 turns -0 into 0

    def standard(self) -> StandardGains:
        return self

    def terms(self, is_discrete: bool) -> tuple[str, list[str]]:
        terms = ["1"]
        names = ["Kp"]
        if math.isfinite(self.Ti):
            terms.append("I(z) / Ti" if is_discrete else "1 / (Ti s)")
            names.append("Ti")
        if self.Td and math.isfinite(self.N):
            terms.append("Td / (Td / N + D(z))" if is_discrete else "Td s / (Td / N s + 1)")
            names += ["Td", "N"]
        elif self.Td:
            terms.append("Td / D(z)" if is_discrete else "Td s")
            names.append("Td")
        return f"Kp ({' + '.join(terms)})" if len(terms) > 1 else "Kp", names


Gains: TypeAlias = ParallelGains | StandardGains


def with_other_formulas(gains: ParallelGains, old: Formulas, new: Formulas, Ts: float) -> ParallelGains:
    """The gains that give the same transfer function."""
    Kp, Ki, Kd, Tf = gains
    Kp = _difference(Kp, (new.integral.offset - old.integral.offset) * Ts * Ki)
    if Kd:
        Tf = _difference(Tf, (new.derivative.offset - old.derivative.offset) * Ts)
    if Tf < 0:
        raise DrcValueError(
            f'with DFormula="{new.derivative.name}" this controller would need the negative time constant '
            f'Tf = {Tf:.4g}; use "ForwardEuler"'
        )
    return ParallelGains(Kp, Ki, Kd, Tf)


def forward_gains(model: LTI, name: str = "sys") -> ParallelGains:
    """By partial fractions in s, or in the forward difference (z - 1) / Ts.

    Over the common denominator s (Tf s + 1), the numerator is (Kp Tf + Kd) s^2 + (Kp + Ki Tf) s + Ki.
    """
    Ts = model.Ts
    entry = factored_entries(model, faithful=False)[0][0].cancelled(Ts != 0, CANCELLATION)
    zeros, poles, gain = entry.zeros, entry.poles, entry.gain
    if Ts:
        gain *= Ts ** (len(zeros) - len(poles))
        zeros = (zeros - 1) / Ts
        poles = (poles - 1) / Ts
    if not (poles == 0).any():
        zeros = np.append(zeros, 0)
        poles = np.append(poles, 0)
    lags = poles[poles != 0]
    if len(zeros) > 2 or len(lags) > 1 or len(poles) > len(lags) + 1 or (lags.real > 0).any():
        raise DrcValueError(
            f"{name} is not a PID controller, which has at most two zeros, one integrator and one stable lag"
        )
    Tf = -1 / lags[0].real if len(lags) else 0.0
    numerator = gain * (Tf or 1.0) * np.atleast_1d(np.poly(zeros)).real
    quadratic, linear, Ki = np.pad(numerator, (3 - len(numerator), 0)).tolist()
    Kp = _difference(linear, Ki * Tf)
    Kd = _difference(quadratic, Kp * Tf)
    return ParallelGains(Kp, Ki + 0.0, Kd, float(Tf) if Kd else 0.0)


def _difference(first: float, second: float) -> float:
    difference = float(first - second)
    return difference if abs(difference) > _ROUNDING * abs(first) else 0.0
