"""Why this launch: the launch window without loss, and how near the parking orbit's plane comes to it."""

import numpy as np
from matplotlib.figure import Figure

from orbitbench.problems.departure.checker import parking_state, tangential_burn_m_s
from orbitbench.problems.departure.schema import Departure, Launch
from orbitbench.problems.drawing import COLORS, LEGEND_ABOVE, new_figure
from orbitbench.problems.mechanics.ephemeris import DAY_S, ECLIPTIC_POLE, MU_SUN_KM3_S2, planet_state
from orbitbench.problems.mechanics.lambert import lambert
from orbitbench.problems.mechanics.vectors import Floats

SAMPLES = 120
LEAST_SPAN_DAYS = 10  # a narrower range is drawn with its surroundings
SHOWN_EXCESS = 1.3  # the colors end at this multiple of the least burn


def window(instance: Departure, launch: Launch) -> Figure:
    """Above, the tangential burn by launch day and flight time. Below, the parking orbit on the sky."""
    figure, (window_axes, sky_axes) = new_figure(2, size=(6.6, 7))
    days, flights = (_samples(*instance.ranges[name]) for name in ("launch_day", "flight_days"))
    flights += max(1 - flights[0], 0)  # no flight is under a day
    burns = tangential_burn_m_s(instance, np.linalg.norm(_excess(instance, days, flights[:, None]), axis=-1))
    levels = np.nanmin(burns) * (1 + (SHOWN_EXCESS - 1) * np.linspace(0, 1, 13) ** 2)
    filled = window_axes.contourf(days, flights, burns, levels, cmap="Blues_r", extend="max")
    figure.colorbar(filled, label="tangential burn, m/s", format="%.0f")
    label = f"the launch, {np.linalg.norm(launch.dv_m_s):.0f} m/s"
    window_axes.plot(launch.launch_day, launch.flight_days, "o", color=COLORS[1], label=label, clip_on=False)
    window_axes.set(xlabel=f"days after {instance.transfer.launch[0]:%Y-%m-%d %H:%M}", ylabel="flight, days")
    window_axes.legend(**LEGEND_ABOVE)

    def on_sky(coast_deg: Floats) -> Floats:
        return _sky_deg(parking_state(instance, launch.launch_day, coast_deg)[0])

    whole_orbit, coast = np.linspace(0, 360, 721), np.linspace(0, launch.coast_deg, 721)
    sky_axes.plot(*_cut_at_seam(on_sky(whole_orbit)), color=COLORS[7], linewidth=0.8, label="orbit")
    sky_axes.plot(*_cut_at_seam(on_sky(coast)), color=COLORS[0], linewidth=2.5, label="coast")
    sky_axes.plot(*on_sky(coast[:1]), "^", color=COLORS[6], label="site")
    sky_axes.plot(*on_sky(coast[-1:]), "o", color=COLORS[1], label="burn")
    asymptote = _sky_deg(_excess(instance, np.array([launch.launch_day]), np.array([launch.flight_days])))
    sky_axes.plot(*asymptote, "*", color=COLORS[2], markersize=13, label="asymptote")
    sky_axes.set(xlim=(0, 360), ylim=(-90, 90), xticks=range(0, 361, 60), yticks=range(-90, 91, 30))
    sky_axes.set(xlabel="right ascension, deg", ylabel="declination, deg")
    sky_axes.legend(**LEGEND_ABOVE | {"ncols": 5})
    return figure


def _samples(low: float, high: float) -> Floats:
    margin = max(LEAST_SPAN_DAYS - (high - low), 0) / 2
    return np.linspace(low - margin, high + margin, SAMPLES)


def _excess(instance: Departure, days: Floats, flights: Floats) -> Floats:
    """The excess velocity that Lambert's arc asks for."""
    start = instance.transfer.launch[0]
    earth, earth_velocity = planet_state("earth", start, days * DAY_S)
    planet, _ = planet_state(instance.transfer.target, start, (days + flights) * DAY_S)
    leaving, _ = lambert(earth, planet, flights * DAY_S, MU_SUN_KM3_S2, normal=ECLIPTIC_POLE)
    return leaving - earth_velocity


def _sky_deg(vectors: Floats) -> Floats:
    """Two rows: right ascension and declination."""
    x, y, z = vectors.T
    return np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))])


def _cut_at_seam(track: Floats) -> Floats:
    (seams,) = np.nonzero(abs(np.diff(track[0])) > 180)
    return np.insert(track, seams + 1, np.nan, axis=1)
