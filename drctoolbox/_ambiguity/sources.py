"""Groups of disturbance channels, each with its own set. They are uncorrelated, so their worst cases add up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypeGuard

import numpy as np

from .._interface.display import readable
from .._interface.errors import DrcError, DrcTypeError, DrcValueError
from .._interface.inputs import as_choice, as_positive
from .._interface.types import Autocorrelation, Matrix, Signals
from .._linalg.arrays import Array
from .._models.labels import Names, described, positions
from .autocorrelation import checked_set
from .ball import Ball, Balls
from .fit import Fit
from .sets import AmbiguitySet

KINDS = ("correlated", "independent", "spectral")


@readable
class Source(NamedTuple):
    """What `source` returns. Its sizes are checked against the plant that it is used with."""

    channels: Signals
    radius: float
    cov: Matrix | None
    ambiguity: str
    autocorr: Autocorrelation | None


# What stands in the place of the radius.
Radius: TypeAlias = float | Source | Sequence[Source]


def source(
    channels: Signals,
    radius: float | Fit = 0,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    autocorr: Autocorrelation | None = None,
) -> Source:
    """Some channels of w with their own covariance, radius and set. A list of sources replaces `radius` and `cov`.

    The sources in a list are uncorrelated with each other, and must cover every channel of w once.
    ``source("wind", **fit)`` and ``source("wind", fit)`` take the result of `drfit`.

    :param channels: By index from 0 or by name: one, a slice or a list.
    :param radius: The Wasserstein distance that they may have from the nominal. The default 0 is known white noise.
    :param cov: Their nominal covariance: None (identity), a scalar, a vector (diagonal) or a matrix.
    :param ambiguity: ``"spectral"``, ``"independent"`` or ``"correlated"``. The default is the first, or with
        `autocorr` the last.
    :param autocorr: Bounds on their autocorrelation, as in `drh2syn`.
    :returns: The source, for `drh2syn`, `drwcgain` and their kin.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 1, InputName=["wind", "noise", "u"])
    >>> info = drh2syn(P, 1, 1, [source("wind", radius=0.5), source("noise")]).info
    >>> [round(part.cost, 1) for part in info.sources]
    [3.8, 0.6]
    """
    if isinstance(radius, Fit):
        if cov is not None or autocorr is not None:
            raise DrcValueError("the result of drfit already holds cov and autocorr")
        radius, cov, autocorr = radius
    if ambiguity is None:
        ambiguity = "spectral" if autocorr is None else "correlated"
    kind = as_choice(ambiguity, "ambiguity", KINDS)
    return Source(channels, as_positive(radius, "radius", allow_zero=True), cov, kind, autocorr)


class Group(NamedTuple):
    """A source that fits its plant."""

    columns: Array
    kind: str
    set: AmbiguitySet
    channels: Signals = slice(None)  # as the user has named them

    @classmethod
    def checked(cls, columns: Array, kind: str, ball: Ball, autocorr: Autocorrelation | None) -> Group:
        disturbances = checked_set(ball, autocorr)
        if len(disturbances.bounds) and kind != "correlated":
            reason = "have no autocorrelation" if kind == "independent" else "are bounded by the radius alone"
            raise DrcValueError(f'autocorr needs ambiguity="correlated": {kind} disturbances {reason}')
        # At its two ends the spectral set is one of the others, whose methods are exact.
        if kind == "spectral" and not (ball.radius and ball.factor.size):
            kind = "correlated" if ball.radius else "independent"
        return cls(columns, kind, disturbances)

    @property
    def is_silent(self) -> bool:
        return self.set.ball.radius == 0 and self.set.ball.factor.size == 0

    def inputs(self, size: int) -> Array:
        """From this source to all of w."""
        return np.eye(size)[:, self.columns]


class Sources(AmbiguitySet):
    """All of w. As an `AmbiguitySet` it is the product of the balls, which says everything if all are white."""

    def __init__(self, groups: Sequence[Group]):
        super().__init__(Balls([(group.columns, group.set.ball) for group in groups]))
        self.groups = list(groups)
        self.white = all(group.kind == "independent" or group.is_silent for group in groups)

    def reach(self) -> Array:
        basis = np.hstack([group.inputs(self.size) @ group.set.reach() for group in self.groups])
        return np.eye(self.size) if basis.shape[1] == self.size else basis

    def restricted(self, basis: Array) -> Sources:
        """`basis` is the `reach`. Silent sources drop out."""
        if basis.shape[1] == self.size:
            return self
        groups = []
        for group in (group for group in self.groups if not group.is_silent):
            columns = np.flatnonzero(basis[group.columns].any(axis=0))
            groups.append(group._replace(columns=columns, set=group.set.restricted(basis[group.columns][:, columns])))
        return Sources(groups)


def are_sources(value: object) -> TypeGuard[Source | Sequence[Source]]:
    return isinstance(value, Source) or (isinstance(value, (list, tuple)) and any(map(are_sources, value)))


def checked_groups(sources: Source | Sequence[Source], names: Names) -> list[Group]:
    """`names` are those of the channels of w."""
    groups = []
    for k, given in enumerate([sources] if isinstance(sources, Source) else sources):
        if not isinstance(given, Source):
            raise DrcTypeError(f"entry {k} in the list of sources must come from source(...), but is {given!r}")
        try:
            columns = np.array(positions(given.channels, names, "input of w"), int)
            if len(columns) == 0:
                raise DrcValueError("it has no channels")
            ball = Ball.checked(given.cov, given.radius, len(columns), allow_silent=True)
            group = Group.checked(columns, given.ambiguity, ball, given.autocorr)
        except DrcError as error:
            raise type(error)(f"source({given.channels!r}): {error}") from None
        groups.append(group._replace(channels=given.channels))
    uses = np.bincount(np.concatenate([group.columns for group in groups]), minlength=len(names))
    for wrong, problem in ((uses > 1, "named twice"), (uses == 0, "left out")):
        if wrong.any():
            channels = ", ".join(np.array(described(names))[wrong])
            raise DrcValueError(
                f"every channel of w must be in exactly one source, but these are {problem}: {channels}"
            )
    if all(group.is_silent for group in groups):
        raise DrcValueError("cov and radius are zero in every source, so there is no disturbance")
    return groups
