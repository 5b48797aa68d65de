"""A plan as a CCSDS Orbit Parameter Message (502.0-B-3), in KVN: the true state at time 0, and the burns."""

from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from orbitbench.modeling.errors import InputError
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.mechanics.dynamics.epochs import Epoch, epoch_after
from orbitbench.problems.mechanics.dynamics.oem import STATE_TAGS, STATE_UNITS

UNKNOWN = "UNKNOWN"  # the standard's word for a name that is not given


class _Labels(NamedTuple):
    epoch: str
    center: str
    frame: str
    time_system: str
    object_name: str = ""
    object_id: str = ""


def opm_text(instance: Correction, solution: Any) -> str:
    """The message. A stretch of weak thrust is a maneuver with a duration and a fixed direction."""
    labels = _labels_of(instance)
    assert instance.state_error is not None
    origin, plan = Epoch.parse(labels.epoch), instance.plan_of(solution)
    state = instance.course.track(0.0) + instance.state_error.deviation
    mass_kg = instance.reference and instance.reference.mass_kg
    lines = [
        "CCSDS_OPM_VERS = 3.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ORBITBENCH",
        "",
        f"OBJECT_NAME = {_as_value(labels.object_name)}",
        f"OBJECT_ID = {_as_value(labels.object_id)}",
        f"CENTER_NAME = {labels.center}",
        f"REF_FRAME = {labels.frame}",
        f"TIME_SYSTEM = {labels.time_system}",
        "",
        "COMMENT The reference's state plus the state error",
        f"EPOCH = {origin}",
        *(f"{tag} = {x:.15e} [{unit}]" for tag, x, unit in zip(STATE_TAGS, state, STATE_UNITS, strict=True)),
        "",
        "COMMENT The plan takes the mass as constant"
        + ("" if mass_kg else ". None was given: 1 kg stands in"),
        f"MASS = {mass_kg or 1.0:.15g} [kg]",
    ]
    for k in np.argsort(plan.starts_s, kind="stable"):
        lines += [
            "",
            f"MAN_EPOCH_IGNITION = {epoch_after(origin, plan.starts_s[k], labels.time_system)}",
            f"MAN_DURATION = {plan.ends_s[k] - plan.starts_s[k]:.15e} [s]",
            "MAN_DELTA_MASS = 0.0 [kg]",
            f"MAN_REF_FRAME = {labels.frame}",
            *(f"MAN_DV_{axis} = {dv / 1000:.15e} [km/s]" for axis, dv in enumerate(plan.dv_m_s[k], 1)),
        ]
    return "\n".join(lines) + "\n"


def _as_value(name: str) -> str:
    """On one line, and in the ASCII that KVN allows."""
    return " ".join(name.split()).encode("ascii", "replace").decode() or UNKNOWN


def _labels_of(instance: Correction) -> _Labels:
    reference = instance.reference
    if not instance.state_error:
        raise InputError(
            "An OPM holds a state, so it needs an instance with [state_error]. Write a .csv table."
        )
    if instance.transfer:
        return _Labels(instance.transfer.depart.isoformat(), "SUN", "EME2000", "TDB")
    assert reference is not None
    if reference.oem:
        return _Labels(*(reference.oem[key] for key in _Labels._fields))
    center = reference.center or reference.central_body
    if not (reference.epoch and reference.frame and center):
        given = {"epoch": reference.epoch, "frame": reference.frame, "center": center}
        missing = " and ".join(f"reference.{key}" for key, value in given.items() if not value)
        raise InputError(f"An OPM needs an epoch, a frame and a center. Give {missing}.")
    return _Labels(reference.epoch, center.upper(), reference.frame.upper(), reference.time_system or "UTC")
