"""Uncertain parameters and dynamics: ureal, ucomplex and ultidyn.

A block has two kinds of value. The user's value is, say, a mass between 1.8 and 4.2. The *normalised* value delta has
a size of at most 1, and is what stands in the loop of the model's linear fractional form.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import (
    as_array,
    as_choice,
    as_count,
    as_positive,
    as_scalar,
    as_vector,
    require_model_room,
    shape_text,
)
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

# A range whose skew is below this is symmetric but for rounding.
_SYMMETRIC = 1e-14
# One value far outside a skewed range belongs to an infinite delta. A divisor of zero becomes this, relatively.
_NEARLY_ZERO = 1e-16


class Normalisation(NamedTuple):
    """A block stands in the model for offset + gain delta / (1 - skew delta). The offset is added to every entry."""

    offset: float
    gain: float
    skew: float = 0.0


class Uncertain(NamedBlock):
    """A kind of uncertain block is a subclass that sets the three attributes and writes the five methods below.

    It is built from its name, its shape and its `Normalisation`. Its two conversions must agree with that.
    """

    _type: str  # the name of the function that builds it
    _is_number = False  # it has no dynamics
    _is_real = False  # it is one real number, of shape (1, 1); the analysis takes any other block to be complex

    def _headline(self) -> str:
        """How it prints."""
        raise NotImplementedError

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> Value:
        """A random user's value. `rates` is the range of frequencies that the model responds in."""
        raise NotImplementedError

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        """The normalised value that belongs to a user's value. `is_matrix` says that the model has no dynamics."""
        raise NotImplementedError

    def _value(self, normalised: Array, frequency: float, Ts: float) -> Value:
        """The user's value that is this normalised matrix at the `frequency`, which if discrete is tan(angle / 2)."""
        raise NotImplementedError

    def _normalised(self, name: str) -> Uncertain:
        """A block of its kind and shape, of size 1 around 0."""
        raise NotImplementedError

    # The rest is the same for all kinds.

    _is_uncertain = True
    _map: Normalisation

    def __init__(self, name: str, shape: tuple[int, int], normalisation: Normalisation, **attributes: object):
        labels = unnamed(0.0, shape)._replace(name=checked_name(name))
        vars(self).update(attributes, _labels=labels, _map=normalisation)

    @cached_property
    def _lft(self) -> Lft[NamedBlock]:
        return Lft.around(self, self._labels, *self._map)

    def _definition(self) -> Iterable[ArrayLike]:
        return self._map, self._default_in_loop().D

    def _scaled(self, factor: float) -> Uncertain:
        """The block whose perturbations of size 1 are this one's of size `factor`."""
        offset, gain, skew = self._map
        if abs(factor * skew) >= 1:
            raise DrcValueError(
                f"the range of {self.Name!r} is not symmetric about its nominal value, so it becomes infinite when it "
                f"is scaled by {1 / abs(skew):.4g} or more; use a smaller factor"
            )
        scaled = copy.copy(self)
        vars(scaled).update(_map=Normalisation(offset, factor * gain, factor * skew))
        vars(scaled).pop("_lft", None)
        return scaled


class Real(Uncertain):
    """A real parameter. The deltas -1, 0 and 1 give the low end of its range, its nominal value and the high end."""

    _type = "ureal"
    _is_number = True
    _is_real = True
    Range: tuple[float, float]
    if TYPE_CHECKING:
        NominalValue: float

    def __init__(self, name: str, nominal: float, low: float, high: float):
        up = high - nominal
        down = nominal - low
        gain = 2 * up * down / (up + down)
        skew = (up - down) / (up + down)
        if abs(skew) <= _SYMMETRIC:
            skew = 0.0
        super().__init__(name, (1, 1), Normalisation(nominal, gain, skew), Range=(low, high))

    @property
    def PlusMinus(self) -> tuple[float, float]:
        low, high = self.Range
        return low - self._map.offset, high - self._map.offset

    @property
    def Percentage(self) -> tuple[float, float]:
        percent = abs(self._map.offset) / 100
        if percent == 0:
            return -np.inf, np.inf
        down, up = self.PlusMinus
        return down / percent, up / percent

    def _headline(self) -> str:
        low, high = self.Range
        return f"Uncertain real {self.Name!r}: nominal {self._map.offset:g}, range [{low:g}, {high:g}]"

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> float:
        return float(rng.uniform(*self.Range))

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        nominal, gain, skew = self._map
        deviation = as_scalar(value, f"the value of {self.Name}") - nominal
        divisor = gain + skew * deviation
        if divisor == 0:
            divisor = _NEARLY_ZERO * gain
        return static(np.array([[deviation / divisor]]))

    def _value(self, normalised: Array, frequency: float, Ts: float) -> float:
        return self._at_delta(float(normalised.real.item()))

    def _at_delta(self, delta: float) -> float:
        low, high = self.Range
        if abs(delta) == 1:  # the ends exactly as they were typed
            return high if delta > 0 else low
        nominal, gain, skew = self._map
        divisor = 1 - skew * delta
        if divisor == 0:
            divisor = _NEARLY_ZERO
        return nominal + gain * delta / divisor

    def _normalised(self, name: str) -> Uncertain:
        return ureal(name, 0)

    def _scaled(self, factor: float) -> Uncertain:
        scaled = super()._scaled(factor)
        vars(scaled).update(Range=(self._at_delta(-factor), self._at_delta(factor)))
        return scaled


