"""All that tracking remembers of one user, and its stored form."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from stream_app.records.day_sessions import TrackerMessage
from stream_app.records.rejected import Rejected
from stream_app.records.stays import Stay
from stream_app.records.stored import decode_stored, encode_stored
from stream_app.tracking.cluster import Cluster
from stream_app.tracking.days import Calendar
from stream_app.tracking.detector import Detector
from stream_app.tracking.devices import Device, Devices
from stream_app.tracking.presence import Announcer
from stream_app.tracking.reorder_buffer import ReorderBuffer
from stream_app.tracking.roaming import Area

FORMAT_VERSION = 1

Phase = Literal["active", "quiet", "closed", "ended"]


@dataclass(slots=True)
class TrackState:
    """All that tracking remembers of one user.

    The fields of this class and its parts are the stored format: a change needs a new version and a migration.
    """

    user_id: str
    sequence: int = 0
    received_s: float = 0.0
    phase: Phase = "ended"
    """How far ticks have got since the last fix: arrival announced, day published, last stay given up."""
    quiet_midnight_s: float = 0.0
    recent_batches: list[int] = field(default_factory=list)
    devices: Devices = field(default_factory=Devices)
    buffer: ReorderBuffer = field(default_factory=ReorderBuffer)
    calendar: Calendar = field(default_factory=Calendar)
    detector: Detector = field(default_factory=Detector)

    def encode(self) -> bytes:
        """Return the state in its stored form, which is versioned JSON."""
        return encode_stored(FORMAT_VERSION, self)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        """Read what `encode` wrote. Raises StateVersionError if it is damaged or of another version."""
        state = decode_stored(raw, FORMAT_VERSION, "tracking state")
        devices, buffer, calendar = state["devices"], state["buffer"], state["calendar"]
        state["devices"] = Devices(devices["followed"], {name: Device(**it) for name, it in devices["known"].items()})
        released = buffer["released"] and tuple(buffer["released"])
        state["buffer"] = ReorderBuffer(_tuples(buffer["held"]), released)
        state["calendar"] = Calendar(**{**calendar, "declared": _tuples(calendar["declared"])})
        state["detector"] = _detector(state["detector"])
        return cls(**state)


@dataclass(slots=True)
class TrackerOutput:
    """What the track step reports: messages for the solver, rejects, and counts of fixes by outcome."""

    messages: list[TrackerMessage] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    accepted: int = 0
    repeated: int = 0
    other_device: int = 0


def _tuples(rows: list[list[Any]]) -> list[Any]:
    return [tuple(row) for row in rows]


def _detector(stored: dict[str, Any]) -> Detector:
    present = stored["announcer"]["present"]
    return Detector(
        cluster=stored["cluster"] and Cluster(**stored["cluster"]),
        strays=_tuples(stored["strays"]),
        area=stored["area"] and Area(**stored["area"]),
        stays=[Stay(*row) for row in stored["stays"]],
        last_stay=stored["last_stay"] and tuple(stored["last_stay"]),
        detour_m=stored["detour_m"],
        travel_accuracy_m=stored["travel_accuracy_m"],
        announced=stored["announced"],
        announcer=Announcer(present and Stay(*present), stored["announcer"]["heard_until_s"]),
    )
