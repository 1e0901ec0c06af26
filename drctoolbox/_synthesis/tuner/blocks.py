"""The free entries of tunable blocks as a structure for the tuner."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Collection, Sequence

import numpy as np

from ..._blocks.tunable import PID, Tunable
from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array, block_diagonal
from ..._linalg.realization import Realization, partitioned
from .imitation import Imitation
from .orders import SCATTER
from .structure import GriddedLoop, Structure

# A complex step this small gives a derivative that is exact to rounding (Squire and Trapp, 1998).
_COMPLEX_STEP = 1e-100
# The poles of an imitation scatter by this factor around its frequency.
_POLE_SCATTER = 2.0
# The imitations are dealt into so many groups of starts.
_IMITATIONS = 2
# A term that a poorer structure lacks starts at these fractions of its typical size.
_NEW_TERM = (1.0, 0.2, 0.02, -0.2, -0.02, -1.0)
# A derivative filter's time constant is bounded at this fraction of the loop's.
_FILTER_BOUND = 0.8
# As the loop changes, that bound is set again once it exceeds the loop's, or has fallen below this fraction of it.
_STALE_BOUND = 0.5
_HALF_POWER = 0.5**0.5


class Blocks:
    """A `Structure`: a block diagonal controller, in which a block may occur several times.

    The parameters are the free entries, but of a filter's time constant its logarithm. They are unbounded: each is
    reflected at its bounds, which makes a kink there that BFGS can rest on. The controller's entries are about `gains`
    in size at the frequency `rate`.
    """

    def __init__(
        self, diagonal: Sequence[Tunable], gains: Array, rate: float, discrete: bool, held: Collection[str] = ()
    ):
        """The parameters named in `held`, such as "C.Kp", stay at zero."""
        self.diagonal = diagonal
        self.blocks = {block.Name: block for block in diagonal}
        self.rate = rate
        self.discrete = discrete
        self.held = held
        self.given_starts: list[Array] = []
        self.imitation: Imitation | None = None
        self.gains = gains
        tables = [block._table() for block in self.blocks.values()]
        self._cuts = np.cumsum([table.shape[1] for table in tables])[:-1]
        self.names = np.array([name for block in self.blocks.values() for name in _entry_names(block)])
        values, free, low, high = np.hstack(tables)
        for name, is_free, least, most in zip(self.names, free, low, high):
            if is_free and least > most:
                raise DrcValueError(f"{name} has a Minimum of {least:g}, which is above its Maximum of {most:g}")
        is_held = np.isin(self.names, list(held))
        self.values = np.where(free, np.clip(np.where(is_held, 0, values), low, high), values)
        self.free = (free != 0) & (low < high) & ~is_held
        own_names = np.array([name.rpartition(".")[2] for name in self.names[self.free]], str)
        self.are_gains = np.isin(own_names, Tunable._gains)  # the response is linear in these
        self._are_lags = own_names == "Tf"
        self._low, self._high = (self._logged(ends[self.free]) for ends in (low, high))
        self._given_high = self._high
        started = self.at(self.values)
        orders = [len(started[block.Name]._default_in_loop().A) for block in diagonal]
        self.order = sum(orders)
        self._rows, self._columns = (_states_first(diagonal, orders, axis) for axis in (0, 1))
        self._typical = self.typical(gains, rate)
        self._constant = self._derivatives(self.values) if all(block._is_affine for block in diagonal) else None
        self.name = ", ".join(map(_described, self.blocks.values()))

    def _logged(self, entries: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self._are_lags, np.log(np.maximum(entries, 0)), entries)

    def parameters(self, values: Array) -> Array:
        """From all entries, free or not."""
        return np.clip(self._logged(values[self.free]), self._low, self._high)

    def _inside(self, parameters: Array) -> tuple[Array, Array | float]:
        """Reflected into the bounds, and the signs with which that follows the parameters."""
        low, high = self._low, self._high
        outside = (parameters < low) | (parameters > high)
        if not np.count_nonzero(outside):
            return parameters, 1.0
        with np.errstate(invalid="ignore"):
            x = np.where(
                outside & np.isfinite(high - low), low + np.mod(parameters - low, 2 * (high - low)), parameters
            )
            inside = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
        return np.clip(inside, low, high), np.where((x < low) | (x > high), -1.0, 1.0)

    def entries(self, parameters: Array) -> Array:
        """All of them, free or not."""
        return self._entries(self._inside(parameters)[0])

    def _entries(self, inside: Array) -> Array:
        values = self.values.copy()
        values[self.free] = np.exp(inside, out=inside.copy(), where=self._are_lags)
        return values

    def _whole(self, values: Array) -> Array:
        if len(self.diagonal) == 1:
            return self.diagonal[0]._matrix(values)
        parts = dict(zip(self.blocks, np.split(values, self._cuts)))
        whole = block_diagonal(*(block._matrix(parts[block.Name]) for block in self.diagonal))
        return whole[self._rows][:, self._columns]

    def _derivatives(self, values: Array) -> Array:
        """Of the controller's matrix, for each free entry."""
        steps = 1j * _COMPLEX_STEP * np.eye(len(values))[self.free]
        columns = [self._whole(values + step).imag.ravel() for step in steps]
        return np.array(columns).T / _COMPLEX_STEP if columns else np.zeros((self._whole(values).size, 0))

    def matrix(self, parameters: Array) -> Array:
        return self._whole(self.entries(parameters))

    def jacobian(self, parameters: Array) -> Array:
        inside, signs = self._inside(parameters)
        if self._constant is not None:
            return self._constant * signs
        values = self._entries(inside)
        return self._derivatives(values) * (signs * np.where(self._are_lags, values[self.free], 1.0))

    def controller(self, parameters: Array) -> Realization:
        return partitioned(self.matrix(parameters), self.order)

    def at(self, values: Array) -> dict[str, Tunable]:
        """Copies of the blocks with these entries."""
        return {name: block._with(own) for (name, block), own in zip(self.blocks.items(), np.split(values, self._cuts))}

    def typical(self, gains: Array, rate: float) -> Array:
        """The likely size of each free entry."""
        ends, sizes = np.cumsum([block.shape for block in self.diagonal], axis=0), {}
        for block, (row, column) in zip(self.diagonal, ends):
            own = gains[row - block.shape[0] : row, column - block.shape[1] : column]
            sizes[block.Name] = block._typical(own, rate)
        return np.concatenate([sizes[name] for name in self.blocks])[self.free]

    def units(self, parameters: Array) -> Array:
        return np.where(self._are_lags, 1.0, np.maximum(self._typical, abs(parameters)))

    def relative_sizes(self, parameters: Array) -> tuple[Array, Array]:
        """A large gain is hard to implement, and so is a short lag."""
        inside, signs = self._inside(parameters)
        speeds = self._typical * np.exp(-inside * self._are_lags)
        ratios = np.where(self._are_lags, speeds, inside / self._typical)
        return ratios, signs * np.where(self._are_lags, -speeds, 1 / self._typical)

    def _clipped(self, free_entries: Array) -> Array:
        return np.clip(self._logged(free_entries), self._low, self._high)

    def random(self, rng: np.random.Generator) -> Array:
        """A lag is positive, and the gains of a PID controller mostly have one sign."""
        factors = rng.normal(size=len(self._typical))
        for block in self.blocks.values():
            if isinstance(block, PID):
                own = np.isin(self.names[self.free], _entry_names(block))
                factors[own] = abs(factors[own]) * rng.choice([-1, 1])
        entries = self._typical * SCATTER ** rng.normal() * factors
        return self._inside(self._logged(np.where(self._are_lags, self._typical * abs(factors), entries)))[0]

    def rescaled(self, parameters: Array, factor: float) -> list[Array]:
        scaled = self._inside(parameters)[0] * factor**self.are_gains
        points = [scaled, scaled - np.log(factor) * self._are_lags] if self._are_lags.any() else [scaled]
        return [np.clip(point, self._low, self._high) for point in points]

    def starts(self) -> list[list[Array]]:
        fits = self._imitations(self.imitation) if self.imitation and self.are_gains.any() else []
        own = [[self.parameters(values)] for values in (self.values, *self.given_starts)]
        return own + [sum(fits[k::_IMITATIONS], []) for k in range(_IMITATIONS)]

    def _imitations(self, imitation: Imitation) -> list[list[Array]]:
        """The poles lie near one frequency, and the gains are fitted there."""
        rng, fits = np.random.default_rng(0), []

        def matrix(free_entries: Array) -> Array:
            values = self.values.copy()
            values[self.free] = free_entries
            return self._whole(values)

        for centre in imitation.centres.tolist():
            gains = self.gains * (abs(imitation.target[centre] / self.gains).mean() or 1.0)
            poles = self.typical(gains, imitation.grid[centre]) * _POLE_SCATTER ** rng.normal(size=len(self.are_gains))
            with contextlib.suppress(np.linalg.LinAlgError):
                fit = imitation.fitted(matrix, self.order, poles * ~self.are_gains, self.are_gains, centre)
                # A gain that hardly counts in this band may have got a sign that makes the loop unstable outside it.
                signed = [abs(fit) * np.where(self.are_gains, sign, 1) for sign in (1, -1)]
                fits.append([self._clipped(one) for one in [fit, *(one for one in signed if (one != fit).any())]])
        return fits

    def extensions(self, poorer: Structure, parameters: Array, rates: Array) -> list[list[Array]]:
        assert isinstance(poorer, Blocks)
        if (poorer.free & ~self.free).any():
            return []
        values = poorer.entries(parameters)
        is_new = ~poorer.free[self.free]
        # Each new term takes its size and its sign from the proportional gain of its block.
        proportional = dict(zip(self.names, values))
        unit = self.typical(np.ones(self.gains.shape), float(np.exp(np.log(rates).mean())))
        gains = [proportional.get(name.rpartition(".")[0] + ".Kp", 0.0) for name in self.names[self.free]]
        sizes = np.where(gains, unit * gains, self._typical)
        group = [
            np.where(is_new, np.where(self._are_lags, unit, factor * sizes), values[self.free]) for factor in _NEW_TERM
        ]
        return [[self._clipped(entries) for entries in group]]

    def amended(self, parameters: Array, loop: GriddedLoop) -> tuple[Structure, Array]:
        """No derivative filter may be slower than its loop, unless the user has given it a Maximum."""
        inside, high = self._inside(parameters)[0], self._high.copy()
        rows = np.cumsum([block.shape[0] for block in self.diagonal]) - 1
        row_of = {f"{block.Name}.Tf": (row, block.Ts) for block, row in zip(self.diagonal, rows)}
        for k in np.flatnonzero(self._are_lags & (self._given_high == np.inf)):
            row, Ts = row_of[self.names[self.free][k]]
            slowest = np.log(
                max((Ts or 1.0) / np.float64(_bandwidth(loop.grid, loop.sensitivity(parameters)[:, row])), 2 * Ts)
            )
            if not slowest + np.log(_STALE_BOUND) <= high[k] <= slowest:
                high[k] = max(slowest + np.log(_FILTER_BOUND), self._low[k] - np.log(_FILTER_BOUND))
        if np.array_equal(high, self._high):
            return self, inside
        other = copy.copy(self)
        other._high = high
        return other, np.minimum(inside, high)

    def passing(self, outputs: Array, inputs: Array) -> list[str]:
        """The names of the gains that these entries of the controller's D are proportional to."""
        rows, columns = (np.append(np.zeros(self.order, bool), own) for own in (outputs, inputs))
        entries = np.outer(rows, columns).ravel()
        return list(self.names[self.free][self.jacobian(self.generic())[entries].any(axis=0) & self.are_gains])

    def generic(self) -> Array:
        """Parameters of their typical size, in which nothing cancels by accident."""
        return self._inside(self._logged(self._typical * np.linspace(0.3, 0.7, len(self._typical))))[0]

    def droppable(self, gain: str) -> list[str]:
        """The PID blocks whose "Ki" or "Kd" is free, and may be zero."""
        may_vanish = self.names[self.free][(self._low <= 0) & (self._high >= 0)]
        return [
            name for name, block in self.blocks.items() if isinstance(block, PID) and f"{name}.{gain}" in may_vanish
        ]

    def without(self, terms: Collection[tuple[str, str]]) -> Blocks:
        """These gains of these PID blocks are fixed at zero, and their states are gone."""
        blocks = copy.deepcopy(self.blocks)
        for name, gain in terms:
            parameters = blocks[name]._parameters
            parameters[gain].Value, parameters[gain].Free = 0.0, False
            if gain == "Kd":
                lag = parameters["Tf"]
                lag.Value = np.clip(lag.Value, lag.Minimum, lag.Maximum)
                lag.Free = False
        poorer = Blocks(
            [blocks[block.Name] for block in self.diagonal], self.gains, self.rate, self.discrete, self.held
        )
        poorer.imitation = self.imitation
        return poorer


