"""c2d of models with delays, absorbDelay and hasdelay."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._interface.errors import DrcValueError, warn
from .._interface.types import System
from .._linalg.arrays import Array
from .._linalg.minimal import minimal
from .._linalg.realization import Realization, stacked
from .._models.convert import as_kind, as_model, as_state_space
from .._models.lti import LTI, Model, StateSpace
from .._models.sampling import hold_matrices
from .delay import SAMPLERS, DeadTimes, Delay, Delayed, delayed

# A delay within this share of a sample of a whole number is that number.
_WHOLE = 1e-9


def _in_samples(lengths: Array, Ts: float) -> Array:
    samples = lengths / Ts
    return np.where(abs(samples - np.round(samples)) < _WHOLE * np.maximum(samples, 1), np.round(samples), samples)


def _is_whole(samples: Array) -> bool:
    return bool((samples == np.round(samples)).all())


def sampled(model: Delayed, Ts: float, method: str, sample: Callable[[StateSpace], StateSpace]) -> Model:
    if model.Ts:
        raise DrcValueError(f"sys is discrete already (Ts = {model.Ts:g})")
    if parts := model._parts:
        each = [_in_samples(lengths, Ts) for lengths in parts[1:]]
        if all(map(_is_whole, each)):
            return delayed(DeadTimes(sample(parts.rational), *each))  # type: ignore[arg-type]
        if method == "zoh":
            return _held(parts, Ts)
    loop, counts = model._loop, _in_samples(model._lengths, Ts)
    if method != "tustin" or not _is_whole(counts):
        warn(
            "c2d is not exact here: it rounds the delays to samples, and holds the signals behind them. "
            'Sample the parts by "zoh" before connecting them, or make Ts small'
        )
    M = sample(loop.opened())
    blocks = tuple(Delay(max(float(np.round(count)), 1.0)) for count in counts)
    return Delayed(replace(loop, M=M._matrices, blocks=blocks, labels=loop.labels._replace(Ts=Ts)))


def _held(parts: DeadTimes, Ts: float) -> Model:
    """Rows whose delays end at different points of a sample get states of their own, as far as they need them."""
    G, counts, labels = as_state_space(parts.rational)._matrices, _in_samples(parts.total, Ts), parts.rational._labels
    whole = np.ceil(counts)
    leads = (whole - counts) * Ts
    if abs(leads - leads[0]).max() <= _WHOLE * Ts:
        held = _advanced(G, leads[0], Ts)
    else:
        rows = stacked(*(_advanced(G.select([i]), lead, Ts) for i, lead in enumerate(leads)))
        held = minimal(rows.after(np.tile(np.eye(G.D.shape[1]), (len(leads), 1))), True)
    return delayed(DeadTimes.of(as_kind(StateSpace(held, labels._replace(Ts=Ts)), type(parts.rational)), whole))


def _advanced(G: Realization, leads: Array, Ts: float) -> Realization:
    """With each input's next sample acting for the last `lead` seconds of a step already.

    Then x+ = Phi x + (Gamma - Early) u + Early u+, and x - Early u is the state (Astrom and Wittenmark, 2.3).
    """
    Phi, Gamma, _ = hold_matrices(G.A, G.B, Ts)
    early = np.hstack(
        [hold_matrices(G.A, G.B[:, [j]], lead)[1] if lead else 0 * G.B[:, [j]] for j, lead in enumerate(leads)]
    )
    return Realization(Phi, Gamma + (Phi - np.eye(len(Phi))) @ early, G.C, G.D + G.C @ early)


SAMPLERS.append(sampled)


def absorbDelay(sys: System) -> LTI:
    """The discrete model with its delays as poles at z = 0. A continuous one needs `c2d` or `pade` first.

    :param sys: A model, with or without delays.
    :returns: The same system as an ordinary model.

    >>> tfdata(absorbDelay(tf(2, [1, -0.5], 1, InputDelay=2)))[1]
    array([ 1. , -0.5,  0. ,  0. ])
    """
    return as_model(sys)


def hasdelay(sys: System) -> bool:
    """Whether the model has any delay: at its inputs, at its outputs or inside.

    :param sys: A model.
    :returns: True or False.

    >>> hasdelay(np.exp(-tf("s"))), hasdelay(pade(1))
    (True, False)
    """
    model = sys if isinstance(sys, Model) else as_model(sys)
    return isinstance(model, Delayed) and (model._parts is None or bool(model._parts.total.any()))
