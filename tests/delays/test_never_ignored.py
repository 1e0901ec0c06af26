"""A function that takes a system uses its delay, or refuses it and names the way out.

Each case calls one function on a loop without a delay, which must work, and then on the same loop with a delay inside.
Such a delay changes the poles, the gain and the phase, so no function has a reason to give the same numbers twice.
"""

import inspect
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import drctoolbox as drc
from drctoolbox import DrcError, DrcWarning, feedback, frd, ss, tf, tunableGain, ultidyn, ureal

DELAY = 1.0
SAMPLE_TIME = 0.5
FREQUENCIES = np.geomspace(0.1, 4, 12)  # below the Nyquist frequency
TIMES = SAMPLE_TIME * np.arange(12)
# Far above the tolerance of any search here, and far below what the delay does.
LEAST_CHANGE = 0.02
WAYS_OUT = ("pade", "c2d", "absorbDelay", "convert the parts")


def continuous_loop(delay):
    """It is stable with and without the delay, and its DC gain is 1/2."""
    return feedback(ss(-1, 1, 1, 0, InputDelay=delay))


def discrete_loop(delay):
    """It is stable with and without the delay, and its DC gain is 1/2."""
    return feedback(ss(0.5, 0.5, 1, 0, SAMPLE_TIME, InputDelay=delay / SAMPLE_TIME))


def lag(G):
    """A model without a delay that can be joined to G."""
    return tf(0.6, [1, -0.4], G.Ts) if G.Ts else tf(2, [1, 2])


def integrator(G):
    return tf(1, [1, -1], G.Ts) if G.Ts else tf(1, [1, 0])


def plant(G):
    """From a disturbance, a noise and u to the error, the effort and y."""
    first_and_last = np.array([[1], [0], [1]])
    feedthrough = np.array([[0, 0, 0], [0, 0, 0.3], [0, 0.3, 0]])
    return first_and_last * G * first_and_last.T + feedthrough


def noise_free(G):
    """The plant without its noise, which a static gain would pass straight to the effort."""
    return plant(G)[:, [0, 2]]


def noisy(G):
    """From u and a process noise to y."""
    return G * np.ones((1, 2))


def uncertain(G):
    return feedback(G * ureal("k", 1, Percentage=50))


def states(G):
    """The number of states, with those that hold a discrete delay."""
    return len(ss(drc.absorbDelay(G)).A) if G.Ts else 1


def call(*arguments, **options):
    return arguments, options


