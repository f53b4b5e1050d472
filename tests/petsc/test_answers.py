"""On any number of ranks the answers are the serial ones, and the known ones."""

import dataclasses
import functools
import os
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

from sparse_pseudoeig import ConvergenceError, Status, gallery, pseudoeig

SCALARS = ["eigenvalue", "support", "status", "residual", "backward_error", "misfit", "condition"]
SCALARS += ["sensitivity", "error_estimate", "message", "candidates"]


def changed(problem, A, M=None, factor=1):
    """The problem with other matrices, whose eigenvalues are `factor` times the old."""
    eigenvalue, scale = factor * problem.eigenvalue, abs(factor) * max(abs(problem.eigenvalue), problem.gap)
    return Case(sp.csr_array(A), M, factor * problem.sigma, eigenvalue, problem.support, scale)


@dataclasses.dataclass
class Case:
    A: object
    M: object
    sigma: complex
    eigenvalue: complex
    support: tuple
    scale: float


def plain(problem):
    return changed(problem, problem.A, problem.M)


def penalized():
    """Rows with 1e30 on the diagonal, coupled to the rest as boundary nodes are, first and last."""
    problem = gallery.reaction_diffusion(24)
    n = problem.A.shape[0]
    links = [-625.0 * sp.eye_array(n, 48, k=k) for k in (0, 48 - n)]
    wall = 1e30 * sp.eye_array(48)
    A = sp.block_array([[wall, links[0].T, None], [links[0], problem.A, links[1]], [None, links[1].T, wall]])
    return changed(problem, A)


def by_fields():
    problem = gallery.reaction_diffusion(24)
    order = np.arange(problem.A.shape[0]).reshape(-1, 2).T.ravel()
    return changed(problem, problem.A[order][:, order])


def shuffled():
    problem = gallery.reaction_diffusion(24)
    order = np.random.default_rng(0).permutation(problem.A.shape[0])
    return changed(problem, problem.A[order][:, order])


def rotated():
    problem = gallery.reaction_diffusion(24, wind=3)
    return changed(problem, (3 + 4j) * problem.A, factor=3 + 4j)


def complex_pencil():
    problem = gallery.finite_element_reaction_diffusion(20)
    return changed(problem, (1 + 2j) * problem.A, 1j * problem.M, factor=2 - 1j)


def complex_pair():
    """Real entries, and a block of size 2 at each of μ + 2 ± 8i."""
    problem = gallery.reaction_diffusion(16)
    A = sp.kron(problem.A, np.eye(2)) + sp.kron(sp.eye_array(problem.A.shape[0]), [[0, 8], [-8, 0]])
    case = changed(problem, A)
    return dataclasses.replace(case, sigma=case.eigenvalue + 7j + 1, eigenvalue=case.eigenvalue + 8j)


def exact_estimate(problem):
    return dataclasses.replace(plain(problem), sigma=problem.eigenvalue)


def triangular():
    """A block of size 6 at 3, far from the other eigenvalues. A − 3I has exactly zero pivots."""
    diagonal = np.concatenate([np.arange(10.0, 1210), np.full(6, 3.0), np.arange(1210.0, 2210)])
    return Case(
        sp.diags_array([diagonal, np.ones(2205)], offsets=[0, 1], format="csr"), None, 3, 3, (1, 6), 7
    )


BUILDERS = {
    "reaction-diffusion": lambda: plain(gallery.reaction_diffusion(24)),
    "two blocks": lambda: plain(gallery.reaction_diffusion(24, mode=(1, 2))),
    "convection": lambda: plain(gallery.reaction_diffusion(24, wind=(4, 2))),
    "cube": lambda: plain(gallery.reaction_diffusion(11, dim=3)),
    "hidden cluster": lambda: plain(gallery.hidden_cluster(9)),
    "membrane": lambda: plain(gallery.damped_membrane(20)),
    "free body": lambda: plain(gallery.free_body(12)),
    "elements": lambda: plain(gallery.finite_element_reaction_diffusion(20)),
    "small": lambda: plain(gallery.zeng_example1()),
    "penalty": penalized,
    "by fields": by_fields,
    "shuffled": shuffled,
    "complex": rotated,
    "complex pencil": complex_pencil,
    "complex pair": complex_pair,
    "exact": lambda: exact_estimate(gallery.reaction_diffusion(24)),
    "exact pencil": lambda: exact_estimate(gallery.finite_element_reaction_diffusion(20)),
    "exact triangular": triangular,
}
FOR_MULTIGRID = ["reaction-diffusion", "two blocks", "convection", "cube", "elements", "penalty", "by fields"]
FOR_MULTIGRID += ["shuffled", "complex pair", "exact"]


