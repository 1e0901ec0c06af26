"""What every synthesis returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._analysis.poles import damp
from ..._interface.display import Report, fields_of, number_text, prints_its_report, readable
from ..._interface.errors import warn
from ..._interface.misuse import not_a_matrix
from ..._interface.progress import relative_gap
from ..._linalg.arrays import Array
from ..._linalg.fidelity import corners
from ..._models.labels import Labels, unnamed
from ..._models.lti import StateSpace
from ..._worst_case.certificate import Evidence, Provenance
from .coloured.cost import DEFAULT_TOL
from .margin import MarginAtControls
from .pipeline import Outcome
from .problem import Problem

# Beyond this spread the Riccati equations have lost about half their digits.
_STIFF_DECADES = 6


@readable("Units that the design used inside", states="of the states", controls="of u", measurements="of y")
class Scaling(NamedTuple):
    """The units that were used inside: each signal is this factor times its scaled counterpart."""

    states: Array
    controls: Array
    measurements: Array


class _SynthesisFields(NamedTuple):
    cost: float
    lower_bound: float
    gap: float
    multiplier: Array
    autocorr_multipliers: Array
    method: str
    solver: str | None
    iterations: int
    regularization: float
    scaling: Scaling
    limits: dict[int | str, float]


@prints_its_report
class SynthesisInfo(MarginAtControls, Evidence, _SynthesisFields):
    _comparison: Callable[[], list[str]] | None = None  # with LQG, which is worked out only for printing

    def _replace(self, **changes: object) -> SynthesisInfo:
        info = super()._replace(**changes)
        info._feedback = self._feedback
        return info

    def _remarks(self) -> list[str]:
        comparison = self._comparison() if self._comparison else []
        return super()._remarks() + comparison + self._remarks_on_margin()

    def _report(self) -> Report:
        return self._details("Details of the design", "gam", "no controller has a lower cost")

    def _report_of_design(self, fields: list[list[str]]) -> Report:
        """The printed form of a design, whose other `fields` come before gam."""
        if self._provenance.is_norm:
            title, meaning = "H-infinity design", "H-infinity norm"
        elif self._provenance.is_h2:
            title, meaning = "H2 design", "H2 norm"
        else:
            title, meaning = "Distributionally robust H2 design", "worst RMS of z"
        remarks = self._remarks()
        if self.lower_bound > 0:
            rivals = "controller that meets the demands" if self.limits or self._provenance.demands else "controller"
            remarks.insert(0, f"No {rivals} achieves a gam below {number_text(self.lower_bound**0.5)}.")
        return Report(title, [*fields, ["gam", meaning, number_text(self.cost**0.5)]], remarks)


@not_a_matrix("K = hinfsyn(...).K")
@prints_its_report
class Synthesis(NamedTuple):
    K: StateSpace
    CL: StateSpace  # of an uncertain plant it is uncertain, and of a list of plants a list
    gam: float
    info: SynthesisInfo

    def _report(self) -> Report:
        report = self.info._report_of_design(fields_of(self, K="controller", CL="closed loop"))
        # The fastest pole decides whether K can be implemented.
        frequencies = damp(self.K).wn
        fastest = frequencies[np.isfinite(frequencies)].max(initial=0)
        if not fastest:
            return report
        return report._replace(remarks=[*report.remarks, f"The fastest pole of K is at {fastest:.3g} rad/s."])


def controlled_part(problem: Problem) -> StateSpace:
    """The part of the plant from u to y."""
    G = problem.model._matrices.select(slice(problem.nz, None), slice(problem.nw, None))
    return StateSpace(G, unnamed(problem.model.Ts, G.D.shape))


def package_result(problem: Problem, outcome: Outcome) -> Synthesis:
    """The result as the user gets it, with the names of the plant's signals."""
    P, nw, nz = problem.model, problem.nw, problem.nz
    design = outcome.design
    conditioned = outcome.plant.conditioned
    objective = outcome.plant.given_objective
    K = StateSpace(design.K, Labels(P.Ts, P.OutputName[nz:], P.InputName[nw:]))
    CL = StateSpace(design.loop, Labels(P.Ts, P.InputName[:nw], P.OutputName[:nz]), P.StateName + K.StateName)
    cost = max(design.proof.cost, 0.0)
    costs = tuple(part.cost for part in design.proof.parts)
    info = SynthesisInfo.of(
        Provenance(CL, objective.ambiguity, objective.white, costs, outcome.lmi, is_norm=objective.is_norm),
        cost,
        float(outcome.lower),
        float(relative_gap(outcome.lower, cost)),
        *design.proof.multiplier,
        design.method,
        design.solver,
        outcome.iterations,
        design.epsilon,
        Scaling(conditioned.states, conditioned.u_unit, np.ravel(conditioned.y_unit)),
        {},
    )
    return Synthesis(K, CL, cost**0.5, info._with_feedback(K, [controlled_part(problem)]))


def warn_of_repair(outcome: Outcome) -> None:
    if outcome.repaired and outcome.lmi:
        warn(
            f"K is from Riccati equations, since the LMIs gave no controller as good: {outcome.repaired} ended at "
            f"gam = {max(outcome.lmi.value, 0) ** 0.5:.7g} ({outcome.lmi.status}). "
            'Pass method="riccati", or try another solver'
        )


def warn_of_gap(info: SynthesisInfo, gap: float, tol: float, cause: str) -> None:
    """Warn that the design may not be optimal. `gap` is in the terms of the user's `tol`."""
    limit = f"no controller beats {info.lower_bound**0.5:.7g}" if info.lower_bound else "no lower bound was proven"
    warn(
        f"K is verified to achieve gam = {info.cost**0.5:.7g}, and {limit}: a gap of {gap:.1e}, above tol = {tol:g}. "
        f"So K may not be optimal. {cause}"
    )


def cause_of_gap(outcome: Outcome, discrete: bool) -> str:
    """The likeliest reason why the gap has stayed open, as a sentence for the user."""
    if outcome.design.proof.parts and outcome.lower:
        more = (
            "A tol below 0.01 gives K more states." if outcome.plant.tol >= DEFAULT_TOL else "More states gain little."
        )
        return f"The optimum for these disturbances has no finite order, so K only approximates it. {more}"
    if defects := outcome.plant.regulariser.defects:
        return (
            f"The plant is singular ({'; '.join(defects)}), so the optimum may not be attained. "
            "Add the missing noise or cost to P."
        )
    if outcome.lmi and outcome.lmi.own_controller and outcome.lower:
        return f'K is {outcome.design.solver}\'s own controller; method="riccati" may come closer.'
    rates = abs(corners(np.linalg.eigvals(outcome.design.loop.A), discrete))
    decades = np.log10(rates.max() / rates.min()) if len(rates) else 0
    if decades > _STIFF_DECADES:
        return (
            f"The loop's poles span {decades:.0f} decades, so rounding limits the search. "
            "Move the slowest and the fastest poles of P and its weights closer to the others."
        )
    return (
        "The search reached its limit of steps, or of accuracy, on this plant. If the gap is small enough, raise tol."
    )
