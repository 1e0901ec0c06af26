"""What the paper's two sets have in common: each can be analysed by Riccati equations and by LMIs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._ambiguity.sets import AmbiguitySet
from ..._interface.errors import SolverError
from ..._interface.progress import Progress, relative_gap
from ..._linalg.arrays import Array
from ..._linalg.realization import Realization
from ..._lmi.analysis import analysis_size
from ..._lmi.solver import LmiReport, Size
from ..._models.lti import StateSpace
from ..disturbance import Disturbance
from ..options import Options
from ..verify import Proof, lifted
from .kind import Finding, SetKind

# How far the Gramian that sets the LMI's coordinates is floored. The next is tried while the gap is open.
_GRAMIAN_FLOORS = (1e-8, 1e-4, 1e-12)


class Route(NamedTuple):
    """Without a solver it is the Riccati route."""

    solver: str | None = None
    floor: float = 0.0


class Analysis(NamedTuple):
    """What one route finds: a proof, and a disturbance that comes close to it."""

    proof: Proof
    lower: float
    cov: Array
    frequencies: Array | None = None  # with the powers, if the disturbance is made of sinusoids
    powers: Array | None = None
    lmi: LmiReport | None = None


class PaperKind(SetKind):
    is_white = False

    def by_route(
        self, T: Realization, discrete: bool, ambiguity: AmbiguitySet, tol: float, progress: Progress, route: Route
    ) -> Analysis:
        """Raises LinAlgError or SolverError."""
        raise NotImplementedError

    def analyse(self, loop: StateSpace, ambiguity: AmbiguitySet, options: Options, progress: Progress) -> Finding:
        """The lowest proof and the worst disturbance of all the routes tried, in the directions that w can take."""
        discrete = loop.Ts != 0
        reach = ambiguity.reach()
        tried = self._try_routes(loop._matrices.after(reach), discrete, ambiguity.restricted(reach), options, progress)

        route, best = min(tried, key=lambda pair: pair[1].proof.cost)
        proof = lifted(best.proof, loop._matrices, discrete, reach, self.is_white, options.tol / 20)
        report = best.lmi or next((analysis.lmi for _, analysis in tried if analysis.lmi), None)

        worst = max((analysis for _, analysis in tried), key=lambda analysis: analysis.lower)
        lower = min(max(worst.lower, 0.0), proof.cost)
        cov = reach @ worst.cov @ reach.T
        if worst.frequencies is None:
            disturbance = Disturbance(loop, ambiguity.ball.cov, cov)
        else:
            frequencies = worst.frequencies / loop._time_unit
            disturbance = Disturbance(loop, ambiguity.ball.cov, cov, frequencies, reach @ worst.powers @ reach.T)
        return Finding(proof, lower, disturbance, route.solver if best.lmi else None, report)

    def _try_routes(
        self, T: Realization, discrete: bool, ambiguity: AmbiguitySet, options: Options, progress: Progress
    ) -> list[tuple[Route, Analysis]]:
        """One after the other, until their bounds together are within the tolerance."""
        tried = []
        for route in _routes(options, analysis_size(len(T.A), ambiguity)):
            try:
                with np.errstate(all="ignore"):
                    tried.append((route, self.by_route(T, discrete, ambiguity, options.tol, progress, route)))
            except (SolverError, np.linalg.LinAlgError) as error:
                progress.note(f"failed: {error}")
                reason = str(error)
                continue
            lower = max(analysis.lower for _, analysis in tried)
            upper = min(analysis.proof.cost for _, analysis in tried)
            if relative_gap(lower, upper) <= options.tol:
                break
        if not tried:
            advice = '; try method="riccati"' if options.solver else ""
            raise SolverError(f"the worst case of CL could not be computed: {reason}{advice}")
        return tried


def _routes(options: Options, size: Size) -> Iterator[Route]:
    for solver in options.routes(size):
        if solver is None:
            yield Route()
        else:
            yield from (Route(solver, floor) for floor in _GRAMIAN_FLOORS)
