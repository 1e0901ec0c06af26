"""ucover: from a family of plants to one with uncertain dynamics (Skogestad and Postlethwaite, section 7.4)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._blocks.frd import FrequencyResponse, frd
from .._blocks.nominal import nominal as nominal_value
from .._blocks.uncertain import ultidyn
from .._delays.model import absorbDelay, is_delayed
from .._interface.display import Report, brief, fields_of, prints_its_report, readable
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_choice, as_count, shape_text
from .._interface.types import System
from .._linalg.realization import Realization, balanced, static, to_circle
from .._models.algebra import add, joint_sample_time, multiply
from .._models.arrays import members
from .._models.convert import as_model
from .._models.labels import unnamed
from .._models.lti import Model, StateSpace
from .cover_errors import FamilyError
from .cover_weight import ErrorCurve, covering_weight
from .fitting import MAX_FIT_ORDER
from .grids import Drawable

_KINDS = ("inputmult", "outputmult", "additive")
# The result gives the least weight on about so many frequencies.
_SHOWN_POINTS = 150
# An error that grows by this factor in the last decade of the grid is unbounded.
_GROWING = 2.0
# No corner of a weight lies this factor beyond the grid. Frequencies out there stand for 0 and infinity.
_ENDS = 1e6
# The bilinear map sends the Nyquist frequency to infinity, so the weight's corners keep this angle from it.
_NYQUIST_GAP = 1e-2


@readable("Weights of the cover", W1="fitted weight", W1opt="least weight")
class CoverInfo(NamedTuple):
    W1: StateSpace  # the weight
    W1opt: FrequencyResponse  # the least that would do, at each frequency

    @property
    def W2(self) -> StateSpace:
        """MATLAB's weight on the other side of the block, which is 1 here."""
        return StateSpace(static(np.eye(1)), unnamed(self.W1.Ts, (1, 1)))


@prints_its_report
class Cover(NamedTuple):
    usys: Model
    info: CoverInfo

    def _report(self) -> Report:
        fields = fields_of(self, usys="uncertain model") + [["info.W1", "its weight", brief(self.info.W1)]]
        return Report("Cover of a family of plants", fields)


def ucover(
    family: Sequence[System], nominal: System, order: int, kind: str = "InputMult", *, name: str = "Delta"
) -> Cover:
    """Build one uncertain model that covers a family of models or of measured frequency responses.

    Call it as::

        usys, info = ucover(family, nominal, order)
        usys, info = ucover(family, nominal, order, "Additive")

    The result is the nominal model with an `ultidyn` block Delta and a weight W. The weight is large enough to cover
    every member at all frequencies, including 0 and infinity. Data are covered at their own frequencies. A controller
    that stabilises the uncertain model stabilises each member that has as many unstable poles as the nominal model.

    A local search makes the weight tight. It minimises the weight's mean gain in dB over the logarithm of frequency,
    plus twice its peak gain in dB. By that measure, a higher order is never worse than a lower one. The weight does not
    follow errors below 0.1% of the largest error.

    :param family: The plants to cover: a list of models or of `frd` data, or the result of `usample`.
    :param nominal: The nominal model or data. In continuous time it must have no delay.
    :param order: The largest number of states of the scalar weight W, at most 40. It gets fewer if more do not help.
    :param kind: Where the uncertainty stands: ``"InputMult"`` for ``nominal (I + W Delta)``, ``"OutputMult"`` for
        ``(I + W Delta) nominal``, or ``"Additive"`` for ``nominal + W Delta``.
    :param name: The name of the uncertain block Delta.
    :returns: ``usys``, the uncertain model. ``info``, with the fitted weight ``W1``, and the least gain ``W1opt`` that
        a weight needs at each frequency. MATLAB's second weight ``W2`` is 1.

    >>> usys, info = ucover([tf(k, [1, 1]) for k in (0.8, 1.1)], tf(1, [1, 1]), 0)
    >>> round(dcgain(info.W1), 3), list(usys.Uncertainty)
    (0.2, ['Delta'])
    """
    given = members(family)
    if not given:
        raise DrcTypeError("family must be a list of models or of frd data, or the result of usample")
    kind = as_choice(kind, "kind", _KINDS)
    order = as_count(order, "order", most=MAX_FIT_ORDER)
    centre, *plants = map(_drawable, [nominal_value(nominal), *given])
    Ts = joint_sample_time(centre, *plants)
    if Ts and is_delayed(centre):
        centre = as_model(absorbDelay(centre))
    _require_coverable(centre, plants, kind)
    outputs, inputs = centre.shape
    sizes = {"inputmult": (inputs, inputs), "outputmult": (outputs, outputs), "additive": (outputs, inputs)}
    Delta = ultidyn(name, sizes[kind])
    error = FamilyError(centre, plants, kind)
    _require_bounded(error, Ts)
    if not error.is_data:
        error.add_peaks(Ts)
    W = _weight(error, order, Ts)
    shown = error.grid if error.is_data else np.geomspace(*error.band, _SHOWN_POINTS)
    info = CoverInfo(W, frd(error.at(shown), shown, Ts))
    change = multiply(W, Delta)
    if kind == "additive":
        return Cover(add(centre, change), info)
    factor = add(np.eye(change.shape[0]), change)
    return Cover(multiply(centre, factor) if kind == "inputmult" else multiply(factor, centre), info)


