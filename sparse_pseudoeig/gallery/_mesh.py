"""Linear finite elements on an irregular triangulation of the unit square."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, get_index_dtype

from .._result import Array

# How far a node moves along each axis, in grid spacings. From 0.25 on, a triangle could collapse.
JITTER = 0.2


class Mesh(NamedTuple):
    """The coordinates of the nodes (2 × nodes), and each triangle's nodes counterclockwise (cells × 3)."""

    points: Array
    triangles: Array


def irregular_mesh(N: int, rng: int | np.random.Generator) -> Mesh:
    """N × N nodes moved at random, with each cell cut along a random diagonal.

    No two triangles are alike, and an inner node has four to eight neighbors.
    """
    generator = np.random.default_rng(rng)
    shifts = generator.uniform(-JITTER, JITTER, (2, N, N))
    shifts[0, [0, -1], :] = shifts[1, :, [0, -1]] = 0.0  # Nodes on the boundary slide along it.
    points = (np.indices((N, N)) + shifts).reshape(2, -1) / (N - 1)

    nodes = np.arange(N * N, dtype=get_index_dtype(maxval=6 * N * N)).reshape(N, N)
    cells = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1).reshape(-1, 4)
    turned = generator.random(len(cells)) < 0.5
    cells[turned] = np.roll(cells[turned], 1, axis=1)
    return Mesh(points, cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def element_matrices(mesh: Mesh) -> tuple[csr_array, csr_array, csr_array]:
    """Dx, Dy and the mass matrix ∫φᵢφⱼ, where DxᵀDy = ∫∂ₓφᵢ ∂ᵧφⱼ and likewise for the other pairs.

    The gradient of a hat function is constant on a triangle: Dx and Dy hold it, times √area.
    """
    x, y = mesh.points[:, mesh.triangles]
    following, preceding = [1, 2, 0], [2, 0, 1]
    normal_x, normal_y = y[:, following] - y[:, preceding], x[:, preceding] - x[:, following]
    area = (normal_x[:, 0] * normal_y[:, 1] - normal_x[:, 1] * normal_y[:, 0]) / 2
    root = np.sqrt(area)[:, None]

    def by_triangle(values: Array) -> csr_array:
        starts = np.arange(0, values.size + 1, 3, dtype=mesh.triangles.dtype)
        shape = (len(values), mesh.points.shape[1])
        return csr_array((values.ravel(), mesh.triangles.flatten(), starts), shape=shape)

    # On a triangle, ∫φᵢφⱼ is area/12, and twice that for i = j.
    corners = by_triangle(np.repeat(root, 3, axis=1))
    overlap = inner_products(corners, corners)
    mass = (overlap + diags_array(overlap.diagonal())) / 12
    return by_triangle(normal_x / (2 * root)), by_triangle(normal_y / (2 * root)), mass


def inner_products(left: csr_array, right: csr_array) -> csr_array:
    """leftᵀ·right, with sorted indices, which makes later sums of such matrices quick."""
    product = left.T.tocsr() @ right
    product.sort_indices()
    return product
