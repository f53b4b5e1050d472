"""Prove at little cost that lines of text hold plain numbers and nothing else.

SciPy's Matrix Market parser stops at the first character that it does not expect and drops the rest of
the line. A regular expression would catch that, at several times the cost of the parse. Here the same
expression runs on all lines at once: a class of characters is a string of bits, one for each byte, and a
cursor is one bit in each line. Adding a cursor to a run of ones carries it to the end of that run.
A line that does not match loses its cursor, so the text is plain if a cursor reaches every line end.
"""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint64]
WORD = 64
# A slice of text and its flags stay in the second-level cache, which halves the time of a comparison.
SLICE_BYTES = 2**18
# Each character looked for costs a pass over the text, and a file tends to show all of its own early.
SAMPLE_BYTES = 2**15


def count_plain_lines(text: bytes, indices: int, reals: int) -> tuple[int, int] | None:
    """The number of entries and of lines in `text`, which ends with a line feed; None if in doubt.

    Each line must be blank, or hold `indices` words ``[0-9]+`` and then `reals` words
    ``-?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?``, between blanks and tabs. A right line with a run
    of 64 digits or blanks may be doubted too; a wrong line never passes.
    """
    alphabet = b"\r \t" + b"+-.eE" * bool(reals)
    sample = text[:SAMPLE_BYTES]
    early = bytes(code for code in alphabet if code in sample)
    if counts := _match(text, early, indices, reals):
        return counts
    present = bytes(code for code in alphabet if code in text)
    return _match(text, present, indices, reals) if present != early else None


def _match(text: bytes, alphabet: bytes, indices: int, reals: int) -> tuple[int, int] | None:
    """As `count_plain_lines`, but all characters other than digits, line feeds and `alphabet` are wrong."""
    digit, newline, *others = _classify(text, b"\n" + alphabet)
    nothing = np.zeros(digit.size, np.uint64)

    def among(characters: bytes) -> Bits:
        found = [bits for code, bits in zip(alphabet, others, strict=True) if code in characters]
        return sum(found[1:], found[0]) if found else nothing

    def skip_one(cursors: Bits, members: Bits) -> Bits:
        if members is nothing:
            return cursors
        on_member = cursors & members
        return (cursors ^ on_member) | _advance(on_member)

    def skip_blanks(cursors: Bits) -> Bits:
        return _skip_run(cursors, blank) if (cursors & blank).max() else cursors

    blank, carriage_return = among(b" \t"), among(b"\r")
    minus, sign, point, letter = among(b"-"), among(b"+-"), among(b"."), among(b"eE")
    starts = _advance(newline)
    starts[0] |= np.uint64(1)
    cursors = skip_blanks(starts)
    empty = skip_one(cursors, carriage_return) & newline

    for word in range(indices + reals):
        if word:
            cursors = _skip_run(cursors & blank, blank)
        if word >= indices:
            cursors = skip_one(cursors, minus)
        if word < indices or point is nothing:
            cursors = _skip_run(cursors & digit, digit)
        else:
            bare_point = cursors & point
            cursors = skip_one(_skip_run(cursors & digit, digit), point)
            if bare_point.max():
                cursors |= _advance(bare_point) & digit
            cursors = _skip_run(cursors, digit)
        if word >= indices and letter is not nothing:
            on_letter = cursors & letter
            cursors = (cursors ^ on_letter) | _skip_run(skip_one(_advance(on_letter), sign) & digit, digit)

    full = skip_one(skip_blanks(cursors), carriage_return) & newline
    if (newline ^ (full | empty)).max():
        return None
    entries = _count(full)
    return entries, entries + (_count(empty) if empty.max() else 0)


def _classify(text: bytes, characters: bytes) -> Bits:
    """The bits of the digits, and those of each of `characters`."""
    codes = np.frombuffer(text, np.uint8)
    packed = np.empty((1 + len(characters), 8 * (codes.size // WORD + 1)), np.uint8)
    packed[:, -8:] = 0
    scratch = np.empty(min(codes.size, SLICE_BYTES), np.uint8)
    for start in range(0, codes.size, SLICE_BYTES):
        piece = codes[start : start + SLICE_BYTES]
        work = scratch[: piece.size]
        for row, code in zip(packed[:, start // 8 :], [None, *characters], strict=True):
            if code is None:
                np.less(np.subtract(piece, ord("0"), out=work), 10, out=work.view(bool))
            else:
                np.equal(piece, code, out=work.view(bool))
            bits = np.packbits(work, bitorder="little")
            row[: bits.size] = bits
    return packed.view("<u8")


def _count(bits: Bits) -> int:
    return int(np.bitwise_count(bits).sum(dtype=np.uint32))


def _advance(bits: Bits) -> Bits:
    """Each bit moved on by one character."""
    moved = bits + bits
    moved[1:] |= bits[:-1] >> np.uint64(WORD - 1)
    return moved


def _skip_run(cursors: Bits, members: Bits) -> Bits:
    """The cursors after ``[members]*``. One that would have to cross a whole word is lost."""
    total = cursors + members
    total[1:] += total[:-1] < members[:-1]
    total |= members
    total ^= members
    return total
