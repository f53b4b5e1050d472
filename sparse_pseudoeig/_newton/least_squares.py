"""J⁺ and its adjoint by LSMR or LSQR on J·P. A right preconditioner leaves the solution as it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._monitor import Monitor
from .._result import Array
from .._space import LeastSquaresSolution
from .jacobian import Linearization
from .preconditioner import Preconditioner

Pair = tuple[Array, Array]


class Step(NamedTuple):
    """A least-squares solution (s, Y). ``unsolved`` is ‖(JP)ᴴr‖, and ``norm`` estimates ‖JP‖."""

    s: Array
    Y: Array
    iterations: int
    converged: bool
    unsolved: float
    norm: float


class _Plain:
    """No preconditioner: the unknowns themselves, with the scalars' columns scaled to the others' norm."""

    def __init__(self, J: Linearization) -> None:
        self._scales = np.array([J.weight / (J.pencil.space.norm(column) or 1.0) for column in J.E])

    def apply(self, Y: Array, s: Array) -> Pair:
        return self._scales * s.ravel(), Y

    def adjoint(self, s: Array, Y: Array) -> Pair:
        return Y, self._scales * s.ravel()


class LeastSquares:
    """Solves with J and with Jᴴ. Vectors hold the local rows of a tall block, then a small shared block."""

    def __init__(self, J: Linearization, P: Preconditioner | None, method: str, monitor: Monitor) -> None:
        self.J, self._method, self._monitor = J, method, monitor
        self._P = P or _Plain(J)
        self._tall = J.pencil.space.rows * J.k
        self._shared = (J.m * J.k, J.m * J.k if P else len(J.E))
        self._dtype = np.dtype(float if J.real else complex)

    def _pack(self, tall: Array, small: Array) -> Array:
        return np.concatenate([tall.ravel("F"), small.ravel("F")], dtype=self._dtype)

    def _unpack(self, x: Array) -> Pair:
        x = np.ravel(x)
        tall, small = x[: self._tall].reshape((-1, self.J.k), order="F"), x[self._tall :]
        return tall, small.reshape((-1, self.J.k), order="F") if len(small) == self._shared[0] else small

    def _forward(self, x: Array) -> Array:
        return self._pack(*self.J.apply(*self._P.apply(*self._unpack(x))))

    def _backward(self, x: Array) -> Array:
        return self._pack(*self._P.adjoint(*self.J.adjoint(*self._unpack(x))))

    def _run(self, rhs: Array, transposed: bool, tolerance: float, maxiter: int) -> LeastSquaresSolution:
        maps: tuple[Callable[[Array], Array], ...] = (self._forward, self._backward)
        shared, space = self._shared, self.J.pencil.space
        if transposed:
            maps, shared = maps[::-1], shared[::-1]
        shape = (self._tall + shared[0], self._tall + shared[1])
        size = space.largest(rhs)
        if size == 0 or not np.isfinite(size):
            return LeastSquaresSolution(np.zeros(shape[1], self._dtype), 0, size == 0, size, 1.0)
        operator = LinearOperator(shape, *maps, dtype=self._dtype)
        solution = space.least_squares(
            operator, rhs / size, shared=shared, method=self._method, tolerance=tolerance, maxiter=maxiter
        )
        self._monitor.counts["least_squares_iterations"] += solution.iterations
        return solution._replace(x=size * solution.x, gradient=size * solution.gradient)

    def solve(self, Z: Array, W: Array, tolerance: float, maxiter: int) -> Step:
        """J⁺(Z, W)."""
        x, iterations, converged, unsolved, norm = self._run(self._pack(Z, W), False, tolerance, maxiter)
        return Step(*self._P.apply(*self._unpack(x)), iterations, converged, unsolved, norm)

    def solve_adjoint(
        self, image: Pair, tolerance: float, maxiter: int
    ) -> tuple[Array, LeastSquaresSolution]:
        """The tall block of (J⁺)ᴴ(s, Y), given ``image`` = Pᴴ(s, Y): the least (Z, W) with Jᴴ(Z, W) = (s, Y)."""
        solution = self._run(self._pack(*image), True, tolerance, maxiter)
        return self._unpack(solution.x)[0], solution
