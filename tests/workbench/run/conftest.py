"""A user's own problem, with a pose of each kind of model, so that these tests need no bundled one."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import orbitbench as ob
from orbitbench import registry
from orbitbench.problems.check import Check, Residual
from orbitbench.problems.problem import Problem
from orbitbench.problems.schema import Instance, Solution


class Cargo(Instance):
    """Share a load among holds, at a cost of price times the square of each one's mass."""

    load_kg: float = 6.0
    prices: list[float] = [1.0, 2.0]


class Stowage(Solution):
    mass_kg: list[float]

    def rows(self):
        return [{"mass_kg": mass} for mass in self.mass_kg]


def check_cargo(cargo, stowage):
    left = Residual("load left", abs(sum(stowage.mass_kg) - cargo.load_kg), 1e-6, "kg")
    return Check([left], objective=float(np.dot(cargo.prices, np.square(stowage.mass_kg))))


def plain(cargo, *, most_kg: float = 100.0):
    model = ob.Model("cargo")
    mass = model.variable("mass", len(cargo.prices), bounds=(0, most_kg))
    model.subject_to(ca.sum1(mass) == cargo.load_kg, name="load")
    model.minimize(ca.dot(ca.DM(cargo.prices), mass**2))
    return ob.Posed(
        model, lambda values: {"mass_kg": list(values["mass"])}, data={"holds": len(cargo.prices)}
    )


def algebraic(cargo):
    model, holds = pyo.ConcreteModel("cargo"), range(len(cargo.prices))
    model.mass = pyo.Var(holds, bounds=(0, None))
    model.whole = pyo.Constraint(expr=sum(model.mass.values()) == cargo.load_kg)
    model.cost = pyo.Objective(expr=sum(cargo.prices[k] * model.mass[k] ** 2 for k in holds))
    return ob.Posed(model, lambda values: {"mass_kg": [values["mass"][k] for k in holds]})


def pumped(cargo, *, intervals: int | None = None):
    model = ob.OptimalControl("cargo", duration=1)
    mass = model.state("mass", len(cargo.prices), initial=0)
    flow = model.control("flow", len(cargo.prices))
    model.dynamics(mass=flow)
    model.subject_to(model.at_end(ca.sum1(mass)) == cargo.load_kg, name="load")
    model.minimize(model.integral(ca.dot(ca.DM(cargo.prices), flow**2)))
    return ob.Posed(
        model, lambda values: {"mass_kg": list(values["mass"][-1])}, options={"intervals": intervals}
    )


def searched(cargo):
    def masses(first):
        return [float(first), cargo.load_kg - float(first)]

    program = ob.Program.black_box(lambda x: np.dot(cargo.prices, np.square(masses(x[0]))), 0, cargo.load_kg)
    return ob.Posed(program, lambda values: {"mass_kg": masses(np.ravel(values["x"])[0])})


def closed_form(cargo, solve):
    shares = 1 / np.array(cargo.prices)
    return {"mass_kg": list(cargo.load_kg * shares / shares.sum())}


@pytest.fixture
def cargo(monkeypatch):
    """The keys of an instance. Its optimum is 24, with 4 kg and 2 kg."""
    monkeypatch.setattr(registry, "ADDED_PROBLEMS", {})
    monkeypatch.setattr(registry, "ADDED_FORMULATIONS", {})
    ob.register_problem(Problem("cargo", "Stow a load", "", Cargo, Stowage, check_cargo))
    ob.register_formulation("cargo", "closed-form", uses_solver=False)(closed_form)
    for pose in plain, algebraic, pumped, searched:
        ob.register_formulation("cargo", pose.__name__)(pose)
    return {"problem": "cargo"}
