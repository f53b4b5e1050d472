"""Whether a call is a distributed one. Nothing here imports petsc4py unless the caller already has."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .petsc._call import Call


def _first_mat(*matrices: Any) -> Any:
    petsc = sys.modules.get("petsc4py.PETSc")
    return next((matrix for matrix in matrices if petsc and isinstance(matrix, petsc.Mat)), None)


def collective(A: Any, M: Any, support: Any = None) -> AbstractContextManager[object]:
    """The extent of one call. With PETSc matrices all ranks leave it together, with one support."""
    mat = _first_mat(A, M)
    if mat is None:
        return nullcontext()
    from .petsc._call import open_call

    return open_call(mat, support)


def distributed_call(A: Any, M: Any) -> Call | None:
    """The call that `collective` has opened, if A or M is a PETSc matrix."""
    if _first_mat(A, M) is None:
        return None
    from .petsc._call import current_call

    return current_call()
