"""Groups of disturbance channels, each with its own set. They are uncorrelated, so their worst cases add up."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias, TypeGuard, cast

import numpy as np

from .._ambiguity.autocorrelation import checked_set
from .._ambiguity.ball import Ball, Balls
from .._ambiguity.fit import Fit, columns_behind
from .._ambiguity.kept_records import KeptRecords, clear_correlation
from .._ambiguity.records import inputs_by_name, require_sample_time
from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.spectral_fit import SpectralFit, records_behind
from .._analysis.poles import isstable
from .._interface.display import Report, fields_of, prints_its_report
from .._interface.errors import DrcError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_choice, as_positive
from .._interface.types import Autocorrelation, Matrix, Signals, System
from .._linalg.arrays import Array
from .._linalg.realization import Realization, balanced, stacked
from .._models.convert import as_state_space
from .._models.labels import Names, described, positions
from .._models.lti import StateSpace
from .kinds.correlated import CORRELATED
from .kinds.independent import INDEPENDENT
from .kinds.kind import SetKind
from .kinds.spectral import SPECTRAL

# What ambiguity= may name.
KINDS: list[SetKind] = [
    CORRELATED,
    INDEPENDENT,
    SPECTRAL,
]


def kind_named(name: str) -> SetKind:
    """Raises DrcValueError for any other name."""
    by_name = {kind.name: kind for kind in KINDS}
    return by_name[as_choice(name, "ambiguity", list(by_name))]


class _SourceFields(NamedTuple):
    channels: Signals
    radius: float
    cov: Matrix | None
    ambiguity: str
    autocorr: Autocorrelation | None


@prints_its_report
class Source(_SourceFields):
    """A group of disturbance channels with its own covariance, radius and ambiguity set. Build one with `source`.

    Its attributes hold the arguments of `source`. Their sizes are checked when the source is used with a plant.

    >>> wind = source("wind", 0.5)
    >>> isinstance(wind, Source), wind.channels, wind.radius
    (True, 'wind', 0.5)
    """

    filter: StateSpace | None = None
    _columns: Names | None = None  # the names of the channels in the table that it was fitted to
    _records: KeptRecords | None = None
    _confidence = 0.0  # with which its radius claims to cover such records

    def _replace(self, /, **changes: object) -> Source:
        changed = super()._replace(**changes)  # type: ignore[arg-type]
        vars(changed).update(vars(self))
        return changed

    def _report(self) -> Report:
        fields = fields_of(
            self,
            channels="inputs that it enters",
            radius="in the units of those inputs",
            cov="nominal covariance",
            filter="shapes the nominal noise",
            ambiguity="kind of set",
            autocorr="bounds on the autocorrelation",
        )
        return Report("Source of disturbances", fields)


# What stands in the place of the radius.
Radius: TypeAlias = float | SpectralFit | Source | Sequence[Source]


def source(
    channels: Signals,
    radius: float | Fit | SpectralFit = 0,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    autocorr: Autocorrelation | None = None,
    filter: System | None = None,
) -> Source:
    """Describe a group of disturbance channels that has its own covariance, radius and ambiguity set.

    Call it as::

        w = source(channels)                    # known white noise of unit covariance
        w = source(channels, radius, cov)
        w = source(channels, radius, filter=F)  # around a coloured spectrum
        w = source(channels, fit)               # from the result of drfit

    Pass a list of sources to `drh2syn` or `drwcgain` in place of `radius` and `cov`. Every channel of w must be in
    exactly one source. Different sources are taken to be uncorrelated.

    ``source(channels, **fit)`` works too. If the fit was made from a table whose columns have the names of the
    `channels`, each column goes to the input of its name.

    :param channels: The inputs of the plant that this source enters, by name or by index from 0: one, a slice or a
        list.
    :param radius: How far the disturbance may be from the nominal one, as a Wasserstein distance in the units of these
        inputs. The default, 0, means that the noise is known exactly. The result of `drfit` may stand here too.
    :param cov: The nominal covariance of these channels: a matrix; a vector, for a diagonal matrix; or a number, for a
        multiple of the identity. The default is the identity.
    :param ambiguity: Which disturbances count as possible. With ``"spectral"``, colour uses up the radius. With
        ``"independent"`` the noise is white, and with ``"correlated"`` it may have any spectrum. The default is
        ``"spectral"``, or ``"correlated"`` if `autocorr` is given.
    :param autocorr: As in `drh2syn`.
    :param filter: A stable model F, in place of `cov`. The nominal disturbance is then the output of F under white
        noise of unit covariance. The radius is still in the units of w, and the set must be the spectral one.
    :returns: A `Source`, for `drh2syn`, `drh2struct`, `drsweep` and `drwcgain`.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 1, InputName=["wind", "noise", "u"])
    >>> info = drh2syn(P, 1, 1, [source("wind", radius=0.5), source("noise")]).info
    >>> [round(part.cost, 1) for part in info.sources]
    [3.8, 0.7]
    """
    fit = radius if isinstance(radius, SpectralFit) else None
    if isinstance(radius, (Fit, SpectralFit)) and not (cov is None and autocorr is None and filter is None):
        raise DrcValueError(
            "the result of drfit already holds cov and autocorr, or the filter; do not pass them to source as well"
        )
    if isinstance(radius, Fit):
        cov = radius["cov"]  # this form of it remembers the columns of the table
        radius, _, autocorr = radius
    elif isinstance(radius, SpectralFit):
        filter, radius, _ = radius
    if ambiguity is None:
        ambiguity = SPECTRAL.name if autocorr is None else CORRELATED.name
    kind = kind_named(ambiguity)
    made = Source(channels, as_positive(radius, "radius", allow_zero=True), cov, kind.name, autocorr)
    made._columns = columns_behind(cov)
    if filter is not None:
        made.filter = _checked_filter(filter, made)
        made._records = fit._records if fit else records_behind(made.filter)
    if made._records:
        made._columns = made._records.columns
        if fit or made.radius >= made._records.radius:
            made._confidence = made._records.confidence
    return made


def _checked_filter(filter: System, given: Source) -> StateSpace:
    if given.cov is not None:
        raise DrcValueError("filter and cov both give the nominal disturbance; scale the filter instead")
    if not kind_named(given.ambiguity).takes_filter or given.autocorr is not None:
        raise DrcValueError(
            "filter needs the spectral set, without autocorr. With another ambiguity, make the filter a part of the "
            "plant instead"
        )
    F = as_state_space(filter, "filter")
    if not isstable(F):
        raise DrcValueError("filter must be stable, or the disturbance has no spectrum")
    return F


def _checked_ball(given: Source, size: int, Ts: float) -> Ball:
    F = given.filter
    if F is None:
        return Ball.checked(given.cov, given.radius, size, allow_silent=True)
    if F.shape[0] != size and given._columns and any(given._columns):
        raise DrcValueError(f"it has {size} channels, but its fit has the columns {list(given._columns)}")
    if F.shape[0] != size:
        raise DrcValueError(f"its filter must have {size} outputs, one per channel, but has {F.shape[0]}")
    if len(F.A) or F.Ts:
        require_sample_time("its filter", F.Ts, Ts)
    return Ball.around(balanced(F._matrices), F.Ts != 0, given.radius)


class Group(NamedTuple):
    """A source that fits its plant."""

    columns: Array
    kind: SetKind
    set: AmbiguitySet
    channels: Signals = slice(None)  # as the user has named them
    records: KeptRecords | None = None  # their channels are in the order of `columns`
    confidence: float = 0.0  # with which the radius claims to cover such records

    @classmethod
    def checked(cls, columns: Array, kind: SetKind, ball: Ball, autocorr: Autocorrelation | None) -> Group:
        disturbances = checked_set(ball, autocorr)
        if len(disturbances.bounds) and kind.without_autocorr:
            raise DrcValueError(
                f'autocorr needs ambiguity="correlated": {kind.name} disturbances {kind.without_autocorr}'
            )
        return cls(columns, kind.simplest(ball), disturbances)

    @property
    def is_silent(self) -> bool:
        return self.set.ball.radius == 0 and self.set.ball.factor.size == 0

    @property
    def is_white(self) -> bool:
        """Whether it is the paper's independent set. The methods for white noise hold for that set alone."""
        return self.kind.name == INDEPENDENT.name

    @property
    def is_in_paper(self) -> bool:
        """Then it has LMIs and a certificate."""
        return self.kind.name in (INDEPENDENT.name, CORRELATED.name)

    @property
    def is_noise(self) -> bool:
        """In continuous time it must not feed through."""
        return self.kind.is_noise and self.set.ball.has_white_part

    def nominal(self) -> Group:
        """The nominal disturbance alone."""
        ball = copy.copy(self.set.ball)
        ball.radius = 0.0
        return self._replace(kind=SPECTRAL if ball.filter else INDEPENDENT, set=AmbiguitySet(ball))

    def inputs(self, size: int) -> Array:
        """From this source to all of w."""
        return np.eye(size)[:, self.columns]


