"""Block diagrams by position: series, parallel, feedback, stacking and the linear fractional transformation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, overload

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_count, as_scalar, shape_text
from .._interface.types import Numbers, Signals, System
from .._linalg.arrays import Array, block_diagonal
from .._linalg.realization import stacked, star, wired
from .algebra import (
    Algebra,
    add,
    algebra_of,
    common_names,
    connected,
    diagonal,
    inverse,
    joint_sample_time,
    leaves,
    multiply,
)
from .arrays import over_arrays
from .convert import as_state_space, is_system
from .kinds import Operand, Ordinary, Outer, Same, joins
from .labels import Labels, positions
from .lti import Entrywise, Kind, Model, StateSpace


@joins
@over_arrays
def series(first: System, second: System) -> Model:
    """Connect two systems in series, so that the output of the first drives the second.

    Call it as::

        sys = series(first, second)

    :param first: The system that gets the input.
    :param second: The system that gives the output.
    :returns: The product ``second * first``. With several channels, the order of the factors matters.

    >>> series(ss([[1], [2]]), ss([[3, 4]])).D
    array([[11.]])
    """
    return multiply(second, first)


@joins
@over_arrays
def parallel(one: System, other: System) -> Model:
    """Connect two systems in parallel, so that both get the same input and their outputs are added.

    Call it as::

        sys = parallel(one, other)

    :param one: The first system.
    :param other: The second system, with the same numbers of inputs and outputs.
    :returns: The sum ``one + other``.

    >>> dcgain(parallel(tf(1, [1, 1]), 2))
    3.0
    """
    return add(one, other)


@overload
def append(*systems: Same | Numbers) -> Same: ...
@overload
def append(*systems: Operand[Kind]) -> Kind: ...
def append(*systems: System) -> Model:
    """Group several systems into one, without connecting them.

    Call it as::

        sys = append(sys1, sys2, ...)

    :param systems: The systems, in the order in which their inputs and outputs are stacked.
    :returns: The model with all their inputs and outputs. Its transfer matrix is block diagonal.

    >>> append(tf(1, [1, 1]), [[1, 2]]).shape
    (2, 3)
    """
    return side_by_side(systems)


def side_by_side(systems: Sequence[object]) -> Model:
    if not systems:
        raise DrcTypeError("at least one system is needed")
    return algebra_of(*systems).applied(diagonal, systems)


@overload
def blkdiag(*blocks: Numbers) -> Array: ...
@overload
def blkdiag(*blocks: Same | Numbers) -> Same: ...
@overload
def blkdiag(*blocks: Operand[Kind]) -> Kind: ...
def blkdiag(*blocks: System) -> Model | Array:
    """Build a block-diagonal system or matrix.

    Call it as::

        sys = blkdiag(sys1, sys2, ...)

    For systems, this is the same as `append`.

    :param blocks: The systems, matrices or numbers on the diagonal.
    :returns: A system, or a plain matrix if none of the blocks is a system.

    >>> blkdiag(1, 2)
    array([[1., 0.],
           [0., 2.]])
    """
    return _plain_if_numbers(side_by_side(blocks), blocks)


def _plain_if_numbers(result: Model, operands: Sequence[object]) -> Model | Array:
    return result if any(map(is_system, leaves(operands))) else np.array(as_state_space(result).D)


@overload
def block(rows: Sequence[Sequence[Array | complex]] | Sequence[Array | complex]) -> Array: ...
@overload
def block(rows: Sequence[Sequence[Same | Array | complex]]) -> Same: ...
@overload
def block(rows: Sequence[Sequence[Outer[Kind]]]) -> Kind: ...
@overload
def block(rows: Sequence[Sequence[System]] | Sequence[System]) -> Model: ...
def block(rows: Sequence[Sequence[System]] | Sequence[System]) -> Model | Array:
    """Build a matrix of systems, as MATLAB's square brackets do.

    Call it as::

        sys = block([[G1, G2], [G3, G4]])  # MATLAB's [G1 G2; G3 G4]
        sys = block([[G1, G2]])            # [G1 G2]
        sys = block([[G1], [G2]])          # [G1; G2]

    A plain 0 stands for a zero block of any size. Every block keeps its own states. So a system that appears twice
    contributes its poles twice, until `minreal` removes the copies.

    :param rows: A list of rows, each of which is a list of systems, matrices and numbers.
    :returns: A system, or a matrix if no block is a system.

    >>> G = tf(1, [1, 1])
    >>> block([[G, 0], [1, 2 * G]]).shape
    (2, 2)
    """
    return assemble_blocks(rows)


def assemble_blocks(rows: object) -> Model | Array:
    """Do the work of `block`. All blocks are set side by side. Each row gets the inputs, and sums its outputs."""
    algebra = algebra_of(rows)
    blocks = _with_sized_zeros(_checked_rows(rows, algebra), algebra)
    models = [[algebra.operand(entry, "a block") for entry in row] for row in blocks]
    width = _common_width(models)
    flat = [entry for row in blocks for entry in row]
    fan_out = np.tile(np.eye(width), (len(blocks), 1))
    fan_in = block_diagonal(*(np.tile(np.eye(row[0].shape[0]), len(row)) for row in models))
    result = multiply(multiply(fan_in, side_by_side(flat)), fan_out)
    inputs = common_names(*(sum((G.InputName for G in row), ()) for row in models))
    outputs = sum((common_names(*(G.OutputName for G in row)) for row in models), ())
    return _plain_if_numbers(result._relabelled(Labels(result.Ts, inputs, outputs)), flat)


def _checked_rows(rows: object, algebra: Algebra) -> Sequence[Sequence[object]]:
    """A flat list is one row. Models that are not ordinary may also come in numpy's arrays of objects."""
    if algebra.rank and isinstance(rows, (np.ndarray, list, tuple)):
        rows = [list(row) if isinstance(row, np.ndarray) and row.dtype == object else row for row in rows]
    if not isinstance(rows, (list, tuple)) or not rows:
        raise DrcTypeError("block takes a list of rows, as in block([[G1, G2], [G3, G4]])")
    return rows if all(isinstance(row, (list, tuple)) for row in rows) else [rows]


