"""An uncertain model as M in feedback with its normalised blocks, each as seldom as it takes."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.types import System
from .._linalg.arrays import Array, block_diagonal, column_sizes
from .._linalg.realization import Realization, balanced, partitioned, system_matrix
from .._models.convert import as_state_space
from .._models.lft import Lft
from .._models.lti import StateSpace
from .model import Generalized, NamedBlock
from .uncertain import Uncertain

# A direction that the inputs reach, or the outputs see, by less than this fraction is one of rounding.
_RANK = 1e-12


class NormalForm(NamedTuple):
    M: StateSpace  # its first inputs and outputs are the blocks'
    blocks: list[Uncertain]
    copies: list[int]


def uncertain_model(sys: System, name: str) -> Generalized:
    """With any tunable blocks at their current values."""
    if not (isinstance(sys, Generalized) and sys.Uncertainty):
        as_state_space(sys, name)  # its own complaint may say more
        raise DrcTypeError(f"{name} has no uncertainty; build it with ureal, ucomplex or ultidyn")
    tuned = {key: block._default_in_loop() for key, block in sys.Blocks.items() if not block._is_uncertain}
    model = sys._at(tuned) if tuned else sys
    assert isinstance(model, Generalized)
    return model


def normal_form(model: Generalized) -> NormalForm:
    blocks = [block for block in model.Uncertainty.values() if isinstance(block, Uncertain)]
    for block in blocks:
        if block._default_in_loop().D.any():
            raise DrcValueError(f"the nominal value of {block.Name!r} is complex, but models are real")
    lft = _compressed(model._lft)
    places = [[k for k, other in enumerate(lft.blocks) if other.Name == block.Name] for block in blocks]
    return NormalForm(lft.with_first(sum(places, [])).opened(), blocks, list(map(len, places)))


def _compressed(lft: Lft[NamedBlock]) -> Lft[NamedBlock]:
    """A scalar block commutes with any change of its channels' coordinates, so those have a Kalman decomposition too.

    See Beck and D'Andrea, Noncommuting multidimensional realization theory, 2004.
    """
    n = len(lft.states)
    for transposed in (False, True):
        scalars = sorted((block.Name, k) for k, block in enumerate(lft.blocks) if block.shape == (1, 1))
        lft = lft.with_first([k for _, k in scalars])
        names = np.array([name for name, _ in scalars])
        groups = [n + np.flatnonzero(names == name) for name in np.unique(names)]
        H = balanced(partitioned(system_matrix(lft.M), n + len(names)))
        if transposed:
            H = H.T
        bases = _reached(H, np.arange(n), groups)
        if any(basis.shape[1] < len(basis) for basis in bases):
            V = block_diagonal(np.eye(n), *bases)
            H = H.transformed(V.T, V)
            kept = tuple(lft.blocks[k - n] for group, basis in zip(groups, bases) for k in group[: basis.shape[1]])
            M = partitioned(system_matrix(H.T if transposed else H), n)
            lft = replace(lft, M=M, blocks=kept + lft.blocks[len(names) :])
    return lft


def _reached(G: Realization, rest: Array, groups: list[Array]) -> list[Array]:
    """Per group of channels, an orthonormal basis of what can arrive there; at least one direction."""
    bases = [np.zeros((len(group), 0)) for group in groups]
    for _ in range(len(G.A) + 1):
        sources = np.hstack([G.B, G.A[:, rest], *(G.A[:, group] @ basis for group, basis in zip(groups, bases))])
        before = bases
        bases = []
        for group in groups:
            U, sizes, _ = np.linalg.svd(sources[group] / column_sizes(sources[group]), full_matrices=False)
            bases.append(U[:, sizes > _RANK])
        if [basis.shape for basis in bases] == [basis.shape for basis in before]:
            break
    return [_plainest_basis(V) for V in bases]


def _plainest_basis(V: Array) -> Array:
    size, rank = V.shape
    if rank == size:
        return np.eye(size)
    return np.eye(size, 1) if rank == 0 else V
