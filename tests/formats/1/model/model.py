import casadi as ca

import orbitbench as ob

model = ob.Model("circle")
z = model.variable("z", size=2, bounds=(-2, 2), guess=[1, 0])
model.subject_to(ca.sumsqr(z) <= model.parameter("room", 1), name="disc")
model.maximize(z[0] + z[1])
