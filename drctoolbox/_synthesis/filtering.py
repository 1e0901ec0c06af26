"""drkalman: the filter with the least worst-case error is Kalman's, for the covariances that make its error largest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet
from .._interface.display import Report, number_text, readable
from .._interface.errors import DesignError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_choice, as_covariance, as_fraction, as_positive, as_vector
from .._interface.progress import Progress, relative_gap
from .._interface.types import Matrix, Signals, System
from .._linalg.arrays import Array, hermitian
from .._linalg.enclosure import white_noise_weight
from .._linalg.lqg import LoopDesign, regulator
from .._linalg.plant import Plant
from .._linalg.realization import Realization
from .._models.convert import as_state_space
from .._worst_case.kinds.independent import INDEPENDENT
from .._worst_case.sources import Group, Sources
from .._worst_case.verify import prove_white
from .estimators import Kalman, as_cross_covariance, kalman, signal_roles
from .full_order.white.covariance_search import CovarianceSearch


@readable(
    "Details of the robust Kalman filter",
    cost="worst mean square error",
    lower_bound="least possible cost",
    gap="relative gap between these",
    Qn="worst process noise",
    Rn="worst measurement noise",
    Nn="worst correlation",
)
class FilterInfo(NamedTuple):
    cost: float  # the worst mean square error, verified for the filter returned
    lower_bound: float
    gap: float
    Qn: Array  # the worst covariances
    Rn: Array
    Nn: Array


class RobustKalman(Kalman):
    info: FilterInfo

    @classmethod
    def of(cls, filter: Kalman, info: FilterInfo) -> RobustKalman:
        result = cls(*filter)
        result.info = info
        return result

    def _report(self) -> Report:
        worst, least = (number_text(cost**0.5) for cost in (self.info.cost, self.info.lower_bound))
        remark = f"Its worst-case RMS error is {worst}, and no filter achieves less than {least}."
        return super()._report()._replace(remarks=[remark])


class _Filters:
    """What `Lqg` is to control. The error's dynamics are stable whether or not the process is."""

    def __init__(self, plant: Plant, current: bool):
        self.plant, self._current = plant, current and plant.discrete

    def error(self, L: Array, M: Array | None) -> Realization:
        """From the noises to the error of the estimate, which M updates with the current measurement."""
        A, B, _, _, C, _, _, D, _ = self.plant
        update = M if self._current and M is not None else 0 * L
        return Realization(A - L @ C, B - L @ D, np.eye(len(A)) - update @ C, -update @ D)

    def design(self, factor: Array) -> LoopDesign:
        dual = regulator(self.plant.after(factor).T)
        error = self.error(-dual.F.T, np.linalg.solve(dual.R, self.plant.C2 @ dual.X).T)
        return LoopDesign(error, white_noise_weight(error, self.plant.discrete), dual)


def drkalman(
    sys: System,
    Qn: Matrix,
    Rn: Matrix,
    Nn: Matrix | None = None,
    sensors: Signals | None = None,
    known: Signals | None = None,
    kind: str = "current",
    *,
    radius: Matrix | None = None,
    tol: float = 1e-6,
) -> RobustKalman:
    """``(kest, L, P, M, Z)``: the filter with the least worst-case mean square error of the state.

    The two noises are white, and their covariances lie within Wasserstein balls around `Qn` and `Rn`. The process may
    be unstable. The result is `kalman`'s for the worst covariances, so the worst error is the trace of Z; in
    continuous time and for a delayed filter, of P. The error adds up all states, so scale them as they matter.

    :param sys: The plant, whose last inputs are noise.
    :param Qn: The nominal covariance of that noise.
    :param Rn: That of further noise on the measurements.
    :param Nn: The covariance between the two. The second ball then holds what the first noise does not explain.
    :param sensors: The measured outputs; all by default.
    :param known: The known inputs; by default all that `Qn` leaves.
    :param kind: In discrete time, ``"current"`` or ``"delayed"``.
    :param radius: Of the balls around `Qn` and `Rn`: a pair, or one number for both.
    :param tol: The relative gap between the worst error and its lower bound to aim for. A wider one warns.
    :returns: The results of `kalman`. The attribute ``info`` has the verified ``cost``, its ``lower_bound`` and
        ``gap``, and the worst ``Qn``, ``Rn`` and ``Nn``.

    >>> drkalman(ss(0, 1, 1, 0), 4, 1, radius=(1, 0.5)).L.round(6)      # (2 + 1) / (1 + 0.5)
    array([[2.]])
    """
    if radius is None:
        raise DrcTypeError("radius is needed, as in drkalman(sys, Qn, Rn, radius=(0.5, 0.1))")
    radii = [as_positive(entry, "radius", allow_zero=True) for entry in as_vector(radius, "radius")]
    if len(radii) not in (1, 2):
        raise DrcValueError(f"radius must be a pair, for Qn and Rn, or one number, but has {len(radii)} entries")
    model, tol = as_state_space(sys), as_fraction(tol, "tol")
    rows, _, columns = signal_roles(model, Qn, sensors, known)
    A, G, C, H = model._matrices.select(rows, columns)
    (p, m), n = H.shape, len(A)
    Q, R, N = as_covariance(Qn, "Qn", m), as_covariance(Rn, "Rn", p), as_cross_covariance(Nn, "Nn", m, p)
    # [w; v] = mixing [w; the rest of v]
    mixing = np.block([[np.eye(m), np.zeros((m, p))], [N.T @ np.linalg.pinv(Q), np.eye(p)]])
    rest = as_covariance(hermitian(R - mixing[m:, :m] @ N), "Rn - Nn' Qn^-1 Nn", p)
    parts = (np.arange(m), Ball(Q, radii[0])), (m + np.arange(p), Ball(rest, radii[-1]))
    noises = Sources([Group(own, INDEPENDENT, AmbiguitySet(ball)) for own, ball in parts])
    B1, D21, none = np.hstack([G, np.zeros((n, p))]) @ mixing, np.hstack([H, np.eye(p)]) @ mixing, np.zeros((0, 0))
    plant = Plant(A, B1, A[:, :0], A[:0], C, D21[:0], none, D21, model.Ts != 0)
    current = as_choice(kind, "kind", ("current", "delayed")) == "current"
    factor, lower = _worst_factor(_Filters(plant.after(noises.spread), current), noises, tol)
    worst = mixing @ factor @ factor.T @ mixing.T
    covariances = worst[:m, :m], worst[m:, m:], worst[:m, m:]
    result = kalman(model, *covariances, sensors, known, kind)
    cost = prove_white(_Filters(plant, current).error(result.L, result.M), plant.discrete, noises.ball).cost
    if cost == np.inf:
        raise DesignError("the filter cannot be verified: its error decays too slowly for rounding")
    info = FilterInfo(cost, min(lower, cost), relative_gap(min(lower, cost), cost), *covariances)
    if info.gap > tol:
        warn(f"the filter's worst error is {cost:.7g}, and none beats {lower:.7g}: a gap above tol = {tol:g}")
    return RobustKalman.of(result, info)


def _worst_factor(filters: _Filters, noises: Sources, tol: float) -> tuple[Array, float]:
    """With the lower bound. If not even the first filter exists, `kalman` is left to say why."""
    search = CovarianceSearch(filters, noises, tol / 2, Progress(False))
    with np.errstate(all="ignore"):
        try:
            search.run()
        except np.linalg.LinAlgError:
            return search.on_surface(np.eye(noises.size)), 0.0
    return search.best_factor, search.lower
