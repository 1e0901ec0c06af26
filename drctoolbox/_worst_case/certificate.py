"""The paper's certificate (P, Q, lambda) of a loop's cost, from the weight W that the verifier has proven.

The cost is lambda radius^2 + tr(Q cov), and over (x, w, v), where v is the nominal twin of w,

    [A B 0]' P [A B 0] + [C D 0]' [C D 0] + diag(-P, [[-lambda I, lambda I], [lambda I, -Q - lambda I]]) <= 0.

Maximising over v leaves Q = W + W (lambda I - W)^-1 W. For independent disturbances the blocks between x and w drop
out, and P is the observability Gramian. For correlated ones P solves the Riccati equation of the bounded real lemma.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._blocks.uncertain import Value
from .._interface.display import Report, brief, fields_of, number_text, readable
from .._interface.errors import DesignError
from .._interface.types import Signals
from .._linalg import newton
from .._linalg.arrays import Array, block_diagonal, hermitian, whitener
from .._linalg.enclosure import observability_gramian
from .._linalg.realization import Realization, rescaled, state_scales
from .._linalg.riccati import Equation, output_cost, solve_riccati
from .._lmi.coordinates import with_history
from .._lmi.solver import LmiReport
from .._lmi.weight import history_forms
from .._models.lti import StateSpace
from .own_records import allowed_misses, replay_own_records, warn_of_misses
from .sources import Sources, groups_of

# W is tight at some frequency, where the Riccati equation is singular. The first of these fractions of the cost that
# lets it be solved is added.
_SLACKS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
# With a singular cov the best lambda can be W's largest eigenvalue, where Q is infinite. It stays this far above.
_ABOVE = 1e-8

_Info = TypeVar("_Info", bound="Evidence")


@readable(
    "Variables that satisfy the paper's LMI",
    P="storage matrix",
    Q="weight on the nominal noise",
    lam="multiplier of the radius",
)
class Certificate(NamedTuple):
    P: Array
    Q: Array
    lam: float


@readable(
    "What one source adds to the cost",
    channels="its inputs",
    cost="its part of gam squared",
    weight="matrix that proves it",
)
class Contribution(NamedTuple):
    """What one source adds to the cost. `weight` is the W that proves it, or lambda I for the spectral set."""

    channels: Signals
    cost: float
    weight: Array


WorstPlant: TypeAlias = Mapping[str, Value] | int | tuple[int, Mapping[str, Value]] | None


class _DemandFields(NamedTuple):
    name: str
    asked: float
    reached: float


class Demand(_DemandFields):
    """What was asked of a design, and what it reached. The figure asked for is the most, unless it is `at_least`."""

    _is_least = False

    @classmethod
    def at_least(cls, name: str, asked: float, reached: float) -> Demand:
        demand = cls(name, asked, reached)
        demand._is_least = True
        return demand

    @property
    def excess(self) -> float:
        """Above 1 it is not met."""
        if not self._is_least:
            return self.reached / self.asked
        return self.asked / self.reached if self.reached > 0 else np.inf

    def __str__(self) -> str:
        text = f"asked {self.asked:g}, reached {self.reached:.5g}"
        return f"{text}: not met" if self.excess > 1 else text


class Provenance(NamedTuple):
    """What a cost is the cost of. With no `loop`, it is infinite."""

    loop: StateSpace | None = None
    ambiguity: AmbiguitySet | None = None
    white: bool = False
    costs: tuple[float, ...] = ()  # of the sources that are not silent, unless all are white
    lmi: LmiReport | None = None
    worst_plant: WorstPlant = None
    demands: tuple[Demand, ...] = ()
    is_norm: bool = False  # the cost is the squared H-infinity norm
    attained: float | None = None  # the gam of the worst plant, where the proof for all plants is far above it

    @property
    def is_h2(self) -> bool:
        """Whether the disturbance is just unit white noise."""
        if not self.white or self.ambiguity is None or isinstance(self.ambiguity, Sources):
            return False
        ball = self.ambiguity.ball
        return ball.radius == 0 and np.array_equal(ball.cov, np.eye(ball.size))


class Evidence:
    """What an ``info`` holds beside the fields of its tuple, whose length is fixed."""

    cost: float
    lower_bound: float
    multiplier: Array
    autocorr_multipliers: Array
    _provenance = Provenance()

    @classmethod
    def of(cls: type[_Info], provenance: Provenance, *fields: object) -> _Info:
        info = cls(*fields)
        info._provenance = provenance
        return info

    @property
    def lmi(self) -> LmiReport | None:
        return self._provenance.lmi

    @property
    def worst_plant(self) -> WorstPlant:
        """The values of an uncertain plant's blocks; of a list of plants the index, with any such values after it."""
        return self._provenance.worst_plant

    @property
    def demands(self) -> dict[str, Demand]:
        """What was asked of a design beside its cost, and what it reached."""
        return {demand.name: demand for demand in self._provenance.demands}

    @property
    def sources(self) -> list[Contribution]:
        """Per source, in the order given. Without sources there is one entry, and with an infinite cost none."""
        ambiguity = self._provenance.ambiguity
        if ambiguity is None or self._provenance.loop is None:
            return []
        if not isinstance(ambiguity, Sources):
            return [Contribution(slice(None), self.cost, self.multiplier)]
        costs = iter(self._provenance.costs)
        found = []
        for group in ambiguity.groups:
            W = self.multiplier[np.ix_(group.columns, group.columns)]
            cost = group.set.ball.support(W).value if ambiguity.white or group.is_silent else next(costs)
            found.append(Contribution(group.channels, float(cost), W))
        return found

    @cached_property
    def replayed(self) -> Array | None:
        """The RMS of z under each record of a fit, or None without one. Of several plants it takes `worst_plant`."""
        return replay_own_records(self._provenance.loop, self._provenance.ambiguity)

    def _warn_of_missed_records(self) -> None:
        allowed = allowed_misses(self._provenance.ambiguity)
        if allowed is not None and self.replayed is not None:
            warn_of_misses(self.replayed, self.cost**0.5, allowed)

    @cached_property
    def certificate(self) -> Certificate | None:
        """None if the cost is infinite, and for the spectral set and sources, which the paper does not cover."""
        loop, ambiguity, white, *_ = self._provenance
        if loop is None or ambiguity is None or isinstance(ambiguity, Sources):
            return None
        with np.errstate(all="ignore"):
            return _certificate(loop, ambiguity, white, Multiplier(self.multiplier, self.autocorr_multipliers))

    def _replace(self: _Info, **changes: object) -> _Info:
        return self.of(self._provenance, *super()._replace(**changes))  # type: ignore[misc]

    def _remarks(self) -> list[str]:
        """What a printed result says beside its figures. All of it is on the scale of gam."""
        remarks = []
        if not (self._provenance.is_norm or self._provenance.is_h2):
            remarks += self._remarks_on_disturbances()
        if self.worst_plant is not None:
            remarks.append(f"The worst plant found is {_plant_text(self.worst_plant)} (info.worst_plant).")
        if self._provenance.attained is not None:
            remarks.append(
                f"That plant gives only {number_text(self._provenance.attained)}, so the true worst case lies between "
                "this figure and gam."
            )
        remarks += [f"Demand {name}: {demand}." for name, demand in self.demands.items()]
        if self.replayed is not None and self.cost < np.inf:
            least, most = self.replayed.min(), self.replayed.max()
            place = "" if self.worst_plant is None else " on that plant"
            remarks.append(f"The fit's {len(self.replayed)} records give an RMS of {least:.3g} to {most:.3g}{place}.")
        return remarks

    def _remarks_on_disturbances(self) -> list[str]:
        ambiguity = self._provenance.ambiguity
        if ambiguity is None:
            return []
        groups = ambiguity.groups if isinstance(ambiguity, Sources) else groups_of(ambiguity, self._provenance.white)
        if len(groups) == 1:
            return [f"The disturbances are {groups[0].kind.text(groups[0].set)}."]
        return [
            f"Source {brief(group.channels)} is {group.kind.text(group.set)}, "
            f"and alone gives an RMS of {number_text(max(part.cost, 0) ** 0.5)}."
            for group, part in zip(groups, self.sources)
        ]

    def _details(self, title: str, squared: str, lower_bound: str) -> Report:
        """The printed form of the info itself."""
        fields = [
            ["cost", f"square of {squared}", _square_text(self.cost)],
            ["lower_bound", lower_bound, _square_text(self.lower_bound)],
        ]
        fields += fields_of(self, method="route that gave the result", solver="solver of the LMIs", lmi="its report")
        return Report(title, fields, self._remarks())


