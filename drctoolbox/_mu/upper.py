"""Upper bounds at single frequencies, by D and G scalings.

With z = M w, mu is below beta if  M* Dz M + j (G M - M* G*) < beta^2 Dw  (Fan, Tits and Doyle, 1991). A bound on the
worst gain is the same with beta = 1, and with M* [0; I] [0; I]* M <= gamma^2 on the performance channels beside it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, adjoint, hermitian, whitener
from .._linalg.barrier import Pencil, combined, least_levels
from .._linalg.peak import largest_gains
from .structure import DeltaStructure, Part, hermitian_basis

# Osborne's balancing: its rounds, and the share of the level that is added to each coupling. Without that a
# triangular M would get extreme scalings, which are of no use at the frequencies beside it.
_BALANCINGS, _COUPLING = 6, 1e-6
# The LMIs of one batch take about this many complex numbers.
_ENTRIES_AT_ONCE = 2_000_000
# Of M's gain, squared: what is added to a level, so that it stays positive and clear of rounding.
_FLOOR = 1e-13
# A gain below this share of the one that counts is scaled as if it were that large.
_SMALL = 0.01
# The barrier method starts well inside: at this multiple of the least level plus an offset, with that clearance.
_START, _START_OFFSET, _CLEARANCE = 1.3, 0.1, 2.0


class Bounds(NamedTuple):
    """Per frequency: [z; w]* (fixed + level scaled) [z; w] >= 0 for z = M w, at the `least` level and all above."""

    fixed: Array
    scaled: Array
    least: Array
    critical: Array  # a w, for which that is nearest to zero

    def take(self, index: Array) -> Bounds:
        return Bounds(*(field[index] for field in self))

    @classmethod
    def joined(cls, parts: list[Bounds]) -> Bounds:
        return cls(*map(np.concatenate, zip(*parts)))


def osborne_scales(M: Array, structure: DeltaStructure, level: float) -> tuple[Array, Array]:
    """Scales for z and w that commute with Delta and make M about least in Frobenius' norm."""
    of_z, of_w = structure.groups
    links = of_z @ abs(M) ** 2 @ of_w.T
    floor = _COUPLING * links.diagonal(0, 1, 2).max(axis=1, initial=level) + 1e-100
    links = (links + floor[:, None, None]) * (1 - np.eye(len(of_z)))
    d = np.ones(links.shape[:2])
    for _ in range(_BALANCINGS if len(of_z) > 1 else 0):
        for k in range(len(of_z)):
            d[:, k] = np.sqrt((links[:, :, k] * d).sum(axis=1) / (links[:, k] / d).sum(axis=1))
    d = np.sqrt(d / np.exp(np.log(d).mean(axis=1, keepdims=True)))
    return d @ of_z, d @ of_w


def _forms(Dz: Array, Dw: Array, G: Array) -> Array:
    """Quadratic forms in [z; w]."""
    return np.concatenate([np.concatenate([-Dz, 1j * adjoint(G)], -1), np.concatenate([-1j * G, Dw], -1)], -2)


def _graph(M: Array) -> Array:
    return np.concatenate([M, np.broadcast_to(np.eye(M.shape[2]), (len(M), M.shape[2], M.shape[2]))], axis=1)


def on_graph(forms: Array, M: Array) -> Array:
    """Each form, as one in w."""
    N = _graph(M)
    return hermitian(adjoint(N) @ forms @ N)


def _pencil(fixed: Array, scaled: Array, M: Array) -> Pencil:
    """The `scaled` forms act on w alone."""
    N, p = _graph(M), M.shape[1]
    half = adjoint((fixed.reshape(-1, N.shape[1]) @ N).reshape(len(M), len(fixed), -1, N.shape[2]))
    A = (half.reshape(len(M), -1, N.shape[1]) @ N).reshape(len(M), len(fixed), N.shape[2], -1)
    return Pencil(A, _for_all(scaled[:, p:, p:], len(M)))


def _for_all(terms: Array, count: int) -> Array:
    return np.repeat(terms[None], count, axis=0)


