"""An LTI model in feedback with named blocks: MATLAB's uss, umat and genss in one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._interface.display import Named
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import shape_text
from .._linalg.arrays import Array, block_diagonal
from .._linalg.minimal import is_connected
from .._linalg.realization import Realization, are_stable, static
from .._models import text
from .._models.convert import as_state_space
from .._models.kinds import Ordinary
from .._models.labels import Labels
from .._models.lft import Lft, closed_values
from .._models.lti import Model, StateSpace

# A model, as a rule. Without dynamics it is a number or a matrix, which its type cannot know.
Substituted: TypeAlias = StateSpace | Any


class _Matrix(NamedTuple):
    """A tunable model has the matrices of its current value."""

    letter: str

    def __get__(self, model: Generalized | None, owner: type) -> Array:
        return getattr(model._as_lti("sys"), self.letter) if model else cast(Array, self)


class Generalized(Model):
    """A model that contains uncertain or tunable blocks, like MATLAB's uss and genss.

    You get one whenever a block such as `ureal` or `tunablePID` takes part in arithmetic or in a connection. ``Blocks``
    has all its blocks by name, and ``Uncertainty`` the uncertain ones. ``NominalValue`` is the model with the uncertain
    blocks at their nominal values, and `usubs` puts in other values. The model cannot be changed once it is built.

    >>> k = ureal("k", 2, Range=[1, 3])
    >>> G = feedback(k * tf(1, [1, 0]), 1)
    >>> isinstance(G, Generalized), pole(G.NominalValue), list(G.Uncertainty)
    (True, array([-2.]), ['k'])
    """

    _leads: Callable[[Generalized | Ordinary], Generalized]
    _as_result: Callable[[], Generalized]

    def __init__(self, lft: Lft[NamedBlock]):
        vars(self).update(_given=lft, _labels=lft.labels)
        blocks = self.Blocks
        for block in lft.blocks:
            if not block._is_same(blocks[block.Name]):
                raise DrcValueError(f"two different blocks are named {block.Name!r}; rename one")
        lft.opened()  # refuses an overflow

    @property
    def _lft(self) -> Lft[NamedBlock]:
        return vars(self)["_given"]

    @property
    def Blocks(self) -> Named[NamedBlock]:
        """All blocks, by name."""
        return Named((block.Name, block) for block in sorted(self._lft.blocks, key=lambda block: block.Name))

    @property
    def Uncertainty(self) -> Named[NamedBlock]:
        """The uncertain blocks, by name."""
        return Named((name, block) for name, block in self.Blocks.items() if block._is_uncertain)

    @property
    def NominalValue(self) -> Substituted:
        """With every block at its nominal or current value. Without dynamics it is a number or a matrix.

        A stable weight that only shapes an `ultidyn` block plays no part there, and its states are left out.
        """
        if any(_is_uncertain_dynamics(block) for block in self._lft.blocks):
            return _without_uncertain_dynamics(self._lft).closed(lambda block: block._default_in_loop()).opened()
        return self._at({name: block._default_in_loop() for name, block in self.Blocks.items()})

    Nominal = nominal = nom = NominalValue  # MATLAB takes any unique start of a name

    def _at(self, values: dict[str, Realization]) -> Model | Array | complex:
        """With these values in the blocks' places."""
        lft = self._lft
        if not (self._is_matrix and set(values) >= set(self.Blocks)):
            return model_of(lft.closed(lambda block: values.get(block.Name)))
        try:
            value = closed_values(lft.M.D, block_diagonal(*(values[block.Name].D for block in lft.blocks)))
        except np.linalg.LinAlgError:
            raise DrcValueError("the model divides by zero at these values of its blocks") from None
        if not value.imag.any():
            value = value.real
        return value.item() if value.size == 1 else value

    def _nominal(self) -> Model | Array | complex:
        if not self.Uncertainty:
            return self
        return self._at({name: block._default_in_loop() for name, block in self.Uncertainty.items()})

    def _as_lti(self, name: str) -> StateSpace:
        if self.Uncertainty:
            raise DrcTypeError(
                f"{name} is uncertain ({', '.join(self.Uncertainty)}), but a certain model is needed here; "
                f"pass {name}.NominalValue, or a result of usubs or usample"
            )
        return self._lft.closed(lambda block: block._default_in_loop()).opened()

    def _around(self, M: StateSpace) -> Generalized:
        return Generalized(Lft(M._matrices, self._lft.blocks, self._labels._replace(Ts=M.Ts), M.StateName))

    def _sampled(self, Ts: float, method: str, sample: Callable[[StateSpace], StateSpace]) -> Model | None:
        """Tustin's map commutes with every block. A hold does with numbers that see only held or sampled signals."""
        if not self.Uncertainty:
            return None
        if method == "tustin":
            self._require_static_tunable_blocks()
        elif method == "matched" or not self._has_only_gains_outside_loops():
            raise DrcTypeError(
                f'sys is uncertain ({", ".join(self.Uncertainty)}), and the method "{method}" cannot keep this '
                'uncertainty exactly. Use method="tustin", which can. Or pass sys.NominalValue, or a result of '
                "usubs or usample"
            )
        return self._around(sample(self._lft.opened()))

    def _require_static_tunable_blocks(self) -> None:
        for block in self._lft.blocks:
            if not (block._is_uncertain or block._is_static):
                raise DrcTypeError(
                    f"the tunable block {block.Name!r} has states, so it cannot change its time base inside an "
                    "uncertain model. Convert the plant alone, and build the block with the plant's new Ts"
                )

    def _has_only_gains_outside_loops(self) -> bool:
        """Whether all blocks are numbers, and no path leads from the states through them back to the states."""
        if not all(block._is_number for block in self._lft.blocks):
            return False
        _, B, C, D = self._lft.M
        nz, nw = self._lft.sizes
        paths_between_blocks = np.linalg.matrix_power(np.eye(nz) + (D[:nz, :nw] != 0), nz)
        return not (abs(B[:, :nw]) @ paths_between_blocks @ abs(C[:nz])).any()

    def _minimal(self, reduce: Callable[[StateSpace], StateSpace]) -> Model | None:
        return self._around(reduce(self._lft.opened())) if self.Uncertainty else None

    a = A = _Matrix("A")
    b = B = _Matrix("B")
    c = C = _Matrix("C")
    d = D = _Matrix("D")

    @property
    def _is_matrix(self) -> bool:
        return not self._lft.states and all(block._is_number for block in self._lft.blocks)

    @property
    def _is_static(self) -> bool:
        return not self._lft.states and not any(len(block._default_in_loop().A) for block in self.Blocks.values())

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> Any:
        return Generalized(self._lft.selected(rows, columns, labels))

    def _headline(self) -> str:
        kind = "uncertain" if self.Uncertainty else "tunable"
        if self._is_matrix:
            return f"{kind.capitalize()} matrix: {self.shape[0]}x{self.shape[1]}"
        states = len(self._lft.states)
        return text.headline(f"{kind} model", self._labels, states or None)

    def __repr__(self) -> str:
        names = [block.Name for block in self._lft.blocks]
        lines = []
        for name, block in self.Blocks.items():
            count = names.count(name)
            lines.append(f"  {block._headline()}, {count} times" if count > 1 else f"  {block._headline()}")
        return "\n".join([self._headline(), *lines])

    def __float__(self) -> NoReturn:
        raise DrcTypeError(
            "an uncertain or tunable model is not a number; use its NominalValue. As a coefficient in ss or tf it "
            "needs no conversion"
        )


