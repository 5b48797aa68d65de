"""Many states and fine meshes: what keeps the work in proportion to the size changes no answer."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import orbitbench as ob
from orbitbench.modeling.control.numerics.stability import bound_growth_rates
from orbitbench.modeling.control.refinement import error_propagation
from orbitbench.modeling.control.starting.first_guess import complete_guess


def rod(cells, reaction=0.0):
    """Heated through one end. A reaction that heats it further makes it unstable."""
    model = ob.OptimalControl("rod", 1)
    temperature = model.state("temperature", cells, initial=0)
    heater = model.control("heater")
    flux = ca.vertcat(heater - temperature[0], -cells * ca.diff(temperature), 0)
    model.dynamics(temperature=-cells * ca.diff(flux) + reaction * temperature)
    model.minimize(model.integral(ca.sumsqr(temperature - 1) / cells + 0.1 * heater**2))
    return model


@pytest.mark.parametrize(("reaction", "restarts"), [(0, False), (20, True)])
def test_errors_are_the_same_piece_by_piece_as_by_transition_matrices(reaction, restarts, monkeypatch):
    found = []
    propagate = error_propagation.propagate_errors

    def propagate_both_ways(trajectory, sizes, first):
        assert bool(error_propagation._find_restarting_pieces(trajectory).size) == restarts
        for many_states in 100, 1:
            monkeypatch.setattr(error_propagation, "MANY_STATES", many_states)
            found.append(propagate(trajectory, sizes, first + 1e-7))
        return propagate(trajectory, sizes, first)

    monkeypatch.setattr(error_propagation, "SPARSE_SHARE", 1)
    monkeypatch.setattr(
        "orbitbench.modeling.control.refinement.error_estimate.propagate_errors", propagate_both_ways
    )
    assert ob.solve(rod(4, reaction)).status == "solved"
    assert found
    for dense, sparse in zip(found[::2], found[1::2], strict=True):
        for expected, value in zip(dense, sparse, strict=True):
            assert value == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


@given(st.integers(0, 1000))
def test_no_error_grows_faster_than_the_bound(seed):
    slopes = np.random.default_rng(seed).standard_normal((4, 4)) - 2 * np.eye(4)
    assert np.linalg.norm(expm(slopes), np.inf) <= np.exp(bound_growth_rates(slopes))


@pytest.mark.parametrize("reaction", [0, 1])
def test_the_far_cells_of_a_rod_are_sized_like_the_near_ones(reaction):
    sizes = complete_guess(rod(40, reaction).problem()).scales.x
    assert sizes.min() >= 0.25 and sizes.max() <= 1


@pytest.mark.slow
def test_a_long_rod_is_solved_as_the_convex_program_that_it_is():
    result = ob.solve(rod(100))
    assert (result.status, result.optimality) == ("solved", "stationary")
    assert max(call.iterations for call in result.calls) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["orbit-raising", "bryson-denham"])
def test_a_fine_mesh_starts_from_a_coarse_one(name):
    arguments = {"formulation": "hermite-simpson", "options": {"intervals": 600}}
    warm = ob.solve(f"classic/{name}", **arguments)
    cold = ob.solve(f"classic/{name}", without="informed-guess", **arguments)
    assert [call.step for call in warm.calls] == ["informed-guess", "formulation"]
    assert [call.step for call in cold.calls] == ["formulation"]
    assert warm.solution.mesh == pytest.approx(cold.solution.mesh)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    assert warm.calls[-1].iterations < cold.calls[-1].iterations