def _common_width(models: list[list[Model]]) -> int:
    """Return the number of inputs. All rows must agree on it, and the blocks of a row on the number of outputs."""
    widths = [sum(G.shape[1] for G in row) for row in models]
    for i, row in enumerate(models):
        heights = {G.shape[0] for G in row}
        if len(heights) != 1 or widths[i] != widths[0]:
            sizes = "; ".join(", ".join(map(shape_text, row)) for row in models)
            raise DrcValueError(f"the blocks of row {i} do not fit; their sizes are [{sizes}]")
    return widths[0]


def _with_sized_zeros(rows: Sequence[Sequence[object]], algebra: Algebra) -> list[list[object]]:
    """Replace each plain 0 by a zero matrix with the height of its row and the width of its column."""

    def is_filler(entry: object) -> bool:
        return isinstance(entry, (int, float)) and entry == 0

    def size(entries: Sequence[object], axis: int) -> int:
        return next((algebra.operand(entry, "a block").shape[axis] for entry in entries if not is_filler(entry)), 1)

    def sized(row: Sequence[object], j: int) -> object:
        if not is_filler(row[j]):
            return row[j]
        column = [other[j] for other in rows if len(other) == len(row)]
        return np.zeros((size(row, axis=0), size(column, axis=1)))

    return [[sized(row, j) for j in range(len(row))] for row in rows]


@joins
@over_arrays
def feedback(
    sys: System,
    other: System = 1,
    *rest: Signals | float | None,
    feedin: Signals | None = None,
    feedout: Signals | None = None,
    sign: float | None = None,
) -> Model:
    """Close a feedback loop around a system. The feedback is negative by default.

    Call it as::

        CL = feedback(G, K)                         # G / (1 + G K)
        CL = feedback(G * K, 1)                     # unit feedback
        CL = feedback(G, K, +1)                     # positive feedback
        CL = feedback(G, K, feedin, feedout, sign)  # around some of the channels

    The input of `sys` is ``u = r + sign * other * y``, where y is its output and r is the new input. Controllers from
    `h2syn`, `hinfsyn` and `drh2syn` are for the loop ``lft(P, K)`` instead, which has no minus sign.

    :param sys: The system in the forward path.
    :param other: The system in the feedback path. A number stands for that multiple of the identity.
    :param rest: Further arguments by position, as in MATLAB: either `sign`, or `feedin`, `feedout` and `sign`.
    :param feedin: The inputs of `sys` that the feedback drives, by name or by index from 0; all by default.
    :param feedout: The outputs of `sys` that are fed back, by name or by index from 0; all by default.
    :param sign: -1, the default, for negative feedback, or +1 for positive feedback.
    :returns: The closed loop from r to y, with the same inputs and outputs as `sys`.

    >>> pole(feedback(tf(2, [1, 1]), 1))
    array([-3.])
    """
    given = _feedback_options(rest, {"feedin": feedin, "feedout": feedout, "sign": sign})
    sign = as_scalar(given.get("sign", -1), "sign")
    algebra = algebra_of(sys, other)
    model = algebra.operand(sys, "sys")
    path = algebra.operand(other, "other")
    if abs(sign) != 1:
        raise DrcValueError(f"sign must be +1 or -1, but is {sign:g}")
    columns = positions(given.get("feedin", slice(None)), model.InputName, "input")
    rows = positions(given.get("feedout", slice(None)), model.OutputName, "output")
    if not is_system(other) and isinstance(path, StateSpace) and path.shape == (1, 1) and len(rows) == len(columns):
        other = path.D.item() * np.eye(len(rows))
    elif path.shape != (len(columns), len(rows)):
        raise DrcValueError(f"the feedback path must be {len(columns)}x{len(rows)}, but is {shape_text(path)}")
    into = sign * np.eye(model.shape[1])[:, columns]
    out_of = np.eye(model.shape[0])[rows]
    return algebra.applied(partial(_closed_loop, into=into, out_of=out_of), [sys, other])


