"""The answer follows shifts, scalings, permutations and transposition, and the input is never changed."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import embedded, jordan_matrix, shuffled

from sparse_pseudoeig import jordan_structure, pseudoeig

quick = settings(max_examples=25, derandomize=True, database=None, deadline=None)
quarters = st.integers(-40, 40).map(lambda count: count / 4)
numbers = quarters | st.builds(complex, quarters, quarters)
seeds = st.integers(0, 1000)


@st.composite
def problems(draw):
    """A matrix that has exactly these blocks at 0, and no other eigenvalue nearer than 1."""
    segre = tuple(sorted(draw(st.lists(st.integers(1, 4), min_size=1, max_size=3)), reverse=True))
    n, seed = draw(st.sampled_from([16, 230])), draw(seeds)
    A = embedded(jordan_matrix(0, segre), n, seed)
    A.data = np.round(8 * A.data) / 8
    # A similarity I + E with E² = 0 fills in both triangles, and rounds nothing.
    E = sp.block_array([[None, sp.eye_array(n // 2)], [sp.csr_array((n // 2, n // 2)), None]])
    return sp.csr_array((sp.eye_array(n) + E) @ A @ (sp.eye_array(n) - E)), segre


def assert_finds(A, sigma, eigenvalue, segre, scale=1.0, M=None):
    structure = jordan_structure(A, sigma, M=M)
    assert structure.segre == segre
    assert abs(structure.eigenvalue - eigenvalue) <= 1e-13 * max(abs(eigenvalue), scale)


@quick
@given(problems(), numbers)
def test_shift(problem, shift):
    A, segre = problem
    assert_finds(A + shift * sp.eye_array(A.shape[0]), shift - 0.2, shift, segre)


@quick
@given(problems(), st.integers(-60, 60), st.sampled_from([1, -1, 1j, 1 + 1j]), st.booleans())
def test_scaling(problem, exponent, direction, through_mass):
    A, segre = problem
    factor, identity = direction * 2.0**exponent, sp.eye_array(A.shape[0])
    A, M = (A + identity, identity / factor) if through_mass else (factor * (A + identity), None)
    assert_finds(A, 0.8 * factor, factor, segre, abs(factor), M)


@quick
@given(problems(), seeds, st.booleans())
def test_permutation_and_transposition(problem, seed, transposed):
    A, segre = problem
    assert_finds(shuffled(A.T if transposed else A, None, seed)[0], -0.2, 0, segre)


@quick
@given(problems(), st.sampled_from(["csr", "csc", "coo", "dense"]), st.sampled_from([float, complex]))
def test_inputs_are_never_changed(problem, form, dtype):
    A, segre = problem
    # Unsorted, with every entry stored twice and some zeros: all that a solver would like to tidy up.
    entries = sp.csr_array(A.astype(dtype))
    doubled = (np.repeat(entries.data / 2, 2), np.repeat(entries.indices, 2), 2 * entries.indptr)
    A = sp.csr_array(doubled, shape=A.shape)
    A = A.toarray() if form == "dense" else A.asformat(form)
    M = sp.eye_array(A.shape[0], format="csr")
    arrays = [A] if form == "dense" else [A.data, *(A.coords if form == "coo" else (A.indices, A.indptr))]
    arrays += [M.data, M.indices, M.indptr]
    copies = [array.copy() for array in arrays]
    assert pseudoeig(A, -0.2, M=M).eigenvalue == pytest.approx(0, abs=1e-13)
    assert all(map(np.array_equal, arrays, copies)), segre
