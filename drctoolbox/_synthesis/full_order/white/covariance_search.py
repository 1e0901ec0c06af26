"""The covariance in the ball that makes the LQG cost largest. Its LQG controller is the robust optimum."""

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

_MAX_DESIGNS = 300
# Above every value of the negated cost, so that the line search steps back. scipy's would stop at inf.
_STEP_BACK = np.finfo(float).tiny
# The rows and columns of one source.
_Block = tuple[Array, ...]


class _Converged(Exception):
    pass


class Designer(Protocol):
    """It gives the best loop for the covariance factor factor'."""

    plant: Plant

    def design(self, factor: Array) -> LoopDesign: ...


class CovarianceSearch:
    """Every covariance tried gives a lower bound, its LQG cost, and an upper bound, the worst case of that loop.

    The plant's first inputs are the normalised w; regularisation's inputs follow and have unit variance.
    """

    def __init__(self, designer: Designer, ambiguity: AmbiguitySet, tol: float, progress: Progress):
        ball = ambiguity.ball
        self._designer, self._ball, self._tol, self._progress = designer, ball, tol, progress
        self._inverse, self._extra = ambiguity.normaliser, np.eye(designer.plant.B1.shape[1] - ball.size)
        self._blocks = [(np.ix_(columns, columns), part) for columns, part in ball.parts]
        self._root = self._blockwise(lambda block, part: psd_root(part.cov))
        self.lower, self.upper = 0.0, np.inf
        self.best: LoopDesign
        self.worst: tuple[LoopDesign, Array]

    def visit(self, factor: Array) -> tuple[float, Array]:
        """The LQG cost for the covariance factor factor', and its gradient W."""
        design, m = self._designer.design(block_diagonal(self._inverse @ factor, self._extra)), self._ball.size
        W, extra = self._inverse.T @ design.W[:m, :m] @ self._inverse, float(np.trace(design.W[m:, m:]))
        cost, upper = float(np.vdot(factor, W @ factor)) + extra, self._ball.support(W).value + extra
        if not np.isfinite(upper):
            raise np.linalg.LinAlgError("the cost overflows")
        if cost >= self.lower or self.upper == np.inf:  # rounding can make a cost of zero negative
            self.lower, self.worst = max(cost, 0.0), (design, factor)
        if upper < self.upper:
            self.upper, self.best, self.best_factor = upper, design, factor
        self._progress.cost_bounds(self.lower, self.upper)
        return cost, W

    def share(self, nz: int) -> float:
        """What regularisation adds to the lower bound: its own inputs, and the outputs after the first nz."""
        (design, factor), lqg, m = self.worst, self._designer, self._ball.size
        if not isinstance(lqg, Lqg) or len(lqg.plant.C1) == nz:
            return 0.0
        outputs = lqg.output_variances(design, block_diagonal(self._inverse @ factor, self._extra))
        return float(np.trace(design.W[m:, m:]) + outputs[nz:].sum())

    def run(self) -> None:
        """Raises LinAlgError if not even the first design succeeds."""
        ball, I = self._ball, np.eye(self._ball.size)
        move = self.on_surface(I) - self._root
        history: list[tuple[Array, Array]] = []
        W = self.visit(self._root + move)[1]
        with contextlib.suppress(_Converged):
            # Best responses, extrapolated by Anderson's method, need a few steps unless the radius dwarfs cov.
            with contextlib.suppress(np.linalg.LinAlgError):
                for _ in range(8):
                    self._stop_if_converged()
                    gap, worst = self.upper - self.lower, ball.support(W).factor
                    response = self._aligned(worst @ worst.T) - self._root
                    history = [*history[-2:], (response.ravel(), (response - move).ravel())]
                    changes: Array = np.diff(np.array(history), axis=0)
                    mix = np.linalg.lstsq(changes[:, 1].T, history[-1][1], rcond=1e-8)[0]
                    move = self.on_surface(response - (mix @ changes[:, 0]).reshape(I.shape)) - self._root
                    W = self.visit(self._root + move)[1]
                    if len(history) > 1 and self.upper - self.lower > 0.5 * gap:
                        break
            self._stop_if_converged()
            self._maximise(self._unit(self.worst[1] - self._root) + 0.01 * I)

    def _blockwise(self, function: Callable[[_Block, Ball], Array]) -> Array:
        whole = np.zeros(self._ball.cov.shape)
        for block, part in self._blocks:
            whole[block] = function(block, part)
        return whole

    def _aligned(self, cov: Array) -> Array:
        return self._blockwise(lambda block, part: aligned_roots(part.cov, cov[block])[1])

    def _unit(self, move: Array) -> Array:
        return self._blockwise(lambda block, _: move[block] / (magnitude(move[block]) or 1.0))

    def on_surface(self, move: Array) -> Array:
        """Each ball is the set of M M' with |M - cov^0.5| <= radius, and the maximum lies on its surface."""
        unit = self._unit(move)
        return self._root + self._blockwise(lambda block, part: part.radius * unit[block])

    def _stop_if_converged(self) -> None:
        if self.upper - self.lower <= self._tol * self.upper or self._ball.radius == 0:
            raise _Converged

    def _maximise(self, move: Array) -> None:
        from scipy.optimize import minimize

        scale = self.lower or 1.0

        def descent(flat: Array) -> tuple[float, Array]:
            factor = self.on_surface(flat.reshape(move.shape))
            try:
                cost, W = self.visit(factor)
            except np.linalg.LinAlgError:  # too singular a covariance
                return _STEP_BACK, 0 * flat
            self._stop_if_converged()

            def along_surface(block: _Block, part: Ball) -> Array:
                own, gradient = flat.reshape(move.shape)[block], 2 * part.radius * (W @ factor)[block]
                length = magnitude(own) or 1.0
                return (gradient - own * np.vdot(own, gradient) / length**2) / length

            return -cost / scale, -self._blockwise(along_surface).ravel() / scale

        options = {"maxfun": _MAX_DESIGNS, "maxcor": 30, "ftol": 0, "gtol": 0}
        minimize(descent, move.ravel(), jac=True, method="L-BFGS-B", options=options)
