"""Each test follows one recipe of the architecture page to the letter, and checks the result against a closed form."""

import inspect

import numpy as np
import pytest

from drctoolbox import c2d, dcgain, evalfr, feedback, h2syn, lftdata, pole, robstab, ss, tf, usample, usubs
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
