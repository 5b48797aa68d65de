"""Problems from the literature, typed as they are printed and with no tuning, and their known optima."""

from math import radians, sqrt

import casadi as ca

import orbitbench as ob

CASES = {}


def case(optimum, precision=2e-6):
    def register(build):
        CASES[build.__name__] = build, optimum, precision
        return build

    return register


def cart(name, duration, start, end=(0, 0), force=(-1, 1)):
    model = ob.OptimalControl(name, duration)
    x = model.state("x", initial=start[0], final=end[0])
    v = model.state("v", initial=start[1], final=end[1])
    u = model.control("u", bounds=force)
    model.dynamics(x=v, v=u)
    return model, x, v, u


@case(1 + 2 * sqrt(1.5))
def double_integrator():
    model, *_ = cart("least time", None, (1, 1))
    model.minimize(model.duration)
    return model


@case(2.5)
def speed_limit():
    """Full force, a state-constrained arc, and full force again."""
    model, _, v, _ = cart("speed limit", (0.1, 100), (0, 0), (1, 0))
    model.subject_to(v <= 0.5)
    model.minimize(model.duration)
    return model


@case(3 - sqrt(5))
def least_fuel():
    """Bang, coast, bang, with the absolute value as users write it."""
    model, _, _, u = cart("least fuel", 3, (0, 0), (1, 0))
    model.minimize(model.integral(ca.fabs(u)))
    return model


@case(1.4699917)
def least_fuel_rendezvous():
    """Short pulses on three axes. The optimum is a linear program's, on 24,000 exactly integrated steps."""
    model, n = ob.OptimalControl("rendezvous", 3000), 0.00113
    r = model.state("r", 3, initial=[100, -2000, 50], final=0)
    v = model.state("v", 3, initial=0, final=0)
    u = model.control("u", 3, bounds=(-0.005, 0.005))
    model.dynamics(r=v, v=ca.vertcat(3 * n**2 * r[0] + 2 * n * v[1], -2 * n * v[0], -(n**2) * r[2]) + u)
    model.minimize(model.integral(ca.norm_1(u)))
    return model


@case(0.2683938, 5e-6)
def fuller():
    """Infinitely many switches. Jacobson, Gershwin and Lele's data."""
    model, x, _, _ = cart("fuller", 5, (0, 1), (None, None))
    model.minimize(model.integral(x**2))
    return model


@case(0.376992, 5e-6)
def aly_singular():
    model, x, v, _ = cart("aly", 5, (0, 1), (None, None))
    model.minimize(model.integral(x**2 + v**2) / 2)
    return model


@case(2 * sqrt(17))
def moon_lander():
    """Meditch (1964)."""
    model = ob.OptimalControl("moon lander", (0, 1000))
    model.state("h", initial=10, final=0, bounds=(0, None))
    v = model.state("v", initial=-2, final=0)
    u = model.control("u", bounds=(0, 3))
    model.dynamics(h=v, v=u - 1.5)
    model.minimize(model.integral(u))
    return model


@case(2.9537, 1e-5)
def van_der_pol():
    """With the state constraint of Vassiliadis, Sargent and Pantelides (1994)."""
    model = ob.OptimalControl("van der pol", 5)
    x = model.state("x", initial=0, bounds=(-0.4, None))
    y = model.state("y", initial=1)
    u = model.control("u", bounds=(-1, 1))
    model.dynamics(x=(1 - y**2) * x - y + u, y=x)
    model.minimize(model.integral(x**2 + y**2 + u**2))
    return model


def rayleigh(final):
    model = ob.OptimalControl("rayleigh", 4.5)
    x = model.state("x", initial=-5, final=final)
    v = model.state("v", initial=-5, final=final)
    u = model.control("u")
    model.dynamics(x=v, v=-x + v * (1.4 - 0.14 * v**2) + 4 * u)
    model.minimize(model.integral(u**2 + x**2))
    return model, x, u


