"""Jordan block sizes in exact rational arithmetic, as a reference for small real pencils."""

from fractions import Fraction

import numpy as np


def rational(matrix):
    """The stored entries of a sparse matrix as an array of fractions."""
    return np.vectorize(Fraction, otypes=[object])(matrix.toarray().astype(float))


def exact_segre(K, M=None):
    """The block sizes at 0 of the regular pencil K − λM, largest first, for arrays of fractions.

    The vectors in chains of length up to j + 1 are the x with K x = M y, for y in chains up to j.
    """
    n = len(K)
    M = np.eye(n, dtype=int).astype(object) if M is None else M
    chains, weyr = np.zeros((n, 0), dtype=object), []
    while True:
        longer = _null_space(np.hstack([K, M @ chains]))[:n]
        if longer.shape[1] == chains.shape[1]:
            return tuple(sum(count > block for count in weyr) for block in range(max(weyr, default=0)))
        weyr.append(longer.shape[1] - chains.shape[1])
        chains = longer


def _null_space(matrix):
    reduced, pivots = matrix * Fraction(1), []
    for column in range(matrix.shape[1]):
        top = len(pivots)
        rows = top + np.flatnonzero(reduced[top:, column])
        if rows.size:
            reduced[[top, rows[0]]] = reduced[[rows[0], top]]
            reduced[top] /= reduced[top, column]
            for row in set(np.flatnonzero(reduced[:, column])) - {top}:
                reduced[row] -= reduced[row, column] * reduced[top]
            pivots.append(column)
    free = [column for column in range(matrix.shape[1]) if column not in pivots]
    basis = np.eye(matrix.shape[1], dtype=int).astype(object)[:, free]
    basis[pivots] = -reduced[: len(pivots), free]
    return basis
