import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drctoolbox import DrcError, place, ss, zpk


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
        "% the plant\nsys.A = [0 1; -2 -3]; % in SI units",
        "[0 -2; 1 -3]';",
        "[0 3/3; -1/0.5 \u20133]",
        "[[ 0.  1.]\n [-2. -3.]]",
        "[[0, 1], [-2, -3]]",
        "A = np.array([[0,\n 1],\n [-2, -3]], dtype=float32)",
        ">> A\n\nA =\n\n   1.0e+03 *\n\n    0    0.0010\n   -0.0020   -0.0030\n\n>> ",
        "ans =\n  1.0e-01 *\n  Column 1\n\n  0\n  -20\n\n  Column 2\n\n  10\n  -30\n",
        "```matlab\n[\uff10 \uff11; -2 -3]\n```",
        "State matrix 2,\n,\n0,1\n2-,3-",
        "# Exported 2020-01-01\n0,1\n-2,-3",
        "sep=;\n0;1\n-2;-3\n",
    ],
)
def test_pasted_matrices(text):
    assert ss(text).D.tolist() == [[0, 1], [-2, -3]]


@pytest.mark.parametrize(
    "text, where",
    [
        ("[1 2; 3]", "column 7"),
        ("[1 - 2]", "column 4"),
        ("[1-2]", "column 2"),
        ("[1 2*pi]", "column 4"),
        ("[1 2\n3 x]", "line 2, column 3"),
        ("[1,,2]", "column 4"),
        ("[1 2", "never closed"),
        ("[1 2]''", "column 6"),
        ("[1 2] 3", "column 5"),
        ("[[1 2] [3 4]]", "column 2"),
        ("[[1 ... 9]\n [2 ... 8]]", "left out"),
        ("NaN\n\n1\n2", "line 1"),
        ("#N/A\n1\n2", "line 1"),
        ("[1/0]", "divides by zero"),
        ("[1/2/3]", "column 2"),
        ("Columns 1 through 2\n1 2\nColumn 4\n3", "from 3 on"),
        ("Column 1\n1\n2\nColumn 2\n3", "1 rows"),
        ("A = [1 2]; B = [3 4]", "column 12"),
        ("[1 2i]", "must be real"),
        ("[NaN]", "column 2"),
        ("[1e999]", "Inf"),
        ("__import__('os')", "column 1"),
        ("", "without numbers"),
    ],
)
def test_anything_else_is_an_error_that_points_at_the_place(text, where):
    with pytest.raises(DrcError, match=where):
        ss(text)


@pytest.mark.parametrize(
    "text, rows",
    [
        ("0,5\t1,25\n-2,5\t3,75", [[0.5, 1.25], [-2.5, 3.75]]),
        ("1;2\n3;4", [[1, 2], [3, 4]]),
        ("[1;2\n3;4]", [[1], [2], [3], [4]]),
        ("1;2", [[1], [2]]),
        ("1,2;\n3,4;", [[1, 2], [3, 4]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("1,\t2\n3,\t4", [[1, 2], [3, 4]]),
        ("1\t2\n\t\t3\t4\n", [[1, 2], [3, 4]]),
        ("0,5;1.200,5;\n1,250;1\u00a0200,5;\n;;", [[0.5, 1200.5], [1.25, 1200.5]]),
        ("0.5\t1,200\n1.250\t1,200,300.5", [[0.5, 1200], [1.25, 1200300.5]]),
        ('"0.5","1,200.5"\n"-2",8E-3', [[0.5, 1200.5], [-2, 0.008]]),
    ],
)
def test_spreadsheet_cells_keep_their_meaning(text, rows):
    assert ss(text).D.tolist() == rows


@pytest.mark.parametrize(
    "text, words",
    [
        ("1\t\t2\n3\t\t4", "column 3: this cell is blank"),
        ("\t1\t2\n3\t4\t", "line 1, column 1: this cell is blank"),
        ("1;;2\n3;4;5", "blank"),
        ("1,200\t3,500", "may be 1.2 or 1200"),
        ("0,5;1.200\n1;2", "may be 1.2 or 1200"),
        ("0,5 1,25\n-2,5 3,75", "decimal comma"),
        ("1,05\n2,5", "decimal comma"),
        ("1\t#DIV/0!", "'#DIV/0!' is not"),
    ],
)
def test_doubtful_cells_are_named(text, words):
    with pytest.raises(DrcError, match=words):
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


@pytest.mark.parametrize("poles", ["[-1+2i, -1-2i]", "-1.0000 + 2.0000i\n-1.0000 - 2.0000i", "[-1.+2.j -1.-2.j]"])
def test_pasted_complex_poles(poles):
    assert np.allclose(place([[0, 1], [0, 0]], [0, 1], poles), [[5, 2]])
    assert set(zpk([], poles, 1).P[0][0]) == {-1 + 2j, -1 - 2j}
