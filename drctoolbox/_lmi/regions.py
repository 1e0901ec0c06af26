"""Regions for the closed loop's poles (Chilali and Gahinet, 1996), with the Lyapunov matrix of the cost.

    |s| <= r        [ P         ]           Re s <= -a      -A - A' - 2 a P >= 0
                    [ A / r   P ] >= 0

    damping >= cos t        [ -sin t (A + A')                   ]
                            [  cos t (A - A')   -sin t (A + A') ] >= 0

In discrete time a decay rate a is the disc of radius exp(-a Ts). The other two regions are not convex there, so
only the tuner takes them. A discrete pole z counts as s = log(z) / Ts.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_fraction, as_positive
from .._linalg.arrays import EPS, Array
from .change_of_variables import ClosedLoop
from .solver import Program, lower_blocks

# The LMIs ask for this fraction more than the user, so that the solver's residuals leave the poles inside.
_MARGIN = 1e-4
# Keeps the damping of a pole at s = 0 from being 0 / 0.
_TINY = 1e-300
_BOUNDS = ("max_frequency", "min_decay", "min_damping")


class Region(NamedTuple):
    period: float  # 0 in continuous time
    max_frequency: float = np.inf
    min_decay: float = 0.0
    min_damping: float = 0.0

    @classmethod
    def checked(cls, bounds: Mapping[str, float] | None, Ts: float) -> Region | None:
        if bounds is None:
            return None
        if not isinstance(bounds, Mapping):
            raise DrcTypeError(f"region must be a dict such as dict(max_frequency=100), but is {bounds!r}")
        for name in bounds:
            if name not in _BOUNDS:
                raise DrcValueError(f"region has no bound {name!r}; its bounds are {', '.join(_BOUNDS)}")
        values = {name: as_positive(x, name, allow_zero=name != "max_frequency") for name, x in bounds.items()}
        region = cls(abs(Ts), **values)
        if region.min_damping:
            as_fraction(region.min_damping, "min_damping")
        if region.min_decay >= region.max_frequency:
            raise DrcValueError("the region is empty: min_decay must be below max_frequency")
        if np.exp(-region.min_decay * region.period) < EPS:
            raise DrcValueError("min_decay is so large that only poles at z = 0 would meet it")
        unconstrained = cls(abs(Ts))
        return None if region == unconstrained else region

    @property
    def is_convex(self) -> bool:
        return not self.period or (self.max_frequency == np.inf and not self.min_damping)

    @property
    def asked(self) -> dict[str, float]:
        """The bounds that constrain anything."""
        return {name: getattr(self, name) for name in _BOUNDS if 0 < getattr(self, name) < np.inf}

    def continuous(self, poles: Array) -> Array:
        """The poles as values of s. One at z = 0 counts as very fast, but finite."""
        if not self.period:
            return poles
        return np.log(np.where(poles == 0, EPS**2, poles).astype(complex)) / self.period

    def reached(self, poles: Array) -> dict[str, float]:
        """For each bound that is asked, the worst value among these poles."""
        s = self.continuous(poles)
        worst = {
            "max_frequency": abs(s).max(initial=0),
            "min_decay": (-s.real).min(initial=np.inf),
            "min_damping": (-s.real / (abs(s) + _TINY)).min(initial=1),
        }
        return {name: float(worst[name]) for name in self.asked}

    def holds(self, poles: Array) -> bool:
        reached = self.reached(poles)
        return all(
            reached[name] <= bound if name == "max_frequency" else reached[name] >= bound
            for name, bound in self.asked.items()
        )

    def require(self, program: Program, loop: ClosedLoop, rate: float) -> None:
        """Add the region's LMIs. `rate` is the time scale of a continuous loop, which only scales them."""
        P, A = loop.P, loop.A
        decay = self.min_decay * (1 + _MARGIN)
        radius = float(np.exp(-decay * self.period)) if self.period else self.max_frequency * (1 - _MARGIN)
        if radius < np.inf:
            program.require_psd(lower_blocks([P], [A / radius, P]))
        if decay and not self.period:
            program.require_psd((-A - A.T - 2 * decay * P) / max(rate, decay))
        if self.min_damping:
            cos = self.min_damping + _MARGIN * self.min_damping * (1 - self.min_damping)
            sin = (1 - cos**2) ** 0.5
            diagonal = -(A + A.T) * (sin / rate)
            program.require_psd(lower_blocks([diagonal], [(A - A.T) * (cos / rate), diagonal]))
