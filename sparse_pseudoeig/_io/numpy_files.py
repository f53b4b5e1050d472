"""NumPy's ``.npy`` and ``.npz``, and the sparse arrays that `scipy.sparse.save_npz` puts in the latter.

`numpy.load` allocates whatever a header claims, and `scipy.sparse.load_npz` does not check the indices.
So NumPy parses only the headers. Arrays of objects are refused, and nothing is ever unpickled.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from .assemble import Array, Shape, as_floating, check_dense, expand_pointers, from_dense, from_triplets
from .choice import choose
from .errors import FileError, damaged, listing, quote
from .limits import LARGEST_COUNT, Limits
from .source import READ_ERRORS, Stream

# NumPy itself refuses a header of more than 10,000 characters.
MAX_HEADER_BYTES = 2**14
# zipfile reports a password, an unknown method and a garbled name or offset with these.
ZIP_ERRORS = (*READ_ERRORS, RuntimeError, ValueError, OverflowError)


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


def recognizes_npy(head: bytes) -> bool:
    """Whether the file starts as an ``.npy`` file does."""
    return head.startswith(npy.MAGIC_PREFIX)


def recognizes_npz(head: bytes) -> bool:
    """Whether the file starts as a zip archive does."""
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_npy(stream: Stream, limits: Limits) -> sp.csr_array:
    """The dense matrix in an ``.npy`` file."""
    header = _read_header(stream)
    if not header.dtype.hasobject:
        check_dense(header.shape, limits)
    return from_dense(_read_array(stream, header))


def read_npz(stream: Stream, limits: Limits, name: str | None) -> sp.csr_array:
    """The sparse matrix in an ``.npz`` file, or one of its dense arrays."""
    archive = Archive(stream, limits)
    if name is None and {"format", "shape", "data"} <= archive.headers.keys():
        return _read_sparse(archive, limits)
    with archive.open(choose({key: header.shape for key, header in archive.headers.items()}, name)) as member:
        return read_npy(member, limits)


class Archive:
    """The arrays in a zip archive, each unpacked on request."""

    def __init__(self, stream: Stream, limits: Limits) -> None:
        self._limits = limits
        content = io.BytesIO(stream.gather())
        try:
            self._zip = zipfile.ZipFile(content)
        except ZIP_ERRORS as error:
            raise damaged(f"zip: {error}") from None
        limits.check_bytes(sum(member.file_size for member in self._zip.infolist()))
        names = self._zip.namelist()
        self.headers = {}
        for key in (name.removesuffix(".npy") for name in names if name.endswith(".npy")):
            with self.open(key) as member:
                self.headers[key] = _read_header(member)
        if not self.headers:
            raise FileError(f"it is a zip archive of {listing(names)}, with no NumPy array; unpack it first")

    @contextmanager
    def open(self, key: str) -> Iterator[Stream]:
        """The ``.npy`` file of one array."""
        try:
            member = self._zip.open(f"{key}.npy")
        except ZIP_ERRORS as error:
            raise damaged(f"zip: {error}") from None
        with member:
            yield Stream(member, self._limits, "zip")

    def array(self, key: str, dimensions: int, kinds: str) -> Array:
        """One part of a sparse matrix, which must have these dimensions and one of these kinds of dtype."""
        header = self.headers.get(key)
        if header is None or len(header.shape) != dimensions or header.dtype.kind not in kinds:
            raise damaged(f"its array '{key}' is missing, or of the wrong shape or type")
        with self.open(key) as member:
            return _read_array(member, _read_header(member))


def _read_header(stream: Stream) -> Header:
    head = io.BytesIO(stream.peek(MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):  # About files from Python 2, which read well.
            # Version 3 differs from 2 only in the encoding of field names, which a matrix does not have.
            parse = {1: npy.read_array_header_1_0, 2: npy.read_array_header_2_0, 3: npy.read_array_header_2_0}
            header = Header(*parse[npy.read_magic(head)[0]](head))
    except (ValueError, TypeError, LookupError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise damaged("the header of an array cannot be parsed") from None
    if min(header.shape, default=0) < 0 or math.prod(filter(None, header.shape)) > LARGEST_COUNT:
        raise FileError(f"the shape {quote(str(header.shape))} of an array is negative or over every limit")
    stream.read(head.tell())
    return header._replace(shape=tuple(map(int, header.shape)))


def _read_array(stream: Stream, header: Header) -> Array:
    if header.dtype.hasobject:
        raise FileError(
            "it holds pickled Python objects, which are never loaded; save a sparse matrix with "
            "scipy.sparse.save_npz, or a numeric array with numpy.save"
        )
    if header.dtype.kind not in "biufcSU" or not header.dtype.itemsize:
        raise FileError(f"its entries are of type {quote(str(header.dtype))}, not numbers")
    size = math.prod(header.shape) * header.dtype.itemsize
    data = stream.gather(size)
    if len(data) < size:
        raise damaged(f"an array needs {size:,} bytes and has {len(data):,}")
    if stream.peek(1):
        raise FileError(
            "more data follows the array: its header is corrupt, or several arrays share the file"
        )
    return np.frombuffer(data, header.dtype).reshape(header.shape, order="F" if header.fortran_order else "C")


def _read_sparse(archive: Archive, limits: Limits) -> sp.csr_array:
    layout = archive.array("format", 0, "SU").tobytes().replace(b"\0", b"").decode(errors="replace")
    sizes = archive.array("shape", 1, "iu")
    if sizes.size != 2:
        raise FileError(f"it holds a sparse array of {sizes.size} dimensions, and a matrix has two")
    shape = int(sizes[0]), int(sizes[1])
    limits.check_matrix(shape, math.prod(archive.headers["data"].shape))
    data = as_floating(archive.array("data", {"dia": 2, "bsr": 3}.get(layout, 1), "biufc"))
    if layout == "coo":
        if "coords" not in archive.headers:
            return from_triplets(shape, archive.array("row", 1, "iu"), archive.array("col", 1, "iu"), data)
        coords = archive.array("coords", 2, "iu")
        if len(coords) != 2:
            raise damaged("its entries do not have two coordinates")
        return from_triplets(shape, coords[0], coords[1], data)
    if layout == "dia":
        return _from_diagonals(shape, archive.array("offsets", 1, "iu"), data)
    if layout not in ("csr", "csc", "bsr"):
        raise FileError(f"its sparse format {quote(layout)} is none of csr, csc, coo, bsr and dia")
    pointers, indices = archive.array("indptr", 1, "iu"), archive.array("indices", 1, "iu")
    if layout == "bsr":
        return _from_blocks(shape, pointers, indices, data)
    if layout == "csr":
        return from_triplets(shape, expand_pointers(pointers, shape[0], data.size), indices, data)
    return from_triplets(shape, indices, expand_pointers(pointers, shape[1], data.size), data)


def _from_diagonals(shape: Shape, offsets: Array, data: Array) -> sp.csr_array:
    """data[k, j] stands in column j of diagonal offsets[k]; what falls outside the matrix is padding."""
    if offsets.size != len(data):
        raise damaged("its offsets and diagonals differ in number")
    diagonals, columns = np.nonzero(data[:, : shape[1]])
    rows = columns - offsets.astype(np.int64)[diagonals]
    inside = (rows >= 0) & (rows < shape[0])
    return from_triplets(shape, rows[inside], columns[inside], data[diagonals, columns][inside])


def _from_blocks(shape: Shape, pointers: Array, indices: Array, data: Array) -> sp.csr_array:
    count, height, width = data.shape
    if not height or not width or shape[0] % height or shape[1] % width or indices.size != count:
        raise damaged("its blocks do not tile the matrix")
    if count and not 0 <= indices.min() <= indices.max() < shape[1] // width:
        raise damaged("a block lies outside the matrix")
    block_rows = expand_pointers(pointers, shape[0] // height, count)
    blocks, down, across = np.nonzero(data)
    rows = block_rows.astype(np.int64)[blocks] * height + down
    columns = indices.astype(np.int64)[blocks] * width + across
    return from_triplets(shape, rows, columns, data[blocks, down, across])
