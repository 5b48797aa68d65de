"""The keys of a refueling instance."""

from collections import Counter
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from orbitbench.problems.mistakes import listing
from orbitbench.problems.reading.dates import Moment
from orbitbench.problems.refueling.orbits import G0, Orbits, Slot
from orbitbench.problems.refueling.target_files import read_targets, select_indices
from orbitbench.problems.refueling.targets import (
    LAST_DAY,
    MOST_TARGETS,
    PRIMARY,
    STATION,
    Demand,
    Label,
    RandomFleet,
    Target,
)
from orbitbench.problems.schema import Instance, Keys, locate

Mass = Annotated[float, Field(gt=0, le=1e9)]
Isp = Annotated[float, Field(ge=10, le=1e6)]
Weight = Annotated[float, Field(ge=0, le=1e9)]
Scale = Annotated[float, Field(ge=1e-9, le=1e9)]


class Vehicle(Keys):
    """One tank, of `capacity_kg`, feeds both the engine and the deliveries."""

    dry_mass_kg: Mass
    capacity_kg: Mass
    isp_s: Isp

    @property
    def exhaust_m_s(self) -> float:
        return G0 * self.isp_s


class Servicer(Vehicle):
    """`count` vehicles, all alike, which are at the station at time 0."""

    count: Annotated[int, Field(ge=1, le=MOST_TARGETS)] = 1

    def names(self) -> list[str]:
        """The `vehicle` of each in a plan."""
        return [PRIMARY, *(f"{PRIMARY}-{number}" for number in range(2, self.count + 1))]


class SubServicer(Keys):
    """What differs from the servicer."""

    dry_mass_kg: Mass | None = None
    capacity_kg: Mass | None = None
    isp_s: Isp | None = None


class Objective(Keys):
    """The weighted sum (12) of Liu et al. (2024), with fixed scales in place of their (11)."""

    fuel_weight: Weight = 0.7
    time_weight: Weight = 0.3
    fuel_scale_kg: Scale = 4000.0
    time_scale_days: Scale = 100.0

    @model_validator(mode="after")
    def _require_a_weight(self) -> Self:
        if not self.fuel_weight + self.time_weight:
            raise ValueError("both weights are 0. Make fuel_weight or time_weight positive")
        return self

    def of(self, fuel_kg: float, duration_days: float) -> float:
        """The objective of a plan with these totals."""
        fuel = fuel_kg / self.fuel_scale_kg
        time = duration_days / self.time_scale_days
        return self.fuel_weight * fuel + self.time_weight * time


