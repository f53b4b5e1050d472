"""From a path or an open file to a CSR array."""

import io
import os
import sys
from pathlib import Path
from typing import Any

import scipy.io
import scipy.sparse as sp

MAX_ORDER = 100_000_000
MAX_ENTRIES = 2_000_000_000
MAX_BYTES = 64 * 2**30


def source_path(source: Any) -> Path | None:
    """The file on disk behind `source`, or None for standard input and other streams."""
    if not isinstance(source, str | os.PathLike) or source == "-":
        return None
    path = Path(source)
    stem = Path(str(path).rpartition(":")[0])
    return stem if not path.exists() and stem.is_file() else path


def read_matrix(
    source: Any, *, max_order: int = MAX_ORDER, max_entries: int = MAX_ENTRIES, max_bytes: int = MAX_BYTES
) -> sp.csr_array:
    """Read a Matrix Market file from a path, an open file, or ``"-"`` for standard input."""
    source = sys.stdin.buffer if source == "-" else source
    if hasattr(source, "read"):
        data = source.read()
        source = io.BytesIO(data.encode() if isinstance(data, str) else data)
    try:
        return sp.csr_array(scipy.io.mmread(source))
    except (OSError, ValueError) as error:
        raise ValueError(f"{source}: {error}") from None
