"""Enright and Conway's raise of a circular orbit by two burns. The coast has fewer states, and no control."""

import casadi as ca

import orbitbench as ob

model = ob.Multiphase("burn-coast-burn")
first = model.phase("burn 1", (0.5, 10), duration_guess=2.25)
coast = model.phase("coast", (0.5, 50), duration_guess=3)
second = model.phase("burn 2", (0.5, 10), duration_guess=1.75)

start = {"r": 1, "theta": 0, "vr": 0, "vt": 1, "a": 0.1, "dv": 0}
target = {"r": 3, "vr": 0, "vt": 3**-0.5}
guesses = {  # at the start, and at the end of each phase
    "r": (1, 1.5, 2.5, 3),
    "theta": (0, 1.7, 3, 4),
    "vr": (0, 0, 0, 0),
    "vt": (1, 1, 0.6, 0.577),
    "a": (0.1, 0.1, 0.1, 0.1),
    "dv": (0, 0.2, 0.2, 0.4),
}

for k, phase in enumerate(model.phases):
    is_burn = phase.name != "coast"
    for name in guesses if is_burn else ("r", "theta", "vr", "vt"):
        initial = start[name] if phase.name == "burn 1" else None
        final = target.get(name) if phase.name == "burn 2" else None
        phase.state(name, guess=phase.line(*guesses[name][k : k + 2]), initial=initial, final=final)
    r, vr, vt = phase["r"], phase["vr"], phase["vt"]
    radial, tangential = 0, 0
    if is_burn:
        widest = ca.pi / 6 if phase.name == "burn 1" else ca.pi
        a, u = phase["a"], phase.control("u", bounds=(-widest, widest), guess=0)
        radial, tangential = a * ca.sin(u), a * ca.cos(u)
        phase.dynamics(a=a**2 / 1.5, dv=a)
    phase.dynamics(r=vr, theta=vt / r, vr=vt**2 / r - 1 / r**2 + radial, vt=-vr * vt / r + tangential)

model.link(first, coast)
model.link(coast, second)
model.link(first, second)  # a and dv pass the coast by
model.minimize(second.at_end(second["dv"]))
