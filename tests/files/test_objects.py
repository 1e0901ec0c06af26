"""MATLAB's LTI objects and v7.3 files. The fixtures have MATLAB's layout and are written by mat-io."""

import sys
from pathlib import Path

import numpy as np
import pytest

from drctoolbox import DrcError, DrcWarning, evalfr, loadsys

matio = pytest.importorskip("matio")
NONE = np.zeros((0, 0))
# Each is 3 / (s + 2).
DATA = {
    "ss": {"a": -4.0, "b": 2.0, "c": 3.0, "d": 0.0, "e": 2.0},
    "tf": {"num": [[0.0, 3.0]], "den": [[1.0, 2.0]]},
    "zpk": {"z": np.zeros((0, 1)), "p": [[-2.0]], "k": 3.0},
}
FRD = {"Frequency": [[1.0], [4.0]], "Response": np.array([[[1 + 2j, 3j]]])}


def cell(entry):
    wrapped = np.empty((1, 1), object)
    wrapped[0, 0] = np.array(entry)
    return wrapped


def lti(kind, unit=NONE, delay=0.0, classname=None, **changes):
    from matio.utils.matclass import MatlabOpaque

    data = {"Ts": 0.0, **DATA.get(kind, FRD), **changes}
    data = {k: cell(v) if k in ("num", "den", "z", "p") else np.atleast_2d(v) for k, v in data.items() if v is not None}
    data["Delay"] = {"Input": np.array([[delay]]), "Output": np.zeros((1, 1))}
    properties = {"InputName_": cell(["force"]), "OutputName_": NONE, "Name_": np.array(["lag"]), "TimeUnit_": unit}
    return MatlabOpaque({"Data_": MatlabOpaque(data, f"ltipack.{kind}data"), **properties}, classname or kind)


def saved(version="v7", **variables):
    matio.save_to_mat("m.mat", variables, version=version)
    return "m.mat"


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("kind", DATA)
def test_objects_alone_and_in_structs(kind, version):
    G = loadsys(saved(version, G=lti(kind), x=np.ones((2, 2))))
    assert evalfr(G, 1j) == pytest.approx(3 / (1j + 2)) and (G.InputName, G.Name, G.Ts) == (("force",), "lag", 0)
    path = saved(version, plants={"slow": lti(kind, Ts=0.5), "fast": lti(kind, Ts=0.1)})
    assert loadsys(path, "plants.fast").Ts == 0.1
    with pytest.raises(DrcError, match=r"loadsys\('m.mat', 'plants.slow'\)"):
        loadsys(path)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_frequency_response_data(version):
    data = loadsys(saved(version, G=lti("frd", Ts=0.5)))
    assert (data.Frequency.tolist(), data.ResponseData.tolist()) == ([1, 4], [[[1 + 2j, 3j]]])
    assert (data.InputName, data.Ts) == (("force",), 0.5)
    with pytest.warns(DrcWarning, match="minutes"):
        assert loadsys(saved(version, G=lti("frd", np.array(["minutes"])))).Frequency == pytest.approx([1 / 60, 4 / 60])


def test_plain_variables_in_v7_3_under_either_header():
    path = saved("v7.3", A=np.array([[0.0, 1], [-2, -3]]), B=np.array([[0.0], [1]]), C=np.array([[1.0, 0]]))
    assert loadsys(path).A.tolist() == [[0, 1], [-2, -3]]
    Path(path).write_bytes(Path(path).read_bytes().replace(b"MATLAB 7.3", b"MATLAB 7.0"))
    assert loadsys(path).B.tolist() == [[0], [1]]