@case(44.7209362)
def rayleigh_bounded():
    """Betts (2010), as are those below that name no source."""
    model, _, u = rayleigh(final=0)
    model.subject_to(u, bounds=(-1, 1))
    return model


@case(44.8044433)
def rayleigh_mixed():
    model, x, u = rayleigh(final=None)
    model.subject_to(u + x / 6 <= 0)
    return model


@case(-0.0480557, 5e-6)
def catalyst_mixing():
    """COPS."""
    model = ob.OptimalControl("catalyst", 1)
    a = model.state("a", initial=1)
    b = model.state("b", initial=0)
    u = model.control("u", bounds=(0, 1))
    model.dynamics(a=u * (10 * b - a), b=u * (a - 10 * b) - (1 - u) * b)
    model.minimize(model.at_end(a + b) - 1)
    return model


@case(5.06848, 1e-5)
def hanging_chain():
    """COPS."""
    model = ob.OptimalControl("chain", 1)
    height = model.state("height", initial=1, final=3)
    slope = model.control("slope")
    model.dynamics(height=slope)
    model.subject_to(model.integral(ca.sqrt(1 + slope**2)) == 4)
    model.minimize(model.integral(height * ca.sqrt(1 + slope**2)))
    return model


@case(9.140912, 5e-6)
def robot_arm():
    """COPS."""
    model = ob.OptimalControl("arm", None)
    q = model.state("q", 3, initial=[4.5, 0, ca.pi / 4], final=[4.5, 2 * ca.pi / 3, ca.pi / 4])
    w = model.state("w", 3, initial=0, final=0)
    u = model.control("u", 3, bounds=(-1, 1))
    inertia = ((5 - q[0]) ** 3 + q[0] ** 3) / 3
    model.dynamics(q=w, w=u / ca.vertcat(5, inertia * ca.sin(q[2]) ** 2, inertia))
    model.minimize(model.duration)
    return model


@case(0.55457088)
def particle_steering():
    model = ob.OptimalControl("steering", None)
    model.state("r", 2, initial=0, final=[None, 5])
    v = model.state("v", 2, initial=0, final=[45, 0])
    angle = model.control("angle", bounds=(-ca.pi / 2, ca.pi / 2))
    model.dynamics(r=v, v=100 * ca.vertcat(ca.cos(angle), ca.sin(angle)))
    model.minimize(model.duration)
    return model


@case(1248.03103)
def hang_glider():
    model = ob.OptimalControl("glider", (1, 200))
    x = model.state("x", initial=0)
    model.state("y", initial=1000, final=900)
    vx = model.state("vx", initial=13.227567500, final=13.227567500)
    vy = model.state("vy", initial=-1.2875005200, final=-1.2875005200)
    lift = model.control("lift", bounds=(0, 1.4))
    distance = (x / 100 - 2.5) ** 2
    climb = vy - 2.5 * (1 - distance) * ca.exp(-distance)
    pressure = 0.5 * 1.13 * 14 * ca.sqrt(vx**2 + climb**2) / 100
    drag = 0.034 + 0.069662 * lift**2
    model.dynamics(x=vx, y=vy, vx=-pressure * (lift * climb + drag * vx))
    model.dynamics(vy=pressure * (lift * vx - drag * climb) - 9.80665)
    model.maximize(model.at_end(x))
    return model