class Sources(AmbiguitySet):
    """All of w. As an `AmbiguitySet` it is the product of the balls, which says everything if all are white."""

    def __init__(self, groups: Sequence[Group], Ts: float = -1.0):
        self.Ts = Ts  # that of its filters, which a static loop takes on
        super().__init__(Balls([(group.columns, group.set.ball) for group in groups]))
        self.groups = list(groups)
        self.white = all(group.is_white or group.is_silent for group in groups)

    def reach(self) -> Array:
        basis = np.hstack([group.inputs(self.size) @ group.set.reach() for group in self.groups])
        return np.eye(self.size) if basis.shape[1] == self.size else basis

    def restricted(self, basis: Array) -> Sources:
        """`basis` is the `reach`. Silent sources drop out."""
        if basis.shape[1] == self.size:
            return self
        groups = []
        for group in groups_of(self, self.white):
            columns = np.flatnonzero(basis[group.columns].any(axis=0))
            groups.append(group._replace(columns=columns, set=group.set.restricted(basis[group.columns][:, columns])))
        return Sources(groups, self.Ts)

    def nominal(self) -> Sources:
        return Sources([group.nominal() for group in self.groups], self.Ts)

    def nominal_filter(self) -> Realization:
        """From unit white noise to the nominal w."""
        G = stacked(*(group.set.ball.nominal for group in self.groups))
        return G.before(np.hstack([group.inputs(self.size) for group in self.groups]))


