"""All Jordan blocks at an eigenvalue whose support is known: the staircase, carried on to its end."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._result import Array
from .staircase import Fit, levels_of
from .support import Identification, Identifier

# The staircase overstates a level's misfit by up to this factor; larger singular values are real ones.
_OVERSTATEMENT = 1e7
# Sizes that are tried for a level, where its singular values leave a choice: those at the widest gaps.
_ATTEMPTS = 4


def _next_fit(identifier: Identifier, fit: Fit, most: int, reach: float) -> Fit | None:
    """The fit with the widest further level, of at most ``most`` columns, that is within the tolerance."""
    staircase, tolerance = identifier.staircase, identifier.accuracy.tolerance(fit.eigenvalue)
    values, vectors = staircase.next_level(fit)
    sure = min(most, int(np.sum(values <= tolerance)))
    possible = min(most, int(np.sum(values <= _OVERSTATEMENT * tolerance)))
    gaps = np.append(values[1:], np.inf) / np.maximum(values, tolerance)
    widths = sorted(range(sure + 1, possible + 1), key=lambda width: -gaps[width - 1])[:_ATTEMPTS]
    for width in sorted({*widths, sure} - {0}, reverse=True):
        trial = staircase.refine(staircase.add_level(fit, vectors[:, :width]), tolerance, reach)
        if identifier.fits(trial):
            return trial
    return None


def whole_structure(identifier: Identifier, found: Identification, eigenvalue: complex, reach: float) -> Fit:
    """The largest structure that begins with the support, at an eigenvalue that is known to within ``reach``."""
    staircase, accuracy = identifier.staircase, identifier.accuracy
    rounding = accuracy.rounding(eigenvalue) / 50
    fit = staircase.refine(found.fit, rounding, reach)
    # The support is the largest, so the level after it is narrower.
    most = fit.weyr[0] - 1
    while most := min(most, found.cluster.size - fit.X.shape[1]):
        longer = _next_fit(identifier, fit, most, reach)
        if longer is None:
            break
        fit, most = longer, longer.weyr[-1]
    return staircase.refine(staircase.moved(fit, eigenvalue), rounding, 0.0)


def jordan_chains(weyr: tuple[int, ...], N: Array) -> list[Array]:
    """The Jordan chains of a nilpotent N in staircase form, longest first, each with N xⱼ₊₁ = xⱼ."""
    chains: list[list[Array]] = []
    for columns in reversed(levels_of(weyr)):
        for chain in chains:
            chain.append(N @ chain[-1])
        # The blocks that end at this level start in the directions that the longer ones leave free.
        taken = np.array([chain[-1][columns] / la.norm(chain[-1][columns]) for chain in chains]).T
        free = la.qr(taken)[0][:, len(chains) :] if chains else np.eye(weyr[-1])
        for direction in free.T:
            top = np.zeros(len(N), N.dtype)
            top[columns] = direction
            chains.append([top])
    return [np.array(chain[::-1]).T for chain in chains]
