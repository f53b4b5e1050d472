"""The size of the LU factors of a sparse pattern, before they are computed: a quick estimate, and a count."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, depth_first_order, minimum_spanning_tree

from .._result import Array

# A row with this many times √n entries is dense, as in the AMD and COLAMD orderings.
_DENSE_DEGREE = 10
# The dissection ends at parts of this order.
_LEAF = 8
# Pieces of a disconnected part that are looked at in the search for a large one.
_PIECES = 3


class Fill(NamedTuple):
    """The entries of L and U together, and the multiplications that compute them."""

    entries: float
    work: float


def graph_of(K: sp.csr_array) -> sp.csr_array:
    """The pattern of K + Kᵀ, without its diagonal."""
    rows = np.repeat(np.arange(K.shape[0], dtype=K.indices.dtype), np.diff(K.indptr))
    pattern = sp.csr_array((K.indices != rows, K.indices, K.indptr), shape=K.shape)
    return pattern + pattern.T  # The sum drops the entries that are false.


def dense_rows(graph: sp.csr_array) -> Array:
    """True for the rows that are coupled to a large share of all others."""
    return np.diff(graph.indptr) > _DENSE_DEGREE * np.sqrt(graph.shape[0])


def _weighted(graph: sp.csr_array) -> sp.csr_array:
    """The graph as SciPy's searches take it without a copy of their own."""
    return sp.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr), shape=graph.shape)


def _halve(graph: sp.csr_array) -> tuple[Array, int, int]:
    """The vertices of a connected piece in breadth-first order, and the ends of its middle level."""
    starts = np.random.default_rng(0).integers(graph.shape[0], size=_PIECES)
    order = np.zeros(0, int)
    for start in starts:
        order = max(order, breadth_first_order(graph, start, return_predecessors=False), key=len)
        if _PIECES * len(order) > graph.shape[0]:
            break
    order = breadth_first_order(graph, order[-1], return_predecessors=False)
    half = len(order) // 2
    # The vertices after the first half that touch it come next in this order, and separate it from the rest.
    touched = np.zeros(graph.shape[0], bool)
    touched[graph[order[:half]].indices] = True
    return order, half, half + int(np.count_nonzero(touched[order[half:]]))


def estimate_fill(graph: sp.csr_array) -> Fill:
    """Nested dissection by breadth-first levels, along one branch that stands for all.

    On meshes it is within a factor of about two. On trees and networks it can be far too large.
    """
    n, dense = graph.shape[0], dense_rows(graph)
    entries, work = n + 2.0 * n * dense.sum(), 0.0
    part, copies = np.flatnonzero(~dense), 1.0
    inner = _weighted(graph[part][:, part] if dense.any() else graph)
    turn = 0
    while len(part):
        order, start, end = _halve(inner) if len(part) > _LEAF else (np.arange(len(part)), 0, len(part))
        copies *= len(part) / len(order)
        outside = np.zeros(n, bool)
        if len(order) < n:
            outside[graph[part[order]].indices] = True
            outside[part] = outside[dense] = False
        size, border = float(end - start), float(np.count_nonzero(outside))
        entries += copies * size * (size - 1 + 2 * border)
        work += copies * ((size + border) ** 3 - border**3) / 3
        turn += 1  # Take the sides in turn, so that the branch does not end in a corner.
        rest = np.sort(order[end:] if turn % 2 and end < len(order) else order[:start])
        copies *= (len(order) - size) / max(1, len(rest))
        part, inner = part[rest], inner[rest][:, rest]
    return Fill(entries, work)


def _elimination_tree(lower: sp.coo_array) -> Array:
    """The parent of each column, with n above the roots. A tree of the earliest edges has the same."""
    n = lower.shape[0]
    edges = minimum_spanning_tree(
        sp.csr_array((lower.row + 1.0, (lower.row, lower.col)), shape=(n, n))
    ).tocoo()
    late, early = np.maximum(edges.row, edges.col), np.minimum(edges.row, edges.col)
    by_row = np.argsort(late, kind="stable")
    parent, ancestor = [n] * n, list(range(n))
    for i, j in zip(late[by_row].tolist(), early[by_row].tolist(), strict=True):
        while ancestor[j] != j:
            ancestor[j], j = i, ancestor[j]
        parent[j] = ancestor[j] = i
    return np.array(parent)


def count_fill(graph: sp.csr_array) -> int:
    """The entries of L and U when the vertices are eliminated in their order, with pivots on the diagonal.

    Row i of L is the union of the paths in the elimination tree from that row's entries up to i. In
    depth-first order each path adds the part below its meeting point with the one before.
    """
    n, lower = graph.shape[0], sp.tril(graph, -1, format="coo")
    parent = _elimination_tree(lower)
    depth = [0] * (n + 1)
    for j, above in zip(range(n - 1, -1, -1), parent[::-1].tolist(), strict=True):
        depth[j] = depth[above] + 1
    tree = sp.csr_array((np.ones(n), (parent, np.arange(n))), shape=(n + 1, n + 1))
    visits = depth_first_order(tree, n, return_predecessors=False)
    place, lowest = np.argsort(visits), np.array(depth, np.int32)[visits]

    rows, columns = np.append(lower.row, np.arange(n)), place[np.append(lower.col, np.arange(n))]
    paths = sp.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(n, n + 1))
    paths.sort_indices()
    later = np.ones(paths.nnz, bool)
    later[paths.indptr[:-1]] = False
    last, first = paths.indices[later], paths.indices[np.roll(later, -1)] + 1
    # The meeting point is one above the least depth between the two visits: found by doubling windows.
    total, window = int(lowest[last].sum(dtype=np.int64)) + len(last), 1
    while len(last):
        short = last - first + 1 < 2 * window
        total -= int(np.minimum(lowest[first[short]], lowest[last[short] - window + 1]).sum(dtype=np.int64))
        first, last = first[~short], last[~short]
        lowest, window = np.minimum(lowest[:-window], lowest[window:]), 2 * window
    return n + 2 * total
