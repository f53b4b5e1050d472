"""Systems with several unknowns a node: which unknowns belong together, read from the pattern."""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._result import Array

_MOST_UNKNOWNS = 12
# Nodes that are looked at.
_SAMPLE = 300
# In a system each unknown is coupled to itself at nearly all neighbouring nodes. Where rows of a scalar
# problem are grouped by mistake, that share is at most 7/9, on a grid with 9 or 27 points to the stencil.
_OWN_SHARE = 0.85
# Larger nodes must hold this many times more couplings, or they are just several nodes side by side.
_MORE_COUPLED = 1.1


class Nodes(NamedTuple):
    """``size`` unknowns a node, numbered field by field if ``stacked``, and else node by node."""

    size: int
    stacked: bool

    def members(self, n: int) -> Array:
        """The unknowns, in one row for each node."""
        return np.arange(n).reshape(self.size, -1).T if self.stacked else np.arange(n).reshape(-1, self.size)


def _inner_couplings(K: sp.csr_array, size: int, stacked: bool) -> float:
    """The couplings of a row inside its node, or 0 if the nodes are not those of a system."""
    count = K.shape[0] // size
    nodes = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
    kinds = np.arange(size)
    rows = nodes[:, None] + count * kinds if stacked else size * nodes[:, None] + kinds
    entries = K[rows.ravel()].tocoo()
    node, kind = np.divmod(entries.row.astype(np.int64), size)
    other, other_kind = np.divmod(entries.col, count)[::-1] if stacked else np.divmod(entries.col, size)
    apart = other != nodes[node]
    pairs = len(np.unique(node[apart] * count + other[apart]))
    if not pairs or np.count_nonzero(apart & (kind == other_kind)) < _OWN_SHARE * size * pairs:
        return 0.0
    return np.count_nonzero(~apart & (kind != other_kind)) / rows.size


def find_nodes(K: Any) -> Nodes:
    """Any numbering but the two that `Nodes` knows counts as scalar. Only a few rows of K are asked for."""
    nodes, best = Nodes(1, False), 0.0
    for layout in product(range(2, _MOST_UNKNOWNS + 1), (False, True)):
        if K.shape[0] % layout[0] == 0 and (couplings := _inner_couplings(K, *layout)) > _MORE_COUPLED * best:
            nodes, best = Nodes(*layout), couplings
    return nodes


def places(order: Array, dtype: Any) -> Array:
    """The inverse of a permutation."""
    inverse = np.empty(len(order), dtype)
    inverse[order] = np.arange(len(order), dtype=dtype)
    return inverse


def permuted(K: sp.csr_array, order: Array) -> sp.csr_array:
    """K[order][:, order], with each row's entries left in their old sequence."""
    K = K[order]
    return sp.csr_array((K.data, places(order, K.indices.dtype)[K.indices], K.indptr), shape=K.shape)


def node_matrix(K: sp.csr_array, nodes: Nodes) -> sp.csr_array:
    """The real scalar operator on the nodes: the sum of each unknown's coupling with its own kind."""
    if np.iscomplexobj(K.data):
        K = sp.csr_array((K.data.real.copy(), K.indices, K.indptr), shape=K.shape)
    if nodes.size == 1:
        return K
    return sum(K[kind][:, kind] for kind in nodes.members(K.shape[0]).T)


def diagonal_blocks(K: sp.csr_array, size: int) -> Array:
    """The coupling inside each node, as an array of small matrices."""
    blocks = np.empty((K.shape[0] // size, size, size), K.dtype)
    for offset in range(1 - size, size):
        diagonal = K.diagonal(offset)
        for j in range(size - abs(offset)):
            blocks[:, j + max(0, -offset), j + max(0, offset)] = diagonal[j::size]
    return blocks
