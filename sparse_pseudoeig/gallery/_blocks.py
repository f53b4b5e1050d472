"""Sparse building blocks that several problems share."""

from __future__ import annotations

import functools
import operator

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, bsr_array, csr_array, eye_array, get_index_dtype

from .._result import Array

# The linearized kinetics of two species: the eigenvalue 2, with one Jordan block of size 2.
KINETICS: Array = np.array([[1.0, 1.0], [-1.0, 3.0]])
KINETICS_EIGENVALUE = 2


def identity(n: int) -> csr_array:
    """The identity of size n."""
    return eye_array(n, format="csr")


def two_by_two(
    top: tuple[csr_array | None, csr_array | None], bottom: tuple[csr_array | None, csr_array | None]
) -> csr_array:
    """The matrix with these two rows of square blocks, where None is zero."""
    # With every block in CSR format, SciPy joins them without a detour through coordinates.
    zero = csr_array(next(block.shape for block in (*top, *bottom) if block is not None))
    rows = [[zero if block is None else block for block in row] for row in (top, bottom)]
    return compact(block_array(rows, format="csr"))


def sum_of_krons(*terms: tuple[csr_array, ArrayLike]) -> csr_array:
    """Σ S ⊗ B over the pairs (S, B) of a sparse and a small dense matrix, without coordinate lists."""

    def product(S: csr_array, B: Array) -> bsr_array:
        n = S.shape[0] * len(B)
        return bsr_array((S.data[:, None, None] * B, S.indices, S.indptr), shape=(n, n))

    return compact(functools.reduce(operator.add, (product(S, np.asarray(B)) for S, B in terms)))


def compact(A: csr_array) -> csr_array:
    """A in canonical CSR format without stored zeros, with 32-bit indices where they fit."""
    A = csr_array(A)
    A.sum_duplicates()
    A.eliminate_zeros()
    index = get_index_dtype(maxval=max(A.nnz, *A.shape))
    return csr_array((A.data, A.indices.astype(index, copy=False), A.indptr.astype(index)), shape=A.shape)