def shuttle():
    """In feet, slugs and radians."""
    model, steep = ob.OptimalControl("shuttle", (100, 4000)), radians(89)
    h = model.state("h", initial=260_000, final=80_000, bounds=(0, None))
    latitude = model.state("latitude", initial=0, bounds=(-steep, steep))
    v = model.state("v", initial=25_600, final=2500, bounds=(1, None))
    path = model.state("path", initial=radians(-1), final=radians(-5), bounds=(-steep, steep))
    azimuth = model.state("azimuth", initial=radians(90))
    attack = model.control("attack", bounds=(-ca.pi / 2, ca.pi / 2))
    bank = model.control("bank", bounds=(-steep, radians(1)))
    a, r, density = attack * 180 / ca.pi, 20_902_900 + h, 0.002378 * ca.exp(-h / 23_800)
    g, pressure = 0.14076539e17 / r**2, 0.5 * density * v**2 * 2690 / (203_000 / 32.174)
    lift = pressure * (-0.20704 + 0.029244 * a)
    drag = pressure * (0.07854 - 0.61592e-2 * a + 0.621408e-3 * a**2)
    model.dynamics(
        h=v * ca.sin(path),
        latitude=v / r * ca.cos(path) * ca.cos(azimuth),
        v=-drag - g * ca.sin(path),
        path=lift / v * ca.cos(bank) + ca.cos(path) * (v / r - g / v),
        azimuth=lift * ca.sin(bank) / (v * ca.cos(path))
        + v / r * ca.cos(path) * ca.sin(azimuth) * ca.tan(latitude),
    )
    model.maximize(model.at_end(latitude) * 180 / ca.pi)
    shape = 1.0672181 - 0.19213774e-1 * a + 0.21286289e-3 * a**2 - 0.10117249e-5 * a**3
    return model, shape * 17_700 * ca.sqrt(density) * (1e-4 * v) ** 3.07


@case(34.1412, 1e-5)
def shuttle_reentry():
    return shuttle()[0]


@case(30.6255, 1e-5)
def shuttle_heating():
    model, heating = shuttle()
    model.subject_to(heating <= 70)
    return model


@case(7.688619, 5e-6)
def free_flying_robot():
    """The least that we have found and flown. Betts's 7.910147 is the local optimum nearest the guess."""
    model = ob.OptimalControl("free flyer", 12)
    q = model.state("q", 3, initial=[-10, -10, ca.pi / 2], final=0)
    w = model.state("w", 3, initial=0, final=0)
    u = model.control("u", 4, bounds=(0, 1))
    left, right = u[0] - u[1], u[2] - u[3]
    push = (left + right) * ca.vertcat(ca.cos(q[2]), ca.sin(q[2]))
    model.dynamics(q=w, w=ca.vertcat(push, 0.2 * (left - right)))
    model.subject_to(ca.vertcat(u[0] + u[1], u[2] + u[3]) <= 1)
    model.minimize(model.integral(ca.sum1(u)))
    return model


@case(7571.67, 1e-5)
def tumour():
    """A singular arc, under a limit on an integral."""
    model, most = ob.OptimalControl("tumour", (0.1, 5)), ((5.85 - 0.02) / 0.00873) ** 1.5
    p = model.state("p", initial=most / 2, bounds=(0.1, most))
    q = model.state("q", initial=most / 4, bounds=(0.1, most))
    u = model.control("u", bounds=(0, 75))
    model.dynamics(p=-0.084 * p * ca.log(p / q), q=q * (5.85 - 0.02 - 0.00873 * p ** (2 / 3) - 0.15 * u))
    model.subject_to(model.integral(u) <= 15)
    model.minimize(model.at_end(p))
    return model


@case(58.8077, 1e-5)
def cart_pole():
    """Kelly (2017)."""
    model = ob.OptimalControl("cart-pole", 2)
    q = model.state("q", 2, initial=0, final=[1, ca.pi], bounds=([-2, None], [2, None]))
    w = model.state("w", 2, initial=0, final=0)
    u = model.control("u", bounds=(-20, 20))
    s, c = ca.sin(q[1]), ca.cos(q[1])
    push = (0.15 * s * w[1] ** 2 + u + 0.3 * 9.81 * c * s) / (1 + 0.3 * s**2)
    model.dynamics(q=w, w=ca.vertcat(push, -(push * c + 9.81 * s) / 0.5))
    model.minimize(model.integral(u**2))
    return model


