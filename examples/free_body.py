"""Does a free body drift for ever, or come to rest?

A steel strip that nothing holds obeys  M u'' + C u' + K u = 0  and has three rigid motions. Damping of
strain alone, C = βK, lets each go on at constant speed: the eigenvalue 0 has three Jordan blocks of size 2.
With drag, C = αM + βK, they stop: the blocks have size 1, and there are three more at −α.
To adapt this, put in your own mesh. It needs scikit-fem, and writes free_body.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.sparse.linalg import eigs
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from sparse_pseudoeig import linearize, pseudoeigs

YOUNG, POISSON, DENSITY = 2.1e11, 0.3, 7850.0  # Pa, 1, kg/m³
BETA = 1e-6  # s

mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 26), np.linspace(0, 0.2, 6))  # m, in plane strain
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
K = linear_elasticity(*lame_parameters(YOUNG, POISSON)).assemble(basis)
M = skfem.BilinearForm(lambda u, v, _: DENSITY * dot(u, v)).assemble(basis)

figure, panels = plt.subplots(1, 2, figsize=(8.4, 3.6), layout="constrained")
surveys = {}
for alpha, axes in zip((0.0, 5.0), panels, strict=True):
    A, B = linearize([K, alpha * M + BETA * K, M])  # K + λC + λ²M, in SI units as they are
    surveys[alpha] = pseudoeigs(A, sigma=1.0, count=4, M=B)
    print(f"alpha = {alpha:g} per second")
    for result in surveys[alpha]:
        print(f"  {result.eigenvalue:24.6f}  support {result.support}  {result.status.name}")

    # The picture: the rigid motions, beside the six values that eigs gives for them.
    cloud = eigs(A, 6, B, sigma=100.0, v0=np.cos(np.arange(A.shape[0])), return_eigenvectors=False)
    rigid = [result for result in surveys[alpha] if abs(result.eigenvalue) < alpha + 1]
    axes.plot(cloud.real, cloud.imag, "x", color="0.3", label="eigs")
    values = np.array([result.eigenvalue for result in rigid])
    axes.plot(values.real, values.imag, "o", mfc="none", ms=11, label="pseudoeigs")
    for result in rigid:
        axes.annotate(str(result.support), (result.eigenvalue.real, 0), (6, 9), textcoords="offset points")
    axes.set(xlabel="Re λ in 1/s", ylabel="Im λ in 1/s", title=f"C = {f'{alpha:g}M + ' if alpha else ''}βK")
    axes.margins(0.25)
    axes.locator_params(nbins=5)
panels[0].legend()
figure.savefig("free_body.png", dpi=110)
