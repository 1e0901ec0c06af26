"""What a loop does under the nominal disturbance, and under recorded ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._ambiguity.records import Records, checked_records, require_sample_time
from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.sources import Group, Source, Sources, checked_groups
from .._analysis.time_response import simulate
from .._interface.errors import DrcValueError
from .._interface.progress import Progress
from .._linalg.arrays import Array, magnitude
from .._models.labels import positions
from .._models.lti import StateSpace
from .gain import worst_case
from .options import Options


def nominal_cost(loop: StateSpace, nominal: AmbiguitySet) -> float:
    """`nominal` has the radius 0."""
    white = nominal.nominal_filter().D if isinstance(nominal, Sources) else nominal.ball.factor
    if loop.Ts == 0 and (loop.D @ white).any():
        return np.inf
    return worst_case(loop, nominal, True, Options("riccati", None, 0.5), Progress(False)).info.cost


class Replay:
    """Records in the place of some sources. The others add their nominal cost."""

    def __init__(self, records: object, sources: Sequence[Source], plant: StateSpace, nw: int):
        names = plant.InputName[:nw]
        groups = checked_groups(sources, names, plant.Ts)
        given = records.items() if isinstance(records, Mapping) else [(slice(None), records)]
        self._recorded: list[tuple[list[int], Records]] = []
        for key, value in given:
            name = f"records[{key!r}]" if isinstance(records, Mapping) else "records"
            columns, found = (
                positions(list(key) if isinstance(key, tuple) else key, names, "input of w"),
                checked_records(value, name),
            )
            if (count := found.samples[0].shape[1]) != len(columns):
                raise DrcValueError(
                    f"{name} has {count} channels, but stands for {len(columns)} of w; name them: records={{0: data}}"
                )
            if plant.Ts == 0 and found.Ts < 0:
                raise DrcValueError(f"{name} has no times, which a continuous plant needs; pass tables, or use c2d")
            require_sample_time(name, found.Ts, plant.Ts or found.Ts)
            means = [one._mean for one, group in zip(sources, groups) if list(group.columns) == list(columns)]
            self._recorded.append((columns, _centred(found, means[0] if means else None)))
        self._others = self._unrecorded(groups)

    def _unrecorded(self, groups: list[Group]) -> list[Group]:
        columns = [column for own, _ in self._recorded for column in own]
        if len({(tuple(map(len, found.samples)), found.Ts) for _, found in self._recorded}) != 1:
            raise DrcValueError("records needs an entry, and several must have records of the same lengths and times")
        covered = [np.isin(group.columns, columns) for group in groups]
        if len(set(columns)) < len(columns) or any(one.any() and not one.all() for one in covered):
            raise DrcValueError("records must stand for whole sources, each once")
        return [group.nominal() for group, one in zip(groups, covered) if not (one.any() or group.nominal().is_silent)]

    def __call__(self, loop: StateSpace) -> Array:
        """The RMS of z over each record, from rest."""
        rest = sum(
            nominal_cost(loop[:, own.columns], Sources([own._replace(columns=np.arange(len(own.columns)))]))
            for own in self._others
        )
        part, found = loop[:, [column for own, _ in self._recorded for column in own]], []
        step = loop._time_unit if loop.Ts else self._recorded[0][1].Ts
        for pieces in zip(*(records.samples for _, records in self._recorded)):
            w = np.hstack(pieces)[:, :, None]
            z = simulate(part, step * np.arange(len(w)), w, np.zeros((len(loop.A), 1)), linear=loop.Ts == 0)[0]
            found.append(magnitude(z) ** 2 / len(w) + rest)
        return np.sqrt(found)


def _centred(records: Records, mean: Array | None) -> Records:
    """Less the mean of the fit, unless the user has evidently taken that off already."""
    own = np.vstack(records.samples).mean(axis=0)
    if mean is None or magnitude(own) < magnitude(own - mean):
        return records
    return records._replace(samples=[X - mean for X in records.samples])
