"""A MATLAB-style control toolbox whose heart is distributionally robust H2 control.

`drh2syn` designs the controller that is best against every disturbance in a Wasserstein ball, and `drwcgain` finds the
worst such disturbance for a given loop. Every result is verified on the plant as given. The examples in the help assume
``from drctoolbox import *`` and ``import numpy as np``.
"""

from ._ambiguity.autocorrelation import autocorr_bounds
from ._ambiguity.ball import gelbrich
from ._ambiguity.fit import drfit
from ._analysis.canonical import canon, ctrbf, obsvf
from ._analysis.cover import ucover
from ._analysis.equations import care, ctrb, dare, dlyap, icare, idare, lyap, obsv
from ._analysis.fitting import fitmagfrd
from ._analysis.frequency import dcgain, evalfr, freqresp
from ._analysis.loops import loopsens
from ._analysis.margins import allmargin, bandwidth
from ._analysis.norms import covar, getPeakGain, gram, hinfnorm, norm
from ._analysis.poles import damp, isstable, pole, tzero, zero
from ._analysis.reduction import balreal, balred, hsvd, minreal, ss2ss
from ._analysis.signals import db2mag, gensig, mag2db
from ._analysis.step_info import stepinfo
from ._analysis.vector_fitting import fitfrd
from ._blocks.constructors import ss, tf, zpk
from ._blocks.frd import FrequencyResponse, frd
from ._blocks.model import Generalized
from ._blocks.tunable import tunableGain, tunablePID, tunableSS, tunableTF
from ._blocks.uncertain import ucomplex, ultidyn, ureal
from ._blocks.values import lftdata, usample, uscale, uss, usubs
from ._delays import algebra as _delay_algebra  # noqa: F401  (it enters itself among the algebras)
from ._delays.model import Delayed, absorbDelay, hasdelay, totaldelay
from ._files.export import ssdata, tfdata, to_control, to_scipy, zpkdata
from ._files.models import loadsys, savesys
from ._interface.errors import DesignError, DrcError, DrcWarning, LimitsError, SolverError
from ._interface.other_names import missing as _missing
from ._interface.shared_help import fill_in_references as _fill_in_references
from ._models.algebra import inv
from ._models.by_name import connect, sumblk
from ._models.catalogue import drss, pade, rss
from ._models.companion import ss2tf, tf2ss
from ._models.connections import append, blkdiag, block, feedback, lft, parallel, series
from ._models.lti import LTI, StateSpace, TransferFunction, ZerosPolesGain
from ._models.pid import pid, pidstd
from ._models.sampling import c2d, d2c
from ._models.sysic import sysic
from ._mu.disk import diskmargin
from ._mu.margins import robgain, robstab, wcgain
from ._mu.mussv import mussv
from ._plots.damping_grid import sgrid, zgrid
from ._plots.frequency import bode, bodemag, margin, sigma
from ._plots.loci import nichols, nyquist
from ._plots.panels import hold
from ._plots.robust import drspectrum
from ._plots.roots import pzmap, rlocus
from ._plots.sweep import drsweep
from ._plots.time import impulse, initial, lsim, step
from ._synthesis.drlmi import drlmi
from ._synthesis.estimators import dlqe, kalman, lqe, lqg
from ._synthesis.filtering import drkalman
from ._synthesis.musyn import musyn
from ._synthesis.ncfsyn import ncfsyn
from ._synthesis.observers import estim, lqgreg, lqgtrack, reg
from ._synthesis.optimal import drh2syn, h2syn, hinfsyn, mixsyn
from ._synthesis.pid_tuning import pidtune
from ._synthesis.regulators import acker, dlqr, lqi, lqr, place
from ._synthesis.tuning import drh2struct, hinfstruct
from ._synthesis.weights import augw, makeweight
from ._worst_case.disturbance import Disturbance
from ._worst_case.drwcgain import drwcgain
from ._worst_case.sources import Source, source

__version__ = "0.1.0"

# fmt: off
__all__ = [
    "drh2syn", "drwcgain", "drlmi", "drfit", "drsweep", "drspectrum", "autocorr_bounds", "gelbrich", "Disturbance",
    "source", "Source", "drkalman",
    "LTI", "StateSpace", "TransferFunction", "ZerosPolesGain",
    "ss", "tf", "zpk", "pid", "pidstd", "pade", "rss", "drss", "ssdata", "tfdata", "zpkdata", "c2d", "d2c",
    "minreal", "ss2ss", "balreal", "balred", "hsvd", "loadsys", "savesys", "to_control", "to_scipy",
    "inv", "series", "parallel", "feedback", "append", "blkdiag", "block", "lft", "connect", "sumblk",
    "sysic", "augw", "makeweight", "loopsens", "tf2ss", "ss2tf",
    "pole", "zero", "tzero", "isstable", "damp", "dcgain", "evalfr", "freqresp", "bandwidth", "allmargin", "stepinfo",
    "norm", "hinfnorm", "covar", "gram", "ctrb", "obsv", "lyap", "dlyap", "care", "dare", "icare", "idare",
    "bode", "bodemag", "sigma", "nyquist", "margin", "pzmap", "rlocus", "step", "impulse", "initial", "lsim",
    "nichols", "hold", "getPeakGain", "lqi", "acker", "sgrid", "zgrid",
    "estim", "reg", "lqgtrack", "canon", "ctrbf", "obsvf", "gensig", "db2mag", "mag2db",
    "h2syn", "hinfsyn", "mixsyn", "lqr", "dlqr", "place", "lqe", "dlqe", "kalman", "lqgreg", "lqg",
    "hinfstruct", "drh2struct", "tunableGain", "tunablePID", "tunableTF", "tunableSS", "Generalized",
    "ureal", "ucomplex", "ultidyn", "uss", "usubs", "usample", "uscale", "lftdata", "frd", "fitmagfrd",
    "FrequencyResponse", "mussv", "robstab", "robgain", "wcgain", "diskmargin", "musyn", "ncfsyn",
    "Delayed", "absorbDelay", "hasdelay", "totaldelay", "pidtune", "fitfrd", "ucover",
    "DrcError", "DesignError", "LimitsError", "SolverError", "DrcWarning",
]
# fmt: on

_fill_in_references(globals())


def __getattr__(name: str) -> object:
    """The examples load on first use."""
    if name != "examples":
        raise _missing(name)
    from importlib import import_module

    return import_module(".examples", __name__)
