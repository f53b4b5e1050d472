import io
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from matrix_files import A, market, read, refuses, saved
from numpy.testing import assert_array_equal

from sparse_pseudoeig import read_matrix
from sparse_pseudoeig._io import matrix_market_body, text

REAL = "coordinate real general"
CLEAN = market(REAL, "% a comment", "3 3 5", "1 1 1.5", "1 3 -2e-3", "2 3 4E+02", "3 1 7", "3 2 .25")

SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]},
    "code page": CLEAN.replace("a comment", "M\xfcller \x85 \xa0").encode("latin-1"),
    "shift-jis": CLEAN.replace("a comment", "行列").encode("shift-jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr twice": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("7\n", "7\r").replace("5\n", "5\r\n"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "loose banner": CLEAN.replace("%%", "%% ").replace("real", "double"),
    "comment first": "\n% first\n" + CLEAN,
    "tabs": CLEAN.replace(" ", "\t"),
    "no-break spaces": CLEAN.replace(" ", "\xa0").replace("-", "\u2212"),
    "indented": "  " + CLEAN.replace("\n", " \n \t"),
    "far indented": CLEAN.replace("\n", "\n" + " " * 200),
    "blank lines": CLEAN.replace("\n", "\n\n  \n"),
    "no final newline": CLEAN.rstrip(),
    "blank for final newline": CLEAN.rstrip() + " ",
    "end-of-file mark": CLEAN + "\x1a",
    "fortran": CLEAN.replace("4E+02", "0.4D+03").replace("2e-3", "2d-3"),
    "fortran without letter": CLEAN.replace("4E+02", "0.4+003").replace("2e-3", "0.2-002"),
    "plus": CLEAN.replace("3 1 7", "+3 +1 +7").replace(" .25", " +.25"),
    "real indices": CLEAN.replace("3 2 ", "3.0e+00 2.000 ").replace("3 3 5", "3.0 3.0 5.0"),
    "leading zeros": CLEAN.replace("3 2 ", "003 0000000000002 "),
    "comments among entries": CLEAN.replace("7\n", "7 % seven\n% 1 1 1\n") + "% the end",
    "many digits": CLEAN.replace("1.5", "1.5" + "0" * 300),
}


@pytest.fixture(params=["one block", "many blocks and batches"])
def blocking(request, monkeypatch):
    if request.param != "one block":
        monkeypatch.setattr(text, "CHUNK_BYTES", 67)
        monkeypatch.setattr(matrix_market_body, "BATCH_ENTRIES", 20)


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_matrix(name):
    assert_array_equal(read(SPELLINGS[name]), A)


@pytest.mark.parametrize(
    ("kind", "lines", "expected"),
    [
        (REAL, ["2 3 3", "1 3 1", "2 1 5", "1 3 2"], [[0, 0, 3], [5, 0, 0]]),
        (REAL, ["2 2 3", "1 2 1", "1 1 5", "1 2 2"], [[5, 3], [0, 0]]),
        (REAL, ["1 2 0"], [[0, 0]]),
        (REAL, ["0 0 0"], np.zeros((0, 0))),
        (REAL, ["1 4 4", "1 1 nan", "1 2 -Inf", "1 3 1e999", "1 4 1e-999"], [[np.nan, -np.inf, np.inf, 0]]),
        ("coordinate integer general", ["1 2 2", "1 1 3.0", f"1 2 {2**70}"], [[3, 2.0**70]]),
        ("coordinate pattern general", ["2 2 2", "1 2", "2 2"], [[0, 1], [0, 1]]),
        ("coordinate pattern symmetric", ["2 2 2", "2 1", "2 2"], [[0, 1], [1, 1]]),
        ("coordinate real symmetric", ["2 2 2", "1 2 3", "2 2 4"], [[0, 3], [3, 4]]),
        ("coordinate real symmetric", ["2 2 2", "1 2 0", "2 1 3"], [[0, 3], [3, 0]]),
        ("coordinate integer skew-symmetric", ["2 2 1", "2 1 3"], [[0, -3], [3, 0]]),
        ("coordinate real skew-symmetric", ["2 2 2", "2 1 3", "2 2 4"], [[0, -3], [3, 4]]),
        ("coordinate complex symmetric", ["2 2 1", "2 1 1 2"], [[0, 1 + 2j], [1 + 2j, 0]]),
        ("coordinate complex hermitian", ["2 2 2", "2 1 1 2", "1 1 5 0"], [[5, 1 - 2j], [1 + 2j, 0]]),
        ("array real general", ["2 3", *"123456"], [[1, 3, 5], [2, 4, 6]]),
        ("array real general", ["0 3"], np.zeros((0, 3))),
        ("array integer symmetric", ["3 3", *"123456"], [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("array real skew-symmetric", ["3 3", *"123"], [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
        ("array real skew-symmetric", ["1 1"], [[0]]),
        ("array complex hermitian", ["2 2", "1 0", "2 3", "4 0"], [[1, 2 - 3j], [2 + 3j, 4]]),
    ],
)
def test_formats_fields_and_symmetries(kind, lines, expected):
    matrix = read(market(kind, *lines))
    assert_array_equal(matrix, expected)
    assert matrix.dtype == (complex if "complex" in kind else float)


@pytest.mark.parametrize(
    ("kind", "lines", "message"),
    [
        (REAL, ["2 2 1", "1 1 1,5"], "line 3: '1,5' is not a number.*decimal comma"),
        (REAL, ["2 2 1", "1 1 1.5 2.5"], "line 3: the banner calls for .* one value"),
        (REAL, ["2 2 1", "1 2.5"], "line 3: the banner calls for"),
        (REAL, ["2 2 1", "1 1.5 2"], "line 3: the row and the column must be whole"),
        (REAL, ["2 2 2", "1 1 1", "", "0 1 1"], "line 5: .*start at 1"),
        (REAL, ["2 2 1", "0 1 nan"], "line 3: .*start at 1"),
        (REAL, ["2 2 2", "", "1 1 1", "", "1 3 1"], r"line 6: entry \(1, 3\) lies outside the 2 x 2"),
        (REAL, ["2 2 1", f"1 {2**32 + 1} 1"], "line 3: an index is too large"),
        (REAL, ["2 2 1", "-1 1 1"], "line 3: .*outside"),
        (REAL, ["2 2 2", "1 1 1"], "line 3: too few entries.* 2 .* 1"),
        (REAL, ["2 2 1", "1 1 1", "2 2 1"], "line 4: too many entries"),
        (REAL, ["2 2 0", "1 1 1"], "line 3: too many entries"),
        (REAL, ["2 2"], "line 2: the size line"),
        (REAL, ["2 -2 0"], "line 2: a size is negative"),
        (REAL, ["% only"], "ends before its size line"),
        ("coordinate integer general", ["2 2 2", "1 1 1", "2 2 1.5"], "line 4: .*1.5 contradicts 'integer'"),
        ("coordinate integer general", ["2 2 1", "1 1 inf"], "line 3: .*contradicts"),
        ("coordinate unsigned-integer general", ["2 2 1", "1 1 -1"], "line 3: .*contradicts"),
        ("coordinate pattern general", ["2 2 1", "1 1 1.5"], "line 3: .*no value"),
        ("coordinate complex general", ["2 2 1", "1 1 1.5"], "line 3: .*imaginary"),
        ("coordinate real symmetric", ["2 2 2", "2 1 3", "1 2 3"], "line 4: .*both triangles.*'general'"),
        ("array real symmetric", ["2 3", *"123"], "line 2: .*square"),
        ("array real symmetric", ["2 2", *"1223"], "line 6: too many entries"),
        ("array real general", ["2 2", "1 2", "3 4"], "line 3: .*one value"),
        ("array pattern general", ["2 2"], "line 1: .*'pattern'"),
        ("coordinate real", ["2 2 0"], "line 1: .*four words"),
        ("coordinate real upper", ["2 2 0"], "line 1: the banner's symmetry is 'upper'"),
    ],
)
def test_doubtful_files_are_refused_with_line_and_cause(kind, lines, message):
    refuses(market(kind, *lines), message)


@pytest.mark.parametrize(
    "word",
    ["1e", "1e+", "1.2.3", "1-2", "1-100", "+-1", "++1", "-", ".", "1_0", "0x10", "1\0", "2j", "\x1b[1m"],
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_value_is_never_read_in_part(word, end):
    refuses(market(REAL, "1 1 1") + f"1 1 {word}{end}", "line 3: .* is not a number")


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_matrix_and_line_numbers_survive_the_cuts_between_blocks(end, encoding):
    lines = []
    for k in range(1, 101):
        lines += (
            [f"{k} {101 - k} {k}{'D0' * (k % 17 == 0)}"] + ["", "% é"] * (k % 11 == 0) + [""] * 90 * (k == 40)
        )

    def content(lines):
        return market(REAL, *["% header"] * 20, "100 100 100", *lines).replace("\n", end).encode(encoding)

    assert_array_equal(read(content(lines)), np.fliplr(np.diag(np.arange(1, 101))))
    place = lines.index("90 11 90")
    for wrong in ["0 1 1", "101 1 1", "1 1 x"]:
        refuses(content([*lines[:place], wrong, *lines[place + 1 :]]), f"line {place + 23}:")


def test_a_file_of_several_megabytes_agrees_with_scipy_and_its_faults_are_found():
    matrix = sp.random_array((50_000, 50_000), density=6e-5, rng=np.random.default_rng(0), format="csr")
    content = saved(scipy.io.mmwrite, matrix)
    assert len(content) > 4 * text.CHUNK_BYTES
    assert (read_matrix(io.BytesIO(content)) != matrix).nnz == 0
    lines = content.split(b"\n")
    for wrong in [b"1 1 1,5", b"0 1 1"]:
        refuses(b"\n".join([*lines[:139_999], wrong, *lines[140_000:]]), "line 140000:")


@pytest.mark.parametrize("lines", [1, 500_000])
@pytest.mark.parametrize(
    ("kind", "size", "entry"),
    [(REAL, "9 9 999999999", "1 1 1\n"), ("array real general", "30000 30000", "1.000\n")],
)
def test_a_false_count_under_the_limits_costs_little_memory(kind, size, entry, lines):
    tracemalloc.start()
    try:
        refuses(market(kind, size) + entry * lines, "too few entries")
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_indices_beyond_32_bits():
    content = market(REAL, f"1 {2**40} 1", f"1 {2**39} 5").encode()
    matrix = read_matrix(io.BytesIO(content), max_order=2**40)
    assert (matrix.indices.tolist(), matrix.data.tolist()) == ([2**39 - 1], [5])
