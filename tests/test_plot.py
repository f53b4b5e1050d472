"""Each picture shows the numbers that it claims to show."""

import dataclasses
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
from matplotlib.figure import Figure

from sparse_pseudoeig import Status, gallery, jordan_structure, plot, pseudoeig
from sparse_pseudoeig._result import Portrait

PICTURES = [plot.pseudospectrum, plot.convergence, plot.candidates, plot.blocks]


@pytest.fixture(scope="module")
def structure():
    """Blocks 4, 3, 3 at 2."""
    return jordan_structure(gallery.zeng_example1().A, 1.999)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    (found,) = (artist for artist in ax.lines if artist.get_label() == label)
    return found.get_xydata()


def jordan_block(size):
    return np.eye(size, k=1)


@pytest.mark.parametrize("draw", PICTURES)
def test_a_picture_uses_the_given_axes_and_leaves_pyplot_alone(structure, ax, draw):
    assert draw(structure.result, ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.lines or ax.patches
    assert plt.get_fignums() == []


def test_without_axes_a_figure_is_made(structure):
    ax = plot.blocks(structure)
    assert plt.get_fignums() == [ax.figure.number]
    plt.close(ax.figure)


def test_the_ritz_values_of_all_blocks_are_in_view(structure, ax):
    plot.pseudospectrum(structure, ax)
    distances = np.hypot(*line(ax, "Ritz values").T)
    assert len(distances) == 10
    assert distances.max() < ax.get_xlim()[1] < 1


@pytest.mark.parametrize(
    ("size", "others", "extra_rows"), [(1, 0, 0), (2, 3, 0), (3, 3, 20), (4, 30, 0), (3, 31, 9)]
)
def test_the_contour_of_a_jordan_block_is_the_circle_of_theory(structure, ax, size, others, extra_rows):
    """σ_min(J − zI) ≈ abs(z)^k, whichever unitary matrices stand to the left and the right."""
    rng, n, tolerance = np.random.default_rng(1), size + others, 1e-11
    values = np.r_[np.zeros(size), 1 + rng.random(others) + 1j * rng.random(others)]
    J = scipy.linalg.block_diag(jordan_block(size), np.diag(values[size:]))
    U = np.linalg.qr(rng.standard_normal((n + extra_rows, n)))[0]
    V = np.linalg.qr(rng.standard_normal((n, n)))[0]
    portrait = Portrait(U @ (J + 2 * np.eye(n)) @ V, U @ V, values + 2, values[:size] + 2, tolerance, 4.0)
    result = dataclasses.replace(structure.result, eigenvalue=2 + 0j, support=(1, size), _portrait=portrait)
    plot.pseudospectrum(result, ax)
    (contour,) = ax.collections[-1].get_paths()
    np.testing.assert_allclose(np.hypot(*contour.vertices.T), tolerance ** (1 / size), rtol=0.02)


@pytest.mark.parametrize(("neighbour", "work"), [(0.06, 1e10), (0.04 + 0.04j, 1e10), (1, 0)])
def test_the_shading_of_a_graph_like_cluster_agrees_with_a_dense_svd(monkeypatch, neighbour, work):
    """With no work allowed, the grid is that of the largest pencils."""
    monkeypatch.setattr(plot, "_WORK", work)
    J = scipy.linalg.block_diag(*map(jordan_block, [7, 4, 4, 4] + [2] * 4 + [1] * 6), neighbour)
    T = np.eye(len(J)) + np.random.default_rng(2).standard_normal(J.shape) / 10
    A, I = T @ J @ np.linalg.inv(T), np.eye(len(J))
    points = np.array([0.02, -0.03j, 0.02 + 0.03j, 0.02 - 0.03j, -0.05, 0.07j])
    heights = plot._Surface(Portrait(A, I, np.diag(J), np.zeros(33), 1e-12, 1.0), 0j).heights(points)
    np.testing.assert_allclose(
        heights, [math.log10(scipy.linalg.svdvals(A - z * I)[-1]) for z in points], atol=0.02
    )


@pytest.mark.parametrize(
    ("A", "M"), [([[0]], None), (np.eye(3), None), (jordan_block(60), None), (np.eye(2), np.diag([1, 0]))]
)
def test_exact_and_degenerate_problems_have_a_window(ax, A, M):
    plot.pseudospectrum(pseudoeig(A, 0.001, M=M), ax)
    assert 0 < ax.get_xlim()[1] < 2
    assert len(line(ax, "Ritz values")) >= 1


def test_convergence_shows_the_residuals_of_the_history(structure, ax):
    plot.convergence(structure, ax)
    drawn = np.concatenate([artist.get_ydata() for artist in ax.lines[:-1]])
    recorded = [r.residual for r in structure.result.history if r.stage in ("subspace", "newton")]
    np.testing.assert_allclose(drawn, recorded, rtol=0, atol=1e-18)


def test_candidates_stand_on_their_side_of_the_accuracy(structure, ax):
    plot.candidates(structure, ax)
    labels = [label.get_text() for label in ax.get_xticklabels()]
    place, misfit = line(ax, "fits")[-1]
    assert labels[int(place)] == "3×3"
    assert misfit <= line(ax, "data's accuracy")[0, 1]


def test_blocks_has_a_box_for_each_chain_vector_and_marks_the_support(structure, ax):
    plot.blocks(structure, ax)
    rows = [round(box.get_center()[1]) for box in ax.patches]
    assert np.bincount(rows).tolist() == [4, 3, 3]
    assert sum(box.get_alpha() == 1 for box in ax.patches) == 9


def test_hundreds_of_blocks_share_rows(structure, ax):
    plot.blocks(dataclasses.replace(structure, segre=(5, 5) + (3,) * 400), ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["2 of size 5", "400 of size 3"]


def test_a_survey_is_mapped_with_its_supports(ax):
    A = scipy.linalg.block_diag(jordan_block(2), [[3, 1], [-1, 3]])
    plot.eigenvalues([pseudoeig(A, sigma) for sigma in (0.1, 3 + 0.9j, 3 - 0.9j)], ax)
    np.testing.assert_allclose(line(ax, "defective"), [[0, 0]], atol=1e-12)
    np.testing.assert_allclose(np.sort(line(ax, "simple"), axis=0), [[3, -1], [3, 1]], atol=1e-12)
    assert [text.get_text() for text in ax.texts] == ["1×2", "1×1", "1×1"]


@pytest.mark.parametrize("draw", PICTURES[:3])
def test_a_failure_with_nothing_to_show_says_so(structure, ax, draw):
    failed = dataclasses.replace(
        structure.result, status=Status.NOT_CONVERGED, history=(), candidates=(), _portrait=None
    )
    assert "no" in draw(failed, ax).texts[0].get_text().lower()


def test_wrong_arguments_are_named(structure, ax):
    with pytest.raises(TypeError, match="not list"):
        plot.pseudospectrum([structure.result], ax)
    with pytest.raises(TypeError, match="list that pseudoeigs returns"):
        plot.eigenvalues(structure.result, ax)
    with pytest.raises(TypeError, match="not Figure"):
        plot.blocks(structure, ax.figure)
