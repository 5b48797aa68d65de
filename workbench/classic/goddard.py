"""Goddard's rocket: the greatest height through an atmosphere. The thrust has a singular arc."""

import casadi as ca

import orbitbench as ob

model = ob.OptimalControl("goddard", duration=(0.01, 1), duration_guess=0.1)
h = model.state("h", initial=1, guess=1, bounds=(1, None))
v = model.state("v", initial=0, bounds=(0, None))
m = model.state("m", initial=1, final=0.6, guess=1 - 4 * model.time)
thrust = model.control("thrust", bounds=(0, 3.5))

drag = 310 * v**2 * ca.exp(-500 * (h - 1))
model.dynamics(h=v, v=(thrust - drag) / m - 1 / h**2, m=-2 * thrust)
model.maximize(model.at_end(h))
