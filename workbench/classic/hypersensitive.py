"""A long horizon with all of its action in two thin layers at the ends. It needs an adaptive mesh."""

import orbitbench as ob

model = ob.OptimalControl("hypersensitive", duration=10_000)
x = model.state("x", initial=1, final=1.5)
u = model.control("u")

model.dynamics(x=-(x**3) + u)
model.minimize(model.integral(x**2 + u**2) / 2)