@functools.cache
def with_serial(name):
    case = BUILDERS[name]()
    return case, pseudoeig(case.A, case.sigma, M=case.M)


@pytest.fixture
def check(ranks, build):
    """Solve a case on the ranks, hold the results against all that is known, and give rank 0's."""

    def solve_and_check(name, size, **keywords):
        case, serial = with_serial(name)
        A, M = case.A, case.M
        if build == "real" and np.iscomplexobj(A):
            A, M = real_form(A), None if M is None else real_form(M)
        results = ranks(size, "solve", A, case.sigma, M=M, **keywords)
        first = results[0]
        for other in results[1:]:
            assert [getattr(other, field) for field in SCALARS] == [getattr(first, f) for f in SCALARS]
            assert np.array_equal(other.S, first.S)
        assert first.converged
        assert first.support == serial.support == case.support
        assert abs(first.eigenvalue - serial.eigenvalue) <= 1e-12 * case.scale
        assert abs(first.eigenvalue - case.eigenvalue) <= 1e-12 * case.scale

        X, k = np.vstack([result.X for result in results]), first.support.k
        MX = X if M is None else M @ X
        residual = A @ X - MX @ (first.eigenvalue * np.eye(k) + first.S)
        assert np.allclose(X.conj().T @ X, np.eye(k), rtol=0, atol=1e-13)
        assert np.linalg.norm(residual / abs(A).sum(axis=1)[:, None]) <= 1e-12
        assert [len(result.C) for result in results] == [len(result.X) for result in results]
        return first

    return solve_and_check


def real_form(matrix):
    """What a real build can hold of a complex matrix: it has the same eigenvalues, and their conjugates."""
    return sp.csr_array(sp.kron(matrix.real, np.eye(2)) + sp.kron(matrix.imag, [[0, -1], [1, 0]]))


def test_the_build_is_the_one_required(build):
    assert os.environ.get("REQUIRE_PETSC") != {"real": "complex", "complex": "real"}[build]


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("name", BUILDERS)
def test_mumps(check, name, size):
    result = check(name, size, preconditioner="lu")
    assert result.stats["preconditioner"] == ("dense" if name == "small" else "lu")


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("name", FOR_MULTIGRID)
def test_gamg(check, name, size):
    assert check(name, size, preconditioner="amg").stats["preconditioner"] == "amg"


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("name", ["complex", "complex pencil"])
def test_gamg_on_complex_entries(check, build, name, size):
    if build == "complex":
        check(name, size, preconditioner="amg")
    else:  # Their real form is not like diffusion.
        with pytest.raises(ConvergenceError, match="use preconditioner='lu'"):
            check(name, size, preconditioner="amg")


@pytest.mark.parametrize(
    ("name", "preconditioner", "shares"),
    [
        *product(["penalty"], ["lu", "amg"], [(0, 0.4, 0.6), (0.6, 0, 0.4), (1, 0, 0)]),
        ("elements", "lu", (0, 0.4, 0.6)),
        ("by fields", "amg", (0.6, 0, 0.4)),
        ("exact triangular", "lu", (0.6, 0.4, 0)),
        ("small", "auto", (0, 0.4, 0.6)),
        ("reaction-diffusion", "ilu", (0.6, 0, 0.4)),
    ],
    ids=str,
)
def test_a_rank_without_rows(check, name, preconditioner, shares):
    check(name, 3, shares=shares, preconditioner=preconditioner)


@pytest.mark.parametrize(
    ("builder", "chosen"), [(gallery.reaction_diffusion, "amg"), (gallery.damped_membrane, "lu")]
)
def test_a_large_problem_gets_multigrid_if_that_suits_it(ranks, builder, chosen):
    problem = builder(20)
    result = ranks(2, "solve_as_if_large", problem.A, problem.sigma)[0]
    assert (result.support, result.stats["preconditioner"]) == ((1, 2), chosen)
    assert problem.error(result.eigenvalue) <= 1e-12


def test_a_survey(ranks):
    problems = [gallery.reaction_diffusion(14, mode=mode) for mode in ((1, 1), (1, 2), (2, 2))]
    for results in ranks(2, "solve", problems[0].A, 20, function="pseudoeigs", count=3):
        for result, problem in zip(results, problems, strict=True):
            assert result.support == problem.support
            assert problem.error(result.eigenvalue) <= 1e-12


def test_the_block_size_of_the_mat_is_used(check):
    check("cube", 2, preconditioner="amg", block_size=2)