@case(1 / (4 * ca.pi))
def isoperimetric():
    """The largest area within a closed curve of unit length."""
    model = ob.OptimalControl("dido", 1)
    r = model.state("r", 2, initial=0, final=0)
    u = model.control("u", 2)
    model.dynamics(r=u)
    model.subject_to(ca.sumsqr(u) == 1)
    model.maximize(model.integral(r[0] * u[1] - r[1] * u[0]) / 2)
    return model


@case(5.457865, 5e-6)
def zermelo():
    """Bryson and Ho (1975)."""
    model = ob.OptimalControl("zermelo", None)
    model.state("x", initial=3.66, final=0)
    y = model.state("y", initial=-1.86, final=0)
    heading = model.control("heading")
    model.dynamics(x=ca.cos(heading) - y, y=ca.sin(heading))
    model.minimize(model.duration)
    return model


@case(2030.85609)
def alp_rider():
    """Stiff, with four narrow peaks in a path constraint."""
    model = ob.OptimalControl("alp rider", 20)
    y = model.state("y", 4, initial=[2, 1, 2, 1], final=[2, 3, 1, -2])
    u = model.control("u", 2)
    decay = ca.DM([[-10, 0, 0, 0], [0, -2, 0, 0], [0, 0, -3, 5], [0, 0, 5, -3]])
    model.dynamics(y=decay @ y + ca.DM([[1, 1], [1, 2], [1, -1], [1, 3]]) @ u)
    peaks = [(3, 3, 12), (3, 6, 10), (3, 10, 6), (8, 15, 4)]
    model.subject_to(ca.sumsqr(y) >= 0.01 + sum(h * ca.exp(-b * (model.time - a) ** 2) for h, a, b in peaks))
    model.minimize(model.integral(100 * ca.sumsqr(y) + 0.01 * ca.sumsqr(u)))
    return model


@case(0.169820, 1e-5)
def jacobson_lele():
    """A state constraint that moves with time. Jacobson and Lele (1969)."""
    model = ob.OptimalControl("jacobson", 1)
    x = model.state("x", initial=0)
    v = model.state("v", initial=-1)
    u = model.control("u")
    model.dynamics(x=v, v=u - v)
    model.subject_to(v <= 8 * (model.time - 0.5) ** 2 - 0.5)
    model.minimize(model.integral(x**2 + v**2 + 0.005 * u**2))
    return model


@case(0.573545, 1e-5)
def batch_reactor():
    """Ray (1981)."""
    model = ob.OptimalControl("reactor", 1)
    a = model.state("a", initial=1)
    b = model.state("b", initial=0)
    u = model.control("u", bounds=(0, 5))
    model.dynamics(a=-(u + u**2 / 2) * a, b=u * a)
    model.maximize(model.at_end(b))
    return model


@case(1.34408, 1e-5)
def fishing():
    """Sager's Lotka-Volterra problem, relaxed."""
    model = ob.OptimalControl("fishing", 12)
    prey = model.state("prey", initial=0.5)
    predator = model.state("predator", initial=0.7)
    u = model.control("u", bounds=(0, 1))
    model.dynamics(prey=prey * (1 - predator - 0.4 * u), predator=predator * (prey - 1 - 0.2 * u))
    model.minimize(model.integral((prey - 1) ** 2 + (predator - 1) ** 2))
    return model


@case(18550.872, 1e-5)
def goddard_in_feet():
    model = ob.OptimalControl("goddard", (1, 200))
    h = model.state("h", initial=0)
    v = model.state("v", initial=0)
    m = model.state("m", initial=3, final=1)
    thrust = model.control("thrust", bounds=(0, 193.044))
    drag = 5.49153484923381010e-5 * v**2 * ca.exp(-h / 23_800)
    model.dynamics(h=v, v=(thrust - drag) / m - 32.174, m=-thrust / 1580.9425279876559)
    model.maximize(model.at_end(h))
    return model


