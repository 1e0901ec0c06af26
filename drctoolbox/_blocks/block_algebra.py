"""The steps of a connection, where an operand is uncertain or tunable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg import realization
from .._linalg.arrays import is_singular
from .._models.algebra import Algebra, Formula, inverse, leaves
from .._models.connections import assemble_blocks
from .._models.convert import as_model
from .._models.labels import Labels
from .._models.lft import Lft
from .._models.lti import Model
from .improper import IMPROPER, Polynomial, improper_inverse, improper_product, improper_sum
from .model import Generalized, lft_of, model_of
from .parametric import with_time_scale


def holds_blocks(value: object) -> bool:
    return any(isinstance(part, BlockAlgebra.members) for part in leaves(value))


def as_operand(value: object, name: str) -> Model:
    """A nested list with blocks among its entries is a matrix."""
    if isinstance(value, (list, tuple, np.ndarray)) and holds_blocks(value):
        value = assemble_blocks(value)
    return value if isinstance(value, Model) else as_model(value, name)


class BlockAlgebra(Algebra):
    rank, members = 1, (Generalized, Polynomial)
    reads_lists_as_matrices = True

    def operand(self, value: object, name: str = "an operand") -> Model:
        return as_operand(value, name)

    def realized(self, value: object, name: str = "an operand") -> Model:
        if not (model := as_operand(value, name))._is_proper:
            raise DrcValueError(f"{name} must be proper here: {IMPROPER}; add a fast pole")
        return super().realized(model, name)

    def connected(self, formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
        return model_of(Lft.connected(formula, [lft_of(part) for part in parts], labels))

    def add(self, left: object, right: object) -> Model:
        models = self.operand(left), self.operand(right)
        return super().add(*models) if all(model._is_proper for model in models) else improper_sum(*models)

    def multiply(self, left: object, right: object) -> Model:
        models = self.operand(left), self.operand(right)
        return super().multiply(left, right) if all(model._is_proper for model in models) else improper_product(*models)

    def divide(self, left: object, right: object) -> Model:
        if all(isinstance(part, Generalized) and part._is_static and part.shape == (1, 1) for part in (left, right)):
            # A row such as [k / m, c / m] then ends in 1 / m throughout, and needs m only once.
            return self.multiply(inverse(right), left)
        result = super().divide(left, right)
        return with_time_scale(result) if isinstance(right, Polynomial) else result

    def inverse(self, model: Model, labels: Labels) -> Model:
        if isinstance(model, Polynomial):
            return improper_inverse(model.terms, model.Ts)
        if is_singular(lft_of(model).folded().D):
            raise DrcValueError(
                "this uncertain or tunable model cannot be inverted. It must be square, and its feedthrough D must be "
                "invertible when the uncertain blocks are nominal and the tunable ones are zero. To close a loop, use "
                "feedback"
            )
        return self.connected(realization.inverse, [model], labels)

    def transpose(self, model: Model, labels: Labels) -> Model:
        lft = lft_of(self.realized(model, "sys"))
        if any(block.shape != (1, 1) for block in lft.blocks):
            raise DrcValueError("a model can be transposed only if all its blocks are scalar")
        return Generalized(replace(lft, M=lft.M.T, labels=labels))
