"""Every figure of a result, recomputed from its X, S and C with dense algebra."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from checks import EPS, dense, dense_jacobian, mass_times
from synthetic import embedded, jordan_matrix, random_structure

from sparse_pseudoeig import gallery, pseudoeig


def of(problem, **options):
    return problem.A, getattr(problem, "M", None), problem.sigma, options


def in_other_units(problem):
    rng, n = np.random.default_rng(1), problem.A.shape[0]
    left, right = (sp.diags_array(2.0 ** rng.integers(-6, 7, n)) for _ in range(2))
    M = sp.eye_array(n) if problem.M is None else problem.M
    return left @ problem.A @ right, left @ M @ right, problem.sigma, {}


CASES = {
    "example 1 at 2": lambda: of(gallery.zeng_example1(2)),
    "example 1 at 3": lambda: of(gallery.zeng_example1(3)),
    "example 2": lambda: of(gallery.zeng_example2()),
    "example 3": lambda: of(gallery.zeng_example3(), data_atol=2e-5),
    "example 4": lambda: of(gallery.zeng_example4()),
    "complex": lambda: of(random_structure(3)),
    "reaction": lambda: of(gallery.reaction_diffusion(11)),
    "two blocks": lambda: of(gallery.reaction_diffusion(11, mode=(1, 2))),
    "wind": lambda: of(gallery.reaction_diffusion(11, wind=6)),
    "membrane": lambda: of(gallery.damped_membrane(11)),
    "finer membrane": lambda: of(gallery.damped_membrane(18)),
    "elements": lambda: of(gallery.finite_element_reaction_diffusion(11)),
    "free body": lambda: of(gallery.free_body(8)),
    "steel body": lambda: of(gallery.free_body(8, young=2e11, density=7800)),
    "other units": lambda: in_other_units(gallery.reaction_diffusion(11, mode=(1, 2))),
    "blocks 3, 2": lambda: (embedded(jordan_matrix(1j, (3, 2)), 220), None, 0.9j, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_figures(name):
    A, M, sigma, options = CASES[name]()
    result = pseudoeig(A, sigma, M=M, **options)
    z, X, S, C = result.eigenvalue, result.X, result.S, result.C
    (m, k), n = result.support, len(X)
    assert (X.shape, S.shape, C.shape) == ((n, k), (k, k), (n, m))
    assert not np.tril(S).any()
    np.testing.assert_allclose(X.conj().T @ X, np.eye(k), rtol=0, atol=1e-14)
    np.testing.assert_allclose(C.conj().T @ X, np.outer(np.eye(m)[0], np.eye(k)[0]), rtol=0, atol=1e-14)

    Lambda = z * np.eye(k) + S
    residual = la.norm(A @ X - mass_times(M, X) @ Lambda)
    sizes = abs(dense(A)) @ abs(X) + mass_times(M if M is None else abs(M), abs(X)) @ abs(Lambda)
    assert result.backward_error == pytest.approx(residual, abs=2 * EPS * la.norm(sizes))
    assert result.backward_error <= result.residual <= result.backward_error + 1e-14

    J = dense_jacobian(A, M, z if z.imag else z.real, X, S, C)
    # Sorted rows and pivoted columns keep the QR factorization accurate however the rows are scaled.
    rows = np.argsort(-np.abs(J).max(axis=1))
    Q, R, columns = la.qr(J[rows], mode="economic", pivoting=True)
    inverse = la.solve_triangular(R, Q.conj().T)[np.argsort(columns)][:, np.argsort(rows)]
    assert result.condition == pytest.approx(la.svdvals(inverse)[0], rel=0.1)
    assert result.sensitivity == pytest.approx(la.norm(inverse[0, : n * k]), rel=0.1)


@pytest.mark.parametrize("N", [5, 11])
@pytest.mark.parametrize("preconditioner", ["lu", None])
@pytest.mark.parametrize("method", ["lsmr", "lsqr"])
def test_methods_agree_with_and_without_the_preconditioner(method, preconditioner, N):
    problem = gallery.reaction_diffusion(N)
    result = pseudoeig(problem.A, problem.sigma, method=method, preconditioner=preconditioner)
    assert result.support == (1, 2)
    assert problem.error(result.eigenvalue) <= 1e-14
    assert result.condition == pytest.approx(pseudoeig(problem.A, problem.sigma).condition, rel=0.05)
    assert (result.stats["least_squares_iterations"] > 30) == (preconditioner is None)
