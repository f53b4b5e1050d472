"""Dense algebra that checks a result without the library's own code."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

EPS = np.finfo(float).eps


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def mass_times(M, X):
    return X if M is None else M @ X


def dense_jacobian(A, M, eigenvalue, X, S, C):
    """The Jacobian from Kronecker products, with vec by columns."""
    A, (n, k) = dense(A), X.shape
    M = np.eye(n) if M is None else dense(M)
    top = np.kron(np.eye(k), A) - np.kron((eigenvalue * np.eye(k) + S).T, M)
    bottom = np.kron(np.eye(k), C.conj().T)
    return np.block([[-(M @ X).reshape(-1, 1, order="F"), top], [np.zeros((len(bottom), 1)), bottom]])


def assert_solved(result, problem, error=1e-13):
    assert result.converged
    assert result.support == problem.support
    assert problem.error(result.eigenvalue) <= error


def assert_chains(structure, A, M=None, independence=1e-10):
    """The chains meet their equations to the stated backward error, and are independent."""
    z = structure.eigenvalue
    assert tuple(chain.shape[1] for chain in structure.chains) == structure.segre
    assert structure.weyr == tuple(
        sum(size > j for size in structure.segre) for j in range(structure.segre[0])
    )
    for chain in structure.chains:
        image = mass_times(M, chain)
        residual = A @ chain - z * image
        residual[:, 1:] -= image[:, :-1]
        # This check's own products round too.
        sizes = abs(A) @ np.abs(chain) + (1 + abs(z)) * mass_times(M if M is None else abs(M), np.abs(chain))
        assert la.norm(residual) <= structure.backward_error + 2 * EPS * la.norm(sizes)
    vectors = np.hstack(structure.chains)
    assert la.svdvals(vectors / la.norm(vectors, axis=0))[-1] > independence
