"""Benson's ascent of a Delta III to a transfer orbit: four phases with mass drops, in SI units."""

import casadi as ca
import numpy as np

import orbitbench as ob

mu, R, spin = 3.986012e14, 6378145, ca.DM([0, 0, 7.29211585e-5])
a, e = 24361140, 0.7308
i, node, perigee = np.radians([28.5, 269.8, 130.5])
r0 = R * ca.DM([np.cos(i), 0, np.sin(i)])
pad, aloft = (r0, ca.cross(spin, r0)), (1.03 * r0, [0, 7000, 0])
booster, first, second = np.array([[628500, 17010 / 75.2], [1083100, 95550 / 261], [110094, 16820 / 700]])
stages = {  # the duration and its guess; thrust and mass flow; the mass dropped at the end; guessed r and v
    "six boosters": (75.2, 75.2, 6 * booster + first, 6 * 2280, pad),
    "three boosters": (75.2, 75.2, 3 * booster + first, 3 * 2280, pad),
    "first stage": (110.6, 110.6, first, 8830, aloft),
    "second stage": ((1, 700), 650, second, 0, aloft),
}

model = ob.Multiphase("delta-iii")
mass, previous, mass_left = 301454, None, None
for name, (duration, guess, (thrust, flow), drop, (place, speed)) in stages.items():
    phase = model.phase(name, duration, duration_guess=guess)
    r = phase.state("r", 3, guess=place, initial=None if previous else place)
    v = phase.state("v", 3, guess=speed, initial=None if previous else speed)
    m = phase.state("m", guess=phase.line(mass, mass - flow * guess), initial=None if previous else mass)
    u = phase.control("u", 3, guess=[0, 1, 0])
    w = v - ca.cross(spin, r)
    airspeed = ca.sqrt(ca.sumsqr(w) + 1e-12)  # a norm has no derivative at lift-off
    drag = 1.225 * ca.exp((R - ca.norm_2(r)) / 7200) * 0.5 * 4 * ca.pi * airspeed * w / 2
    phase.dynamics(r=v, v=-mu * r / ca.norm_2(r) ** 3 + (thrust * u - drag) / m, m=-flow)
    phase.subject_to(ca.sumsqr(u) == 1, name="direction")
    phase.subject_to(ca.norm_2(r) >= R, name="above ground")
    if previous:
        model.link(previous, phase, m=mass_left)
    mass -= flow * guess + drop  # for the next guess
    previous, mass_left = phase, phase.at_end(m) - drop

normal = ca.DM([np.sin(i) * np.sin(node), -np.sin(i) * np.cos(node), np.cos(i)])
nodes = ca.DM([np.cos(node), np.sin(node), 0])
h = phase.at_end(ca.cross(r, v))
eccentricity = phase.at_end(ca.cross(v, h) / mu - r / ca.norm_2(r))
model.subject_to(h == np.sqrt(mu * a * (1 - e**2)) * normal, name="momentum")
model.subject_to(ca.dot(eccentricity, nodes) == e * np.cos(perigee), name="along the nodes")
model.subject_to(ca.dot(eccentricity, ca.cross(normal, nodes)) == e * np.sin(perigee), name="across them")
model.maximize(mass_left)
