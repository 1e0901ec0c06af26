"""The worst case over the plant and the disturbance together."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy

from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.sources import Group, Sources
from .._blocks.uncertain import Value
from .._interface.display import Named
from .._interface.errors import SolverError, warn
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array, block_diagonal
from .._linalg.enclosure import white_noise_weight
from .._linalg.realization import Realization
from .._mu.covering import Axis
from .._mu.local_search import Perturbation, moved
from .._mu.margins import APART, UncertainLoop, destabilised, on_axis
from .._mu.peaks import gain_perturbation
from .certificate import Provenance
from .envelope import constant_envelope, mean_envelope
from .gain import AnalysisInfo, GainBounds, WorstCase, infinite, worst_case
from .options import Options
from .spectral import is_zero, worst_spectrum
from .verify import Proof, summed

# The search against noise starts at so many corners of the parameters, goes on from the best few, and ends after so
# many evaluations each.
_CORNERS, _SEARCHES, _EVALUATIONS = 32, 2, 250
# How far the logarithm of an all-pass's frequency may move.
_LOG_REACH = 8.0
# The gap to which plants are compared.
_ROUGH = 1e-3


def uncertain_worst_case(
    loop: UncertainLoop, disturbances: AmbiguitySet, white: bool, options: Options, progress: Progress
) -> WorstCase:
    options.refuse_lmis("an uncertain loop")
    if unstable := destabilised(loop):
        return infinite(disturbances, unstable[0])
    whole = Group(np.arange(disturbances.size), "independent" if white else "correlated", disturbances)
    sources = disturbances if isinstance(disturbances, Sources) else Sources([whole])
    reach = sources.reach()
    groups, M = sources.restricted(reach).groups, _with_inputs(loop, loop.M._matrices, reach)
    parts = [_with_inputs(loop, M, group.inputs(reach.shape[1])) for group in groups]

    def analysed(perturbation: Perturbation | None, tol: float) -> WorstCase:
        return worst_case(
            loop.at(loop.values(perturbation)), disturbances, white, Options("riccati", None, tol), Progress(False)
        )

    if (nominal := analysed(None, _ROUGH)).wcu is None:
        return infinite(disturbances, loop.values(None))
    try:
        with np.errstate(all="ignore"):
            peaks = {
                k: constant_envelope(parts[k], loop.Ts, loop.structure, group.set)
                for k, group in enumerate(groups)
                if group.kind == "correlated"
            }
            perturbations = [None, *(perturbation for _, own in peaks.values() for perturbation in own)]
            perturbations += _against_noise(loop, [group for group in groups if group.kind != "correlated"], M, reach)
            costs = [nominal.info.lower_bound]
            for perturbation in perturbations[1:]:
                if (case := analysed(perturbation, _ROUGH)).wcu is None:
                    return infinite(disturbances, loop.values(perturbation))
                costs.append(case.info.lower_bound)
            progress.note(f"worst of {len(perturbations)} plants: {max(costs):.7g}")
            proofs = [
                peaks[k][0]
                if k in peaks
                else mean_envelope(parts[k], loop.Ts, loop.structure, group, max(costs) or 1e-100)
                for k, group in enumerate(groups)
            ]
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the worst case of CL could not be computed: {error}") from None
    perturbation = perturbations[int(np.argmax(costs))]
    proof = summed(proofs, [reach[:, group.columns] for group in groups])
    result = _bounded(analysed(perturbation, options.tol), proof, loop, loop.values(perturbation), sources)
    progress.bounds(result.info.lower_bound, result.info.cost)
    if result.info.gap > max(2 * APART, options.tol):
        warn(
            f"the gain lies between {result.wcg.LowerBound:.4g} and {result.wcg.UpperBound:.4g}. The upper bound lets "
            "each frequency, direction and source have a worst plant of its own, and the search is local"
        )
    return result


def _with_inputs(loop: UncertainLoop, M: Realization, inputs: Array) -> Realization:
    return M.after(block_diagonal(np.eye(loop.structure.m), inputs))


def _bounded(case: WorstCase, proof: Proof, loop: UncertainLoop, plant: Named[Value], sources: Sources) -> WorstCase:
    """One plant's worst case, with the upper bound for all."""
    lower, upper = case.info.lower_bound, max(proof.cost, case.info.lower_bound)
    if upper == np.inf:
        info = infinite(sources, plant).info._replace(lower_bound=lower, gap=1.0)
    else:
        costs = tuple(part.cost for part in proof.parts)
        provenance = Provenance(loop.at(loop.values(None)), sources, sources.white, costs, worst_plant=plant)
        fields = upper, lower, relative_gap(lower, upper), *proof.multiplier, "scalings", None, case.info.iterations
        info = AnalysisInfo.of(provenance, *fields)
    return WorstCase(GainBounds(lower**0.5, upper**0.5), case.wcu, info)


def _against_noise(loop: UncertainLoop, groups: list[Group], M: Realization, reach: Array) -> list[Perturbation]:
    """Plants that are bad for the white and spectral sources. A dynamic block is a first-order all-pass."""
    if not groups:
        return []
    structure, discrete = loop.structure, loop.Ts != 0
    spread = np.hstack([group.inputs(reach.shape[1]) @ group.set.spread for group in groups])
    axis = Axis(on_axis(_with_inputs(loop, M, spread), loop.Ts))
    start, inner = gain_perturbation(axis, structure), axis.grid()[1:-1]
    start = start._replace(frequency=float(np.clip(start.frequency, inner[0], inner[-1])))

    def cost(x: Array) -> float:
        """Infinite where the plant is not stable."""
        try:
            T = loop.at(loop.values(moved(structure, start, x)))._matrices.after(reach)
            return sum(_noise_cost(T.select(inputs=group.columns), discrete, group) for group in groups)
        except np.linalg.LinAlgError:
            return np.inf

    reals = np.array([part.real for part in structure.parts])
    peak = np.append([block.real.flat[0] for block in start.blocks] * reals, 0)
    points = sorted([peak, 0 * peak, *_corners(reals)], key=cost)[-_SEARCHES:]
    return [start, *(moved(structure, start, _local_maximum(cost, x, reals)) for x in points)]


def _corners(reals: Array) -> Array:
    """Each real block at an end of its range, and each other turned by a right angle; all of them, or some."""
    count = len(reals)
    every = 2**count <= _CORNERS
    signs = (
        list(product((-1, 1), repeat=count)) if every else np.random.default_rng(0).choice([-1, 1], (_CORNERS, count))
    )
    return np.pad(np.where(reals, 1, np.pi / 2) * signs, ((0, 0), (0, 1)))


def _local_maximum(cost: Callable[[Array], float], x: Array, reals: Array) -> Array:
    """By L-BFGS on the reciprocal, which is finite at an unstable plant too."""
    if not 0 < (unit := cost(x)) < np.inf:
        return x
    bounds = [(-1, 1) if real else (-2 * np.pi, 2 * np.pi) for real in reals] + [(-_LOG_REACH, _LOG_REACH)]
    options = {"maxfun": _EVALUATIONS, "eps": 1e-5}
    return scipy.optimize.minimize(
        lambda x: unit / np.float64(cost(x)), x, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def _noise_cost(T: Realization, discrete: bool, group: Group) -> float:
    if group.kind == "spectral" and not is_zero(T):
        return worst_spectrum(T, discrete, group.set.ball, 1e-4).cost
    return group.set.ball.support(white_noise_weight(T, discrete)).value
