"""The change of variables of Scherer, Gahinet and Chilali (1997), as the paper states it.

After a congruence, the loop's Lyapunov matrix P and its matrices P A, P B, C, D are affine in (X, Y, K, L, M, N):

    P = [ Y  I ]      A = [ A Y + Bu M    A + Bu N Cy ]      B = [ Bw + Bu N Dyw ]
        [ I  X ]          [ K             X A + L Cy  ]          [ X Bw + L Dyw  ]

                      C = [ Cz Y + Dzu M  Cz + Dzu N Cy ]    D = Dzw + Dzu N Dyw
"""

from __future__ import annotations

import numpy as np
import scipy

from .._linalg.arrays import Array, column_sizes, padded
from .._linalg.plant import Plant
from .._linalg.realization import Realization
from .coordinates import Coordinates
from .solver import Expression, Program, blocks, constant, lower_blocks, value

# Combinations of controls or measurements that are this much weaker than the strongest are none.
_RANK = 1e-10


class ClosedLoop:
    """P, A, B, C and D as PICOS expressions. `strictly_proper` keeps D as it is."""

    def __init__(self, program: Program, coordinates: Coordinates, strictly_proper: bool):
        self.coordinates, y, x, n = coordinates, coordinates.y, coordinates.x, len(coordinates.y.A)
        # Only independent combinations of u and y may carry variables, or the solver's equations are singular.
        self.U, self.V = _unit_basis(np.vstack([y.B2, y.D12])), _unit_basis(np.hstack([x.C2, x.D21]).T).T
        Bu, Dzu, Cy, Dyw = map(constant, (y.B2 @ self.U, y.D12 @ self.U, self.V @ x.C2, self.V @ x.D21))
        nu, ny, J = self.U.shape[1], len(self.V), coordinates.coupling
        X, Y = self.X, self.Y = program.symmetric("X", n), self._variable_y(program)
        K, L, M = self.K, self.L, self.M = (
            program.matrix("K", n, n),
            program.matrix("L", n, ny),
            program.matrix("M", nu, n),
        )
        N = self.N = _without_feedthrough(program, Dzu, Dyw) if strictly_proper else program.matrix("N", nu, ny)

        self.P = lower_blocks([Y], [constant(J.T), X])
        self.A = blocks(
            [[constant(y.A) * Y + Bu * M, constant(y.A @ J) + Bu * N * Cy], [K, X * constant(x.A) + L * Cy]]
        )
        self.B = blocks([[constant(y.B1) + Bu * N * Dyw], [X * constant(x.B1) + L * Dyw]])
        self.C = blocks([[constant(y.C1) * Y + Dzu * M, constant(x.C1) + Dzu * N * Cy]])
        self.D = constant(y.D11) + Dzu * N * Dyw

    def name_blocks(self) -> None:
        """So that a printed problem reads like the paper."""
        self.P, self.A, self.B, self.C, self.D = (getattr(self, name).renamed(name) for name in "PABCD")

    def _variable_y(self, program: Program) -> Expression:
        return program.symmetric("Y", len(self.coordinates.y.A))

    def inputs(self, plant: Plant) -> tuple[Expression, Expression]:
        """B and D for other inputs w of the same plant, which leave no history."""
        Ty, Tx, y, k = self.coordinates.Ty, self.coordinates.Tx, self.coordinates.y, self.coordinates.history
        Bw = plant.B1 if len(plant.A) else np.zeros((1, plant.B1.shape[1]))
        u, Dyw = constant(self.U) * self.N, constant(self.V @ plant.D21)
        of_y, of_x = (constant(padded(M, k, 0)) for M in (Ty @ Bw, np.linalg.solve(Tx, Bw)))
        B = blocks([[of_y + constant(y.B2) * u * Dyw], [self.X * of_x + self.L * Dyw]])
        return B, constant(plant.D11) + constant(y.D12) * u * Dyw

    def supply(self, form: Expression) -> Expression:
        """diag(P, W): what the state holds and the disturbance brings."""
        return lower_blocks([self.P], [0, form])

    def _to_controller_states(self) -> Array:
        """Y^-1 in Y's coordinates, from X's."""
        return np.linalg.solve(value(self.Y), self.coordinates.coupling)

    def controller(self) -> Realization:
        """Undo the change of variables, with Y and Y^-1 - X as the factors of I - X Y. Raises LinAlgError."""
        (A, _, B, _, C, *_), n = self.coordinates.x, self.X.shape[0]
        X, K, L, M = value(self.X), value(self.K), value(self.L) @ self.V, self.U @ value(self.M)
        N, R = self.U @ value(self.N) @ self.V, self._to_controller_states()
        factor, Cc = value(self.P)[n:, :n] @ R - X, M @ R - N @ C
        Ac = np.linalg.solve(factor, K @ R - X @ (A + B @ Cc) - L @ C)
        return Realization(Ac, np.linalg.solve(factor, L - X @ B @ N), Cc, N)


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
