"""Limits on what a file may claim, checked before anything is allocated for it."""

from dataclasses import dataclass
from numbers import Real

from .errors import FileError

# A hundred times the order of a large problem; the row pointers alone then take 400 MB.
MAX_ORDER = 10**8
# Ten entries a row at that order, which take 12 GB as a real CSR array.
MAX_ENTRIES = 10**9
# That many complex entries as text with all their digits.
MAX_BYTES = 64 * 2**30
# No limit can be raised beyond this, so that counts and their doubles fit 64-bit integers.
LARGEST_COUNT = 2**59


@dataclass(frozen=True)
class Limits:
    """The keyword arguments of `read_matrix`."""

    max_order: float
    max_entries: float
    max_bytes: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{name} must be a positive number, not {type(value).__name__}")
            if not float(value) > 0:
                raise ValueError(f"{name} must be a positive number, not {value}")

    def check_matrix(self, shape: tuple[int, int], entries: int, line: int | None = None) -> None:
        """Refuse a shape or a number of stored entries that is negative or over its limit."""
        if min(*shape, entries) < 0:
            raise FileError(f"a size is negative: {shape[0]} x {shape[1]} with {entries} entries", line)
        self._check("max_order", max(shape), f"a matrix of {shape[0]:,} x {shape[1]:,}", line)
        self._check("max_entries", entries, f"a matrix of {entries:,} entries", line)

    def check_bytes(self, size: int) -> None:
        """Refuse content that is, unpacked, over the limit."""
        self._check("max_bytes", size, f"an unpacked size of {size:,} bytes or more", None)

    def _check(self, name: str, value: int, what: str, line: int | None) -> None:
        limit = int(min(getattr(self, name), LARGEST_COUNT))
        if value > limit:
            remedy = f"if the file is right, raise {name} (--{name.replace('_', '-')} in the command)"
            raise FileError(f"{what} is over the limit of {limit:,}; {remedy}", line)
