"""The example matrices of Z. Zeng, *Sensitivity and Computation of a Defective Eigenvalue*."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from ._problem import Problem, standard_problem

_EXAMPLE_1 = """
  0   4   0  -4   0  -2   1   0   0  -1  -1  -1  -1   2   1   0   0  -1   0   0
  0   3   3  -4   1   0   4   1  -1  -1   0   0   0   0   0  -2   0   0  -1  -1
  1  -4   2  10  -3   1  -7  -2  -1   3   2   0   0  -1   0   3  -1   1   1   2
 -1  -1   2   5  -2  -1  -5  -1  -1   2   0  -1   0   1   0   2  -1  -1  -1   1
 -1  -2   2   1   1   1  -1   0  -2   1   0   0   0   1   0   0  -1  -1   0   0
  1   4   1 -12   4   2  13   3   0  -4   0   0  -2  -1   1  -6   1   1   0  -3
 -1  -1   1   5  -2   0  -4  -2   0   1  -1   0   0   1   0   4   0  -1  -1   2
  1   2  -4   0   1   0   1   1   4  -2  -1   1   0  -1   0   1   2   1   0   1
  0  -5   2  10  -5  -1 -10  -2  -1   6   3  -2   0   0   0   3  -3   0   1   2
  1   1   1  -1   2   2   4   0   1  -1  -1   2   0  -1   0   0   2   1  -1   0
  1  -1   0   2   1   2   1   0   1  -1   3   2   0  -1   0   0   1   1  -1   0
 -1  -3   0   5  -1   2  -4  -1   0   1  -1   4   4   1  -2   2   0  -1   0   1
 -2   0   0  -1   0   0   0   0   0   0  -1   0   3   2   0   0   0  -1   0   0
 -3   4  -1  -4   0  -2   1   0   0  -1  -1  -1  -2   5   2   0   0  -1   1   0
 -2   0   0  -1   0   0   0   0   0   0  -1   0   0   2   3   0   0  -1   0   0
  0   0  -2   3   1   2  -1  -1   2  -2  -2   2   0   0   0   5   2   0   0   1
  6   3  -6   3   6   4   7   0   7  -7   1   5  -2  -6   1   0   8   6  -1   0
  0   2  -4  -4   1  -1   4   1   0  -1   0  -1  -1   0   1  -2   0   3   4  -1
  1  -4  -1  11  -4   1  -8  -3  -1   3   2   0   0  -1   0   4  -1   1   4   3
  0   0  -1   1  -2   0  -1  -2   1   0   0   0   0   0   0   1   0   0   0   4
"""

_EXAMPLE_2 = """
     2      1      0      0      0
     0     -8      1      0      0
     0      0      2      1      0
     0      0      0      2      1
     0 -10000   1000   -100     12
"""

_EXAMPLE_3 = """
     1.99999908      0.99999347     -0.00000201     -0.00000416     -0.00000787
    -0.00000135     -8.00000218      1.00000054     -0.00000136     -0.00000255
     0.00000651      0.00000663      1.99999834      0.99999031     -0.00000603
    -0.00000833      0.00000607      0.00000314      2.00000969      0.99999980
    -0.00000733 -10000.00000879   1000.00000256   -100.00000665     11.99999679
"""

_EXAMPLE_4 = """
 3.006      2  1.005 -1.001 -0.002 -0.001 -0.001     -1
     5      2      5     -1     -2     -1     -1      0
-5.006     -3 -3.005  2.001  3.002  2.001  0.001      2
    -6     -1     -6      3      5      3      0      1
    -5     -1     -5      1      6      3      0      1
     1      0      1      0     -1      1      0      0
    -4     -2     -4      1      3      2      2      2
     5      0      5     -1     -2     -1     -1      2
