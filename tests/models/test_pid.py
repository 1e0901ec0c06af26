"""PID controllers that know their gains. The expected responses are the defining formulas."""

import pickle
from itertools import product

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from reference import seeds

import drctoolbox as drc
from drctoolbox import DrcError, DrcWarning, c2d, evalfr, feedback, loadsys, pid, pidstd, pidtune, savesys, ss, tf, zpk

s = tf("s")
INTEGRATORS = {
    "ForwardEuler": lambda z, Ts: Ts / (z - 1),
    "BackwardEuler": lambda z, Ts: Ts * z / (z - 1),
    "Trapezoidal": lambda z, Ts: Ts / 2 * (z + 1) / (z - 1),
}
POINT = 0.3 + 0.8j


def gains(C):
    return C.Kp, C.Ki, C.Kd, C.Tf


def test_both_forms_in_continuous_time():
    assert evalfr(pid(2, 3, 5, 0.1), POINT) == pytest.approx(2 + 3 / POINT + 5 * POINT / (0.1 * POINT + 1))
    standard = 2 * (1 + 1 / (3 * POINT) + 5 * POINT / (5 / 8 * POINT + 1))
    assert evalfr(pidstd(2, 3, 5, 8), POINT) == pytest.approx(standard)
    assert evalfr(pidstd(2, Td=5), POINT) == pytest.approx(2 + 10 * POINT)


@pytest.mark.parametrize(("integral", "derivative"), list(product(INTEGRATORS, repeat=2)))
def test_both_forms_with_each_discrete_formula(integral, derivative):
    I, D = INTEGRATORS[integral](POINT, 0.2), INTEGRATORS[derivative](POINT, 0.2)
    parallel = pid(2, 3, 5, 0.4, 0.2, "IFormula", integral, "DFormula", derivative)
    standard = pidstd(2, 3, 5, 8, 0.2, IFormula=integral, DFormula=derivative)
    assert evalfr(parallel, POINT) == pytest.approx(2 + 3 * I + 5 / (0.4 + D))
    assert evalfr(standard, POINT) == pytest.approx(2 * (1 + I / 3 + 5 / (5 / 8 + D)))
    assert (parallel.IFormula, parallel.DFormula) == (integral, derivative)
    assert gains(pid(tf(parallel), IFormula=integral, DFormula=derivative)) == pytest.approx((2, 3, 5, 0.4))


def test_the_forms_convert_into_each_other():
    assert gains(pid(pidstd(2, 4, 3, 10))) == pytest.approx((2, 0.5, 6, 0.3))
    C = pidstd(pid(-2, -0.5, -6, 0.3))
    assert (C.Kp, C.Ti, C.Td, C.N) == pytest.approx((-2, 4, 3, 10))
    assert (pid(2).Ti, pid(2).Td, pid(2).N) == (np.inf, 0, np.inf)


@given(seeds)
def test_the_gains_are_found_again_in_any_kind_of_model(seed):
    rng = np.random.default_rng(seed)
    time_scale = 10 ** rng.uniform(-3, 3)
    Kp, Ki, Kd = rng.normal(size=3) * rng.integers(0, 2, 3) * [1, 1 / time_scale, time_scale]
    Tf = time_scale * rng.uniform(0.05, 0.5) * (Kd != 0)
    C = pid(Kp, Ki, Kd, Tf, rng.choice([0, time_scale / 100]))
    for kind in (tf, zpk, ss):
        assert gains(pid(kind(C))) == pytest.approx((Kp, Ki, Kd, Tf), rel=1e-6, abs=0)


def test_tustin_keeps_the_gains_under_the_trapezoidal_formulas():
    C = pid(c2d(pid(2, 3, 5, 0.1), 0.01, "tustin"), IFormula="Trapezoidal", DFormula="Trapezoidal")
    assert gains(C) == pytest.approx((2, 3, 5, 0.1))


