"""From a user's radius, cov, ambiguity and autocorr, or list of sources, to a set of disturbances."""

from __future__ import annotations

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.fit import columns_behind
from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.spectral_fit import SpectralFit
from .._interface.errors import DrcValueError
from .._interface.types import Autocorrelation, Matrix
from .._models.lti import StateSpace
from .exchange import require_nonempty
from .kinds.correlated import CORRELATED
from .sources import (
    Group,
    Radius,
    Sources,
    are_sources,
    as_sources,
    checked_groups,
    in_order_of_table,
    kind_named,
    source,
)


def checked_disturbances(
    model: StateSpace,
    size: int,
    radius: Radius,
    cov: Matrix | None,
    ambiguity: str | None,
    autocorr: Autocorrelation | None,
) -> tuple[AmbiguitySet, bool]:
    """The set, and whether its disturbances are white. It is `Sources` unless it is one of the paper's two."""
    kind = CORRELATED if ambiguity is None else kind_named(ambiguity)
    if isinstance(radius, SpectralFit):
        radius = source(slice(None), radius)
    Ts = -1.0  # the time base of the sources' filters
    if are_sources(radius):
        Ts = next((one.filter.Ts for one in as_sources(radius) if one.filter and len(one.filter.A)), Ts)
        groups = checked_groups(radius, model.InputName[:size], Ts if model._is_static else model.Ts)
        agrees = all(group.kind.name == kind.name for group in groups if not group.is_silent)
        _refuse_beside_sources(cov=cov, autocorr=autocorr, ambiguity=None if agrees else ambiguity)
    else:
        ball = Ball.checked(cov, radius, size)
        columns = in_order_of_table(np.arange(size), columns_behind(cov), model.InputName)
        groups = [Group.checked(columns, kind, ball, autocorr)]
    for group in groups:
        _require_sound_bounds(group, model)
    first = groups[0]
    if len(groups) == 1 and first.is_in_paper and not first.records:
        return first.set.in_basis(first.inputs(size).T), first.is_white
    sources = Sources(groups, Ts)
    return sources, sources.white


def _refuse_beside_sources(**arguments: object) -> None:
    for name, given in arguments.items():
        if given is not None:
            raise DrcValueError(
                f"{name} cannot be passed together with a list of sources: give each source its own {name}"
            )


def _require_sound_bounds(group: Group, model: StateSpace) -> None:
    if len(group.set.bounds):
        if model.Ts == 0 and len(model.A):
            raise DrcValueError("autocorr counts lags in samples, so it needs a discrete system; use c2d")
        require_nonempty(group.set.restricted(group.set.reach()))
