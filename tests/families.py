"""Families of records, random plants for them, and a judge that only simulates."""

import numpy as np
import scipy.linalg
import scipy.signal

from drctoolbox import ss, ssdata

ROWS = 1500
# The start of each record is dropped, so that what is left is stationary.
SETTLING = 500


def coloured(rng, denominator, rows=ROWS):
    return scipy.signal.lfilter([1], denominator, rng.normal(size=SETTLING + rows))[SETTLING:]


def resonance(radius, angle):
    return [1, -2 * radius * np.cos(angle), radius**2]


def white(rng, angle):
    return lambda: rng.normal(size=ROWS)


def red(rng, angle):
    pole = 1 - 10 ** rng.uniform(-2, -0.7)
    return lambda: coloured(rng, [1, -pole]) * (1 - pole**2) ** 0.5


def resonant(rng, angle):
    """The peak wanders from record to record, near the plant's own."""
    radius, centre = rng.uniform(0.9, 0.99), angle * rng.uniform(0.6, 1.4)
    return lambda: coloured(rng, resonance(radius, centre * rng.uniform(0.9, 1.1))) * (1 - radius) ** 0.5 * centre


def tones(rng, angle):
    """One lies on the plant's resonance."""
    angles, sizes = np.array([angle, rng.uniform(0.05, 3)]), rng.uniform(0.1, 1, 2)
    return lambda: rng.normal(size=ROWS) + np.sin(np.outer(np.arange(ROWS), angles) + rng.uniform(0, 7, 2)) @ sizes


def varying_level(rng, angle):
    draw = red(rng, angle)
    return lambda: rng.lognormal(0, 0.4) * draw()


def unequal_length(rng, angle):
    draw = resonant(rng, angle)
    return lambda: draw()[: int(ROWS * 10 ** rng.uniform(-1.3, 0))]


FAMILIES = [white, red, resonant, tones, varying_level, unequal_length]


def resonant_plant(rng, angle):
    """A mode at this angle and a lag, with the inputs [w; noise; u] and the outputs [x; effort; y]."""
    radius = 1 - 10 ** rng.uniform(-2, -0.7)
    c, s = radius * np.cos(angle), radius * np.sin(angle)
    A = scipy.linalg.block_diag([[c, s], [-s, c]], rng.uniform(-0.5, 0.95))
    B = rng.normal(size=(3, 3)) * [0.2, 0, 0.2]
    C = rng.normal(size=(3, 3)) * [[1], [0], [1]]
    return ss(A, B, C, [[0, 0, 0], [0, 0, 10 ** rng.uniform(-1, 0.5)], [0, 10 ** rng.uniform(-1.5, 0), 0]], 1)


def case(family, seed):
    """A plant, and a function that draws one more record."""
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    angle = 10 ** rng.uniform(-1.2, 0.2)
    return resonant_plant(rng, angle), family(rng, angle)


def simulated(CL, records):
    """The RMS of z with each record at the first inputs, from rest, and unit white noise at the others."""
    A, B, C, D = ssdata(CL)
    records = [np.reshape(X, (len(X), -1)) for X in records]
    rows, channels = np.array([len(X) for X in records]), records[0].shape[1]
    w = np.stack([np.pad(X, ((0, rows.max() - len(X)), (0, 0))) for X in records], axis=2)
    x, energy = np.zeros((len(A), len(records))), np.zeros(len(records))
    for t, now in enumerate(w):
        energy += (t < rows) * ((C @ x + D[:, :channels] @ now) ** 2).sum(axis=0)
        x = A @ x + B[:, :channels] @ now
    noise = scipy.linalg.solve_discrete_lyapunov(A, B[:, channels:] @ B[:, channels:].T)
    return np.sqrt(energy / rows + np.trace(C @ noise @ C.T) + (D[:, channels:] ** 2).sum())


def worst_fifth(rms):
    return np.sort(rms)[-int(np.ceil(len(rms) / 5)) :].mean()
