"""A, M and the preconditioner as the user's own operators."""

import numpy as np
import pytest
import scipy.sparse as sp
from checks import assert_solved
from scipy.fft import dstn
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from sparse_pseudoeig import ConvergenceError, gallery, pseudoeig


def hidden(matrix):
    adjoint = matrix.conj().T
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: adjoint @ y, dtype=matrix.dtype)


def fast_poisson(N):
    """The inverse of the diffusion alone, by sine transforms."""
    waves = 4 * (N + 1) ** 2 * np.sin(np.arange(1, N + 1) * np.pi / (2 * N + 2)) ** 2
    values = (waves[:, None] + waves)[..., None]

    def transform(x):
        return dstn(x, type=1, axes=(0, 1), norm="ortho")

    def solve(x):
        return transform(transform(x.reshape(N, N, 2)) / values).ravel()

    return LinearOperator((2 * N * N,) * 2, solve, solve, dtype=float)


def test_fifty_thousand_unknowns_with_a_fast_poisson_solver():
    problem = gallery.reaction_diffusion(159)
    result = pseudoeig(hidden(problem.A), problem.sigma, preconditioner=fast_poisson(159))
    assert_solved(result, problem, 1e-12)
    assert result.stats["preconditioner"] == "user"


@pytest.mark.parametrize("shift", [1.9, 0.5, 2 + 0.1j])
def test_a_pencil_with_the_users_factors(shift):
    problem = gallery.finite_element_reaction_diffusion(20)
    factors = splu(sp.csc_array(problem.A - shift * problem.M))
    inverse = LinearOperator(
        problem.A.shape, factors.solve, lambda y: factors.solve(y, "H"), dtype=type(shift)
    )
    result = pseudoeig(hidden(problem.A), 1.9, M=hidden(problem.M), preconditioner=inverse)
    assert_solved(result, problem, 1e-12)


def test_without_a_preconditioner():
    problem = gallery.reaction_diffusion(12)
    assert_solved(pseudoeig(hidden(problem.A), problem.sigma), problem, 1e-12)


@pytest.mark.parametrize("role", ["A", "M", "preconditioner"])
@pytest.mark.parametrize(
    ("adjoint", "fault"),
    [(None, "has no adjoint"), (lambda B: B, "adjoint of .* is wrong"), (lambda B: B.T, "conjugat")],
    ids=["missing", "forward", "transpose"],
)
def test_a_bad_adjoint_is_named(role, adjoint, fault):
    A = gallery.reaction_diffusion(12).A
    B = (1 + 1j) * A
    bad = LinearOperator(B.shape, lambda x: B @ x, adjoint and (lambda y: adjoint(B) @ y), dtype=complex)
    with pytest.raises((TypeError, ValueError), match=fault) as caught:
        pseudoeig(**{"A": A, "sigma": 21, role: bad})
    assert role in str(caught.value)


@pytest.mark.parametrize("name", ["lu", "ilu", "amg"])
def test_named_preconditioners_need_entries(name):
    with pytest.raises(ValueError, match="needs the entries"):
        pseudoeig(hidden(gallery.reaction_diffusion(12).A), 21, preconditioner=name)


def test_a_preconditioner_of_another_order():
    with pytest.raises(ValueError, match="order 200 but A has order 288"):
        pseudoeig(gallery.reaction_diffusion(12).A, 21, preconditioner=fast_poisson(10))


def test_a_useless_preconditioner_gives_no_answer():
    problem = gallery.reaction_diffusion(12)
    half = aslinearoperator(sp.diags_array(1.0 * (np.arange(288) < 144)))
    with pytest.raises(ConvergenceError, match="preconditioner"):
        pseudoeig(problem.A, problem.sigma, preconditioner=half)
