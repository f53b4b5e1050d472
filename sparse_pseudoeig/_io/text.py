"""Text as editors and Fortran programs write it: encodings, line ends and numbers."""

import codecs
import re
from collections.abc import Iterator

from .errors import FileError, quote
from .source import CHUNK_BYTES, Stream

# Far above any comment; it bounds the memory that a file with no line ends can take.
MAX_LINE_BYTES = 2**24

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16. Without a mark,
# the zero bytes of the first two ASCII characters tell the encoding.
WIDE_ENCODINGS = {
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-32-le": rb"([\t-~]\0\0\0){2}",
    "utf-32-be": rb"(\0\0\0[\t-~]){2}",
    "utf-16-le": rb"([\t-~]\0){2}",
    "utf-16-be": rb"(\0[\t-~]){2}",
}
# What word processors and web pages put for a blank and a minus, and the end-of-file mark of DOS.
LOOKALIKES = {"\u00a0".encode(): b" ", "\u2212".encode(): b"-", codecs.BOM_UTF8: b" ", b"\x1a": b" "}

# Fortran drops the letter from an exponent of three digits: 0.15-100.
NUMBER = re.compile(
    rb"(?P<mantissa>[+-]?(?:\d++\.?\d*+|\.\d++))(?:[edq](?P<exponent>[+-]?\d++)|(?P<bare>[+-]\d{3}))?",
    re.IGNORECASE,
)


def head_text(head: bytes) -> bytes:
    """The start of a file as UTF-8, to tell its format from."""
    encoding = _wide_encoding(head)
    return plain(head.decode(encoding, errors="replace").encode() if encoding else head)


def blocks(stream: Stream) -> Iterator[bytes]:
    """The text in pieces of whole lines, in an encoding of which ASCII is a part.

    Only the last piece can lack its line end. A legacy code page passes as it is: only comments use it.
    """
    encoding = _wide_encoding(stream.peek(8))
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    rest = b""
    while chunk := stream.read(CHUNK_BYTES):
        if decoder:
            chunk = decoder.decode(chunk, final=not stream.peek(1)).encode()
        # A carriage return at the very end may be the first half of a line end.
        cut = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
        if cut:
            yield b"".join([rest, memoryview(chunk)[:cut]])
            rest = b""
        rest += chunk[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise FileError(f"a line is longer than {MAX_LINE_BYTES:,} bytes, so this is no matrix file")
    if rest:
        yield rest


def plain(text: bytes) -> bytes:
    """`text` with line feeds for its line ends, and ASCII for the look-alikes of blank and minus."""
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    for lookalike, meaning in LOOKALIKES.items():
        if lookalike[:1] in text:
            text = text.replace(lookalike, meaning)
    return text


def number(word: bytes, line: int) -> float:
    """The value of a number in the notation of C or Fortran. The whole word must be that number."""
    if b"_" not in word:  # The one thing that Python's notation has beyond these.
        try:
            return float(word)
        except ValueError:
            pass
    match = NUMBER.fullmatch(word)
    if match is None or (match["bare"] and b"." not in word):
        hint = "; write a decimal point for a decimal comma, and separate by blanks" if b"," in word else ""
        raise FileError(f"{quote(word)} is not a number{hint}", line)
    return float(match["mantissa"] + b"e" + (match["exponent"] or match["bare"] or b"0"))


def _wide_encoding(head: bytes) -> str | None:
    return next((name for name, start in WIDE_ENCODINGS.items() if re.match(start, head)), None)