@case(28.6304077)
def reorientation():
    """An asymmetric body, with a worse optimum near the default guess."""
    model, inertia, half = ob.OptimalControl("reorientation", None), ca.DM([5621, 4547, 2364]), radians(75)
    q = model.state("q", 4, initial=[0, 0, 0, 1], final=[ca.sin(half), 0, 0, ca.cos(half)])
    w = model.state("w", 3, initial=0, final=0)
    torque = model.control("torque", 3, bounds=(-50, 50))
    model.dynamics(q=ca.vertcat(q[3] * w + ca.cross(q[:3], w), -ca.dot(q[:3], w)) / 2)
    model.dynamics(w=(torque - ca.cross(w, inertia * w)) / inertia)
    model.minimize(model.duration)
    return model


@case(0.1192, 5e-4)
def luus():
    """A Hamiltonian that is not convex in the control, and a worse optimum at 0.135. Luus (1990)."""
    model = ob.OptimalControl("luus", 1)
    x = model.state("x", 3, initial=[0, -1, -sqrt(5)])
    u, ramp = model.control("u", bounds=(-4, 10)), 16 * model.time - 8
    model.dynamics(x=ca.vertcat(x[1], ramp - x[2] * u, u))
    model.minimize(model.integral(ca.sumsqr(x[:2]) + 0.0005 * (x[1] + ramp - 0.1 * x[2] * u**2) ** 2))
    return model


@case(32.69, 3e-4)
def fed_batch():
    """Protein grows by ten powers from its first rate. Park and Ramirez (1988)."""
    model = ob.OptimalControl("fed batch", 15)
    x = model.state("x", 5, initial=[0, 0, 1, 5, 1])
    secreted, protein, cells, glucose, volume = ca.vertsplit(x)
    feed = model.control("feed", bounds=(0, 2))
    growth = 21.87 * glucose / ((glucose + 0.4) * (glucose + 62.5))
    made = ca.vertcat(
        4.75 * growth / (0.12 + growth) * (protein - secreted),
        glucose * ca.exp(-5 * glucose) / (0.1 + glucose) * cells,
        growth * cells,
        -7.3 * growth * cells,
    )
    model.dynamics(x=ca.vertcat(made + feed / volume * (ca.DM([0, 0, 0, 20]) - x[:4]), feed))
    model.maximize(model.at_end(secreted * volume))
    return model


def earth_to_mars(thrust_of):
    """The greatest final mass at 0.5 N, in km, s and kg. Taheri and Junkins (2018)."""
    model = ob.OptimalControl("earth to mars", 348.795 * 86400)
    r = model.state("r", 3, initial=[-140699693, -51614428, 980], final=[-172682023, 176959469, 7948912])
    v = model.state(
        "v", 3, initial=[9.774596, -28.07828, 4.337725e-4], final=[-16.427384, -14.860506, 0.0921486]
    )
    mass = model.state("mass", initial=1000)
    thrust, size = thrust_of(model)
    gravity = -132712440018 * r / ca.norm_2(r) ** 3
    model.dynamics(r=v, v=gravity + 1e-3 * thrust / mass, mass=-size / (2000 * 9.8065))
    model.maximize(model.at_end(mass))
    return model


@case(603.935)
def earth_to_mars_by_vector():
    def thrust_of(model):
        thrust = model.control("thrust", 3)
        model.subject_to(ca.norm_2(thrust) <= 0.5)
        return thrust, ca.norm_2(thrust)

    return earth_to_mars(thrust_of)


@case(603.935)
def earth_to_mars_by_throttle():
    """No solve succeeds from the straight line between the planets."""

    def thrust_of(model):
        direction, size = (
            model.control("direction", 3, guess=[0, 1, 0]),
            model.control("size", bounds=(0, 0.5)),
        )
        model.subject_to(ca.sumsqr(direction) == 1)
        return size * direction, size

    return earth_to_mars(thrust_of)