def _drawable(sys: object) -> Drawable:
    return sys if is_delayed(sys) or isinstance(sys, FrequencyResponse) else as_model(sys)


def _require_coverable(centre: Drawable, plants: list[Drawable], kind: str) -> None:
    if is_delayed(centre):
        raise DrcValueError(
            "nominal has a delay, and an uncertain model cannot hold one. Pass pade(nominal, 3) as the nominal model, "
            "or frd(nominal, w) for an analysis on a grid. The members may keep their delays"
        )
    for k, G in enumerate(plants):
        if G.shape != centre.shape:
            raise DrcValueError(f"member {k} is {shape_text(G)}, but nominal is {shape_text(centre)}")
    outputs, inputs = centre.shape
    if (kind == "inputmult" and inputs < outputs) or (kind == "outputmult" and outputs < inputs):
        raise DrcValueError(
            'the nominal model has too few channels on this side to cover the family; try the other of "InputMult" '
            'and "OutputMult", or "Additive"'
        )


def _require_bounded(error: FamilyError, Ts: float) -> None:
    grid, errors = error.grid, error.errors
    if not (np.isfinite(errors).all() and errors.any()):
        raise DrcValueError(
            "there is nothing to cover, or the error is infinite. The family must differ from the nominal model, and "
            "for a relative error the nominal response must not be zero"
        )
    if error.is_data:
        return
    ends = [grid < 10 * grid[0]] if Ts else [grid < 10 * grid[0], grid > grid[-1] / 10]
    if any(errors[end].max() > _GROWING * errors[~end].max() for end in ends):
        raise DrcValueError(
            "the error between the family and the nominal model grows without bound at very low or very high "
            'frequency; try kind="Additive", or another nominal model'
        )
    poles = error.unbounded_at()
    if len(poles):
        raise DrcValueError(
            f"the error grows without bound near {poles[0]:.4g} rad/s, where a model has an undamped pole "
            "or zero; give it some damping, or try another kind"
        )


def _weight(error: FamilyError, order: int, Ts: float) -> StateSpace:
    """It is fitted in continuous time, for a discrete family at the frequencies of the bilinear map."""
    w, errors, band = error.grid, error.errors, np.array(error.band)
    if Ts:
        angles = w * abs(Ts)
        if angles[-1] > np.pi * (1 + 1e-9):
            raise DrcValueError("the data go beyond the Nyquist frequency pi / Ts")
        w = np.tan(np.minimum(angles, np.pi) / 2)
        band = np.tan(np.minimum(band * abs(Ts), np.pi - _NYQUIST_GAP) / 2)
    if w[0] == 0:
        band = np.maximum(band, w[w > 0].min(initial=1))
        w = np.append(band[0] / _ENDS, w[1:])
    if not error.is_data:
        w = np.concatenate([w[:1] / _ENDS, w, w[-1:] * _ENDS])
        errors = np.pad(errors, 1, "edge")
    target = ErrorCurve(w, errors, (band[0], band[1]))
    return _model(covering_weight(target, order, lambda W: error.peak_over(_model(W, Ts))), Ts)


def _model(W: Realization, Ts: float) -> StateSpace:
    W = balanced(W)
    return StateSpace(to_circle(W, 1.0) if Ts else W, unnamed(Ts, (1, 1)))
