"""The disturbance of the spectral set that belongs to one value of the Lagrange multiplier lambda, in state space.

`worst_spectrum` has the formulas in the frequency domain, and searches for the best lambda. For one lambda the
disturbance is w = Delta G v. Here v is unit white noise, G is the nominal filter, and Delta = (I - T*T / lambda)^-1
stretches the nominal disturbance where the loop T is most sensitive.

A Riccati equation gives the causal factor Phi = (Ac, B U, F, U) of Delta = Phi Phi*. The adjoint Phi* acts first, on
the nominal disturbance n = G v, and runs backwards in time with the *costate* q:

    q(t) = Ac' q(t + 1) + F' n(t),      or in continuous time      -dq/dt = Ac' q + F' n.

So q depends on the future of n. Part of that is known from G's state g, namely Y g, where Y solves the Sylvester
equation

    Y = Ac' Y Ag + F' Cg,               or in continuous time      0 = Ac' Y + Y Ag + F' Cg.

The rest, r = q - Y g, depends on the future of v alone. In discrete time r(t) is q(t + 1) - Y g(t + 1), so that
q(t) = Y g + (Ac' Y Bg + F' Dg) v + Ac' r. With the state s of
the causal part of Delta, w is then a linear function of three groups of signals: [s; g] from the past of v, the present
v, and r from its future. These groups are uncorrelated, and Lyapunov equations give the covariance of each. The cost,
the distance from the nominal and the gradient follow from those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._linalg.arrays import EPS, Array, block_diagonal, magnitude, whitener
from .._linalg.balancing import truncated
from .._linalg.compensated import Double, congruent
from .._linalg.compensated import product as precise_product
from .._linalg.enclosure import Lyapunov
from .._linalg.lyapunov import Gramians, gramians_of, mean_square, solve_sylvester
from .._linalg.realization import Realization, product, system_matrix, total
from .._linalg.riccati import output_cost, solve_riccati


class Stretch:
    """The disturbance for lambda = `price`. Raises LinAlgError unless that exceeds the squared peak gain of T.

    In continuous time white noise must not feed through, and the callers see to that.

    `distance` is its Wasserstein distance from the nominal disturbance, and `excess` the mean of tr(G G* (Delta - I)).
    """

    def __init__(self, T: Realization, discrete: bool, G: Realization, price: float):
        self.price = price
        self._discrete = discrete
        self._G = G
        D = T.D / price**0.5
        if not discrete and G.D.any():  # what is left of D is then rounding
            D = np.zeros_like(D)
        self._T = T._replace(C=T.C / price**0.5, D=D)
        gramians = self._factorise()
        self._split_move(gramians)
        self.distance = self._distance()
        self.excess = self._excess()

    def bound(self, radius: float) -> float:
        """No disturbance within this radius costs more."""
        return float(self.price * (radius**2 + self.excess))

    def transport(self) -> Transport:
        future = Realization(self._closed, self._H, self._v_to_r.T, np.zeros_like(self._G.D.T))
        return Transport(self._G, self._move, future, self._discrete)

    def _factorise(self) -> Gramians:
        """Delta = Phi Phi*, by the Riccati equation of the bounded real lemma (Zhou, Doyle and Glover, chapter 13).

        With its solution X and its gain F, the factor is Phi = (A + B F, B U, F, U). P is the controllability Gramian
        of Phi. The strictly causal part of Delta is then (A + B F, H, F, 0).
        """
        A, B, _, _ = self._T
        equation = output_cost(self._T, maximisers=len(self._G.D))  # for |z|^2 - |w|^2, so its R is negative
        solution = solve_riccati(equation, self._discrete, np.zeros_like(A), persist=False)
        if solution is None:
            raise np.linalg.LinAlgError("lambda is below the peak gain")
        self._X = solution.X
        self._F = solution.F
        self._closed = solution.closed
        self._U = whitener(-solution.R)
        gramians = gramians_of(self._closed, self._discrete, solution.powers)
        self._P = gramians.controllability(B @ self._U)
        ahead = self._closed @ self._P if self._discrete else self._P
        self._H = ahead @ self._F.T + B @ self._U @ self._U.T
        return gramians

    def _split_move(self, gramians: Gramians) -> None:
        """The move (Delta - I) G v is a causal system with the states [s; g], plus H'r. `gramians` are those of Phi."""
        G = self._G
        F = self._F
        H = self._H
        n = len(self._X)
        causal = product(Realization(self._closed, H, F, self._static_part()), G)
        if len(G.A):
            joint = gramians_of(causal.A, self._discrete)
            # The Sylvester equation for Y is the corner of a Lyapunov equation for [s; g].
            coupling = np.zeros_like(causal.A)
            coupling[:n, n:] = F.T @ G.C
            self._Y = joint.solve(coupling + coupling.T)[:n, n:]
        else:
            joint = gramians
            self._Y = np.zeros((n, 0))
        from_g, from_v = self._predicted_costate(self._Y)
        self._move = causal._replace(C=causal.C + np.hstack([0 * F, H.T @ from_g]), D=causal.D + H.T @ from_v)
        self._v_to_r = self._input_of_r(self._Y)
        self._past_cov = joint.controllability(causal.B)  # of [s; g]
        self._future_cov = gramians.observability(self._v_to_r.T)  # of r

    def _static_part(self) -> Array:
        """The part of Delta - I that neither lags nor leads, written so that nothing cancels at a small radius."""
        _, B, _, D = self._T
        UU = self._U @ self._U.T
        if self._discrete:
            return UU @ (D.T @ D + B.T @ self._X @ B) + self._F @ self._P @ self._F.T
        return UU @ (D.T @ D)

    def _predicted_costate(self, Y: Array) -> tuple[Array, Array]:
        """What g and v tell of the next q, or in continuous time of the present q."""
        A, B, _, _ = self._G
        if self._discrete:
            return Y @ A, Y @ B
        return Y, np.zeros((len(Y), B.shape[1]))

    def _input_of_r(self, Y: Array) -> Array:
        """The matrix by which v drives r, backwards in time."""
        _, B, _, D = self._G
        if self._discrete:
            return self._closed.T @ Y @ B + self._F.T @ D
        return Y @ B + self._F.T @ D

    def _distance(self) -> float:
        """The RMS of the move."""
        C = self._move.C
        square = float(np.vdot(C, C @ self._past_cov) + np.vdot(self._H, self._future_cov @ self._H))
        if self._discrete:
            square += magnitude(self._move.D) ** 2
        return max(square, 0.0) ** 0.5

    def _excess(self) -> float:
        """|Phi* G|^2 - |G|^2, as the sum of what g, v and r contribute."""
        B = self._T.B
        n = len(B)
        form, of_v = self._excess_terms(self._Y, B.T @ self._X @ B)
        of_g = np.vdot(form, self._past_cov[n:, n:])
        of_r = np.vdot(self._v_to_r, self._P @ self._v_to_r)
        return float(of_g + of_v + of_r)

    def _excess_terms(self, Y: Array, BXB: Array) -> tuple[Array, float]:
        """The quadratic form in g that enters the excess, and the contribution of v."""
        _, B, _, D = self._T
        G = self._G
        UU = self._U @ self._U.T
        from_g = B.T @ self._predicted_costate(Y)[0]
        from_v = B.T @ Y @ G.B
        weight = D.T @ D + BXB if self._discrete else D.T @ D
        form = G.C.T @ UU @ (weight @ G.C + 2 * from_g) + from_g.T @ UU @ from_g
        of_v = np.vdot(G.D, UU @ ((D.T @ D + BXB) @ G.D + 2 * from_v))
        if self._discrete:
            of_v += np.vdot(from_v, UU @ from_v)
        return form, float(of_v)

    def gradient(self) -> Array:
        """Of the cost, for the matrix [[A, B], [C, D]] of the loop: twice the mean of [p; z] [x; w]'."""
        n = len(self._X)
        outputs, inputs, cov = self._signals()
        moments = outputs @ cov @ inputs.T
        if not self._discrete and self._G.D.any():
            with_x, with_q = self._white_moments()
            moments[:n, n:] += self._X @ with_x + with_q
            moments[n:, n:] = 0  # D must stay zero
        moments[n:] /= self.price**0.5
        return 2 * self.price * moments

    def _signals(self) -> tuple[Array, Array, Array]:
        """[p; z] and [x; w] as linear maps from [s; g; v; r], and the covariance of that.

        The loop's state x is that of Phi, which Phi* drives. The Lyapunov equation of P splits it into x = s + P q. Its
        adjoint p is X x + q, by the Riccati equation, and in discrete time is taken one step later.
        In continuous time w lacks its white part.
        """
        A, B, C, D = self._T
        G = self._G
        X = self._X
        I = np.eye(len(A))
        later_q = np.hstack([0 * I, *self._predicted_costate(self._Y), I])
        if self._discrete:
            q = np.hstack([0 * I, self._Y, self._v_to_r, self._closed.T])
            v_to_w = self._move.D + G.D
            to_outputs = Realization(X @ A, X @ B, C, D)
        else:
            q = later_q
            v_to_w = np.zeros_like(G.D)
            to_outputs = Realization(X, 0 * B, C, D)
        x = np.eye(*q.shape) + self._P @ q
        w = np.hstack([self._move.C + np.hstack([0 * self._F, G.C]), v_to_w, self._H.T])
        inputs = np.vstack([x, w])
        outputs = system_matrix(to_outputs) @ inputs
        outputs[: len(A)] += later_q
        return outputs, inputs, block_diagonal(self._past_cov, np.eye(G.D.shape[1]), self._future_cov)

    def _white_moments(self) -> tuple[Array, Array]:
        """In continuous time, the moments of x and of q with the white part Dg v of w.

        A state that v drives through a matrix has half of that matrix as its moment with v, forwards or backwards in
        time. Of the sums, -B Dg Dg' / 2 in the first and F' Dg Dg' / 2 in the second are left out. They cancel in
        p = X x + q, because F = B'X.
        """
        G = self._G
        with_q = self._Y @ G.B @ G.D.T
        return self._H @ G.D @ G.D.T + self._P @ with_q, with_q

    def error(self) -> float:
        """What `bound` may lack, to first order in the residuals. Raises LinAlgError if they cannot be bounded.

        For w = F x + U e, the Riccati equation says that the storage x'X x changes by |w|^2 - |z|^2 - |e|^2. Its
        residual is a quadratic form in (x, e), whose mean under this disturbance is the error.
        """
        A, B, C, D = self._T
        n = len(A)
        # The signals below are maps from (x, e), in twice the precision.
        to_x_and_w = np.block([[np.eye(n), 0 * B], [self._F, self._U]])
        identity = np.eye(len(to_x_and_w))
        x = Double.of(identity[:n])
        e = Double.of(identity[n:])
        w = Double.of(to_x_and_w[n:])
        z = precise_product(np.hstack([C, D]), to_x_and_w)
        next_x = precise_product(np.hstack([A, B]), to_x_and_w)  # in continuous time, the derivative
        X = Double.of(self._X)
        if self._discrete:
            change = next_x.T.times(X).times(next_x).minus(x.T.times(X).times(x))
        else:
            half = x.T.times(X).times(next_x)
            change = half.plus(half.T)
        residual = change.plus(z.T.times(z)).plus(e.T.times(e)).minus(w.T.times(w)).high

        _, inputs, cov = self._signals()
        x_and_e = np.linalg.solve(to_x_and_w, inputs)
        moments = abs(x_and_e @ cov @ x_and_e.T)
        if not self._discrete:
            moments[:n, n:] += 2 * abs(self._white_moments()[0])  # for both corners of the symmetric form
        closed = Double(next_x.high[:, :n], next_x.low[:, :n])
        return float(self.price * (np.vdot(abs(residual), moments) + self._excess_error(closed)))

    def _excess_error(self, closed: Double) -> float:
        """The excess again, from solutions that are refined in twice the precision, and what those may lack."""
        G = self._G
        B = self._T.B
        Y = self._Y
        relative_error_of_Y = 0.0
        if Y.size:
            Y, relative_error_of_Y = solve_sylvester(closed.high.T, G.A, self._F.T @ G.C, self._discrete)
        of_r = Lyapunov(closed.T, self._discrete).gramian(self._input_of_r(Y), (B @ self._U).T)
        form, of_v = self._excess_terms(Y, congruent(Double.of(self._X), B).high)
        parts = [np.trace(of_r.W), of_v]
        error = np.trace(of_r.error)
        if len(G.A):
            g = Lyapunov(Double.of(G.A.T), self._discrete).gramian(np.eye(len(G.A)), G.B.T)
            parts.append(np.vdot(form, g.P))
            error += np.vdot(abs(form), len(G.A) * EPS * abs(g.P) + g.P_error)
        return float(abs(sum(parts) - self.excess) + error + relative_error_of_Y * np.abs(parts).sum())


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
        """Without the states whose Hankel singular value is below this fraction of the largest."""
        past = truncated(self.past, self.discrete, accuracy)
        future = truncated(self.future, self.discrete, accuracy)
        return self._replace(past=past, future=future)

    def at_distance(self, radius: float) -> Transport:
        gain = radius / (self.distance() or radius) * np.eye(len(self.nominal.D))
        return self._replace(past=self.past.before(gain), future=self.future.after(gain))

    def causal(self) -> Realization:
        """A stable filter from unit white noise e to w. `future` must be minimal, as `reduced` leaves it.

        v = Theta e, where the all-pass Theta has the poles and the output map of `future`. Then Theta's state is
        also that of the adjoint, running backwards (Douglas, Shapiro and Shields, 1970).
        """
        present = total(self.past, self.nominal)
        n = len(self.future.A)
        if n == 0:
            return present
        # In these states the observability Gramian is I, so [A; C] only has to be completed to an all-pass.
        R = np.linalg.cholesky(gramians_of(self.future.A, self.discrete).observability(self.future.C)).T
        A, B, C, _ = self.future.transformed(R, np.linalg.inv(R))
        if self.discrete:
            theta_B, theta_D = np.vsplit(scipy.linalg.null_space(np.hstack([A.T, C.T])), [n])
            theta = Realization(A, theta_B, C, theta_D)
            future_C = B.T @ A
            future_D = B.T @ theta_B
        else:
            theta = Realization(A, -C.T, C, np.eye(len(C)))
            future_C = B.T
            future_D = np.zeros(self.nominal.D.shape)
        G = product(present, theta)
        return G._replace(C=G.C + np.pad(future_C, ((0, 0), (len(present.A), 0))), D=G.D + future_D)
