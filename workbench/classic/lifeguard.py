"""The quickest way to a swimmer: a run and a swim, which have different states. It obeys Snell's law."""

import casadi as ca

import orbitbench as ob

model = ob.Multiphase("lifeguard")
run = model.phase("run", (0.1, 10), duration_guess=1)
x = run.state("x", initial=0, guess=run.line(0, 3))
run.state("y", initial=-3, final=0, guess=run.line(-3, 0))
heading = run.control("heading", bounds=(0, ca.pi), guess=1)
run.dynamics(x=4 * ca.cos(heading), y=4 * ca.sin(heading))

swim = model.phase("swim", (0.1, 10), duration_guess=1)
swim.state("distance", final=0, guess=swim.line(5, 0))
swim.dynamics(distance=-3)

model.link(run, swim, distance=ca.hypot(7 - run.at_end(x), 4))
model.minimize(model.duration)
