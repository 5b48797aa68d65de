"""Every vehicle's route, clock and tank, replayed forward from a plan's own numbers."""

from collections import Counter, defaultdict
from math import exp

from orbitbench.problems.refueling.instance import Refueling, Vehicle
from orbitbench.problems.refueling.orbits import DAY_S
from orbitbench.problems.refueling.solution import Leg, Plan
from orbitbench.problems.refueling.targets import PRIMARY, STATION


def routes_of(plan: Plan) -> dict[str, list[Leg]]:
    routes: dict[str, list[Leg]] = {PRIMARY: []}
    for leg in sorted(plan.legs, key=lambda leg: leg.depart_s):
        routes.setdefault(leg.vehicle, []).append(leg)
    return routes


def route_faults(instance: Refueling, plan: Plan) -> list[str]:
    """Where the legs are not the strategy's routes, with every target served once."""
    names = [STATION, *(target.name for target in instance.targets)]
    named = {n for leg in plan.legs for n in (leg.origin, leg.destination)} | routes_of(plan).keys() - {
        PRIMARY
    }
    if unknown := sorted(named - set(names)):
        return [f"there is no target '{name}'" for name in unknown]
    routes = routes_of(plan)
    served = Counter(leg.destination for leg in plan.legs if leg.destination not in (STATION, leg.vehicle))
    faults = [f"'{name}' is served {served[name]} times" for name in names[1:] if served[name] != 1]
    faults += [
        f"a leg goes from '{leg.origin}' to itself" for leg in plan.legs if leg.origin == leg.destination
    ]
    for vehicle, legs in routes.items():
        home = STATION if vehicle == PRIMARY else vehicle
        stops = [home, *(leg.destination for leg in legs)]
        if [leg.origin for leg in legs] != stops[:-1]:
            faults.append(f"'{vehicle}' departs from where it is not")
        if vehicle != PRIMARY and (STATION in stops or home in stops[1:-1]):
            faults.append(f"'{vehicle}' stops outside its round")
        if (vehicle == PRIMARY or instance.sub_servicers_return) and stops[-1] != home:
            faults.append(f"'{vehicle}' does not come home")
    visited = {leg.destination for leg in routes[PRIMARY]}
    for plane in ({names[slot] for slot in slots} for slots in instance.planes()):
        if len(heads := plane & visited) != 1:
            faults.append(f"the servicer visits {len(heads)} targets in the plane of '{min(plane)}'")
        elif plane != heads | {leg.destination for leg in routes.get(min(heads), [])}:
            faults.append(f"'{min(heads)}' does not serve exactly its own plane")
    return faults + [f"'{name}' flies but is no sub-servicer" for name in routes.keys() - visited - {PRIMARY}]


class Replay:
    """The fuel and duration of a plan with sound routes, and its worst breach of each rule."""

    def __init__(self, instance: Refueling, plan: Plan) -> None:
        self.instance, self.routes = instance, routes_of(plan)
        self.demand = {target.name: target.demand_kg for target in instance.targets}
        self.worst: dict[str, float] = defaultdict(float)
        self.burned_kg: dict[int, float] = {}  # by the id of the leg
        self.end_s = 0.0
        self._fly(PRIMARY, instance.servicer, 0.0, 0.0)

    def _note(self, rule: str, breach: float) -> None:
        self.worst[rule] = max(self.worst[rule], breach)

    def _fly(self, name: str, vehicle: Vehicle, ready_s: float, tank_kg: float) -> float:
        """Returns what is left in the tank."""
        for leg in self.routes[name]:
            self._note("early departure", ready_s - leg.depart_s)
            self._note("forbidden wait", 0 if self.instance.allow_waiting else leg.depart_s - ready_s)
            tank_kg += leg.loaded_kg
            self._note("tank over capacity", tank_kg - vehicle.capacity_kg)
            self._note("wrong load", -leg.loaded_kg if leg.origin == STATION else abs(leg.loaded_kg))
            if leg.origin == STATION and self.instance.full_tank:
                self._note("wrong load", vehicle.capacity_kg - tank_kg)
            burned = (vehicle.dry_mass_kg + tank_kg) * (1 - exp(-leg.delta_v_m_s / vehicle.exhaust_m_s))
            self.burned_kg[id(leg)] = burned
            self._note("stated fuel", 0 if leg.burned_kg is None else abs(leg.burned_kg - burned))
            tank_kg -= burned + leg.delivered_kg
            self._note("tank below empty", -tank_kg)
            serves = leg.destination not in (STATION, name)
            ready_s = leg.arrive_s + serves * self.instance.service_days * DAY_S
            kept = leg.delivered_kg
            if name == PRIMARY and leg.destination in self.routes:
                kept = self._fly(leg.destination, self.instance.sub_vehicle(), ready_s, kept)
            self._note("wrong delivery", abs(kept - (self.demand[leg.destination] if serves else 0)))
        self.end_s = max(self.end_s, ready_s)
        return tank_kg
