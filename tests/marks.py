"""Marks for single cases of a parametrised test. The default selection leaves out the slow ones."""

import pytest


def slow_case(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def quick_then_slow(cases, quick):
    """The first `quick` cases of a family always run, and the others with the slow tests."""
    cases = list(cases)
    return cases[:quick] + [slow_case(case) for case in cases[quick:]]
