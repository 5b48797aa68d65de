"""The steps of `time-optimal`, the outermost first."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from orbitbench.formulations.antenna.flights import fly_passes, gather_flights, require_settled
from orbitbench.formulations.antenna.guess import guess_slew
from orbitbench.formulations.antenna.time_optimal import holding_gains, pass_suffix, time_optimal
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.solving import solve_model
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.solution import Pointing

TWISTS = (0, 1, -1, 2, -2, 0.5, -0.5)  # radians about the antenna for each radian of the slew
ROUGH_INTERVALS = 8  # enough to rank local optima
WIDER_MARGINS = (0.02, 0.08, 0.3)  # shares of the tolerance, where the model's own proves too small
FINER = 3  # the factor by which the mesh's tolerance falls with each wider margin
# By how many capture times a flight may settle after its slew, and from when no mesh can be the cause.
ON_TIME = 0.005
LOST = 5
WEAK_WHEELS = "The wheels may be too weak or too small: see the figures torques and momenta."


class Attempt(NamedTuple):
    """An answer, and how long after its slew the latest pass settles, in capture times."""

    answer: Answer[Pointing]
    delay: float

    @property
    def is_late(self) -> bool:
        return self.delay > ON_TIME


def split_passes(task: Task[Antenna], solve: Solve, proceed: Proceed) -> Answer[Pointing]:
    """Solve each pass as a model of its own, and join the slews. A pass that fails ends the run."""
    antenna = task.instance
    if not antenna.more_starts:
        return proceed(task)
    answers, first_stop = [], None
    for number, start in enumerate(antenna.starts, 1):
        single = antenna.model_copy(update={"start": start, "more_starts": ()})
        if solve.remaining_s() <= 0:
            answers.append(Answer(_fly_unaided(single), Outcome("limit")))
            continue
        try:
            answers.append(proceed(Task(single, replace(time_optimal(single), options=task.posed.options))))
        except Stopped as stop:
            if stop.solution is None:
                raise
            answers.append(Answer(stop.solution))
            first_stop = first_stop or Stopped(stop.status, f"Pass {number}: {stop}")

    slews = [answer.solution.slews[0] for answer in answers]
    flights = [answer.solution.flights[0] for answer in answers]
    pointing = gather_flights(holding_gains(antenna), slews, flights)
    if first_stop:
        raise Stopped(first_stop.status, str(first_stop), solution=pointing)
    worst = max(answers, key=lambda answer: (not answer.succeeded, _settling_s(antenna, answer)))
    return Answer(pointing, worst.outcome)


def screen_on_target(task: Task[Antenna], solve: Solve, proceed: Proceed) -> Answer[Pointing]:
    """Plan no slew where the antenna starts on target, and the holding gains keep it there."""
    if all(pass_.error(0.0, pass_.start) <= pass_.tolerance for pass_ in passes(task.instance)):
        unaided = _fly_unaided(task.instance)
        if unaided.settling_time_s == 0:
            return Answer(unaided)
    return proceed(task)


def start_from_best_twist(
    task: Task[Antenna],
    solve: Solve,
    proceed: Proceed,
    *,
    starts: Annotated[int, Field(ge=1, le=len(TWISTS))] = 3,
) -> Answer[Pointing]:
    """Solve roughly from `starts` twists about the antenna, which lead to different local optima."""
    if starts == 1 or task.start is not None:
        return proceed(task)
    twisted = [_guess_twisted(task, twist) if twist else None for twist in TWISTS[:starts]]
    return _proceed_from_best(task, solve, proceed, twisted)


def start_from_rough_slew(task: Task[Antenna], solve: Solve, proceed: Proceed) -> Answer[Pointing]:
    """Solve on a coarse mesh first, unless there is a start already."""
    return _proceed_from_best(task, solve, proceed, [None]) if task.start is None else proceed(task)


def widen_margin(task: Task[Antenna], solve: Solve, proceed: Proceed) -> Answer[Pointing]:
    """Solve with wider margins on finer meshes, until the flight settles when the model says it does.

    Raises:
        Stopped: As `failed`, with the flights, if it never does, or does so too late.
    """
    antenna = task.instance
    attempts = _attempt_margins(task, proceed)
    best = min(attempts, key=lambda attempt: (attempt.is_late, _settling_s(antenna, attempt.answer)))
    pointing, outcome = best.answer.solution, best.answer.outcome
    if outcome.status == "limit":
        return best.answer
    solve.rest_on(outcome)
    if outcome.status != "success":
        if best.delay > LOST:
            raise _no_slew(outcome, pointing)
        return best.answer  # it is a slew, and the run reports how the solver ended
    if best.is_late:
        message = f"The slew reaches the station, but loses it again. {WEAK_WHEELS}"
        raise Stopped("failed", message, solution=pointing)
    require_settled(antenna, pointing, "The quickest slew ends too late", "Lengthen duration_s.")
    return best.answer


def _guess_twisted(task: Task[Antenna], twist: float) -> dict[str, Any]:
    """Guesses of the states by name."""
    guesses = {}
    for index, pass_ in enumerate(passes(task.instance)):
        guess = guess_slew(pass_)
        for phase, clock in {"slew": task.posed.model["time"], "capture": 1.0}.items():
            for part, value in guess.states(clock, twist).items():
                guesses[f"{phase}_{part}{pass_suffix(index)}"] = value
    return guesses


def _proceed_from_best(
    task: Task[Antenna], solve: Solve, proceed: Proceed, starts: Sequence[Any]
) -> Answer[Pointing]:
    """Proceed from the best of rough solves. A start of None is the model's own guess."""
    options = {"transcription": task.posed.options["transcription"], "intervals": ROUGH_INTERVALS}
    rough = [
        solve_model(task.posed.model, solve, start=start, parameters=task.parameters, **options)
        for start in starts
    ]
    for trajectory in rough if len(rough) > 1 else ():
        solve.add_start(trajectory.as_start())
    best = min(rough, key=lambda trajectory: (not trajectory.succeeded, trajectory.cost))
    if best.succeeded:
        return proceed(replace(task, start=best))
    if best.outcome.status == "limit":
        return Answer(_fly_unaided(task.instance), best.outcome)
    solve.rest_on(best.outcome)
    raise _no_slew(best.outcome, _fly_unaided(task.instance))


