"""Files with more in them than one readable model: other classes, saved designs, and what save -append leaves."""

import io
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from drctoolbox import DrcError, DrcWarning, dcgain, loadsys

matio = pytest.importorskip("matio")
HEADER = 128


def opaque(classname, properties):
    return matio.utils.matclass.MatlabOpaque(properties, classname)


def cell(entry):
    wrapped = np.empty((1, 1), object)
    wrapped[0, 0] = np.array(entry)
    return wrapped


def lag(gain, **names):
    data = {"num": cell([[0.0, gain]]), "den": cell([[1.0, 1.0]]), "Ts": np.zeros((1, 1))}
    return opaque("tf", {"Data_": opaque("ltipack.tfdata", data), **names})


def saved(**variables):
    matio.save_to_mat("m.mat", variables, version="v7", do_compression=False)
    return "m.mat"


def design(**blocks):
    parts = {name: opaque("app.Block", {"Identifier": np.array([name]), "Value": G}) for name, G in blocks.items()}
    return opaque("app.Session", {f"Block{name}": part for name, part in parts.items()})


@pytest.mark.parametrize("classname", ["idgrey", "uss", "idnlarx"])
@pytest.mark.parametrize("readable", [{"G": lag(3)}, {"num": 3.0, "den": np.ones((1, 2))}])
def test_a_model_that_is_passed_over_is_named(classname, readable):
    path = saved(fits={"best": opaque(classname, {"Data_": np.ones((1, 1))})}, **readable)
    with pytest.warns(DrcWarning, match=rf"also holds 'fits.best' \({classname}\)"):
        assert dcgain(loadsys(path)) == pytest.approx(3)
    assert dcgain(loadsys(path, ", ".join(readable))) == pytest.approx(3)


def test_a_saved_design_beside_other_models():
    path = saved(G=lag(1), H=lag(2), session=design(C=lag(3), G=lag(4)))
    gains = [dcgain(loadsys(path, name)) for name in ("G", "C", "session.BlockG.Value")]
    assert gains == pytest.approx([1, 3, 4])
    with pytest.raises(DrcError, match=r"name one of 'G', 'H', 'C', 'session.BlockG.Value':"):
        loadsys(path)


def matlab_string(*texts):
    """As MATLAB stores a column of strings: a version, the size, the lengths, and the text in UTF-16."""
    text = "".join(texts).encode("utf-16-le")
    words = np.frombuffer(text.ljust(-(-len(text) // 8) * 8, b"\0"), np.uint64)
    return {"any": np.append(np.array([1, 2, len(texts), 1, *map(len, texts)], np.uint64), words)[None]}


@pytest.mark.parametrize(("stored", "name"), [((0, 0), ""), (matlab_string(""), ""), (matlab_string("force"), "force")])
def test_names_that_are_labelled_with_a_wrong_class(stored, name):
    G = loadsys(saved(G=lag(3, InputName_=opaque("ltipack.tfdata", stored))))
    assert dcgain(G) == pytest.approx(3) and G.InputName == (name,)


def test_the_last_of_two_plain_variables_counts():
    first, appended = io.BytesIO(), io.BytesIO()
    savemat(first, {"num": 1.0, "den": [1.0, 1.0]})
    savemat(appended, {"num": 5.0})
    Path("m.mat").write_bytes(first.getvalue() + appended.getvalue()[HEADER:])
    assert dcgain(loadsys("m.mat")) == pytest.approx(5)


@pytest.mark.filterwarnings("error")
def test_the_last_of_two_objects_counts():
    content = Path(saved(plant1=lag(1), other=lag(2), plant2=lag(5))).read_bytes()
    Path("m.mat").write_bytes(content.replace(b"plant2", b"plant1"))
    assert [dcgain(loadsys("m.mat", name)) for name in ("plant1", "other")] == pytest.approx([5, 2])
