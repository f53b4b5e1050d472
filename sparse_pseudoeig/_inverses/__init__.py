"""Stage 1: an approximate inverse of K = A − sigma·M and of its adjoint."""

from .choice import inverses
from .deflated import MAX_MULTIPLICITY, DeflatedInverse, TooWide
from .lu import TooLarge
from .protocol import Inverse, Kind

__all__ = ["MAX_MULTIPLICITY", "DeflatedInverse", "Inverse", "Kind", "TooLarge", "TooWide", "inverses"]
