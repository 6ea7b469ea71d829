"""Where the user was between two fixes at different spots. Many phones fall silent once they are still."""

from stream_app.records.times import MINUTE_S
from stream_app.tracking.rules import BRIDGE_LIMIT_S

WALK_M_S = 1.2
_RIDE_M_S = 4.0  # door to door, in a city
_LONGEST_WALK_M = 1000
_FARTHEST_M = 3000  # a phone that wakes farther away says nothing of when it left
_WAITING_S = 10 * MINUTE_S  # for a ride, which is no visit
_EARLIEST_ARRIVAL_S = 60.0


def shared_gap_s(gap_s: float, hop_m: float, onward_m_s: float) -> tuple[float, float]:
    """The seconds of a gap spent at the old spot, and at the new one. The rest was travel, or is unknown."""
    if gap_s > BRIDGE_LIMIT_S or hop_m > _FARTHEST_M:
        return 0.0, 0.0
    walk_m = min(hop_m, _LONGEST_WALK_M)
    spare_s = gap_s - walk_m / max(WALK_M_S, onward_m_s) - (hop_m - walk_m) / _RIDE_M_S
    if spare_s <= (_WAITING_S if hop_m > _LONGEST_WALK_M else 0):
        return 0.0, 0.0
    after_s = min(spare_s / 2, _EARLIEST_ARRIVAL_S)
    return spare_s - after_s, after_s
