"""Shared by the tests, the docstring examples and the manual's examples."""

import os

# The matrices are small and every core runs a worker already, so BLAS threads only get in each other's way.
# The libraries read these variables when numpy is first imported. Workers and other subprocesses inherit them.
os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import drctoolbox

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# These pages of the manual run several searches each. The examples in docstrings are never marked as slow,
# because through them the quick tests use every public name.
SLOW_PAGES = {
    "ambiguity.rst",
    "demands.rst",
    "mixed.rst",
    "results.rst",
    "structure.rst",
    "troubleshooting.rst",
    "tutorial.rst",
    "uncertainty.rst",
}


def pytest_configure(config):
    # In setup.cfg this filter would import the package, and with it numpy, before the threads are limited.
    config.addinivalue_line("filterwarnings", "error::drctoolbox.DrcWarning")


def pytest_itemcollected(item):
    if item.path.name in SLOW_PAGES:
        item.add_marker(pytest.mark.slow)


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
