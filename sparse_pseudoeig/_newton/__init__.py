"""Stages 4 to 6: Gauss–Newton on the full problem, orthonormalization, and the condition number."""

from .condition import PseudoInverse, Report, report
from .equations import Iterate, chain_residual, equations, orthonormalize
from .iteration import GaussNewton, kind_of
from .jacobian import Jacobian

__all__ = [
    "GaussNewton",
    "Iterate",
    "Jacobian",
    "PseudoInverse",
    "Report",
    "chain_residual",
    "equations",
    "kind_of",
    "orthonormalize",
    "report",
]
