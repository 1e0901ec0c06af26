"""Files as scripts leave them: a model among other variables."""

import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

from drctoolbox import DrcError, DrcWarning, loadsys, ssdata, tfdata

LAG = {"A": -2.0, "B": 1.0, "C": 3.0}
SAMPLED = {"Ad": 0.8, "Bd": 0.1, "Cd": 3.0, "Ts": 0.1}


def numbers(G):
    return [M.item() for M in ssdata(G)] + [G.Ts]


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def array_head(name, flags, shape):
    return element(6, struct.pack("<II", flags, 0)) + element(5, struct.pack("<2i", *shape)) + element(1, name)


def append(path, data):
    Path(path).write_bytes(Path(path).read_bytes() + data)


def compressed_zeros(name, megabytes):
    size, head = megabytes << 20, array_head(name, 6, (megabytes << 17, 1))
    stream = zlib.compressobj(1)
    parts = [stream.compress(struct.pack("<II", 14, len(head) + 8 + size) + head + struct.pack("<II", 9, size))]
    body = b"".join(parts + [stream.compress(bytes(1 << 20)) for _ in range(megabytes)] + [stream.flush()])
    return struct.pack("<II", 15, len(body)) + body


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"c": 343.0, "a": 9.81, "d": [1, 2, 3]},
        {"e": 2.718},
        {"a": 1.0, "E": [[1, 2]]},
        {"mask": csc_matrix(np.eye(3, dtype=bool)), "tall": csc_matrix((200000, 3)), "none": np.zeros((0, 200000))},
        {"note": "# name: x", "log": {"mask": csc_matrix(np.eye(3, dtype=bool)), "tall": csc_matrix((200000, 3))}},
        {"A_lat": 1.0, "B_lat": 1.0, "C_lat": 1.0},
    ],
)
def test_other_variables_do_not_matter(others):
    savemat("w.mat", others | LAG)
    append("w.mat", element(14, array_head(b"blank", 4, (1, 1))))
    append("w.mat", element(14, array_head(b"latin", 4, (1, 2)) + element(16, b"\xe4\xf6")))
    assert numbers(loadsys("w.mat")) == [-2, 1, 3, 0, 0]


def test_every_listed_call_gives_its_model():
    savemat("w.mat", LAG | {"num": 5, "den": [1, 7], "F": -4, "G": 1, "H": 2, "s": {"inner": LAG | {"D": 6}}})
    with pytest.raises(DrcError) as caught:
        loadsys("w.mat")
    for name in ("A, B, C", "num, den", "s.inner"):
        assert f"loadsys('w.mat', {name!r})" in str(caught.value)
    assert numbers(loadsys("w.mat", "A, B, C")) == [-2, 1, 3, 0, 0]
    assert tfdata(loadsys("w.mat", "num, den"))[1].tolist() == [1, 7]
    assert numbers(loadsys("w.mat", "s.inner")) == [-2, 1, 3, 6, 0]
    assert numbers(loadsys("w.mat", ["F", "G", "H"])) == [-4, 1, 2, 0, 0]
    with pytest.raises(DrcError, match="no variable 'J'"):
        loadsys("w.mat", "F, G, H, J")


def test_a_descriptor_matrix_is_folded_in():
    savemat("w.mat", LAG | {"E": 4.0})
    assert numbers(loadsys("w.mat")) == [-0.5, 0.25, 3, 0, 0]


@pytest.mark.parametrize("others", [SAMPLED, {"dt": 0.1}, {"ts": 0.1}])
def test_a_doubtful_sample_time_warns_until_it_is_settled(others):
    savemat("w.mat", LAG | others)
    with pytest.warns(DrcWarning, match="may belong to"):
        assert loadsys("w.mat").Ts == 0.1
    assert loadsys("w.mat", Ts=0).Ts == 0


def test_the_sampled_model_gets_the_sample_time():
    savemat("w.mat", LAG | SAMPLED)
    assert numbers(loadsys("w.mat", "Ad, Bd, Cd")) == [0.8, 0.1, 3, 0, 0.1]
    savemat("w.mat", {"Ad": 0.8, "Bd": 0.1, "Cd": 3.0})
    with pytest.warns(DrcWarning, match="looks discrete"):
        loadsys("w.mat")


def test_a_large_variable_is_never_unpacked():
    large = compressed_zeros(b"X", 300)
    savemat("w.mat", LAG)
    append("w.mat", large)
    tracemalloc.start()
    try:
        assert numbers(loadsys("w.mat")) == [-2, 1, 3, 0, 0]
        with pytest.raises(DrcError, match="300 MB, above the limit of 256 MB"):
            loadsys("w.mat", "X, B, C")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
