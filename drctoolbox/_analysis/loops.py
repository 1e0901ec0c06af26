"""The sensitivities of a loop."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import on_nominal
from .._delays.model import Delayed
from .._interface.display import Report, fields_of, prints_its_report
from .._interface.errors import DrcValueError
from .._interface.inputs import shape_text
from .._interface.types import System
from .._linalg.arrays import Array
from .._linalg.realization import are_stable
from .._models.algebra import algebra_of
from .._models.connections import feedback
from .._models.convert import as_state_space
from .._models.lti import StateSpace
from .poles import isstable

# Each sample of a discrete delay adds a pole. Beyond so many, finding them would take seconds.
_MAX_LISTED_SAMPLES = 1000


@prints_its_report
class LoopSens(NamedTuple):
    """At the plant's input (i) and output (o): sensitivity S, its complement T and the loop L."""

    Si: StateSpace
    Ti: StateSpace
    Li: StateSpace
    So: StateSpace
    To: StateSpace
    Lo: StateSpace
    PSi: StateSpace
    CSo: StateSpace
    Poles: Array
    Stable: bool | None

    def _report(self) -> Report:
        meanings = {"S": "sensitivity", "T": "complementary sensitivity", "L": "open loop"}
        fields = [
            [f"{letter}i, {letter}o", meaning, "at the plant's input, and at its output"]
            for letter, meaning in meanings.items()
        ]
        fields += fields_of(self, PSi="P Si", CSo="C So")
        if len(self.Poles):  # with data or delays none are listed
            fields += fields_of(self, Poles="closed-loop poles")
        fields += fields_of(self, Stable="whether it is stable")
        return Report("Transfer functions of the loop", fields)


def loopsens(P: System, C: System) -> LoopSens:
    """Compute the sensitivity functions of the loop of a plant P and a controller C under negative feedback.

    Call it as::

        loops = loopsens(P, C)

    The fields have MATLAB's names, in which i stands for the plant's input and o for its output. With one channel, the
    two are the same.

    :param P: The plant.
    :param C: The controller, for the feedback u = -C y.
    :returns: The sensitivities ``Si = (I + C P)^-1`` and ``So = (I + P C)^-1``. The complementary sensitivities
        ``Ti = I - Si`` and ``To = I - So``. The open loops ``Li = C P`` and ``Lo = P C``. The products ``PSi = P Si``
        and ``CSo = C So``. ``Poles``, the closed-loop poles, which is empty with a continuous delay or a delay of more
        than 1000 samples. ``Stable``, whether the loop is internally stable. For an uncertain model that refers to the
        nominal loop, and for `frd` data it is None.

    >>> loopsens(tf(1, [1, -1]), 3).Stable
    True
    """
    plant, controller = (algebra_of(G).realized(G, name) for G, name in ((P, "P"), (C, "C")))
    if controller.shape != plant.shape[::-1]:
        raise DrcValueError(f"C must be {plant.shape[1]}x{plant.shape[0]} to fit P, but is {shape_text(controller)}")
    Li = controller @ plant
    Lo = plant @ controller
    Si, Ti = feedback(np.eye(Li.shape[0]), Li), feedback(Li)
    So, To = feedback(np.eye(Lo.shape[0]), Lo), feedback(Lo)
    PSi = feedback(plant, controller)
    CSo = feedback(controller, plant)
    poles, is_stable = _poles_and_stability(PSi)
    # The fields are declared for the usual case. With data, delays or uncertain blocks, they are models of that kind.
    Si, Ti, Li, So, To, Lo, PSi, CSo = cast(tuple[StateSpace, ...], (Si, Ti, Li, So, To, Lo, PSi, CSo))
    return LoopSens(Si, Ti, Li, So, To, Lo, PSi, CSo, poles, is_stable)


def _poles_and_stability(closed: System) -> tuple[Array, bool | None]:
    if isinstance(closed, FrequencyResponse):
        return np.zeros(0), None
    if isinstance(closed, Delayed):
        is_listed = closed.Ts != 0 and closed._lengths.sum() <= _MAX_LISTED_SAMPLES
        poles = np.linalg.eigvals(as_state_space(closed).A) if is_listed else np.zeros(0)
        return poles, isstable(closed)
    nominal = on_nominal(as_state_space)(closed)
    poles = np.linalg.eigvals(nominal.A)
    return poles, are_stable(poles, nominal.Ts != 0)
