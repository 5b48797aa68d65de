"""Every vehicle's route, clock and tank, replayed forward from a plan's own numbers."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import exp

from orbitbench.problems.refueling.instance import Refueling, Vehicle
from orbitbench.problems.refueling.orbits import DAY_S
from orbitbench.problems.refueling.solution import Leg, Plan
from orbitbench.problems.refueling.targets import STATION


def routes_of(instance: Refueling, plan: Plan) -> dict[str, list[Leg]]:
    """The legs of each vehicle that flies, in the order of departure. The servicers come first."""
    routes: dict[str, list[Leg]] = {name: [] for name in instance.servicer.names()}
    for leg in sorted(plan.legs, key=lambda leg: leg.depart_s):
        routes.setdefault(leg.vehicle, []).append(leg)
    return {vehicle: legs for vehicle, legs in routes.items() if legs}


def route_faults(instance: Refueling, plan: Plan) -> list[str]:
    """Where the legs are not the strategy's routes, with every target served once or rightly skipped."""
    names = list(instance.slots())
    routes = routes_of(instance, plan)
    servicers = set(instance.servicer.names())
    sub_servicers = routes.keys() - servicers
    places = {name for leg in plan.legs for name in (leg.origin, leg.destination)}
    unknown = (places - set(names)) | (set(plan.skipped) - set(names[1:]))
    faults = [f"there is no target '{name}'" for name in sorted(unknown)]
    faults += [f"there is no vehicle '{name}'" for name in sorted(sub_servicers - set(names))]
    if faults:
        return faults

    faults = list(_service_faults(instance, plan))
    faults += [
        f"a leg goes from '{leg.origin}' to itself" for leg in plan.legs if leg.origin == leg.destination
    ]
    for vehicle, legs in routes.items():
        faults += _path_faults(instance, vehicle, legs, is_servicer=vehicle in servicers)
    visited = {leg.destination for leg in plan.legs if leg.vehicle in servicers}
    for slots in instance.planes():
        plane = {names[slot] for slot in slots}.difference(plan.skipped)
        if not plane:
            continue
        heads = plane & visited
        if len(heads) != 1:
            faults.append(f"the servicer visits {len(heads)} targets in the plane of '{min(plane)}'")
            continue
        (head,) = heads
        if plane != {head, *(leg.destination for leg in routes.get(head, []))}:
            faults.append(f"'{head}' does not serve exactly its own plane")
    return faults + [f"'{name}' flies but is no sub-servicer" for name in sorted(sub_servicers - visited)]


def _service_faults(instance: Refueling, plan: Plan) -> Iterator[str]:
    served = Counter(leg.destination for leg in plan.legs if leg.destination != leg.vehicle)
    skipped = Counter(plan.skipped)
    for target in instance.targets:
        name = target.name
        if skipped[name] and target.is_required:
            yield f"'{name}' is skipped, but has no skip_cost"
        elif served[name] + skipped[name] != 1:
            also = f" and skipped {skipped[name]} times" if skipped[name] else ""
            yield f"'{name}' is served {served[name]} times{also}"


def _path_faults(instance: Refueling, vehicle: str, legs: list[Leg], is_servicer: bool) -> Iterator[str]:
    """Where one vehicle's legs are not a path from its home and, if the rules say so, back to it."""
    home = STATION if is_servicer else vehicle
    stops = [home, *(leg.destination for leg in legs)]
    if [leg.origin for leg in legs] != stops[:-1]:
        yield f"'{vehicle}' departs from where it is not"
    if not is_servicer and (STATION in stops or home in stops[1:-1]):
        yield f"'{vehicle}' stops outside its round"
    if (is_servicer or instance.sub_servicers_return) and stops[-1] != home:
        yield f"'{vehicle}' does not come home"


class Replay:
    """A plan with sound routes, played through.

    Attributes:
        fuel_kg: All that the engines burn.
        end_s: When the last vehicle is done.
        worst: The largest breach of each rule, in kg or s.
    """

    def __init__(self, instance: Refueling, plan: Plan) -> None:
        self.fuel_kg = 0.0
        self.end_s = 0.0
        self.worst: dict[str, float] = defaultdict(float)
        self._instance = instance
        self._routes = routes_of(instance, plan)
        self._targets = {target.name: target for target in instance.targets}
        for name in instance.servicer.names():
            self._fly(name, instance.servicer, ready_s=0.0, tank_kg=0.0)
        if instance.max_duration_days is not None:
            self._note("over the longest duration", self.end_s - instance.max_duration_days * DAY_S)

    def _note(self, rule: str, breach: float) -> None:
        self.worst[rule] = max(self.worst[rule], breach)

    def _fly(self, name: str, vehicle: Vehicle, ready_s: float, tank_kg: float) -> float:
        """Play one vehicle's legs, and those of the sub-servicers that it fills. Returns the fuel left."""
        instance = self._instance
        for leg in self._routes.get(name, []):
            self._note("early departure", ready_s - leg.depart_s)
            if not instance.allow_waiting:
                self._note("forbidden wait", leg.depart_s - ready_s)

            tank_kg += leg.loaded_kg
            self._note("tank over capacity", tank_kg - vehicle.capacity_kg)
            self._note("wrong load", -leg.loaded_kg if leg.origin == STATION else abs(leg.loaded_kg))
            if leg.origin == STATION and instance.full_tank:
                self._note("wrong load", vehicle.capacity_kg - tank_kg)

            burned_kg = (vehicle.dry_mass_kg + tank_kg) * (1 - exp(-leg.delta_v_m_s / vehicle.exhaust_m_s))
            self.fuel_kg += burned_kg
            if leg.burned_kg is not None:
                self._note("stated fuel", abs(leg.burned_kg - burned_kg))
            tank_kg -= burned_kg + leg.delivered_kg
            self._note("tank below empty", -tank_kg)

            is_visit = leg.destination not in (STATION, name)
            ready_s = leg.arrive_s + is_visit * instance.service_days * DAY_S
            if is_visit:
                earliest_day, latest_day = self._targets[leg.destination].window_days
                self._note("arrival before the window", earliest_day * DAY_S - leg.arrive_s)
                self._note("arrival after the window", leg.arrive_s - latest_day * DAY_S)

            kept_kg = leg.delivered_kg
            if is_visit and leg.destination in self._routes:
                kept_kg = self._fly(leg.destination, instance.sub_vehicle(), ready_s, leg.delivered_kg)
            demand_kg = self._targets[leg.destination].demand_kg if is_visit else 0
            self._note("wrong delivery", abs(kept_kg - demand_kg))
        self.end_s = max(self.end_s, ready_s)
        return tank_kg
