"""`Jacobian` against Kronecker products, differences of g, and its own adjoint."""

import numpy as np
import pytest
import scipy.sparse as sp
from checks import dense_jacobian
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from synthetic import gaussian

from sparse_pseudoeig import Jacobian

N, K, WIDTH = 9, 3, 2


@pytest.fixture(params=["real", "complex", "real pencil, complex point"])
def point(request):
    rng = np.random.default_rng(5)
    A, M = (gaussian(rng, (N, N), request.param == "complex") for _ in range(2))
    shapes = (), (N, K), (K, K), (N, WIDTH)
    eigenvalue, X, S, C = (gaussian(rng, shape, request.param != "real") for shape in shapes)
    return A, M, eigenvalue, X, np.triu(S, 1), C


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("with_mass", [True, False])
def test_entries_and_adjoint(point, form, with_mass):
    A, M, *rest = point
    J = Jacobian(form(A), *rest, M=form(M) if with_mass else None)
    expected = dense_jacobian(A, M if with_mass else None, *rest)
    assert isinstance(J, LinearOperator)
    assert (J.shape, J.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(J @ np.eye(J.shape[1]), expected, rtol=0, atol=1e-14)
    np.testing.assert_allclose(J.H @ np.eye(J.shape[0]), expected.conj().T, rtol=0, atol=1e-14)


def test_adjoint_on_complex_vectors(point):
    A, M, *rest = point
    J, rng = Jacobian(A, *rest, M=M), np.random.default_rng(6)
    x, y = gaussian(rng, J.shape[1], True), gaussian(rng, J.shape[0], True)
    assert np.vdot(y, J.matvec(x)) == pytest.approx(np.vdot(J.rmatvec(y), x), rel=1e-13)


def test_finite_differences(point):
    A, M, eigenvalue, X, S, C = point

    def g(unknowns):
        Y = unknowns[1:].reshape((N, K), order="F")
        top = A @ Y - M @ Y @ (unknowns[0] * np.eye(K) + S)
        return np.concatenate([top.ravel("F"), (C.conj().T @ Y).ravel("F")])

    here = np.append(eigenvalue, X.ravel("F"))
    direction, h = gaussian(np.random.default_rng(7), here.shape, True), 1e-3
    # g is quadratic, so the central difference has no truncation error.
    difference = (g(here + h * direction) - g(here - h * direction)) / (2 * h)
    np.testing.assert_allclose(
        Jacobian(A, eigenvalue, X, S, C, M=M) @ direction, difference, rtol=0, atol=1e-10
    )


def test_a_million_rows_stay_sparse():
    n = 1_000_000
    x = np.zeros((n, 1))
    x[0] = 1
    J = Jacobian(sp.diags_array(np.arange(n, dtype=float)), 0.0, x, np.zeros((1, 1)), x)
    np.testing.assert_array_equal(J @ np.ones(n + 1), np.r_[-1, np.arange(1, n), 1])


def test_shapes_are_checked(point):
    A, _, eigenvalue, X, S, C = point
    with pytest.raises(ValueError, match="n×k, k×k and n×m"):
        Jacobian(A, eigenvalue, X, S[:2, :2], C)
    with pytest.raises(ValueError, match="finite"):
        Jacobian(A, eigenvalue, X * np.nan, S, C)
