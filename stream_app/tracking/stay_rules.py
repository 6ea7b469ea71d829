"""The stay detector's settings: its radius, the weight of a fix by its accuracy, and how a gap is shared out."""

from dataclasses import dataclass

from stream_app.records.compiled import compilable
from stream_app.records.times import DAY_S, HOUR_S, MINUTE_S

GIVE_UP_S = DAY_S
"""After this long without a fix the last stay is called ended. A later fix may still show that it went on."""
SILENCE_S = 180.0  # a longer gap between fixes counts as silence
ASSUMED_ACCURACY_M = 20.0
WORST_ACCURACY_M = 300.0  # or one cell-tower fix would fit a whole town
FLOOR_M2 = 100.0  # a phone that claims 1 m is not a hundred times better than one that claims 10
_ACCURACIES_AWAY = 1.4

WALK_M_S = 1.2
_WALKED_M, _IN_TOWN_M = 1000, 10_000
_TOWN_M_S, _ROAD_M_S, _FLIGHT_M_S = 4.0, 20.0, 220.0  # the first is door to door
_TAKE_OFF_AND_LANDING_S = HOUR_S
_EARLY_ARRIVAL_S = MINUTE_S, 10 * MINUTE_S


@dataclass(slots=True)
class StayRules:
    """The settings of a stay detector. `DETECTORS` has those of each model."""

    radius_m: float
    """How far a perfect fix may lie from the centre."""
    shortest_s: float
    tolerant: bool
    """Use reported accuracy, survive flicker, reach into silence, and notice strolls. Without it this is Kang 2004."""
    longest_silence_s: float = DAY_S
    """A longer one ends a stay, wherever the next fix lands."""


DETECTORS = {
    "default": StayRules(radius_m=30, shortest_s=100, tolerant=True, longest_silence_s=4 * DAY_S),
    "paper": StayRules(radius_m=100, shortest_s=180, tolerant=False),
}


@compilable
def trust_in(reported_m: float, rules: StayRules) -> tuple[float, float]:
    """Return the weight of a fix with this accuracy, and the square of how far from the centre it may lie."""
    accuracy_m = min(reported_m or ASSUMED_ACCURACY_M, WORST_ACCURACY_M) if rules.tolerant else 0.0
    away_m = _ACCURACIES_AWAY * accuracy_m
    return 1 / (accuracy_m * accuracy_m + FLOOR_M2), rules.radius_m * rules.radius_m + away_m * away_m


@compilable
def travel_s(hop_m: float, onward_m_s: float) -> float:
    """Return how long an unseen way usually takes. `onward_m_s` is the speed just after it."""
    walked_m, in_town_m = min(hop_m, _WALKED_M), min(hop_m, _IN_TOWN_M)
    ground_s = walked_m / max(WALK_M_S, onward_m_s) + (in_town_m - walked_m) / _TOWN_M_S
    return min(ground_s + (hop_m - in_town_m) / _ROAD_M_S, _TAKE_OFF_AND_LANDING_S + hop_m / _FLIGHT_M_S)


@compilable
def early_arrival_s(spare_s: float, next_gap_s: float) -> float:
    """Return how much of a gap's spare time was spent at the new spot: half an interval between fixes, on average."""
    least_s, most_s = _EARLY_ARRIVAL_S
    return min(spare_s / 2, max(least_s, min(next_gap_s / 2, most_s)))
