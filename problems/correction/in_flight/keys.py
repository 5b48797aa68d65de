"""The tables `reference` and `state_error`."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from orbitbench.modeling.errors import suggest
from orbitbench.problems.mechanics.dynamics.epochs import Epoch, TimeSystem
from orbitbench.problems.mechanics.dynamics.forces import BODIES, identify_body
from orbitbench.problems.mechanics.dynamics.oem import Ephemeris, read_oem
from orbitbench.problems.mechanics.dynamics.user_force import UserForce
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.reading.dates import parse_moment
from orbitbench.problems.schema import Keys, locate

StateName = Literal["x_km", "y_km", "z_km", "vx_m_s", "vy_m_s", "vz_m_s"]
STATE: tuple[StateName, ...] = ("x_km", "y_km", "z_km", "vx_m_s", "vy_m_s", "vz_m_s")
STATE_UNITS = np.array([1, 1, 1, 1e3, 1e3, 1e3])  # of those names, for each km or km/s

CONSTANTS = {
    "two-body": ("mu_km3_s2",),
    "j2": ("mu_km3_s2", "j2", "radius_km"),
    "cr3bp": ("mass_ratio", "length_km", "time_unit_s"),
}
START = ("position_km", "velocity_km_s", "duration_s")
LABELS = ("epoch", "frame", "center", "time_system")

# Frames that do not turn, or too slowly to matter. Those of `POLAR_FRAMES` have z along that body's pole.
POLAR_FRAMES = {
    "earth": ("EME2000", "J2000", "GCRF", "ICRF", "ICRF2", "ICRF3", "MOD", "TOD", "TEME", "CIRS"),
    "mars": ("MCI",),
}
INERTIAL_FRAMES = (*POLAR_FRAMES["earth"], *POLAR_FRAMES["mars"], "ECLIPJ2000")
SYNODIC_WORDS = ("SYNODIC", "ROTATING", "CR3BP")  # the standard has no name for such a frame

Size = Annotated[float, Field(gt=1e-20, lt=1e20)]
Coordinate = Annotated[float, Field(gt=-1e15, lt=1e15)]
Vector = tuple[Coordinate, Coordinate, Coordinate]
Label = Annotated[str, Field(pattern=r"^[ -~]{1,80}$")]


def _read_dynamics(given: Any) -> str | UserForce:
    if isinstance(given, UserForce):
        return given
    if isinstance(given, Mapping):
        return UserForce.from_data(given)
    if callable(given):
        return UserForce.trace(given)
    if not isinstance(given, str) or given.strip().lower() not in CONSTANTS:
        cure = suggest(str(given), CONSTANTS)
        raise ValueError(f"should name a model, or from Python be a function f(t, r, v). {cure}")
    return given.strip().lower()


def _read_ephemeris(given: Any, info: ValidationInfo) -> Any:
    return read_oem(locate(fspath(given), info)) if isinstance(given, str | PathLike) else given


def _read_epoch(given: Any) -> str | None:
    if given is None:
        return None
    with suppress(ValueError):
        return str(Epoch.parse(str(given)))
    return str(Epoch.parse(parse_moment(given).isoformat()))


class StateError(Keys):
    """The true state less the reference's, at time 0."""

    position_km: Vector = (0, 0, 0)
    velocity_m_s: Vector = (0, 0, 0)

    @property
    def deviation(self) -> Floats:
        """In km and km/s."""
        return np.array([*self.position_km, *self.velocity_m_s]) / STATE_UNITS


