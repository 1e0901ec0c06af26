"""A user's generalized plant with its checked partition."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..._interface.errors import DrcTypeError, DrcValueError
from ..._interface.inputs import as_count
from ..._models.convert import as_state_space
from ..._models.lti import StateSpace


class Problem(NamedTuple):
    model: StateSpace
    nmeas: int
    ncon: int

    @classmethod
    def checked(cls, P: Any, nmeas: Any, ncon: Any) -> Problem:
        model = as_state_space(P, "P")
        if nmeas is None and ncon is None and model._labels.partition:
            nmeas, ncon = model._labels.partition
        if nmeas is None or ncon is None:
            raise DrcTypeError(
                "nmeas and ncon are needed: the numbers of measurements and of controls, which are the last outputs "
                "and inputs of P. They can be left out only together, and only if P comes from augw"
            )
        problem = cls(model, as_count(nmeas, "nmeas", 1), as_count(ncon, "ncon", 1))
        for name, count, total, side, left in (
            ("nmeas", problem.nmeas, model.shape[0], "output", "performance output z"),
            ("ncon", problem.ncon, model.shape[1], "input", "disturbance w"),
        ):
            if count >= total:
                signals = side if total == 1 else f"{side}s"
                raise DrcValueError(
                    f"{name} = {count} leaves no {left}: P has {total} {signals}. P must be the generalised plant, "
                    "with the inputs [w; u] and the outputs [z; y]"
                )
        return problem

    @property
    def discrete(self) -> bool:
        return self.model.Ts != 0

    @property
    def nw(self) -> int:
        return self.model.shape[1] - self.ncon

    @property
    def nz(self) -> int:
        return self.model.shape[0] - self.nmeas
