"""What the tuner needs to know about a family of controllers."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.realization import Realization
from ..descent.cost import ControllerStructure


class GriddedLoop(Protocol):
    grid: Array

    def sensitivity(self, parameters: Array) -> Array:
        """At each frequency of the grid and each control."""


class Structure(ControllerStructure, Protocol):
    name: str
    rate: float  # the time scale of the loop, in rad/s or rad/sample
    gains: Array  # the likely sizes of the controller's entries there
    discrete: bool

    def controller(self, parameters: Array) -> Realization:
        """For the user's plant."""

    def units(self, parameters: Array) -> Array:
        """A change of each parameter that would count as large."""

    def relative_sizes(self, parameters: Array) -> tuple[Array, Array]:
        """How many times harder than usual each parameter is to implement, and the derivatives of those ratios."""

    def random(self, rng: np.random.Generator) -> Array: ...

    def rescaled(self, parameters: Array, factor: float) -> list[Array]:
        """With the gains multiplied by the factor; and if it has lags, with those shortened as much too."""

    def starts(self) -> list[list[Array]]:
        """Its own ideas of where to start. Of each group, the best is taken."""

    def extensions(self, poorer: Structure, parameters: Array, rates: Array) -> list[list[Array]]:
        """Starts near a controller of a poorer structure, whose loop has poles of these sizes.

        There are none unless this structure contains that one.
        """

    def amended(self, parameters: Array, loop: GriddedLoop) -> tuple[Structure, Array]:
        """With any bounds that depend on the loop, and the parameters within them."""
