"""The solver on PETSc and MPI.

`pseudoeig`, `jordan_structure` and `pseudoeigs` take a distributed ``petsc4py`` ``Mat`` as it is, so this
module need be imported only to load one from a file.
"""

try:
    import mpi4py  # noqa: F401
    import petsc4py  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"the PETSc backend needs {error.name}, which is not installed; install PETSc and then the "
        "extra [petsc] of sparse-pseudoeig, as docs/petsc.md describes",
        name=error.name,
    ) from error

from ._files import load_matrix

__all__ = ["load_matrix"]