def _square_text(cost: float) -> str:
    return f"{number_text(cost)}, which is {number_text(max(cost, 0) ** 0.5)} squared"


def _plant_text(plant: WorstPlant) -> str:
    if isinstance(plant, tuple):
        return f"number {plant[0]} with {brief(plant[1])}"
    return f"number {plant}" if isinstance(plant, int) else f"the one with {brief(plant)}"


def _certificate(loop: StateSpace, ambiguity: AmbiguitySet, white: bool, multiplier: Multiplier) -> Certificate:
    G, discrete = loop._matrices, loop.Ts != 0
    if white:
        d = state_scales(G.A, G.B, G.C)
        P = observability_gramian(rescaled(G, d), discrete) / d / d[:, None]
        W = multiplier.W
    else:
        P, W = _storage(G, discrete, ambiguity, multiplier)
    price = ambiguity.ball.support(W).price
    if price == np.inf:
        return Certificate(P, W, np.inf)
    lam = max(price, (1 + _ABOVE) * np.linalg.eigvalsh(W)[-1])
    return Certificate(P, hermitian(W + W @ np.linalg.solve(lam * np.eye(len(W)) - W, W)), float(lam))


def _storage(G: Realization, discrete: bool, ambiguity: AmbiguitySet, multiplier: Multiplier) -> tuple[Array, Array]:
    """P and the W that goes with it. With bounds on the autocorrelation, w's history follows the loop's states."""
    if not ambiguity.taps(multiplier)[0].any():
        size = len(G.A) + ambiguity.lags * ambiguity.size
        return np.zeros((size, size)), multiplier.W
    # Directions without any disturbance are free of cost, but need a margin too.
    margin = (ambiguity.cost(multiplier) or 1.0) * ambiguity.margin(multiplier)
    for slack in _SLACKS:
        raised = multiplier.raised(slack * margin)
        P = _bounded_real_solution(G, discrete, ambiguity.taps(raised))
        if P is not None:
            return P, raised.W
    raise DesignError("the loop is too ill conditioned for a matrix P; info.multiplier still proves its cost")


def _bounded_real_solution(G: Realization, discrete: bool, taps: Array) -> Array | None:
    """Of the Riccati equation for |z|^2 less the weighted square of w, with states and w scaled to unit size."""
    n = len(G.A)
    lags = len(taps) - 1
    T = whitener(taps[0])
    d = state_scales(G.A, G.B @ T, G.C)
    A, B, Q, R, S = output_cost(with_history(rescaled(G.after(T), d), lags))
    k = len(A)
    if k == 0:
        return A
    weight = block_diagonal(np.zeros((n, n)), history_forms(T.T @ taps[None] @ T)[0])
    equation = Equation(A, B, Q - weight[:k, :k], R - weight[k:, k:], S - weight[:k, k:])
    solution = solve_riccati(equation, discrete)
    if solution is None:
        return None
    X, *_ = newton.refined(equation, solution.X, discrete)
    to_scaled = block_diagonal(np.diag(1 / d), np.kron(np.eye(lags), np.linalg.inv(T)))
    return hermitian(to_scaled.T @ X @ to_scaled)
