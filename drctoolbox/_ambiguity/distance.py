"""How far the spectrum of a record lies from the nominal one.

The frequency axis is divided into bands. With the record's power P and the nominal power Q in each band,

    distance^2 = sum over the bands of tr(P + Q - 2 (Q^0.5 P Q^0.5)^0.5).

That is Gelbrich's distance to the nominal spectrum, once it is scaled in each band to have the record's power. Narrow
bands see every line and sharp peak, but they also count the scatter of a periodogram, which a loop averages out. So
each record gets its own bands: a band is halved as long as that pays by Akaike's criterion on Whittle's likelihood.
The best such division is found from the narrowest bands upwards (Coifman and Wickerhauser, 1992).
"""

from __future__ import annotations

import numpy as np

from .._linalg.arrays import Array, adjoint
from .._linalg.autoregression import Autoregression
from .spectra import Spectra

# The distance needs room for the scatter that a loop does see. So there are at least this many bands, and none holds
# more than this fraction of the nominal power.
_MIN_BANDS = 8
_MAX_POWER_OF_BAND = 0.5
# Bands are made of cells. Since records are padded, a cell needs this many angles to hold one independent ordinate.
_MIN_ANGLES_PER_CELL = 2
# The price of one more band, per channel, in units of the log-likelihood: 1 for its power and 1 for its place.
_PRICE_OF_BAND = 2.0
# A record counts as having at least this fraction of the nominal power, so that a calm one has a likelihood.
_LEAST_RATIO = 1e-12
# Records are measured in batches of about this many entries, which stay in the processor's cache.
_BATCH_ENTRIES = 200_000


def distances(spectra: Spectra, model: Autoregression, chosen: Array) -> Array:
    """Of the `chosen` records from the spectrum of the model."""
    nominal = spectra.averaged(model.spectrum, model.poles()) * spectra.widths[:, None, None]
    squares = []
    for batch in np.array_split(chosen, min(len(chosen), 1 + len(chosen) * nominal.size // _BATCH_ENTRIES)):
        own = spectra.powers[batch]
        if spectra.rows is None:  # a measured spectrum is averaged already
            squares.append(_squared_gelbrich(own, nominal).sum(axis=1))
        else:
            squares.append(_in_own_bands(own, nominal, spectra.rows[batch], spectra.widths))
    return np.sqrt(np.concatenate(squares))


def _in_own_bands(own: Array, nominal: Array, rows: Array, widths: Array) -> Array:
    """The squared distances. A record of N rows has N / 2 independent ordinates on the whole axis."""
    count, angles = own.shape[:2]
    halvings = int(np.log2(angles / (_MIN_BANDS * _MIN_ANGLES_PER_CELL)))
    cells = _MIN_BANDS * 2**halvings
    starts = np.arange(cells) * angles // cells
    ordinates = np.outer(rows / 2, np.add.reduceat(widths, starts))
    weights = widths[:, None] / np.einsum("aii->ai", nominal).real
    whitened = np.add.reduceat(np.einsum("raii->rai", own).real * weights, starts, axis=1) * (rows / 2)[:, None, None]
    power = np.add.reduceat(np.einsum("aii->a", nominal).real, starts)
    is_first = _first_cells_of_bands(whitened + _LEAST_RATIO * ordinates[..., None], ordinates, power / power.sum())
    # All records are laid end to end, so that one call sums over every band.
    record, cell = np.nonzero(is_first)
    firsts = record * angles + starts[cell]
    P = np.add.reduceat(own.reshape(count * angles, *nominal.shape[1:]), firsts)
    Q = np.add.reduceat(np.tile(nominal, (count, 1, 1)), firsts)
    return np.bincount(record, _squared_gelbrich(P, Q))


def _first_cells_of_bands(whitened: Array, ordinates: Array, power: Array) -> Array:
    """Per record and cell, whether a band of the best division starts there.

    `whitened` is the sum of the periodogram over the nominal spectrum, by record, cell and channel. If that ratio is
    constant in a band of n ordinates, the negative log-likelihood of the band is n log(whitened / n) plus a constant.
    `power` is each cell's fraction of the nominal power.
    """

    def cost_as_one_band(whitened: Array, ordinates: Array) -> Array:
        n = ordinates[..., None]
        return (n * np.log(whitened / n) + _PRICE_OF_BAND).sum(axis=2)

    least_cost = cost_as_one_band(whitened, ordinates)
    halving_pays = []
    while least_cost.shape[1] > _MIN_BANDS:
        whitened = _sums_of_pairs(whitened)
        ordinates = _sums_of_pairs(ordinates)
        power = power.reshape(-1, 2).sum(axis=1)
        whole = cost_as_one_band(whitened, ordinates)
        whole[:, power > _MAX_POWER_OF_BAND] = np.inf
        halved = _sums_of_pairs(least_cost)
        halving_pays.append(halved < whole)
        least_cost = np.minimum(whole, halved)
    is_first: Array = np.ones(least_cost.shape, bool)
    is_band = is_first
    for pays in reversed(halving_pays):
        is_halved = is_band & pays
        is_first = np.stack([is_first, is_halved], axis=2).reshape(len(pays), -1)
        is_band = np.repeat(is_halved, 2, axis=1)
    return is_first


def _sums_of_pairs(values: Array) -> Array:
    return values[:, ::2] + values[:, 1::2]


def _squared_gelbrich(P: Array, Q: Array) -> Array:
    """Between matrices on the last two axes."""
    if P.shape[-1] == 1:
        return (np.sqrt(P[..., 0, 0]) - np.sqrt(Q[..., 0, 0])) ** 2
    values, vectors = np.linalg.eigh(Q)
    factor = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    overlap = np.sqrt(np.maximum(np.linalg.eigvalsh(adjoint(factor) @ P @ factor), 0)).sum(axis=-1)
    return np.maximum(np.einsum("...ii", P + Q).real - 2 * overlap, 0)
