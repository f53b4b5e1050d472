"""Time `read_matrix` against `scipy.io.mmread` on Matrix Market files of a million entries.

    python bench/reading.py [--entries 1000000] [--repeats 9]

The two are run in turn, and the best time of each counts. `mmread` returns triplets, so the conversion to
CSR that `read_matrix` includes is also shown for it.
"""

import argparse
import gzip
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from sparse_pseudoeig import read_matrix

ENTRIES_A_ROW = 5


def written(matrix, **options):
    file = io.BytesIO()
    scipy.io.mmwrite(file, matrix, **options)
    return file.getvalue()


def files(entries):
    """A label, a suffix, the content, and whether `mmread` reads it rightly."""
    rng = np.random.default_rng(0)
    n = entries // ENTRIES_A_ROW
    A = sp.random_array((n, n), density=entries / n**2, format="csr", rng=rng).tocoo()
    A.data = rng.standard_normal(A.nnz)
    order = rng.permutation(A.nnz)
    real = written(A)
    yield "real", ".mtx", real, True
    yield "real, shuffled", ".mtx", written(sp.coo_array((A.data[order], (A.row[order], A.col[order])))), True
    yield "real, CRLF", ".mtx", real.replace(b"\n", b"\r\n"), True
    yield "real, gzip", ".mtx.gz", gzip.compress(real, 1), True
    yield "complex", ".mtx", written(A * (1 + 2j)), True
    yield "integer", ".mtx", written((100 * A).astype(int)), True
    yield "symmetric", ".mtx", written(sp.tril(A + A.T), symmetry="symmetric"), True
    yield "array", ".mtx", written(rng.standard_normal((round(entries**0.5),) * 2)), True
    yield "real, D exponents", ".mtx", real.replace(b"E", b"D"), False
    yield "real, a comment on each line", ".mtx", real.replace(b"\n", b" %\n"), False


def best_times(functions, path, repeats):
    times = np.empty((repeats, len(functions)))
    for repeat, k in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[k](path)
        times[repeat, k] = time.perf_counter() - start
    return 1000 * times.min(axis=0)


def mmread(path):
    return scipy.io.mmread(path, spmatrix=False)


def mmread_to_csr(path):
    return sp.csr_array(mmread(path))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--entries", type=int, default=10**6)
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    print("| file | `read_matrix`, ms | `mmread`, ms | ratio | `mmread` and CSR, ms |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for label, suffix, content, comparable in files(options.entries):
            path = Path(folder, "matrix" + suffix)
            path.write_bytes(content)
            if not comparable:
                print(f"| {label} | {best_times([read_matrix], path, 2)[0]:.0f} | | | |", flush=True)
                continue
            if (read_matrix(path) != mmread_to_csr(path)).nnz:
                raise SystemExit(f"the readers disagree on the file '{label}'")
            ours, theirs, converted = best_times([read_matrix, mmread, mmread_to_csr], path, options.repeats)
            print(
                f"| {label} | {ours:.0f} | {theirs:.0f} | {ours / theirs:.2f} | {converted:.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