class Phased(complex):
    """A complex value. A model is real, so there it acts through an all-pass that has this value at one frequency."""

    normalised: Realization


class Complex(Uncertain):
    """A number in a disc. The imaginary part of its centre stands in the loop, since the model around it is real."""

    _type = "ucomplex"
    _is_number = True
    _centre: complex

    @property
    def Radius(self) -> float:
        return self._map.gain

    def _headline(self) -> str:
        centre = self._centre if self._centre.imag else self._centre.real
        return f"Uncertain complex {self.Name!r}: nominal {centre:g}, radius {self.Radius:g}"

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> Phased:
        point = rng.random() ** 0.5 * np.exp(2j * np.pi * rng.random())  # uniform in the unit disc
        return self._value(np.array([[point]]), _random_rate(rng, rates), Ts)

    def _default_in_loop(self) -> Realization:
        if not self._centre.imag:
            return static(np.zeros((1, 1)))
        return static(np.array([[1j * self._centre.imag / self.Radius]]))

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        if isinstance(value, Phased) and not is_matrix and not self._centre.imag:
            return value.normalised
        number = as_vector(value, f"the value of {self.Name}", 1, allow_complex=True)
        return static((number[None] - self._centre.real) / self.Radius)

    def _value(self, normalised: Array, frequency: float, Ts: float) -> Phased:
        value = Phased(self._centre + self.Radius * normalised.item())
        value.normalised = all_pass(normalised, frequency, discrete=Ts != 0)
        return value

    def _normalised(self, name: str) -> Uncertain:
        return ucomplex(name, 0)


class Dynamics(Uncertain):
    """Any stable system whose peak gain is at most `Bound`."""

    _type = "ultidyn"
    SampleStateDimension: int

    @property
    def Bound(self) -> float:
        return self._map.gain

    def _headline(self) -> str:
        return f"Uncertain dynamics {self.Name!r}: {shape_text(self)}, peak gain at most {self.Bound:g}"

    def _sample(self, rng: np.random.Generator, rates: tuple[float, float], Ts: float) -> StateSpace:
        A, B, C, D = rss(self.SampleStateDimension, *self.shape, rng=rng)._matrices
        rate = _random_rate(rng, rates)
        if len(A) == 0:  # the D of rss may be zero
            D = rng.normal(size=D.shape)
        G = Realization(rate * A, rate * B, C, D)
        wanted_peak = self.Bound * rng.random() ** 0.5
        peak, _ = peak_gain(Response(G, discrete=False))
        G = G.before(wanted_peak / peak * np.eye(len(D)))
        return StateSpace(to_circle(G, 1.0) if Ts else G, unnamed(Ts, self.shape))

    def _in_loop(self, value: object, is_matrix: bool) -> Realization:
        G = self._as_realization(value)
        return G.before(np.eye(len(G.D)) / self.Bound)

    def _value(self, normalised: Array, frequency: float, Ts: float) -> StateSpace:
        G = all_pass(self.Bound * normalised, frequency, discrete=Ts != 0)
        return StateSpace(G, unnamed(Ts, self.shape))

    def _normalised(self, name: str) -> Uncertain:
        return ultidyn(name, self.shape)


def _random_rate(rng: np.random.Generator, rates: tuple[float, float]) -> float:
    """Uniform on a logarithmic axis."""
    return float(np.exp(rng.uniform(*np.log(rates))))


