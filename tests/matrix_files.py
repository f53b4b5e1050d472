"""Small writers for the formats that SciPy cannot write in full, and shorthands for reading bytes."""

import io
import struct

import numpy as np
import pytest
import scipy.sparse as sp

from sparse_pseudoeig import read_matrix

A = np.array([[1.5, 0, -2e-3], [0, 0, 400], [7, 0.25, 0]])
Z = A + 1j * A.T


def read(content, **limits):
    """The dense matrix in a file of this content."""
    matrix = read_matrix(io.BytesIO(content.encode() if isinstance(content, str) else content), **limits)
    assert isinstance(matrix, sp.csr_array)
    matrix.check_format(full_check=True)
    assert matrix.has_canonical_format
    return matrix.toarray()


def refuses(content, message, **limits):
    with pytest.raises(ValueError, match=message) as caught:
        read(content, **limits)
    assert str(caught.value).isprintable()


def saved(save, *arguments, **options):
    """The bytes that `save` writes to the file that is its first argument."""
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def market(kind, *lines):
    return "\n".join([f"%%MatrixMarket matrix {kind}", *lines, ""])


def boeing(kind, sizes, formats, pointers, indices, values=(), right_sides=None):
    """A file with these cards: Rutherford–Boeing, or Harwell–Boeing if `right_sides` is a list."""
    sections = [pointers, indices, values] + [right_sides] * (right_sides is not None)
    counts = [sum(map(len, sections)), *map(len, sections)]
    header = [
        f"{'A title':72}KEY",
        "".join(f"{count:14}" for count in counts),
        f"{kind:14}" + "".join(f"{size:14}" for size in sizes),
        formats,
    ] + [f"{'F':14}{1:14}{0:14}"] * bool(right_sides)
    return "\n".join([*header, *(card for section in sections for card in section), ""])


def boeing_matrix(matrix):
    matrix = sp.csc_array(matrix)

    def cards(numbers, form):
        return ["".join(format(x, form) for x in numbers[k : k + 3]) for k in range(0, len(numbers), 3)]

    return boeing(
        "CRA" if np.iscomplexobj(matrix) else "RRA",
        [*matrix.shape, matrix.nnz, 0],
        "(3I4) (3I4) (1P,3E24.16E3)",
        cards(matrix.indptr + 1, "4"),
        cards(matrix.indices + 1, "4"),
        cards(matrix.data.view(float), "24.16E"),
    ).encode()


def petsc_matrix(matrix, index=">i4", dense=False):
    scalar = matrix.dtype.newbyteorder(">")
    if dense:
        return np.array([1211216, *matrix.shape, -1], index).tobytes() + matrix.astype(scalar).tobytes()
    matrix = sp.csr_array(matrix)
    integers = [1211216, *matrix.shape, matrix.nnz, *np.diff(matrix.indptr), *matrix.indices]
    return np.array(integers, index).tobytes() + matrix.data.astype(scalar).tobytes()


def petsc_vector(values):
    return struct.pack(">2i", 1211214, values.size) + values.astype(values.dtype.newbyteorder(">")).tobytes()
