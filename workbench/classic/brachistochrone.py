"""The quickest slide from rest at the origin to (2, 2), with y pointing down."""

import casadi as ca

import orbitbench as ob

model = ob.OptimalControl("brachistochrone", duration=(0.1, 10))
x = model.state("x", initial=0, final=2)
y = model.state("y", initial=0, final=2)
v = model.state("v", initial=0)
angle = model.control("angle", bounds=(-ca.pi / 2, ca.pi))

model.dynamics(x=v * ca.sin(angle), y=v * ca.cos(angle), v=9.8 * ca.cos(angle))
model.minimize(model.duration)
