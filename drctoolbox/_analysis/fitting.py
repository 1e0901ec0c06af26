"""Stable, minimum-phase models that fit a magnitude.

The model is a product of first- and second-order factors, whose log magnitude is a sum with a simple Jacobian. A
least-squares fit adds factors one pair at a time. Its result starts a search for the least largest error.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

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

# Corner frequencies stay within this factor of the data's frequencies.
_BEYOND_DATA = 1e3
# Damping ratios stay within this range. Above 1, a second-order factor has two real roots.
_DAMPING_RANGE = (1e-3, 1e4)
# A new pair of poles and zeros is tried at the largest error, and at so many other frequencies.
_OTHER_CORNERS = 3
# The fits on the way to the full order take at most so many steps. The last fit takes more.
_TRIAL_STEPS = 40
_FINAL_STEPS = 200
# Levenberg and Marquardt's regularisation starts at this fraction of the curvature in the gain.
_FIRST_REGULARISATION = 1e-2
# A pole and a zero that cancel make the normal equations singular, so it never falls below this.
_LEAST_REGULARISATION = 1e-12
# A fit has converged if both its relative improvement and the regularisation are below this.
_CONVERGED = 1e-4
# The search takes minutes beyond this order, and gains nothing.
MAX_FIT_ORDER = 40

Band = tuple[float, float]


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
    """Fit a stable, minimum-phase model to the magnitude of frequency-response data.

    Call it as::

        W = fitmagfrd(data, order)
        W = fitmagfrd(data, order, reldeg, weight)
        W = fitmagfrd(data, order, LowerBound=data)  # never below the data, as for an uncertainty weight

    A local search minimises the largest error in dB. The phase of the data is ignored. To fit the phase too, use
    `fitfrd`.

    :param data: The data from `frd`, with one input and one output.
    :param order: The number of states of the model, at most 40.
    :param reldeg: The relative degree, which is the number of poles minus the number of zeros; 0 by default. A discrete
        model gets this many zeros at z = -1 instead.
    :param weight: How much the error counts at each frequency: `frd` data, a model or a vector.
    :param constraint: The bounds in MATLAB's form: a dict with the keys "LowerBound" and "UpperBound"; or +1 for a fit
        above the data, and -1 for a fit below them.
    :param LowerBound: The least magnitude that the model may have at the frequencies of the data: `frd` data, a model
        or a vector.
    :param UpperBound: The largest magnitude that the model may have there, in any of the same forms.
    :returns: A state-space model with the sample time of the data.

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
    bounds = {"LowerBound": LowerBound, "UpperBound": UpperBound, **_bounds_from_constraint(constraint, data)}
    gains = abs(data.ResponseData[0, 0])
    weights = magnitudes(weight, data, "weight", absent=1.0)
    if not (gains[weights > 0] > 0).all() or not weights.any():
        raise DrcValueError("the data must not be zero where they have weight, since the fit is in dB")
    w = _continuous_frequencies(data)
    with np.errstate(all="ignore"):
        low = np.log(magnitudes(bounds["LowerBound"], data, "LowerBound", absent=0))
        high = np.log(magnitudes(bounds["UpperBound"], data, "UpperBound", absent=np.inf))
        target = np.log(np.where(gains > 0, gains, 1))
        weights = weights / weights.max()
        start = least_squares_fit(w, target, weights, order, excess)
        fit = _minimax_fit(start, target, weights, low, high)
    G = balanced(fit.realization(fit.parameters))
    return StateSpace(to_circle(G, 1.0) if data.Ts else G, data._labels._replace(name=""))


def _bounds_from_constraint(
    constraint: Mapping[str, System] | float | None, data: FrequencyResponse
) -> Mapping[str, System]:
    """MATLAB's -1, 0 and +1 ask for a fit below the data, a free one, and one above the data."""
    if constraint is None:
        return {}
    if isinstance(constraint, (int, float)) and constraint in (-1, 0, 1):
        if constraint == 0:
            return {}
        return {"LowerBound": data} if constraint > 0 else {"UpperBound": data}
    if not (isinstance(constraint, Mapping) and set(constraint) <= {"LowerBound", "UpperBound"}):
        raise DrcTypeError('constraint must be a dict with "LowerBound", "UpperBound" or both')
    return constraint


def _continuous_frequencies(data: FrequencyResponse) -> Array:
    """The fit is in continuous time, at positive and finite frequencies. Discrete data go through the bilinear map."""
    w = data.Frequency
    if data.Ts:
        half_angles = w * abs(data.Ts) / 2
        if half_angles.max() > np.pi / 2 * (1 + 1e-9):
            raise DrcValueError("the data go beyond the Nyquist frequency pi / Ts")
        w = np.tan(np.minimum(half_angles, np.pi / 2 - 1e-4))
    if w[0] == 0:
        w = np.maximum(w, w[w > 0].min(initial=1) * 1e-3)
    return w