def _attempt_margins(task: Task[Antenna], proceed: Proceed) -> Iterator[Attempt]:
    """The task as it is, and then wider margins for as long as the mesh may be why the flight is late."""
    attempt = _time_flights(task, proceed(task))
    yield attempt
    for margin in () if "margin" in task.parameters else WIDER_MARGINS:  # a user's own margin stands
        if not (attempt.answer.succeeded and attempt.is_late) or attempt.delay > LOST:
            return
        task = replace(task, start=attempt.answer.values, parameters={**task.parameters, "margin": margin})
        task = task.with_options(tolerance=task.posed.options["tolerance"] / FINER)
        attempt = _time_flights(task, proceed(task))
        yield attempt


def _time_flights(task: Task[Antenna], answer: Answer[Pointing]) -> Attempt:
    delays = []
    for index, flight in enumerate(answer.solution.flights):
        settling_s = task.instance.duration_s if flight.settling_time_s is None else flight.settling_time_s
        slew_s = answer.values[f"slew_time{pass_suffix(index)}"]
        delays.append((settling_s - slew_s) / task.posed.data["capture_s"][index])
    return Attempt(answer, max(delays))


def _settling_s(antenna: Antenna, answer: Answer[Pointing]) -> float:
    settling_s = answer.solution.settling_time_s
    return antenna.duration_s if settling_s is None else settling_s


def _fly_unaided(antenna: Antenna) -> Pointing:
    """The flights under the holding gains alone."""
    return fly_passes(antenna, holding_gains(antenna), [None] * len(antenna.starts))


def _no_slew(outcome: Outcome, pointing: Pointing) -> Stopped:
    message = f"No slew to the station was found ({outcome.solver_status}). {WEAK_WHEELS}"
    return Stopped("failed", message, solution=pointing)
