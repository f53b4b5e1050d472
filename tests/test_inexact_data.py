"""Matrices that were measured, exported with few digits, or stored in single precision."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from synthetic import random_structure, rounded

from sparse_pseudoeig import Status, SupportWarning, gallery, jordan_structure, pseudoeig


def advised(result, name="data_rtol"):
    return float(re.search(name + r"=([0-9.e+-]*[0-9])", result.message)[1])


@pytest.fixture(params=[2, 3])
def times_pi(request):
    problem = gallery.zeng_example1(request.param)
    return problem, np.pi * problem.A.toarray(), np.pi * problem.sigma, np.pi * request.param


def test_eight_digits_with_their_accuracy_stated(times_pi):
    problem, A, sigma, exact = times_pi
    structure = jordan_structure(rounded(A, 8), sigma, data_rtol=1e-7)
    assert structure.segre == problem.segre
    assert abs(structure.eigenvalue - exact) <= min(1e-6, structure.result.error_estimate)


def test_eight_digits_give_a_hint_that_works(times_pi):
    problem, A, sigma, _ = times_pi
    result = pseudoeig(rounded(A, 8), sigma)
    assert result.support < problem.support
    assert "{}x{}".format(*problem.support) in result.message
    assert result.message in repr(result)
    assert pseudoeig(rounded(A, 8), sigma, data_rtol=advised(result)).support == problem.support


def test_single_precision_needs_no_help(times_pi):
    problem, A, sigma, exact = times_pi
    result = pseudoeig(A.astype(np.float32), sigma)
    assert result.support == problem.support
    assert abs(result.eigenvalue - exact) <= min(1e-5, result.error_estimate)


def test_hints_on_random_structures():
    cases = [case for seed in range(40) if (case := random_structure(seed, 1e-9)).segre != (1,)]
    results = [pseudoeig(case.A, case.sigma) for case in cases]
    named = [
        "support {}x{} fits".format(*c.support) in r.message for c, r in zip(cases, results, strict=True)
    ]
    assert np.mean(named) >= 0.95


@pytest.mark.parametrize("mode", [(1, 1), (1, 2)])
@pytest.mark.parametrize("noise", [1e-9, 1e-7])
def test_noisy_mesh(noise, mode):
    problem = gallery.reaction_diffusion(40, mode=mode)
    A = problem.A.copy()
    A.data *= 1 + noise * np.random.default_rng(0).uniform(-1, 1, A.nnz)
    result = pseudoeig(A, problem.sigma, data_rtol=noise)
    assert result.support == problem.support
    assert abs(result.eigenvalue - problem.eigenvalue) <= result.error_estimate
    assert result.misfit <= noise
    assert "support {}x{} fits".format(*problem.support) in pseudoeig(A, problem.sigma).message


def test_a_refused_support_names_the_accuracy_that_accepts_it():
    case = random_structure(4, 1e-8)
    with pytest.warns(SupportWarning):
        refused = pseudoeig(case.A, case.sigma, case.support)
    assert refused.status is Status.SUPPORT_TOO_LARGE
    assert advised(refused) <= 1e-6
    assert pseudoeig(case.A, case.sigma, case.support, data_rtol=advised(refused)).converged


def test_additive_noise_is_advised_in_its_own_terms():
    problem = gallery.zeng_example3()
    with pytest.warns(SupportWarning):
        refused = pseudoeig(problem.A, problem.sigma, (1, 5), data_atol=1e-11)
    assert pseudoeig(problem.A, problem.sigma, (1, 5), data_atol=advised(refused, "data_atol")).converged


@pytest.mark.parametrize("sigma", [0.99, 1.01])
def test_the_accuracy_decides_what_is_one_eigenvalue(sigma):
    A = [[1, 1], [0, 1.0001]]
    exact = pseudoeig(A, sigma)
    assert (exact.support, exact.eigenvalue) == ((1, 1), 1 if sigma < 1 else 1.0001)
    merged = pseudoeig(A, sigma, data_rtol=1e-8)
    assert merged.support == (1, 2)
    assert merged.eigenvalue == pytest.approx(1.00005, abs=1e-8)


@pytest.mark.parametrize("n", [8, 2100])
@pytest.mark.parametrize("side", [0, 1])
def test_a_close_symmetric_pair_is_two_eigenvalues(n, side):
    values = np.r_[0.25, 0.25 + 1e-9, np.linspace(0.5, 1, n - 2)]
    order = np.random.default_rng(0).permutation(n)
    turn = sp.kron(sp.eye_array(n // 2), [[0.6, 0.8], [-0.8, 0.6]])
    A, sigma = turn @ sp.diags_array(values[order]) @ turn.T, (0.24, 0.26)[side]
    result = pseudoeig(A, sigma)
    assert result.support == (1, 1)
    assert abs(result.eigenvalue - values[side]) <= 1e-15
    for support in (2, 1), (1, 2):
        with pytest.warns(SupportWarning):
            assert pseudoeig(A, sigma, support).status is Status.SUPPORT_TOO_LARGE
