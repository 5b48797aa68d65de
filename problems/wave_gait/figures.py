"""The gait diagram, over the margins that it leaves."""

from matplotlib.figure import Figure

from orbitbench.problems.drawing import COLORS, LEGEND_ABOVE, LIMIT_LINE, new_figure
from orbitbench.problems.mechanics.hexapod import LEG_NAMES, LEGS
from orbitbench.problems.wave_gait.checker import walk_cycle
from orbitbench.problems.wave_gait.schema import Phases, WaveGait


def cycle(instance: WaveGait, gait: Phases) -> Figure:
    """The front margin is least just before a landing, and the rear one just after a lift."""
    duty = instance.gait.duty_factor
    figure, (leg_axes, margin_axes) = new_figure(2, size=(7, 5.4), sharex=True)
    for leg, phase in enumerate(gait.phases):
        leg_axes.broken_barh([(phase - 1, duty), (phase, duty)], (leg - 0.3, 0.6), color=COLORS[7])
    leg_axes.set_yticks(range(LEGS), LEG_NAMES)
    leg_axes.set_title("a bar while the foot stands", loc="right", fontsize="medium")
    leg_axes.invert_yaxis()

    moments = [moment for interval in walk_cycle(instance, gait.phases) for moment in interval]
    time, front_m, rear_m = zip(*moments, strict=True)
    margin_axes.plot(time, front_m, label="to the front edge")
    margin_axes.plot(time, rear_m, label="to the rear edge")
    margin_axes.axhline(min(front_m + rear_m), label="least", **LIMIT_LINE)
    margin_axes.axhline(0, color=COLORS[6], linewidth=0.8)
    margin_axes.set(xlabel="time (cycles)", ylabel="margin (m)", xlim=(0, 1))
    margin_axes.legend(**LEGEND_ABOVE)
    return figure
