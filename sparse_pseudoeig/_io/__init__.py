"""Files in, one reader a format, and results out."""

from ._read import read_matrix, source_path

__all__ = ["read_matrix", "source_path"]
