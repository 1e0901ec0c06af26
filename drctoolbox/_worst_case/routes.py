"""One try at the worst case of a stable loop, by either route: a proof, and a disturbance that comes close."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._ambiguity.sources import Group
from .._interface.progress import Progress
from .._linalg.arrays import Array, hermitian
from .._linalg.realization import Realization, central_frequency, to_circle
from .._lmi.analysis import analyse
from .._lmi.solver import LmiReport
from .exchange import worst_lines
from .spectral import is_zero, prove_spectral
from .verify import Proof, prove_correlated, prove_white, proven_peak, unproven

# The gaps to which a source's cost is verified: a fraction of drwcgain's default, and what costs nothing extra.
_CORRELATED_GAP, _SPECTRAL_GAP = 2e-5, 1e-7


class Analysis(NamedTuple):
    proof: Proof
    lower: float
    cov: Array
    frequencies: Array | None = None
    powers: Array | None = None
    lmi: LmiReport | None = None


def white_analysis(
    T: Realization,
    discrete: bool,
    ambiguity: AmbiguitySet,
    tol: float,
    progress: Progress,
    solver: str | None,
    floor: float,
) -> Analysis:
    """The Lyapunov equation gives the exact weight. The LMI route takes its disturbance from the LMI's weight."""
    proof = prove_white(T, discrete, ambiguity.ball)
    W, report = proof.multiplier.W, None
    if proof.cost == np.inf:
        raise np.linalg.LinAlgError("the loop is too close to instability")
    if solver and proof.cost:
        rough = W + 0.01 * proof.cost * ambiguity.margin(ambiguity.neutral)
        (W, _), report = analyse(T, discrete, ambiguity, True, rough, solver, floor)
    factor = ambiguity.ball.support(W).factor
    lower = float(np.vdot(factor, proof.multiplier.W @ factor)) - 2 * proof.doubt
    progress.cost_bounds(lower, proof.cost)
    return Analysis(proof, lower, factor @ factor.T, lmi=report)


def proven_near(
    T: Realization, discrete: bool, ambiguity: AmbiguitySet, multiplier: Multiplier, tol: float, first: float = 0.2
) -> Proof:
    """Scaling cannot mend a violation where the weight is nearly singular, so margins are added until it can."""
    cost, margin, proofs = abs(ambiguity.cost(multiplier)), ambiguity.margin(multiplier), []
    for share in (first * tol, 0.6 * tol, 3 * tol, 30 * tol, 1.0):
        proofs.append(prove_correlated(T, discrete, ambiguity, multiplier.raised(share * cost * margin)))
        if proofs[-1].cost <= cost * (1 + 2 * share + tol / 10):
            break
    best = min(proofs, key=lambda proof: proof.cost)
    if best.cost == np.inf:
        raise np.linalg.LinAlgError("the multiplier cannot be verified")
    return best


def correlated_analysis(
    T: Realization,
    discrete: bool,
    ambiguity: AmbiguitySet,
    tol: float,
    progress: Progress,
    solver: str | None,
    floor: float,
) -> Analysis:
    """The LMI route takes its upper bound from the LMI's multiplier, and finds the disturbance from there."""
    a = 1.0 if discrete else central_frequency(T.A)
    image, solved, report = T if discrete else to_circle(T, a), None, None
    if solver:
        peak = proven_peak(image.after(ambiguity.spread), True)
        if peak:
            rough = worst_lines(image, AmbiguitySet(ambiguity.ball), 0.3, Progress(False))[1].W
            solved, report = analyse(image, True, ambiguity, False, rough, solver, floor)
    if solved:
        proof = proven_near(T, discrete, ambiguity, solved, tol)
        lines = worst_lines(image, ambiguity, tol / 2, progress, proof.multiplier)[0]
    else:
        lines, multiplier = worst_lines(image, ambiguity, tol, progress)
        proof = proven_near(T, discrete, ambiguity, multiplier, tol, 0.0)
    sizes = np.trace(ambiguity.neutral.W @ lines.powers, axis1=1, axis2=2).real
    order = [k for k in np.argsort(lines.frequencies) if sizes[k] > 1e-14 * sizes.max()] or [0]
    w, powers = lines.frequencies[order], lines.powers[order]
    # A peak at infinite frequency is approached to within rounding.
    w = w if discrete else np.minimum(a * np.tan(w / 2), 1e12 * a)
    return Analysis(proof, lines.cost, hermitian(powers.sum(axis=0).real), w, powers, report)


def prove_group(T: Realization, discrete: bool, group: Group) -> Proof:
    """The cost of one source on its own columns of the loop. Raises LinAlgError."""
    if group.kind == "independent" or (group.kind == "spectral" and is_zero(T)):
        return prove_white(T, discrete, group.set.ball)
    if group.kind == "spectral":
        return prove_spectral(T, discrete, group.set.ball, _SPECTRAL_GAP)[0]
    if proven_peak(T, discrete) == np.inf:
        return unproven(group.set.size)
    return correlated_analysis(T, discrete, group.set, _CORRELATED_GAP, Progress(False), None, 0.0).proof
