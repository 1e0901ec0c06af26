"""The change of variables of Scherer, Gahinet and Chilali (1997), as the paper states it.

After a congruence, the loop's Lyapunov matrix P and its matrices P A, P B, C, D are affine in (X, Y, K, L, M, N):

    P = [ Y  I ]      A = [ A Y + Bu M    A + Bu N Cy ]      B = [ Bw + Bu N Dyw ]
        [ I  X ]          [ K             X A + L Cy  ]          [ X Bw + L Dyw  ]

                      C = [ Cz Y + Dzu M  Cz + Dzu N Cy ]    D = Dzw + Dzu N Dyw

The first block row and column are in Y's coordinates, and the second in X's. So the I in P becomes their coupling J.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._ambiguity.sets import delay_line
from .._linalg.arrays import Array, column_sizes, padded
from .._linalg.plant import Plant
from .._linalg.realization import Realization
from .coordinates import Coordinates
from .solver import Expression, Program, blocks, congruence, constant, identity, lower_blocks, value

# Combinations of controls or measurements that are this much weaker than the strongest are none.
_RANK = 1e-10


class ClosedLoop:
    """P, A, B, C and D as PICOS expressions. `strictly_proper` keeps D as it is."""

    def __init__(self, program: Program, coordinates: Coordinates, *, strictly_proper: bool):
        self.coordinates = coordinates
        y, x = coordinates.y, coordinates.x  # the plant in the coordinates of Y and of X
        J = coordinates.coupling
        # Only independent combinations of u and y may carry variables, or the solver's equations are singular.
        self.U = _unit_basis(np.vstack([y.B2, y.D12]))
        self.V = _unit_basis(np.hstack([x.C2, x.D21]).T).T
        Bu, Dzu = constant(y.B2 @ self.U), constant(y.D12 @ self.U)
        Cy, Dyw = constant(self.V @ x.C2), constant(self.V @ x.D21)

        n = len(y.A)
        nu = self.U.shape[1]
        ny = len(self.V)
        X = self.X = program.symmetric("X", n)
        Y = self.Y = self._variable_y(program)
        K = self.K = program.matrix("K", n, n)
        L = self.L = program.matrix("L", n, ny)
        M = self.M = program.matrix("M", nu, n)
        N = self.N = _without_feedthrough(program, Dzu, Dyw) if strictly_proper else program.matrix("N", nu, ny)

        self.P = lower_blocks([Y], [constant(J.T), X])
        self.A = blocks(
            [
                [constant(y.A) * Y + Bu * M, constant(y.A @ J) + Bu * N * Cy],
                [K, X * constant(x.A) + L * Cy],
            ]
        )
        self.B = blocks([[constant(y.B1) + Bu * N * Dyw], [X * constant(x.B1) + L * Dyw]])
        self.C = blocks([[constant(y.C1) * Y + Dzu * M, constant(x.C1) + Dzu * N * Cy]])
        self.D = constant(y.D11) + Dzu * N * Dyw

    def name_blocks(self) -> None:
        """Name the expressions, so that a printed problem reads like the paper."""
        self.P = self.P.renamed("P")
        self.A = self.A.renamed("A")
        self.B = self.B.renamed("B")
        self.C = self.C.renamed("C")
        self.D = self.D.renamed("D")

    def supply(self, form: Expression) -> Expression:
        """diag(P, W): what the state holds and the disturbance brings."""
        return lower_blocks([self.P], [0, form])

    def inputs(self, plant: Plant) -> tuple[Expression, Expression]:
        """B and D for other inputs w of the same plant, which leave no history."""
        coordinates = self.coordinates
        y = coordinates.y
        Bw = plant.B1 if len(plant.A) else np.zeros((1, plant.B1.shape[1]))  # a static plant has one idle state
        Bw_y = constant(padded(coordinates.Ty @ Bw, coordinates.history, 0))
        Bw_x = constant(padded(np.linalg.solve(coordinates.Tx, Bw), coordinates.history, 0))
        N = constant(self.U) * self.N
        Dyw = constant(self.V @ plant.D21)
        B = blocks([[Bw_y + constant(y.B2) * N * Dyw], [self.X * Bw_x + self.L * Dyw]])
        return B, constant(plant.D11) + constant(y.D12) * N * Dyw

    def controller(self) -> Realization:
        """Undo the change of variables, with Y and Y^-1 - X as the factors of I - X Y. Raises LinAlgError."""
        x = self.coordinates.x
        A, Bu, Cy = x.A, x.B2, x.C2
        X = value(self.X)
        K = value(self.K)
        L = value(self.L) @ self.V
        M = self.U @ value(self.M)
        N = self.U @ value(self.N) @ self.V
        Y_inverse = self._y_inverse()
        n = len(X)
        factor = value(self.P)[n:, :n] @ Y_inverse - X
        Cc = M @ Y_inverse - N @ Cy
        Ac = np.linalg.solve(factor, K @ Y_inverse - X @ (A + Bu @ Cc) - L @ Cy)
        Bc = np.linalg.solve(factor, L - X @ Bu @ N)
        return Realization(Ac, Bc, Cc, N)

    def _variable_y(self, program: Program) -> Expression:
        return program.symmetric("Y", len(self.coordinates.y.A))

    def _y_inverse(self) -> Array:
        """Y^-1 as a map from X's coordinates, which the controller's states take, to Y's."""
        return np.linalg.solve(value(self.Y), self.coordinates.coupling)


