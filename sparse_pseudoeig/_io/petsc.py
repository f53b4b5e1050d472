"""PETSc binary files: big-endian objects one after another, each led by the number of its class.

A matrix is (class, rows, columns, entries), the length of each row, the columns and the values; a dense
one has -1 for its entries, and only the values, by rows. The file does not state the type of its scalars.
It is the one for which the objects end exactly where the file does.
"""

from mmap import mmap
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .assemble import Shape, expand_pointers, from_dense, from_triplets
from .choice import choose
from .errors import FileError, damaged
from .limits import Limits
from .source import Stream

MATRIX, VECTOR, INDEX_SET = 1211216, 1211214, 1211218
DENSE = -1
INDEX_BYTES = (4, 8)
# Single complex and quadruple real scalars are as long as the first two, and cannot be told from them.
SCALARS = (np.dtype(">f8"), np.dtype(">c16"), np.dtype(">f4"))


class Matrix(NamedTuple):
    shape: Shape
    entries: int
    start: int


def recognizes(head: bytes) -> bool:
    """Whether the file starts with the class of a matrix, a vector or an index set."""
    return _index_bytes(head) is not None


def read(stream: Stream, limits: Limits, name: str | None) -> sp.csr_array:
    """The only matrix in the file, or the one numbered `name`, from 1. Vectors are passed over."""
    data = stream.gather()
    (shape, entries, start), index, scalar = locate(data, limits, name)
    if entries == DENSE:
        return from_dense(np.frombuffer(data, scalar, shape[0] * shape[1], start).reshape(shape))
    integers = np.frombuffer(data, index, shape[0] + entries, start)
    pointers = np.concatenate([[0], np.cumsum(integers[: shape[0]], dtype=np.int64)])
    values = np.frombuffer(data, scalar, entries, start + integers.nbytes)
    return from_triplets(shape, expand_pointers(pointers, shape[0], entries), integers[shape[0] :], values)


def locate(data: bytearray | mmap, limits: Limits, name: str | None) -> tuple[Matrix, np.dtype, np.dtype]:
    """Where that matrix lies, and the types of its indices and scalars. Only headers are read."""
    index = np.dtype(f">i{_index_bytes(data)}")
    walks = [(objects, scalar) for scalar in SCALARS if (objects := _walk(data, index, scalar, limits))]
    if not walks:
        raise damaged("its length does not fit its PETSc header for any type of scalar")
    # A longer scalar may happen to swallow the next object, but a class number does not turn up by chance.
    objects, scalar = max(walks, key=lambda walk: len(walk[0]))
    matrices = {str(k): matrix for k, matrix in enumerate(filter(None, objects), 1)}
    if not matrices:
        raise FileError("it holds PETSc vectors or index sets, and no matrix")
    chosen = choose({key: matrix.shape for key, matrix in matrices.items()}, name)
    return matrices[chosen], index, scalar


def _index_bytes(data: bytes | bytearray | mmap) -> int | None:
    return next((n for n in INDEX_BYTES if int.from_bytes(data[:n]) in (MATRIX, VECTOR, INDEX_SET)), None)


def _walk(data: bytearray | mmap, index: np.dtype, scalar: np.dtype, limits: Limits) -> list[Matrix | None]:
    """The objects, with None for each that is no matrix; no objects if they do not fill the file."""
    objects: list[Matrix | None] = []
    start, width = 0, index.itemsize
    while start < len(data):
        header = np.frombuffer(data, index, min(4, (len(data) - start) // width), start).tolist()
        match header:
            case [kind, rows, columns, entries] if kind == MATRIX:
                count = rows * columns if entries == DENSE else entries
                limits.check_matrix((rows, columns), count)
                start += 4 * width
                objects.append(Matrix((rows, columns), entries, start))
                start += count * scalar.itemsize + (0 if entries == DENSE else (rows + entries) * width)
            case [kind, length, *_] if kind in (VECTOR, INDEX_SET) and length >= 0:
                objects.append(None)
                start += 2 * width + length * (scalar.itemsize if kind == VECTOR else width)
            case _:
                return []
    return objects if start == len(data) else []
