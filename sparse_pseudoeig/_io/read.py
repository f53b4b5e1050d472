"""`read_matrix`: open the source, tell its format from the content, and call that format's reader."""

import os
import re
from typing import IO, Any

import scipy.sparse as sp

from . import harwell_boeing, matlab, matrix_market, numpy_files, petsc
from .errors import FileError, quote
from .limits import MAX_BYTES, MAX_ENTRIES, MAX_ORDER, Limits
from .source import Stream, describe, open_source, split_source
from .text import head_text

# Room for any header, and for blank lines and comments before a banner.
HEAD_BYTES = 2**16

# A test on the first bytes, and a reader. A container's reader also takes the name of a matrix.
SINGLE_FORMATS = (
    (numpy_files.recognizes_npy, numpy_files.read_npy),
    (matrix_market.recognizes, matrix_market.read),
    (harwell_boeing.recognizes, harwell_boeing.read),
)
CONTAINER_FORMATS = (
    (numpy_files.recognizes_npz, numpy_files.read_npz),
    (petsc.recognizes, petsc.read),
    (matlab.recognizes, matlab.read),
)

# Files that people take for matrix files, by their first bytes.
NEAR_MISSES = {
    rb".{124}(\0\x02IM|\x02\0MI)": "it is a MATLAB 7.3 (HDF5) file; save it again with save -v7",
    rb"MATLAB 5": "the file is truncated or corrupt in its MATLAB header; copy or write it again",
    rb"\x89HDF": "it is an HDF5 file; write the matrix with scipy.sparse.save_npz or scipy.io.mmwrite",
    rb"# Created by Octave|Octave-1-": "it is in Octave's own format; save it again with save -v7",
    rb"\x80[\x02-\x05]": "it is a Python pickle, which is never loaded; use scipy.sparse.save_npz",
    rb".{257}ustar": "it is a tar archive; unpack it and name the matrix file in it",
    rb"\x28\xb5\x2f\xfd|\x1f\x9d|7z\xbc\xaf": "its compression is not gzip, bzip2 or xz; unpack it first",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the file itself with 'git lfs pull'",
    rb"(?i:\s*<(!doctype html|html))": "it is a web page; download the matrix file itself",
}


def read_matrix(
    source: str | os.PathLike[str] | IO[Any],
    *,
    max_order: float = MAX_ORDER,
    max_entries: float = MAX_ENTRIES,
    max_bytes: float = MAX_BYTES,
) -> sp.csr_array:
    """Read a matrix from a file, whose format is told from its content.

    The formats are Matrix Market, Harwell–Boeing, Rutherford–Boeing, SciPy ``.npz``, NumPy ``.npy``,
    MATLAB ``.mat`` up to ``-v7`` and PETSc binary, each also compressed by gzip, bzip2 or xz.
    Nothing is ever unpickled.

    Parameters
    ----------
    source : str, path or open file
        A path; ``"FILE:NAME"`` for one of several matrices in a file; ``"-"`` for standard input; or a
        file opened in text or binary mode, which is read from its current position and left open.
    max_order, max_entries, max_bytes : int, optional
        The limits on the rows or columns (10⁸), the stored entries (10⁹) and the unpacked size (64 GiB).

    Returns
    -------
    scipy.sparse.csr_array
        The whole matrix, of any shape, with sorted indices and duplicates summed. It is of single
        precision if a binary file stores that, and otherwise ``float64`` or ``complex128``.

    Raises
    ------
    ValueError
        If the file is missing, damaged, over a limit, or of doubtful meaning. The message names the file,
        the cause and, for a text file, the line.
    TypeError
        If `source` is neither a path nor an open file.

    Examples
    --------
    >>> import io
    >>> from sparse_pseudoeig import read_matrix
    >>> text = "%%MatrixMarket matrix coordinate real symmetric\\n2 2 2\\n1 1 4\\n2 1 1.5D+00\\n"
    >>> read_matrix(io.StringIO(text)).toarray()
    array([[4. , 1.5],
           [1.5, 0. ]])
    """
    limits = Limits(max_order, max_entries, max_bytes)
    try:
        with open_source(source, limits) as stream:
            return _read(stream, limits, split_source(source)[1])
    except FileError as error:
        line = f", line {error.line}" if error.line else ""
        raise ValueError(f"{describe(source)}{line}: {error}") from None


def _read(stream: Stream, limits: Limits, name: str | None) -> sp.csr_array:
    head = stream.peek(HEAD_BYTES)
    for recognizes, read_named in CONTAINER_FORMATS:
        if recognizes(head):
            return read_named(stream, limits, name)
    for recognizes, read in SINGLE_FORMATS:
        if recognizes(head):
            if name is not None:
                raise FileError(f"its format holds one matrix and no names; leave out {quote(':' + name)}")
            return read(stream, limits)
    raise _unknown_format(head)


def _unknown_format(head: bytes) -> FileError:
    for start, cause in NEAR_MISSES.items():
        if re.match(start, head, re.DOTALL):
            return FileError(cause)
    text = head_text(head)
    if not text.strip():
        return FileError("it is empty" if len(head) < HEAD_BYTES else "it starts with nothing but blanks")
    others = "Harwell-Boeing, Rutherford-Boeing, NumPy, SciPy, MATLAB or PETSc"
    if b"\0" in text:
        return FileError(f"it is binary, and in none of the formats Matrix Market, {others}")
    line, first = next((k, line) for k, line in enumerate(text.splitlines(), 1) if line.strip())
    return FileError(
        f"{quote(first)} is not a Matrix Market banner such as {matrix_market.EXAMPLE}, "
        f"nor the start of a {others} file",
        line,
    )