class NamedBlock(Generalized):
    """A single block. Its `_lft` is what lies around it, such as a nominal value and a scale."""

    _is_uncertain: bool
    _is_number = False

    def _default_in_loop(self) -> Realization:
        """What stands in its place in the loop, unless something else is given: its nominal or current value."""
        return static(np.zeros(self.shape))

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        """What stands there for a user's value. `is_matrix` says that the model has no dynamics."""
        return self._as_realization(value)

    def _as_realization(self, value: object) -> Realization:
        """A user's value in the block's shape. A number stands for that multiple of the identity."""
        G = as_state_space(value, f"the value of {self.Name}")._matrices
        is_number = G.D.shape == (1, 1) and len(G.A) == 0
        if is_number and self.shape != (1, 1):
            G = static(G.D.item() * np.eye(*self.shape))
        if G.D.shape != self.shape:
            raise DrcValueError(f"the value of {self.Name} must be {shape_text(self)}, but is {shape_text(G.D)}")
        return G

    def _definition(self) -> Iterable[ArrayLike]:
        """The numbers that tell it from another block of its kind and name."""
        raise NotImplementedError

    def _is_same(self, other: NamedBlock) -> bool:
        pairs = zip(self._definition(), other._definition())
        return type(self) is type(other) and all(np.array_equal(a, b) for a, b in pairs)

    def __repr__(self) -> str:
        return self._headline()


def _is_uncertain_dynamics(block: NamedBlock) -> bool:
    return block._is_uncertain and not block._is_number


def _without_uncertain_dynamics(lft: Lft[NamedBlock]) -> Lft[NamedBlock]:
    """With those blocks at zero, and without the states that this cuts off, unless they are unstable."""
    closed = lft.closed(lambda block: block._default_in_loop() if _is_uncertain_dynamics(block) else None)
    A, B, C, D = closed.M
    is_cut_off = is_connected(lft.M) & ~is_connected(closed.M)
    if not are_stable(np.linalg.eigvals(A[is_cut_off][:, is_cut_off]), lft.labels.Ts != 0):
        return closed
    kept = np.flatnonzero(~is_cut_off)
    M = Realization(A[kept][:, kept], B[kept], C[:, kept], D)
    return replace(closed, M=M, states=tuple(closed.states[k] for k in kept))


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.isidentifier():
        raise DrcTypeError(f"a block's first argument is its name, such as 'k', but is {name!r}")
    return name


def lft_of(model: object, Ts: float | None = None) -> Lft[NamedBlock]:
    """Of any proper model, in this time base."""
    lft: Lft[NamedBlock] = model._lft if isinstance(model, Generalized) else Lft.of(as_state_space(model))
    return lft if Ts is None else replace(lft, labels=lft.labels._replace(Ts=Ts))


def model_of(lft: Lft[NamedBlock]) -> Generalized | StateSpace:
    return Generalized(lft) if lft.blocks else lft.opened()
