"""The subcommands `survey` and `locate`, from files to records, on problems with known answers."""

import numpy as np
import pytest
import scipy.linalg as la

from sparse_pseudoeig import gallery


def numbers(pairs):
    return [complex(*pair) for pair in pairs]


def write_terms(write, problem):
    for i, term in enumerate(problem.A):
        write(f"A{i}.mtx", term.toarray())
    if problem.M is not None:
        write("M.mtx", problem.M.toarray())


def test_survey_of_reaction_diffusion(run, write):
    write("pde.mtx", gallery.reaction_diffusion(11).A.toarray())
    result = run("survey pde.mtx --sigma 0 --count 4 --json")
    items = result.records[0]["eigenvalues"]
    known = [gallery.reaction_diffusion(11, mode=m).eigenvalue for m in [(1, 1), (1, 2), (2, 2), (1, 3)]]
    assert result.exit_code == 0
    assert [item["support"] for item in items] == [[1, 2], [2, 2], [1, 2], [2, 2]]
    assert numbers(item["eigenvalue"] for item in items) == pytest.approx(known, rel=1e-12)


def test_survey_of_a_pencil_with_fewer_eigenvalues_than_asked_for(run, write):
    K, M = np.random.default_rng(0).standard_normal((2, 6, 6))
    write("K.mtx", K)
    write("M.mtx", M)
    result = run("survey K.mtx --mass M.mtx --sigma 1+i --count 20 --json")
    known = sorted(la.eigvals(K, M), key=lambda z: abs(z - 1 - 1j))
    assert result.exit_code == 0
    assert numbers(item["eigenvalue"] for item in result.records[0]["eigenvalues"]) == pytest.approx(known)


def test_survey_warns_once_of_the_rest_of_a_cluster(run, write):
    write("B.mtx", gallery.zeng_example4().A.toarray())
    result = run("survey B.mtx --sigma 1.9 --count 2")
    assert result.exit_code == 1
    assert [row.split()[-1] for row in result.stdout.splitlines()[2:]] == ["CONVERGED", "SUPPORT_TOO_SMALL"]
    assert result.stderr.count("left of a cluster") == 1


@pytest.mark.parametrize(
    ("problem", "flags", "error"),
    [
        (gallery.mathieu(), "--p0 1.4i --sigma 2", 1e-12),
        (gallery.beck_column(40), "--mass M.mtx --p0 19 --sigma 120 --real-parameters", 1e-6),
        (gallery.lined_duct(220), "--mass M.mtx --p0 1.6+2i --sigma 10+5i --method lsqr", 1e-5),
    ],
    ids=["Mathieu", "Beck", "duct"],
)
def test_locate(run, write, problem, flags, error):
    write_terms(write, problem)
    result = run(f"locate A0.mtx A1.mtx {flags} --json --output point.npz")
    (record,) = result.records
    assert (result.exit_code, record["status"], record["support"]) == (0, "CONVERGED", [1, 2])
    assert numbers(record["parameters"]) == pytest.approx(problem.parameters, rel=error)
    assert complex(*record["eigenvalue"]) == pytest.approx(problem.eigenvalue, rel=error)
    with np.load("point.npz") as saved:
        assert list(saved["parameters"]) == numbers(record["parameters"])


@pytest.mark.parametrize(
    ("flags", "status", "advice"),
    [
        ("--p0 1 --real-parameters", "NO_MERGER", "nearest approach"),
        ("--p0 1i --maxiter 1", "NOT_CONVERGED", "--maxiter"),
    ],
)
def test_locate_without_a_merger(run, write, flags, status, advice):
    write_terms(write, gallery.mathieu())
    result = run(f"locate A0.mtx A1.mtx --sigma 2 {flags} --json")
    assert (result.exit_code, result.records[0]["status"]) == (1, status)
    assert advice in result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("A0.mtx A.mtx --p0 1", "same size"),
        ("A0.mtx A1.mtx --p0 1i --real-parameters", "is complex"),
        ("A0.mtx A1.mtx --p0 1 --order 4", "only 3 rows"),
    ],
)
def test_locate_with_bad_input(run, write, words, cause):
    write_terms(write, gallery.three_masses())
    result = run(f"locate {words} --sigma 2")
    assert result.exit_code == 2
    assert cause in result.stderr
