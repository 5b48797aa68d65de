"""Where a target that drifts may be, for a bound that does not know the day of its visit.

The longitudes that it can reach are cut into sectors, and a route may meet it in any one of them. The route
must then leave from about there, so the target is no free shortcut around the ring. A leg to or from a sector
costs at least its plane change, and the phasing between frozen slots at the nearer edge, less what the drift
can save.
"""

from math import ceil, pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import ARC, Records
from orbitbench.formulations.refueling.legs.ledger import DAY, Ints
from orbitbench.formulations.refueling.legs.tables import FINE, least_plane_change, search_legs
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.orbits import TURN

NARROWEST_SECTOR = TURN / 36
MOST_SECTORS = 200  # of all targets together: the pricing's work grows with the square of the stops

# Phasing is searched on a grid of leads and tilts. A larger tilt hides more of it, so tilts round up.
LEADS = 72
LEAD_STEP = TURN / LEADS
TILTS = np.geomspace(2e-3, pi, 30)

# What drift can save, in orbital speeds for each unit of relative mean motion. In linear theory an end's
# radius saves 1/3, which the plane change has already counted once, and a ride with the origin saves 2/3.
SAVED_BY_RADIUS = 0.8
SAVED_BY_RIDE = 0.7
SAVING_STEP = 1e-3  # 3 m/s; savings round up to this, so that many legs are of one kind
# A leg of under a turn is dear, so there both save more. A sector is widened by the drift in these times.
RADIUS_DOUBT = DAY / 4
SHORT_RIDE = DAY / 2


class Stops(NamedTuple):
    """Where a servicer may arrive: at a frozen slot, or in a sector of one that drifts.

    Attributes:
        slot: By stop, in rising order.
        advance: How far the middle of the sector lies ahead of where the slot would be without drift.
        width: Of the sector, as an angle.
    """

    slot: Ints
    advance: Floats
    width: Floats


class Phasing(NamedTuple):
    """Legs to or from sectors. Each costs at least its `plane_change`, plus one of its kind's `samples`.

    Attributes:
        kind: By leg, as is `plane_change`.
        edges: By kind, two rows of the table: those for the least and the greatest lead.
        span: By kind, the angle between those leads.
        saving: By kind, the most that drift can save.
        excess: By row and sample, what a leg between frozen slots costs beyond its plane change.
        soonest: By row and sample, as in a `LegTable`.
    """

    kind: Ints
    plane_change: Floats
    edges: Ints
    span: Floats
    saving: Floats
    excess: Floats
    soonest: Floats
    longest_flight: float

    def samples(self, kinds: Ints) -> tuple[Floats, Floats]:
        """By kind and sample: the cost beyond the plane change, and the least time of wait and flight."""
        # Phasing is cheapest at one of the two edges. Between them a dip comes sooner by at most the span.
        rows, span = self.edges[kinds], self.span[kinds]
        excess = self.excess[rows].reshape(len(kinds), -1) - self.saving[kinds, None]
        soonest = self.soonest[rows].reshape(len(kinds), -1) - span[:, None]
        # A ride that outlasts the longest flight may do all the phasing. Ends side by side need none.
        ride = np.where(span > 0, self.longest_flight, 0)
        return np.c_[excess.clip(0), np.zeros(len(kinds))], np.c_[soonest.clip(0), ride]


def cut_sectors(mission: Mission, latest: float) -> Stops:
    """The stops of a mission whose visits all begin before the time `latest`, which may be infinite."""
    drift = mission.orbits.rate - 1
    is_drifting = drift != 0
    reach = np.zeros(len(drift))
    reach[is_drifting] = (drift[is_drifting] * latest).clip(-TURN, TURN)
    widest = max(abs(reach).sum() / MOST_SECTORS, NARROWEST_SECTOR)
    counts = [max(ceil(abs(angle) / widest), 1) for angle in reach]
    slot = np.repeat(np.arange(len(drift)), counts)
    step = (reach / counts)[slot]
    place = np.concatenate([np.arange(count) for count in counts])
    return Stops(slot, advance=(place + 0.5) * step, width=abs(step))


def search_phasing(mission: Mission, stops: Stops, origin: Ints, destination: Ints) -> Phasing:
    """Bound the legs between these stops, of which at least one end drifts."""
    rules = mission.rules
    arcs = mission.arcs[stops.slot[origin], stops.slot[destination]]
    drift = arcs["rate"] - 1
    drifts = abs(drift) + abs(arcs["goal_rate"] - 1)
    departure = stops.advance[origin] + drift * (rules.service + SHORT_RIDE / 2)
    lead = arcs["lead"] + stops.advance[destination] - departure
    widths = stops.width[origin] + stops.width[destination] + abs(drift) * SHORT_RIDE
    doubt = widths / 2 + drifts * RADIUS_DOUBT
    first = np.floor((lead - doubt) / LEAD_STEP)
    span = np.ceil((lead + doubt) / LEAD_STEP) - first
    first %= LEADS
    tilt = np.searchsorted(TILTS, arcs["tilt"]).clip(max=len(TILTS) - 1)
    saving = np.ceil((SAVED_BY_RADIUS * drifts + SAVED_BY_RIDE * abs(drift)) / SAVING_STEP)
    keys = np.array([tilt, first, span, saving], np.int64)
    keys[:, (first == 0) | (first + span >= LEADS)] = 0  # the two may be side by side
    (tilt, first, span, saving), kind = np.unique(keys, axis=1, return_inverse=True)

    edges = np.column_stack([tilt * LEADS + first, tilt * LEADS + first + span])
    searched, row = np.unique(edges, return_inverse=True)
    frozen = _frozen_arcs(TILTS[searched // LEADS], LEAD_STEP * (searched % LEADS))
    table = search_legs(frozen, rules.longest_flight, FINE)
    return Phasing(
        kind=kind,
        plane_change=least_plane_change(arcs),
        edges=row,
        span=LEAD_STEP * span,
        saving=SAVING_STEP * saving,
        excess=table.least_cost - least_plane_change(frozen)[:, None],
        soonest=table.soonest,
        longest_flight=rules.longest_flight,
    )


def _frozen_arcs(tilt: Floats, lead: Floats) -> Records:
    arcs = np.zeros(len(tilt), ARC)
    arcs["tilt"] = tilt
    arcs["lead"] = lead
    arcs["rate"] = arcs["goal_rate"] = 1
    return arcs