def _entry_names(block: Tunable) -> list[str]:
    """Such as "C.Kp". An entry of a matrix is "K.Gain" too, with its position before the dot."""
    names = []
    for own, parameter in block._parameters.items():
        count = np.size(parameter.Value)
        names += [f"{block.Name}.{own}"] if count == 1 else [f"{block.Name}[{k}].{own}" for k in range(count)]
    return names


def _states_first(diagonal: Sequence[Tunable], orders: list[int], axis: int) -> Array:
    """The order of the rows or columns that makes the blocks' matrices, side by side, one [[A, B], [C, D]]."""
    is_signal = np.concatenate([np.arange(n + block.shape[axis]) >= n for n, block in zip(orders, diagonal)])
    return np.argsort(is_signal, kind="stable")


def _described(block: Tunable) -> str:
    if not isinstance(block, PID):
        return block.Name
    terms = [letter for letter, gain in zip("PID", (block.Kp, block.Ki, block.Kd)) if gain.Free or gain.Value]
    return f"{block.Name} as {''.join(terms)}"


def _bandwidth(grid: Array, sensitivity: Array) -> float:
    """Where |S| first rises through -3 dB (Skogestad and Postlethwaite, Multivariable Feedback Control, 2.4.5).

    A loop of less gain ends where |T| has fallen that far below its peak. Without feedback it is 0.
    """
    is_effective = abs(sensitivity) < _HALF_POWER
    rises = np.flatnonzero(is_effective[:-1] & ~is_effective[1:])
    if len(rises):
        k = rises[0]
        return float(np.interp(_HALF_POWER, abs(sensitivity[k : k + 2]), grid[k : k + 2]))
    T = abs(1 - sensitivity)
    falls = np.flatnonzero(_HALF_POWER * T.max() < T)
    return float(grid[falls[-1]]) if len(falls) and falls[-1] < len(grid) - 1 else 0.0
