"""The worst case of a given loop, over the disturbances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._ambiguity.sets import AmbiguitySet
from .._analysis.poles import isstable
from .._blocks.uncertain import Value
from .._interface.display import Report, fields_of, number_text, prints_its_report, readable
from .._interface.errors import warn
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array, psd_root
from .._linalg.realization import stacked, static
from .._models.labels import described
from .._models.lti import StateSpace
from .certificate import Evidence, Provenance
from .disturbance import Disturbance, ShapedDisturbance
from .kinds.kind import Finding
from .options import Options
from .sources import Group, Sources, groups_of
from .verify import summed, unproven

# A feedthrough below this fraction of the largest comes from rotating onto the range of a singular cov.
_ROUNDING = 1e-14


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
    """Each source is analysed on its own columns of the loop. The sources are uncorrelated, so their costs add up."""
    if loop.Ts == 0 and len(loop.A) == 0:  # a static gain joins any time base, and has a finite cost in a discrete one
        loop = loop._relabelled(loop._labels._replace(Ts=full.Ts if isinstance(full, Sources) else -1.0))
    groups = groups_of(full, white)
    for group in groups:
        if not group.is_in_paper:
            options.refuse_lmis(f"the {group.kind.name} set")
    if not isstable(loop) or any(_warn_of_feedthrough(loop, group) for group in groups):
        return infinite(full)
    if isinstance(full, Sources):
        findings = [group.kind.analyse(loop[:, group.columns], group.set, options, progress) for group in groups]
        found = _sum_of_sources(loop, full, groups, findings)
        costs = tuple(finding.proof.cost for finding in findings)
        provenance = Provenance(loop, full, full.white, costs, found.lmi)
    else:
        found = groups[0].kind.analyse(loop, full, options, progress)
        provenance = Provenance(loop, full, white, lmi=found.lmi)
    cost = found.proof.cost
    W, mu = found.proof.multiplier
    method = "lmi" if found.solver else "riccati"
    gap = relative_gap(found.lower, cost)
    info = AnalysisInfo.of(provenance, cost, found.lower, gap, W, mu, method, found.solver, progress.iterations)
    return WorstCase(GainBounds(found.lower**0.5, max(cost, 0.0) ** 0.5), found.disturbance, info)


def infinite(full: AmbiguitySet, worst_plant: Mapping[str, Value] | None = None) -> WorstCase:
    provenance = Provenance(ambiguity=full, worst_plant=worst_plant)
    W = unproven(full.size).multiplier.W
    info = AnalysisInfo.of(provenance, np.inf, np.inf, 0.0, W, 0 * full.bounds, "riccati", None, 0)
    return WorstCase(GainBounds(np.inf, np.inf), None, info)


def _warn_of_feedthrough(loop: StateSpace, group: Group) -> bool:
    """Whether this source's white noise reaches z directly, which in continuous time has an infinite cost."""
    if loop.Ts != 0 or not group.is_noise:
        return False
    reach = group.inputs(loop.shape[1]) @ group.set.reach()
    D = loop.D @ reach @ reach.T
    if abs(D).max() <= _ROUNDING * abs(loop.D[:, group.columns]).max():
        return False
    i, j = np.unravel_index(abs(D).argmax(), D.shape)
    source = described(loop.InputName)[j]
    target = described(loop.OutputName)[i]
    warn(
        f"the gain is infinite: white noise on input {source} feeds straight through to output {target}. Add a "
        'low-pass filter to this channel, or use ambiguity="correlated"'
    )
    return True


def _sum_of_sources(
    loop: StateSpace, sources: Sources, groups: Sequence[Group], findings: Sequence[Finding]
) -> Finding:
    inputs = [group.inputs(sources.size) for group in groups]
    reports = [finding.lmi for finding in findings if finding.lmi]
    report = None
    if len(reports) == len(findings):
        report = reports[0]._replace(value=sum(one.value for one in reports))
    return Finding(
        summed([finding.proof for finding in findings], inputs),
        sum(finding.lower for finding in findings),
        _joined(loop, sources, [(J, finding.disturbance) for J, finding in zip(inputs, findings)]),
        findings[0].solver,
        report,
    )


def _joined(loop: StateSpace, sources: Sources, parts: Sequence[tuple[Array, Disturbance]]) -> Disturbance:
    """Uncorrelated disturbances as one. Each comes with the matrix J by which it enters w."""
    nominal = sources.ball.cov
    noises = [(J, part) for J, part in parts if part.filter or part.powers is None]
    frequencies, powers = _all_sinusoids(parts)
    is_coloured = any(part.filter for _, part in parts)
    is_mixed = bool(noises) and frequencies is not None
    if not (is_coloured or is_mixed):
        cov = np.sum([J @ part.cov @ J.T for J, part in parts], axis=0)
        return Disturbance(loop, nominal, cov, frequencies, powers)
    filters = [part.filter._matrices if part.filter else static(psd_root(part.cov)) for _, part in noises]
    G = stacked(*filters).before(np.hstack([J for J, _ in noises]))
    whole = ShapedDisturbance(loop, nominal, G, frequencies, powers)
    whole._nominal_filter = sources.nominal_filter()
    return whole


def _all_sinusoids(parts: Sequence[tuple[Array, Disturbance]]) -> tuple[Array, Array] | tuple[None, None]:
    """Their frequencies, and their powers in all of w."""
    frequencies = [part.frequencies for _, part in parts if part.frequencies is not None]
    powers = [J @ part.powers @ J.T for J, part in parts if part.powers is not None]
    if not frequencies:
        return None, None
    return np.concatenate(frequencies), np.concatenate(powers)
