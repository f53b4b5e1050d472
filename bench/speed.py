"""Time, peak memory and error of `pseudoeig` and its rivals: the tables and figures of docs/performance.md.

    python bench/speed.py [--largest 1100000] [--reuse] [--slepc-python /usr/bin/python3]

Every run is a fresh process, and is saved as it ends. The whole takes about 35 minutes and 9 GB.
SLEPc is left out unless the given Python can import slepc4py.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import figures
import numpy as np
import solvers

from sparse_pseudoeig import gallery

HERE = Path(__file__).parent
OFFSET = 0.1
"""How far the estimate is from the eigenvalue."""
# A run is made up to three times, until it has taken this many seconds in all. The fastest counts.
REPEATS, ENOUGH = 3, 16

OURS, LU, NONE = "pseudoeig", "pseudoeig, LU", "pseudoeig, no preconditioner"
RIVALS = ("eigs", "tuned eigs", "SLEPc")


class Case(NamedTuple):
    problem: str
    n: int
    build: object
    solvers: tuple
    count: int = 2
    """The eigenvalues that a rival is asked for: the whole cluster."""
    offset: float = OFFSET


def cases():
    def grid(name, N, names, dim=2, **options):
        return Case(name, 2 * N**dim, partial(gallery.reaction_diffusion, N, dim=dim, **options), names)

    yield Case("Zeng's Example 1", 20, gallery.zeng_example1, (OURS, "dense eig"), count=10, offset=-0.001)
    for N, more in {20: (NONE,), 40: (NONE,), 122: (LU,), 354: (LU,), 500: (LU, "jordan_structure")}.items():
        yield grid("2-D", N, (OURS, *more, *RIVALS))
    yield grid("2-D", 707, (OURS, LU, *RIVALS))
    for N, rivals in {12: RIVALS, 20: RIVALS, 27: RIVALS, 37: RIVALS[1:], 50: (), 80: (), 136: ()}.items():
        yield grid("3-D", N, (OURS, *rivals, "pyamg solve"), dim=3)
    everyone = (OURS, *RIVALS)
    yield grid("2-D, wind (10, 5)", 354, everyone, wind=(10, 5))
    yield grid("3-D, wind 4", 37, (OURS, *RIVALS[1:]), dim=3, wind=4)
    yield grid("2-D, interior mode (8, 8)", 354, everyone, mode=(8, 8))
    elements = partial(gallery.finite_element_reaction_diffusion, 354)
    yield Case("finite elements", 2 * 354**2, elements, everyone)
    yield Case("hidden cluster", 8 * 63**2, partial(gallery.hidden_cluster, 63), everyone, count=8)


def measure(python, solver, path, eigenvalue, timeout):
    """The fastest of a few runs, or why there is none."""
    runs = []
    while len(runs) < REPEATS and sum(run["seconds"] for run in runs) < ENOUGH:
        command = [python, HERE / "solvers.py", solver, path]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=True)
        except subprocess.TimeoutExpired:
            return {"failure": f"over {timeout} s"}
        except subprocess.CalledProcessError as error:
            print(error.stderr, file=sys.stderr)
            return {"failure": "failed"}
        runs.append(json.loads(done.stdout.splitlines()[-1]))
    run = min(runs, key=lambda run: run["seconds"])
    values = np.array([complex(*pair) for pair in run.pop("values")])
    if len(values):
        run["error"] = float(np.abs(values / eigenvalue - 1).min())
    if len(values) > 1:
        run["error_of_mean"] = float(abs(values.mean() / eigenvalue - 1))
    return run


def run_cases(options, runs):
    """Add the runs that are missing, to the dictionary and to the file."""
    probe = [options.slepc_python, "-c", "import scipy; from slepc4py import SLEPc"]
    has_slepc = subprocess.run(probe, capture_output=True).returncode == 0
    for case in cases():
        missing = [s for s in case.solvers if (case.problem, case.n, s) not in runs]
        missing = [s for s in missing if s != "SLEPc" or has_slepc]
        if case.n > options.largest or not missing:
            continue
        with tempfile.TemporaryDirectory() as folder:
            path, problem = Path(folder, "problem.npz"), case.build()
            eigenvalue = problem.eigenvalue.real
            solvers.save(path, problem.A, problem.M, eigenvalue + case.offset, case.count)
            del problem
            for solver in missing:
                python = options.slepc_python if solver == "SLEPc" else sys.executable
                run = {"problem": case.problem, "n": case.n, "solver": solver}
                run |= measure(python, solver, path, eigenvalue, options.timeout)
                runs[case.problem, case.n, solver] = run
                with options.results.open("a") as file:
                    print(json.dumps(run), file=file)
                print(row(run), file=sys.stderr, flush=True)


def row(run):
    cells = [run["problem"], f"{run['n']:,}", run["solver"]]
    if run["solver"] in (OURS, "jordan_structure") and "preconditioner" in run:
        cells[-1] += f" ({run['preconditioner']})"
    if "failure" in run:
        cells += [run["failure"], "", "", ""]
    else:
        cells += [f"{run['seconds']:.3g}", f"{run['bytes'] / 1e9:.2f}"]
        cells += [
            f"{run[key]:.0e}" if run.get(key) else "0" * (key in run) for key in ("error", "error_of_mean")
        ]
    return "| " + " | ".join(cells) + " |"


def comparisons(runs):
    """A description and a ratio, for each pair of runs that is there."""
    small, half, million = (("2-D", 2 * N**2) for N in (354, 500, 707))
    tenth, quarter, large = (("3-D", 2 * N**3) for N in (37, 50, 80))
    example = ("Zeng's Example 1", 20)
    pairs = [
        *((size, OURS, size, "eigs", "seconds") for size in (small, half, million)),
        (million, OURS, million, "eigs", "bytes"),
        (million, OURS, million, "tuned eigs", "seconds"),
        (half, "jordan_structure", half, OURS, "seconds"),
        *((size, OURS, size, "pyamg solve", "seconds") for size in (quarter, large)),
        *((large, OURS, tenth, OURS, key) for key in ("seconds", "bytes")),
        (example, OURS, example, "dense eig", "seconds"),
    ]
    for size, solver, other_size, other, key in pairs:
        first, second = runs.get((*size, solver), {}), runs.get((*other_size, other), {})
        if key in first and key in second:
            against = other if size == other_size else f"itself at n = {other_size[1]:,}"
            what = "time" if key == "seconds" else "memory"
            yield f"{size[0]} | {size[1]:,} | {what} of {solver} over {against}", first[key] / second[key]


def print_tables(runs):
    print("| problem | n | solver | seconds | peak GB | error | error of the mean |\n" + "|---" * 7 + "|")
    for case in cases():
        for solver in case.solvers:
            if run := runs.get((case.problem, case.n, solver)):
                print(row(run))
    print("\n| problem | n | comparison | ratio |\n" + "|---" * 4 + "|")
    for description, ratio in comparisons(runs):
        print(f"| {description} | {ratio:.3g} |")
    print("\n| n | LSMR iterations of each step, with LU |\n|---|---|")
    for (_, n, solver), run in sorted(runs.items()):
        if solver == LU and "lsmr" in run:
            print(f"| {n:,} | {', '.join(map(str, run['lsmr']))} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--largest", type=float, default=np.inf, help="leave out problems of a higher order")
    parser.add_argument("--timeout", type=int, default=400, help="seconds a run")
    parser.add_argument("--reuse", action="store_true", help="keep the saved runs, and make only the others")
    parser.add_argument("--results", type=Path, default=HERE / "speed.jsonl", help="where runs are saved")
    parser.add_argument("--figures", type=Path, default=HERE.parent / "docs" / "img", help="their folder")
    parser.add_argument("--slepc-python", default=sys.executable, help="a Python that has slepc4py")
    options = parser.parse_args()

    if not (options.reuse and options.results.exists()):
        options.results.write_text("")
    saved = map(json.loads, options.results.read_text().splitlines())
    runs = {(run["problem"], run["n"], run["solver"]): run for run in saved}
    run_cases(options, runs)
    print_tables(runs)
    figures.draw([run for run in runs.values() if "failure" not in run], options.figures)


if __name__ == "__main__":
    main()
