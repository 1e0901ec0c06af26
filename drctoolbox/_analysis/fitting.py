"""Stable, minimum-phase models that fit a magnitude."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np
import scipy

from .._blocks.frd import FrequencyResponse, frd
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, as_count, as_scalar
from .._interface.types import Matrix, System
from .._linalg.arrays import Array
from .._linalg.realization import Realization, balanced, product, static, to_circle
from .._models.convert import is_system
from .._models.lti import StateSpace

# Corners stay within this factor of the data's frequencies, and dampings within this range.
_BEYOND, _DAMPINGS = 1e3, (1e-3, 1e4)
# A new pair of poles and zeros is tried at the largest error, and at so many other frequencies.
_PLACES = 3
# A pole and a zero that cancel make the normal equations singular, so a step is always damped by this much.
_LEAST_DAMPING = 1e-12
# The search takes minutes beyond this order, and gains nothing.
MAX_FIT_ORDER = 40

Band = tuple[float, float]


class Sections:
    """A gain times factors s + w or s^2 + 2 zeta w s + w^2, above or below. The parameters are their logarithms.

    Each factor is (its degree, +1 or -1). So the fit is stable and minimum phase whatever the parameters are.
    The corners stay near the `band`, which by default is that of the frequencies `w`.
    """

    def __init__(self, w: Array, factors: list[tuple[int, int]], parameters: Array, band: Band | None = None):
        self.w, self.factors, self.parameters = w, factors, parameters
        self.band = band or (w[0], w[-1])

    def on(self, w: Array) -> Sections:
        return Sections(w, self.factors, self.parameters, self.band)

    def with_parameters(self, parameters: Array) -> Sections:
        return Sections(self.w, self.factors, parameters, self.band)

    def amplified(self, log_factor: float) -> Sections:
        return self.with_parameters(np.append(self.parameters[0] + log_factor, self.parameters[1:]))

    def corners(self) -> Array:
        places = np.cumsum([1] + [degree for degree, _ in self.factors])[:-1]
        return np.exp(self.parameters[places])

    def log_magnitude(self, parameters: Array) -> tuple[Array, Array]:
        """And its Jacobian."""
        u, total, columns, k = self.w**2, np.full(len(self.w), parameters[0]), [np.ones(len(self.w))], 1
        for degree, sign in self.factors:
            v = np.exp(2 * parameters[k])
            middle = 4 * np.exp(2 * parameters[k + 1]) * u * v if degree == 2 else 0 * u
            square = u + v if degree == 1 else (u - v) ** 2 + middle
            columns += [sign * part / square for part in ([v] if degree == 1 else [2 * v * (v - u) + middle, middle])]
            total, k = total + sign * np.log(square) / 2, k + degree
        return total, np.column_stack(columns)

    def limits(self) -> Array:
        corners, dampings = np.log([self.band[0] / _BEYOND, self.band[1] * _BEYOND]), np.log(_DAMPINGS)
        return np.array(
            [(-np.inf, np.inf)] + [row for degree, _ in self.factors for row in (corners, dampings)[:degree]]
        ).T

    def with_factor(self, degree: int, sign: int, corner: float) -> Sections:
        parameters = np.append(self.parameters, [np.log(corner), 0.0][:degree])
        return Sections(self.w, [*self.factors, (degree, sign)], parameters, self.band)

    def fitted(self, target: Array, weight: Array, steps: int = 40) -> tuple[float, Sections]:
        """By least squares (Levenberg and Marquardt), with the sum of squares."""
        x, damping, limits = self.parameters.copy(), 1e-2, self.limits()
        x[0] += np.average(target - self.log_magnitude(x)[0], weights=weight**2)
        value, J = self.log_magnitude(x)
        cost = float(np.sum((weight * (target - value)) ** 2))
        for _ in range(steps):
            H = J.T @ (J * weight[:, None] ** 2)
            step = np.linalg.solve(H + damping * H[0, 0] * np.eye(len(x)), J.T @ (weight**2 * (target - value)))
            trial = np.clip(x + step, *limits)
            new_value, new_J = self.log_magnitude(trial)
            if (new_cost := float(np.sum((weight * (target - new_value)) ** 2))) < cost:
                x, value, J, cost, gain = trial, new_value, new_J, new_cost, 1 - new_cost / cost
                damping = max(damping / 5, _LEAST_DAMPING)
                if gain < 1e-4 and damping < 1e-4:
                    break
            else:
                damping *= 6
        return cost, self.with_parameters(x)

    def realization(self, parameters: Array) -> Realization:
        """A chain of sections, smooth in the parameters. A factor above must follow one of its degree below."""
        values, sections = iter(np.exp(parameters[1:])), [static(np.exp(parameters[:1, None]))]
        for degree, sign in self.factors:
            corner = next(values)
            own = np.array([corner] if degree == 1 else [2 * next(values) * corner, corner**2])
            if sign < 0:
                below, units = own, corner ** np.arange(degree)  # the states are of one size
                A = np.vstack([-below / units, corner * np.eye(degree - 1, degree)])
                sections.append(Realization(A, np.eye(degree, 1), np.eye(degree)[-1:] / units, np.zeros((1, 1))))
            else:
                sections[-1] = sections[-1]._replace(C=((own - below) / units)[None], D=np.ones((1, 1)))
        return reduce(product, sections)


def least_squares_fit(
    w: Array, target: Array, weight: Array, order: int, excess: int = 0, band: Band | None = None
) -> Sections:
    """Of the logarithm `target`, with `excess` more poles than zeros. The order grows by two at a time."""
    fit = Sections(w, [], np.zeros(1), band)
    low, high = fit.band
    for degree in [2] * (excess // 2) + [1] * (excess % 2):
        fit = fit.with_factor(degree, -1, (low * high) ** 0.5)
    fit = fit.fitted(target, weight)[1]
    for degree in [1] * ((order - excess) % 2) + [2] * ((order - excess) // 2):
        worst = w[(weight * abs(target - fit.log_magnitude(fit.parameters)[0])).argmax()]
        starts = (
            fit.with_factor(degree, -1, corner).with_factor(degree, 1, corner)
            for corner in (np.clip(worst, low, high), *np.geomspace(low, high, _PLACES + 2)[1:-1])
        )
        fit = min((start.fitted(target, weight) for start in starts), key=lambda pair: pair[0])[1]
    return fit.fitted(target, weight, 200)[1]


def _minimax(fit: Sections, target: Array, weight: Array, low: Array, high: Array) -> Sections:
    """Minimise the largest weighted error within the bounds, by SLSQP. Keeps the better of start and result."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)

    def slacks(x: Array) -> tuple[Array, Array]:
        value, J = fit.log_magnitude(x[:-1])
        error, WJ, ones = weight * (value - target), J * weight[:, None], np.ones((len(J), 1))
        rows = np.block([[-WJ, ones], [WJ, ones], [J[has_low], 0 * ones[has_low]], [-J[has_high], 0 * ones[has_high]]])
        return np.concatenate([x[-1] - error, x[-1] + error, (value - low)[has_low], (high - value)[has_high]]), rows

    def within_bounds(parameters: Array) -> tuple[float, Array]:
        """With the gain moved inside them, and the largest error then; inf if no gain will do."""
        value = fit.log_magnitude(parameters)[0]
        up, down = (low - value).max() + 1e-10, (high - value).min() - 1e-10
        shift = np.clip(0, up, down)
        error = float((weight * abs(value + shift - target)).max()) if up <= down + 1e-6 else np.inf
        return error, parameters + shift * np.eye(len(parameters))[0]

    start = within_bounds(fit.parameters)[1]
    x = np.append(start, (weight * abs(fit.log_magnitude(start)[0] - target)).max())
    last = np.eye(len(x))[-1]
    found = scipy.optimize.minimize(
        lambda x: x[-1],
        x,
        jac=lambda x: last,
        method="SLSQP",
        bounds=[*fit.limits().T, (0, np.inf)],
        constraints={"type": "ineq", "fun": lambda x: slacks(x)[0], "jac": lambda x: slacks(x)[1]},
        options={"maxiter": 200, "ftol": 1e-8},
    )
    error, best = min(
        within_bounds(fit.parameters), within_bounds(np.nan_to_num(found.x[:-1])), key=lambda pair: pair[0]
    )
    if error == np.inf:
        raise DrcValueError("no fit of this order was found between the bounds; raise the order, or widen them")
    return fit.with_parameters(best)


