"""The gallery's PDE problems, with no support given, in every disguise."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from checks import assert_chains, assert_solved
from synthetic import penalized, shuffled

from sparse_pseudoeig import gallery, jordan_structure, pseudoeig

BUILDERS = {
    "reaction": lambda: gallery.reaction_diffusion(31),
    "two blocks": lambda: gallery.reaction_diffusion(31, mode=(1, 2)),
    "cube": lambda: gallery.reaction_diffusion(9, dim=3, mode=(1, 1, 2)),
    "wind": lambda: gallery.reaction_diffusion(31, wind=(8, 4)),
    "hidden cluster": lambda: gallery.hidden_cluster(15),
    "membrane": lambda: gallery.damped_membrane(31),
    "free body": lambda: gallery.free_body(14),
    "steel body": lambda: gallery.free_body(14, young=2e11, density=7800),
    "elements": lambda: gallery.finite_element_reaction_diffusion(25),
}


@cache
def built(name):
    return BUILDERS[name]()


@pytest.fixture(params=BUILDERS)
def problem(request):
    return built(request.param)


def a_third_away(problem, direction):
    return problem.eigenvalue + direction * problem.gap / 3


@pytest.mark.parametrize("direction", [0, 1e-9, 1, -1, 0.6 + 0.8j])
def test_from_the_eigenvalue_itself_to_a_third_of_the_gap(problem, direction):
    result = pseudoeig(problem.A, a_third_away(problem, direction), M=problem.M)
    assert_solved(result, problem)
    assert abs(result.eigenvalue - problem.eigenvalue) <= result.error_estimate
    assert result.eigenvalue.imag == 0


def test_shuffled(problem):
    A, M = shuffled(problem.A, problem.M)
    assert_solved(pseudoeig(A, a_third_away(problem, -1), M=M), problem)


@pytest.mark.parametrize("factor", [2.0**40, 2.0**-40, 2.0**40 * 1j])
def test_multiplied(problem, factor):
    result = pseudoeig(factor * problem.A, factor * a_third_away(problem, 1), M=problem.M)
    assert result.converged
    assert result.support == problem.support
    assert problem.error(result.eigenvalue / factor) <= 1e-13


@pytest.mark.parametrize("direction", [0, -1])
def test_penalty_rows(problem, direction):
    A, M = shuffled(*penalized(problem.A, problem.M))
    assert_solved(pseudoeig(A, a_third_away(problem, direction), M=M), problem)


def test_complex_entries(problem):
    n = problem.A.shape[0]
    phases = sp.diags_array(1j ** np.random.default_rng(2).integers(4, size=n))
    A, M = (B if B is None else phases @ B @ phases.conj() for B in (problem.A, problem.M))
    assert_solved(pseudoeig(A, a_third_away(problem, -1), M=M), problem)


def test_all_blocks(problem):
    structure = jordan_structure(problem.A, problem.sigma, M=problem.M)
    assert structure.segre == problem.segre
    assert_solved(structure.result, problem)
    assert_chains(structure, problem.A, problem.M)


def test_least_squares_iterations_do_not_grow_with_the_mesh():
    def most_iterations(N):
        problem = gallery.reaction_diffusion(N)
        result = pseudoeig(problem.A, problem.sigma, preconditioner="lu")
        assert_solved(result, problem)
        return max(record.inner_iterations for record in result.history if record.stage == "newton")

    assert 0 < most_iterations(250) <= most_iterations(30) + 1
