"""Days as numbers, counted from 1 January 1970, and compact sets of them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

from stream_app.records.times import DAY_S, LATEST_S

LAST_DAY = LATEST_S // DAY_S + 2
_EPOCH = date(1970, 1, 1).toordinal()


def utc_day(time_s: float) -> int:
    """Return the number of the UTC day that holds an epoch time."""
    return int(time_s // DAY_S)


def day_number(day: date) -> int:
    """Return a date's number."""
    return day.toordinal() - _EPOCH


def date_of(day: int) -> date:
    """Return the date that has this number."""
    return date.fromordinal(day + _EPOCH)


@dataclass(slots=True)
class DaySet:
    """A set of whole numbers that takes little room when they come in runs, as a user's days do."""

    edges: list[int] = field(default_factory=list)
    """Ascending: the first member of each run, then the first number after it."""

    def __bool__(self) -> bool:
        return bool(self.edges)

    def __contains__(self, day: int) -> bool:
        return bisect_right(self.edges, day) % 2 == 1

    def add(self, first: int, last: int | None = None) -> None:
        """Add one day, or all from `first` to `last`."""
        self._fill(first, first if last is None else last, member=True)

    def discard(self, first: int, last: int | None = None) -> None:
        """Remove one day, or all from `first` to `last`."""
        self._fill(first, first if last is None else last, member=False)

    def first(self) -> int | None:
        """Return the earliest member, if there is any."""
        return self.edges[0] if self.edges else None

    def after(self, day: int) -> int | None:
        """Return the earliest member after `day`, if there is any."""
        at = bisect_right(self.edges, day + 1)
        return day + 1 if at % 2 else self.edges[at] if at < len(self.edges) else None

    def before(self, day: int) -> int | None:
        """Return the latest member before `day`, if there is any."""
        at = bisect_right(self.edges, day - 1)
        return day - 1 if at % 2 else self.edges[at - 1] - 1 if at else None

    def between(self, first: int = -1, last: int = LAST_DAY) -> Iterator[int]:
        """Yield the members from `first` to `last` in order. The set may change meanwhile."""
        day = self.after(first - 1)
        while day is not None and day <= last:
            yield day
            day = self.after(day)

    def downward(self, last: int) -> Iterator[int]:
        """Yield the members from `last` back to the first."""
        day = self.before(last + 1)
        while day is not None:
            yield day
            day = self.before(day)

    def has_any(self, first: int, last: int) -> bool:
        """Return whether any member lies from `first` to `last`."""
        day = self.after(first - 1)
        return day is not None and day <= last

    def runs(self) -> list[tuple[int, int]]:
        """Return the first and last member of each run."""
        return [(first, end - 1) for first, end in zip(self.edges[::2], self.edges[1::2], strict=True)]

    def _fill(self, first: int, last: int, member: bool) -> None:
        if first <= last:
            low, high = bisect_left(self.edges, first), bisect_right(self.edges, last + 1)
            self.edges[low:high] = [first] * (low % 2 != member) + [last + 1] * (high % 2 != member)
