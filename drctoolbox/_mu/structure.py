"""The block structure of a perturbation w = Delta z, and the scalings that commute with it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import Array

# Beyond these, a bound over all frequencies takes many minutes.
MAX_CHANNELS, MAX_SCALINGS = 32, 200
# Where real parameters repeat too often for that, they get simpler scalings, up to so many.
_FEW_SCALINGS = 64


class Part(NamedTuple):
    """A block, `copies` times in a row on the diagonal."""

    real: bool
    rows: int
    columns: int
    copies: int = 1


class DeltaStructure:
    """`w[k]` and `z[k]` hold the channels of part k, a row per copy."""

    def __init__(self, parts: Sequence[Part]):
        self.parts = list(parts)
        self.w, self.z = (self._channels([part[axis] for part in parts]) for axis in (1, 2))
        self.m, self.p = (sum(own.size for own in channels) for channels in (self.w, self.z))
        self.is_real, self.has_real = all(part.real for part in parts), any(part.real for part in parts)

    def _channels(self, sizes: list[int]) -> list[Array]:
        ends = np.cumsum([size * part.copies for size, part in zip(sizes, self.parts)])
        return [np.arange(end - n * part.copies, end).reshape(-1, n) for end, n, part in zip(ends, sizes, self.parts)]

    def checked(self) -> DeltaStructure:
        """The copies of a real parameter count once, since splitting its range makes up for simpler scalings."""
        once = DeltaStructure([part._replace(copies=1) if part.real else part for part in self.parts])
        if max(once.m, once.p) > MAX_CHANNELS or once._count(MAX_SCALINGS) > MAX_SCALINGS:
            raise DrcValueError(
                f"the uncertainty is too large: it has {max(once.m, once.p)} channels and needs "
                f"{once._count(MAX_SCALINGS)} scalings, and the limits are {MAX_CHANNELS} and {MAX_SCALINGS}. A "
                "complex block that occurs r times needs r^2; factor the model so that it occurs less often"
            )
        return self

    def _count(self, width: int) -> int:
        """Of the scalings, if those of a real parameter couple at most `width` of its copies."""
        return sum(2 * part.copies * min(part.copies, width) if part.real else part.copies**2 for part in self.parts)

    def _basis(self, part: Part) -> list[Array]:
        """All Hermitian matrices if that is affordable, or else block diagonal ones, or multiples of I."""
        if not part.real or self._count(MAX_SCALINGS) <= MAX_SCALINGS:
            return hermitian_basis(part.copies)
        width = next((width for width in (4, 2, 1) if self._count(width) <= _FEW_SCALINGS), 0)
        if width == 0:
            return [np.eye(part.copies, dtype=complex) / part.copies**0.5]
        sizes = [(k, min(width, part.copies - k)) for k in range(0, part.copies, width)]
        return [np.pad(H, (k, part.copies - k - size)) for k, size in sizes for H in hermitian_basis(size)]

    def beside(self, part: Part) -> DeltaStructure:
        return DeltaStructure([*self.parts, part])

    def assembled(self, blocks: Sequence[Array]) -> Array:
        """Delta, from a block, or a stack of them, per part."""
        delta = np.zeros((*np.shape(blocks[0])[:-2], self.m, self.p), complex)
        for block, w, z in zip(blocks, self.w, self.z):
            delta[..., w[:, :, None], z[:, None, :]] = block[..., None, :, :]
        return delta

    def slopes(self, z: Array, a: Array) -> list[Array]:
        """Per part the g with a* dDelta z = sum tr(g dBlock), for vectors or stacks of them."""
        return [z[..., own_z].swapaxes(-1, -2) @ a[..., own_w].conj() for own_w, own_z in zip(self.w, self.z)]

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        """Which z and which w belong to each copy of each part, as rows of 0 and 1."""
        of_z, of_w = (
            np.array([np.eye(size)[copy].sum(axis=0) for own in channels for copy in own])
            for channels, size in ((self.z, self.p), (self.w, self.m))
        )
        return of_z, of_w

    @cached_property
    def scalings(self) -> ScalingBasis:
        Dz, Dw, G, positive, start, before = [], [], [], [], [], 0
        reals = sum(part.copies for part in self.parts if part.real)
        for part, w, z in zip(self.parts, self.w, self.z):
            for H in self._basis(part):
                for is_G in (False, True)[: 1 + part.real]:
                    Dz.append(_placed(H * (not is_G), z, z, self.p, self.p))
                    Dw.append(_placed(H * (not is_G), w, w, self.m, self.m))
                    G.append(_placed(H * is_G, w, z, self.m, self.p) if part.real else np.zeros((self.m, self.p)))
                    own = before + np.arange(part.copies)[:, None]
                    positive.append(
                        _placed(H * (not is_G), own, own, reals, reals) if part.real else np.zeros((reals,) * 2)
                    )
                    start.append(np.trace(H).real * (not is_G))
            before += part.copies * part.real
        return ScalingBasis(*map(np.array, (Dz, Dw, G, positive, start)))


class ScalingBasis(NamedTuple):
    """Bases of the scalings of Fan, Tits and Doyle (1991). For w = Delta z, z*Dz z >= w*Dw w and Im w*G z = 0."""

    Dz: Array
    Dw: Array
    G: Array
    positive: Array  # the D of the real blocks. For the others, the main inequality implies that D > 0.
    identity: Array  # the coordinates of D = I and G = 0


def hermitian_basis(size: int) -> list[Array]:
    """Orthonormal, with the diagonal first."""
    I = np.eye(size, dtype=complex)
    pairs = [phase * np.outer(I[i], I[j]) / 2**0.5 for i, j in combinations(range(size), 2) for phase in (1, 1j)]
    return [np.diag(row) for row in I] + [H + H.conj().T for H in pairs]


def _placed(H: Array, rows: Array, columns: Array, p: int, m: int) -> Array:
    """H times the identity of one copy."""
    whole = np.zeros((p, m), complex)
    whole[np.ix_(rows.ravel(), columns.ravel())] = np.kron(H, np.eye(rows.shape[1]))
    return whole
