import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drctoolbox import DrcError, ss


@pytest.mark.parametrize(
    "text",
    [
        "[0 1; -2 -3]",
        "[0, 1; -2, -3];",
        "0 1; -2 -3",
        "[0 1\n -2 -3]",
        "[\r\n0\t1 % first row; with [marks]\r\n-2e0 -30E-1\r\n]",
        "[0 ... the rest is a comment\n 1; -2. -.3d1;]",
        "\ufeff[+0\u00a01; \u22122 \u22123]",
        "[0 1...\n; -2 -3]",
    ],
)
def test_pasted_matrices(text):
    assert ss(text).D.tolist() == [[0, 1], [-2, -3]]


@pytest.mark.parametrize(
    "text, place",
    [
        ("[1 2; 3]", "column 7"),
        ("[1 - 2]", "column 4"),
        ("[1-2]", "column 2"),
        ("[1 2*pi]", "column 4"),
        ("[1 2\n3 x]", "line 2, column 3"),
        ("[1,,2]", "column 4"),
        ("[1 2", "never closed"),
        ("[1 2]'", "column 6"),
        ("[1 2] 3", "column 5"),
        ("[[1 2]]", "column 2"),
        ("[1 2i]", "column 4"),
        ("[NaN]", "column 2"),
        ("[1e999]", "Inf"),
        ("__import__('os')", "column 1"),
        ("", "without numbers"),
    ],
)
def test_anything_else_is_an_error_that_points_at_the_place(text, place):
    with pytest.raises(DrcError, match=place):
        ss(text)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_printed_numbers_are_read_exactly(row):
    assert ss(str(row)).D.tolist() == [row]


@pytest.mark.parametrize(
    "arguments, words, kind",
    [
        (([[1, 2]], 1, 1, 0), "A must be square", ValueError),
        ((np.eye(2), [1, 2, 3], [1, 0], 0), "B must have 2 rows", ValueError),
        ((np.eye(2), [1, 2], [[1], [0]], 0), "C must have 2 columns", ValueError),
        ((np.eye(2), np.eye(2), np.eye(2), 1), "D must have 2 rows", ValueError),
        ((np.nan, 1, 1, 0), "A must be finite", ValueError),
        ((1j, 1, 1, 0), "A must be real", ValueError),
        (([[1, 2], [3]], 1, 1, 0), "rows differ", ValueError),
        (({}, 1, 1, 0), "A must hold numbers", TypeError),
        ((1, 1, 1, 0, -2), "Ts", ValueError),
        ((1, 1), "A, B, C and D", TypeError),
    ],
)
def test_bad_matrices_are_named(arguments, words, kind):
    with pytest.raises(DrcError, match=words) as caught:
        ss(*arguments)
    assert isinstance(caught.value, kind)


def test_complex_storage_with_no_imaginary_part_is_accepted():
    assert ss(np.array([[-1 + 0j]]), 1, 1, 0).A.dtype == np.float64
