"""Algebraic multigrid for A − anchor·M, with pyamg's Ruge–Stüben coarsening.

A system is coarsened node by node, with one interpolation for all its unknowns. The eigenvalues of the
coarsest grid tell where the spectrum really ends, and how many eigenvalues lie between there and sigma.
Nothing here draws from NumPy's global generator.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from pyamg.classical.interpolate import classical_interpolation
from pyamg.classical.split import RS
from pyamg.strength import classical_strength_of_connection

from .._monitor import Monitor
from .._pencil import Pencil
from .._result import Array
from .anchor import Anchor, find_anchor, unsuited
from .cycle import Cycle, coarsened
from .nodes import Nodes, find_nodes, node_matrix
from .protocol import Inverse, Kind, rescaled

# Coarsening ends at this order, where all eigenvalues cost a hundredth of a second, or at this many nodes.
_COARSEST_ORDER, _COARSEST_NODES = 200, 50
# Where coarsening stalls, a dense inverse takes over up to this order.
_DENSE_ORDER = 1000
# Coarsening has stalled when a grid keeps this share of the points.
_STALLED = 0.9
# A coupling is strong from this share of the row's strongest on: the classical value.
_STRENGTH = 0.25
# The anchor should lie this far outside the spectrum, in units of the spread of the lowest few modes.
# Nearer, the cycle sees only the lowest mode; further, it cannot tell the modes apart.
_NEAREST, _BEST, _FURTHEST = 0.01, 0.3, 1.5
_MOVES = 3
# Cycles of the test for convergence.
_TEST_CYCLES = 4


class Demands(NamedTuple):
    """The worst factor by which a cycle may shrink the error, and the most eigenvalues up to sigma."""

    rate: float
    eigenvalues: int


USABLE = Demands(0.9, 40)
"""Beyond this the subspace is not found in a reasonable time."""
FASTER_THAN_LU = Demands(0.45, 6)
"""Beyond this a factorization that fits is the quicker way."""


def _interpolations(K: sp.csr_array, size: int) -> list[sp.csr_array]:
    """From each grid to the next finer one, finest first."""
    scalar, interpolations = node_matrix(K, size), []
    while scalar.shape[0] > max(_COARSEST_NODES, _COARSEST_ORDER // size):
        strong = classical_strength_of_connection(scalar, theta=_STRENGTH, norm="min")
        coarse = RS(strong, second_pass=True)
        if not 0 < coarse.mean() < _STALLED:
            break
        P = sp.csr_array(classical_interpolation(scalar, strong, coarse))
        if not np.isfinite(P.data).all():
            break
        scalar = coarsened(scalar, P)
        scalar.sort_indices()
        interpolations.append(P if size == 1 else sp.kron(P, sp.eye_array(size), format="csr"))
    if scalar.shape[0] * size > _DENSE_ORDER:
        raise unsuited("its couplings are not like those of diffusion, so it has no coarse grids")
    return interpolations


class _Hierarchy:
    """The cycle at one anchor, with the eigenvalues of its coarsest grid."""

    def __init__(self, pencil: Pencil, anchor: Anchor, nodes: Nodes | None = None) -> None:
        self._users, self.anchor = pencil.scaling or pencil, anchor
        self._space, M = pencil.space, self._users.M.tocsr()
        K = self._users.A.tocsr() - anchor.shift * M
        self.nodes = size, order = nodes or find_nodes(K)
        if order is not None:
            K, M = K[order][:, order], M[order][:, order]
            K.sort_indices()
        if not K.diagonal().all():
            raise unsuited("its diagonal has zeros")
        # Either sign of M is as good, but pyamg needs a positive diagonal.
        turn = np.conj(np.sign(np.sign(K.diagonal()).sum())) or 1.0
        interpolations = _interpolations(K if turn == 1 else turn * K, size)
        try:
            self.cycle = Cycle(K, interpolations, size, order)
        except np.linalg.LinAlgError:
            raise unsuited("a coarse grid is singular") from None
        for P in interpolations:
            M = coarsened(M, P)
        inverted = self.cycle.coarsest_inverse @ M.toarray()
        if not np.isfinite(inverted).all():
            raise unsuited("a coarse grid is singular")
        inverted = la.eigvals(inverted)
        self.values: Array = np.sort(1 / inverted[inverted != 0] / anchor.direction)
        """The coarse eigenvalues, measured from the anchor into the spectrum."""

    def better_anchor(self, sigma: complex) -> Anchor | None:
        """Another anchor, if the coarse eigenvalues show that this one is badly placed."""
        shift, direction = self.anchor
        lowest = self.values[: max(6, 3 * self.nodes.size) + 1]
        if len(lowest) < 2:
            return None
        spread = float(np.abs(lowest - lowest[0]).max())
        # A coarse grid may overlook a localized mode, which sigma may not.
        end = min(lowest[0].real, ((sigma - shift) / direction).real)
        across = 0.0 if self.cycle.real else float(np.median(lowest.imag))
        if _NEAREST * spread <= end and abs(complex(end, across)) <= _FURTHEST * spread:
            return None
        shift += direction * complex(end - _BEST * spread, across)
        return Anchor(shift if shift.imag else shift.real, direction)

    def count_up_to(self, sigma: complex) -> int:
        """The coarse eigenvalues between the anchor and sigma; all, if sigma is beyond what they resolve."""
        count = int(np.sum(np.abs(self.values) <= abs(sigma - self.anchor.shift)))
        return count if count < len(self.values) else self._space.n

    def rate(self) -> float:
        """The factor by which the last of a few cycles shrinks a random error."""
        space, A, M = self._space, self._users.A, self._users.M
        error, rate = space.random(np.random.default_rng(0), 1), 1.0
        error /= space.norm(error)
        for _ in range(_TEST_CYCLES):
            error = error - self.cycle.apply(A.apply(error) - self.anchor.shift * M.apply(error))
            rate = space.norm(error)
            if not np.isfinite(rate):
                return np.inf
            if rate < np.sqrt(np.finfo(float).eps):  # The cycle is exact, and what remains is rounding.
                break
            error /= rate
        return rate


def multigrid(pencil: Pencil, sigma: complex, monitor: Monitor, demands: Demands = USABLE) -> Inverse:
    """One V-cycle at the end of the spectrum. Raises `Failure` if it does not meet the demands."""
    with np.errstate(all="ignore"):
        hierarchy = _Hierarchy(pencil, find_anchor(pencil, sigma))
        for _ in range(_MOVES):
            anchor, nodes = hierarchy.better_anchor(sigma), hierarchy.nodes
            if anchor is None:
                break
            del hierarchy
            hierarchy = _Hierarchy(pencil, anchor, nodes)
        rate = hierarchy.rate()
    shift = hierarchy.anchor.shift
    monitor.record("inverse", shift, rate)
    if not rate <= demands.rate:
        raise unsuited(f"a cycle multiplies the error by {rate:.2g}")
    if hierarchy.count_up_to(sigma) > demands.eigenvalues:
        raise unsuited(
            f"more than {demands.eigenvalues} eigenvalues lie between sigma and the end of the spectrum, "
            f"which is near {shift:.3g}"
        )
    return Inverse("amg", Kind.MULTIGRID, shift, rescaled(hierarchy.cycle, pencil))
