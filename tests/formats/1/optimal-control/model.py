"""Bryson and Denham's problem: reverse a mass with least effort, short of a wall."""

import orbitbench as ob

model = ob.OptimalControl("bryson-denham", duration=1)
wall = model.parameter("wall", 1 / 9)
x = model.state("x", initial=0, final=0)
v = model.state("v", initial=1, final=-1)
u = model.control("u")

model.dynamics(x=v, v=u)
model.subject_to(x <= wall, name="wall")
model.minimize(model.integral(u**2) / 2)
