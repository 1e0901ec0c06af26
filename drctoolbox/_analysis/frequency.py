"""The frequency response: its values, its continuous phase, and grids that show it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._display import readable
from .._errors import DrcValueError
from .._inputs import as_array, as_scalar, as_vector
from .._linalg.arrays import EPS, Array, magnitude
from .._linalg.realization import Realization, balanced
from .._linalg.response import Response, as_continuous, distinct
from .._linalg.structure import minimal
from .._models.convert import as_model, as_siso, entries_of
from .._models.entries import Entry, Factored, Ratio
from .._models.lti import LTI, StateSpace
from .poles import pole, zero

# Rounding moves a double integrator's poles by the square root of EPS, so roots this near s = 0 count as on it.
_AT_ORIGIN = 1e-7


def evaluator(model: LTI) -> Callable[[Array], Array]:
    """From complex points to values of shape (outputs, inputs, points); inf at a pole."""
    if isinstance(model, StateSpace):
        response = Response(model._matrices, model.Ts != 0)
        return lambda points: np.moveaxis(response.at(points), 0, -1)

    def values(points: Array) -> Array:
        with np.errstate(all="ignore"):
            found = np.array([[entry.at(points) for entry in row] for row in entries_of(model)], complex)
        return np.where(np.isfinite(found), found, np.inf)

    return values


def on_boundary(model: LTI, w: Array) -> Array:
    angles = w * abs(model.Ts)
    return np.where(abs(angles - np.pi) < 4 * EPS, -1, np.exp(1j * angles)) if model.Ts else 1j * w


def freqresp(sys: Any, w: Any) -> Array:
    """The complex response at the frequencies `w` in rad/s, of shape (outputs, inputs, frequencies).

    That is the transfer matrix at s = j w, or at z = exp(j w Ts); an unspecified Ts counts as 1. At a pole it is inf.

    >>> freqresp(tf(1, [1, 1]), [1])
    array([[[0.5-0.5j]]])
    """
    model = as_model(sys)
    return _values(model, on_boundary(model, as_vector(w, "w")))


def evalfr(sys: Any, s: Any) -> Any:
    """The transfer matrix at one complex point s (or z); a number for one channel.

    >>> evalfr(tf(1, [1, 1]), 1j)
    (0.5-0.5j)
    """
    value = _values(as_model(sys), as_vector(s, "s", 1, allow_complex=True).astype(complex))[:, :, 0]
    return complex(value.item()) if value.size == 1 else value


def _values(model: LTI, points: Array) -> Array:
    values = evaluator(model)(points)
    for k in np.flatnonzero(~np.isfinite(values).all(axis=(0, 1))):
        values[:, :, k] = _limits(model, points[k])
    return values


def dcgain(sys: Any) -> Any:
    """The gain as s tends to 0 (z to 1) from above: infinite for an integrator, finite where one cancels.

    One channel gives a number, several a matrix.

    >>> dcgain(tf([2, 0], [1, 4, 0]))
    0.5
    """
    model = as_model(sys)
    gain = _limits(model, float(model.Ts != 0)).real
    return float(gain.item()) if gain.size == 1 else gain


def _limits(model: LTI, point: complex) -> Array:
    """The values at a point that may be a pole, perhaps of some channels only, perhaps a hidden one."""
    if not isinstance(model, StateSpace):
        return np.array([[_limit(entry, point) for entry in row] for row in entries_of(model)])

    G, (p, m) = balanced(model._matrices), model.shape
    size = max(magnitude(G.A), abs(point))

    def is_regular(A: Array) -> bool:
        return bool(np.linalg.svd(point * np.eye(len(A)) - A, compute_uv=False).min(initial=np.inf) > 4 * EPS * size)

    def channel(G: Realization) -> complex:
        return _value(G, point).item() if is_regular(G.A) else _limit(Factored.of(G), point, _AT_ORIGIN * size)

    if is_regular(G.A):
        return _value(G, point)
    return np.array([[channel(minimal(G.select([i], [j]))) for j in range(m)] for i in range(p)])


def _value(G: Realization, point: complex) -> Array:
    return G.C @ np.linalg.solve(point * np.eye(len(G.A)) - G.A, G.B) + G.D


def _limit(entry: Entry, point: complex, reach: float = 0.0) -> complex:
    """Count how often the point is a root above and below, and divide those out. Roots within `reach` count."""
    if entry.is_zero:
        return 0.0
    if isinstance(entry, Ratio):
        (above, top), (below, bottom) = _deflated(entry.num, point), _deflated(entry.den, point)
    else:
        near = reach + 4 * EPS * abs(point)
        zeros, poles = (roots[abs(roots - point) > near] for roots in (entry.zeros, entry.poles))
        above, below = len(entry.zeros) - len(zeros), len(entry.poles) - len(poles)
        top, bottom = entry.gain * np.prod(point - zeros), np.prod(point - poles)
    value = top / bottom
    return value if above == below else 0.0 if above > below else np.copysign(np.inf, np.real(value))


def _deflated(coefficients: Array, point: complex) -> tuple[int, complex]:
    count = 0
    while abs(np.polyval(coefficients, point)) <= 2 * EPS * np.polyval(abs(coefficients), abs(point)):
        coefficients, count = np.polyder(coefficients) / (count + 1), count + 1
    return count, np.polyval(coefficients, point)


def continuous_phase(entry: Factored, w: Array, values: Array, Ts: float) -> Array:
    """The phase of `values` in degrees, on the branch that the roots give, so that it does not depend on the grid.

    At low frequency it is -90 per integrator. A negative gain adds -180 if the system is unstable, else 180.
    """
    origin, angles = float(Ts != 0), w[:, None] * abs(Ts)
    near = _AT_ORIGIN * abs(np.append(entry.poles - origin, 1e-3)).max()
    guide, sign = np.zeros(len(w)), np.sign(entry.gain)
    for roots, direction in ((entry.zeros, 1), (entry.poles, -1)):
        r = roots[abs(roots - origin) > near].astype(complex)
        sign *= np.sign(np.prod((origin - r) / abs(origin - r)).real)
        if Ts:
            outside = abs(r) > 1 + 1e-9
            q, spin = np.where(outside, 1 / np.where(outside, r, 1), r * (1 - 2e-9)), np.where(outside, 1j, -1j)
            turns = angles * ~outside + np.angle(1 - q * np.exp(spin * angles)) - np.angle(1 - q)
        else:
            turns = np.angle(1 - 1j * w[:, None] / (r - 1e-9 * abs(r)))
        guide += direction * (turns.sum(axis=1) + (len(roots) - len(r)) * (np.pi + angles[:, 0]) / 2)
    if sign < 0:
        guide += -np.pi if ((abs(entry.poles) if Ts else entry.poles.real) > origin + near).any() else np.pi
    phase = np.where(np.isfinite(values) & (values != 0), np.angle(values), guide)
    return np.degrees(phase + 2 * np.pi * np.round((guide - phase) / (2 * np.pi)))


def features(model: LTI) -> Array:
    """The poles and zeros that shape the response, as points of the s-plane."""
    roots = np.append(pole(model), zero(model) if model._is_proper or model.shape == (1, 1) else [])
    s = as_continuous(roots, model.Ts != 0) / (abs(model.Ts) or 1.0)
    s = s[abs(s) > 1e-11 * abs(s).max(initial=0)]
    return s[abs(s) * abs(model.Ts) > _AT_ORIGIN] if model.Ts else s


def nyquist_frequency(model: LTI) -> float:
    return np.pi / abs(model.Ts) if model.Ts else np.inf


def resolving_grid(s: Array, low: float, high: float, per_decade: int = 40) -> Array:
    """Logarithmic, with extra points across the resonance of every lightly damped root in `s`."""
    sharp = s[(s.imag > 0) & (abs(s.real) < 0.3 * abs(s))]
    offsets = np.array([0.2, 0.45, 0.75, 1.1, 1.6, 2.5, 4, 7, 15, 40])
    widths = np.maximum(abs(sharp.real), 1e-6 * abs(sharp))[:, None]
    # The root's own frequency is left out where the response would be infinite there.
    centres = sharp.imag[abs(sharp.real) > 1e-9 * abs(sharp)]
    extra = np.append(sharp.imag[:, None] + widths * np.append(-offsets, offsets), centres)
    count = max(200, int(per_decade * np.log10(high / low)))
    return distinct(np.append(np.geomspace(low, high, count), extra[(extra > low) & (extra < high)]))


def plotting_grids(models: list[LTI], w: Any) -> list[Array]:
    """The user's frequencies, or per model a grid over the tuple (low, high) or over all the models' features."""
    if w is not None and not (isinstance(w, tuple) and len(w) == 2):
        return [as_vector(w, "w")] * len(models)
    roots = [features(model) for model in models]
    tops = [nyquist_frequency(model) for model in models]
    if w is None:
        sizes = abs(np.concatenate([*roots, [top / 10 for top in tops if top < np.inf]]))
        decades = np.log10(sizes) if len(sizes) else np.zeros(1)
        low, high = 10.0 ** np.floor(decades.min() - 0.99), 10.0 ** np.ceil(decades.max() + 0.99)
    else:
        low, high = as_array(w, "w").reshape(-1)[:2]
        if not 0 < low < min(high, *tops):
            raise DrcValueError(f"the range w = (low, high) needs 0 < low < high, and low below pi/Ts, but is {w}")
    return [resolving_grid(s, low, min(high, top)) for s, top in zip(roots, tops)]


@readable
class Bode(NamedTuple):
    mag: Array
    phase: Array
    w: Array


@readable
class SingularValues(NamedTuple):
    sv: Array
    w: Array


@readable
class Nyquist(NamedTuple):
    re: Array
    im: Array
    w: Array


def bode_data(model: LTI, w: Array) -> Bode:
    values = freqresp(model, w)
    phase = [
        [continuous_phase(entry.factored(), w, channel, model.Ts) for entry, channel in zip(*rows)]
        for rows in zip(entries_of(model, reduce=False), values)
    ]
    return Bode(abs(values), np.array(phase).reshape(values.shape), w)


def sigma_data(model: LTI, w: Array) -> SingularValues:
    values = np.moveaxis(freqresp(model, w), -1, 0)
    finite = np.isfinite(values).all(axis=(1, 2))
    sv = np.full((len(w), min(model.shape)), np.inf)
    sv[finite] = np.linalg.svd(values[finite], compute_uv=False)
    return SingularValues(sv.T, w)


def nyquist_data(model: LTI, w: Array) -> Nyquist:
    values = freqresp(model, w)
    return Nyquist(values.real, values.imag, w)


def sign_changes(function: Callable[[Array], Array], grid: Array) -> Array:
    """The roots of a function between the grid points where its sign changes, by bisection of all at once."""
    values = function(grid)
    grid, values = grid[values != 0], values[values != 0]
    k = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    left, right = grid[k], grid[k + 1]
    for _ in range(52 if len(k) else 0):
        middle = (left + right) / 2
        same = np.sign(function(middle)) == np.sign(values[k])
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return (left + right) / 2


def search_grid(model: LTI, roots: Array) -> Array:
    """Fine enough to find every crossing that the response makes."""
    sizes, top = abs(np.append(roots, 1.0) if len(roots) == 0 else roots), nyquist_frequency(model)
    return resolving_grid(roots, min(sizes.min(), top) / 1e4, top if model.Ts else 1e4 * sizes.max(), 100)


def bandwidth(sys: Any, dbdrop: Any = -3) -> float:
    """The first frequency in rad/s at which the gain is `dbdrop` decibels below the DC gain; inf if it never is.

    >>> round(bandwidth(tf(1, [1, 1])), 4)
    0.9976
    """
    model, drop = as_siso(sys), as_scalar(dbdrop, "dbdrop")
    level, values = abs(dcgain(model)) * 10 ** (drop / 20), evaluator(model)
    if drop >= 0:
        raise DrcValueError(f"dbdrop must be negative, but is {drop:g}")
    if not 0 < level < np.inf:
        raise DrcValueError("the bandwidth is undefined, because the DC gain of sys is zero or infinite")
    found = sign_changes(
        lambda w: abs(values(on_boundary(model, w))[0, 0]) - level, search_grid(model, features(model))
    )
    return float(found[0]) if len(found) else np.inf
