"""Van der Pol's oscillator brought to rest, with its damping as an algebraic variable. After CasADi."""

import orbitbench as ob

model = ob.OptimalControl("van-der-pol-dae", duration=10)
x0 = model.state("x0", initial=0, final=0, guess=0)
x1 = model.state("x1", initial=1, final=0, guess=model.line(1, 0))
z = model.algebraic("z", guess=0)
u = model.control("u", bounds=(-0.75, 1), guess=0)

model.dynamics(x0=z * x0 - x1 + u, x1=x0)
model.equations(x1**2 + z - 1 == 0)
model.minimize(model.integral(x0**2 + x1**2 + u**2))
