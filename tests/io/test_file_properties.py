"""What is written is read again, and a changed file is read or refused with ValueError."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from matrix_files import Z, boeing_matrix, market, petsc_matrix, read, saved
from numpy.testing import assert_array_equal

from sparse_pseudoeig import read_matrix

SEEDED = settings(derandomize=True, database=None, deadline=None)

WRITERS = {
    "coordinate": lambda A: saved(scipy.io.mmwrite, sp.coo_array(A), symmetry="general"),
    "array": lambda A: saved(scipy.io.mmwrite, A, symmetry="general"),
    "gzip": lambda A: gzip.compress(WRITERS["coordinate"](A), mtime=0),
    "bzip2": lambda A: bz2.compress(WRITERS["npy"](A)),
    "xz": lambda A: lzma.compress(WRITERS["petsc"](A), preset=0),
    "boeing": boeing_matrix,
    "npy": lambda A: saved(np.save, A),
    "npz": lambda A: saved(sp.save_npz, sp.csr_array(A), compressed=False),
    "mat": lambda A: saved(scipy.io.savemat, {"A": A}),
    "mat struct": lambda A: saved(scipy.io.savemat, {"Problem": {"name": "x", "A": sp.csc_array(A)}}),
    "mat compressed": lambda A: saved(scipy.io.savemat, {"A": sp.csc_array(A)}, do_compression=True),
    "mat 4": lambda A: saved(scipy.io.savemat, {"A": sp.csc_array(A)}, format="4"),
    "petsc": petsc_matrix,
}


@st.composite
def matrices(draw):
    shape = draw(array_shapes(min_dims=2, max_dims=2, max_side=5))
    parts = arrays(float, shape, elements=st.floats(allow_nan=False, allow_infinity=False), fill=st.just(0.0))
    return draw(parts) + 1j * draw(parts) if draw(st.booleans()) else draw(parts)


@st.composite
def mutations(draw, content):
    """`content` with a few runs of bytes overwritten, inserted or removed."""
    content = bytearray(content)
    pieces = st.binary(max_size=4) | st.sampled_from([b"\n", b"\r", b" ", b"-", b"0", b",", b"e", b"9" * 12])
    for _ in range(draw(st.integers(1, 3))):
        start, piece = draw(st.sampled_from(range(len(content) + 1))), draw(pieces)
        content[start : start + draw(st.sampled_from([len(piece), len(piece), 0, 1, len(content)]))] = piece
    return bytes(content)


@settings(SEEDED, max_examples=60)
@given(matrices())
def test_round_trips(A):
    for name, write in WRITERS.items():
        assert_array_equal(read(write(A)), A, err_msg=name)


@pytest.mark.parametrize("write", [WRITERS["coordinate"], WRITERS["array"]])
@settings(SEEDED, max_examples=40)
@given(matrices(), st.sampled_from(["symmetric", "skew-symmetric", "hermitian"]))
def test_round_trips_of_one_triangle(write, A, symmetry):
    lower = np.tril(A[: min(A.shape), : min(A.shape)], -1)
    A = lower + {"symmetric": lower, "skew-symmetric": -lower, "hermitian": lower.conj()}[symmetry].T
    stored = A if write is WRITERS["array"] else sp.coo_array(A)
    assert_array_equal(read(saved(scipy.io.mmwrite, stored, symmetry=symmetry)), A)


@pytest.mark.parametrize("name", WRITERS)
@settings(SEEDED, max_examples=100)
@given(st.data())
def test_a_changed_file_is_read_or_refused(name, data):
    content = data.draw(mutations(WRITERS[name](Z)))
    try:
        matrix = read_matrix(io.BytesIO(content), max_order=10**5)
    except ValueError as error:
        message = str(error)
    else:
        matrix.check_format(full_check=True)
        return
    assert message.startswith("the open file")
    assert message.isprintable()


@settings(SEEDED, max_examples=300)
@given(mutations(b"1 1 1.5e-1\n2 1 -20\n2 2 .25\n"))
def test_changed_entries_that_are_read_mean_what_python_says(body):
    try:
        matrix = read(market("coordinate real general", "2 2 3").encode() + body)
    except ValueError:
        return
    expected = np.zeros((2, 2))
    for line in body.lower().replace(b"d", b"e").replace(b"\x1a", b" ").splitlines():
        if words := line.partition(b"%")[0].split():
            row, column, value = map(float, words)
            expected[int(row) - 1, int(column) - 1] += value
    assert_array_equal(matrix, expected)