# A key is the name of a function, and may go on with the argument that has the delay. A value builds the arguments.
ANY_TIME = {
    "drh2syn": lambda G: call(plant(G), 1, 1, 0.5, ambiguity="independent"),
    "drwcgain": lambda G: call(G, 0.5),
    "drlmi": lambda G: call(plant(G), 1, 1, 0.5),
    "drsweep": lambda G: call(plant(G), 1, 1, [0.5], ambiguity="independent", plot=False),
    "drspectrum": lambda G: call(G, drc.drwcgain(lag(G), 0.5, ambiguity="independent").wcu),
    "drkalman": lambda G: call(noisy(G), 1, 0.1, radius=0.1),
    "source": lambda G: call(0, 0.5, filter=G),
    "ss": call,
    "tf": call,
    "zpk": call,
    "uss": call,
    "frd": lambda G: call(G, FREQUENCIES),
    "pade": lambda G: call(G, 3),
    "hasdelay": call,
    "ssdata": call,
    "tfdata": call,
    "zpkdata": call,
    "to_control": call,
    "to_scipy": call,
    "savesys": lambda G: call("G.mat", G),
    "minreal": call,
    "ss2ss": lambda G: call(G, 2 * np.eye(states(G))),
    "balreal": call,
    "balred": lambda G: call(G, 1),
    "hsvd": call,
    "inv": lambda G: call(1 + G),
    "series first": lambda G: call(G, lag(G)),
    "series second": lambda G: call(lag(G), G),
    "parallel one": lambda G: call(G, lag(G)),
    "parallel other": lambda G: call(lag(G), G),
    "feedback sys": lambda G: call(G, lag(G)),
    "feedback other": lambda G: call(lag(G), G),
    "append": lambda G: call(lag(G), G),
    "blkdiag": lambda G: call(lag(G), G),
    "block": lambda G: call([[lag(G), G]]),
    "lft upper": lambda G: call(plant(G), -0.5),
    "lft lower": lambda G: call(plant(lag(G)), -G),
    "connect": lambda G: call(ss(G, InputName="e", OutputName="y"), drc.sumblk("e = r - y"), "r", "y"),
    "sysic": lambda G: call({"G": G}, "[r]", "[G]", {"G": "[r - G]"}),
    "augw G": lambda G: call(G, lag(G)),
    "augw W1": lambda G: call(lag(G), G),
    "loopsens P": lambda G: call(G, lag(G)),
    "loopsens C": lambda G: call(lag(G), G),
    "pole": call,
    "zero": lambda G: call(1 + G),
    "tzero": lambda G: call(1 + G),
    "damp": call,
    "isstable": lambda G: call(feedback(1.8 * G)),
    "dcgain": lambda G: call((G - 0.5) * integrator(G)),  # the slope of G at DC, which a delay does change
    "evalfr": lambda G: call(G, 2j),
    "freqresp": lambda G: call(G, FREQUENCIES),
    "bandwidth": call,
    "allmargin": call,
    "margin": lambda G: call(G, plot=False),
    "diskmargin L": call,
    "diskmargin C": lambda G: call(lag(G), G),
    "stepinfo": call,
    "norm": call,
    "hinfnorm": call,
    "getPeakGain": call,
    "covar": lambda G: call(G, 1),
    "gram": lambda G: call(G, "c"),
    "ctrb": call,
    "obsv": call,
    "bode": lambda G: call(G, FREQUENCIES, plot=False),
    "bodemag": lambda G: call(G, FREQUENCIES, plot=False),
    "sigma": lambda G: call(G, FREQUENCIES, plot=False),
    "nyquist": lambda G: call(G, FREQUENCIES, plot=False),
    "nichols": lambda G: call(G, FREQUENCIES, plot=False),
    "pzmap": lambda G: call(G, plot=False),
    "rlocus": lambda G: call(G, k=[0.5, 1], plot=False),
    "step": lambda G: call(G, TIMES, plot=False),
    "impulse": lambda G: call(G, TIMES, plot=False),
    "initial": lambda G: call(G, np.ones(states(G)), TIMES, plot=False),
    "lsim": lambda G: call(G, np.sin(TIMES), TIMES, plot=False),
    "h2syn": lambda G: call(plant(G), 1, 1),
    "hinfsyn": lambda G: call(plant(G), 1, 1),
    "mixsyn G": lambda G: call(G, lag(G), 0.3),
    "mixsyn W1": lambda G: call(lag(G), G, 0.3),
    "ncfsyn G": call,
    "ncfsyn W1": lambda G: call(lag(G), G),
    "lqr": lambda G: call(G, 1, 1),
    "lqi": lambda G: call(G, 1, 1),
    "kalman": lambda G: call(noisy(G), 1, 0.1),
    "lqg": lambda G: call(G, 1, 1),
    "lqgreg": lambda G: call(ss(np.ones((1 + states(G), 1)) * noisy(G)), np.ones((1, states(G)))),
    "lqgtrack": lambda G: call(ss(np.ones((1 + states(G), 1)) * noisy(G)), np.ones((1, 1 + states(G)))),
    "estim": lambda G: call(G, np.ones(states(G))),
    "reg": lambda G: call(G, np.ones(states(G)), np.ones(states(G))),
    "canon": call,
    "totaldelay": call,
    "hinfstruct": lambda G: call(plant(G), tunableGain("k", 1, 1), starts=0),
    "drh2struct": lambda G: call(noise_free(G), tunableGain("k", 1, 1), 0.5, ambiguity="independent", starts=0),
    "pidtune": lambda G: call(G, "pi"),
    "tunableTF": lambda G: call("C", G),
    "tunableSS": lambda G: call("C", G),
    "usubs": lambda G: call(lag(G) * (1 + ultidyn("D")), D=G),
    "fitmagfrd": lambda G: call(frd(G, FREQUENCIES), 1),
    "fitfrd data": lambda G: call(frd(G, FREQUENCIES), 1),
    "fitfrd weight": lambda G: call(frd(lag(G) ** 3, FREQUENCIES), 1, weight=G),
    "ucover family": lambda G: call([G], lag(G), 0, "Additive"),
    "ucover nominal": lambda G: call([lag(G)], G, 0, "Additive"),
    "mussv": lambda G: call(frd(G, FREQUENCIES), [[1, 0]]),
}
CONTINUOUS_ONLY = {
    "c2d": lambda G: call(G, SAMPLE_TIME),
    "tunablePID": lambda G: call("C", G),
    "pid": call,
    "pidstd": lambda G: call(1 - G),
}
# A continuous delay cannot be joined to an uncertain block, so only a discrete one reaches the functions for those.
DISCRETE_ONLY = {
    "absorbDelay": call,
    "d2c": lambda G: call(G, "tustin"),
    "usample": lambda G: call(uncertain(G), 1, rng=0),
    "uscale": lambda G: call(uncertain(G), 0.5),
    "lftdata": lambda G: call(uncertain(G)),
    "robstab": lambda G: call(uncertain(G)),
    "robgain": lambda G: call(uncertain(G), 3),
    "wcgain": lambda G: call(uncertain(G)),
    "musyn": lambda G: call(plant(G) * (1 + 0.1 * ultidyn("D")), 1, 1, iterations=1, fit_order=0),
}


