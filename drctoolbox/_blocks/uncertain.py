"""Uncertain parameters and dynamics. In the loop each block has a normalised value, of size at most 1."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, as_choice, as_count, as_positive, as_scalar, as_vector, shape_text
from .._interface.limits import require_model_room
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix
from .._linalg.arrays import Array
from .._linalg.peak import peak_gain
from .._linalg.realization import Realization, static, to_circle
from .._linalg.response import Response
from .._models.catalogue import rss
from .._models.labels import unnamed
from .._models.lft import Lft
from .._models.lti import StateSpace
from .interpolation import all_pass
from .model import NamedBlock, checked_name

Value = float | complex | StateSpace


class Uncertain(NamedBlock):
    _is_uncertain = True
    _is_real = False

    _map: tuple[float, float, float]  # offset, gain and skew of `Lft.around`

    def __init__(self, name: str, shape: tuple[int, int], mapping: tuple[float, float, float], **fields: object):
        vars(self).update(fields, _labels=unnamed(0.0, shape)._replace(name=checked_name(name)), _map=mapping)

    @cached_property
    def _lft(self) -> Lft[NamedBlock]:
        return Lft.around(self, self._labels, *self._map)

    def _normalised(self, name: str) -> Uncertain:
        """A block of its kind and shape, of size 1 around 0."""
        raise NotImplementedError

    def _definition(self) -> Iterable[ArrayLike]:
        return self._map, self._default().D

    def _scaled(self, factor: float) -> Uncertain:
        """The block whose perturbations of size 1 are this one's of size `factor`."""
        other, (offset, gain, skew) = copy.copy(self), self._map
        if abs(factor * skew) >= 1:
            raise DrcValueError(
                f"the range of {self.Name!r} is not symmetric, and infinite from {1 / abs(skew):.4g} times"
            )
        sizes: dict[str, object] = {
            name: factor * vars(self)[name] for name in ("Radius", "Bound") if name in vars(self)
        }
        if self._is_real:
            sizes["Range"] = tuple(self._value(np.array(end), 0, 0) for end in (-factor, factor))
        vars(other).update(sizes, _map=(offset, factor * gain, factor * skew))
        vars(other).pop("_lft", None)
        return other

    def _value(self, normalised: Array, frequency: float, Ts: float) -> Value:
        """The user's value that is this matrix at the `frequency`, which for a discrete model is tan(angle / 2)."""
        raise NotImplementedError

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> Value:
        """`rates` is the range of frequencies that the model responds in."""
        raise NotImplementedError


class Real(Uncertain):
    """nominal + gain delta / (1 - skew delta), which maps -1, 0 and 1 to the range's ends and the nominal value."""

    _is_real = _is_number = True
    Range: tuple[float, float]

    def __init__(self, name: str, nominal: float, low: float, high: float):
        up, down = high - nominal, nominal - low
        gain, skew = 2 * up * down / (up + down), (up - down) / (up + down)
        super().__init__(name, (1, 1), (nominal, gain, skew if abs(skew) > 1e-14 else 0.0), Range=(low, high))

    @property
    def PlusMinus(self) -> tuple[float, float]:
        return self.Range[0] - self._map[0], self.Range[1] - self._map[0]

    @property
    def Percentage(self) -> tuple[float, float]:
        unit = abs(self._map[0]) / 100
        return (self.PlusMinus[0] / unit, self.PlusMinus[1] / unit) if unit else (-np.inf, np.inf)

    if TYPE_CHECKING:
        NominalValue: float

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        nominal, gain, skew = self._map
        offset = as_scalar(value, f"the value of {self.Name}") - nominal
        # One value far outside the range belongs to an infinite delta, and is missed by a rounding error instead.
        return static(np.array([[offset / (gain + skew * offset or 1e-16 * gain)]]))

    def _value(self, normalised: Array, frequency: float, Ts: float) -> float:
        (nominal, gain, skew), delta = self._map, float(normalised.real.item())
        return self.Range[delta > 0] if abs(delta) == 1 else nominal + gain * delta / (1 - skew * delta or 1e-16)

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> float:
        return float(rng.uniform(*self.Range))

    def _normalised(self, name: str) -> Uncertain:
        return ureal(name, 0)

    def _headline(self) -> str:
        nominal, (low, high) = self._map[0], self.Range
        return f"Uncertain real {self.Name!r}: nominal {nominal:g}, range [{low:g}, {high:g}]"


