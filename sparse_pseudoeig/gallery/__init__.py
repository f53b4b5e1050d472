"""Matrices whose defective eigenvalue or exceptional point is known.

>>> from sparse_pseudoeig import gallery
>>> problem = gallery.reaction_diffusion(20, mode=(1, 2))
>>> problem.A.shape, problem.segre
((800, 800), (2, 2))
"""

from ._elements import finite_element_reaction_diffusion, free_body
from ._grids import damped_membrane, hidden_cluster, reaction_diffusion
from ._parametric import beck_column, critical_damping, lined_duct, mathieu, three_masses
from ._problem import ParametricProblem, Problem
from ._zeng import zeng_example1, zeng_example2, zeng_example3, zeng_example4, zeng_matrix_b

__all__ = [
    "ParametricProblem",
    "Problem",
    "beck_column",
    "critical_damping",
    "damped_membrane",
    "finite_element_reaction_diffusion",
    "free_body",
    "hidden_cluster",
    "lined_duct",
    "mathieu",
    "reaction_diffusion",
    "three_masses",
    "zeng_example1",
    "zeng_example2",
    "zeng_example3",
    "zeng_example4",
    "zeng_matrix_b",
]
