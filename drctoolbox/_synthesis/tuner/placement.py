"""Starts for a pole region: controllers that place the loop's poles inside it, as nearly as their order allows.

With one control, the characteristic polynomial a_G a_K (1 - K G) is linear in the coefficients of K = b_K / a_K.
Setting it equal to a chosen polynomial is the Diophantine equation of pole placement (Astrom and Wittenmark,
Computer-Controlled Systems, chapter 5). Here it is solved by least squares at points outside the region, so that any
order will do. Several controls act together, in a random combination.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ..._linalg.arrays import Array, column_sizes
from ..._linalg.realization import Realization
from ..._linalg.response import Response
from ..._lmi.regions import Region

# The poles that must move are put on arcs at these multiples of the least rate of decay.
_RADII = (1.1, 1.4, 2.0, 4.0)
# An arc spans this fraction of the angle that the region allows there.
_ARC = 0.6
_POINTS_PER_POLE = 4


def placing(G: Realization, order: int, region: Region, gains: Array, rng: np.random.Generator) -> list[Realization]:
    """For the plant G from u to y, which is minimal. `gains` are the typical sizes of the controller's entries."""
    if gains.shape[0] > gains.shape[1]:
        return [K.T for K in placing(G.T, order, region, gains.T, rng)]
    mix = (gains[:, 0] * rng.normal(size=len(gains)))[:, None]
    found = []
    for factor in _RADII if len(G.A) else ():
        with contextlib.suppress(np.linalg.LinAlgError):
            found.append(_placed(G.after(mix), order, region, factor).before(mix))
    return found


def _targets(poles: Array, order: int, region: Region, factor: float) -> tuple[Array, float]:
    """In rad/s: the poles that lie well inside already, and the others on an arc. With the arc's radius."""
    s = region.continuous(poles.astype(complex))
    is_inside = np.array([region.holds(pole[None]) and x.real < 0 for pole, x in zip(poles, s)])
    slowest = region.min_decay or min(np.median(abs(s)) or 1.0, region.max_frequency) / max(_RADII)
    radius = min(factor * slowest, (slowest * region.max_frequency) ** 0.5)
    is_inside &= abs(s) > radius
    count = order + int((~is_inside).sum())
    widest = np.arccos(max(region.min_damping, region.min_decay / radius))
    angles = _ARC * widest * np.linspace(-1, 1, count + 2)[1:-1]
    return np.append(s[is_inside], -radius * np.exp(1j * angles)), radius


def _placed(G: Realization, order: int, region: Region, factor: float) -> Realization:
    """a_K and b_K are sums of the powers of a lag, so K is a chain of such lags with feedback from its end."""
    response = Response(G, region.period != 0, entrywise=False)
    targets, radius = _targets(response.poles, order, region, factor)
    sizes = abs(targets)
    points = radius / 10 + 1j * np.geomspace(sizes.min() / 10, 10 * sizes.max(), _POINTS_PER_POLE * (len(sizes) + 4))
    pole, gain = -radius, radius
    if region.period:
        points = np.exp(region.period * points.real + 1j * np.minimum(region.period * points.imag, np.pi))
        targets = np.exp(region.period * targets)
        pole = np.exp(-radius * region.period)
        gain = 1 - pole
    open_poles = np.append(response.poles, np.full(order, pole))
    weights = np.prod((points[:, None] - open_poles) / (points[:, None] - targets), axis=1)[:, None]
    lags = (gain / (points[:, None] - pole)) ** np.arange(order + 1)
    through_plant = (lags[:, :, None] * response.at(points)[:, None, :, 0]).reshape(len(points), -1)
    columns = weights * np.hstack([lags[:, 1:], -through_plant])
    columns, wanted = (np.vstack([M.real, M.imag]) for M in (columns, 1 - weights))
    scales = column_sizes(columns)
    if not np.isfinite(scales).all():
        raise np.linalg.LinAlgError("the plant's response is not finite")
    solution = np.linalg.lstsq(columns / scales, wanted, rcond=None)[0].ravel() / scales
    a, b = solution[:order, None], solution[order:].reshape(order + 1, -1)
    C = np.eye(1, order)
    A = pole * np.eye(order) + gain * (np.eye(order, k=1) - a @ C)
    return Realization(A, gain * (b[1:] - a @ b[:1]), C, b[:1])
