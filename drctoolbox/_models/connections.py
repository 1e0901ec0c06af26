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
from .algebra import Algebra, add, algebra_of, connected, diagonal, inverse, joint_sample_time, leaves, multiply
from .arrays import over_arrays
from .convert import as_state_space, is_system
from .kinds import Operand, Ordinary, Outer, Same, joins
from .labels import Labels, positions
from .lti import Entrywise, Kind, Model, StateSpace


@joins
@over_arrays
def series(first: System, second: System) -> Model:
    """The signal passes `first`, then `second`: the product ``second * first``.

    :param first: The system that gets the input.
    :param second: The system that gives the output.
    :returns: The product.

    >>> series(ss([[1], [2]]), ss([[3, 4]])).D
    array([[11.]])
    """
    return multiply(second, first)


@joins
@over_arrays
def parallel(one: System, other: System) -> Model:
    """Both systems get the same input, and their outputs add.

    :param one: A system.
    :param other: A system of the same size.
    :returns: The sum.

    >>> dcgain(parallel(tf(1, [1, 1]), 2))
    3.0
    """
    return add(one, other)


@overload
def append(*systems: Same | Numbers) -> Same: ...
@overload
def append(*systems: Operand[Kind]) -> Kind: ...
def append(*systems: System) -> Model:
    """The systems side by side, unconnected: a block-diagonal transfer matrix.

    :param systems: The diagonal blocks.
    :returns: The joint system.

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
    """As `append`, but plain matrices give a plain matrix, as in MATLAB.

    :param blocks: The diagonal blocks.
    :returns: A system, or a matrix.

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
    """MATLAB's ``[G1 G2; G3 G4]`` as ``block([[G1, G2], [G3, G4]])``. A plain 0 fills a block of any size.

    Every block keeps its own states, so a system that appears twice has its poles twice until `minreal`.

    :param rows: A list of rows of systems, matrices and numbers.
    :returns: A system, or a matrix if no block is a system.

    >>> G = tf(1, [1, 1])
    >>> block([[G, 0], [1, 2 * G]]).shape
    (2, 2)
    """
    return assembled(rows)


def assembled(rows: Any) -> Model | Array:
    algebra = algebra_of(rows)
    if algebra.rank and isinstance(rows, (np.ndarray, list, tuple)):
        rows = [list(row) if isinstance(row, np.ndarray) and row.dtype == object else row for row in rows]
    if not isinstance(rows, (list, tuple)) or not rows:
        raise DrcTypeError("block takes a list of rows, as in block([[G1, G2], [G3, G4]])")
    rows = rows if all(isinstance(row, (list, tuple)) for row in rows) else [rows]
    rows = _with_sized_zeros(rows, algebra)
    models = [[algebra.operand(entry, "a block") for entry in row] for row in rows]
    widths = [sum(G.shape[1] for G in row) for row in models]
    for i, row in enumerate(models):
        if not row or len({G.shape[0] for G in row}) > 1 or widths[i] != widths[0]:
            sizes = "; ".join(", ".join(map(shape_text, row)) for row in models)
            raise DrcValueError(f"the blocks of row {i} do not fit; their sizes are [{sizes}]")
    flat = [entry for row in rows for entry in row]
    fan_out = np.tile(np.eye(widths[0]), (len(rows), 1))
    fan_in = block_diagonal(*(np.tile(np.eye(row[0].shape[0]), len(row)) for row in models))
    result = multiply(multiply(fan_in, side_by_side(flat)), fan_out)
    inputs = _shared([sum((G.InputName for G in row), ()) for row in models])
    outputs = sum((_shared([G.OutputName for G in row]) for row in models), ())
    return _plain_if_numbers(result._relabelled(Labels(result.Ts, inputs, outputs)), flat)


def _shared(groups: list[tuple[str, ...]]) -> tuple[str, ...]:
    """Per signal, the name on which all blocks that have one agree."""
    given = [set(names) - {""} for names in zip(*groups)]
    return tuple(names.pop() if len(names) == 1 else "" for names in given)


