"""Which of PETSc's solvers to try, in which order."""

from __future__ import annotations

from functools import partial

from .._inverses import DeflatedInverse, choice
from .._monitor import Monitor
from .._options import Options
from .._pencil import Pencil
from ._factors import factorize, incomplete
from ._ksp import Solvers


def inverses(
    solvers: Solvers, pencil: Pencil, sigma: complex, options: Options, monitor: Monitor
) -> list[choice.Builder]:
    """Check the request, and list how to build each inverse to try. Nothing costly happens yet."""
    request = options.preconditioner
    if request is None or (request == "auto" and not pencil.has_entries):
        return choice.inverses(pencil, sigma, options, monitor)
    if not pencil.has_entries:
        raise ValueError(
            f"preconditioner={request!r} needs the entries of A and M, which this type of Mat hides; "
            "assemble them as AIJ matrices, or use preconditioner=None"
        )
    if request == "ilu":
        return [partial(incomplete, solvers, pencil, sigma, monitor)]
    lu = partial(
        DeflatedInverse, "lu", pencil, partial(factorize, solvers, pencil), sigma, options.rng, monitor
    )
    return [lu]
