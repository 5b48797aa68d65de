"""Betts's space station: unload the gyros' momentum by the gravity gradient. Badly scaled, as it is typed."""

import math

import casadi as ca

import orbitbench as ob

J = ca.DM(
    [
        [2.80701911616e7, 4.822509936e5, -1.71675094448e7],
        [4.822509936e5, 9.5144639344e7, 6.02604448e4],
        [-1.71675094448e7, 6.02604448e4, 7.6594401336e7],
    ]
)
n = math.radians(0.06511)  # the orbital rate

model = ob.OptimalControl("station-cmg", duration=1800)
w = model.state("w", size=3, initial=[-9.5380685844896e-6, -1.1363312657036e-3, 5.3472801108427e-6])
r = model.state("r", size=3, initial=[2.9963689649816e-3, 1.5334477761054e-1, 3.8359805613992e-3])
h = model.state("h", size=3, initial=5000, final=0)
u = model.control("u", size=3)

R = ca.skew(r)
C = ca.DM.eye(3) + 2 * (R @ R - R) / (1 + ca.sumsqr(r))
torque = 3 * n**2 * ca.cross(C[:, 2], J @ C[:, 2]) - ca.cross(w, J @ w + h)
turning = (r @ r.T + ca.DM.eye(3) + R) @ (w + n * C[:, 1]) / 2

model.dynamics(w=ca.inv(J) @ (torque - u), r=turning, h=u)
model.subject_to(ca.sumsqr(h) <= 10_000**2, name="momentum")
model.subject_to(model.at_end(torque) == 0, name="balanced")
model.subject_to(model.at_end(turning) == 0, name="at rest")
model.minimize(1e-6 * model.integral(ca.sumsqr(u)))
