"""The exceptional points against characteristic functions in mpmath, and against dense LAPACK."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
from mpmath import cos, cosh, sin, sinh, sqrt

from sparse_pseudoeig import gallery


def double_root(function, eigenvalue, parameter):
    """The nearby (λ, p) where function(λ, p) and its derivative by λ vanish, correctly rounded."""

    def conditions(value, p):
        return function(value, p), mpmath.diff(lambda x: function(x, p), value)

    with mpmath.workdps(30):
        return tuple(map(complex, mpmath.findroot(conditions, (eigenvalue, parameter))))


def merging(problem, parameters):
    """The eigenvalues that are to merge, less the stated one, at these parameters."""
    A = problem.A[0] + sum(p * term for p, term in zip(parameters, problem.A[1:], strict=True))
    A = A.toarray() if problem.M is None else np.linalg.solve(problem.M.toarray(), A.toarray())
    offsets = scipy.linalg.eigvals(A) - problem.eigenvalue
    return offsets[np.argsort(abs(offsets))[: problem.order]]


def own_parameter(problem):
    """Where the discriminant of the pair vanishes for these matrices, by the secant method."""
    points = [problem.parameters[0] * factor for factor in (1.001, 1.0001)]
    values = [np.subtract(*merging(problem, [p])) ** 2 for p in points]
    for _ in range(2):
        points.append(points[-1] - values[-1] * (points[-1] - points[-2]) / (values[-1] - values[-2]))
        values.append(np.subtract(*merging(problem, points[-1:])) ** 2)
    return points[-1]


@pytest.mark.parametrize("N", [8, 32])
def test_mathieu_is_correctly_rounded(N):
    def continued_fraction(value, q):
        tail = 0
        for j in range(N - 1, 0, -1):
            tail = q**2 / (value - 4 * j**2 - tail)
        return value - 2 * tail

    problem = gallery.mathieu(N)
    expected = double_root(continued_fraction, 2.09, 1.47j)
    assert (problem.eigenvalue, *problem.parameters) == pytest.approx(expected, rel=0, abs=1e-25)
    assert problem.exact
    assert not gallery.mathieu(6).exact


def test_the_limit_of_the_duct_is_correctly_rounded():
    def wall(value, admittance):
        alpha = sqrt((2 * mpmath.pi * 200 / 340) ** 2 - value)
        return alpha * sin(alpha) + admittance * cos(alpha)

    problem = gallery.lined_duct(1)
    assert (problem.eigenvalue, *problem.parameters) == double_root(wall, 10.5 + 4.7j, 1.65 + 2.06j)


def test_the_limit_of_the_column_is_correctly_rounded():
    def determinant(value, P):
        a, b = (sqrt(sqrt(P**2 / 4 + value) + sign * P / 2) for sign in (1, -1))
        return P**2 + 2 * value * (1 + cos(a) * cosh(b)) + P * sqrt(value) * sin(a) * sinh(b)

    problem = gallery.beck_column(1)
    assert (problem.eigenvalue, *problem.parameters) == double_root(determinant, 121, 20)


@pytest.mark.parametrize(
    "problem",
    [
        gallery.mathieu(8),
        gallery.three_masses(),
        gallery.critical_damping(4),
        gallery.critical_damping(9, dim=1),
    ],
    ids=lambda problem: problem.name,
)
def test_exact_problems_merge_at_their_parameters_and_split_as_one_block(problem):
    assert problem.exact
    assert problem.real_parameters == np.isrealobj(problem.parameters)
    assert abs(np.poly(merging(problem, problem.parameters))[1:]).max() < 1e-12

    first = np.eye(len(problem.parameters))[0]
    near, far = (abs(merging(problem, problem.parameters + step * first)).max() for step in (1e-9, 1e-6))
    assert far / near == pytest.approx(1000 ** (1 / problem.order), rel=0.02)


@pytest.mark.parametrize(("build", "orders"), [(gallery.lined_duct, [4, 2]), (gallery.beck_column, [4, 4])])
def test_mesh_limits_are_approached_at_the_stated_orders(build, orders):
    def errors(problem):
        assert not problem.exact
        parameter = own_parameter(problem)
        return np.abs([parameter - problem.parameters[0], merging(problem, [parameter]).mean()])

    assert np.log2(errors(build(8)) / errors(build(16))) == pytest.approx(orders, abs=0.1)
