"""Finite-element pencils on an irregular mesh that are defective whatever the mesh."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ._arguments import real_number, whole_number
from ._blocks import KINETICS, KINETICS_EIGENVALUE, compact, identity, sum_of_krons, two_by_two
from ._mesh import element_matrices, inner_products, irregular_mesh
from ._problem import ESTIMATE_ERROR, Problem

# Two translations and one rotation.
RIGID_MOTIONS = 3
# Up to this size dense LAPACK finds the gap sooner than ARPACK, which cannot take the smallest meshes.
DENSE_LIMIT = 200
# Among the lowest few eigenvalues, the zeros are far below this part of the largest and the rest far above.
NULL_FRACTION = 1e-4
# Spare bits that keep a row sum of the stiffness, and stiffness + 3·mass, exact in double precision.
GUARD_BITS = 2


def free_body(
    N: int,
    *,
    young: float = 1.0,
    density: float = 1.0,
    poisson: float = 0.3,
    rng: int | np.random.Generator = 0,
) -> Problem:
    """An elastic unit square that nothing holds: A = [[0, I], [−K, 0]] and M = diag(I, mass).

    Each of its three rigid motions can drift at constant speed, so the eigenvalue 0 has blocks 2, 2, 2,
    to the rounding of K. The model is plane stress with linear triangles. The gap is the lowest angular
    frequency; it takes a sparse factorization, and is computed on first use.

    Parameters
    ----------
    N : int
        Nodes a side, at least 2. The pencil has ``4 * N**2`` rows: the x and y displacement of each
        node in turn, and then the velocities.
    young, density, poisson : float
        The material. Steel in SI units has ``young=2.1e11, density=7850``.
    rng : int or numpy.random.Generator
        The seed of the mesh.
    """
    N = whole_number("N", N, 2)
    young, density = real_number("young", young, 0.0), real_number("density", density, 0.0)
    K, mass = _plane_stress(N, real_number("poisson", poisson, -1.0, 1.0), rng)
    K.data *= -young
    mass.data *= density
    I = identity(K.shape[0])
    A, M = two_by_two((None, I), (K, None)), two_by_two((I, None), (None, mass))
    # The lowest frequency is a small multiple of the speed of sound over the length of a side.
    sound_speed = math.sqrt(young / density)
    return Problem(
        name="free elastic body",
        A=A,
        M=M,
        eigenvalue=0j,
        segre=(2,) * RIGID_MOTIONS,
        gap=functools.partial(_lowest_frequency, A, M, young, density),
        sigma=ESTIMATE_ERROR * sound_speed,
    )


def finite_element_reaction_diffusion(N: int, *, rng: int | np.random.Generator = 0) -> Problem:
    """Two species in an insulated unit square: A = stiffness ⊗ I + mass ⊗ R and M = mass ⊗ I.

    R = [[1, 1], [−1, 3]], and the elements are linear triangles. The constant mode gives the eigenvalue
    2 with one Jordan block of size 2. That is exact for the stored entries: both matrices are rounded
    to multiples of one power of two near 1e-14, so that no sum of them has a rounding error.
    The gap, near π², takes a sparse factorization and is computed on first use.

    Parameters
    ----------
    N : int
        Nodes a side, at least 2. The pencil has ``2 * N**2`` rows.
    rng : int or numpy.random.Generator
        The seed of the mesh.
    """
    stiffness, mass = _exactly_singular_laplacian(whole_number("N", N, 2), rng)
    return Problem(
        name="finite-element reaction-diffusion",
        A=sum_of_krons((stiffness, np.eye(2)), (mass, KINETICS)),
        M=sum_of_krons((mass, np.eye(2))),
        eigenvalue=complex(KINETICS_EIGENVALUE),
        segre=(2,),
        gap=functools.partial(_lowest_nonzero, stiffness, mass, 1),
        sigma=KINETICS_EIGENVALUE - ESTIMATE_ERROR * math.pi**2,
    )


def _plane_stress(N: int, poisson: float, rng: int | np.random.Generator) -> tuple[csr_array, csr_array]:
    """The stiffness and mass for unit modulus and density."""
    Dx, Dy, mass = element_matrices(irregular_mesh(N, rng))
    xx, yy, xy = inner_products(Dx, Dx), inner_products(Dy, Dy), inner_products(Dx, Dy)
    del Dx, Dy
    axial, shear = 1 / (1 - poisson**2), 1 / (2 + 2 * poisson)
    lateral = poisson * axial
    K = sum_of_krons(
        (xx, [[axial, 0], [0, shear]]),
        (yy, [[shear, 0], [0, axial]]),
        (xy, [[0, lateral], [shear, 0]]),
        (xy.T.tocsr(), [[0, shear], [lateral, 0]]),
    )
    return K, sum_of_krons((mass, np.eye(2)))


def _exactly_singular_laplacian(N: int, rng: int | np.random.Generator) -> tuple[csr_array, csr_array]:
    """The stiffness, whose rows sum to exactly 0, and the mass, as multiples of one power of two."""
    Dx, Dy, mass = element_matrices(irregular_mesh(N, rng))
    stiffness = inner_products(Dx, Dx) + inner_products(Dy, Dy)
    quantum = math.ulp(stiffness.max()) * 2**GUARD_BITS
    for matrix in (stiffness, mass):
        matrix.data = np.rint(matrix.data / quantum) * quantum
    return compact(stiffness - diags_array(stiffness.sum(axis=1))), compact(mass)


def _lowest_frequency(A: csr_array, M: csr_array, young: float, density: float) -> float:
    half = A.shape[0] // 2
    square = _lowest_nonzero(A[half:, :half] / -young, M[half:, half:] / density, RIGID_MOTIONS)
    return math.sqrt(square * young / density)


def _lowest_nonzero(K: csr_array, mass: csr_array, nullity: int) -> float:
    """The lowest positive μ of K x = μ·mass·x, which is of order 1, for a semidefinite K."""
    if K.shape[0] <= DENSE_LIMIT:
        return float(eigh(K.toarray(), mass.toarray(), eigvals_only=True)[nullity])
    factors = splu(
        (K + mass).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    )
    inverse = LinearOperator(K.shape, factors.solve, dtype=float)
    start = np.random.default_rng(0).standard_normal(K.shape[0])
    values = eigsh(K, nullity + 1, mass, sigma=-1.0, OPinv=inverse, v0=start, return_eigenvectors=False)
    # Not simply the largest: Lanczos may miss a copy of the multiple eigenvalue 0 and go one further.
    return float(values[values > NULL_FRACTION * values.max()].min())
