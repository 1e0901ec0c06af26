"""The worst case over the plant and the disturbance together."""

from __future__ import annotations

import contextlib
from itertools import product

import numpy as np
import scipy

from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.sources import Group, Sources
from .._errors import SolverError, warn
from .._linalg.arrays import Array, block_diagonal
from .._linalg.enclosure import white_noise_weight
from .._linalg.realization import Realization
from .._models.generalized.uncertain import Value
from .._models.guests import Named
from .._mu.climbing import Attack, moved
from .._mu.covering import Axis
from .._mu.margins import APART, UncertainLoop, destabilised, on_axis
from .._mu.peaks import gain_attack
from .._progress import Progress, relative_gap
from .envelope import constant_envelope, mean_envelope
from .gain import AnalysisInfo, GainBounds, WorstCase, infinite, worst_case
from .options import Options
from .spectral import is_zero, worst_spectrum
from .verify import Proof

# The search against noise starts at so many corners of the parameters, climbs from the best few, and ends after so
# many evaluations each.
_CORNERS, _CLIMBS, _EVALUATIONS = 32, 2, 250
# The gap to which plants are compared.
_ROUGH = 1e-3


def uncertain_worst_case(
    loop: UncertainLoop, disturbances: AmbiguitySet, white: bool, options: Options, progress: Progress
) -> WorstCase:
    options.refuse_lmis("an uncertain loop")
    if unstable := destabilised(loop):
        return _with_plant(infinite(disturbances), unstable[0])
    whole = Group(np.arange(disturbances.size), "independent" if white else "correlated", disturbances)
    sources = disturbances if isinstance(disturbances, Sources) else Sources([whole])
    reach = sources.reach()
    groups, M = sources.restricted(reach).groups, _with_inputs(loop, loop.M._matrices, reach)
    parts = [_with_inputs(loop, M, group.inputs(reach.shape[1])) for group in groups]

    def analysed(attack: Attack | None, tol: float) -> WorstCase:
        return worst_case(
            loop.at(loop.values(attack)), disturbances, white, Options("riccati", None, tol), Progress(False)
        )

    if (nominal := analysed(None, _ROUGH)).wcu is None:
        return _with_plant(nominal, loop.values(None))
    try:
        with np.errstate(all="ignore"):
            peaks = {
                k: constant_envelope(parts[k], loop.Ts, loop.structure, group.set)
                for k, group in enumerate(groups)
                if group.kind == "correlated"
            }
            attacks = [None, *(attack for _, own in peaks.values() for attack in own)]
            attacks += _against_noise(loop, [group for group in groups if group.kind != "correlated"], M, reach)
            costs = [nominal.info.lower_bound]
            for attack in attacks[1:]:
                if (case := analysed(attack, _ROUGH)).wcu is None:
                    return _with_plant(case, loop.values(attack))
                costs.append(case.info.lower_bound)
            progress.note(f"worst of {len(attacks)} plants: {max(costs):.7g}")
            proofs = [
                peaks[k][0]
                if k in peaks
                else mean_envelope(parts[k], loop.Ts, loop.structure, group, max(costs) or 1e-100)
                for k, group in enumerate(groups)
            ]
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the worst case of CL could not be computed: {error}") from None
    attack = attacks[int(np.argmax(costs))]
    result = _bounded(
        analysed(attack, options.tol), proofs, [reach[:, group.columns] for group in groups], loop, sources
    )
    progress.bounds(result.info.lower_bound, result.info.cost)
    if result.info.gap > max(2 * APART, options.tol):
        warn(
            f"the gain lies between {result.wcg.LowerBound:.4g} and {result.wcg.UpperBound:.4g}. The upper bound lets "
            "each frequency, direction and source have a worst plant of its own, and the search is local"
        )
    return _with_plant(result, loop.values(attack))


def _with_inputs(loop: UncertainLoop, M: Realization, inputs: Array) -> Realization:
    return M.after(block_diagonal(np.eye(loop.structure.m), inputs))


def _bounded(
    case: WorstCase, proofs: list[Proof], inputs: list[Array], loop: UncertainLoop, sources: Sources
) -> WorstCase:
    """One plant's worst case, with the upper bounds for all."""
    lower = case.info.lower_bound
    upper = max(sum(proof.cost for proof in proofs), lower)
    if upper == np.inf:
        info = infinite(sources).info._replace(lower_bound=lower, gap=1.0)
    else:
        W = np.sum([J @ proof.multiplier.W @ J.T for J, proof in zip(inputs, proofs)], axis=0)
        mu = np.concatenate([proof.multiplier.mu for proof in proofs])
        info = AnalysisInfo(upper, lower, relative_gap(lower, upper), W, mu, "scalings", None, case.info.iterations)
        info.about(loop.at(loop.values(None)), sources, sources.white, None).shared_as(proof.cost for proof in proofs)
    return WorstCase(GainBounds(lower**0.5, upper**0.5), case.wcu, info)


def _with_plant(case: WorstCase, values: Named[Value]) -> WorstCase:
    case.info.worst_plant = values
    return case


def _against_noise(loop: UncertainLoop, groups: list[Group], M: Realization, reach: Array) -> list[Attack]:
    """Plants that are bad for the white and spectral sources. A dynamic block is a first-order all-pass."""
    if not groups:
        return []
    structure, discrete = loop.structure, loop.Ts != 0
    spread = np.hstack([group.inputs(reach.shape[1]) @ group.set.spread for group in groups])
    axis = Axis(on_axis(_with_inputs(loop, M, spread), loop.Ts))
    start, inner = gain_attack(axis, structure), axis.grid()[1:-1]
    start = start._replace(frequency=float(np.clip(start.frequency, inner[0], inner[-1])))

    def cost(x: Array) -> float:
        with contextlib.suppress(np.linalg.LinAlgError):
            T = loop.at(loop.values(moved(structure, start, x)))._matrices.after(reach)
            return sum(_noise_cost(T.select(inputs=group.columns), discrete, group) for group in groups)
        return 0.0

    reals, rng = np.array([part.real for part in structure.parts]), np.random.default_rng(0)
    first = np.append([block.real.flat[0] for block in start.blocks] * reals, 0)
    signs = (
        np.array(list(product((-1, 1), repeat=len(reals))))
        if 2 ** len(reals) <= _CORNERS
        else rng.choice([-1, 1], (_CORNERS, len(reals)))
    )
    points = sorted([first, 0 * first, *np.pad(signs * np.where(reals, 1, np.pi / 2), ((0, 0), (0, 1)))], key=cost)[
        -_CLIMBS:
    ]
    bounds, unit = [(-1, 1) if real else (-2 * np.pi, 2 * np.pi) for real in reals] + [(-8, 8)], cost(points[-1]) or 1.0
    options = {"maxfun": _EVALUATIONS, "eps": 1e-5}
    climbs = (
        scipy.optimize.minimize(lambda x: -cost(x) / unit, x, method="L-BFGS-B", bounds=bounds, options=options)
        for x in points
    )
    return [start, *(moved(structure, start, climb.x) for climb in climbs)]


def _noise_cost(T: Realization, discrete: bool, group: Group) -> float:
    if group.kind == "spectral" and not is_zero(T):
        return worst_spectrum(T, discrete, group.set.ball, 1e-4).cost
    return group.set.ball.support(white_noise_weight(T, discrete)).value
