"""The downloaded tiles, and how much has been asked of the service, in one SQLite file."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from math import inf
from pathlib import Path

from stream_app.places.tiles import Tile, places_once
from stream_app.records.errors import DamagedValueError
from stream_app.records.places import PlaceRow
from stream_app.records.stored import decode_stored, encode_stored
from stream_app.runtimes.fetching.pacing import Usage
from stream_app.storage.sqlite import open_versioned

_SCHEMA = """
CREATE TABLE tiles (
    south INTEGER NOT NULL, west INTEGER NOT NULL, fetched_s REAL NOT NULL, places BLOB NOT NULL,
    PRIMARY KEY (south, west)
);
CREATE TABLE usage (id INTEGER PRIMARY KEY, value BLOB NOT NULL);
"""


class TileCache:
    """Holds only whole tiles. Any thread may use it, and a write that has returned is on disk.

    Opening raises InputError if the file cannot be used.
    """

    def __init__(self, path: Path) -> None:
        self._db = open_versioned(path, [_SCHEMA])
        self._db.execute("PRAGMA secure_delete = ON")

    def tiles(self, since_s: float = -inf) -> set[Tile]:
        """Return the tiles that were downloaded at this time or later."""
        rows = self._db.execute("SELECT south, west FROM tiles WHERE fetched_s >= ?", (since_s,)).fetchall()
        return set(map(Tile._make, rows))

    def drop_damaged(self) -> None:
        """Delete the tiles that cannot be read, so that they are downloaded again."""
        self.delete([tile for tile in self.tiles() if self._read(tile) is None])

    def places(self, tiles: Collection[Tile]) -> Iterator[PlaceRow]:
        """Yield each place of these tiles once, in an order that does not depend on when they came."""
        return places_once(tiles, ((tile, self._read(tile) or ()) for tile in sorted(tiles)))

    def put(self, tile: Tile, places: list[PlaceRow], now_s: float) -> None:
        """Store all of a tile's places."""
        self._db.execute("REPLACE INTO tiles VALUES (?, ?, ?, ?)", (*tile, now_s, encode_stored(places)))

    def delete(self, tiles: Iterable[Tile]) -> None:
        """Delete tiles, and overwrite their bytes."""
        self._db.executemany("DELETE FROM tiles WHERE south = ? AND west = ?", tiles)

    def usage(self) -> Usage:
        """Return what `put_usage` stored last."""
        with suppress(DamagedValueError):
            for (value,) in self._db.execute("SELECT CAST(value AS BLOB) FROM usage").fetchall():
                return decode_stored(value, Usage)
        return Usage()

    def put_usage(self, usage: Usage) -> None:
        """Store how much has been asked of the service."""
        self._db.execute("REPLACE INTO usage VALUES (1, ?)", (encode_stored(usage),))

    def close(self) -> None:
        """Close the file."""
        self._db.close()

    def _read(self, tile: Tile) -> list[PlaceRow] | None:
        query = "SELECT CAST(places AS BLOB) FROM tiles WHERE south = ? AND west = ?"
        with suppress(DamagedValueError):
            for (value,) in self._db.execute(query, tile).fetchall():
                return decode_stored(value, list[PlaceRow])
        return None
