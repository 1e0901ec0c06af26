"""ncfsyn: the loop shaping of McFarlane and Glover (1992)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blocks.nominal import on_nominal
from .._interface.display import Report, fields_of, number_text, prints_its_report, readable
from .._interface.misuse import not_a_matrix
from .._interface.pairs import takes_pairs
from .._interface.types import System
from .._linalg.realization import Realization
from .._models.algebra import multiply
from .._models.convert import as_state_space
from .._models.labels import Labels, unnamed
from .._models.lti import StateSpace
from .optimal import hinfsyn


@readable(
    "Details of the loop-shaping design",
    gopt="least possible gam",
    emax="stability margin, 1 / gam",
    Gs="shaped plant",
    Ks="its controller",
)
class ShapingInfo(NamedTuple):
    gopt: float  # no controller beats it
    emax: float  # 1 / gam, the margin against perturbations of the coprime factors
    Gs: StateSpace
    Ks: StateSpace


@not_a_matrix("K = ncfsyn(...).K")
@prints_its_report
class Shaping(NamedTuple):
    K: StateSpace
    CL: StateSpace
    gam: float
    info: ShapingInfo

    def _report(self) -> Report:
        fields = fields_of(self, K="controller", CL="closed loop", gam="its H-infinity norm")
        remarks = [
            f"No controller achieves less than {number_text(self.info.gopt)}.",
            f"The stability margin 1 / gam is {number_text(self.info.emax)}. One above 0.25 is usually enough.",
        ]
        return Report("Loop-shaping design", fields, remarks)


@on_nominal
@takes_pairs()
def ncfsyn(G: System, W1: System | None = None, W2: System | None = None, tol: float = 0.001) -> Shaping:
    """Make a shaped loop robust, by the loop-shaping design of Glover and McFarlane.

    Call it as::

        K, CL, gam, info = ncfsyn(G)
        K, CL, gam, info = ncfsyn(G, W1, W2)

    Choose the weights so that the shaped plant ``Gs = W2 G W1`` has the loop gain that you want. The design finds the
    controller Ks that minimises the peak gain of ``[I; Ks] (I - Gs Ks)^-1 [I, Gs]``. If that gain is below about 4, the
    loop keeps its shape. As in MATLAB, the feedback is positive, so close the loop with ``feedback(G, K, +1)``.

    :param G: The plant.
    :param W1: The weight at the input of the plant; the identity by default.
    :param W2: The weight at the output of the plant; the identity by default.
    :param tol: The fraction by which gam may exceed the optimum.
    :returns: ``K``, the controller ``W1 Ks W2``. ``CL``, the closed loop whose peak gain was minimised. ``gam``, that
        peak gain. ``info``, with the least possible gain ``gopt``, the stability margin ``emax = 1 / gam``, and the
        models ``Gs`` and ``Ks``.

    >>> round(ncfsyn(tf(1, [1, 0])).gam, 2)                # the optimum is the root of 2
    1.41
    """
    plant = as_state_space(G, "G")
    before = _weight_or_one(W1)
    after = _weight_or_one(W2)
    shaped = as_state_space(multiply(after, multiply(plant, before)), "W2 G W1")
    A, B, C, D = shaped._matrices
    p, m = shaped.shape
    # The inputs are disturbances at the output and at the input, and u. The outputs are y, u and y again.
    to_y = np.hstack([np.eye(p), D, D])
    to_u = np.eye(m, p + 2 * m, p + m)
    P = Realization(A, np.hstack([0 * C.T, B, B]), np.vstack([C, 0 * B.T, C]), np.vstack([to_y, to_u, to_y]))
    Ks, CL, gam, info = hinfsyn(StateSpace(P, unnamed(shaped.Ts, P.D.shape)), p, m, tol=tol)
    K = as_state_space(multiply(before, multiply(Ks, after)), "W1 Ks W2")
    K = K._relabelled(Labels(K.Ts, plant.OutputName, plant.InputName))
    return Shaping(K, CL, gam, ShapingInfo(info.lower_bound**0.5, 1 / gam, shaped, Ks))


def _weight_or_one(W: System | None) -> System:
    """As in MATLAB, [] stands for no weight too."""
    is_missing = isinstance(W, list) and not W
    return 1 if W is None or is_missing else W
