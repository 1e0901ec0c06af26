"""The worst case of a given loop, over the disturbances."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._ambiguity.sources import Sources
from .._analysis.poles import isstable
from .._blocks.uncertain import Value
from .._interface.display import Report, fields_of, number_text, prints_its_report, readable
from .._interface.errors import SolverError, warn
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array
from .._lmi.analysis import analysis_size
from .._models.labels import described
from .._models.lti import StateSpace
from .certificate import Evidence, Provenance
from .disturbance import Disturbance
from .options import Options
from .routes import Analysis, correlated_analysis, white_analysis
from .shaped import ShapedDisturbance, joined
from .spectral import is_zero, prove_spectral
from .verify import Proof, lifted, summed, unproven

# How far the Gramian that sets the LMI's coordinates is floored. The next is tried while the gap is open.
_FLOORS = (1e-8, 1e-4, 1e-12)
# More accuracy costs the spectral set one more Riccati equation, so it always gets this much.
_FINE = 1e-6


@readable("Bounds on the worst-case RMS of z", LowerBound="attained by wcu", UpperBound="proven")
class GainBounds(NamedTuple):
    LowerBound: float
    UpperBound: float


class _AnalysisFields(NamedTuple):
    cost: float
    lower_bound: float
    gap: float
    multiplier: Array
    autocorr_multipliers: Array
    method: str
    solver: str | None
    iterations: int


@prints_its_report
class AnalysisInfo(Evidence, _AnalysisFields):
    def _report(self) -> Report:
        return self._details("Details of the analysis", "wcg.UpperBound", "square of wcg.LowerBound")


@prints_its_report
class WorstCase(NamedTuple):
    wcg: GainBounds
    wcu: Disturbance | None
    info: AnalysisInfo

    def _report(self) -> Report:
        fields = [
            ["wcg.LowerBound", "RMS of z under wcu", number_text(self.wcg.LowerBound)],
            ["wcg.UpperBound", "no disturbance gives more", number_text(self.wcg.UpperBound)],
        ]
        fields += fields_of(self, wcu="worst disturbance")
        return Report("Worst case over the disturbances", fields, self.info._remarks())


def worst_case(loop: StateSpace, full: AmbiguitySet, white: bool, options: Options, progress: Progress) -> WorstCase:
    if loop.Ts == 0 and len(loop.A) == 0:  # a static gain joins any time base, and has a finite cost in a discrete one
        loop = loop._relabelled(loop._labels._replace(Ts=full.Ts if isinstance(full, Sources) else -1.0))
    if isinstance(full, Sources):
        return _of_sources(loop, full, options, progress)
    reach, discrete = full.reach(), loop.Ts != 0
    ambiguity, T = full.restricted(reach), loop._matrices.after(reach)
    if not isstable(loop) or (white and not discrete and _warn_of_feedthrough(loop, T.D @ reach.T)):
        return infinite(full)
    results: list[tuple[Analysis, str | None]] = []
    search = white_analysis if white else correlated_analysis
    for solver in options.routes(analysis_size(len(T.A), ambiguity)):
        for floor in _FLOORS if solver else (0.0,):
            try:
                with np.errstate(all="ignore"):
                    results.append((search(T, discrete, ambiguity, options.tol, progress, solver, floor), solver))
            except (SolverError, np.linalg.LinAlgError) as error:
                progress.note(f"failed: {error}")
                reason = str(error)
            if _gap(results) <= options.tol:
                break
        if _gap(results) <= options.tol:
            break
    if not results:
        raise SolverError(
            f"the worst case of CL could not be computed: {reason}" + '; try method="riccati"' * bool(options.solver)
        )
    (best, solver), analysis = (
        min(results, key=lambda r: r[0].proof.cost),
        max((r[0] for r in results), key=lambda f: f.lower),
    )
    proof = lifted(best.proof, loop._matrices, discrete, reach, white, options.tol / 20)
    lower = min(max(analysis.lower, 0.0), proof.cost)
    lines = (
        ()
        if analysis.frequencies is None
        else (analysis.frequencies / loop._time_unit, reach @ analysis.powers @ reach.T)
    )
    report = best.lmi or next((found.lmi for found, _ in results if found.lmi), None)
    solver = solver if best.lmi else None
    gap, method = relative_gap(lower, proof.cost), "lmi" if solver else "riccati"
    provenance = Provenance(loop, full, white, lmi=report)
    return WorstCase(
        GainBounds(lower**0.5, max(proof.cost, 0.0) ** 0.5),
        Disturbance(loop, full.ball.cov, reach @ analysis.cov @ reach.T, *lines),
        AnalysisInfo.of(provenance, proof.cost, lower, gap, *proof.multiplier, method, solver, progress.iterations),
    )


def infinite(full: AmbiguitySet, worst_plant: Mapping[str, Value] | None = None) -> WorstCase:
    fields = np.inf, np.inf, 0.0, unproven(full.size).multiplier.W, 0 * full.bounds, "riccati", None, 0
    info = AnalysisInfo.of(Provenance(ambiguity=full, worst_plant=worst_plant), *fields)
    return WorstCase(GainBounds(np.inf, np.inf), None, info)


def _of_sources(loop: StateSpace, sources: Sources, options: Options, progress: Progress) -> WorstCase:
    """The sum of each source's worst case on its own columns of the loop."""
    groups, found = [group for group in sources.groups if not group.is_silent], []
    if any(group.kind == "spectral" for group in groups):
        options.refuse_lmis("the spectral set")
    for group in groups:
        reach = group.inputs(sources.size) @ group.set.reach()
        if not isstable(loop) or (
            loop.Ts == 0 and group.is_noise and _warn_of_feedthrough(loop, loop.D @ reach @ reach.T)
        ):
            return infinite(sources)
        own = loop[:, group.columns]
        if group.kind == "spectral" and not is_zero(own._matrices):
            found.append(_spectral(own, group.set.ball, options.tol, progress))
        elif F := group.set.ball.filter:  # it does not reach z
            idle = worst_case(own, group.set, False, options, progress)
            found.append(idle._replace(wcu=ShapedDisturbance(own, group.set.ball.cov, F)))
        else:
            found.append(worst_case(own, group.set, group.kind != "correlated", options, progress))
    infos, inputs = [case.info for case in found], [group.inputs(sources.size) for group in groups]
    proof = summed([Proof(info.cost, Multiplier(info.multiplier, info.autocorr_multipliers)) for info in infos], inputs)
    cost, lower = proof.cost, sum(info.lower_bound for info in infos)
    reports = [info.lmi for info in infos if info.lmi]
    report = reports[0]._replace(value=sum(one.value for one in reports)) if len(reports) == len(infos) else None
    provenance = Provenance(loop, sources, sources.white, tuple(info.cost for info in infos), report)
    fields = (
        cost,
        lower,
        relative_gap(lower, cost),
        *proof.multiplier,
        infos[0].method,
        infos[0].solver,
        progress.iterations,
    )
    return WorstCase(
        GainBounds(lower**0.5, cost**0.5),
        joined(loop, sources, [(J, case.wcu) for J, case in zip(inputs, found) if case.wcu]),
        AnalysisInfo.of(provenance, *fields),
    )


