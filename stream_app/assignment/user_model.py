"""The solver's small state for one user: which rows exist, and which days have work waiting."""

from dataclasses import dataclass, field

from stream_app.records.day_set import DaySet


@dataclass(slots=True)
class UserModel:
    """The fields of this class are stored. Any change but a new one with a default needs a migration."""

    sequence: int = -1
    """Of the last message from the tracker that was applied."""
    days: DaySet = field(default_factory=DaySet)
    path_days: DaySet = field(default_factory=DaySet)
    verdict_blocks: DaySet = field(default_factory=DaySet)

    to_link: DaySet = field(default_factory=DaySet)
    """Days to link to their neighbours again, after a reprocess."""
    to_discover: DaySet = field(default_factory=DaySet)
    """Days whose home and workplace may have changed."""
    to_solve: DaySet = field(default_factory=DaySet)
    to_cut: DaySet = field(default_factory=DaySet)
    """Days whose last stays the next day has taken over. If that is all, their visits need only be cut short."""
    to_route: DaySet = field(default_factory=DaySet)
    """UTC days whose trips may have changed."""
    to_route_s: DaySet = field(default_factory=DaySet)
    """The same in epoch seconds, for a change whose time is known that well."""
    has_held: bool = False
    """A flush, and perhaps feedback behind it, waits until those are done."""

    receipts: list[str] = field(default_factory=list)
    """Of the latest flushes that asked for one, and are done."""
    top_revision: int = 0
    was_repaired: bool = False
    forgotten_until_s: int = 0
    """Format 1 may have published visits that start before this and have no row."""

    @property
    def has_stale_days(self) -> bool:
        """Whether any day waits to be worked on."""
        return bool(self.to_link or self.to_discover or self.to_solve or self.to_cut) or self.has_stale_trips

    @property
    def has_stale_trips(self) -> bool:
        """Whether any trip waits to be worked out."""
        return bool(self.to_route or self.to_route_s)

    def route_again(self, start_s: int, end_s: int) -> None:
        """Mark the trips that a change in this time bears on, counting those whose visits only touch it."""
        self.to_route_s.add(start_s - 1, end_s)

    @property
    def busy(self) -> bool:
        """Whether a `Resume` would have anything to do."""
        return self.has_stale_days or self.has_held
