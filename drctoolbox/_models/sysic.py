"""Block diagrams in the notation of MATLAB's sysic."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TypeAlias, overload

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import require_room
from .._interface.pasted_text import NUMBER, to_float
from .._interface.types import System
from .._linalg.arrays import Array
from .._linalg.realization import interconnected
from .algebra import algebra_of, connected
from .connections import side_by_side
from .kinds import Operand, Ordinary
from .labels import Labels, Names, checked_names
from .lti import Kind, Model, StateSpace

_Drives: TypeAlias = Mapping[str, str]
_NAME = r"[A-Za-z_]\w*"
_INPUT = re.compile(rf"({_NAME})\s*(?:\{{\s*([1-9]\d*)\s*\}}|\(\s*([1-9]\d*)\s*\))?")
_TERM = re.compile(rf"\s*([+-]?)\s*(?:({NUMBER})\s*\*\s*)?({_NAME})\s*(?:\(([^()]*)\))?\s*")


@overload
def sysic(systems: Mapping[str, Ordinary], inputvar: str, outputvar: str, input_to: _Drives) -> StateSpace: ...
@overload
def sysic(systems: Mapping[str, Operand[Kind]], inputvar: str, outputvar: str, input_to: _Drives) -> Kind: ...
def sysic(systems: Mapping[str, System], inputvar: str, outputvar: str, input_to: _Drives) -> Model:
    """Build a block diagram from the strings that MATLAB's sysic uses.

    Call it as::

        sys = sysic(systems, inputvar, outputvar, input_to)

    A signal is a sum of terms such as ``r``, ``2*G`` or ``G(1:2,4)``, in which the name of a system stands for its
    outputs. Within these strings, channels count from 1 as in MATLAB. For new code, `connect` is easier to read.

    :param systems: A dict from names to systems. It replaces MATLAB's systemnames and the variables of the workspace.
    :param inputvar: The external inputs and their sizes, as in ``"[r{2}; d; u{2}]"``. Together with the outputs of the
        systems, there may be up to 10,000 signals.
    :param outputvar: The outputs of the result, as in ``"[W; r - G]"``.
    :param input_to: A dict from the name of each system to the signals that drive it, as in ``{"G": "[r - G]"}``.
    :returns: The connected model from `inputvar` to `outputvar`.

    >>> loop = sysic({"G": tf(2, [1, 1])}, inputvar="[r]", outputvar="[G]", input_to={"G": "[r - G]"})
    >>> pole(loop)
    array([-3.])
    """
    if not isinstance(systems, Mapping) or not isinstance(input_to, Mapping) or not systems:
        raise DrcTypeError('systems and input_to must be dicts, as in {"G": G} and {"G": "[r - G]"}')
    if odd := set(systems) ^ set(input_to):
        raise DrcValueError(f"systems and input_to must have the same names, but only one of them has {odd.pop()!r}")
    parts = {name: algebra_of(systems).realized(part, name) for name, part in systems.items()}
    inputs = _inputs(inputvar)
    sizes = [(name, part.shape[0]) for name, part in parts.items()] + inputs
    signals = _signal_matrices(sizes)
    drives = [_stacked(input_to[name], signals, f"input_to[{name!r}]") for name in parts]
    for (name, part), drive in zip(parts.items(), drives):
        if len(drive) != part.shape[1]:
            raise DrcValueError(f"{name} has {part.shape[1]} inputs, but input_to[{name!r}] gives it {len(drive)}")
    G = side_by_side(list(parts.values()))
    internal, external = np.hsplit(np.vstack(drives), [G.shape[0]])
    seen, passed = np.hsplit(_stacked(outputvar, signals, "outputvar"), [G.shape[0]])
    names: Names = sum((checked_names(name, size, "inputvar") for name, size in inputs), ())
    labels = Labels(G.Ts, names, ("",) * len(seen))
    return connected(lambda parts: interconnected(parts, internal, external, seen, passed), [G], labels)


def _signal_matrices(sizes: list[tuple[str, int]]) -> dict[str, Array]:
    """Write each signal as a matrix that acts on [outputs of all the systems; external inputs]."""
    count = sum(size for _, size in sizes)
    require_room(count**2, f"a connection of {count} signals")
    ends = np.cumsum([size for _, size in sizes])
    signals = dict(zip((name for name, _ in sizes), np.split(np.eye(count), ends[:-1])))
    if len(signals) < len(sizes):
        raise DrcValueError("inputvar repeats a name, or uses that of a system")
    return signals


def _entries(text: str, what: str) -> list[str]:
    """Split "[a; b]" into its entries."""
    if not isinstance(text, str):
        raise DrcTypeError(f"{what} must be a string such as '[r; u]', but is {text!r}")
    entries = [entry.strip() for entry in text.strip().removeprefix("[").removesuffix("]").split(";") if entry.strip()]
    if not entries:
        raise DrcValueError(f"{what} names no signal")
    return entries


def _inputs(text: str) -> list[tuple[str, int]]:
    """Read the name and the size of each external input."""
    inputs = []
    for entry in _entries(text, "inputvar"):
        if not (found := _INPUT.fullmatch(entry)):
            raise DrcValueError(f"inputvar: {entry!r} is not a name with an optional size, such as 'r' or 'r{{2}}'")
        inputs.append((found[1], int(found[2] or found[3] or 1)))
    return inputs


def _stacked(text: str, signals: Mapping[str, Array], what: str) -> Array:
    return np.vstack([_sum(entry, signals, what) for entry in _entries(text, what)])


def _sum(entry: str, signals: Mapping[str, Array], what: str) -> Array:
    """Read a sum such as "r - 2*G(1:2)" as a matrix like those of the signals."""
    terms: list[Array] = []
    place = 0
    while place < len(entry):
        found = _TERM.match(entry, place)
        if not found or (terms and not found[1]):
            raise DrcValueError(f"{what}: {entry!r} is not a sum such as 'r - 2*G(1:2)'")
        sign, factor, name, channels = found.groups()
        if name not in signals:
            raise DrcValueError(f"{what}: there is no signal {name!r}, only {', '.join(signals)}")
        signal = signals[name]
        chosen = signal if channels is None else signal[_rows(channels, len(signal), f"{what}: {name}")]
        terms.append(to_float(sign + (factor or "1")) * chosen)
        place = found.end()
    if len({len(term) for term in terms}) > 1:
        raise DrcValueError(f"{what}: the terms of {entry!r} have the sizes {[len(term) for term in terms]}")
    return np.sum(terms, axis=0)


def _rows(channels: str, size: int, what: str) -> list[int]:
    """Read MATLAB's channels, such as "1:2,4", as indices from 0."""
    rows: list[int] = []
    for part in re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", channels.strip(" []"))):
        found = re.fullmatch(r"(\d+)(?::(\d+))?", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= size:
            raise DrcValueError(f"{what} has the channels 1 to {size}, not {part!r}")
        rows += range(int(found[1]) - 1, int(found[2] or found[1]))
    return rows
