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
    """Designs Kalman filters for the covariance search, as `Lqg` designs controllers.

    The loop of a design is the estimation error, whose dynamics are stable whether or not the process is.
    """

    def __init__(self, plant: Plant, current: bool):
        self.plant = plant
        self._current = current and plant.discrete

    def error(self, L: Array, M: Array | None) -> Realization:
        """The system from the noises to the error of the estimate, which M updates with the current measurement."""
        A, B, _, _, C, _, _, D, _ = self.plant
        update = M if self._current and M is not None else 0 * L
        return Realization(A - L @ C, B - L @ D, np.eye(len(A)) - update @ C, -update @ D)

    def design(self, factor: Array) -> LoopDesign:
        dual = regulator(self.plant.after(factor).T)
        L = -dual.F.T
        M = np.linalg.solve(dual.R, self.plant.C2 @ dual.X).T
        error = self.error(L, M)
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
    """Design the Kalman filter that is best in the worst case when the noise covariances are known only roughly.

    Call it as::

        kest, L, P, M, Z = drkalman(sys, Qn, Rn, radius=(process_radius, sensor_radius))

    Both noises are white, and their covariances lie within the given Wasserstein distances of `Qn` and `Rn`. The filter
    minimises the worst mean square error of the state. This error adds up all states, so scale the states according to
    how much they matter. The plant may be unstable.

    The result is the filter that `kalman` gives for the worst covariances. So the worst error is the trace of Z, or the
    trace of P in continuous time and with ``kind="delayed"``.

    :param sys: As in `kalman`.
    :param Qn: The nominal covariance of the process noise, which enters the last inputs of `sys`.
    :param Rn: The nominal covariance of the sensor noise, which is added to the measurements.
    :param Nn: The cross-covariance of the two noises; 0 by default. The second radius then applies to the part of the
        sensor noise that is uncorrelated with the process noise.
    :param sensors: As in `kalman`.
    :param known: As in `kalman`.
    :param kind: As in `kalman`.
    :param radius: How far the noises may be from `Qn` and from `Rn`: a pair, or one number for both. For one channel,
        it is how far the standard deviation may be off.
    :param tol: The accuracy to aim for, as the relative gap between the worst error and its lower bound. A wider gap
        gives a warning.
    :returns: ``kest``, the filter from [u; y] to the estimates of [y; x]. ``L`` and ``M``, its gains, and ``P`` and
        ``Z``, the covariances of its error, as `kalman` returns them. The result also has the attribute ``info``, with
        the verified mean square error ``cost``, its ``lower_bound`` and ``gap``, and the worst ``Qn``, ``Rn`` and
        ``Nn``.

    >>> drkalman(ss(0, 1, 1, 0), 4, 1, radius=(1, 0.5)).L.round(6)      # (2 + 1) / (1 + 0.5)
    array([[2.]])
    """
    if radius is None:
        raise DrcTypeError("radius is needed, as in drkalman(sys, Qn, Rn, radius=(0.5, 0.1))")
    radii = [as_positive(entry, "radius", allow_zero=True) for entry in as_vector(radius, "radius")]
    if len(radii) not in (1, 2):
        raise DrcValueError(f"radius must be a pair, for Qn and Rn, or one number, but has {len(radii)} entries")
    model = as_state_space(sys)
    tol = as_fraction(tol, "tol")
    rows, _, columns = signal_roles(model, Qn, sensors, known)
    from_noise = model._matrices.select(rows, columns)
    p, m = from_noise.D.shape
    Q = as_covariance(Qn, "Qn", m)
    R = as_covariance(Rn, "Rn", p)
    N = as_cross_covariance(Nn, "Nn", m, p)
    noises, mixing = _uncorrelated_noises(Q, R, N, radii)
    plant = _estimation_plant(from_noise, mixing, discrete=model.Ts != 0)
    current = as_choice(kind, "kind", ("current", "delayed")) == "current"

    factor, lower = _worst_factor(_Filters(plant.after(noises.spread), current), noises, tol)
    worst = mixing @ factor @ factor.T @ mixing.T
    covariances = worst[:m, :m], worst[m:, m:], worst[:m, m:]
    result = kalman(model, *covariances, sensors, known, kind)

    error = _Filters(plant, current).error(result.L, result.M)
    cost = prove_white(error, plant.discrete, noises.ball).cost
    if cost == np.inf:
        raise DesignError(
            "the filter cannot be verified: its error decays so slowly that rounding hides whether it is stable. Add "
            "process noise to the modes on or near the stability boundary"
        )
    info = FilterInfo(cost, min(lower, cost), relative_gap(min(lower, cost), cost), *covariances)
    if info.gap > tol:
        warn(
            f"the filter may not be optimal. Its worst mean square error is {cost:.7g}, and no filter can get below "
            f"{lower:.7g}: a gap above tol = {tol:g}. If that is close enough, raise tol"
        )
    return RobustKalman.of(result, info)


def _uncorrelated_noises(Q: Array, R: Array, N: Array, radii: list[float]) -> tuple[Sources, Array]:
    """The balls for w and for the part e of v that w does not explain, and the matrix with [w; v] = mixing [w; e]."""
    m, p = N.shape
    mixing = np.block([[np.eye(m), np.zeros((m, p))], [N.T @ np.linalg.pinv(Q), np.eye(p)]])
    unexplained = as_covariance(hermitian(R - mixing[m:, :m] @ N), "Rn - Nn' Qn^-1 Nn", p)
    process = Group(np.arange(m), INDEPENDENT, AmbiguitySet(Ball(Q, radii[0])))
    measurement = Group(m + np.arange(p), INDEPENDENT, AmbiguitySet(Ball(unexplained, radii[-1])))
    return Sources([process, measurement]), mixing


def _estimation_plant(from_noise: Realization, mixing: Array, *, discrete: bool) -> Plant:
    """The plant from the uncorrelated noises to y. It has no controls and no outputs z."""
    A, G, C, H = from_noise
    p, n = C.shape
    B1 = np.hstack([G, np.zeros((n, p))]) @ mixing
    D21 = np.hstack([H, np.eye(p)]) @ mixing
    return Plant(A, B1, B2=A[:, :0], C1=A[:0], C2=C, D11=D21[:0], D12=np.zeros((0, 0)), D21=D21, discrete=discrete)


def _worst_factor(filters: _Filters, noises: Sources, tol: float) -> tuple[Array, float]:
    """A factor of the worst covariance, and the lower bound on the error.

    If not even the first filter exists, `kalman` is left to say why.
    """
    search = CovarianceSearch(filters, noises, tol / 2, Progress(display=False))
    with np.errstate(all="ignore"):
        try:
            search.run()
        except np.linalg.LinAlgError:
            return search.on_surface(np.eye(noises.size)), 0.0
    return search.best_factor, search.lower
