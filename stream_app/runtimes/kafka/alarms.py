"""Which users of a partition need a tick, found without looking at the others."""

from heapq import heappop, heappush

MOST_RINGING = 200
"""Ticks sent and not yet read back. At midnight the rest wait, so that fixes keep flowing in between."""


class Alarms:
    def __init__(self) -> None:
        self._due_s: dict[bytes, float] = {}
        self._queued_s: dict[bytes, float] = {}
        self._queue: list[tuple[float, bytes]] = []
        self._ringing: set[bytes] = set()

    def set(self, key: bytes, due_s: float | None) -> None:
        """Most calls only put an alarm off. Its entry in the queue is then left to be moved when it comes up."""
        if due_s is None:
            self._due_s.pop(key, None)
            return
        self._due_s[key] = due_s
        if due_s < self._queued_s.get(key, due_s + 1):
            self._queued_s[key] = due_s
            heappush(self._queue, (due_s, key))

    def ring(self, now_s: float) -> list[bytes]:
        """The users who are due. None comes up again before `answer`."""
        due = []
        while self._queue and self._queue[0][0] <= now_s and len(self._ringing) < MOST_RINGING:
            queued_s, key = heappop(self._queue)
            if self._queued_s.get(key) != queued_s:
                continue
            del self._queued_s[key]
            due_s = self._due_s.get(key)
            if due_s is None or due_s > now_s:
                self.set(key, due_s)
            elif key not in self._ringing:
                self._ringing.add(key)
                due.append(key)
        return due

    def answer(self, key: bytes) -> None:
        """The user's tick has been read. Their alarm must be set again."""
        self._ringing.discard(key)
