import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from matrix_files import A, boeing, boeing_matrix, read, refuses
from numpy.testing import assert_array_equal

FORMATS = "(16I5) (16I5) (4E20.12)"


def column(form, *cards, count=2):
    """A matrix of one column, whose values are in the format `form`."""
    indices = " ".join(str(k + 1) for k in range(count))
    return boeing("RRA", [count, 1, count, 0], f"(2I5) (9I5) {form}", [f"1 {count + 1}"], [indices], cards)


def triangle(kind, *values, indices="1 2 2", **options):
    return boeing(kind, [2, 2, 3, 0], FORMATS, ["1 3 4"], [indices], values, **options)


def test_a_file_from_scipy_whose_fields_are_narrower_than_it_says():
    file = io.StringIO()
    matrix = A * [1e-200, -1e-200, -1e200]
    scipy.io.hb_write(file, sp.csc_array(matrix))
    assert_array_equal(read(file.getvalue()), matrix)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (triangle("RUA", "1. 2. 3."), [[1, 0], [2, 3]]),
        (triangle("rsa", "1. 2. 3."), [[1, 2], [2, 3]]),
        (triangle("RZA", "0. 2. 0."), [[0, -2], [2, 0]]),
        (triangle("PSA"), [[1, 1], [1, 1]]),
        (triangle("CHA", "1. 0. 2. 5.", "3. 0."), [[1, 2 - 5j], [2 + 5j, 3]]),
        (triangle("RUA", "1. 2. 3.", right_sides=["8. 9."]), [[1, 0], [2, 3]]),
        (triangle("RUA", "1. 2. 3.", right_sides=[]), [[1, 0], [2, 3]]),
        (boeing("iua", [2, 2, 2, 0], "(3I1)(2I1)(2I2)", ["123"], ["21"], ["-712"]), [[0, 12], [-7, 0]]),
        (
            boeing("RSE", [3, 2, 4, 6], FORMATS, ["1 3 5"], ["1 2 3 2"], ["1. 2. 3. 4.", "5. 6."]),
            [[1, 2, 0], [2, 9, 5], [0, 5, 4]],
        ),
        (
            boeing("RUE", [2, 2, 3, 5], FORMATS, ["1 3 4"], ["2 1 1"], ["1. 2. 3. 4.", "5."]),
            [[9, 2], [3, 1]],
        ),
    ],
)
def test_types(content, expected):
    assert_array_equal(read(content), expected)


@pytest.mark.parametrize(
    ("form", "cards", "expected"),
    [
        ("(1P2D10.3)", [" 1.500D+02-2.500D-01"], [150, -0.25]),
        ("(1P,2E10.3)", [" 1.500E+02   0.0    "], [150, 0]),
        ("(2E9.3)", ["0.150+1010.250-100"], [0.15e101, 0.25e-100]),
        ("(2E10.3)", [" 0.150E 03 0.250E 00"], [150, 0.25]),
        ("(2E10.3)", [f"{' 0.150E+03 0.250E+00':72}CARD0007"], [150, 0.25]),
        ("(2(1X,ES9.3))", [" 1.500E+02 2.500E-01"], [150, 0.25]),
        ("(2F4.1)", ["12.513.5"], [12.5, 13.5]),
        ("(1P2F6.1)", ["  15.0  25.0"], [1.5, 2.5]),
        ("(G12.4)", ["  1.500", "  0.2500E-03"], [1.5, 0.25e-3]),
    ],
)
def test_fortran_formats(form, cards, expected):
    assert_array_equal(read(column(form, *cards)).ravel(), expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.replace("A title", "% M\xfcller").encode("latin-1"),
        lambda text: text[text.index("\n") :],
        lambda text: text.rstrip().lower(),
    ],
)
def test_encodings_line_ends_and_titles(change):
    assert_array_equal(read(change(boeing_matrix(A).decode())), A)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("(2E10.3)", "       150       250"), "line 7: '150' has no decimal point"),
        (column("(1P2E10.3)", "      1.50      2.50"), "line 7: '1.50' has no exponent"),
        (column("(2E10.3)", "1,5 2,5"), "line 7: .*decimal comma"),
        (column("(2I5)", "1.5 2"), "line 7: .*contradicts"),
        (column("(2E4.1)", " 1.0 2.0 3.0"), "line 7: the header calls for 2 numbers"),
        (column("(E10.3)", "1.0"), "line 7: too few values"),
        (column("(2E10.3)", "1.0 2.0", "3.0"), "line 8: too many entries"),
        (column("(2E10.3)", " 1.500E+12 2.500E+12")[:-2], "line 7: the file ends inside a number"),
        (column("(A10)", "1.0 2.0"), r"line 4: the format '\(A10\)'"),
        (column("", "1.0 2.0"), "line 4: expected 3 Fortran formats"),
        (triangle("RUA", "1. 2. 3.", indices="0 1 1"), "line 6: the index 0"),
        (triangle("RUA", "1. 2. 3.", indices="1 x 1"), "line 6: the indices must be"),
        (triangle("RSA", "1. 2. 3.", indices="1 2 1"), "line 6: .*both triangles.*RUA"),
        (triangle("QUA"), "line 3: .*another file"),
        (triangle("PSE"), "line 3: elements must"),
        (boeing("RSE", [2, 1, 2, 2], FORMATS, ["1 3"], ["1 2"], ["1. 2."]), "the elements have 3 values"),
        (boeing("PUA", [2, 2, 2, 0], FORMATS, ["0 1 2"], ["0 1"]), "line 5: .*counts from 1"),
        (boeing("PUA", [2, 2, 2, 0], FORMATS, ["1 9 3"], ["1 2"]), "pointers do not rise"),
        (boeing("PSA", [3, 2, 2, 0], FORMATS, ["1 2 3"], ["1 2"]), "line 3: .*square"),
    ],
)
def test_doubtful_files_are_refused(content, message):
    refuses(content, message)


def test_a_matrix_without_entries():
    assert_array_equal(read(boeing_matrix(np.zeros((2, 3)))), np.zeros((2, 3)))