def groups_of(disturbances: AmbiguitySet, white: bool) -> list[Group]:
    """Those that are not silent. A set that is not `Sources` is one of the paper's two, on all of w."""
    if isinstance(disturbances, Sources):
        return [group for group in disturbances.groups if not group.is_silent]
    return [Group(np.arange(disturbances.size), INDEPENDENT if white else CORRELATED, disturbances)]


def are_sources(value: object) -> TypeGuard[Source | Sequence[Source]]:
    return isinstance(value, Source) or (isinstance(value, (list, tuple)) and any(map(are_sources, value)))


def as_sources(sources: Source | Sequence[Source]) -> list[Source]:
    is_list = isinstance(sources, (list, tuple)) and not isinstance(sources, Source)
    listed: list[object] = list(sources) if is_list else [sources]
    for k, given in enumerate(listed):
        if not isinstance(given, Source):
            raise DrcTypeError(f"entry {k} in the list of sources must come from source(...), but is {given!r}")
    return cast("list[Source]", listed)


def in_order_of_table(columns: Array, table: Names | None, names: Names) -> Array:
    """These channels of w, ordered as the columns of a table that stand for them. `names` are those of all of w."""
    if table is None:
        return columns
    return columns[inputs_by_name(table, tuple(names[k] for k in columns))]


def checked_groups(sources: Source | Sequence[Source], names: Names, Ts: float) -> list[Group]:
    """`names` are those of the channels of w, and `Ts` is the plant's."""
    groups = []
    for given in as_sources(sources):
        try:
            columns = np.array(positions(given.channels, names, "input of w"), int)
            if len(columns) == 0:
                raise DrcValueError("it has no channels")
            ball = _checked_ball(given, len(columns), Ts)
            columns = in_order_of_table(columns, given._columns, names)
            group = Group.checked(columns, kind_named(given.ambiguity), ball, given.autocorr)
        except DrcError as error:
            raise type(error)(f"source({given.channels!r}): {error}") from None
        groups.append(group._replace(channels=given.channels, records=given._records, confidence=given._confidence))
    uses = np.bincount(np.concatenate([group.columns for group in groups]), minlength=len(names))
    for wrong, problem in ((uses > 1, "named twice"), (uses == 0, "left out")):
        if wrong.any():
            channels = ", ".join(np.array(described(names))[wrong])
            raise DrcValueError(
                f"every channel of w must be in exactly one source, but these are {problem}: {channels}"
            )
    if all(group.is_silent for group in groups):
        raise DrcValueError("cov and radius are zero in every source, so there is no disturbance")
    _warn_of_correlated_fits(groups)
    return groups


def _warn_of_correlated_fits(groups: list[Group]) -> None:
    for first, second in combinations(groups, 2):
        if not (first.records and second.records):
            continue
        correlation = clear_correlation(first.records, second.records)
        if correlation:
            warn(
                f"the records of the sources {first.channels!r} and {second.channels!r} are correlated, by up to "
                f"{correlation:.2f}. Sources are taken to be uncorrelated, so no figure holds for such records. Fit "
                "all their channels together, as one source"
            )
