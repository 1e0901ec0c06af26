"""Ready-made models: delay approximations and random systems."""

from __future__ import annotations

from typing import TypeAlias, overload

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import MAX_ORDER, as_count, as_generator, as_positive, as_scalar, require_model_room
from .._interface.types import Seed, System
from .._linalg.arrays import block_diagonal
from .algebra import add, inverse, multiply
from .connections import feedback
from .constructors import state_space, transfer_function
from .convert import as_state_space
from .kinds import Outer
from .labels import checked_sample_time
from .lti import LTI, Kind, Model, StateSpace, TransferFunction

Coefficient: TypeAlias = float | Outer[Kind]


def as_coefficient(value: object, name: str, is_time: bool = False) -> float | Model:
    """Check a number or a scalar parameter. A time must not be negative."""
    if isinstance(value, Model) and not isinstance(value, LTI):
        if value.shape != (1, 1) or not value._is_static:
            raise DrcValueError(f"{name} must be a number or a scalar parameter")
        return value
    return as_positive(value, name, allow_zero=True) if is_time else as_scalar(value, name)


@overload
def pade(delay: float, order: int = ...) -> TransferFunction: ...
@overload
def pade(delay: Outer[Kind], order: int = ...) -> Kind | LTI: ...
@overload
def pade(delay: LTI, order: int = ...) -> LTI: ...
def pade(delay: System, order: int = 1) -> Model:
    """Approximate a time delay by a rational transfer function.

    Call it as::

        G = pade(delay, order)  # approximates exp(-delay s)
        G = pade(sys, order)    # replaces every delay in a model

    The Pade approximation has the gain 1 at all frequencies, and a higher order matches the phase up to a higher
    frequency. The result is a model. For MATLAB's ``[num, den] = pade(T, n)``, write ``num, den = tfdata(pade(T, n))``.

    :param delay: The delay in seconds, which may be an uncertain parameter. Or a model with delays.
    :param order: The degree of the numerator and of the denominator, at most 1000. The coefficients must not overflow,
        which for a delay of 1 s limits the order to 134.
    :returns: The approximation, as a model without delays.

    >>> tfdata(pade(2, 1))
    (array([-1.,  1.]), array([1., 1.]))
    """
    order = as_count(order, "order", most=MAX_ORDER)
    if isinstance(delay, Model) and (isinstance(delay, LTI) or not delay._is_static):
        return delay._approximated(lambda length: as_state_space(pade(length, order))._matrices) or delay
    delay = as_coefficient(delay, "delay", is_time=True)
    if isinstance(delay, Model) and order:
        # Each integrator of the approximation for one second is slowed down by the delay.
        A, B, C, D = as_state_space(pade(1, order))._matrices
        integrators = multiply(inverse(delay), transfer_function(1, [1, 0]))
        return add(multiply(multiply(C, feedback(multiply(integrators, np.eye(order)), A, +1)), B), D)
    if isinstance(delay, Model) or delay == 0:
        return transfer_function(1, 1)
    # With n = order, the coefficient of s^k is proportional to (2n - k)! delay^k / (k! (n - k)!). So each follows
    # from that of the next higher power by one factor. The numerator is the denominator at -s.
    powers = np.arange(order, 0, -1)
    with np.errstate(over="ignore"):
        den = np.cumprod(np.append(1, powers * (2 * order - powers + 1) / ((order - powers + 1) * delay)))
    if not (np.isfinite(den).all() and den.min() >= np.finfo(float).tiny):
        raise DrcValueError(
            f"order = {order} is too high for a delay of {delay:g} s: the coefficients leave the range of floats. "
            "An order below 10 is usual"
        )
    return transfer_function(den * (-1.0) ** np.arange(order, -1, -1), den)


def rss(states: int = 1, outputs: int = 1, inputs: int = 1, *, rng: Seed = None) -> StateSpace:
    """Generate a random stable state-space model in continuous time.

    Call it as::

        sys = rss(states)
        sys = rss(states, outputs, inputs, rng=0)

    :param states: The number of states. The matrices may have up to 10^8 entries in all, which allows about 10,000
        states.
    :param outputs: The number of outputs.
    :param inputs: The number of inputs.
    :param rng: A seed or a numpy Generator. The same seed gives the same result each time.
    :returns: The model. All its poles lie strictly in the left half plane.

    >>> isstable(rss(4, 2, 3, rng=0))
    True
    """
    return _random(states, outputs, inputs, rng, 0)


def drss(states: int = 1, outputs: int = 1, inputs: int = 1, *, Ts: float = -1, rng: Seed = None) -> StateSpace:
    """Generate a random stable state-space model in discrete time.

    Call it as::

        sys = drss(states)
        sys = drss(states, outputs, inputs, Ts=0.1, rng=0)

    :param states: As in `rss`.
    :param outputs: The number of outputs.
    :param inputs: The number of inputs.
    :param Ts: The sample time in seconds. The default, -1, leaves it unspecified.
    :param rng: As in `rss`.
    :returns: The model. All its poles lie strictly inside the unit circle.

    >>> drss(3, rng=0).Ts
    -1.0
    """
    if checked_sample_time(Ts) == 0:
        raise DrcValueError("Ts must not be 0; use rss for continuous time")
    return _random(states, outputs, inputs, rng, Ts)


def _random(states: int, outputs: int, inputs: int, seed: Seed, Ts: float) -> StateSpace:
    """Draw stable poles, and hide their modal form by a random orthogonal change of states."""
    n = as_count(states, "states")
    p = as_count(outputs, "outputs", least=1)
    m = as_count(inputs, "inputs", least=1)
    require_model_room(n, p, m)
    rng = as_generator(seed)
    # The first of the poles each stand for a complex pair. Of the others, only the real part is used.
    pairs = rng.binomial(n // 2, 0.6)
    if Ts:
        poles = rng.uniform(0.05, 0.97, n - pairs) * np.exp(1j * rng.uniform(0, np.pi, n - pairs))
    else:
        poles = -np.exp(rng.normal(0, 1, n - pairs) + 1j * rng.uniform(0.1, 1.5, n - pairs))
    modes = [np.array([[s.real, s.imag], [-s.imag, s.real]]) for s in poles[:pairs]]
    A = block_diagonal(*modes, np.diag(poles[pairs:].real))
    Q, _ = np.linalg.qr(rng.normal(size=(n, n)))
    D = rng.normal(size=(p, m))
    D[rng.random((p, m)) >= 0.5] *= 0  # about half of the channels are strictly proper
    B = rng.normal(size=(n, m))
    C = rng.normal(size=(p, n))
    return state_space(Q @ A @ Q.T, B, C, D, Ts)
