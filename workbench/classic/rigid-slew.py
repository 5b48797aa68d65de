"""Bilimoria and Wie's quickest half turn of a rigid body: five switches, and not about one axis."""

import casadi as ca

import orbitbench as ob

model = ob.OptimalControl("rigid-slew", duration=(1, 10))
q = model.state("q", size=4, initial=[1, 0, 0, 0], final=[0, 0, 0, 1])  # scalar first
w = model.state("w", size=3, initial=0, final=0)
torque = model.control("torque", size=3, bounds=(-1, 1))

model.dynamics(q=ca.vertcat(-ca.dot(q[1:], w), q[0] * w + ca.cross(q[1:], w)) / 2, w=torque)
model.minimize(model.duration)
