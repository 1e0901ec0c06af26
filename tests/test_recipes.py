"""Each test follows one recipe of the architecture page to the letter, and checks the result against a closed form."""

import numpy as np
import pytest

from drctoolbox import c2d, dcgain, evalfr, feedback, lftdata, pole, robstab, tf, usample, usubs
from drctoolbox._blocks.uncertain import Normalisation, Uncertain
from drctoolbox._linalg.realization import static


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
