"""The covariance in the ball that makes the LQG cost largest. Its LQG controller is the robust optimum.

The LQG cost is concave in the covariance, and its gradient is the weight W for which that loop costs tr(W cov).
So every covariance tried gives a lower bound, its LQG cost, and an upper bound, the worst case of its loop.

A ball is the set of M M' with |M - cov^0.5| <= radius, and the maximum lies on its surface. The search moves the
factor M on that surface. It first takes a few best responses, each the worst covariance for the last loop, and
extrapolates them by Anderson's method. Where these converge slowly, L-BFGS takes over. The search ends when the bounds
meet within tol, and after `_MAX_DESIGNS` of L-BFGS at the latest.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...._ambiguity.ball import Ball, aligned_roots
from ...._ambiguity.sets import AmbiguitySet
from ...._interface.progress import Progress
from ...._linalg.arrays import Array, block_diagonal, magnitude, psd_root
from ...._linalg.lqg import LoopDesign, Lqg
from ...._linalg.plant import Plant

# Best responses need no more steps than this, unless the radius dwarfs cov.
_MAX_RESPONSES = 8
# They are given up once a step leaves more than this fraction of the gap.
_SLOW_CONVERGENCE = 0.5
# Anderson's method combines so many of the last responses.
_ANDERSON_MEMORY = 3
# Its least-squares problem ignores singular values this far below the largest.
_ANDERSON_RANK = 1e-8
_MAX_DESIGNS = 300
_LBFGS_MEMORY = 30
# L-BFGS starts with this multiple of I added, since the gradient vanishes in the kernel of a singular factor.
_OFF_SINGULAR = 0.01
# Above every value of the negated cost, so that the line search steps back. scipy's would stop at inf.
_STEP_BACK = np.finfo(float).tiny

# The rows and columns of one source.
_Block = tuple[Array, ...]


class _Converged(Exception):
    """Ends the search, even from within scipy's minimiser."""


class Designer(Protocol):
    """It gives the best loop for the covariance factor factor'."""

    plant: Plant

    def design(self, factor: Array) -> LoopDesign: ...


