"""Each name that is not a function here gives a line to write, and the line works."""

import builtins
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.signal

import drctoolbox as drc
from drctoolbox import DrcError, evalfr, ss, tf
from drctoolbox._interface.other_names import _NEAREST, _SAME_JOB

# The functions in the index of Octave's control package 3.4, without its example plants and the methods of iddata.
OCTAVE = """
dss filt frd ss tf zpk dssdata filtdata frdata get set ssdata tfdata zpkdata c2d d2c d2d prescale xperm ss2ss append
blkdiag connect feedback lft mconnect parallel series sumblk ctrb ctrbf damp dsort esort dcgain gram hsvd isct isctrb
isdetectable isdt isminimumphase isobsv issiso isstabilizable isstable norm obsv obsvf pole pzmap size zero minreal
sminreal covar gensig impulse imp_invar initial lsim ramp step bode bodemag freqresp margin nichols nyquist
sensitivity sgrid sigma acker place rlocus rlocusx augstate dlqe dlqr estim kalman lqe lqr augw fitfrd h2syn hinfsyn
mixsyn mktito ncfsyn care dare dlyap dlyapchol lyap lyapchol bstmodred btamodred hnamodred spamodred btaconred
cfconred fwcfconred spaconred iddata arx moen4 moesp n4sid ctranspose end horzcat inv minus mldivide mpower mrdivide
mtimes plus repmat subsasgn subsref times transpose uminus uplus vertcat display db2mag mag2db options pid pidstd
repsys strseq thiran
"""
MATLAB = "loopsyn sisotool ltiview order pzplot musynperf"


def workspace(**changes):
    """The variables that the lines use. The plant is 3 / ((s + 1) (s + 2))."""
    A, B, C, D = np.array([[-1.0, 0], [1, -2]]), np.array([[1.0], [0]]), np.array([[0.0, 3]]), np.zeros((1, 1))
    s, one, sys, w = tf("s"), np.eye(1), ss(A, B, C, D), np.geomspace(0.1, 10, 30)
    usys = sys * drc.ureal("gain", 0.2, Percentage=50)
    data, block = drc.frd(sys, w), drc.tunableGain("C", 1)
    drc.savesys("plant.mat", sys)
    names = {name: getattr(drc, name) for name in drc.__all__} | {"np": np, "plt": plt, "scipy": scipy}
    names |= dict(A=A, B=B, C=C, D=D, E=2 * np.eye(2), M=one, Q=one, R=one, WL=one, WR=one, s=s, w=w, x0=[1, 0])
    names |= dict(sys=sys, sysd=drc.c2d(sys, 0.2), usys=usys, data=data, response=data.ResponseData, G1=sys, G2=1 + sys)
    names |= dict(num=[3], den=[1, 3, 2], z=[], p=[-1, -2], k=3, Ts=0.1, zeta=0.5, wn=2, point=-1.5 + 1j, gamma=1)
    names |= dict(W1=1 / (s + 1), W2=0.1, W3=None, P=drc.augw(sys, 1 / (s + 1), 0.1), nmeas=1, ncon=1, C0=block)
    names |= dict(Kp=1, Ki=2, Kd=3, Tf=0.1, b=0.5, c=0, controller=drc.pid(1, 2, 3, 0.1), tuned=block * sys)
    return names | dict(t=np.arange(5.0), u=np.ones(5)) | changes


def after_line(name, **changes):
    with pytest.raises(DrcError) as refusal:
        getattr(drc, name)
    line = str(refusal.value).replace("the nearest is ", "write ").partition("; write ")[2]
    assert line
    names = workspace(**changes)
    exec(line, names)
    return names


@pytest.mark.parametrize("name", (OCTAVE + " " + MATLAB).split())
def test_a_name_from_a_course_works_or_says_what_to_write(name):
    if name not in drc.__all__:
        with pytest.raises(DrcError, match=f"has no {name}"):
            getattr(drc, name)


@pytest.mark.parametrize("name", [names.split()[0] for names in _SAME_JOB | _NEAREST if names != "dksyn"])
def test_the_line_runs(name):
    assert not hasattr(drc, name)
    after_line(name)


def test_the_line_for_dksyn():
    P = drc.augw((1 + 0.1 * drc.ultidyn("D")) * tf(1, [1, 1]), tf(1, [1, 1]), 0.1)
    assert after_line("dksyn", P=P)["CLperf"] < 1


@pytest.mark.parametrize(
    ("name", "variable", "expected"),
    [
        ("order", "states", 2),
        ("isctrb", "answer", True),
        ("isminimumphase", "answer", True),
        ("esort", "poles", [-1, -2]),
        ("rlocfind", "k", 1.25 / 3),
        ("musynperf", "mu", 0.15 + math.sqrt(0.15**2 + 0.15)),  # the root of 1.5 (0.2 + 0.1 / mu) = mu
    ],
)
def test_the_line_gives_the_right_value(name, variable, expected):
    assert after_line(name)[variable] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("hidden_pole", "expected"), [(-1, True), (1, False)])
@pytest.mark.parametrize("name", ["isstabilizable", "isdetectable"])
def test_the_lines_for_hidden_modes(name, hidden_pole, expected):
    matrices = dict(A=np.diag([2.0, hidden_pole]), B=np.array([[1.0], [0]]), C=np.array([[1.0, 0]]))
    assert after_line(name, **matrices)["answer"] == expected


def test_the_lines_that_build_a_model():
    assert evalfr(after_line("dss")["sys"], 1j) == pytest.approx(3 / ((2j + 1) * (2j + 2)))
    assert evalfr(after_line("ctranspose")["continuous_adjoint"], 1j) == pytest.approx(3 / ((-1j + 1) * (-1j + 2)))
    assert drc.dcgain(after_line("augstate")["sys"]).ravel() == pytest.approx([1.5, 1, 0.5])


def test_no_public_name_shadows_a_common_one():
    common = {*dir(builtins), *dir(math), *dir(np), *dir(plt)}
    assert common & set(drc.__all__) == {"append", "block", "connect", "place", "step"}  # these are released
