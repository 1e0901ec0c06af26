"""An LTI model in feedback with named blocks: MATLAB's uss, umat and genss in one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NoReturn

import numpy as np

from ..._errors import DrcTypeError, DrcValueError
from ..._inputs import shape_text
from ..._linalg.arrays import Array, block_diagonal, is_singular
from ..._linalg.realization import Realization, inverse, static
from .. import text
from ..algebra import joint_sample_time
from ..convert import as_model, as_state_space, is_system
from ..guests import Call, Guest, Named
from ..labels import Labels
from ..lti import LTI, Model, StateSpace
from .ports import Port, closed_values, occurrences, opened, substituted, true_states


class Generalized(Guest):
    """What arithmetic and connections give where an operand is uncertain or tunable. It is immutable.

    >>> k = ureal("k", 2, Range=[1, 3])
    >>> G = feedback(k * tf(1, [1, 0]), 1)
    >>> pole(G.NominalValue), list(G.Uncertainty)
    (array([-2.]), ['k'])
    """

    _rank = 1
    _system: StateSpace  # with the blocks' ports among its states

    def __init__(self, system: StateSpace):
        vars(self).update(_system=system)
        blocks = self.Blocks
        for _, block in occurrences(system):
            if isinstance(block, NamedBlock) and not block._is_same(blocks[block.Name]):
                raise DrcValueError(f"two different blocks are named {block.Name!r}; rename one")

    @property
    def _labels(self) -> Labels:  # type: ignore[override]
        return self._system._labels

    @property
    def Blocks(self) -> Named[NamedBlock]:
        """All blocks, by name."""
        blocks = (block for _, block in occurrences(self._system) if isinstance(block, NamedBlock))
        return Named(sorted(((block.Name, block) for block in blocks), key=lambda pair: pair[0]))

    @property
    def Uncertainty(self) -> Named[NamedBlock]:
        """The uncertain blocks, by name."""
        return Named((name, block) for name, block in self.Blocks.items() if block._is_uncertain)

    @property
    def NominalValue(self) -> StateSpace | Array | complex:
        """With every block at its nominal or current value. Without dynamics it is a number or a matrix."""
        return self._at({name: block._default() for name, block in self.Blocks.items()})  # type: ignore[return-value]

    def _at(self, values: dict[str, Realization]) -> Model | Array | complex:
        """With these values between the blocks' ports."""
        if self._is_matrix and set(values) >= set(self.Blocks):
            blocks = occurrences(self._system)
            delta = block_diagonal(*(values[block.Name].D for _, block in blocks))
            try:
                value = closed_values(opened(self._system, blocks).D, delta)
            except np.linalg.LinAlgError:
                raise DrcValueError("these values make a divisor zero") from None
            value = value if value.imag.any() else value.real
            return value.item() if value.size == 1 else value
        return decoded(substituted(self._system, lambda block: values.get(block.Name)))

    def _nominal(self) -> Model | Array | complex:
        return (
            self._at({name: block._default() for name, block in self.Uncertainty.items()}) if self.Uncertainty else self
        )

    def _as_lti(self, name: str) -> StateSpace:
        if self.Uncertainty:
            raise DrcTypeError(
                f"{name} is uncertain ({', '.join(self.Uncertainty)}), but a certain model is needed here; "
                f"pass {name}.NominalValue, or a result of usubs or usample"
            )
        blocks = self.Blocks
        return substituted(self._system, lambda block: blocks[block.Name]._default())

    def __getattr__(self, name: str) -> Array:
        """A tunable model has the matrices of its current value."""
        if name not in ("A", "B", "C", "D", "a", "b", "c", "d"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._as_lti("sys"), name)

    @property
    def _is_matrix(self) -> bool:
        return not true_states(self._system) and all(block._is_number for block in self.Blocks.values())

    @property
    def _is_static(self) -> bool:
        return not true_states(self._system) and not any(len(block._default().A) for block in self.Blocks.values())

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> Generalized:  # type: ignore[override]
        return Generalized(self._system._selected(rows, columns, labels))

    def _transposed(self) -> Generalized:
        if any(block.shape != (1, 1) for block in self.Blocks.values()):
            raise DrcValueError("a model can be transposed only if all its blocks are scalar")
        G = self._system
        return Generalized(StateSpace(G._matrices.T, G.T._labels, G.StateName))

    def _inverted(self) -> Generalized:
        G = self._system
        if G.shape[0] != G.shape[1] or is_singular(G.D):
            raise DrcValueError(
                "a model with blocks can be inverted only if it is square, and its feedthrough is invertible with the "
                "uncertain blocks nominal and the tunable ones zero"
            )
        return Generalized(StateSpace(inverse(G._matrices), Labels(G.Ts, G.OutputName, G.InputName), G.StateName))

    @classmethod
    def _connected(cls, call: Call) -> object:
        from . import improper  # it builds on this module

        models = [
            model if isinstance(model, Guest) else as_model(model) for model in call.operands() if is_system(model)
        ]
        if not all(model._is_proper for model in models):
            return improper.connected(call)
        if call.name in ("inv", "transpose"):
            return getattr(models[0], "_inverted" if call.name == "inv" else "_transposed")()
        Ts = joint_sample_time(*models)
        return decoded(call.with_operands(lambda part: encoded(part, Ts) if isinstance(part, Generalized) else part))

    def _headline(self) -> str:
        kind = "uncertain" if self.Uncertainty else "tunable"
        if self._is_matrix:
            return f"{kind.capitalize()} matrix: {self.shape[0]}x{self.shape[1]}"
        states = len(true_states(self._system))
        return text.headline(f"{kind} model", self._labels, states or None)

    def __repr__(self) -> str:
        names = [block.Name for _, block in occurrences(self._system)]
        lines = [
            f"  {block._headline()}" + f", {names.count(name)} times" * (names.count(name) > 1)
            for name, block in self.Blocks.items()
        ]
        return "\n".join([self._headline(), *lines])

    def __float__(self) -> NoReturn:
        raise DrcTypeError("a model with blocks is not a number; use its NominalValue. ss and tf take it as it is")


