"""A mass that bounces off the floor with half its speed, and is back at rest after two seconds."""

import orbitbench as ob

model = ob.Multiphase("bouncing-mass")
fall = model.phase("fall", duration=(0.1, 1.9), duration_guess=1)
rise = model.phase("rise", duration=(0.1, 1.9), duration_guess=1)

fall.state("x", initial=1, final=0, guess=fall.line(1, 0))
v = fall.state("v", initial=0, guess=fall.line(0, -1))
u = fall.control("u", guess=0)
fall.dynamics(x=v, v=u)

rise.state("x", final=1, guess=rise.line(0, 1))
w = rise.state("v", final=0, guess=rise.line(0.5, 0))
a = rise.control("u", guess=0)
rise.dynamics(x=w, v=a)

model.link(fall, rise, v=-fall.at_end(v) / 2)  # x goes on, and v jumps
model.subject_to(model.duration == 2, name="time")
model.minimize(fall.integral(u**2) + rise.integral(a**2))
