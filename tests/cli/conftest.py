"""A folder of small matrices with known answers, and the command, run in this process."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from click.testing import CliRunner

from sparse_pseudoeig._cli import main


def jordan_matrix(*blocks):
    """A matrix with these (eigenvalue, size) blocks, under a similarity that is exact in integers."""
    J = scipy.linalg.block_diag(*(value * np.eye(size) + np.eye(size, k=1) for value, size in blocks))
    n = len(J)
    L, L_inverse = np.tri(n), np.eye(n) - np.eye(n, k=-1)
    return L @ J @ L_inverse


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a Matrix Market file into the current folder, which is the test's own."""
    monkeypatch.chdir(tmp_path)

    def write_matrix(name, matrix):
        with open(name, "wb") as handle:
            scipy.io.mmwrite(handle, sp.coo_array(np.asarray(matrix)))

    return write_matrix


@pytest.fixture
def A(write):
    """The matrix in A.mtx: blocks 3, 2 at 2, a block of 2 at -20, and the simple eigenvalue 7."""
    matrix = jordan_matrix((2, 3), (2, 2), (-20, 2), (7, 1))
    write("A.mtx", matrix)
    return matrix


@pytest.fixture
def run(A):
    """Run the command on a string of words, then any further arguments. `records` is its JSON."""

    def run_command(words, *arguments, **options):
        result = CliRunner().invoke(main, [*words.split(), *arguments], catch_exceptions=False, **options)
        lines = result.stdout.splitlines() if "--json" in words else []
        result.records = [json.loads(line, parse_constant=pytest.fail) for line in lines]
        return result

    return run_command
