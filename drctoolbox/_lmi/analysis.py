"""Solve the analysis LMIs of a given loop."""

from __future__ import annotations

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .analysis_correlated import require_correlated_analysis
from .analysis_independent import require_independent_analysis
from .coordinates import in_gramian_states, with_a_state, with_history
from .solver import LmiReport, Program, Size, value
from .weight import Weight, weight_size


def analysis_size(states: int, ambiguity: AmbiguitySet) -> Size:
    n, own = states + ambiguity.size * ambiguity.lags, weight_size(ambiguity)
    return Size(own.unknowns + n * (n + 1) // 2, own.entries + (n + ambiguity.size) ** 2)


def analyse(
    T: Realization, ambiguity: AmbiguitySet, rough: Array, solver: str, floor: float, *, discrete: bool, white: bool
) -> tuple[Multiplier, LmiReport]:
    """For a stable loop, whose weight is about `rough`. It must be discrete unless the disturbance is `white`."""
    program = Program()
    weight = Weight(program, ambiguity, rough)
    loop = in_gramian_states(with_a_state(T, discrete).after(weight.T), discrete, floor)
    if white:
        require_independent_analysis(program, loop, weight, discrete)
    else:
        require_correlated_analysis(program, with_history(loop, ambiguity.lags), weight)
    status = program.minimise(weight.cost, solver)
    return weight.multiplier(), LmiReport(weight.scale * value(weight.cost).item(), status, None)
