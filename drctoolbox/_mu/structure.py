"""The block structure of a perturbation w = Delta z, and the scalings that commute with it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import Array

# Beyond either of these limits, a bound over all frequencies takes many minutes.
MAX_CHANNELS = 32
MAX_SCALINGS = 200
# Real parameters that repeat too often for MAX_SCALINGS get block diagonal scalings. Their blocks have the first of
# these widths that needs no more than _MAX_SIMPLE_SCALINGS unknowns.
_SIMPLE_WIDTHS = (4, 2, 1)
_MAX_SIMPLE_SCALINGS = 64


class Part(NamedTuple):
    """A block of Delta, which stands `copies` times in a row on the diagonal. A real block is a scalar."""

    real: bool
    rows: int
    columns: int
    copies: int = 1


class ScalingBasis(NamedTuple):
    """A basis of the scalings of Fan, Tits and Doyle (1991). The first axis of each field counts its elements.

    If w = Delta z and no block is larger than 1, then z* Dz z >= w* Dw w and Im w* G z = 0.
    """

    Dz: Array
    Dw: Array
    G: Array
    positive: Array  # the D of the real blocks. For the others, the main inequality implies that D > 0.
    identity: Array  # the coordinates of D = I and G = 0


class DeltaStructure:
    """Delta is block diagonal, with m rows and p columns.

    `w[k]` and `z[k]` hold the indices of the channels of part k, with a row for each copy.
    """

    def __init__(self, parts: Sequence[Part]):
        self.parts = list(parts)
        self.w = self._channels([part.rows for part in parts])
        self.z = self._channels([part.columns for part in parts])
        self.m = sum(channels.size for channels in self.w)
        self.p = sum(channels.size for channels in self.z)
        self.is_real = all(part.real for part in parts)
        self.has_real = any(part.real for part in parts)

    def _channels(self, sizes: list[int]) -> list[Array]:
        channels = []
        start = 0
        for size, part in zip(sizes, self.parts):
            end = start + size * part.copies
            channels.append(np.arange(start, end).reshape(-1, size))
            start = end
        return channels

    @property
    def real_mask(self) -> Array:
        """For each part, whether it is a real parameter."""
        return np.array([part.real for part in self.parts])

    def checked(self) -> DeltaStructure:
        """Raise an error if the structure is too large to analyse.

        The copies of a real parameter count once, since splitting its range makes up for simpler scalings.
        """
        once = DeltaStructure([part._replace(copies=1) if part.real else part for part in self.parts])
        channels = max(once.m, once.p)
        scalings = once._count_scalings()
        if channels > MAX_CHANNELS or scalings > MAX_SCALINGS:
            raise DrcValueError(
                f"the uncertainty is too large: it has {channels} channels and needs "
                f"{scalings} scalings, and the limits are {MAX_CHANNELS} and {MAX_SCALINGS}. A "
                "complex block that occurs r times needs r^2; factor the model so that it occurs less often"
            )
        return self

    def beside(self, part: Part) -> DeltaStructure:
        """This structure with one more part at its end."""
        return DeltaStructure([*self.parts, part])

    def assemble(self, blocks: Sequence[Array]) -> Array:
        """Delta, from one block for each part. If each block is a stack, so is Delta."""
        stack_shape = np.shape(blocks[0])[:-2]
        delta = np.zeros((*stack_shape, self.m, self.p), complex)
        for block, w, z in zip(blocks, self.w, self.z):
            delta[..., w[:, :, None], z[:, None, :]] = block[..., None, :, :]
        return delta

    def slopes(self, z: Array, a: Array) -> list[Array]:
        """The matrices g_k for which a* Delta z is the sum of tr(g_k block_k). z and a may be stacks of vectors."""
        return [z[..., own_z].swapaxes(-1, -2) @ a[..., own_w].conj() for own_w, own_z in zip(self.w, self.z)]

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        """Two matrices of 0 and 1, with a row for each copy of each part. They mark its channels in z and in w."""
        return _indicator_rows(self.z, self.p), _indicator_rows(self.w, self.m)

    @cached_property
    def scalings(self) -> ScalingBasis:
        Dz, Dw, G, positive, identity = zip(*self._basis_elements())
        return ScalingBasis(np.array(Dz), np.array(Dw), np.array(G), np.array(positive), np.array(identity))

    def _basis_elements(self) -> Iterator[tuple[Array, Array, Array, Array, float]]:
        """Each Hermitian matrix over the copies of a part gives one D. For a real part it also gives one G."""
        m, p = self.m, self.p
        reals = sum(part.copies for part in self.parts if part.real)
        no_G = np.zeros((m, p))
        no_real_D = np.zeros((reals, reals))
        reals_before = 0
        for part, w, z in zip(self.parts, self.w, self.z):
            among_reals = reals_before + np.arange(part.copies)[:, None]
            for H in self._hermitian_matrices(part):
                Dz = _embed(H, z, z, (p, p))
                Dw = _embed(H, w, w, (m, m))
                trace = np.trace(H).real
                if part.real:
                    yield Dz, Dw, no_G, _embed(H, among_reals, among_reals, (reals, reals)), trace
                    yield np.zeros((p, p)), np.zeros((m, m)), _embed(H, w, z, (m, p)), no_real_D, 0.0
                else:
                    yield Dz, Dw, no_G, no_real_D, trace
            if part.real:
                reals_before += part.copies

    def _hermitian_matrices(self, part: Part) -> list[Array]:
        """A basis of all Hermitian matrices if that is affordable, or else of block diagonal ones, or else I alone."""
        if not part.real or self._count_scalings() <= MAX_SCALINGS:
            return hermitian_basis(part.copies)
        for width in _SIMPLE_WIDTHS:
            if self._count_scalings(width) <= _MAX_SIMPLE_SCALINGS:
                return _block_diagonal_basis(part.copies, width)
        return [np.eye(part.copies, dtype=complex) / part.copies**0.5]

    def _count_scalings(self, width: int = MAX_SCALINGS) -> int:
        """The number of unknowns in D and G, if those of a real parameter couple at most `width` of its copies."""
        return sum(2 * part.copies * min(part.copies, width) if part.real else part.copies**2 for part in self.parts)


def hermitian_basis(size: int) -> list[Array]:
    """An orthonormal basis of the Hermitian matrices. The diagonal ones come first."""
    I = np.eye(size, dtype=complex)
    basis = [np.diag(row) for row in I]
    for i, j in combinations(range(size), 2):
        for phase in (1, 1j):
            upper = phase * np.outer(I[i], I[j]) / 2**0.5
            basis.append(upper + upper.conj().T)
    return basis


def _block_diagonal_basis(size: int, width: int) -> list[Array]:
    basis = []
    for start in range(0, size, width):
        end = min(start + width, size)
        basis += [np.pad(H, (start, size - end)) for H in hermitian_basis(end - start)]
    return basis


def _embed(H: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """A matrix that holds kron(H, I) in these rows and columns, where I has the size of one copy."""
    whole = np.zeros(shape, complex)
    whole[np.ix_(rows.ravel(), columns.ravel())] = np.kron(H, np.eye(rows.shape[1]))
    return whole


def _indicator_rows(channels: list[Array], size: int) -> Array:
    I = np.eye(size)
    return np.array([I[copy].sum(axis=0) for part in channels for copy in part])
