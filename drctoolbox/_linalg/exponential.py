"""The matrix functions exp(X) - I and log(I + E).

Leaving out the identity keeps the digits of slow modes. Using only products and solves keeps those of small entries:
an output k integrators away from the input gets an entry of Ts^k / k!, which a Pade approximation would not resolve.
"""

from __future__ import annotations

import numpy as np

from .arrays import EPS, Array, magnitude

# The series start below this norm, where a dozen terms reach rounding.
_SMALL = 0.25
# A chain of integrators needs a term per link. Beyond this many, the entries are far below anything that counts.
_MAX_TERMS = 60
# Newton's iteration for a square root halves the logarithm of the spread of the eigenvalues' sizes, at worst.
_MAX_STEPS = 100


def expm1(X: Array) -> Array:
    """Taylor's series for X / 2^k, then k times E <- 2 E + E^2."""
    squarings = int(np.ceil(np.log2(max(abs(X).sum(axis=0).max(initial=0) / _SMALL, 1))))
    X = X / 2.0**squarings
    E = term = X
    for k in range(2, _MAX_TERMS):
        term = term @ X / k
        E = E + term
        if (abs(term) <= EPS * abs(E)).all():
            break
    for _ in range(squarings):
        E = 2 * E + E @ E
    return E


def log1p(E: Array) -> Array:
    """Square roots until E is small, then 2 atanh(E / (2 I + E)). No eigenvalue of I + E may be real and negative."""
    I = np.eye(len(E))
    roots = 0
    while magnitude(E) > _SMALL and roots < _MAX_STEPS:
        E = np.linalg.solve(I + _square_root(I + E), E)  # this is (I + E)^0.5 - I, without the subtraction
        roots += 1
    total = power = Z = np.linalg.solve(2 * I + E, E)
    square = Z @ Z
    for k in range(3, 2 * _MAX_TERMS, 2):
        power = power @ square
        total = total + power / k
        if (abs(power) <= EPS * abs(total)).all():
            break
    return 2.0 ** (roots + 1) * total


def _square_root(M: Array) -> Array:
    """The iteration of Denman and Beavers. It converges quadratically, so a step of EPS^0.5 is the last but one."""
    root = M
    inverse = np.eye(len(M))
    is_last_step = False
    for _ in range(_MAX_STEPS):
        next_inverse = (inverse + np.linalg.inv(root)) / 2
        root = root + (np.linalg.inv(inverse) - root) / 2
        if is_last_step:
            break
        is_last_step = magnitude(next_inverse - inverse) <= EPS**0.5 * magnitude(next_inverse)
        inverse = next_inverse
    return root