"""

# Each row takes two lines.
_MATRIX_B = """
 3.0059955942896  1.9999978851470  1.0049959180573 -1.0010020728471
    -0.0020046893569 -0.0010002300301 -0.0010132897111 -0.9999977586058
 4.9999998736434  1.9999937661529  5.0000001193777 -1.0000000065301
    -2.0000000129428 -0.9999999934070 -0.9999999926252 -0.0000169379637
-5.0060008381014 -3.0000021146845 -3.0050076499797  2.0009979267360
     3.0019953102172  2.0009997699688  0.0009867094117  2.0000022421372
-5.9999927405774 -1.0000021677309 -6.0000074892946  2.9999962015789
     4.9999997701478  2.9999999999775 -0.0000002324249  0.9999978331627
-4.9999995930006 -0.9999961877596 -5.0000095377366  0.9999880178349
     5.9999870716625  3.0000002295144 -0.0000150335883  0.9999994536709
 0.9999971940837 -0.0000010574036  1.0000006545259 -0.0000047736356
    -1.0000023807994  0.9999966612522 -0.0000036987224 -0.0000054161918
-4.0000092166543 -1.9999997569827 -3.9999765043908  1.0000142841290
     3.0000142782479  2.0000000005386  2.0000249853630  2.0000002431865
 4.9999998983338  0.0000026655939  5.0000001062663 -0.9999999958672
    -1.9999999894366 -1.0000000065916 -1.0000000120790  2.0000133696815
"""

# For each eigenvalue of Example 1: its blocks, and the output of the QR algorithm that the paper starts from.
_EXAMPLE_1_CASES = {
    2: ((4, 3, 3), 1.999881443477439 - 0.000118714860725j),
    3: ((5, 5), 3.001287762162967),
}


def zeng_example1(eigenvalue: int = 2) -> Problem:
    """Zeng's Example 1: a 20 × 20 integer matrix with blocks 4, 3, 3 at 2 and 5, 5 at 3.

    `eigenvalue` chooses between the two. ``sigma`` is the paper's starting value.
    """
    if eigenvalue not in tuple(_EXAMPLE_1_CASES):
        raise ValueError(f"eigenvalue must be 2 or 3, the eigenvalues of Example 1, not {eigenvalue!r}")
    segre, sigma = _EXAMPLE_1_CASES[eigenvalue]
    return standard_problem(
        f"Zeng's Example 1 at {eigenvalue}", _read(_EXAMPLE_1), eigenvalue, segre, 1.0, sigma
    )


def zeng_example2() -> Problem:
    """Zeng's Example 2: a 5 × 5 integer matrix of norm 1e4 with one block of size 5 at 2."""
    return standard_problem("Zeng's Example 2", _read(_EXAMPLE_2), 2.0, (5,))


def zeng_example3() -> Problem:
    """Zeng's Example 3: Example 2 with noise of up to 1e-5 in every entry.

    The eigenvalue and blocks are those of the matrix without the noise. Solve it with
    ``data_atol=2e-5``; the paper recovers the eigenvalue to 3.4e-7.
    """
    return standard_problem("Zeng's Example 3", _read(_EXAMPLE_3), 2.0, (5,))


def zeng_example4() -> Problem:
    """Zeng's Example 4: an 8 × 8 matrix with blocks 5, 2 at 2, and the simple eigenvalue 2.001.

    Rounding scatters the eigenvalue 2 beyond 2.001, so all eight form one cluster and there is no gap.
    """
    return standard_problem("Zeng's Example 4", _read(_EXAMPLE_4), 2.0, (5, 2))


def zeng_matrix_b() -> Problem:
    """Zeng's matrix B: the neighbor of Example 4 that has blocks 6, 2 at 2.000125.

    Its entries are known to 14 digits, so solve it with ``data_rtol=1e-13``.
    """
    return standard_problem("Zeng's matrix B", _read(_MATRIX_B), 2.000125, (6, 2))


def _read(table: str) -> csr_array:
    entries = np.array(table.split(), dtype=float)
    return csr_array(entries.reshape(math.isqrt(entries.size), -1))