def drawn_curves(_):
    return [line.get_ydata() for axes in plt.gcf().axes for line in axes.lines]


# Where the first field of a result is not the one that the delay must change, these pick another.
ANSWERS = {
    "drlmi": lambda lmi: lmi.solve().K,
    "drsweep": lambda sweep: sweep.worst_cost,
    "drspectrum": drawn_curves,
    "source": lambda source: source.filter,
    "tfdata": lambda data: data[1],
    "zpkdata": lambda data: data[1],
    "to_control": ss,
    "to_scipy": ss,
    "savesys": lambda _: drc.loadsys("G.mat"),
    "stepinfo": lambda info: info.Overshoot,
    "ucover": lambda cover: cover.info.W1,
    "diskmargin": lambda margins: margins.MM.DiskMargin,
}


def numbers(result):
    """A result as a vector. Of a tuple only the first field counts, so a right CL cannot cover for a wrong K."""
    if isinstance(result, tuple):
        return numbers(result[0])
    if isinstance(result, list):
        return np.concatenate([numbers(part) for part in result])
    if isinstance(result, drc.Generalized):
        return numbers(result.NominalValue)
    if isinstance(result, (drc.LTI, drc.Delayed, drc.FrequencyResponse)):
        return drc.freqresp(result, FREQUENCIES).ravel()
    return np.asarray(result, complex).ravel()


def differ(one, other):
    """Results of different sizes, such as the poles with and without the states of a delay, differ too."""
    return one.shape != other.shape or not np.allclose(one, other, rtol=LEAST_CHANGE, equal_nan=True)


def function_name(case):
    return case.split()[0]


CASES = [
    pytest.param(function_name(case), arguments_for, loop, id=f"{case}, {time}")
    for time, loop, cases in (
        ("continuous", continuous_loop, ANY_TIME | CONTINUOUS_ONLY),
        ("discrete", discrete_loop, ANY_TIME | DISCRETE_ONLY),
    )
    for case, arguments_for in cases.items()
]


@pytest.mark.parametrize(("name", "arguments_for", "loop"), CASES)
def test_no_function_ignores_a_delay(name, arguments_for, loop):
    function = getattr(drc, name)
    answer = ANSWERS.get(name, lambda result: result)

    arguments, options = arguments_for(loop(0))
    plain = numbers(answer(function(*arguments, **options)))

    arguments, options = arguments_for(loop(DELAY))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DrcWarning)  # it may say that it approximates the delay
        try:
            result = function(*arguments, **options)
        except DrcError as refusal:
            assert "delay" in str(refusal)
            assert any(way_out in str(refusal) for way_out in WAYS_OUT)
        else:
            delayed = numbers(answer(result))
            assert delayed.size > 0 and not np.isnan(delayed).any()
            assert differ(delayed, plain)


def takes_a_system(function):
    annotations = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    return any("System" in annotation or "PlotArgument" in annotation for annotation in annotations)


def test_every_function_that_takes_a_system_has_a_case():
    functions = {name: item for name in drc.__all__ if inspect.isfunction(item := getattr(drc, name))}
    in_need = {name for name, function in functions.items() if takes_a_system(function)}
    covered = {function_name(case) for case in ANY_TIME | CONTINUOUS_ONLY | DISCRETE_ONLY}
    assert in_need == covered


def test_the_gain_of_a_pid_cannot_be_a_delay():
    with pytest.raises(DrcError, match="Ki must"):
        drc.pid(1, tf(2, 1, InputDelay=DELAY))
