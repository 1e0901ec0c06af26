"""Polynomials in s whose coefficients have blocks in them, as in ``1 / (m * s**2 + k)`` or ``inv(s * I - A)``.

They have no state-space form, and only last until they are divided, or multiplied by something that rolls off.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from itertools import zip_longest
from typing import NoReturn

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import shape_text
from .._linalg.arrays import EPS, Array
from .._linalg.realization import Realization
from .._models.algebra import add, inverse, joint_sample_time, multiply
from .._models.connections import assemble_blocks, feedback
from .._models.convert import as_model, split_into_powers
from .._models.labels import Labels, unnamed
from .._models.lti import LTI, Model, StateSpace
from .model import Generalized, lft_of, model_of
from .parametric import as_matrix_with_blocks, from_matrix, in_general_position

IMPROPER = "an improper model with uncertain or tunable blocks can only be added, multiplied and divided"
# A sum below this fraction of its terms is zero but for rounding.
_CANCELLED = 100 * EPS


class Polynomial(Model):
    """The sum of terms[k] s^k, or z^k. The terms are proper, and all have one shape."""

    terms: list[Model]
    _is_static = _is_proper = False

    def __init__(self, terms: list[Model], Ts: float):
        vars(self).update(terms=terms, _labels=unnamed(Ts, terms[0].shape))

    def _as_lti(self, name: str) -> LTI:
        raise DrcValueError(f"{name} is improper, and {IMPROPER}; add a fast pole")

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> NoReturn:
        raise DrcValueError(f"{IMPROPER}, so it has no channels to select or to name; add a fast pole")

    def _headline(self) -> str:
        return f"Improper model with blocks, of degree {len(self.terms) - 1}"

    __repr__ = _headline


def polynomial(terms: list[Model], Ts: float) -> Model:
    while len(terms) > 1 and _is_zero(terms[-1]):
        terms = terms[:-1]
    shape = max(term.shape for term in terms)  # a scalar is added to every entry
    terms = [term if term.shape == shape else add(term, np.zeros(shape)) for term in terms]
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
        return _matrix_terms(model)
    return [*split_into_powers(as_model(model))]


def _matrix_terms(model: Model) -> list[Model]:
    entries = [[polynomial_terms(model[i, j]) for j in range(model.shape[1])] for i in range(model.shape[0])]
    count = max(len(terms) for row in entries for terms in row)
    padded = [[terms + [as_model(0)] * (count - len(terms)) for terms in row] for row in entries]
    return [as_model(assemble_blocks([[terms[k] for terms in row] for row in padded])) for k in range(count)]


def improper_sum(left: Model, right: Model) -> Model:
    if (1, 1) not in (left.shape, right.shape) and left.shape != right.shape:
        raise DrcValueError(f"cannot add a {shape_text(left)} system and a {shape_text(right)} one")
    pairs = zip_longest(polynomial_terms(left), polynomial_terms(right), fillvalue=as_model(0))
    return polynomial([add(*pair) for pair in pairs], joint_sample_time(left, right))


def improper_product(left: Model, right: Model) -> Model:
    """The product is proper where one factor rolls off fast enough. Otherwise it is that of two polynomials."""
    Ts = joint_sample_time(left, right)
    pairs = [(model, scalar) for model, scalar in ((left, right), (right, left)) if scalar.shape == (1, 1)]
    for model, scalar in pairs:
        if model._is_proper and (result := _rolled_off(polynomial_terms(scalar), model, Ts)):
            return result
    for model, scalar in pairs:
        if isinstance(model, Generalized) and (result := _differentiated(polynomial_terms(scalar), model, Ts)):
            return result
    return _polynomial_product(left, right, Ts)


def _polynomial_product(first: Model, second: Model, Ts: float) -> Model:
    left = polynomial_terms(first)
    right = polynomial_terms(second)
    is_matrix = first.shape != (1, 1) or second.shape != (1, 1)
    if is_matrix and not all(term._is_static for term in left + right):
        raise DrcValueError(
            "beside uncertain or tunable blocks, an improper matrix may only be a polynomial such as s * I - A; "
            "add a fast pole"
        )
    zero = as_model(np.zeros(multiply(left[0], right[0]).shape))
    products: list[list[Model]] = [[] for _ in range(len(left) + len(right) - 1)]
    for i, j in np.ndindex(len(left), len(right)):
        if not (_is_zero(left[i]) or _is_zero(right[j])):
            products[i + j].append(multiply(left[i], right[j]))
    return polynomial([reduce(add, parts) if parts else zero for parts in products], Ts)


def improper_inverse(terms: list[Model], Ts: float) -> Model:
    """A chain of integrators gives v, s v, ..., and the lower terms are fed back around the highest."""
    size = terms[0].shape[0]
    n = size * (len(terms) - 1)
    chain = Realization(np.eye(n, k=size), np.eye(n)[:, -size:], np.eye(n), np.zeros((n, size)))
    forward = multiply(StateSpace(chain, unnamed(Ts, (n, size))), inverse(terms[-1]))
    return feedback(forward, assemble_blocks([terms[:-1]]))[:size, :]


def _rolled_off(terms: list[Model], model: Model, Ts: float) -> Model | None:
    """The product, if its derivatives can be read off the model's states: at its outputs, or else at its inputs."""
    lft = lft_of(model, Ts)
    nz, nw = lft.sizes
    p, m = model.shape
    count = len(terms)
    if stack := _derivatives(lft.M, nz, count - 1):
        weights = assemble_blocks([[multiply(term, np.eye(p)) for term in terms]])
        return multiply(weights, model_of(replace(lft, M=stack, labels=unnamed(Ts, (count * p, m)))))
    if stack := _derivatives(lft.M.T, nw, count - 1):
        weights = assemble_blocks([[multiply(term, np.eye(m))] for term in terms])
        return multiply(model_of(replace(lft, M=stack.T, labels=unnamed(Ts, (p, count * m)))), weights)
    return None