def fitmagfrd(
    data: System,
    order: int,
    reldeg: int | None = None,
    weight: System | None = None,
    constraint: Mapping[str, System] | float | None = None,
    *,
    LowerBound: System | None = None,
    UpperBound: System | None = None,
) -> StateSpace:
    """A stable, minimum-phase model whose magnitude fits scalar `frd` data, with the least largest error in dB.

    The search is local. ``LowerBound=data`` gives a weight that covers the data, as for an uncertainty.

    :param data: The data.
    :param order: The model's number of states, at most 40.
    :param reldeg: How many more poles than zeros it has; 0 by default. In discrete time these zeros are at -1.
    :param weight: Of the error at each frequency: data, a model or a vector.
    :param constraint: MATLAB's form of the bounds: a dict with "LowerBound" and "UpperBound", or +1 for a fit above
        the data and -1 for one below.
    :param LowerBound: On the magnitude at the data's frequencies, in any of the forms of `weight`.
    :param UpperBound: Likewise.
    :returns: The model, in the data's time base.

    >>> W = fitmagfrd(frd(tf([1, -2], [1, 5]), np.logspace(-1, 2, 40)), 1)
    >>> zero(W).round(3), pole(W).round(3)
    (array([-2.]), array([-5.]))
    """
    if not isinstance(data, FrequencyResponse) or data.shape != (1, 1):
        raise DrcTypeError("data must be scalar frequency-response data, from frd")
    order = as_count(order, "order")
    excess = 0 if reldeg is None or not np.size(reldeg) else as_count(as_scalar(reldeg, "reldeg"), "reldeg")
    most = min(MAX_FIT_ORDER, len(data.Frequency))
    if not excess <= order <= most:
        raise DrcValueError(f"order must lie between reldeg and {most}, but is {order}")
    bounds = {"LowerBound": LowerBound, "UpperBound": UpperBound}
    if isinstance(constraint, (int, float)) and constraint in (-1, 0, 1):  # MATLAB's: below, free or above the data
        constraint = {"LowerBound" if constraint > 0 else "UpperBound": data} if constraint else {}
    if constraint is not None and not (isinstance(constraint, Mapping) and set(constraint) <= set(bounds)):
        raise DrcTypeError('constraint must be a dict with "LowerBound", "UpperBound" or both')
    bounds |= constraint or {}
    size, weights = abs(data.ResponseData[0, 0]), magnitudes(weight, data, "weight", 1.0)
    if not (size[weights > 0] > 0).all() or not weights.any():
        raise DrcValueError("the data must not be zero where they have weight, since the fit is in dB")
    angles = data.Frequency * abs(data.Ts) / 2
    if angles.max() > np.pi / 2 * (1 + 1e-9):
        raise DrcValueError("the data go beyond the Nyquist frequency pi / Ts")
    w = np.tan(np.minimum(angles, np.pi / 2 - 1e-4)) if data.Ts else data.Frequency
    w = np.maximum(w, w[w > 0].min(initial=1) * 1e-3) if w[0] == 0 else w
    with np.errstate(all="ignore"):
        low, high = (np.log(magnitudes(bounds[key], data, key, absent)) for key, absent in zip(bounds, (0, np.inf)))
        target, weights = np.log(np.where(size > 0, size, 1)), weights / weights.max()
        fit = _minimax(least_squares_fit(w, target, weights, order, excess), target, weights, low, high)
    G = balanced(fit.realization(fit.parameters))
    return StateSpace(to_circle(G, 1.0) if data.Ts else G, data._labels._replace(name=""))


def magnitudes(given: System | Matrix | None, data: FrequencyResponse, name: str, absent: float) -> Array:
    if given is not None and is_system(given):
        values = frd(given, data.Frequency).ResponseData
    else:
        values = as_array(absent if given is None else given, name, allow_complex=True, allow_inf=name != "weight")
        values = np.where(values == -np.inf, 0, values)
    if values.size not in (0, 1, len(data.Frequency)):
        raise DrcValueError(f"{name} must have one value, or one per frequency")
    return (abs(values.ravel()) if values.size else absent) + np.zeros(len(data.Frequency))
