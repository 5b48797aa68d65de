"""Hohmann's transfer as two coasts with no control. The unknowns are the jumps of the velocity."""

import casadi as ca

import orbitbench as ob

model = ob.Multiphase("hohmann")
k1 = model.variable("k1", 2, guess=[0, 0.1])  # radial and tangential
k2 = model.variable("k2", 2, guess=[0, 0.1])
transfer = model.phase("transfer", (1, 11.5), duration_guess=6)
arrived = model.phase("arrived", (0.5, 11), duration_guess=6)

transfer.state("r", initial=1, guess=transfer.line(1, 3))
transfer.state("theta", initial=0, guess=transfer.line(0, 3))
transfer.state("v", 2, guess=transfer.line([0, 1], [0, 0.577]))
arrived.state("r", final=3, guess=3)
arrived.state("theta", guess=arrived.line(3, 4))
arrived.state("v", 2, final=[0, 3**-0.5], guess=[0, 0.577])
for phase in transfer, arrived:
    r, vr, vt = phase["r"], phase["v"][0], phase["v"][1]
    phase.dynamics(r=vr, theta=vt / r, v=[vt**2 / r - 1 / r**2, -vr * vt / r])

model.subject_to(transfer.at_start(transfer["v"]) == ca.DM([0, 1]) + k1, name="departure")
model.link(transfer, arrived, v=transfer.at_end(transfer["v"]) + k2)
model.subject_to(model.duration == 12, name="time")
model.minimize(ca.norm_2(k1) + ca.norm_2(k2))
