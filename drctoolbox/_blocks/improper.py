"""Polynomials in s whose coefficients have blocks in them, as in ``1 / (m * s**2 + k)`` or ``tf(1, [m, 0, k])``.

They have no state-space form, and only last until they are divided, or multiplied by something that rolls off.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import zip_longest

import numpy as np

from .._interface.errors import DrcValueError
from .._linalg.arrays import EPS, Array
from .._linalg.realization import Realization
from .._models.algebra import add, inverse, joint_sample_time, multiply
from .._models.connections import assembled, feedback
from .._models.convert import as_model, entries_of
from .._models.entries import Ratio
from .._models.labels import unnamed
from .._models.lti import LTI, Model, StateSpace, TransferFunction
from .model import Generalized, lft_of, model_of
from .parametric import as_matrix_with_blocks, from_matrix, in_general_position

IMPROPER = "an improper model with uncertain or tunable blocks can only be added, multiplied and divided"


class Polynomial(Model):
    """The sum of terms[k] s^k, or z^k. The terms are proper and scalar."""

    terms: list[Model]
    _is_static = _is_proper = False

    def __init__(self, terms: list[Model], Ts: float):
        vars(self).update(terms=terms, _labels=unnamed(Ts, (1, 1)))

    def _as_lti(self, name: str) -> LTI:
        raise DrcValueError(f"{name} is improper, and {IMPROPER}; add a fast pole")

    def _headline(self) -> str:
        return f"Improper model with blocks, of degree {len(self.terms) - 1}"

    __repr__ = _headline


def polynomial(terms: list[Model], Ts: float) -> Model:
    while len(terms) > 1 and _is_zero(terms[-1]):
        terms = terms[:-1]
    return Polynomial(terms, Ts) if len(terms) > 1 else terms[0]


def _is_zero(term: Model) -> bool:
    G = lft_of(term).folded()
    return not (G.D.any() or (G.B.any() and G.C.any()))


def polynomial_terms(model: Model) -> list[Model]:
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


def _scalar_terms(models: Sequence[Model]) -> list[list[Model]]:
    if any(model.shape != (1, 1) for model in models):
        raise DrcValueError(f"the result would be an improper matrix, and {IMPROPER} as a scalar")
    return [polynomial_terms(model) for model in models]


def improper_sum(*models: Model) -> Model:
    pairs = zip_longest(*_scalar_terms(models), fillvalue=as_model(0))
    return polynomial([add(*pair) for pair in pairs], joint_sample_time(*models))


def improper_product(*models: Model) -> Model:
    Ts = joint_sample_time(*models)
    for model, other in (models, models[::-1]):
        if model._is_proper and (result := _rolled_off(polynomial_terms(other), model, Ts)):
            return result
    for model, other in (models, models[::-1]):
        if isinstance(model, Generalized) and (result := _differentiated(polynomial_terms(other), model, Ts)):
            return result
    left, right = _scalar_terms(models)
    products: list[list[Model]] = [[] for _ in range(len(left) + len(right) - 1)]
    for i, j in np.ndindex(len(left), len(right)):
        if not (_is_zero(left[i]) or _is_zero(right[j])):
            products[i + j].append(multiply(left[i], right[j]))
    return polynomial([reduce(add, parts) if parts else as_model(0) for parts in products], Ts)


def improper_inverse(terms: list[Model], Ts: float) -> Model:
    """A chain of integrators gives v, s v, ..., and the lower terms are fed back around the highest."""
    n = len(terms) - 1
    chain = Realization(np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(n), np.zeros((n, 1)))
    forward = multiply(StateSpace(chain, unnamed(Ts, (n, 1))), inverse(terms[-1]))
    return feedback(forward, assembled([terms[:-1]]))[0, :]


def _rolled_off(terms: list[Model], model: Model, Ts: float) -> Model | None:
    """The product, if its derivatives can be read off the model's states: at its outputs, or else at its inputs."""
    lft = lft_of(model, Ts)
    (nz, nw), (p, m), count = lft.sizes, model.shape, len(terms)
    if stack := _derivatives(lft.M, nz, count - 1):
        weights = assembled([[multiply(term, np.eye(p)) for term in terms]])
        return multiply(weights, model_of(replace(lft, M=stack, labels=unnamed(Ts, (count * p, m)))))
    if stack := _derivatives(lft.M.T, nw, count - 1):
        weights = assembled([[multiply(term, np.eye(m))] for term in terms])
        return multiply(model_of(replace(lft, M=stack.T, labels=unnamed(Ts, (p, count * m)))), weights)
    return None


def _differentiated(terms: list[Model], model: Generalized, Ts: float) -> Model | None:
    """As `_rolled_off`, with parameters at both ends of the model: s^k y = C A^k x + C A^(k-1) B u."""
    n, p = len(model._lft.states), model.shape[0]
    if not (n and all(block._is_number for block in model.Blocks.values())):
        return None
    S = as_matrix_with_blocks(model)
    rows, sizes = [S[n:, :]], abs(in_general_position(S))
    bound = sizes[n:]
    for _ in terms[1:]:
        if (abs(in_general_position(rows[-1])[:, n:]) > 100 * EPS * bound[:, n:]).any():
            return None
        rows, bound = [*rows, multiply(rows[-1][:, :n], S[:n, :])], bound[:, :n] @ sizes[:n]
    stack = from_matrix(assembled([[S[:n, :]], *([row] for row in rows)]), n, Ts)
    return multiply(assembled([[multiply(term, np.eye(p)) for term in terms]]), stack)


def _derivatives(G: Realization, nz: int, count: int) -> Realization | None:
    """With the outputs [z; y; s y; ...]. None unless all but the last of y's depend on the states alone."""
    C, D = [G.C[:nz], G.C[nz:]], [G.D[:nz], G.D[nz:]]
    for _ in range(count):
        if D[-1].any():
            return None
        rows = ((C[-1] @ M, abs(C[-1]) @ abs(M)) for M in (G.A, G.B))
        next_C, next_D = (np.where(abs(M) > 100 * EPS * size, M, 0) for M, size in rows)
        C, D = [*C, next_C], [*D, next_D]
    return G._replace(C=np.vstack(C), D=np.vstack(D))