def _differentiated(terms: list[Model], model: Generalized, Ts: float) -> Model | None:
    """As `_rolled_off`, with parameters at both ends of the model: s^k y = C A^k x + C A^(k-1) B u."""
    n, p = len(model._lft.states), model.shape[0]
    if not (n and all(block._is_number for block in model.Blocks.values())):
        return None
    S = as_matrix_with_blocks(model)
    sizes = abs(in_general_position(S))
    rows = [S[n:, :]]  # [C, D], [C A, C B], ...
    bound = sizes[n:]  # what the last of them would be if nothing cancelled
    for _ in terms[1:]:
        feedthrough = in_general_position(rows[-1])[:, n:]
        if (abs(feedthrough) > _CANCELLED * bound[:, n:]).any():
            return None
        rows.append(multiply(rows[-1][:, :n], S[:n, :]))
        bound = bound[:, :n] @ sizes[:n]
    stack = from_matrix(assemble_blocks([[S[:n, :]], *([row] for row in rows)]), n, Ts)
    return multiply(assemble_blocks([[multiply(term, np.eye(p)) for term in terms]]), stack)


def _derivatives(G: Realization, nz: int, count: int) -> Realization | None:
    """With the outputs [z; y; s y; ...]. None unless all but the last of y's depend on the states alone."""
    C = [G.C[:nz], G.C[nz:]]
    D = [G.D[:nz], G.D[nz:]]
    for _ in range(count):
        if D[-1].any():
            return None
        D.append(_clean_product(C[-1], G.B))
        C.append(_clean_product(C[-1], G.A))
    return G._replace(C=np.vstack(C), D=np.vstack(D))


def _clean_product(X: Array, Y: Array) -> Array:
    """X Y, with exact zeros where its terms cancel."""
    product = X @ Y
    return np.where(abs(product) > _CANCELLED * (abs(X) @ abs(Y)), product, 0)
