"""Systems with several unknowns a node. GAMG needs them numbered node by node, and no node on two ranks."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from .._inverses.nodes import find_nodes
from .._operators import Operator, apply_split, by_columns
from .._result import Array
from ._ksp import Solver
from ._scalars import from_scalars
from ._space import DistributedSpace


class _Sampled:
    """A distributed matrix, of which all ranks can ask for the same few rows."""

    def __init__(self, rows: sp.csr_array, space: DistributedSpace) -> None:
        self._rows, self._space, self.shape = rows, space, (space.n, space.n)

    def __getitem__(self, wanted: Array) -> sp.csr_array:
        local = wanted - self._space.offset
        places = np.flatnonzero((local >= 0) & (local < self._space.rows))
        gathered = self._space.ranks.comm.allgather((places, self._rows[local[places]]))
        all_places, pieces = zip(*gathered, strict=True)
        return sp.vstack(pieces, format="csr")[np.argsort(np.concatenate(all_places))]


class Layout:
    """``size`` unknowns a node: the block size of the user's ``Mat``, or else what the pattern shows.

    ``order`` lists the unknowns of the nodes that this rank is to hold, unless all ranks hold theirs already.
    """

    def __init__(self, K: sp.csr_array, space: DistributedSpace, block_size: int) -> None:
        size, stacked = (block_size, False) if block_size > 1 else find_nodes(_Sampled(K, space))
        self.size: int = size
        self.order: Array | None = None
        if stacked or np.any(space.starts % size):
            nodes = np.arange(space.offset // size, (space.offset + space.rows) // size)[:, None]
            kinds = np.arange(size)
            self.order = (nodes + space.n // size * kinds if stacked else size * nodes + kinds).ravel()


def reordered(mat: Any, layout: Layout, space: DistributedSpace) -> Any:
    """The matrix in the layout's order, with its block size. The given one is used up."""
    if layout.order is not None:
        ranks = space.ranks
        order = ranks.own(PETSc.IS().createGeneral(layout.order.astype(PETSc.IntType), ranks.petsc))
        old, mat = ranks.own(mat), mat.createSubMatrix(order, order)
        ranks.destroy(old, order)
    mat.setBlockSize(layout.size)
    return mat


class Reordered(Operator):
    """A solver for the matrix in the layout's order, as one for the matrix in the user's."""

    def __init__(self, solver: Solver, order: Array, space: DistributedSpace) -> None:
        self._solver, self.real, comm = solver, solver.real, space.ranks.petsc
        self._users = solver.own(PETSc.Vec().createMPI((space.rows, space.n), comm=comm))
        self._ours = solver.own(solver.mat.createVecLeft())
        picked = solver.own(PETSc.IS().createGeneral(order.astype(PETSc.IntType), comm))
        self._scatter = solver.own(PETSc.Scatter().create(self._users, picked, self._ours, None))

    def _moved(self, X: Array, back: bool) -> Array:
        source, target = (self._ours, self._users) if back else (self._users, self._ours)
        mode = PETSc.ScatterMode.REVERSE if back else PETSc.ScatterMode.FORWARD

        def move(x: Array) -> Array:
            source.setArray(x)
            self._scatter.scatter(source, target, PETSc.InsertMode.INSERT_VALUES, mode)
            return from_scalars(target.array_r, True)

        return apply_split(lambda block: by_columns(move, block), X, real=True)

    def apply(self, X: Array) -> Array:
        return self._moved(self._solver.apply(self._moved(X, False)), True)

    def adjoint(self, X: Array) -> Array:
        return self._moved(self._solver.adjoint(self._moved(X, False)), True)
