"""uss, usubs, uscale, usample and lftdata."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._interface.display import Named, readable
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_count, as_generator, as_positive
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix, Seed, SignalNames, System
from .._linalg.arrays import Array
from .._models.algebra import joint_sample_time
from .._models.connections import append
from .._models.constructors import checked_labels
from .._models.convert import as_model, is_system
from .._models.lti import Model, StateSpace
from .constructors import ss
from .model import Generalized, NamedBlock, Substituted, lft_of
from .normal_form import normal_form, uncertain_model
from .uncertain import Complex, Dynamics, Real, Uncertain, Value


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
    :param Ts: 0 for continuous time, the period, or -1 for an unspecified period.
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
    range, and ``"nominal"`` is the nominal one. A dict may hold names that the model lacks, so
    ``usubs(sys, CL.Blocks)`` gives it the values of a tuned loop.

    :param sys: The uncertain model.
    :param values: Dicts from names to values, or names and values in turn.
    :param named: Values by name.
    :returns: An ss model; a number or a matrix if there are no dynamics; an uncertain model if blocks remain.

    >>> usubs(ureal("a", 1) / ureal("b", 2), a=3, b=4)
    0.75
    """
    given: dict[str, object] = {}
    rest = list(values)
    blocks = sys.Blocks if isinstance(sys, Generalized) else {}
    while rest:
        if isinstance(first := rest.pop(0), Mapping):
            given |= {name: value for name, value in first.items() if name in blocks}
        elif isinstance(first, str) and rest:
            given[first] = rest.pop(0)
        else:
            raise DrcTypeError('after the model come dicts, or names and values in turn, as in usubs(sys, "k", 3)')
    given |= named
    if unknown := set(given) - set(blocks):
        known = ", ".join(blocks) or "none"
        raise DrcValueError(f"sys has no uncertain block {unknown.pop()!r} and no such tunable one, only {known}")
    if not isinstance(sys, Generalized):
        return sys if isinstance(sys, Model) else as_model(sys)
    given = {name: value for name, value in given.items() if not _is_left_open(blocks[name], value)}
    systems = [as_model(value, f"the value of {name}") for name, value in given.items() if is_system(value)]
    model = Generalized(lft_of(sys, joint_sample_time(sys, *systems)))
    is_matrix, between = model._is_matrix and set(given) >= set(model.Blocks), {}
    for name, value in given.items():
        block, is_nominal = blocks[name], isinstance(value, str) and value.lower() in ("nominal", "nominalvalue")
        between[name] = block._default() if is_nominal else block._in_loop(value, is_matrix)
    return model._at(between)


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
    lft, factor = lft_of(sys), as_positive(factor, "factor")
    if isinstance(sys, Uncertain):
        return sys._scaled(factor)
    gains = [np.full(block.shape[1], factor if block._is_uncertain else 1.0) for block in lft.blocks]
    M = lft.M.before(np.diag(np.concatenate([*gains, np.ones(len(lft.labels.outputs))])))
    blocks = tuple(block._scaled(factor) if isinstance(block, Uncertain) else block for block in lft.blocks)
    return Generalized(replace(lft, M=M, blocks=blocks))


@not_a_matrix("usample(...).samples")
@readable
class Samples(NamedTuple):
    samples: list[Substituted] | Any  # without a count, one of each
    values: list[Named[Value]] | Any


def usample(sys: System, count: int | None = None, *, rng: Seed = None) -> Samples:
    """``(samples, values)``: the model at random values of its uncertain blocks. Plots take the result as it is.

    A real parameter is uniform in its range. Uncertain dynamics are random stable systems around the model's own poles.

    :param sys: The uncertain model.
    :param count: How many. With None, each result is one sample and not a list.
    :param rng: A seed or a numpy Generator.
    :returns: ``samples``, a list of models; and ``values``, a dict for each, as `usubs` takes it.

    >>> samples, values = usample(tf(ureal("k", 2), [1, 1]), 3, rng=0)
    >>> round(dcgain(samples[0]) / values[0]["k"], 9)
    1.0
    """
    model, generator = uncertain_model(sys, "sys"), as_generator(rng)
    poles = np.linalg.eigvals(model._lft.M.A)
    rates = abs((poles - 1) / (poles + 1 + 1e-9) if model.Ts else poles)
    rates = rates[(rates > 1e-6 * rates.max(initial=0)) & (rates < 1e8)] if rates.any() else np.ones(1)
    span = (rates.min(initial=1e8), rates.max(initial=1e-8))
    blocks = [block for block in model.Uncertainty.values() if isinstance(block, Uncertain)]
    values = [
        Named((block.Name, block._sample(generator, (min(span), max(span)), model.Ts)) for block in blocks)
        for _ in range(1 if count is None else as_count(count, "count", 1))
    ]
    samples = [usubs(model, own) for own in values]
    return Samples(samples[0], values[0]) if count is None else Samples(samples, values)


@readable
class BlockInfo(NamedTuple):
    Name: str
    Size: tuple[int, int]
    Type: str
    Occurrences: int


@not_a_matrix("M = lftdata(...).M")
@readable
class LftData(NamedTuple):
    M: StateSpace | Array
    Delta: Generalized
    Blkstruct: list[BlockInfo]
    Normunc: list[Uncertain]


def lftdata(sys: System) -> LftData:
    """``(M, Delta, Blkstruct, Normunc)``: the uncertain model as ``lft(Delta, M)``, with blocks of size 1.

    :param sys: The uncertain model.
    :returns: ``M``, certain; ``Delta``, block diagonal; ``Blkstruct``, for `mussv`; and ``Normunc``, Delta's
        blocks.

    >>> M, Delta, Blkstruct, _ = lftdata(ureal("k", 5, PlusMinus=4))
    >>> M, Blkstruct[0].Type
    (array([[0., 2.],
           [2., 5.]]), 'ureal')
    """
    model = uncertain_model(sys, "sys")
    M, blocks, copies = normal_form(model)
    kinds = {Real: "ureal", Complex: "ucomplex", Dynamics: "ultidyn"}
    normalised = [block._normalised(block.Name + "Normalized") for block in blocks]
    return LftData(
        np.array(M.D) if model._is_matrix else M,
        append(*(block for block, count in zip(normalised, copies) for _ in range(count))),
        [BlockInfo(block.Name, block.shape, kinds[type(block)], count) for block, count in zip(blocks, copies)],
        normalised,
    )
