"""Block diagrams by signal names."""

from __future__ import annotations

import re
from typing import overload

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_count, require_room
from .._interface.types import SignalNames, System
from .._linalg.realization import interconnected, static
from .algebra import algebra_of, connected
from .arrays import over_arrays
from .connections import side_by_side
from .kinds import Operand, Ordinary
from .labels import Labels, Names, checked_names, matching
from .lti import Kind, Model, StateSpace

_NAME = r"[^\W\d][\w.']*(?:\(\d+\))?"
_TERM = re.compile(rf"\s*([+-]?)\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*\*\s*)?({_NAME})\s*")


def sumblk(formula: str, size: int = 1) -> StateSpace:
    """Build a summing junction with named signals for `connect`.

    Call it as::

        S = sumblk("e = r - y")
        S = sumblk("e = r - y", size)  # for vector signals

    :param formula: The name of the output, "=", and a sum of inputs. A term may have a factor, as in ``"e = r - 2*y"``.
    :param size: The number of channels of every signal. With more than one, they are named e(1), e(2), ... The gain may
        have up to 10^8 entries, which allows a size of 7000 for two terms.
    :returns: A static gain whose inputs and outputs have the names in the formula.

    >>> sumblk("e = r - y").D
    array([[ 1., -1.]])
    """
    if not isinstance(formula, str):
        raise DrcTypeError(f"formula must be a string such as 'e = r - y', but is {formula!r}")
    size = as_count(size, "size", least=1)
    output, _, terms = formula.partition("=")
    gains: list[float] = []
    inputs: Names = ()
    place = 0
    while match := _TERM.match(terms, place):
        sign, factor, name = match.groups()
        if gains and not sign:  # only the first term may go without one
            break
        gains.append(float(sign + (factor or "1")))
        require_room(len(gains) * size**2, f"a sum of signals of size {size}")
        inputs += checked_names(name, size, "formula")
        place = match.end()
    if not re.fullmatch(_NAME, output.strip()) or not gains or place < len(terms):
        raise DrcValueError(f"formula must read like 'e = r - y', but is {formula!r}")
    labels = Labels(0.0, inputs, checked_names(output.strip(), size, "formula"))
    return StateSpace(static(np.kron([gains], np.eye(size))), labels)


@overload
def connect(*blocks: Ordinary, inputs: SignalNames | None = None, outputs: SignalNames | None = None) -> StateSpace: ...
@overload
def connect(*blocks: Operand[Kind], inputs: SignalNames | None = None, outputs: SignalNames | None = None) -> Kind: ...
@over_arrays
def connect(*blocks: System, inputs: SignalNames | None = None, outputs: SignalNames | None = None) -> Model:
    """Build a block diagram by connecting every input to the output that has the same name.

    Call it as::

        sys = connect(sys1, sys2, ..., inputs, outputs)

    Name the signals of each block with ``InputName=`` and ``OutputName=``, and write sums with `sumblk`. A name such as
    "u" stands for all of u(1), u(2), ... If an external input has the name of an output, the two are added. A named
    input that nothing drives is an error, since that is usually a typing mistake.

    :param blocks: The systems to connect, with named signals. `inputs` and `outputs` may follow them by position. If
        one block is a list of models, the result is a list too.
    :param inputs: The name of the external input, or a list of names.
    :param outputs: The name of the signal that the result puts out, or a list of names.
    :returns: The connected model from `inputs` to `outputs`.

    >>> G = tf(2, [1, 1], InputName="e", OutputName="y")
    >>> pole(connect(G, sumblk("e = r - y"), "r", "y"))
    array([-3.])
    """
    ends: tuple[object, ...] = inputs, outputs
    if inputs is None and outputs is None and len(blocks) >= 3:
        blocks, ends = blocks[:-2], blocks[-2:]
    algebra = algebra_of(*blocks)
    G = side_by_side([algebra.realized(part, f"block {k}") for k, part in enumerate(blocks)])
    sources = _expanded(ends[0], G.InputName, "inputs")
    targets = _expanded(ends[1], G.OutputName + sources, "outputs")
    for name in filter(None, G.OutputName):
        if G.OutputName.count(name) > 1:
            raise DrcValueError(f"two blocks have an output named {name!r}; join them with sumblk")
    for name in filter(None, G.InputName):
        if name not in G.OutputName + sources:
            raise DrcValueError(f"nothing drives the input {name!r}: name it in inputs, or give an output that name")
    internal = _links(G.InputName, G.OutputName)
    external = _links(G.InputName, sources)
    seen = _links(targets, G.OutputName)
    # An external input can be put out directly, unless a block has an output of that name.
    passed = _links(targets, tuple("" if name in G.OutputName else name for name in sources))
    labels = Labels(G.Ts, sources, targets)
    return connected(lambda parts: interconnected(parts, internal, external, seen, passed), [G], labels)


def _links(targets: Names, sources: Names) -> np.ndarray:
    """Return the matrix that has a 1 wherever a target has the name of a source."""
    is_linked = [[target != "" and target == source for source in sources] for target in targets]
    return np.array(is_linked, float).reshape(len(targets), len(sources))


def _expanded(wanted: object, known: Names, what: str) -> Names:
    """Return the wanted names, with that of a vector signal u written out as u(1), u(2), ..."""
    wanted = [wanted] if isinstance(wanted, str) else wanted
    if not isinstance(wanted, (list, tuple)) or not all(isinstance(name, str) for name in wanted):
        raise DrcTypeError(f"connect ends with the names of the inputs and of the outputs, but {what} is {wanted!r}")
    names: list[str] = []
    for name in wanted:
        found = dict.fromkeys(known[k] for k in matching(name, known))
        if not found:
            raise DrcValueError(f"{what}: no block has the signal {name!r}; there are {sorted(set(known) - {''})}")
        names += found
    return tuple(names)