def _feedback_options(positional: Sequence[object], keywords: dict[str, object]) -> dict[str, object]:
    """Return those of feedin, feedout and sign that were given, by position or by keyword."""
    is_sign_alone = len(positional) == 1 and keywords["feedout"] is None
    names = ("sign",) if is_sign_alone else ("feedin", "feedout", "sign")
    by_position = {name: value for name, value in zip(names, positional) if value is not None}
    by_keyword = {name: value for name, value in keywords.items() if value is not None}
    if len(positional) > len(names) or by_position.keys() & by_keyword.keys():
        raise DrcTypeError("after the two systems comes the sign, or feedin, feedout and the sign, each once")
    if is_sign_alone and by_position and not (np.isscalar(positional[0]) and positional[0] in (1, -1)):
        raise DrcValueError("the third argument is the sign, +1 or -1, unless feedout is given too")
    return by_position | by_keyword


def _closed_loop(Ts: float, G: Any, H: Any, into: Array, out_of: Array) -> Model:
    """Return (I - G into H out_of)^-1 G for two models of one kind. The two matrices choose the loop's signals."""
    labels = Labels(Ts, G.InputName, G.OutputName)
    p, m = G.shape
    if isinstance(G, Entrywise) and (p, m) == (1, 1):
        negative_path = -into @ H @ out_of
        return type(G)([[G._entries[0][0].fed_back(negative_path._entries[0][0])]], labels)
    if isinstance(G, Entrywise) and not (G._is_proper and H._is_proper):
        return multiply(inverse(np.eye(p) - G @ (into @ H @ out_of)), G)._relabelled(labels)
    # With G and H side by side, this gain leads the outputs of each to the inputs of the other.
    gain = np.block([[np.zeros((m, p)), into], [out_of, np.zeros(H.shape[::-1])]])
    return connected(lambda *both: wired(stacked(*both), gain).select(slice(p), slice(m)), [G, H], labels)


@overload
def lft(upper: Ordinary, lower: Ordinary, nu: int | None = None, ny: int | None = None) -> StateSpace: ...
@overload
def lft(upper: Operand[Kind], lower: Operand[Kind], nu: int | None = None, ny: int | None = None) -> Kind: ...
@over_arrays
def lft(upper: System, lower: System, nu: int | None = None, ny: int | None = None) -> Model:
    """Connect two systems by a linear fractional transformation, such as a generalised plant and its controller.

    Call it as::

        CL = lft(P, K)                   # K closes the last channels of P
        G = lft(Delta, M)                # Delta closes the first channels of M
        sys = lft(upper, lower, nu, ny)  # the star product

    The last `ny` outputs of `upper` drive the first inputs of `lower`, and the first `nu` outputs of `lower` drive the
    last inputs of `upper`. There is no minus sign, so ``lft(P, K)`` closes the loop u = K y. Without `nu` and `ny`, all
    channels of the smaller system are connected. It is an error if I - D22 K is singular, where D22 is the feedthrough
    from u to y.

    :param upper: The first system, usually the generalised plant.
    :param lower: The second system, usually the controller.
    :param nu: The number of signals from `lower` to `upper`, which are the controls.
    :param ny: The number of signals from `upper` to `lower`, which are the measurements.
    :returns: The model from the remaining inputs to the remaining outputs.

    >>> lft([[0, 1], [1, 0]], 1e8).D
    array([[1.e+08]])
    """
    algebra = algebra_of(upper, lower)
    P = algebra.realized(upper, "upper")
    K = algebra.realized(lower, "lower")
    p, m = P.shape
    q, r = K.shape
    if (nu is None) != (ny is None):
        raise DrcTypeError("give both nu and ny, or neither")
    if nu is None:
        if not ((q <= m and r <= p) or (m <= q and p <= r)):
            raise DrcValueError(
                f"neither of a {shape_text(P)} and a {shape_text(K)} system fits inside the other; give nu and ny"
            )
        nu, ny = min(q, m), min(r, p)
    nu, ny = as_count(nu, "nu"), as_count(ny, "ny")
    if nu > min(m, q) or ny > min(p, r):
        raise DrcValueError(f"nu = {nu} and ny = {ny} do not fit a {shape_text(P)} and a {shape_text(K)} system")
    inputs = P.InputName[: m - nu] + K.InputName[ny:]
    outputs = P.OutputName[: p - ny] + K.OutputName[nu:]
    labels = Labels(joint_sample_time(P, K), inputs, outputs)
    return connected(partial(star, nu=nu, ny=ny), [P, K], labels)
