"""At which load does Beck's column flutter?

A cantilever carries a load P that stays tangent to its tip:  u'''' + P u'' = λu,  with λ = ω².
Flutter sets in where the two lowest frequencies merge. P is in units of EI/L², and ω in √(EI/mL⁴).
To adapt this, put in your own K, G and M. It writes beck_flutter.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from sparse_pseudoeig import exceptional_point, pseudoeigs

ELEMENTS = 40


def assemble(element):
    """Equal Hermite elements in a row, clamped at the left. Each node has the unknowns u and h·u'."""
    matrix = sp.lil_array((2 * ELEMENTS + 2, 2 * ELEMENTS + 2))
    for first in range(0, 2 * ELEMENTS, 2):
        matrix[first : first + 4, first : first + 4] += np.array(element)
    return matrix[2:, 2:]


h = 1 / ELEMENTS
K = assemble([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
M = assemble([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * (h / 420)
G = assemble([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]) / (-30 * h)
G[-2, -1] += 1 / h  # The load follows the tip, which makes G unsymmetric.

# (K + P·G) x = λ M x. The guesses are rough: half of the true load.
flutter = exceptional_point([K, G], p0=[10], sigma=100, M=M, real_parameters=True)
load, frequency = flutter.parameters[0], np.sqrt(flutter.eigenvalue.real)
print(f"flutter at P = {load:.6f}, with frequency {frequency:.6f}: {flutter.result.status.name}")

# The picture: the two lowest eigenvalues against the load, more densely near the merger.
loads = load + np.concatenate([-load * np.linspace(1, 0.02, 18) ** 2, 5 * np.linspace(0.02, 1, 10) ** 2])
omega = np.sqrt([[r.eigenvalue for r in pseudoeigs(K + P * G, 0, 2, M=M)] for P in loads])

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.plot(loads, omega.real, color="C0")
left.plot(load, frequency, "o", color="C3", label=f"flutter at P = {load:.4f}")
left.set(xlabel="load P", ylabel="frequency, Re ω", title="Two frequencies merge")
left.legend()
right.plot(loads, omega.imag, color="C0")
right.plot(load, 0, "o", color="C3")
right.set(xlabel="load P", ylabel="growth rate, Im ω", title="and one motion then grows")
figure.savefig("beck_flutter.png", dpi=110)
