"""The paper's matrices have the Jordan blocks that it states, in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from exact_jordan import exact_segre

from sparse_pseudoeig import gallery


def printed(problem):
    """The entries as the decimals that the paper prints."""
    return np.array([[Fraction(repr(x)) for x in row] for row in problem.A.toarray().tolist()])


@pytest.mark.parametrize(
    ("problem", "segre"),
    [
        (gallery.zeng_example1(), (4, 3, 3)),
        (gallery.zeng_example1(3), (5, 5)),
        (gallery.zeng_example2(), (5,)),
        (gallery.zeng_example4(), (5, 2)),
    ],
)
def test_blocks(problem, segre):
    shift = int(problem.eigenvalue.real) * np.eye(problem.A.shape[0], dtype=int)
    assert exact_segre(printed(problem) - shift) == problem.segre == segre


def test_example3_is_example2_with_noise():
    noisy, clean = gallery.zeng_example3(), gallery.zeng_example2()
    assert 1e-5 < np.linalg.norm((noisy.A - clean.A).toarray(), 2) < 2.5e-5
    assert (noisy.eigenvalue, noisy.segre) == (clean.eigenvalue, clean.segre)


def test_matrix_b_is_nilpotent_about_its_eigenvalue_to_the_printed_digits():
    problem = gallery.zeng_matrix_b()
    assert abs(problem.A.trace() / 8 - problem.eigenvalue) < 1e-13 * abs(problem.A).max()
    shifted = problem.A.toarray() - problem.eigenvalue.real * np.eye(8)
    nullities = [8 - np.linalg.matrix_rank(np.linalg.matrix_power(shifted, j), tol=1e-9) for j in range(1, 7)]
    assert nullities == [sum(min(j, size) for size in problem.segre) for j in range(1, 7)]


def test_example1_has_two_eigenvalues_only():
    with pytest.raises(ValueError, match="2 or 3"):
        gallery.zeng_example1(4)
