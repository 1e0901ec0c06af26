"""The baseline: the paper's synthesis LMIs exactly as printed, in CVXPY with Clarabel, for cov = I."""

import cvxpy as cp
import numpy as np

import drctoolbox as drc


def design(P: drc.StateSpace, nmeas: int, ncon: int, radius: float, ambiguity: str) -> drc.StateSpace:
    A, Bw, Bu, Cz, Cy = P.A, P.B[:, :-ncon], P.B[:, -ncon:], P.C[:-nmeas], P.C[-nmeas:]
    Dzw, Dzu, Dyw = P.D[:-nmeas, :-ncon], P.D[:-nmeas, -ncon:], P.D[-nmeas:, :-ncon]
    n, (nz, nw) = len(A), Dzw.shape
    X, Y, Q = (cp.Variable((k, k), symmetric=True) for k in (n, n, nw))
    K, L, M, N = (cp.Variable(shape) for shape in ((n, n), (n, nmeas), (ncon, n), (ncon, nmeas)))
    lam = cp.Variable(nonneg=True)
    bP = cp.bmat([[Y, np.eye(n)], [np.eye(n), X]])
    bA = cp.bmat([[A @ Y + Bu @ M, A + Bu @ N @ Cy], [K, X @ A + L @ Cy]])
    bB = cp.vstack([Bw + Bu @ N @ Dyw, X @ Bw + L @ Dyw])
    bC, bD, I = cp.hstack([Cz @ Y + Dzu @ M, Cz + Dzu @ N @ Cy]), Dzw + Dzu @ N @ Dyw, lam * np.eye(nw)
    lower = [[-bP], [0, -I], [0, I, -Q - I], [bA, bB, 0, -bP], [bC, bD, 0, 0, -np.eye(nz)]]

    def negative(*kept: int) -> cp.Constraint:
        def entry(i: int, j: int) -> cp.Expression:
            block = lower[max(i, j)][min(i, j)]
            if isinstance(block, int):
                return np.zeros((lower[i][i].shape[0], lower[j][j].shape[0]))
            return block if i >= j else block.T

        return cp.bmat([[entry(i, j) for j in kept] for i in kept]) << 0

    constraints = [negative(0, 1, 2, 3, 4)] if ambiguity == "correlated" else [negative(0, 3, 4), negative(1, 2, 3, 4)]
    cp.Problem(cp.Minimize(cp.trace(Q) + lam * radius**2), constraints).solve(solver=cp.CLARABEL)
    X, Y, K, L, M, N = (variable.value for variable in (X, Y, K, L, M, N))
    # With the factors U = I - X Y and V = I.
    U, Cc = np.eye(n) - X @ Y, M - N @ Cy @ Y
    Bc = np.linalg.solve(U, L - X @ Bu @ N)
    Ac = np.linalg.solve(U, K - X @ A @ Y - X @ Bu @ Cc - L @ Cy @ Y)
    return drc.feedback(drc.ss(Ac, Bc, Cc, N, P.Ts), P.D[-nmeas:, -ncon:])
