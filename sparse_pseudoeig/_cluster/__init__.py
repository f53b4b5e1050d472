"""Stages 2 and 3: a small subspace that holds the cluster, and the support read from it."""

from .davidson import Davidson
from .krylov import Krylov
from .projection import Projection
from .search import Search, WholeSpace
from .spectrum import Cluster
from .staircase import Fit
from .structure import jordan_chains, whole_structure
from .support import Identification, Identifier, support_of

__all__ = [
    "Cluster",
    "Davidson",
    "Fit",
    "Identification",
    "Identifier",
    "Krylov",
    "Projection",
    "Search",
    "WholeSpace",
    "jordan_chains",
    "support_of",
    "whole_structure",
]