class Refueling(Instance):
    """The servicers, their station, the targets to refuel, and the rules of the campaign."""

    problem: Literal["refueling"] = "refueling"
    strategy: Literal["one-to-many", "layered"] = "one-to-many"
    max_leg_days: Annotated[float, Field(ge=0.01, le=365)] = 10.0
    service_days: Annotated[float, Field(ge=0, le=365)] = 2.0
    plane_tolerance_deg: Annotated[float, Field(ge=0, le=180)] = 1.0
    allow_waiting: bool = True
    full_tank: bool = False
    sub_servicers_return: bool = True
    max_duration_days: Annotated[float, Field(gt=0, le=LAST_DAY)] | None = None
    servicer: Servicer
    sub_servicer: SubServicer = Field(default_factory=SubServicer)
    station: Slot = Field(default_factory=Slot)
    objective: Objective = Field(default_factory=Objective)
    epoch: Moment | None = None
    # These four only say how to make `targets`, which a stored instance holds in full.
    select: Annotated[tuple[Label, ...], Field(min_length=1, max_length=MOST_TARGETS)] | None = Field(
        None, exclude=True
    )
    demand_kg: Demand | None = Field(None, exclude=True)
    random_fleet: RandomFleet | None = Field(None, exclude=True)
    keep_drift: bool = Field(True, exclude=True)
    targets: tuple[Target, ...] = Field(None, validate_default=True)

    @field_validator("targets", mode="before")
    @classmethod
    def _gather_targets(cls, given: Any, info: ValidationInfo) -> Any:
        """The targets of a file, of a random fleet or of the tables given, as far as they are selected."""
        if not {"epoch", "select", "demand_kg", "random_fleet"} <= info.data.keys():
            return ()  # the mistake in one of those is reported, and this would only echo it
        select, demand_kg, fleet = info.data["select"], info.data["demand_kg"], info.data["random_fleet"]
        common = {} if demand_kg is None else {"demand_kg": demand_kg}
        if fleet and given is not None:
            raise ValueError("stands beside [random_fleet]. Keep one of the two")
        if fleet:
            given = [row | common for row in fleet.targets()]
        elif isinstance(given, str | PathLike):
            return read_targets(locate(str(given), info), select, info.data["epoch"], demand_kg)
        if not isinstance(given, list | tuple) or not given:
            raise ValueError("should name a file, or be [[targets]] tables. Or give [random_fleet]")

        rows = [row.to_data() if isinstance(row, Target) else row for row in given]
        if not all(isinstance(row, Mapping) for row in rows):
            return rows[:MOST_TARGETS]  # pydantic names the rows that are no tables
        mistakes: list[str] = []
        chosen = select_indices(select, [str(row.get("name")) for row in rows], mistakes)
        if common and not fleet and all("demand_kg" in row for row in rows):
            mistakes.append("each has its own demand_kg. Remove those, or the top-level key demand_kg.")
        if mistakes:
            raise listing(mistakes)
        return [{**common, **rows[k]} for k in chosen]

    @field_validator("targets")
    @classmethod
    def _freeze_if_asked(cls, targets: tuple[Target, ...], info: ValidationInfo) -> tuple[Target, ...]:
        if info.data.get("keep_drift", True):
            return targets
        return tuple(target.model_copy(update={"drift_deg_day": 0.0}) for target in targets)

    @field_validator("targets")
    @classmethod
    def _require_names_and_groups(
        cls, targets: tuple[Target, ...], info: ValidationInfo
    ) -> tuple[Target, ...]:
        counts = Counter(target.name for target in targets)
        repeated = {name: count for name, count in counts.items() if count > 1}
        mistakes = [
            f"the name '{name}' stands {n} times. Rename all but one." for name, n in repeated.items()
        ]
        if servicer := info.data.get("servicer"):
            taken = [name for name in servicer.names() if name in counts]
            mistakes += [f"'{name}' is a servicer's name in a plan. Choose another." for name in taken]
        ungrouped = [target.name for target in targets if not target.group]
        if len(ungrouped) < len(targets):
            mistakes += [f"'{name}' has no group. Give one to all or to none." for name in ungrouped]
        if mistakes:
            raise listing(mistakes)
        return targets

    def sub_vehicle(self) -> Vehicle:
        """A sub-servicer's dry mass, capacity and engine."""
        return self.servicer.model_copy(update=self.sub_servicer.model_dump(exclude_none=True))

    def skip_cost(self, skipped: Collection[str]) -> float:
        """What leaving out these targets adds to the objective."""
        return sum(target.skip_cost or 0.0 for target in self.targets if target.name in skipped)

    def slots(self) -> dict[str, int]:
        """The index of each place, by its name in a plan."""
        return {STATION: 0} | {target.name: slot for slot, target in enumerate(self.targets, 1)}

    def orbits(self) -> Orbits:
        """The station is slot 0, and the targets follow."""
        return Orbits([self.station, *self.targets])

    def planes(self) -> list[list[int]]:
        """The sets of slots of which the servicers visit one each: in `one-to-many`, the single targets."""
        labels: list[Any] = [target.group for target in self.targets]
        if self.strategy == "one-to-many":
            labels = list(range(len(labels)))
        elif not labels[0]:
            labels = Orbits(self.targets).clusters(self.plane_tolerance_deg)
        planes: dict[Any, list[int]] = {}
        for slot, label in enumerate(labels, 1):
            planes.setdefault(label, []).append(slot)
        return list(planes.values())