@takes_pairs(Percent="Percentage", Perc="Percentage")
def ureal(
    name: str,
    nominal: float,
    *,
    PlusMinus: Matrix | None = None,
    Range: Matrix | None = None,
    Percentage: Matrix | None = None,
) -> Real:
    """Create an uncertain real parameter.

    Call it as::

        k = ureal(name, nominal, Percentage=20)
        k = ureal(name, nominal, Range=[low, high])
        k = ureal(name, nominal, PlusMinus=0.5)

    Use the parameter like a number in arithmetic, in matrices and in `ss` or `tf`, as often as you need. Give at most
    one of the three options. Without any, the range is the nominal value plus or minus 1. MATLAB's form
    ``ureal("k", 2, "Range", [1, 4])`` works too.

    :param name: The name of the uncertain block. Blocks with the same name stand for the same uncertain quantity.
    :param nominal: The nominal value, which must lie strictly inside the range.
    :param PlusMinus: The largest deviation from the nominal value, or a pair (down, up).
    :param Range: The least and the largest value, as a pair.
    :param Percentage: The largest deviation in percent of the nominal value, or a pair (down, up).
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
    low, high = _range(centre, *given[0])
    if not low < centre < high:
        raise DrcValueError(
            f"the nominal value {centre:g} of {name!r} must lie strictly inside its range [{low:g}, {high:g}]"
        )
    return Real(name, centre, float(low), float(high))


def _range(centre: float, option: str, value: Matrix) -> Array:
    """The two ends that this option of `ureal` gives."""
    numbers = as_vector(value, option)
    if option == "Range":
        if len(numbers) != 2:
            raise DrcValueError(f"Range must be a pair, but has {len(numbers)} entries")
        return numbers
    if len(numbers) not in (1, 2):
        raise DrcValueError(f"{option} must be a pair or one number, but has {len(numbers)} entries")
    unit = abs(centre) / 100 if option == "Percentage" else 1.0
    down, up = unit * abs(numbers[[0, -1]])
    return np.array([centre - down, centre + up])


@takes_pairs(Percent="Percentage")
def ucomplex(name: str, nominal: complex, *, Radius: float | None = None, Percentage: float | None = None) -> Complex:
    """Create an uncertain complex number that lies in a disc.

    Call it as::

        c = ucomplex(name, nominal, Radius=0.5)
        c = ucomplex(name, nominal, Percentage=10)

    Without an option, the radius is 1. For use in a model with dynamics, the nominal value must be real.

    :param name: As in `ureal`.
    :param nominal: The nominal value, which is the centre of the disc.
    :param Radius: The radius of the disc.
    :param Percentage: The radius in percent of the absolute nominal value.
    :returns: The uncertain parameter, which can be used like a number.

    >>> ucomplex("c", 4 + 3j, Percentage=10)
    Uncertain complex 'c': nominal 4+3j, radius 0.5
    """
    centre = complex(as_vector(nominal, "the nominal value", 1, allow_complex=True).item())
    if Radius is not None and Percentage is not None:
        raise DrcValueError("give either Radius or Percentage")
    if Percentage is not None:
        Radius = as_scalar(Percentage, "Percentage") * abs(centre) / 100
    radius = as_positive(1 if Radius is None else Radius, "the radius")
    return Complex(name, (1, 1), Normalisation(centre.real, radius), _centre=centre)


@takes_pairs(SampleStateDim="SampleStateDimension")
def ultidyn(
    name: str, size: Matrix = 1, *, Bound: float = 1, Type: str = "GainBounded", SampleStateDimension: int = 3
) -> Dynamics:
    """Create a block of uncertain dynamics, which stands for any stable system whose peak gain is at most `Bound`.

    Call it as::

        Delta = ultidyn(name)
        Delta = ultidyn(name, [outputs, inputs], Bound=0.5)

    Multiply the block by a weight to say how large the model's error is at each frequency. The example has an error of
    10% at low frequency, which grows to 200% at high frequency. The block takes on the sample time of the model that it
    is used in.

    :param name: As in `ureal`.
    :param size: The numbers of outputs and inputs as a pair, or one number for both.
    :param Bound: The largest peak gain that the block may have.
    :param Type: MATLAB's kind of bound. Only ``"GainBounded"`` is supported.
    :param SampleStateDimension: The number of states of the random systems that `usample` draws for the block. This
        number plus the size of a square block may be at most 10,000.
    :returns: The uncertain block, whose nominal value is zero.

    >>> G = tf(1, [1, 1]) * (1 + makeweight(0.1, 10, 2) * ultidyn("Delta", [1, 1]))
    >>> round(dcgain(usubs(G, Delta=1)), 6)
    1.1
    """
    counts = [as_count(count, "size", 1) for count in as_array(size, "size").ravel()]
    if len(counts) not in (1, 2):
        raise DrcTypeError("size must be the pair (outputs, inputs)")
    as_choice(Type, "Type", ("gainbounded",))
    bound = as_positive(Bound, "Bound")
    states = as_count(SampleStateDimension, "SampleStateDimension")
    require_model_room(states, counts[0], counts[-1])
    return Dynamics(name, (counts[0], counts[-1]), Normalisation(0.0, bound), SampleStateDimension=states)
