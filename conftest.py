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
def _clean_workspace(doctest_namespace, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    doctest_namespace.update({name: getattr(drctoolbox, name) for name in drctoolbox.__all__}, np=np)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
