"""Betts's pendulum in Cartesian coordinates, stopped at the bottom. The rod's force is algebraic."""

import orbitbench as ob

g = 9.81

model = ob.OptimalControl("pendulum-dae", duration=3)
x = model.state("x", bounds=(-5, 5), initial=1, final=0, guess=model.line(1, 0))
y = model.state("y", bounds=(-5, 5), initial=0, guess=0)
vx = model.state("vx", bounds=(-5, 5), initial=0, final=0, guess=0)
vy = model.state("vy", bounds=(-5, 5), initial=0, guess=0)
z = model.algebraic("z", bounds=(-1, 15), guess=0)
u = model.control("u", guess=0)

model.dynamics(x=vx, y=vy, vx=-2 * z * x + u * y, vy=-g - 2 * z * y - u * x)
model.equations(vx**2 + vy**2 - 2 * z - g * y == 0)
model.minimize(model.integral(u**2))
