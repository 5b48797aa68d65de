"""The largest circular orbit that a constant thrust can reach in a given time."""

import casadi as ca

import orbitbench as ob

model = ob.OptimalControl("orbit-raising", duration=3.32)
r = model.state("r", initial=1, guess=1)
p = model.state("p", initial=0, final=0)  # radial speed
q = model.state("q", initial=1, guess=1)  # transverse speed
u = model.control("u", size=2, guess=[0, 1])  # thrust direction

a = 0.1405 / (1 - 0.0749 * model.time)
model.dynamics(r=p, p=q**2 / r - 1 / r**2 + a * u[0], q=-p * q / r + a * u[1])
model.subject_to(ca.sumsqr(u) == 1, name="direction")
model.subject_to(model.at_end(q**2 * r) == 1, name="circular")
model.maximize(model.at_end(r))
