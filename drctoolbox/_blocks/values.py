"""uss, usubs, uscale, usample and lftdata."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._interface.display import Named, readable
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_count, as_generator, as_positive, shape_text
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix, Seed, SignalNames, System
from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .._models.algebra import joint_sample_time
from .._models.arrays import Samples
from .._models.connections import append, feedback, side_by_side
from .._models.connections import lft as star_product
from .._models.constructors import checked_labels
from .._models.convert import as_model, is_system
from .._models.evaluation import on_boundary
from .._models.lft import Lft
from .._models.lti import Model, StateSpace
from .constructors import ss
from .frd import UncertainResponse
from .model import Generalized, NamedBlock, Substituted, lft_of, model_of
from .normal_form import normal_form, uncertain_model
from .uncertain import Normalisation, Uncertain

# So many samples of a small model take ten minutes, and gigabytes.
_MAX_SAMPLES = 10**6
# A pole that is slower than this fraction of the fastest counts as an integrator, and sets no time scale.
_INTEGRATOR = 1e-6
# A pole at z = -1 has an infinite rate. It is moved by the first figure, and then left out by the second.
_OFF_NYQUIST = 1e-9
_FASTEST = 1e8


@takes_pairs()
def uss(
    A: System,
    B: Matrix | System | None = None,
    C: Matrix | System | None = None,
    D: Matrix | System | None = None,
    Ts: float | None = None,
    *,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
) -> Generalized:
    """As `ss`, but ``uss(sys)`` keeps the uncertainty, where ``ss(sys)`` gives the nominal model.

    :param A: The state matrix, as a nested list or a result of `block`; or a model.
    :param B: The input matrix.
    :param C: The output matrix.
    :param D: The feedthrough, or 0.
    :param Ts: As in `ss`.
    :param InputName: The inputs' names.
    :param OutputName: The outputs' names.
    :param Name: The model's name.
    :returns: The model. Without any uncertainty it is an ordinary one.

    >>> k = ureal("k", 2)
    >>> uss([[0, 1], [-k, -1]], [[0], [k]], [[1, 0]], 0).NominalValue.A
    array([[ 0.,  1.],
           [-2., -1.]])
    """
    model = A if isinstance(A, Generalized) and B is None else ss(A, B, C, D, Ts)
    return model._relabelled(checked_labels(model, Ts, InputName, OutputName, Name))


def usubs(sys: System, *values: Mapping[str, System] | System | complex, **named: System | complex) -> Substituted:
    """The model with values in place of some or all of its blocks, uncertain or tunable.

    ``usubs(sys, wcu)``, ``usubs(sys, k=3)`` and MATLAB's ``usubs(sys, "k", 3)`` all work. A value may lie outside its
    range, and may be ``"nominal"``, ``"random"`` or an expression in other blocks.
    A dict may hold names that the model lacks, so
    ``usubs(sys, CL.Blocks)`` gives it the values of a tuned loop.

    :param sys: The uncertain model.
    :param values: Dicts from names to values, or names and values in turn.
    :param named: Values by name.
    :returns: An ss model; a number or a matrix if there are no dynamics; an uncertain model if blocks remain.

    >>> usubs(ureal("a", 1) / ureal("b", 2), a=3, b=4)
    0.75
    """
    blocks = sys.Blocks if isinstance(sys, (Generalized, UncertainResponse)) else {}
    given = _values_by_name(values, named, blocks)
    for name, value in given.items():
        word = value.lower() if isinstance(value, str) else None
        if word in ("nom", "nominal", "nominalvalue"):
            given[name] = "nominal"
        elif word == "random":
            given[name] = usample(sys).values[name]  # type: ignore[call-overload]
    if isinstance(sys, UncertainResponse):
        return sys._at({name: _in_loop(blocks[name], value, is_matrix=False) for name, value in given.items()})
    if isinstance(sys, Generalized):
        return _substitute(sys, given)
    return sys if isinstance(sys, Model) else as_model(sys)


def _values_by_name(
    positional: Sequence[Mapping[str, System] | System | complex],
    named: Mapping[str, System | complex],
    blocks: Mapping[str, NamedBlock],
) -> dict[str, System | complex]:
    """From the arguments of `usubs`. Only a dict may hold names that are not among the blocks."""
    given: dict[str, System | complex] = {}
    rest = list(positional)
    while rest:
        first = rest.pop(0)
        if isinstance(first, Mapping):
            given |= {name: value for name, value in first.items() if name in blocks}
        elif isinstance(first, str) and rest:
            given[first] = cast("System | complex", rest.pop(0))
        else:
            raise DrcTypeError('after the model come dicts, or names and values in turn, as in usubs(sys, "k", 3)')
    given |= named
    for name in given:
        if name not in blocks:
            known = ", ".join(blocks) or "none"
            raise DrcValueError(
                f"sys has no uncertain block {name!r}, and no tunable block of that name; it has only {known}"
            )
    return given


def _substitute(sys: Generalized, given: Mapping[str, System | complex]) -> Substituted:
    blocks = sys.Blocks
    given = {name: value for name, value in given.items() if not _is_left_open(blocks[name], value)}
    expressions = {name: value for name, value in given.items() if isinstance(value, Generalized) and value.Uncertainty}
    if expressions:
        certain = {name: value for name, value in given.items() if name not in expressions}
        return usubs(_with_expressions(sys, expressions), certain)
    systems = [as_model(value, f"the value of {name}") for name, value in given.items() if is_system(value)]
    model = Generalized(lft_of(sys, joint_sample_time(sys, *systems)))
    is_matrix = model._is_matrix and set(given) >= set(blocks)
    return model._at({name: _in_loop(blocks[name], value, is_matrix) for name, value in given.items()})


def _in_loop(block: NamedBlock, value: object, is_matrix: bool) -> Realization:
    if isinstance(value, str) and value == "nominal":
        return block._default_in_loop()
    return block._in_loop(value, is_matrix)


def opened_at(model: Generalized, names: Collection[str]) -> tuple[Model, list[NamedBlock]]:
    """The model whose first channels these blocks close."""
    others = [k for k, block in enumerate(model._lft.blocks) if block.Name not in names]
    lft = model._lft.with_first(others)
    kept = lft.blocks[: len(others)]
    opened = lft.blocks[len(others) :]
    labels = replace(lft, blocks=opened).opened_labels()
    return model_of(replace(lft, blocks=kept, labels=labels)), list(opened)


def _with_expressions(model: Generalized, values: Mapping[str, Generalized]) -> Model:
    """With some blocks replaced by expressions in others. Each is normalised as the block that it replaces."""
    M, blocks = opened_at(model, values)
    normalised = []
    for block in blocks:
        offset, gain, skew = block._map if isinstance(block, Uncertain) else Normalisation(0.0, 1.0)
        change = values[block.Name] - offset
        if change.shape != block.shape:
            raise DrcValueError(f"the value of {block.Name} must be {shape_text(block)}, but is {shape_text(change)}")
        normalised.append(feedback(change / gain, skew) if skew else change / gain)
    return star_product(side_by_side(normalised), M)._relabelled(model._labels)  # type: ignore[call-overload]


def _is_left_open(block: NamedBlock, value: object) -> bool:
    """An uncertain block as its own value, as in the ``Blocks`` of a tuned loop."""
    return block._is_uncertain and isinstance(value, NamedBlock) and block._is_same(value)


def uscale(sys: System, factor: float) -> Generalized:
    """The model with `factor` times its uncertainty, in the sense of the margins of `robstab` and `robgain`.

    :param sys: An uncertain model or block.
    :param factor: How many times as large each block becomes.
    :returns: The model, whose blocks keep their names.

    >>> uscale(ureal("k", 4, PlusMinus=2), 0.5).Range
    (3.0, 5.0)
    """
    uncertain_model(sys, "sys")
    lft = lft_of(sys)
    factor = as_positive(factor, "factor")
    if isinstance(sys, Uncertain):
        return sys._scaled(factor)
    gains = [np.full(block.shape[1], factor if block._is_uncertain else 1.0) for block in lft.blocks]
    M = lft.M.before(np.diag(np.concatenate([*gains, np.ones(len(lft.labels.outputs))])))
    blocks = tuple(block._scaled(factor) if isinstance(block, Uncertain) else block for block in lft.blocks)
    return Generalized(replace(lft, M=M, blocks=blocks))


def usample(sys: System, count: int | None = None, *, rng: Seed = None) -> Samples:
    """``(samples, values)``: the model at random values of its uncertain blocks. It works as an array of models.

    A real parameter is uniform in its range. Uncertain dynamics are random stable systems around the model's own poles.

    :param sys: The uncertain model.
    :param count: How many, at most a million. With None, each result is one sample and not a list.
    :param rng: A seed or a numpy Generator.
    :returns: ``samples``, a list of models; and ``values``, a dict for each, as `usubs` takes it.

    >>> samples, values = usample(tf(ureal("k", 2), [1, 1]), 3, rng=0)
    >>> round(dcgain(samples[0]) / values[0]["k"], 9)
    1.0
    """
    model = sys if isinstance(sys, UncertainResponse) else uncertain_model(sys, "sys")
    generator = as_generator(rng)
    rates = _range_of_rates(model)
    blocks = [block for block in model.Uncertainty.values() if isinstance(block, Uncertain)]
    values = [
        Named((block.Name, block._sample(generator, rates, model.Ts)) for block in blocks)
        for _ in range(1 if count is None else as_count(count, "count", 1, _MAX_SAMPLES))
    ]
    samples = [usubs(model, own) for own in values]
    return Samples(samples[0], values[0]) if count is None else Samples(samples, values)


def _range_of_rates(model: Generalized | UncertainResponse) -> tuple[float, float]:
    """The frequencies of its poles or its data. In discrete time they are those of the bilinear image."""
    if isinstance(model, Generalized):
        points = np.linalg.eigvals(model._lft.M.A)
    else:
        points = on_boundary(model, model.Frequency)
    if model.Ts:
        points = (points - 1) / (points + 1 + _OFF_NYQUIST)
    rates = np.abs(points)
    if not rates.any():
        return 1.0, 1.0
    rates = rates[(rates > _INTEGRATOR * rates.max()) & (rates < _FASTEST)]
    if len(rates) == 0:
        return 1 / _FASTEST, _FASTEST
    return rates.min(), max(rates.max(), 1 / _FASTEST)


@readable("Uncertain block", Name="name", Size="rows and columns", Type="kind", Occurrences="copies in Delta")
class BlockInfo(NamedTuple):
    Name: str
    Size: tuple[int, int]
    Type: str
    Occurrences: int


@not_a_matrix("M = lftdata(...).M")
@readable(
    "Uncertain model as lft(Delta, M)",
    M="certain part",
    Delta="normalised blocks",
    Blkstruct="their structure",
    Normunc="each of them",
)
class LftData(NamedTuple):
    M: StateSpace | Array
    Delta: Generalized
    Blkstruct: list[BlockInfo]
    Normunc: list[Uncertain]


def lftdata(sys: System, names: str | Sequence[str] | None = None) -> LftData:
    """``(M, Delta, Blkstruct, Normunc)``: the uncertain model as ``lft(Delta, M)``, with blocks of size 1.

    :param sys: The uncertain model.
    :param names: The blocks to pull out; by default all. The others stay in M.
    :returns: ``M``, certain; ``Delta``, block diagonal; ``Blkstruct``, for `mussv`; and ``Normunc``, Delta's
        blocks.

    >>> M, Delta, Blkstruct, _ = lftdata(ureal("k", 5, PlusMinus=4))
    >>> M, Blkstruct[0].Type
    (array([[0., 2.],
           [2., 5.]]), 'ureal')
    """
    model = uncertain_model(sys, "sys")
    M, blocks, copies = normal_form(model)
    if names is not None:
        chosen = {names} if isinstance(names, str) else set(names)
        if not chosen or chosen - set(model.Uncertainty):
            raise DrcValueError(f"names must be some of {', '.join(model.Uncertainty)}, but is {names!r}")
        whole = Generalized(Lft(M._matrices, _repeated(blocks, copies), model._labels, M.StateName))
        M = cast(StateSpace, opened_at(whole, chosen)[0])
        copies = [count for block, count in zip(blocks, copies) if block.Name in chosen]
        blocks = [block for block in blocks if block.Name in chosen]
    normalised = [block._normalised(block.Name + "Normalized") for block in blocks]
    return LftData(
        np.array(M.D) if model._is_matrix and isinstance(M, StateSpace) else M,
        append(*_repeated(normalised, copies)),
        [BlockInfo(block.Name, block.shape, block._type, count) for block, count in zip(blocks, copies)],
        normalised,
    )


def _repeated(blocks: Sequence[Uncertain], copies: Sequence[int]) -> tuple[Uncertain, ...]:
    return tuple(block for block, count in zip(blocks, copies) for _ in range(count))
