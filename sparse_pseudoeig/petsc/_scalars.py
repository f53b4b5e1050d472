"""Real and complex data in a PETSc whose scalars are of one kind only.

A complex build holds real data with zero imaginary parts. A real build holds x + iy as the pair (x, y),
and a complex entry a + ib of a matrix as the block [[a, −b], [b, a]], whose transpose is its adjoint.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from .._result import Array
from ._ranks import Ranks

COMPLEX_BUILD = np.dtype(PETSc.ScalarType).kind == "c"


def width(real: bool) -> int:
    """How many of PETSc's scalars one number takes."""
    return 1 if real or COMPLEX_BUILD else 2


def to_scalars(x: Array, real: bool) -> Array:
    """A vector of a real or a complex problem, as PETSc's scalars."""
    return x if width(real) == 1 else np.ascontiguousarray(x, complex).view(float)


def from_scalars(x: Array, real: bool) -> Array:
    """A new array with the numbers that PETSc's scalars stand for."""
    return x.real.copy() if real else x.copy().view(complex)


def to_mat(rows: sp.csr_array, real: bool, ranks: Ranks, block_size: int = 1) -> Any:
    """The square AIJ matrix of which this rank has these rows."""
    if width(real) == 2:
        blocks = rows.data.real[:, None, None] * np.eye(2) + rows.data.imag[:, None, None] * [[0, -1], [1, 0]]
        shape = (2 * rows.shape[0], 2 * rows.shape[1])
        rows = sp.bsr_array((blocks, rows.indices, rows.indptr), shape=shape).tocsr()
    if ranks.comm.allreduce(max(rows.nnz, rows.shape[1]) > np.iinfo(PETSc.IntType).max):
        raise ValueError(
            "the matrix is too large for this PETSc's 32-bit indices; use more ranks, or a PETSc "
            "configured with --with-64-bit-indices"
        )
    indices = (part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices))
    csr = (*indices, rows.data.astype(PETSc.ScalarType, copy=False))
    return PETSc.Mat().createAIJ(
        (rows.shape, rows.shape), block_size * width(real), csr=csr, comm=ranks.petsc
    )
