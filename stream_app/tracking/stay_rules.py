"""The stay detector's settings: its radius, the weight of a fix by its accuracy, and how a silence is shared out."""

from dataclasses import dataclass, field

from stream_app.records.times import DAY_S, MINUTE_S

BRIDGE_LIMIT_S = DAY_S  # a longer silence ends a stay, wherever the next fix lands
ASSUMED_ACCURACY_M = 20.0
WORST_ACCURACY_M = 300.0  # or one cell-tower fix would fit a whole town
FLOOR_M2 = 100.0  # a phone that claims 1 m is not a hundred times better than one that claims 10

WALK_M_S = 1.2
_RIDE_M_S = 4.0  # door to door, in a city
_LONGEST_WALK_M = 1000
_FARTHEST_M = 3000  # a phone that wakes farther away says nothing of when it left
_WAITING_S = 10 * MINUTE_S  # for a ride, which is no visit
_EARLIEST_ARRIVAL_S = 60.0


class AccuracyTable(dict[float, tuple[float, float]]):
    """Maps a reported accuracy in metres to a fix's weight, and the square of how far from the centre it may lie.

    It is a table because phones report the same few values again and again, and a look-up beats the arithmetic.
    """

    def __init__(self, radius_m: float, uses_accuracy: bool) -> None:
        self._radius_m, self._uses_accuracy = radius_m, uses_accuracy

    def __missing__(self, reported_m: float) -> tuple[float, float]:
        accuracy_m = min(reported_m or ASSUMED_ACCURACY_M, WORST_ACCURACY_M) if self._uses_accuracy else 0.0
        trust = 1 / (accuracy_m**2 + FLOOR_M2), self._radius_m**2 + (2 * accuracy_m) ** 2
        if len(self) < 10_000:
            self[reported_m] = trust
        return trust


@dataclass(slots=True)
class StayRules:
    """The settings of a stay detector. `DETECTORS` has those of each model."""

    radius_m: float
    """How far a perfect fix may lie from the centre."""
    shortest_s: float
    tolerant: bool
    """Use reported accuracy, survive spikes, reach into silence, and notice roaming. Without it this is Kang 2004."""
    trust: AccuracyTable = field(init=False)

    def __post_init__(self) -> None:
        self.trust = AccuracyTable(self.radius_m, self.tolerant)


DETECTORS = {
    "default": StayRules(radius_m=30, shortest_s=100, tolerant=True),
    "paper": StayRules(radius_m=100, shortest_s=180, tolerant=False),
}


def shared_gap_s(gap_s: float, hop_m: float, onward_m_s: float) -> tuple[float, float]:
    """Return the seconds of a gap between two fixes that were spent at the old spot, and at the new one.

    The fixes are `hop_m` apart, and the user went on at `onward_m_s`. The rest of the gap was travel, or is unknown.
    Most spare time goes to the old spot, because many phones fall silent once they are still.
    """
    if gap_s > BRIDGE_LIMIT_S or hop_m > _FARTHEST_M:
        return 0.0, 0.0
    walk_m = min(hop_m, _LONGEST_WALK_M)
    spare_s = gap_s - walk_m / max(WALK_M_S, onward_m_s) - (hop_m - walk_m) / _RIDE_M_S
    if spare_s <= (_WAITING_S if hop_m > _LONGEST_WALK_M else 0):
        return 0.0, 0.0
    after_s = min(spare_s / 2, _EARLIEST_ARRIVAL_S)
    return spare_s - after_s, after_s