class Phased(complex):
    """A complex value. A model is real, so there it acts through an all-pass that has this value at one frequency."""

    normalised: Realization


class Complex(Uncertain):
    """The imaginary part of its nominal value stands in the loop, since the matrices around it are real."""

    _is_number = True
    Radius: float
    _centre: complex

    def _normalised(self, name: str) -> Uncertain:
        return ucomplex(name, 0)

    def _default(self) -> Realization:
        return static(np.array([[1j * self._centre.imag / self.Radius if self._centre.imag else 0.0]]))

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        if isinstance(value, Phased) and not is_matrix and not self._centre.imag:
            return value.normalised
        number = as_vector(value, f"the value of {self.Name}", 1, allow_complex=True)
        return static((number[None] - self._centre.real) / self.Radius)

    def _value(self, normalised: Array, frequency: float, Ts: float) -> Phased:
        value = Phased(self._centre + self.Radius * normalised.item())
        value.normalised = all_pass(normalised, frequency, Ts != 0)
        return value

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> Phased:
        point = rng.random() ** 0.5 * np.exp(2j * np.pi * rng.random())
        return self._value(np.array([[point]]), float(np.exp(rng.uniform(*np.log(rates)))), Ts)

    def _headline(self) -> str:
        centre = self._centre if self._centre.imag else self._centre.real
        return f"Uncertain complex {self.Name!r}: nominal {centre:g}, radius {self.Radius:g}"


class Dynamics(Uncertain):
    Bound: float
    SampleStateDimension: int

    def _definition(self) -> Iterable[ArrayLike]:
        return self.shape, self.Bound

    def _normalised(self, name: str) -> Uncertain:
        return ultidyn(name, self.shape)

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        G = super()._in_loop(value, is_matrix)
        return G.before(np.eye(len(G.D)) / self.Bound)

    def _value(self, normalised: Array, frequency: float, Ts: float) -> StateSpace:
        return StateSpace(all_pass(self.Bound * normalised, frequency, Ts != 0), unnamed(Ts, self.shape))

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> StateSpace:
        A, B, C, D = rss(self.SampleStateDimension, *self.shape, rng=rng)._matrices
        rate, D = np.exp(rng.uniform(*np.log(rates))), D if len(A) else rng.normal(size=D.shape)
        G = Realization(rate * A, rate * B, C, D)
        G = G.before(self.Bound * rng.random() ** 0.5 / peak_gain(Response(G, False))[0] * np.eye(len(D)))
        return StateSpace(to_circle(G, 1.0) if Ts else G, unnamed(Ts, self.shape))

    def _headline(self) -> str:
        return f"Uncertain dynamics {self.Name!r}: {shape_text(self)}, peak gain at most {self.Bound:g}"


