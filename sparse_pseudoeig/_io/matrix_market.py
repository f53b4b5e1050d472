"""Matrix Market files: the banner, the size line, and what they make of the entries."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy.sparse as sp

from .assemble import MIRRORS, Array, first_outside, from_dense, from_triplets, mirror
from .errors import FileError, listing, quote
from .limits import Limits
from .matrix_market_body import Body
from .source import Stream
from .text import blocks, head_text, number, plain

BANNER = re.compile(rb"^[ \t]*%+[ \t]*MatrixMarket(?![^ \t\n])(.*)", re.IGNORECASE | re.MULTILINE)
COMMENTS = re.compile(rb"(?:\s*+%.*+)*+\s*+")

INDICES = {"coordinate": 2, "array": 0}
# The numbers in a value. "double" and "unsigned-integer" are not in the standard, but programs write them.
REALS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
BANNER_WORDS = {"object": ["matrix"], "format": INDICES, "field": REALS, "symmetry": ["general", *MIRRORS]}
EXAMPLE = "'%%MatrixMarket matrix coordinate real general'"


def recognizes(head: bytes) -> bool:
    """Whether there is a banner among the comments that start the file."""
    return _find_banner(head_text(head)) is not None


def read(stream: Stream, limits: Limits) -> sp.csr_array:
    """The matrix in a Matrix Market file."""
    text = blocks(stream)
    first = plain(next(text))
    banner = _find_banner(first)
    if banner is None:
        raise FileError(f"the file ends in its banner, which should be like {EXAMPLE}")
    line = first.count(b"\n", 0, banner.start()) + 1
    layout, field, symmetry = _read_banner(banner[1], line)
    size, line, rest = _find_size_line(chain([first[banner.start() :]], text), line)
    shape, count = _read_size(size, line, layout, symmetry, limits)

    body = Body(shape, count, INDICES[layout], REALS[field], line + 1)
    *position, values = body.read(chain([rest] if rest else [], text))
    if field.endswith("integer"):
        wrong = ~np.isfinite(values) | (values != np.rint(values)) | ((values < 0) & (field != "integer"))
        if wrong.any():
            k = int(wrong.argmax())
            cause = f"the value {values[k]} contradicts '{field}' in the banner; write 'real' there"
            raise FileError(cause, body.line_of(k))
    if position:
        rows, columns = position
        if (stray := first_outside(shape, rows, columns)) is not None:
            raise body.outside(rows[stray] + 1, columns[stray] + 1, body.line_of(stray))
    elif symmetry == "general":
        return from_dense(values.reshape(shape, order="F"))
    else:
        rows, columns, values = _lower_triangle(shape[0], symmetry, values)
    remedy = "write 'general' in the banner"
    return from_triplets(shape, *mirror(symmetry, (rows, columns, values), body.line_of, remedy))


def _comments_end(text: bytes) -> int:
    match = COMMENTS.match(text)
    return match.end() if match else 0


def _find_banner(text: bytes) -> re.Match[bytes] | None:
    return BANNER.search(text, 0, _comments_end(text))


def _read_banner(text: bytes, line: int) -> list[str]:
    """The format, the field and the symmetry."""
    words = text.partition(b"%")[0].decode(errors="replace").lower().split()
    for word, (role, known) in zip(words, BANNER_WORDS.items(), strict=False):
        if word not in known:
            raise FileError(f"the banner's {role} is {quote(word)}; it can be {listing(known)}", line)
    if len(words) != len(BANNER_WORDS):
        raise FileError(
            f"the banner needs four words after its first, as in {EXAMPLE}, not {quote(text)}", line
        )
    if words[1:3] == ["array", "pattern"]:
        raise FileError("an array has values, so its field cannot be 'pattern'; correct the banner", line)
    return words[1:]


def _find_size_line(text: Iterator[bytes], line: int) -> tuple[bytes, int, bytes]:
    """The first line that is neither blank nor a comment, its number, and the rest of its block."""
    for block in map(plain, text):
        start = _comments_end(block)
        line += block.count(b"\n", 0, start)
        if start < len(block):
            size, _, rest = block[start:].partition(b"\n")
            return size, line, rest
    raise FileError("the file ends before its size line; it is truncated", line)


def _read_size(
    text: bytes, line: int, layout: str, symmetry: str, limits: Limits
) -> tuple[tuple[int, int], int]:
    """The shape, and the number of entry lines."""
    names = "rows, columns and entries" if layout == "coordinate" else "rows and columns"
    wrong = FileError(f"the size line must give the {names} as whole numbers, but it is {quote(text)}", line)
    try:
        numbers = [number(word, line) for word in text.partition(b"%")[0].split()]
    except FileError:
        raise wrong from None
    if len(numbers) != (3 if layout == "coordinate" else 2) or not all(n.is_integer() for n in numbers):
        raise wrong
    rows, columns, *stated = map(int, numbers)
    if stated:
        count = stated[0]
    elif symmetry == "general":
        count = rows * columns
    else:
        count = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    limits.check_matrix((rows, columns), count, line)
    if symmetry != "general" and rows != columns:
        raise FileError(f"a {symmetry} matrix is square, but the size is {rows} x {columns}", line)
    return (rows, columns), count


def _lower_triangle(order: int, symmetry: str, values: Array) -> tuple[Array, Array, Array]:
    """The nonzero entries of a triangle stored by columns; a skew-symmetric one has no diagonal."""
    columns, rows = np.triu_indices(order, int(symmetry == "skew-symmetric"))
    nonzero = values != 0
    return rows[nonzero], columns[nonzero], values[nonzero]
