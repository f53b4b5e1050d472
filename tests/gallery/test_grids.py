"""The finite-difference problems against Kronecker products and mpmath."""

import itertools

import mpmath
import numpy as np
import pytest
from exact_jordan import exact_segre, rational

from sparse_pseudoeig import gallery


def eigenvalue_of_L(N, mode, wind):
    """The tridiagonal Toeplitz formula, at mpmath's working precision."""
    s = mpmath.mpf(N + 1)
    return sum(
        2 * s**2 - 2 * mpmath.sqrt(s**4 - (w * s / 2) ** 2) * mpmath.cospi(j / s)
        for j, w in zip(mode, wind, strict=True)
    )


def test_the_matrix_is_the_stated_kronecker_sum():
    I, up = np.eye(3), np.eye(3, k=1)
    x, y = (16 * (2 * I - up - up.T) + wind * 2 * (up - up.T) for wind in (1, -3))
    expected = np.kron(np.kron(x, I) + np.kron(I, y), np.eye(2)) + np.kron(np.eye(9), [[1, 1], [-1, 3]])
    assert np.array_equal(gallery.reaction_diffusion(3, wind=(1, -3)).A.toarray(), expected)


@pytest.mark.parametrize(
    ("N", "mode", "wind"),
    [
        (100_000, (1,), (0,)),
        (100_000, (100_000,), (2.5,)),
        (150, (1, 1), (0, 0)),
        (77, (3, 70), (10, -0.25)),
        (20, (2, 1, 3), (1, 2, 3)),
    ],
)
def test_eigenvalues_are_correctly_rounded(N, mode, wind):
    problem = gallery.reaction_diffusion(N, dim=len(mode), mode=mode, wind=wind)
    with mpmath.workdps(60):
        assert problem.eigenvalue == float(eigenvalue_of_L(N, mode, wind) + 2)


@pytest.mark.parametrize("N", [1, 7, 40])
def test_the_other_grid_problems_are_correctly_rounded(N):
    with mpmath.workdps(60):
        mu = eigenvalue_of_L(N, (1, 1), (0, 0))
        assert gallery.hidden_cluster(N).eigenvalue == float(mu + 2)
        assert gallery.damped_membrane(N).eigenvalue == float(-mpmath.sqrt(mu))
        assert gallery.critical_damping(N).parameters[0] == float(2 * mpmath.sqrt(mu))


@pytest.mark.parametrize(("N", "wind"), [(11, (0, 0)), (5, (2, -2)), (5, (0, 2**-30)), (4, (0, 0, 0))])
def test_every_mode_has_its_true_multiplicity_and_gap(N, wind):
    """These grids have ties beyond symmetry, and a faint wind splits ties by less than rounding."""
    with mpmath.workdps(60):
        modes = itertools.product(range(1, N + 1), repeat=len(wind))
        spectrum = {mode: eigenvalue_of_L(N, mode, wind) for mode in modes}
        for mode, value in spectrum.items():
            distances = [float(abs(other - value)) for other in spectrum.values()]
            apart = [distance for distance in distances if distance > 1e-45]
            problem = gallery.reaction_diffusion(N, dim=len(wind), mode=mode, wind=wind)
            assert problem.segre == (2,) * (len(distances) - len(apart))
            assert problem.gap == min(apart)


def test_blocks_in_exact_arithmetic():
    problem = gallery.reaction_diffusion(3, mode=(2, 2))
    assert problem.eigenvalue == 66
    assert exact_segre(rational(problem.A) - 66 * np.eye(18, dtype=int)) == problem.segre == (2, 2, 2)
