"""An uncertain model as M in feedback with its normalised blocks, each as seldom as it takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._errors import DrcTypeError, DrcValueError
from ..._linalg.arrays import Array, block_diagonal, column_sizes
from ..._linalg.realization import Realization, rescaled, state_scales
from ..._types import System
from ..lti import StateSpace
from .model import Generalized, encoded
from .ports import Port, occurrences, opened
from .uncertain import Uncertain

# A direction that the inputs reach, or the outputs see, by less than this share is one of rounding.
_RANK = 1e-12


class NormalForm(NamedTuple):
    M: StateSpace  # its first inputs and outputs are the blocks'
    blocks: list[Uncertain]
    copies: list[int]


def uncertain_model(sys: System, name: str) -> Generalized:
    """With any tunable blocks at their current values."""
    if not (isinstance(sys, Generalized) and sys.Uncertainty):
        encoded(sys)  # its own complaint may say more
        raise DrcTypeError(f"{name} has no uncertainty; build it with ureal, ucomplex or ultidyn")
    tuned = {key: block._default() for key, block in sys.Blocks.items() if not block._is_uncertain}
    model = sys._at(tuned) if tuned else sys
    assert isinstance(model, Generalized)
    return model


def normal_form(model: Generalized) -> NormalForm:
    blocks = [block for block in model.Uncertainty.values() if isinstance(block, Uncertain)]
    for block in blocks:
        if block._default().D.any():
            raise DrcValueError(f"the nominal value of {block.Name!r} is complex, but models are real")
    G = _compressed(model._system, [block for block in blocks if block.shape == (1, 1)])
    own = [[pair for pair in occurrences(G) if pair[1].Name == block.Name] for block in blocks]
    return NormalForm(opened(G, sum(own, [])), blocks, list(map(len, own)))


def _compressed(G: StateSpace, scalars: list[Uncertain]) -> StateSpace:
    """A scalar block commutes with any change of its ports' coordinates, so those have a Kalman decomposition too.

    See Beck and D'Andrea, Noncommuting multidimensional realization theory, 2004.
    """
    for transposed in (False, True):
        names = np.array([name.block.Name if isinstance(name, Port) else "" for name in G.StateName])
        groups = [np.flatnonzero(names == block.Name) for block in scalars]
        rest = np.setdiff1d(np.arange(len(names)), np.concatenate([[], *groups])).astype(int)
        # Scaling the ports of a larger block one by one would change it.
        scales = np.where(np.isin(names, ["", *(block.Name for block in scalars)]), state_scales(G.A, G.B, G.C), 1)
        order, H = np.concatenate([rest, *groups]), rescaled(G._matrices, scales)
        H = H.T if transposed else H
        bases = _reached(H, rest, groups)
        if any(basis.shape[1] < len(basis) for basis in bases):
            V = np.eye(len(order))[:, order] @ block_diagonal(np.eye(len(rest)), *bases)
            kept = np.concatenate([rest, *(group[: basis.shape[1]] for group, basis in zip(groups, bases))])
            H = H.transformed(V.T, V)
            G = StateSpace(H.T if transposed else H, G._labels, tuple(G.StateName[k] for k in kept))
    return G


def _reached(G: Realization, rest: Array, groups: list[Array]) -> list[Array]:
    """Per group of ports, an orthonormal basis of what can arrive there; at least one direction."""
    bases = [np.zeros((len(group), 0)) for group in groups]
    for _ in range(len(G.A) + 1):
        sources = np.hstack([G.B, G.A[:, rest], *(G.A[:, group] @ basis for group, basis in zip(groups, bases))])
        before, bases = bases, []
        for group in groups:
            U, sizes, _ = np.linalg.svd(sources[group] / column_sizes(sources[group]), full_matrices=False)
            bases.append(U[:, sizes > _RANK])
        if [basis.shape for basis in bases] == [basis.shape for basis in before]:
            break
    return [np.eye(len(V), V.shape[1] or 1) if V.shape[1] in (0, len(V)) else V for V in bases]
