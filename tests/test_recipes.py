"""Each test follows one recipe of the architecture page to the letter, and checks the result against a closed form."""

import inspect

import numpy as np
import pytest

from drctoolbox import (
    DrcError,
    c2d,
    dcgain,
    drh2syn,
    drwcgain,
    evalfr,
    feedback,
    h2syn,
    hinfsyn,
    lftdata,
    pole,
    robstab,
    source,
    ss,
    tf,
    ureal,
    usample,
    usubs,
)
from drctoolbox._ambiguity.ball import Ball
from drctoolbox._ambiguity.sets import AmbiguitySet
from drctoolbox._blocks.uncertain import Normalisation, Uncertain
from drctoolbox._interface.pairs import takes_pairs
from drctoolbox._linalg.realization import static
from drctoolbox._synthesis.tuner.requirements import (
    REQUIREMENTS,
    Measure,
    Requirement,
    probed_at_controls,
    takes_requirements,
)
from drctoolbox._worst_case import sources
from drctoolbox._worst_case.kinds.independent import INDEPENDENT
from drctoolbox._worst_case.kinds.kind import SetKind


class Switch(Uncertain):
    """A real gain whose samples are only its two extreme values."""

    _type = "switch"
    _is_number = True
    _is_real = True

    def __init__(self, name, low, high):
        super().__init__(name, (1, 1), Normalisation((low + high) / 2, (high - low) / 2))

    def _headline(self):
        return f"Switch {self.Name!r}"

    def _sample(self, rng, rates, Ts):
        return self._value(np.array(rng.choice([-1.0, 1.0])), 0.0, Ts)

    def _in_loop(self, value, is_matrix):
        return static(np.array([[(value - self._map.offset) / self._map.gain]]))

    def _value(self, normalised, frequency, Ts):
        return self._map.offset + self._map.gain * normalised.real.item()

    def _normalised(self, name):
        return Switch(name, -1, 1)


def test_a_new_kind_of_block():
    loop = feedback(Switch("k", 1, 3) * tf(1, [1, 1]), 1)  # k / (s + 1 + k)
    assert pole(loop.NominalValue) == pytest.approx([-3])
    assert "Switch 'k'" in repr(loop) and lftdata(loop).Blkstruct[0].Type == "switch"

    samples, values = usample(loop, 20, rng=0)
    gains = np.array([value["k"] for value in values])
    assert set(gains) == {1, 3}
    assert [dcgain(sample) for sample in samples] == pytest.approx(gains / (1 + gains))

    z = 0.3 + 0.4j
    s = 20 * (z - 1) / (z + 1)
    assert evalfr(usubs(c2d(loop, 0.1, "tustin"), k=3), z) == pytest.approx(3 / (s + 4))

    margin, worst, _ = robstab(loop)  # the pole reaches 0 at k = -1, three half ranges from the centre
    assert margin.UpperBound == pytest.approx(3, rel=1e-3) and worst["k"] == pytest.approx(-1, rel=1e-3)


class PeakSensitivity(Requirement):
    help = "The most that the peak of the sensitivity at the controls may be."

    def __init__(self, value, whole):
        self._most = value
        self._whole = whole
        self.probes = whole.ncon

    def probed(self, plant, units):
        return probed_at_controls(plant, self._whole, units, feedthrough=1.0)

    def measures(self, place):
        return [Measure("Ms", place.probe_rows, place.probe_columns, is_peak=True, bound=self._most)]


@pytest.mark.parametrize("others", [{}, {"disk_margin": 0.1}])
def test_a_new_requirement(monkeypatch, others):
    monkeypatch.setitem(REQUIREMENTS, "Ms", PeakSensitivity)
    design = takes_pairs()(takes_requirements(inspect.unwrap(h2syn)))  # as it would be on import
    assert "Ms" in inspect.signature(design).parameters and f":param Ms: {PeakSensitivity.help}" in design.__doc__

    # For x+ = a x + w + u with u = k x, the variance 1 / (1 - (a + k)^2) falls as k falls to -a. The sensitivity
    # (z - a) / (z - a - k) peaks at z = -1, where it is (1 + a) / (1 + a + k). So the bound decides k.
    a, most = 0.9, 1.5
    k = (1 + a) / most - (1 + a)
    K, _, gam, info = design(ss(a, [[1, 1]], [[1], [1]], 0, 1), 1, 1, order=0, Ms=most, **others)
    assert K.D.item() == pytest.approx(k, rel=3e-3)
    assert gam == pytest.approx((1 - (a + k) ** 2) ** -0.5, rel=1e-3)
    assert (1 + a) / (1 + a + K.D.item()) <= info.demands["Ms"].reached <= most


