"""Prove, faster than SciPy parses them, that lines of text hold plain numbers and nothing else.

SciPy's Matrix Market parser stops at the first character that it does not expect and drops the rest of
the line. A regular expression would catch that, at several times the cost of the parse. Here the same
expression runs on all lines at once: a class of characters is a string of bits, one for each byte, and a
cursor is one bit in each line. Adding a cursor to a run of ones carries it to the end of that run.
A line that does not match loses its cursor, and the cursors that reach a line end are counted.
"""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint64]
WORD = 64
# An index of at most nine digits fits the parser's 32-bit integers.
INDEX_DIGITS = 9


def count_plain_lines(text: bytes, indices: int, reals: int) -> tuple[int, int] | None:
    """The number of entries and of lines in `text`, which ends with a line feed; None if in doubt.

    Each line must be blank, or hold `indices` words ``[1-9][0-9]{0,8}`` and then `reals` words
    ``-?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?``, between blanks and tabs. A right line with a run
    of 64 digits or blanks may be doubted too; a wrong line never passes.
    """
    codes = np.frombuffer(text, np.uint8)
    flags = np.zeros(WORD * (codes.size // WORD + 1), bool)
    nothing = np.zeros(flags.size // WORD, np.uint64)

    def where(compare: np.ufunc, code: int) -> Bits:
        compare(codes, code, out=flags[: codes.size])
        return np.packbits(flags, bitorder="little").view("<u8")

    def among(characters: bytes) -> Bits:
        found = [where(np.equal, code) for code in characters if code in text]
        return sum(found[1:], found[0]) if found else nothing

    newline, blank, zero = among(b"\n"), among(b" \t"), among(b"0")
    nonzero = where(np.greater, ord("0")) & where(np.less_equal, ord("9"))
    digit = nonzero | zero
    carriage_return = among(b"\r")

    def count_at_line_end(cursors: Bits) -> int:
        if carriage_return is not nothing:
            cursors = _skip_one(cursors, carriage_return)
        return _count(cursors & newline)

    starts = _shift(newline)
    starts[0] |= np.uint64(1)
    cursors = _skip_run(starts, blank)
    empty = count_at_line_end(cursors)

    if indices:
        short = ~_shift(_run_ends(digit, INDEX_DIGITS + 1))
    if reals:
        minus, point, letter = among(b"-"), among(b"."), among(b"eE")
        sign = minus | among(b"+")
        has_digits = ~_shift(point & ~_shift(digit))
    for word in range(indices + reals):
        if word:
            cursors = _skip_run(cursors & blank, blank)
        if word < indices:
            cursors = _skip_run(cursors & nonzero, digit) & short
            continue
        cursors = _skip_run(_skip_one(cursors, minus) & (digit | point), digit)
        cursors = _skip_run(_skip_one(cursors, point), digit) & has_digits
        if letter is not nothing:
            exponents = _skip_one(_shift(cursors & letter), sign) & digit
            cursors = (cursors & ~letter) | _skip_run(exponents, digit)

    entries, lines = count_at_line_end(_skip_run(cursors, blank)), _count(newline)
    return (entries, lines) if entries + empty == lines else None


def _count(bits: Bits) -> int:
    return int(np.bitwise_count(bits).sum())


def _shift(bits: Bits, steps: int = 1) -> Bits:
    """Each bit moved on by `steps` characters."""
    moved = bits << np.uint64(steps)
    moved[1:] |= bits[:-1] >> np.uint64(WORD - steps)
    return moved


def _run_ends(members: Bits, length: int) -> Bits:
    """The characters that end `length` members in a row."""
    covered = 1
    while covered < length:
        steps = min(covered, length - covered)
        members = members & _shift(members, steps)
        covered += steps
    return members


def _skip_one(cursors: Bits, members: Bits) -> Bits:
    """The cursors after ``[members]?``."""
    on_member = cursors & members
    return (cursors ^ on_member) | _shift(on_member)


def _skip_run(cursors: Bits, members: Bits) -> Bits:
    """The cursors after ``[members]*``. One that would have to cross a whole word is lost."""
    total = cursors + members
    total[1:] += total[:-1] < members[:-1]
    total &= ~members
    return total
