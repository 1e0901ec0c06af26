"""The free entries of tunable blocks as a structure for the descent."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._blocks.tunable import Tunable
from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array, block_diagonal

# A complex step this small gives a derivative that is exact to rounding (Squire and Trapp, 1998).
_STEP = 1e-100


class Blocks:
    """A block diagonal controller, in which a block may occur several times.

    The parameters are unbounded. Each is reflected at its bounds, which makes a kink there that BFGS can rest on.
    """

    def __init__(self, diagonal: Sequence[Tunable]):
        self.blocks = {block.Name: block for block in diagonal}
        self.diagonal, tables = diagonal, [block._table() for block in self.blocks.values()]
        self._cuts = np.cumsum([table.shape[1] for table in tables])[:-1]
        self.values, free, self._low, self._high = np.hstack(tables)
        for (name, _), (_, is_free, low, high) in zip(self.blocks.items(), tables):
            if (is_free.astype(bool) & (low > high)).any():
                raise DrcValueError(f"the block {name!r} has a Minimum above its Maximum")
        self.values = np.where(free, np.clip(self.values, self._low, self._high), self.values)
        self.free = free.astype(bool) & (self._low < self._high)
        orders = [len(block._with(own)._default().A) for block, own in map(self._own, diagonal)]
        self.order = sum(orders)
        self._rows, self._columns = (
            np.argsort(
                np.concatenate([np.arange(n + block.shape[axis]) >= n for n, block in zip(orders, diagonal)]),
                kind="stable",
            )
            for axis in (0, 1)
        )
        self._constant = self.derivatives(self.values) if all(block._is_affine for block in diagonal) else None

    def _own(self, block: Tunable, values: Array | None = None) -> tuple[Tunable, Array]:
        parts = np.split(self.values if values is None else values, self._cuts)
        return block, parts[list(self.blocks).index(block.Name)]

    def _whole(self, values: Array) -> Array:
        if len(self.diagonal) == 1:
            return self.diagonal[0]._matrix(values)
        parts = dict(zip(self.blocks, np.split(values, self._cuts)))
        whole = block_diagonal(*(block._matrix(parts[block.Name]) for block in self.diagonal))
        return whole[self._rows][:, self._columns]

    def derivatives(self, values: Array) -> Array:
        """Of the controller's matrix, for every entry, free or not."""
        steps = 1j * _STEP * np.eye(len(values))
        return np.array([self._whole(values + step).imag.ravel() / _STEP for step in steps]).T

    def _reflected(self, parameters: Array) -> tuple[Array, Array]:
        """All entries, and the sign with which the free ones follow their parameters."""
        low, high, values = self._low[self.free], self._high[self.free], self.values.copy()
        if ((low <= parameters) & (parameters <= high)).all():
            values[self.free] = parameters
            return values, np.ones(len(parameters))
        with np.errstate(invalid="ignore"):
            outside, both = (parameters < low) | (parameters > high), np.isfinite(high - low)
            x = np.where(outside & both, low + np.mod(parameters - low, 2 * (high - low)), parameters)
            inside = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
        values[self.free] = np.clip(inside, low, high)
        return values, np.where((x < low) | (x > high), -1.0, 1.0)

    def matrix(self, parameters: Array) -> Array:
        return self._whole(self._reflected(parameters)[0])

    def jacobian(self, parameters: Array) -> Array:
        values, signs = self._reflected(parameters)
        return (self.derivatives(values) if self._constant is None else self._constant)[:, self.free] * signs

    @property
    def are_gains(self) -> Array:
        """The parameters that the controller's response is linear in."""
        own = [
            (name in block._gains, np.size(part.Value))
            for block in self.blocks.values()
            for name, part in block._parameters.items()
        ]
        return np.array([is_gain for is_gain, size in own for _ in range(size)])[self.free]

    def louder(self, parameters: Array, factor: float) -> list[Array]:
        values, lags = (
            self._reflected(parameters)[0][self.free],
            np.array([name.endswith(".Tf") for name in self._names()])[self.free],
        )
        scaled = values * factor**self.are_gains
        return [
            np.clip(x, self._low[self.free], self._high[self.free])
            for x in [scaled] + [scaled / factor**lags] * bool(lags.any())
        ]

    def _names(self) -> list[str]:
        return [
            f"{name}.{own}"
            for name, block in self.blocks.items()
            for own, parameter in block._parameters.items()
            for _ in np.ravel(parameter.Value)
        ]

    def typical(self, gains: Array, rate: float) -> Array:
        """Of the parameters, where the controller's entries are about `gains` in size."""
        ends, sizes = np.cumsum([block.shape for block in self.diagonal], axis=0), {}
        for block, (row, column) in zip(self.diagonal, ends):
            sizes[block.Name] = block._typical(
                gains[row - block.shape[0] : row, column - block.shape[1] : column], rate
            )
        return np.concatenate([sizes[name] for name in self.blocks])[self.free]

    def passing(self, parameters: Array, outputs: Array, inputs: Array) -> Array:
        """The parameters that these entries of the controller's D are proportional to."""
        rows, columns = (np.append(np.zeros(self.order, bool), own) for own in (outputs, inputs))
        entries = np.outer(rows, columns).ravel()
        return self.jacobian(parameters)[entries].any(axis=0) & self.are_gains

    def hold_at_zero(self, parameters: Array) -> list[str]:
        """Returns their names."""
        held = np.flatnonzero(self.free)[parameters]
        self.values[held], self.free[held] = np.clip(0, self._low[held], self._high[held]), False
        names = self._names()
        return list(dict.fromkeys(names[k] for k in held))

    def tuned(self, parameters: Array) -> dict[str, Tunable]:
        values = self._reflected(parameters)[0]
        return {name: block._with(self._own(block, values)[1]) for name, block in self.blocks.items()}