def _in_batches(solve: Callable[[Array], Bounds], M: Array, unknowns: int) -> Bounds:
    step = max(_ENTRIES_AT_ONCE // (unknowns * M.shape[2] * sum(M.shape[1:])), 1)
    return Bounds.joined([solve(M[k : k + step]) for k in range(0, len(M), step)])


def _restored(M: Array, fixed: Array, scaled: Array, least: Array, z: Array, w: Array) -> Bounds:
    """From the balanced M, whose signals are these multiples of the given ones."""
    near = on_graph(fixed + (least * (1 + 1e-6) + _FLOOR)[:, None, None] * scaled, M)
    sizes = np.sqrt(abs(scaled.diagonal(0, 1, 2)[:, M.shape[1] :]) + abs(near.diagonal(0, 1, 2)) + 1e-300)
    values, vectors = np.linalg.eigh(near / sizes[:, None] / sizes[:, :, None])
    # Where several eigenvalues are active, only a mixture of their vectors is the worst.
    shares = np.exp(1j * np.arange(len(w.T)) ** 2) / (1 + abs(values) / (1e-3 * least[:, None] + _FLOOR))
    critical = (vectors @ shares[..., None])[..., 0] / sizes / w
    D = -fixed[:, : M.shape[1], : M.shape[1]]
    least = np.where(np.linalg.eigvalsh(D)[:, 0] >= -EPS * abs(D).max(axis=(1, 2)), least, np.inf)
    both = np.concatenate([z, w], axis=1)
    both = both[:, None] * both[:, :, None]
    return Bounds(fixed * both, scaled * both, least, critical)


def mu_bounds(M: Array, structure: DeltaStructure, gap: float, enough: float = 0.0) -> Bounds:
    """The level is beta^2. M is a stack. No level below `enough` is looked for."""
    Dz, Dw, G, positive, identity = structure.scalings
    fixed, scaled = _forms(Dz, 0 * Dw, G), _forms(0 * Dz, Dw, 0 * G)

    def solve(M: Array) -> Bounds:
        z, w = osborne_scales(M, structure, enough)
        M = M * z[:, :, None] / w[:, None]
        size = np.maximum(largest_gains(M), max(_SMALL * enough**0.5, 1e-100))
        M = M / size[:, None, None]
        x, least = _for_all(identity, len(M)), np.ones(len(M))
        if len(identity) > 1:
            pencils = [_pencil(fixed, scaled, M)]
            pencils += [Pencil(_for_all(positive, len(M)), _for_all(0 * positive, len(M)))] * structure.has_real
            x, least = least_levels(pencils, x, _START * least, gap, enough / size**2)
        x = x / (x @ identity)[:, None]
        found = _restored(M, np.tensordot(x, fixed, 1), np.tensordot(x, scaled, 1), least, z / size[:, None], w)
        return found._replace(fixed=found.fixed * size[:, None, None] ** 2, least=(found.least + _FLOOR) * size**2)

    return _in_batches(solve, M, len(identity))


def _gain_terms(structure: DeltaStructure, nz: int, nw: int, weight: bool) -> tuple[Array, Array, Array, Array]:
    """The fixed and the scaled forms, and both parts of a side LMI. The unknowns are the scalings, z's weight d, and W.

    The side LMI keeps the real blocks' D and d positive, and level d above the trace of W.
    """
    Dz, Dw, G, positive, _ = structure.scalings
    Ws = np.array(hermitian_basis(nw)) if weight else np.zeros((0, nw, nw))
    d, W, extra = len(Dz), slice(len(Dz) + 1, None), 1 + len(Ws)
    Dz, Dw, G = (np.pad(X, ((0, extra), (0, a), (0, b))) for X, a, b in ((Dz, nz, nz), (Dw, nw, nw), (G, nw, nz)))
    Dz[d, -nz:, -nz:], Dw[W, -nw:, -nw:] = np.eye(nz), Ws
    fixed, side_A = _forms(Dz, Dw, G), np.pad(positive, ((0, extra), (0, 2), (0, 2)))
    scaled, side_B = np.zeros_like(fixed), np.zeros_like(side_A)
    scaled[d, -nw:, -nw:] = (not weight) * np.eye(nw)
    side_A[d, -2, -2] = side_B[d, -1, -1] = 1
    side_A[W, -1, -1] = -np.trace(Ws, axis1=1, axis2=2).real
    return fixed, scaled, side_A, side_B


def gain_bounds(M: Array, structure: DeltaStructure, gap: float, enough: float = 0.0, weight: bool = False) -> Bounds:
    """The level is gamma^2, from the last inputs to the last outputs. It is inf where stability is not shown.

    With `weight`, a matrix W takes the place of gamma^2 I. `least` is then its trace, and `scaled` is W over that.
    `enough` then only says what size of W counts.
    """
    (p, m), count = (structure.p, structure.m), len(structure.scalings.identity)
    nz, nw = M.shape[1] - p, M.shape[2] - m
    fixed, scaled, side_A, side_B = _gain_terms(structure, nz, nw, weight)
    whole = structure.beside(Part(False, nw, nz))

    def solve(M: Array) -> Bounds:
        of_z, of_w = structure.groups
        ways = np.sqrt((of_z @ abs(M[:, :p, m:]) ** 2).sum(axis=2) * (abs(M[:, p:, :m]) ** 2 @ of_w.T).sum(axis=1))
        size = largest_gains(M[:, p:, m:]) + ways.sum(axis=1) + _SMALL * enough**0.5 + 1e-100
        B = M / np.where(np.arange(p + nz) < p, 1, size[:, None])[:, :, None]
        z, w = osborne_scales(B, whole, 1.0)
        B = B * z[:, :, None] / w[:, None]
        z[:, p:] /= size[:, None]
        main = _pencil(fixed, scaled, B)
        x, level, stable = _feasible(main, structure, nw, weight)
        least = np.full(len(M), np.inf)
        if stable.any():
            side = Pencil(_for_all(side_A, stable.sum()), _for_all(side_B, stable.sum()))
            found = least_levels(
                [main.take(stable), side], x[stable], level[stable], gap, (enough * (not weight) / size**2)[stable]
            )
            x[stable], least[stable] = found[0], found[1] + _FLOOR
        x = x / (x[:, count] * z[:, -1] ** 2)[:, None]
        own, above = np.tensordot(x, fixed, 1), np.tensordot(x, scaled, 1)
        if weight:
            W = own[:, -nw:, -nw:] + _FLOOR * x[:, count, None, None] * np.eye(nw)
            least = np.where(stable, np.trace(W, axis1=1, axis2=2).real / x[:, count], np.inf)
            own[:, -nw:, -nw:], above[:, -nw:, -nw:] = 0, W / np.where(stable, least, 1)[:, None, None]
        bounds = _restored(B, own, above, np.where(stable, least, 1), z, w)
        return bounds._replace(
            scaled=bounds.scaled / size[:, None, None] ** 2, least=np.where(stable, bounds.least, np.inf) * size**2
        )

    return _in_batches(solve, M, len(fixed))


def _feasible(main: Pencil, structure: DeltaStructure, nw: int, weight: bool) -> tuple[Array, Array, Array]:
    """A start: scalings that show stability, a weight on z that they can bear, and a level above what is left."""
    count, m = len(structure.scalings.identity), structure.m
    of_scalings, of_z, diagonal_of_W = slice(count), count, slice(count + 1, count + 1 + nw)
    x = np.zeros(main.A.shape[:2])
    x[:, of_scalings], stable = _stability_scalings(main.A[:, of_scalings, :m, :m], structure)

    def stability_block() -> Array:
        return np.where(stable[:, None, None], combined(x, main.A)[:, :m, :m], np.eye(m))

    T = whitener(stability_block())
    load_of_z = -np.linalg.eigvalsh(adjoint(T) @ main.A[:, of_z, :m, :m] @ T)[:, 0]
    x[:, of_z] = 1 / (1 + _CLEARANCE * load_of_z)
    A = combined(x, main.A)
    schur_complement = A[:, m:, m:] - A[:, m:, :m] @ np.linalg.solve(stability_block(), A[:, :m, m:])
    shortfall = np.maximum(-np.linalg.eigvalsh(hermitian(schur_complement))[:, 0], 0)
    needed = _SMALL * x[:, of_z] + _CLEARANCE * shortfall
    x[:, diagonal_of_W] = needed[:, None]
    return x, needed / x[:, of_z] * (_CLEARANCE * nw if weight else 1), stable


def _stability_scalings(terms: Array, structure: DeltaStructure) -> tuple[Array, Array]:
    """And where they show it: the LMI still holds with (1 - level) mean(D) I taken off, which is convex in all."""
    (_, Dw, _, _, identity), batch = structure.scalings, len(terms)
    mean_of_D = identity[:, None, None] / identity.sum() * np.eye(structure.m)
    inner, x = Pencil(terms - mean_of_D, _for_all(mean_of_D, batch)), _for_all(identity, batch)
    least_level = -np.linalg.eigvalsh(combined(x, inner.A))[:, 0]
    positive_D = Pencil(_for_all(Dw, batch), _for_all(0 * Dw, batch))
    x, least = least_levels([inner, positive_D], x, _START_OFFSET + _START * least_level, 1e-8, 1.0)
    return x, least < 1 - 1e-9
