"""`linearize` against polynomials with known roots, exact arithmetic and dense LAPACK."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from exact_jordan import exact_segre, rational
from numpy.polynomial.polynomial import polyfromroots
from scipy.sparse.linalg import aslinearoperator

from sparse_pseudoeig import gallery, linearize

EPS = np.finfo(float).eps


def spectrum(coefficients):
    A, M = linearize(coefficients)
    return scipy.linalg.eigvals(A.toarray(), M.toarray())


def worst_error(computed, expected):
    """The largest relative distance from an expected value to the nearest computed one."""
    return max(min(abs(computed - value)) / abs(value) for value in expected)


def steel(mass_of_a_node):
    """The stiffness and mass of a free plate in SI units."""
    problem = gallery.free_body(5, young=2.1e11, density=32 * mass_of_a_node)
    return -problem.A[50:, :50], problem.M[50:, 50:]


def relative_singular_values(coefficients, value):
    """Those of A − value·M, smallest first, with the rows and columns equilibrated about `value`."""
    A, M = (matrix.toarray() for matrix in linearize(coefficients))
    K, sizes = A - value * M, abs(A) + abs(value) * abs(M)
    for _ in range(10):
        scales = np.sqrt(np.outer(sizes.max(axis=1), sizes.max(axis=0)))
        K, sizes = K / scales, sizes / scales
    return scipy.linalg.svdvals(K)[::-1] / np.linalg.norm(sizes, 2)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e7, 1e4j])
def test_eigenvalues_and_eigenvectors_in_any_unit_of_time(degree, unit):
    rng = np.random.default_rng(degree)
    roots = unit * (np.arange(1, 3 * degree + 1).reshape(degree, 3).T / degree + 1)
    roots *= (-1) ** np.arange(degree)
    U, V = np.linalg.qr(rng.standard_normal((2, 3, 3))).Q
    diagonals = np.transpose([polyfromroots(row) for row in roots])
    A, M = linearize([1e11 * U * diagonal @ V.T for diagonal in diagonals])

    values, vectors = scipy.linalg.eig(A.toarray(), M.toarray())
    assert len(values) == roots.size
    assert worst_error(values, roots.ravel()) < 1e-12
    for (row, _), root in np.ndenumerate(roots):
        x = vectors[:3, np.argmin(abs(values - root))]
        assert np.linalg.norm(x - V[:, row] * (V[:, row] @ x)) < 1e-11 * np.linalg.norm(x)


@pytest.mark.parametrize(("root", "segre"), [(1000, (3, 2)), (-3000, (2, 1)), (7000, (1,)), (1, ())])
def test_jordan_blocks_are_kept_exactly(root, segre):
    roots = [[1000, 1000, 1000], [1000, 1000, -3000], [-3000, -3000, 7000]]
    U, V = np.array([[1, 2, 0], [0, 1, 3], [1, 0, 1]]), np.array([[2, 1, 1], [1, 1, 0], [0, 5, 1]])
    diagonals = np.transpose([polyfromroots(row) for row in roots])
    A, M = map(rational, linearize([U * diagonal @ V for diagonal in diagonals]))
    assert exact_segre(A - root * M, M) == segre


def test_no_entry_is_rounded():
    K, mass = steel(3.0)
    coefficients = [K, (5 + 1j) * mass + 1e-5 * K, mass]
    A, M = linearize(coefficients)
    for block, coefficient in zip([-A[50:, :50], -A[50:, 50:], M[50:, 50:]], coefficients, strict=True):
        factor = abs(block).max() / abs(coefficient).max()
        assert np.frexp(factor)[0] == 0.5
        assert (block != factor * coefficient).nnz == 0


@pytest.mark.parametrize("alpha", [0.0, 5.0])
@pytest.mark.parametrize("beta", [0.0, 1e-7, 1e-5])
def test_si_units_lose_no_digits(alpha, beta):
    K, mass = steel(1.0)
    squares = scipy.linalg.eigvalsh(K.toarray(), mass.toarray())[3:]
    expected = np.concatenate([np.roots([1, alpha + beta * square, square]) for square in squares])
    # Heavy damping spreads the eigenvalues, and the scaling favors the low ones.
    lowest = expected[np.argsort(abs(expected))[: len(squares)]]
    assert worst_error(spectrum([K, alpha * mass + beta * K, mass]), lowest) < 1e-12


@pytest.mark.parametrize("mass_of_a_node", [1.0, 1e4])
@pytest.mark.parametrize("beta", [0.0, 1e-5, 1e-1])
@pytest.mark.parametrize("oddity", ["none", "mixed units", "penalty"])
def test_a_damped_free_body_keeps_0_and_minus_5_apart(mass_of_a_node, beta, oddity):
    K, mass = steel(mass_of_a_node)
    coefficients, rigid = [K, 5 * mass + beta * K, mass], 3
    if oddity == "mixed units":
        units = sp.diags_array(10.0 ** np.random.default_rng(0).integers(-4, 5, 50))
        coefficients = [units @ coefficient @ units for coefficient in coefficients]
    if oddity == "penalty":  # One node is pinned, and the plate can still turn about it.
        coefficients[0], rigid = K + sp.diags_array(np.r_[1e30, 1e30, np.zeros(48)]), 1

    for value in (0.0, -5.0):
        assert np.sum(relative_singular_values(coefficients, value) < 200 * EPS) == rigid
    assert relative_singular_values(coefficients, -2.5)[0] > 10 * 200 * EPS


def test_stiffness_damping_leaves_a_rigid_motion_defective():
    K = 2.0**37 * np.array([[1, -1], [-1, 1]])
    mass = np.diag([3.0, 7850.0])
    for C, segre in [(K / 2**17, (2,)), (None, (2,)), (5 * mass + K / 2**17, (1,))]:
        assert exact_segre(*map(rational, linearize([K, C, mass]))) == segre


@pytest.mark.parametrize(
    ("coefficients", "finite"),
    [
        ([[[-4e10]], None, [[1]]], [-2e5, 2e5]),
        ([None, [[3e8]], [[1]]], [-3e8, 0]),
        ([None, None, [[5]]], [0, 0]),
        ([[[6]], [[2]], None], [-3]),
        ([[[6]], None], []),
        ([np.diag([4, 0]), None, np.diag([0, 1])], [0, 0]),
    ],
)
def test_zero_coefficients(coefficients, finite):
    values = spectrum(coefficients)
    assert np.sort(values[np.isfinite(values)]) == pytest.approx(finite, rel=1e-14)


@pytest.mark.parametrize(
    "convert",
    [np.array, list, sp.csr_matrix, sp.csc_array, sp.coo_array, sp.dia_array, sp.lil_array, sp.bsr_array],
)
def test_every_format_gives_the_same_pencil(convert):
    coefficients = np.random.default_rng(0).standard_normal((3, 4, 4))
    for matrix, expected in zip(linearize(map(convert, coefficients)), linearize(coefficients), strict=True):
        assert type(matrix) is sp.csr_array
        assert matrix.indices.dtype == np.int32
        assert np.array_equal(matrix.toarray(), expected.toarray())


@pytest.mark.parametrize("degree", [1, 2])
def test_inputs_are_neither_changed_nor_shared(degree):
    K = sp.csr_array(([1.0, 0.0, 2.0, 3.0], [0, 1, 0, 1], [0, 3, 4]))
    A, M = linearize([K] * (degree + 1))
    assert np.array_equal(A[-2:, :2].toarray(), -3 * np.eye(2))
    A.data[:] = M.data[:] = 0
    assert (K.data.tolist(), K.indices.tolist()) == ([1, 0, 2, 3], [0, 1, 0, 1])


@pytest.mark.parametrize(
    ("first", "last", "common"),
    [("f4", "f4", "f4"), ("f4", "c8", "c8"), ("f4", "f8", "f8"), ("f2", "f2", "f4"), ("u1", "?", "f8")],
)
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray])
def test_precision_is_kept(first, last, common, layout):
    A, M = linearize([layout(100 * np.eye(2, dtype=first)), None, layout(np.eye(2, dtype=last))])
    assert A.dtype == M.dtype == common
    assert worst_error(scipy.linalg.eigvals(A.toarray(), M.toarray()), [10j, -10j]) < 1e-6


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "pattern", [(1, 0, -1), (-1, 0, 1), (-1, 1, -1), (1, 1, 1), (-1, -1, -1), (1, -1, 1)]
)
def test_entries_at_the_ends_of_the_range_stay_exact(dtype, pattern):
    size = {1: np.finfo(dtype).max, 0: dtype(0.1), -1: 3 * np.finfo(dtype).smallest_subnormal}
    k, c, m = (sp.csr_array([[size[end]]]) for end in pattern)
    A, M = map(rational, linearize([k, c, m]))
    # The determinant of A − λM, by powers of λ, is a multiple of the polynomial.
    determinant = [-A[0, 1] * A[1, 0], -M[0, 0] * A[1, 1], M[0, 0] * M[1, 1]]
    (factor,) = {term / rational(given).item() for term, given in zip(determinant, [k, c, m], strict=True)}
    assert factor != 0


@pytest.mark.parametrize(
    ("coefficients", "error", "message"),
    [
        (sp.eye_array(3), TypeError, "list of matrices"),
        (3.0, TypeError, "list of matrices"),
        (np.eye(3), ValueError, "one matrix for each power"),
        ([1, 2, 3], ValueError, "for a scalar"),
        ([np.eye(2)], ValueError, "at least two"),
        ([None, None], ValueError, "all coefficients are zero"),
        ([np.zeros((2, 2)), None], ValueError, "all coefficients are zero"),
        ([np.eye(2), None, np.eye(3)], ValueError, r"coefficients\[2\] is \(3, 3\)"),
        ([np.ones((2, 3))] * 2, ValueError, "square"),
        ([np.ones((0, 0))] * 2, ValueError, "non-empty"),
        ([[[1, 2], [3]], np.eye(2)], ValueError, "same length"),
        ([[[1.0]], [[np.nan]]], ValueError, r"coefficients\[1\] has NaN"),
        (["K.mtx", "M.mtx"], TypeError, "numbers"),
        ([aslinearoperator(np.eye(2)), np.eye(2)], TypeError, "LinearOperator"),
    ],
)
def test_bad_input_is_named(coefficients, error, message):
    with pytest.raises(error, match=message):
        linearize(coefficients)
