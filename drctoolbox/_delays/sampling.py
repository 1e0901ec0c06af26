"""c2d of models with delays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from .._interface.errors import DrcValueError, warn
from .._linalg.arrays import Array
from .._linalg.minimal import minimal
from .._linalg.realization import Realization, stacked
from .._models.convert import as_kind, as_state_space
from .._models.lti import StateSpace
from .._models.sampling import hold_matrices
from .dead_times import DeadTimes
from .loop import Delay, DelayLoop, without_zero_delays

# A delay within this fraction of a sample of a whole number is that number.
_WHOLE = 1e-9


def _in_samples(lengths: Array, Ts: float) -> Array:
    samples = lengths / Ts
    return np.where(abs(samples - np.round(samples)) < _WHOLE * np.maximum(samples, 1), np.round(samples), samples)


def _is_whole(samples: Array) -> bool:
    return bool((samples == np.round(samples)).all())


def sample_parts(parts: DeadTimes, Ts: float, method: str, sample: Callable[[StateSpace], StateSpace]) -> DeadTimes:
    """A zero-order hold is exact for fractions of a sample too. The other methods round them."""
    counts = [_in_samples(lengths, Ts) for lengths in parts[1:]]
    if all(map(_is_whole, counts)):
        return DeadTimes(sample(cast(StateSpace, parts.rational)), *counts)
    if method == "zoh":
        return _held(parts, Ts)
    rational, total = sample(cast(StateSpace, parts.rational)), _in_samples(parts.total, Ts)
    if not _is_whole(total):
        warn(
            f'c2d is not exact here: "{method}" rounds each delay to the nearest whole sample. '
            'Use "zoh", or a sample time that divides the delays'
        )
    return DeadTimes.of(rational, np.round(total))


def sample_loop(loop: DelayLoop, Ts: float, method: str, sample: Callable[[StateSpace], StateSpace]) -> DelayLoop:
    """Only Tustin's map commutes with a loop, and only where the delays are whole samples."""
    if method == "matched":
        raise DrcValueError(
            '"matched" maps poles and zeros, and a model with internal delays has infinitely many. '
            'Sample the parts before connecting them, or use "zoh" or "tustin"'
        )
    counts = _in_samples(np.array([block.length for block in loop.blocks]), Ts)
    if method != "tustin" or not _is_whole(counts):
        warn(
            "c2d is not exact here: it rounds the delays to the nearest whole sample, and samples the signals behind "
            'them. Sample the parts by "zoh" before connecting them, or make Ts small'
        )
    loop = without_zero_delays(replace(loop, blocks=tuple(Delay(float(count)) for count in np.round(counts))))
    return replace(loop, M=sample(loop.opened())._matrices, labels=loop.labels._replace(Ts=Ts))


def _held(parts: DeadTimes, Ts: float) -> DeadTimes:
    """Rows whose delays end at different points of a sample get states of their own, as far as they need them."""
    G, counts, labels = as_state_space(parts.rational)._matrices, _in_samples(parts.total, Ts), parts.rational._labels
    whole = np.ceil(counts)
    leads = (whole - counts) * Ts
    if abs(leads - leads[0]).max() <= _WHOLE * Ts:
        held = _advanced(G, leads[0], Ts)
    else:
        rows = stacked(*(_advanced(G.select([i]), lead, Ts) for i, lead in enumerate(leads)))
        held = minimal(rows.after(np.tile(np.eye(G.D.shape[1]), (len(leads), 1))), discrete=True)
    return DeadTimes.of(as_kind(StateSpace(held, labels._replace(Ts=Ts)), type(parts.rational)), whole)


def _advanced(G: Realization, leads: Array, Ts: float) -> Realization:
    """With each input's next sample acting for the last `lead` seconds of a step already.

    Then x+ = Phi x + (Gamma - Early) u + Early u+, and x - Early u is the state (Astrom and Wittenmark, 2.3).
    """
    Phi, Gamma, _ = hold_matrices(G.A, G.B, Ts)
    early = np.hstack(
        [hold_matrices(G.A, G.B[:, [j]], lead)[1] if lead else 0 * G.B[:, [j]] for j, lead in enumerate(leads)]
    )
    return Realization(Phi, Gamma + (Phi - np.eye(len(Phi))) @ early, G.C, G.D + G.C @ early)
