"""What a loop does under the nominal disturbance, and under recorded ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._ambiguity.records import Records, channel_text, checked_records, require_sample_time
from .._ambiguity.screening import refuse_times, warn_of_outliers, warn_of_times
from .._ambiguity.sets import AmbiguitySet
from .._interface.errors import DrcValueError, warn
from .._interface.progress import Progress
from .._linalg.arrays import Array, magnitude
from .._models.labels import positions
from .._models.lti import StateSpace
from .._models.time_response import simulate
from .gain import worst_case
from .options import Options
from .sources import Group, Source, Sources, checked_groups, in_order_of_table

# The user is told if the mean of records lies this many standard deviations from their fit's. The smaller figure
# holds where it lies nearer to zero, as if the user had taken it off already.
_LARGE_OFFSET = 3.0
_NOTICED_OFFSET = 0.3


def nominal_cost(loop: StateSpace, nominal: AmbiguitySet) -> float:
    """`nominal` has the radius 0."""
    white_part = nominal.nominal_filter().D if isinstance(nominal, Sources) else nominal.ball.factor
    if loop.Ts == 0 and (loop.D @ white_part).any():
        return np.inf
    options = Options("riccati", None, tol=0.5)  # at radius 0 there is no gap to close
    return worst_case(loop, nominal, white=True, options=options, progress=Progress(display=False)).info.cost


class Replay:
    """Records in the place of some sources. The others add their nominal cost."""

    def __init__(self, records: object, sources: Sequence[Source], plant: StateSpace, nw: int):
        names = plant.InputName[:nw]
        groups = checked_groups(sources, names, plant.Ts)
        given = records.items() if isinstance(records, Mapping) else [(slice(None), records)]
        self._recorded: list[tuple[list[int], Records]] = []
        for key, value in given:
            name = f"records[{key!r}]" if isinstance(records, Mapping) else "records"
            columns = np.array(positions(list(key) if isinstance(key, tuple) else key, names, "input of w"), int)
            found = checked_records(value, name)
            _require_fitting(found, len(columns), plant.Ts)
            warn_of_outliers(found)
            warn_of_times(found)
            columns = in_order_of_table(columns, found.columns, names)
            self._recorded.append((list(columns), _less_the_mean(found, columns, groups)))
        self._others = self._unrecorded(groups)

    def _unrecorded(self, groups: list[Group]) -> list[Group]:
        columns = [column for own, _ in self._recorded for column in own]
        if len({(tuple(map(len, found.samples)), found.Ts) for _, found in self._recorded}) != 1:
            raise DrcValueError(
                "records must not be empty, and if it has several entries, their records must have the same lengths "
                "and times"
            )
        covered = [np.isin(group.columns, columns) for group in groups]
        if len(set(columns)) < len(columns) or any(one.any() and not one.all() for one in covered):
            raise DrcValueError(
                "each key of records must name all the channels of one source, and no source may be named twice"
            )
        return [group.nominal() for group, one in zip(groups, covered) if not (one.any() or group.nominal().is_silent)]

    def __call__(self, loop: StateSpace) -> Array:
        """The RMS of z over each record, from rest."""
        rest = sum(
            nominal_cost(loop[:, own.columns], Sources([own._replace(columns=np.arange(len(own.columns)))]))
            for own in self._others
        )
        part = loop[:, [column for own, _ in self._recorded for column in own]]
        found = []
        step = loop._time_unit if loop.Ts else self._recorded[0][1].Ts
        for pieces in zip(*(records.samples for _, records in self._recorded)):
            w = np.hstack(pieces)[:, :, None]
            z = simulate(part, step * np.arange(len(w)), w, np.zeros((len(loop.A), 1)), linear=loop.Ts == 0)[0]
            found.append(magnitude(z) ** 2 / len(w) + rest)
        return np.sqrt(found)


def _require_fitting(records: Records, channels: int, Ts: float) -> None:
    name = records.name
    if len(records.columns) != channels:
        refuse_times(records)
        raise DrcValueError(
            f"{name} has {len(records.columns)} channels, but stands for {channels} of w; "
            "name them: records={0: data}"
        )
    if Ts == 0 and records.Ts < 0:
        raise DrcValueError(f"{name} has no times, which a continuous plant needs; pass tables, or use c2d")
    require_sample_time(name, records.Ts, Ts or records.Ts)


def _less_the_mean(records: Records, columns: Array, groups: list[Group]) -> Records:
    """A fit's mean is the operating point, so it is taken off every record of its source."""
    means = np.zeros(sum(len(group.columns) for group in groups))
    deviations = np.full(len(means), np.inf)
    for group in groups:
        if group.records:
            means[group.columns] = group.records.mean
            deviations[group.columns] = np.sqrt(np.diag(group.set.ball.cov))
    _warn_of_other_mean(records, means[columns], deviations[columns])
    return records._replace(samples=[X - means[columns] for X in records.samples])


def _warn_of_other_mean(records: Records, means: Array, deviations: Array) -> None:
    own = np.vstack(records.samples).mean(axis=0)
    offsets = abs(own - means)
    seems_centred = (abs(own) < offsets) & (offsets > _NOTICED_OFFSET * deviations)
    is_odd = seems_centred | (offsets > _LARGE_OFFSET * deviations)
    if is_odd.any():
        k = int(is_odd.argmax())
        warn(
            f"{channel_text(records.columns, k)} of {records.name} has the mean {own[k]:.3g}, but the fit has "
            f"{means[k]:.3g}. The fit's mean is taken off every record, so the difference is replayed as a "
            "disturbance. If you have taken off the mean yourself, add fit.mean again"
        )