class ClosedLoopWithHistory(ClosedLoop):
    """The change of variables when the weight acts on w's history too (the paper's appendix, after Scherer 2000).

    The history h is a state that u cannot reach, and the weight on it would multiply Y. So Y is split as Q1 Q2^-1, with

        Q1 = [ Y  G ]      Q2' = [ I  -G ]
             [ 0  I ]            [ 0   I ],

    and the first block row and column are multiplied by Q2. Everything stays affine, and the history becomes a constant
    part of the state. A free storage h'Z h makes up for fixing the corner of Q2, and lets P be positive definite.
    """

    def __init__(self, program: Program, coordinates: Coordinates):
        super().__init__(program, coordinates, strictly_proper=False)
        y = coordinates.y
        k = coordinates.history
        size = self.X.shape[0]
        self.G = program.matrix("G", size - k, k)
        self.Z = program.symmetric("Z", k)
        self._history = np.eye(k, size, size - k)  # picks h from the state
        # G in the upper right corner of a full matrix, which is both Q1 - Y and I - Q2'.
        G = self._corner = constant(np.eye(size, size - k)) * self.G * constant(self._history)
        J = constant(coordinates.coupling)
        A = constant(y.A)
        zero = constant(np.zeros((size, size)))
        self.P -= blocks([[zero, G * J], [J.T * G.T, zero]])
        self.A += blocks([[A * G - G * A, -G * A * J], [zero, zero]])
        self.B -= blocks([[G * constant(y.B1)], [constant(0 * y.B1)]])
        self.C += blocks([[constant(y.C1) * G, constant(0 * y.C1)]])

    def supply(self, form: Expression) -> Expression:
        k, size = self._history.shape
        m = form.shape[0] - k
        stored_now = congruence(self.Z, np.eye(k, k + m))
        stored_next = congruence(self.Z, np.hstack(delay_line(m, k // m)))
        # The form acts on [h; w], where h is the sum of the histories in the two halves of the loop's state.
        to_h = np.hstack([self._history, self._history, np.zeros((k, m))])
        to_w = np.eye(m, 2 * size + m, 2 * size)
        to_state = np.eye(2 * size, 2 * size + m)
        return congruence(self.P, to_state) + congruence(form + stored_now - stored_next, np.vstack([to_h, to_w]))

    def _variable_y(self, program: Program) -> Expression:
        self.own_Y = program.symmetric("Y", len(self.coordinates.plant.A))
        return lower_blocks([self.own_Y], [0, identity(self.coordinates.history)])

    def _y_inverse(self) -> Array:
        return np.linalg.solve(value(self.Y + self._corner), self.coordinates.coupling)


def _unit_basis(M: Array) -> Array:
    """T for which M T has orthonormal columns, at least one."""
    sizes = column_sizes(M)
    _, values, V = np.linalg.svd(M / sizes, full_matrices=False)
    rank = max(int((values > _RANK * values[0]).sum()), 1)
    return V[:rank].T / sizes[:, None] / np.where(values > 0, values, 1)[:rank]


def _without_feedthrough(program: Program, Dzu: Expression, Dyw: Expression) -> Expression:
    """All N with Dzu N Dyw = 0: a measurement that is free of noise may be fed straight through."""
    shape = Dzu.shape[1], Dyw.shape[0]
    basis = scipy.linalg.null_space(np.kron(value(Dyw).T, value(Dzu)), _RANK)
    if basis.shape[1] == 0:
        return constant(np.zeros(shape))
    return (constant(basis) * program.matrix("N", basis.shape[1])).reshaped(shape)
