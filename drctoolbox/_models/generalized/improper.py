"""Polynomials in s whose coefficients have blocks in them, as in ``1 / (m * s**2 + k)`` or ``tf(1, [m, 0, k])``.

They have no state-space form, and only last until they are divided, or multiplied by something that rolls off.
"""

from __future__ import annotations

from functools import reduce
from itertools import zip_longest

import numpy as np

from ..._errors import DrcValueError
from ..._linalg.arrays import EPS, Array
from ..._linalg.realization import Realization
from ..algebra import add, inv, joint_sample_time, multiply
from ..connections import block, feedback
from ..convert import as_model, entries_of
from ..entries import Ratio
from ..guests import Call, Guest
from ..labels import unnamed
from ..lti import LTI, Model, StateSpace, TransferFunction
from .model import decoded, encoded
from .ports import true_states

_IMPROPER = "an improper model with uncertain or tunable blocks can only be added, multiplied and divided"


class Polynomial(Guest):
    """The sum of terms[k] s^k, or z^k. The terms are proper and scalar."""

    _rank = 2
    terms: list[Model]

    def __init__(self, terms: list[Model], Ts: float):
        vars(self).update(terms=terms, _labels=unnamed(Ts, (1, 1)))

    @classmethod
    def _connected(cls, call: Call) -> Model:
        return connected(call)

    def _as_lti(self, name: str) -> LTI:
        raise DrcValueError(f"{name} is improper, and {_IMPROPER}; add a fast pole")

    @property
    def _is_static(self) -> bool:
        return False

    @property
    def _is_proper(self) -> bool:
        return False

    def _headline(self) -> str:
        return f"Improper model with blocks, of degree {len(self.terms) - 1}"

    __repr__ = _headline


def polynomial(terms: list[Model], Ts: float) -> Model:
    while len(terms) > 1 and _is_zero(terms[-1]):
        terms = terms[:-1]
    return Polynomial(terms, Ts) if len(terms) > 1 else terms[0]


def _is_zero(term: Model) -> bool:
    G = encoded(term)
    return not (G.D.any() or (G.B.any() and G.C.any()))


def _terms(model: Model) -> list[Model]:
    if isinstance(model, Polynomial):
        return model.terms
    if model._is_proper:
        return [model]
    if model.shape != (1, 1):
        raise DrcValueError("beside uncertain or tunable blocks, an improper model must be scalar; add a fast pole")
    ratio = entries_of(as_model(model))[0][0].factored(model.Ts != 0, True).ratio(model.Ts != 0)
    quotient = np.polydiv(ratio.num, ratio.den)[0]
    rest: Array = np.polysub(ratio.num, np.polymul(np.append(quotient[:-1], 0), ratio.den))[-len(ratio.den) :]
    proper = TransferFunction([[Ratio(rest, ratio.den)]], unnamed(model.Ts, (1, 1)))
    return [proper, *map(as_model, quotient[-2::-1])]


def connected(call: Call) -> Model:
    if call.name not in ("add", "multiply", "inv"):
        raise DrcValueError(f"{call.name} needs proper operands: {_IMPROPER}; add a fast pole")
    models = [part if isinstance(part, Guest) else as_model(part) for part in call.positional()]
    Ts, terms = joint_sample_time(*models), [_terms(model) for model in models]
    if call.name == "inv":
        return _inverse(terms[0], Ts)
    for model, other in (models, models[::-1]) if call.name == "multiply" else ():
        if model._is_proper and (result := _rolled_off(_terms(other), model, Ts)):
            return result
    if any(model.shape != (1, 1) for model in models):
        raise DrcValueError(f"the result would be an improper matrix, and {_IMPROPER} as a scalar")
    if call.name == "add":
        return polynomial([add(a, b) for a, b in zip_longest(*terms, fillvalue=as_model(0))], Ts)
    products: list[list[Model]] = [[] for _ in range(len(terms[0]) + len(terms[1]) - 1)]
    for i, j in np.ndindex(len(terms[0]), len(terms[1])):
        if not (_is_zero(terms[0][i]) or _is_zero(terms[1][j])):
            products[i + j].append(multiply(terms[0][i], terms[1][j]))
    return polynomial([reduce(add, parts) if parts else as_model(0) for parts in products], Ts)


def _inverse(terms: list[Model], Ts: float) -> Model:
    """A chain of integrators gives v, s v, ..., and the lower terms are fed back around the highest."""
    n = len(terms) - 1
    chain = Realization(np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(n), np.zeros((n, 1)))
    forward = multiply(StateSpace(chain, unnamed(Ts, (n, 1))), inv(terms[-1]))
    return feedback(forward, block([terms[:-1]]))[0, :]


def _rolled_off(terms: list[Model], model: Model, Ts: float) -> Model | None:
    """The product, if its derivatives can be read off the model's states: at its outputs, or else at its inputs."""
    G = encoded(model, Ts)
    for side in (G._matrices, G._matrices.T):
        if stack := _derivatives(side, true_states(G), len(terms) - 1):
            weights = [multiply(term, np.eye(len(side.D))) for term in terms]
            if side is G._matrices:
                return multiply(block([weights]), decoded(StateSpace(stack, unnamed(Ts, stack.D.shape), G.StateName)))
            both = decoded(StateSpace(stack.T, unnamed(Ts, stack.D.T.shape), G.StateName))
            return multiply(both, block([[weight] for weight in weights]))
    return None


def _derivatives(G: Realization, states: list[int], count: int) -> Realization | None:
    """With the outputs [y; s y; ...]. None unless all but the last depend on true states alone."""
    C, D, is_port = [G.C], [G.D], ~np.isin(np.arange(len(G.A)), states)
    for _ in range(count):
        if D[-1].any() or C[-1][:, is_port].any():
            return None
        rows = ((C[-1] @ M, abs(C[-1]) @ abs(M)) for M in (G.A, G.B))
        next_C, next_D = (np.where(abs(M) > 100 * EPS * size, M, 0) for M, size in rows)
        C, D = [*C, next_C], [*D, next_D]
    return G._replace(C=np.vstack(C), D=np.vstack(D))