def magnitudes(given: System | Matrix | None, data: FrequencyResponse, name: str, absent: float) -> Array:
    """The magnitude of an argument at each frequency of the data. It is `absent` if the argument is None or empty."""
    if given is not None and is_system(given):
        values = frd(given, data.Frequency).ResponseData
    else:
        values = as_array(absent if given is None else given, name, allow_complex=True, allow_inf=name != "weight")
        values = np.where(values == -np.inf, 0, values)
    if values.size not in (0, 1, len(data.Frequency)):
        raise DrcValueError(f"{name} must have one value, or one per frequency")
    return (abs(values.ravel()) if values.size else absent) + np.zeros(len(data.Frequency))


class _Section(NamedTuple):
    """The factor s + corner of degree 1, or s^2 + 2 damping corner s + corner^2 of degree 2."""

    degree: int
    power: int  # +1 in the numerator, -1 in the denominator


class Sections:
    """A gain times first- and second-order factors, to be evaluated at the frequencies `w`.

    The parameters are the logarithms of the gain, and then of each factor's corner and, if it has one, its damping.
    So the model is stable and minimum phase whatever the parameters are.
    The corners stay near the `band`, which by default is that of `w`.
    """

    def __init__(self, w: Array, factors: list[_Section], parameters: Array, band: Band | None = None):
        self.w = w
        self.factors = factors
        self.parameters = parameters
        self.band = band or (w[0], w[-1])

    def on(self, w: Array) -> Sections:
        return Sections(w, self.factors, self.parameters, self.band)

    def with_parameters(self, parameters: Array) -> Sections:
        return Sections(self.w, self.factors, parameters, self.band)

    def amplified(self, log_factor: float) -> Sections:
        return self.with_parameters(np.append(self.parameters[0] + log_factor, self.parameters[1:]))

    def with_factor(self, degree: int, power: int, corner: float) -> Sections:
        """A new second-order factor has the damping 1."""
        added = [np.log(corner)] if degree == 1 else [np.log(corner), 0.0]
        return Sections(self.w, [*self.factors, _Section(degree, power)], np.append(self.parameters, added), self.band)

    def with_cancelling_pair(self, degree: int, corner: float) -> Sections:
        """The same response at a higher order, from which a search can pull the new poles and zeros apart."""
        return self.with_factor(degree, power=-1, corner=corner).with_factor(degree, power=1, corner=corner)

    def corners(self) -> Array:
        places = np.cumsum([1] + [factor.degree for factor in self.factors])[:-1]
        return np.exp(self.parameters[places])

    def limits(self) -> Array:
        """A row with the least value of each parameter, and one with the largest."""
        corner_range = np.log([self.band[0] / _BEYOND_DATA, self.band[1] * _BEYOND_DATA])
        damping_range = np.log(_DAMPING_RANGE)
        ranges = [np.array([-np.inf, np.inf])]
        for factor in self.factors:
            ranges.append(corner_range)
            if factor.degree == 2:
                ranges.append(damping_range)
        return np.array(ranges).T

    def log_magnitude(self, parameters: Array) -> tuple[Array, Array]:
        """The logarithm of the magnitude at each frequency, and its Jacobian in the parameters.

        With u = w^2 and v = corner^2, a factor's squared magnitude is u + v, or (u - v)^2 + 4 damping^2 u v.
        """
        u = self.w**2
        total = np.full(len(self.w), parameters[0])
        columns = [np.ones(len(self.w))]
        k = 1
        for degree, power in self.factors:
            v = np.exp(2 * parameters[k])
            if degree == 1:
                square = u + v
                columns.append(power * v / square)
            else:
                damping_term = 4 * np.exp(2 * parameters[k + 1]) * u * v
                square = (u - v) ** 2 + damping_term
                columns.append(power * (2 * v * (v - u) + damping_term) / square)
                columns.append(power * damping_term / square)
            total = total + power * np.log(square) / 2
            k += degree
        return total, np.column_stack(columns)

    def fitted(self, target: Array, weight: Array, max_steps: int = _TRIAL_STEPS) -> tuple[float, Sections]:
        """A local minimum of the weighted sum of squares, and its fit, by the method of Levenberg and Marquardt.

        Each step is clipped to the parameters' limits.
        """
        limits = self.limits()
        x = self.parameters.copy()
        x[0] += np.average(target - self.log_magnitude(x)[0], weights=weight**2)  # the best gain
        value, J = self.log_magnitude(x)
        cost = float(np.sum((weight * (target - value)) ** 2))
        regularisation = _FIRST_REGULARISATION
        for _ in range(max_steps):
            H = J.T @ (J * weight[:, None] ** 2)
            step = np.linalg.solve(H + regularisation * H[0, 0] * np.eye(len(x)), J.T @ (weight**2 * (target - value)))
            new_x = np.clip(x + step, *limits)
            new_value, new_J = self.log_magnitude(new_x)
            new_cost = float(np.sum((weight * (target - new_value)) ** 2))
            if not new_cost < cost:
                regularisation *= 6
                continue
            improvement = 1 - new_cost / cost
            x, value, J, cost = new_x, new_value, new_J, new_cost
            regularisation = max(regularisation / 5, _LEAST_REGULARISATION)
            if improvement < _CONVERGED and regularisation < _CONVERGED:
                break
        return cost, self.with_parameters(x)

    def realization(self, parameters: Array) -> Realization:
        """A chain of sections, smooth in the parameters. A numerator must follow a denominator of its degree."""
        values = iter(np.exp(parameters[1:]))
        sections = [static(np.exp(parameters[:1, None]))]
        for degree, power in self.factors:
            corner = next(values)
            # These are the factor's coefficients after the leading 1.
            coefficients = np.array([corner] if degree == 1 else [2 * next(values) * corner, corner**2])
            if power < 0:
                denominator = coefficients
                units = corner ** np.arange(degree)  # they make the states of one size
                A = np.vstack([-denominator / units, corner * np.eye(degree - 1, degree)])
                sections.append(Realization(A, np.eye(degree, 1), np.eye(degree)[-1:] / units, np.zeros((1, 1))))
            else:
                C = ((coefficients - denominator) / units)[None]
                sections[-1] = sections[-1]._replace(C=C, D=np.ones((1, 1)))
        return reduce(product, sections)