def _with_sized_zeros(rows: Any, algebra: Algebra) -> list[list[Any]]:
    def is_filler(entry: Any) -> bool:
        return isinstance(entry, (int, float)) and entry == 0

    def size(entries: Any, axis: int) -> int:
        return next((algebra.operand(entry, "a block").shape[axis] for entry in entries if not is_filler(entry)), 1)

    def sized(row: Any, j: int) -> Any:
        column = [other[j] for other in rows if len(other) == len(row)]
        return np.zeros((size(row, 0), size(column, 1))) if is_filler(row[j]) else row[j]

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
    """The loop ``u = r + sign * other * y`` around `sys`, from r to y. It is negative unless `sign` is +1.

    ``feedback(G, K, +1)`` and ``feedback(G, K, feedin, feedout, sign)`` work as in MATLAB.
    `feedin` and `feedout` choose, by index or name, the inputs and
    outputs of `sys` that take part. A number as `other` stands for that multiple of the identity.

    :param sys: The forward path.
    :param other: The feedback path.
    :param rest: The sign; or feedin, feedout and the sign.
    :param feedin: The inputs of `sys` that take part; all by default.
    :param feedout: Likewise its outputs.
    :param sign: -1, the default, or +1.
    :returns: The closed loop.

    >>> pole(feedback(tf(2, [1, 1]), 1))
    array([-3.])
    """
    names = ("sign",) if len(rest) == 1 and feedout is None else ("feedin", "feedout", "sign")
    given: dict[str, object] = {"feedin": feedin, "feedout": feedout, "sign": sign}
    if len(rest) > len(names) or any(given[name] is not None for name, value in zip(names, rest) if value is not None):
        raise DrcTypeError("after the two systems comes the sign, or feedin, feedout and the sign, each once")
    if len(names) == 1 and rest[0] is not None and not (np.isscalar(rest[0]) and rest[0] in (1, -1)):
        raise DrcValueError("the third argument is the sign, +1 or -1, unless feedout is given too")
    given |= {name: value for name, value in zip(names, rest) if value is not None}
    sign, algebra = as_scalar(-1 if given["sign"] is None else given["sign"], "sign"), algebra_of(sys, other)
    model, path = algebra.operand(sys, "sys"), algebra.operand(other, "other")
    if abs(sign) != 1:
        raise DrcValueError(f"sign must be +1 or -1, but is {sign:g}")
    columns = positions(slice(None) if given["feedin"] is None else given["feedin"], model.InputName, "input")
    rows = positions(slice(None) if given["feedout"] is None else given["feedout"], model.OutputName, "output")
    if not is_system(other) and isinstance(path, StateSpace) and path.shape == (1, 1) and len(rows) == len(columns):
        other = path.D.item() * np.eye(len(rows))
    elif path.shape != (len(columns), len(rows)):
        raise DrcValueError(f"the feedback path must be {len(columns)}x{len(rows)}, but is {shape_text(path)}")
    into, out_of = sign * np.eye(model.shape[1])[:, columns], np.eye(model.shape[0])[rows]

    def loop(Ts: float, G: Any, H: Any) -> Model:
        labels, (p, m) = Labels(Ts, G.InputName, G.OutputName), G.shape
        if (p, m) == (1, 1) and isinstance(G, Entrywise):
            return type(G)([[G._entries[0][0].fed_back((-into @ H @ out_of)._entries[0][0])]], labels)
        if isinstance(G, Entrywise) and not (G._is_proper and H._is_proper):
            return multiply(inverse(np.eye(p) - G @ (into @ H @ out_of)), G)._relabelled(labels)
        gain = np.block([[np.zeros((m, p)), into], [out_of, np.zeros(H.shape[::-1])]])
        return connected(lambda *both: wired(stacked(*both), gain).select(slice(p), slice(m)), [G, H], labels)

    return algebra.applied(loop, [sys, other])


@overload
def lft(upper: Ordinary, lower: Ordinary, nu: int | None = None, ny: int | None = None) -> StateSpace: ...
@overload
def lft(upper: Operand[Kind], lower: Operand[Kind], nu: int | None = None, ny: int | None = None) -> Kind: ...
@over_arrays
def lft(upper: System, lower: System, nu: int | None = None, ny: int | None = None) -> Model:
    """The star product: the last `ny` outputs of `upper` feed `lower`, whose first `nu` outputs feed back.

    The sign is positive. Without the counts the smaller system is closed entirely: ``lft(P, K)`` is the lower
    transformation, ``lft(Delta, P)`` the upper. Only a singular I - D22 K is ill posed.

    :param upper: The upper system.
    :param lower: The lower system.
    :param nu: The number of signals from `lower` to `upper`.
    :param ny: The number the other way.
    :returns: The connection.

    >>> lft([[0, 1], [1, 0]], 1e8).D
    array([[1.e+08]])
    """
    algebra = algebra_of(upper, lower)
    P, K = algebra.realized(upper, "upper"), algebra.realized(lower, "lower")
    (p, m), (q, r) = P.shape, K.shape
    if (nu is None) != (ny is None):
        raise DrcTypeError("give both nu and ny, or neither")
    if nu is None:
        if not (q <= m and r <= p or m <= q and p <= r):
            raise DrcValueError(
                f"neither of a {shape_text(P)} and a {shape_text(K)} system fits inside the other; give nu and ny"
            )
        nu, ny = min(q, m), min(r, p)
    nu, ny = as_count(nu, "nu"), as_count(ny, "ny")
    if nu > min(m, q) or ny > min(p, r):
        raise DrcValueError(f"nu = {nu} and ny = {ny} do not fit a {shape_text(P)} and a {shape_text(K)} system")
    inputs, outputs = P.InputName[: m - nu] + K.InputName[ny:], P.OutputName[: p - ny] + K.OutputName[nu:]
    labels = Labels(joint_sample_time(P, K), inputs, outputs)
    return connected(partial(star, nu=nu, ny=ny), [P, K], labels)
