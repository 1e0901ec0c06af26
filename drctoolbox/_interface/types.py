"""What the public functions accept."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import matplotlib.axes


Array: TypeAlias = NDArray[Any]


class ForeignSystem(Protocol):
    """A system of python-control or scipy.signal."""

    @property
    def dt(self) -> float | bool | None: ...


class AnyModel(Protocol):
    """A model of this package."""

    @property
    def InputName(self) -> tuple[str, ...]: ...


Numbers: TypeAlias = ArrayLike | str | Sequence["Numbers"]
# Numbers in any shape, or text as it is pasted from MATLAB or a spreadsheet.
Matrix: TypeAlias = ArrayLike | str | Sequence[object]
# A matrix stands for a static gain.
System: TypeAlias = AnyModel | ForeignSystem | Matrix
# Signals by index from 0, by name, or a slice or list of those.
Signals: TypeAlias = int | str | slice | Sequence[int | str]
# Some channels of a loop, as dict(outputs=..., inputs=...); a peak also has its limit.
LoopPart: TypeAlias = Mapping[str, Signals | float]
SignalNames: TypeAlias = str | Sequence[str]
# Pairs (M, bound), as autocorr_bounds returns them.
Autocorrelation: TypeAlias = Sequence[tuple[ArrayLike, float]]
Seed: TypeAlias = Union[int, "np.random.Generator", None]
FilePath: TypeAlias = str | bytes | os.PathLike
# One vector of coefficients or roots, or lists of them indexed [output][input]; as arguments, and as results.
Polynomials: TypeAlias = Matrix | Sequence[Sequence[Matrix]]
Coefficients: TypeAlias = np.ndarray | list[list[np.ndarray]]
# A system, a list of systems, a line style, or data.
PlotArgument: TypeAlias = System | Sequence[System] | None
Axes: TypeAlias = Union["matplotlib.axes.Axes", Sequence["matplotlib.axes.Axes"], np.ndarray]
