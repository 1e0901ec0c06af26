"""Random models, and their responses in 1000-bit arithmetic (FLINT) from the numbers that they store."""

import warnings

import numpy as np
import scipy.linalg as la
from flint import acb, acb_mat, acb_poly, ctx

import drctoolbox as drc

ctx.prec = 1000


def random_roots(rng, count, decades, repeats=True, integrators=0):
    roots = [0.0] * min(integrators, count)
    while len(roots) < count:
        size, damping = 10 ** rng.uniform(-decades / 2, decades / 2), 10 ** rng.uniform(-2, -0.05)
        root = size * complex(-damping, (1 - damping**2) ** 0.5)
        new = [root, root.conjugate()] if rng.random() < 0.35 else [-size]
        new *= rng.choice([1, 1, 1, 2, 3]) if repeats else 1
        roots += new if len(roots) + len(new) <= count else []
    return np.array(roots, complex)


def random_zpk(rng, order, decades):
    poles = random_roots(rng, order, decades, integrators=rng.choice([0, 0, 0, 1, 2]))
    zeros = random_roots(rng, rng.integers(0, order + 1), decades, repeats=False)
    return drc.zpk(zeros * rng.choice([1, 1, 1, -1]), poles, 10 ** rng.uniform(-2, 2))


def random_ss(rng, order, decades, shape, dense):
    """In real Jordan form, where every mode has a gain of about 1; or that turned by an orthogonal matrix."""
    poles = random_roots(rng, order, decades, integrators=rng.choice([0, 0, 0, 1, 2]))
    upper = poles[poles.imag >= 0]
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in upper]
    A, sizes = la.block_diag(*blocks), np.repeat(abs(upper), list(map(len, blocks)))
    sizes[sizes == 0] = sizes[sizes > 0].min(initial=1)
    for k, end in enumerate(np.cumsum(list(map(len, blocks)))[:-1]):
        A[end - 1, end] = sizes[end] * (upper[k] == upper[k + 1])
    B, C = rng.normal(size=(order, shape[1])) * sizes[:, None] ** 0.5, rng.normal(size=(shape[0], order)) * sizes**0.5
    Q = np.linalg.qr(rng.normal(size=(order, order)))[0] if dense else np.eye(order)
    return drc.ss(Q @ A @ Q.T, Q @ B, C @ Q.T, rng.normal(size=shape) * (rng.random() < 0.3)), poles


def frequencies(roots, Ts=0):
    """From a decade below the slowest root to a decade above the fastest, or to near the Nyquist frequency."""
    sizes = abs(roots[roots != 0]) if roots.any() else np.ones(1)
    top = 2.8 / Ts if Ts else 10 * sizes.max()
    resonances = np.unique(roots.imag[(roots.imag > 0) & (roots.imag < top)])
    return np.append(np.geomspace(min(sizes.min(), top) / 10, top, 25) * 0.993, resonances)


def points(w, Ts):
    return [acb(0, x * Ts).exp() if Ts else acb(0, x) for x in w]


def _matrix(M):
    return acb_mat(*M.shape, M.ravel().tolist())


def _identity(n):
    return _matrix(np.eye(n))


def _solved(A, B, C, D, x):
    n = A.nrows()
    value = C * (_identity(n) * x - A).solve(B, algorithm="approx") + D if n else D
    return [[complex(entry) for entry in row] for row in value.tolist()]


def response(G, at):
    """Of shape (points, outputs, inputs)."""
    if isinstance(G, drc.StateSpace):
        return np.array([_solved(*map(_matrix, (G.A, G.B, G.C, G.D)), x) for x in at])
    if isinstance(G, drc.TransferFunction) and watched(lambda: G.Numerator)[1]:
        G = drc.zpk(G)  # it says that its coefficients are not what it holds
    pairs = [[_polynomials(G, i, j) for j in range(G.shape[1])] for i in range(G.shape[0])]
    return np.array([[[complex(num(x).mid() / den(x).mid()) for num, den in row] for row in pairs] for x in at])


def _polynomials(G, i, j):
    if isinstance(G, drc.TransferFunction):
        return acb_poly(G.Numerator[i][j][::-1].tolist()), acb_poly(G.Denominator[i][j][::-1].tolist())
    zeros, poles = (acb_poly.from_roots([acb(root) for root in roots[i][j].tolist()]) for roots in (G.Z, G.P))
    return zeros * G.K[i, j].item(), poles


def _realized(G):
    if isinstance(G, drc.StateSpace):
        return tuple(map(_matrix, (G.A, G.B, G.C, G.D)))
    num, den = _polynomials(drc.zpk(G) if watched(lambda: getattr(G, "Numerator", None))[1] else G, 0, 0)
    n = den.degree()
    num, den = [num[k] / den[n] for k in range(n + 1)], [den[k] / den[n] for k in range(n + 1)]
    A = _matrix(np.eye(n, k=1))
    for k in range(n):
        A[n - 1, k] = -den[k]
    C = acb_mat([[num[k] - num[n] * den[k] for k in range(n)]])
    return A.mid(), _matrix(np.eye(n, 1, 1 - n)), C.mid(), acb_mat([[num[n]]])


def sampled_response(G, Ts, method, w):
    """Of the exactly sampled G, which must be ss or have one channel."""
    if method == "tustin":
        return response(G, [(z - 1) / (z + 1) * 2 / Ts for z in points(w, Ts)])
    A, B, C, D = _realized(G)
    n, m = B.nrows(), B.ncols()
    x, u, v = (_matrix(rows) for rows in np.split(np.eye(n + 2 * m), [n, n + m]))
    E = x * _exponential((x.transpose() * (A * x + B * u)) * Ts + u.transpose() * v)
    Phi, Gamma, Ramp = (E * part.transpose() for part in (x, u, v))
    return np.array([_solved(Phi, Gamma + Ramp * (z - 1) * int(method == "foh"), C, D, z) for z in points(w, Ts)])


def _exponential(M):
    """Many squarings and a short series: with 1000 bits there is no need for care."""
    total = term = _identity(M.nrows())
    for k in range(1, 45):
        term = (term * M / (k * 2**70)).mid()
        total = total + term
    for _ in range(70):
        total = (total * total).mid()
    return total


def error(found, true, w, floor=1e-8, nearby=20.0):
    """Relative to each entry at each frequency, but at least to `floor` times its peak within the factor `nearby`."""
    near = abs(np.log(w[:, None] / w)) <= np.log(nearby)
    peaks = np.array([abs(true[row]).max(axis=0) for row in near])
    return float((abs(found - true) / np.maximum(np.maximum(abs(true), floor * peaks), 1e-300)).max())


def watched(call):
    """The result, and whether it came with a warning of ours. Any other warning is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", drc.DrcWarning)
        return call(), bool(caught)
