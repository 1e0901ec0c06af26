"""Shared by the tests, the docstring examples and the manual's examples."""

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import drctoolbox

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_lmi_beats_the_lower_bound(request, monkeypatch):
    """Unless a test expects the LMI route to fail, the SDP's own value must be credible."""
    from drctoolbox._worst_case.certificate import Evidence

    of = Evidence.of.__func__

    def checked(kind, provenance, *fields):
        info, lmi = of(kind, provenance, *fields), provenance.lmi
        if lmi and info.method == "lmi" and not request.node.get_closest_marker("lmi_may_fail"):
            assert info.lower_bound * (1 - 2e-3) - 1e-8 <= lmi.value, "the SDP's value is below the lower bound"
        return info

    monkeypatch.setattr(Evidence, "of", classmethod(checked))


@pytest.fixture(autouse=True)
def _clean_workspace(doctest_namespace, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    doctest_namespace.update({name: getattr(drctoolbox, name) for name in drctoolbox.__all__}, np=np)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
