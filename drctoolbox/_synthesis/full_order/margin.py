"""The disk margin that a printed design shows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..._interface.errors import DrcError
from ..._linalg.realization import product
from ..._models.labels import unnamed
from ..._models.lti import StateSpace
from ..._mu.disk import proven_disk_margin

# A loop with a smaller disk margin is called fragile. It bears less than 2 dB of gain, or 12 degrees of phase.
_FRAGILE = 0.2

_Info = TypeVar("_Info", bound="MarginAtControls")


class _Feedback(NamedTuple):
    K: StateSpace
    plants: Sequence[StateSpace]  # from u to y
    is_nominal: bool
    place: str = "the controls"


class MarginAtControls:
    """Gives an ``info`` the attribute ``disk_margin``, which is computed when it is first read."""

    _feedback: _Feedback | None = None
    _remedy = "ask for more with disk_margin=0.5"  # for a fragile loop

    def _with_feedback(self: _Info, K: StateSpace, plants: Sequence[StateSpace], is_nominal: bool = False) -> _Info:
        self._feedback = _Feedback(K, plants, is_nominal)
        return self

    def _of_blocks(self: _Info) -> _Info:
        """The controller is a set of tunable blocks, whose outputs need not be the plant's inputs."""
        assert self._feedback
        self._feedback = self._feedback._replace(place="the outputs of the tuned blocks")
        return self

    @cached_property
    def disk_margin(self) -> float:
        """At all controls together, as from `diskmargin`. Of several plants it is the least nominal one."""
        assert self._feedback
        K, plants, *_ = self._feedback
        margins = []
        for G in plants:
            L = product(K._matrices.before(-np.eye(K.shape[0])), G._matrices)
            margins.append(proven_disk_margin(StateSpace(L, unnamed(G.Ts, L.D.shape))))
        return min(margins)

    def _remarks_on_margin(self) -> list[str]:
        if self._feedback is None:
            return []
        name = "nominal disk margin" if self._feedback.is_nominal else "disk margin"
        try:
            margin = self.disk_margin
        except DrcError as error:
            return [f"The {name} is not known, since {error}."]
        remarks = [f"The {name} is {margin:.3g} at {self._feedback.place}."]
        if margin < _FRAGILE:
            remarks.append(f"This loop is fragile: {self._remedy}.")
        return remarks
