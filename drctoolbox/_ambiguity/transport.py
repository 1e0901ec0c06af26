"""A coloured disturbance as its nominal twin plus a move, and the causal filter that has the same spectrum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._linalg.balancing import truncated
from .._linalg.lyapunov import gramians_of, mean_square
from .._linalg.realization import Realization, product, total


class Transport(NamedTuple):
    """w = nominal v + past v + future* v for unit white noise v, where * is the adjoint, which looks ahead.

    The two moves are uncorrelated. Their size bounds the Wasserstein distance of w from ``nominal v``.
    """

    nominal: Realization
    past: Realization
    future: Realization
    discrete: bool

    def distance(self) -> float:
        return max(mean_square(self.past, self.discrete) + mean_square(self.future, self.discrete), 0.0) ** 0.5

    def reduced(self, accuracy: float) -> Transport:
        """Without the states whose Hankel singular value is below this share of the largest."""
        past, future = (truncated(G, self.discrete, accuracy) for G in (self.past, self.future))
        return self._replace(past=past, future=future)

    def at_distance(self, radius: float) -> Transport:
        gain = radius / (self.distance() or radius) * np.eye(len(self.nominal.D))
        return self._replace(past=self.past.before(gain), future=self.future.after(gain))

    def causal(self) -> Realization:
        """A stable filter from unit white noise e to w. `future` must be minimal, as `reduced` leaves it.

        v = Theta e, where the all-pass Theta has the poles and the output map of `future`. Then Theta's state is
        also that of the adjoint, running backwards (Douglas, Shapiro and Shields, 1970).
        """
        present, n = total(self.past, self.nominal), len(self.future.A)
        if n == 0:
            return present
        R = np.linalg.cholesky(gramians_of(self.future.A, self.discrete).seen(self.future.C)).T
        A, B, C, _ = self.future.transformed(R, np.linalg.inv(R))
        if self.discrete:
            into, direct = np.vsplit(scipy.linalg.null_space(np.hstack([A.T, C.T])), [n])
            theta, ahead = Realization(A, into, C, direct), (B.T @ A, B.T @ into)
        else:
            theta, ahead = Realization(A, -C.T, C, np.eye(len(C))), (B.T, np.zeros(self.nominal.D.shape))
        G = product(present, theta)
        return G._replace(C=G.C + np.pad(ahead[0], ((0, 0), (len(present.A), 0))), D=G.D + ahead[1])
