"""Critical damping on a 2-D mesh: `exceptional_point` against one `pseudoeig` at the answer.

    python bench/exceptional.py [--side 316] [--repeat 3]

The search starts with the damping 5% too high and 5% too low. Uniform damping leaves the modes as they are,
which is the easy case, so in a third search the excess grows across the membrane. Times are the least CPU
seconds of the repeats.
"""

import argparse
import time
from functools import partial

import numpy as np
import scipy.sparse as sp

from sparse_pseudoeig import exceptional_point, gallery, pseudoeig


def timed(call, repeat):
    """The call's result and its least CPU time."""
    seconds = []
    for _ in range(repeat):
        start = time.process_time()
        result = call()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=316, help="grid points a side; n is twice its square")
    parser.add_argument("--repeat", type=int, default=3)
    arguments = parser.parse_args()

    family, membrane = gallery.critical_damping(arguments.side), gallery.damped_membrane(arguments.side)
    (damping,) = family.parameters
    print(f"n = {membrane.A.shape[0]:,}\n")
    print("| call | error of p | error of λ | status | seconds | ratio |\n|---|---|---|---|---|---|")
    result, unit = timed(partial(pseudoeig, membrane.A, membrane.sigma), arguments.repeat)
    error = membrane.error(result.eigenvalue)
    print(f"| `pseudoeig` at the answer | | {error:.0e} | {result.status.name} | {unit:.1f} | 1 |")
    uneven = sp.block_diag([sp.diags_array(np.linspace(0, 2, arguments.side**2))] * 2) @ family.A[1]
    for label, terms, factor in (
        ("5% too high", family.A, 1.05),
        ("5% too low", family.A, 0.95),
        ("0 to 10% too high", [membrane.A - damping * uneven, uneven], 1.05),
    ):
        search = partial(exceptional_point, terms, [factor * damping], membrane.sigma, real_parameters=True)
        point, seconds = timed(search, arguments.repeat)
        print(
            f"| `exceptional_point`, {label} | {abs(point.parameters[0] / damping - 1):.0e} "
            f"| {membrane.error(point.eigenvalue):.0e} | {point.result.status.name} "
            f"| {seconds:.1f} | {seconds / unit:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
