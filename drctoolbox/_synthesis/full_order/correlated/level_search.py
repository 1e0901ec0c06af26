"""The least multiple of a given weight that some controller keeps T*T below."""

from __future__ import annotations

import numpy as np

from ...._ambiguity.sets import Multiplier
from ...._interface.progress import Progress
from .oracle import Bracket, Oracle, Verdict

_MAX_TRIALS = 60
# Bisections of a closed bracket, only to prove its lower end.
_EXTRA_TRIALS = 6


def least_level(
    oracle: Oracle, shape: Multiplier, tol: float, progress: Progress, guess: float | None, enough: float
) -> Bracket:
    """Every trial, passed or not, yields a signal whose load is a lower bound: a Rayleigh quotient iteration.

    Trials approach that bound from above but never come closer than `tol`, which backs the result off the optimum.
    No cost below `enough` is tried. Raises LinAlgError if no level passes.
    """
    unit = oracle.ambiguity.cost(shape)
    enough = enough and (1 - 1e-6) * enough / unit
    taps = oracle.ambiguity.taps(shape)
    lower, share = _frequency_bound(oracle, taps)
    witness: tuple[Verdict, float] | None = None
    floor, upper, caution = 0.0, np.inf, 0.3
    chosen, extra_trials = np.inf, _EXTRA_TRIALS
    typical = float(np.linalg.eigvalsh(oracle.white_weight)[-1]) or 1.0
    trial = max(guess or 4 * typical, lower * (1 + tol))
    for _ in range(_MAX_TRIALS):
        trial = max(trial, enough)
        verdict = oracle.test(shape, trial, 1)
        if verdict.signals is None:
            oracle.refine_scans(shape, trial)
            bound, its_share = _frequency_bound(oracle, taps)
            if bound > lower:
                lower, share, witness = bound, its_share, None
            if bound < trial:
                verdict = oracle.test(shape, trial, 1, persist=True)
        if verdict.signals and lower < trial * verdict.signals.loads[0] < upper:
            lower, witness = trial * verdict.signals.loads[0], (verdict, trial)
        if verdict.feasible:
            upper, caution = trial, caution / 10
        else:
            floor, caution = trial, min(max(10 * caution, 0.05), 0.5) if lower > trial else 0.5
        base = max(lower, floor)
        chosen = upper if extra_trials == _EXTRA_TRIALS else chosen
        progress.cost_bounds(unit * lower, unit * chosen)
        if chosen <= max(lower * (1 + 1.01 * tol), enough) or upper < 1e-12 * typical or base > 1e30 * typical:
            break
        if upper < np.inf and progress.is_out_of_time():
            break
        if upper <= base * (1 + 1.01 * tol):
            # A failed equation has no signal and proves nothing. Signals from nearer the edge raise the bound.
            if chosen <= lower * (1 + 1.5 * tol) or not extra_trials:
                break
            trial, extra_trials = (base * upper) ** 0.5, extra_trials - 1
            continue
        if upper == np.inf:
            trial = base * (1 + max(tol, 0.5 * caution if guess else 0) if lower > floor and guess else 4)
        else:
            base = max(base, 1e-4 * upper)
            trial = base * max((upper / base) ** caution, 1 + tol)
    if upper == np.inf:
        raise np.linalg.LinAlgError("no level passes the Riccati test")
    if witness:
        share = witness[1] * float(oracle.cut(witness[0], shape, witness[1], 1).regularisation[0, 0])
    return Bracket(shape.scaled(chosen), chosen, unit * min(lower, upper), unit * share)


def _frequency_bound(oracle: Oracle, taps: np.ndarray) -> tuple[float, float]:
    """The highest load at a single frequency, and regularisation's share of it."""
    best = (0.0, 0.0)
    for scan in oracle.scans if len(taps) == 1 else ():
        where, loads = scan.peaks(taps, 3, zooms=5)
        cuts = scan.family(where[[loads.argmax()]])
        T = cuts.whitener(taps[0])[0]
        values, vectors = np.linalg.eigh(T.conj().T @ cuts.energy[0] @ T)
        v = T @ vectors[:, -1]
        share = v.conj() @ (cuts.regularisation[0] + (values[-1] - 1) * cuts.fixed[0]) @ v
        best = max(best, (float(values[-1]), float(share.real)))
    return best
