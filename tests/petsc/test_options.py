"""The options database tunes each solver under its prefix, and is left as it was."""

import numpy as np
import pytest

from sparse_pseudoeig import gallery

PROBLEM = gallery.reaction_diffusion(20)


@pytest.fixture
def solve(ranks):
    def solve_rightly(preconditioner, options):
        result = ranks(2, "solve", PROBLEM.A, PROBLEM.sigma, preconditioner=preconditioner, options=options)[
            0
        ]
        assert result.support == (1, 2)
        assert PROBLEM.error(result.eigenvalue) <= 1e-12
        return result

    return solve_rightly


@pytest.mark.parametrize(
    ("preconditioner", "prefix", "texts"),
    [
        ("lu", "lu", ["type: lu", "mumps"]),
        ("amg", "amg", ["type: gamg", "bs=2"]),
        ("ilu", "ilu", ["type: bjacobi"]),
        ("lu", "lsqr", ["type: lsqr", "type: python"]),
    ],
)
def test_each_solver_shows_itself_under_its_prefix(solve, tmp_path, preconditioner, prefix, texts):
    solve(preconditioner, {f"pseudoeig_{prefix}_ksp_view": f":{tmp_path / 'view'}"})
    view = (tmp_path / "view").read_text()
    assert all(text in view for text in texts), view


def test_more_smoothing_takes_fewer_cycles(solve):
    few, many = (solve("amg", {"pseudoeig_amg_mg_levels_ksp_max_it": steps}) for steps in (1, 8))
    assert many.stats["solves"] < few.stats["solves"]


def test_an_option_overrides_a_default(solve, tmp_path):
    solve("ilu", {"pseudoeig_ilu_pc_type": "asm", "pseudoeig_ilu_ksp_view": f":{tmp_path / 'view'}"})
    assert "type: asm" in (tmp_path / "view").read_text()


def test_the_near_null_space_of_the_mat_reaches_gamg(ranks, tmp_path):
    modes = np.tile(np.eye(2), (400, 1)) / 20
    options = {"pseudoeig_amg_ksp_view": f":{tmp_path / 'view'}"}
    result = ranks(2, "solve_with_modes", PROBLEM.A, PROBLEM.sigma, modes, options)[0]
    assert PROBLEM.error(result.eigenvalue) <= 1e-12
    assert "has attached near null space" in (tmp_path / "view").read_text()


def test_options_without_the_prefix_are_not_ours(solve):
    tuned = solve("amg", {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 1})
    assert tuned.history[-1] == pytest.approx(solve("amg", {}).history[-1], nan_ok=True)


def test_a_solver_that_is_not_linear_is_refused(outcomes):
    options = {"pseudoeig_amg_ksp_type": "gmres", "pseudoeig_amg_ksp_max_it": 2}
    for error in outcomes(2, "solve", PROBLEM.A, PROBLEM.sigma, preconditioner="amg", options=options):
        assert isinstance(error, ValueError)
        assert "-pseudoeig_amg_" in str(error)


def test_a_package_that_petsc_lacks_is_named(outcomes):
    options = {"pseudoeig_lu_pc_factor_mat_solver_type": "absent"}
    for error in outcomes(2, "solve", PROBLEM.A, PROBLEM.sigma, options=options):
        assert isinstance(error, ValueError)
        assert "--download-mumps" in str(error)
