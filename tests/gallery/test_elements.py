"""The finite-element problems against scikit-fem, dense LAPACK and exact arithmetic."""

import math

import numpy as np
import pytest
import scipy.linalg
import skfem
from exact_jordan import exact_segre, rational
from skfem.helpers import dot
from skfem.models import laplace, mass
from skfem.models.elasticity import linear_elasticity

from sparse_pseudoeig import gallery
from sparse_pseudoeig.gallery._mesh import irregular_mesh


def basis(N, rng, element):
    points, triangles = irregular_mesh(N, rng)
    return skfem.Basis(skfem.MeshTri(points, np.ascontiguousarray(triangles.T)), element)


def assert_same(matrix, expected, tolerance):
    assert abs(matrix.toarray() - expected).max() <= tolerance * abs(expected).max()


def test_the_mesh_is_irregular_and_tiles_the_square():
    points, triangles = irregular_mesh(60, 0)
    edges = points[:, triangles[:, 1:]] - points[:, triangles[:, :1]]
    areas = np.linalg.det(edges.transpose(1, 0, 2)) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(1, abs=1e-13)
    assert set(np.bincount(triangles.ravel())) >= {4, 5, 6, 7, 8}


def test_the_seed_decides_the_mesh():
    first, again, other = (gallery.free_body(4, rng=seed).A.toarray() for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_free_body_agrees_with_scikit_fem():
    young, density, poisson = 2.1e11, 7850.0, 0.28
    problem = gallery.free_body(11, young=young, density=density, poisson=poisson, rng=5)
    space = basis(11, 5, skfem.ElementVector(skfem.ElementTriP1()))
    plane_stress = linear_elasticity(young * poisson / (1 - poisson**2), young / (2 + 2 * poisson))
    K = plane_stress.assemble(space).toarray()
    inertia = skfem.BilinearForm(lambda u, v, _: density * dot(u, v)).assemble(space).toarray()

    n = len(K)
    assert_same(problem.A[n:, :n], -K, 1e-14)
    assert_same(problem.M[n:, n:], inertia, 1e-14)
    assert (problem.A[n:, :n] != problem.A[n:, :n].T).nnz == 0
    assert problem.gap == pytest.approx(math.sqrt(scipy.linalg.eigvalsh(K, inertia)[3]), rel=1e-11)
    assert 0 < problem.sigma < problem.gap / 3


def test_reaction_diffusion_agrees_with_scikit_fem():
    problem = gallery.finite_element_reaction_diffusion(15, rng=2)
    space = basis(15, 2, skfem.ElementTriP1())
    K, B = laplace.assemble(space).toarray(), mass.assemble(space).toarray()
    assert_same(problem.A, np.kron(K, np.eye(2)) + np.kron(B, [[1, 1], [-1, 3]]), 1e-14)
    # The mass is rounded on the scale of the stiffness, which is a thousand times larger here.
    assert_same(problem.M, np.kron(B, np.eye(2)), 1e-11)
    assert problem.gap == pytest.approx(scipy.linalg.eigvalsh(K, B)[1], rel=1e-11)


def test_reaction_diffusion_is_exactly_defective_as_stored():
    problem = gallery.finite_element_reaction_diffusion(3)
    A, M = rational(problem.A), rational(problem.M)
    assert exact_segre(A - 2 * M, M) == problem.segre == (2,)

    problem = gallery.finite_element_reaction_diffusion(100)
    K = problem.A - 2 * problem.M
    eigenvector, next_in_chain = np.ones(K.shape[0]), np.tile([0.0, 1.0], K.shape[0] // 2)
    assert not (K @ eigenvector).any()
    assert np.array_equal(K @ next_in_chain, problem.M @ eigenvector)
