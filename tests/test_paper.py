"""The examples of Zeng's paper, with the support given and without."""

import numpy as np
import pytest
from checks import assert_chains

from sparse_pseudoeig import Status, SupportWarning, gallery, jordan_structure, pseudoeig

EXAMPLES = {
    "1 at 2": (gallery.zeng_example1(2), {}, 1e-14),
    "1 at 3": (gallery.zeng_example1(3), {}, 1e-14),
    "2": (gallery.zeng_example2(), {}, 1e-14),
    "3": (gallery.zeng_example3(), {"data_atol": 2e-5}, 4e-7),
    "4": (gallery.zeng_example4(), {}, 1e-14),
    "B": (gallery.zeng_matrix_b(), {"data_rtol": 1e-13}, 1e-12),
}


@pytest.mark.parametrize("method", ["lsmr", "lsqr"])
@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("name", EXAMPLES)
def test_eigenvalue_and_support(name, given, method):
    problem, accuracy, allowed = EXAMPLES[name]
    result = pseudoeig(
        problem.A, problem.sigma, problem.support if given else None, method=method, **accuracy
    )
    assert result.status is Status.CONVERGED
    assert result.support == problem.support
    assert abs(result.eigenvalue - problem.eigenvalue) <= min(allowed, result.error_estimate)
    assert result.eigenvalue.imag == 0


@pytest.mark.parametrize("name", EXAMPLES)
def test_all_blocks(name):
    problem, accuracy, _ = EXAMPLES[name]
    structure = jordan_structure(problem.A, problem.sigma, **accuracy)
    assert structure.segre == problem.segre
    assert_chains(structure, problem.A, independence=1e-13)


@pytest.mark.parametrize(("eigenvalue", "k"), [(2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (3, 4)])
def test_every_shorter_chain_is_too_small(eigenvalue, k):
    problem = gallery.zeng_example1(eigenvalue)
    m, right = problem.support
    with pytest.warns(SupportWarning, match=f"{m}x{right} fits"):
        result = pseudoeig(problem.A, problem.sigma, (m, k))
    assert (result.status, result.support, result.converged) == (Status.SUPPORT_TOO_SMALL, (m, k), False)


@pytest.mark.parametrize("eigenvalue", [2, 3])
def test_the_next_longer_chain_is_too_large(eigenvalue):
    problem = gallery.zeng_example1(eigenvalue)
    m, k = problem.support
    with pytest.warns(SupportWarning, match=f"{m}x{k} does.*data_rtol="):
        result = pseudoeig(problem.A, problem.sigma, (m, k + 1))
    assert (result.status, result.support) == (Status.SUPPORT_TOO_LARGE, (m, k + 1))
    assert result.misfit > 1e-8


def test_backward_error_of_example_2():
    problem = gallery.zeng_example2()
    result = pseudoeig(problem.A, problem.sigma)
    Lambda = result.eigenvalue * np.eye(5) + result.S
    assert result.backward_error <= 1e-11
    assert np.linalg.norm(problem.A @ result.X - result.X @ Lambda) <= 1e-11


@pytest.mark.parametrize("support", [None, (2, 2)])
@pytest.mark.parametrize("sigma", [1.99, 2.0, 2.0005, 2.01])
def test_condition_of_example_4(support, sigma):
    assert pseudoeig(gallery.zeng_example4().A, sigma, support).condition <= 19.95


@pytest.mark.parametrize("rng", range(5))
def test_example_3_does_not_depend_on_the_seed(rng):
    problem = gallery.zeng_example3()
    assert abs(pseudoeig(problem.A, problem.sigma, data_atol=2e-5, rng=rng).eigenvalue - 2) <= 4e-7
