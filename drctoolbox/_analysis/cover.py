"""ucover: from a family of plants to one with uncertain dynamics (Skogestad and Postlethwaite, section 7.4)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._blocks.delay import is_delayed
from .._blocks.frd import FrequencyResponse, frd
from .._blocks.nominal import nominal as nominal_value
from .._blocks.uncertain import ultidyn
from .._interface.display import readable
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_choice, shape_text
from .._interface.types import System
from .._linalg.arrays import Array
from .._linalg.peak import largest_gains, local_maxima
from .._models.algebra import add, joint_sample_time, multiply
from .._models.arrays import members
from .._models.convert import as_model
from .._models.lti import Model, StateSpace
from .fitting import fitmagfrd
from .frequency import freqresp
from .grids import Drawable, features, following, nyquist_frequency, resolving_grid

_KINDS = ("inputmult", "outputmult", "additive")
# Models are fitted on about so many frequencies, and checked up to this factor beyond their features.
_FITTED, _BEYOND = 150, 1e5
# So many peaks of the error are refined. Those of a delay are all of nearly one height.
_PEAKS = 2000
# An error below this share of the largest need not be followed. One that grows by this factor in the last decade is
# unbounded.
_FLOOR, _GROWING = 1e-3, 2.0


@readable
class CoverInfo(NamedTuple):
    W1: StateSpace  # the weight
    W1opt: FrequencyResponse  # the least that would do, at each frequency


@readable
class Cover(NamedTuple):
    usys: Model
    info: CoverInfo


def ucover(
    family: Sequence[System], nominal: System, order: int, kind: str = "InputMult", *, name: str = "Delta"
) -> Cover:
    """``(usys, info)``: the nominal model with an `ultidyn` block, whose weight covers every member of the family.

    The cover holds at all frequencies, or for data at theirs. For robust stability to carry over, each member must have
    as many unstable poles as the nominal model.

    :param family: A list of models or of `frd` data, or the result of `usample`.
    :param nominal: The nominal model or data.
    :param order: That of the weight W, which is scalar.
    :param kind: ``"InputMult"`` for ``nominal (I + W Delta)``, ``"OutputMult"`` for ``(I + W Delta) nominal``, or
        ``"Additive"`` for ``nominal + W Delta``.
    :param name: The name of the block.
    :returns: ``usys``, the uncertain model; and ``info``, with the weight ``W1`` and the least one, ``W1opt``.

    >>> usys, info = ucover([tf(k, [1, 1]) for k in (0.8, 1.1)], tf(1, [1, 1]), 0)
    >>> round(dcgain(info.W1), 3), list(usys.Uncertainty)
    (0.2, ['Delta'])
    """
    if not (given := members(family)):
        raise DrcTypeError("family must be a list of models or of frd data, or the result of usample")
    kind, (centre, *plants) = as_choice(kind, "kind", _KINDS), map(_drawable, [nominal_value(nominal), *given])
    Ts = joint_sample_time(centre, *plants)
    if odd := [k for k, G in enumerate(plants) if G.shape != centre.shape]:
        raise DrcValueError(f"member {odd[0]} is {shape_text(plants[odd[0]])}, but nominal is {shape_text(centre)}")

    def least(w: Array) -> Array:
        G0, *values = (np.moveaxis(freqresp(G, w), -1, 0) for G in (centre, *plants))
        return np.max([largest_gains(_relative(G - G0, G0, kind)) for G in values], axis=0)

    fitted, checked = _grids([centre, *plants])
    errors, is_data = least(checked), fitted is checked
    if not (np.isfinite(errors).all() and errors.any()):
        raise DrcValueError("there is nothing to cover, or the error is infinite: the nominal response must not vanish")
    ends = [] if is_data else [np.log10(checked / checked[0]), np.log10(checked[-1] / checked)][: 2 - bool(Ts)]
    if any(_grows(errors, decades) for decades in ends):
        raise DrcValueError(
            'the error grows without bound at an end of the axis; try kind="Additive", or another nominal'
        )
    # An error that swings, as that of a delay does, is covered by its envelope.
    peaks = np.maximum.reduceat(
        errors, np.searchsorted(checked, np.append(0, np.sqrt(fitted[1:] * fitted[:-1]))).clip(max=len(checked) - 1)
    )
    target = frd(np.maximum(errors if is_data else peaks, _FLOOR * errors.max()), fitted, Ts)
    W = fitmagfrd(target, order, LowerBound=target)

    def loads(w: Array) -> Array:
        return least(w) / abs(freqresp(W, w)[0, 0])

    W = W * float(
        (1 + 1e-6) * (loads(checked) if is_data else local_maxima(loads, checked, loads(checked), _PEAKS, 8)[1]).max()
    )
    (p, m), info = centre.shape, CoverInfo(W, frd(least(fitted), fitted, Ts))
    change = multiply(W, ultidyn(name, {"inputmult": (m, m), "outputmult": (p, p), "additive": (p, m)}[kind]))
    if kind == "additive":
        return Cover(add(centre, change), info)
    factor = add(np.eye(change.shape[0]), change)
    return Cover(multiply(centre, factor) if kind == "inputmult" else multiply(factor, centre), info)


def _grows(errors: Array, decades: Array) -> bool:
    """Towards an end of the axis, from which each error is so many decades away."""
    return bool(errors[decades < 1].max() > _GROWING * errors[decades >= 1].max())


def _drawable(sys: object) -> Drawable:
    return sys if is_delayed(sys) or isinstance(sys, FrequencyResponse) else as_model(sys)


def _relative(error: Array, nominal: Array, kind: str) -> Array:
    if kind == "additive":
        return error
    if kind == "outputmult":
        error, nominal = error.swapaxes(1, 2), nominal.swapaxes(1, 2)
    if nominal.shape[1] > nominal.shape[2]:
        raise DrcValueError(
            'this side of the nominal model has too few channels to cover; try the other, or "Additive"'
        )
    return np.linalg.pinv(nominal, 0) @ error if nominal.any(axis=(1, 2)).all() else np.inf + error


def _grids(models: list[Drawable]) -> tuple[Array, Array]:
    """To fit on, and to check on."""
    if data := [G for G in models if isinstance(G, FrequencyResponse)]:
        return data[0].Frequency, data[0].Frequency
    roots = np.concatenate([features(G) for G in models])
    sizes, top = abs(roots) if len(roots) else np.ones(1), min(map(nyquist_frequency, models))
    low, high = min(sizes.min(), top), sizes.max()
    checked = resolving_grid(roots, low / _BEYOND, min(high * _BEYOND, top), 60)
    for G in models:
        checked = following(G, checked)
    return np.geomspace(low / 30, min(30 * high, top), _FITTED), checked
