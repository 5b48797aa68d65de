"""Goddard's rocket in Betts's three phases: full thrust, a singular arc, a coast. Feet, slugs, seconds."""

import casadi as ca

import orbitbench as ob

g, c, sigma, most = 32.174, 1580.9425279876559, 5.49153484923381e-5, 193.044
thrusts = {"full thrust": (most, most), "singular": (0, most), "coast": (0, 0)}

model = ob.Multiphase("goddard-phases")
for k, (name, bounds) in enumerate(thrusts.items()):
    phase = model.phase(name, (1, 100), duration_guess=15)
    h0, v0, m0 = (0, 0, 3) if k == 0 else (None, None, None)
    h = phase.state("h", initial=h0, guess=phase.line(6000 * k, 6000 * (k + 1)))
    v = phase.state("v", initial=v0, guess=500)
    m = phase.state("m", initial=m0, guess=phase.line(3 - 2 * k / 3, 3 - 2 * (k + 1) / 3))
    thrust = phase.control("thrust", bounds=bounds, guess=most / 2)
    drag = sigma * v**2 * ca.exp(-h / 23800)
    phase.dynamics(h=v, v=(thrust - drag) / m - g, m=-thrust / c)
    if name == "singular":
        phase.subject_to(m * g == (1 + v / c) * drag, name="singular surface")

model.link("full thrust", "singular")
model.link("singular", "coast")
model.subject_to(phase.at_end(m) == 1, name="empty")
model.maximize(phase.at_end(h))
