import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_matrix

from drctoolbox import DrcError, augw, h2syn, loadsys, savesys, ss, ssdata, tf, tfdata, zpk

HERE = Path(__file__).parent
CLEAN = {"A": [[0.0, 1], [-2, -3]], "B": [[0.0], [1]], "C": [[1.0, 0]], "D": [[0.0]]}
MODELS = {
    "plant": ss(*CLEAN.values(), 0.1, InputName="Δp", OutputName="Höhe 高😀", StateName=["x", ""], Name="Anlage ä"),
    "weight": tf([[[1, 2], [3]]], [[[1, 4], [1, 5, 6]]], InputName=["a", "b "]),
    "factored": zpk([], [-1 + 1j, -1 - 1j], 2, -1),
    "gain": ss([[1, 2]]),
    "generalized": augw(tf(1, [1, 1]), tf(1, [1, 0.1]), 1),
}


def is_clean(G, Ts):
    return [M.tolist() for M in ssdata(G)] == list(CLEAN.values()) and G.Ts == Ts


@pytest.mark.parametrize("name", MODELS)
def test_round_trip_and_format_1(name):
    savesys("modèle 高", MODELS[name])
    savesys("all.mat", MODELS)
    for loaded in (loadsys("modèle 高.mat"), loadsys(Path("all"), name), loadsys(HERE / "format_1.mat", name)):
        assert repr(loaded) == repr(MODELS[name]) and loaded._labels == MODELS[name]._labels
        assert all(np.array_equal(*pair) for pair in zip(ssdata(loaded), ssdata(MODELS[name])))


def test_the_partition_survives_and_scipy_reads_our_files():
    savesys("p.mat", MODELS["generalized"])
    assert h2syn(loadsys("p.mat")).K.shape == (1, 1)
    assert np.array_equal(loadmat("p.mat")["B"], MODELS["generalized"].B)


@pytest.mark.parametrize("name", ["variables_v7", "variables_v6", "variables_v4", "storage"])
def test_octaves_variables(name):
    G = loadsys(HERE / "octave" / f"{name}.mat")
    assert is_clean(G, 0.1)
    assert name[-2:] not in ("v6", "v7") or G.InputName + G.OutputName == ("Δp", "Höhe 高")


def test_octaves_structs():
    path = HERE / "octave" / "structs.mat"
    plant = loadsys(path, "plant")
    assert plant.OutputName == ("x", "speed") and plant.D.shape == (2, 1) and plant.Ts == 0
    assert tfdata(loadsys(path, "weight")[0, 1])[1].tolist() == [1, 5, 6]
    assert loadsys(path, "gain").D.tolist() == [[1, 2]]
    for name in (None, "other"):
        with pytest.raises(DrcError, match="'plant', 'weight', 'gain'"):
            loadsys(path, name)


@pytest.mark.parametrize(
    "name, advice", [("text", "save\\('-v7'"), ("binary", "save\\('-v7'"), ("object", "ssdata\\(sys\\)")]
)
def test_other_formats_come_with_the_line_to_run(name, advice):
    with pytest.raises(DrcError, match=advice):
        loadsys(HERE / "octave" / f"{name}.mat")


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_reads_and_rewrites_our_files():
    savesys("ours.mat", MODELS)
    script = "s = load('ours.mat'); assert(s.plant.A(2, 1) == -2); save('-v7', 'theirs.mat', '-struct', 's')"
    subprocess.run(["octave", "--quiet", "--no-gui", "--eval", script], capture_output=True, timeout=120)
    for name, model in MODELS.items():
        assert repr(loadsys("theirs.mat", name)) == repr(model)


def test_storage_does_not_matter():
    savemat(
        "a.mat",
        {"a": csc_matrix(CLEAN["A"]), "b": np.uint8(CLEAN["B"]), "c": np.float32(CLEAN["C"]), "d": 0, "TS": [[0.5]]},
    )
    savemat("b.mat", {"model": {**CLEAN, "Ts": [], "InputName": "Δp"}, "unrelated": {"x": 1}}, do_compression=True)
    savemat("c.mat", {"Num": [1], "Den": np.int16([1, 3, 2])})
    assert is_clean(loadsys("a.mat"), 0.5) and is_clean(loadsys("b.mat"), 0) and loadsys("b.mat").InputName == ("Δp",)
    assert tfdata(loadsys("c.mat"))[1].tolist() == [1, 3, 2]


@pytest.mark.parametrize(
    "variables, words",
    [
        ({**CLEAN, "num": 1, "den": 1}, "ambiguous"),
        ({"A": 1, "B": 1}, "no model"),
        ({**CLEAN, "B": [[1, 2, 3]]}, "B must have 2 rows"),
        ({**CLEAN, "D": np.nan}, "NaN"),
        ({**CLEAN, "E": np.ones((2, 2))}, "E is singular"),
        ({**CLEAN, "InputName": 3}, "text"),
        ({**CLEAN, "drctoolbox_format": 3}, "upgrade"),
    ],
)
def test_bad_content(variables, words):
    savemat("bad.mat", variables)
    with pytest.raises(DrcError, match=words):
        loadsys("bad.mat")


@pytest.mark.parametrize(
    "content, words", [(b"", "empty"), (b"A,B\n" * 99, "not a .mat"), (b"MATLAB 7.3 MAT-file" * 9, "v7.3")]
)
def test_other_files(content, words):
    Path("x.mat").write_bytes(content)
    with pytest.raises(DrcError, match=words):
        loadsys("x.mat")


def test_every_cut_of_a_saved_file_is_noticed():
    savesys("whole.mat", MODELS["plant"])
    data = Path("whole.mat").read_bytes()
    for length in range(len(data)):
        Path("cut.mat").write_bytes(data[:length])
        with pytest.raises(DrcError):
            loadsys("cut.mat")


@pytest.mark.parametrize("name", ["variables_v4", "variables_v6", "structs"])
def test_corruption_gives_our_error_or_a_model(name):
    data, rng, refused = (HERE / "octave" / f"{name}.mat").read_bytes(), np.random.default_rng(0), 0
    for _ in range(400):
        changed = bytearray(data)
        changed[rng.integers(len(data))] = rng.integers(256)
        Path("changed.mat").write_bytes(changed)
        try:
            loadsys("changed.mat", "plant" if name == "structs" else None)
        except DrcError:
            refused += 1
    assert refused > 100


def test_a_failed_save_leaves_the_old_file_whole(monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    savesys("kept.mat", MODELS["plant"])
    monkeypatch.setattr(os, "fsync", full)
    for path, content in (
        ("kept.mat", ss(1)),
        ("kept.mat", {"no good": ss(1)}),
        ("kept.mat", None),
        ("missing/x.mat", ss(1)),
    ):
        with pytest.raises(DrcError):
            savesys(path, content)
    assert is_clean(loadsys("kept.mat"), 0.1) and os.listdir() == ["kept.mat"]


def test_paths_and_names_that_cannot_be_saved():
    os.symlink("loop.mat", "loop.mat")
    for path in ("loop.mat", "x" * 300, "x" * 300 + ".mat", ""):
        with pytest.raises(DrcError, match="cannot write"):
            savesys(path, tf(1, [1, 1]))
    with pytest.raises(DrcError, match="'end'"):
        savesys("a.mat", {"end": tf(1, [1, 1])})
    assert os.listdir() == ["loop.mat"]
