"""Which tile to ask for next, and when, within Overpass's usage policy. It does no I/O and reads no clock."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from stream_app.places.tiles import Tile
from stream_app.records.times import DAY_S, MINUTE_S

PAUSE_S = 1
RATE_LIMITED_WAIT_S = 30  # the least that the public service's operators ask for
FIRST_WAIT_S, LONGEST_WAIT_S = 5, 15 * MINUTE_S
FIRST_TILE_WAIT_S = 15
MAX_DAY_REQUESTS, MAX_DAY_BYTES = 1000, 1_000_000_000


class Failure(NamedTuple):
    """Why a tile did not come, in words that hold neither a position nor the URL."""

    kind: Literal["unreachable", "busy", "refused", "gave_up", "too_large"]
    """The first three concern the service, and the last two the tile."""
    reason: str
    asked_wait_s: float = 0


@dataclass(slots=True)
class Usage:
    """What outlasts a restart. The fields of this class are stored."""

    day: int = 0
    """In days since 1970, by UTC."""
    requests: int = 0
    reply_bytes: int = 0
    asked_until_s: float = 0
    """The service asked for no requests until then."""


class Turn(NamedTuple):
    """The tile to ask for next, the seconds to wait first, and why if that is more than the usual pause."""

    tile: Tile
    wait_s: float
    reason: str


class Pacer:
    """Spaces out the requests to one service, which are sent one at a time."""

    def __init__(self, usage: Usage) -> None:
        self.usage = usage
        self._failures_in_a_row = 0
        self._service_wait = 0.0, ""
        self._tile_failures: Counter[Tile] = Counter()
        self._tile_waits: dict[Tile, tuple[float, str]] = {}

    def next_turn(self, tiles: Iterable[Tile], now_s: float) -> Turn:
        """Choose among one or more tiles, the earlier first. One that has failed goes behind the others."""
        usage = self.usage
        waits = [(now_s, ""), self._service_wait, (usage.asked_until_s, "it asked for a pause")]
        if usage.day == now_s // DAY_S and (usage.requests >= MAX_DAY_REQUESTS or usage.reply_bytes >= MAX_DAY_BYTES):
            spent = f"a day's {MAX_DAY_REQUESTS:,} requests or {MAX_DAY_BYTES / 1e9:g} GB are used up"
            waits.append(((usage.day + 1) * DAY_S, spent))
        earliest = max(waits, key=lambda wait: wait[0])

        def ready(tile: Tile) -> tuple[float, str]:
            return max(earliest, self._tile_waits.get(tile, earliest))

        tile = min(tiles, key=lambda it: (ready(it)[0], self._tile_failures[it]))
        ready_s, reason = ready(tile)
        return Turn(tile, ready_s - now_s, reason)

    def note_request(self, now_s: float) -> None:
        """Count a request that is about to be sent."""
        if self.usage.day != now_s // DAY_S:
            self.usage = Usage(int(now_s // DAY_S))
        self.usage.requests += 1

    def note_reply(self, tile: Tile, size_bytes: int, failure: Failure | None, now_s: float) -> None:
        """Count a reply's bytes, and set the waits that follow from how it went."""
        self.usage.reply_bytes += size_bytes
        if failure is None:
            self._failures_in_a_row, self._service_wait = 0, (now_s + PAUSE_S, "")
            self._tile_failures.pop(tile, None)
            self._tile_waits.pop(tile, None)
            return
        self._tile_failures[tile] += 1
        # One hard tile that keeps failing says nothing about the service, and must not slow down the others.
        self._failures_in_a_row += tile not in self._tile_waits or failure.kind not in ("gave_up", "too_large")
        wait_s = min(FIRST_WAIT_S * 2 ** min(max(self._failures_in_a_row - 1, 0), 20), LONGEST_WAIT_S)
        if failure.kind == "refused":
            wait_s = LONGEST_WAIT_S
        elif failure.kind == "too_large":
            self._tile_waits[tile] = now_s + DAY_S, failure.reason
        elif failure.kind == "gave_up":
            tile_wait_s = min(FIRST_TILE_WAIT_S * 4 ** min(self._tile_failures[tile] - 1, 20), DAY_S)
            self._tile_waits[tile] = now_s + tile_wait_s, failure.reason
        asked_wait_s = min(failure.asked_wait_s, DAY_S)
        self.usage.asked_until_s = now_s + asked_wait_s
        self._service_wait = now_s + max(wait_s, asked_wait_s), failure.reason
