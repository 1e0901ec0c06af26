"""Weights, and the mixed-sensitivity plant."""

from __future__ import annotations

from typing import TypeAlias, overload

import numpy as np

from .._blocks.constructors import zpk
from .._interface.errors import DrcValueError
from .._interface.inputs import MAX_ORDER, as_count, as_positive, as_scalar, as_vector, shape_text
from .._interface.types import Matrix, System
from .._models.algebra import algebra_of, multiply
from .._models.connections import side_by_side
from .._models.convert import as_state_space
from .._models.kinds import Operand, Ordinary
from .._models.labels import Labels, checked_names, checked_sample_time
from .._models.lti import Kind, Model, StateSpace
from .._models.sampling import c2d


def makeweight(dcgain: float, freq: Matrix, hfgain: float, Ts: float = 0, order: int = 1) -> StateSpace:
    """Build a weighting function whose gain rises or falls monotonically with frequency.

    Call it as::

        W = makeweight(dcgain, wc, hfgain)           # the gain is 1 at wc
        W = makeweight(dcgain, [freq, mag], hfgain)  # the gain is mag at freq
        W = makeweight(dcgain, wc, hfgain, Ts, order)

    The gains are absolute, not in dB. For example, ``makeweight(100, 1, 0.5)`` as the weight on the sensitivity asks
    for a steady-state error below 1%, a bandwidth of about 1 rad/s, and a peak below 2.

    The poles and zeros lie in Butterworth patterns. A discrete weight is the continuous one sampled by Tustin's method,
    prewarped at `freq`.

    :param dcgain: The gain at low frequency.
    :param freq: The frequency in rad/s at which the gain is 1, or a pair [frequency, gain].
    :param hfgain: The gain at high frequency.
    :param Ts: As in `ss`.
    :param order: The number of poles, at most 1000. A higher order makes the transition steeper.
    :returns: The weight, as a state-space model.

    >>> round(abs(evalfr(makeweight(100, [2, 3], 0.1), 2j)), 6)
    3.0
    """
    low = as_scalar(dcgain, "dcgain")
    high = as_scalar(hfgain, "hfgain")
    point = as_vector(freq, "freq")
    Ts = checked_sample_time(Ts)
    order = as_count(order, "order", 1, MAX_ORDER)
    if len(point) not in (1, 2):
        raise DrcValueError("freq must be a frequency or [frequency, magnitude]")
    w = as_positive(point[0], "freq")
    mag = abs(point[1]) if len(point) == 2 else 1.0
    if not min(abs(low), abs(high)) < mag < max(abs(low), abs(high)):
        raise DrcValueError(
            f"the gain {mag:g} at freq must lie strictly between dcgain = {low:g} and hfgain = {high:g}"
        )
    if low * high < 0 and order % 2 == 0:
        raise DrcValueError("dcgain and hfgain can differ in sign only if order is odd")
    # The squared gain is (low^2 + high^2 x) / (1 + x), where x = (frequency / corner)^(2 order).
    corner = w * ((high**2 - mag**2) / (mag**2 - low**2)) ** (0.5 / order)
    poles = corner * np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    if high == 0:
        with np.errstate(all="ignore"):
            gain = low * np.float64(corner) ** order
        if not np.finfo(float).tiny <= abs(gain) < np.inf:
            raise DrcValueError(f"order = {order} is too high for hfgain = 0: freq^order leaves the range of floats")
        W = zpk([], poles, gain)
    else:
        side = -1 if low * high < 0 else 1  # an odd number of zeros in the right half-plane changes the sign
        W = zpk(poles * abs(low / high) ** (1 / order) * side, poles, high)
    weight = c2d(W, abs(Ts), "tustin", prewarp=w) if Ts else W
    return as_state_space(weight)._relabelled(Labels(Ts, ("",), ("",)))


_Plain: TypeAlias = Ordinary | None
_Weight: TypeAlias = Operand[Kind] | None


@overload
def augw(G: Ordinary, W1: _Plain = None, W2: _Plain = None, W3: _Plain = None) -> StateSpace: ...
@overload
def augw(G: Operand[Kind], W1: _Weight[Kind] = None, W2: _Weight[Kind] = None, W3: _Weight[Kind] = None) -> Kind: ...
def augw(G: System, W1: System | None = None, W2: System | None = None, W3: System | None = None) -> Model:
    """Build the generalised plant for a mixed-sensitivity design from a plant and its weights.

    Call it as::

        P = augw(G, W1, W2, W3)
        P = augw(G, W1, None, W3)  # without a weight on K S

    The inputs of P are the reference w and the control u. Its outputs are z1 = W1 e, z2 = W2 u, z3 = W3 G u and the
    error e = w - G u, which the controller measures. So ``lft(P, K)`` is ``[W1 S; W2 K S; W3 T]``, where K is a
    controller for negative feedback around G.

    A weight that is None or ``[]`` is left out, with its outputs. A number or a scalar system applies to every channel.
    P remembers its numbers of measurements and controls, so ``hinfsyn(P)`` needs no further arguments.

    :param G: The plant from u to y.
    :param W1: The weight on the sensitivity S, usually large at low frequency; or None.
    :param W2: The weight on K S, which is the response of the control u to the reference; or None.
    :param W3: The weight on the complementary sensitivity T, usually large at high frequency; or None.
    :returns: The generalised plant, for `hinfsyn`, `h2syn`, `musyn` or `hinfstruct`.

    >>> augw(tf(1, [1, 1]), makeweight(100, 1, 0.5), 0.1).OutputName
    ('z1', 'z2', 'e')
    """
    return weighted_plant(G, W1, W2, W3)


def weighted_plant(G: System, W1: System | None, W2: System | None, W3: System | None) -> Model:
    algebra = algebra_of(G, W1, W2, W3)
    plant = algebra.realized(G, "G")
    ny, nu = plant.shape
    # These pick w, u and y = G u from [w; u; y]. The weights act on e = w - y, on u and on y.
    w, u, y = np.split(np.eye(2 * ny + nu), [ny, ny + nu])
    weights, rows = [], []
    names: tuple[str, ...] = ()
    for k, (W, signal) in enumerate(((W1, w - y), (W2, u), (W3, y)), start=1):
        if W is None or 0 in algebra.operand(W, f"W{k}").shape:
            continue
        W = algebra.realized(W, f"W{k}")
        if W.shape == (1, 1):
            W = multiply(W, np.eye(len(signal)))
        if W.shape[1] != len(signal):
            raise DrcValueError(f"W{k} must be scalar or have {len(signal)} inputs, but is {shape_text(W)}")
        weights.append(W)
        rows.append(signal)
        names += checked_names(f"z{k}", W.shape[0], "")
    if not weights:
        raise DrcValueError("at least one of the weights W1, W2, W3 is needed")
    # From [w; u] to [w; u; y]. G stands only once in P, since copies of its states could not be stabilised.
    signals = side_by_side([np.eye(ny + nu), plant]) @ np.vstack([w, u, u])[:, : ny + nu]
    P = side_by_side([*weights, np.eye(ny)]) @ np.vstack([*rows, w - y]) @ signals
    inputs = checked_names("w", ny, "") + checked_names("u", nu, "")
    return P._relabelled(Labels(P.Ts, inputs, (*names, *checked_names("e", ny, "")), partition=(ny, nu)))