def _spectral(loop: StateSpace, ball: Ball, tol: float, progress: Progress) -> WorstCase:
    try:
        with np.errstate(all="ignore"):
            proof, worst = prove_spectral(loop._matrices, loop.Ts != 0, ball, min(tol, _FINE) / 10)
            G, lines = worst.process(loop._matrices, loop.Ts != 0, loop._time_unit)
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the worst case of CL could not be computed: {error}") from None
    lower = max(worst.attained(bool(lines)) - proof.doubt, 0.0)
    progress.cost_bounds(lower, proof.cost)
    info = AnalysisInfo(proof.cost, lower, relative_gap(lower, proof.cost), *proof.multiplier, "riccati", None, 1)
    return WorstCase(GainBounds(lower**0.5, proof.cost**0.5), ShapedDisturbance(loop, ball.cov, G, *lines), info)


def _gap(results: list[tuple[Analysis, str | None]]) -> float:
    lower = max((found.lower for found, _ in results), default=0.0)
    return relative_gap(lower, min((found.proof.cost for found, _ in results), default=np.inf))


def _warn_of_feedthrough(loop: StateSpace, D: Array) -> bool:
    """Entries at the level of rounding come from rotating onto the range of a singular cov."""
    if abs(D).max() <= 1e-14 * abs(loop.D).max():
        return False
    i, j = np.unravel_index(abs(D).argmax(), D.shape)
    source, target = described(loop.InputName)[j], described(loop.OutputName)[i]
    warn(f"the gain is infinite: white noise on input {source} feeds straight through to output {target}")
    return True
