"""Print the tables of docs/accuracy.md: python bench/accuracy.py"""

import sys
from pathlib import Path

import numpy as np
import scipy.linalg as la

from sparse_pseudoeig import gallery, jordan_structure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from synthetic import random_structure

SEEDS = 600


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |")


def head(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def paper():
    head("example", "blocks", "error", "`error_estimate`", "`condition`", "best error of dense `eig`")
    for problem, accuracy in [
        (gallery.zeng_example1(2), {}),
        (gallery.zeng_example1(3), {}),
        (gallery.zeng_example2(), {}),
        (gallery.zeng_example3(), {"data_atol": 2e-5}),
        (gallery.zeng_example4(), {}),
        (gallery.zeng_matrix_b(), {"data_rtol": 1e-13}),
    ]:
        structure = jordan_structure(problem.A, problem.sigma, **accuracy)
        result = structure.result
        row(
            problem.name,
            ", ".join(map(str, structure.segre)),
            f"{abs(result.eigenvalue - problem.eigenvalue):.2g}",
            f"{result.error_estimate:.0e}",
            f"{result.condition:.3g}",
            f"{np.abs(la.eigvals(problem.A.toarray()) - problem.eigenvalue).min():.1g}",
        )


def random_structures():
    head("noise", "support right", "all blocks right", "error within the estimate", "median overshoot")
    for noise in 0, 1e-12, 1e-8:
        verdicts, overshoots = [], []
        for seed in range(SEEDS):
            case = random_structure(seed, noise)
            structure = jordan_structure(case.A, case.sigma, data_rtol=10 * noise or None)
            result, error = structure.result, abs(structure.eigenvalue - case.eigenvalue)
            verdicts.append(
                (
                    result.support == case.support,
                    structure.segre == case.segre,
                    error <= result.error_estimate,
                )
            )
            overshoots.append(result.error_estimate / error if error else np.inf)
        row(f"{noise:g}", *np.sum(verdicts, axis=0), f"{np.median(overshoots):.0f}" if noise else "")


if __name__ == "__main__":
    paper()
    random_structures()