@takes_pairs(Percent="Percentage", Perc="Percentage")
def ureal(
    name: str,
    nominal: float,
    *,
    PlusMinus: Matrix | None = None,
    Range: Matrix | None = None,
    Percentage: Matrix | None = None,
) -> Real:
    """An uncertain real parameter. It mixes with numbers, matrices and models, and may occur any number of times.

    One option gives its range, which is the nominal value plus or minus 1 by default. MATLAB's pairs work too.

    :param name: Its name. The same name is the same parameter.
    :param nominal: Its nominal value, strictly inside the range.
    :param PlusMinus: The largest deviation, or a pair (down, up).
    :param Range: The pair (low, high).
    :param Percentage: As `PlusMinus`, in percent of the nominal value.
    :returns: The parameter, with the attributes ``NominalValue``, ``Range``, ``PlusMinus`` and ``Percentage``.

    >>> m, k = ureal("m", 3, Percentage=40), ureal("k", 2, "Range", [1, 4])
    >>> tf(1, [m, 0.5, k])
    Continuous-time uncertain model: 1 output, 1 input, 2 states
      Uncertain real 'k': nominal 2, range [1, 4]
      Uncertain real 'm': nominal 3, range [1.8, 4.2]
    """
    centre = as_scalar(nominal, "the nominal value")
    options = {"PlusMinus": PlusMinus, "Range": Range, "Percentage": Percentage}
    given = [(key, value) for key, value in options.items() if value is not None] or [("PlusMinus", 1)]
    if len(given) > 1:
        raise DrcValueError(f"give one of PlusMinus, Range and Percentage, not both {given[0][0]} and {given[1][0]}")
    key, ends = given[0][0], as_vector(given[0][1], given[0][0])
    if len(ends) != 2 and (key == "Range" or len(ends) != 1):
        raise DrcValueError(f"{key} must be a pair{' or one number' * (key != 'Range')}, but has {len(ends)} entries")
    unit = abs(centre) / 100 if key == "Percentage" else 1.0
    low, high = ends if key == "Range" else centre + unit * abs(ends[[0, -1]]) * [-1, 1]
    if not low < centre < high:
        raise DrcValueError(
            f"the nominal value {centre:g} of {name!r} must lie strictly inside its range [{low:g}, {high:g}]"
        )
    return Real(name, centre, float(low), float(high))


@takes_pairs(Percent="Percentage")
def ucomplex(name: str, nominal: complex, *, Radius: float | None = None, Percentage: float | None = None) -> Complex:
    """An uncertain complex number in a disc, by default of radius 1. In a model with dynamics its centre must be real.

    :param name: Its name.
    :param nominal: The centre.
    :param Radius: The radius.
    :param Percentage: The radius, in percent of the centre's size.
    :returns: The parameter.

    >>> ucomplex("c", 4 + 3j, Percentage=10)
    Uncertain complex 'c': nominal 4+3j, radius 0.5
    """
    centre = complex(as_vector(nominal, "the nominal value", 1, allow_complex=True).item())
    if Radius is not None and Percentage is not None:
        raise DrcValueError("give either Radius or Percentage")
    size = (
        (1 if Radius is None else Radius)
        if Percentage is None
        else as_scalar(Percentage, "Percentage") * abs(centre) / 100
    )
    radius = as_positive(size, "the radius")
    return Complex(name, (1, 1), (centre.real, radius, 0), Radius=radius, _centre=centre)


@takes_pairs(SampleStateDim="SampleStateDimension")
def ultidyn(
    name: str, size: Matrix = 1, *, Bound: float = 1, Type: str = "GainBounded", SampleStateDimension: int = 3
) -> Dynamics:
    """Any stable system whose peak gain is at most `Bound`. It takes the time base of the model that it joins.

    :param name: Its name.
    :param size: The pair (outputs, inputs), or one number for both.
    :param Bound: The peak gain.
    :param Type: Only ``"GainBounded"``.
    :param SampleStateDimension: The order of what `usample` draws. A sample's matrices may have 10^8 entries in all,
        so this order plus the size of a square block is at most 10,000.
    :returns: The block, whose nominal value is zero.

    >>> G = tf(1, [1, 1]) * (1 + makeweight(0.1, 10, 2) * ultidyn("Delta", [1, 1]))
    >>> round(dcgain(usubs(G, Delta=1)), 6)
    1.1
    """
    counts = [as_count(count, "size", 1) for count in as_array(size, "size").ravel()]
    if len(counts) not in (1, 2):
        raise DrcTypeError("size must be the pair (outputs, inputs)")
    as_choice(Type, "Type", ("gainbounded",))
    bound, states = as_positive(Bound, "Bound"), as_count(SampleStateDimension, "SampleStateDimension")
    require_model_room(states, counts[0], counts[-1])
    return Dynamics(name, (counts[0], counts[-1]), (0, bound, 0), Bound=bound, SampleStateDimension=states)
