"""Which of a partition's users are ahead of their stored state, and when they must be saved.

Their input is still in track-points, so whoever takes over can replay it. The limits here keep that replay short, and
far from the records that retention deletes.
"""

from collections import OrderedDict
from dataclasses import dataclass
from itertools import islice
from math import ceil, inf
from typing import NamedTuple, Self

from stream_app.records.times import MINUTE_S
from stream_app.runtimes.kafka.tables.rows import Origins, ReplayStart

LEAST_REPLAY_BYTES = 16 * 2**20
REPLAY_BYTES_A_USER = 8192
"""A few times a state, so that saving everyone costs less than the input that made it necessary."""
_SPREAD = 0.25
"""Users are saved at an even pace over this last part of the time allowed."""
_SHARE_OF_RETENTION = 0.05
_MARKS = 200
"""About so many positions are remembered within either limit."""


@dataclass(frozen=True)
class UnsavedLimits:
    """How old a partition's first unsaved record may get, and how much input may follow it."""

    age_s: float = 40 * MINUTE_S
    input_bytes: float = inf

    @classmethod
    def within(cls, retention_s: float, retention_bytes: float) -> Self:
        """Return the usual limits, or lower ones for a topic that keeps little."""
        return cls(min(cls.age_s, _SHARE_OF_RETENTION * retention_s), _SHARE_OF_RETENTION * retention_bytes)


class _Mark(NamedTuple):
    start: ReplayStart
    arrived_s: float
    bytes_before: int


class UnsavedUsers:
    """The users with unsaved records, oldest first, each with a point in the input at or before the first of those."""

    def __init__(self, limits: UnsavedLimits) -> None:
        self._limits = limits
        self._marks: OrderedDict[bytes, _Mark] = OrderedDict()
        self._latest: _Mark | None = None
        self._paced_s, self._crowd = inf, 0

    def __contains__(self, key: bytes) -> bool:
        return key in self._marks

    def __len__(self) -> int:
        return len(self._marks)

    def keys(self) -> list[bytes]:
        """Return all of them."""
        return list(self._marks)

    def reach(self, position: int, origins: Origins, arrived_s: float, bytes_before: int) -> None:
        """Note the record that is taken next: its offset, the origins and the input's bytes before it, and its time."""
        latest = self._latest
        if (
            latest is None
            or not self._marks
            or arrived_s - latest.arrived_s >= self._limits.age_s / _MARKS
            or bytes_before - latest.bytes_before >= self._most_bytes() / _MARKS
        ):
            self._latest = _Mark(ReplayStart(position, dict(origins)), arrived_s, bytes_before)

    def add(self, key: bytes) -> None:
        """Note that a record since the last `reach` has changed this user."""
        assert self._latest
        self._marks.setdefault(key, self._latest)

    def remove(self, key: bytes) -> None:
        """Note that the user is being saved."""
        del self._marks[key]

    def replay_start(self) -> ReplayStart | None:
        """Return where a replay must start to meet every unsaved record, or None if there is none."""
        return next((mark.start for mark in self._marks.values()), None)

    def due(self, now_s: float, input_bytes: int) -> list[bytes]:
        """Return the users to save now: all who are at a limit, and a share of those who soon will be."""
        age_s, least_bytes_before = self._limits.age_s, input_bytes - self._most_bytes()
        is_pacing = any(now_s - mark.arrived_s >= age_s * (1 - _SPREAD) for mark in islice(self._marks.values(), 1))
        self._crowd = max(self._crowd, len(self._marks)) if is_pacing else 0  # the pace must not drop as they leave
        share = ceil(self._crowd * max(0.0, now_s - self._paced_s) / (_SPREAD * age_s or 1))
        self._paced_s = now_s
        due: list[bytes] = []
        for key, mark in self._marks.items():
            allowed_s = age_s * (1 - _SPREAD) if len(due) < share else age_s
            if now_s - mark.arrived_s < allowed_s and mark.bytes_before >= least_bytes_before:
                break
            due.append(key)
        return due

    def _most_bytes(self) -> float:
        return min(self._limits.input_bytes, max(LEAST_REPLAY_BYTES, REPLAY_BYTES_A_USER * len(self._marks)))
