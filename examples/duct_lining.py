"""Which lining makes a duct the quietest?

Across a duct with one lined wall, the pressure obeys  u'' + κ²u = λu,  u'(0) = −ν·u(0),  u'(H) = 0,
and along it a mode decays as exp(−z·Im √λ). The least damped mode is damped most at the wall coefficient ν
at which it merges with the next. To adapt this, put in your own cross-section: K, M and the wall's matrix.
It writes duct_lining.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from sparse_pseudoeig import exceptional_point

HEIGHT, FREQUENCY, SOUND_SPEED = 1.0, 200.0, 340.0  # m, Hz, m/s
WAVENUMBER = 2 * np.pi * FREQUENCY / SOUND_SPEED


def duct(elements):
    """The terms of (A0 + ν·A1) x = λ M x, with linear elements."""
    h, n = HEIGHT / elements, elements + 1
    shares = np.r_[1, np.full(n - 2, 2), 1]
    K = sp.diags_array([-1.0, shares, -1.0], offsets=[-1, 0, 1], shape=(n, n)) / h
    M = sp.diags_array([1.0, 2 * shares, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (h / 6)
    wall = sp.coo_array(([1.0], ([0], [0])), shape=(n, n))
    return WAVENUMBER**2 * M - K, wall, M


def decibels_a_metre(eigenvalue):
    return 20 / np.log(10) * np.abs(np.sqrt(eigenvalue).imag)


A0, A1, M = duct(1000)
best = exceptional_point([A0, A1], p0=[1 + 1j], sigma=10, M=M)
nu, attenuation = best.parameters[0], decibels_a_metre(best.eigenvalue)
print(f"best lining: nu = {nu:.8f} per metre, {attenuation:.3f} dB/m: {best.result.status.name}")
print(f"its impedance over that of air, for exp(-iwt): {1j * WAVENUMBER / nu:.4f}")

# The picture: every lining, on a mesh that is coarse enough for dense algebra.
A0, A1, M = (matrix.toarray() for matrix in duct(16))
grid = nu + np.linspace(-1.5, 1.5, 61) + 1j * np.linspace(-1.5, 1.5, 61)[:, None]
least = decibels_a_metre(np.linalg.eigvals(np.linalg.solve(M, A0 + grid[..., None, None] * A1))).min(axis=-1)

figure, axes = plt.subplots(figsize=(5.6, 4.2), layout="constrained")
figure.colorbar(axes.contourf(grid.real, grid.imag, least, 14), label="attenuation in dB/m")
axes.plot(nu.real, nu.imag, "o", color="C3", mec="white", label=f"exceptional point, {attenuation:.2f} dB/m")
axes.set(xlabel="Re ν", ylabel="Im ν", title=f"The least damped mode at {FREQUENCY:.0f} Hz")
axes.legend(loc="lower left")
figure.savefig("duct_lining.png", dpi=110)
