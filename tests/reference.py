"""Independent methods and shared plants. Nothing here calls the code under test to compute an expected value."""

import numpy as np
import picos
import pytest
import scipy.linalg as la
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from drctoolbox import ss

seeds = st.integers(0, 2**32 - 1)
METHODS = ["riccati", "lmi"]
SETS = ["independent", "correlated"]

REGULAR_D = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
P_SINGULAR = ss(-1, [[1, 0, 1]], [[1], [1]], [[0, 0, 0], [0, 1, 0]])
P_INTEGRATOR = ss(0, [[1, 0, 1]], [[1], [0], [1]], REGULAR_D)
P_DISCRETE = ss(2, [[1, 0, 1]], [[1], [0], [1]], REGULAR_D, 1)
P_UNREACHABLE = ss(np.diag([1, -1]), [[1, 0, 0], [0, 0, 1]], [[1, 1], [0, 0], [1, 1]], REGULAR_D)


def noisy_lag(pole, Ts=1, **names):
    """x+ = pole x + load + u, with z = [x; u] and y = x + noise."""
    return ss(pole, "[1 0 1]", "[1; 0; 1]", REGULAR_D, Ts, **names)


def random_plant(seed, states=3, nw=2, Ts=1, feedthrough=True):
    """Perhaps unstable, with two z, one y and one u."""
    rng = np.random.default_rng(seed)
    A, D = rng.normal(size=(states, states)), rng.normal(size=(3, nw + 1))
    A *= rng.uniform(0.5, 1.2) / max(abs(la.eigvals(A)))
    D[:2, :nw] *= feedthrough
    return ss(
        A - 0.6 * (Ts == 0) * np.eye(states), rng.normal(size=(states, nw + 1)), rng.normal(size=(3, states)), D, Ts
    )


def last_bit_scales(count):
    """Factors that change only the last bits of a plant, as the BLAS kernels of another processor would."""
    return [1 + k * 1e-13 for k in range(count)]


def value_at(G, s):
    return G.C @ np.linalg.solve(s * np.eye(len(G.A)) - G.A, G.B) + G.D


def on_axis(G, w):
    return value_at(G, np.exp(1j * w) if G.Ts else 1j * w)


def closed_loop(P, K):
    """By elimination of y, for any D22."""
    nu, ny = K.shape
    B1, B2, C1, C2 = P.B[:, :-nu], P.B[:, -nu:], P.C[:-ny], P.C[-ny:]
    D11, D12, D21, D22 = P.D[:-ny, :-nu], P.D[:-ny, -nu:], P.D[-ny:, :-nu], P.D[-ny:, -nu:]
    n = len(P.A) + len(K.A)
    y = np.linalg.solve(np.eye(ny) - D22 @ K.D, np.hstack([C2, D22 @ K.C, D21]))
    u = K.D @ y + np.hstack([np.zeros((nu, len(P.A))), K.C, np.zeros((nu, B1.shape[1]))])
    top = np.hstack([P.A, np.zeros((len(P.A), len(K.A))), B1]) + B2 @ u
    middle = np.hstack([np.zeros((len(K.A), len(P.A))), K.A, np.zeros((len(K.A), B1.shape[1]))]) + K.B @ y
    z = np.hstack([C1, np.zeros((len(C1), len(K.A))), D11]) + D12 @ u
    x = np.vstack([top, middle])
    return ss(x[:, :n], x[:, n:], z[:, :n], z[:, n:], P.Ts)


def is_stable(G):
    poles = np.linalg.eigvals(G.A)
    return bool(np.all(abs(poles) < 1 if G.Ts else poles.real < 0))


def white_weight(G):
    if G.Ts:
        return G.B.T @ la.solve_discrete_lyapunov(G.A.T, G.C.T @ G.C) @ G.B + G.D.T @ G.D
    return G.B.T @ la.solve_continuous_lyapunov(G.A.T, -G.C.T @ G.C) @ G.B


def support(W, cov, radius):
    """The dual formula, by a scalar minimisation."""
    if radius == 0:
        return np.trace(W @ cov)
    top, I = la.eigvalsh(W)[-1], np.eye(len(W))

    def dual(x):
        lam = top * (1 + np.exp(x))
        return lam * radius**2 + np.trace(cov @ (W + W @ np.linalg.solve(lam * I - W, W)))

    return minimize_scalar(dual, bounds=(-25, 15), method="bounded", options={"xatol": 1e-10}).fun


