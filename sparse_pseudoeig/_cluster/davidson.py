"""Stage 2 with an approximate inverse: block Davidson on the partial Schur form.

The block holds the cluster and one guard vector beyond it. The guard is what shows that the cluster
is complete: a missing eigenvector or chain vector would draw it in.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._inverses import Inverse, Kind
from .._monitor import Failure, Monitor
from .._pencil import Pencil
from .._result import Array
from .._space import adjoint, real_parts, times
from .projection import Basis, Projection
from .search import Search
from .spectrum import Cluster, Spectrum

_MAX_WIDTH = 48
# The guard is on its way to another eigenvalue when its residual is this share of the ridge before it.
_GUARD_SHARE = 0.02
# Iterations between looks at the progress, and the least gain over them that does not widen the block.
_WINDOW, _GAIN = 10, 0.1
_ITERATIONS = {Kind.MULTIGRID: 200, Kind.ROUGH: 3000}


class Galerkin:
    """The square pencil QᴴAQ, QᴴMQ: half the cost of a `Projection`, and enough at the end of a spectrum."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._basis = Basis(pencil.space, float if pencil.real else complex)
        self.A = self.M = np.zeros((0, 0))

    @property
    def Q(self) -> Array:
        """The basis of the subspace."""
        return self._basis.vectors

    def append(self, block: Array) -> Array:
        """Add what is new in the block to the subspace, and give those columns of Q."""
        pencil, old = self._pencil, self._basis.size
        new = self._basis.append(real_parts(block) if pencil.real else block.astype(complex, copy=False))[0]

        def grown(small: Array, image: Array, coimage: Array) -> Array:
            rows = adjoint(pencil.space.inner(self.Q[:, :old], coimage))
            return np.hstack([np.vstack([small, rows]), pencil.space.inner(self.Q, image)])

        self.A, self.M = map(grown, (self.A, self.M), pencil.apply(new), pencil.adjoint(new))
        return new

    def compress(self, Y: Array) -> None:
        """Keep only the combinations in the orthonormal columns of Y."""
        self._basis.rotate(Y)
        self.A, self.M = adjoint(Y) @ self.A @ Y, adjoint(Y) @ self.M @ Y


class Davidson(Search):
    """With multigrid, the block also holds every eigenvalue between the end of the spectrum and the cluster."""

    inverse: Inverse

    def __init__(
        self, pencil: Pencil, inverse: Inverse, target: complex, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        super().__init__(pencil, inverse, target, rng, monitor)
        self._basis = Galerkin(pencil) if inverse.kind is Kind.MULTIGRID else Projection(pencil)
        self._width = 0
        self._grow(3)

    def _grow(self, width: int) -> None:
        """Each vector of the block brings a random start, so that no multiplicity goes unseen."""
        if width > _MAX_WIDTH:
            raise self._failure(f"more than {_MAX_WIDTH} eigenvalues are in the way")
        if width > self._width:
            start = self.inverse.apply(self.pencil.space.random(self._rng, width - self._width))
            self._basis.append(self.inverse.apply(self.pencil.M.apply(start)))
            self._width = width

    def _failure(self, cause: str) -> Failure:
        estimate = self._monitor.history[-1].eigenvalue if self._monitor.history else None
        advice = "use preconditioner='lu', or one that is nearer to (A − sigma·M)⁻¹"
        return Failure(
            f"the subspace did not converge with preconditioner {self.inverse.name!r}: {cause}; {advice}",
            estimate,
        )

    def _wanted(self, clusters: list[Cluster]) -> tuple[Array, Array]:
        """The Ritz values that must converge, and the others in the order in which they matter."""
        spectrum = self.spectrum
        core = np.concatenate([cluster.members for cluster in clusters])
        order = spectrum.nearest(self.target)
        if self.inverse.kind is Kind.MULTIGRID:
            end = self.inverse.shift
            radius = abs(self.target - end) + np.abs(spectrum.values[core] - self.target).max()
            order = spectrum.nearest(end)
            core = np.union1d(core, order[np.abs(spectrum.values[order] - end) <= radius])
        return core, order[~np.isin(order, core)]

    def _residual(self, Y: Array, done: int) -> Array:
        """A X − M X T for X = Q Y, where the first ``done`` columns do not lean on the others."""
        A, M = self._basis.A @ Y, self._basis.M @ Y
        T = la.lstsq(M, A)[0]
        T[:done, :done], T[done:, :done] = la.lstsq(M[:, :done], A[:, :done])[0], 0
        AX, MX = self.pencil.apply(times(self._basis.Q, Y))
        return AX - times(MX, T)

    def _converge(self, count: int) -> list[Cluster]:
        pencil, basis, accuracy = self.pencil, self._basis, self.pencil.accuracy
        previous = np.zeros((0, 0))
        residuals: list[float] = []
        for _ in range(_ITERATIONS[self.inverse.kind]):
            spectrum = self.spectrum = Spectrum(basis.A, basis.M, self.inverse.shift, self._width)
            clusters = self._nearest(count)
            z = clusters[0].mean
            core, rest = self._wanted(clusters)
            guards = rest[: max(1, self._width - len(core))]
            Y = spectrum.schur_vectors(core)
            done = Y.shape[1]
            more = spectrum.schur_vectors(np.concatenate([core, guards]))
            Y = np.hstack([Y, la.svd(more - Y @ (adjoint(Y) @ more))[0][:, : more.shape[1] - done]])
            R = self._residual(Y, done)
            norms = pencil.space.norms(R)
            residuals.append(float(la.norm(norms[:done])))
            self._monitor.record("subspace", z, residuals[-1] / accuracy.norm(z))

            goals = np.full(len(norms), self.goal(z))
            if len(guards):
                ridge = min(
                    spectrum.barrier(cluster.mean, spectrum.values[guards[0]]) for cluster in clusters
                )
                goals[done:] = max(self.goal(z), _GUARD_SHARE * ridge)
            active = norms > goals
            if not active.any() and len(guards) and len(clusters) == count and self._width > len(core):
                return self._conclude(Y, count)

            width = max(self._width, min(len(core), self._width) + 1)
            if len(residuals) % _WINDOW == 0 and self.inverse.kind is Kind.MULTIGRID:
                width += 2 * (residuals[-1] > max(goals[0], _GAIN * residuals[-_WINDOW]))
            if basis.Q.shape[1] > 5 * width:
                kept = spectrum.schur_vectors(np.concatenate([core, rest[: len(guards) + width // 2]]))
                previous = np.pad(previous, ((0, len(Y) - len(previous)), (0, 0)))
                kept = la.qr(np.hstack([kept, previous]), mode="economic")[0]
                basis.compress(kept)
                Y = adjoint(kept) @ Y
            previous = Y
            if active.any():
                basis.append(self.inverse.apply(R[:, active]))
            self._grow(width)
        raise self._failure(f"its residual is still {residuals[-1] / accuracy.norm(z):.0e}")

    def _conclude(self, Y: Array, count: int) -> list[Cluster]:
        """Hand the converged vectors on as a projection with true residual norms."""
        self.projection = Projection(self.pencil)
        self.projection.append(times(self._basis.Q, Y))
        self.spectrum = Spectrum(self.projection.A, self.projection.M, self.inverse.shift, Y.shape[1])
        return self._finite(self._nearest(count))