class MoreNoise(SetKind):
    """White noise whose covariance is at most cov + radius^2 I. The largest is the worst, whatever the loop."""

    name = "more_noise"
    description = "white noise with more variance"

    def prove(self, T, discrete, ambiguity):
        return INDEPENDENT.prove(T, discrete, largest(ambiguity))

    def analyse(self, loop, ambiguity, options, progress):
        return INDEPENDENT.analyse(loop, largest(ambiguity), options, progress)

    def term(self, inputs, ambiguity, rate):
        return INDEPENDENT.term(inputs, largest(ambiguity), rate)


def largest(ambiguity):
    ball = ambiguity.ball
    return AmbiguitySet(Ball(ball.cov + ball.radius**2 * np.eye(ball.size), 0.0))


def test_a_new_ambiguity_set(monkeypatch):
    monkeypatch.setattr(sources, "KINDS", [*sources.KINDS, MoreNoise()])
    result = drwcgain(tf(1, [1, -0.5], 1), 2.0, cov=3, ambiguity="more_noise")
    assert list(result.wcg) == pytest.approx([((3 + 2**2) / (1 - 0.5**2)) ** 0.5] * 2)
    assert "white noise with more variance, within the radius 2" in " ".join(repr(result).split())

    # For x+ = a x + w + u with u = k (x + v), the variance of x is (q + k^2 r) / (1 - (a + k)^2). Its derivative
    # vanishes where a r k^2 - (q + r - a^2 r) k - a q = 0.
    a, cov, radius = 0.9, np.array([1.0, 0.2]), 1.5
    q, r = cov + radius**2
    k = np.roots([a * r, -(q + r - a**2 * r), -a * q]).min()
    P = ss(a, [[1, 0, 1]], [[1], [1]], [[0, 0, 0], [0, 1, 0]], 1)
    K, _, gam, info = drh2syn(P, 1, 1, radius, cov, ambiguity="more_noise", order=0)
    assert K.D.item() == pytest.approx(k, rel=3e-3)
    assert gam**2 == pytest.approx((q + k**2 * r) / (1 - (a + k) ** 2), rel=1e-4)

    # The full order is LQG. It leaves the error of the Kalman predictor, whose variance solves this quadratic.
    assert info.lower_bound == pytest.approx(np.roots([1, r - a**2 * r - q, -q * r]).max(), rel=1e-2)

    with pytest.raises(DrcError, match="more_noise set has no bound for uncertain plants"):
        drwcgain(ureal("k", 2) * tf(1, [1, -0.5], 1), 2.0, ambiguity="more_noise")


def test_a_set_that_is_not_registered_is_refused():
    loop = tf(1, [1, -0.5], 1)
    with pytest.raises(DrcError, match="ambiguity must be"):
        drwcgain(loop, 2.0, ambiguity="more_noise")
    with pytest.raises(DrcError, match="ambiguity must be"):
        drwcgain(loop, source(0, 2.0)._replace(ambiguity="more_noise"))


def test_a_bound_on_an_rms_is_refused_where_there_are_no_disturbances(monkeypatch):
    class Rms(Requirement):
        help = "The most RMS of z."

        def __init__(self, most, whole):
            self._most = most

        def measures(self, place):
            return [Measure("rms", np.array([0]), place.disturbed, is_peak=False, bound=self._most)]

    monkeypatch.setitem(REQUIREMENTS, "rms", Rms)
    design = takes_pairs()(takes_requirements(inspect.unwrap(hinfsyn)))
    with pytest.raises(DrcError, match="rms bounds an RMS, but an H-infinity design has no disturbances"):
        design(ss(0.9, [[1, 1]], [[1], [1]], 0, 1), 1, 1, order=0, rms=2)
