"""Where a run takes place: in this process alone, or on all the ranks that ``mpirun`` has started."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from .._io import read_matrix
from .terminal import mute


class Backend:
    """One process, with SciPy's matrices."""

    rank, size = 0, 1

    def load(self, source: str, limits: dict[str, int]) -> tuple[Any, tuple[int, int], int]:
        """The matrix in a file, its shape, and how many entries it stores."""
        matrix = read_matrix(source, **limits)
        return matrix, matrix.shape, matrix.nnz

    def release(self, matrices: list[Any]) -> None:
        """Free matrices that `load` gave."""

    def together(self) -> contextlib.AbstractContextManager[object]:
        """A context in which the exception of one process is raised by all."""
        return contextlib.nullcontext()

    def gather(self, messages: list[str]) -> list[str]:
        """The messages of all processes."""
        return messages


class PetscBackend(Backend):
    """All ranks, with PETSc's matrices. The first alone prints."""

    def __init__(self) -> None:
        from .. import petsc  # Its error names what is missing.

        # isort: split
        from petsc4py import PETSc

        self._load, self._world = petsc.load_matrix, PETSc.COMM_WORLD
        self.rank, self.size = self._world.getRank(), self._world.getSize()
        if self.rank:
            mute()

    def load(self, source: str, limits: dict[str, int]) -> tuple[Any, tuple[int, int], int]:
        mat = self._load(source, **limits)
        return mat, mat.getSize(), int(mat.getInfo()["nz_used"])

    def release(self, matrices: list[Any]) -> None:
        for mat in matrices:
            mat.destroy()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        from ..petsc._ranks import Ranks

        with Ranks(self._world):
            yield

    def gather(self, messages: list[str]) -> list[str]:
        return [message for some in self._world.tompi4py().allgather(messages) for message in some]


BACKENDS = {"scipy": Backend, "petsc": PetscBackend}
