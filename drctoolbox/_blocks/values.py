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
    """Build an uncertain state-space model, or convert a model without losing its uncertainty.

    Call it as::

        usys = uss(A, B, C, D)
        usys = uss(A, B, C, D, Ts)
        usys = uss(sys, InputName="u")  # convert or rename a model

    The arguments are those of `ss`. The difference is that ``uss(sys)`` keeps the uncertain blocks, whereas ``ss(sys)``
    gives the nominal model.

    :param A: The state matrix, as a nested list or a result of `block`, whose entries may be uncertain. As the only
        argument, it is a model to convert.
    :param B: The input matrix.
    :param C: The output matrix.
    :param D: As in `ss`.
    :param Ts: As in `ss`.
    :param InputName: As in `ss`.
    :param OutputName: As in `ss`.
    :param Name: As in `ss`.
    :returns: The uncertain model, or an ordinary model if nothing in it is uncertain.

    >>> k = ureal("k", 2)
    >>> uss([[0, 1], [-k, -1]], [[0], [k]], [[1, 0]], 0).NominalValue.A
    array([[ 0.,  1.],
           [-2., -1.]])
    """
    model = A if isinstance(A, Generalized) and B is None else ss(A, B, C, D, Ts)
    return model._relabelled(checked_labels(model, Ts, InputName, OutputName, Name))


def usubs(sys: System, *values: Mapping[str, System] | System | complex, **named: System | complex) -> Substituted:
    """Substitute values for some or all of the uncertain or tunable blocks of a model.

    Call it as::

        G = usubs(sys, k=3)
        G = usubs(sys, "k", 3)  # MATLAB's form
        G = usubs(sys, wcu)     # a dict, as from robstab, wcgain or usample

    A value may lie outside the range of its block. It may also be ``"nominal"``, ``"random"`` or an expression in other
    blocks. A dict may hold names that the model does not have. So ``usubs(sys, CL.Blocks)`` gives a model the values
    from a tuned loop CL.

    :param sys: A model with uncertain or tunable blocks.
    :param values: Dicts from the names of blocks to their values, or names and values in turn.
    :param named: Values as keyword arguments, with the name of the block as the keyword.
    :returns: A state-space model, or a number or a matrix if there are no dynamics. If some blocks remain, the result
        is a model with those blocks.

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
    """Scale the amount of uncertainty in a model.

    Call it as::

        scaled = uscale(sys, factor)

    The factor is measured like the margins of `robstab` and `robgain`. So a loop whose stability margin is 0.8 is
    robustly stable once it is scaled by less than 0.8.

    :param sys: An uncertain model or block.
    :param factor: The factor on the size of every uncertain block. A value below 1 shrinks the uncertainty.
    :returns: The scaled model, whose blocks keep their names.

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
    """Draw random samples of an uncertain model.

    Call it as::

        samples, values = usample(sys, count)
        sample, value = usample(sys)

    A real parameter is drawn uniformly from its range. An `ultidyn` block is replaced by a random stable system whose
    poles are about as fast as the model's own. The whole result can be passed to a plot, as in
    ``step(usample(sys, 20))``.

    :param sys: The uncertain model.
    :param count: The number of samples, at most a million. Without it, one sample is returned, and not in a list.
    :param rng: As in `rss`.
    :returns: ``samples``, a list of models. ``values``, a list with the values of the blocks in each sample, as dicts
        for `usubs`.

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
    """Split an uncertain model into a certain part M and normalised uncertain blocks Delta.

    Call it as::

        M, Delta, Blkstruct, Normunc = lftdata(sys)
        M, Delta, Blkstruct, Normunc = lftdata(sys, names)

    The model equals ``lft(Delta, M)``. Each block in Delta is scaled so that its nominal value is 0 and its largest
    size is 1.

    :param sys: The uncertain model.
    :param names: The names of the blocks to move into Delta; all by default. The other blocks stay in M.
    :returns: ``M``, the certain part. ``Delta``, the block-diagonal uncertainty. ``Blkstruct``, its structure, as
        `mussv` takes it. ``Normunc``, a list of the normalised blocks.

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
