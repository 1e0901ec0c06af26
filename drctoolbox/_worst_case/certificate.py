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
from .._ambiguity.sources import Sources
from .._blocks.uncertain import Value
from .._interface.display import brief, readable
from .._interface.errors import DesignError
from .._interface.types import Signals
from .._linalg import newton
from .._linalg.arrays import Array, block_diagonal, hermitian, padded, whitener
from .._linalg.enclosure import observability_gramian
from .._linalg.realization import Realization, rescaled, state_scales
from .._linalg.riccati import Equation, output_cost, solve_riccati
from .._lmi.coordinates import with_history
from .._lmi.solver import LmiReport
from .._lmi.weight import history_forms
from .._models.lti import StateSpace
from .own_records import allowed_misses, replay_own_records, warn_of_misses

# W is tight at some frequency, where the Riccati equation is singular. The first of these shares of the cost that
# lets it be solved is added.
_SLACKS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
# With a singular cov the best lambda can be W's largest eigenvalue, where Q is infinite. It stays this far above.
_ABOVE = 1e-8

_Info = TypeVar("_Info", bound="Evidence")


@readable
class Certificate(NamedTuple):
    P: Array
    Q: Array
    lam: float


@readable
class Contribution(NamedTuple):
    """What one source adds to the cost. `weight` is the W that proves it, or lambda I for the spectral set."""

    channels: Signals
    cost: float
    weight: Array


WorstPlant: TypeAlias = Mapping[str, Value] | int | tuple[int, Mapping[str, Value]] | None


class Demand(NamedTuple):
    name: str
    asked: float
    reached: float

    @property
    def excess(self) -> float:
        """Above 1 it is not met."""
        if self.name.startswith(("limit", "peak", "max")):
            return self.reached / self.asked
        return self.asked / self.reached if self.reached > 0 else np.inf

    def __str__(self) -> str:
        return f"asked {self.asked:g}, reached {self.reached:.5g}" + ": not met" * (self.excess > 1)


class Provenance(NamedTuple):
    """What a cost is the cost of. With no `loop`, it is infinite."""

    loop: StateSpace | None = None
    ambiguity: AmbiguitySet | None = None
    white: bool = False
    costs: tuple[float, ...] = ()  # of the sources that are not silent, unless all are white
    lmi: LmiReport | None = None
    worst_plant: WorstPlant = None
    demands: tuple[Demand, ...] = ()


class Evidence:
    """What an ``info`` holds beside the fields of its tuple, whose length is fixed."""

    cost: float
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
        ambiguity, costs, found = self._provenance.ambiguity, iter(self._provenance.costs), []
        if ambiguity is None or self._provenance.loop is None:
            return []
        if not isinstance(ambiguity, Sources):
            return [Contribution(slice(None), self.cost, self.multiplier)]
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

    def _notes(self) -> list[tuple[str, str]]:
        parts = [(f"cost of {part.channels!r}", brief(part.cost)) for part in self.sources]
        extras = [
            (name, brief(value))
            for name, value in (("lmi", self.lmi), ("worst_plant", self.worst_plant))
            if value is not None
        ]
        notes = extras + [(name, str(demand)) for name, demand in self.demands.items()]
        if len(parts) > 1:
            notes += parts
        if self.replayed is not None and self.cost < np.inf:
            least, most = self.replayed.min(), self.replayed.max()
            notes.append(
                ("replayed", f"the fit's {len(self.replayed)} records give an RMS of {least:.3g} to {most:.3g}")
            )
        return notes


def _certificate(loop: StateSpace, ambiguity: AmbiguitySet, white: bool, multiplier: Multiplier) -> Certificate:
    G, discrete = loop._matrices, loop.Ts != 0
    if white:
        d = state_scales(G.A, G.B, G.C)
        P, W = observability_gramian(rescaled(G, d), discrete) / d / d[:, None], multiplier.W
    else:
        P, W = _storage(G, discrete, ambiguity, multiplier)
    price = ambiguity.ball.support(W).price
    if price == np.inf:
        return Certificate(P, W, np.inf)
    lam = max(price, (1 + _ABOVE) * np.linalg.eigvalsh(W)[-1])
    return Certificate(P, hermitian(W + W @ np.linalg.solve(lam * np.eye(len(W)) - W, W)), float(lam))


def _storage(G: Realization, discrete: bool, ambiguity: AmbiguitySet, multiplier: Multiplier) -> tuple[Array, Array]:
    """P and the W that goes with it. With bounds on the autocorrelation, w's history follows the loop's states."""
    n, lags, mean = len(G.A), ambiguity.lags, ambiguity.taps(multiplier)[0]
    if not mean.any():
        return np.zeros((n + lags * ambiguity.size,) * 2), multiplier.W
    # Directions without any disturbance are free of cost, but need a margin too.
    margin = (ambiguity.cost(multiplier) or 1.0) * ambiguity.margin(multiplier)
    for slack in _SLACKS:
        raised = multiplier.raised(slack * margin)
        T = whitener(ambiguity.taps(raised)[0])
        d = state_scales(G.A, G.B @ T, G.C)
        A, B, Q, R, S = output_cost(with_history(rescaled(G.after(T), d), lags))
        form = padded(history_forms(T.T @ ambiguity.taps(raised)[None] @ T)[0][::-1, ::-1], n, n)[::-1, ::-1]
        k = len(A)
        equation = Equation(A, B, Q - form[:k, :k], R - form[k:, k:], S - form[:k, k:])
        solution = solve_riccati(equation, discrete) if k else None
        if solution or not k:
            X = newton.refined(equation, solution.X, discrete)[0] if solution else A
            back = block_diagonal(np.diag(1 / d), np.kron(np.eye(lags), np.linalg.inv(T)))
            return hermitian(back.T @ X @ back), raised.W
    raise DesignError("the loop is too ill conditioned for a matrix P; info.multiplier still proves its cost")