def least_squares_fit(
    w: Array, target: Array, weight: Array, order: int, excess: int = 0, band: Band | None = None
) -> Sections:
    """Fit the log magnitude `target`, with `excess` more poles than zeros.

    Those poles come first. Then the order grows by two at a time, and of several places for the new factors the best
    is kept.
    """
    fit = Sections(w, [], np.zeros(1), band)
    low, high = fit.band
    for degree in [2] * (excess // 2) + [1] * (excess % 2):
        fit = fit.with_factor(degree, power=-1, corner=(low * high) ** 0.5)
    _, fit = fit.fitted(target, weight)
    remaining = order - excess
    for degree in [1] * (remaining % 2) + [2] * (remaining // 2):
        errors = weight * abs(target - fit.log_magnitude(fit.parameters)[0])
        corners = [np.clip(w[errors.argmax()], low, high), *np.geomspace(low, high, _OTHER_CORNERS + 2)[1:-1]]
        starts = [fit.with_cancelling_pair(degree, corner) for corner in corners]
        trials = [start.fitted(target, weight) for start in starts]
        _, fit = min(trials, key=lambda trial: trial[0])
    _, fit = fit.fitted(target, weight, _FINAL_STEPS)
    return fit


def _minimax_fit(fit: Sections, target: Array, weight: Array, low: Array, high: Array) -> Sections:
    """Minimise t subject to weight |log magnitude - target| <= t and low <= log magnitude <= high, by SLSQP.

    The unknowns are x = [parameters, t]. The better of the start and the result is kept.
    """
    has_low = np.isfinite(low)
    has_high = np.isfinite(high)

    def slacks(x: Array) -> Array:
        value, _ = fit.log_magnitude(x[:-1])
        error = weight * (value - target)
        return np.concatenate([x[-1] - error, x[-1] + error, (value - low)[has_low], (high - value)[has_high]])

    def slack_jacobian(x: Array) -> Array:
        _, J = fit.log_magnitude(x[:-1])
        weighted = J * weight[:, None]
        ones = np.ones((len(J), 1))
        zeros = np.zeros((len(J), 1))
        return np.block(
            [[-weighted, ones], [weighted, ones], [J[has_low], zeros[has_low]], [-J[has_high], zeros[has_high]]]
        )

    def move_within_bounds(parameters: Array) -> tuple[float, Array]:
        """Change the gain as little as the bounds allow. With it comes the largest error, or inf if no gain will do."""
        value, _ = fit.log_magnitude(parameters)
        least_shift = (low - value).max() + 1e-10
        largest_shift = (high - value).min() - 1e-10
        shift = np.clip(0, least_shift, largest_shift)
        is_feasible = least_shift <= largest_shift + 1e-6  # SLSQP meets its constraints only so well
        error = float((weight * abs(value + shift - target)).max()) if is_feasible else np.inf
        return error, parameters + shift * np.eye(len(parameters))[0]

    start_error, start = move_within_bounds(fit.parameters)
    first_x = np.append(start, (weight * abs(fit.log_magnitude(start)[0] - target)).max())
    gradient = np.eye(len(first_x))[-1]
    found = scipy.optimize.minimize(
        lambda x: x[-1],
        first_x,
        jac=lambda x: gradient,
        method="SLSQP",
        bounds=[*fit.limits().T, (0, np.inf)],
        constraints={"type": "ineq", "fun": slacks, "jac": slack_jacobian},
        options={"maxiter": 200, "ftol": 1e-8},
    )
    result = move_within_bounds(np.nan_to_num(found.x[:-1]))
    error, best = min((start_error, start), result, key=lambda pair: pair[0])
    if error == np.inf:
        raise DrcValueError("no fit of this order was found between the bounds; raise the order, or widen them")
    return fit.with_parameters(best)