class NamedBlock(Generalized):
    """A single block. Its `_system` is what lies around its ports."""

    _is_uncertain: bool
    _is_number = False

    def _default(self) -> Realization:
        """What stands between its ports, unless something else is given."""
        return static(np.zeros(self.shape))

    def _between_ports(self, value: object, is_matrix: bool) -> Realization:
        """What stands there for a user's value. `is_matrix` says that the model has no dynamics."""
        G = as_state_space(value, f"the value of {self.Name}")._matrices
        if G.D.shape == (1, 1) != self.shape and not len(G.A):
            G = static(G.D.item() * np.eye(*self.shape))
        if G.D.shape != self.shape:
            raise DrcValueError(f"the value of {self.Name} must be {shape_text(self)}, but is {shape_text(G.D)}")
        return G

    def _definition(self) -> Iterable[object]:
        raise NotImplementedError

    def _is_same(self, other: NamedBlock) -> bool:
        pairs = zip(self._definition(), other._definition())
        return type(self) is type(other) and all(np.array_equal(a, b) for a, b in pairs)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return self._headline()


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.isidentifier():
        raise DrcTypeError(f"a block's first argument is its name, such as 'k', but is {name!r}")
    return name


def encoded(model: object, Ts: float | None = None) -> StateSpace:
    """Any proper model with its ports as states, in this time base."""
    G = model._system if isinstance(model, Generalized) else as_state_space(model)
    return G if Ts is None else G._relabelled(G._labels._replace(Ts=Ts))


def decoded(result: object) -> Model:
    assert isinstance(result, LTI)
    has_ports = isinstance(result, StateSpace) and any(isinstance(name, Port) for name in result.StateName)
    return Generalized(result) if has_ports else result  # type: ignore[arg-type]