@pytest.mark.parametrize(
    "operation",
    [
        lambda C: 2 * C,
        lambda C: -C,
        lambda C: C**0,
        lambda C: C**-2,
        lambda C: C.T,
        lambda C: C + np.ones((2, 2)),
        lambda C: C * np.eye(2),
        lambda C: C[[0, 0], 0],
        lambda C: drc.inv(C),
        lambda C: feedback(C, C),
        lambda C: drc.append(C, C),
        lambda C: drc.block([[C, 1]]),
        lambda C: drc.minreal(C * C / C),
        lambda C: drc.d2c(c2d(C, 0.1)),
        lambda C: drc.pade(tf(C, InputDelay=1)),
        lambda C: drc.pade(C * np.exp(-s)),
        lambda C: drc.balred(C, 1),
        lambda C: (C * drc.ureal("k", 2)).NominalValue,
    ],
)
def test_it_computes_as_its_transfer_function_does(operation):
    result, expected = operation(pid(2, 3, 5, 0.1)), operation(tf([5.2, 2.3, 3], [0.1, 1, 0]))
    assert type(result) is type(expected)
    assert evalfr(result, POINT) == pytest.approx(evalfr(expected, POINT))


@pytest.mark.parametrize(
    "C",
    [
        pid(2),
        pid(1, 0, 2),
        pidstd(2, 4, InputName="e", OutputName="u", Name="level"),
        pidstd(2, 4, 1, 10, 0.05, IFormula="Trapezoidal", DFormula="BackwardEuler"),
    ],
)
def test_it_survives_a_file_and_a_pickle(C):
    savesys("one.mat", C)
    savesys("several.mat", {"C": C, "G": 1 / s})
    for copy in (loadsys("one.mat"), loadsys("several.mat", "C"), pickle.loads(pickle.dumps(C))):
        assert gains(copy) == gains(C)
        assert repr(copy) == repr(C)
    assert scipy.io.loadmat("one.mat")["drctoolbox_format"].ravel()[0] == 1  # so every release reads it


def test_gains_that_no_longer_fit_the_file_are_left_out():
    savesys("C.mat", pid(2, 3, Ts=0.1))
    slower = loadsys("C.mat", Ts=0.2)
    assert not hasattr(slower, "Ki")
    assert pid(slower).Ki == pytest.approx(1.5)


def test_uncertain_gains_in_the_standard_form():
    C = pidstd(drc.ureal("k", 2), drc.ureal("T", 4), 1, 10)
    assert evalfr(drc.usubs(C, k=3, T=5), POINT) == pytest.approx(3 * (1 + 1 / (5 * POINT) + POINT / (POINT / 10 + 1)))


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_a_tuned_block_converts(Ts):
    G = c2d(1 / (s + 1) ** 2, Ts) if Ts else 1 / (s + 1) ** 2
    P = drc.augw(G, drc.makeweight(100, 0.5, 0.5, Ts), 0.1)
    tuned, gam, _ = drc.hinfstruct(P, drc.tunablePID("C", "pi", Ts), starts=0)
    C = pidstd(tuned)
    assert (C.Kp, C.Ki, C.Td, C.Ts) == pytest.approx((tuned.Kp.Value, tuned.Ki.Value, 0, Ts))
    assert drc.norm(drc.lft(P, C), np.inf) == pytest.approx(gam, rel=1e-3)


@pytest.mark.parametrize(
    ("template", "kind"),
    [(pid(1), "p"), (pid(0, 1), "i"), (pidstd(1, 1), "pi"), (pid(1, 0, 1, 1), "pdf"), (pidstd(1, 1, 1), "pid")],
)
def test_a_template_gives_the_kind_and_the_form(template, kind):
    G = 1 / (s + 1) ** 3
    C = pidtune(G, template).C
    assert gains(C) == pytest.approx(gains(pidtune(G, kind).C))
    assert repr(C).splitlines()[:2] == repr(template).splitlines()[:2]


