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
    """The Pade approximation of ``exp(-delay s)``, an all-pass transfer function; `tfdata` gives its coefficients.

    :param delay: In seconds, which may be uncertain. Or a model, in which each delay is then replaced.
    :param order: That of the numerator and of the denominator, at most 1000. The coefficients must fit into floats,
        which for a delay of 1 s ends at order 134.
    :returns: The approximation.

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
    """A random, strictly stable continuous system. `rng` is a seed or a numpy Generator.

    :param states: The order. The matrices may have 10^8 entries in all, which allows some 10,000 states.
    :param outputs: Their number.
    :param inputs: Their number.
    :param rng: A seed or a numpy Generator.
    :returns: The model.

    >>> isstable(rss(4, 2, 3, rng=0))
    True
    """
    return _random(states, outputs, inputs, rng, 0)


def drss(states: int = 1, outputs: int = 1, inputs: int = 1, *, Ts: float = -1, rng: Seed = None) -> StateSpace:
    """A random, strictly stable discrete system, by default with no period. `rng` is a seed or a numpy Generator.

    :param states: As in `rss`.
    :param outputs: Their number.
    :param inputs: Their number.
    :param Ts: The period, or -1.
    :param rng: A seed or a numpy Generator.
    :returns: The model.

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