class CovarianceSearch:
    """The plant's first inputs are the normalised w. Regularisation's inputs follow, and have unit variance."""

    def __init__(self, designer: Designer, ambiguity: AmbiguitySet, tol: float, progress: Progress):
        self._designer = designer
        self._tol = tol
        self._progress = progress
        self._ball = ball = ambiguity.ball
        self._normaliser = ambiguity.normaliser
        self._added_inputs = np.eye(designer.plant.B1.shape[1] - ball.size)
        self._blocks = [(np.ix_(columns, columns), part) for columns, part in ball.parts]
        self._root = self._blockwise(lambda block, part: psd_root(part.cov))
        # The highest LQG cost so far, with its design and the factor of its covariance.
        self.lower = 0.0
        self._worst: LoopDesign
        self.worst_factor: Array
        # The least worst-case cost so far, likewise.
        self.upper = np.inf
        self.best: LoopDesign
        self.best_factor: Array

    def run(self) -> None:
        """Raises LinAlgError if not even the first design succeeds."""
        I = np.eye(self._ball.size)
        move = self.on_surface(I) - self._root
        _, W = self.visit(self._root + move)
        with contextlib.suppress(_Converged):
            with contextlib.suppress(np.linalg.LinAlgError):
                self._iterate_best_responses(move, W)
            self._stop_if_converged()
            self._maximise(self._unit(self.worst_factor - self._root) + _OFF_SINGULAR * I)

    def visit(self, factor: Array) -> tuple[float, Array]:
        """Update the bounds with the covariance factor factor'. Returns its LQG cost, and the gradient W of that."""
        m = self._ball.size
        design = self._designer.design(self._of_all_inputs(factor))
        W = self._normaliser.T @ design.W[:m, :m] @ self._normaliser
        of_added_inputs = float(np.trace(design.W[m:, m:]))
        cost = float(np.vdot(factor, W @ factor)) + of_added_inputs
        upper = self._ball.support(W).value + of_added_inputs
        if not np.isfinite(upper):
            raise np.linalg.LinAlgError("the cost overflows")
        is_first = self.upper == np.inf
        if cost >= self.lower or is_first:
            self.lower = max(cost, 0.0)  # rounding can make a cost of zero negative
            self._worst = design
            self.worst_factor = factor
        if upper < self.upper:
            self.upper = upper
            self.best = design
            self.best_factor = factor
        self._progress.cost_bounds(self.lower, self.upper)
        return cost, W

    def regularisation(self, nz: int) -> float:
        """What regularisation adds to the lower bound: its own inputs, and the outputs after the first nz."""
        lqg = self._designer
        if not isinstance(lqg, Lqg) or len(lqg.plant.C1) == nz:
            return 0.0
        m = self._ball.size
        variances = lqg.output_variances(self._worst, self._of_all_inputs(self.worst_factor))
        return float(np.trace(self._worst.W[m:, m:]) + variances[nz:].sum())

    def on_surface(self, move: Array) -> Array:
        """The factor on the surface of each source's ball that lies in this direction from the centre."""
        unit = self._unit(move)
        return self._root + self._blockwise(lambda block, part: part.radius * unit[block])

    def _iterate_best_responses(self, move: Array, W: Array) -> None:
        """A move is a factor minus the centre. `W` is the weight of the loop that is best for the first `move`."""
        history: list[tuple[Array, Array]] = []  # each response, and its difference from the move that it answers
        for _ in range(_MAX_RESPONSES):
            self._stop_if_converged()
            gap_before = self.upper - self.lower
            worst = self._ball.support(W).factor
            response = self._nearest_factor(worst @ worst.T) - self._root
            residual = (response - move).ravel()
            history = [*history, (response.ravel(), residual)][-_ANDERSON_MEMORY:]

            differences: Array = np.diff(np.array(history), axis=0)
            of_responses, of_residuals = differences[:, 0], differences[:, 1]
            coefficients = np.linalg.lstsq(of_residuals.T, residual, rcond=_ANDERSON_RANK)[0]
            extrapolated = response - (coefficients @ of_responses).reshape(response.shape)

            move = self.on_surface(extrapolated) - self._root
            _, W = self.visit(self._root + move)
            if len(history) > 1 and self.upper - self.lower > _SLOW_CONVERGENCE * gap_before:
                return

    def _maximise(self, start: Array) -> None:
        """Run L-BFGS on the direction of the move, whose length does not matter."""
        from scipy.optimize import minimize

        scale = self.lower or 1.0

        def negated_cost(flat: Array) -> tuple[float, Array]:
            move = flat.reshape(start.shape)
            factor = self.on_surface(move)
            try:
                cost, W = self.visit(factor)
            except np.linalg.LinAlgError:  # too singular a covariance
                return _STEP_BACK, 0 * flat
            self._stop_if_converged()

            def along_surface(block: _Block, part: Ball) -> Array:
                own = move[block]
                gradient = 2 * part.radius * (W @ factor)[block]
                length = magnitude(own) or 1.0
                return (gradient - own * np.vdot(own, gradient) / length**2) / length

            return -cost / scale, -self._blockwise(along_surface).ravel() / scale

        # The gap decides when to stop, so scipy's own criteria are turned off.
        options = {"maxfun": _MAX_DESIGNS, "maxcor": _LBFGS_MEMORY, "ftol": 0, "gtol": 0}
        minimize(negated_cost, start.ravel(), jac=True, method="L-BFGS-B", options=options)

    def _stop_if_converged(self) -> None:
        if self.upper - self.lower <= self._tol * self.upper or self._ball.radius == 0:
            raise _Converged

    def _of_all_inputs(self, factor: Array) -> Array:
        """The factor of the covariance of the plant's inputs, from that of the user's w."""
        return block_diagonal(self._normaliser @ factor, self._added_inputs)

    def _nearest_factor(self, cov: Array) -> Array:
        """Of all factors of this covariance, the one nearest to the centre."""
        return self._blockwise(lambda block, part: aligned_roots(part.cov, cov[block])[1])

    def _unit(self, move: Array) -> Array:
        return self._blockwise(lambda block, _: move[block] / (magnitude(move[block]) or 1.0))

    def _blockwise(self, function: Callable[[_Block, Ball], Array]) -> Array:
        """The matrix with one diagonal block for each source."""
        whole = np.zeros(self._ball.cov.shape)
        for block, part in self._blocks:
            whole[block] = function(block, part)
        return whole