def largest_load(G, W):
    """The largest eigenvalue of G*G relative to W, on a dense grid."""
    grid = np.linspace(0, np.pi, 1500) if G.Ts else np.append(0, np.logspace(-4, 5, 1500))
    return max(la.eigvalsh((T := on_axis(G, w)).conj().T @ T, W)[-1] for w in grid)


def _ball(problem, Sigma, cov, radius):
    cross = picos.RealVariable("cross", cov.shape)
    problem.add_constraint(picos.block([[Sigma, cross], [cross.T, picos.Constant(cov)]]) >> 0)
    problem.add_constraint(picos.trace(Sigma) + np.trace(cov) - 2 * picos.trace(cross) <= radius**2)


def moment_problem(G, cov, radius, ambiguity):
    """The paper's primal problem over the moments of (state, w, nominal w)."""
    n, m = G.B.shape
    problem, S = picos.Problem(), picos.SymmetricVariable("S", n + 2 * m)
    step, out = (picos.Constant(np.hstack([X, Y, 0 * Y])) for X, Y in ((G.A, G.B), (G.C, G.D)))
    difference = picos.Constant(np.hstack([np.zeros((m, n)), np.eye(m), -np.eye(m)]))
    drift, nominal = step * S * step.T - S[:n, :n], S[n + m :, n + m :] - picos.Constant(cov)
    problem.add_list_of_constraints(
        [M[i, j] == 0 for M in (drift, nominal) for i in range(M.shape[0]) for j in range(i + 1)]
    )
    problem.add_list_of_constraints([S >> 0, picos.trace(difference * S * difference.T) <= radius**2])
    if ambiguity == "independent":
        problem.add_constraint(S[:n, n:] == 0)
    problem.set_objective("max", picos.trace(out * S * out.T))
    problem.solve(solver="cvxopt", rel_ipm_opt_tol=1e-6, rel_prim_fsb_tol=1e-6, rel_dual_fsb_tol=1e-6)
    return problem.value


def spectral_program(G, cov, radius, autocorr, points=120):
    """The worst spectrum on a grid of frequencies. Each power matrix R + jI is [[R, -I], [I, R]] >= 0."""
    m, problem = G.shape[1], picos.Problem()
    cost, total, loads = 0, 0, [0] * len(autocorr)
    for k, w in enumerate(np.linspace(0, np.pi, points)):
        R, I = picos.SymmetricVariable(f"R{k}", m), picos.SkewSymmetricVariable(f"I{k}", m)
        problem.add_constraint(picos.block([[R, -I], [I, R]]) >> 0)
        H = on_axis(G, w).conj().T @ on_axis(G, w)
        cost, total = cost + (R | picos.Constant(H.real)) + (I | picos.Constant(H.imag)), total + R
        for i, (M, _) in enumerate(autocorr):
            for lag, tap in enumerate(M):  # E w(t-lag) w(t)' is the real part of (R + jI) exp(-j w lag)
                loads[i] += picos.trace(
                    (np.cos(w * lag) * R + np.sin(w * lag) * I) * picos.Constant(np.array(tap, float))
                )
    _ball(problem, total, cov, radius)
    problem.add_list_of_constraints([load <= bound for load, (_, bound) in zip(loads, autocorr)])
    problem.set_objective("max", cost)
    problem.solve(solver="cvxopt", rel_ipm_opt_tol=1e-6)
    return problem.value


def assert_lmi_did_it(info, cost, rel=1e-4):
    """On the LMI route, the SDP's own optimum is the cost, and the controller is from its variables."""
    if info.method == "lmi":
        assert info.lmi.value == pytest.approx(cost, rel=rel) and info.lmi.own_controller is not False


def spectral_cost(G, cov, radius, points=4000):
    """The dual formula by quadrature: the midpoint rule on the circle, to which the axis is mapped."""
    angles = (np.arange(points) + 0.5) * np.pi / points
    grid, weights = (angles, 1 + 0 * angles) if G.Ts else (np.tan(angles / 2), 0.5 / np.cos(angles / 2) ** 2)
    s = np.exp(1j * grid) if G.Ts else 1j * grid
    T = G.C @ np.linalg.solve(s[:, None, None] * np.eye(len(G.A)) - G.A, G.B[None] + 0j) + G.D
    x, U = np.linalg.eigh(T.conj().swapaxes(1, 2) @ T)
    loads = np.einsum("kij,il,klj->kj", U.conj(), cov, U).real * weights[:, None] / points

    def dual(y):
        lam = x.max() * (1 + np.exp(y))
        return lam * radius**2 + (loads * x / (1 - x / lam)).sum()

    return minimize_scalar(dual, bounds=(-25, 15), method="bounded", options={"xatol": 1e-10}).fun