@pytest.mark.parametrize("kind", DATA)
def test_minutes_become_seconds(kind):
    with pytest.warns(DrcWarning, match="minutes"):
        assert evalfr(loadsys(saved(G=lti(kind, np.array(["minutes"])))), 1j) == pytest.approx(3 / (60j + 2))
        sampled = loadsys(saved(G=lti(kind, np.array(["minutes"]), Ts=0.5)))
    assert sampled.Ts == 30 and evalfr(sampled, 1j) == pytest.approx(3 / (1j + 2))


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"e": 0.0}, "E is singular"),
        ({"delay": -2.0}, "InputDelay"),
        ({"classname": "uss"}, "class uss"),
        ({"classname": "frd"}, "lacks Response, Frequency"),
        ({"b": None}, "damaged: the object lacks b"),
    ],
)
def test_what_cannot_be_kept_is_refused_by_name(changes, words):
    with pytest.raises(DrcError, match=words):
        loadsys(saved(G=lti("ss", **changes)))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_missing_extra_gives_the_pip_command(version, monkeypatch):
    path = saved(version, G=lti("tf"))
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(DrcError, match=r'pip install "drctoolbox\[matlab\]"'):
        loadsys(path)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_cut_file_is_refused(version):
    data = Path(saved(version, G=lti("ss"))).read_bytes()
    for length in np.linspace(0, len(data) - 9, 40).astype(int):
        Path("cut.mat").write_bytes(data[:length])
        with pytest.raises(DrcError):
            loadsys("cut.mat")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_object_gives_our_error_or_a_model():
    matio.save_to_mat("m.mat", {"G": lti("ss")}, version="v7", do_compression=False)
    data, rng, refused = Path("m.mat").read_bytes(), np.random.default_rng(0), 0
    for _ in range(300):
        changed = bytearray(data)
        changed[rng.integers(116, len(data))] = rng.integers(256)
        Path("changed.mat").write_bytes(changed)
        try:
            loadsys("changed.mat")
        except DrcError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("way", ["link", "storage", "virtual", "in a struct"])
def test_a_file_never_leads_to_another(way):
    import h5py

    with h5py.File("other.h5", "w") as other:
        other["x"] = np.full((1, 1), -7.0)
    np.full(1, -7.0).tofile("other.bin")
    with h5py.File(saved("v7.3", B=np.ones((1, 1)), C=np.ones((1, 1)), logs={"x": np.ones((1, 1))}), "a") as file:
        if way == "storage":
            file.create_dataset("A", (1, 1), "f8", external=[("other.bin", 0, 8)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((1, 1), "f8")
            layout[:] = h5py.VirtualSource("other.h5", "x", (1, 1))
            file.create_virtual_dataset("A", layout)
        else:
            file["A" if way == "link" else "logs/A"] = h5py.ExternalLink("other.h5", "x")
    with pytest.raises(DrcError, match="another file"):
        loadsys("m.mat")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_large_or_malformed_objects_beside_a_model_do_no_harm(version, monkeypatch):
    from matio.utils.matclass import MatlabOpaque

    table = MatlabOpaque({"data": np.ones((3000, 3))}, "table")
    assert evalfr(loadsys(saved(version, both={"G": lti("tf"), "log": table})), 0) == pytest.approx(1.5)
    monkeypatch.setattr("drctoolbox._files.values.MAX_UNPACKED", 10_000)
    matrices = {"A": -np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2))}
    for variables in (matrices, {"plant": matrices}):
        assert evalfr(loadsys(saved(version, **variables, log=table)), 0) == pytest.approx(2)


def test_every_kind_of_plain_value_in_v7_3():
    from scipy.sparse import csc_array

    names = np.empty((2, 1), object)
    names[:, 0] = np.array(["Höhe"]), np.array(["v"])
    fields = {"A": csc_array(-np.eye(2)), "B": np.ones((2, 1), "i4"), "C": np.eye(2), "D": NONE, "OutputName": names}
    runs = np.zeros((1, 2), [("num", object), ("den", object)])
    runs[0, 0], runs[0, 1] = (np.array([[1.0]]), np.array([[1.0, 2]])), (np.array([[3.0]]), np.array([[1.0, 4]]))
    path = saved("v7.3", plant=fields, runs=runs)
    assert loadsys(path, "plant").OutputName == ("Höhe", "v") and loadsys(path, "plant").A.tolist() == [
        [-1, 0],
        [0, -1],
    ]
    assert evalfr(loadsys(path, "runs(2)"), 0) == pytest.approx(0.75)


def test_names_that_are_matlab_strings():
    G = lti("tf")
    G.properties["InputName_"] = np.array([["Stellgröße"]], np.dtypes.StringDType())
    assert loadsys(saved(G=G)).InputName == ("Stellgröße",)


