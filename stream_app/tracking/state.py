"""The part of a user's tracking that is stored at every change, and what the track step reports."""

from dataclasses import dataclass, field
from typing import Literal

from stream_app.records.day_sessions import TrackerMessage
from stream_app.records.day_set import DaySet
from stream_app.records.fixes import Fix
from stream_app.records.rejected import Rejected
from stream_app.tracking.fix_arrays import FixRun
from stream_app.tracking.presence import Announced
from stream_app.tracking.track import Track

Phase = Literal["active", "quiet", "closed", "ended"]


@dataclass(slots=True)
class Bookmark:
    """The track after the live day's fixes before `time_s`, and how many those were."""

    track: Track
    time_s: float
    earlier_fixes: int


@dataclass(slots=True)
class TrackerState:
    """The fields of this class and its parts are stored. Any change but a new one with a default needs a migration."""

    sequence: int = 0
    """Of the last message to the solver."""
    track: Track = field(default_factory=Track)
    """The live track, which takes the fixes that come in time order."""
    day: int = -1
    """The UTC day that the live track has reached."""
    received_s: float = 0.0
    """When a fix last moved the live track on."""
    phase: Phase = "ended"
    """How far ticks have got since then: arrival announced, day published, last stay given up."""
    announced: Announced = field(default_factory=Announced)

    newest: list[Fix] = field(default_factory=list)
    """The fixes with the latest time so far. Any earlier fix is late."""
    newest_sender: tuple[str, str] | None = None
    """Their device and zone, if `newest` is known to hold them all."""
    unwritten: list[FixRun] = field(default_factory=list)
    """The latest arrivals, until they are enough for a chunk of the log."""
    uploaded_s: float = 0.0
    """When any fix last arrived."""
    logged_since_s: float | None = None
    """No day of the log last changed before this."""

    late_days: DaySet = field(default_factory=DaySet)
    """The UTC days to track again."""
    first_late_s: float = 0.0
    last_late_s: float = 0.0
    late_since_s: float = 0.0
    """The time of the earliest late fix that waits."""
    bookmark: Bookmark | None = None
    busy: bool = False
    """Late days or waiting feedback are being worked through."""
    began_before_log: bool = False
    """The live track holds stays whose fixes were never logged, and which may not have been sent."""


@dataclass(slots=True)
class TrackerOutput:
    """Messages for the solver, rejects, and counts of the other fixes by outcome."""

    messages: list[TrackerMessage] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    accepted: int = 0
    repeated: int = 0
    """Repeats of the newest fix. An older repeat counts as accepted, and is dropped when its day is tracked again."""
    other_device: int = 0
