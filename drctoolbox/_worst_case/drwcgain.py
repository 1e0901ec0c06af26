"""drwcgain."""

from __future__ import annotations

from .._blocks.model import Generalized
from .._blocks.nominal import on_nominal
from .._interface.errors import DrcValueError, warn
from .._interface.pairs import takes_pairs
from .._interface.progress import Progress, relative_gap
from .._interface.types import Autocorrelation, Matrix, System
from .._models.convert import as_state_space
from .._mu.loop import DEFAULT_GAP, UncertainLoop
from .arguments import checked_disturbances
from .gain import WorstCase, worst_case
from .options import Options
from .sources import Radius
from .uncertain import uncertain_worst_case

_TOL = 1e-4


@takes_pairs()
def drwcgain(
    CL: System,
    radius: Radius,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
    display: bool = False,
    autocorr: Autocorrelation | None = None,
) -> WorstCase:
    """``(wcg, wcu, info)``: the worst-case RMS output of the loop CL, over disturbances near N(0, cov).

    At each instant the disturbance lies within the Wasserstein distance `radius` of the nominal Gaussian. It may be
    ``"correlated"`` in time in any way, or must be ``"independent"``. With ``"spectral"`` the radius
    bounds the distance of the whole process. The options are those of `drh2syn`.

    ``wcg.UpperBound`` is proven by ``info.multiplier``, and ``wcg.LowerBound`` is attained by the `Disturbance` `wcu`.
    A static gain counts as discrete. An unstable loop has infinite gain and no `wcu`; so has, with a warning, a
    continuous loop that feeds white noise through.

    With a fit from `drfit`, ``info.replayed`` has the RMS under each of its records.

    For an uncertain loop, the upper bound holds for every plant, and ``usubs(CL, info.worst_plant)`` attains the lower
    one under `wcu`. Real parameters are split until the two are `tol` apart, by default 2%, and more than 2% warns.

    :param CL: The loop from w to z.
    :param radius: As in `drh2syn`.
    :param cov: As in `drh2syn`.
    :param ambiguity: As in `drh2syn`.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: The relative gap between the cost and its lower bound to aim for, by default 1e-4. A wider one warns.
    :param display: Print the bounds as they close.
    :param autocorr: As in `drh2syn`.
    :returns: ``wcg``, the bounds on the RMS; ``wcu``, the worst `Disturbance`; and ``info``.

    >>> T = tf(1, [1, -0.5], 1)                    # its peak gain is 2
    >>> round(drwcgain(T, 0.5).wcg.UpperBound, 3)
    3.0
    """
    loop = on_nominal(as_state_space)(CL, "CL")
    if 0 in loop.shape:
        raise DrcValueError("CL must have inputs and outputs")
    options = Options.checked(method, solver, _TOL if tol is None else tol)
    disturbances, white = checked_disturbances(loop, loop.shape[1], radius, cov, ambiguity, autocorr)
    if isinstance(CL, Generalized) and CL.Uncertainty:
        gap = DEFAULT_GAP if tol is None else options.tol
        options = options._replace(tol=min(options.tol, _TOL))
        result = uncertain_worst_case(UncertainLoop(CL, "CL"), disturbances, white, options, Progress(display), gap)
        if relative_gap(*result.wcg) > max(gap, DEFAULT_GAP):
            warn(
                f"the gain lies between {result.wcg.LowerBound:.4g} and {result.wcg.UpperBound:.4g}, and these bounds "
                "could not be brought closer. The upper bound is safe, but may be too high, since it allows a "
                "different worst plant for each frequency, direction and source. The lower bound comes from a local "
                "search"
            )
        return result
    result = worst_case(loop, disturbances, white, options, Progress(display))
    if result.info.gap > options.tol:
        warn(
            f"the gain lies between {result.wcg.LowerBound:.7g} and {result.wcg.UpperBound:.7g}, so the bounds on the "
            f"cost are {result.info.gap:.1e} apart, more than tol = {options.tol:g}. Both bounds hold; if they are "
            "close enough, raise tol"
        )
    result.info._warn_of_missed_records()
    return result
