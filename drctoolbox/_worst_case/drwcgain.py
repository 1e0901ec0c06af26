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
    """Find the worst-case RMS output of a given loop, and the disturbance that causes it.

    Call it as::

        wcg, wcu, info = drwcgain(CL, radius)
        wcg, wcu, info = drwcgain(CL, radius, cov, ambiguity="spectral")
        wcg, wcu, info = drwcgain(CL, [source("wind", 0.5), source("noise")])

    The disturbance may be any within the Wasserstein distance `radius` of Gaussian white noise with the covariance
    `cov`. This is the cost that `drh2syn` minimises, so use it to compare other controllers with that design. For the
    correlated and the independent set, the radius bounds the distance at each instant. For the spectral set, it bounds
    the distance of the whole process.

    An unstable loop has an infinite gain, and `wcu` is then None. The same holds, with a warning, for a continuous loop
    that feeds white noise straight through. A static gain counts as a discrete system.

    If a source comes from `drfit`, ``info.replayed`` has the RMS of z under each of its records.

    If the loop has uncertain blocks, the upper bound holds for all their values, and the loop
    ``usubs(CL, info.worst_plant)`` attains the lower bound under `wcu`. The ranges of real parameters are subdivided
    until the bounds are `tol` apart. The default is then 2%, and a gap above 2% gives a warning.

    :param CL: The closed loop from the disturbances w to the outputs z, such as ``lft(P, K)``.
    :param radius: As in `drh2syn`.
    :param cov: As in `drh2syn`.
    :param ambiguity: As in `drh2syn`.
    :param method: As in `drh2syn`.
    :param solver: As in `drh2syn`.
    :param tol: The accuracy to aim for, as the relative gap between the squares of the two bounds. The default is 1e-4.
        A wider gap gives a warning.
    :param display: True prints the bounds as they approach each other.
    :param autocorr: As in `drh2syn`.
    :returns: ``wcg``, the bounds on the worst-case RMS of z: no disturbance gives more than ``wcg.UpperBound``, and
        `wcu` gives ``wcg.LowerBound``. ``wcu``, the worst `Disturbance` that was found. ``info``, the details, among
        them the ``multiplier`` that proves the upper bound.

    >>> T = tf(1, [1, -0.5], 1)                    # its peak gain is 2
    >>> wcg, wcu, info = drwcgain(T, 0.5)
    >>> round(wcg.UpperBound, 3)                   # (1 + 0.5) * 2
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
