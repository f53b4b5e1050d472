"""Which inverses to try, in which order."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._monitor import Monitor
from .._operators import Diagonal, as_operator
from .._options import Options
from .._pencil import Pencil
from . import lu
from .deflated import DeflatedInverse
from .protocol import Inverse, Kind, rescaled

Builder = Callable[[], Inverse]


def _identity(pencil: Pencil, sigma: complex) -> Inverse:
    rows = pencil.space.rows
    return Inverse("none", Kind.ROUGH, sigma, Diagonal(rows, np.full(rows, 1 / pencil.accuracy.norm(sigma))))


def _users(pencil: Pencil, sigma: complex, preconditioner: LinearOperator) -> Builder:
    operator, order = as_operator(preconditioner, "the preconditioner")
    if order != pencil.space.n:
        raise ValueError(f"the preconditioner has order {order} but A has order {pencil.space.n}")
    return partial(Inverse, "user", Kind.ROUGH, sigma, rescaled(operator, pencil))


def inverses(pencil: Pencil, sigma: complex, options: Options, monitor: Monitor) -> list[Builder]:
    """Check the request, and list how to build each inverse to try. Nothing costly happens yet."""
    request = options.preconditioner
    if isinstance(request, LinearOperator):
        return [_users(pencil, sigma, request)]
    if request is None or (request == "auto" and not pencil.has_entries):
        return [partial(_identity, pencil, sigma)]
    if not pencil.has_entries:
        raise ValueError(
            f"preconditioner={request!r} needs the entries of A and M, which a LinearOperator hides; "
            "give sparse matrices, or a LinearOperator that approximates (A − sigma·M)⁻¹"
        )
    return [
        partial(DeflatedInverse, "lu", pencil, partial(lu.factorize, pencil), sigma, options.rng, monitor)
    ]
