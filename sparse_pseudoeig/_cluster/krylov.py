"""Stage 2 with a factorization: the block Krylov space of D·M from the near-null vectors V.

It is the space of shift-and-invert Arnoldi, but built with the deflated inverse D, so that it stays
accurate however near the shift is to a defective eigenvalue.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._inverses import DeflatedInverse, TooWide
from .._monitor import Failure, Monitor
from .._pencil import Pencil
from .._result import Array
from .._space import times
from .projection import Basis, Projection
from .search import Search
from .spectrum import Cluster, Spectrum, singular_values

# The block must be wider than the geometric multiplicity. Where solves are dear, start at the least.
_DEAR_ORDER = 50_000
# From this width on, a deep Krylov space costs more than a new factorization beside the eigenvalue.
_WIDE_BLOCK = 16
# Such a shift is this share of the gap away, so that each step gains three digits.
_SHIFT_OFFSET = 1e-3
# Steps a cluster, and basis vectors a cluster, after which the shift moves to the best Ritz value.
_DEPTH, _DIMENSION = 30, 160
_MOVES = 5
# The next Ritz value is known to be another eigenvalue once the ridge before it is this many times
# its residual, or once the clusters have been converged and unchanged for so many steps.
_RESOLVED, _PATIENCE = 2.0, 6
# Clusters are looked at in full once the nearest Ritz value is within this factor of the tolerance.
_NEARLY = 1e5


class Krylov(Search):
    """Widens its block, and moves its shift, as the cluster demands."""

    inverse: DeflatedInverse

    def __init__(
        self,
        pencil: Pencil,
        inverse: DeflatedInverse,
        target: complex,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> None:
        super().__init__(pencil, inverse, target, rng, monitor)
        self._estimate, self._gap = target, 0.0
        self._restart(2 if pencil.space.n > _DEAR_ORDER else 4)

    def _restart(self, width: int, offset: float = 0.0) -> None:
        """Start from a block in which not every vector is null, given the shift's distance."""
        pencil, inverse = self.pencil, self.inverse
        self.projection = Projection(pencil)
        while True:
            inverse.deflate(min(width, inverse.limit + 8, pencil.space.n))
            self._width = inverse.V.shape[1]
            reach = 3 * offset * pencil.space.norms(pencil.M.apply(inverse.V)).max() if offset else 0.0
            nullity = np.count_nonzero(
                inverse.growth * (pencil.accuracy.tolerance(inverse.shift) + reach) >= 1
            )
            if nullity > inverse.limit:
                raise TooWide(inverse.limit, inverse.shift)
            if nullity < len(inverse.growth) or width > inverse.limit:
                break
            width = 2 * max(width, self._width)
        # A real subspace takes real and imaginary parts, so complex Krylov vectors need a basis of their own.
        mixed = pencil.real and not inverse.operator.real
        self._krylov = Basis(pencil.space, complex) if mixed else None
        self._depth, self._correcting = 0, False
        self._append(inverse.V)

    def _append(self, block: Array) -> None:
        if self._krylov is None:
            self._block = self.projection.append(block)
        else:
            self._block = self._krylov.append(block)[0]
            self.projection.append(self._block)
        self.spectrum = Spectrum(self.projection.A, self.projection.M, self.inverse.shift, self._width)

    def _move(self, offset: float) -> None:
        self.inverse.move(self._estimate + offset)

    def holds(self, multiplicity: int) -> bool:
        return multiplicity < self._width or self._width >= self.pencil.space.n

    def widen(self, multiplicity: int) -> bool:
        if self.holds(multiplicity):
            return False
        if self._width > self.inverse.limit:
            raise TooWide(self.inverse.limit, self._estimate)
        width, offset = max(2 * self._width, multiplicity + 1), 0.0
        if width >= _WIDE_BLOCK and np.isfinite(self._gap):
            offset = _SHIFT_OFFSET * self._gap
            if abs(self.inverse.shift - self._estimate) > 2 * offset:
                self._move(offset)
        self._restart(width, offset)
        return True

    def recenter(self, eigenvalue: complex) -> bool:
        self.target = self._estimate = eigenvalue
        self._move(0.0)
        self._restart(self._width)
        self.converge()
        return True

    def _converge(self, count: int) -> list[Cluster]:
        moves = 0
        while True:
            clusters = self._iterate(count)
            if clusters is None:
                self._check_regular()
                moves += 1
                if moves > _MOVES or count > 1:
                    raise Failure(
                        f"no isolated eigenvalue stands out near sigma (the best guess is {self._estimate:.6g}); "
                        "give a closer sigma. If it is close, then at the data's accuracy the eigenvalues there "
                        "cannot be told apart, as in a strongly non-normal matrix or with too large a data_rtol",
                        self._estimate,
                    )
                if moves >= _MOVES - 1:  # No eigenvalue is clearly nearest: settle for one that is near.
                    self.target = self._estimate
                self._move(_SHIFT_OFFSET * self._gap if np.isfinite(self._gap) else 0.0)
                self._restart(self._width)
            elif clusters:
                if finite := self._finite(clusters):
                    return finite
                raise Failure("no finite eigenvalue was found; check M")

    def _iterate(self, count: int) -> list[Cluster] | None:
        """Deepen the space. Gives the clusters; none after a restart; None if they do not converge."""
        accuracy = self.pencil.accuracy
        previous_sizes: list[int] = []
        residuals, steady = [np.inf, np.inf], 0
        while self._depth < _DEPTH * count and self.projection.Q.shape[1] < max(
            _DIMENSION * count, 8 * self._width
        ):
            if self._depth == 0 or len(residuals) > 2:
                self._append(
                    self.inverse.apply(self._block if self._correcting else self.pencil.M.apply(self._block))
                )
                self._depth += 1
            spectrum = self.spectrum
            if not len(order := spectrum.nearest(self.target)):
                self._nearest(count)
            self._estimate = complex(spectrum.values[order[0]])
            tolerance, residual = accuracy.tolerance(self._estimate), spectrum.floor(self._estimate)
            exhausted = not self._block.shape[1]
            if residual > _NEARLY * tolerance and len(order) > 24 and not exhausted:
                residuals.append(residual)
                self._monitor.record("subspace", self._estimate, residual / accuracy.norm(self._estimate))
                continue

            clusters = self._nearest(count)
            self._estimate, self._gap = clusters[0].mean, clusters[0].gap
            if residual <= tolerance:
                self._check_regular()
                if self.widen(max(self._nullity(cluster) for cluster in clusters)):
                    return []
            members = np.concatenate([cluster.members for cluster in clusters])
            R = spectrum.residual(spectrum.schur_vectors(members))
            floor, residual = residual, float(la.norm(R, 2))
            self._monitor.record("subspace", self._estimate, residual / accuracy.norm(self._estimate))

            stalled = residual > 0.5 * residuals[-2] or exhausted
            converged = residual <= self.goal(self._estimate) or (stalled and residual <= tolerance / 2)
            # A chain grows by one vector a step, and each part of it is invariant: wait for a step without.
            complete = exhausted or [cluster.size for cluster in clusters] == previous_sizes
            steady = steady + 1 if converged and complete and (exhausted or len(clusters) == count) else 0
            if steady and (exhausted or steady > _PATIENCE or self._resolved(clusters, members)):
                return clusters
            previous_sizes = [cluster.size for cluster in clusters]
            if floor > tolerance:
                loose = spectrum.clusters(self.target, count, lambda _: 3 * floor)  # noqa: B023
                previous_sizes = [cluster.size for cluster in loose]
            residuals.append(residual)

            # Rounding in the factors bounds what the recurrence can reach. Corrections by the true residual
            # have no such bound.
            stuck = stalled and (exhausted or residual < _NEARLY * accuracy.rounding(self._estimate))
            if not converged and (self._correcting or (stuck and residual > 0.9 * residuals[-4:][0])):
                self._correcting = True
                self._block = times(self.projection.Z, la.svd(R, full_matrices=False)[0][:, : self._width])
            elif self._correcting:
                self._block = self.pencil.M.apply(self._block)
        return None

    def _nullity(self, cluster: Cluster) -> int:
        """A bound on the number of eigenvectors that the subspace shows at any point of the cluster."""
        spectrum = self.spectrum
        reach = 2 * cluster.radius * la.norm(spectrum.M @ spectrum.schur_vectors(cluster.members), 2)
        values = singular_values(spectrum.A - cluster.mean * spectrum.M)
        return min(cluster.size, int(np.sum(values <= self.pencil.accuracy.tolerance(cluster.mean) + reach)))

    def _resolved(self, clusters: list[Cluster], members: Array) -> bool:
        """Whether the Ritz value next to each cluster is on its way to another eigenvalue."""
        spectrum = self.spectrum
        for cluster in clusters:
            others = [j for j in spectrum.nearest(cluster.mean) if j not in members]
            if not others:
                return False
            value = spectrum.values[others[0]]
            if spectrum.barrier(cluster.mean, value) < _RESOLVED * spectrum.floor(value):
                return False
        return True
