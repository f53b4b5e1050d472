"""PETSc binary files, read in parallel, and the command under mpirun."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from matrix_files import A, Z, petsc_matrix

from sparse_pseudoeig import gallery

COMMAND = ("-m", "sparse_pseudoeig")


def test_what_petsc_writes_is_read_with_its_rows_spread_evenly(ranks, tmp_path):
    matrix = gallery.reaction_diffusion(10, wind=3).A
    ranks(2, "save", matrix, tmp_path / "A.petsc")
    pieces = ranks(3, "load", tmp_path / "A.petsc")
    assert [piece.shape[0] for piece in pieces] == [66, 67, 67]
    assert (sp.vstack(pieces) != matrix).nnz == 0


@pytest.mark.parametrize(
    "content",
    [petsc_matrix(A), petsc_matrix(A, ">i8"), petsc_matrix(A, dense=True), petsc_matrix(A + 0j)],
    ids=["real", "64-bit indices", "dense", "real entries from a complex build"],
)
def test_files_of_other_builds(ranks, tmp_path, content):
    (tmp_path / "A.petsc").write_bytes(content)
    assert np.array_equal(sp.vstack(ranks(2, "load", tmp_path / "A.petsc")).toarray(), A)


def test_a_complex_file_is_read_or_refused_with_the_remedy(outcomes, build, tmp_path):
    (tmp_path / "Z.petsc").write_bytes(petsc_matrix(Z))
    answers = outcomes(2, "load", tmp_path / "Z.petsc")
    if build == "complex":
        assert np.array_equal(sp.vstack(answers).toarray(), Z)
    else:
        assert all("--with-scalar-type=complex" in str(error) for error in answers)


def with_last_column(index):
    content = bytearray(petsc_matrix(A))
    content[44:48] = index.to_bytes(4)
    return bytes(content)


@pytest.mark.parametrize(
    ("content", "limits", "text"),
    [
        (None, {}, "No such file"),
        (b"", {}, "another format"),
        (gzip.compress(petsc_matrix(A), mtime=0), {}, "uncompressed"),
        (petsc_matrix(A)[:-3], {}, "length"),
        (with_last_column(3), {}, "outside"),
        (petsc_matrix(A[:2]), {}, "square"),
        (petsc_matrix(A), {"max_order": 2}, "limit"),
    ],
    ids=["missing", "empty", "compressed", "cut", "index on the last rank", "oblong", "limit"],
)
def test_a_bad_file_is_refused_on_all_ranks(outcomes, tmp_path, content, limits, text):
    if content is not None:
        (tmp_path / "A.petsc").write_bytes(content)
    for error in outcomes(2, "load", tmp_path / "A.petsc", **limits):
        assert isinstance(error, ValueError)
        assert "A.petsc" in str(error)
        assert text in str(error)


@pytest.fixture
def pencil(mpirun):
    problem = gallery.finite_element_reaction_diffusion(14)
    for name, matrix in (("A.petsc", problem.A), ("M.petsc", problem.M)):
        Path(name).write_bytes(petsc_matrix(matrix))
    return problem


def test_solve_prints_once(mpirun, pencil):
    words = "solve A.petsc --mass M.petsc --sigma 2.3 --backend petsc -v"
    done = mpirun(4, *COMMAND, *words.split())
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("CONVERGED") == done.stdout.count("1x2") == 1
    assert done.stderr.count("read A.petsc: 392 x 392") == done.stderr.count("newton 1:") == 1


def test_a_bad_file_does_not_stop_the_next_and_each_rank_saves_its_rows(mpirun, pencil):
    broken = pencil.A.copy()
    broken.data[-1] = np.inf
    Path("bad.petsc").write_bytes(petsc_matrix(broken))
    words = "jordan bad.petsc A.petsc --mass M.petsc --sigma 2.3 --backend petsc --json"
    done = mpirun(2, *COMMAND, *words.split(), "--output", "{stem}-{rank}.npz", "--plot", "{stem}.png")
    assert done.returncode == 2
    assert done.stderr.count("NaN or infinite") == 1
    bad, good = map(json.loads, done.stdout.splitlines())
    assert "row 391" in bad["error"]
    assert good["segre"] == [2]
    assert pencil.error(complex(*good["eigenvalue"])) <= 1e-12
    assert Path("A.png").read_bytes().startswith(b"\x89PNG")
    pieces = []
    for rank in range(2):
        with np.load(f"A-{rank}.npz") as saved:
            pieces.append(saved["chains"])
    chain = np.vstack(pieces)
    assert np.linalg.norm(chain) == pytest.approx(1)
    assert np.linalg.norm(pencil.A @ chain - pencil.M @ chain @ [[2, 1], [0, 2]]) <= 1e-12


@pytest.mark.parametrize(
    ("flags", "text"), [("--sigma two", "not a number"), ("--sigma 2 -o one.npz", "needs {rank}")]
)
def test_a_mistake_in_the_flags_is_printed_once(mpirun, flags, text):
    done = mpirun(2, *COMMAND, "solve", "A.petsc", *flags.split(), "--backend", "petsc")
    assert (done.returncode, done.stdout, done.stderr.count(text)) == (2, "", 1)


def test_the_example_in_the_manual(mpirun):
    manual = (Path(__file__).parents[2] / "docs" / "petsc.md").read_text()
    Path("example.py").write_text(manual.split("```py\n")[1].split("```")[0])
    done = mpirun(2, "example.py")
    assert done.returncode == 0, done.stderr
    value, support = done.stdout.split()
    assert float(value) == pytest.approx(2 + 4 * 501**2 * np.sin(np.pi / 1002) ** 2, rel=1e-12)
    assert support == "1x2"
