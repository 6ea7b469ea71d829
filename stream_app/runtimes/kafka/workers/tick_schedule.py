"""The schedule of the ticks that close quiet users' days."""

from heapq import heappop, heappush

MAX_UNANSWERED_TICKS = 200
"""Ticks sent and not yet read back. At midnight the rest wait, so that fixes keep flowing in between."""


class TickSchedule:
    """When each user of a partition next needs a tick."""

    def __init__(self) -> None:
        self._due_s: dict[bytes, float] = {}
        self._queued_s: dict[bytes, float] = {}
        self._queue: list[tuple[float, bytes]] = []
        self._unanswered: set[bytes] = set()

    def set(self, key: bytes, due_s: float | None) -> None:
        """Set the epoch time of a user's next tick; None cancels it.

        Most calls only put a tick off. Its entry in the queue is then left to be moved when it comes up.
        """
        if due_s is None:
            self._due_s.pop(key, None)
            return
        self._due_s[key] = due_s
        if due_s < self._queued_s.get(key, due_s + 1):
            self._queued_s[key] = due_s
            heappush(self._queue, (due_s, key))

    def take_due(self, now_s: float) -> list[bytes]:
        """Return the users whose tick is due, within `MAX_UNANSWERED_TICKS`. None comes up again before `answer`."""
        due = []
        while self._queue and len(self._unanswered) < MAX_UNANSWERED_TICKS:
            queued_s, key = self._queue[0]
            if queued_s > now_s:
                break
            heappop(self._queue)
            if self._queued_s.get(key) != queued_s:
                continue
            del self._queued_s[key]
            due_s = self._due_s.get(key)
            if due_s is None or due_s > now_s:
                self.set(key, due_s)
            elif key not in self._unanswered:
                self._unanswered.add(key)
                due.append(key)
        return due

    def answer(self, key: bytes) -> None:
        """Note that the user's tick has been read back. Their next one must then be `set`."""
        self._unanswered.discard(key)