def test_the_condition_and_the_sensitivity_are_the_serial_ones(check):
    result, serial = check("convection", 3), with_serial("convection")[1]
    assert result.condition == pytest.approx(serial.condition, rel=0.1)
    assert result.sensitivity == pytest.approx(serial.sensitivity, rel=0.1)


def test_the_work_of_multigrid_does_not_grow_with_the_ranks(check):
    solves = [check("cube", size, preconditioner="amg").stats["solves"] for size in (1, 2, 3)]
    assert max(solves) <= 1.5 * min(solves)


def test_each_rank_gets_its_own_rows(ranks):
    case = with_serial("reaction-diffusion")[0]
    results = ranks(3, "solve", case.A, case.sigma, shares=[0.25, 0, 0.75])
    assert [result.X.shape for result in results] == [(289, 2), (0, 2), (863, 2)]
    assert all(result.X.dtype == float and result.eigenvalue.imag == 0 for result in results)


def test_the_same_call_gives_the_same_bits(ranks):
    case = with_serial("elements")[0]
    first, second = (ranks(2, "solve", case.A, case.sigma, M=case.M, preconditioner="amg") for _ in range(2))
    assert all(np.array_equal(a.X, b.X) for a, b in zip(first, second, strict=True))


@pytest.mark.parametrize(
    ("support", "status"),
    [((2, 2), Status.CONVERGED), ((1, 2), Status.SUPPORT_TOO_SMALL), ((2, 3), Status.SUPPORT_TOO_LARGE)],
)
def test_a_given_support_is_checked(ranks, support, status):
    case = with_serial("two blocks")[0]
    assert {result.status for result in ranks(2, "solve", case.A, case.sigma, support=support)} == {status}


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize(("name", "segre"), [("hidden cluster", (5, 2)), ("free body", (2, 2, 2))])
def test_jordan_structure(ranks, name, segre, size):
    case = with_serial(name)[0]
    structures = ranks(size, "solve", case.A, case.sigma, M=case.M, function="jordan_structure")
    assert {(each.eigenvalue, each.segre) for each in structures} == {(structures[0].eigenvalue, segre)}
    M = sp.eye_array(case.A.shape[0]) if case.M is None else case.M
    chains = [np.vstack(pieces) for pieces in zip(*(each.chains for each in structures), strict=True)]
    for chain in chains:
        residual = case.A @ chain - M @ chain @ (
            case.eigenvalue * np.eye(len(chain.T)) + np.eye(len(chain.T), k=1)
        )
        assert np.linalg.norm(residual) <= 1e-12 * abs(case.A).max()
    eigenvectors = np.array([chain[:, 0] / np.linalg.norm(chain[:, 0]) for chain in chains])
    assert np.linalg.matrix_rank(eigenvectors, tol=1e-6) == len(segre)


@pytest.mark.parametrize("kind", ["baij", "dense"])
def test_other_types_of_mat(ranks, kind):
    problem = gallery.reaction_diffusion(12)
    for result in ranks(2, "solve_as", kind, problem.A, problem.sigma):
        assert result.support == (1, 2)
        assert problem.error(result.eigenvalue) <= 1e-12


def test_a_mat_that_stores_one_triangle(ranks):
    A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(300, 300))
    for result in ranks(2, "solve_as", "sbaij", A, 0.999):
        assert result.eigenvalue == pytest.approx(4 * np.sin(100 * np.pi / 602) ** 2, rel=1e-13)


def test_a_nested_mat(ranks):
    problem = gallery.damped_membrane(14)
    A, n = problem.A, 14**2
    for result in ranks(3, "solve_nest", [[None, A[:n, n:]], [A[n:, :n], A[n:, n:]]], problem.sigma):
        assert result.support == (1, 2)
        assert problem.error(result.eigenvalue) <= 1e-12


def test_a_shell_is_solved_by_products_alone(ranks):
    problem = gallery.reaction_diffusion(11)
    for result in ranks(2, "solve_shell", problem.A, problem.sigma):
        assert (result.support, result.stats["preconditioner"]) == ((1, 2), "none")
        assert problem.error(result.eigenvalue) <= 1e-12


def test_two_communicators_solve_their_own_problems(ranks):
    problems = [gallery.reaction_diffusion(14), gallery.damped_membrane(14)]
    results = ranks(3, "solve_in_groups", [(problem.A, problem.sigma) for problem in problems])
    for result, problem in zip(results, [problems[0], *problems], strict=True):
        assert problem.error(result.eigenvalue) <= 1e-12