def opaque(classname, **properties):
    from matio.utils.matclass import MatlabOpaque

    return MatlabOpaque(
        {k: np.atleast_2d(v) if isinstance(v, (float, list)) else v for k, v in properties.items()}, classname
    )


def identified(kind, without=None):
    """Each is 3 / (z + 0.5), behind two samples of delay."""

    def parameters(classname, **values):
        kept = {
            k: opaque("param.Continuous", Value_=v) if v is not NONE else v for k, v in values.items() if k != without
        }
        return opaque(classname, **kept)

    structure = {
        "idtf": lambda: parameters("pmodel.tf", Numerator=[0.0, 3], Denominator=[1, 0.5], IODelay=1.0),
        "idss": lambda: parameters("pmodel.ss", A=-0.5, B=1.0, C=3.0, D=0.0, K=0.3),
        "idpoly": lambda: parameters("pmodel.polynomial", a=[1, 0.5], b=[0.0, 0, 3], c=[1, 0.2], f=NONE),
    }[kind]()
    delay = {"Input": np.array([[1.0 + (kind == "idss")]]), "Output": np.zeros((1, 1))}
    return opaque(kind, Data_=opaque("idpack.data", Structure=structure, Ts=0.1, Delay=delay), IOSize_=[1.0, 1.0])


@pytest.mark.parametrize(("kind", "part"), [("idtf", "Denominator"), ("idss", "B"), ("idpoly", "b")])
def test_identified_models_are_read_from_the_measured_inputs(kind, part):
    G = loadsys(saved(fitted=identified(kind), log=np.ones((5, 3))))
    assert evalfr(G, 2j) == pytest.approx(3 / (2j + 0.5) / (2j) ** 2) and (G.Ts, G.Name) == (0.1, "fitted")
    with pytest.raises(DrcError, match="damaged"):
        loadsys(saved(G=identified(kind, without=part)))


def test_pid_objects_with_each_formula():
    def saved_pid(Ts, **more):
        return saved(C=opaque("pid", Data_=opaque("ltipack.piddataP", Kp=1.0, Ki=2.0, Kd=3.0, Tf=0.5, Ts=Ts, **more)))

    assert evalfr(loadsys(saved_pid(0.0)), 2) == pytest.approx(1 + 2 / 2 + 3 * 2 / (0.5 * 2 + 1))
    formulas = {"IFormula": np.array(["T"]), "DFormula": np.array(["B"])}
    assert evalfr(loadsys(saved_pid(0.1, **formulas)), 2) == pytest.approx(1 + 2 * 0.15 + 3 / (0.5 + 0.2))
    with pytest.raises(DrcError, match="damaged"):
        loadsys(saved_pid(0.1))


def test_delays_identified_data_and_models_inside_other_objects():
    assert evalfr(loadsys(saved(G=lti("ss", delay=2.0))), 1j) == pytest.approx(3 * np.exp(-2j) / (1j + 2))
    data = loadsys(saved(G=lti("frd", delay=2.0, classname="idfrd")))
    assert data.ResponseData.ravel() == pytest.approx(np.array([1 + 2j, 3j]) * np.exp([-2j, -8j]))
    design = opaque(
        "app.Session", Plant=opaque("app.Block", Identifier=np.array(["G"]), Value=lti("tf")), Other=lti("zpk")
    )
    assert evalfr(loadsys(saved(session=design), "G"), 1j) == pytest.approx(3 / (1j + 2))
    with pytest.raises(DrcError, match="'session.Other'"):
        loadsys("m.mat")


def test_an_ss_of_2005():
    from scipy.io import savemat
    from scipy.io.matlab import MatlabObject

    def old(classname, **fields):
        record = np.empty((1, 1), [(key, object) for key in fields])
        record[0, 0] = tuple(fields.values())
        return MatlabObject(record, classname)

    parent = old("lti", Ts=0.0, InputDelay=0.5, InputName=cell(["force"]))
    savemat(
        "m.mat", {"G": old("ss", a=cell([[-2.0]]), b=cell([[1.0]]), c=cell([[3.0]]), d=0.0, e=cell(NONE), lti=parent)}
    )
    G = loadsys("m.mat")
    assert evalfr(G, 1j) == pytest.approx(3 * np.exp(-0.5j) / (1j + 2)) and G.InputName == ("force",)
