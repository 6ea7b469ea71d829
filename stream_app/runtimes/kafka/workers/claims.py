"""Shares partitions among workers so that one that restarts gets its own back, and with them its local copy.

Each worker claims the partitions that it has, or had when it stopped, and says since when. The oldest claim wins. A
worker that stood in for another has held that one's partitions for less long than its own, so it gives those up.
"""

import time
from collections.abc import Collection, Mapping
from pathlib import Path

import msgspec

Claims = Mapping[int, int]
"""By partition: since when it has been held, in epoch milliseconds."""


def share(partitions: int, claims: Mapping[str, Claims]) -> dict[str, list[int]]:
    """Return each member's partitions. No member gets two more than another."""
    shares: dict[str, list[int]] = {member: [] for member in sorted(claims)}
    free = set(range(partitions))
    least, extras = divmod(partitions, len(claims))

    def grant(member: str, number: int) -> None:
        nonlocal extras
        if number in free and len(shares[member]) < least + (extras > 0):
            extras -= len(shares[member]) == least
            shares[member].append(number)
            free.remove(number)

    by_age = sorted((since_ms, number, member) for member in claims for number, since_ms in claims[member].items())
    for _, number, member in by_age:
        grant(member, number)
    for number in sorted(free):
        grant(min(shares, key=lambda member: len(shares[member])), number)
    return shares


class OwnClaims:
    """This worker's claims, kept in its folder."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / "claims.json"
        try:
            self.since_ms = msgspec.json.decode(self._file.read_bytes(), type=dict[int, int])
        except (FileNotFoundError, msgspec.DecodeError):  # the folder of an earlier release, or a write cut short
            self.since_ms = {int(path.name): 0 for path in folder.iterdir() if path.name.isdecimal()}

    def hold(self, numbers: Collection[int]) -> None:
        """Claim these partitions, and no others."""
        now_ms = time.time_ns() // 10**6
        self.since_ms = {number: self.since_ms.get(number, now_ms) for number in numbers}
        self._file.write_bytes(msgspec.json.encode(self.since_ms))
