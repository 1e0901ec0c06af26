"""The change of variables when the weight acts on w's history too (the paper's appendix, after Scherer 2000).

The history h is a state that u cannot reach, and the weight on it would multiply Y. So Y is split as Q1 Q2^-1, with

    Q1 = [ Y  G ]      Q2' = [ I  -G ]
         [ 0  I ]            [ 0   I ],

and the first block row and column are multiplied by Q2. Everything stays affine, and the history becomes a constant
part of the state. A free storage h'Z h makes up for fixing the corner of Q2, and lets P be positive definite.
"""

from __future__ import annotations

import numpy as np

from .._ambiguity.sets import delay_line
from .._linalg.arrays import Array
from .change_of_variables import ClosedLoop
from .coordinates import Coordinates
from .solver import Expression, Program, blocks, congruence, constant, identity, lower_blocks, value


class ClosedLoopWithHistory(ClosedLoop):
    def __init__(self, program: Program, coordinates: Coordinates):
        super().__init__(program, coordinates, False)
        y, J, k, size = coordinates.y, constant(coordinates.coupling), coordinates.history, self.X.shape[0]
        self.G, self.Z = program.matrix("G", size - k, k), program.symmetric("Z", k)
        self._history = np.eye(k, size, size - k)
        G = self._G = constant(np.eye(size, size - k)) * self.G * constant(self._history)  # Q1 - Y, and I - Q2'
        A, zero = constant(y.A), constant(np.zeros((size, size)))
        self.P -= blocks([[zero, G * J], [J.T * G.T, zero]])
        self.A += blocks([[A * G - G * A, -G * A * J], [zero, zero]])
        self.B -= blocks([[G * constant(y.B1)], [constant(0 * y.B1)]])
        self.C += blocks([[constant(y.C1) * G, constant(0 * y.C1)]])

    def _variable_y(self, program: Program) -> Expression:
        self.own_Y = program.symmetric("Y", len(self.coordinates.plant.A))
        return lower_blocks([self.own_Y], [0, identity(self.coordinates.history)])

    def supply(self, form: Expression) -> Expression:
        k, size = self._history.shape
        m = form.shape[0] - k
        form = form + congruence(self.Z, np.eye(k, k + m)) - congruence(self.Z, np.hstack(delay_line(m, k // m)))
        weighed = np.vstack(
            [np.hstack([self._history, self._history, np.zeros((k, m))]), np.eye(m, 2 * size + m, 2 * size)]
        )
        return congruence(self.P, np.eye(2 * size, 2 * size + m)) + congruence(form, weighed)

    def _to_controller_states(self) -> Array:
        return np.linalg.solve(value(self.Y + self._G), self.coordinates.coupling)