def test_a_template_gives_its_formulas_and_names():
    G = c2d(1 / (s + 1) ** 3, 0.1)
    template = pidstd(1, 1, 1, 10, 0.1, IFormula="Trapezoidal", DFormula="BackwardEuler", InputName="e")
    C, info = pidtune(G, template, 0.8)
    assert (C.IFormula, C.DFormula, C.InputName) == ("Trapezoidal", "BackwardEuler", ("e",))
    assert (info.Kp, info.Ki, info.Kd, info.Tf) == pytest.approx(gains(C))
    assert evalfr(C * G, np.exp(0.08j)) == pytest.approx(np.exp(1j * np.radians(60 - 180)), abs=0.01)


def test_gains_of_mixed_signs_come_back_in_the_parallel_form(monkeypatch):
    monkeypatch.setattr("drctoolbox._synthesis.pid_tuning._usual_gains", lambda *_: np.array([-0.01, 0.1, 0, 0]))
    with pytest.warns(DrcWarning, match="parallel form"):
        assert gains(pidtune(1 / (s + 1), pidstd(1, 1), 0.1).C) == (-0.01, 0.1, 0, 0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pid(1 / s**2), "not a PID controller"),
        (lambda: pid(1 / (s - 1)), "not a PID controller"),
        (lambda: pid(1 / (s**2 + s + 1)), "not a PID controller"),
        (lambda: pid(np.eye(2) / s), "one input and one output"),
        (lambda: pid(np.exp(-s)), "has a delay"),
        (lambda: pid(1 / s, 2), "a model and a gain"),
        (lambda: pid(1 / s, Ts=0.1), "use c2d"),
        (lambda: pid(1, 1, Ts=-1), "known sample time"),
        (lambda: pid(1, 1, IFormula="Trapezoidal"), "need a sample time"),
        (lambda: pid(1, 1, Ts=1, IFormula="Simpson"), "IFormula must be one of"),
        (lambda: pid(pid(1, 1, 1, Ts=1), DFormula="BackwardEuler"), "negative time constant"),
        (lambda: pidstd(1, 0), "Ti must be positive"),
        (lambda: pidstd(1, 1, -1), "Td must be"),
        (lambda: pidstd(1, 1, 1, 0), "N must be positive"),
        (lambda: pidstd(pid(1, -1)), "sign of Ki"),
        (lambda: pid(0, 1).Ti, "Kp that is not 0"),
        (lambda: (2 * pid(1, 1)).Kp, r"write pid\(sys\).Kp"),
        (lambda: pidtune(1 / (s + 1), pid(1, 1, Ts=0.1)), "continuous system and a discrete one"),
        (lambda: pidtune(tf(1, [1, -0.5], 1), pid(1, 1, 1, 0, 1, DFormula="Trapezoidal")), "needs a filter"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(DrcError, match=cause):
        call()


@pytest.mark.parametrize("model", [1 / (s + 1), zpk([], [-1], 1), ss(-1, 1, 1, 0), pidstd(1, 2), np.exp(-s) / (s + 1)])
@pytest.mark.parametrize(
    ("name", "value", "attribute", "expected"),
    [("OutputDelay", 2, "OutputDelay", [2]), ("u", "e", "InputName", ["e"]), ("outputname", "y", "OutputName", ["y"])],
)
def test_the_line_that_a_refused_assignment_gives_does_the_job(model, name, value, attribute, expected):
    with pytest.raises(DrcError) as refusal:
        setattr(model, name, value)
    workspace = {**vars(drc), "sys": model}
    exec(str(refusal.value).partition("write ")[2], workspace)
    assert list(getattr(workspace["sys"], attribute)) == expected


@pytest.mark.parametrize(
    ("plant", "kind", "cause"),
    [
        (tf(0, [4, 1]), "pi", "zero at every frequency"),
        (tf(0, [4, 1], InputDelay=2), "p", "zero at every frequency"),
        (tf([1, 0], [4, 1], InputDelay=2), "pi", "DC gain of sys is zero"),
        (tf(1, [4, 1]), drc.tunablePID("C", "pid"), "tunable block is no template"),
    ],
)
def test_pidtune_names_what_it_cannot_tune(plant, kind, cause):
    with pytest.raises(DrcError, match=cause):
        pidtune(plant, kind)
