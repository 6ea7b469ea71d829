"""What counts as a stay."""

from dataclasses import dataclass

from stream_app.records.times import DAY_S

BRIDGE_LIMIT_S = DAY_S  # a longer silence ends a stay, wherever the next fix lands


@dataclass(frozen=True, slots=True)
class StayRules:
    radius_m: float
    """How far a perfect fix may lie from the centre."""
    shortest_s: float
    tolerant: bool
    """Use reported accuracy, survive spikes, reach into silence, and notice roaming. Without it this is Kang 2004."""


DETECTORS = {
    "default": StayRules(radius_m=30, shortest_s=100, tolerant=True),
    "paper": StayRules(radius_m=100, shortest_s=180, tolerant=False),
}
