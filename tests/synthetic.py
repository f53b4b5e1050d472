"""Matrices built around a chosen Jordan structure, and disguises that keep a problem's answer."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp


class Case(NamedTuple):
    A: np.ndarray
    eigenvalue: complex
    segre: tuple
    sigma: complex

    @property
    def support(self):
        return len(self.segre), self.segre[-1]


def jordan_matrix(eigenvalue, segre):
    return la.block_diag(*(eigenvalue * np.eye(size) + np.eye(size, k=1) for size in segre))


def gaussian(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def similarity(rng, n, condition, is_complex=False):
    U, V = (la.qr(gaussian(rng, (n, n), is_complex))[0] for _ in range(2))
    return (U * np.geomspace(1, condition, n)) @ V


def random_structure(seed, noise=0.0):
    """1 to 4 blocks of sizes 1 to 5 among other eigenvalues, under a similarity of condition 30."""
    rng = np.random.default_rng(seed)
    is_complex = seed % 3 == 0
    segre = tuple(sorted((int(size) for size in rng.integers(1, 6, rng.integers(1, 5))), reverse=True))
    eigenvalue = gaussian(rng, (), is_complex)
    count = rng.integers(2, 16)
    directions = np.exp(2j * np.pi * rng.random(count)) if is_complex else rng.choice([-1, 1], count)
    J = la.block_diag(
        jordan_matrix(eigenvalue, segre), np.diag(eigenvalue + directions * rng.uniform(0.5, 3, count))
    )
    T = similarity(rng, len(J), 30, is_complex)
    A = T @ J @ la.inv(T)
    E = gaussian(rng, A.shape, is_complex)
    A = A + noise * la.norm(A, 2) / la.norm(E, 2) * E
    return Case(A, eigenvalue, segre, eigenvalue + rng.uniform(-0.15, 0.15))


def embedded(block, n, seed=0, distance=1.0, centre=0.0):
    """A sparse matrix with the block's eigenvalues, and others from ``distance`` above ``centre`` on."""
    rng = np.random.default_rng(seed)
    size = block.shape[0]
    rest = sp.diags_array(
        [centre + distance * (1 + 0.25 * np.arange(n - size)), np.full(n - size - 1, 0.125)], offsets=[0, 1]
    )
    coupling = sp.random_array((size, n - size), density=min(1, 2 / (n - size)), rng=rng)
    return shuffled(sp.block_array([[sp.csr_array(block), coupling], [None, rest]]), None, seed)[0]


def shuffled(A, M, seed=0):
    order = np.random.default_rng(seed).permutation(A.shape[0])
    return tuple(None if B is None else sp.csr_array(B)[order][:, order] for B in (A, M))


def penalized(A, M, seed=0, penalty=1e30):
    """The pencil with boundary unknowns added: coupled to the others, and held at zero by a penalty."""
    n, count = A.shape[0], max(2, A.shape[0] // 20)
    beside = sp.eye_array(n, format="csc")[:, np.random.default_rng(seed).choice(n, count, replace=False)]
    column, row = (sp.diags_array(abs(A).max(axis=axis).toarray() / -4) @ beside for axis in (1, 0))
    held = sp.block_array([[A, column], [row.T, penalty * sp.eye_array(count)]], format="csr")
    if M is None:
        return held, None
    return held, sp.block_diag([M, M.diagonal().mean() * sp.eye_array(count)], format="csr")


def rounded(A, digits):
    return np.array([[float(f"{x:.{digits - 1}e}") for x in row] for row in A])