class Reference(Keys):
    """A trajectory to return to, and the dynamics in which a deviation from it grows."""

    dynamics: Annotated[
        str | UserForce,
        PlainValidator(_read_dynamics),
        PlainSerializer(lambda force: force if isinstance(force, str) else force.to_data()),
    ]
    mu_km3_s2: Size | None = None
    j2: Annotated[float, Field(gt=-1, lt=1)] | None = None
    radius_km: Annotated[float, Field(ge=0, lt=1e20)] | None = None
    mass_ratio: Annotated[float, Field(gt=0, le=0.5)] | None = None
    length_km: Size | None = None
    time_unit_s: Size | None = None
    position_km: Vector | None = None
    velocity_km_s: Vector | None = None
    duration_s: Annotated[float, Field(ge=1e-6, le=1e12)] | None = None
    oem: Annotated[Ephemeris | None, BeforeValidator(_read_ephemeris)] = None
    aim: Annotated[tuple[StateName, ...], Field(min_length=1)] = STATE
    epoch: Annotated[str | None, BeforeValidator(_read_epoch)] = None
    time_system: TimeSystem | None = None
    frame: Label | None = None
    center: Label | None = None
    mass_kg: Size | None = None

    @property
    def end_s(self) -> float:
        return self.oem.duration_s if self.oem else self.duration_s or 0.0

    @field_validator("aim")
    @classmethod
    def _in_order(cls, aim: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in STATE if name in aim)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self._require_constants()
        if self.oem and (twice := [key for key in (*START, *LABELS) if self[key] is not None]):
            raise ValueError(f"has {', '.join(twice)}, which the file in oem gives already. Keep one")
        if not self.oem and (missing := [key for key in START if self[key] is None]):
            raise ValueError(f'needs {", ".join(missing)}, or an ephemeris: oem = "file"')
        stated = self.oem or self
        if stated.frame:
            self._require_frame(stated.frame.upper())
        if stated.center:
            self._require_center(stated.center.upper())
        return self

    def _require_constants(self) -> None:
        needed = CONSTANTS[self.dynamics] if isinstance(self.dynamics, str) else ()
        model = f"dynamics = '{self.dynamics}'" if needed else "a function as dynamics"
        if missing := [key for key in needed if self[key] is None]:
            raise ValueError(f"needs {', '.join(missing)} for {model}")
        known = dict.fromkeys(key for keys in CONSTANTS.values() for key in keys if key != "radius_km")
        if unused := [key for key in known if key not in needed and self[key] is not None]:
            raise ValueError(f"has {', '.join(unused)}, which {model} does not use. Remove that")

    def _require_frame(self, frame: str) -> None:
        is_synodic = any(word in frame for word in SYNODIC_WORDS)
        if self.dynamics == "cr3bp":
            if not is_synodic:
                raise ValueError(
                    f"the frame {frame} is not handled for 'cr3bp', whose axes rotate. Give the states on "
                    f"those axes, in a frame whose name holds {' or '.join(SYNODIC_WORDS)}"
                )
        elif frame not in INERTIAL_FRAMES and not (is_synodic and callable(self.dynamics)):
            raise ValueError(f"the frame {frame} is not handled. Use one of {', '.join(INERTIAL_FRAMES)}")
        elif self.dynamics == "j2" and frame not in POLAR_FRAMES.get(self.central_body or "", (frame,)):
            raise ValueError(
                f"the frame {frame} is not handled for 'j2', which needs z along the body's pole"
            )

    def _require_center(self, center: str) -> None:
        if self.dynamics == "cr3bp" and "BARYCENT" not in center:
            raise ValueError(
                f"the center {center} is not handled for 'cr3bp'. Give states from the barycenter"
            )
        if not self.mu_km3_s2:
            return
        name = center.lower().removesuffix(" barycenter")
        if name not in BODIES or center == "EARTH BARYCENTER":  # that is 4,700 km from the Earth's center
            raise ValueError(
                f"the center {center} is not handled for '{self.dynamics}'. Give states about the Sun, the "
                "Moon or a planet, or give the dynamics as a function"
            )
        if name != self.central_body:
            raise ValueError(
                f"the center {center} has mu_km3_s2 = {BODIES[name].mu_km3_s2:g}, not {self.mu_km3_s2:g}. "
                "Give the constants of that body, or states about the other"
            )
        if self.dynamics == "j2" and self.oem and name not in POLAR_FRAMES:
            raise ValueError(
                f"the center {center} is not handled for 'j2', since z of {self.oem.frame} is not its pole. "
                "Give the dynamics as a function"
            )

    @property
    def central_body(self) -> str | None:
        """The known body that has the gravity `mu_km3_s2`."""
        return identify_body(self.mu_km3_s2) if self.mu_km3_s2 else None
