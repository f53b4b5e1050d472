"""Sparse LU of A − shift·M by SuperLU, in the ordering that suits its pattern."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from .._operators import Operator, apply_split
from .._pencil import Pencil
from .._result import Array
from .deflated import Bump

# The share of off-diagonal entries with a mirror image above which the pattern counts as symmetric.
_SYMMETRIC_SHARE = 0.5
# A diagonal pivot is kept unless it is this much smaller than its column, so that the ordering holds.
_PIVOT_THRESHOLD = 1e-3


class Factors(Operator):
    """Solves with SuperLU's complete or incomplete factors."""

    def __init__(self, factors: Any, real: bool) -> None:
        self._factors, self.real = factors, real

    def _solve(self, X: Array, trans: str) -> Array:
        dtype = float if self.real else complex
        return apply_split(lambda B: self._factors.solve(np.asarray(B, dtype), trans), X, self.real)

    def apply(self, X: Array) -> Array:
        return self._solve(X, "N")

    def adjoint(self, X: Array) -> Array:
        return self._solve(X, "T" if self.real else "H")


def shifted_matrix(pencil: Pencil, shift: complex) -> sp.csr_array:
    """A − shift·M."""
    return pencil.A.tocsr() - shift * pencil.M.tocsr()


def _nearly_symmetric(K: sp.csc_array) -> bool:
    pattern = K.astype(bool)
    diagonal = np.count_nonzero(pattern.diagonal())
    return bool(pattern.multiply(pattern.T).nnz - diagonal >= _SYMMETRIC_SHARE * (K.nnz - diagonal))


def factorize(pencil: Pencil, shift: complex, bumps: Sequence[Bump], nudge: float) -> Operator | None:
    """The inverse of A − shift·M + bumps + nudge·I, or None if that is exactly singular."""
    K = shifted_matrix(pencil, shift)
    n = K.shape[0]
    if bumps:
        rows, columns, values = zip(*bumps, strict=True)
        K = K + sp.csr_array((values, (rows, columns)), shape=K.shape)
    if nudge:
        # Unequal entries, so that the nudge is not a shift onto another eigenvalue.
        K = K + sp.diags_array(nudge * np.random.default_rng(0).uniform(1, 2, n), format="csr")
    full_diagonal = bool(K.diagonal().all())
    # SuperLU reads outside its arrays on some structurally singular matrices.
    if not full_diagonal and structural_rank(K) < n:
        return None
    K = sp.csc_array(K)
    settings: dict[str, Any] = {"permc_spec": "COLAMD"}
    if full_diagonal and _nearly_symmetric(K):
        settings = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": _PIVOT_THRESHOLD,
            "options": {"SymmetricMode": True},
        }
    try:
        return Factors(splu(K, relax=1, **settings), not np.iscomplexobj(K.data))
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise
